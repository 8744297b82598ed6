//! Checking the file, and rebuilding whatever can be worked out from its rows.

use rusqlite::Connection;

use super::{DatabaseFile, DatabaseFileMut};
use crate::error::{Kind, Result};
use crate::layer::{Layer, Shape};
use crate::model::{Position, Timestamp};
use crate::plural::counted;
use crate::store::merge::MERGE_CURSORS;
use crate::store::spatial::geometry::read_bounds;
use crate::store::spatial::rtree;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::Queries;
use crate::store::trips::damaged_anchors;

/// How far an edge in the spatial index, a 32-bit float, may lie from the true one.
const INDEX_TOLERANCE_DEG: f64 = 1e-4;

/// What is wrong with a file.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Problems {
    /// Problems in the data itself.
    pub damage: Vec<String>,
    /// Problems in spatial indexes and statistics, which [`DatabaseFileMut::rebuild`] repairs.
    pub stale: Vec<String>,
}

/// SQLite's checks. Each stops after 20 problems, and gives the one line [`NO_PROBLEM`] if it finds
/// none.
const INTEGRITY_CHECK: &str = "PRAGMA integrity_check(20)";
const QUICK_CHECK: &str = "PRAGMA quick_check(20)";
const NO_PROBLEM: &str = "ok";

impl DatabaseFile<'_> {
    /// Checks the file's integrity, and compares its indexes and statistics with its rows.
    pub fn check(&self) -> Result<Problems> {
        self.store.snapshot(|store| store.read(check))
    }

    /// Whether SQLite finds any fault in the file, in its spatial indexes too.
    pub fn fails_integrity_check(&self) -> bool {
        match self.store.read(damage_in) {
            Ok(found) => found != Problems::default(),
            Err(error) => error.kind() == Kind::Damaged,
        }
    }

    /// Whether SQLite's quick check finds damage outside the spatial indexes.
    pub fn fails_quick_check(&self) -> bool {
        match self.store.read(|db| db.column::<String>(QUICK_CHECK, [])) {
            Ok(problems) => problems
                .iter()
                .any(|problem| problem != NO_PROBLEM && !is_in_spatial_index(problem)),
            Err(error) => error.kind() == Kind::Damaged,
        }
    }
}

impl DatabaseFileMut<'_> {
    /// Makes spatial indexes, statistics and vehicle positions anew, and marks all trips, stops and
    /// events to be computed again by the next [`catch_up`](crate::store::Store::catch_up).
    pub fn rebuild(&mut self) -> Result<()> {
        for layer in Layer::ALL {
            self.store.write(|writer| {
                if layer.is_indexed() {
                    reindex(writer.db, layer)?;
                }
                Statistics::measure(writer.db, layer)?.save(writer.db, layer)
            })?;
        }
        let vehicles = [
            self.store.layers().vehicles_in(Layer::Fixes)?,
            self.store.layers().vehicles_in(Layer::Vehicles)?,
        ];
        self.store.write(|writer| {
            // Without its saved positions, the next merge reads its source from the start. That
            // brings back any rows that another program has deleted here.
            MERGE_CURSORS.clear(writer)?;
            writer.moved_vehicles.extend(vehicles.into_iter().flatten());
            writer.trips().redo_all()
        })
    }
}

/// Whether a line of SQLite's integrity check is about an R*Tree. The check gives only text.
fn is_in_spatial_index(problem: &str) -> bool {
    problem.contains("RTree")
}

/// Runs SQLite's integrity check, which covers the inner consistency of the spatial indexes too,
/// and then reads every point's time and position, and the saved trackers that stand in for pruned
/// fixes.
pub(super) fn damage_in(db: &Connection) -> Result<Problems> {
    let mut problems: Vec<String> = db.column(INTEGRITY_CHECK, [])?;
    problems.retain(|problem| problem != NO_PROBLEM);
    let (stale, damage) = problems.into_iter().partition(|problem| is_in_spatial_index(problem));
    let mut found = Problems { damage, stale };
    for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints, Layer::Waypoints] {
        if !found.damage.is_empty() {
            break;
        }
        let rows = count_unreadable_points(db, layer)?;
        if rows > 0 {
            found.damage.push(format!(
                "{layer}: the time or place of {rows} cannot be read",
                rows = counted(rows, "row")
            ));
        }
    }
    if found.damage.is_empty() {
        found.damage = damaged_anchors(db)?;
    }
    Ok(found)
}

