//! The *ledger* is a set of corrections, which answers two questions about a row: is it removed,
//! and what is its vehicle called now?
//!
//! A row is identified by its [`Batch`] and its time. The ledger reads nothing but the corrections,
//! so every database that has the same corrections gives the same answer, whatever the order in
//! which rows and corrections arrived.

use std::collections::{BTreeSet, HashMap};

use super::{Action, Correction};
use crate::error::Result;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::Batch;

/// A set of corrections, indexed by the batches that they cover.
///
/// Its methods name a row by its batch and its time. A time of `None` stands for the batch's rows
/// that have no time, such as routes.
#[derive(Clone)]
pub(crate) struct Ledger {
    /// In order of rank. Where two renames cover one row, the later one counts.
    corrections: Vec<Correction>,
    /// By a batch's uid: what covers the batch, in order of rank. Periods in which a reopening has
    /// lifted an erasure are left out.
    covers: HashMap<String, Vec<Cover>>,
}

/// A period in which one correction covers one batch.
#[derive(Clone, Copy)]
struct Cover {
    period: Period,
    /// The correction's place in [`Ledger::corrections`].
    index: usize,
}

impl Ledger {
    pub fn new(mut corrections: Vec<Correction>) -> Self {
        // Authors that did not know of each other may give the same rank. The time and the id then
        // decide, in the same way everywhere.
        corrections.sort_by(|a, b| (a.rank, a.made, &a.id).cmp(&(b.rank, b.made, &b.id)));
        let mut ledger = Self { corrections, covers: HashMap::new() };
        for (index, correction) in ledger.corrections.iter().enumerate() {
            if correction.is_reopening() {
                continue;
            }
            for span in &correction.spans {
                let periods = ledger.parts_in_force(correction, span.period);
                let covers = ledger.covers.entry(span.batch.clone()).or_default();
                covers.extend(periods.into_iter().map(|period| Cover { period, index }));
            }
        }
        ledger
    }

    /// A ledger with these corrections and `more`.
    pub fn with(&self, more: impl IntoIterator<Item = Correction>) -> Self {
        Self::new(self.corrections.iter().cloned().chain(more).collect())
    }

    /// In order of rank.
    pub fn corrections(&self) -> &[Correction] {
        &self.corrections
    }

    pub fn erasures(&self) -> impl Iterator<Item = &Correction> {
        self.corrections.iter().filter(|correction| correction.is_erasure())
    }

    pub fn find(&self, id: &str) -> Option<&Correction> {
        self.corrections.iter().find(|correction| correction.id == id)
    }

    /// The parts of `period` in which `correction` is still in force: all of `period`, except where
    /// a reopening has lifted it. Only erasures are ever lifted.
    pub fn parts_in_force(&self, correction: &Correction, period: Period) -> Vec<Period> {
        let mut parts = vec![period];
        for other in &self.corrections {
            if let Action::Reopen { erasures } = &other.action
                && erasures.contains(&correction.id)
            {
                parts = parts.into_iter().flat_map(|part| part.without(other.period)).collect();
            }
        }
        parts
    }

    /// Whether `correction` is in force at some time in `period`: a time that lies in the
    /// correction's own period, and that no reopening has lifted.
    pub fn is_in_force_during(&self, correction: &Correction, period: Period) -> bool {
        let common = correction.period.overlap(period);
        common.is_some_and(|common| !self.parts_in_force(correction, common).is_empty())
    }

    /// The corrections that cover a row of the batch with this uid, in order of rank.
    fn covering(&self, batch: &str, time: Option<Timestamp>) -> impl Iterator<Item = &Correction> {
        let covers = self.covers.get(batch).into_iter().flatten();
        covers.filter_map(move |&Cover { period, index }| {
            let correction = &self.corrections[index];
            let is_covered = match time {
                Some(time) => period.contains(time),
                // An erasure is about a period, which a row without a time cannot be in.
                None => !correction.is_erasure(),
            };
            is_covered.then_some(correction)
        })
    }

    /// The name that the last rename has given to a row of the batch with this uid.
    fn renamed_to(&self, batch: &str, time: Option<Timestamp>) -> Option<&Vehicle> {
        self.covering(batch, time).filter_map(Correction::new_name).last()
    }

