//! Roads, addresses and towns from an OpenStreetMap extract, for use without a network.
//!
//! [`import`](mod@import) turns an extract into a roads [`file`](mod@file), once. That has
//! [`records`] in the tiles of a [`grid`], and is read a [`tile`] at a time. [`matching`] finds the
//! roads between a vehicle's fixes, and [`address`] names a place. Both get their tiles from a
//! [`RoadMap`], and do no I/O themselves.

mod address;
mod cache;
mod file;
mod grid;
mod import;
mod matching;
mod records;
#[cfg(test)]
pub(crate) mod tests;
mod tile;

use std::sync::Arc;

pub(crate) use address::address_at;
pub(crate) use cache::Roads;
pub(crate) use file::{RoadsFile, Summary};
pub(crate) use grid::{Bounds, Theme, TileId};
pub(crate) use import::import;
pub(crate) use matching::{Route, TrackPoint, match_track};
pub(crate) use records::RoadClass;
pub(crate) use tile::Tile;

/// What OpenStreetMap's licence asks for wherever its data is shown.
pub(crate) const CREDIT: &str = "© OpenStreetMap contributors";

/// A source of tiles. Where the map has nothing, a tile is empty.
pub(crate) trait RoadMap: Send + Sync {
    fn tile(&self, id: TileId) -> Arc<Tile>;
}
