//! Leaves out those fixes of a parked vehicle that make no difference to its trips, stops and
//! events.
//!
//! That is tried, not assumed. One tracker sees every fix. While it is parked, fixes are held back,
//! and a second tracker skips to one of them, the *cut*, as a replay of the thinned fixes would.
//! Once the two are equal again, nothing before the cut can matter any more. If anything happens
//! before then, all that is held is kept.

use std::sync::Arc;
use std::time::Duration;

use super::{Findings, Rules, Sample, Tracker};
use crate::model::{Fix, Period, Timestamp};

/// A fix that reports this speed may be a departure, which no power cut must cost.
const SETTING_OFF_MPS: f64 = 1.5;
/// Where the trackers do not meet within this time, the held fixes are kept.
const LONGEST_HOLD_S: f64 = 300.0;
/// Nor are more than these held, however often a receiver reports.
const MOST_HELD: usize = 3000;
/// Whatever the interval, a longer one could hide a whole errand after a power cut.
const LONGEST_PRESUMED_S: f64 = 600.0;
/// Two reports of one instant that are further apart than this are not one fix.
const SAME_PLACE_M: f64 = 10.0;

/// What is to be stored.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Kept {
    pub fixes: Vec<Fix>,
    /// Where some are missing.
    pub thinned: Vec<Period>,
}

