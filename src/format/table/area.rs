//! Builds the area of a zone, from polygons or from a centre and a radius.

use geo::{Destination, Geodesic, LineString, MultiPolygon, Polygon};

use crate::format::reading::diagnostics::Omission;
use crate::format::value::geometry::Vertex;
use crate::model::Position;

/// With this many vertices, the outline strays from the circle by about 0.1% of the radius.
const CIRCLE_VERTICES: u32 = 72;

/// A closed triangle, whose first point is repeated at its end.
const MIN_RING_POINTS: usize = 4;
/// A vertex this far in longitude from a circle's centre has passed a pole or the antimeridian.
const MAX_LON_OFFSET_DEG: f64 = 90.0;

/// Makes an area of `polygons`, each an outline and then its holes. Open rings are closed. One bad
/// vertex fails the whole area, since a polygon without it would cover other ground.
pub(super) fn area_of(polygons: &[Vec<Vec<Vertex>>]) -> Result<MultiPolygon, Omission> {
    let ring = |vertices: &Vec<Vertex>| {
        let coords = vertices.iter().map(|vertex| vertex.position().map(Position::coord));
        let mut ring: LineString = coords.collect::<Option<_>>().ok_or(Omission::BadPosition)?;
        ring.close();
        if ring.coords().count() < MIN_RING_POINTS { Err(Omission::BadShape) } else { Ok(ring) }
    };
    let polygon = |rings: &Vec<Vec<Vertex>>| {
        let (outline, holes) = rings.split_first().ok_or(Omission::BadShape)?;
        Ok(Polygon::new(ring(outline)?, holes.iter().map(ring).collect::<Result<_, _>>()?))
    };
    polygons.iter().map(polygon).collect()
}

/// A polygon that approximates a circle. `None` for a circle over a pole or the antimeridian, which
/// no one polygon in degrees can be.
pub(super) fn circle(centre: Position, radius_m: f64) -> Option<MultiPolygon> {
    let vertex = |step| {
        let bearing = f64::from(step) * 360.0 / f64::from(CIRCLE_VERTICES);
        let point = Geodesic.destination(geo::Point::from(centre.coord()), bearing, radius_m);
        let position = Position::new(point.y(), point.x());
        position
            .filter(|at| (at.lon() - centre.lon()).abs() < MAX_LON_OFFSET_DEG)
            .map(Position::coord)
    };
    let outline: LineString = (0..CIRCLE_VERTICES).map(vertex).collect::<Option<_>>()?;
    Some(Polygon::new(outline, Vec::new()).into())
}
