//! Tells position jumps from driving: a jump leaves the track in a way that no vehicle could,
//! and comes back.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{Sample, Thresholds};

/// What the position of an ordinary fix may be off by.
const NOISE_M: f64 = 40.0;
pub(super) const HARDEST_ACCELERATION_MPS2: f64 = 4.0;
/// 250 km/h. A vehicle that was seen going faster is allowed more.
pub(super) const TOP_SPEED_MPS: f64 = 70.0;
/// A vehicle on the move may reach this between sparse fixes, however slow it is at them.
const TOWN_SPEED_MPS: f64 = 12.0;
/// Anything slower may be drift.
const WALKING_MPS: f64 = 1.0;
/// After a start or a pause, this many samples are looked at before the first is believed.
const OPENING: usize = 12;
/// Fixes this far apart are sparse.
const SPARSE_S: f64 = 4.0;
/// A track that stays displaced for this long has really moved.
const LONGEST_JUMP_S: f64 = 60.0;

pub(super) enum Verdict {
    Sound(Sample),
    Jump(Sample),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct JumpFilter {
    /// The latest sound sample, and the speed of the step that led to it.
    last: Option<(Sample, Option<f64>)>,
    /// Samples that wait for later ones to decide on them.
    held: VecDeque<Sample>,
    /// How many of the held are known to be part of a jump.
    condemned: usize,
}

impl JumpFilter {
    pub fn push(&mut self, mut sample: Sample) {
        if let Some(previous) = self.held.back().or(self.last.as_ref().map(|(last, _)| last)) {
            sample.note_repeat_of(previous);
        }
        self.held.push_back(sample);
    }

    /// Takes a sample as sound, when none is held.
    pub fn trust(&mut self, sample: &mut Sample) {
        self.last.iter().for_each(|(last, _)| sample.note_repeat_of(last));
        self.last = Some((*sample, None));
    }

    /// The samples that have no verdict yet, oldest first.
    pub fn held(&self) -> impl Iterator<Item = &Sample> {
        self.held.iter()
    }

    /// The verdict on the oldest sample, when there is one. With `is_end` there always is.
    pub fn pop(&mut self, thresholds: &Thresholds, is_end: bool) -> Option<Verdict> {
        let mut sample = *self.held.front()?;
        let last = self.last.filter(|(last, _)| sample.seconds_since(last) <= thresholds.pause_s());
        let pace = last.and_then(|(_, pace)| pace);
        let is_jump = match last {
            _ if self.condemned > 0 => true,
            None if self.held.len() < OPENING && !is_end => return None,
            None => {
                self.condemned = self.false_start_length();
                self.condemned > 0
            }
            Some((last, _))
                if self.is_spike(&last, pace, thresholds).or(is_end.then_some(false))? =>
            {
                true
            }
            Some((last, _)) if follows_on(&last, &sample, pace) => false,
            Some((last, _)) => {
                sample.is_after_break = !can_reach(&last, &sample, pace);
                self.condemned = self
                    .jump_length(&last, pace)
                    .or(is_end.then_some(sample.is_after_break.into()))?;
                self.condemned > 0
            }
        };
        self.held.pop_front();
        if is_jump {
            self.condemned = self.condemned.saturating_sub(1);
            return Some(Verdict::Jump(sample));
        }
        let from = last.map(|(last, _)| last).filter(|_| !sample.is_after_break);
        let step =
            |from: Sample| from.metres_to(&sample) / (sample.seconds_since(&from) + from.lag_s());
        let pace = if sample.lag_s() > 0.0 { pace } else { from.map(step) };
        sample.is_after_break |= from.is_none();
        self.last = Some((sample, pace));
        Some(Verdict::Sound(sample))
    }

    /// With nothing to go on, the first few samples are a jump if more after them agree
    /// against them.
    fn false_start_length(&self) -> usize {
        let steps = self.held.iter().zip(self.held.iter().skip(1)).zip(1..);
        let leaps = steps.filter(|((from, to), _)| !can_reach(from, to, None));
        let is_outvoted = |&length: &usize| {
            2 * length < self.held.len() && !can_reach(&self.held[0], &self.held[length], None)
        };
        leaps.map(|(_, length)| length).filter(is_outvoted).last().unwrap_or(0)
    }

    /// Between sparse fixes much is within reach. There a jump is one fix that makes a detour
    /// which neither the speeds around it nor a street corner can explain.
    fn is_spike(&self, last: &Sample, pace: Option<f64>, thresholds: &Thresholds) -> Option<bool> {
        let sample = self.held.front()?;
        if sample.time.seconds_since(last.time) < SPARSE_S {
            return Some(false);
        }
        let next = self.held.get(1)?;
        let speeds = [last.reported_mps, sample.reported_mps, next.reported_mps, pace];
        let speed = speeds.into_iter().flatten().fold(0.0, f64::max);
        let speed = if speed > WALKING_MPS { speed.max(TOWN_SPEED_MPS) } else { speed };
        let by_speed_m = 1.25 * speed * next.time.seconds_since(last.time);
        let explained_m = 4.0 * NOISE_M + by_speed_m.max(1.5 * last.metres_to(next));
        if last.metres_to(sample) + sample.metres_to(next) <= explained_m
            || next.time.seconds_since(sample.time) > thresholds.pause_s()
        {
            return Some(false);
        }
        // Either of the two may be the odd one: it is the one without which the way is shorter.
        let after = self.held.get(2)?;
        let by_way_of = |middle: &Sample| last.metres_to(middle) + middle.metres_to(after);
        Some(by_way_of(next) < by_way_of(sample))
    }

    /// How many samples pass before the track leaps back to where `last` could have led: 0 if
    /// it stays away.
    fn jump_length(&self, last: &Sample, pace: Option<f64>) -> Option<usize> {
        let (first, newest) = (self.held.front()?, self.held.back()?);
        let mut steps = self.held.iter().zip(self.held.iter().skip(1));
        let back = steps.position(|(away, back)| {
            let is_leap =
                !can_reach(away, back, pace) || last.metres_to(back) < away.metres_to(back);
            is_leap && can_reach(last, back, pace)
        });
        let is_overdue = newest.time.seconds_since(first.time) > LONGEST_JUMP_S;
        back.map(|step| step + 1).or(is_overdue.then_some(0))
    }
}

/// Whether `to` is beyond suspicion. A standing receiver may hold its position still, so a leap
/// from there is not at once put down to a logger that was late with an update.
fn follows_on(from: &Sample, to: &Sample, pace: Option<f64>) -> bool {
    let is_moving = from.reported_mps.or(pace) > Some(WALKING_MPS);
    let unchanged_s = if is_moving { from.unchanged_s } else { 0.0 };
    can_reach(&Sample { unchanged_s, ..*from }, to, pace)
}

pub(super) fn can_reach(from: &Sample, to: &Sample, pace: Option<f64>) -> bool {
    let seconds = to.seconds_since(from) + from.lag_s();
    // A wild fix often has a wild speed too, which must not vouch for it.
    let attainable =
        from.reported_mps.map_or(f64::MAX, |mps| mps + HARDEST_ACCELERATION_MPS2 * seconds);
    let claimed = to.reported_mps.map(|mps| mps.min(attainable));
    let known = [from.reported_mps, claimed, pace].into_iter().flatten();
    let speed = known.reduce(f64::max).unwrap_or(TOP_SPEED_MPS);
    let accelerated = speed + HARDEST_ACCELERATION_MPS2 * seconds / 2.0;
    from.metres_to(to) <= NOISE_M + seconds * accelerated.min(TOP_SPEED_MPS.max(1.5 * speed))
}
