//! What one file has that another lacks, other than by a correction or by pruning.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, Period, Timestamp, Vehicle};
use crate::store::batches::{Batch, BatchId};
use crate::store::corrections::{Action, Entry, Ledger, RowCounts};
use crate::store::records::fixes::has_point;
use crate::store::records::zones::digest_of_zones;
use crate::store::sql::Queries;
use crate::store::{Store, Topic};

/// What the database remembers of a backup, by its path.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct BackupRecord {
    /// The ids of the corrections that it has.
    pub corrections: BTreeSet<String>,
    /// A digest of its zones, which were then the database's own. So any change to them since was
    /// made by a person. Empty if a restore or a salvage has changed them.
    zones: String,
}

/// Answers for one file whether it has, or has had, the rows of another.
struct Comparison<'a> {
    db: &'a Connection,
    ledger: Ledger,
    horizons: BTreeMap<String, Timestamp>,
    /// Each batch as it is in `db`, by its id in the other file.
    batches: BTreeMap<BatchId, Option<Batch>>,
}

impl Comparison<'_> {
    /// Whether the other file's row is here under any of its names, or has gone on purpose.
    fn accounts_for(
        &self,
        layer: Layer,
        (vehicle, batch): (&Vehicle, Option<BatchId>),
        (time, uid): (Option<Timestamp>, Option<&str>),
        mut is_under: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<bool> {
        if is_under(vehicle)? {
            return Ok(true);
        }
        let is_pruned = |name: &Vehicle| {
            let horizon =
                self.horizons.get(name.as_str()).filter(|_| Layer::HISTORY.contains(&layer));
            time.zip(horizon).is_some_and(|(time, horizon)| time < *horizon)
        };
        match batch.and_then(|id| self.batches.get(&id)) {
            Some(None) => Ok(false),
            Some(Some(batch)) => {
                let name = self.ledger.name_of(batch, time);
                let was_here = batch.extent.zip(time).is_some_and(|(had, time)| had.contains(time));
                let is_listed = |uid| {
                    self.ledger
                        .corrections()
                        .iter()
                        .any(|one| one.is_erasure() && one.records.iter().any(|gone| gone == uid))
                };
                Ok(self.ledger.removal_of(batch, time).is_some()
                    || layer == Layer::Routes && uid.is_some_and(is_listed)
                    || was_here && (is_pruned(name) || is_pruned(vehicle))
                    || is_under(name)?)
            }
            None => {
                let names = [vec![vehicle.clone()], self.ledger.later_names(vehicle, 0)].concat();
                let is_removed = self.ledger.corrections().iter().any(|one| {
                    let closed = self.ledger.still_closed(one, one.period);
                    let is_in = |time| closed.iter().any(|part: &Period| part.contains(time));
                    names.contains(&one.vehicle)
                        && match (&one.action, uid) {
                            (Action::Rename { .. } | Action::Reopen { .. }, _) => false,
                            (_, Some(uid)) if !one.by_name => {
                                one.records.iter().any(|gone| gone == uid)
                            }
                            (Action::Removal, Some(_)) => time.is_none_or(is_in),
                            _ => time.is_some_and(is_in),
                        }
                });
                for name in &names {
                    if is_removed || is_pruned(name) || is_under(name)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
        }
    }
}

impl Store {
    /// Counts the rows of `other` that this file lacks, and has neither corrected nor pruned.
    pub fn lacking_from(&self, other: &Self) -> Result<RowCounts> {
        let (db, theirs) = (&self.connection, &other.connection);
        let mut batches = BTreeMap::new();
        for batch in Batch::all_where(theirs, "1", [])? {
            batches.insert(batch.id, Batch::by_uid(db, &batch.uid)?);
        }
        let horizons = self.recall_all(Topic::Horizon)?.into_iter().collect();
        let comparison = Comparison { db, ledger: self.ledger()?, horizons, batches };

        let mut lacking = RowCounts::default();
        for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints] {
            // A fix that a trace point has made stands or falls with that point.
            let test =
                if layer == Layer::TracePoints { "time NOT NULL" } else { "origin <> 'trace'" };
            let sql = format!("SELECT vehicle, batch_id, time, geom FROM {layer} WHERE {test}");
            let mut statement = theirs.prepare(&sql)?;
            let mut rows = statement.query([])?;
            while let Some(row) = rows.next()? {
                let (vehicle, batch, time, place): (Vehicle, _, _, _) = row.try_into()?;
                let is_under = |name: &Vehicle| match layer {
                    Layer::TracePoints => {
                        let sql = "SELECT id FROM trace_points WHERE vehicle = ? AND time = ?";
                        Ok(db.value::<i64>(sql, (name, time))?.is_some())
                    }
                    _ => has_point(db, name, &Fix::new(time, place)),
                };
                let has_it = comparison.accounts_for(
                    layer,
                    (&vehicle, batch),
                    (Some(time), None),
                    is_under,
                )?;
                lacking.add(layer, usize::from(!has_it));
            }
        }
        for (layer, time, test) in [
            (Layer::Waypoints, "time", "1"),
            (Layer::Routes, "NULL", "1"),
            (Layer::Traces, "NULL", "start_time IS NULL"),
        ] {
            let sql = format!("SELECT vehicle, batch_id, {time}, uid FROM {layer} WHERE {test}");
            let by_uid = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
            for row in theirs.rows(&sql, [], |row| row.try_into())? {
                let (vehicle, batch, time, uid): (Vehicle, _, _, String) = row;
                let is_under = |name: &Vehicle| {
                    Ok(comparison.db.value::<i64>(&by_uid, (name, &uid))?.is_some())
                };
                let has_it = comparison.accounts_for(
                    layer,
                    (&vehicle, batch),
                    (time, Some(&uid)),
                    is_under,
                )?;
                lacking.add(layer, usize::from(!has_it));
            }
        }
        let zones = self.zones()?;
        lacking
            .add(Layer::Zones, other.zones()?.iter().filter(|zone| !zones.contains(zone)).count());
        Ok(lacking)
    }

    /// Whether both are states of one database. One of format 3 has no identity, so it must have a
    /// fix in common instead.
    pub fn is_related_to(&self, other: &Self) -> Result<bool> {
        if self.format >= Self::FIRST_WITH_IDENTITY && other.format >= Self::FIRST_WITH_IDENTITY {
            return Ok(self.identity()? == other.identity()?);
        }
        let sql = "SELECT vehicle, time, geom FROM fixes ORDER BY id DESC";
        let mut statement = other.connection.prepare(sql)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let (vehicle, time, place) = row.try_into()?;
            if has_point(&self.connection, &vehicle, &Fix::new(time, place))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    const FIRST_WITH_IDENTITY: usize = 4;

    /// Whether nothing is lost if this backup takes the place of the backup `old`.
    pub fn supersedes(&self, old: &Self) -> Result<bool> {
        if !self.is_related_to(old)? {
            return Ok(false);
        }
        let (ours, theirs) = (self.backup_record()?, old.backup_record()?);
        let mut lacking = self.lacking_from(old)?;
        let earlier = self.recall_all::<BackupRecord>(Topic::Backup)?;
        let is_own = |(_, record): &(String, BackupRecord)| record.zones == theirs.zones;
        if earlier.iter().any(is_own) {
            lacking.0.remove(Layer::Zones.name());
        }
        Ok(lacking.0.is_empty() && theirs.corrections.is_subset(&ours.corrections))
    }

    /// What is to be remembered of this file, if it is a backup.
    pub fn backup_record(&self) -> Result<BackupRecord> {
        let entries = self.read(|db| Entry::all_where(db, "1", []))?;
        let corrections = entries.into_iter().map(|entry| entry.correction.id).collect();
        Ok(BackupRecord { corrections, zones: self.read(digest_of_zones)? })
    }
}
