//! The tracker: the state machine that turns one vehicle's fixes into trips, stops and events.
//!
//! A [`Sample`] is a fix's time, position and speed. Each passes through the *steps* that are the
//! fields of [`Tracker`]. The first of them takes out *jumps*: fixes at which the vehicle cannot
//! have been.

use serde::{Deserialize, Serialize};

use super::geofence::GeofenceDetector;
use super::intervals::RecentIntervals;
use super::jumps::{JumpFilter, Lookahead, Verdict, can_reach_by_reported_speeds};
use super::motion::MotionDetector;
use super::speed_filter::SpeedFilter;
use super::speeding::SpeedingDetector;
use super::{Event, EventKind, Frontier, Results, Rules, SPARSE_S, Sample, Thresholds};
use crate::model::{Position, Timestamp};

/// All that is known about one vehicle after its fixes up to some time.
///
/// Two equal trackers report the same results for the same further samples and rules. A result is
/// reported once, when it is final; [`frontier`](Self::frontier) tells how far that has got.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tracker {
    /// The time of the latest sample.
    #[serde(rename = "seen")]
    last_time: Option<Timestamp>,
    #[serde(rename = "jumps")]
    jump_filter: JumpFilter,
    #[serde(default, rename = "schedule")]
    intervals: RecentIntervals,
    #[serde(rename = "recent")]
    speed_filter: SpeedFilter,
    motion: MotionDetector,
    #[serde(rename = "borders")]
    geofence: GeofenceDetector,
    speeding: SpeedingDetector,
    /// Events that are not reported yet, because an earlier one is still undecided.
    #[serde(rename = "events")]
    pending_events: Vec<Event>,
}

impl Tracker {
    /// Takes a sample that is later than all before, and adds what is now final to `results`.
    pub fn push(&mut self, sample: Sample, rules: &Rules, results: &mut Results) {
        self.last_time = Some(sample.time);
        self.jump_filter.push(sample);
        self.drain_jump_filter(Lookahead::Wait, rules, results);
        self.report_events(results);
    }

    /// Like [`push`](Self::push), for a sample in a *thinned* period, in which most fixes were left
    /// out of the log. The vehicle is known to have stood since the previous sample, however long
    /// ago that was.
    pub fn push_thinned(&mut self, mut sample: Sample, rules: &Rules, results: &mut Results) {
        self.drain_jump_filter(Lookahead::DecideNow, rules, results);
        self.last_time = Some(sample.time);
        self.jump_filter.accept_unchecked(&mut sample);
        // The earlier samples may be too old to check this one's speed against.
        self.speed_filter = SpeedFilter::default();
        self.speed_filter.push(&mut sample);
        self.motion.push_thinned(sample, rules, results);
        self.geofence.push_thinned(&sample);
        self.report_events(results);
    }

    /// Reports the pending events that no undecided event can precede.
    fn report_events(&mut self, results: &mut Results) {
        if !self.pending_events.is_empty() {
            let frontier = self.frontier().events;
            results
                .events
                .extend(self.pending_events.extract_if(.., |event| event.time < frontier));
        }
    }

    /// Reports all that is still undecided as if the data ended here. The last trip or stop is
    /// marked as ongoing.
    pub fn finish(mut self, rules: &Rules, results: &mut Results) {
        self.drain_jump_filter(Lookahead::DecideNow, rules, results);
        self.motion.finish(rules, results);
        self.speeding.finish(&rules.thresholds, &mut self.pending_events);
        results.events.append(&mut self.pending_events);
    }

    /// Like [`finish`](Self::finish), but nothing is ongoing: a period follows that the user has
    /// erased, and the fixes after that period go to a new tracker.
    pub fn finish_before_erasure(self, rules: &Rules, results: &mut Results) {
        self.finish(rules, results);
        results.trips.iter_mut().for_each(|trip| trip.is_ongoing = false);
        results.stops.iter_mut().for_each(|stop| stop.is_ongoing = false);
    }

    /// Handles every sample on which the jump filter has a verdict.
    fn drain_jump_filter(&mut self, lookahead: Lookahead, rules: &Rules, results: &mut Results) {
        while let Some(verdict) = self.jump_filter.pop(&rules.thresholds, lookahead) {
            match verdict {
                Verdict::Jump(sample) => results.jumps.push(sample.time),
                Verdict::Accepted(sample) => self.push_accepted(sample, rules, results),
            }
        }
    }

    /// Passes a sample that is no jump through the remaining steps.
    fn push_accepted(&mut self, mut sample: Sample, rules: &Rules, results: &mut Results) {
        self.check_speed(&mut sample, &rules.thresholds);
        self.motion.push(sample, rules, results);
        self.geofence.push(&sample, rules, &mut self.pending_events);
        let limit = self.geofence.speed_limit(rules);
        self.speeding.push(&sample, limit, &rules.thresholds, &mut self.pending_events);
    }

    /// Sets the speed to go by, in a sample that is no jump.
    fn check_speed(&mut self, sample: &mut Sample, thresholds: &Thresholds) {
        self.check_interval(sample, thresholds);
        self.speed_filter.push(sample);
    }

