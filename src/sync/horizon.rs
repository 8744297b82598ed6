//! The *horizon* of a sync server: the time before which its owner has dropped the fixes, by
//! dropping partitions of their table. The trips, stops and events from before it stay, and nothing
//! is left to work them out from anew.

use super::selection::Selection;
use super::server::Server;
use super::sql::{AnswerRow, SqlValue, between, bounds, literal};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};

/// The lower bound of each partition of `fixes`, as the column `seconds`, the lowest first. It is
/// NULL for `MINVALUE`. There is no row unless the table is partitioned by time.
const PARTITIONS_SQL: &str = "
    SELECT extract(epoch FROM substring(bound FROM '''(.*?)''[)] TO')::timestamptz) AS seconds,
        bound = 'DEFAULT' AS is_default
    FROM pg_inherits, pg_class, pg_get_expr(relpartbound, oid) AS bound
    WHERE inhparent = 'fixes'::regclass AND oid = inhrelid
        AND pg_get_partkeydef(inhparent) = 'RANGE (\"time\")'
    ORDER BY is_default, seconds NULLS FIRST";

/// The time of the vehicle's first fix on the server.
fn first_fix(server: &mut Server, vehicle: &Vehicle) -> Result<Option<Timestamp>> {
    let answer = server.query(&format!(
        "SELECT extract(epoch FROM min(time)) AS seconds FROM fixes WHERE vehicle = {}",
        literal(vehicle)
    ))?;
    answer.first().map_or(Ok(None), |row| row.time("seconds"))
}

/// The server's horizon for the vehicle, if it has one.
fn horizon(server: &mut Server, vehicle: &Vehicle) -> Result<Option<Timestamp>> {
    match server.query(PARTITIONS_SQL)?.first() {
        None => Ok(None),
        // Only the default partition is left, so no bound tells what was dropped.
        Some(first) if first.text("is_default") == Some("t") => {
            Ok(Some(first_fix(server, vehicle)?.unwrap_or_else(Timestamp::now)))
        }
        Some(first) => first.time("seconds"),
    }
}

/// Gives `owner` the trips, stops and events from before the horizon that begin in the periods of a
/// rename's `selection`. No fixes are left to tell whose they are.
pub(super) fn move_old_rows(
    server: &mut Server,
    selection: &Selection,
    owner: &Vehicle,
) -> Result<()> {
    let Some(horizon) = horizon(server, selection.vehicle)? else { return Ok(()) };
    let old = Period { to: horizon.plus_ms(-1), ..Period::ALWAYS };
    let periods = selection.spans.iter().filter_map(|span| span.period.overlap(old));
    let sql =
        String::from_iter(periods.map(|it| move_derived(server, selection.vehicle, it, owner)));
    server.commit(&sql).map(drop)
}

/// SQL that gives `owner` the vehicle's trips, stops and events that begin in `period`.
pub(super) fn move_derived(
    server: &Server,
    vehicle: &Vehicle,
    period: Period,
    owner: &Vehicle,
) -> String {
    let mut sql = String::new();
    for layer in Layer::DERIVED {
        let test =
            format!("vehicle = {} AND {}", literal(vehicle), between(layer.start_column(), period));
        sql += &server.table(layer).copy_to(owner, None, &test);
        sql += &format!("DELETE FROM {layer} WHERE {test};");
    }
    sql
}

/// Readies the vehicle's rows from before the horizon for a repair, and returns the time from which
/// rows may be replaced.
///
/// An old trip, stop or event cannot be cut at an `erased` period, so one that touches it is
/// deleted whole.
pub(super) fn settle_old_rows(
    server: &mut Server,
    vehicle: &Vehicle,
    erased: &[Period],
) -> Result<Timestamp> {
    let Some(horizon) = horizon(server, vehicle)? else { return Ok(Timestamp::MIN) };
    if first_fix(server, vehicle)?.is_some_and(|first| first < horizon) {
        tracing::warn!(
            "{vehicle}: the server has dropped its fixes before {horizon}, and has since been sent \
             some of that time; its trips there are not worked out anew, and may lack those drives"
        );
    }
    let is_old = |start: &str| {
        format!(
            "vehicle = {} AND {start} < {}",
            literal(vehicle),
            SqlValue::Time(horizon).literal()
        )
    };
    let mut sql = String::new();
    for layer in Layer::DERIVED {
        let start = layer.start_column();
        for &period in erased {
            let [from, to] = bounds(period);
            sql += &format!(
                "DELETE FROM {layer}
                 WHERE {} AND {start} <= {to} AND coalesce(end_time, {start}) >= {from};",
                is_old(start)
            );
        }
    }
    server.commit(&sql)?;

    // A trip or a stop that began before the horizon has lost some of its fixes.
    let answer = server.query(&format!(
        "SELECT extract(epoch FROM greatest((SELECT max(end_time) FROM trips WHERE {test}),
                                            (SELECT max(end_time) FROM stops WHERE {test}))) AS seconds",
        test = is_old("start_time")
    ))?;
    let last_end = answer.first().map_or(Ok(None), |row| row.time("seconds"))?;
    Ok(last_end.map_or(horizon, |end| end.max(horizon)))
}
