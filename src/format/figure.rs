//! The geometry of one feature, whichever format it came in.

use geo::{Coord, Geometry, LineString};

use crate::model::{Position, TracePoint};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Corner {
    /// East, or the longitude.
    pub x: f64,
    pub y: f64,
    pub z: Option<f64>,
}

impl Corner {
    /// Stands in for one that could not be read, so that a line's times stay in step.
    pub const UNREADABLE: Self = Self { x: f64::NAN, y: f64::NAN, z: None };

    pub fn flat(x: f64, y: f64) -> Self {
        Self { x, y, z: None }
    }

    /// From x, y and perhaps z.
    pub fn of(mut numbers: impl Iterator<Item = Option<f64>>) -> Self {
        match (numbers.next().flatten(), numbers.next().flatten()) {
            (Some(x), Some(y)) => Self { x, y, z: numbers.next().flatten() },
            _ => Self::UNREADABLE,
        }
    }

    pub fn position(self) -> Option<Position> {
        Position::new(self.y, self.x)
    }

    pub fn trace_point(self) -> Option<TracePoint> {
        let altitude_m = self.z.filter(|z| z.is_finite());
        Some(TracePoint { altitude_m, ..TracePoint::at(self.position()?) })
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Figure {
    pub points: Vec<Corner>,
    pub lines: Vec<Vec<Corner>>,
    /// Each is an outline and then its holes.
    pub polygons: Vec<Vec<Vec<Corner>>>,
    /// For each corner of the lines, if they are a recording.
    pub times: Vec<String>,
    pub speeds: Vec<Option<f64>>,
}

impl Figure {
    pub fn is_empty(&self) -> bool {
        self.points.is_empty() && self.lines.is_empty() && self.polygons.is_empty()
    }

    pub fn corner_count(&self) -> usize {
        let runs = self.lines.iter().chain(self.polygons.iter().flatten());
        self.points.len() + runs.map(Vec::len).sum::<usize>()
    }

    pub fn corners_mut(&mut self) -> impl Iterator<Item = &mut Corner> {
        let runs = self.lines.iter_mut().chain(self.polygons.iter_mut().flatten());
        self.points.iter_mut().chain(runs.flatten())
    }

    /// Reads well-known text, such as `POINT (7 45)`.
    pub fn from_wkt(text: &str) -> Option<Self> {
        use geozero::ToGeo;
        let text = text.strip_prefix("SRID=4326;").unwrap_or(text);
        let geometry = is_shallow(text).then(|| geozero::wkt::Wkt(text).to_geo().ok())??;
        let mut figure = Self::default();
        figure.add(&geometry);
        Some(figure)
    }

    fn add(&mut self, geometry: &Geometry) {
        let corner = |place: &Coord| Corner::flat(place.x, place.y);
        let run = |line: &LineString| Vec::from_iter(line.coords().map(corner));
        let rings = |area: &geo::Polygon| {
            Vec::from_iter([area.exterior()].into_iter().chain(area.interiors()).map(run))
        };
        match geometry {
            Geometry::Point(point) => self.points.push(corner(&point.0)),
            Geometry::MultiPoint(all) => self.points.extend(all.iter().map(|one| corner(&one.0))),
            Geometry::LineString(line) => self.lines.push(run(line)),
            Geometry::MultiLineString(all) => self.lines.extend(all.iter().map(run)),
            Geometry::Polygon(area) => self.polygons.push(rings(area)),
            Geometry::MultiPolygon(all) => self.polygons.extend(all.iter().map(rings)),
            Geometry::GeometryCollection(all) => all.iter().for_each(|part| self.add(part)),
            Geometry::Line(_) | Geometry::Rect(_) | Geometry::Triangle(_) => {}
        }
    }
}

/// The parsers of well-known text call themselves for each bracket, without a limit of their own.
pub(super) fn is_shallow(text: &str) -> bool {
    let step = |depth: usize, byte| match byte {
        b'(' | b'[' => Some(depth + 1).filter(|&depth| depth <= 16),
        b')' | b']' => Some(depth.saturating_sub(1)),
        _ => Some(depth),
    };
    text.bytes().try_fold(0, step).is_some()
}
