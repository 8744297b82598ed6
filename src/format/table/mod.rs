//! Turns rows with named columns into fixes, waypoints, zones, routes and traces. CSV, GeoJSON,
//! KML, Shapefile and GeoPackage all come through here, so a column means the same in each.
//!
//! A format gives each [`TableRow`] to a [`RowReader`]. From the first rows, [`layout`] decides
//! what each column holds. Then [`convert`] makes a waypoint, zone, route or trace of each row, or
//! hands the row to [`fixes`] if the table is a vehicle's log.

mod area;
mod backlog;
mod convert;
mod fixes;
mod header;
mod layout;
mod reader;
mod row;

pub(super) use reader::{MAX_COLUMNS, RowReader, header_score};
pub(super) use row::TableRow;
