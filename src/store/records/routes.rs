//! Stores routes. A route is identified by its vehicle, its name and its *members*, which are its
//! waypoints in order.

use rusqlite::{Connection, ToSql};

use super::listing::{NO_ROW, RecordState};
use super::waypoints::{MEMBER_COLUMNS, read_waypoint, waypoint_values};
use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Route, Vehicle, Waypoint};
use crate::store::spatial::geometry::line_blob;
use crate::store::sql::{Queries, digest, uid_text};
use crate::store::{RecordSource, StoreOutcome};

/// The route's waypoints, in order.
pub(super) fn members(db: &Connection, route: i64) -> Result<Vec<Waypoint>> {
    let sql = format!("SELECT {MEMBER_COLUMNS} FROM route_points WHERE route_id = ? ORDER BY seq");
    db.rows(&sql, [route], read_waypoint)
}

impl Records<'_> {
    pub fn route_members(&self, route: i64) -> Result<Vec<Waypoint>> {
        self.store.read(|db| members(db, route))
    }
}

impl RecordWriter<'_, '_> {
    /// Stores `route` unless it is stored already or erased. Returns its id, and what became of it.
    pub fn add_route(
        &mut self,
        vehicle: &Vehicle,
        route: &Route,
        source: RecordSource,
    ) -> Result<(i64, StoreOutcome)> {
        let places =
            route.points.iter().map(|point| uid_text(&point.name, None, Some(point.position)));
        let uid = digest(uid_text(&route.name, None, None) + &places.collect::<String>());
        if self.writer.corrections().is_barred(
            vehicle,
            &uid,
            route.points.iter().map(|point| point.time),
        )? {
            return Ok((NO_ROW, StoreOutcome::Erased));
        }
        let count = route.points.len() as i64;
        let sql = "SELECT id FROM routes WHERE vehicle = ? AND name = ? AND point_count = ?";
        for id in self.db.column(sql, (vehicle, &route.name, count))? {
            let stored = Route { name: route.name.clone(), points: members(self.db, id)? };
            if route.coincides_with(&stored) {
                // Two copies of a route have no values that could differ, so only `on_device` and
                // `revision` can change.
                let wins_tie = false;
                let has_changed = self.revise(Layer::Routes, id, source, wins_tie, &[])?;
                return Ok((id, StoreOutcome::of_known(has_changed)));
            }
        }

        let batch = self.batch_of_record(Layer::Routes, vehicle, source)?;
        let RecordState { on_device, revision } = source.state();
        let id = self.writer.insert(
            Layer::Routes,
            &[
                ("vehicle", vehicle),
                ("name", &route.name),
                ("point_count", &count),
                ("batch_id", &batch),
                ("on_device", &on_device),
                ("revision", &revision),
                ("uid", &self.free_uid(Layer::Routes, vehicle, uid)?),
                ("geom", &line_blob(route.points.iter().map(|point| point.position))),
            ],
        )?;
        for (point, seq) in route.points.iter().zip(1..) {
            let waypoint = self.find_waypoint(vehicle, point)?.map(|(id, _)| id);
            let other_columns: [(_, &dyn ToSql); 4] = [
                ("route_id", &id),
                ("batch_id", &batch),
                ("seq", &seq),
                ("waypoint_id", &waypoint),
            ];
            self.writer.insert(
                Layer::RoutePoints,
                &[&waypoint_values(vehicle, point)[..], &other_columns].concat(),
            )?;
        }
        Ok((id, StoreOutcome::New))
    }
}
