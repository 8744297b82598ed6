//! Some of a vehicle's rows on the server, and copying or deleting them.

use super::fixes;
use super::rows::{Cell, array, bounds, literal};
use super::server::{Server, time};
use crate::error::Result;
use crate::layer::{Layer, Type};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::BATCHED_LAYERS;

/// The fixes that go in one transaction, so that correcting a year meets no deadline.
const PORTION: u32 = 10_000;

/// What a row must have to be selected, besides a time in one of the periods.
pub(super) enum Proof {
    /// The uid of the period's batch.
    Batch,
    /// No batch, and the period's origin or `trace_points`. It holds in this layer alone.
    Series(Layer),
    /// No batch.
    Unattributed,
    Nothing,
}

pub(super) struct Selection<'a> {
    pub vehicle: &'a Vehicle,
    pub proof: Proof,
    /// Each with the value that `proof` asks for.
    pub periods: Vec<(String, Period)>,
    /// The batches whose rows without a time are selected.
    pub untimed: Vec<String>,
}

/// `time BETWEEN … AND …`
pub(super) fn between(column: &str, period: Period) -> String {
    let [from, to] = bounds(period);
    format!("{column} BETWEEN {from} AND {to}")
}

fn texts<'a>(all: impl Iterator<Item = &'a String>) -> String {
    array(Type::Text, &Vec::from_iter(all.map(|text| Cell::text(text))))
}

