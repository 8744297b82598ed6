//! The periods that a person has erased. Nothing is stored in them again, and nothing bridges them.

use rusqlite::Connection;

use crate::error::Result;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::Store;
use crate::store::sql::Queries;

/// One vehicle's, in order of time.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Erasures(pub Vec<Period>);

fn period_of(row: &rusqlite::Row) -> rusqlite::Result<Period> {
    let [from, to] = [row.get("from_ms")?, row.get("to_ms")?].map(Timestamp::from_unix_ms);
    Ok(Period { from, to })
}

impl Erasures {
    pub(in crate::store) fn of(db: &Connection, vehicle: &Vehicle) -> Result<Self> {
        let sql = "SELECT from_ms, to_ms FROM erasures WHERE vehicle = ? ORDER BY from_ms";
        db.rows(sql, [vehicle], period_of).map(Self)
    }
}

impl Store {
    pub fn erasures(&self, vehicle: &Vehicle) -> Result<Erasures> {
        self.read(|db| Erasures::of(db, vehicle))
    }
}
