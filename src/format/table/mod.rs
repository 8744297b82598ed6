//! Turns rows with named columns into fixes, waypoints, zones, routes and traces. Every format but
//! GPX and NMEA comes through here, so a column means the same in each.
//!
//! ```text
//! rows ─► sheet ─► reader ─► infer ─► layout ─► convert ─► fixes
//! ```
//!
//! | part | its job |
//! |---|---|
//! | [`sheet`] | for CSV and workbooks: finds the header among titles, units and sections |
//! | [`reader`], [`backlog`] | holds rows back until it is known how to read them |
//! | [`infer`] | works that out from the rows' values, with [`header`]s as hints |
//! | [`layout`] | the result: each column's role, and how its values are written |
//! | [`convert`], [`fixes`] | makes a waypoint, zone, route, trace or fix of each row |

mod area;
mod backlog;
mod columns;
mod convert;
mod fixes;
mod header;
mod infer;
mod layout;
mod position_format;
mod reader;
mod row;
mod sheet;
mod time_format;
mod vocabulary;

pub(super) use reader::{MAX_COLUMNS, RowReader};
pub(super) use row::TableRow;
pub(super) use sheet::{
    HeaderPlace, MAX_TITLE_ROWS, Quoting, Sheet, filled_cells, find_header, has_position,
};
