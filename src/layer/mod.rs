//! Describes each layer once, for export, styles, sync and the spatial metadata. A *layer* is a
//! table of the database that has a geometry, and a [`Feature`] is one of its rows. A layer's [`Extent`]
//! and its spatial index, an [`RTree`], are here too.

mod column;
mod definitions;
mod extent;
mod feature;
mod rtree;

pub(crate) use column::{Column, Type};
pub(crate) use definitions::{Layer, Shape};
pub(crate) use extent::{Extent, HALF_GLOBE_DEG, bounds_of_parts};
pub(crate) use feature::{Feature, Members, Sink, Value};
pub(crate) use rtree::{IndexBox, RTree, RTreeError};
