//! Stores *traces*, the tracks that devices have recorded, and their points. Points with a time
//! also fill gaps among the fixes.
//!
//! A trace is stored in three steps, since a download from a handset can be cut short: begin the
//! row, add points, and update the row's summary (times, count and line) from the points.

use std::collections::BTreeMap;

use rusqlite::{Connection, Row, ToSql};

use super::listing::RecordState;
use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Period, Position, Timestamp, TraceHeader, TracePoint, Vehicle};
use crate::store::spatial::geometry::line_blob;
use crate::store::sql::{Queries, digest, uid_text};
use crate::store::{FixCounts, Origin, Priority, RecordSource, StoreOutcome};

/// The batches (imports or downloads) that brought a trace's points, each with the period of its
/// points. The parameters are the trace, the first and last `seq` to look at, and a batch to leave
/// out.
const OTHER_BATCHES_OF_POINTS: &str = "
    SELECT batch_id, min(time), max(time)
    FROM trace_points
    WHERE trace_id = ? AND seq BETWEEN ? AND ? AND batch_id <> ? AND time NOT NULL
    GROUP BY batch_id";

/// Inserts a point, unless the trace has one with that `seq`.
const INSERT_POINT: &str = "
    INSERT OR IGNORE INTO trace_points
        (vehicle, trace_id, seq, geom, time, speed_mps, altitude_m, batch_id)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?)";

/// A point with its `seq`: its number in the trace, counted from 1.
pub(in crate::store) type NumberedPoint = (u32, TracePoint);

/// A trace that is stored already.
#[derive(Clone, Copy)]
pub(super) struct ExistingTrace<'a> {
    pub id: i64,
    /// All of its stored points, in order.
    pub points: &'a [NumberedPoint],
}

pub(in crate::store) const POINT_COLUMNS: &str = "seq, geom, time, speed_mps, altitude_m";

/// Reads [`POINT_COLUMNS`].
pub(in crate::store) fn read_point(row: &Row) -> rusqlite::Result<NumberedPoint> {
    let (seq, position, time, speed_mps, altitude_m) = row.try_into()?;
    Ok((seq, TracePoint { time, speed_mps, altitude_m, ..TracePoint::at(position) }))
}

pub(super) fn points_of(db: &Connection, trace: i64) -> Result<Vec<NumberedPoint>> {
    let sql = format!("SELECT {POINT_COLUMNS} FROM trace_points WHERE trace_id = ? ORDER BY seq");
    db.rows(&sql, [trace], read_point)
}

/// Splits `points` into those to keep and those in an erased period. A point without a time goes
/// with the one before it.
pub(super) fn split_erased(
    points: &[NumberedPoint],
    erasures: &Erasures,
) -> (Vec<NumberedPoint>, Vec<NumberedPoint>) {
    let mut is_erased = false;
    points.iter().partition(|(_, point)| {
        is_erased = point.time.map_or(is_erased, |time| erasures.contains(time));
        !is_erased
    })
}

/// The longest stretch of `points` that no erasure divides. A trace's line is made of this, since a
/// line cannot have a hole.
fn longest_unbroken_stretch<'a>(
    points: &'a [(Position, Option<Timestamp>)],
    erasures: &Erasures,
) -> &'a [(Position, Option<Timestamp>)] {
    let mut last = None;
    let runs = points.chunk_by(|(_, earlier), (_, later)| {
        last = earlier.or(last);
        !erasures.overlaps(last, *later)
    });
    runs.max_by_key(|run| run.len()).unwrap_or_default()
}

impl Records<'_> {
    pub fn trace_points(&self, trace: i64) -> Result<Vec<NumberedPoint>> {
        self.store.read(|db| points_of(db, trace))
    }
}

