//! Divides a track into stops and the trips between them.

use serde::{Deserialize, Serialize};

use super::dwell::Dwell;
use super::standing::Standing;
use super::way::Way;
use super::{Findings, Rules, Sample, Stop, Thresholds};
use crate::model::{Position, Timestamp};

/// Neither the error of a lone fix nor the drive before a box has its first one is often longer.
const FAR_M: f64 = 500.0;
/// Fixes that stay far away for longer than this are not a receiver that is still settling.
const SETTLING_S: f64 = 60.0;
/// A vehicle that got on more slowly than this during a long pause stood for most of it.
const SLOWEST_TRAVEL_MPS: f64 = 1.0;
/// No position catches up by more than this at once, and nothing travels faster than that.
const LONGEST_LEAP_M: f64 = 10_000.0;
const AIRLINER_MPS: f64 = 300.0;
/// Rolling about inside a stop's radius for longer than this is not yet leaving.
const LONGEST_DEPARTURE_S: f64 = 60.0;

/// With a stop and no way the vehicle is parked, and `dwell` holds what may be its departure.
/// With both it has left, but not yet far enough to end the stop.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Motion {
    stop: Option<Standing>,
    way: Option<Way>,
    dwell: Dwell,
    last: Option<Sample>,
    /// Since when the vehicle has been far from where it stood, if a pause hid its leaving.
    #[serde(default)]
    away_since: Option<Timestamp>,
}

impl Motion {
    pub fn push(&mut self, sample: Sample, rules: &Rules, findings: &mut Findings) {
        if let Some(last) = self.last {
            // One sample a second tells all there is to tell.
            if last.time.whole_second() == sample.time.whole_second() && !sample.is_after_break {
                return;
            }
            self.watch_absence(&last, &sample, rules, findings);
            if sample.is_after_break && !self.is_travel(&last, &sample, &rules.thresholds) {
                self.sleep(&last, &sample, rules, findings);
            }
        }
        self.last = Some(sample);
        match self.parking() {
            Some(stop) => self.push_parked(stop, sample, rules),
            None => self.push_moving(sample, rules, findings),
        }
    }

    /// Takes a sample up to which the vehicle is known to have stood.
    pub fn stand(&mut self, sample: Sample, rules: &Rules, findings: &mut Findings) {
        let Some(stop) = self.parking() else { return self.push(sample, rules, findings) };
        (self.stop, self.last) = (Some(Standing { end: sample.time, ..stop }), Some(sample));
        self.dwell.clear();
    }

    fn push_parked(&mut self, mut stop: Standing, sample: Sample, rules: &Rules) {
        let leaving_for = sample.time.seconds_since(stop.end);
        if !sample.stays_near(stop.centre, &rules.thresholds) {
            let way = self.way.insert(stop.leave(stop.end, stop.centre, &rules.thresholds));
            way.extend(&self.dwell.take(), &rules.thresholds);
            self.dwell.push(sample);
        } else if sample.rests_at(stop.centre) || leaving_for > LONGEST_DEPARTURE_S {
            stop.end = sample.time;
            self.dwell.clear();
        } else {
            self.dwell.push(sample);
        }
        self.stop = Some(stop);
    }

    fn push_moving(&mut self, sample: Sample, rules: &Rules, findings: &mut Findings) {
        if self.dwell.centre().is_some_and(|centre| !sample.stays_near(centre, &rules.thresholds)) {
            let passed = self.dwell.take();
            self.drive(&passed, rules, findings);
        }
        self.dwell.push(sample);
        if let Some((arrival, place)) = self.dwell.as_stop(&rules.thresholds) {
            self.park(arrival, place, rules, findings);
        }
    }

    /// Adds to the way, and ends the stop once the way is a trip.
    fn drive(&mut self, mut samples: &[Sample], rules: &Rules, findings: &mut Findings) {
        if let (None, [first, ..]) = (&self.way, samples) {
            // The data begins here, perhaps with a halt too short to be a stop.
            let resting = samples.iter().take_while(|sample| sample.rests_at(first.position));
            let departure = resting.count().saturating_sub(1);
            self.way = Some(Way::new(samples[departure].time, first.position));
            samples = &samples[departure..];
        }
        let Some(way) = &mut self.way else { return };
        way.extend(samples, &rules.thresholds);
        if way.is_confirmed {
            self.end_stop(false, rules, findings);
        }
    }

    /// Ends the way at the dwell's sample `arrival`, and returns the time of that sample.
    fn arrive(
        &mut self,
        (arrival, place): (usize, Position),
        is_ongoing: bool,
        rules: &Rules,
        findings: &mut Findings,
    ) -> Option<Timestamp> {
        let samples = self.dwell.take();
        let approach = samples.get(..=arrival)?;
        self.drive(approach, rules, findings);
        let trip = self.way.take().filter(|way| way.is_trip(&rules.thresholds));
        findings.trips.extend(trip.map(|way| way.into_trip(place, is_ongoing)));
        approach.last().map(|sample| sample.time)
    }

