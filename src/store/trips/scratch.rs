//! Computes trips from fixes that are not in this file, such as those of an export file or a
//! server.

use std::path::Path;

use crate::error::Result;
use crate::model::{Fix, Origin, Period, Vehicle};
use crate::store::batches::Input;
use crate::store::records::stored::StoredRecord;
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::{Added, Store, Writer};

impl Store {
    /// A scratch store without fixes, but with this one's thresholds, zones, waypoints and thinned
    /// periods. Given the vehicle's fixes, it computes the trips, stops and events that this one
    /// would if the periods `erased` were erased.
    pub fn scratch_for(&mut self, vehicle: &Vehicle, erased: &[Period]) -> Result<Self> {
        let mut scratch = Self::open_scratch(Path::new("a temporary file"))?;
        scratch.set_thresholds(Some(self.rules()?.0.thresholds));
        let db = &self.connection;
        scratch.write(|writer| {
            writer.put_zones(&self.zones()?)?;
            // Any vehicle's waypoint may name a place.
            for owner in self.vehicles()? {
                for record in StoredRecord::all_of(db, &owner)? {
                    writer.add_stored_record(&owner, &record, None, &mut Added::default())?;
                }
            }
            for period in Thinned::of(db, vehicle, Period::ALWAYS)?.into_periods() {
                writer.note_thinned(vehicle, period, false)?;
            }
            for period in erased {
                let sql = "INSERT INTO erased_periods VALUES (?1, ?2, ?3, ?3)";
                writer.db.run(sql, (vehicle, period.from.unix_ms(), period.to.unix_ms()))?;
            }
            Ok(())
        })?;
        Ok(scratch)
    }
}

impl Writer<'_> {
    /// Adds fixes that another copy holds, whether or not their period is erased.
    pub fn add_copied_fixes(&mut self, vehicle: &Vehicle, fixes: &[Fix]) -> Result<()> {
        self.with_input(Input::Stored(None), |writer| {
            writer.add_fixes(vehicle, Origin::Import, fixes)
        })
        .map(drop)
    }
}
