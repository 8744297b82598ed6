//! What QGIS and GDAL need besides the rows: geometry blobs, spatial indexes, statistics and
//! styles.

mod extent;
pub(super) mod geometry;
pub(super) mod rtree;
pub(super) mod statistics;
pub(super) mod styles;

use crate::store::Store;

/// Reads the layers' statistics and styles.
pub(crate) struct Spatial<'a> {
    store: &'a Store,
}

impl<'a> Spatial<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }
}