    fn park(&mut self, arrival: usize, centre: Position, rules: &Rules, findings: &mut Findings) {
        let Some(end) = self.dwell.samples().last().map(|sample| sample.time) else { return };
        // One or two fixes may be strays.
        let is_certain = self.dwell.samples().len() > 2;
        let start = self.arrive((arrival, centre), false, rules, findings).unwrap_or(end);
        match &mut self.stop {
            Some(stop) if !is_certain || stop.covers(centre, &rules.thresholds) => {
                (stop.end, stop.centre) = (end, centre);
            }
            _ => {
                self.end_stop(false, rules, findings);
                self.stop =
                    Some(Standing { start, end, position: centre, centre, has_slept: false });
            }
        }
    }

    /// Confirms a departure that a pause hid, once two fixes agree that the vehicle is far away.
    fn watch_absence(
        &mut self,
        last: &Sample,
        next: &Sample,
        rules: &Rules,
        findings: &mut Findings,
    ) {
        let since = self.away_since.take();
        let is_hidden = since.is_some() || next.seconds_since(last) > rules.thresholds.pause_s();
        if !is_hidden || self.is_on_trip() {
            return;
        }
        let origin = self.way.as_ref().map_or(last.position, |way| way.origin);
        let home = self.stop.map_or(origin, |stop| stop.position);
        let far_m = FAR_M.max(rules.thresholds.min_trip_m);
        let is_away = |sample: &Sample| home.rough_distance_m(sample.position) > far_m;
        if !is_away(next) {
            return;
        }
        let since = since.unwrap_or(if is_away(last) { last.time } else { next.time });
        match &mut self.way {
            Some(way) if next.time.seconds_since(since) > SETTLING_S => {
                way.is_confirmed = true;
                self.end_stop(false, rules, findings);
            }
            _ => self.away_since = Some(since),
        }
    }

    /// Whether the way carries on across the break between two samples.
    fn is_travel(&self, last: &Sample, next: &Sample, thresholds: &Thresholds) -> bool {
        let (metres, seconds) = (last.metres_to(next), next.seconds_since(last));
        if metres > LONGEST_LEAP_M + AIRLINER_MPS * seconds {
            false
        } else if seconds < thresholds.stop_duration_s {
            true
        } else if next.is_on_schedule {
            metres > if self.is_on_trip() { thresholds.min_trip_m } else { FAR_M }
        } else {
            metres > FAR_M && metres >= SLOWEST_TRAVEL_MPS * seconds
        }
    }

    /// Ends the way before a break that is no travel. The break is part of the stop if the
    /// vehicle turns up about where it was; otherwise nobody knows where it stood.
    fn sleep(&mut self, last: &Sample, next: &Sample, rules: &Rules, findings: &mut Findings) {
        if !self.is_parked()
            && let Some((arrival, place)) = self.dwell.last_halt()
        {
            self.park(arrival, place, rules, findings);
        }
        self.dwell.clear();
        let Some(stop) = &mut self.stop else { return };
        stop.has_slept = true;
        let is_at_stop = stop.covers(next.position, &rules.thresholds);
        if is_at_stop || last.metres_to(next) <= FAR_M {
            (stop.end, stop.centre) = (next.time, next.position);
        }
        if !is_at_stop {
            self.way = Some(stop.leave(next.time, next.position, &rules.thresholds));
        }
    }

    fn end_stop(&mut self, is_ongoing: bool, rules: &Rules, findings: &mut Findings) {
        if let Some(Standing { start, end, position, .. }) = self.stop.take()
            && end.seconds_since(start) >= rules.thresholds.stop_duration_s
        {
            let zone = rules.zone_at(position);
            findings.stops.push(Stop { start, end, position, zone, is_ongoing });
        }
    }

    /// Reports the trip or stop in which the data ends.
    pub fn finish(mut self, rules: &Rules, findings: &mut Findings) {
        if !self.is_parked()
            && let Some(halt) = self.dwell.last_halt()
        {
            self.arrive(halt, true, rules, findings);
        }
        self.end_stop(true, rules, findings);
    }

    fn is_on_trip(&self) -> bool {
        self.way.as_ref().is_some_and(|way| way.is_confirmed)
    }

    /// The stop at which the vehicle is parked.
    pub fn parking(&self) -> Option<Standing> {
        self.stop.filter(|_| self.way.is_none())
    }

    pub fn is_parked(&self) -> bool {
        self.parking().is_some()
    }

    /// No trip or stop that is still to be reported starts before this.
    pub fn open_since(&self) -> Option<Timestamp> {
        let way = self.way.as_ref().map(|way| way.start);
        let dwell = self.dwell.samples().first().map(|sample| sample.time);
        self.stop.map(|stop| stop.start).or(way).or(dwell)
    }
}
