//! Selects the rows of one vehicle on the sync server that an erasure or a rename covers, and moves
//! or deletes them.
//!
//! Most rows are selected by their *batch*: what one process of trackbox stored for one vehicle.
//! Rows from file format 8 and earlier have no batch, and are *unattributed*.

use super::fixes;
use super::rows::Row;
use super::server::Server;
use super::sql::{AnswerRow, SqlValue, between, literal, period_arrays, text_array};
use super::tables::BATCH;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::store::BATCHED_LAYERS;

/// The fixes that go in one transaction, so that correcting a year never runs into a timeout.
const FIXES_PER_TRANSACTION: u32 = 10_000;

/// What a row must have to be selected, besides a time in one of the selection's spans.
pub(super) enum Criterion {
    /// The batch whose uid is the span's label.
    Batch,
    /// No batch, and this layer. A fix or a conflict must also have the span's label as its
    /// `origin`.
    Series(Layer),
    /// No batch.
    Unattributed,
    /// Nothing more.
    AnyRow,
}

/// A period in which rows are selected.
pub(super) struct Span {
    /// A batch's uid or an origin, as the [`Criterion`] says. Some criteria ignore it.
    pub label: String,
    pub period: Period,
}

/// When a route is selected. A route has no time of its own, but its members may have one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RouteRule {
    /// Also when one of its members is selected by time. An erasure removes such a route whole.
    WithAnyMember,
    /// Only with its batch's other rows that have no time.
    AsUntimedRow,
}

/// Some of one vehicle's rows, in all the layers that have batches.
pub(super) struct Selection<'a> {
    pub vehicle: &'a Vehicle,
    pub criterion: Criterion,
    pub spans: Vec<Span>,
    /// The uids of the batches whose rows without a time are selected.
    pub untimed_batches: Vec<String>,
    /// Which routes are deleted. Copying always goes by [`RouteRule::AsUntimedRow`].
    pub deleted_routes: RouteRule,
}

/// The share of a selection that one transaction deals with.
#[derive(Clone, Copy)]
enum Chunk {
    Timed(Period),
    Untimed,
}

impl<'a> Selection<'a> {
    /// A selection for deleting the rows in `spans`.
    pub fn of_spans(vehicle: &'a Vehicle, criterion: Criterion, spans: Vec<Span>) -> Self {
        Self {
            vehicle,
            criterion,
            spans,
            untimed_batches: Vec::new(),
            deleted_routes: RouteRule::WithAnyMember,
        }
    }

    /// The shortest period that holds all of the selection's periods.
    pub fn hull(&self) -> Option<Period> {
        self.spans.iter().map(|span| span.period).reduce(Period::hull)
    }

    /// The SQL test for a selected row without a time.
    fn untimed_test(&self, layer: Layer) -> String {
        let name = literal(self.vehicle);
        let batches = text_array(self.untimed_batches.iter().map(String::as_str));
        let mut test = format!("vehicle = {name} AND batch_uid = ANY({batches})");
        if matches!(layer, Layer::Waypoints | Layer::TracePoints) {
            test += " AND time IS NULL";
        }
        test
    }

