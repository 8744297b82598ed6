//! Divides a track into stops and the trips between them.

use serde::{Deserialize, Serialize};

use super::dwell::Dwell;
use super::way::Way;
use super::{Findings, Rules, Sample, Stop};
use crate::model::{Position, Timestamp};

/// A box that is off while parked has its first fix within this distance of the spot.
const WAKING_DISTANCE_M: f64 = 500.0;
/// Rolling about inside a stop's radius for longer than this is not yet leaving.
const LONGEST_DEPARTURE_S: f64 = 60.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Standing {
    start: Timestamp,
    end: Timestamp,
    position: Position,
    /// Where it stands now, which differs after a short move that was no trip.
    centre: Position,
}

/// With a stop and no way the vehicle is parked, and `dwell` holds what may be its departure.
/// With both it has left, but not yet far enough to end the stop.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Motion {
    stop: Option<Standing>,
    way: Option<Way>,
    dwell: Dwell,
    last: Option<Sample>,
}

impl Motion {
    pub fn push(&mut self, mut sample: Sample, rules: &Rules, findings: &mut Findings) {
        if let Some(last) = self.last {
            // One sample a second tells all there is to tell.
            if last.time.whole_second() == sample.time.whole_second() && !sample.is_after_break {
                return;
            }
            let is_long = sample.time.seconds_since(last.time) >= rules.thresholds.stop_duration_s;
            if is_long && sample.is_after_break {
                self.cross_long_gap(&last, &sample, rules, findings);
                sample.is_after_break = false;
            }
        }
        self.last = Some(sample);
        match self.stop.filter(|_| self.way.is_none()) {
            Some(stop) => self.push_parked(stop, sample, rules),
            None => self.push_moving(sample, rules, findings),
        }
    }

    fn push_parked(&mut self, mut stop: Standing, sample: Sample, rules: &Rules) {
        let leaving_for = sample.time.seconds_since(stop.end);
        if !sample.stays_near(stop.centre, &rules.thresholds) {
            let way = self.way.insert(Way::new(stop.end, stop.centre));
            way.extend(&self.dwell.take(), &rules.thresholds);
            self.dwell.push(sample);
        } else if sample.rests_at(stop.centre) || leaving_for > LONGEST_DEPARTURE_S {
            stop.end = sample.time;
            self.dwell.take();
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
        if way.is_trip(&rules.thresholds) {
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
        let start = self.arrive((arrival, centre), false, rules, findings).unwrap_or(end);
        match &mut self.stop {
            Some(stop) if stop.position.rough_distance_m(centre) < rules.thresholds.min_trip_m => {
                (stop.end, stop.centre) = (end, centre);
            }
            _ => {
                self.end_stop(false, rules, findings);
                self.stop = Some(Standing { start, end, position: centre, centre });
            }
        }
    }

    /// A gap as long as a stop ends the trip. It is a stop itself if the vehicle turns up
    /// about where it was; otherwise nobody knows what it did.
    fn cross_long_gap(
        &mut self,
        last: &Sample,
        next: &Sample,
        rules: &Rules,
        findings: &mut Findings,
    ) {
        if !self.is_parked()
            && let Some((arrival, place)) = self.dwell.last_halt()
        {
            self.park(arrival, place, rules, findings);
        }
        self.dwell.take();
        match &mut self.stop {
            Some(stop) if last.metres_to(next) <= WAKING_DISTANCE_M => {
                (stop.end, stop.centre) = (next.time, next.position);
                // Moved unseen, and standing again: this is another stop.
                if stop.position.rough_distance_m(next.position) >= rules.thresholds.min_trip_m {
                    self.end_stop(false, rules, findings);
                }
            }
            _ => self.end_stop(false, rules, findings),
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

    pub fn is_parked(&self) -> bool {
        self.stop.is_some() && self.way.is_none()
    }

    /// No trip or stop that is still to be reported starts before this.
    pub fn open_since(&self) -> Option<Timestamp> {
        let way = self.way.as_ref().map(|way| way.start);
        let dwell = self.dwell.samples().first().map(|sample| sample.time);
        self.stop.map(|stop| stop.start).or(way).or(dwell)
    }
}
