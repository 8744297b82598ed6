//! What a set of corrections makes of a row. It reads nothing but the corrections, so the answer is
//! the same in every copy, whatever the order in which rows and corrections arrived.

use std::collections::{BTreeSet, HashMap};

use super::{Action, Correction};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::Batch;

#[derive(Clone)]
pub(crate) struct Ledger {
    /// By rank. Where two renames cover one row, the later one counts.
    corrections: Vec<Correction>,
    /// By a batch's uid: each period in which a correction covers it, and that one's index.
    covers: HashMap<String, Vec<(Period, usize)>>,
}

impl Ledger {
    pub fn new(mut corrections: Vec<Correction>) -> Self {
        corrections.sort_by(|a, b| (a.rank, a.made, &a.id).cmp(&(b.rank, b.made, &b.id)));
        let mut ledger = Self { corrections, covers: HashMap::new() };
        for (index, correction) in ledger.corrections.iter().enumerate() {
            if matches!(correction.action, Action::Reopen { .. }) {
                continue;
            }
            for span in &correction.spans {
                let periods = ledger.still_closed(correction, span.period);
                let covers = ledger.covers.entry(span.batch.clone()).or_default();
                covers.extend(periods.into_iter().map(|period| (period, index)));
            }
        }
        ledger
    }

    pub fn corrections(&self) -> &[Correction] {
        &self.corrections
    }

    /// `period` without the parts that have been taken out of `correction` by reopening them.
    pub fn still_closed(&self, correction: &Correction, period: Period) -> Vec<Period> {
        let reopens_it = |other: &&Correction| matches!(&other.action, Action::Reopen { erasures } if erasures.contains(&correction.id));
        let mut closed = vec![period];
        for reopening in self.corrections.iter().filter(reopens_it) {
            closed = closed.into_iter().flat_map(|part| part.without(reopening.period)).collect();
        }
        closed
    }

    /// The corrections that cover the row with this time in the batch with this uid, by rank.
    fn covering(&self, batch: &str, time: Option<Timestamp>) -> impl Iterator<Item = &Correction> {
        let covers = self.covers.get(batch).into_iter().flatten();
        covers.filter_map(move |&(period, index)| {
            let correction = &self.corrections[index];
            time.map_or(!correction.is_erasure(), |time| period.contains(time))
                .then_some(correction)
        })
    }

    /// The name that the last rename has given to the row with this time in the batch with this uid.
    pub(super) fn renamed_to(&self, batch: &str, time: Option<Timestamp>) -> Option<&Vehicle> {
        self.covering(batch, time).filter_map(Correction::new_name).last()
    }

    /// The vehicle that the batch's row with this time belongs to, whether or not it was removed.
    pub fn name_of<'a>(&'a self, batch: &'a Batch, time: Option<Timestamp>) -> &'a Vehicle {
        self.renamed_to(&batch.uid, time).unwrap_or(&batch.vehicle)
    }

    /// The correction that removes the batch's row with this time.
    pub fn removal_of(&self, batch: &Batch, time: Option<Timestamp>) -> Option<&Correction> {
        self.covering(&batch.uid, time).find(|correction| correction.new_name().is_none())
    }

    /// The periods in which a correction covers the batch.
    pub(super) fn covered_periods(&self, batch: &Batch) -> impl Iterator<Item = Period> {
        self.covers.get(&batch.uid).into_iter().flatten().map(|&(period, _)| period)
    }

    /// Every name that rows of the batch have had.
    pub(super) fn all_names_of<'a>(
        &'a self,
        batch: &'a Batch,
    ) -> impl Iterator<Item = &'a Vehicle> {
        self.covering(&batch.uid, None).filter_map(Correction::new_name).chain([&batch.vehicle])
    }

    /// The names that renames have given to `vehicle` after the correction of this `rank`, in order.
    /// Unattributed rows can only be followed in this way.
    pub fn later_names(&self, vehicle: &Vehicle, rank: i64) -> Vec<Vehicle> {
        let mut names = Vec::new();
        for correction in self.corrections.iter().filter(|correction| correction.rank > rank) {
            if correction.vehicle == *names.last().unwrap_or(vehicle) {
                names.extend(correction.new_name().cloned());
            }
        }
        names
    }

    /// `vehicle`, and every name that a chain of renames links it to, in either direction.
    pub fn linked_names(&self, vehicle: &Vehicle) -> BTreeSet<Vehicle> {
        let mut names = BTreeSet::from([vehicle.clone()]);
        loop {
            let known = names.len();
            for correction in &self.corrections {
                let Some(new) = correction.new_name() else { continue };
                if names.contains(&correction.vehicle) || names.contains(new) {
                    names.extend([correction.vehicle.clone(), new.clone()]);
                }
            }
            if names.len() == known {
                return names;
            }
        }
    }
}
