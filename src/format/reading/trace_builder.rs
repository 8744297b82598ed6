//! Builds traces from the points of a recorded track, whichever format it came in. A *track* is the
//! recording as the file has it, in segments, and a [`Trace`] is what gets stored.

use super::context::ReadContext;
use super::diagnostics::Omission;
use super::item::check_length;
use super::track_queue::TrackLabels;
use crate::error::Result;
use crate::format::value::speed::{FileSpeedUnit, SpeedSample, SpeedUnitDetector};
use crate::model::{MAX_SEGMENT_GAP_M, Trace, TracePoint};

/// Speeds in a track should be in m/s. It takes this many legs (stretches between two points) to
/// conclude that they are not.
const MIN_LEGS: usize = 10;

/// Collects the points of one track. The track becomes one trace, or several if one of its segments
/// begins over [`MAX_SEGMENT_GAP_M`] from the end of the last.
#[derive(Default)]
pub(crate) struct TraceBuilder {
    pub name: String,
    pub labels: TrackLabels,
    /// Whether trackbox wrote the track, so that its speeds are surely in m/s.
    pub is_from_trackbox: bool,
    points: Vec<TracePoint>,
    /// The indexes in `points` at which a new trace begins, in ascending order.
    split_points: Vec<usize>,
    /// Whether the next point is the first of a new segment.
    is_between_segments: bool,
    /// Whether any point was skipped for lack of a usable position.
    has_lost_points: bool,
}

impl TraceBuilder {
    /// Adds a point. `None` stands for one without a position, which is counted as skipped. If the
    /// track gets too long, this fails and discards it.
    pub fn push(
        &mut self,
        point: Option<TracePoint>,
        line: u64,
        context: &mut ReadContext,
    ) -> Result<()> {
        // A handset gets the track as the file has it: unsplit, and with any points at 0,0.
        let is_as_written = context.options.is_for_handset;
        let point = match point {
            Some(point) if is_as_written || !point.position.is_zero() => point,
            lost => {
                let reason = if lost.is_some() { Omission::NO_FIX } else { Omission::BadPosition };
                self.skip(reason, line, context);
                return Ok(());
            }
        };
        let is_far =
            |last: &TracePoint| last.position.distance_m(point.position) > MAX_SEGMENT_GAP_M;
        let begins_segment = std::mem::take(&mut self.is_between_segments);
        if begins_segment && !is_as_written && self.points.last().is_some_and(is_far) {
            self.split_points.push(self.points.len());
        }
        self.points.push(point);
        let checked = check_length(self.points.len());
        if checked.is_err() {
            *self = Self::default();
        }
        checked
    }

    /// Counts a point that is left out.
    pub fn skip(&mut self, reason: Omission, line: u64, context: &mut ReadContext) {
        context.diagnostics.skip(reason, line);
        self.has_lost_points = true;
    }

    pub fn end_segment(&mut self) {
        self.is_between_segments = true;
    }

    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// Gives the traces to `context`. A track whose points were all skipped makes none.
    pub fn finish(mut self, context: &mut ReadContext) -> Result<()> {
        if self.is_empty() && self.has_lost_points {
            return Ok(());
        }
        if !self.is_from_trackbox && !context.options.is_for_handset {
            self.correct_speeds(context);
        }
        // `split_off` takes from the end, so the traces come out in reverse.
        let mut last_first = Vec::new();
        for &start in self.split_points.iter().rev() {
            last_first.push(self.points.split_off(start));
        }
        last_first.push(self.points);
        for points in last_first.into_iter().rev() {
            context.add_trace(Trace { name: self.name.clone(), points }, self.labels.clone())?;
        }
        Ok(())
    }

    /// Converts the speeds to m/s, since some loggers write knots or km/h where m/s belong.
    fn correct_speeds(&mut self, context: &mut ReadContext) {
        let mut detector = SpeedUnitDetector::default();
        let mut leg_start = None;
        for point in &self.points {
            if let Some((time, speed)) = point.time.zip(point.speed_mps) {
                detector
                    .observe(&mut leg_start, SpeedSample { time, position: point.position, speed });
            }
        }
        let detected = detector.detected_unit(MIN_LEGS).filter(|&unit| unit != FileSpeedUnit::Mps);
        let Some(unit) = context.options.speed_unit.or(detected) else { return };
        if context.options.speed_unit.is_none() {
            context.diagnostics.note(format!(
                "speeds: read as {}, as the positions show (--speed-unit corrects this)",
                unit.symbol()
            ));
        }
        for speed in self.points.iter_mut().filter_map(|point| point.speed_mps.as_mut()) {
            *speed = unit.to_mps(*speed);
        }
    }
}
