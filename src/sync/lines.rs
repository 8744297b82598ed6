//! Sends the sync server only the new end of a line that has grown, as a trip's line does every
//! minute.
//!
//! The server is asked for digests of several prefixes of its stored line. The longest prefix that
//! matches the new line is left out of the upload, and the server puts it back from its stored row.

use tokio_postgres::SimpleQueryRow;

use super::rows::{LINE_HEADER_BYTES, Row, RowGeometry};
use super::sql::{AnswerRow, array, literal};
use super::tables::ServerTable;
use crate::error::Result;
use crate::layer::{Layer, Shape};
use crate::model::Vehicle;
use crate::store::digest;

/// A point in WKB: two 64-bit floats.
const POINT_BYTES: usize = 16;
/// How many hex digits of a prefix's SHA-256 are compared.
const DIGEST_CHARS: usize = 10;
/// The prefixes leave out the stored line's last 1, 2, 4, 8 and so on points, up to 2 to this
/// power.
const MAX_DOUBLINGS: u32 = 24;

/// The parts of a query that describes stored lines, in the column `geom` of its `FROM` clause.
pub(super) struct DigestSql {
    /// The `length` of a line's points in bytes, and the `digests` of those points without the last
    /// 1, 2, 4, 8 and so on. It begins with a comma.
    pub columns: String,
    /// What the columns need at the end of the `FROM` clause. It begins with a comma.
    pub source: String,
}

impl DigestSql {
    /// Both parts are empty if the layer has no lines.
    pub fn of(layer: Layer) -> Self {
        if layer.describe().shape != Shape::Line {
            return Self { columns: String::new(), source: String::new() };
        }
        // SQL counts bytes from 1.
        let first_point = LINE_HEADER_BYTES + 1;
        Self {
            columns: format!(
                ", length(points),
                 (SELECT string_agg(
                      left(encode(sha256(substr(points, 1, length(points) - ({POINT_BYTES} << k))), 'hex'),
                          {DIGEST_CHARS}),
                      '' ORDER BY k)
                  FROM generate_series(0, {MAX_DOUBLINGS}) k
                  WHERE {POINT_BYTES} << k < length(points)) digests"
            ),
            source: format!(", substr(ST_AsBinary(geom, 'NDR'), {first_point}) points"),
        }
    }
}

/// A query about the server's lines that have the keys of `rows`, which are one vehicle's. For each
/// line it yields the row's number `n`, and the [`DigestSql::columns`].
pub(super) fn digests_query(table: &ServerTable, vehicle: &Vehicle, rows: &[Row]) -> String {
    // The key of a layer of lines is the vehicle and one more column: a start time or a uid.
    const AFTER_VEHICLE: usize = 1;
    let key = table.key()[AFTER_VEHICLE];
    let DigestSql { columns, source } = DigestSql::of(table.layer);
    format!(
        "SELECT n {columns}
         FROM {layer} JOIN unnest({keys}) WITH ORDINALITY sent({name}, n) USING ({name}) {source}
         WHERE vehicle = {vehicle};",
        layer = table.layer,
        keys = array(key.kind, rows.iter().map(|row| &row.values[AFTER_VEHICLE])),
        name = key.name,
        vehicle = literal(vehicle),
    )
}

/// Cuts the first points out of each row's line, as far as the server has them. `answer` has each
/// row's number `n`, and the [`DigestSql::columns`].
pub(super) fn omit_known_points(rows: &mut [Row], answer: &[SimpleQueryRow]) -> Result<()> {
    for stored in answer {
        // `n` counts from 1.
        let index = stored.required::<usize>("n")?.saturating_sub(1);
        let Some(Row { geometry: RowGeometry::Wkb(wkb), omitted_bytes, .. }) = rows.get_mut(index)
        else {
            continue;
        };
        let length: usize = stored.optional("length")?.unwrap_or(0);
        let prefixes = (0..=MAX_DOUBLINGS).map_while(|k| length.checked_sub(POINT_BYTES << k));
        let digests = stored.text("digests").unwrap_or_default().as_bytes().chunks(DIGEST_CHARS);
        for (prefix_bytes, theirs) in prefixes.zip(digests) {
            let prefix = LINE_HEADER_BYTES..LINE_HEADER_BYTES + prefix_bytes;
            let ours = wkb.get(prefix.clone()).map(digest);
            if ours.is_some_and(|ours| ours.as_bytes()[..DIGEST_CHARS] == *theirs) {
                wkb.drain(prefix);
                *omitted_bytes = prefix_bytes;
                break;
            }
        }
    }
    Ok(())
}