    /// The vehicle that a row belongs to, whether or not it was removed.
    pub fn name_of<'a>(&'a self, batch: &'a Batch, time: Option<Timestamp>) -> &'a Vehicle {
        self.renamed_to(&batch.uid, time).unwrap_or(&batch.vehicle)
    }

    /// The correction that removes a row, if one does. Every covering correction but a rename
    /// removes.
    pub fn removal_of(&self, batch: &Batch, time: Option<Timestamp>) -> Option<&Correction> {
        self.covering(&batch.uid, time).find(|correction| correction.new_name().is_none())
    }

    /// The periods in which a correction covers the batch.
    pub(super) fn covered_periods(&self, batch: &Batch) -> impl Iterator<Item = Period> {
        self.covers.get(&batch.uid).into_iter().flatten().map(|cover| cover.period)
    }

    /// Every name that rows of the batch have had.
    pub(super) fn all_names_of<'a>(
        &'a self,
        batch: &'a Batch,
    ) -> impl Iterator<Item = &'a Vehicle> {
        // Without a time, every rename of the batch counts, whatever its period.
        self.covering(&batch.uid, None).filter_map(Correction::new_name).chain([&batch.vehicle])
    }

    /// The names that renames above this `rank` have given to `vehicle`, one after the other. For
    /// example, `[b, c]` if `a` was renamed to `b`, and then `b` to `c`. Rows without a batch can
    /// only be followed in this way.
    pub fn later_names(&self, vehicle: &Vehicle, rank: i64) -> Vec<Vehicle> {
        let mut names = Vec::new();
        for correction in self.corrections.iter().filter(|correction| correction.rank > rank) {
            if correction.vehicle == *names.last().unwrap_or(vehicle) {
                names.extend(correction.new_name().cloned());
            }
        }
        names
    }

    /// What renames have called `vehicle` last, if that is another name.
    pub fn present_name(&self, vehicle: &Vehicle) -> Option<Vehicle> {
        let before_all_corrections = i64::MIN;
        self.later_names(vehicle, before_all_corrections).pop().filter(|name| name != vehicle)
    }

    /// The erasure's *bars*: the periods in which it lets no new row be stored, each with the
    /// vehicle that it is barred for. That is the vehicle which the erased rows would belong to
    /// now, so a rename moves the bar. Other corrections have no bars.
    ///
    /// `stored_as` gives the name under which the batch with a uid was stored, where that is known.
    pub fn bars(
        &self,
        erasure: &Correction,
        stored_as: impl Fn(&str) -> Result<Option<Vehicle>>,
    ) -> Result<Vec<(Vehicle, Period)>> {
        let Action::Erase { barred } = &erasure.action else { return Ok(Vec::new()) };
        let mut names = BTreeSet::new();
        for span in &erasure.spans {
            let renamed_to = self.renamed_to(&span.batch, Some(span.period.from)).cloned();
            let name = renamed_to.or(stored_as(&span.batch)?);
            names.insert(name.unwrap_or_else(|| erasure.vehicle.clone()));
        }
        // The erasure names no batch, so renames can only be followed by name.
        if names.is_empty() {
            let renamed_to = self.later_names(&erasure.vehicle, erasure.rank).pop();
            names.insert(renamed_to.unwrap_or_else(|| erasure.vehicle.clone()));
        }
        let mut bars = Vec::new();
        for name in names {
            for &period in barred.iter().filter(|period| period.from <= period.to) {
                let in_force = self.parts_in_force(erasure, period);
                bars.extend(in_force.into_iter().map(|period| (name.clone(), period)));
            }
        }
        Ok(bars)
    }

    /// `vehicle`, and every name that a chain of renames links it to, in either direction.
    pub fn linked_names(&self, vehicle: &Vehicle) -> BTreeSet<Vehicle> {
        let mut names = BTreeSet::from([vehicle.clone()]);
        loop {
            let count_before = names.len();
            for correction in &self.corrections {
                if correction.names().any(|name| names.contains(name)) {
                    names.extend(correction.names().cloned());
                }
            }
            if names.len() == count_before {
                return names;
            }
        }
    }
}
