//! Finds the rows that another file has and this one has lost, so that a good backup is never
//! replaced by a poorer one.
//!
//! A row is not lost if it was removed on purpose: by *pruning*, which deletes what is older than a
//! vehicle's *horizon*, or by a *correction*, which is a stored erasure, rename or undo. The
//! [`Ledger`] holds all corrections. They find their rows by [`Batch`]: what one process of
//! trackbox stored for one vehicle. Rows of format 8 and earlier have no batch, and are called
//! *unattributed*.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::DatabaseFile;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, Period, Timestamp, Vehicle};
use crate::store::batches::{Batch, BatchId};
use crate::store::corrections::{Action, Correction, Ledger, LoggedCorrection, RowCounts};
use crate::store::horizons::HORIZON;
use crate::store::records::fixes::has_point;
use crate::store::records::zones::digest_of_zones;
use crate::store::sql::Queries;
use crate::store::{State, Store, Topic};

/// What each backup of this database has, by the backup's path.
pub(crate) const BACKUPS: State<str, BackupRecord> = State::new(Topic::Backup);

/// From this format on, a database has a random id, which its copies share.
const FIRST_FORMAT_WITH_IDENTITY: usize = 4;

/// What a database notes of each backup of it, under the backup's path.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct BackupRecord {
    /// The ids of the corrections that the backup has.
    pub corrections: BTreeSet<String>,
    /// A digest of the backup's zones, which were the database's own when the backup was made. If
    /// the database has other zones now, a person has changed them. It is emptied if a restore or a
    /// salvage has changed them instead.
    pub(super) zones: String,
}

/// A row of the other file.
struct OtherRow<'a> {
    layer: Layer,
    vehicle: &'a Vehicle,
    /// The id of its batch in the other file.
    batch: Option<BatchId>,
    time: Option<Timestamp>,
    /// Only a waypoint, a route or a trace has one.
    uid: Option<&'a str>,
}

/// What is needed to tell whether this file has, or has had, the rows of another.
struct Comparison {
    ledger: Ledger,
    /// By vehicle: the time before which this file has been pruned.
    horizons: BTreeMap<Vehicle, Timestamp>,
    /// By its id in the other file: each batch as this file has it, if it does.
    batches: BTreeMap<BatchId, Option<Batch>>,
}

