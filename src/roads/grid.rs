//! OpenStreetMap's coordinates, and the tiles into which a roads file divides the globe.

use serde::{Deserialize, Serialize};

use crate::model::{METRES_PER_DEGREE, Position};

const UNITS_PER_DEGREE: f64 = 1e7;
const METRES_PER_UNIT: f64 = METRES_PER_DEGREE / UNITS_PER_DEGREE;
/// Nothing nearer to a pole is kept, since the tiles get ever narrower there.
const MAX_LAT: i32 = 850_000_000;
const MAX_LON: i32 = 1_800_000_000;

/// A place in ten-millionths of a degree. Roads that end at the same point are joined there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Point {
    pub lat: i32,
    pub lon: i32,
}

impl Point {
    pub fn of(position: Position) -> Self {
        let units = |degrees: f64| (degrees * UNITS_PER_DEGREE).round() as i32;
        Self { lat: units(position.lat()), lon: units(position.lon()) }
    }

    pub fn position(self) -> Position {
        let degrees = |units: i32| f64::from(units) / UNITS_PER_DEGREE;
        Position::new(degrees(self.lat), degrees(self.lon)).unwrap_or(Position::ZERO)
    }

    pub fn is_on_map(self) -> bool {
        (-MAX_LAT..=MAX_LAT).contains(&self.lat) && (-MAX_LON..=MAX_LON).contains(&self.lon)
    }

    /// The point at this `share` of the way to `other`.
    pub fn towards(self, other: Self, share: f64) -> Self {
        let between = |from: i32, to: i32| {
            (f64::from(from) + share * (f64::from(to) - f64::from(from))).round() as i32
        };
        Self { lat: between(self.lat, other.lat), lon: between(self.lon, other.lon) }
    }
}

/// A flat map around one latitude. It is quick, and exact enough to compare distances nearby.
#[derive(Debug, Clone, Copy)]
pub(super) struct Plane {
    metres_per_lon_unit: f64,
}

impl Plane {
    pub fn at(point: Point) -> Self {
        let lat = f64::from(point.lat.clamp(-MAX_LAT, MAX_LAT)) / UNITS_PER_DEGREE;
        Self { metres_per_lon_unit: METRES_PER_UNIT * lat.to_radians().cos() }
    }

    /// Metres east and north.
    pub fn offset_m(self, from: Point, to: Point) -> (f64, f64) {
        let east = (f64::from(to.lon) - f64::from(from.lon)) * self.metres_per_lon_unit;
        (east, (f64::from(to.lat) - f64::from(from.lat)) * METRES_PER_UNIT)
    }

    pub fn distance_m(self, from: Point, to: Point) -> f64 {
        let (east, north) = self.offset_m(from, to);
        (east * east + north * north).sqrt()
    }

    pub fn length_m(self, line: &[Point]) -> f64 {
        line.windows(2).map(|pair| self.distance_m(pair[0], pair[1])).sum()
    }

    /// The point of `line` that is nearest to `point`.
    pub fn project(self, point: Point, line: &[Point]) -> Option<Projection> {
        let projections = line.windows(2).enumerate().map(|(index, pair)| {
            let (east, north) = self.offset_m(pair[0], pair[1]);
            let (to_east, to_north) = self.offset_m(pair[0], point);
            let squared_length = (east * east + north * north).max(f64::MIN_POSITIVE);
            let share = ((to_east * east + to_north * north) / squared_length).clamp(0.0, 1.0);
            let point_on_line = pair[0].towards(pair[1], share);
            Projection {
                point: point_on_line,
                index,
                distance_m: self.distance_m(point, point_on_line),
            }
        });
        projections.min_by(|a, b| a.distance_m.total_cmp(&b.distance_m))
    }
}

/// The point of a line that is nearest to some other point.
#[derive(Debug, Clone, Copy)]
pub(super) struct Projection {
    pub point: Point,
    /// It lies between the line's point with this index and the next.
    pub index: usize,
    /// From the other point.
    pub distance_m: f64,
}

/// A box, which does not cross the antimeridian.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bounds {
    pub south_west: Point,
    pub north_east: Point,
}

impl Bounds {
    pub fn between(south_west: Position, north_east: Position) -> Self {
        Self { south_west: Point::of(south_west), north_east: Point::of(north_east) }
    }

    pub(super) fn of_point(point: Point) -> Self {
        Self { south_west: point, north_east: point }
    }

    pub(super) fn of_line(line: &[Point]) -> Option<Self> {
        line.iter().copied().map(Self::of_point).reduce(Self::hull)
    }

    pub(super) fn around(centre: Point, radius_m: f64) -> Self {
        let lat = (radius_m / METRES_PER_UNIT) as i32;
        let lon = (radius_m / Plane::at(centre).metres_per_lon_unit) as i32;
        let corner = |sign: i32| Point {
            lat: centre.lat.saturating_add(sign * lat),
            lon: centre.lon.saturating_add(sign * lon),
        };
        Self { south_west: corner(-1), north_east: corner(1) }
    }

    pub(super) fn hull(self, other: Self) -> Self {
        let (a, b, c, d) = (self.south_west, other.south_west, self.north_east, other.north_east);
        Self {
            south_west: Point { lat: a.lat.min(b.lat), lon: a.lon.min(b.lon) },
            north_east: Point { lat: c.lat.max(d.lat), lon: c.lon.max(d.lon) },
        }
    }

    pub fn intersects(self, other: Self) -> bool {
        self.south_west.lat <= other.north_east.lat
            && self.north_east.lat >= other.south_west.lat
            && self.south_west.lon <= other.north_east.lon
            && self.north_east.lon >= other.south_west.lon
    }

    /// The tiles of `theme` that touch the box.
    pub fn tiles(self, theme: Theme) -> impl Iterator<Item = TileId> {
        let [first, last] = [self.south_west, self.north_east].map(|it| TileId::at(theme, it));
        (first.row..=last.row).flat_map(move |row| {
            (first.column..=last.column).map(move |column| TileId { theme, row, column })
        })
    }
}

/// A kind of content that has tiles of its own, so that nobody has to read what they do not need.
/// The numbers are part of the file's format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Theme {
    /// The roads that lead from one place to another.
    MainRoads = 0,
    /// Residential streets, service roads and tracks.
    SideRoads = 1,
    Addresses = 2,
    Towns = 3,
    /// Motorways and primary roads once more, in large tiles, for drawing a whole region.
    Overview = 4,
}

/// One tile of one theme.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct TileId {
    theme: Theme,
    row: i16,
    column: i16,
}

impl TileId {
    pub(super) fn at(theme: Theme, point: Point) -> Self {
        // A side has 2^17 units, which is 1.5 km of latitude, or 2^22, which is 47 km.
        let bits = if matches!(theme, Theme::Towns | Theme::Overview) { 22 } else { 17 };
        Self { theme, row: (point.lat >> bits) as i16, column: (point.lon >> bits) as i16 }
    }

    /// The number under which the file's index has the tile.
    pub(super) fn key(self) -> u64 {
        let [row, column] = [self.row, self.column].map(|it| u64::from(it.cast_unsigned()));
        (self.theme as u64) << 32 | row << 16 | column
    }
}
