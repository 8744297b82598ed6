//! Places on the WGS 84 ellipsoid, and boxes around them.

use std::str::FromStr;

use geo::{Destination, Distance, Geodesic};
use serde::{Deserialize, Serialize};

use super::rounded;

/// The length of one degree of a great circle, on a sphere with the Earth's mean radius.
pub(crate) const METRES_PER_DEGREE: f64 = 111_195.0;
const EQUATORIAL_RADIUS_M: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 0.006_694_379_990_14;
/// Over this span the ellipsoid is flat to within 0.1 mm.
const FLAT_DEGREES: f64 = 0.01;

/// The decimals of a degree that are kept, which resolve 0.1 mm.
const DECIMALS: i32 = 9;
/// Rounding to `ddmm.mmmm` moves a coordinate by up to 8.3e-7 degrees, and to six decimals by less.
const ROUNDING_DEGREES: f64 = 9e-7;

/// A polygon with this many corners stays within 0.13% of its circle's radius.
const CIRCLE_CORNERS: u32 = 64;

/// A latitude and a longitude in degrees, both in range, kept to nine decimals (0.1 mm).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Position {
    lat: f64,
    lon: f64,
}

impl Position {
    pub(crate) const ZERO: Self = Self { lat: 0.0, lon: 0.0 };

    /// Returns `None` for a place that is not on the globe.
    pub fn new(lat: f64, lon: f64) -> Option<Self> {
        (lat.abs() <= 90.0 && lon.abs() <= 180.0)
            .then(|| Self { lat: rounded(lat, DECIMALS), lon: rounded(lon, DECIMALS) })
    }

    /// Degrees north.
    pub fn lat(self) -> f64 {
        self.lat
    }

    /// Degrees east.
    pub fn lon(self) -> f64 {
        self.lon
    }

    /// Whether this is 0,0, which devices send when they know no position.
    pub(crate) fn is_zero(self) -> bool {
        self.lat == 0.0 && self.lon == 0.0
    }

    /// Equal but for the rounding of six decimals or of `ddmm.mmmm`.
    pub(crate) fn coincides_with(self, other: Self) -> bool {
        (self.lat - other.lat).abs() < ROUNDING_DEGREES
            && wrap_longitude(self.lon - other.lon).abs() < ROUNDING_DEGREES
    }

    /// The geodesic distance. Use it for every length that users see.
    pub(crate) fn distance_m(self, other: Self) -> f64 {
        let north = other.lat - self.lat;
        let east = other.lon - self.lon;
        if north.abs().max(east.abs()) > FLAT_DEGREES {
            return Geodesic
                .distance(geo::Point::from(self.coord()), geo::Point::from(other.coord()));
        }
        // A short step is measured on a plane, scaled by the ellipsoid's two radii of curvature at
        // its middle, which is many times quicker. With w² = 1 - e² sin²(lat), the radius is
        // a (1 - e²) / w³ along the meridian, and a / w across it.
        let (sine, cosine) = (self.lat + north / 2.0).to_radians().sin_cos();
        let w_squared = 1.0 - ECCENTRICITY_SQUARED * sine * sine;
        let north = north * (1.0 - ECCENTRICITY_SQUARED) / w_squared;
        let east = east * cosine;
        EQUATORIAL_RADIUS_M * ((north * north + east * east) / w_squared).sqrt().to_radians()
    }

    /// Metres east and north to `other` on a flat map: quick, and good enough for thresholds.
    pub(crate) fn offset_m(self, other: Self) -> (f64, f64) {
        let longitude_scale = rough_cosine(((self.lat + other.lat) / 2.0).to_radians());
        let east = wrap_longitude(other.lon - self.lon) * longitude_scale;
        (east * METRES_PER_DEGREE, (other.lat - self.lat) * METRES_PER_DEGREE)
    }

