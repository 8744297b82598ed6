//! Names the places at which trips begin and end.

use geo::Geometry;
use rusqlite::Connection;

use crate::error::Result;
use crate::fleet::Rules;
use crate::layer::Layer;
use crate::model::Position;
use crate::store::remembered::recall;
use crate::store::spatial::geometry;
use crate::store::sql::Queries;
use crate::store::{Topic, Writer};

const NEAR_M: f64 = 100.0;
/// Trips that are named anew in one transaction.
const SLICE: i64 = 500;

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
    let sql = "SELECT name, geom FROM idx_waypoints_geom CROSS JOIN waypoints ON id = pkid
               WHERE xmax >= ? AND ymax >= ? AND xmin <= ? AND ymin <= ? AND name <> ''";
    let [low, high] = [-1.1 * NEAR_M, 1.1 * NEAR_M].map(|metres| position.moved_m(metres, metres));
    let around = (low.lon(), low.lat(), high.lon(), high.lat());
    let near = db.rows(sql, around, |row| {
        Ok((position.distance_m(row.get(1)?), row.get::<_, String>(0)?))
    })?;
    let nearest = near.into_iter().min_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    Ok(nearest.filter(|(metres, _)| *metres <= NEAR_M).map(|(_, name)| name))
}

/// The id after which trips are still to be named anew, because waypoints have come or gone.
pub(super) fn unnamed_after(db: &Connection) -> Result<Option<i64>> {
    recall(db, Topic::Places, "")
}

impl Writer<'_> {
    pub(in crate::store) fn note_changed_waypoints(&mut self) -> Result<()> {
        if self.has_added_or_removed(Layer::Waypoints) {
            self.remember(Topic::Places, "", &0)?;
        }
        Ok(())
    }

    pub(super) fn name_some_places(&mut self, rules: &Rules) -> Result<()> {
        let Some(after) = unnamed_after(self.db)? else { return Ok(()) };
        let sql = "SELECT id, geom FROM trips WHERE id > ? ORDER BY id LIMIT ?";
        let trips = self.db.rows(sql, (after, SLICE), |row| {
            let ends = match row.get_ref(1)?.as_blob().ok().and_then(geometry::read) {
                Some(Geometry::LineString(line)) => {
                    [line.0.first().copied(), line.0.last().copied()]
                }
                _ => [None; 2],
            };
            Ok((row.get(0)?, ends.map(|end| Position::new(end?.y, end?.x))))
        })?;
        for &(id, [from, to]) in &trips {
            let (from, to) = (place_at(self.db, rules, from)?, place_at(self.db, rules, to)?);
            self.update(Layer::Trips, id, &[("from_place", &from), ("to_place", &to)])?;
        }
        match trips.last().filter(|_| trips.len() as i64 == SLICE) {
            Some((last, _)) => self.remember(Topic::Places, "", last),
            None => self.forget(Topic::Places, ""),
        }
    }
}
