//! Stores routes. A route is identified by its vehicle, its name and its members.

use rusqlite::{Connection, ToSql};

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
    pub(in crate::store) fn route_members(&self, route: i64) -> Result<Vec<Waypoint>> {
        self.store.read(|db| members(db, route))
    }
}

impl RecordWriter<'_, '_> {
    /// Stores `route` unless it is stored already or erased. Returns its id, and what became of it.
    pub fn add_route(
        &mut self,
        vehicle: &Vehicle,
        route: &Route,
        listing: RecordSource,
    ) -> Result<(i64, StoreOutcome)> {
        let places =
            route.points.iter().map(|point| uid_text(&point.name, None, Some(point.position)));
        let uid = digest(uid_text(&route.name, None, None) + &places.collect::<String>());
        if self.writer.corrections().is_barred(
            vehicle,
            &uid,
            route.points.iter().map(|point| point.time),
        )? {
            return Ok((0, StoreOutcome::Erased));
        }
        let count = route.points.len() as i64;
        let sql = "SELECT id FROM routes WHERE vehicle = ? AND name = ? AND point_count = ?";
        for id in self.db.column(sql, (vehicle, &route.name, count))? {
            let stored = Route { name: route.name.clone(), points: members(self.db, id)? };
            if route.coincides_with(&stored) {
                let has_changed = self.revise(Layer::Routes, id, listing, false, &[])?;
                return Ok((id, StoreOutcome::of_known(has_changed)));
            }
        }

        let batch = self.batch_of_record(Layer::Routes, vehicle, listing)?;
        let (on_device, revision) = listing.state();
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
            let own: [(_, &dyn ToSql); 4] = [
                ("route_id", &id),
                ("batch_id", &batch),
                ("seq", &seq),
                ("waypoint_id", &waypoint),
            ];
            self.writer.insert(
                Layer::RoutePoints,
                &[&waypoint_values(vehicle, point)[..], &own].concat(),
            )?;
        }
        Ok((id, StoreOutcome::New))
    }
}
