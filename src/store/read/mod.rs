//! Reading layers as features (rows with an id, a geometry and attributes): for exports, reports,
//! the map and OGC API Features.

mod boxes;
pub(super) mod bundle;
mod map_queries;
pub(super) mod paging;
mod rows;
pub(super) mod scan;

use crate::store::Store;

/// Reads any layer as features.
pub(crate) struct Layers<'a> {
    store: &'a Store,
}

impl<'a> Layers<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }
}
