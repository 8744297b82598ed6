//! Translates between vehicles, which people name, and batches, which corrections name.
//!
//! A [`Batch`] is what one process stored for one vehicle. It keeps the name that it was stored
//! under, and renames may since have given all or part of it to other vehicles. Two batches
//! *overlap* where both have brought the same points.

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::{BatchSpan, Correction, Corrections, Ledger};
use crate::error::Result;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::Batch;

/// A batch of this file, and a period of its rows. A [`BatchSpan`] is the same in a form that other
/// files can read.
pub(in crate::store) struct StoredSpan {
    pub batch: Batch,
    pub period: Period,
}

impl From<StoredSpan> for BatchSpan {
    fn from(span: StoredSpan) -> Self {
        Self { batch: span.batch.uid, period: span.period }
    }
}

/// The rows that the correction may change: those of the batches that it names, and those of other
/// batches that overlap them.
pub(super) fn covered_batches(db: &Connection, correction: &Correction) -> Result<Vec<StoredSpan>> {
    let mut covered = Vec::new();
    for span in &correction.spans {
        let Some(batch) = Batch::by_uid(db, &span.batch)? else { continue };
        for (batch, overlap) in batch.with_overlapping(db)? {
            covered.extend(overlap.overlap(span.period).map(|period| StoredSpan { batch, period }));
        }
    }
    Ok(covered)
}

/// Every name that the rows of the [`covered_batches`] have had.
fn names_of_covered_batches(
    db: &Connection,
    ledger: &Ledger,
    correction: &Correction,
) -> Result<BTreeSet<Vehicle>> {
    let mut names = BTreeSet::new();
    for StoredSpan { batch, .. } in covered_batches(db, correction)? {
        names.extend(ledger.all_names_of(&batch).cloned());
    }
    Ok(names)
}

/// Every name under which a file or a server may have rows that the correction covers. Rows without
/// a batch may be under any name that renames link to the corrected one.
pub(super) fn names_touched(
    db: &Connection,
    ledger: &Ledger,
    correction: &Correction,
) -> Result<BTreeSet<Vehicle>> {
    let mut names = names_of_covered_batches(db, ledger, correction)?;
    names.extend(ledger.linked_names(&correction.vehicle));
    Ok(names)
}

/// The parts of batches, within `period`, that this file has had and that now belong to `vehicle`.
/// A batch in which no row has a time counts as lying at the beginning of time.
pub(in crate::store) fn spans_of(
    db: &Connection,
    ledger: &Ledger,
    vehicle: &Vehicle,
    period: Period,
) -> Result<Vec<StoredSpan>> {
    let mut batches = Batch::stored_as(db, vehicle)?;
    let renames = ledger.corrections().iter().filter(|rename| rename.new_name() == Some(vehicle));
    let renamed_uids = renames.flat_map(|rename| &rename.spans).map(|span| &span.batch);
    for uid in BTreeSet::from_iter(renamed_uids) {
        // A batch that was renamed back to its first name is in the list already.
        batches.extend(Batch::by_uid(db, uid)?.filter(|batch| batch.vehicle != *vehicle));
    }
    let mut spans = Vec::<StoredSpan>::new();
    for batch in batches {
        let extent = batch.extent.unwrap_or(Period::instant(Timestamp::MIN));
        let Some(extent) = extent.overlap(period) else { continue };
        for part in extent.cut_at(ledger.covered_periods(&batch)) {
            if ledger.name_of(&batch, Some(part.from)) != vehicle {
                continue;
            }
            match spans.last_mut() {
                // Periods include both ends, so adjacent ones are a millisecond apart.
                Some(previous)
                    if previous.batch.id == batch.id
                        && part.from.ms_since(previous.period.to) == 1 =>
                {
                    previous.period.to = part.to;
                }
                _ => spans.push(StoredSpan { batch: batch.clone(), period: part }),
            }
        }
    }
    Ok(spans)
}

/// The erasure's [bars](Ledger::bars) in this file.
pub(in crate::store) fn barred_by(
    db: &Connection,
    ledger: &Ledger,
    erasure: &Correction,
) -> Result<Vec<(Vehicle, Period)>> {
    // A file may know an erasure from a server, and never have had the batch.
    ledger.bars(erasure, |uid| Ok(Batch::by_uid(db, uid)?.map(|batch| batch.vehicle)))
}

impl Corrections<'_> {
    /// See [`names_touched`].
    pub fn names_touched(
        &self,
        ledger: &Ledger,
        correction: &Correction,
    ) -> Result<BTreeSet<Vehicle>> {
        self.store.read(|db| names_touched(db, ledger, correction))
    }

    /// See [`names_of_covered_batches`].
    pub fn names_of_covered_batches(
        &self,
        ledger: &Ledger,
        correction: &Correction,
    ) -> Result<BTreeSet<Vehicle>> {
        self.store.read(|db| names_of_covered_batches(db, ledger, correction))
    }

    /// See [`barred_by`].
    pub fn barred_by(
        &self,
        ledger: &Ledger,
        erasure: &Correction,
    ) -> Result<Vec<(Vehicle, Period)>> {
        self.store.read(|db| barred_by(db, ledger, erasure))
    }

    /// The periods that the erasure bars for one vehicle.
    pub fn barred_for(
        &self,
        ledger: &Ledger,
        erasure: &Correction,
        vehicle: &Vehicle,
    ) -> Result<Vec<Period>> {
        let bars = self.barred_by(ledger, erasure)?.into_iter();
        Ok(bars.filter(|(name, _)| name == vehicle).map(|(_, period)| period).collect())
    }
}