    /// The length of [`Self::offset_m`].
    pub(crate) fn rough_distance_m(self, other: Self) -> f64 {
        let (east, north) = self.offset_m(other);
        (east * east + north * north).sqrt()
    }

    /// The distance to the straight line between two points, on the map of [`Self::offset_m`].
    pub(crate) fn rough_distance_to_line_m(self, from: Self, to: Self) -> f64 {
        use geo::{Distance, Euclidean};
        let line = geo::Line::new(self.offset_m(from), self.offset_m(to));
        Euclidean.distance(&geo::Point::new(0.0, 0.0), &line)
    }

    /// The inverse of [`Self::offset_m`], for short steps.
    pub(crate) fn moved_m(self, east: f64, north: f64) -> Self {
        let lat = self.lat + north / METRES_PER_DEGREE;
        let lon = self.lon + east / METRES_PER_DEGREE / self.lat.to_radians().cos();
        Self::new(lat, wrap_longitude(lon)).unwrap_or(self)
    }

    /// The area within `radius_m`, in two parts if it spans the antimeridian. `None` if it has a
    /// pole in it.
    pub(crate) fn circle(self, radius_m: f64) -> Option<geo::MultiPolygon> {
        let nearer_pole = Self { lat: 90f64.copysign(self.lat), ..self };
        if self.distance_m(nearer_pole) <= radius_m {
            return None;
        }
        // Anticlockwise, as RFC 7946 asks of an outer ring.
        let corners = (0..CIRCLE_CORNERS).rev().map(|corner| {
            let bearing_deg = 360.0 * f64::from(corner) / f64::from(CIRCLE_CORNERS);
            let point = Geodesic.destination(self.coord().into(), bearing_deg, radius_m);
            (rounded(point.x(), DECIMALS), rounded(point.y(), DECIMALS))
        });
        let mut ring = geo::LineString::from_iter(corners);
        ring.close();
        let geo::MultiLineString(mut parts) = cut_at_antimeridian(&ring);
        // The ring starts and ends on the same side, so those two of its three parts are one.
        if let [first, _, last] = parts.as_mut_slice() {
            first.0.append(&mut last.0);
            parts.pop();
        }
        Some(parts.into_iter().map(|part| geo::Polygon::new(part, Vec::new())).collect())
    }

    pub(crate) fn coord(self) -> geo::Coord {
        geo::coord! { x: self.lon, y: self.lat }
    }
}

/// The cosine's Taylor series: within 0.00003 for any latitude, at a fraction of the cost of `cos`.
fn rough_cosine(radians: f64) -> f64 {
    let square = radians * radians;
    // 1 - x²/2! + x⁴/4! - x⁶/6! + x⁸/8!, by Horner's rule from the highest power down.
    let coefficients = [1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];
    coefficients.iter().fold(0.0, |sum, coefficient| sum * square + coefficient)
}

/// Brings a longitude, or the difference of two, back into ±180°.
fn wrap_longitude(degrees: f64) -> f64 {
    if degrees.abs() > 180.0 { degrees - 360f64.copysign(degrees) } else { degrees }
}

/// The line in parts, each on one side of the antimeridian, as RFC 7946 asks. A step of more
/// than 180° of longitude is taken to go the short way round.
pub(crate) fn cut_at_antimeridian(line: &geo::LineString) -> geo::MultiLineString {
    let mut parts = Vec::new();
    let mut part = Vec::<geo::Coord>::new();
    for &to in line.coords() {
        if let Some(&from) = part.last().filter(|from| (to.x - from.x).abs() > 180.0) {
            // The step crosses the antimeridian, which is the longitude `edge` on the side of
            // `from`. It does so after the fraction `share` of its length, at the latitude `y`.
            let edge = 180f64.copysign(from.x);
            let span = wrap_longitude(to.x - from.x);
            let share = if span == 0.0 { 0.0 } else { (edge - from.x) / span };
            let y = rounded(from.y + share * (to.y - from.y), DECIMALS);
            if from.x != edge {
                part.push(geo::Coord { x: edge, y });
            }
            parts.push(std::mem::take(&mut part));
            if to.x != -edge {
                part.push(geo::Coord { x: -edge, y });
            }
        }
        part.push(to);
    }
    parts.into_iter().chain([part]).filter(|part| part.len() > 1).collect()
}

