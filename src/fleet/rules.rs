//! What the user decides: thresholds and zones.

use std::collections::HashMap;

use geo::{Area, BoundingRect, Intersects};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use serde::{Deserialize, Serialize};

use crate::model::{Position, Zone};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Thresholds {
    /// A halt of this length is a stop.
    pub stop_duration_s: f64,
    /// How far a standing vehicle's position may drift.
    pub stop_radius_m: f64,
    /// A movement that never gets this far from its start is no trip.
    pub min_trip_m: f64,
    /// A longer time between two fixes is a gap.
    pub gap_s: f64,
    /// Outside the zones that have their own limit.
    pub speed_limit_kmh: Option<f64>,
    /// Going too fast for this long is speeding.
    pub speeding_s: f64,
    /// How far beyond a zone's border an exit is believed.
    pub zone_margin_m: f64,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            stop_duration_s: 300.0,
            stop_radius_m: 50.0,
            min_trip_m: 150.0,
            gap_s: 90.0,
            speed_limit_kmh: Some(130.0),
            speeding_s: 5.0,
            zone_margin_m: 25.0,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Fence {
    pub zone: Zone,
    bounds: geo::Rect,
}

impl Fence {
    pub fn contains(&self, position: Position) -> bool {
        let place = position.coord();
        self.bounds.intersects(&place) && self.zone.area.iter().any(|part| part.intersects(&place))
    }

    /// The distance to the nearest piece of the border, from inside or outside.
    pub fn border_distance_m(&self, position: Position) -> f64 {
        use geo::{Distance, Euclidean, LinesIter};
        let local = |corner: geo::Coord| {
            Position::new(corner.y, corner.x).map(|corner| position.offset_m(corner))
        };
        let edges = self.zone.area.lines_iter();
        edges
            .filter_map(|edge| Some(geo::Line::new(local(edge.start)?, local(edge.end)?)))
            .map(|edge| Euclidean.distance(&geo::Point::new(0.0, 0.0), &edge))
            .fold(f64::INFINITY, f64::min)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Rules {
    pub thresholds: Thresholds,
    /// Smallest first, so that a yard is named before the town around it.
    fences: Vec<Fence>,
    /// The indexes of the fences, by their boxes and by their names.
    by_place: RTree<GeomWithData<Rectangle<(f64, f64)>, usize>>,
    by_name: HashMap<String, usize>,
}

impl Rules {
    /// Zones that share a name count as one, with the lowest of their limits.
    pub fn new(thresholds: Thresholds, mut zones: Vec<Zone>) -> Self {
        zones.sort_by(|a, b| a.name.cmp(&b.name));
        zones.dedup_by(|other, kept| {
            let is_namesake = other.name == kept.name;
            if is_namesake {
                kept.area.0.append(&mut other.area.0);
                let limits = [kept.speed_limit_kmh, other.speed_limit_kmh];
                kept.speed_limit_kmh = limits.into_iter().flatten().reduce(f64::min);
            }
            is_namesake
        });
        let fence = |zone: Zone| {
            let is_finite = |at: geo::Coord| at.x.abs() <= 1e9 && at.y.abs() <= 1e9;
            let bounds =
                zone.area.bounding_rect().filter(|b| is_finite(b.min()) && is_finite(b.max()))?;
            Some((zone.area.unsigned_area(), Fence { bounds, zone }))
        };
        let mut sized: Vec<_> = zones.into_iter().filter_map(fence).collect();
        sized.sort_by(|a, b| a.0.total_cmp(&b.0));
        let fences: Vec<_> = sized.into_iter().map(|(_, fence)| fence).collect();

        let boxes = fences.iter().enumerate().map(|(index, Fence { bounds, .. })| {
            GeomWithData::new(
                Rectangle::from_corners(bounds.min().x_y(), bounds.max().x_y()),
                index,
            )
        });
        let by_place = RTree::bulk_load(boxes.collect());
        let by_name = fences.iter().map(|fence| fence.zone.name.clone()).zip(0..).collect();
        Self { thresholds, fences, by_place, by_name }
    }

    /// The fences that may hold `position`, and those of `names`, smallest first.
    pub(super) fn fences_for<'a>(
        &self,
        position: Option<Position>,
        names: impl Iterator<Item = &'a String>,
    ) -> Vec<&Fence> {
        let mut indexes = Vec::new();
        if !self.fences.is_empty() {
            indexes.extend(names.filter_map(|name| self.by_name.get(name).copied()));
            if let Some(position) = position {
                let near = self.by_place.locate_all_at_point(&position.coord().x_y());
                indexes.extend(near.map(|entry| entry.data));
            }
            indexes.sort_unstable();
            indexes.dedup();
        }
        indexes.into_iter().map(|index| &self.fences[index]).collect()
    }

    /// The names of the zones that hold `position`, smallest first.
    pub fn zones_at(&self, position: Position) -> impl Iterator<Item = &str> {
        let near = self.fences_for(Some(position), std::iter::empty()).into_iter();
        near.filter(move |fence| fence.contains(position)).map(|fence| fence.zone.name.as_str())
    }

    pub fn zone_at(&self, position: Position) -> Option<String> {
        self.zones_at(position).next().map(str::to_owned)
    }
}
