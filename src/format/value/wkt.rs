//! Reads shapes that a cell holds as *well-known text* (WKT), such as `POINT (7 45)`.

use geo::{Coord, Geometry, LineString};
use geozero::ToGeo;

use super::geometry::{RawGeometry, Vertex};
use super::numbers::number;
use super::words::begins_with_any;

/// Whether `text` begins and ends like WKT, or like a [`Circle`].
pub(crate) fn looks_like_wkt(text: &str) -> bool {
    const BEGINNINGS: &str = "point linestring polygon multi geometrycollection circle srid=";
    text.ends_with(')') && text.contains(char::is_numeric) && {
        let beginning = String::from_iter(text.chars().take("geometrycollection".len()));
        begins_with_any(&beginning.to_lowercase(), BEGINNINGS)
    }
}

/// Traccar's addition to WKT: `CIRCLE (45 7, 250)`.
pub(crate) struct Circle {
    /// `x` is the first number, and `y` the second. Traccar puts the latitude first.
    pub centre: Vertex,
    pub radius_m: f64,
}

impl Circle {
    pub fn parse(text: &str) -> Option<Self> {
        let (keyword, rest) = text.split_once('(')?;
        if !keyword.trim().eq_ignore_ascii_case("circle") {
            return None;
        }
        let parts = rest.split([' ', ',', '(', ')']).filter(|part| !part.is_empty());
        match parts.map(number).collect::<Option<Vec<_>>>()?[..] {
            [x, y, radius_m] => Some(Self { centre: Vertex::flat(x, y), radius_m }),
            _ => None,
        }
    }
}

/// Parses standard WKT. The first number of each pair becomes `x`.
pub(crate) fn parse_wkt(text: &str) -> Option<RawGeometry> {
    // PostGIS puts the coordinate system in front. 4326 is WGS 84.
    let text = text.strip_prefix("SRID=4326;").unwrap_or(text);
    if !is_shallow_wkt(text) {
        return None;
    }
    let parsed = geozero::wkt::Wkt(text).to_geo().ok()?;
    let mut geometry = RawGeometry::default();
    add(&parsed, &mut geometry);
    Some(geometry)
}

fn add(geometry: &Geometry, raw: &mut RawGeometry) {
    let vertex = |coord: &Coord| Vertex::flat(coord.x, coord.y);
    let vertices = |line: &LineString| Vec::from_iter(line.coords().map(vertex));
    let rings = |area: &geo::Polygon| {
        Vec::from_iter([area.exterior()].into_iter().chain(area.interiors()).map(vertices))
    };
    match geometry {
        Geometry::Point(point) => raw.points.push(vertex(&point.0)),
        Geometry::MultiPoint(all) => raw.points.extend(all.iter().map(|one| vertex(&one.0))),
        Geometry::LineString(line) => raw.lines.push(vertices(line)),
        Geometry::MultiLineString(all) => raw.lines.extend(all.iter().map(vertices)),
        Geometry::Polygon(area) => raw.polygons.push(rings(area)),
        Geometry::MultiPolygon(all) => raw.polygons.extend(all.iter().map(rings)),
        Geometry::GeometryCollection(all) => all.iter().for_each(|part| add(part, raw)),
        // Well-known text has none of these.
        Geometry::Line(_) | Geometry::Rect(_) | Geometry::Triangle(_) => {}
    }
}

/// Whether the brackets of well-known text are nested so little that it is safe to parse. The
/// parsers recurse for each bracket and have no limit of their own, so the stack could overflow.
pub(crate) fn is_shallow_wkt(text: &str) -> bool {
    const MAX_DEPTH: usize = 16;
    let mut depth = 0_usize;
    for byte in text.bytes() {
        match byte {
            b'(' | b'[' if depth == MAX_DEPTH => return false,
            b'(' | b'[' => depth += 1,
            b')' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    true
}
