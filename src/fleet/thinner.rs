//! Thinning: leaves out those fixes of a parked vehicle that make no difference to its trips, stops
//! and events.
//!
//! That they make no difference is tested, not assumed. One tracker sees every fix. While the
//! vehicle is parked, its fixes are held back, and a *trial* runs: a second tracker skips ahead to
//! one of the held fixes, the *cut*, as a replay of the thinned fixes would, and then sees every
//! later fix. Once the two trackers are equal, the fixes before the cut cannot matter any more, and
//! only one of them in each interval is kept. If a trip, a stop or an event comes first, all held
//! fixes are kept.
//!
//! A [`Tracker`] is the state machine that turns fixes into trips, stops and events. A *replay*
//! feeds it the stored fixes again. A fix is *kept* if it is handed on to be stored, and a *jump*
//! is a fix at which the vehicle cannot have been.

use std::sync::Arc;
use std::time::Duration;

use super::{Results, Rules, Sample, Tracker};
use crate::model::{Fix, Period, Timestamp};

/// A fix that reports this speed may be a departure. It is not held back, so that a power cut
/// cannot lose it.
const DEPARTURE_MPS: f64 = 1.5;
/// If no trial succeeds within this time, the held fixes are kept.
const MAX_HOLD_S: f64 = 300.0;
/// The limit on held fixes, however often a receiver reports.
const MAX_HELD_FIXES: usize = 3000;
/// A power cut loses the held fixes, of up to one thinning interval. The vehicle is presumed to
/// have stood meanwhile, but for no longer than this, since a longer time could hide a whole round
/// trip.
const MAX_PRESUMED_STANDING_S: f64 = 600.0;
/// Two fixes with the same time are parts of one fix only if they are closer than this.
const SAME_PLACE_M: f64 = 10.0;

/// What a [`Thinner`] hands on to be stored.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ThinnerOutput {
    pub fixes: Vec<Fix>,
    /// The periods in which fixes were left out. Each begins and ends at a stored fix.
    pub thinned: Vec<Period>,
}

impl ThinnerOutput {
    fn add_thinned_period(&mut self, from: Timestamp, to: Timestamp) {
        match self.thinned.last_mut() {
            Some(last) if last.to == from => last.to = to,
            _ => self.thinned.push(Period { from, to }),
        }
    }
}

/// Decides which of one vehicle's live fixes are stored.
#[derive(Clone)]
pub(crate) struct Thinner {
    pub rules: Arc<Rules>,
    /// While the vehicle is parked, one fix is kept in each such interval.
    pub interval: Duration,
    /// The tracker that has seen every fix except `newest`.
    tracker: Tracker,
    /// The latest fix, to which further sentences of the same time may still add.
    newest: Option<Fix>,
    /// Whether the next fix for `tracker` continues a thinned period that a power cut interrupted.
    resumes_thinned_period: bool,
    held: Option<HeldFixes>,
    is_finished: bool,
}

/// The fixes that are held back while the vehicle is parked.
#[derive(Clone)]
struct HeldFixes {
    /// The tracker that has seen only the fixes that were kept, as a replay would.
    replay: Tracker,
    /// The time of the last fix that was kept.
    last_kept: Timestamp,
    /// Oldest first. All are later than `last_kept`.
    fixes: Vec<Fix>,
    /// The times of the held fixes that are jumps. No jump is chosen as an interval's one fix.
    jumps: Vec<Timestamp>,
    /// Whether the first of `fixes` is the cut of a trial that succeeded, so that fixes before it
    /// were left out.
    starts_at_cut: bool,
    trial: Option<Trial>,
}

/// A test of whether the held fixes before a cut can be thinned.
#[derive(Clone)]
struct Trial {
    /// The index of the cut among the held fixes.
    cut: usize,
    /// The tracker that has skipped to the cut, and has seen every fix since.
    tracker: Tracker,
}

/// Whether `results` holds no trip, stop or event. Jumps do not count.
fn is_uneventful(results: &Results) -> bool {
    results.trips.is_empty() && results.stops.is_empty() && results.events.is_empty()
}

impl Thinner {
    /// `tracker` has seen the vehicle's stored fixes. `ends_thinned` tells whether the last of them
    /// ends a thinned period, as it does after a power cut.
    pub fn new(
        tracker: Tracker,
        ends_thinned: bool,
        rules: Arc<Rules>,
        interval: Duration,
    ) -> Self {
        Self {
            rules,
            interval,
            tracker,
            newest: None,
            resumes_thinned_period: ends_thinned,
            held: None,
            is_finished: false,
        }
    }

