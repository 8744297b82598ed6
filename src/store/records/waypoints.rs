//! Stores waypoints. A waypoint is identified by its vehicle, name, position and time, and never by
//! its place in a handset's list, which shifts.

use rusqlite::{Row, ToSql};

use super::RecordWriter;
use super::listing::{NO_ROW, RecordState};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Vehicle, Waypoint};
use crate::store::sql::{Queries, digest, uid_text};
use crate::store::{RecordSource, StoreOutcome};

pub(in crate::store) const WAYPOINT_COLUMNS: &str =
    "name, geom, altitude_m, symbol, time, description";
/// [`WAYPOINT_COLUMNS`] for a route's *member*, one of its waypoints in `route_points`, which has
/// no description.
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

/// The values that can differ between two copies of one waypoint. If neither copy is the newer, the
/// one whose details compare as greater wins, so that the order of merging does not matter.
#[derive(PartialEq, PartialOrd)]
struct Details {
    altitude_m: Option<f64>,
    symbol: Option<String>,
    description: Option<String>,
}

impl Details {
    /// Each value from `preferred`, or from `other` where that has none.
    fn merged(preferred: &Waypoint, other: &Waypoint) -> Self {
        Self {
            altitude_m: preferred.altitude_m.or(other.altitude_m),
            symbol: preferred.symbol.clone().or(other.symbol.clone()),
            description: preferred.description.clone().or(other.description.clone()),
        }
    }

    fn values(&self) -> [(&'static str, &dyn ToSql); 3] {
        [
            ("altitude_m", &self.altitude_m),
            ("symbol", &self.symbol),
            ("description", &self.description),
        ]
    }
}

impl RecordWriter<'_, '_> {
    /// Stores `waypoint` unless it is stored already or erased. Returns its id, and what became of
    /// it.
    pub fn add_waypoint(
        &mut self,
        vehicle: &Vehicle,
        waypoint: &Waypoint,
        source: RecordSource,
    ) -> Result<(i64, StoreOutcome)> {
        let uid = digest(uid_text(&waypoint.name, waypoint.time, Some(waypoint.position)));
        if self.writer.corrections().is_barred(vehicle, &uid, [waypoint.time])? {
            return Ok((NO_ROW, StoreOutcome::Erased));
        }
        let Some((id, stored)) = self.find_waypoint(vehicle, waypoint)? else {
            let batch = self.batch_of_record(Layer::Waypoints, vehicle, source)?;
            let uid = self.free_uid(Layer::Waypoints, vehicle, uid)?;
            let RecordState { on_device, revision } = source.state();
            let other_columns: [(_, &dyn ToSql); 5] = [
                ("batch_id", &batch),
                ("description", &waypoint.description),
                ("on_device", &on_device),
                ("revision", &revision),
                ("uid", &uid),
            ];
            let values = [&waypoint_values(vehicle, waypoint)[..], &other_columns].concat();
            return Ok((self.writer.insert(Layer::Waypoints, &values)?, StoreOutcome::New));
        };
        // Any duplicate fills in what is missing. Only one that takes precedence overwrites.
        let filled = Details::merged(&stored, waypoint);
        let revised = Details::merged(waypoint, &stored);
        let is_filled = self.writer.update(Layer::Waypoints, id, &filled.values())?;
        let wins_tie = revised > filled;
        let is_revised = self.revise(Layer::Waypoints, id, source, wins_tie, &revised.values())?;
        Ok((id, StoreOutcome::of_known(is_filled || is_revised)))
    }

    /// The vehicle's stored waypoint that is the same as `wanted`, with its id.
    pub(super) fn find_waypoint(
        &self,
        vehicle: &Vehicle,
        wanted: &Waypoint,
    ) -> Result<Option<(i64, Waypoint)>> {
        // By place rather than by name, since all of a file's points may be unnamed. 1e-6 degrees,
        // about 10 cm, allows for the rounding of other formats.
        let sql = format!(
            "SELECT {WAYPOINT_COLUMNS}, id
             FROM idx_waypoints_geom CROSS JOIN waypoints ON id = pkid
             WHERE xmin <= ?4 + 1e-6 AND xmax >= ?4 - 1e-6
                 AND ymin <= ?5 + 1e-6 AND ymax >= ?5 - 1e-6
                 AND vehicle = ?1 AND name = ?2 AND time IS ?3
             ORDER BY id"
        );
        let position = wanted.position;
        let params = (vehicle, &wanted.name, wanted.time, position.lon(), position.lat());
        let near = self.db.rows(&sql, params, |row| Ok((row.get("id")?, read_waypoint(row)?)))?;
        Ok(near.into_iter().find(|(_, stored)| stored.coincides_with(wanted)))
    }
}
