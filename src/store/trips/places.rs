//! Fills in each trip's `from_place` and `to_place`, with the name of a zone or of a nearby
//! waypoint.
//!
//! A change to the waypoints can affect any trip. So all trips are then gone through again in order
//! of id, a chunk in each transaction.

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

/// Trips with an id above this one have yet to get their place names updated. There is no value
/// while all are up to date.
const NAMING_CURSOR: State<(), i64> = State::new(Topic::Places);

/// A waypoint at most this far from a trip's end gives that end its name.
const NEAR_M: f64 = 100.0;
/// Half the side of the box in which waypoints are looked up. The box's corners are only
/// approximate, so it is a tenth larger than [`NEAR_M`] requires.
const SEARCH_MARGIN_M: f64 = 1.1 * NEAR_M;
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
    let south_west = position.moved_m(-SEARCH_MARGIN_M, -SEARCH_MARGIN_M);
    let north_east = position.moved_m(SEARCH_MARGIN_M, SEARCH_MARGIN_M);
    let around = (south_west.lon(), south_west.lat(), north_east.lon(), north_east.lat());
    let near = db.rows(NAMED_WAYPOINTS_IN_BOX, around, |row| {
        Ok((position.distance_m(row.get(1)?), row.get::<_, String>(0)?))
    })?;
    // Of two waypoints at the same distance, the name that sorts first wins.
    let nearest = near
        .into_iter()
        .min_by(|(a_m, a_name), (b_m, b_name)| a_m.total_cmp(b_m).then_with(|| a_name.cmp(b_name)));
    Ok(nearest.filter(|(metres, _)| *metres <= NEAR_M).map(|(_, name)| name))
}

/// The value of [`NAMING_CURSOR`].
pub(super) fn naming_cursor(db: &Connection) -> Result<Option<i64>> {
    NAMING_CURSOR.read(db, &())
}

impl TripWriter<'_, '_> {
    /// If this transaction has added, moved or removed a waypoint, marks the place names of all
    /// trips as outdated. [`name_places_chunk`](Self::name_places_chunk) updates them later.
    pub(in crate::store) fn note_changed_waypoints(&mut self) -> Result<()> {
        if self.writer.has_changed_geometry(Layer::Waypoints) {
            let before_first_trip = 0;
            NAMING_CURSOR.set(self.writer, &(), &before_first_trip)?;
        }
        Ok(())
    }

    /// Updates the place names of the next chunk of trips, if any are outdated.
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
        let is_full_chunk = trips.len() as i64 == CHUNK_TRIPS;
        match trips.last() {
            Some((last_id, _)) if is_full_chunk => NAMING_CURSOR.set(self.writer, &(), last_id),
            _ => NAMING_CURSOR.remove(self.writer, &()),
        }
    }
}
