//! SpatiaLite's geometry blobs.

use geo::{BoundingRect, Coord, Geometry, LineString, Rect};
use geozero::wkb::SpatiaLiteWkb;
use geozero::{CoordDimensions, ToGeo, ToWkb};

use crate::model::Position;

const SRID: i32 = 4326;
const POINT_BYTES: usize = 60;

/// Points come by the million, so theirs is filled in directly: a start mark, the byte order,
/// the SRID, the bounding box, a mark, the type, the coordinates, and an end mark.
pub(in crate::store) fn point_blob(position: Position) -> [u8; POINT_BYTES] {
    let mut blob = [0; POINT_BYTES];
    (blob[1], blob[38], blob[39], blob[59]) = (1, 0x7C, 1, 0xFE);
    blob[2..6].copy_from_slice(&SRID.to_le_bytes());
    for at in [6, 22, 43] {
        blob[at..at + 8].copy_from_slice(&position.lon().to_le_bytes());
        blob[at + 8..at + 16].copy_from_slice(&position.lat().to_le_bytes());
    }
    blob
}

fn coord_at(blob: &[u8], at: usize) -> Option<Coord> {
    let number = |at: usize| {
        let bytes = *blob.get(at..)?.first_chunk()?;
        Some(if blob[1] == 1 { f64::from_le_bytes(bytes) } else { f64::from_be_bytes(bytes) })
    };
    Some(Coord { x: number(at)?, y: number(at + 8)? })
}

pub(super) fn read_point(blob: &[u8]) -> Option<Coord> {
    coord_at(blob, 43).filter(|_| blob.len() == POINT_BYTES && blob[39] | blob[42] == 1)
}

pub(in crate::store) fn read_position(blob: &[u8]) -> Option<Position> {
    read_point(blob).and_then(|point| Position::new(point.y, point.x))
}

/// The bounding box in a blob's header.
pub(in crate::store) fn read_bounds(blob: &[u8]) -> Option<Rect> {
    Some(Rect::new(coord_at(blob, 6)?, coord_at(blob, 22)?))
}

pub(in crate::store) fn read(blob: &[u8]) -> Option<Geometry> {
    match read_point(blob) {
        Some(point) => Some(Geometry::Point(point.into())),
        None => SpatiaLiteWkb(blob).to_geo().ok(),
    }
}

pub(in crate::store) fn blob(geometry: impl Into<Geometry>) -> Option<Vec<u8>> {
    let geometry = geometry.into();
    let (min, max) = geometry.bounding_rect().map(|bounds| (bounds.min(), bounds.max()))?;
    let envelope = vec![min.x, min.y, max.x, max.y];
    geometry.to_spatialite_wkb(CoordDimensions::xy(), Some(SRID), envelope).ok()
}

/// Fewer than two points make no line. A point at 0,0 stands for "no position".
pub(in crate::store) fn line_blob(points: impl IntoIterator<Item = Position>) -> Option<Vec<u8>> {
    let points = points.into_iter().filter(|point| !point.is_zero());
    let line: LineString = points.map(Position::coord).collect();
    if line.0.len() < 2 { None } else { blob(line) }
}

pub(super) fn union(a: Rect, b: Rect) -> Rect {
    let min = (a.min().x.min(b.min().x), a.min().y.min(b.min().y));
    Rect::new(min, (a.max().x.max(b.max().x), a.max().y.max(b.max().y)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_point_blob_is_the_one_that_geozero_writes() {
        let position = Position::new(-33.5, 151.25).unwrap();
        assert_eq!(blob(geo::Point::from(position.coord())).unwrap(), point_blob(position));
        assert_eq!(read_point(&point_blob(position)), Some(position.coord()));
    }

    #[test]
    fn a_blob_cut_anywhere_is_no_geometry() {
        let line = line_blob([1.0, 2.0, 3.0].map(|lat| Position::new(lat, 5.0).unwrap())).unwrap();
        assert!(matches!(read(&line), Some(Geometry::LineString(line)) if line.0.len() == 3));
        assert!((0..line.len() - 1).all(|cut| read(&line[..cut]).is_none()));
    }
}
