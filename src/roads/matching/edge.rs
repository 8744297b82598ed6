//! An *edge*: a segment of a road, driven in one direction.

use std::sync::Arc;

use crate::roads::Tile;
use crate::roads::grid::Point;
use crate::roads::records::Segment;

#[derive(Clone)]
pub(super) struct Edge {
    pub tile: Arc<Tile>,
    /// Of the segment in `tile`.
    pub index: usize,
    /// Whether it is driven against the order of the segment's points.
    pub is_reversed: bool,
}

/// The same for an edge in whichever tile it is found.
pub(super) type EdgeId = (i64, u32, bool);

impl Edge {
    pub fn segment(&self) -> &Segment {
        &self.tile.segments[self.index]
    }

    pub fn id(&self) -> EdgeId {
        (self.segment().way, self.segment().part, self.is_reversed)
    }

    pub fn is_opposite_of(&self, other: &Self) -> bool {
        let (way, part, is_reversed) = self.id();
        other.id() == (way, part, !is_reversed)
    }

    pub fn length_m(&self) -> f64 {
        self.tile.length_m(self.index)
    }

    /// It has at least two.
    pub fn point_count(&self) -> usize {
        self.segment().points.len()
    }

    /// The point with this index in the order of driving.
    pub fn point(&self, index: usize) -> Point {
        let points = &self.segment().points;
        points[if self.is_reversed { points.len() - 1 - index } else { index }]
    }

    pub fn end(&self) -> Point {
        self.point(self.point_count() - 1)
    }
}