    /// The SQL test for a selected row in `window`, of a layer that has the column `time`.
    fn timed_test(&self, server: &Server, layer: Layer, window: Period) -> String {
        let unattributed = server.unattributed_test();
        let criterion = match self.criterion {
            Criterion::Batch => "batch_uid = span.label".into(),
            Criterion::Series(only) if only != layer => return "false".into(),
            Criterion::Series(Layer::TracePoints) | Criterion::Unattributed => unattributed.into(),
            Criterion::Series(_) => format!("{unattributed} AND origin = span.label"),
            Criterion::AnyRow => "true".into(),
        };
        let spans = self.spans.iter().filter(|span| span.period.overlap(window).is_some());
        let (labels, periods): (Vec<_>, Vec<_>) =
            spans.map(|span| (span.label.as_str(), span.period)).unzip();
        let [firsts, lasts] = period_arrays(&periods);
        format!(
            "vehicle = {name} AND {in_window} AND EXISTS (
                 SELECT FROM unnest({labels}, {firsts}, {lasts}) AS span(label, first, last)
                 WHERE time BETWEEN span.first AND span.last AND {criterion})",
            name = literal(self.vehicle),
            in_window = between("time", window),
            labels = text_array(labels),
        )
    }

    /// The SQL test for a selected row of any layer that has batches. A trace is selected if any
    /// one of its points is.
    fn test(&self, server: &Server, layer: Layer, chunk: Chunk, routes: RouteRule) -> String {
        let own_test = |layer| match chunk {
            Chunk::Timed(window) => self.timed_test(server, layer, window),
            Chunk::Untimed => self.untimed_test(layer),
        };
        let has_selected_point = |column: &str, points: Layer, parent_column: &str| {
            format!(
                "vehicle = {} AND {column} IN (SELECT {parent_column} FROM {points} WHERE {})",
                literal(self.vehicle),
                own_test(points)
            )
        };
        match (layer, chunk) {
            (Layer::Fixes | Layer::Conflicts, Chunk::Untimed) => "false".into(),
            (Layer::Routes | Layer::RoutePoints, Chunk::Timed(_))
                if routes == RouteRule::AsUntimedRow =>
            {
                "false".into()
            }
            (Layer::Routes, Chunk::Timed(_)) => {
                has_selected_point("uid", Layer::RoutePoints, "route_uid")
            }
            (Layer::RoutePoints, Chunk::Timed(_)) => {
                has_selected_point("route_uid", Layer::RoutePoints, "route_uid")
            }
            (Layer::Traces, Chunk::Timed(_)) => {
                has_selected_point("uid", Layer::TracePoints, "trace_uid")
            }
            (Layer::Traces, Chunk::Untimed) => format!(
                "({}) OR ({} AND point_count = 0)",
                has_selected_point("uid", Layer::TracePoints, "trace_uid"),
                own_test(layer)
            ),
            _ => own_test(layer),
        }
    }

    /// Splits the selection so that no chunk has more than [`FIXES_PER_TRANSACTION`] fixes.
    fn chunks(&self, server: &mut Server) -> Result<Vec<Chunk>> {
        let mut chunks = Vec::new();
        let mut rest = self.hull();
        while let Some(period) = rest {
            let answer = server.query(&format!(
                "SELECT extract(epoch FROM time) AS seconds FROM fixes
                 WHERE vehicle = {} AND {}
                 ORDER BY time OFFSET {FIXES_PER_TRANSACTION} LIMIT 1",
                literal(self.vehicle),
                between("time", period)
            ))?;
            let next = answer.first().map_or(Ok(None), |row| row.time("seconds"))?;
            let next = next.filter(|next| *next > period.from);
            let to = next.map_or(period.to, |next| next.plus_ms(-1));
            chunks.push(Chunk::Timed(Period { to, ..period }));
            rest = next.map(|from| Period { from, ..period });
        }
        if !self.untimed_batches.is_empty() {
            chunks.push(Chunk::Untimed);
        }
        Ok(chunks)
    }

    /// Copies the rows to each of `owners`, the vehicles that they now belong to. Then deletes
    /// them, unless their present vehicle is one of the owners. Doing this twice changes nothing.
    ///
    /// Two batches can bring the same row. If an owner keeps the rows only because of a second
    /// batch, it comes with the uid of that batch, and the rows are assigned to it. Under the first
    /// batch, a box that knows only of that one would apply the correction to them again.
    pub fn move_to(&self, server: &mut Server, owners: &[(Vehicle, Option<String>)]) -> Result<()> {
        for chunk in self.chunks(server)? {
            for (owner, batch) in owners.iter().filter(|(owner, _)| owner != self.vehicle) {
                self.copy(server, chunk, owner, batch.as_deref())?;
            }
            let staying = owners.iter().find(|(owner, _)| owner == self.vehicle);
            let statement = |layer| match staying {
                // The rows stay as they are.
                Some((_, None)) => String::new(),
                Some((_, Some(batch))) => format!(
                    "UPDATE {layer} SET batch_uid = {} WHERE {};",
                    SqlValue::text(batch).literal(),
                    self.test(server, layer, chunk, RouteRule::AsUntimedRow)
                ),
                None => format!(
                    "DELETE FROM {layer} WHERE {};",
                    self.test(server, layer, chunk, self.deleted_routes)
                ),
            };
            // `BATCHED_LAYERS` has routes and traces before their points, which are needed to find
            // them.
            let sql = BATCHED_LAYERS.map(statement).concat();
            if !sql.is_empty() {
                server.commit(&sql)?;
            }
        }
        Ok(())
    }

    pub fn delete(&self, server: &mut Server) -> Result<()> {
        let no_owners = [];
        self.move_to(server, &no_owners)
    }

    /// Copies one chunk of the rows to `owner`. With a `batch` uid, the new rows belong to that
    /// batch.
    fn copy(
        &self,
        server: &mut Server,
        chunk: Chunk,
        owner: &Vehicle,
        batch: Option<&str>,
    ) -> Result<()> {
        let download = |server: &mut Server, layer| -> Result<Vec<Row>> {
            let source = format!(
                "{layer} WHERE {}",
                self.test(server, layer, chunk, RouteRule::AsUntimedRow)
            );
            let mut rows = server.download(layer, &source)?;
            let batch_index =
                server.table(layer).columns.iter().position(|column| *column == BATCH);
            for row in &mut rows {
                row.set_vehicle(owner);
                if let Some((index, batch)) = batch_index.zip(batch) {
                    row.values[index] = SqlValue::text(batch);
                }
            }
            Ok(rows)
        };
        // These layers are copied by SQL alone. The others are downloaded, and merged row by row.
        let mut copied_on_server = BATCHED_LAYERS.to_vec();
        copied_on_server.retain(|&layer| layer != Layer::Conflicts);
        if let Chunk::Timed(window) = chunk {
            let test = format!("vehicle = {} AND {}", literal(owner), between("time", window));
            if server.has_row(Layer::Fixes, &test)? {
                // The owner has fixes of its own here, so the two must be compared one by one.
                copied_on_server.retain(|&layer| layer != Layer::Fixes);
                let rows = download(server, Layer::Fixes)?;
                fixes::add(server, rows)?;
            }
        }
        let copy = |layer| {
            server.table(layer).copy_to(
                owner,
                batch,
                &self.test(server, layer, chunk, RouteRule::AsUntimedRow),
            )
        };
        server.commit(&String::from_iter(copied_on_server.into_iter().map(copy)))?;
        // A conflict is a row that was set aside for a far-off fix of the same time. If the owner
        // has no such fix, the conflict becomes a fix there.
        let conflicts = download(server, Layer::Conflicts)?;
        fixes::add_conflicts(server, conflicts)
    }
}
