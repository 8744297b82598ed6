//! Taking over another file's batches and corrections.

use std::collections::{BTreeSet, HashMap};

use rusqlite::Connection;

use super::Naming;
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::Writer;
use crate::store::batches::{Batch, BatchId, identity, unmeasured};
use crate::store::corrections::{Action, Checksum, Entry, Ledger, Span, spans_of};
use crate::store::sql::{Queries, period_in};

impl Writer<'_> {
    /// Returns each batch as it is here, by its id in `source`. The new corrections are left
    /// pending. With `replaces_source`, this file is an earlier state of `source`, so a correction
    /// that was made there means all the unattributed rows that it did there.
    pub(in crate::store) fn adopt(
        &mut self,
        source: &Connection,
        naming: Naming,
        replaces_source: bool,
    ) -> Result<HashMap<BatchId, Batch>> {
        let identity = identity(self.db)?;
        let mut adopted = HashMap::new();
        let batches = Batch::all_where(source, "1", [])?;
        let is_own_state = batches.iter().any(|batch| batch.author == identity);
        let newer = match is_own_state.then(|| unmeasured(source)) {
            None => HashMap::new(),
            Some(Ok((extents, _))) => extents,
            // A file that is being replaced may be damaged. Its corrections must be adopted even so.
            Some(Err(_)) if replaces_source => HashMap::new(),
            Some(Err(error)) => return Err(error),
        };
        let mut split = BTreeSet::new();
        for theirs in batches {
            let Batch { uid, author, vehicle, input, fingerprint, .. } = &theirs;
            let sql = "INSERT INTO batches (uid, author, vehicle, input, fingerprint)
                       VALUES (?1, ?2, ?3, ?4, ?5)
                       ON CONFLICT DO UPDATE SET fingerprint = ?5
                       WHERE fingerprint IS NULL AND ?5 NOT NULL";
            self.db.run(sql, (uid, author, naming(vehicle), input, fingerprint))?;
            let Some(ours) = Batch::by_uid(self.db, uid)? else { continue };
            if ours.vehicle != *vehicle && naming(vehicle) == *vehicle && *author != identity {
                split.insert((vehicle.clone(), ours.vehicle.clone()));
            }
            // What this database stored in another of its states, it can still correct in its copies.
            let extents = theirs.extent.into_iter().chain(newer.get(&theirs.id).copied());
            if let Some(extent) = extents.reduce(Period::hull).filter(|_| *author == identity) {
                self.extend_batch(ours.id, extent)?;
            }
            adopted.insert(theirs.id, ours);
        }
        for (theirs, ours) in split {
            if source.value::<i64>("SELECT id FROM vehicles WHERE name = ?", [&theirs])?.is_none() {
                continue;
            }
            tracing::warn!(
                "an earlier merge stored this box's \"{theirs}\" as \"{ours}\", but what it has logged \
                 since is stored as \"{theirs}\"; to keep them together, merge it again with \
                 --rename \"{theirs}={ours}\""
            );
        }

        let sql = "SELECT batch_id, other_id, from_ms, to_ms FROM overlaps";
        for (batch, other, period) in
            source.rows(sql, [], |row| Ok((row.get(0)?, row.get(1)?, period_in(row, 2)?)))?
        {
            if let Some((batch, other)) =
                adopted.get::<BatchId>(&batch).zip(adopted.get::<BatchId>(&other))
            {
                self.put_overlap((batch.id, other.id), period)?;
            }
        }

        let mut entries = Entry::all_where(source, "1", [])?;
        entries.sort_by_key(|entry| entry.correction.rank);
        for Entry { number, mut correction, .. } in entries {
            let sql = "SELECT id FROM corrections WHERE uid = ?";
            if self.db.value::<i64>(sql, [&correction.id])?.is_some() {
                continue;
            }
            correction.vehicle = naming(&correction.vehicle);
            if let Action::Rename { to } = &mut correction.action {
                *to = naming(to);
            }
            let checksums = Checksum::load(source, number, Period::ALWAYS)?;
            let takes_unattributed = replaces_source && correction.author == identity;
            self.log_correction(&correction, &checksums, takes_unattributed)?;
        }
        Ok(adopted)
    }

    /// Renames what an earlier merge brought of the source's vehicle `old`, whether under that name or
    /// under one that it gave to it.
    pub(super) fn rename_merged(
        &mut self,
        (source, batches): (&Connection, &HashMap<BatchId, Batch>),
        (old, new): (&Vehicle, &Vehicle),
    ) -> Result<()> {
        let theirs = Batch::all_where(source, "vehicle = ?", [old])?;
        let given = theirs.iter().filter_map(|batch| batches.get(&batch.id));
        let names = BTreeSet::from_iter(given.clone().map(|batch| &batch.vehicle).chain([old]));
        self.measure_batches()?;
        for name in names.into_iter().filter(|name| *name != new) {
            let meant = match name == old {
                true => Vec::from_iter(batches.values()),
                false => given.clone().collect(),
            };
            let mut spans = spans_of(self.db, &Ledger::load(self.db)?, name, Period::ALWAYS)?;
            spans.retain(|(named, _)| meant.iter().any(|batch| batch.id == named.id));
            if !spans.is_empty() {
                self.log_rename(name, new, Some(spans.into_iter().map(Span::of).collect()))?;
            }
        }
        Ok(())
    }
}
