//! Checking the file, and rebuilding whatever can be worked out from its rows.

use rusqlite::Connection;

use crate::error::{Kind, Result};
use crate::layer::{Layer, Shape};
use crate::model::{Position, Timestamp};
use crate::store::Store;
use crate::store::spatial::geometry::read_bounds;
use crate::store::spatial::rtree;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::Queries;

/// What is wrong with a file.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Flaws {
    /// In the data itself.
    pub damage: Vec<String>,
    /// In indexes and statistics, which a rebuild mends.
    pub stale: Vec<String>,
}

impl Store {
    pub fn check(&self) -> Result<Flaws> {
        self.snapshot(|store| store.read(check))
    }

    /// Whether SQLite finds any fault in the file, in its spatial indexes too.
    pub fn fails_sqlites_check(&self) -> bool {
        self.read(damage_in).map_or_else(|e| e.kind() == Kind::Damaged, |f| f != Flaws::default())
    }

    /// A quicker look, at the structure of the file alone.
    pub fn is_damaged(&self) -> bool {
        match self.read(|db| db.column::<String>("PRAGMA quick_check(20)", [])) {
            Ok(findings) => {
                findings.iter().any(|finding| finding != "ok" && !finding.contains("RTree"))
            }
            Err(error) => error.kind() == Kind::Damaged,
        }
    }

    /// Makes spatial indexes, statistics and vehicle positions anew, and has the next
    /// [`catch_up`](Self::catch_up) do the same for trips, stops and events.
    pub fn rebuild(&mut self) -> Result<()> {
        for layer in Layer::ALL {
            self.write(|writer| {
                if layer.is_indexed() {
                    reindex(writer.db, layer)?;
                }
                Statistics::measure(writer.db, layer)?.save(writer.db, layer)
            })?;
        }
        let vehicles = [self.vehicles_in(Layer::Fixes)?, self.vehicles_in(Layer::Vehicles)?];
        self.write(|writer| {
            // Rows that another program has deleted come back with the next merge.
            writer.forget_all(crate::store::Topic::Merged)?;
            writer.moved.extend(vehicles.into_iter().flatten());
            writer.redo_all_trips()
        })
    }
}

/// SQLite's own check, which covers the inner consistency of the spatial indexes too, and a reading
/// of every point.
pub(super) fn damage_in(db: &Connection) -> Result<Flaws> {
    let mut findings: Vec<String> = db.column("PRAGMA integrity_check(20)", [])?;
    findings.retain(|finding| finding != "ok");
    let (stale, damage) = findings.into_iter().partition(|finding| finding.contains("RTree"));
    let mut flaws = Flaws { damage, stale };
    for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints, Layer::Waypoints] {
        if flaws.damage.is_empty()
            && let rows @ 1.. = unreadable(db, layer)?
        {
            flaws.damage.push(format!("{layer}: the time or place of {rows} rows cannot be read"));
        }
    }
    Ok(flaws)
}

/// A flipped bit can spoil a value and leave its page in order.
fn unreadable(db: &Connection, layer: Layer) -> Result<usize> {
    let mut statement = db.prepare(&format!("SELECT time, geom FROM {layer}"))?;
    let rows = statement
        .query_map([], |row| Ok(<(Option<Timestamp>, Position)>::try_from(row).is_err()))?;
    rows.into_iter().try_fold(0, |count, is_bad| Ok(count + usize::from(is_bad?)))
}

fn check(db: &Connection) -> Result<Flaws> {
    let mut flaws = damage_in(db)?;
    if !flaws.damage.is_empty() {
        return Ok(flaws);
    }
    for layer in Layer::ALL {
        let measured = Statistics::measure(db, layer)?;
        if let Some(stated) = Statistics::stated(db, layer)?.filter(|&stated| stated != measured) {
            let (stated, real) = (stated.rows, measured.rows);
            flaws.stale.push(if stated == real {
                format!("{layer}: the stated extent is wrong")
            } else {
                format!("{layer}: {stated} rows are stated, but there are {real}")
            });
        }
        if let wrong @ 1.. = misindexed(db, layer)? {
            flaws.stale.push(format!("{layer}: the spatial index is wrong for {wrong} rows"));
        }
    }
    Ok(flaws)
}

fn misindexed(db: &Connection, layer: Layer) -> Result<i64> {
    if !layer.is_indexed() {
        return Ok(0);
    }
    let orphans = format!(
        "SELECT count(*) FROM idx_{layer}_geom
         WHERE NOT EXISTS (SELECT * FROM {layer} WHERE id = pkid AND geom IS NOT NULL)"
    );
    let mut wrong = db.value(&orphans, [])?.unwrap_or(0);
    let mut statement = db.prepare(&format!(
        "SELECT geom, xmin, ymin, xmax, ymax FROM {layer}
         LEFT JOIN idx_{layer}_geom ON pkid = id WHERE geom IS NOT NULL"
    ))?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let bounds = row.get_ref(0)?.as_blob().ok().and_then(read_bounds);
        let edges = bounds.map(|b| [b.min().x, b.min().y, b.max().x, b.max().y]);
        let fits = |(edge, column): (f64, usize)| {
            row.get::<_, f64>(column).is_ok_and(|indexed| (indexed - edge).abs() < 1e-4)
        };
        wrong += i64::from(!edges.is_some_and(|edges| edges.into_iter().zip(1..).all(fits)));
    }
    Ok(wrong)
}

pub(super) fn reindex(db: &Connection, layer: Layer) -> Result<()> {
    const RUN: usize = 1 << 16;
    rtree::clear(db, layer)?;
    let order = layer.describe().order;
    let mut statement = db.prepare(&format!("SELECT id, geom FROM {layer} ORDER BY {order}"))?;
    let (mut rows, mut points) = (statement.query([])?, Vec::<(i64, Position)>::new());
    while let Some(row) = rows.next()? {
        if layer.describe().shape == Shape::Point {
            points.push(row.try_into()?);
        } else if let Some(bounds) = row.get_ref(1)?.as_blob().ok().and_then(read_bounds) {
            rtree::add(db, layer, row.get(0)?, bounds)?;
        }
        if points.len() == RUN {
            rtree::add_points(db, layer, &std::mem::take(&mut points), false)?;
        }
    }
    rtree::add_points(db, layer, &points, false)
}
