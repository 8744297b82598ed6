//! Taking over another file's batches and corrections.

use std::collections::{BTreeSet, HashMap};

use rusqlite::Connection;

use super::Naming;
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::Writer;
use crate::store::batches::{Batch, BatchId, identity, unmeasured};
use crate::store::corrections::{Action, BatchSpan, Checksum, Ledger, LoggedCorrection, spans_of};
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
    /// With `replaces_source`, this file is an earlier state of `source`, as after a restore. A
    /// correction that was made there then covers all the unattributed rows that it covered there.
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
        let mut entries = LoggedCorrection::all_where(source, "1", [])?;
        entries.retain(|entry| known.find(&entry.correction.id).is_none());
        entries.sort_by_key(|entry| entry.correction.rank);
        for LoggedCorrection { number, mut correction, .. } in entries {
            correction.vehicle = naming(&correction.vehicle);
            if let Action::Rename { to } = &mut correction.action {
                *to = naming(to);
            }
            let checksums = Checksum::load(source, number, Period::ALWAYS)?;
            let takes_unattributed = replaces_source && correction.author == identity;
            self.writer.corrections().log_correction(
                &correction,
                &checksums,
                takes_unattributed,
            )?;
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
        let unmeasured_extents = match has_own_batches.then(|| unmeasured(source)) {
            None => HashMap::new(),
            Some(Ok((extents, _))) => extents,
            // A file that is being replaced may be damaged. Its corrections must be adopted even
            // so.
            Some(Err(_)) if replaces_source => HashMap::new(),
            Some(Err(error)) => return Err(error),
        };
        let mut adopted = HashMap::new();
        let mut forgotten_renames = BTreeSet::new();
        for theirs in batches {
            let Batch { author, vehicle, .. } = &theirs;
            let Some(ours) = self.writer.batches().add_copy(&theirs, &naming(vehicle))? else {
                continue;
            };
            if *author == identity {
                // A backup or a successor of this database stored these rows, and its exports and
                // servers may have them. With the extent, this file's corrections reach them there.
                for extent in theirs.extent.iter().chain(unmeasured_extents.get(&theirs.id)) {
                    self.writer.batches().extend(ours.id, *extent)?;
                }
            } else if ours.vehicle != *vehicle && naming(vehicle) == *vehicle {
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

    /// Renames to `new` what earlier merges have brought of the source's vehicle `old`, whether
    /// they stored it under that name or gave it another.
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
        self.writer.batches().measure()?;
        for name in names.into_iter().filter(|name| *name != new) {
            // Under `old`, all of the source's batches are meant, also those that it has renamed to
            // `old`.
            let meant =
                if name == old { Vec::from_iter(adopted.values()) } else { stored_as_old.clone() };
            let mut spans = spans_of(self.db, &Ledger::load(self.db)?, name, Period::ALWAYS)?;
            spans.retain(|(named, _)| meant.iter().any(|batch| batch.id == named.id));
            if !spans.is_empty() {
                self.writer.corrections().log_rename(
                    name,
                    new,
                    Some(spans.into_iter().map(BatchSpan::of).collect()),
                )?;
            }
        }
        Ok(())
    }
}
