//! Divides a vehicle's samples into stops and the trips between them.
//!
//! A [`Sample`] is a fix's time, position and speed. A *pause* is a long time without samples
//! ([`Thresholds::pause_s`]). A *break* is a pause, or a step that no vehicle could make. A
//! movement is a *confirmed* trip once it is too long to be the drift of a standing receiver.

use serde::{Deserialize, Serialize};

use super::cluster::{Arrival, Cluster};
use super::open_stop::OpenStop;
use super::results::Ending;
use super::trip_builder::TripBuilder;
use super::{Results, Rules, Sample, Stop, Thresholds};
use crate::model::Timestamp;

/// A vehicle that turns up further away than this after a pause has moved. A lone fix is seldom
/// that far off, and a vehicle seldom drives that far before its receiver has the first fix.
const FAR_M: f64 = 500.0;
/// How long the first fixes after a pause may be far off while the receiver settles.
const SETTLING_S: f64 = 60.0;
/// A vehicle that averaged less than this during a long pause stood for most of it.
const MIN_TRAVEL_MPS: f64 = 1.0;
/// A change of position is no travel if it exceeds `MAX_CATCH_UP_M`, by which an outdated position
/// may catch up at once, plus what an airliner covers in the time.
const MAX_CATCH_UP_M: f64 = 10_000.0;
const AIRLINER_MPS: f64 = 300.0;
/// Moving about within a stop's radius for longer than this is not the beginning of a trip.
const MAX_DEPARTURE_S: f64 = 60.0;
/// This few samples away from a stop may be bad fixes, and do not show that the vehicle has moved.
const MAX_STRAY_SAMPLES: usize = 2;

/// Whether the vehicle is at a stop or on a trip.
///
/// | `stop` | `trip` | the vehicle |
/// |---|---|---|
/// | none | none | has not left the place where its data begins, nor stood there for long |
/// | some | none | is *parked* |
/// | some | some | has left the stop's radius, but the trip is not confirmed, and may be drift |
/// | none | some | is on a confirmed trip, or on the first movement of its data |
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct MotionDetector {
    stop: Option<OpenStop>,
    #[serde(rename = "way")]
    trip: Option<TripBuilder>,
    /// The latest samples, which belong to neither `stop` nor `trip` yet. While the vehicle is
    /// parked they may be its departure, and otherwise its next stop.
    #[serde(rename = "dwell")]
    cluster: Cluster,
    /// The latest sample that was used.
    last: Option<Sample>,
    /// Since when the vehicle has been far from where it stood, if it left during a pause.
    #[serde(default)]
    away_since: Option<Timestamp>,
}

impl MotionDetector {
    pub fn push(&mut self, sample: Sample, rules: &Rules, results: &mut Results) {
        if let Some(last) = self.last {
            // More than one sample a second adds nothing to a trip or a stop.
            if last.time.whole_second() == sample.time.whole_second() && !sample.is_after_break {
                return;
            }
            self.confirm_unseen_departure(&last, &sample, rules, results);
            if sample.is_after_break && !self.is_travel(&last, &sample, &rules.thresholds) {
                self.park_during_break(&last, &sample, rules, results);
            }
        }
        self.last = Some(sample);
        match self.parked_stop() {
            Some(stop) => self.push_parked(stop, sample, rules),
            None => self.push_moving(sample, rules, results),
        }
    }

    /// Like [`push`](Self::push), where the fixes before `sample` were left out of the log because
    /// the vehicle stood. The time since the previous sample extends the stop, and is no break.
    pub fn push_thinned(&mut self, sample: Sample, rules: &Rules, results: &mut Results) {
        let Some(stop) = self.parked_stop() else { return self.push(sample, rules, results) };
        self.stop = Some(OpenStop { end: sample.time, ..stop });
        self.last = Some(sample);
        self.cluster.clear();
    }

