//! Tells position jumps from driving: a jump leaves the track in a way that no vehicle could,
//! and comes back.
//!
//! A [`Sample`] is a fix's time, position and speed. A *step* is the move from one sample to the
//! next, and a *leap* a step that no vehicle could make. A *pause* is a long time without samples
//! ([`Thresholds::pause_s`]), and a *break* is a pause or a leap. A sample is *accepted* if it is
//! no jump.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{Sample, Thresholds};

/// What the position of an ordinary fix may be off by.
const NOISE_M: f64 = 40.0;
pub(super) const MAX_ACCELERATION_MPS2: f64 = 4.0;
/// 250 km/h. A vehicle that was seen going faster is allowed more.
pub(super) const TOP_SPEED_MPS: f64 = 70.0;
/// A vehicle on the move may reach this speed between sparse fixes, however slow it is at them.
const TOWN_SPEED_MPS: f64 = 12.0;
/// Any lower speed may be drift.
const WALKING_MPS: f64 = 1.0;
/// At the start and after a pause, this many samples are compared before the first is accepted.
const STARTUP_SAMPLES: usize = 12;
/// Fixes this far apart are sparse.
const SPARSE_S: f64 = 4.0;
/// A track that stays displaced for longer than this has really moved.
const MAX_JUMP_S: f64 = 60.0;
/// A vehicle that was seen going very fast may reach this many times that speed.
const TOP_SPEED_MARGIN: f64 = 1.5;
/// Between sparse fixes, a vehicle may average this many times the highest speed seen at them.
const SPARSE_SPEED_MARGIN: f64 = 1.25;
/// The way round a street corner is at most this many times the straight line: a little over √2.
const CORNER_DETOUR_RATIO: f64 = 1.5;
/// What noise may add to a detour: it has two legs, and both ends of each may be off.
const DETOUR_NOISE_M: f64 = 4.0 * NOISE_M;

/// What the filter has decided about a sample.
pub(super) enum Verdict {
    Accepted(Sample),
    Jump(Sample),
}

/// What to do when a verdict depends on samples that have not come yet.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Lookahead {
    Wait,
    /// No sample will follow directly, so decide with those at hand.
    DecideNow,
}

/// A queue that delays each sample until it is known whether the sample is a jump. Every sample
/// comes out once, in order.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct JumpFilter {
    /// The latest accepted sample, and the speed in m/s of the step that led to it.
    #[serde(rename = "last")]
    last_accepted: Option<(Sample, Option<f64>)>,
    /// The samples that have not come out yet, oldest first.
    #[serde(rename = "held")]
    pending: VecDeque<Sample>,
    /// How many samples at the front of `pending` are known to be jumps.
    #[serde(rename = "condemned")]
    known_jumps: usize,
}

impl JumpFilter {
    pub fn push(&mut self, mut sample: Sample) {
        let last_accepted = self.last_accepted.as_ref().map(|(last, _)| last);
        if let Some(previous) = self.pending.back().or(last_accepted) {
            sample.note_repeat_of(previous);
        }
        self.pending.push_back(sample);
    }

    /// Accepts a sample without queueing it. No sample may be pending.
    pub fn accept_unchecked(&mut self, sample: &mut Sample) {
        if let Some((last, _)) = &self.last_accepted {
            sample.note_repeat_of(last);
        }
        self.last_accepted = Some((*sample, None));
    }

    /// The samples that have not come out yet, oldest first.
    pub fn pending(&self) -> impl Iterator<Item = &Sample> {
        self.pending.iter()
    }

    /// Takes out the oldest sample with its verdict, and sets its `is_after_break`. `None` if no
    /// sample is pending, or if the verdict has to wait.
    pub fn pop(&mut self, thresholds: &Thresholds, lookahead: Lookahead) -> Option<Verdict> {
        let mut sample = *self.pending.front()?;
        // A sample from before a pause says nothing about this one.
        let (last, step_mps) = match self.last_accepted {
            Some((last, step_mps)) if sample.seconds_since(&last) <= thresholds.pause_s() => {
                (Some(last), step_mps)
            }
            _ => (None, None),
        };
        if self.known_jumps == 0 {
            self.known_jumps = match &last {
                Some(last) => {
                    self.count_jumps_after(last, step_mps, &mut sample, thresholds, lookahead)?
                }
                None => self.count_startup_jumps(lookahead)?,
            };
        }
        self.pending.pop_front();
        if self.known_jumps > 0 {
            self.known_jumps -= 1;
            return Some(Verdict::Jump(sample));
        }

        sample.is_after_break |= last.is_none();
        let next_step_mps = match last {
            // A repeated position makes no step, so the earlier speed still holds.
            _ if sample.position_age_s() > 0.0 => step_mps,
            Some(last) if !sample.is_after_break => {
                let seconds = sample.seconds_since(&last) + last.position_age_s();
                Some(last.metres_to(&sample) / seconds)
            }
            _ => None,
        };
        self.last_accepted = Some((sample, next_step_mps));
        Some(Verdict::Accepted(sample))
    }

    /// How many of the first pending samples are jumps, where no accepted sample precedes them.
    /// They are jumps if the track leaps away from them, and the samples after the leap are the
    /// majority. `None` to wait for more samples.
    fn count_startup_jumps(&self, lookahead: Lookahead) -> Option<usize> {
        let samples = &self.pending;
        if samples.len() < STARTUP_SAMPLES && lookahead == Lookahead::Wait {
            return None;
        }
        let mut count = 0;
        for index in 1..samples.len() {
            let is_rest_the_majority = 2 * index < samples.len();
            if is_rest_the_majority
                && !can_reach_by_reported_speeds(&samples[index - 1], &samples[index])
                && !can_reach_by_reported_speeds(&samples[0], &samples[index])
            {
                count = index;
            }
        }
        Some(count)
    }

