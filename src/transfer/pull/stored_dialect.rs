//! Reads and stores what the database knows about the [`Dialect`] of a vehicle's handset: the
//! settings, such as units, with which its replies are decoded.

use crate::error::Result;
use crate::handset::Dialect;
use crate::model::{Rollover, Vehicle};
use crate::store::{DIALECT, ROLLOVER, Store, Writer};

/// `dialect`, with the GPS week rollover (dates that are 1,024 weeks behind) that was learned from
/// the vehicle's live fixes. If the settings state a rollover, or `dialect` has learned one
/// already, that one is kept.
pub(crate) fn with_learned_rollover(
    store: &Store,
    vehicle: &Vehicle,
    dialect: Dialect,
) -> Result<Dialect> {
    let rollover = match dialect.rollover {
        Rollover::Auto(known) => Rollover::Auto(known.or(ROLLOVER.get(store, vehicle)?)),
        fixed => fixed,
    };
    Ok(Dialect { rollover, ..dialect })
}

/// The settings that the vehicle's records were last decoded with, or else the defaults.
pub(crate) fn last_dialect(store: &Store, vehicle: &Vehicle) -> Result<Dialect> {
    let settings: Option<Vec<(String, String)>> = DIALECT.get(store, vehicle)?;
    let mut dialect = Dialect::default();
    for (key, value) in settings.unwrap_or_default() {
        dialect.set(&key, &value).map_err(crate::Error::new)?;
    }
    Ok(dialect)
}

/// Stores `dialect` as the one that the vehicle's records are decoded with.
pub(super) fn save_dialect(writer: &Writer, vehicle: &Vehicle, dialect: &Dialect) -> Result<()> {
    let settings = dialect.settings().map(|(key, value)| (key.to_owned(), value));
    DIALECT.set(writer, vehicle, &settings.into())
}