/// A box in degrees. As in RFC 7946, `west > east` means that it spans the antimeridian.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct BoundingBox {
    west: f64,
    south: f64,
    east: f64,
    north: f64,
}

impl BoundingBox {
    /// The box as one plain rectangle, or as one on each side of the antimeridian.
    pub fn rectangles(self) -> Vec<geo::Rect> {
        let between = |west, east| geo::Rect::new((west, self.south), (east, self.north));
        if self.west <= self.east {
            vec![between(self.west, self.east)]
        } else {
            vec![between(self.west, 180.0), between(-180.0, self.east)]
        }
    }
}

impl FromStr for BoundingBox {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers: Result<Vec<f64>, _> = text.split(',').map(|n| n.trim().parse()).collect();
        let Ok(&[west, south, east, north]) = numbers.as_deref() else {
            return Err("expected west,south,east,north in degrees, like 11.4,48,11.7,48.2".into());
        };
        if Position::new(south, west).and(Position::new(north, east)).is_none() || south > north {
            return Err("expected longitudes within ±180, and south ≤ north within ±90".into());
        }
        Ok(Self { west, south, east, north })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_off_the_globe_are_refused() {
        for (lat, lon) in [(90.1, 0.0), (0.0, -180.1), (f64::NAN, 0.0), (0.0, f64::INFINITY)] {
            assert_eq!(Position::new(lat, lon), None);
        }
    }

    #[test]
    fn distances_take_the_short_way_over_the_antimeridian() {
        let west = Position::new(0.0, 179.999).unwrap();
        let east = Position::new(0.0, -179.999).unwrap();
        assert!((west.distance_m(east) - 222.639).abs() < 0.001);
        assert!((west.rough_distance_m(east) - 222.6).abs() < 0.5);
    }

    #[test]
    fn short_distances_are_geodesic_at_any_latitude() {
        for lat in [-89.99, -45.0, 0.0, 23.0, 60.0, 89.98] {
            for (north, east) in [(0.0099, 0.0), (0.0, 0.0099), (-0.0099, 0.0099), (1e-6, 1e-6)] {
                let [from, to] = [(lat, 7.0), (lat + north, 7.0 + east)]
                    .map(|(lat, lon)| Position::new(lat, lon).unwrap());
                let exact = Geodesic.distance(geo::Point::from(from.coord()), to.coord().into());
                assert!((from.distance_m(to) - exact).abs() < 1e-4, "{from:?} to {to:?}");
            }
        }
    }

    #[test]
    fn a_line_is_cut_where_it_crosses_the_antimeridian() {
        let line = vec![(179.0, 10.0), (-177.0, 14.0), (-180.0, 15.0), (179.0, 16.0)];
        let expected = [
            vec![(179.0, 10.0), (180.0, 11.0)],
            vec![(-180.0, 11.0), (-177.0, 14.0), (-180.0, 15.0)],
            vec![(180.0, 15.0), (179.0, 16.0)],
        ];
        assert_eq!(cut_at_antimeridian(&line.into()), expected.into_iter().collect());
    }

    #[test]
    fn a_box_over_the_antimeridian_has_two_parts() {
        assert_eq!("170,-20,-170,-10".parse::<BoundingBox>().unwrap().rectangles().len(), 2);
        for wrong in ["1,2,3", "1,5,3,4", "1,2,181,4", "a,b,c,d", "nan,1,2,3"] {
            assert!(wrong.parse::<BoundingBox>().is_err(), "{wrong}");
        }
    }
}
