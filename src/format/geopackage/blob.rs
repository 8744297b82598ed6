//! Reads a GeoPackage's geometry: a short header, then well-known binary. The usual reader sets
//! memory aside for as many points as a blob claims, so that one damaged count ends the process.

use geo::{Geometry, LineString, MultiPolygon, Point, Polygon};

use crate::format::figure::{Corner, Figure};

const MAX_NESTING: u8 = 8;

/// `None` for a damaged blob, and for curves.
pub(super) fn figure_of(blob: &[u8]) -> Option<Figure> {
    let [b'G', b'P', _, flags, _, _, _, _, rest @ ..] = blob else { return None };
    let envelope_bytes = *[0, 32, 48, 48, 64].get(usize::from(flags >> 1 & 7))?;
    let rest = rest.get(envelope_bytes..)?;
    let mut figure = Figure::default();
    WkbCursor { rest, is_little_endian: true, dimensions: 0 }.geometry(&mut figure, 0)?;
    Some(figure)
}

/// The blob as a point, a line or an area, which are the shapes that our layers have.
pub(in crate::format) fn geometry_of(blob: &[u8]) -> Option<Geometry> {
    let Figure { points, lines, polygons, .. } = figure_of(blob)?;
    let line = |corners: &Vec<Corner>| LineString::from_iter(corners.iter().map(|c| (c.x, c.y)));
    let polygon = |rings: &Vec<Vec<Corner>>| {
        let (outline, holes) = rings.split_first()?;
        Some(Polygon::new(line(outline), holes.iter().map(line).collect()))
    };
    match (&points[..], &lines[..]) {
        ([point], []) => Some(Point::new(point.x, point.y).into()),
        ([], [corners]) => Some(line(corners).into()),
        _ => polygons.iter().map(polygon).collect::<Option<MultiPolygon>>().map(Into::into),
    }
}

struct WkbCursor<'a> {
    rest: &'a [u8],
    is_little_endian: bool,
    /// The thousands of the type's code: 1 with a height, 2 with a measure, 3 with both.
    dimensions: u32,
}

impl WkbCursor<'_> {
    /// With the least significant first.
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (&bytes, rest) = self.rest.split_first_chunk()?;
        let mut bytes: [u8; N] = bytes;
        self.rest = rest;
        if !self.is_little_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..u32::from_le_bytes(self.bytes()?)).map(|_| read(self)).collect()
    }

    fn corner(&mut self) -> Option<Corner> {
        let (has_height, has_measure) = (self.dimensions & 1 != 0, self.dimensions & 2 != 0);
        let mut number = || self.bytes().map(f64::from_le_bytes);
        let (x, y) = (number()?, number()?);
        let z = if has_height { Some(number()?) } else { None };
        if has_measure {
            number()?;
        }
        Some(Corner { x, y, z })
    }

    fn geometry(&mut self, figure: &mut Figure, depth: u8) -> Option<()> {
        self.is_little_endian = self.bytes()? == [1];
        let code = u32::from_le_bytes(self.bytes()?);
        self.dimensions = code / 1000;
        match code % 1000 {
            _ if self.dimensions > 3 => return None,
            1 => figure.points.push(self.corner()?),
            2 => figure.lines.push(self.list(Self::corner)?),
            3 => figure.polygons.push(self.list(|ring| ring.list(Self::corner))?),
            // 11 and 12 may hold curves, but QGIS also gives them to plain lines and polygons.
            4..=7 | 11 | 12 if depth < MAX_NESTING => {
                self.list(|part| part.geometry(figure, depth + 1))?;
            }
            _ => return None,
        }
        Some(())
    }
}
