//! The library's public interface to a trackbox file.

use std::ops::RangeBounds;
use std::path::Path;

use crate::error::{Error, Result};
use crate::model::{Fix, Period, Timestamp, Vehicle};
use crate::store::{Origin, Store};

/// A trackbox file. It may be open in `trackbox run`, in QGIS and here at the same time.
///
/// To read anything but fixes, use SQL: the tables are a stable interface.
pub struct Database {
    store: Store,
}

impl Database {
    /// Opens the file, and creates it if need be.
    ///
    /// # Errors
    ///
    /// If it cannot be opened, is another program's, or was written by a newer version.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { store: Store::open(path.as_ref())? })
    }

    /// Stores fixes as an import does: durably, each once, with trips, stops and events brought
    /// up to date. Returns how many were new.
    ///
    /// # Errors
    ///
    /// If `vehicle` is blank or has control characters, or the file cannot be written.
    pub fn add_fixes(&mut self, vehicle: &str, fixes: &[Fix]) -> Result<u64> {
        let vehicle: Vehicle = vehicle.parse().map_err(Error::new)?;
        let counts = self
            .store
            .write(|writer| writer.records().add_fixes(&vehicle, Origin::Import, fixes))?;
        // Brings the trips, stops and events up to date.
        self.store.catch_up()?;
        Ok(counts.new)
    }

    /// The vehicle's fixes within `times`, in order.
    ///
    /// # Errors
    ///
    /// If `vehicle` is blank or has control characters, or the file cannot be read.
    pub fn fixes(&self, vehicle: &str, times: impl RangeBounds<Timestamp>) -> Result<Vec<Fix>> {
        use std::ops::Bound::{Excluded, Included, Unbounded};
        let from = match times.start_bound() {
            Included(&time) => time,
            Excluded(&time) => time.plus_ms(1),
            Unbounded => Timestamp::MIN,
        };
        let to = match times.end_bound() {
            Included(&time) => time,
            Excluded(&time) => time.plus_ms(-1),
            Unbounded => Timestamp::MAX,
        };
        let vehicle: Vehicle = vehicle.parse().map_err(Error::new)?;
        self.store.records().fixes(&vehicle, Period { from, to })
    }
}

impl std::fmt::Debug for Database {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Database").field(&self.store.path()).finish()
    }
}
