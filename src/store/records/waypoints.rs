//! Storing waypoints: a waypoint is its vehicle, name, position and time, never its slot.

use rusqlite::{Row, ToSql};

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Vehicle, Waypoint};
use crate::store::sql::{Queries, digest, identity};
use crate::store::{Change, Listing, Writer};

pub(in crate::store) const WAYPOINT_COLUMNS: &str =
    "name, geom, altitude_m, symbol, time, description";
/// The same for a route's member, which has no description.
pub(super) const MEMBER_COLUMNS: &str = "name, geom, altitude_m, symbol, time, NULL";

/// Reads [`WAYPOINT_COLUMNS`].
pub(in crate::store) fn read_waypoint(row: &Row) -> rusqlite::Result<Waypoint> {
    let (name, position, altitude_m, symbol, time, description) = row.try_into()?;
    Ok(Waypoint { name, position, altitude_m, symbol, time, description })
}

/// The columns that a waypoint and a route's member share.
pub(super) fn waypoint_values<'a>(
    vehicle: &'a Vehicle,
    waypoint: &'a Waypoint,
) -> [(&'static str, &'a dyn ToSql); 6] {
    [
        ("vehicle", vehicle),
        ("name", &waypoint.name),
        ("altitude_m", &waypoint.altitude_m),
        ("symbol", &waypoint.symbol),
        ("time", &waypoint.time),
        ("geom", &waypoint.position),
    ]
}

impl Writer<'_> {
    pub fn add_waypoint(
        &mut self,
        vehicle: &Vehicle,
        waypoint: &Waypoint,
        listing: Listing,
    ) -> Result<(i64, Change)> {
        let uid = digest(identity(&waypoint.name, waypoint.time, Some(waypoint.position)));
        if self.is_barred(vehicle, &uid, [waypoint.time])? {
            return Ok((0, Change::Erased));
        }
        let Some((id, stored)) = self.find_waypoint(vehicle, waypoint)? else {
            let batch = self.batch_of_record(Layer::Waypoints, vehicle, listing)?;
            let uid = self.free_uid(Layer::Waypoints, vehicle, uid)?;
            let (on_device, revision) = listing.state();
            let own: [(_, &dyn ToSql); 5] = [
                ("batch_id", &batch),
                ("description", &waypoint.description),
                ("on_device", &on_device),
                ("revision", &revision),
                ("uid", &uid),
            ];
            let values = [&waypoint_values(vehicle, waypoint)[..], &own].concat();
            return Ok((self.insert(Layer::Waypoints, &values)?, Change::New));
        };
        let filled = |first: &Waypoint, second: &Waypoint| {
            let symbol = first.symbol.clone().or(second.symbol.clone());
            let description = first.description.clone().or(second.description.clone());
            (first.altitude_m.or(second.altitude_m), symbol, description)
        };
        let (ours, theirs) = (filled(&stored, waypoint), filled(waypoint, &stored));
        let [kept, revised] = [&ours, &theirs].map(|details| -> [(_, &dyn ToSql); 3] {
            [("altitude_m", &details.0), ("symbol", &details.1), ("description", &details.2)]
        });
        let is_filled = self.update(Layer::Waypoints, id, &kept)?;
        let is_revised = self.revise(Layer::Waypoints, id, listing, theirs > ours, &revised)?;
        Ok((id, Change::of_known(is_filled || is_revised)))
    }

    pub(super) fn find_waypoint(
        &self,
        vehicle: &Vehicle,
        wanted: &Waypoint,
    ) -> Result<Option<(i64, Waypoint)>> {
        // By place rather than by name, since all of a file's points may be unnamed.
        let sql = format!(
            "SELECT {WAYPOINT_COLUMNS}, id FROM idx_waypoints_geom CROSS JOIN waypoints ON id = pkid
             WHERE xmin <= ?4 + 1e-6 AND xmax >= ?4 - 1e-6 AND ymin <= ?5 + 1e-6
                 AND ymax >= ?5 - 1e-6
                 AND vehicle = ?1 AND name = ?2 AND time IS ?3
             ORDER BY id"
        );
        let place = wanted.position;
        let params = (vehicle, &wanted.name, wanted.time, place.lon(), place.lat());
        let near = self.db.rows(&sql, params, |row| Ok((row.get("id")?, read_waypoint(row)?)))?;
        Ok(near.into_iter().find(|(_, stored)| stored.coincides_with(wanted)))
    }
}
