//! Reads what the database knows about the dialect of a vehicle's handset.

use crate::error::Result;
use crate::handset::Dialect;
use crate::model::{Rollover, Vehicle};
use crate::store::{Store, Topic};

/// `dialect`, with the week rollover that was learned from the vehicle's live fixes. A rollover
/// that the settings fix, or that `dialect` has learned already, is kept.
pub(crate) fn with_learned_rollover(
    store: &Store,
    vehicle: &Vehicle,
    dialect: Dialect,
) -> Result<Dialect> {
    let rollover = match dialect.rollover {
        Rollover::Auto(known) => {
            Rollover::Auto(known.or(store.recall(Topic::Rollover, vehicle.as_str())?))
        }
        fixed => fixed,
    };
    Ok(Dialect { rollover, ..dialect })
}

/// The settings that the vehicle's records were last decoded with, or else the defaults.
pub(crate) fn last_dialect(store: &Store, vehicle: &Vehicle) -> Result<Dialect> {
    let settings: Option<Vec<(String, String)>> = store.recall(Topic::Dialect, vehicle.as_str())?;
    let mut dialect = Dialect::default();
    for (key, value) in settings.unwrap_or_default() {
        dialect.set(&key, &value).map_err(crate::Error::new)?;
    }
    Ok(dialect)
}
