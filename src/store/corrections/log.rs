//! The *log* of corrections: the table `corrections`, which has those that this file knows,
//! numbered in the order in which it learned them.
//!
//! The tables `erased_periods` and `erased_records` are worked out from the log. They hold the
//! *bars*: the periods and the uids of records that erasures keep from being stored again.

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

/// Which of its vehicle's *unattributed* rows a correction covers in this file. Those are rows of
/// file format 8 and earlier, which have no batch by which a correction could name them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::store) enum UnattributedRows {
    /// All in its period, since a person gave the command for this file.
    AllCovered,
    /// Only those that a checksum, a uid or an equal row proves to be the ones meant.
    NeedProof,
}

/// Makes finished corrections pending again, from their first step.
const REPEAT_FINISHED: &str = "
    UPDATE corrections
    SET state = 'pending',
        -- A correction that is only 'applied' keeps its count of removed rows, which tells that
        -- the file is still to be wiped.
        progress = iif(state = 'done', '{}', json_object('removed', progress -> 'removed'))
    WHERE state <> 'pending' AND NOT record ->> 'by_name'";

/// A correction's row in this file.
#[derive(Debug, Clone)]
pub(crate) struct LoggedCorrection {
    /// Its place in this file's log, from 1. An export job or a server keeps the number of the last
    /// correction that it has had.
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

    pub(in crate::store) fn all(db: &Connection) -> Result<Vec<Self>> {
        Self::all_where(db, "TRUE", [])
    }

    /// The entries that meet the SQL condition `test`, in order of number.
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
        let entries = LoggedCorrection::all(db)?;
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
        self.store.read(LoggedCorrection::all)
    }

    pub fn has_pending(&self) -> Result<bool> {
        Ok(self.store.read(first_pending)?.is_some())
    }

    /// Whether there is a correction with a higher number, applied or not.
    pub fn has_any_after(&self, number: i64) -> Result<bool> {
        Ok(self.has_pending()? || self.last_applied()? > number)
    }

    /// The corrections that are pending, or whose erased bytes linger in the file.
    pub fn unfinished(&self) -> Result<Vec<LoggedCorrection>> {
        self.store.read(|db| LoggedCorrection::all_where(db, "state <> 'done'", []))
    }

    /// The highest number up to which all corrections have been applied to the rows, or 0. Export
    /// jobs and servers are given no later correction.
    pub fn last_applied(&self) -> Result<i64> {
        let sql = "SELECT max(id) FROM corrections WHERE id < ?";
        self.store.read(|db| {
            let first_pending = first_pending(db)?.unwrap_or(i64::MAX);
            Ok(db.value(sql, [first_pending])?.unwrap_or(0))
        })
    }

    /// A line for a person about each correction after the number `cursor`, such as those that a
    /// merge has just brought. An [`Action::Removal`] is left out, since it changes no rows.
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
    /// Adds a correction to the log as pending, and returns its number. Its bars hold at once.
    pub(in crate::store) fn log_correction(
        &mut self,
        correction: &Correction,
        checksums: &[Checksum],
        unattributed: UnattributedRows,
    ) -> Result<i64> {
        self.writer.batches().update_extents()?;
        let covers_all_unattributed = unattributed == UnattributedRows::AllCovered;
        let progress = Progress { covers_all_unattributed, ..Progress::default() };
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
        // Earlier merges left out the rows of barred periods. Once a bar is lifted or moves to
        // another name, the next merge must read its source from the start to get those rows.
        if correction.is_reopening() || before.iter().any(|bar| !after.contains(bar)) {
            MERGE_CURSORS.clear(self.writer)?;
        }
        Ok(number)
    }

    /// Makes all corrections pending again. Call this after rows without a batch have been merged
    /// in. Such rows cannot be tested one by one on their way in, since a checksum needs many
    /// consecutive points.
    pub(in crate::store) fn repeat_all(&mut self) -> Result<()> {
        self.db.run(REPEAT_FINISHED, []).map(drop)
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
            // The erasure lists records by uid, without their times. So a reopening of any part of
            // it lets all of them in again.
            let is_wholly_in_force =
                ledger.parts_in_force(erasure, erasure.period) == [erasure.period];
            if is_wholly_in_force {
                for uid in &erasure.records {
                    self.db.run("INSERT OR IGNORE INTO erased_records VALUES (?)", [uid])?;
                }
            }
        }
        Ok(())
    }

    /// The periods in which the vehicle's new rows of this origin must not be stored.
    pub(in crate::store) fn barred(&self, vehicle: &Vehicle, origin: Origin) -> Result<Erasures> {
        match (self.writer.input, origin) {
            // The caller has asked the corrections about each of these rows.
            (Input::Stored(_), _) => Ok(Erasures::default()),
            // What a receiver sends after an erasure was made is new, so the bar ends then.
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
        if times.into_iter().any(|time| barred.contains(time)) {
            return Ok(true);
        }
        let sql = "SELECT uid FROM erased_records WHERE uid = ?";
        Ok(self.writer.input == Input::Device && self.db.value::<String>(sql, [uid])?.is_some())
    }

    /// Bars a period without making a correction. This is for a temporary store in which trips are
    /// worked out, so that no trip crosses an erased period.
    pub(in crate::store) fn bar_in_scratch(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        // The last column is the time of the erasure, for which the end of the period stands in.
        let sql = "INSERT INTO erased_periods VALUES (?1, ?2, ?3, ?3)";
        self.db.run(sql, (vehicle, period.from.unix_ms(), period.to.unix_ms())).map(drop)
    }
}
