//! Describes each layer once, for export, styles, sync and the spatial metadata. A *layer* is a
//! table of the database that has a geometry, and a [`Feature`] is one of its rows.

mod column;
mod definitions;
mod feature;

pub(crate) use column::{Column, Type};
pub(crate) use definitions::{Layer, Shape};
pub(crate) use feature::{Feature, Members, Sink, Value};
