//! Spares the server's trips, stops and events that were worked out from fixes which this file
//! lacks, as after it was restored, replaced or salvaged.

use super::holdings::Held;
use super::link::Link;
use super::rows::{Cell, Row, array};
use super::server::number;
use super::tables::ServerTable;
use crate::error::Result;
use crate::layer::Type;
use crate::model::Period;
use crate::store::Store;

/// Whether `new` may be poorer than what it would replace. What merely goes on, and what keeps its
/// length, needs no look at the fixes.
pub(super) fn is_doubtful(table: &ServerTable, old: &Held, new: &Row) -> bool {
    let (Some(old_end), &Cell::Time(end)) = (old.end_time, table.cell(new, "end_time")) else {
        return false;
    };
    let misses_more = matches!((old.gap_m, table.cell(new, "gap_m")), (Some(old), &Cell::Number(new)) if old < new);
    !(old.is_ongoing && old_end <= end) && (old_end != end || misses_more)
}

/// Of the numbered rows, those in whose period the server knows more than this file.
pub(super) fn richer(
    link: &mut Link,
    table: &ServerTable,
    doubtful: &[(usize, &[Cell], &Held)],
    store: &Store,
) -> Result<Vec<usize>> {
    let spans = Vec::from_iter(doubtful.iter().filter_map(|&(at, key, held)| match key {
        [Cell::Text(vehicle), Cell::Time(from), ..] => {
            Some((at, vehicle, Period { from: *from, to: held.end_time.unwrap_or(*from) }))
        }
        _ => None,
    }));
    if spans.is_empty() {
        return Ok(Vec::new());
    }
    let cells = Vec::from_iter(spans.iter().map(|(_, vehicle, period)| {
        [Cell::text(vehicle), Cell::Time(period.from), Cell::Time(period.to)]
    }));
    let column = |kind, at: usize| array(kind, cells.iter().map(|cells| &cells[at]));
    let counts = link.ask(&format!(
        "SELECT (SELECT count(*) FROM fixes WHERE vehicle=v AND time BETWEEN a AND b) \
         FROM unnest({},{},{})WITH ORDINALITY k(v,a,b,n) ORDER BY n",
        column(Type::Text, 0),
        column(Type::Time, 1),
        column(Type::Time, 2)
    ))??;
    let mut spared = Vec::new();
    for ((at, vehicle, period), row) in spans.into_iter().zip(counts) {
        if !store.accounts_for(vehicle, period, number(&row, "count").unwrap_or(0))? {
            let Period { from, to } = period;
            tracing::warn!(
                "{vehicle}: the server keeps its row of {} from {from} to {to}, \
                 since this file lacks fixes of that time",
                table.layer
            );
            spared.push(at);
        }
    }
    Ok(spared)
}
