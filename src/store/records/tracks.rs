//! Storing a track from a file. Version 0.1.0 stored a track whole, with its 0,0 points and its
//! distant segments, so what is a trace of its own today may be a stretch of one from then.

use super::traces::{Numbered, points_of, sift};
use crate::error::Result;
use crate::model::{Origin, SEGMENT_LEAP_M, Trace, TraceHeader, Vehicle};
use crate::store::sql::Queries;
use crate::store::{Change, FixCounts, Listing, Writer};

/// A vehicle may have stood at a track's first point for any number of untimed ones.
const MAX_CANDIDATES: usize = 100;

impl Writer<'_> {
    pub fn add_track(&mut self, vehicle: &Vehicle, trace: Trace) -> Result<(Change, FixCounts)> {
        let header = TraceHeader::of(&trace);
        let all: Vec<_> = (1..).zip(trace.points).collect();
        let (left, erased) = sift(&all, &self.barred(vehicle, Origin::Trace)?);
        for (id, seq) in self.points_like(vehicle, &trace.name, left.first())? {
            let stored = points_of(self.db, id)?;
            let Some(points) = numbered_within(&stored, seq, &left) else { continue };
            let last = stored.last().map_or(0, |(seq, _)| *seq);
            let whole = stored.iter().chain(points.iter().filter(|(seq, _)| *seq > last));
            let whole =
                Trace { name: trace.name, points: whole.map(|(_, point)| *point).collect() };
            let header = TraceHeader::of(&whole);
            let (change, counts) =
                self.extend_trace(vehicle, (id, &stored), &header, &points, true, Listing::File)?;
            return Ok((change, FixCounts { erased: erased.len() as u64, ..counts }));
        }
        drop(left);
        self.add_trace(vehicle, &header, &all, true, Listing::File)
    }

    /// The trace and the number of each stored point that may be a track's `first`.
    fn points_like(
        &self,
        vehicle: &Vehicle,
        name: &str,
        first: Option<&Numbered>,
    ) -> Result<Vec<(i64, u32)>> {
        let Some((_, first)) = first else { return Ok(Vec::new()) };
        if let Some(time) = first.time {
            let sql = "SELECT trace_id, seq FROM trace_points WHERE vehicle = ? AND time = ?
                       ORDER BY seq, trace_id LIMIT ?";
            return self.db.rows(sql, (vehicle, time, MAX_CANDIDATES as i64), |row| row.try_into());
        }
        let sql = "SELECT trace_id, seq
                   FROM idx_trace_points_geom CROSS JOIN trace_points AS point ON point.id = pkid
                       CROSS JOIN traces ON traces.id = trace_id
                   WHERE xmin <= ?3 + 1e-6 AND xmax >= ?3 - 1e-6
                       AND ymin <= ?4 + 1e-6 AND ymax >= ?4 - 1e-6
                       AND traces.vehicle = ?1 AND name = ?2 AND time IS NULL
                   ORDER BY seq, trace_id LIMIT ?5";
        let (lon, lat) = (first.position.lon(), first.position.lat());
        self.db.rows(sql, (vehicle, name, lon, lat, MAX_CANDIDATES as i64), |row| row.try_into())
    }
}

/// `points` with the numbers that they have in `stored` from `seq` on, if they are that stretch of
/// it. They may run on past its end, since the file may have grown.
fn numbered_within(stored: &[Numbered], seq: u32, points: &[Numbered]) -> Option<Vec<Numbered>> {
    let is_real = |(_, point): &&Numbered| !point.position.is_zero();
    let (before, rest) = stored.split_at(stored.partition_point(|(own, _)| *own < seq));
    // Anywhere else, no track would have been split.
    let (first, previous) = (points.first()?.1.position, before.iter().rfind(is_real));
    if previous.is_some_and(|(_, last)| last.position.distance_m(first) <= SEGMENT_LEAP_M) {
        return None;
    }
    let (mut theirs, mut next) = (rest.iter().filter(is_real), stored.last()?.0);
    let number = |(_, point): &Numbered| match theirs.next() {
        Some((seq, known)) => known.coincides_with(point).then_some((*seq, *point)),
        // One point in common may only mean that this track begins where that one ends.
        None if previous.is_some() && rest.len() < 2 => None,
        None => {
            next += 1;
            Some((next, *point))
        }
    };
    points.iter().map(number).collect()
}
