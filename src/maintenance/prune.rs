//! *Pruning* deletes old rows, for `trackbox db prune` or for the collector's setting `retention`.
//!
//! This file decides which *consumers* (export jobs, sync servers and `[[forward]]` targets) must
//! get a row before it is deleted. A [`PruneHold`], or *hold*, names one such consumer.

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::settings::{Job, Settings};
use crate::store::{Consumer, PruneHold, Pruned, Pruning, SharedStore, Store};
use crate::sync::Target;
use crate::threads::Shutdown;
use crate::transfer::correct_rollover_dates;

/// The holds of the export jobs, the sync server and the `[[forward]]` targets in `settings`.
pub(crate) fn configured_holds(settings: &Settings) -> Result<Vec<PruneHold>> {
    let mut holds: Vec<PruneHold> = settings.jobs.iter().map(Job::prune_hold).collect();
    if let Some(sync) = &settings.sync {
        holds.push(PruneHold::of_sync(Target::new(sync)?.name()));
    }
    for target in &settings.forward {
        holds.push(PruneHold::of_forward(target.name.clone()));
    }
    Ok(holds)
}

/// Prunes one vehicle until it is done or `shutdown` is requested, and adds the result to `pruned`.
/// Other threads can write between its transactions.
pub(crate) fn prune_vehicle(
    store: &SharedStore,
    vehicle: &Vehicle,
    pruning: Pruning,
    pruned: &mut Pruned,
    shutdown: &Shutdown,
) -> Result<()> {
    while !shutdown.is_requested() {
        let has_more = store.lock().pruner().prune_chunk(vehicle, pruning, pruned)?;
        if !has_more {
            break;
        }
    }
    Ok(())
}

/// A pruning that a user has asked for. Unlike retention, it respects every hold even on a full
/// disk. It also keeps rows for consumers that the database records, but the settings do not name.
pub(crate) struct ManualPruning {
    before: Timestamp,
    vehicles: Vec<Vehicle>,
    holds: Vec<PruneHold>,
}

impl ManualPruning {
    /// Plans to prune what is older than `before`, of `vehicle` or else of all vehicles.
    pub fn plan(
        store: &Store,
        settings: &Settings,
        before: Timestamp,
        vehicle: Option<Vehicle>,
    ) -> Result<Self> {
        let vehicles = match vehicle {
            Some(vehicle) => vec![vehicle],
            None => store.layers().vehicles()?,
        };
        let mut holds = configured_holds(settings)?;
        for consumer in store.change_log().consumers()? {
            match consumer {
                // A server that is synced to by hand is not in the settings.
                Consumer::Sync(server) => holds.push(PruneHold::of_sync(server)),
                // Without a settings file, nothing says that this target has been given up.
                Consumer::Forward(target) if settings.file.is_none() => {
                    holds.push(PruneHold::of_forward(target));
                }
                Consumer::Forward(_) | Consumer::Export(_) => {}
            }
        }
        Ok(Self { before, vehicles, holds })
    }

    /// Counts what [`run`](Self::run) would delete and keep.
    pub fn preview(&self, store: &mut Store) -> Result<Pruned> {
        // Trips that are still to be computed would be missing from the count. A user who cannot
        // write gets the count without them.
        store.catch_up().ok();
        let mut preview = Pruned::default();
        for vehicle in &self.vehicles {
            store.pruner().preview(vehicle, self.pruning(), &mut preview)?;
        }
        Ok(preview)
    }

    /// Deletes the rows, and returns what was deleted and what was kept.
    pub fn run(&self, store: &SharedStore) -> Result<Pruned> {
        // Rows that a GPS week rollover has dated 19.6 years early are corrected first, or they
        // would look old.
        correct_rollover_dates(store)?;
        let mut pruned = Pruned::default();
        let never_requested = Shutdown::default();
        for vehicle in &self.vehicles {
            prune_vehicle(store, vehicle, self.pruning(), &mut pruned, &never_requested)?;
        }
        // Record each server in the database, so that `status` shows the unsent rows even of a
        // server that has never been reached.
        for hold in &self.holds {
            if let Consumer::Sync(_) = hold.consumer {
                store.write(|writer| {
                    writer.change_log().add_consumer(&hold.consumer, &Layer::ALL)
                })?;
            }
        }
        Ok(pruned)
    }

    fn pruning(&self) -> Pruning<'_> {
        Pruning::before(self.before, &self.holds)
    }
}
