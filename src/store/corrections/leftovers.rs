//! The fixes that a correction may have meant, but has had to leave in a copy. A person is told of
//! them, and of what to do.

use super::{Action, Correction, Ledger};
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::Store;

/// Where a copy is searched for such fixes.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Leftover {
    pub vehicle: Vehicle,
    pub period: Period,
    /// Whether only unattributed fixes count.
    pub is_unattributed: bool,
}

impl Store {
    /// For an erasure or a rename.
    pub fn leftovers_of(&self, ledger: &Ledger, correction: &Correction) -> Result<Vec<Leftover>> {
        let Correction { vehicle, period, rank, .. } = correction;
        let bars = self.barred_by(ledger, correction)?;
        let in_bar = |(vehicle, period): &(Vehicle, Period)| Leftover {
            vehicle: vehicle.clone(),
            period: *period,
            is_unattributed: false,
        };
        let mut found = Vec::from_iter(bars.iter().map(in_bar));
        // Unattributed fixes do not follow a rename, so they may be under any name since.
        let later = ledger.later_names(vehicle, rank - 1);
        let (names, periods) = match correction.action {
            Action::Rename { .. } if !later.contains(vehicle) => (vec![], vec![*period]),
            _ => (later, bars.iter().map(|&(_, period)| period).collect()),
        };
        for name in names.iter().chain([vehicle]) {
            for &period in &periods {
                if !found.iter().any(|one| (&one.vehicle, one.period) == (name, period)) {
                    found.push(Leftover { vehicle: name.clone(), period, is_unattributed: true });
                }
            }
        }
        Ok(found)
    }
}

impl Ledger {
    /// What to tell of another author's erasures, if the correction has decoded their points anew. The
    /// new points have other times or places, so those erasures no longer cover them.
    pub fn erasures_evaded_by(&self, decoding: &Correction) -> Vec<String> {
        let is_evaded = |erasure: &&Correction| {
            let shares_batch = |batch: &String| match erasure.by_name {
                true => erasure.vehicle == decoding.vehicle,
                false => erasure.spans.iter().any(|span| span.batch == *batch),
            };
            let closed = self.still_closed(erasure, erasure.period);
            erasure.is_erasure()
                && erasure.author != decoding.author
                && decoding.spans.iter().any(|span| {
                    shares_batch(&span.batch)
                        && closed.iter().any(|part| part.overlap(span.period).is_some())
                })
        };
        let advice = |Correction { vehicle, period: Period { from, to }, .. }: &Correction| {
            format!(
                "the box has read the handset of \"{vehicle}\" anew without knowing of the erasure from \
                 {from} to {to}, so the erased points may be back at other times; erase them on the box"
            )
        };
        let erasures = self.corrections().iter().filter(|_| decoding.action == Action::Decode);
        erasures.filter(is_evaded).map(advice).collect()
    }
}
