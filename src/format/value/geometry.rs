//! The geometry of one imported feature, in a form that every format's reader can produce.

use geo::{Coord, Geometry, LineString};

use crate::model::{Position, TracePoint};

/// A coordinate as a file gives it: in the file's CRS until it is reprojected, and not yet checked.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Vertex {
    /// The easting or the longitude.
    pub x: f64,
    /// The northing or the latitude.
    pub y: f64,
    /// The altitude in metres.
    pub z: Option<f64>,
}

impl Vertex {
    /// Takes the place of a vertex that could not be read, so that the later vertices of a line
    /// still match their times.
    pub const UNREADABLE: Self = Self { x: f64::NAN, y: f64::NAN, z: None };

    /// A vertex without an altitude.
    pub fn flat(x: f64, y: f64) -> Self {
        Self { x, y, z: None }
    }

    /// Takes x, y and an optional z from `numbers`, in which `None` is an unreadable number.
    pub fn from_numbers(mut numbers: impl Iterator<Item = Option<f64>>) -> Self {
        match (numbers.next().flatten(), numbers.next().flatten()) {
            (Some(x), Some(y)) => Self { x, y, z: numbers.next().flatten() },
            _ => Self::UNREADABLE,
        }
    }

    /// `None` unless the vertex is a valid longitude and latitude.
    pub fn position(self) -> Option<Position> {
        Position::new(self.y, self.x)
    }

    pub fn trace_point(self) -> Option<TracePoint> {
        let altitude_m = self.z.filter(|z| z.is_finite());
        Some(TracePoint { altitude_m, ..TracePoint::at(self.position()?) })
    }
}

/// The points, lines and polygons of one feature. Unlike a [`geo::Geometry`] it has altitudes and
/// times, and may hold unreadable vertices and rings that are not closed.
#[derive(Debug, Clone, Default)]
pub(crate) struct RawGeometry {
    pub points: Vec<Vertex>,
    pub lines: Vec<Vec<Vertex>>,
    /// Each polygon is a list of rings: the outline first, and then the holes.
    pub polygons: Vec<Vec<Vec<Vertex>>>,
    /// If the lines are a recording, the unparsed time of each vertex, counted across all the
    /// lines. There may be fewer times than vertices.
    pub times: Vec<String>,
    /// The speed at each vertex, indexed like `times`.
    pub speeds: Vec<Option<f64>>,
}

impl RawGeometry {
    pub fn is_empty(&self) -> bool {
        self.points.is_empty() && self.lines.is_empty() && self.polygons.is_empty()
    }

    pub fn vertex_count(&self) -> usize {
        let lines_and_rings = self.lines.iter().chain(self.polygons.iter().flatten());
        self.points.len() + lines_and_rings.map(Vec::len).sum::<usize>()
    }

    pub fn vertices_mut(&mut self) -> impl Iterator<Item = &mut Vertex> {
        let lines_and_rings = self.lines.iter_mut().chain(self.polygons.iter_mut().flatten());
        self.points.iter_mut().chain(lines_and_rings.flatten())
    }

    /// Reads well-known text, such as `POINT (7 45)`.
    pub fn from_wkt(text: &str) -> Option<Self> {
        use geozero::ToGeo;
        // PostGIS puts the coordinate system in front. 4326 is WGS 84.
        let text = text.strip_prefix("SRID=4326;").unwrap_or(text);
        if !is_shallow_wkt(text) {
            return None;
        }
        let parsed = geozero::wkt::Wkt(text).to_geo().ok()?;
        let mut geometry = Self::default();
        geometry.add(&parsed);
        Some(geometry)
    }

    fn add(&mut self, geometry: &Geometry) {
        let vertex = |coord: &Coord| Vertex::flat(coord.x, coord.y);
        let vertices = |line: &LineString| Vec::from_iter(line.coords().map(vertex));
        let rings = |area: &geo::Polygon| {
            Vec::from_iter([area.exterior()].into_iter().chain(area.interiors()).map(vertices))
        };
        match geometry {
            Geometry::Point(point) => self.points.push(vertex(&point.0)),
            Geometry::MultiPoint(all) => self.points.extend(all.iter().map(|one| vertex(&one.0))),
            Geometry::LineString(line) => self.lines.push(vertices(line)),
            Geometry::MultiLineString(all) => self.lines.extend(all.iter().map(vertices)),
            Geometry::Polygon(area) => self.polygons.push(rings(area)),
            Geometry::MultiPolygon(all) => self.polygons.extend(all.iter().map(rings)),
            Geometry::GeometryCollection(all) => all.iter().for_each(|part| self.add(part)),
            // Well-known text has none of these.
            Geometry::Line(_) | Geometry::Rect(_) | Geometry::Triangle(_) => {}
        }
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
