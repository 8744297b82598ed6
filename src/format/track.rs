//! Makes traces of a recorded track, whichever format it came in.

use super::intake::Intake;
use super::item::{Item, check_length};
use super::remarks::Omission;
use super::speed::{SpeedGauge, SpeedScale};
use crate::error::Result;
use crate::model::{SEGMENT_LEAP_M, Trace, TracePoint};

/// A format that prescribes m/s is overruled only on this much evidence.
const LEAST_LEGS: usize = 10;

#[derive(Default)]
pub(super) struct Track {
    pub name: String,
    /// Whether trackbox wrote it, so that its speeds are surely in m/s.
    pub is_ours: bool,
    points: Vec<TracePoint>,
    /// Where in `points` a new trace begins.
    leaps: Vec<usize>,
    is_between_segments: bool,
    has_lost_points: bool,
}

impl Track {
    /// `None` stands for a point that had no position.
    pub fn push(
        &mut self,
        point: Option<TracePoint>,
        line: u64,
        intake: &mut Intake,
    ) -> Result<()> {
        let is_as_written = intake.options.is_for_handset;
        let Some(point) = point.filter(|point| is_as_written || !point.position.is_zero()) else {
            let reason = if point.is_some() { Omission::NO_FIX } else { Omission::BadPosition };
            intake.remarks.skip(reason, line);
            self.has_lost_points = true;
            return Ok(());
        };
        let is_far = |last: &TracePoint| last.position.distance_m(point.position) > SEGMENT_LEAP_M;
        if std::mem::take(&mut self.is_between_segments)
            && !is_as_written
            && self.points.last().is_some_and(is_far)
        {
            self.leaps.push(self.points.len());
        }
        self.points.push(point);
        check_length(self.points.len()).inspect_err(|_| *self = Self::default())
    }

    pub fn end_segment(&mut self) {
        self.is_between_segments = true;
    }

    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    pub fn finish(mut self, intake: &mut Intake) -> Result<()> {
        if self.is_empty() && self.has_lost_points {
            return Ok(());
        }
        if !self.is_ours && !intake.options.is_for_handset {
            self.correct_speeds(intake);
        }
        let mut parts =
            Vec::from_iter(self.leaps.iter().rev().map(|&at| self.points.split_off(at)));
        parts.push(self.points);
        parts.into_iter().rev().try_for_each(|points| {
            intake.item(None, Item::Trace(Trace { name: self.name.clone(), points }))
        })
    }

    /// Loggers write knots or km/h where m/s belong.
    fn correct_speeds(&mut self, intake: &mut Intake) {
        let (mut gauge, mut start) = (SpeedGauge::default(), None);
        for point in &self.points {
            if let Some((time, speed)) = point.time.zip(point.speed_mps) {
                gauge.observe(&mut start, (time, point.position, speed));
            }
        }
        let shown = gauge.verdict(LEAST_LEGS).filter(|&scale| scale != SpeedScale::Mps);
        let Some(scale) = intake.options.speed_unit.or(shown) else { return };
        if intake.options.speed_unit.is_none() {
            intake.remarks.note(format!(
                "speeds: read as {}, as the positions show (--speed-unit corrects this)",
                scale.symbol()
            ));
        }
        for speed in self.points.iter_mut().filter_map(|point| point.speed_mps.as_mut()) {
            *speed = scale.to_mps(*speed);
        }
    }
}
