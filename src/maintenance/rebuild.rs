//! Remakes all that a database derives from its stored input: indexes, the rows decoded from
//! handsets' replies, and trips, stops and events.
//!
//! The database keeps each reply of a handset as it came. So if a *dialect* setting, such as the
//! unit of speeds, was wrong, the replies can be decoded again with the right one.

use crate::error::Result;
use crate::handset::Dialect;
use crate::model::Vehicle;
use crate::settings::Settings;
use crate::store::{SharedStore, Store};
use crate::transfer::{last_dialect, redecode, with_learned_rollover};

/// How to decode the handsets' stored replies again.
pub(crate) struct RebuildOptions<'a> {
    pub settings: &'a Settings,
    /// The only vehicle whose replies are decoded again. `None` for all.
    pub vehicle: Option<Vehicle>,
    /// Settings of the dialect, as key and value, which override those from anywhere else.
    pub dialect_overrides: Vec<(&'static str, String)>,
}

/// What decoding one vehicle's replies again has found. Both count waypoints, routes and trace
/// points.
pub(crate) struct RedecodeCounts {
    /// How many came out differently than before.
    pub corrected: u64,
    pub unreadable: u64,
}

/// A database that has just been rebuilt.
pub(crate) struct Rebuilt {
    pub store: SharedStore,
    /// Whether decoding again has changed rows. Export files and servers have yet to get that
    /// change.
    pub has_corrected: bool,
}

/// Rebuilds the database, and calls `on_redecoded` after each vehicle's replies.
pub(crate) fn rebuild(
    mut store: Store,
    options: &RebuildOptions,
    mut on_redecoded: impl FnMut(&Vehicle, RedecodeCounts) -> Result<()>,
) -> Result<Rebuilt> {
    // The overrides are tried on a throwaway dialect, to refuse a wrong one before any change.
    Dialect::default().set_all(&options.dialect_overrides)?;
    store.file_mut().rebuild()?;
    let last_correction = store.corrections().last_applied()?;
    let mut vehicles = store.records().pulled_vehicles()?;
    if let Some(only) = &options.vehicle {
        vehicles.retain(|vehicle| vehicle == only);
    }

    let store = SharedStore::new(store);
    for vehicle in &vehicles {
        let dialect = dialect_for(&store.lock(), vehicle, options)?;
        let result = redecode(&store, vehicle, &dialect)?;
        let counts = RedecodeCounts { corrected: result.corrected, unreadable: result.unreadable };
        on_redecoded(vehicle, counts)?;
        let pruned_before = store.lock().horizons().of(vehicle)?;
        if let Some(time) = pruned_before
            && result.corrected > 0
        {
            tracing::warn!(
                "{vehicle}: traces from before {time} were pruned, so they stay as they were \
                 first read in exports, other files and servers; erase them if they are wrong"
            );
        }
    }
    store.catch_up()?;
    let has_corrected = store.lock().corrections().last_applied()? > last_correction;
    Ok(Rebuilt { store, has_corrected })
}

/// The dialect in which to decode the vehicle's replies.
fn dialect_for(store: &Store, vehicle: &Vehicle, options: &RebuildOptions) -> Result<Dialect> {
    let settings = options.settings;
    // Without a settings file, the defaults would undo what an earlier command set with a flag. So
    // the starting point is then the dialect that was used last.
    let mut dialect = if settings.file.is_some() {
        settings.dialect_of(vehicle)
    } else {
        last_dialect(store, vehicle)?
    };
    let mut overrides = settings.dialect_from_environment.clone();
    overrides.extend_from_slice(&options.dialect_overrides);
    dialect.set_all(&overrides)?;
    // Adds the GPS week rollover that the collector has detected for this vehicle, if any.
    with_learned_rollover(store, vehicle, dialect)
}
