//! Sends only the new end of a line that has grown, as a trip's does every minute.

use tokio_postgres::SimpleQueryRow;

use super::rows::{Cell, LINE_HEADER, Outline, Row, array};
use super::server::{number, text};
use super::tables::ServerTable;
use crate::store::digest;

const POINT_BYTES: usize = 16;
const DIGEST_CHARS: usize = 10;

/// Asks about the server's lines that have the keys of `rows`, which are one vehicle's. The answer has
/// the size of a line's points, and a digest of them without the last 1, 2, 4, 8 and so on.
pub(super) fn digests_query(table: &ServerTable, vehicle: &Cell, rows: &[Row]) -> String {
    let (layer, column) = (table.layer, table.key()[1]);
    let keys = array(column.kind, rows.iter().map(|row| &row.cells[1]));
    format!(
        "SELECT n,length(p),(\
             SELECT string_agg(left(encode(sha256(substr(p,1,length(p)-({POINT_BYTES}<<k))),'hex'),{DIGEST_CHARS}),'' ORDER BY k) \
             FROM generate_series(0,24)k WHERE {POINT_BYTES}<<k<length(p)\
         )digests \
         FROM {layer} JOIN unnest({keys}) WITH ORDINALITY sent({name},n) USING({name}), \
             substr(ST_AsBinary(geom,'NDR'),{first})p \
         WHERE vehicle={vehicle};",
        first = LINE_HEADER + 1,
        name = column.name,
        vehicle = vehicle.literal(),
    )
}

/// Takes the first points out of each row's line, as far as `answer` shows them to be the server's.
pub(super) fn shorten(rows: &mut [Row], answer: &[SimpleQueryRow]) {
    for found in answer {
        let row = number::<usize>(found, "n").and_then(|n| rows.get_mut(n.checked_sub(1)?));
        let Some(Row { outline: Outline::Wkb(wkb), kept, .. }) = row else { continue };
        let length: usize = number(found, "length").unwrap_or(0);
        let sizes = (0..=24).map_while(|k| length.checked_sub(POINT_BYTES << k));
        let theirs = text(found, "digests").unwrap_or_default().as_bytes().chunks(DIGEST_CHARS);
        let is_same = |&(size, theirs): &(usize, &[u8])| {
            let ours = wkb.get(LINE_HEADER..).and_then(|points| points.get(..size));
            ours.is_some_and(|ours| digest(ours).as_bytes()[..DIGEST_CHARS] == *theirs)
        };
        if let Some((size, _)) = sizes.zip(theirs).find(is_same) {
            wkb.drain(LINE_HEADER..LINE_HEADER + size);
            *kept = size;
        }
    }
}
