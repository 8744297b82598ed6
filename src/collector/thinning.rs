//! Gives each vehicle a thinner while `parked_interval` is set and its fixes keep coming.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::buffer::{Batch, Buffer};
use crate::error::Result;
use crate::fleet::{Kept, Thinner};
use crate::model::Vehicle;
use crate::store::Store;

/// A receiver that has missed a fix, and sent none for this much longer, has fallen silent. Its
/// last fixes are stored then, and its next thinner learns what a pull may have added meanwhile.
const SILENCE: Duration = Duration::from_secs(3);

/// What one commit stores of each vehicle's fixes.
pub(super) type Sifted = BTreeMap<Vehicle, Kept>;

/// Each thinner, and when it last got a fix.
#[derive(Clone, Default)]
pub(super) struct Thinning(BTreeMap<Vehicle, (Thinner, Instant)>);

impl Thinning {
    /// What to store of `batch` and of the fixes that were held back, and how to go on once that
    /// is stored.
    pub fn sift(
        &self,
        batch: &Batch,
        buffer: &Buffer,
        store: &mut Store,
    ) -> Result<(Sifted, Self)> {
        let (mut sifted, mut next) = (Sifted::new(), Self::default());
        let interval = buffer.parked_interval();
        for (vehicle, (mut thinner, heard)) in self.0.clone() {
            if Some(thinner.interval) == interval && store.agrees_with(&thinner)? {
                next.0.insert(vehicle, (thinner, heard));
            } else {
                thinner.finish(sifted.entry(vehicle).or_default());
            }
        }
        for (vehicle, parcel) in batch {
            let Some(first) = parcel.fixes.first() else { continue };
            let thinner = match (next.0.remove(vehicle), interval) {
                (Some((thinner, _)), _) => Some(thinner),
                // A new one must know the fixes that the old one has only just let go.
                (None, Some(interval)) if !self.0.contains_key(vehicle) => {
                    store.thinner(vehicle, first.time, interval)?
                }
                _ => None,
            };
            let kept = sifted.entry(vehicle.clone()).or_default();
            if let Some(mut thinner) = thinner {
                parcel.fixes.iter().for_each(|&fix| thinner.push(fix, kept));
                next.0.insert(vehicle.clone(), (thinner, Instant::now()));
            } else {
                kept.fixes.extend(&parcel.fixes);
            }
        }
        next.0.retain(|vehicle, (thinner, heard)| {
            let is_over = buffer.is_closed() || heard.elapsed() > SILENCE + 2 * thinner.step();
            if is_over && !buffer.has_waiting(vehicle) {
                thinner.finish(sifted.entry(vehicle.clone()).or_default());
            }
            !thinner.is_spent()
        });
        sifted.retain(|_, kept| *kept != Kept::default());
        Ok((sifted, next))
    }

    /// Keeps all of `batch`, and all that was held back.
    pub fn give_up(&mut self, batch: &Batch) -> Sifted {
        let mut sifted = Sifted::new();
        for (vehicle, (mut thinner, _)) in std::mem::take(&mut self.0) {
            thinner.finish(sifted.entry(vehicle).or_default());
        }
        for (vehicle, parcel) in batch {
            sifted.entry(vehicle.clone()).or_default().fixes.extend(&parcel.fixes);
        }
        sifted
    }

    pub fn is_idle(&self) -> bool {
        self.0.is_empty()
    }
}
