//! Parses a GeoPackage's geometry blob: a short header, and then well-known binary (WKB).
//!
//! This is written by hand because geozero's reader allocates for as many points as a blob claims
//! to have, so one damaged count would abort the process.

use geo::{Geometry, LineString, MultiPolygon, Point, Polygon};

use crate::format::value::geometry::{RawGeometry, Vertex};

const MAX_NESTING: u8 = 8;

/// The size of the bounding box in the header, for each code: none, XY, XYZ, XYM and XYZM.
const ENVELOPE_BYTES: [usize; 5] = [0, 32, 48, 48, 64];

// WKB's codes for types of geometry.
const POINT: u32 = 1;
const LINE_STRING: u32 = 2;
const POLYGON: u32 = 3;
const MULTI_POINT: u32 = 4;
const GEOMETRY_COLLECTION: u32 = 7;
const MULTI_CURVE: u32 = 11;
const MULTI_SURFACE: u32 = 12;

// The bits of `WkbCursor::dimensions`.
const HAS_Z: u32 = 1;
const HAS_M: u32 = 2;

/// WKB's first byte, if its numbers are little-endian.
const LITTLE_ENDIAN: u8 = 1;

/// `None` for a damaged blob, and for curves.
pub(super) fn parse_raw_geometry(blob: &[u8]) -> Option<RawGeometry> {
    // The header has a magic number, a version, flags, the CRS's id and an optional envelope.
    let [b'G', b'P', _, flags, _, _, _, _, rest @ ..] = blob else { return None };
    // Bits 1 to 3 of the flags.
    let envelope_code = (flags >> 1) & 0b111;
    let envelope_bytes = *ENVELOPE_BYTES.get(usize::from(envelope_code))?;
    let rest = rest.get(envelope_bytes..)?;
    let mut geometry = RawGeometry::default();
    // `read_into` sets the byte order and the dimensions from each geometry's first bytes.
    let mut cursor = WkbCursor { rest, is_little_endian: true, dimensions: 0 };
    let depth = 0;
    cursor.read_into(&mut geometry, depth)?;
    Some(geometry)
}

/// Parses a blob that trackbox wrote, which is one point, one line, or polygons.
pub(crate) fn parse_geometry(blob: &[u8]) -> Option<Geometry> {
    let RawGeometry { points, lines, polygons, .. } = parse_raw_geometry(blob)?;
    let line = |vertices: &Vec<Vertex>| {
        LineString::from_iter(vertices.iter().map(|vertex| (vertex.x, vertex.y)))
    };
    let polygon = |rings: &Vec<Vec<Vertex>>| {
        let (outline, holes) = rings.split_first()?;
        Some(Polygon::new(line(outline), holes.iter().map(line).collect()))
    };
    match (&points[..], &lines[..]) {
        ([point], []) => Some(Point::new(point.x, point.y).into()),
        ([], [vertices]) => Some(line(vertices).into()),
        _ => polygons.iter().map(polygon).collect::<Option<MultiPolygon>>().map(Into::into),
    }
}

/// Consumes WKB. A method gives `None` if the bytes end early or are invalid.
struct WkbCursor<'a> {
    rest: &'a [u8],
    is_little_endian: bool,
    /// The thousands of the current geometry's type code: 1 with Z, 2 with M, 3 with both.
    dimensions: u32,
}

impl WkbCursor<'_> {
    /// Consumes the bytes of one number, and returns them in little-endian order.
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (&bytes, rest) = self.rest.split_first_chunk()?;
        let mut bytes: [u8; N] = bytes;
        self.rest = rest;
        if !self.is_little_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    /// Consumes a count, and then so many elements.
    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..u32::from_le_bytes(self.bytes()?)).map(|_| read(self)).collect()
    }

    fn vertex(&mut self) -> Option<Vertex> {
        let has_height = self.dimensions & HAS_Z != 0;
        let has_measure = self.dimensions & HAS_M != 0;
        let mut next_number = || self.bytes().map(f64::from_le_bytes);
        let x = next_number()?;
        let y = next_number()?;
        let z = if has_height { Some(next_number()?) } else { None };
        if has_measure {
            next_number()?;
        }
        Some(Vertex { x, y, z })
    }

    fn read_into(&mut self, geometry: &mut RawGeometry, depth: u8) -> Option<()> {
        self.is_little_endian = self.bytes()? == [LITTLE_ENDIAN];
        let code = u32::from_le_bytes(self.bytes()?);
        self.dimensions = code / 1000;
        match code % 1000 {
            _ if self.dimensions > (HAS_Z | HAS_M) => return None,
            POINT => geometry.points.push(self.vertex()?),
            LINE_STRING => geometry.lines.push(self.list(Self::vertex)?),
            POLYGON => geometry.polygons.push(self.list(|ring| ring.list(Self::vertex))?),
            // Collections. MultiCurve and MultiSurface may hold curves, but QGIS also
            // uses them for plain lines and polygons.
            MULTI_POINT..=GEOMETRY_COLLECTION | MULTI_CURVE | MULTI_SURFACE
                if depth < MAX_NESTING =>
            {
                self.list(|part| part.read_into(geometry, depth + 1))?;
            }
            _ => return None,
        }
        Some(())
    }
}
