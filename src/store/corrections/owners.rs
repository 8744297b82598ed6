//! Where a stored row belongs now: the [`Ledger`]'s answer for its batch, and for every other batch
//! that brought the same row. A row goes only when all of them have lost it.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use rusqlite::Connection;

use super::{Action, Correction, Ledger, Span};
use crate::error::Result;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::Store;
use crate::store::batches::{Batch, BatchId};

/// A vehicle that a row belongs to, and the batch by which it does.
pub(in crate::store) type Owner = (Vehicle, Option<BatchId>);

/// The owners of one batch's rows, by time.
#[derive(Default)]
struct Timeline {
    /// In order, and without gaps.
    stretches: Vec<(Period, Vec<Owner>)>,
    untimed: Vec<Owner>,
}

impl Timeline {
    fn of(db: &Connection, ledger: &Ledger, batch: Batch) -> Result<Self> {
        let sharers = batch.with_overlapping(db)?;
        let owners_among = |sharers: &[(Batch, Period)], time: Option<Timestamp>| {
            let mut owners = Vec::<Owner>::new();
            for (batch, shared) in sharers {
                let name = ledger.name_of(batch, time);
                if time.is_none_or(|time| shared.contains(time))
                    && ledger.removal_of(batch, time).is_none()
                    && owners.iter().all(|(known, _)| known != name)
                {
                    owners.push((name.clone(), Some(batch.id)));
                }
            }
            owners
        };
        let periods = sharers
            .iter()
            .flat_map(|(batch, shared)| ledger.covered_periods(batch).chain([*shared]));
        let mut stretches = Vec::<(Period, Vec<Owner>)>::new();
        for period in Period::ALWAYS.cut_at(periods) {
            let owners = owners_among(&sharers, Some(period.from));
            match stretches.last_mut() {
                Some((last, same)) if *same == owners => last.to = period.to,
                _ => stretches.push((period, owners)),
            }
        }
        Ok(Self { stretches, untimed: owners_among(&sharers[..1], None) })
    }

    fn at(&self, time: Option<Timestamp>) -> &[Owner] {
        let Some(time) = time else { return &self.untimed };
        let index = self.stretches.partition_point(|(period, _)| period.to < time);
        self.stretches.get(index).map_or(&[], |(_, owners)| owners)
    }
}

pub(in crate::store) struct Router {
    pub ledger: Ledger,
    timelines: HashMap<BatchId, Option<Timeline>>,
}

impl Router {
    pub fn new(ledger: Ledger) -> Self {
        Self { ledger, timelines: HashMap::new() }
    }

    /// The owners of a row, which are none if it was removed. `None` if it is unattributed.
    pub fn owners(
        &mut self,
        db: &Connection,
        batch: Option<BatchId>,
        time: Option<Timestamp>,
    ) -> Result<Option<&[Owner]>> {
        let Some(id) = batch else { return Ok(None) };
        let timeline = match self.timelines.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let of = |batch| Timeline::of(db, &self.ledger, batch);
                place.insert(Batch::by_id(db, id)?.map(of).transpose()?)
            }
        };
        Ok(timeline.as_ref().map(|timeline| timeline.at(time)))
    }
}

/// What a correction means for some rows of a copy.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Relocation {
    /// The batch's uid.
    pub batch: String,
    /// `None` for the batch's rows that have no time.
    pub period: Option<Period>,
    /// The vehicles that those rows belong to now, if any.
    pub vehicles: Vec<Vehicle>,
}

/// The batches whose rows the correction may change, each with the period in which it may.
fn batches_touched(db: &Connection, correction: &Correction) -> Result<Vec<(Batch, Period)>> {
    let mut touched = Vec::new();
    for span in &correction.spans {
        let Some(batch) = Batch::by_uid(db, &span.batch)? else { continue };
        for (batch, shared) in batch.with_overlapping(db)? {
            touched.extend(shared.overlap(span.period).map(|period| (batch, period)));
        }
    }
    Ok(touched)
}

/// Every name under which a copy may have rows that the correction covers.
pub(super) fn names_touched(
    db: &Connection,
    ledger: &Ledger,
    correction: &Correction,
) -> Result<BTreeSet<Vehicle>> {
    let mut names = ledger.linked_names(&correction.vehicle);
    for (batch, _) in batches_touched(db, correction)? {
        names.extend(ledger.all_names_of(&batch).cloned());
    }
    Ok(names)
}

