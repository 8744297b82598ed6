//! The table `corrections`: the ones that this file knows, in the order in which it learned them.

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, Row};

use super::progress::Progress;
use super::scope::barred_by;
use super::{Action, Checksum, Correction, CorrectionWriter, Corrections, Ledger};
use crate::error::Result;
use crate::model::{Erasures, Origin, Period, Timestamp, Tz, Vehicle};
use crate::store::batches::Input;
use crate::store::merge::MERGE_CURSORS;
use crate::store::sql::{Json, Queries, period_in};

/// How far a correction has been carried out in this file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CorrectionState {
    /// Stored, and not yet carried out to its end.
    Pending,
    /// The rows are corrected, but bytes of erased ones linger in the file's free space.
    Applied,
    Done,
}

impl CorrectionState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Applied => "applied",
            Self::Done => "done",
        }
    }
}

impl FromSql for CorrectionState {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        let name = value.as_str()?;
        let mut all = [Self::Pending, Self::Applied, Self::Done].into_iter();
        all.find(|state| state.as_str() == name).ok_or(FromSqlError::InvalidType)
    }
}

/// A correction's row in this file.
#[derive(Debug, Clone)]
pub(crate) struct LoggedCorrection {
    /// Its place in the log, which is what a consumer's cursor counts.
    pub number: i64,
    pub correction: Correction,
    pub state: CorrectionState,
    pub(super) progress: Progress,
}

impl LoggedCorrection {
    fn read(row: &Row) -> rusqlite::Result<Self> {
        let (number, Json(correction), Json(progress), state) = row.try_into()?;
        Ok(Self { number, correction, state, progress })
    }

    /// The entries that pass the SQL `test`, in order.
    pub(in crate::store) fn all_where(
        db: &Connection,
        test: &str,
        params: impl rusqlite::Params,
    ) -> Result<Vec<Self>> {
        let sql =
            format!("SELECT id, record, progress, state FROM corrections WHERE {test} ORDER BY id");
        db.rows(&sql, params, Self::read)
    }
}

/// The number of the first correction that has yet to be carried out.
pub(in crate::store) fn first_pending(db: &Connection) -> Result<Option<i64>> {
    db.value("SELECT min(id) FROM corrections WHERE state = 'pending'", [])
}

impl Ledger {
    pub(in crate::store) fn load(db: &Connection) -> Result<Self> {
        let entries = LoggedCorrection::all_where(db, "1", [])?;
        Ok(Self::new(entries.into_iter().map(|entry| entry.correction).collect()))
    }
}

impl Erasures {
    pub(in crate::store) fn of(db: &Connection, vehicle: &Vehicle) -> Result<Self> {
        let sql = "SELECT from_ms, to_ms FROM erased_periods WHERE vehicle = ?";
        Ok(Self::default().with(db.rows(sql, [vehicle], |row| period_in(row, 0))?))
    }
}

impl Corrections<'_> {
    /// The vehicle's periods that erasures bar.
    pub fn erasures(&self, vehicle: &Vehicle) -> Result<Erasures> {
        self.store.read(|db| Erasures::of(db, vehicle))
    }

    pub fn ledger(&self) -> Result<Ledger> {
        self.store.read(Ledger::load)
    }

    pub fn all(&self) -> Result<Vec<LoggedCorrection>> {
        self.store.read(|db| LoggedCorrection::all_where(db, "1", []))
    }

    pub fn has_pending(&self) -> Result<bool> {
        Ok(self.store.read(first_pending)?.is_some())
    }

    /// The corrections that are pending, or whose erased bytes linger in the file.
    pub fn unfinished(&self) -> Result<Vec<LoggedCorrection>> {
        self.store.read(|db| LoggedCorrection::all_where(db, "state <> 'done'", []))
    }

    /// The number of the last correction up to which all have been applied to the rows. Consumers
    /// go no further.
    pub fn last_applied(&self) -> Result<i64> {
        let sql = "SELECT max(id) FROM corrections WHERE id < ?";
        self.store
            .read(|db| Ok(db.value(sql, [first_pending(db)?.unwrap_or(i64::MAX)])?.unwrap_or(0)))
    }

    /// What to tell a person of the corrections after the one numbered `cursor`, which a merge has
    /// adopted. An [`Action::Removal`] names no rows, so nothing was done about it.
    pub fn describe_adopted(&self, cursor: i64, zone: Tz) -> Result<Vec<String>> {
        let mut adopted = self.applied_after(cursor)?;
        adopted.retain(|entry| entry.correction.action != Action::Removal);
        let describe = |entry: &LoggedCorrection| {
            format!("applied a correction: {}", entry.correction.describe(zone))
        };
        Ok(adopted.iter().map(describe).collect())
    }

    /// The applied corrections that come after the one numbered `cursor`.
    pub fn applied_after(&self, cursor: i64) -> Result<Vec<LoggedCorrection>> {
        let last = self.last_applied()?;
        self.store.read(|db| LoggedCorrection::all_where(db, "id > ? AND id <= ?", (cursor, last)))
    }
}