    /// Extends the stop, or begins a trip if `sample` is outside its radius.
    fn push_parked(&mut self, mut stop: OpenStop, sample: Sample, rules: &Rules) {
        let since_rest_s = sample.time.seconds_since(stop.end);
        if !sample.is_within_stop_radius(stop.centre, &rules.thresholds) {
            let mut trip = stop.begin_trip(stop.end, stop.centre, rules);
            trip.extend(&self.cluster.take(), rules);
            self.trip = Some(trip);
            self.cluster.push(sample);
        } else if sample.is_at_rest(stop.centre) || since_rest_s > MAX_DEPARTURE_S {
            stop.end = sample.time;
            self.cluster.clear();
        } else {
            self.cluster.push(sample);
        }
        self.stop = Some(stop);
    }

    /// If `sample` is outside the cluster's radius, adds the cluster's samples to the trip and
    /// begins a new cluster. Parks the vehicle once a cluster has lasted long enough to be a stop.
    fn push_moving(&mut self, sample: Sample, rules: &Rules, results: &mut Results) {
        if let Some(centre) = self.cluster.centre()
            && !sample.is_within_stop_radius(centre, &rules.thresholds)
        {
            let passed = self.cluster.take();
            self.extend_trip(&passed, rules, results);
        }
        self.cluster.push(sample);
        if let Some(arrival) = self.cluster.arrival_at_stop(&rules.thresholds) {
            self.park(arrival, rules, results);
        }
    }

    /// Adds samples to the trip, and ends the preceding stop once the trip is confirmed.
    fn extend_trip(&mut self, mut samples: &[Sample], rules: &Rules, results: &mut Results) {
        if self.trip.is_none()
            && let Some(first) = samples.first()
        {
            // The data begins here, perhaps with a halt too short to be a stop.
            let at_rest = samples.iter().take_while(|sample| sample.is_at_rest(first.position));
            let departure = at_rest.count().saturating_sub(1);
            self.trip = Some(TripBuilder::new(samples[departure].time, first.position));
            samples = &samples[departure..];
        }
        let Some(trip) = &mut self.trip else { return };
        trip.extend(samples, rules);
        if trip.is_confirmed {
            self.end_stop(Ending::Over, rules, results);
        }
    }

    /// Ends the trip at `arrival`, reports it unless it was only drift, and empties the cluster.
    /// Returns the time of the arrival.
    fn end_trip(
        &mut self,
        arrival: Arrival,
        ending: Ending,
        rules: &Rules,
        results: &mut Results,
    ) -> Option<Timestamp> {
        let samples = self.cluster.take();
        let approach = samples.get(..=arrival.index)?;
        self.extend_trip(approach, rules, results);
        if let Some(trip) = self.trip.take()
            && trip.is_trip(&rules.thresholds)
        {
            results.trips.push(trip.into_trip(arrival.position, ending, rules));
        }
        approach.last().map(|sample| sample.time)
    }

    /// Ends the trip, and makes the cluster a stop. If the trip was never confirmed, the previous
    /// stop goes on, unless the vehicle clearly stands somewhere else.
    fn park(&mut self, arrival: Arrival, rules: &Rules, results: &mut Results) {
        let Some(end) = self.cluster.samples().last().map(|sample| sample.time) else { return };
        let centre = arrival.position;
        let may_be_strays = self.cluster.samples().len() <= MAX_STRAY_SAMPLES;
        let start = self.end_trip(arrival, Ending::Over, rules, results).unwrap_or(end);
        match &mut self.stop {
            Some(stop) if may_be_strays || stop.covers(centre, &rules.thresholds) => {
                stop.end = end;
                stop.centre = centre;
            }
            _ => {
                self.end_stop(Ending::Over, rules, results);
                self.stop =
                    Some(OpenStop { start, end, position: centre, centre, had_break: false });
            }
        }
    }

