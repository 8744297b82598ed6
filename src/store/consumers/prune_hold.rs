//! Keeps pruning, the deletion of old rows, from deleting those that an export job, a server or a
//! `[[forward]]` target has yet to get. Each such [`Consumer`] has a *hold* on its undelivered
//! rows. When the disk is about to fill, pruning overrules the holds, and the loss is recorded
//! here.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::changes::{ChangeLogWriter, Cursor, cursor_of};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Consumer, State, Topic};

/// What each consumer has lost to pruning, by the consumer's name.
pub(crate) const UNDELIVERED: State<str, Undelivered> = State::new(Topic::Undelivered);

/// The rows that a consumer must get before they are pruned.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PruneHold {
    pub consumer: Consumer,
    /// What messages to the user call the consumer.
    pub name: String,
    /// `None` for all layers.
    pub layer: Option<Layer>,
    /// `None` for all vehicles.
    pub vehicle: Option<Vehicle>,
}

/// What was pruned before a consumer got it, because the disk was about to fill.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Undelivered {
    /// The [`PruneHold::name`].
    pub name: String,
    pub rows: u64,
    /// All the lost rows lie before this time.
    pub before: Timestamp,
}

/// The SQL for one table's undelivered rows that pruning would delete.
struct UndeliveredRows {
    /// The column of the time that pruning must reach to delete a row.
    time_column: &'static str,
    /// The `FROM` and `WHERE` clauses, for the vehicle `?1` and pruning from `?2` to `?3`.
    from_where: String,
}

impl PruneHold {
    pub fn of_sync(server: String) -> Self {
        let name = format!("the sync to {server}");
        Self { consumer: Consumer::Sync(server), name, layer: None, vehicle: None }
    }

    pub fn of_forward(target: String) -> Self {
        let name = format!("the forwarding of {target}");
        Self { consumer: Consumer::Forward(target), name, layer: None, vehicle: None }
    }

    /// The queries for the vehicle's rows that this hold protects. They use the index of times, so
    /// their cost does not grow with the consumer's backlog.
    fn undelivered_rows(&self, db: &Connection, vehicle: &Vehicle) -> Result<Vec<UndeliveredRows>> {
        if let Consumer::Forward(target) = &self.consumer {
            let from_where = format!(
                "FROM outbox WHERE target = '{}' AND vehicle = ?1 AND time BETWEEN ?2 AND ?3",
                target.replace('\'', "''")
            );
            return Ok(vec![UndeliveredRows { time_column: "time", from_where }]);
        }
        let is_wanted = |layer: &Layer| {
            self.layer.is_none_or(|own| own == *layer)
                && self.vehicle.as_ref().is_none_or(|own| own == vehicle)
        };
        let rows = |layer: Layer| {
            let Cursor { row, change } = cursor_of(db, &self.consumer, layer)?;
            let start = layer.start_column();
            // Pruning shortens a trace from its start. Any other row is deleted whole, once its end
            // is reached.
            let period = layer.describe().period.filter(|_| layer != Layer::Traces);
            let time = period.map_or(start, |(_, end)| end);
            let from_where = format!(
                "FROM {layer}
                 WHERE vehicle = ?1 AND {start} BETWEEN ?2 AND ?3 AND {time} <= ?3
                     -- New to the consumer, or changed since it had it.
                     AND (+id > {row}
                         OR EXISTS (SELECT 1 FROM changes
                                    WHERE layer = '{layer}' AND row_id = {layer}.id
                                        AND +changes.id > {change}))"
            );
            Ok(UndeliveredRows { time_column: time, from_where })
        };
        Layer::HISTORY.into_iter().filter(is_wanted).map(rows).collect()
    }

    /// The earliest time in `period` at which pruning would delete an undelivered row.
    pub(in crate::store) fn oldest_undelivered(
        &self,
        db: &Connection,
        vehicle: &Vehicle,
        mut period: Period,
    ) -> Result<Option<Timestamp>> {
        let mut oldest = None;
        for UndeliveredRows { time_column, from_where } in self.undelivered_rows(db, vehicle)? {
            let sql = format!("SELECT {time_column} {from_where} ORDER BY {time_column} LIMIT 1");
            let mut statement = db.prepare(&sql)?;
            let mut found = statement.query((vehicle, period.from, period.to))?;
            if let Some(row) = found.next()? {
                // The other tables need only be searched up to this time.
                period.to = row.get(0)?;
                oldest = Some(period.to);
            }
        }
        Ok(oldest)
    }
}

impl ChangeLogWriter<'_, '_> {
    /// Records how many undelivered rows pruning `period` is about to delete, and returns that
    /// number.
    pub(in crate::store) fn record_undelivered(
        &mut self,
        hold: &PruneHold,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<u64> {
        let mut count = 0;
        for UndeliveredRows { from_where, .. } in hold.undelivered_rows(self.db, vehicle)? {
            let sql = format!("SELECT count(*) {from_where}");
            let params = (vehicle, period.from, period.to);
            count += self.db.query_row(&sql, params, |row| row.get::<_, i64>(0))?.unsigned_abs();
        }
        if count > 0 {
            let subject = hold.consumer.name();
            let earlier: Option<Undelivered> = UNDELIVERED.read(self.db, &subject)?;
            let mut total =
                Undelivered { name: hold.name.clone(), rows: count, before: period.to.plus_ms(1) };
            if let Some(earlier) = earlier {
                total.rows += earlier.rows;
                total.before = total.before.max(earlier.before);
            }
            UNDELIVERED.set(self.writer, &subject, &total)?;
        }
        Ok(count)
    }
}