impl Comparison {
    /// Whether `row` is in this file under any of its vehicle's names, or was removed on purpose.
    /// `is_stored_under` looks for the row under one name.
    fn accounts_for(
        &self,
        row: &OtherRow,
        is_stored_under: impl Fn(&Vehicle) -> Result<bool>,
    ) -> Result<bool> {
        if is_stored_under(row.vehicle)? {
            return Ok(true);
        }
        match row.batch.and_then(|id| self.batches.get(&id)) {
            // This file has never had the row's batch.
            Some(None) => Ok(false),
            Some(Some(batch)) => {
                let name = self.ledger.name_of(batch, row.time);
                let was_here =
                    batch.extent.zip(row.time).is_some_and(|(extent, time)| extent.contains(time));
                let was_pruned =
                    was_here && (self.is_pruned(row, name) || self.is_pruned(row, row.vehicle));
                Ok(self.ledger.removal_of(batch, row.time).is_some()
                    || self.is_erased_route(row)
                    || was_pruned
                    || is_stored_under(name)?)
            }
            // The row is unattributed, so only its vehicle's names, its time and its uid can tell.
            None => {
                let mut names = vec![row.vehicle.clone()];
                let below_all_ranks = 0;
                names.extend(self.ledger.later_names(row.vehicle, below_all_ranks));
                for correction in self.ledger.corrections() {
                    if names.contains(&correction.vehicle)
                        && self.removes_unattributed(correction, row)
                    {
                        return Ok(true);
                    }
                }
                for name in &names {
                    if self.is_pruned(row, name) || is_stored_under(name)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
        }
    }

    /// Whether `row` lies before the horizon of the vehicle `name`, in a layer that is pruned.
    fn is_pruned(&self, row: &OtherRow, name: &Vehicle) -> bool {
        let horizon = self.horizons.get(name);
        Layer::HISTORY.contains(&row.layer)
            && row.time.zip(horizon).is_some_and(|(time, horizon)| time < *horizon)
    }

    /// Whether `row` is a route that an erasure lists. A route has no time of its own to go by.
    fn is_erased_route(&self, row: &OtherRow) -> bool {
        let Some(uid) = row.uid else { return false };
        let erases = |correction: &Correction| correction.is_erasure() && lists(correction, uid);
        row.layer == Layer::Routes && self.ledger.corrections().iter().any(erases)
    }

    /// Whether `correction`, which is for the row's vehicle, removes this row without a batch.
    fn removes_unattributed(&self, correction: &Correction, row: &OtherRow) -> bool {
        // The correction's period, less the parts in which a user has allowed rows again.
        let in_force = self.ledger.parts_in_force(correction, correction.period);
        let is_covered = |time| in_force.iter().any(|part: &Period| part.contains(time));
        match (&correction.action, row.uid) {
            (Action::Rename { .. } | Action::Reopen { .. }, _) => false,
            // Unless it covers all that has the vehicle's name, a correction lists its records.
            (_, Some(uid)) if !correction.by_name => lists(correction, uid),
            (Action::Removal, Some(_)) => row.time.is_none_or(is_covered),
            _ => row.time.is_some_and(is_covered),
        }
    }

    /// Counts the fixes, conflicts or trace points of `theirs` that `ours` cannot account for.
    fn lacking_points(
        &self,
        ours: &Connection,
        theirs: &Connection,
        layer: Layer,
    ) -> Result<usize> {
        // A fix that was made from a trace point is left out, since that point is counted.
        let condition =
            if layer == Layer::TracePoints { "time NOT NULL" } else { "origin <> 'trace'" };
        let sql = format!("SELECT vehicle, batch_id, time, geom FROM {layer} WHERE {condition}");
        let mut statement = theirs.prepare(&sql)?;
        let mut rows = statement.query([])?;
        let mut lacking = 0;
        while let Some(row) = rows.next()? {
            let (vehicle, batch, time, position) = row.try_into()?;
            let is_stored_under = |name: &Vehicle| match layer {
                Layer::TracePoints => {
                    let sql = "SELECT id FROM trace_points WHERE vehicle = ? AND time = ?";
                    Ok(ours.value::<i64>(sql, (name, time))?.is_some())
                }
                _ => has_point(ours, name, &Fix::new(time, position)),
            };
            let row = OtherRow { layer, vehicle: &vehicle, batch, time: Some(time), uid: None };
            if !self.accounts_for(&row, is_stored_under)? {
                lacking += 1;
            }
        }
        Ok(lacking)
    }

    /// Counts the waypoints, routes or traces of `theirs` that `ours` cannot account for.
    fn lacking_records(
        &self,
        ours: &Connection,
        theirs: &Connection,
        layer: Layer,
    ) -> Result<usize> {
        let time = if layer == Layer::Waypoints { "time" } else { "NULL" };
        // A trace with times is left out, since its points are counted.
        let condition = if layer == Layer::Traces { "start_time IS NULL" } else { "TRUE" };
        let sql = format!("SELECT vehicle, batch_id, {time}, uid FROM {layer} WHERE {condition}");
        let by_uid = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
        let mut lacking = 0;
        for record in theirs.rows(&sql, [], |row| row.try_into())? {
            let (vehicle, batch, time, uid): (Vehicle, _, _, String) = record;
            let is_stored_under =
                |name: &Vehicle| Ok(ours.value::<i64>(&by_uid, (name, &uid))?.is_some());
            let row = OtherRow { layer, vehicle: &vehicle, batch, time, uid: Some(&uid) };
            if !self.accounts_for(&row, is_stored_under)? {
                lacking += 1;
            }
        }
        Ok(lacking)
    }
}

/// Whether `correction` names the waypoint, route or trace with this uid.
fn lists(correction: &Correction, uid: &str) -> bool {
    correction.records.iter().any(|listed| listed == uid)
}

impl DatabaseFile<'_> {
    /// Counts the rows of `other` that this file lacks, and has neither corrected nor pruned.
    pub fn lacking_from(&self, other: &Store) -> Result<RowCounts> {
        let ours = &self.store.connection;
        let theirs = &other.connection;
        let mut batches = BTreeMap::new();
        for batch in Batch::all_where(theirs, "TRUE", [])? {
            batches.insert(batch.id, Batch::by_uid(ours, &batch.uid)?);
        }
        let horizons = HORIZON.get_all(self.store)?.into_iter().collect();
        let comparison =
            Comparison { ledger: self.store.corrections().ledger()?, horizons, batches };

        let mut lacking = RowCounts::default();
        for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints] {
            lacking.add(layer, comparison.lacking_points(ours, theirs, layer)?);
        }
        for layer in [Layer::Waypoints, Layer::Routes, Layer::Traces] {
            lacking.add(layer, comparison.lacking_records(ours, theirs, layer)?);
        }
        let zones = self.store.records().zones()?;
        let lacking_zones =
            other.records().zones()?.iter().filter(|zone| !zones.contains(zone)).count();
        lacking.add(Layer::Zones, lacking_zones);
        Ok(lacking)
    }

    /// Whether both files are copies of one database. A file of format 3 has no identity, so the
    /// two must have a fix in common instead.
    pub fn is_related_to(&self, other: &Store) -> Result<bool> {
        if self.store.format >= FIRST_FORMAT_WITH_IDENTITY
            && other.format >= FIRST_FORMAT_WITH_IDENTITY
        {
            return Ok(self.store.identity()? == other.identity()?);
        }
        let sql = "SELECT vehicle, time, geom FROM fixes ORDER BY id DESC";
        let mut statement = other.connection.prepare(sql)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let (vehicle, time, place) = row.try_into()?;
            if has_point(&self.store.connection, &vehicle, &Fix::new(time, place))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether nothing is lost if this backup takes the place of the backup `old`.
    pub fn supersedes(&self, old: &Store) -> Result<bool> {
        if !self.is_related_to(old)? {
            return Ok(false);
        }
        let ours = self.backup_record()?;
        let theirs = old.file().backup_record()?;
        let RowCounts(mut lacking) = self.lacking_from(old)?;
        let earlier = BACKUPS.get_all(self.store)?;
        let has_old_zones = |(_, record): &(String, BackupRecord)| record.zones == theirs.zones;
        // If this database once had the old backup's zones, then a person has changed them since,
        // and they are not lost.
        if earlier.iter().any(has_old_zones) {
            lacking.remove(Layer::Zones.name());
        }
        Ok(lacking.is_empty() && theirs.corrections.is_subset(&ours.corrections))
    }

    /// The record to keep of this file, which is a backup.
    pub fn backup_record(&self) -> Result<BackupRecord> {
        let entries = self.store.read(|db| LoggedCorrection::all_where(db, "TRUE", []))?;
        let corrections = entries.into_iter().map(|entry| entry.correction.id).collect();
        Ok(BackupRecord { corrections, zones: self.store.read(digest_of_zones)? })
    }
}
