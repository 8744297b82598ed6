//! Bringing another trackbox file into this one: first its batches and corrections, then its rows.

mod adopt;
mod cursor;
mod rows;

pub(super) use self::adopt::Adopter;
pub(super) use self::cursor::MERGE_CURSORS;
use self::cursor::MergeCursor;
pub(super) use self::rows::Merge;
use super::corrections::{Action, Ledger, LeftoverScope};
use super::{Added, SharedStore, Store};
use crate::error::Result;
use crate::model::Vehicle;

/// Gives a vehicle of the other file its name in this one.
pub(super) type Naming<'a> = &'a dyn Fn(&Vehicle) -> Vehicle;

/// Warns of the corrections that are not in `known`, and that a merge of `source` cannot carry
/// out in full.
fn warn_of_adopted(target: &Store, source: &Store, known: &Ledger, naming: Naming) -> Result<()> {
    let ledger = target.corrections().ledger()?;
    for correction in source.corrections().ledger()?.corrections() {
        if known.find(&correction.id).is_some() {
            continue;
        }
        ledger.erasures_evaded_by(correction).iter().for_each(|text| tracing::warn!("{text}"));
        if correction.action != Action::Removal {
            continue;
        }
        let vehicle = naming(&correction.vehicle);
        let period = correction.period;
        let theirs =
            LeftoverScope { vehicle: correction.vehicle.clone(), period, only_unattributed: true };
        let ours = target
            .corrections()
            .count_fixes_in(&LeftoverScope { vehicle: vehicle.clone(), ..theirs })?;
        let left = ours.saturating_sub(source.corrections().count_fixes_in(&theirs)?);
        if left > 0 {
            tracing::warn!(
                "trackbox 0.1.0 renamed \"{vehicle}\" or undid an import in {}, and did not \
                     record which; {left} fixes that it no longer has stay here, and may count twice; \
                     run the same `vehicle rename` or `import --undo` here",
                source.path().display()
            );
        }
    }
    Ok(())
}

impl SharedStore {
    /// Merges all of `source`, each vehicle under the name that `naming` gives it. It reads only
    /// what is new since an earlier merge. The trips that this touches are left for
    /// [`catch_up`](Self::catch_up).
    pub fn merge(&self, source: &Store, naming: impl Fn(&Vehicle) -> Vehicle) -> Result<Added> {
        source.snapshot(|source| {
            self.corrector().warning_of_leftovers(|| {
                let known = self.lock().corrections().ledger()?;
                let mut merge = Merge::begin(self, source, &naming)?;
                let cursor = MergeCursor::find(&self.lock(), source, &naming)?;
                merge.fixes_after(cursor.as_ref())?;
                let added = merge.finish(cursor.as_ref())?;
                self.write(|writer| MergeCursor::save(writer, source, &naming, cursor))?;
                warn_of_adopted(&self.lock(), source, &known, &naming)?;
                Ok(added)
            })
        })
    }
}
