//! Reading layers as features: for exports, reports, the map and OGC API Features.

mod boxes;
pub(super) mod bundle;
mod map_queries;
mod paging;
mod rows;
pub(super) mod scan;
