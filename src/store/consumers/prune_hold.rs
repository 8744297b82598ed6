//! The rows that pruning must leave, because a consumer has yet to get them.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::changes::{ChangeLogWriter, cursor_of};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Consumer, State, Topic};

/// By the consumer's name.
pub(crate) const UNDELIVERED: State<str, Undelivered> = State::new(Topic::Undelivered);

/// The rows that a consumer must get before they are pruned.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PruneHold {
    pub consumer: Consumer,
    /// What messages call the consumer.
    pub name: String,
    /// `None` for all layers.
    pub layer: Option<Layer>,
    /// `None` for all vehicles.
    pub vehicle: Option<Vehicle>,
}

/// What was pruned before a consumer got it, because the disk was about to fill.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Undelivered {
    pub name: String,
    pub rows: u64,
    pub before: Timestamp,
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

    /// For each layer: the time column that pruning goes by, and the `FROM` and `WHERE` clauses for
    /// the undelivered rows of the vehicle `?1` that pruning from `?2` to `?3` would take. The
    /// index of times finds them, so the cost does not grow with the backlog.
    fn undelivered_rows(
        &self,
        db: &Connection,
        vehicle: &Vehicle,
    ) -> Result<Vec<(&'static str, String)>> {
        if let Consumer::Forward(target) = &self.consumer {
            let rows = format!(
                "FROM outbox WHERE target = '{}' AND vehicle = ?1 AND time BETWEEN ?2 AND ?3",
                target.replace('\'', "''")
            );
            return Ok(vec![("time", rows)]);
        }
        let is_wanted = |layer: &Layer| {
            self.layer.is_none_or(|own| own == *layer)
                && self.vehicle.as_ref().is_none_or(|own| own == vehicle)
        };
        let rows = |layer: Layer| {
            let cursor = cursor_of(db, &self.consumer, layer)?;
            let start = layer.start_column();
            // A trace is shortened from its start. All else goes whole, once it has ended.
            let period = layer.describe().period.filter(|_| layer != Layer::Traces);
            let time = period.map_or(start, |(_, end)| end);
            let rows = format!(
                "FROM {layer}
                 WHERE vehicle = ?1 AND {start} BETWEEN ?2 AND ?3 AND {time} <= ?3
                     -- New to the consumer, or changed since it had it.
                     AND (+id > {}
                         OR EXISTS (SELECT 1 FROM changes
                                    WHERE layer = '{layer}' AND row_id = {layer}.id
                                        AND +changes.id > {}))",
                cursor.row, cursor.change
            );
            Ok((time, rows))
        };
        Layer::HISTORY.into_iter().filter(is_wanted).map(rows).collect()
    }

    /// The time from which pruning `period` would take an undelivered row.
    pub(in crate::store) fn oldest_undelivered(
        &self,
        db: &Connection,
        vehicle: &Vehicle,
        mut period: Period,
    ) -> Result<Option<Timestamp>> {
        let mut oldest = None;
        for (time, rows) in self.undelivered_rows(db, vehicle)? {
            let sql = format!("SELECT {time} {rows} ORDER BY {time} LIMIT 1");
            let mut statement = db.prepare(&sql)?;
            let mut found = statement.query((vehicle, period.from, period.to))?;
            if let Some(row) = found.next()? {
                period.to = row.get(0)?;
                oldest = Some(period.to);
            }
        }
        Ok(oldest)
    }
}

impl ChangeLogWriter<'_, '_> {
    /// Records how many undelivered rows pruning `period` is about to take, and returns that
    /// number.
    pub(in crate::store) fn record_undelivered(
        &mut self,
        hold: &PruneHold,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<u64> {
        let mut count = 0;
        for (_, rows) in hold.undelivered_rows(self.db, vehicle)? {
            let sql = format!("SELECT count(*) {rows}");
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
