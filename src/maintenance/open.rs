//! Opens the database for a command, and first finishes the work that an earlier process has left.
//!
//! That work is computing trips, stops and events, and carrying out any *correction*: an erasure, a
//! rename or an undone import, which is recorded first and then applied in several transactions.

use std::path::Path;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::settings::Settings;
use crate::store::{Store, finish_corrections};

/// How long a command waits for the write lock when it can also do without writing.
pub(super) const OPTIONAL_WRITE_TIMEOUT: Duration = Duration::from_secs(2);

/// Opens the database with `open`, sets the configured thresholds for trips and stops, and finishes
/// any correction that was interrupted.
pub(crate) fn open_store(settings: &Settings, open: fn(&Path) -> Result<Store>) -> Result<Store> {
    let mut store = open(&settings.database)?;
    store.trips().set_thresholds(settings.thresholds);
    // A failure is only a warning, since the command may be the one that repairs a damaged file or
    // makes room on a full disk.
    if let Err(error) = finish_corrections(&mut store) {
        tracing::warn!("a correction is unfinished: {}", error.on_one_line());
    }
    Ok(store)
}

/// Opens the database to read trips, stops or events, and first brings them up to date, as is
/// needed after zones were edited. If that fails, as for a user who cannot write, they are read
/// as they are. But an unfinished correction is an error, since some rows would still be wrong.
pub(crate) fn open_caught_up(settings: &Settings) -> Result<Store> {
    let mut store = Store::open_existing(&settings.database)?;
    store.set_lock_timeout(OPTIONAL_WRITE_TIMEOUT)?;
    if let Err(error) = store.catch_up() {
        tracing::warn!("trips, stops and events may lag behind the latest changes: {error}");
    }
    if store.corrections().has_pending()? {
        let message = format!("a correction of {} is unfinished", store.path().display());
        return Err(Error::new(message).with_hint(
            "wait for it, or run this as a user who may write to the file; `trackbox status` shows it",
        ));
    }
    Ok(store)
}
