//! `GET /roads/Z/X/Y`: the roads and towns of one Web Mercator tile, from which the page draws a
//! base map when it has no other.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Serialize;

use super::reply::{JSON, WebReply};
use crate::error::{Error, Result};
use crate::model::Position;
use crate::roads::{Bounds, RoadClass, RoadsFile, Theme};

/// A coarser tile would have too much, and the finest is exact enough for any zoom.
const LEVELS: RangeInclusive<u32> = 8..=15;
/// The first levels that have all main roads, and all roads.
const MAIN_ROADS_LEVEL: u32 = 11;
const SIDE_ROADS_LEVEL: u32 = 13;
/// A tile's width and height in the units of the reply, as in `page/roads.js`.
const TILE_UNITS: f64 = 4096.0;

#[derive(Default, Serialize)]
struct TileReply {
    roads: Vec<Road>,
    /// The largest first.
    towns: Vec<TownLabel>,
}

#[derive(Serialize)]
struct Road {
    class: RoadClass,
    name: Box<str>,
    line: Vec<[i32; 2]>,
}

#[derive(Serialize)]
struct TownLabel {
    name: Box<str>,
    radius_m: u16,
    at: [i32; 2],
}

/// A tile's column and row, and how many there are across the world.
struct MercatorTile {
    x: f64,
    y: f64,
    across: f64,
}

impl MercatorTile {
    /// The corner that lies so many tiles to the east and south of the tile's own.
    fn corner(&self, east: f64, south: f64) -> Position {
        let lat = (PI * (1.0 - 2.0 * (self.y + south) / self.across)).sinh().atan().to_degrees();
        Position::new(lat, (self.x + east) / self.across * 360.0 - 180.0).unwrap_or(Position::ZERO)
    }

    fn units_of(&self, position: Position) -> [i32; 2] {
        let x = position.lon() / 360.0 + 0.5;
        let y = 0.5 - position.lat().to_radians().tan().asinh() / (2.0 * PI);
        [x * self.across - self.x, y * self.across - self.y]
            .map(|it| (it * TILE_UNITS).round() as i32)
    }
}

/// `numbers` are the path's level, column and row.
pub(super) fn reply(roads_file: &Path, numbers: [&str; 3]) -> Result<WebReply> {
    let (level, tile) = match numbers.map(str::parse::<u32>) {
        [Ok(level), Ok(x), Ok(y)] if LEVELS.contains(&level) && x.max(y) < 1 << level => {
            (level, MercatorTile { x: x.into(), y: y.into(), across: f64::from(1 << level) })
        }
        _ => return Err(Error::usage(format!("expected a tile of the levels {LEVELS:?}"))),
    };
    let area = Bounds::between(tile.corner(0.0, 1.0), tile.corner(1.0, 0.0));
    let themes: &[_] = match level {
        ..MAIN_ROADS_LEVEL => &[Theme::Towns, Theme::Overview],
        MAIN_ROADS_LEVEL..SIDE_ROADS_LEVEL => &[Theme::Towns, Theme::MainRoads],
        SIDE_ROADS_LEVEL.. => &[Theme::Towns, Theme::MainRoads, Theme::SideRoads],
    };
    let mut file = RoadsFile::open(roads_file)?;
    let mut body = TileReply::default();
    // By way and part, since a segment may be in several of the file's tiles.
    let mut segments = BTreeMap::new();
    for id in themes.iter().flat_map(|&theme| area.tiles(theme)) {
        let stored = file.read_tile(id)?;
        for (_, segment) in stored.segments_in(area) {
            let line = segment.points.iter().map(|point| tile.units_of(point.position())).collect();
            let name = if level < MAIN_ROADS_LEVEL { "".into() } else { segment.name.clone() };
            segments.insert((segment.way, segment.part), Road { class: segment.class, name, line });
        }
        for town in stored.towns {
            let at = tile.units_of(town.point.position());
            if at.iter().all(|units| (0..TILE_UNITS as i32).contains(units)) {
                body.towns.push(TownLabel { name: town.name, radius_m: town.radius_m, at });
            }
        }
    }
    for road in segments.into_values() {
        match body.roads.last_mut() {
            // A longer line has more room for its name.
            Some(last)
                if (last.class, &last.name, last.line.last())
                    == (road.class, &road.name, road.line.first()) =>
            {
                last.line.extend(road.line);
            }
            _ => body.roads.push(road),
        }
    }
    body.roads.iter_mut().for_each(|road| road.line.dedup());
    body.towns.sort_by_key(|town| std::cmp::Reverse(town.radius_m));
    WebReply::json(JSON, &body)
}
