//! The sending of all that a server lacks, batch by batch, over a connection that may be kept.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::batch::{Batch, Whole};
use super::pace::Pace;
use super::server::{Server, additions};
use super::{Target, amending};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::Timestamp;
use crate::store::{Cursor, SharedStore, Store, Topic};
use crate::threads::Shutdown;

/// What the store remembers of a target.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SyncRecord {
    /// The id of the server's tables.
    server: String,
    /// When everything was last sent.
    pub time: Option<Timestamp>,
    /// When the server last took a batch.
    #[serde(default)]
    progress: Option<Timestamp>,
    /// A digest of each layer that is sent whole, as it was last sent.
    digests: BTreeMap<String, String>,
    /// The number of the last amendment that the server has had.
    #[serde(default)]
    amended: i64,
    /// The added columns that all rows were sent with.
    #[serde(default)]
    added: BTreeSet<String>,
}

impl SyncRecord {
    pub fn last_success(&self) -> Option<Timestamp> {
        self.progress.or(self.time)
    }

    /// The time since then; `None` also where the clock has gone back.
    pub fn age(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(Timestamp::now().seconds_since(self.last_success()?)).ok()
    }
}

pub(crate) struct Session {
    target: Target,
    shutdown: Shutdown,
    server: Option<Server>,
    pace: Pace,
    has_named_missing: bool,
}

/// One run through the layers.
struct Round<'a> {
    session: &'a mut Session,
    server: &'a mut Server,
    /// `Some(None)` if the server would not allow it.
    second: Option<Option<Server>>,
    store: &'a SharedStore,
    reader: Store,
    record: SyncRecord,
    progress: &'a mut dyn FnMut(Layer, u64),
}

impl Session {
    pub fn new(target: Target, shutdown: Shutdown) -> Self {
        let pace = Pace::new(target.timeout);
        Self { target, shutdown, server: None, pace, has_named_missing: false }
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
            || !reader.amendments_since(record.amended)?.0.is_empty()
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
            if !missing.is_empty() && !std::mem::replace(&mut self.has_named_missing, true) {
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
            session: self,
            server: &mut server,
            second: None,
            store,
            reader,
            record,
            progress,
        };
        round.run().map_err(|error| self.blame(error))?;
        self.server = Some(server);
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
                for (layer, _, name) in additions() {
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

impl Round<'_> {
    fn run(mut self) -> Result<()> {
        let (amendments, amended) = self.reader.amendments_since(self.record.amended)?;
        for erasure in amendments.iter().filter(|amendment| amendment.is_erasure) {
            amending::erase(&mut self.server.link, erasure, self.store)?;
        }
        // The small layers first: they are what somebody in the office is waiting for.
        self.send_layers(Layer::ALL.into_iter().rev().collect())?;
        if !amendments.is_empty() {
            self.server.commit(&String::from_iter(amendments.iter().map(amending::drop_stale)))?;
            self.record.digests.remove(Layer::Vehicles.name());
            self.send_layers([Layer::Vehicles].into())?;
        }
        self.second.take().flatten().into_iter().for_each(|second| second.link.close());
        (self.record.amended, self.record.time) = (amended, Some(Timestamp::now()));
        self.note(&[])
    }

    fn send_layers(&mut self, mut layers: VecDeque<Layer>) -> Result<()> {
        while !layers.is_empty() {
            if self.session.shutdown.is_requested() {
                return Err(Error::new("it was stopped"));
            }
            let start = Instant::now();
            let sent = self.gather(&mut layers).and_then(|batch| self.commit(batch));
            self.session.pace.learn(sent.is_ok().then(|| start.elapsed()), !layers.is_empty());
            sent?;
        }
        Ok(())
    }

    /// Fills a batch, and takes the layers that it completes off the list.
    fn gather(&mut self, layers: &mut VecDeque<Layer>) -> Result<Batch> {
        let (mut batch, mut room) = (Batch::default(), self.session.pace.points());
        let source = (&self.reader, &self.session.target.consumer());
        while let Some(&layer) = layers.front().filter(|_| room > 0) {
            if !layer.is_followed() {
                let whole = Whole::if_changed(layer, &self.reader, &self.record.digests)?;
                whole.into_iter().for_each(|whole| batch.add_whole(whole));
            } else if !batch.add_news(self.server, source, layer, &mut room)? {
                break;
            }
            layers.pop_front();
        }
        Ok(batch)
    }

    fn commit(&mut self, batch: Batch) -> Result<()> {
        let Session { target, shutdown, .. } = &self.session;
        // The server's time goes into its spatial index, on one core for each connection.
        let second = (!batch.aside.is_empty()).then(|| {
            self.second.get_or_insert_with(|| self.server.twin(target, shutdown)).as_mut()
        });
        match second.flatten() {
            Some(second) => std::thread::scope(|scope| {
                let other = scope.spawn(|| second.commit(&batch.aside));
                let own = self.server.commit(&batch.sql);
                own.and(other.join().unwrap_or_else(|_| Err(Error::new("a connection failed"))))
            })?,
            None if batch.sql.is_empty() => {}
            None => self.server.commit(&(batch.sql + &batch.aside))?,
        }
        self.record.digests.extend(batch.digests);
        if !batch.counts.is_empty() {
            self.note(&batch.marks)?;
        }
        batch.counts.into_iter().for_each(|(layer, rows)| (self.progress)(layer, rows));
        Ok(())
    }

    fn note(&mut self, marks: &[(Layer, Cursor)]) -> Result<()> {
        let target = &self.session.target;
        self.record.progress = Some(Timestamp::now());
        self.store.write(|writer| {
            for &(layer, mark) in marks {
                writer.advance(&target.consumer(), layer, mark)?;
            }
            writer.remember(Topic::Sync, &target.name(), &self.record)
        })
    }
}
