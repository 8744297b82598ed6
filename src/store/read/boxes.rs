//! Filtering by bounding box, roughly, through the spatial index.
//!
//! A filter's area is a list of boxes, because one that spans the antimeridian is split in two.

use geo::Rect;

use crate::layer::{Layer, Shape};

/// A query for the ids of the rows that the spatial index has in any of `boxes`. It may also give
/// rows that are only near them.
pub(super) fn ids_in(layer: Layer, boxes: &[Rect]) -> String {
    // A line over the antimeridian runs outside the box of its own points. Such a box is over 180
    // degrees wide, and is always selected.
    let or_crosses =
        if layer.describe().shape == Shape::Line { "OR xmax - xmin > 180" } else { "" };
    let select = |area: &Rect| {
        let (west, south) = area.min().x_y();
        let (east, north) = area.max().x_y();
        format!(
            "SELECT pkid FROM idx_{layer}_geom
             WHERE (xmin <= {east:?} AND xmax >= {west:?} {or_crosses})
                 AND ymin <= {north:?} AND ymax >= {south:?}"
        )
    };
    boxes.iter().map(select).collect::<Vec<_>>().join(" UNION ALL ")
}
