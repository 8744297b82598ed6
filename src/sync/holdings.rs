//! What the server holds under the keys that a batch is about to change. A line that has only
//! grown, as a trip's does every minute, then goes without the points that are there already.

use tokio_postgres::SimpleQueryRow;

use super::link::Link;
use super::rows::{Cell, LINE_HEADER, Outline, Row};
use super::server::{number, text};
use super::tables::{ServerTable, numbered};
use crate::error::Result;
use crate::layer::{Layer, Shape};
use crate::model::Timestamp;
use crate::store::digest;

/// Lines are compared in blocks of 16 points, by a digest of each.
const BLOCK: usize = 256;
const DIGEST: usize = 10;

#[derive(Debug, Clone, Default)]
pub(super) struct Held {
    pub end_time: Option<Timestamp>,
    pub is_ongoing: bool,
    pub gap_m: Option<f64>,
    digests: String,
}

/// What it holds for each of `keys`.
pub(super) fn ask(
    link: &mut Link,
    table: &ServerTable,
    keys: &[&[Cell]],
) -> Result<Vec<Option<Held>>> {
    let (layer, mut held) = (table.layer, vec![None; keys.len()]);
    let mut facts = String::from(match layer {
        Layer::Trips => ",extract(epoch FROM end_time)e,ongoing,gap_m",
        Layer::Stops => ",extract(epoch FROM end_time)e,ongoing",
        Layer::Events => ",extract(epoch FROM end_time)e",
        _ => "",
    });
    if layer.describe().shape == Shape::Line {
        facts += &format!(
            ",(SELECT string_agg(left(encode(sha256(substr(w,i,{BLOCK})),'hex'),{DIGEST}),'' \
                 ORDER BY i) FROM ST_AsBinary(geom,'NDR')w,generate_series({},length(w),{BLOCK})i)d",
            LINE_HEADER + 1
        );
    }
    if facts.is_empty() || keys.is_empty() {
        return Ok(held);
    }
    let (keys, names) = (numbered(table.key(), keys), table.key_names());
    for row in link.ask(&format!("SELECT n{facts} FROM {layer} JOIN {keys}USING({names})"))?? {
        let at = number::<usize>(&row, "n").and_then(|number| number.checked_sub(1));
        if let Some(place) = at.and_then(|at| held.get_mut(at)) {
            *place = Some(Held::of(&row));
        }
    }
    Ok(held)
}

impl Held {
    fn of(row: &SimpleQueryRow) -> Self {
        let time = |seconds: f64| Timestamp::from_unix_ms((seconds * 1000.0).round() as i64);
        Self {
            end_time: number(row, "e").map(time),
            is_ongoing: number(row, "ongoing") == Some(1),
            gap_m: number(row, "gap_m"),
            digests: text(row, "d").unwrap_or_default().into(),
        }
    }

    /// Takes the first points out of the row's line, as far as they are the server's too.
    pub fn shorten(&self, row: &mut Row) {
        let Outline::Wkb(wkb) = &mut row.outline else { return };
        let blocks = wkb.get(LINE_HEADER..).unwrap_or_default().chunks(BLOCK);
        let pairs = blocks.zip(self.digests.as_bytes().chunks(DIGEST));
        let same =
            pairs.take_while(|(block, theirs)| digest(block).as_bytes()[..DIGEST] == **theirs);
        row.kept = same.map(|(block, _)| block.len()).sum();
        if row.kept > 0 {
            wkb.drain(LINE_HEADER..LINE_HEADER + row.kept);
        }
    }
}
