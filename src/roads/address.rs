//! Names a place, as "12 Main Street, Springfield", or by as much of that as the map knows.

use super::RoadMap;
use super::grid::{Bounds, Plane, Point, Theme};
use crate::model::Position;

/// How far off a house may be. Its point is its middle, and a vehicle stands in the street.
const HOUSE_RADIUS_M: f64 = 80.0;
const STREET_RADIUS_M: f64 = 150.0;
/// A house this near tells which town the place is in, which the nearest centre may not.
const NEIGHBOUR_RADIUS_M: f64 = 300.0;
const TOWN_RADIUS_M: f64 = 25_000.0;

/// `None` if the map has nothing nearby.
pub(crate) fn address_at(map: &dyn RoadMap, position: Position) -> Option<String> {
    let point = Point::of(position);
    let plane = Plane::at(point);
    let mut house = Nearest::within(HOUSE_RADIUS_M);
    let mut neighbours_town = Nearest::within(NEIGHBOUR_RADIUS_M);
    for id in Bounds::around(point, NEIGHBOUR_RADIUS_M).tiles(Theme::Addresses) {
        for address in &map.tile(id).addresses {
            let distance_m = plane.distance_m(point, address.point);
            house.offer(distance_m, || format!("{} {}", address.number, address.street));
            if !address.town.is_empty() {
                neighbours_town.offer(distance_m, || address.town.to_string());
            }
        }
    }
    let street = house.name.or_else(|| nearest_street(map, point));
    let town = neighbours_town.name.or_else(|| nearest_town(map, point));
    [street, town].into_iter().flatten().reduce(|street, town| format!("{street}, {town}"))
}

fn nearest_street(map: &dyn RoadMap, point: Point) -> Option<String> {
    let area = Bounds::around(point, STREET_RADIUS_M);
    let mut street = Nearest::within(STREET_RADIUS_M);
    for id in area.tiles(Theme::MainRoads).chain(area.tiles(Theme::SideRoads)) {
        let tile = map.tile(id);
        for (_, segment) in tile.segments_in(area).filter(|(_, it)| !it.name.is_empty()) {
            if let Some(nearest) = Plane::at(point).project(point, &segment.points) {
                street.offer(nearest.distance_m, || segment.name.to_string());
            }
        }
    }
    street.name
}

/// The town that is nearest for its size, so that a city's edge is not named after a hamlet beyond.
fn nearest_town(map: &dyn RoadMap, point: Point) -> Option<String> {
    let plane = Plane::at(point);
    let mut nearest = Nearest::within(f64::INFINITY);
    for id in Bounds::around(point, TOWN_RADIUS_M).tiles(Theme::Towns) {
        for town in &map.tile(id).towns {
            let distance_m = plane.distance_m(point, town.point);
            if distance_m <= TOWN_RADIUS_M {
                nearest.offer(distance_m / f64::from(town.radius_m), || town.name.to_string());
            }
        }
    }
    nearest.name
}

/// The name of the nearest thing so far.
struct Nearest {
    distance: f64,
    name: Option<String>,
}

impl Nearest {
    fn within(distance: f64) -> Self {
        Self { distance, name: None }
    }

    fn offer(&mut self, distance: f64, name: impl FnOnce() -> String) {
        if distance < self.distance {
            *self = Self { distance, name: Some(name()) };
        }
    }
}
