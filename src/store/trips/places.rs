//! Names the places at which trips begin and end.

use geo::Geometry;
use rusqlite::Connection;

use super::TripWriter;
use crate::error::Result;
use crate::fleet::Rules;
use crate::layer::Layer;
use crate::model::Position;
use crate::store::spatial::geometry;
use crate::store::sql::Queries;
use crate::store::{State, Topic};

/// The id of the trip after which places are still to be named anew.
const NAMING_CURSOR: State<(), i64> = State::new(Topic::Places);

/// A waypoint at most this far from a trip's end gives it its name.
const NEAR_M: f64 = 100.0;
/// The trips whose places are renamed in one transaction.
const CHUNK_TRIPS: i64 = 500;

/// The named waypoints in a box: west, south, east, north. `CROSS JOIN` makes SQLite start from the
/// spatial index.
const NAMED_WAYPOINTS_IN_BOX: &str = "
    SELECT name, geom
    FROM idx_waypoints_geom CROSS JOIN waypoints ON id = pkid
    WHERE xmax >= ? AND ymax >= ? AND xmin <= ? AND ymin <= ? AND name <> ''";

/// The zone that `position` is in, else the nearest waypoint of any vehicle within [`NEAR_M`].
pub(super) fn place_at(
    db: &Connection,
    rules: &Rules,
    position: Option<Position>,
) -> Result<Option<String>> {
    let Some(position) = position else { return Ok(None) };
    if let Some(zone) = rules.zone_at(position) {
        return Ok(Some(zone));
    }
    let margin_m = 1.1 * NEAR_M;
    let south_west = position.moved_m(-margin_m, -margin_m);
    let north_east = position.moved_m(margin_m, margin_m);
    let around = (south_west.lon(), south_west.lat(), north_east.lon(), north_east.lat());
    let near = db.rows(NAMED_WAYPOINTS_IN_BOX, around, |row| {
        Ok((position.distance_m(row.get(1)?), row.get::<_, String>(0)?))
    })?;
    let nearest = near.into_iter().min_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    Ok(nearest.filter(|(metres, _)| *metres <= NEAR_M).map(|(_, name)| name))
}

/// The id after which trips have yet to have their places renamed, since waypoints have changed.
/// `None` if all are up to date.
pub(super) fn naming_cursor(db: &Connection) -> Result<Option<i64>> {
    NAMING_CURSOR.read(db, &())
}

impl TripWriter<'_, '_> {
    /// If this transaction has added or removed a waypoint, has all trips' places renamed later.
    pub(in crate::store) fn note_changed_waypoints(&mut self) -> Result<()> {
        if self.writer.has_added_or_removed(Layer::Waypoints) {
            NAMING_CURSOR.set(self.writer, &(), &0)?;
        }
        Ok(())
    }

    /// Renames the places of the next chunk of trips, if any are waiting.
    pub(super) fn name_places_chunk(&mut self, rules: &Rules) -> Result<()> {
        let Some(after) = naming_cursor(self.db)? else { return Ok(()) };
        let sql = "SELECT id, geom FROM trips WHERE id > ? ORDER BY id LIMIT ?";
        let trips = self.db.rows(sql, (after, CHUNK_TRIPS), |row| {
            let ends = match row.get_ref(1)?.as_blob().ok().and_then(geometry::read) {
                Some(Geometry::LineString(line)) => {
                    [line.0.first().copied(), line.0.last().copied()]
                }
                _ => [None; 2],
            };
            Ok((row.get(0)?, ends.map(|end| Position::new(end?.y, end?.x))))
        })?;
        for &(id, [from, to]) in &trips {
            let from = place_at(self.db, rules, from)?;
            let to = place_at(self.db, rules, to)?;
            self.writer.update(Layer::Trips, id, &[("from_place", &from), ("to_place", &to)])?;
        }
        match trips.last().filter(|_| trips.len() as i64 == CHUNK_TRIPS) {
            Some((last, _)) => NAMING_CURSOR.set(self.writer, &(), last),
            None => NAMING_CURSOR.remove(self.writer, &()),
        }
    }
}
