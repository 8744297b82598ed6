//! Leads each sample through the steps, and holds all that they remember.

use serde::{Deserialize, Serialize};

use super::borders::Borders;
use super::cadence::Cadence;
use super::jumps::{JumpFilter, Verdict, can_reach};
use super::motion::Motion;
use super::speeding::Speeding;
use super::speedometer::Speedometer;
use super::{Event, EventKind, Findings, Rules, Sample, Thresholds};
use crate::model::Timestamp;

/// Divides the findings by their (start) time: a tracker has reported all before its frontier,
/// and none from there on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Frontier {
    pub trips_and_stops: Timestamp,
    pub events: Timestamp,
    pub jumps: Timestamp,
}

impl Frontier {
    pub const END: Self =
        Self { trips_and_stops: Timestamp::MAX, events: Timestamp::MAX, jumps: Timestamp::MAX };
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tracker {
    /// The time of the latest sample.
    seen: Option<Timestamp>,
    jumps: JumpFilter,
    #[serde(default)]
    schedule: Cadence,
    recent: Speedometer,
    motion: Motion,
    borders: Borders,
    speeding: Speeding,
    /// Events that wait for earlier ones to be decided.
    events: Vec<Event>,
}

impl Tracker {
    /// Takes a sample that is later than all before, and adds what is now certain to `findings`.
    pub fn push(&mut self, sample: Sample, rules: &Rules, findings: &mut Findings) {
        self.seen = Some(sample.time);
        self.jumps.push(sample);
        self.drain(false, rules, findings);
        self.report_events(findings);
    }

    /// The same, for a sample up to which the vehicle is known to have stood, however long ago the
    /// last one was.
    pub fn push_thinned(&mut self, mut sample: Sample, rules: &Rules, findings: &mut Findings) {
        self.drain(true, rules, findings);
        self.seen = Some(sample.time);
        self.jumps.trust(&mut sample);
        self.recent = Speedometer::default();
        self.recent.push(&mut sample);
        self.motion.stand(sample, rules, findings);
        self.borders.linger(&sample);
        self.report_events(findings);
    }

    fn report_events(&mut self, findings: &mut Findings) {
        if !self.events.is_empty() {
            let frontier = self.frontier().events;
            findings.events.extend(self.events.extract_if(.., |event| event.time < frontier));
        }
    }

    /// Adds what holds if the data ends here.
    pub fn finish(mut self, rules: &Rules, findings: &mut Findings) {
        self.drain(true, rules, findings);
        self.motion.finish(rules, findings);
        self.speeding.finish(&rules.thresholds, &mut self.events);
        findings.events.append(&mut self.events);
    }

    /// The same, where the data goes on but must not be joined to this.
    pub fn break_off(self, rules: &Rules, findings: &mut Findings) {
        self.finish(rules, findings);
        findings.trips.iter_mut().for_each(|trip| trip.is_ongoing = false);
        findings.stops.iter_mut().for_each(|stop| stop.is_ongoing = false);
    }

    fn drain(&mut self, is_end: bool, rules: &Rules, findings: &mut Findings) {
        while let Some(verdict) = self.jumps.pop(&rules.thresholds, is_end) {
            match verdict {
                Verdict::Jump(sample) => findings.jumps.push(sample.time),
                Verdict::Sound(sample) => self.follow(sample, rules, findings),
            }
        }
    }

    fn follow(&mut self, mut sample: Sample, rules: &Rules, findings: &mut Findings) {
        if let Some(last) = self.recent.last() {
            let interval_s = sample.seconds_since(last);
            if interval_s > rules.thresholds.pause_s() {
                let is_regular = self.schedule.is_regular(interval_s, &sample, self.jumps.held());
                if !is_regular && interval_s > rules.thresholds.gap_s {
                    let gap = Event::at(EventKind::SignalGap, last);
                    self.events.push(Event { end: Some(sample.time), ..gap });
                }
                sample.is_on_schedule = is_regular && can_reach(last, &sample, None);
            }
            self.schedule.push(interval_s);
        }
        self.recent.push(&mut sample);

        self.motion.push(sample, rules, findings);
        self.borders.push(&sample, rules, &mut self.events);
        let limit = self.borders.speed_limit_kmh(rules);
        self.speeding.push(&sample, limit, &rules.thresholds, &mut self.events);
    }

    /// For when the zones have changed under a saved tracker.
    pub fn forget_zones(&mut self) {
        self.borders = Borders::default();
    }

    pub fn seen(&self) -> Option<Timestamp> {
        self.seen
    }

    /// Whether the vehicle stands at a stop, where a tracker is small and soon forgets the past.
    pub fn is_parked(&self) -> bool {
        self.motion.is_parked()
    }

    /// The start of the spell above the limit that is still going on.
    pub fn speeding_since(&self) -> Option<Timestamp> {
        self.speeding.open_since()
    }

    /// Whether the vehicle would still be at its stop with `sample`.
    pub(super) fn is_parked_at(&self, sample: &Sample, thresholds: &Thresholds) -> bool {
        self.motion.parking().is_some_and(|stop| sample.stays_near(stop.centre, thresholds))
    }

    /// The time of the last sample with which the parked vehicle was at rest, unless it was
    /// crossing a border then. [`push_thinned`](Self::push_thinned) can stand in for all before it.
    pub(super) fn last_rest(&self) -> Option<Timestamp> {
        let time = self.motion.parking()?.end;
        self.borders.open_since().is_none_or(|since| since == time).then_some(time)
    }

    pub fn frontier(&self) -> Frontier {
        let next = self.seen.map_or(Timestamp::MIN, |seen| seen.plus_ms(1));
        let undecided = self.jumps.held().next().map_or(next, |sample| sample.time);
        // A gap is dated at the last sample before it.
        let last = self.recent.last().map(|sample| sample.time);
        let events = [last, self.borders.open_since(), self.speeding.open_since()];
        Frontier {
            trips_and_stops: self.motion.open_since().unwrap_or(undecided),
            events: events.into_iter().flatten().min().unwrap_or(undecided),
            jumps: undecided,
        }
    }
}