    /// Takes the vehicle's next fix, and adds what is now to be stored to `output`.
    pub fn push(&mut self, fix: Fix, output: &mut ThinnerOutput) {
        if self.is_finished {
            output.fixes.push(fix);
            return;
        }
        match self.newest {
            Some(newest)
                if newest.time == fix.time
                    && newest.position.rough_distance_m(fix.position) < SAME_PLACE_M =>
            {
                self.complete_newest(newest, fix, output);
            }
            // A tracker needs its fixes in order, so thinning ends here.
            Some(newest) if fix.time <= newest.time => {
                self.finish(output);
                output.fixes.push(fix);
            }
            previous => {
                self.newest = Some(fix);
                match previous {
                    Some(previous) => self.track(&previous, fix.time, output),
                    None => self.resume(&fix, output),
                }
                self.hold_or_keep(fix, output);
            }
        }
    }

    /// Keeps all held fixes, and every fix that is pushed from now on.
    pub fn finish(&mut self, output: &mut ThinnerOutput) {
        self.keep_held(output);
        self.is_finished = true;
    }

    /// Whether thinning has finished, as it does by itself when a fix comes out of order.
    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// The time between the last two fixes, or zero if there are not two yet.
    pub fn last_fix_spacing(&self) -> Duration {
        match (self.tracker.last_time(), self.newest) {
            (Some(previous), Some(newest)) => {
                Duration::from_millis(newest.time.ms_since(previous).unsigned_abs())
            }
            _ => Duration::ZERO,
        }
    }

    /// Merges into `newest` a further `part` of that fix, which later sentences have brought.
    fn complete_newest(&mut self, mut newest: Fix, part: Fix, output: &mut ThinnerOutput) {
        newest.fill_from(&part);
        self.newest = Some(newest);
        match &mut self.held {
            Some(held) => {
                // The last held fix is `newest` without this part.
                held.fixes.pop();
                self.hold_or_keep(newest, output);
            }
            // The first part has been handed on, and the store merges the two.
            None => output.fixes.push(part),
        }
    }

    /// Decides whether the `first` fix after a restart continues a thinned period. A power cut
    /// loses the held fixes. That is no gap in the log if the vehicle is still at its stop, and no
    /// more time has passed than thinning alone explains.
    fn resume(&mut self, first: &Fix, output: &mut ThinnerOutput) {
        let thresholds = &self.rules.thresholds;
        let max_s = self.interval.as_secs_f64().min(MAX_PRESUMED_STANDING_S) + thresholds.pause_s();
        if self.resumes_thinned_period
            && let Some(last_stored) = self.tracker.last_time()
            && first.time.seconds_since(last_stored) <= max_s
            && self.tracker.is_parked_at(&Sample::of(first), thresholds)
        {
            output.add_thinned_period(last_stored, first.time);
        } else {
            self.resumes_thinned_period = false;
        }
    }

    fn hold_or_keep(&mut self, fix: Fix, output: &mut ThinnerOutput) {
        if fix.speed_mps.is_some_and(|mps| mps >= DEPARTURE_MPS) {
            self.keep_held(output);
        }
        match &mut self.held {
            Some(held) => held.fixes.push(fix),
            None => output.fixes.push(fix),
        }
    }

    /// Shows `fix` to the trackers, and begins, continues or ends holding. The fix is complete,
    /// since a later one has come, at `next_time`.
    fn track(&mut self, fix: &Fix, next_time: Timestamp, output: &mut ThinnerOutput) {
        let mut results = Results::default();
        if std::mem::take(&mut self.resumes_thinned_period) {
            self.tracker.push_thinned(Sample::of(fix), &self.rules, &mut results);
        } else {
            self.tracker.push(Sample::of(fix), &self.rules, &mut results);
        }
        let may_hold = is_uneventful(&results)
            && self.tracker.is_parked()
            && next_time.seconds_since(fix.time) <= self.rules.thresholds.pause_s();
        match &mut self.held {
            Some(held) if may_hold && !held.is_over_limit(next_time) => {
                held.jumps.append(&mut results.jumps);
                held.advance_trial(&self.tracker, &self.rules, self.interval, output);
            }
            None if may_hold => {
                self.held = Some(HeldFixes {
                    replay: self.tracker.clone(),
                    last_kept: fix.time,
                    fixes: Vec::new(),
                    jumps: results.jumps,
                    starts_at_cut: false,
                    trial: None,
                });
            }
            _ => self.keep_held(output),
        }
    }

