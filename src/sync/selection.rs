//! The rows of one vehicle on the server that a correction covers, and moving or deleting them.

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

/// What a row must have to be selected, besides a time in one of the selection's periods.
pub(super) enum Criterion {
    /// The batch whose uid is the period's label.
    Batch,
    /// No batch, and the series (an origin, or `trace_points`) that is the period's label. Only
    /// rows of this layer are selected.
    Series(Layer),
    /// No batch.
    Unattributed,
    AnyRow,
}

pub(super) struct Selection<'a> {
    pub vehicle: &'a Vehicle,
    pub criterion: Criterion,
    /// Each with a label, whose meaning `criterion` gives.
    pub periods: Vec<(String, Period)>,
    /// The uids of the batches whose rows without a time are selected.
    pub untimed: Vec<String>,
    /// Whether a route is selected with any one of its members, as by an erasure. Otherwise a route
    /// counts as a row without a time.
    pub takes_routes_by_members: bool,
}

/// The share of a selection that one transaction deals with.
#[derive(Clone, Copy)]
enum Chunk {
    Timed(Period),
    Untimed,
}

impl<'a> Selection<'a> {
    /// A selection for deleting the rows in `periods`.
    pub fn of_periods(
        vehicle: &'a Vehicle,
        criterion: Criterion,
        periods: Vec<(String, Period)>,
    ) -> Self {
        Self { vehicle, criterion, periods, untimed: Vec::new(), takes_routes_by_members: true }
    }

    /// The shortest period that holds all of the selection's periods.
    pub fn hull(&self) -> Option<Period> {
        self.periods.iter().map(|&(_, period)| period).reduce(Period::hull)
    }

    /// The SQL test for a selected row without a time.
    fn untimed_test(&self, layer: Layer) -> String {
        let name = literal(self.vehicle);
        let batches = text_array(self.untimed.iter().map(String::as_str));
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
        let spans = self.periods.iter().filter(|(_, period)| period.overlap(window).is_some());
        let (labels, periods): (Vec<_>, Vec<_>) =
            spans.map(|(label, period)| (label.as_str(), *period)).unzip();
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

    /// The SQL test for a selected row of any layer that has batches. A trace is selected with any
    /// one of its points, and so is a route if `by_members`.
    fn test(&self, server: &Server, layer: Layer, chunk: Chunk, by_members: bool) -> String {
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
            (Layer::Routes | Layer::RoutePoints, Chunk::Timed(_)) if !by_members => "false".into(),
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
        if !self.untimed.is_empty() {
            chunks.push(Chunk::Untimed);
        }
        Ok(chunks)
    }

    /// Copies the rows to each of `owners`, and deletes them unless their own vehicle is among
    /// those. Doing it again changes nothing.
    ///
    /// An owner that has the rows by way of another batch comes with that batch's uid, and its rows
    /// get it. Otherwise a file that does not know of that batch would take them away again.
    pub fn move_to(&self, server: &mut Server, owners: &[(Vehicle, Option<String>)]) -> Result<()> {
        for chunk in self.chunks(server)? {
            for (owner, batch) in owners.iter().filter(|(owner, _)| owner != self.vehicle) {
                self.copy(server, chunk, owner, batch.as_deref())?;
            }
            let statement = |layer| match owners.iter().find(|(owner, _)| owner == self.vehicle) {
                Some((_, None)) => String::new(),
                Some((_, Some(batch))) => format!(
                    "UPDATE {layer} SET batch_uid = {} WHERE {};",
                    SqlValue::text(batch).literal(),
                    self.test(server, layer, chunk, false)
                ),
                None => format!(
                    "DELETE FROM {layer} WHERE {};",
                    self.test(server, layer, chunk, self.takes_routes_by_members)
                ),
            };
            // In this order, routes and traces come before the points by which they are found.
            let sql = BATCHED_LAYERS.map(statement).concat();
            server.commit(&sql)?;
        }
        Ok(())
    }

    pub fn delete(&self, server: &mut Server) -> Result<()> {
        self.move_to(server, &[])
    }

    fn copy(
        &self,
        server: &mut Server,
        chunk: Chunk,
        owner: &Vehicle,
        batch: Option<&str>,
    ) -> Result<()> {
        let download = |server: &mut Server, layer| -> Result<Vec<Row>> {
            let source = format!("{layer} WHERE {}", self.test(server, layer, chunk, false));
            let mut rows = server.download(layer, &source)?;
            let batch_index =
                server.table(layer).columns.iter().position(|column| *column == BATCH);
            for row in &mut rows {
                row.values[0] = SqlValue::text(owner.as_str());
                if let Some((index, batch)) = batch_index.zip(batch) {
                    row.values[index] = SqlValue::text(batch);
                }
            }
            Ok(rows)
        };
        let mut plain_layers = BATCHED_LAYERS.to_vec();
        plain_layers.retain(|&layer| layer != Layer::Conflicts);
        if let Chunk::Timed(window) = chunk {
            let test = format!("vehicle = {} AND {}", literal(owner), between("time", window));
            if server.has_row(Layer::Fixes, &test)? {
                // The owner has fixes of its own here, so the two must be compared one by one.
                plain_layers.retain(|&layer| layer != Layer::Fixes);
                let rows = download(server, Layer::Fixes)?;
                fixes::add(server, String::new(), rows)?;
            }
        }
        let copy = |layer| {
            server.table(layer).copy_to(owner, batch, &self.test(server, layer, chunk, false))
        };
        server.commit(&String::from_iter(plain_layers.into_iter().map(copy)))?;
        // A conflict may become a fix under its new name, if the fix that it lost to stays behind.
        let conflicts = download(server, Layer::Conflicts)?;
        fixes::add_conflicts(server, conflicts)
    }
}
