//! Computes trips from fixes that are not in this file, such as those of an export file or a
//! server.

use std::path::Path;

use super::Trips;
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::records::stored::StoredRecord;
use crate::store::records::thinned::Thinned;
use crate::store::{Added, Priority, Store};

impl Trips<'_> {
    /// A temporary store without fixes, but with this store's thresholds, zones, roads, waypoints
    /// and [`Thinned`] periods. Given the vehicle's fixes, it computes the trips, stops and events
    /// that this store would if the periods `erased` were erased.
    pub fn scratch_for(&mut self, vehicle: &Vehicle, erased: &[Period]) -> Result<Store> {
        let mut scratch = Store::open_scratch(Path::new("a temporary file"))?;
        let (rules, _) = self.rules()?;
        scratch.trips().set_thresholds(Some(rules.thresholds));
        scratch.trip_cache.roads = self.store.trip_cache.roads.clone();
        let db = &self.store.connection;
        scratch.write(|writer| {
            writer.records().put_zones(&self.store.records().zones()?)?;
            // Any vehicle's waypoint may name a place.
            for owner in self.store.layers().vehicles()? {
                for record in StoredRecord::all_of(db, &owner)? {
                    let no_batch = None;
                    writer.records().add_stored_record(
                        &owner,
                        &record,
                        no_batch,
                        &mut Added::default(),
                    )?;
                }
            }
            for period in Thinned::of(db, vehicle, Period::ALWAYS)?.into_periods() {
                writer.records().note_thinned(vehicle, period, Priority::History)?;
            }
            for &period in erased {
                writer.corrections().bar_in_scratch(vehicle, period)?;
            }
            Ok(())
        })?;
        Ok(scratch)
    }
}
