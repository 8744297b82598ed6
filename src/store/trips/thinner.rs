//! Sets up a [`Thinner`], with which a collector leaves out most fixes of a parked vehicle. The
//! thinner must know from the stored fixes whether the vehicle is parked already.

use std::sync::Arc;
use std::time::Duration;

use super::Trips;
use super::pass::tracker_until;
use crate::error::Result;
use crate::fleet::Thinner;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::records::thinned::Thinned;

impl Trips<'_> {
    /// A thinner for the vehicle's fixes from `time` on, which keeps one fix of a stop in each
    /// `interval`. Returns `None` while past trips are being recomputed, since it is not known yet
    /// whether the vehicle is parked.
    pub fn thinner(
        &mut self,
        vehicle: &Vehicle,
        time: Timestamp,
        interval: Duration,
    ) -> Result<Option<Thinner>> {
        self.store.catch_up_chunk()?;
        if self.store.is_recomputing_history()? {
            return Ok(None);
        }
        let (rules, _) = self.rules()?;
        self.store.read(|db| {
            let tracker = tracker_until(db, vehicle, time, &rules)?;
            let last = tracker.last_time().unwrap_or(Timestamp::MIN);
            // True if the last run of the collector ended while it was thinning, as in a power cut.
            let ends_thinned_period =
                Thinned::of(db, vehicle, Period::instant(last))?.has_thinning_before(last);
            Ok(Some(Thinner::new(tracker, ends_thinned_period, rules, interval)))
        })
    }

    /// Whether `thinner` uses the zones and thresholds that are in force.
    pub fn is_thinner_current(&mut self, thinner: &Thinner) -> Result<bool> {
        // The cache hands out the same `Arc` for as long as the rules stay the same.
        let (rules, _) = self.rules()?;
        Ok(Arc::ptr_eq(&rules, &thinner.rules))
    }
}