/// Counts the rows whose time or position cannot be read. A flipped bit can spoil a value and leave
/// its page well-formed, which SQLite's check does not notice.
fn count_unreadable_points(db: &Connection, layer: Layer) -> Result<usize> {
    let mut statement = db.prepare(&format!("SELECT time, geom FROM {layer}"))?;
    let mut rows = statement.query([])?;
    let mut count = 0;
    while let Some(row) = rows.next()? {
        if <(Option<Timestamp>, Position)>::try_from(row).is_err() {
            count += 1;
        }
    }
    Ok(count)
}

fn check(db: &Connection) -> Result<Problems> {
    let mut found = damage_in(db)?;
    if !found.damage.is_empty() {
        return Ok(found);
    }
    for layer in Layer::ALL {
        let measured = Statistics::measure(db, layer)?;
        if let Some(stored) = Statistics::stored(db, layer)?.filter(|&stored| stored != measured) {
            let stored = stored.rows;
            let real = measured.rows;
            found.stale.push(if stored == real {
                format!("{layer}: the stated extent is wrong")
            } else {
                format!(
                    "{layer}: the stated number of rows is {stored}, but the true one is {real}"
                )
            });
        }
        let wrong = count_misindexed_rows(db, layer)?;
        if wrong > 0 {
            found.stale.push(format!(
                "{layer}: the spatial index is wrong for {wrong}",
                wrong = counted(wrong, "row")
            ));
        }
    }
    Ok(found)
}

/// Counts the index entries that have no row, and the rows whose entry is missing or wrong.
fn count_misindexed_rows(db: &Connection, layer: Layer) -> Result<i64> {
    if !layer.is_indexed() {
        return Ok(0);
    }
    let orphans = format!(
        "SELECT count(*) FROM idx_{layer}_geom
         WHERE NOT EXISTS (SELECT * FROM {layer} WHERE id = pkid AND geom IS NOT NULL)"
    );
    let mut wrong = db.value(&orphans, [])?.unwrap_or(0);
    let mut statement = db.prepare(&format!(
        "SELECT geom, xmin, ymin, xmax, ymax
         FROM {layer} LEFT JOIN idx_{layer}_geom ON pkid = id
         WHERE geom IS NOT NULL"
    ))?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let bounds = row.get_ref(0)?.as_blob().ok().and_then(read_bounds);
        let Some(bounds) = bounds else {
            wrong += 1;
            continue;
        };
        let is_indexed_at = |column: &str, edge: f64| {
            row.get::<_, f64>(column)
                .is_ok_and(|indexed| (indexed - edge).abs() < INDEX_TOLERANCE_DEG)
        };
        let is_right = is_indexed_at("xmin", bounds.min().x)
            && is_indexed_at("ymin", bounds.min().y)
            && is_indexed_at("xmax", bounds.max().x)
            && is_indexed_at("ymax", bounds.max().y);
        wrong += i64::from(!is_right);
    }
    Ok(wrong)
}

/// Builds the layer's spatial index anew from its rows.
pub(super) fn reindex(db: &Connection, layer: Layer) -> Result<()> {
    const CHUNK_POINTS: usize = 1 << 16;
    rtree::clear(db, layer)?;
    let order = layer.describe().order;
    let mut statement = db.prepare(&format!("SELECT id, geom FROM {layer} ORDER BY {order}"))?;
    let mut rows = statement.query([])?;
    let mut points = Vec::<(i64, Position)>::new();
    // Each chunk begins a leaf of its own in the index.
    let continues_track = false;
    while let Some(row) = rows.next()? {
        if layer.describe().shape == Shape::Point {
            points.push(row.try_into()?);
        } else if let Some(bounds) = row.get_ref(1)?.as_blob().ok().and_then(read_bounds) {
            rtree::add(db, layer, row.get(0)?, bounds)?;
        }
        if points.len() == CHUNK_POINTS {
            rtree::add_points(db, layer, &std::mem::take(&mut points), continues_track)?;
        }
    }
    rtree::add_points(db, layer, &points, continues_track)
}