    /// Ends holding, and hands on all fixes that are still held.
    fn keep_held(&mut self, output: &mut ThinnerOutput) {
        let Some(mut held) = self.held.take() else { return };
        if held.starts_at_cut
            && let Some(cut) = held.fixes.first()
        {
            output.add_thinned_period(held.last_kept, cut.time);
        }
        output.fixes.append(&mut held.fixes);
    }
}

impl HeldFixes {
    /// Whether too many fixes are held, or for too long.
    fn is_over_limit(&self, now: Timestamp) -> bool {
        self.fixes.len() >= MAX_HELD_FIXES
            || self.fixes.first().is_some_and(|fix| now.seconds_since(fix.time) > MAX_HOLD_S)
    }

    /// Feeds the last held fix to the trial's tracker. `tracker`, which sees every fix, has had it
    /// already. If the two are then equal, the trial has succeeded, and the fixes before its cut
    /// are thinned. If the trial's tracker reports anything, the trial has failed. After either
    /// outcome a new trial begins.
    fn advance_trial(
        &mut self,
        tracker: &Tracker,
        rules: &Rules,
        interval: Duration,
        output: &mut ThinnerOutput,
    ) {
        if let Some(mut trial) = self.trial.take()
            && let Some(fix) = self.fixes.last()
        {
            let mut results = Results::default();
            trial.tracker.push(Sample::of(fix), rules, &mut results);
            if is_uneventful(&results) {
                if trial.tracker != *tracker {
                    self.trial = Some(trial);
                    return;
                }
                self.thin_before(trial.cut, rules, interval, output);
            }
        }
        self.trial = self.begin_trial(tracker, rules, interval);
    }

    /// Of the fixes before the index `cut`, keeps one in each `interval`, and drops the others.
    fn thin_before(
        &mut self,
        cut: usize,
        rules: &Rules,
        interval: Duration,
        output: &mut ThinnerOutput,
    ) {
        for fix in self.fixes_to_keep_before(cut, interval) {
            self.replay.push_thinned(Sample::of(&fix), rules, &mut Results::default());
            output.add_thinned_period(self.last_kept, fix.time);
            output.fixes.push(fix);
            self.last_kept = fix.time;
        }
        self.fixes.drain(..cut);
        self.jumps.retain(|&time| self.fixes.first().is_some_and(|first| time > first.time));
        self.starts_at_cut = true;
    }

    /// A trial whose cut is the last fix at which the vehicle was at rest. `None` if no held fix
    /// precedes the cut, or if a tracker that skips to the cut reports anything.
    fn begin_trial(&self, tracker: &Tracker, rules: &Rules, interval: Duration) -> Option<Trial> {
        let cut_time = tracker.last_time_at_rest()?;
        let cut = self.fixes.iter().rposition(|fix| fix.time == cut_time).filter(|&cut| cut > 0)?;
        let mut skipping = self.replay.clone();
        let mut results = Results::default();
        for fix in self.fixes_to_keep_before(cut, interval) {
            skipping.push_thinned(Sample::of(&fix), rules, &mut results);
        }
        skipping.push_thinned(Sample::of(&self.fixes[cut]), rules, &mut results);
        for fix in &self.fixes[cut + 1..] {
            skipping.push(Sample::of(fix), rules, &mut results);
        }
        (results == Results::default()).then_some(Trial { cut, tracker: skipping })
    }

    /// The fixes before the index `cut` that thinning keeps: each one that is no jump, and comes at
    /// least `interval` after the last one kept.
    fn fixes_to_keep_before(&self, cut: usize, interval: Duration) -> Vec<Fix> {
        let mut last_kept = self.last_kept;
        let mut to_keep = Vec::new();
        for fix in self.fixes[..cut].iter().filter(|fix| !self.jumps.contains(&fix.time)) {
            if fix.time.seconds_since(last_kept) >= interval.as_secs_f64() {
                last_kept = fix.time;
                to_keep.push(*fix);
            }
        }
        to_keep
    }
}