impl Selection<'_> {
    pub fn hull(&self) -> Option<Period> {
        self.periods.iter().map(|&(_, period)| period).reduce(Period::hull)
    }

    /// The SQL test for a selected row of a layer that has the column `time`. With no `window`, it is
    /// for the rows that have no time.
    fn test(&self, server: &Server, layer: Layer, window: Option<Period>) -> String {
        let name = literal(self.vehicle);
        let Some(window) = window else {
            let has_time = if matches!(layer, Layer::Waypoints | Layer::TracePoints) {
                "time NOTNULL"
            } else {
                "false"
            };
            return match self.untimed.is_empty() {
                true => "false".into(),
                false => format!(
                    "vehicle={name} AND batch_uid=ANY({}) AND NOT {has_time}",
                    texts(self.untimed.iter())
                ),
            };
        };
        let unattributed = server.is_unattributed();
        let proof = match self.proof {
            Proof::Batch => "batch_uid=span.label".into(),
            Proof::Series(only) if only != layer => return "false".into(),
            Proof::Series(Layer::TracePoints) | Proof::Unattributed => unattributed.into(),
            Proof::Series(_) => format!("{unattributed} AND origin=span.label"),
            Proof::Nothing => "true".into(),
        };
        let spans = Vec::from_iter(
            self.periods.iter().filter(|(_, period)| period.overlap(window).is_some()),
        );
        let times = |pick: fn(Period) -> Timestamp| {
            array(
                Type::Time,
                &Vec::from_iter(spans.iter().map(|(_, period)| Cell::Time(pick(*period)))),
            )
        };
        format!(
            "vehicle={name} AND {} AND EXISTS(\
                 SELECT FROM unnest({},{},{}) span(label,first,last) \
                 WHERE time BETWEEN first AND last AND {proof})",
            between("time", window),
            texts(spans.iter().map(|(label, _)| label)),
            times(|period| period.from),
            times(|period| period.to),
        )
    }

    /// The same for any layer that has batches. A trace goes with any one of its points. So does a
    /// route if `by_members`, and otherwise it counts as a row without a time.
    fn rows(
        &self,
        server: &Server,
        layer: Layer,
        window: Option<Period>,
        by_members: bool,
    ) -> String {
        let name = literal(self.vehicle);
        let having = |column: &str, key: &str, points: Layer| {
            let test = self.test(server, points, window);
            format!("vehicle={name} AND {column} IN(SELECT {key} FROM {points} WHERE {test})")
        };
        match (layer, window) {
            (Layer::Fixes | Layer::Conflicts, None) => "false".into(),
            (Layer::Routes | Layer::RoutePoints, Some(_)) if !by_members => "false".into(),
            (Layer::Routes, Some(_)) => having("uid", "route_uid", Layer::RoutePoints),
            (Layer::RoutePoints, Some(_)) => having("route_uid", "route_uid", Layer::RoutePoints),
            (Layer::Traces, Some(_)) => having("uid", "trace_uid", Layer::TracePoints),
            (Layer::Traces, None) => {
                let is_empty = self.test(server, layer, None) + " AND point_count=0";
                format!("({}) OR ({is_empty})", having("uid", "trace_uid", Layer::TracePoints))
            }
            _ => self.test(server, layer, window),
        }
    }

    /// The periods' hull in parts with a portion of fixes each, and then `None` for untimed rows.
    fn windows(&self, server: &mut Server) -> Result<Vec<Option<Period>>> {
        let (mut windows, mut rest) = (Vec::new(), self.hull());
        while let Some(period) = rest {
            let answer = server.link.ask(&format!(
                "SELECT extract(epoch FROM time) at FROM fixes WHERE vehicle={} AND {} \
                 ORDER BY time OFFSET {PORTION} LIMIT 1",
                literal(self.vehicle),
                between("time", period)
            ))??;
            let next =
                answer.first().and_then(|row| time(row, "at")).filter(|next| *next > period.from);
            windows.push(Some(Period {
                to: next.map_or(period.to, |next| next.plus_ms(-1)),
                ..period
            }));
            rest = next.map(|from| Period { from, ..period });
        }
        windows.extend((!self.untimed.is_empty()).then_some(None));
        Ok(windows)
    }

    /// Gives the rows to each of `owners`, and deletes them unless their vehicle is among those.
    /// Doing it again changes nothing.
    pub fn give_to(&self, server: &mut Server, owners: &[Vehicle], by_members: bool) -> Result<()> {
        for window in self.windows(server)? {
            for owner in owners.iter().filter(|owner| *owner != self.vehicle) {
                self.copy(server, window, owner)?;
            }
            if !owners.contains(self.vehicle) {
                // Routes and traces come before the points by which they are found.
                let delete = |layer| {
                    format!(
                        "DELETE FROM {layer} WHERE {};",
                        self.rows(server, layer, window, by_members)
                    )
                };
                let sql = BATCHED_LAYERS.map(delete).concat();
                server.commit(&sql)?;
            }
        }
        Ok(())
    }

    fn copy(&self, server: &mut Server, window: Option<Period>, owner: &Vehicle) -> Result<()> {
        let name = Cell::text(owner.as_str());
        let renamed = |server: &mut Server, layer| {
            let source = format!("{layer} WHERE {}", self.rows(server, layer, window, false));
            let mut rows = server.table(layer).download(&mut server.link, &source)?;
            rows.iter_mut().for_each(|row| row.cells[0] = name.clone());
            Ok::<_, crate::Error>(rows)
        };
        let mut layers = BATCHED_LAYERS.to_vec();
        layers.retain(|&layer| layer != Layer::Conflicts);
        if let Some(window) = window
            && let test = format!("vehicle={} AND {}", name.literal(), between("time", window))
            && !server.link.ask(&format!("SELECT 1 FROM fixes WHERE {test} LIMIT 1"))??.is_empty()
        {
            // The two vehicles' fixes must be compared one by one.
            layers.retain(|&layer| layer != Layer::Fixes);
            let rows = renamed(server, Layer::Fixes)?;
            fixes::add(server, String::new(), rows)?;
        }
        let copy =
            |layer| server.table(layer).copy_to(&name, &self.rows(server, layer, window, false));
        server.commit(&String::from_iter(layers.into_iter().map(copy)))?;
        // The fix to which a conflict has lost may stay behind.
        let conflicts = renamed(server, Layer::Conflicts)?;
        fixes::add_conflicts(server, conflicts)
    }
}
