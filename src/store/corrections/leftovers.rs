//! Warns of *leftovers*: fixes that a correction from another file may have meant, but that must
//! stay here.
//!
//! A correction removes or moves only rows that it can identify. It cannot identify rows that its
//! author never had, nor rows of file format 8 and earlier, which have no batch (*unattributed*
//! rows), unless a checksum matches them. A person is told of such fixes, and of the command that
//! deals with them.

use std::collections::BTreeMap;

use super::{Action, Correction, Corrections, Corrector, Ledger};
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::plural::{by_count, counted};
use crate::store::sql::Queries;

/// The fixes among which a file or a server is searched for leftovers.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LeftoverScope {
    pub vehicle: Vehicle,
    pub period: Period,
    pub only_unattributed: bool,
}

/// The fixes that one correction has left under one name in this file.
#[derive(Clone, Copy)]
struct LeftFixes {
    count: u32,
    period: Period,
}

impl Corrections<'_> {
    /// Where an erasure or a rename may have left fixes. The list is empty for other corrections.
    pub fn leftover_scopes(
        &self,
        ledger: &Ledger,
        correction: &Correction,
    ) -> Result<Vec<LeftoverScope>> {
        let bars = self.barred_by(ledger, correction)?;
        let mut scopes = Vec::new();
        for (vehicle, period) in &bars {
            scopes.push(LeftoverScope {
                vehicle: vehicle.clone(),
                period: *period,
                only_unattributed: false,
            });
        }
        // Unattributed fixes are not tied to a batch, so they may be under any name that the
        // vehicle has had since. One rank lower, the list includes the correction's own new name.
        let mut names = ledger.later_names(&correction.vehicle, correction.rank - 1);
        let mut periods = Vec::from_iter(bars.iter().map(|&(_, period)| period));
        let is_renamed_back = names.contains(&correction.vehicle);
        if correction.new_name().is_some() && !is_renamed_back {
            // A rename's leftovers are the fixes that are still under the old name.
            names.clear();
            periods = vec![correction.period];
        }
        for name in names.iter().chain([&correction.vehicle]) {
            for &period in &periods {
                if !scopes.iter().any(|scope| scope.vehicle == *name && scope.period == period) {
                    scopes.push(LeftoverScope {
                        vehicle: name.clone(),
                        period,
                        only_unattributed: true,
                    });
                }
            }
        }
        Ok(scopes)
    }

    pub(in crate::store) fn count_fixes_in(&self, scope: &LeftoverScope) -> Result<u32> {
        let sql = "SELECT count(*) FROM fixes
                   WHERE vehicle = ? AND time BETWEEN ? AND ? AND (NOT ? OR batch_id IS NULL)";
        let params = (&scope.vehicle, scope.period.from, scope.period.to, scope.only_unattributed);
        Ok(self.store.read(|db| db.value(sql, params))?.unwrap_or(0))
    }

    fn left_fixes(
        &self,
        ledger: &Ledger,
        correction: &Correction,
    ) -> Result<BTreeMap<Vehicle, LeftFixes>> {
        let mut by_vehicle = BTreeMap::new();
        for scope in self.leftover_scopes(ledger, correction)? {
            let count = self.count_fixes_in(&scope)?;
            if count > 0 {
                let none = LeftFixes { count: 0, period: scope.period };
                let left = by_vehicle.entry(scope.vehicle).or_insert(none);
                left.count += count;
                left.period = left.period.hull(scope.period);
            }
        }
        Ok(by_vehicle)
    }

    /// What a person should know of the fixes that the correction has left in this file.
    pub fn describe_leftovers(
        &self,
        ledger: &Ledger,
        correction: &Correction,
    ) -> Result<Vec<String>> {
        let left = self.left_fixes(ledger, correction)?;
        let warnings = left.iter().map(|(vehicle, left)| warning(correction, vehicle, *left));
        Ok(warnings.chain(ledger.erasures_evaded_by(correction)).collect())
    }
}

impl Corrector<'_> {
    /// Runs `work`, and then warns of each correction that has more leftovers than it had before.
    pub(in crate::store) fn with_leftover_warnings<T>(
        &self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mut before = BTreeMap::new();
        let ledger = self.store.lock().corrections().ledger()?;
        for correction in ledger.corrections() {
            before.insert(
                &correction.id,
                self.store.lock().corrections().left_fixes(&ledger, correction)?,
            );
        }
        let result = work()?;
        let store = self.store.lock();
        let ledger = store.corrections().ledger()?;
        for correction in ledger.corrections() {
            for (vehicle, left) in store.corrections().left_fixes(&ledger, correction)? {
                let earlier = before.get(&correction.id).and_then(|left| left.get(&vehicle));
                if earlier.is_none_or(|earlier| earlier.count < left.count) {
                    tracing::warn!("{}", warning(correction, &vehicle, left));
                }
            }
        }
        Ok(result)
    }
}

fn warning(correction: &Correction, vehicle: &Vehicle, left: LeftFixes) -> String {
    let LeftFixes { count, period: Period { from, to } } = left;
    match correction.new_name() {
        Some(new) => format!(
            "\"{vehicle}\" was renamed to \"{new}\" in another file, and {count} of its fixes here \
             {stay}, since trackbox 0.1.0 stored fixes without noting where they came from; \
             if they are that vehicle's, run \
             `trackbox vehicle rename \"{vehicle}\" \"{new}\"` here",
            stay = by_count(count, "stays", "stay")
        ),
        None => format!(
            "\"{vehicle}\" has {count} in an erased period that {stay}, since {they_are} not known \
             to be among those that were erased; to remove {them} too, run \
             `trackbox erase --vehicle \"{vehicle}\" --from {from} --to {to}` here",
            count = counted(count, "fix"),
            stay = by_count(count, "stays", "stay"),
            they_are = by_count(count, "it is", "they are"),
            them = by_count(count, "it", "them")
        ),
    }
}

impl Ledger {
    /// A warning for each erasure whose points `decoding` may have brought back. That happens when
    /// a box decodes its handset's replies anew, without knowing that another file has erased them.
    /// The new points have other times or places and a new batch, so the erasure does not cover
    /// them.
    pub fn erasures_evaded_by(&self, decoding: &Correction) -> Vec<String> {
        if decoding.action != Action::Decode {
            return Vec::new();
        }
        let mut warnings = Vec::new();
        for erasure in self.erasures().filter(|erasure| erasure.author != decoding.author) {
            let is_evaded = decoding.spans.iter().any(|decoded| {
                let covers_batch = if erasure.by_name {
                    erasure.vehicle == decoding.vehicle
                } else {
                    erasure.spans.iter().any(|erased| erased.batch == decoded.batch)
                };
                covers_batch && self.is_in_force_during(erasure, decoded.period)
            });
            if is_evaded {
                let Correction { vehicle, period: Period { from, to }, .. } = erasure;
                warnings.push(format!(
                    "the box has read the handset of \"{vehicle}\" anew without knowing of the erasure from \
                     {from} to {to}, so the erased points may be back at other times; erase them on the box"
                ));
            }
        }
        warnings
    }
}
