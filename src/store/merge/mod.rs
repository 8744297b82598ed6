//! Bringing another trackbox file into this one: first its batches and corrections, then its rows.

mod adopt;
mod cursor;
mod rows;

use std::collections::BTreeMap;

use self::cursor::MergeCursor;
pub(super) use self::rows::Merge;
use super::corrections::{Action, Ledger, Leftover};
use super::sql::Queries;
use super::{Added, Correction, SharedStore, Store};
use crate::error::Result;
use crate::model::{Period, Position, Vehicle};

/// Gives a vehicle of the other file its name in this one.
pub(super) type Naming<'a> = &'a dyn Fn(&Vehicle) -> Vehicle;

/// By a correction's id and a vehicle: the fixes that it has left there, and their period.
type Leftovers = BTreeMap<(String, Vehicle), (u32, Period)>;

impl Store {
    /// Whether both files have fixes for `vehicle`, with no sign that one box logged them: the
    /// first and last of each are not in the other.
    pub fn is_namesake_of(&self, other: &Self, vehicle: &Vehicle) -> Result<bool> {
        let place = |store: &Self, time| {
            let sql = "SELECT geom FROM fixes WHERE vehicle = ? AND time = ?";
            store.read(|db| db.value::<Position>(sql, (vehicle, time)))
        };
        let Some((ours, theirs)) = self.time_span(vehicle)?.zip(other.time_span(vehicle)?) else {
            return Ok(false);
        };
        for time in [ours.from, ours.to, theirs.from, theirs.to] {
            if place(self, time)?
                .is_some_and(|ours| place(other, time).is_ok_and(|theirs| theirs == Some(ours)))
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What a person should know of the fixes that the correction has left in this file, because its
    /// author never had them or cannot prove it.
    pub fn left_by(&self, correction: &Correction) -> Result<Vec<String>> {
        let left = self.leftovers(|other| other.id == correction.id)?.into_iter();
        let left = left.map(|((_, vehicle), left)| advice(correction, &vehicle, left));
        Ok(left.chain(self.ledger()?.erasures_evaded_by(correction)).collect())
    }

    fn leftovers(&self, is_wanted: impl Fn(&Correction) -> bool) -> Result<Leftovers> {
        let (ledger, mut left) = (self.ledger()?, Leftovers::new());
        for correction in ledger.corrections().iter().filter(|one| is_wanted(one)) {
            for place in self.leftovers_of(&ledger, correction)? {
                if let count @ 1.. = self.count_fixes_in(&place)? {
                    let key = (correction.id.clone(), place.vehicle);
                    let sum = left.entry(key).or_insert((0, place.period));
                    *sum = (sum.0 + count, sum.1.hull(place.period));
                }
            }
        }
        Ok(left)
    }

    fn count_fixes_in(&self, place: &Leftover) -> Result<u32> {
        let sql = "SELECT count(*) FROM fixes
                   WHERE vehicle = ? AND time BETWEEN ? AND ? AND (NOT ? OR batch_id IS NULL)";
        let params = (&place.vehicle, place.period.from, place.period.to, place.is_unattributed);
        Ok(self.read(|db| db.value(sql, params))?.unwrap_or(0))
    }

    /// Warns of the corrections that are not in `known`, and that a merge of `source` cannot carry
    /// out in full.
    fn warn_of_adopted(&self, source: &Self, known: &Ledger, naming: Naming) -> Result<()> {
        let ledger = self.ledger()?;
        for correction in source.ledger()?.corrections() {
            if known.corrections().iter().any(|one| one.id == correction.id) {
                continue;
            }
            ledger.erasures_evaded_by(correction).iter().for_each(|text| tracing::warn!("{text}"));
            if correction.action != Action::Removal {
                continue;
            }
            let (vehicle, period) = (naming(&correction.vehicle), correction.period);
            let theirs =
                Leftover { vehicle: correction.vehicle.clone(), period, is_unattributed: true };
            let ours = self.count_fixes_in(&Leftover { vehicle: vehicle.clone(), ..theirs })?;
            if let left @ 1.. = ours.saturating_sub(source.count_fixes_in(&theirs)?) {
                tracing::warn!(
                    "an earlier version renamed \"{vehicle}\" or undid an import in {}, and did not \
                     record which; {left} fixes that it no longer has stay here, and may count twice; \
                     run the same `vehicle rename` or `import --undo` here",
                    source.path().display()
                );
            }
        }
        Ok(())
    }
}

fn advice(correction: &Correction, vehicle: &Vehicle, (count, period): (u32, Period)) -> String {
    let Period { from, to } = period;
    match correction.new_name() {
        Some(new) => format!(
            "\"{vehicle}\" was renamed to \"{new}\" in another file, and {count} of its fixes here \
             stay, since an earlier version stored them without noting where they came from; \
             if they are that vehicle's, run \
             `trackbox vehicle rename \"{vehicle}\" \"{new}\"` here"
        ),
        None => format!(
            "\"{vehicle}\" has {count} fixes in an erased period that stay, since they are not known \
             to be the ones that were erased; to remove them too, run \
             `trackbox erase --vehicle \"{vehicle}\" --from {from} --to {to}` here"
        ),
    }
}

impl SharedStore {
    /// Merges all of `source`, each vehicle under the name that `naming` gives it. It reads only
    /// what is new since an earlier merge. The trips that this touches are left for
    /// [`catch_up`](Self::catch_up).
    pub fn merge(&self, source: &Store, naming: impl Fn(&Vehicle) -> Vehicle) -> Result<Added> {
        source.snapshot(|source| {
            self.warning_of_leftovers(|| {
                let known = self.lock().ledger()?;
                let mut merge = Merge::begin(self, source, &naming)?;
                let cursor = MergeCursor::find(&self.lock(), source, &naming)?;
                merge.fixes_after(cursor.as_ref())?;
                let added = merge.finish(cursor.as_ref())?;
                self.write(|writer| MergeCursor::save(writer, source, &naming, cursor))?;
                self.lock().warn_of_adopted(source, &known, &naming).map(|()| added)
            })
        })
    }

    /// Runs `work`, and warns where it has added to what corrections leave in this file.
    pub(super) fn warning_of_leftovers<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let before = self.lock().leftovers(|_| true)?;
        let result = work()?;
        let store = self.lock();
        let ledger = store.ledger()?;
        for (key, left) in store.leftovers(|_| true)? {
            let correction = ledger.corrections().iter().find(|one| one.id == key.0);
            let has_grown = before.get(&key).is_none_or(|earlier| earlier.0 < left.0);
            if let Some(correction) = correction.filter(|_| has_grown) {
                tracing::warn!("{}", advice(correction, &key.1, left));
            }
        }
        Ok(result)
    }
}
