//! Finds the cheapest routes from the candidates of one fix to those of the next.
//!
//! This is A*, from all starts at once. It goes from edge to edge rather than from junction to
//! junction, so that turns can have costs, and can be forbidden.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};
use std::iter::successors;
use std::sync::Arc;

use super::candidates::Candidate;
use super::costs;
use super::edge::{Edge, EdgeId};
use crate::roads::grid::{Plane, Point, Theme, TileId};
use crate::roads::records::Restriction;
use crate::roads::{RoadMap, Tile};

/// Fixes that are further apart keep their straight line.
const MAX_STEP_M: f64 = 50_000.0;
/// Once a search has used a quarter of its limits, it takes side roads only this close to a fix.
const SIDE_ROAD_RADIUS_M: f64 = 2500.0;
/// These limit a search's time and memory.
const MAX_LABELS: usize = 40_000;
const MAX_TILE_BYTES: usize = 8 << 20;
/// A candidate that costs this much more than the best one is not worth finding a route to.
const BEAM: f64 = 400.0;
/// The most of a step's straight line that may go into getting to the roads and away from them. A
/// vehicle that makes short steps far from any road is not using one.
const MAX_ACCESS_SHARE: f64 = 0.1;
/// What a route may take beyond the time between its fixes, for the errors of their times.
const SLACK_S: f64 = 5.0;

/// Two consecutive fixes.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub from: Point,
    pub to: Point,
    pub seconds: f64,
}

/// Where a route may begin.
pub(super) struct Start<'a> {
    /// The caller's number for it.
    pub state: usize,
    pub candidate: &'a Candidate,
    /// Of getting there.
    pub cost: f64,
}

pub(super) struct FoundRoute {
    pub start_state: usize,
    /// With the cost of its start.
    pub cost: f64,
    pub line: Vec<Point>,
}

/// The cheapest route to each of `targets`, if there is one that costs less than `max_cost`.
pub(super) fn find_routes(
    map: &dyn RoadMap,
    step: Step,
    starts: &[Start],
    targets: &[Candidate],
    max_cost: f64,
) -> Vec<Option<FoundRoute>> {
    let plane = Plane::at(step.to);
    let straight_m = plane.distance_m(step.from, step.to);
    let mut search = Search {
        map,
        step,
        plane,
        targets,
        target_radius_m: targets.iter().map(|it| it.distance_m).fold(0.0, f64::max),
        max_access_m: MAX_ACCESS_SHARE * straight_m,
        tiles: HashMap::new(),
        tile_bytes: 0,
        starts: Vec::new(),
        labels: Vec::new(),
        queue: BinaryHeap::new(),
        settled: HashSet::new(),
        arrivals: vec![(max_cost, None); targets.len()],
        max_cost,
    };
    let is_reachable = |it: &Candidate| costs::access_m(it.distance_m) <= search.max_access_m;
    if straight_m <= MAX_STEP_M && targets.iter().any(is_reachable) {
        for &Start { state, candidate, cost } in starts {
            search.start(state, candidate.clone(), cost);
            // The vehicle may have turned round in a driveway.
            if let Some(turned) = candidate.turned_round() {
                search.start(state, turned, cost + costs::U_TURN);
            }
        }
        search.run();
    }
    let arrivals = search.arrivals.iter().zip(targets);
    arrivals.map(|(&(cost, label), target)| Some(search.route(label?, target, cost))).collect()
}

/// A way to reach the end of an edge.
struct Label {
    edge: Edge,
    /// The label of the edge before. The first edge of a route has none.
    parent: Option<u32>,
    /// The index in [`Search::starts`] of the route's start.
    start: u16,
    cost: f64,
    /// The shortest time in which the route can be driven.
    seconds: f64,
}

struct Search<'a> {
    map: &'a dyn RoadMap,
    step: Step,
    plane: Plane,
    targets: &'a [Candidate],
    /// No target is further from its fix.
    target_radius_m: f64,
    max_access_m: f64,
    tiles: HashMap<TileId, Arc<Tile>>,
    tile_bytes: usize,
    /// Each with the caller's number for it.
    starts: Vec<(usize, Candidate)>,
    labels: Vec<Label>,
    /// The labels to go on from, by the least that a route through them can cost. That is given as
    /// its bits, which sort as the number does.
    queue: BinaryHeap<Reverse<(u64, u32)>>,
    /// The edges to whose end the cheapest route is known.
    settled: HashSet<EdgeId>,
    /// For each target, the lowest cost so far, and the label of its edge.
    arrivals: Vec<(f64, Option<u32>)>,
    /// A route that costs more is of no use.
    max_cost: f64,
}

