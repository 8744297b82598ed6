//! The narrowest box on the globe around some geometries, which may span the antimeridian.

use geo::{BoundingRect, Geometry, Rect};

use crate::model::cut_at_antimeridian;

/// Geometries that span no more than this have no narrower box the other way round the globe.
pub(crate) const HALF_GLOBE_DEG: f64 = 180.0;

/// A box in degrees. As in RFC 7946, `west > east` means that it spans the antimeridian.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Extent {
    pub west: f64,
    pub south: f64,
    pub east: f64,
    pub north: f64,
}

impl Extent {
    /// The narrowest box around `parts`. It leaves out the widest range of longitudes that has none
    /// of them.
    pub fn around(mut parts: Vec<Rect>) -> Option<Self> {
        parts.sort_by(|a, b| a.min().x.total_cmp(&b.min().x));
        let mut extent = Self::from(*parts.first()?);
        // The western and the eastern end of the widest gap between parts so far.
        let mut gap = (extent.west, extent.west);
        for part in parts {
            if part.min().x - extent.east > gap.1 - gap.0 {
                gap = (extent.east, part.min().x);
            }
            extent.east = extent.east.max(part.max().x);
            extent.south = extent.south.min(part.min().y);
            extent.north = extent.north.max(part.max().y);
        }
        let (gap_west, gap_east) = gap;
        let gap_at_antimeridian = 2.0 * HALF_GLOBE_DEG - (extent.east - extent.west);
        if gap_east - gap_west > gap_at_antimeridian.max(0.0) {
            return Some(Self { west: gap_east, east: gap_west, ..extent });
        }
        Some(extent)
    }

    pub fn spans_antimeridian(self) -> bool {
        self.west > self.east
    }

    /// For a map that ends at the antimeridian: the box, or else its wider side of that line.
    pub fn wider_side(self) -> Self {
        if !self.spans_antimeridian() {
            self
        } else if HALF_GLOBE_DEG - self.west >= self.east + HALF_GLOBE_DEG {
            Self { east: HALF_GLOBE_DEG, ..self }
        } else {
            Self { west: -HALF_GLOBE_DEG, ..self }
        }
    }

    /// West, south, east and north, which is their order in GeoJSON.
    pub fn edges(self) -> [f64; 4] {
        [self.west, self.south, self.east, self.north]
    }
}

impl From<Rect> for Extent {
    fn from(area: Rect) -> Self {
        Self { west: area.min().x, south: area.min().y, east: area.max().x, north: area.max().y }
    }
}

/// The bounding box of each part of `geometry`. A line is cut where it crosses the antimeridian.
pub(crate) fn bounds_of_parts(geometry: &Geometry) -> Vec<Rect> {
    match geometry {
        Geometry::LineString(line) => {
            cut_at_antimeridian(line).iter().filter_map(BoundingRect::bounding_rect).collect()
        }
        Geometry::MultiPolygon(area) => {
            area.iter().filter_map(BoundingRect::bounding_rect).collect()
        }
        other => other.bounding_rect().into_iter().collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extent_leaves_out_the_widest_gap() {
        let ends = |ranges: &[(f64, f64)]| {
            let parts = ranges.iter().map(|&(west, east)| Rect::new((west, 1.0), (east, 2.0)));
            Extent::around(parts.collect()).map(|extent| (extent.west, extent.east))
        };
        assert_eq!(ends(&[]), None);
        assert_eq!(ends(&[(7.0, 7.0)]), Some((7.0, 7.0)));
        assert_eq!(ends(&[(177.0, 179.0), (-179.0, -178.0)]), Some((177.0, -178.0)));
        assert_eq!(ends(&[(120.0, 121.0), (-100.0, -99.0), (5.0, 6.0)]), Some((-100.0, 121.0)));
        assert_eq!(ends(&[(178.0, 180.0), (-180.0, -179.0), (5.0, 6.0)]), Some((5.0, -179.0)));
        assert_eq!(
            ends(&[(-170.0, 170.0), (-160.0, -150.0), (160.0, 165.0)]),
            Some((-170.0, 170.0))
        );
        assert_eq!(ends(&[(-180.0, 180.0)]), Some((-180.0, 180.0)));
    }

    #[test]
    fn a_flat_map_shows_the_wider_side() {
        let side = |west, east| Extent { west, south: 1.0, east, north: 2.0 }.wider_side().edges();
        assert_eq!(side(177.0, -179.0), [177.0, 1.0, 180.0, 2.0]);
        assert_eq!(side(179.0, -177.0), [-180.0, 1.0, -177.0, 2.0]);
        assert_eq!(side(5.0, 6.0), [5.0, 1.0, 6.0, 2.0]);
    }
}
