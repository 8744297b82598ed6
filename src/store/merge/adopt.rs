//! *Adopting*: adding the batches and corrections of another file, the *source*, to this file's. A
//! merge, a restore and a salvage all begin with it.
//!
//! A [`Batch`] tells where rows came from, and a correction names the rows that it erases or
//! renames by their batches. Both have uids, so adopting them twice changes nothing.

use std::collections::{BTreeSet, HashMap};

use rusqlite::Connection;

use super::Naming;
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::Writer;
use crate::store::batches::{Batch, BatchId, identity, unmeasured};
use crate::store::corrections::{
    Action, BatchSpan, Checksum, Ledger, LoggedCorrection, UnattributedRows, spans_of,
};
use crate::store::sql::{Queries, period_in};

/// Each of the source's batches as it is in this file, by its id in the source.
pub(in crate::store) type AdoptedBatches = HashMap<BatchId, Batch>;

/// Adds another file's batches and corrections to this file's.
pub(crate) struct Adopter<'a, 'db> {
    db: &'db Connection,
    writer: &'a mut Writer<'db>,
}

impl<'a, 'db> Adopter<'a, 'db> {
    pub(in crate::store) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }

    /// Adds the batches and corrections of `source` to this file's. The new corrections are left
    /// pending.
    ///
    /// `replaces_source` says that this file takes the place of `source`, as after a restore.
    pub(in crate::store) fn adopt(
        &mut self,
        source: &Connection,
        naming: Naming,
        replaces_source: bool,
    ) -> Result<AdoptedBatches> {
        let batches = self.adopt_batches(source, naming, replaces_source)?;

        let sql = "SELECT batch_id, other_id, from_ms, to_ms FROM overlaps";
        let overlaps: Vec<(BatchId, BatchId, Period)> =
            source.rows(sql, [], |row| Ok((row.get(0)?, row.get(1)?, period_in(row, 2)?)))?;
        for (batch, other, period) in overlaps {
            if let Some((batch, other)) = batches.get(&batch).zip(batches.get(&other)) {
                self.writer.batches().put_overlap((batch.id, other.id), period)?;
            }
        }

        let identity = identity(self.db)?;
        let known = Ledger::load(self.db)?;
        let mut entries = LoggedCorrection::all(source)?;
        entries.retain(|entry| known.find(&entry.correction.id).is_none());
        entries.sort_by_key(|entry| entry.correction.rank);
        for LoggedCorrection { number, mut correction, .. } in entries {
            correction.vehicle = naming(&correction.vehicle);
            if let Action::Rename { to } = &mut correction.action {
                *to = naming(to);
            }
            let checksums = Checksum::load(source, number, Period::ALWAYS)?;
            // This file is an earlier state of the one in which the person gave the command. So the
            // correction covers the rows without a batch here as it did there.
            let unattributed = if replaces_source && correction.author == identity {
                UnattributedRows::AllCovered
            } else {
                UnattributedRows::NeedProof
            };
            self.writer.corrections().log_correction(&correction, &checksums, unattributed)?;
        }
        Ok(batches)
    }

    fn adopt_batches(
        &mut self,
        source: &Connection,
        naming: Naming,
        replaces_source: bool,
    ) -> Result<AdoptedBatches> {
        let identity = identity(self.db)?;
        let batches = Batch::all(source)?;
        let has_own_batches = batches.iter().any(|batch| batch.author == identity);
        // A batch's stored extent, the period of its rows, may lack the latest rows.
        let mut unmeasured_extents = HashMap::new();
        if has_own_batches {
            match unmeasured(source) {
                Ok((extents, _last_ids)) => unmeasured_extents = extents,
                // A file that is being replaced may be damaged. Its corrections must be adopted
                // even so.
                Err(_) if replaces_source => {}
                Err(error) => return Err(error),
            }
        }
        let mut adopted = HashMap::new();
        let mut forgotten_renames = BTreeSet::new();
        for theirs in batches {
            let Batch { author, vehicle, .. } = &theirs;
            let Some(ours) = self.writer.batches().add_foreign(&theirs, &naming(vehicle))? else {
                continue;
            };
            if *author == identity {
                // Another state of this same database stored these rows, so this database's exports
                // and servers may have them, even if this file never gets them. A later correction
                // here covers a batch's extent, and so reaches them.
                for extent in theirs.extent.iter().chain(unmeasured_extents.get(&theirs.id)) {
                    self.writer.batches().extend(ours.id, *extent)?;
                }
            } else if ours.vehicle != *vehicle && naming(vehicle) == *vehicle {
                // An earlier merge had `--rename` for this vehicle, and this merge has not.
                forgotten_renames.insert((vehicle.clone(), ours.vehicle.clone()));
            }
            adopted.insert(theirs.id, ours);
        }
        for (theirs, ours) in forgotten_renames {
            if source.value::<i64>("SELECT id FROM vehicles WHERE name = ?", [&theirs])?.is_some() {
                tracing::warn!(
                    "an earlier merge stored this box's \"{theirs}\" as \"{ours}\", but what it has logged \
                     since is stored as \"{theirs}\"; to keep them together, merge it again with \
                     --rename \"{theirs}={ours}\""
                );
            }
        }
        Ok(adopted)
    }

    /// Carries out `merge --rename old=new` for the rows that earlier merges have brought of the
    /// source's vehicle `old`, whether they stored them under that name or gave them another.
    pub(super) fn rename_merged(
        &mut self,
        source: &Connection,
        adopted: &AdoptedBatches,
        old: &Vehicle,
        new: &Vehicle,
    ) -> Result<()> {
        let stored_as_old = Batch::stored_as(source, old)?;
        let stored_as_old =
            Vec::from_iter(stored_as_old.iter().filter_map(|batch| adopted.get(&batch.id)));
        let names =
            BTreeSet::from_iter(stored_as_old.iter().map(|batch| &batch.vehicle).chain([old]));
        self.writer.batches().update_extents()?;
        for name in names.into_iter().filter(|name| *name != new) {
            // Under the name `old`, any of the source's batches is meant, including those that the
            // source itself has renamed to `old`. Under another name, only those that it stored as
            // `old` are.
            let meant =
                if name == old { Vec::from_iter(adopted.values()) } else { stored_as_old.clone() };
            let mut spans = spans_of(self.db, &Ledger::load(self.db)?, name, Period::ALWAYS)?;
            spans.retain(|span| meant.iter().any(|batch| batch.id == span.batch.id));
            if !spans.is_empty() {
                self.writer.corrections().log_rename(
                    name,
                    new,
                    Some(spans.into_iter().map(BatchSpan::from).collect()),
                )?;
            }
        }
        Ok(())
    }
}