    /// Confirms a trip that began during a pause, once the vehicle has been far away for longer
    /// than a receiver takes to settle. That takes at least two samples.
    fn confirm_unseen_departure(
        &mut self,
        last: &Sample,
        next: &Sample,
        rules: &Rules,
        results: &mut Results,
    ) {
        let away_since = self.away_since.take();
        let is_after_pause = next.seconds_since(last) > rules.thresholds.pause_s();
        let may_have_left_unseen = away_since.is_some() || is_after_pause;
        if !may_have_left_unseen || self.is_on_confirmed_trip() {
            return;
        }
        let stood_at = match (&self.stop, &self.trip) {
            (Some(stop), _) => stop.position,
            (None, Some(trip)) => trip.origin,
            (None, None) => last.position,
        };
        let far_m = FAR_M.max(rules.thresholds.min_trip_m);
        let is_away = |sample: &Sample| stood_at.rough_distance_m(sample.position) > far_m;
        if !is_away(next) {
            return;
        }
        let away_since = away_since.unwrap_or(if is_away(last) { last.time } else { next.time });
        match &mut self.trip {
            Some(trip) if next.time.seconds_since(away_since) > SETTLING_S => {
                trip.is_confirmed = true;
                self.end_stop(Ending::Over, rules, results);
            }
            _ => self.away_since = Some(away_since),
        }
    }

    /// Whether a trip carries on across the break between two samples.
    fn is_travel(&self, last: &Sample, next: &Sample, thresholds: &Thresholds) -> bool {
        let metres = last.metres_to(next);
        let seconds = next.seconds_since(last);
        if metres > MAX_CATCH_UP_M + AIRLINER_MPS * seconds {
            false
        } else if seconds < thresholds.stop_duration_s {
            true
        } else if next.is_after_regular_interval {
            let min_m = if self.is_on_confirmed_trip() { thresholds.min_trip_m } else { FAR_M };
            metres > min_m
        } else {
            metres > FAR_M && metres >= MIN_TRAVEL_MPS * seconds
        }
    }

    /// Ends the trip before a break across which it does not [carry on](Self::is_travel), as when
    /// the logger is switched off overnight. The break is part of the stop if the vehicle turns up
    /// about where it was. Otherwise nobody knows where it stood, and the break belongs to no stop
    /// and no trip.
    fn park_during_break(
        &mut self,
        last: &Sample,
        next: &Sample,
        rules: &Rules,
        results: &mut Results,
    ) {
        if !self.is_parked()
            && let Some(arrival) = self.cluster.arrival_at_last_position()
        {
            self.park(arrival, rules, results);
        }
        self.cluster.clear();
        let Some(stop) = &mut self.stop else { return };
        stop.had_break = true;
        let is_at_stop = stop.covers(next.position, &rules.thresholds);
        if is_at_stop || last.metres_to(next) <= FAR_M {
            stop.end = next.time;
            stop.centre = next.position;
        }
        if !is_at_stop {
            self.trip = Some(stop.begin_trip(next.time, next.position, rules));
        }
    }

    /// Closes the open stop, and reports it if it lasted long enough.
    fn end_stop(&mut self, ending: Ending, rules: &Rules, results: &mut Results) {
        if let Some(OpenStop { start, end, position, .. }) = self.stop.take()
            && end.seconds_since(start) >= rules.thresholds.stop_duration_s
        {
            let zone = rules.zone_at(position);
            let is_ongoing = ending == Ending::DataEnds;
            results.stops.push(Stop { start, end, position, zone, is_ongoing });
        }
    }

    /// Reports the trip or stop in which the data ends.
    pub fn finish(mut self, rules: &Rules, results: &mut Results) {
        if !self.is_parked()
            && let Some(arrival) = self.cluster.arrival_at_last_position()
        {
            self.end_trip(arrival, Ending::DataEnds, rules, results);
        }
        self.end_stop(Ending::DataEnds, rules, results);
    }

    fn is_on_confirmed_trip(&self) -> bool {
        self.trip.as_ref().is_some_and(|trip| trip.is_confirmed)
    }

    /// The stop at which the vehicle is parked.
    pub fn parked_stop(&self) -> Option<OpenStop> {
        self.stop.filter(|_| self.trip.is_none())
    }

    pub fn is_parked(&self) -> bool {
        self.parked_stop().is_some()
    }

    /// No trip or stop that is still to be reported starts before this time.
    pub fn undecided_since(&self) -> Option<Timestamp> {
        let stop_start = self.stop.map(|stop| stop.start);
        let trip_start = self.trip.as_ref().map(|trip| trip.start);
        let cluster_start = self.cluster.samples().first().map(|sample| sample.time);
        stop_start.or(trip_start).or(cluster_start)
    }
}
