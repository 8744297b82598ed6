//! *Map matching*: finds the roads that a vehicle took between its fixes.
//!
//! This is the Viterbi algorithm over a hidden Markov model, as in Newson and Krumm (2009). At each
//! fix, the vehicle is at one of the [`candidates`] on the roads nearby, or off the map. From one
//! fix to the next it takes a route, which [`search`] finds, or goes straight. Each choice has one
//! of the [`costs`], and the cheapest sequence wins. A route's cost is a sum along it, so one
//! search serves all pairs of candidates.

mod candidates;
mod costs;
mod edge;
mod search;

use self::candidates::{Candidate, candidates_near};
use self::search::{Start, find_routes};
use super::RoadMap;
use super::grid::{Plane, Point};
use crate::model::Position;

/// A route is measured in straight chords of this length, as a dense log of the same drive would
/// be. A vehicle rounds the corners of the roads' centre lines.
const CHORD_M: f64 = 40.0;

/// No speed is taken over a shorter time. In a dense log, a [`TrackPoint`] is up to this long after
/// the one before it, although the last fix was only a second ago.
const MIN_SPEED_S: f64 = 3.0;

/// A fix of the track that is to be matched.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TrackPoint {
    pub position: Position,
    /// The time since the previous fix, which may be infinite if it is not known.
    pub seconds: f64,
}

/// The way along roads from one fix to the next.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Route {
    /// It begins and ends beside the fixes, or at one that is far from the road.
    pub line: Vec<Position>,
    pub length_m: f64,
}

/// One place where the vehicle may have been at a fix, with the cheapest way to get there.
struct State {
    /// `None` off the map.
    candidate: Option<Candidate>,
    /// Of the whole track up to here.
    cost: f64,
    /// The index of the state at the previous fix.
    previous: usize,
    /// The route from there, or `None` for a straight line.
    line: Option<Vec<Point>>,
}

/// The route of each step from one fix of `track` to the next. It is `None` where the straight line
/// is more likely than any route.
pub(crate) fn match_track(map: &dyn RoadMap, track: &[TrackPoint]) -> Vec<Option<Route>> {
    let top_mps = top_mps(track);
    let mut states_of_each: Vec<Vec<State>> = Vec::new();
    for (index, fix) in track.iter().enumerate() {
        let before = states_of_each.last().map(|states| (&states[..], track[index - 1].position));
        states_of_each.push(states_at(map, fix, before, top_mps));
    }
    let mut routes = Vec::new();
    let mut index = states_of_each.last().map_or(0, |states| cheapest(states).0);
    for (step, states) in track.windows(2).zip(states_of_each.into_iter().skip(1)).rev() {
        let State { line, previous, .. } = &states[index];
        routes
            .push(line.as_ref().and_then(|line| measure(line, step[0].position, step[1].position)));
        index = *previous;
    }
    routes.reverse();
    routes
}

/// The highest speed that the straight lines between the fixes show.
fn top_mps(track: &[TrackPoint]) -> f64 {
    let speed = |step: &[TrackPoint]| {
        step[0].position.rough_distance_m(step[1].position) / step[1].seconds.max(MIN_SPEED_S)
    };
    track.windows(2).map(speed).fold(0.0, f64::max)
}

/// The index and the cost of the cheapest state.
fn cheapest(states: &[State]) -> (usize, f64) {
    let costs = states.iter().map(|state| state.cost).enumerate();
    costs.min_by(|(_, a), (_, b)| a.total_cmp(b)).unwrap_or_default()
}

/// The states at `fix`, given those at the previous fix, and its position.
fn states_at(
    map: &dyn RoadMap,
    fix: &TrackPoint,
    before: Option<(&[State], Position)>,
    top_mps: f64,
) -> Vec<State> {
    let point = Point::of(fix.position);
    let candidates = candidates_near(map, point);
    let (earlier, from) = before.unwrap_or((&[], fix.position));
    let (best_earlier, best_cost) = cheapest(earlier);
    // A route on small roads costs more for each metre. So does a straight line beside them, or it
    // would always win there.
    let road_factor = candidates.first().map_or(1.0, |it| costs::of_metre(it.edge.segment()));
    let straight_m = from.rough_distance_m(fix.position);
    let straight_cost =
        best_cost + road_factor * costs::of_straight_line(straight_m, fix.seconds, top_mps);

    let starts = earlier.iter().enumerate().filter_map(|(state, it)| {
        Some(Start { state, candidate: it.candidate.as_ref()?, cost: it.cost })
    });
    let step = search::Step { from: Point::of(from), to: point, seconds: fix.seconds };
    let routes = find_routes(map, step, &Vec::from_iter(starts), &candidates, straight_cost);

    let off_the_map = costs::OFF_THE_MAP + straight_cost;
    let mut states =
        vec![State { candidate: None, cost: off_the_map, previous: best_earlier, line: None }];
    for (candidate, route) in candidates.into_iter().zip(routes) {
        let (cost, previous, line) = match route {
            Some(route) => (route.cost, route.start_state, Some(route.line)),
            None => (straight_cost, best_earlier, None),
        };
        let cost = cost + costs::of_distance_from_road(candidate.distance_m);
        states.push(State { candidate: Some(candidate), cost, previous, line });
    }
    states
}

/// The route along `line` between two fixes. `None` if it is too short to account for their
/// distance, as when the vehicle has crossed a yard beside the road.
fn measure(line: &[Point], from: Position, to: Position) -> Option<Route> {
    let (first, last) = (line.first()?.position(), line.last()?.position());
    let plane = Plane::at(line[0]);
    let [from_access_m, to_access_m] =
        [from.distance_m(first), to.distance_m(last)].map(costs::access_m);
    let mut length_m = from_access_m + to_access_m;
    let mut chord_end = first;
    let mut to_chord_end_m = CHORD_M;
    for pair in line.windows(2) {
        let piece_m = plane.distance_m(pair[0], pair[1]);
        while to_chord_end_m < piece_m {
            let next = pair[0].towards(pair[1], to_chord_end_m / piece_m).position();
            length_m += std::mem::replace(&mut chord_end, next).distance_m(next);
            to_chord_end_m += CHORD_M;
        }
        to_chord_end_m -= piece_m;
    }
    length_m += chord_end.distance_m(last);
    let on_roads = line.iter().map(|point| point.position());
    let line = (from_access_m > 0.0).then_some(from).into_iter().chain(on_roads);
    let line = line.chain((to_access_m > 0.0).then_some(to)).collect();
    (length_m >= from.distance_m(to) - costs::MAX_SHORTFALL_M).then_some(Route { line, length_m })
}
