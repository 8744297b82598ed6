//! The geometry of one imported feature, in a form that every format's reader can produce.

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

    /// The vertex with `x` and `y` exchanged.
    pub fn swapped(self) -> Self {
        Self { x: self.y, y: self.x, ..self }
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
}
