//! Brings another trackbox file, the *source*, into this one, the *target*.
//!
//! The target first *adopts* the source's batches and corrections, which is to add them to its own
//! ([`adopt`]), and carries out those corrections. Then it reads the source's [`rows`], and stores
//! each for the vehicle that the corrections now give it. A [`cursor`] lets the next merge skip
//! what this one has read.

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
use crate::plural::{by_count, counted};

/// Maps a vehicle's name in the source to its name in the target, as `merge --rename` asks.
pub(super) type Naming<'a> = &'a dyn Fn(&Vehicle) -> Vehicle;

/// Warns of the source's corrections that the merge could not carry out in full. Those that the
/// target had `known` before the merge are passed over.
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
        // File format 8 recorded only a vehicle and a period. If the target has more fixes without
        // a batch there than the source, the surplus is probably what the source removed.
        let vehicle = naming(&correction.vehicle);
        let period = correction.period;
        let source_scope =
            LeftoverScope { vehicle: correction.vehicle.clone(), period, only_unattributed: true };
        let in_target = target
            .corrections()
            .count_fixes_in(&LeftoverScope { vehicle: vehicle.clone(), ..source_scope })?;
        let in_source = source.corrections().count_fixes_in(&source_scope)?;
        let left = in_target.saturating_sub(in_source);
        if left > 0 {
            tracing::warn!(
                "trackbox 0.1.0 renamed \"{vehicle}\" or undid an import in {}, and did not \
                     record which; {left} that it no longer has {stay} here, and may count twice; \
                     run the same `vehicle rename` or `import --undo` here",
                source.path().display(),
                left = counted(left, "fix"),
                stay = by_count(left, "stays", "stay")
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
            self.corrector().with_leftover_warnings(|| {
                let known = self.lock().corrections().ledger()?;
                let mut merge = Merge::begin(self, source, &naming)?;
                let cursor = MergeCursor::find(&self.lock(), source, &naming)?;
                merge.merge_new_fixes(cursor.as_ref())?;
                let added = merge.finish(cursor.as_ref())?;
                self.write(|writer| MergeCursor::save(writer, source, &naming, cursor))?;
                warn_of_adopted(&self.lock(), source, &known, &naming)?;
                Ok(added)
            })
        })
    }
}
