//! The record of what people have removed on purpose, which tells it from what was lost.

use rusqlite::Connection;

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;
use crate::store::{Store, Writer};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Amendment {
    pub vehicle: Vehicle,
    pub period: Period,
    /// Whether all of the period went. Consumers then clear it themselves, since a list of its rows
    /// would give it away.
    pub is_erasure: bool,
}

fn period_of(row: &rusqlite::Row) -> rusqlite::Result<Period> {
    let [from, to] = [row.get("from_ms")?, row.get("to_ms")?].map(Timestamp::from_unix_ms);
    Ok(Period { from, to })
}

impl Erasures {
    pub(in crate::store) fn of(db: &Connection, vehicle: &Vehicle) -> Result<Self> {
        let sql = "SELECT from_ms, to_ms FROM amendments WHERE vehicle = ? AND is_erasure";
        Ok(Self::default().with(db.rows(sql, [vehicle], period_of)?))
    }
}

impl Store {
    pub fn erasures(&self, vehicle: &Vehicle) -> Result<Erasures> {
        self.read(|db| Erasures::of(db, vehicle))
    }

    /// The amendments that were completed after the one numbered `known`, and the last one's number.
    pub fn amendments_since(&self, known: i64) -> Result<(Vec<Amendment>, i64)> {
        let sql = "SELECT * FROM amendments WHERE done > ? ORDER BY done";
        let mut last = known;
        let read = |row: &rusqlite::Row| {
            last = row.get("done")?;
            let (vehicle, is_erasure) = (row.get("vehicle")?, row.get("is_erasure")?);
            Ok(Amendment { vehicle, period: period_of(row)?, is_erasure })
        };
        let amendments = self.read(|db| db.rows(sql, [known], read))?;
        Ok((amendments, last))
    }

    /// Whether a person has removed rows of the vehicle from `period`.
    pub fn is_amended(&self, vehicle: &str, period: Period) -> Result<bool> {
        let sql = "SELECT id FROM amendments WHERE vehicle = ? AND from_ms <= ? AND to_ms >= ?";
        let params = (vehicle, period.to.unix_ms(), period.from.unix_ms());
        Ok(self.read(|db| db.value::<i64>(sql, params))?.is_some())
    }
}

impl Writer<'_> {
    /// Returns the id to complete it by.
    pub(super) fn begin_amendment(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        is_erasure: bool,
    ) -> Result<i64> {
        let sql =
            "INSERT INTO amendments (vehicle, from_ms, to_ms, is_erasure) VALUES (?, ?, ?, ?)";
        self.db.run(sql, (vehicle, period.from.unix_ms(), period.to.unix_ms(), is_erasure))?;
        Ok(self.db.last_insert_rowid())
    }

    pub(super) fn complete_amendment(&mut self, id: i64) -> Result<()> {
        let sql = "UPDATE amendments SET done = 1 + coalesce((SELECT max(done) FROM amendments), 0)
                   WHERE id = ?";
        self.db.run(sql, [id]).map(drop)
    }

    /// Takes over the erasures that came with another file or another name. One in which the
    /// vehicle has fixes is left to a person, since nobody has seen what it would remove.
    pub(in crate::store) fn adopt_erasures(
        &mut self,
        vehicle: &Vehicle,
        theirs: &Erasures,
    ) -> Result<()> {
        let ours = Erasures::of(self.db, vehicle)?;
        for &period in theirs.0.iter().filter(|&&period| !ours.covers(period)) {
            let Period { from, to } = period;
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ?";
            if self.db.value::<i64>(sql, (vehicle, from, to))?.is_some() {
                tracing::warn!(
                    "{vehicle} has fixes from {from} to {to}, which were erased from the data that \
                     joins it; `trackbox erase` removes these too"
                );
            } else {
                let id = self.begin_amendment(vehicle, period, true)?;
                self.note_pending(vehicle, period, false)?;
                self.complete_amendment(id)?;
            }
        }
        Ok(())
    }

    /// Makes news of the vehicle's traces with these `uids`, which a consumer has dropped.
    pub fn resend_traces(&mut self, vehicle: &Vehicle, uids: &[String]) -> Result<()> {
        for uid in uids {
            let sql = "SELECT id FROM traces WHERE vehicle = ? AND uid = ?";
            for id in self.db.column(sql, (vehicle, uid))? {
                self.note_change(Layer::Traces, id)?;
            }
        }
        Ok(())
    }
}
