//! Thinning of live fixes: with the setting `parked_interval`, a parked vehicle stores only one fix
//! in each interval. A [`Thinner`] decides which, and this file keeps one for each vehicle.
//!
//! A thinner *holds back* recent fixes until it knows whether the vehicle has stayed parked. When
//! it is finished, it hands over the fixes that it still holds.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::buffer::{Buffer, Chunk};
use crate::error::Result;
use crate::fleet::{Thinner, ThinnerOutput};
use crate::model::Vehicle;
use crate::store::Store;

/// A receiver counts as silent once it has missed a fix and sent none for this much longer. Its
/// thinner is then finished, and the held-back fixes are stored. The next thinner starts from the
/// database, and so knows of any fixes that were read from the handset's memory meanwhile.
const SILENCE: Duration = Duration::from_secs(3);

/// For each vehicle: the fixes that one commit stores, and the periods in which some were left out.
pub(super) type KeptByVehicle = BTreeMap<Vehicle, ThinnerOutput>;

/// The thinner of a vehicle whose fixes are still arriving.
#[derive(Clone)]
struct ActiveThinner {
    thinner: Thinner,
    last_fix_at: Instant,
}

/// The active thinners. They hold back fixes that are neither in the buffer nor in the database.
#[derive(Clone, Default)]
pub(super) struct Thinners(BTreeMap<Vehicle, ActiveThinner>);

impl Thinners {
    /// Returns what to store of `chunk` and of the fixes that were held back, and the thinners to
    /// use once that is committed. `self` is not changed, so a failed commit can be repeated.
    pub fn thin(
        &self,
        chunk: &Chunk,
        buffer: &Buffer,
        store: &mut Store,
    ) -> Result<(KeptByVehicle, Self)> {
        let interval = buffer.parked_interval();
        let mut to_store = KeptByVehicle::new();
        let mut next = BTreeMap::new();

        // A thinner is finished when the interval, the zones or the thresholds for stops change.
        for (vehicle, mut active) in self.0.clone() {
            if Some(active.thinner.interval) == interval
                && store.trips().is_thinner_current(&active.thinner)?
            {
                next.insert(vehicle, active);
            } else {
                active.thinner.finish(to_store.entry(vehicle).or_default());
            }
        }

        for (vehicle, pending) in chunk {
            let Some(first) = pending.fixes.first() else { continue };
            let mut thinner = next.remove(vehicle).map(|active| active.thinner);
            // A new thinner starts from the stored fixes. If the loop above has just finished this
            // vehicle's thinner, the fixes that it held back are not stored yet. So this chunk is
            // stored whole, and the next chunk starts the new thinner.
            if let Some(interval) = interval
                && !self.0.contains_key(vehicle)
            {
                thinner = store.trips().thinner(vehicle, first.time, interval)?;
            }
            let kept = to_store.entry(vehicle.clone()).or_default();
            if let Some(mut thinner) = thinner {
                for &fix in &pending.fixes {
                    thinner.push(fix, kept);
                }
                next.insert(
                    vehicle.clone(),
                    ActiveThinner { thinner, last_fix_at: Instant::now() },
                );
            } else {
                kept.fixes.extend(&pending.fixes);
            }
        }

        // A thinner is also finished at shutdown, and when its receiver has fallen silent.
        for (vehicle, ActiveThinner { thinner, last_fix_at }) in &mut next {
            // After two spacings, one fix has certainly been missed.
            let missed_after = 2 * thinner.last_fix_spacing();
            let is_silent = last_fix_at.elapsed() > missed_after + SILENCE;
            if (buffer.is_closed() || is_silent) && !buffer.has_waiting(vehicle) {
                thinner.finish(to_store.entry(vehicle.clone()).or_default());
            }
        }
        next.retain(|_, active| !active.thinner.is_finished());
        to_store.retain(|_, kept| *kept != ThinnerOutput::default());
        Ok((to_store, Self(next)))
    }

    /// Finishes all thinners, and returns the fixes that they held back followed by all of `chunk`.
    pub fn flush_with(&mut self, chunk: &Chunk) -> KeptByVehicle {
        let mut to_store = KeptByVehicle::new();
        for (vehicle, mut active) in std::mem::take(&mut self.0) {
            active.thinner.finish(to_store.entry(vehicle).or_default());
        }
        for (vehicle, pending) in chunk {
            to_store.entry(vehicle.clone()).or_default().fixes.extend(&pending.fixes);
        }
        to_store
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
