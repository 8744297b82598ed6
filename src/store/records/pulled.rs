//! How far each trace (recorded track) of a handset has been *pulled*, that is downloaded, and for
//! which vehicle. A handset that is moved to another van, or pulled under another name, brings only
//! its new points there.

use super::{RecordWriter, Records};
use crate::error::Result;
use crate::model::{Period, Position, Timestamp, TracePoint, Vehicle};
use crate::store::point_checksum;
use crate::store::sql::Queries;

/// The last point of each trace that was pulled while the file had format 8 or earlier. Those
/// formats had no table `pulled_traces`, and their traces have no `batch_id`. The parameters are a
/// vehicle to leave out, and the period in which the trace must end.
const OLD_FORMAT_TRACE_ENDS: &str = "
    SELECT traces.vehicle, point.time, point.geom
    FROM traces
        JOIN raw_traces ON raw_traces.trace_id = traces.id
        CROSS JOIN trace_points AS point
            ON point.vehicle = traces.vehicle AND point.time = end_time
    WHERE traces.vehicle <> ? AND traces.batch_id IS NULL AND end_time BETWEEN ? AND ?";

/// The last point that was pulled of a trace. The point may be erased later, so only a checksum of
/// its position is kept.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PulledPoint {
    pub vehicle: Vehicle,
    pub time: Timestamp,
    checksum: u32,
}

impl PulledPoint {
    /// Whether `point` has this time and position.
    pub fn matches(&self, point: &TracePoint) -> bool {
        point.time == Some(self.time) && point_checksum(self.time, point.position) == self.checksum
    }
}

impl Records<'_> {
    /// The last points in `period` that were pulled for other vehicles than this one, the latest
    /// first.
    pub fn pulled_for_others(&self, vehicle: &Vehicle, period: Period) -> Result<Vec<PulledPoint>> {
        self.store.read(|db| {
            let sql = "SELECT vehicle, last_ms, checksum FROM pulled_traces
                       WHERE vehicle <> ? AND last_ms BETWEEN ? AND ?";
            let params = (vehicle, period.from.unix_ms(), period.to.unix_ms());
            let mut points = db.rows(sql, params, |row| {
                let (vehicle, ms, checksum) = row.try_into()?;
                Ok(PulledPoint { vehicle, time: Timestamp::from_unix_ms(ms), checksum })
            })?;

            points.extend(db.rows(
                OLD_FORMAT_TRACE_ENDS,
                (vehicle, period.from, period.to),
                |row| {
                    let (vehicle, time, position): (_, _, Position) = row.try_into()?;
                    Ok(PulledPoint { vehicle, time, checksum: point_checksum(time, position) })
                },
            )?);
            points.sort_by_key(|point| std::cmp::Reverse(point.time));
            Ok(points)
        })
    }
}

impl RecordWriter<'_, '_> {
    /// Notes that the trace that begins at `start` has been pulled for the vehicle up to `point`.
    pub fn note_pulled(
        &mut self,
        vehicle: &Vehicle,
        start: Option<Timestamp>,
        point: &TracePoint,
    ) -> Result<()> {
        let Some((start, time)) = start.zip(point.time) else { return Ok(()) };
        let sql = "INSERT INTO pulled_traces VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT DO UPDATE SET last_ms = ?3, checksum = ?4 WHERE last_ms < ?3";
        let checksum = point_checksum(time, point.position);
        self.db.run(sql, (vehicle, start.unix_ms(), time.unix_ms(), checksum)).map(drop)
    }
}
