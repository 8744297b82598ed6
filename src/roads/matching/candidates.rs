//! The places on roads at which a vehicle may have been when it got a fix.

use std::sync::Arc;

use super::costs::ROAD_RADIUS_M;
use super::edge::Edge;
use crate::roads::RoadMap;
use crate::roads::grid::{Bounds, Plane, Point, Theme};

/// How far the roads may be from a fix in a yard or a car park.
const ACCESS_RADIUS_M: f64 = 300.0;
const MAX_SEGMENTS: usize = 8;

/// A point on an edge.
#[derive(Clone)]
pub(super) struct Candidate {
    pub edge: Edge,
    pub point: Point,
    /// The index of the edge's next point.
    pub next_index: usize,
    /// From the start of the edge.
    pub along_m: f64,
    /// From the fix.
    pub distance_m: f64,
}

impl Candidate {
    /// The same point after a U-turn, unless the road is one-way.
    pub fn turned_round(&self) -> Option<Self> {
        (!self.edge.segment().is_one_way).then(|| Self {
            edge: Edge { is_reversed: !self.edge.is_reversed, ..self.edge.clone() },
            next_index: self.edge.point_count() - self.next_index,
            along_m: self.edge.length_m() - self.along_m,
            ..*self
        })
    }
}

/// The nearest point of each of the nearest segments, in each direction in which it can be driven.
pub(super) fn candidates_near(map: &dyn RoadMap, fix: Point) -> Vec<Candidate> {
    let mut nearest = forward_candidates(map, fix, ROAD_RADIUS_M);
    if nearest.is_empty() {
        nearest = forward_candidates(map, fix, ACCESS_RADIUS_M);
    }
    nearest
        .sort_by(|a, b| a.distance_m.total_cmp(&b.distance_m).then(a.edge.id().cmp(&b.edge.id())));
    // A segment may be in several tiles.
    nearest.dedup_by_key(|candidate| candidate.edge.id());
    nearest.truncate(MAX_SEGMENTS);
    let backward = Vec::from_iter(nearest.iter().filter_map(Candidate::turned_round));
    nearest.extend(backward);
    nearest
}

fn forward_candidates(map: &dyn RoadMap, fix: Point, radius_m: f64) -> Vec<Candidate> {
    let area = Bounds::around(fix, radius_m);
    let plane = Plane::at(fix);
    let mut candidates = Vec::new();
    for id in area.tiles(Theme::MainRoads).chain(area.tiles(Theme::SideRoads)) {
        let tile = map.tile(id);
        for (index, segment) in tile.segments_in(area) {
            let nearest = plane.project(fix, &segment.points);
            let Some(nearest) = nearest.filter(|it| it.distance_m <= radius_m) else { continue };
            let passed = &segment.points[..=nearest.index];
            let along_m =
                plane.length_m(passed) + plane.distance_m(passed[nearest.index], nearest.point);
            candidates.push(Candidate {
                edge: Edge { tile: Arc::clone(&tile), index, is_reversed: false },
                point: nearest.point,
                next_index: nearest.index + 1,
                along_m: along_m.min(tile.length_m(index)),
                distance_m: nearest.distance_m,
            });
        }
    }
    candidates
}