impl RecordWriter<'_, '_> {
    /// Stores a whole trace from a file. If the trace is stored already, it only gains what it
    /// lacks.
    pub(in crate::store) fn add_trace(
        &mut self,
        vehicle: &Vehicle,
        header: &TraceHeader,
        points: &[NumberedPoint],
        is_complete: bool,
        source: RecordSource,
    ) -> Result<(StoreOutcome, FixCounts)> {
        let (kept, erased) =
            split_erased(points, &self.writer.corrections().barred(vehicle, Origin::Trace)?);
        let (change, counts) = if kept.is_empty() && !erased.is_empty() {
            (StoreOutcome::Erased, FixCounts::default())
        } else {
            self.add_unerased_trace(vehicle, header, &kept, is_complete, source)?
        };
        Ok((change, FixCounts { erased: erased.len() as u64, ..counts }))
    }

    fn add_unerased_trace(
        &mut self,
        vehicle: &Vehicle,
        header: &TraceHeader,
        points: &[NumberedPoint],
        is_complete: bool,
        source: RecordSource,
    ) -> Result<(StoreOutcome, FixCounts)> {
        let Some((id, stored)) = self.find_trace(vehicle, header, points)? else {
            let id = self.begin_trace(vehicle, header, points.first().map(|(_, p)| p), source)?;
            let counts = self.add_trace_points(vehicle, id, points)?;
            self.update_trace_summary(id, Some(header), is_complete)?;
            return Ok((StoreOutcome::New, counts));
        };
        self.extend_trace(
            vehicle,
            ExistingTrace { id, points: &stored },
            header,
            points,
            is_complete,
            source,
        )
    }

    /// Adds to the `existing` trace the points and values that it lacks. Then updates its row.
    pub(super) fn extend_trace(
        &mut self,
        vehicle: &Vehicle,
        existing: ExistingTrace,
        header: &TraceHeader,
        points: &[NumberedPoint],
        is_complete: bool,
        source: RecordSource,
    ) -> Result<(StoreOutcome, FixCounts)> {
        let ExistingTrace { id, points: stored } = existing;
        let (is_longer, counts) = self.add_to_trace(vehicle, existing, points)?;
        if is_longer
            || (is_complete && points.len() == stored.len() && !self.is_trace_complete(id)?)
        {
            self.update_trace_summary(id, Some(header), is_complete)?;
        }
        let is_revised = self.rename_trace(id, &header.name, source)?;
        Ok((StoreOutcome::of_known(is_revised || is_longer), counts))
    }

    /// Like [`extend_trace`](Self::extend_trace), but leaves the summary in the trace's row as it
    /// is. Returns whether any point was new, and what became of the points' fixes.
    pub(super) fn add_to_trace(
        &mut self,
        vehicle: &Vehicle,
        existing: ExistingTrace,
        points: &[NumberedPoint],
    ) -> Result<(bool, FixCounts)> {
        let ExistingTrace { id, points: stored } = existing;
        let known: BTreeMap<_, _> = stored.iter().copied().collect();
        let (old, new): (Vec<_>, Vec<_>) =
            points.iter().partition(|(seq, _)| known.contains_key(seq));
        let mut counts = self.add_trace_points(vehicle, id, &new)?;
        for (seq, point) in &old {
            self.fill_trace_point(id, *seq, &known[seq], point)?;
        }
        // The known points now have two sources. That overlap is noted, so that undoing either
        // batch leaves the points to the other.
        if let Some(((first, _), (last, _))) = old.first().zip(old.last())
            && let Some(batch) = self.writer.batches().batch_for(vehicle, Origin::Trace, None)?
        {
            let params = (id, first, last, batch);
            for (other, from, to) in
                self.db.rows(OTHER_BATCHES_OF_POINTS, params, |row| row.try_into())?
            {
                self.writer.batches().put_overlap_except_erased(
                    vehicle,
                    (batch, other),
                    Period { from, to },
                )?;
            }
        }
        let duplicate: Vec<_> = old.iter().filter_map(|(_, point)| point.as_fix()).collect();
        counts += self.add_fixes(vehicle, Origin::Trace, &duplicate)?;
        Ok((!new.is_empty(), counts))
    }

