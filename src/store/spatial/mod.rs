//! What QGIS and GDAL need besides the rows: geometry blobs, spatial indexes, statistics and
//! styles.

pub(super) mod geometry;
pub(super) mod rtree;
pub(super) mod statistics;
pub(super) mod styles;
