//! Sets up a collector's thinner, which must know from the stored fixes whether a vehicle is
//! parked.

use std::sync::Arc;
use std::time::Duration;

use super::Trips;
use super::pass::tracker_until;
use crate::error::Result;
use crate::fleet::Thinner;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::records::thinned::Thinned;

impl Trips<'_> {
    /// A thinner for the vehicle's fixes from `time` on. Returns `None` while past trips are being
    /// recomputed, since it is not known yet whether the vehicle is parked.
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
            let is_cut_off = Thinned::of(db, vehicle, Period::instant(last))?.leads_to(last);
            Ok(Some(Thinner::new(tracker, is_cut_off, rules, interval)))
        })
    }

    /// Whether `thinner` uses the zones and thresholds that are in force.
    pub fn is_thinner_current(&mut self, thinner: &Thinner) -> Result<bool> {
        Ok(Arc::ptr_eq(&self.rules()?.0, &thinner.rules))
    }
}
