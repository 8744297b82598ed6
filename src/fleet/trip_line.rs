//! Draws a trip's line from its *steps*, each of which leads from one fix to a later one.
//!
//! A step is a straight line. With a road map, a *sparse* step, whose fixes are too far apart to
//! show the way, follows the roads instead. Its route depends on the steps around it, so steps wait
//! here until enough of those are known. That depends only on the steps, and not on when they
//! arrive.

use geo::SimplifyIdx;
use serde::{Deserialize, Serialize};

use crate::model::Position;
use crate::roads::{RoadMap, Route, TrackPoint, match_track};

/// How far the simplified line may stray from the measured one.
const TOLERANCE_M: f64 = 5.0;
/// The line is simplified in chunks of this many points, so that the cost of a point does not grow
/// with the length of the trip.
const SIMPLIFY_CHUNK_POINTS: usize = 256;

/// Fixes that are closer in time or in space show the way better than a match to the roads does.
pub(crate) const SPARSE_S: f64 = 20.0;
const SPARSE_M: f64 = 50.0;
/// The most steps that are matched together, which limits the work that one fix can cause.
const WINDOW_STEPS: usize = 32;
/// A step is matched together with at least this many on either side, where the trip has them.
const CONTEXT_STEPS: usize = 3;

/// The part of a trip's mileage to which a step belongs.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum MileagePart {
    Measured,
    Gap,
    /// A gap before the trip's first fix, which was driven in an unknown time.
    BeforeStart,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Step {
    pub from: Position,
    pub to: Position,
    /// The time without a fix before `to`.
    pub seconds: f64,
    pub part: MileagePart,
}

impl Step {
    fn max_seconds(&self) -> f64 {
        if self.part == MileagePart::BeforeStart { f64::INFINITY } else { self.seconds }
    }

    fn is_sparse(&self) -> bool {
        self.max_seconds() > SPARSE_S && self.from.rough_distance_m(self.to) >= SPARSE_M
    }
}

/// What following the roads has changed about a trip's mileage.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Routed {
    /// The length of all routes.
    pub length_m: f64,
    /// By how much they are longer than their straight lines, in each [`MileagePart`].
    pub extra_measured_m: f64,
    pub extra_gap_m: f64,
    pub extra_before_start_m: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct TripLine {
    #[serde(rename = "line")]
    points: Vec<Position>,
    /// How many of the first points are simplified already.
    #[serde(rename = "simplified")]
    simplified_points: usize,
    /// The last few steps that are drawn, and then those that wait. There are none without a road
    /// map.
    #[serde(default)]
    window: Vec<Step>,
    /// How many of the first steps in `window` are drawn, and stay only as the others' context.
    #[serde(default)]
    drawn_steps: usize,
    #[serde(default)]
    routed: Routed,
}

impl TripLine {
    pub fn new(start: Position) -> Self {
        Self {
            points: vec![start],
            simplified_points: 0,
            window: Vec::new(),
            drawn_steps: 0,
            routed: Routed::default(),
        }
    }

    /// Adds a step that begins where the last one has ended.
    pub fn push(&mut self, step: Step, roads: Option<&dyn RoadMap>) {
        self.window.push(step);
        let all = self.window.len();
        let waiting = &self.window[self.drawn_steps.min(all)..];
        if roads.is_none() || !waiting.iter().rev().take(CONTEXT_STEPS).any(Step::is_sparse) {
            // No later step can change the route of any of these.
            self.draw_steps(all, roads);
        } else if all >= WINDOW_STEPS {
            // The last ones wait for the steps that follow them.
            self.draw_steps(all - CONTEXT_STEPS, roads);
        }
    }

    /// Returns the simplified line, which ends at `end`, where the last step does.
    pub fn finish(mut self, end: Position, roads: Option<&dyn RoadMap>) -> (Vec<Position>, Routed) {
        self.draw_steps(self.window.len(), roads);
        self.draw(end);
        self.simplify();
        (self.points, self.routed)
    }

    /// Draws the window's waiting steps before the index `end`.
    fn draw_steps(&mut self, end: usize, roads: Option<&dyn RoadMap>) {
        let due = self.drawn_steps.min(end)..end;
        let mut routes = match roads {
            Some(roads) if self.window[due.clone()].iter().any(Step::is_sparse) => {
                match_track(roads, &self.track())
            }
            _ => Vec::new(),
        };
        for index in due {
            let step = self.window[index];
            match routes.get_mut(index).and_then(Option::take).filter(|_| step.is_sparse()) {
                Some(route) => self.draw_route(step, route),
                None => [step.from, step.to].into_iter().for_each(|point| self.draw(point)),
            }
        }
        self.drawn_steps = if roads.is_some() { end.min(CONTEXT_STEPS) } else { 0 };
        self.window.drain(..end - self.drawn_steps);
    }

    /// The fixes of the window.
    fn track(&self) -> Vec<TrackPoint> {
        let first =
            self.window.first().map(|step| TrackPoint { position: step.from, seconds: 0.0 });
        let end_of = |step: &Step| TrackPoint { position: step.to, seconds: step.max_seconds() };
        first.into_iter().chain(self.window.iter().map(end_of)).collect()
    }

    fn draw_route(&mut self, step: Step, route: Route) {
        let extra_m = match step.part {
            MileagePart::Measured => &mut self.routed.extra_measured_m,
            MileagePart::Gap => &mut self.routed.extra_gap_m,
            MileagePart::BeforeStart => &mut self.routed.extra_before_start_m,
        };
        *extra_m += route.length_m - step.from.distance_m(step.to);
        self.routed.length_m += route.length_m;
        route.line.into_iter().for_each(|point| self.draw(point));
    }

    fn draw(&mut self, point: Position) {
        if self.points.last() != Some(&point) {
            self.points.push(point);
            if self.points.len() - self.simplified_points >= SIMPLIFY_CHUNK_POINTS {
                self.simplify();
            }
        }
    }

    /// Simplifies the newest points. The last of them also begins the next chunk.
    fn simplify(&mut self) {
        let chunk = self.points.split_off(self.simplified_points);
        let in_metres: geo::LineString =
            chunk.iter().map(|&point| chunk[0].offset_m(point)).collect();
        let kept = in_metres.simplify_idx(TOLERANCE_M);
        self.points.extend(kept.into_iter().map(|index| chunk[index]));
        self.simplified_points = self.points.len() - 1;
    }
}
