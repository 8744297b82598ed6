//! The entry point of the sync: connects to a server, and runs one round after another.
//!
//! A *round* sends all that the server lacks of the SQLite file at that time, in *uploads* of one
//! transaction each.

use std::time::Duration;

use super::round::Round;
use super::server::{Server, additions};
use super::state::{SYNC_STATE, SyncState};
use super::tables::BATCH;
use super::target::Target;
use super::upload::WholeLayer;
use super::upload_limit::UploadLimit;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::store::{Cursor, SharedStore, Store};
use crate::threads::Shutdown;

/// What lasts from one round to the next: the connection, and the size of uploads.
pub(crate) struct Session {
    target: Target,
    shutdown: Shutdown,
    /// The open connection. A round that fails drops it.
    server: Option<Server>,
    upload_limit: UploadLimit,
    /// What the server's tables lack is logged only at the first connection.
    has_checked_tables: bool,
    has_completed_a_round: bool,
}

impl Session {
    pub fn new(target: Target, shutdown: Shutdown) -> Self {
        let upload_limit = UploadLimit::new(target.timeout);
        Self {
            target,
            shutdown,
            server: None,
            upload_limit,
            has_checked_tables: false,
            has_completed_a_round: false,
        }
    }

    /// The stored state of the sync with this server, which is empty before the first round.
    pub fn state(&self, store: &Store) -> Result<SyncState> {
        Ok(SYNC_STATE.get(store, &self.target.name())?.unwrap_or_default())
    }

    /// Whether there is anything to send. It does not use the network.
    pub fn has_changes(&self, store: &SharedStore) -> Result<bool> {
        let reader = open_reader(store)?;
        let state = self.state(&reader)?;
        let has_changed = |layer| WholeLayer::if_changed(layer, &reader, &state.digests);
        Ok(state.last_completed.is_none()
            || reader.change_log().backlog(&self.target.consumer())? > 0
            || reader.corrections().last_applied()? > state.last_correction
            || state.has_open_work()
            || has_changed(Layer::Vehicles)?.is_some()
            || has_changed(Layer::Zones)?.is_some())
    }

    /// Connects, unless the open connection can still be used.
    pub fn connect(&mut self) -> Result<()> {
        // The connection is wanted now, with no further pause.
        self.close_if_stale_after(Duration::ZERO);
        if self.server.is_some() {
            return Ok(());
        }
        let server = Server::connect(&self.target, &self.shutdown);
        let server = server.map_err(|error| self.name_server_in(error))?;
        if !self.has_checked_tables {
            self.has_checked_tables = true;
            self.log_outdated_tables(&server);
        }
        self.server = Some(server);
        Ok(())
    }

    fn log_outdated_tables(&self, server: &Server) {
        let missing = server.missing_columns();
        if !missing.is_empty() {
            tracing::info!(
                "{} lacks the columns {}; its owner adds them with `trackbox sync --prepare`",
                self.target.name(),
                missing.join(", ")
            );
        } else if !server.keeps_corrections() {
            tracing::warn!(
                "this role cannot use the table corrections of {}, so a restored box could send \
                 erased rows again; its owner runs `trackbox sync --prepare` and grants it",
                self.target.name()
            );
        } else if !server.lists_boxes() {
            tracing::info!(
                "this role cannot use the table boxes of {}, so the server does not show when this \
                 box has synced; its owner runs `trackbox sync --prepare` and grants it",
                self.target.name()
            );
        }
    }

    /// Closes the connection, unless it can still be used after `pause`.
    pub fn close_if_stale_after(&mut self, pause: Duration) {
        if let Some(server) =
            self.server.take_if(|server| !server.connection.is_reusable_after(pause))
        {
            server.connection.close();
        }
    }

    /// Runs one round. After each upload, `progress` is told how many rows of each layer it held.
    pub fn send(
        &mut self,
        store: &SharedStore,
        progress: &mut dyn FnMut(Layer, u64),
    ) -> Result<()> {
        self.connect()?;
        let Some(mut server) = self.server.take() else { return Ok(()) };
        let state = self.reconcile_state(&server, store)?;
        let reader = open_reader(store)?;
        let round = Round {
            target: &self.target,
            shutdown: &self.shutdown,
            upload_limit: &mut self.upload_limit,
            // A trip that is still going on changes in every round, so the server's version of it
            // is worked out anew only in the first.
            repairs_ongoing: !self.has_completed_a_round,
            server: &mut server,
            store,
            reader,
            state,
            progress,
        };
        round.run().map_err(|error| self.name_server_in(error))?;
        self.server = Some(server);
        self.has_completed_a_round = true;
        Ok(())
    }

    /// Brings the stored state in line with the server's tables, and returns it. If the tables are
    /// new, everything will be sent again. If a table has gained a column, its layer will be.
    fn reconcile_state(&self, server: &Server, store: &SharedStore) -> Result<SyncState> {
        let stored = self.state(&store.lock())?;
        let has_new_tables = stored.server_id != server.id;
        let mut state = if has_new_tables { SyncState::default() } else { stored.clone() };
        state.server_id = server.id.clone();
        state.added_columns = server.added_columns.clone();
        if state == stored {
            return Ok(state);
        }
        let consumer = self.target.consumer();
        store.write(|writer| {
            if has_new_tables {
                writer.change_log().remove_consumer(&consumer)?;
                writer.change_log().add_consumer(&consumer, &Layer::ALL)?;
            }
            // A new column `batch_uid`, which says what import or run stored a row, is not filled
            // in. That would send every fix again.
            for addition in additions().filter(|addition| addition.column != BATCH) {
                let name = addition.qualified_name();
                if state.added_columns.contains(&name) && !stored.added_columns.contains(&name) {
                    let start_of_log = Cursor::default();
                    writer.change_log().advance(&consumer, addition.layer, start_of_log)?;
                }
            }
            SYNC_STATE.set(writer, &self.target.name(), &state)
        })?;
        Ok(state)
    }

    fn name_server_in(&self, error: Error) -> Error {
        error.within(format_args!("cannot sync to {}", self.target.name()))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(server) = self.server.take() {
            server.connection.close();
        }
    }
}

/// Finishes any pending work in the file, and opens a second connection to it, so that reading for
/// the sync does not hold up the writer.
fn open_reader(store: &SharedStore) -> Result<Store> {
    store.catch_up()?;
    let path = store.lock().path().to_owned();
    Store::open_existing(&path)
}
