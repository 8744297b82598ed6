//! Reads and writes SpatiaLite's geometry blobs.
//!
//! A blob is a start mark (0), the byte order, the SRID, the bounding box, a mark, the geometry's
//! type, its coordinates, and an end mark.

use geo::{BoundingRect, Coord, Geometry, LineString, Rect};
use geozero::wkb::SpatiaLiteWkb;
use geozero::{CoordDimensions, ToGeo, ToWkb};

use crate::model::Position;

/// WGS 84 longitude and latitude.
const SRID: i32 = 4326;
const POINT_BYTES: usize = 60;
const DOUBLE_BYTES: usize = 8;

// The offsets of a blob's parts.
const BYTE_ORDER_AT: usize = 1;
const SRID_AT: usize = 2;
const BOUNDS_MIN_AT: usize = 6;
const BOUNDS_MAX_AT: usize = 22;
const BOUNDS_END_AT: usize = 38;
const TYPE_AT: usize = 39;
const COORDINATES_AT: usize = 43;

const LITTLE_ENDIAN: u8 = 1;
const BOUNDS_END_MARK: u8 = 0x7C;
const POINT_TYPE: u8 = 1;
const END_MARK: u8 = 0xFE;

/// A point's blob. Points come by the million, so this fills in the bytes without geozero.
pub(in crate::store) fn point_blob(position: Position) -> [u8; POINT_BYTES] {
    let mut blob = [0; POINT_BYTES];
    blob[BYTE_ORDER_AT] = LITTLE_ENDIAN;
    blob[SRID_AT..BOUNDS_MIN_AT].copy_from_slice(&SRID.to_le_bytes());
    blob[BOUNDS_END_AT] = BOUNDS_END_MARK;
    blob[TYPE_AT] = POINT_TYPE;
    for at in [BOUNDS_MIN_AT, BOUNDS_MAX_AT, COORDINATES_AT] {
        let lat_at = at + DOUBLE_BYTES;
        blob[at..lat_at].copy_from_slice(&position.lon().to_le_bytes());
        blob[lat_at..lat_at + DOUBLE_BYTES].copy_from_slice(&position.lat().to_le_bytes());
    }
    blob[POINT_BYTES - 1] = END_MARK;
    blob
}

/// The pair of doubles at the offset `at`.
fn coord_at(blob: &[u8], at: usize) -> Option<Coord> {
    let number = |at: usize| {
        let bytes = *blob.get(at..)?.first_chunk()?;
        let is_little_endian = blob[BYTE_ORDER_AT] == LITTLE_ENDIAN;
        Some(if is_little_endian { f64::from_le_bytes(bytes) } else { f64::from_be_bytes(bytes) })
    };
    Some(Coord { x: number(at)?, y: number(at + DOUBLE_BYTES)? })
}

pub(super) fn read_point(blob: &[u8]) -> Option<Coord> {
    // The type has four bytes. Its lowest is the first or the last, by the byte order.
    let is_point = blob.len() == POINT_BYTES && blob[TYPE_AT] | blob[TYPE_AT + 3] == POINT_TYPE;
    if is_point { coord_at(blob, COORDINATES_AT) } else { None }
}

pub(in crate::store) fn read_position(blob: &[u8]) -> Option<Position> {
    read_point(blob).and_then(|point| Position::new(point.y, point.x))
}

/// The bounding box in a blob's header.
pub(in crate::store) fn read_bounds(blob: &[u8]) -> Option<Rect> {
    Some(Rect::new(coord_at(blob, BOUNDS_MIN_AT)?, coord_at(blob, BOUNDS_MAX_AT)?))
}

/// The geometry in a blob of any type, or `None` if the blob is damaged.
pub(in crate::store) fn read(blob: &[u8]) -> Option<Geometry> {
    match read_point(blob) {
        Some(point) => Some(Geometry::Point(point.into())),
        None => SpatiaLiteWkb(blob).to_geo().ok(),
    }
}

/// The blob of any geometry, or `None` for an empty one.
pub(in crate::store) fn blob(geometry: impl Into<Geometry>) -> Option<Vec<u8>> {
    let geometry = geometry.into();
    let bounds = geometry.bounding_rect()?;
    let envelope = vec![bounds.min().x, bounds.min().y, bounds.max().x, bounds.max().y];
    geometry.to_spatialite_wkb(CoordDimensions::xy(), Some(SRID), envelope).ok()
}

/// The blob of a line through `points`, or `None` for fewer than two. Points at 0,0 stand for "no
/// position", and are left out.
pub(in crate::store) fn line_blob(points: impl IntoIterator<Item = Position>) -> Option<Vec<u8>> {
    let points = points.into_iter().filter(|point| !point.is_zero());
    let line: LineString = points.map(Position::coord).collect();
    if line.0.len() < 2 { None } else { blob(line) }
}

/// The smallest box that holds both.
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