impl Kept {
    fn note_thinned(&mut self, from: Timestamp, to: Timestamp) {
        match self.thinned.last_mut() {
            Some(last) if last.to == from => last.to = to,
            _ => self.thinned.push(Period { from, to }),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Thinner {
    pub rules: Arc<Rules>,
    pub interval: Duration,
    /// It has seen all fixes but the `newest`, of which more sentences may yet arrive.
    tracker: Tracker,
    newest: Option<Fix>,
    /// Whether the tracker's last fix ends a thinned period, as it does after a power cut.
    is_cut_off: bool,
    hold: Option<Hold>,
    is_spent: bool,
}

/// The fixes that are held back while the vehicle is parked.
#[derive(Clone)]
struct Hold {
    /// It has seen the fixes that were kept, the last of them at `kept_at`.
    replay: Tracker,
    kept_at: Timestamp,
    fixes: Vec<Fix>,
    jumps: Vec<Timestamp>,
    /// Whether the first of `fixes` is a cut that has passed its trial.
    is_cut: bool,
    /// The index of the next cut, and the tracker that has skipped to it.
    trial: Option<(usize, Tracker)>,
}

/// Whether `step` finds no trip, stop or event. Its jumps are added to `jumps`.
fn is_uneventful(jumps: &mut Vec<Timestamp>, step: impl FnOnce(&mut Findings)) -> bool {
    let mut findings = Findings::default();
    step(&mut findings);
    jumps.append(&mut findings.jumps);
    findings == Findings::default()
}

impl Thinner {
    /// `tracker` has seen the stored fixes, and `is_cut_off` if the last ends a thinned period.
    pub fn new(tracker: Tracker, is_cut_off: bool, rules: Arc<Rules>, interval: Duration) -> Self {
        Self { rules, interval, tracker, newest: None, is_cut_off, hold: None, is_spent: false }
    }

    pub fn push(&mut self, fix: Fix, kept: &mut Kept) {
        match &mut self.newest {
            _ if self.is_spent => {}
            Some(newest)
                if newest.time == fix.time
                    && newest.position.rough_distance_m(fix.position) < SAME_PLACE_M =>
            {
                newest.fill_from(&fix);
                if let Some(hold) = &mut self.hold {
                    hold.fixes.pop();
                    return self.hold_or_keep(self.newest.unwrap_or(fix), kept);
                }
            }
            Some(newest) if fix.time <= newest.time => self.finish(kept),
            _ => {
                match self.newest.replace(fix) {
                    Some(previous) => self.follow(&previous, fix.time, kept),
                    None => self.resume(&fix, kept),
                }
                return self.hold_or_keep(fix, kept);
            }
        }
        kept.fixes.push(fix);
    }

    /// Keeps all that is held, and all that comes from now on.
    pub fn finish(&mut self, kept: &mut Kept) {
        self.release(kept);
        self.is_spent = true;
    }

    /// Whether it has finished, as it does by itself when a fix comes out of order.
    pub fn is_spent(&self) -> bool {
        self.is_spent
    }

    /// The time from the last fix but one to the last.
    pub fn step(&self) -> Duration {
        let times = self.newest.zip(self.tracker.seen());
        let ms = times.map_or(0, |(newest, seen)| newest.time.ms_since(seen));
        Duration::from_millis(ms.unsigned_abs())
    }

    /// A power cut loses what was held. If the vehicle still stands there, no later than thinning
    /// alone explains, that loss is no gap.
    fn resume(&mut self, first: &Fix, kept: &mut Kept) {
        let thresholds = &self.rules.thresholds;
        let longest_s = self.interval.as_secs_f64().min(LONGEST_PRESUMED_S) + thresholds.pause_s();
        let since = self.tracker.seen().filter(|&seen| first.time.seconds_since(seen) <= longest_s);
        self.is_cut_off &=
            since.is_some() && self.tracker.is_parked_at(&Sample::of(first), thresholds);
        if let Some(since) = since.filter(|_| self.is_cut_off) {
            kept.note_thinned(since, first.time);
        }
    }

    fn hold_or_keep(&mut self, fix: Fix, kept: &mut Kept) {
        if fix.speed_mps >= Some(SETTING_OFF_MPS) {
            self.release(kept);
        }
        self.hold.as_mut().map_or(&mut kept.fixes, |hold| &mut hold.fixes).push(fix);
    }

    /// Shows `fix` to the trackers, now that the one after it has come, at `next`.
    fn follow(&mut self, fix: &Fix, next: Timestamp, kept: &mut Kept) {
        let Self { rules, tracker, hold, is_cut_off, .. } = self;
        let push = if std::mem::take(is_cut_off) { Tracker::push_thinned } else { Tracker::push };
        let mut jumps = Vec::new();
        let is_quiet =
            is_uneventful(&mut jumps, |found| push(tracker, Sample::of(fix), rules, found))
                && tracker.is_parked()
                && next.seconds_since(fix.time) <= rules.thresholds.pause_s();
        match hold {
            Some(hold) if is_quiet && !hold.is_overdue(next) => {
                hold.jumps.append(&mut jumps);
                hold.try_to_cut(tracker, rules, self.interval, kept);
            }
            None if is_quiet => {
                let (replay, kept_at, fixes) = (tracker.clone(), fix.time, Vec::new());
                *hold = Some(Hold { replay, kept_at, fixes, jumps, is_cut: false, trial: None });
            }
            _ => self.release(kept),
        }
    }

    fn release(&mut self, kept: &mut Kept) {
        let Some(Hold { kept_at, mut fixes, is_cut, .. }) = self.hold.take() else { return };
        if let Some(cut) = fixes.first().filter(|_| is_cut) {
            kept.note_thinned(kept_at, cut.time);
        }
        kept.fixes.append(&mut fixes);
    }
}

impl Hold {
    fn is_overdue(&self, now: Timestamp) -> bool {
        self.fixes.len() >= MOST_HELD
            || self.fixes.first().is_some_and(|fix| now.seconds_since(fix.time) > LONGEST_HOLD_S)
    }

    /// To be called with each held fix, once `tracker` has seen it.
    fn try_to_cut(&mut self, tracker: &Tracker, rules: &Rules, every: Duration, kept: &mut Kept) {
        if let Some((cut, mut trial)) = self.trial.take()
            && let Some(fix) = self.fixes.last()
            && is_uneventful(&mut Vec::new(), |found| trial.push(Sample::of(fix), rules, found))
        {
            if trial != *tracker {
                self.trial = Some((cut, trial));
                return;
            }
            for fix in self.due_before(cut, every) {
                self.replay.push_thinned(Sample::of(&fix), rules, &mut Findings::default());
                kept.note_thinned(std::mem::replace(&mut self.kept_at, fix.time), fix.time);
                kept.fixes.push(fix);
            }
            self.fixes.drain(..cut);
            self.jumps.retain(|&time| self.fixes.first().is_some_and(|first| time > first.time));
            self.is_cut = true;
        }
        self.trial = self.begin_trial(tracker, rules, every);
    }

    fn begin_trial(
        &self,
        tracker: &Tracker,
        rules: &Rules,
        every: Duration,
    ) -> Option<(usize, Tracker)> {
        let time = tracker.last_rest()?;
        let cut = self.fixes.iter().rposition(|fix| fix.time == time).filter(|&cut| cut > 0)?;
        let (mut trial, mut findings) = (self.replay.clone(), Findings::default());
        for fix in self.due_before(cut, every).iter().chain([&self.fixes[cut]]) {
            trial.push_thinned(Sample::of(fix), rules, &mut findings);
        }
        self.fixes[cut + 1..]
            .iter()
            .for_each(|fix| trial.push(Sample::of(fix), rules, &mut findings));
        (findings == Findings::default()).then_some((cut, trial))
    }

    /// The fixes before the index `cut` that are kept, since they follow `every` after the last.
    fn due_before(&self, cut: usize, every: Duration) -> Vec<Fix> {
        let (mut last, mut due) = (self.kept_at, Vec::new());
        for fix in self.fixes[..cut].iter().filter(|fix| !self.jumps.contains(&fix.time)) {
            if fix.time.seconds_since(last) >= every.as_secs_f64() {
                last = fix.time;
                due.push(*fix);
            }
        }
        due
    }
}