impl CorrectionWriter<'_, '_> {
    /// Adds a correction to the log as pending, and returns its number. With `takes_unattributed`,
    /// it covers all of its vehicle's unattributed rows here, without proof.
    pub(in crate::store) fn log_correction(
        &mut self,
        correction: &Correction,
        checksums: &[Checksum],
        takes_unattributed: bool,
    ) -> Result<i64> {
        self.writer.batches().measure()?;
        let progress = Progress { takes_unattributed, ..Progress::default() };
        let sql =
            "INSERT INTO corrections (uid, record, progress, state) VALUES (?, ?, ?, 'pending')";
        self.db.run(sql, (&correction.id, Json(correction), Json(&progress)))?;
        let db = self.db;
        let number = db.last_insert_rowid();
        checksums.iter().try_for_each(|checksum| checksum.save(self.db, number))?;
        let bars = || {
            let sql = "SELECT vehicle, from_ms, to_ms FROM erased_periods";
            db.rows(sql, [], |row| <(String, i64, i64)>::try_from(row))
        };
        let before = bars()?;
        self.refresh_erased()?;
        let after = bars()?;
        // Where a bar has been lifted or renamed, the rows that merges left out must be read again.
        if correction.is_reopening() || before.iter().any(|bar| !after.contains(bar)) {
            MERGE_CURSORS.clear(self.writer)?;
        }
        Ok(number)
    }

    /// Makes the corrections pending again, after unattributed rows have arrived. Such rows cannot
    /// be tested one by one on their way in, since a checksum needs a whole run of them.
    pub(in crate::store) fn repeat_all(&mut self) -> Result<()> {
        let sql = "UPDATE corrections
                   SET state = 'pending',
                       -- The count of removed rows tells that the file is still to be wiped.
                       progress = iif(state = 'done', '{}', json_object('removed', progress -> 'removed'))
                   WHERE state <> 'pending' AND NOT record ->> 'by_name'";
        self.db.run(sql, []).map(drop)
    }

    /// Works out the tables `erased_periods` and `erased_records`.
    fn refresh_erased(&mut self) -> Result<()> {
        self.db.execute_batch("DELETE FROM erased_periods; DELETE FROM erased_records")?;
        let ledger = Ledger::load(self.db)?;
        for erasure in ledger.erasures() {
            for (vehicle, period) in barred_by(self.db, &ledger, erasure)? {
                let [from, to, made] =
                    [period.from, period.to, erasure.made].map(Timestamp::unix_ms);
                let sql = "INSERT INTO erased_periods VALUES (?, ?, ?, ?)";
                self.db.run(sql, (vehicle, from, to, made))?;
            }
            // A record is known by its uid alone, so any reopening lets it in again.
            if ledger.still_closed(erasure, erasure.period) == [erasure.period] {
                for uid in &erasure.records {
                    self.db.run("INSERT OR IGNORE INTO erased_records VALUES (?)", [uid])?;
                }
            }
        }
        Ok(())
    }

    /// The periods from which the vehicle's new rows of this origin are left out. No erasure bars a
    /// receiver from the time after it was made.
    pub(in crate::store) fn barred(&self, vehicle: &Vehicle, origin: Origin) -> Result<Erasures> {
        match (self.writer.input, origin) {
            (Input::Stored(_), _) => Ok(Erasures::default()),
            (Input::Device, Origin::Live) => {
                let sql = "SELECT from_ms, min(to_ms, made_ms) FROM erased_periods
                           WHERE vehicle = ? AND from_ms <= made_ms";
                Ok(Erasures::default().with(self.db.rows(sql, [vehicle], |row| period_in(row, 0))?))
            }
            _ => Erasures::of(self.db, vehicle),
        }
    }

    /// Whether an erasure keeps out a new waypoint or route that has these times. One from a
    /// handset is also kept out by its `uid`, whichever vehicle it is pulled for.
    pub(in crate::store) fn is_barred(
        &self,
        vehicle: &Vehicle,
        uid: &str,
        times: impl IntoIterator<Item = Option<Timestamp>>,
    ) -> Result<bool> {
        let barred = self.barred(vehicle, Origin::Trace)?;
        let sql = "SELECT uid FROM erased_records WHERE uid = ?";
        Ok(times.into_iter().any(|time| barred.contains(time))
            || self.writer.input == Input::Device && self.db.value::<String>(sql, [uid])?.is_some())
    }

    /// Bars a period without a correction, which is enough for a scratch store to end its trips
    /// there.
    pub(in crate::store) fn bar_in_scratch(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        let sql = "INSERT INTO erased_periods VALUES (?1, ?2, ?3, ?3)";
        self.db.run(sql, (vehicle, period.from.unix_ms(), period.to.unix_ms())).map(drop)
    }
}