    /// Fills in the values that the stored point lacks from its `duplicate`.
    fn fill_trace_point(
        &mut self,
        trace: i64,
        seq: u32,
        stored: &TracePoint,
        duplicate: &TracePoint,
    ) -> Result<()> {
        let speed = stored.speed_mps.or(duplicate.speed_mps);
        let altitude = stored.altitude_m.or(duplicate.altitude_m);
        if (speed, altitude) == (stored.speed_mps, stored.altitude_m) {
            return Ok(());
        }
        self.writer.has_rewritten_points = true;
        let sql = "SELECT id FROM trace_points WHERE trace_id = ? AND seq = ?";
        for id in self.db.column(sql, (trace, seq))? {
            self.writer.update(
                Layer::TracePoints,
                id,
                &[("speed_mps", &speed), ("altitude_m", &altitude)],
            )?;
        }
        Ok(())
    }

    /// Adds a trace that has no points yet.
    pub fn begin_trace(
        &mut self,
        vehicle: &Vehicle,
        header: &TraceHeader,
        first: Option<&TracePoint>,
        source: RecordSource,
    ) -> Result<i64> {
        // A name can change, so it only helps to identify a trace that has no time.
        let time = first.and_then(|point| point.time).or(header.start);
        let name = if time.is_none() { header.name.as_str() } else { "" };
        let uid = digest(uid_text(name, time, first.map(|point| point.position)));
        let RecordState { on_device, revision } = source.state();
        let batch = self.batch_of_record(Layer::Traces, vehicle, source)?;
        self.writer.insert(
            Layer::Traces,
            &[
                ("vehicle", vehicle),
                ("name", &header.name),
                ("batch_id", &batch),
                ("start_time", &header.start),
                ("end_time", &header.end),
                ("on_device", &on_device),
                ("revision", &revision),
                ("uid", &self.free_uid(Layer::Traces, vehicle, uid)?),
            ],
        )
    }

    /// Gives the trace this name, if `source` takes precedence. Returns whether the row changed.
    /// Between two copies of one revision, the name that sorts last wins.
    pub fn rename_trace(&mut self, id: i64, name: &str, source: RecordSource) -> Result<bool> {
        let wins_tie = self.db.value("SELECT ?2 > name FROM traces WHERE id = ?1", (id, name))?;
        self.revise(Layer::Traces, id, source, wins_tie == Some(true), &[("name", &name)])
    }

    /// Sets the name of a trace that was decoded anew. Unlike [`rename_trace`](Self::rename_trace),
    /// this leaves `on_device` and `revision` alone.
    pub fn correct_trace_name(&mut self, id: i64, name: &str) -> Result<bool> {
        self.writer.update(Layer::Traces, id, &[("name", &name)])
    }

    /// Adds those of `points` whose `seq` the trace does not have yet. Until its summary is
    /// updated, the trace is incomplete and its line lacks them.
    pub fn add_trace_points(
        &mut self,
        vehicle: &Vehicle,
        trace: i64,
        points: &[NumberedPoint],
    ) -> Result<FixCounts> {
        let (points, erased) =
            split_erased(points, &self.writer.corrections().barred(vehicle, Origin::Trace)?);
        erased.iter().try_for_each(|&(seq, _)| self.blank_raw_points(trace, seq..=seq))?;
        let batch = if points.is_empty() {
            None
        } else {
            self.writer.batches().batch_for(vehicle, Origin::Trace, None)?
        };
        let mut added = Vec::with_capacity(points.len());
        for &(seq, TracePoint { position, time, speed_mps, altitude_m, .. }) in &points {
            let row = (vehicle, trace, seq, position, time, speed_mps, altitude_m, batch);
            if self.db.run(INSERT_POINT, row)? > 0 {
                added.push((self.db.last_insert_rowid(), position));
            }
        }
        if !added.is_empty() {
            self.writer.index_points(Layer::TracePoints, &added)?;
            let count = self.db.value("SELECT point_count FROM traces WHERE id = ?", [trace])?;
            let count = count.unwrap_or(0) + added.len() as i64;
            self.writer.update(
                Layer::Traces,
                trace,
                &[("point_count", &count), ("complete", &false)],
            )?;
        }
        let fixes: Vec<_> = points.iter().filter_map(|(_, point)| point.as_fix()).collect();
        let counts = self.add_fixes(vehicle, Origin::Trace, &fixes)?;
        Ok(FixCounts { erased: erased.len() as u64, ..counts })
    }

