//! The sending of all that a server lacks, round by round, over a connection that may be kept.

use std::time::Duration;

use super::pace::Pace;
use super::round::Round;
use super::server::{Server, additions};
use super::tables::BATCH;
use super::upload::Whole;
use super::{SyncRecord, Target};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::store::{Cursor, SharedStore, Store, Topic};
use crate::threads::Shutdown;

pub(crate) struct Session {
    target: Target,
    shutdown: Shutdown,
    server: Option<Server>,
    pace: Pace,
    has_named_missing: bool,
    has_completed_a_round: bool,
}

impl Session {
    pub fn new(target: Target, shutdown: Shutdown) -> Self {
        let pace = Pace::new(target.timeout);
        Self {
            target,
            shutdown,
            server: None,
            pace,
            has_named_missing: false,
            has_completed_a_round: false,
        }
    }

    pub fn record(&self, store: &Store) -> Result<SyncRecord> {
        Ok(store.recall(Topic::Sync, &self.target.name())?.unwrap_or_default())
    }

    /// Whether there is anything to send. It does not use the network.
    pub fn has_changes(&self, store: &SharedStore) -> Result<bool> {
        let reader = reader_of(store)?;
        let record = self.record(&reader)?;
        let has_changed = |layer| Whole::if_changed(layer, &reader, &record.digests);
        Ok(record.time.is_none()
            || reader.backlog(&self.target.consumer())? > 0
            || reader.last_applied()? > record.corrected
            || record.has_open_work()
            || has_changed(Layer::Vehicles)?.is_some()
            || has_changed(Layer::Zones)?.is_some())
    }

    /// Makes sure of a connection.
    pub fn connect(&mut self) -> Result<()> {
        self.rest(Duration::ZERO);
        if self.server.is_none() {
            let server = Server::connect(&self.target, &self.shutdown);
            let server = server.map_err(|error| self.blame(error))?;
            let missing = server.missing();
            let is_first = !std::mem::replace(&mut self.has_named_missing, true);
            if is_first && missing.is_empty() && !server.keeps_corrections {
                tracing::warn!(
                    "this role cannot use the table corrections of {}, so a restored box could send \
                     erased rows again; its owner runs `trackbox sync --prepare` and grants it",
                    self.target.name()
                );
            }
            if is_first && !missing.is_empty() {
                tracing::info!(
                    "{} lacks the columns {}; its owner adds them with `trackbox sync --prepare`",
                    self.target.name(),
                    missing.join(", ")
                );
            }
            self.server = Some(server);
        }
        Ok(())
    }

    /// Hangs up, unless the connection will be of use after `pause`.
    pub fn rest(&mut self, pause: Duration) {
        if let Some(server) = self.server.take_if(|server| !server.link.outlasts(pause)) {
            server.link.close();
        }
    }

    /// Sends all that the server lacks, and tells `progress` how many rows of a layer have gone.
    pub fn send(
        &mut self,
        store: &SharedStore,
        progress: &mut dyn FnMut(Layer, u64),
    ) -> Result<()> {
        self.connect()?;
        let Some(mut server) = self.server.take() else { return Ok(()) };
        let record = self.follow(&server, store)?;
        let reader = reader_of(store)?;
        let round = Round {
            target: &self.target,
            shutdown: &self.shutdown,
            pace: &mut self.pace,
            repairs_ongoing: !self.has_completed_a_round,
            server: &mut server,
            second: None,
            store,
            reader,
            record,
            progress,
        };
        round.run().map_err(|error| self.blame(error))?;
        (self.server, self.has_completed_a_round) = (Some(server), true);
        Ok(())
    }

    /// Starts over with a server that is new, and with a layer whose table has gained a column.
    fn follow(&self, server: &Server, store: &SharedStore) -> Result<SyncRecord> {
        let (consumer, known) = (self.target.consumer(), self.record(&store.lock())?);
        let mut record = if known.server == server.id { known.clone() } else { Default::default() };
        (record.server, record.added) = (server.id.clone(), server.added.clone());
        if record != known {
            store.write(|writer| {
                if record.server != known.server {
                    writer.remove_consumer(&consumer)?;
                    writer.add_consumer(&consumer, &Layer::ALL)?;
                }
                // The rows that are there stay unattributed, so that nothing is sent twice.
                for (layer, _, name) in additions().filter(|(_, column, _)| *column != BATCH) {
                    if record.added.contains(&name) && !known.added.contains(&name) {
                        writer.advance(&consumer, layer, Cursor::default())?;
                    }
                }
                writer.remember(Topic::Sync, &self.target.name(), &record)
            })?;
        }
        Ok(record)
    }

    fn blame(&self, error: Error) -> Error {
        error.within(format_args!("cannot sync to {}", self.target.name()))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.server.take().into_iter().for_each(|server| server.link.close());
    }
}

fn reader_of(store: &SharedStore) -> Result<Store> {
    store.catch_up()?;
    let path = store.lock().path().to_owned();
    Store::open_existing(&path)
}
