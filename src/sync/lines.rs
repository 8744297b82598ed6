//! Sends only the new end of a line that has grown, as a trip's does every minute.

use tokio_postgres::SimpleQueryRow;

use super::rows::{Cell, LINE_HEADER, Outline, Row, array};
use super::server::{number, text};
use super::tables::ServerTable;
use crate::store::digest;

/// Lines are compared in blocks of 16 points, by a digest of each.
const BLOCK_BYTES: usize = 256;
const DIGEST_CHARS: usize = 10;

/// Asks for the digests of the server's lines that have the keys of `rows`, which are one vehicle's.
pub(super) fn digests_query(table: &ServerTable, vehicle: &Cell, rows: &[Row]) -> String {
    let (layer, column) = (table.layer, table.key()[1]);
    let keys = array(column.kind, rows.iter().map(|row| &row.cells[1]));
    format!(
        "SELECT n, (\
             SELECT string_agg(left(encode(sha256(substr(wkb,at,{BLOCK_BYTES})),'hex'),{DIGEST_CHARS}),'' ORDER BY at) \
             FROM ST_AsBinary(geom,'NDR') wkb, generate_series({first},length(wkb),{BLOCK_BYTES}) at\
         ) digests \
         FROM {layer} JOIN unnest({keys}) WITH ORDINALITY sent({name},n) USING({name}) \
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
        let theirs = text(found, "digests").unwrap_or_default().as_bytes().chunks(DIGEST_CHARS);
        let blocks = wkb.get(LINE_HEADER..).unwrap_or_default().chunks(BLOCK_BYTES).zip(theirs);
        let same = blocks
            .take_while(|(block, theirs)| digest(block).as_bytes()[..DIGEST_CHARS] == **theirs);
        *kept = same.map(|(block, _)| block.len()).sum();
        if *kept > 0 {
            wkb.drain(LINE_HEADER..LINE_HEADER + *kept);
        }
    }
}