    /// Decides whether a pause before `sample` is the logger's regular interval, or else a gap.
    fn check_interval(&mut self, sample: &mut Sample, thresholds: &Thresholds) {
        let Some(previous) = self.speed_filter.last() else { return };
        let interval_s = sample.seconds_since(previous);
        if interval_s > thresholds.pause_s() {
            let upcoming = self.jump_filter.pending();
            let is_regular = self.intervals.is_regular(interval_s, sample, upcoming);
            if !is_regular && interval_s > thresholds.gap_s {
                let gap = Event::at(EventKind::SignalGap, previous);
                self.pending_events.push(Event { end: Some(sample.time), ..gap });
            }
            sample.is_after_regular_interval =
                is_regular && can_reach_by_reported_speeds(previous, sample);
        }
        self.intervals.push(interval_s);
    }

    /// Forgets which zones the vehicle is in, for when the zones have changed since the tracker was
    /// saved. The next sample sets them anew, without events.
    pub fn forget_zones(&mut self) {
        self.geofence = GeofenceDetector::default();
    }

    /// The time of the latest sample.
    pub fn last_time(&self) -> Option<Timestamp> {
        self.last_time
    }

    /// Whether the vehicle stands at a stop. That is a good time to save the tracker: its state is
    /// small, and soon no longer depends on the fixes before the stop.
    pub fn is_parked(&self) -> bool {
        self.motion.is_parked()
    }

    /// Whether a next sample at `time` is likely to be matched to the roads, which takes far longer
    /// than all else.
    pub fn may_match(&self, time: Timestamp, rules: &Rules) -> bool {
        let is_sparse = |last| time.seconds_since(last) > SPARSE_S;
        rules.roads.is_some() && !self.is_parked() && self.last_time.is_some_and(is_sparse)
    }

    /// When the vehicle began to exceed the speed limit, if it has not slowed down since.
    pub fn speeding_since(&self) -> Option<Timestamp> {
        self.speeding.undecided_since()
    }

    /// Whether the vehicle is parked, and `sample` is within the radius of that stop.
    pub(super) fn is_parked_at(&self, sample: &Sample, thresholds: &Thresholds) -> bool {
        let stop = self.motion.parked_stop();
        stop.is_some_and(|stop| sample.is_within_stop_radius(stop.centre, thresholds))
    }

    /// The time of the last sample at which the parked vehicle was at rest. The stop's earlier
    /// samples can be left out, if that one is pushed with [`push_thinned`](Self::push_thinned).
    ///
    /// `None` if the vehicle has crossed a zone's border at another time, and that crossing is not
    /// confirmed yet. `push_thinned` would change the time of the crossing.
    pub(super) fn last_time_at_rest(&self) -> Option<Timestamp> {
        let time = self.motion.parked_stop()?.end;
        self.geofence.undecided_since().is_none_or(|since| since == time).then_some(time)
    }

    /// How far the results that this tracker has reported are complete.
    pub fn frontier(&self) -> Frontier {
        let after_last = self.last_time.map_or(Timestamp::MIN, |time| time.plus_ms(1));
        let undecided = self.jump_filter.pending().next().map_or(after_last, |sample| sample.time);
        // A gap is dated at the last sample before it.
        let possible_gap = self.speed_filter.last().map(|sample| sample.time);
        let events =
            [possible_gap, self.geofence.undecided_since(), self.speeding.undecided_since()];
        Frontier {
            trips_and_stops: self.motion.undecided_since().unwrap_or(undecided),
            events: events.into_iter().flatten().min().unwrap_or(undecided),
            jumps: undecided,
        }
    }
}

/// Gives each sample the speed that a [`Tracker`] goes by, so that a chart of speeds agrees with
/// the trips' top speeds and with the speeding events. It runs only the tracker's first steps.
pub(crate) struct SpeedChecker<F> {
    tracker: Tracker,
    thresholds: Thresholds,
    visit: F,
}

impl<F: FnMut(Timestamp, Position, Option<f64>)> SpeedChecker<F> {
    /// `visit` gets each sample's time, position and speed in m/s, in order, but some samples
    /// late. The speed is `None` where there is nothing to check it against.
    pub fn new(thresholds: Thresholds, visit: F) -> Self {
        Self { tracker: Tracker::default(), thresholds, visit }
    }

    /// Takes a sample that is later than all before.
    pub fn push(&mut self, sample: Sample) {
        self.tracker.jump_filter.push(sample);
        self.drain(Lookahead::Wait);
    }

    pub fn finish(mut self) {
        self.drain(Lookahead::DecideNow);
    }

    fn drain(&mut self, lookahead: Lookahead) {
        let Self { tracker, thresholds, visit } = self;
        while let Some(verdict) = tracker.jump_filter.pop(thresholds, lookahead) {
            match verdict {
                Verdict::Jump(sample) => visit(sample.time, sample.position, None),
                Verdict::Accepted(mut sample) => {
                    tracker.check_speed(&mut sample, thresholds);
                    visit(sample.time, sample.position, sample.speed_mps);
                }
            }
        }
    }
}
