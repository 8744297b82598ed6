//! Proof that a copy's unattributed points are the ones that a correction removed.
//!
//! Such points have no batch to be named by, and an erasure must not keep their positions. So a
//! correction keeps a short checksum of each run of points. A copy removes a run only if it has
//! exactly those points.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::Corrections;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::batches::BatchId;
use crate::store::sql::{Queries, digest, period_in};

/// Points in a run. With fewer, a checksum could be traced back to the positions. With more, a copy
/// that ends in the middle of a run would keep more of it.
pub(super) const RUN_POINTS: usize = 64;

/// The checksum of a run of one vehicle's points, which are all of one series and follow each
/// other.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Checksum {
    /// The origin of the fixes or conflicts in the run, or `trace_points`.
    pub series: String,
    pub period: Period,
    value: u32,
}

/// A sum, so that the order of points with one time does not matter.
fn checksum_of(points: impl IntoIterator<Item = (Timestamp, Position)>) -> u32 {
    points.into_iter().fold(0, |sum, (time, place)| sum.wrapping_add(point_checksum(time, place)))
}

/// Four bytes of a hash of the point's time and position.
pub(crate) fn point_checksum(time: Timestamp, place: Position) -> u32 {
    let bytes =
        [time.unix_ms().to_le_bytes(), place.lat().to_le_bytes(), place.lon().to_le_bytes()];
    u32::from_str_radix(&digest(bytes.concat())[..8], 16).unwrap_or_default()
}

/// A row of `fixes`, `conflicts` or `trace_points`.
pub(super) struct Point {
    pub id: i64,
    pub time: Timestamp,
    pub position: Position,
    /// See [`Checksum::series`].
    pub series: String,
    pub batch: Option<BatchId>,
}

/// Gives `visit` the vehicle's points of `layer` in `period`, by time.
pub(super) fn each_point(
    db: &Connection,
    layer: Layer,
    vehicle: &Vehicle,
    period: Period,
    mut visit: impl FnMut(Point) -> Result<()>,
) -> Result<()> {
    let series = if layer == Layer::TracePoints { "'trace_points'" } else { "origin" };
    let mut statement = db.prepare_cached(&format!(
        "SELECT id, time, geom, {series}, batch_id FROM {layer}
         WHERE vehicle = ? AND time BETWEEN ? AND ? ORDER BY time"
    ))?;
    let mut rows = statement.query((vehicle, period.from, period.to))?;
    while let Some(row) = rows.next()? {
        let (id, time, position, series, batch) = row.try_into()?;
        visit(Point { id, time, position, series, batch })?;
    }
    Ok(())
}

impl Checksum {
    /// The layers that have points with checksums.
    pub const LAYERS: [Layer; 3] = [Layer::Fixes, Layer::Conflicts, Layer::TracePoints];

    /// Computes the checksums of the vehicle's points in `period`. `group_of` gives `None` for a
    /// point that the correction does not cover, and a run ends wherever its answer changes.
    pub(super) fn compute<G: PartialEq>(
        db: &Connection,
        vehicle: &Vehicle,
        period: Period,
        mut group_of: impl FnMut(Layer, &Point) -> Result<Option<G>>,
    ) -> Result<Vec<Self>> {
        struct OpenRun<G> {
            /// Its place in `checksums`.
            index: usize,
            points: usize,
            group: G,
        }
        let mut checksums = Vec::<Self>::new();
        for layer in Self::LAYERS {
            let mut open_by_series = BTreeMap::<String, OpenRun<G>>::new();
            each_point(db, layer, vehicle, period, |point| {
                let previous = open_by_series.remove(&point.series);
                let Some(group) = group_of(layer, &point)? else { return Ok(()) };
                let run = match previous {
                    // Points of one time stay together, since a copy finds a run by its period.
                    Some(run)
                        if checksums[run.index].period.to == point.time
                            || run.points < RUN_POINTS && run.group == group =>
                    {
                        OpenRun { points: run.points + 1, group, ..run }
                    }
                    _ => {
                        let period = Period::instant(point.time);
                        checksums.push(Self { series: point.series.clone(), period, value: 0 });
                        OpenRun { index: checksums.len() - 1, points: 1, group }
                    }
                };
                let checksum = &mut checksums[run.index];
                checksum.period.to = point.time;
                checksum.value =
                    checksum.value.wrapping_add(point_checksum(point.time, point.position));
                open_by_series.insert(point.series, run);
                Ok(())
            })?;
        }
        Ok(checksums)
    }

    /// Whether the run may be in this layer of a copy. What is a fix in one file may be a conflict
    /// in another.
    pub fn may_be_in(&self, layer: Layer) -> bool {
        (layer == Layer::TracePoints) == (self.series == Layer::TracePoints.name())
    }

    /// Whether `points`, which are all that a copy has of the series in the period, are the run.
    pub fn matches(&self, points: impl IntoIterator<Item = (Timestamp, Position)>) -> bool {
        checksum_of(points) == self.value
    }

    pub(super) fn save(&self, db: &Connection, correction: i64) -> Result<()> {
        let Self { series, period, value } = self;
        let row = (correction, series, period.from.unix_ms(), period.to.unix_ms(), value);
        db.run("INSERT OR IGNORE INTO checksums VALUES (?, ?, ?, ?, ?)", row).map(drop)
    }

    /// The checksums of the correction with this number whose runs begin in `period`, by time.
    pub(in crate::store) fn load(
        db: &Connection,
        correction: i64,
        period: Period,
    ) -> Result<Vec<Self>> {
        let sql = "SELECT series, from_ms, to_ms, checksum FROM checksums
                   WHERE correction_id = ? AND from_ms BETWEEN ? AND ? ORDER BY from_ms";
        db.rows(sql, (correction, period.from.unix_ms(), period.to.unix_ms()), |row| {
            Ok(Self { series: row.get(0)?, period: period_in(row, 1)?, value: row.get(3)? })
        })
    }
}

impl Corrections<'_> {
    /// The checksums of the correction with this number, by time.
    pub fn checksums(&self, correction: i64) -> Result<Vec<Checksum>> {
        self.store.read(|db| Checksum::load(db, correction, Period::ALWAYS))
    }
}
