//! The user's part of the rules for trips, stops and events: thresholds, zones and roads.
//!
//! A *zone* is a geofence that the user drew.

use std::collections::HashMap;
use std::sync::Arc;

use geo::{Area, BoundingRect, Intersects};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use serde::{Deserialize, Serialize};

use crate::model::{Position, Zone};
use crate::roads::{RoadMap, address_at};

/// The upper limit of [`Thresholds::pause_s`], which equals the default of `gap_s`.
const MAX_PAUSE_S: f64 = 90.0;
/// Far beyond any real coordinate. The spatial index computes areas, which must not overflow.
const MAX_COORDINATE: f64 = 1e9;

/// The numbers that a user can set under `[fleet]`. They are also stored in the database, as JSON.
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
    /// The general limit, which holds outside the zones that have their own.
    pub speed_limit_kmh: Option<f64>,
    /// Going too fast for this long is speeding.
    pub speeding_s: f64,
    /// How far outside a zone the vehicle must be to have left it.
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

impl Thresholds {
    /// A longer time between two fixes is a *pause*, in which the vehicle may have done anything.
    /// A user who raises `gap_s` gets fewer gaps, but knows no more about that time, so the limit
    /// for a pause does not rise with it.
    pub(super) fn pause_s(&self) -> f64 {
        self.gap_s.min(MAX_PAUSE_S)
    }
}

/// A zone with its bounding box, which is finite.
#[derive(Debug, Clone)]
pub(super) struct BoundedZone {
    pub zone: Zone,
    bounds: geo::Rect,
}

impl BoundedZone {
    /// `None` for a zone that is empty, or whose coordinates are too wild for the spatial index.
    fn new(zone: Zone) -> Option<Self> {
        let bounds = zone.area.bounding_rect()?;
        let is_finite = |corner: geo::Coord| {
            corner.x.abs() <= MAX_COORDINATE && corner.y.abs() <= MAX_COORDINATE
        };
        (is_finite(bounds.min()) && is_finite(bounds.max())).then_some(Self { zone, bounds })
    }

    pub fn contains(&self, position: Position) -> bool {
        let point = position.coord();
        self.bounds.intersects(&point) && self.zone.area.iter().any(|part| part.intersects(&point))
    }

    /// The distance to the nearest piece of the border, from inside or outside.
    pub fn border_distance_m(&self, position: Position) -> f64 {
        use geo::LinesIter;
        let vertex = |vertex: geo::Coord| Position::new(vertex.y, vertex.x);
        let edges = self.zone.area.lines_iter();
        edges
            .filter_map(|edge| Some((vertex(edge.start)?, vertex(edge.end)?)))
            .map(|(from, to)| position.rough_distance_to_line_m(from, to))
            .fold(f64::INFINITY, f64::min)
    }
}

/// The thresholds, the road map, and the zones indexed by place and by name. No two zones have the
/// same name.
#[derive(Clone, Default)]
pub(crate) struct Rules {
    pub thresholds: Thresholds,
    pub roads: Option<Arc<dyn RoadMap>>,
    /// Smallest first, so that a yard is named before the town around it.
    zones: Vec<BoundedZone>,
    /// Each zone's bounding box, with its index in `zones`.
    by_place: RTree<GeomWithData<Rectangle<(f64, f64)>, usize>>,
    /// Each zone's index in `zones`.
    by_name: HashMap<String, usize>,
}

impl Rules {
    /// Zones that share a name count as one, with the lowest of their limits.
    pub fn new(thresholds: Thresholds, zones: Vec<Zone>) -> Self {
        let mut with_areas: Vec<_> = merge_by_name(zones)
            .into_iter()
            .filter_map(BoundedZone::new)
            .map(|bounded| (bounded.zone.area.unsigned_area(), bounded))
            .collect();
        with_areas.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        let zones: Vec<_> = with_areas.into_iter().map(|(_, bounded)| bounded).collect();

        let mut boxes = Vec::new();
        let mut by_name = HashMap::new();
        for (index, BoundedZone { zone, bounds }) in zones.iter().enumerate() {
            let rectangle = Rectangle::from_corners(bounds.min().x_y(), bounds.max().x_y());
            boxes.push(GeomWithData::new(rectangle, index));
            by_name.insert(zone.name.clone(), index);
        }
        Self { thresholds, roads: None, zones, by_place: RTree::bulk_load(boxes), by_name }
    }

    /// The zones whose bounding box contains `position`, and those in `names`, smallest first.
    pub(super) fn zones_near_or_named<'a>(
        &self,
        position: Option<Position>,
        names: impl Iterator<Item = &'a String>,
    ) -> Vec<&BoundedZone> {
        if self.zones.is_empty() {
            return Vec::new();
        }
        let mut indexes: Vec<_> =
            names.filter_map(|name| self.by_name.get(name).copied()).collect();
        if let Some(position) = position {
            let near = self.by_place.locate_all_at_point(&position.coord().x_y());
            indexes.extend(near.map(|entry| entry.data));
        }
        indexes.sort_unstable();
        indexes.dedup();
        indexes.into_iter().map(|index| &self.zones[index]).collect()
    }

    /// The zones that have these `names`, smallest first.
    pub(super) fn zones_named<'a>(
        &self,
        names: impl Iterator<Item = &'a String>,
    ) -> Vec<&BoundedZone> {
        self.zones_near_or_named(None, names)
    }

    /// The names of the zones that contain `position`, smallest first.
    pub fn zones_at(&self, position: Position) -> impl Iterator<Item = &str> {
        self.zones_near_or_named(Some(position), std::iter::empty())
            .into_iter()
            .filter(move |bounded| bounded.contains(position))
            .map(|bounded| bounded.zone.name.as_str())
    }

    pub fn address_at(&self, position: Position) -> Option<String> {
        address_at(self.roads.as_deref()?, position)
    }

    /// The name of the smallest zone that contains `position`.
    pub fn zone_at(&self, position: Position) -> Option<String> {
        self.zones_at(position).next().map(str::to_owned)
    }
}

/// One zone for each name, in order of name, with all of its areas and the lowest of its limits.
fn merge_by_name(mut zones: Vec<Zone>) -> Vec<Zone> {
    zones.sort_by(|a, b| a.name.cmp(&b.name));
    let mut merged = Vec::<Zone>::new();
    for zone in zones {
        match merged.last_mut() {
            Some(kept) if kept.name == zone.name => {
                let geo::MultiPolygon(polygons) = &mut kept.area;
                polygons.extend(zone.area);
                let limits = [kept.speed_limit_kmh, zone.speed_limit_kmh];
                kept.speed_limit_kmh = limits.into_iter().flatten().reduce(f64::min);
            }
            _ => merged.push(zone),
        }
    }
    merged
}
