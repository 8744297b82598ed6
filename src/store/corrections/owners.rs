//! Works out a row's *owners*: the vehicles that it belongs to under the corrections.
//!
//! A row names the [`Batch`] that brought it, and the [`Ledger`] says what has become of that
//! batch. But two batches may have brought the same point, which is stored once. They then
//! *overlap*, and the ledger is asked about each. So a row has two owners if just one of its
//! batches was renamed, and has none only when every one of its batches was removed.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use rusqlite::Connection;

use super::scope::{StoredSpan, covered_batches};
use super::{Correction, Corrections, Ledger};
use crate::error::Result;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::{Batch, BatchId};
use crate::store::sql::Queries;

/// A vehicle that a row belongs to.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::store) struct Owner {
    pub vehicle: Vehicle,
    /// The batch through which the vehicle has the row. `None` for a row of file format 8 or
    /// earlier.
    pub batch: Option<BatchId>,
}

impl Owner {
    /// Whether a fix of the batch `row_batch` is to be stored for this owner.
    ///
    /// If the owner has the fix through another batch, the row only stands in for that batch's own,
    /// which may lie some metres away. It is not stored where the owner has that one.
    pub fn needs_fix(
        &self,
        db: &Connection,
        row_batch: Option<BatchId>,
        time: Timestamp,
    ) -> Result<bool> {
        if self.batch == row_batch {
            return Ok(true);
        }
        let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ? AND batch_id = ?";
        Ok(db.value::<i64>(sql, (&self.vehicle, time, self.batch))?.is_none())
    }

    pub fn unattributed(vehicle: &Vehicle) -> Self {
        Self { vehicle: vehicle.clone(), batch: None }
    }
}

/// The owners of one batch's rows, by time.
struct Timeline {
    /// In order, and without gaps from the beginning of time to its end.
    timed: Vec<(Period, Vec<Owner>)>,
    /// The owners of the batch's rows that have no time.
    untimed: Vec<Owner>,
}

impl Timeline {
    fn of(db: &Connection, ledger: &Ledger, batch: Batch) -> Result<Self> {
        let batches = batch.with_overlapping(db)?;
        let boundaries = batches
            .iter()
            .flat_map(|(batch, overlap)| ledger.covered_periods(batch).chain([*overlap]));
        let mut timed = Vec::<(Period, Vec<Owner>)>::new();
        for period in Period::ALWAYS.cut_at(boundaries) {
            let owners = owners_among(ledger, &batches, Some(period.from));
            match timed.last_mut() {
                Some((previous, previous_owners)) if *previous_owners == owners => {
                    previous.to = period.to
                }
                _ => timed.push((period, owners)),
            }
        }
        // Overlaps are periods, so a row without a time has only its own batch.
        // That is the first in the list.
        let own_batch = &batches[..1];
        Ok(Self { timed, untimed: owners_among(ledger, own_batch, None) })
    }

    fn at(&self, time: Option<Timestamp>) -> &[Owner] {
        let Some(time) = time else { return &self.untimed };
        let index = self.timed.partition_point(|(period, _)| period.to < time);
        self.timed.get(index).map_or(&[], |(_, owners)| owners)
    }
}

/// The owners of a row with this time. `batches` are those that brought it, each with the period in
/// which it overlaps the row's own batch. A vehicle that has the row through several batches is
/// listed with the first of them.
fn owners_among(
    ledger: &Ledger,
    batches: &[(Batch, Period)],
    time: Option<Timestamp>,
) -> Vec<Owner> {
    let mut owners = Vec::<Owner>::new();
    for (batch, overlap) in batches {
        let vehicle = ledger.name_of(batch, time);
        if time.is_none_or(|time| overlap.contains(time))
            && ledger.removal_of(batch, time).is_none()
            && owners.iter().all(|owner| owner.vehicle != *vehicle)
        {
            owners.push(Owner { vehicle: vehicle.clone(), batch: Some(batch.id) });
        }
    }
    owners
}

/// Finds the owners of many rows, and caches them for each batch.
pub(in crate::store) struct OwnerResolver {
    pub ledger: Ledger,
    timelines: HashMap<BatchId, Option<Timeline>>,
}

impl OwnerResolver {
    pub fn new(ledger: Ledger) -> Self {
        Self { ledger, timelines: HashMap::new() }
    }

    /// The owners of a row. The list is empty if the row was removed. `None` if the row has no
    /// known batch, so that the ledger cannot tell.
    pub fn owners(
        &mut self,
        db: &Connection,
        batch: Option<BatchId>,
        time: Option<Timestamp>,
    ) -> Result<Option<&[Owner]>> {
        let Some(id) = batch else { return Ok(None) };
        let timeline = match self.timelines.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let batch = Batch::by_id(db, id)?;
                entry.insert(batch.map(|batch| Timeline::of(db, &self.ledger, batch)).transpose()?)
            }
        };
        Ok(timeline.as_ref().map(|timeline| timeline.at(time)))
    }
}

/// Where some rows belong after a correction, in terms that an export file or a server can follow.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Relocation {
    /// The uid of the rows' batch.
    pub batch: String,
    /// `None` for the batch's rows that have no time.
    pub period: Option<Period>,
    /// The vehicles that the rows belong to now, which are none if the rows were removed. A vehicle
    /// that has them through an overlapping batch, and not through `batch`, comes with the uid of
    /// that other batch.
    pub owners: Vec<(Vehicle, Option<String>)>,
}

impl Corrections<'_> {
    /// Where the rows that the correction covers belong now, as far as this file knows their
    /// batches.
    pub fn relocations(&self, ledger: &Ledger, correction: &Correction) -> Result<Vec<Relocation>> {
        self.store.read(|db| {
            let mut relocations = Vec::new();
            for StoredSpan { batch, period: covered } in covered_batches(db, correction)? {
                let timeline = Timeline::of(db, ledger, batch.clone())?;
                for (period, owners) in &timeline.timed {
                    if let Some(period) = period.overlap(covered) {
                        relocations.push(Relocation::new(db, &batch, Some(period), owners)?);
                    }
                }
                if !correction.is_erasure() {
                    relocations.push(Relocation::new(db, &batch, None, &timeline.untimed)?);
                }
            }
            Ok(relocations)
        })
    }
}

impl Relocation {
    fn new(
        db: &Connection,
        batch: &Batch,
        period: Option<Period>,
        owners: &[Owner],
    ) -> Result<Self> {
        let mut relocation = Self { batch: batch.uid.clone(), period, owners: Vec::new() };
        for owner in owners {
            let other_batch = match owner.batch {
                Some(id) if id != batch.id => Batch::by_id(db, id)?.map(|other| other.uid),
                _ => None,
            };
            relocation.owners.push((owner.vehicle.clone(), other_batch));
        }
        Ok(relocation)
    }
}