/// The parts of batches, within `period`, that this file has had and that now belong to `vehicle`.
/// A batch without a single time counts as one at the beginning of time.
pub(in crate::store) fn spans_of(
    db: &Connection,
    ledger: &Ledger,
    vehicle: &Vehicle,
    period: Period,
) -> Result<Vec<(Batch, Period)>> {
    let mut batches = Batch::all_where(db, "vehicle = ?", [vehicle])?;
    let renames = ledger.corrections().iter().filter(|other| other.new_name() == Some(vehicle));
    for uid in BTreeSet::from_iter(renames.flat_map(|rename| &rename.spans).map(|span| &span.batch))
    {
        batches.extend(Batch::by_uid(db, uid)?.filter(|batch| batch.vehicle != *vehicle));
    }
    let mut spans = Vec::<(Batch, Period)>::new();
    for batch in batches {
        let extent = batch.extent.unwrap_or(Period::instant(Timestamp::MIN));
        let Some(extent) = extent.overlap(period) else { continue };
        let parts = extent.cut_at(ledger.covered_periods(&batch)).into_iter();
        for part in parts.filter(|part| ledger.name_of(&batch, Some(part.from)) == vehicle) {
            match spans.last_mut() {
                Some((same, last)) if same.id == batch.id && part.from.ms_since(last.to) == 1 => {
                    last.to = part.to;
                }
                _ => spans.push((batch.clone(), part)),
            }
        }
    }
    Ok(spans)
}

impl Span {
    pub(in crate::store) fn of((batch, period): (Batch, Period)) -> Self {
        Self { batch: batch.uid, period }
    }
}

/// The periods that the erasure bars, each with a vehicle that it does so for. The bar goes with
/// the erased rows when they are renamed.
pub(in crate::store) fn barred_by(
    db: &Connection,
    ledger: &Ledger,
    erasure: &Correction,
) -> Result<Vec<(Vehicle, Period)>> {
    let Action::Erase { barred } = &erasure.action else { return Ok(Vec::new()) };
    let mut names = BTreeSet::new();
    for span in &erasure.spans {
        // A file may know an erasure from a server, and never have had the batch.
        let stored_as = Batch::by_uid(db, &span.batch)?.map(|batch| batch.vehicle);
        let renamed_to = ledger.renamed_to(&span.batch, Some(span.period.from)).cloned();
        names.insert(renamed_to.or(stored_as).unwrap_or_else(|| erasure.vehicle.clone()));
    }
    if names.is_empty() {
        let renamed = ledger.later_names(&erasure.vehicle, erasure.rank).pop();
        names.insert(renamed.unwrap_or_else(|| erasure.vehicle.clone()));
    }
    let periods = barred.iter().filter(|period| period.from <= period.to);
    let periods = Vec::from_iter(periods.flat_map(|&period| ledger.still_closed(erasure, period)));
    Ok(names.iter().flat_map(|name| periods.iter().map(|&period| (name.clone(), period))).collect())
}

impl Store {
    /// Every name under which a copy may have rows that the correction covers.
    pub fn names_touched(&self, ledger: &Ledger, one: &Correction) -> Result<BTreeSet<Vehicle>> {
        self.read(|db| names_touched(db, ledger, one))
    }

    /// The periods that the erasure bars, each with a vehicle that it does so for.
    pub fn barred_by(&self, ledger: &Ledger, one: &Correction) -> Result<Vec<(Vehicle, Period)>> {
        self.read(|db| barred_by(db, ledger, one))
    }

    /// Where the rows that the correction covers belong now, as far as this file knows their
    /// batches.
    pub fn relocations(&self, ledger: &Ledger, correction: &Correction) -> Result<Vec<Relocation>> {
        let names = |owners: &[Owner]| owners.iter().map(|(name, _)| name.clone()).collect();
        self.read(|db| {
            let mut found = Vec::new();
            for (batch, touched) in batches_touched(db, correction)? {
                let uid = batch.uid.clone();
                let timeline = Timeline::of(db, ledger, batch)?;
                let mut add = |period, owners: &[Owner]| {
                    found.push(Relocation { batch: uid.clone(), period, vehicles: names(owners) });
                };
                for (period, owners) in &timeline.stretches {
                    period.overlap(touched).into_iter().for_each(|part| add(Some(part), owners));
                }
                if !correction.is_erasure() {
                    add(None, &timeline.untimed);
                }
            }
            Ok(found)
        })
    }
}