    /// Updates the trace's times, count and line from its points, and returns whether the row
    /// changed. `header` gives the totals, and the times if no point has one.
    pub fn update_trace_summary(
        &mut self,
        id: i64,
        header: Option<&TraceHeader>,
        is_complete: bool,
    ) -> Result<bool> {
        let sql = "SELECT geom, time FROM trace_points WHERE trace_id = ? ORDER BY seq";
        let points: Vec<(Position, Option<Timestamp>)> =
            self.db.rows(sql, [id], |row| row.try_into())?;
        let times = || points.iter().filter_map(|(_, time)| *time);
        let start = header.and_then(|header| header.start);
        let end = header.and_then(|header| header.end);
        let vehicle = self.db.value("SELECT vehicle FROM traces WHERE id = ?", [id])?;
        let erasures = Erasures::of(self.db, &vehicle.unwrap_or_default())?;
        // A header's totals would tell how far and how fast the erased part went.
        let header = header.filter(|_| !erasures.overlaps(start, end));
        let start = times().min().or(start);
        let end = times().max().or(end);
        let line = longest_unbroken_stretch(&points, &erasures).iter().map(|(place, _)| *place);
        let count = points.len() as i64;
        let line = line_blob(line);
        let mut values: Vec<(_, &dyn ToSql)> = vec![
            ("start_time", &start),
            ("end_time", &end),
            ("point_count", &count),
            ("complete", &is_complete),
            ("geom", &line),
        ];
        if let Some(header) = header {
            values.push(("distance_m", &header.distance_m));
            values.push(("max_speed_mps", &header.max_speed_mps));
        }
        self.writer.update(Layer::Traces, id, &values)
    }

    pub(in crate::store) fn is_trace_complete(&self, id: i64) -> Result<bool> {
        Ok(self.db.value("SELECT complete FROM traces WHERE id = ?", [id])? == Some(true))
    }

    /// Replaces stored points with newly decoded ones, or deletes them for `None`. Corrects the
    /// fixes that were made from them, and returns how many points were different.
    pub fn correct_trace_points(
        &mut self,
        vehicle: &Vehicle,
        trace: i64,
        decoded: &[(u32, Option<TracePoint>)],
    ) -> Result<u64> {
        let stored: BTreeMap<_, _> = points_of(self.db, trace)?.into_iter().collect();
        let wrong: Vec<_> =
            decoded.iter().filter(|(seq, new)| stored.get(seq) != new.as_ref()).collect();
        let mut withdrawn = Vec::new();
        for (seq, old) in wrong.iter().filter_map(|(seq, _)| stored.get_key_value(seq)) {
            let sql = "SELECT id FROM trace_points WHERE trace_id = ? AND seq = ?";
            for id in self.db.column(sql, (trace, seq))? {
                self.writer.delete(Layer::TracePoints, id)?;
            }
            if let Some(time) = old.time {
                self.withdraw_trace_fix(vehicle, time)?;
                withdrawn.push(time);
            }
        }
        withdrawn.sort();
        let instants = withdrawn.iter().copied().map(Period::instant).collect();
        self.writer.trips().note_changed_fixes(vehicle, instants, Priority::History)?;

        // Another trace may have a point for an instant that has just lost its fix.
        let sql =
            format!("SELECT {POINT_COLUMNS} FROM trace_points WHERE vehicle = ? AND time = ?");
        let mut others = Vec::new();
        for time in withdrawn {
            let points = self.db.rows(&sql, (vehicle, time), read_point)?;
            others.extend(points.iter().filter_map(|(_, point)| point.as_fix()));
        }
        self.add_fixes(vehicle, Origin::Trace, &others)?;

        let right: Vec<_> = wrong.iter().filter_map(|(seq, new)| Some((*seq, (*new)?))).collect();
        self.add_trace_points(vehicle, trace, &right)?;
        Ok(wrong.len() as u64)
    }
}
