//! Lets a copy of this database, such as a server or an export file, prove that some of its points
//! are the ones that a correction removed.
//!
//! A correction names rows by their batch, but *unattributed* points, which file format 8 or
//! earlier stored, have none. Nor may an erasure keep their positions. So the correction splits the
//! removed points into *runs*, which are up to [`RUN_POINTS`] consecutive points, and keeps a short
//! checksum of each. A copy removes a run only if it has exactly those points.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::Corrections;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::batches::BatchId;
use crate::store::sql::{Queries, digest, period_in};

/// The points in a full run. With fewer, the positions could be guessed from a checksum. With more,
/// a copy that has only part of a run, and so cannot match it, would keep more erased points.
pub(super) const RUN_POINTS: usize = 64;

/// The checksum of a run: consecutive points of one vehicle and one series.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Checksum {
    /// Which kind of points the run has: the origin of fixes or conflicts, such as `live`, or else
    /// `trace_points`.
    pub series: String,
    /// From the first point of the run to its last.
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
    // The digest is a text of hex digits, two to a byte, so parsing it cannot fail.
    let hex = digest(bytes.concat());
    u32::from_str_radix(&hex[..2 * size_of::<u32>()], 16).unwrap_or_default()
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

    /// Computes the checksums of the vehicle's points in `period`.
    ///
    /// `group_of` returns `None` for a point that the correction does not cover, and otherwise any
    /// value that the points of one run must share. A new run begins wherever that value changes.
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
                let continues = |run: &OpenRun<G>| {
                    // Points of one time stay together, since a copy finds a run by its period.
                    let is_same_time = checksums[run.index].period.to == point.time;
                    is_same_time || (run.points < RUN_POINTS && run.group == group)
                };
                let run = match previous.filter(continues) {
                    Some(run) => OpenRun { points: run.points + 1, group, ..run },
                    None => {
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
        let is_of_trace_points = self.series == Layer::TracePoints.name();
        if layer == Layer::TracePoints { is_of_trace_points } else { !is_of_trace_points }
    }

    /// Whether `points` are exactly the run's points. Pass all that a copy has of the series in the
    /// period.
    pub fn matches(&self, points: impl IntoIterator<Item = (Timestamp, Position)>) -> bool {
        checksum_of(points) == self.value
    }

    pub(super) fn save(&self, db: &Connection, log_number: i64) -> Result<()> {
        let Self { series, period, value } = self;
        let row = (log_number, series, period.from.unix_ms(), period.to.unix_ms(), value);
        db.run("INSERT OR IGNORE INTO checksums VALUES (?, ?, ?, ?, ?)", row).map(drop)
    }

    /// The checksums of the correction with this number whose runs begin in `period`, by time.
    pub(in crate::store) fn load(
        db: &Connection,
        log_number: i64,
        period: Period,
    ) -> Result<Vec<Self>> {
        let sql = "SELECT series, from_ms, to_ms, checksum FROM checksums
                   WHERE correction_id = ? AND from_ms BETWEEN ? AND ? ORDER BY from_ms";
        db.rows(sql, (log_number, period.from.unix_ms(), period.to.unix_ms()), |row| {
            Ok(Self { series: row.get(0)?, period: period_in(row, 1)?, value: row.get(3)? })
        })
    }
}

impl Corrections<'_> {
    /// The checksums of the correction with this number, by time.
    pub fn checksums(&self, log_number: i64) -> Result<Vec<Checksum>> {
        self.store.read(|db| Checksum::load(db, log_number, Period::ALWAYS))
    }

    /// The periods that are barred for the vehicle by erasures which have taken trace points.
    pub fn bars_over_trace_points(&self, vehicle: &Vehicle) -> Result<Vec<Period>> {
        let ledger = self.ledger()?;
        let mut periods = Vec::new();
        for logged in self.all()? {
            if self.checksums(logged.number)?.iter().any(|run| run.may_be_in(Layer::TracePoints)) {
                periods.extend(self.barred_for(&ledger, &logged.correction, vehicle)?);
            }
        }
        Ok(periods)
    }
}
