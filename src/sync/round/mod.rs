//! One *round* of the sync, which sends a server all that it lacks of the SQLite file.
//!
//! A round has three steps. [`correct`] applies the file's new corrections, such as erasures and
//! renames, to the server. [`send`] uploads the changed rows, with [`backlog`] if they are many.
//! Then the *repair* works out anew, from the server's own fixes, the trips that those two steps
//! have outdated there.

mod backlog;
mod correct;
mod send;

use std::collections::BTreeSet;

use super::Target;
use super::repair::Repair;
use super::server::Server;
use super::state::{SYNC_STATE, SyncState};
use super::upload_limit::UploadLimit;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::Timestamp;
use crate::store::{Cursor, SharedStore, Store};
use crate::threads::Shutdown;

/// One round of the sync. It saves its progress in the file after each step, so it can be cut off
/// at any moment.
pub(super) struct Round<'a> {
    pub target: &'a Target,
    pub shutdown: &'a Shutdown,
    pub upload_limit: &'a mut UploadLimit,
    pub server: &'a mut Server,
    /// The collector's connection to the file, through which the round writes its progress.
    pub store: &'a SharedStore,
    /// The round's own connection to the file, so that a slow link does not hold up the collector.
    pub reader: Store,
    pub state: SyncState,
    /// Whether the server's trips are repaired also around a trip or stop that is still going on.
    pub repairs_ongoing: bool,
    /// Is told how many rows of a layer each upload has sent.
    pub progress: &'a mut dyn FnMut(Layer, u64),
}

impl Round<'_> {
    pub fn run(mut self) -> Result<()> {
        // A correction that turns up meanwhile, in the file or on the server, starts another pass.
        loop {
            self.server.watch_corrections(&self.vehicle_names()?);
            self.send_corrections()?;
            let has_sent_all = self.send_layers()?;
            if !has_sent_all {
                continue;
            }
            let has_rows_to_send = self.apply_foreign_corrections()?;
            if !has_rows_to_send {
                break;
            }
        }
        self.repair_trips()?;
        self.check_leftovers()?;
        self.state.last_completed = Some(Timestamp::now());
        self.save_state()
    }

    fn check_shutdown(&self) -> Result<()> {
        if self.shutdown.is_requested() { Err(Error::new("it was stopped")) } else { Ok(()) }
    }

    /// Works off the periods that await a repair. What remains is saved after each part.
    fn repair_trips(&mut self) -> Result<()> {
        if self.state.repairs.is_empty() {
            return Ok(());
        }
        let ledger = self.joint_ledger()?;
        let own_vehicles = self.reader.layers().vehicles()?;
        let mut reported = BTreeSet::new();
        while let Some((vehicle, period)) = self.state.repairs.pop() {
            self.check_shutdown()?;
            let part =
                Repair::new(self.server, &mut self.reader, &ledger, &vehicle)?.run_part(period)?;
            if part.has_fetched
                && own_vehicles.contains(&vehicle)
                && reported.insert(vehicle.clone())
            {
                tracing::info!(
                    "{vehicle}: worked out the server's trips around {} from the server's fixes, \
                     since this file does not have all of those",
                    period.from
                );
            }
            self.state.repairs.extend(part.rest.map(|rest| (vehicle, rest)));
            self.save_state()?;
        }
        Ok(())
    }

    fn save_state(&mut self) -> Result<()> {
        save_progress(self.store, self.target, &mut self.state, &[])
    }
}

/// Stores `state` in the file, and in the same transaction advances these layers' cursors, which
/// say how far the server has got in the file's log of changes.
fn save_progress(
    store: &SharedStore,
    target: &Target,
    state: &mut SyncState,
    cursors: &[(Layer, Cursor)],
) -> Result<()> {
    state.last_progress = Some(Timestamp::now());
    store.write(|writer| {
        for &(layer, cursor) in cursors {
            writer.change_log().advance(&target.consumer(), layer, cursor)?;
        }
        SYNC_STATE.set(writer, &target.name(), state)
    })
}
