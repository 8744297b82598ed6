//! A layer's extent on the globe, for which the antimeridian is no border.

use geo::Rect;
use rusqlite::Connection;

use super::{Spatial, geometry, rtree};
use crate::error::Result;
use crate::layer::{Extent, HALF_GLOBE_DEG, IndexBox, Layer, bounds_of_parts};
use crate::store::sql::Queries;

/// A narrower gap between a layer's rows may be overlooked.
const MIN_GAP_DEG: f64 = 1.0;

impl Spatial<'_> {
    /// The narrowest box around all of the layer's geometries, if it has any. If it differs
    /// from that on a flat map, its west and east come from the index, and may be a few metres too far out.
    pub fn narrowest_extent(&self, layer: Layer) -> Result<Option<Extent>> {
        let Some(flat) = self.extent(layer)? else { return Ok(None) };
        if flat.width() <= HALF_GLOBE_DEG {
            return Ok(Some(flat.into()));
        }
        let parts = self.store.read(|db| occupied_boxes(db, layer))?;
        Ok(Some(match Extent::around(parts) {
            // A span across the antimeridian is negative here.
            Some(Extent { west, east, .. }) if east - west < flat.width() - MIN_GAP_DEG => {
                Extent { west, east, ..flat.into() }
            }
            _ => flat.into(),
        }))
    }
}

/// Boxes that together hold all of the layer's geometries, and little else.
fn occupied_boxes(db: &Connection, layer: Layer) -> Result<Vec<Rect>> {
    if !layer.is_indexed() {
        return parts_of_rows(db, &format!("SELECT geom FROM {layer}"), []);
    }
    let one_row = format!("SELECT geom FROM {layer} WHERE id = ?");
    let mut boxes = Vec::new();
    for IndexBox { bounds, row } in rtree::cover(db, layer, MIN_GAP_DEG)? {
        // The index has a line over the antimeridian as one that runs the long way round.
        match row.filter(|_| bounds.width() > HALF_GLOBE_DEG) {
            Some(id) => boxes.extend(parts_of_rows(db, &one_row, [id])?),
            None => boxes.push(bounds),
        }
    }
    Ok(boxes)
}

/// The bounding boxes of the parts of the geometries that `sql` selects.
fn parts_of_rows(db: &Connection, sql: &str, params: impl rusqlite::Params) -> Result<Vec<Rect>> {
    let rows = db.rows(sql, params, |row| {
        let geometry = row.get_ref(0)?.as_blob().ok().and_then(geometry::read);
        Ok(geometry.as_ref().map(bounds_of_parts).unwrap_or_default())
    })?;
    Ok(rows.concat())
}