    /// How many of the first pending samples are jumps away from the accepted sample `last`. `None`
    /// to wait for more samples. `step_mps` is the speed of the step that led to `last`. `first` is
    /// a copy of the first pending sample, whose `is_after_break` is set if it is out of reach.
    fn count_jumps_after(
        &self,
        last: &Sample,
        step_mps: Option<f64>,
        first: &mut Sample,
        thresholds: &Thresholds,
        lookahead: Lookahead,
    ) -> Option<usize> {
        match self.is_spike(last, step_mps, thresholds) {
            Some(true) => return Some(1),
            None if lookahead == Lookahead::Wait => return None,
            Some(false) | None => {}
        }
        if is_ordinary_step(last, first, step_mps) {
            return Some(0);
        }
        first.is_after_break = !can_reach(last, first, step_mps);
        match self.count_until_return(last, step_mps) {
            // A sample that is out of reach, and that later ones cannot confirm, is a jump.
            None if lookahead == Lookahead::DecideNow => Some(usize::from(first.is_after_break)),
            count => count,
        }
    }

    /// Whether the first pending sample is a spike: one sparse fix that makes a detour which
    /// neither the speeds around it nor a street corner can explain. Between sparse fixes so much
    /// is within reach that [`can_reach`] would miss it. `None` if that depends on samples still to
    /// come.
    fn is_spike(
        &self,
        last: &Sample,
        step_mps: Option<f64>,
        thresholds: &Thresholds,
    ) -> Option<bool> {
        let sample = self.pending.front()?;
        if sample.seconds_since(last) < SPARSE_S {
            return Some(false);
        }
        let next = self.pending.get(1)?;
        let speeds = [last.reported_mps, sample.reported_mps, next.reported_mps, step_mps];
        let mut speed_mps = speeds.into_iter().flatten().fold(0.0, f64::max);
        if speed_mps > WALKING_MPS {
            speed_mps = speed_mps.max(TOWN_SPEED_MPS);
        }
        let by_speed_m = SPARSE_SPEED_MARGIN * speed_mps * next.seconds_since(last);
        let round_corner_m = CORNER_DETOUR_RATIO * last.metres_to(next);
        let explained_m = DETOUR_NOISE_M + by_speed_m.max(round_corner_m);
        let detour_m = last.metres_to(sample) + sample.metres_to(next);
        if detour_m <= explained_m || next.seconds_since(sample) > thresholds.pause_s() {
            return Some(false);
        }
        // Either `sample` or `next` may be the spike: the one without which the path is shorter.
        let after_next = self.pending.get(2)?;
        let path_via_m = |middle: &Sample| last.metres_to(middle) + middle.metres_to(after_next);
        Some(path_via_m(next) < path_via_m(sample))
    }

    /// How many pending samples pass before the track leaps back to within reach of `last`. It is 0
    /// if the track has stayed away for too long to be a jump, and `None` while it may still
    /// return.
    fn count_until_return(&self, last: &Sample, step_mps: Option<f64>) -> Option<usize> {
        for index in 1..self.pending.len() {
            let away = &self.pending[index - 1];
            let back = &self.pending[index];
            let is_leap =
                !can_reach(away, back, step_mps) || last.metres_to(back) < away.metres_to(back);
            if is_leap && can_reach(last, back, step_mps) {
                return Some(index);
            }
        }
        let away_s = self.pending.back()?.seconds_since(self.pending.front()?);
        (away_s > MAX_JUMP_S).then_some(0)
    }
}

/// Whether the step needs no examination as a possible jump.
///
/// [`can_reach`] allows more time for a step from a repeated position, since the logger may be late
/// with its update. Here only a moving vehicle gets that allowance, because a standing receiver
/// repeats its position too.
fn is_ordinary_step(from: &Sample, to: &Sample, step_mps: Option<f64>) -> bool {
    let is_moving = from.reported_mps.or(step_mps).is_some_and(|mps| mps > WALKING_MPS);
    let unchanged_s = if is_moving { from.unchanged_s } else { 0.0 };
    can_reach(&Sample { unchanged_s, ..*from }, to, step_mps)
}

/// [`can_reach`], where no earlier step's speed is known.
pub(super) fn can_reach_by_reported_speeds(from: &Sample, to: &Sample) -> bool {
    can_reach(from, to, None)
}

/// Whether a vehicle could get from one sample to the other, accelerating from the highest speed
/// that is known. `step_mps` is the speed of an earlier step, computed from its positions.
fn can_reach(from: &Sample, to: &Sample, step_mps: Option<f64>) -> bool {
    let seconds = to.seconds_since(from) + from.position_age_s();
    // A wild fix often has a wild speed too, which must not justify its position.
    let attainable_mps =
        from.reported_mps.map_or(f64::MAX, |mps| mps + MAX_ACCELERATION_MPS2 * seconds);
    let arrival_mps = to.reported_mps.map(|mps| mps.min(attainable_mps));
    let known_speeds = [from.reported_mps, arrival_mps, step_mps].into_iter().flatten();
    let speed_mps = known_speeds.reduce(f64::max).unwrap_or(TOP_SPEED_MPS);
    // The mean speed over the step, if the vehicle accelerates throughout.
    let accelerated_mps = speed_mps + MAX_ACCELERATION_MPS2 * seconds / 2.0;
    let top_speed_mps = TOP_SPEED_MPS.max(TOP_SPEED_MARGIN * speed_mps);
    from.metres_to(to) <= NOISE_M + seconds * accelerated_mps.min(top_speed_mps)
}