impl Search<'_> {
    fn start(&mut self, state: usize, candidate: Candidate, cost: f64) {
        if costs::access_m(candidate.distance_m) > self.max_access_m {
            return;
        }
        let (edge, along_m) = (candidate.edge.clone(), candidate.along_m);
        let start = self.starts.len() as u16;
        self.starts.push((state, candidate));
        self.drive(Label { edge, parent: None, start, cost, seconds: 0.0 }, along_m);
    }

    fn run(&mut self) {
        while let Some(Reverse((least_cost, index))) = self.queue.pop()
            && f64::from_bits(least_cost) < self.max_cost
            && self.labels.len() < MAX_LABELS
            && self.tile_bytes < MAX_TILE_BYTES
        {
            if self.settled.insert(self.labels[index as usize].edge.id()) {
                self.turn_after(index);
            }
        }
    }

    /// Drives on along each edge that may follow that of the label `index`.
    fn turn_after(&mut self, index: u32) {
        let Label { ref edge, start, cost, seconds, .. } = self.labels[index as usize];
        let (edge, junction) = (edge.clone(), edge.end());
        let heading = self.plane.offset_m(edge.point(edge.point_count() - 2), junction);
        let is_near = |fix| self.plane.distance_m(junction, fix) < SIDE_ROAD_RADIUS_M;
        let is_small = self.labels.len() < MAX_LABELS / 4 && self.tile_bytes < MAX_TILE_BYTES / 4;
        let themes: &[_] = if is_small || is_near(self.step.from) || is_near(self.step.to) {
            &[Theme::MainRoads, Theme::SideRoads]
        } else {
            &[Theme::MainRoads]
        };
        for &theme in themes {
            let tile = self.tile(TileId::at(theme, junction));
            for (segment, is_reversed) in tile.entrances_at(junction) {
                let next = Edge { tile: Arc::clone(&tile), index: segment, is_reversed };
                let mut restrictions = edge.segment().restrictions.iter();
                if restrictions.any(|restriction| self.forbids(restriction, index, &next)) {
                    continue;
                }
                let turn = if next.is_opposite_of(&edge) {
                    costs::U_TURN
                } else {
                    costs::of_turn(heading, self.plane.offset_m(junction, next.point(1)))
                };
                let label =
                    Label { edge: next, parent: Some(index), start, cost: cost + turn, seconds };
                self.drive(label, 0.0);
            }
        }
    }

    fn tile(&mut self, id: TileId) -> Arc<Tile> {
        let tile = self.tiles.entry(id).or_insert_with(|| {
            let tile = self.map.tile(id);
            self.tile_bytes += tile.bytes;
            tile
        });
        Arc::clone(tile)
    }

    /// Whether `restriction` forbids going on along `next` after the label `index`.
    fn forbids(&self, restriction: &Restriction, index: u32, next: &Edge) -> bool {
        let edge = &self.labels[index as usize].edge;
        let (way, next_way) = (edge.segment().way, next.segment().way);
        let goes_on_along_way = next_way == way && !next.is_opposite_of(edge);
        let is_here = restriction.via.map_or(!goes_on_along_way, |via| via == edge.end());
        // A restriction from a way to itself is about U-turns.
        let is_named_turn =
            next_way == restriction.to_way && (restriction.is_only || !goes_on_along_way);
        if !is_here || is_named_turn == restriction.is_only {
            return false;
        }
        let mut ways = Vec::from_iter(self.back_from(index).map(|label| label.edge.segment().way));
        ways.dedup();
        ways[1..].starts_with(&restriction.earlier_ways)
    }

    /// Drives to the end of the label's edge. Its cost and time are so far those at `from_m` along
    /// it.
    fn drive(&mut self, mut label: Label, from_m: f64) {
        let index = self.labels.len() as u32;
        let id = label.edge.id();
        let cost_per_m = costs::of_metre(label.edge.segment());
        let top_mps = costs::top_speed_mps(label.edge.segment().class);
        let max_seconds = self.step.seconds + SLACK_S;
        let mut has_arrived = false;
        for (target, arrival) in self.targets.iter().zip(&mut self.arrivals) {
            let metres = target.along_m - from_m;
            let cost = label.cost + metres * cost_per_m;
            if target.edge.id() == id
                && metres >= 0.0
                && cost < arrival.0
                && label.seconds + metres / top_mps <= max_seconds
                && costs::access_m(target.distance_m) <= self.max_access_m
            {
                *arrival = (cost, Some(index));
                has_arrived = true;
                let total = cost + costs::of_distance_from_road(target.distance_m);
                self.max_cost = self.max_cost.min(total + BEAM);
            }
        }
        let metres = label.edge.length_m() - from_m;
        label.cost += metres * cost_per_m;
        label.seconds += metres / top_mps;
        let to_go_m = self.plane.distance_m(label.edge.end(), self.step.to) - self.target_radius_m;
        let least_cost = label.cost + to_go_m.max(0.0);
        let goes_on = least_cost < self.max_cost
            && label.seconds <= max_seconds
            && !self.settled.contains(&id);
        if goes_on {
            self.queue.push(Reverse((least_cost.to_bits(), index)));
        }
        if goes_on || has_arrived {
            self.labels.push(label);
        }
    }

    /// The label `index`, and those before it on its route.
    fn back_from(&self, index: u32) -> impl Iterator<Item = &Label> {
        let label = |index: u32| &self.labels[index as usize];
        successors(Some(label(index)), move |it| it.parent.map(label))
    }

    /// The route that ends at `target`, on the edge of the label `index`.
    fn route(&self, index: u32, target: &Candidate, cost: f64) -> FoundRoute {
        let (start_state, start) = &self.starts[usize::from(self.labels[index as usize].start)];
        let mut line = vec![target.point];
        for (edges_after, Label { edge, parent, .. }) in self.back_from(index).enumerate() {
            let first = if parent.is_some() { 1 } else { start.next_index };
            let end = if edges_after == 0 { target.next_index } else { edge.point_count() };
            line.extend((first..end).rev().map(|index| edge.point(index)));
        }
        line.push(start.point);
        line.reverse();
        FoundRoute { start_state: *start_state, cost, line }
    }
}
