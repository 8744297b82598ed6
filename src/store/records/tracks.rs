//! Stores a track from a file, such as GPX, as a row of `traces` with its points. A point's `seq`
//! is its number in the trace, from 1.
//!
//! An import drops points at 0,0, and splits a track where its segments lie far apart. Version
//! 0.1.0 did neither, and stored the track whole. So a new trace may be stored already as part of
//! an old one, and this file looks for that case.

use super::RecordWriter;
use super::traces::{ExistingTrace, NumberedPoint, points_of, split_erased};
use crate::error::Result;
use crate::model::{MAX_SEGMENT_GAP_M, Origin, Trace, TraceHeader, Vehicle};
use crate::store::sql::Queries;
use crate::store::{FixCounts, RecordSource, StoreOutcome};

/// The most stored points that are tried as a track's first. A parked vehicle can have any number
/// of points without a time at one position.
const MAX_CANDIDATES: usize = 100;

/// A vehicle's trace points at one time, up to a limit.
const POINTS_AT_TIME: &str = "
    SELECT trace_id, seq FROM trace_points
    WHERE vehicle = ? AND time = ?
    ORDER BY seq, trace_id
    LIMIT ?";

/// Up to ?5 points without a time at longitude ?3 and latitude ?4, in vehicle ?1's traces of the
/// name ?2. 1e-6 degrees, about 10 cm, allows for rounding. `CROSS JOIN` makes SQLite start from
/// the spatial index.
const UNTIMED_POINTS_AT_POSITION: &str = "
    SELECT trace_id, seq
    FROM idx_trace_points_geom
        CROSS JOIN trace_points AS point ON point.id = pkid
        CROSS JOIN traces ON traces.id = trace_id
    WHERE xmin <= ?3 + 1e-6 AND xmax >= ?3 - 1e-6
        AND ymin <= ?4 + 1e-6 AND ymax >= ?4 - 1e-6
        AND traces.vehicle = ?1 AND name = ?2 AND time IS NULL
    ORDER BY seq, trace_id
    LIMIT ?5";

impl RecordWriter<'_, '_> {
    /// Stores `trace`, or adds what it lacks to the stored trace of which it is a part.
    pub fn add_track(
        &mut self,
        vehicle: &Vehicle,
        trace: Trace,
    ) -> Result<(StoreOutcome, FixCounts)> {
        let header = TraceHeader::of(&trace);
        // Unlike a pull that is cut short, a file always has the whole track.
        let is_complete = true;
        let all: Vec<_> = (1..).zip(trace.points).collect();
        let (kept, erased) =
            split_erased(&all, &self.writer.corrections().barred(vehicle, Origin::Trace)?);
        for (id, seq) in self.candidates_for(vehicle, &trace.name, kept.first())? {
            let stored = points_of(self.db, id)?;
            let Some(points) = numbered_within(&stored, seq, &kept) else { continue };
            let last = stored.last().map_or(0, |(seq, _)| *seq);
            let whole = stored.iter().chain(points.iter().filter(|(seq, _)| *seq > last));
            let whole =
                Trace { name: trace.name, points: whole.map(|(_, point)| *point).collect() };
            let header = TraceHeader::of(&whole);
            let (change, counts) = self.extend_trace(
                vehicle,
                ExistingTrace { id, points: &stored },
                &header,
                &points,
                is_complete,
                RecordSource::File,
            )?;
            return Ok((change, FixCounts { erased: erased.len() as u64, ..counts }));
        }
        // A track may be very long, so this copy of its points is freed first.
        drop(kept);
        self.add_trace(vehicle, &header, &all, is_complete, RecordSource::File)
    }

    /// The trace id and the `seq` of each stored point that may be the same as a track's `first`.
    fn candidates_for(
        &self,
        vehicle: &Vehicle,
        name: &str,
        first: Option<&NumberedPoint>,
    ) -> Result<Vec<(i64, u32)>> {
        let Some((_, first)) = first else { return Ok(Vec::new()) };
        if let Some(time) = first.time {
            return self.db.rows(POINTS_AT_TIME, (vehicle, time, MAX_CANDIDATES as i64), |row| {
                row.try_into()
            });
        }
        let lon = first.position.lon();
        let lat = first.position.lat();
        self.db.rows(
            UNTIMED_POINTS_AT_POSITION,
            (vehicle, name, lon, lat, MAX_CANDIDATES as i64),
            |row| row.try_into(),
        )
    }
}

/// If `points` are the part of `stored` from `seq` on, returns them with the numbers that they have
/// there. They may run on past its end, since the file may have grown.
fn numbered_within(
    stored: &[NumberedPoint],
    seq: u32,
    points: &[NumberedPoint],
) -> Option<Vec<NumberedPoint>> {
    let has_position = |(_, point): &&NumberedPoint| !point.position.is_zero();
    let (before, rest) = stored.split_at(stored.partition_point(|(own, _)| *own < seq));
    // A track is only split between points that lie far apart. So `points` must begin after such a
    // gap, or at the trace's start.
    let (_, first) = points.first()?;
    let previous = before.iter().rfind(has_position);
    if previous
        .is_some_and(|(_, last)| last.position.distance_m(first.position) <= MAX_SEGMENT_GAP_M)
    {
        return None;
    }
    let mut stored_points = rest.iter().filter(has_position);
    let (mut last_seq, _) = *stored.last()?;
    let mut numbered = Vec::with_capacity(points.len());
    for (_, point) in points {
        match stored_points.next() {
            Some((seq, known)) if known.coincides_with(point) => numbered.push((*seq, *point)),
            Some(_) => return None,
            // One point in common may only mean that this track begins where the stored one ends.
            None if previous.is_some() && rest.len() < 2 => return None,
            None => {
                last_seq += 1;
                numbered.push((last_seq, *point));
            }
        }
    }
    Some(numbered)
}
