//! Cuts a way into the lines of its segments.

use super::nodes::Node;
use crate::roads::grid::{Plane, Point};

/// A segment is ended once it is this long, so that it lies in few tiles.
const SEGMENT_M: f64 = 500.0;
/// Two nodes of a way that are further apart are a mistake, or on either side of the antimeridian.
const MAX_STRAIGHT_M: f64 = 100_000.0;

/// The way is cut at each junction. Where the extract lacks one of its `nodes`, it has a gap.
pub(super) fn cut(nodes: &[Option<Node>]) -> Vec<Vec<Point>> {
    let mut cutter = Cutter::default();
    for pair in nodes.windows(2) {
        let &[Some(from), Some(to)] = pair else {
            cutter.end_line();
            continue;
        };
        let straight_m = Plane::at(from.point).distance_m(from.point, to.point);
        if straight_m > MAX_STRAIGHT_M {
            cutter.end_line();
            continue;
        }
        let pieces = (straight_m / SEGMENT_M).ceil();
        let point = |piece: u32| from.point.towards(to.point, f64::from(piece) / pieces);
        for piece in 0..pieces as u32 {
            cutter.extend(point(piece), point(piece + 1), straight_m / pieces);
        }
        if to.is_junction {
            cutter.end_line();
        }
    }
    cutter.end_line();
    cutter.lines
}

#[derive(Default)]
struct Cutter {
    lines: Vec<Vec<Point>>,
    /// The line that is not ended yet, and its length.
    line: Vec<Point>,
    length_m: f64,
}

impl Cutter {
    fn extend(&mut self, from: Point, to: Point, length_m: f64) {
        if self.line.is_empty() {
            self.line.push(from);
        }
        self.line.push(to);
        self.length_m += length_m;
        if self.length_m >= SEGMENT_M {
            self.end_line();
        }
    }

    fn end_line(&mut self) {
        if !self.line.is_empty() {
            self.lines.push(std::mem::take(&mut self.line));
        }
        self.length_m = 0.0;
    }
}
