//! The *horizon* of a sync server: the time before which its owner has dropped the fixes, by dropping
//! partitions of their table. The trips, stops and events from before it stay, and nothing is left
//! to work them out from anew.

use super::server::Server;
use super::sql::{AnswerRow, SqlValue, bounds, literal};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};

/// The lowest bound among the partitions of `fixes`, as the column `seconds`. It is NULL if the table
/// is not partitioned by time, or a partition begins at `MINVALUE`.
const HORIZON_SQL: &str = "
    SELECT extract(epoch FROM nullif(min(lower_bound), '-infinity')) AS seconds
    FROM (SELECT coalesce(substring(bound FROM '''(.*?)''[)] TO'), '-infinity')::timestamptz
              AS lower_bound
          FROM pg_inherits, pg_class, pg_get_expr(relpartbound, oid) AS bound
          WHERE inhparent = 'fixes'::regclass AND oid = inhrelid AND bound <> 'DEFAULT'
              AND pg_get_partkeydef(inhparent) = 'RANGE (\"time\")') AS partitions";

/// Readies the vehicle's rows from before the horizon for a repair, and returns the time from which
/// rows may be replaced.
///
/// An old trip, stop or event cannot be cut at an `erased` period, so one that touches it is deleted
/// whole.
pub(super) fn settle_old_rows(
    server: &mut Server,
    vehicle: &Vehicle,
    erased: &[Period],
) -> Result<Timestamp> {
    let answer = server.query(HORIZON_SQL)?;
    let Some(horizon) = answer.first().map_or(Ok(None), |row| row.time("seconds"))? else {
        return Ok(Timestamp::MIN);
    };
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
