//! One connection to the server, and the sending of batches over it.

use std::collections::BTreeMap;

use postgres::Client;
use serde::{Deserialize, Serialize};

use super::batch::{self, Deletion};
use super::rows::Rows;
use super::tables::{self, ServerTable};
use super::{Target, amending, tls};
use crate::error::{Error, Result};
use crate::layer::{Column, Feature, Layer, Shape, Sink, Type, Value};
use crate::model::Timestamp;
use crate::store::{SharedStore, Store, Topic, digest};
use crate::threads::Shutdown;

/// Small enough to get through in a short spell of network.
const POINT_BATCH: u32 = 20_000;
const LINE_BATCH: u32 = 50;

/// What the store remembers of a target.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SyncRecord {
    /// The id of the server's tables.
    server: String,
    /// When everything was last sent.
    pub time: Option<Timestamp>,
    /// A digest of each layer that is sent whole, as it was last sent.
    digests: BTreeMap<String, String>,
    /// The number of the last amendment that the server has had.
    #[serde(default)]
    amended: i64,
}

pub(crate) struct Session {
    client: Client,
    target: Target,
    /// The id of the server's tables.
    server: String,
    /// The columns that they lack.
    missing: Vec<(Layer, Column)>,
}

fn open(target: &Target) -> Result<Client> {
    let mut client = tls::connect(target)?;
    // Or a box that vanishes in mid-batch would keep its locks for hours.
    client.batch_execute(
        "SET idle_in_transaction_session_timeout = '2min'; SET client_min_messages = warning",
    )?;
    Ok(client)
}

impl Session {
    pub fn connect(target: &Target) -> Result<Self> {
        let connect = || {
            let mut client = open(target)?;
            let (server, missing) =
                (tables::prepare(&mut client)?, tables::add_columns(&mut client)?);
            Ok(Self { server, missing, client, target: target.clone() })
        };
        connect()
            .map_err(|error: Error| error.within(format_args!("cannot sync to {}", target.name())))
    }

    /// Sends all that the server lacks, tells `progress` the size of each batch, and returns the
    /// number of rows for each layer.
    pub fn forward(
        &mut self,
        store: &SharedStore,
        shutdown: &Shutdown,
        progress: &mut dyn FnMut(u64),
    ) -> Result<BTreeMap<Layer, u64>> {
        let (follower, name) = (self.target.follower(), self.target.name());
        let known: Option<SyncRecord> = store.lock().recall(Topic::Sync, &name)?;
        let mut record = known.filter(|known| known.server == self.server).unwrap_or_default();
        if record.server.is_empty() {
            record.server.clone_from(&self.server);
            store.write(|writer| {
                writer.unfollow(&follower)?;
                writer.follow(&follower, &Layer::ALL)?;
                writer.remember(Topic::Sync, &name, &record)
            })?;
        }
        store.catch_up()?;

        let path = store.lock().path().to_owned();
        let (reader, mut sent) = (Store::open_existing(&path)?, BTreeMap::new());
        let cannot = |error: Error| error.within(format_args!("cannot amend {name}"));
        let (amendments, amended) = reader.amendments_since(record.amended)?;
        for erasure in amendments.iter().filter(|amendment| amendment.is_erasure) {
            amending::erase(&mut self.client, erasure, store).map_err(cannot)?;
        }
        // The small layers first: they are what somebody in the office is waiting for.
        for layer in Layer::ALL.into_iter().rev() {
            let table = ServerTable::of(layer).without(&self.missing);
            let mut count = |rows: u64| {
                *sent.entry(table.layer).or_default() += rows;
                progress(rows);
            };
            let result = if table.layer.is_followed() {
                self.send_news(&table, &reader, store, shutdown, &mut count)
            } else {
                self.send_whole(&table, &reader, &mut record).map(count)
            };
            result.map_err(|error| {
                error.within(format_args!("cannot sync {} to {name}", table.layer))
            })?;
            if shutdown.is_requested() {
                return Ok(sent);
            }
        }
        for amendment in &amendments {
            amending::drop_stale_vehicle(&mut self.client, amendment).map_err(cannot)?;
            record.digests.remove(Layer::Vehicles.name());
            self.send_whole(&ServerTable::of(Layer::Vehicles), &reader, &mut record)
                .map_err(cannot)?;
        }
        record.amended = amended;
        record.time = Some(Timestamp::now());
        store.write(|writer| writer.remember(Topic::Sync, &name, &record))?;
        Ok(sent)
    }

    fn send_news(
        &mut self,
        table: &ServerTable,
        reader: &Store,
        store: &SharedStore,
        shutdown: &Shutdown,
        count: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let (layer, follower) = (table.layer, self.target.follower());
        let limit = if layer.describe().shape == Shape::Point { POINT_BATCH } else { LINE_BATCH };
        let mut second = None;
        while !shutdown.is_requested() {
            let [mut front, mut back] = [Rows::default(), Rows::default()];
            let mut halve = |feature: &Feature| {
                if front.count < u64::from(POINT_BATCH / 2) { &mut front } else { &mut back }
                    .feature(feature)
            };
            let news = reader.news(&follower, layer, &table.columns, limit, &mut halve)?;
            let Some(mark) = news.mark else { break };

            // The server's time goes into its spatial index, on one core for each connection. So a
            // large backlog goes over two, if the server allows that.
            let is_large =
                !news.is_last && back.count > 0 && news.deleted.is_empty() && !layer.is_derived();
            match is_large.then(|| second.get_or_insert_with(|| open(&self.target))) {
                Some(Ok(second)) => std::thread::scope(|scope| {
                    let other =
                        scope.spawn(|| batch::send(second, table, Deletion::NONE, &back, None));
                    let own = batch::send(&mut self.client, table, Deletion::NONE, &front, None);
                    own.and(other.join().unwrap_or_else(|_| Err(Error::new("a connection failed"))))
                })?,
                _ => {
                    batch::send(
                        &mut self.client,
                        table,
                        Deletion::Keys(&news.deleted),
                        &front,
                        Some(reader),
                    )?;
                    if back.count > 0 {
                        batch::send(&mut self.client, table, Deletion::NONE, &back, Some(reader))?;
                    }
                }
            }
            store.write(|writer| writer.advance(&follower, layer, mark))?;
            count(front.count + back.count + news.deleted.len() as u64);
            if news.is_last {
                break;
            }
        }
        Ok(())
    }

    /// Sends the vehicles or the zones, if they have changed.
    fn send_whole(
        &mut self,
        table: &ServerTable,
        store: &Store,
        record: &mut SyncRecord,
    ) -> Result<u64> {
        let (mut rows, mut owners) = (Rows::default(), Vec::new());
        if table.layer == Layer::Zones {
            let zones = store.zones()?;
            owners = store.vehicles()?.iter().map(ToString::to_string).collect();
            let mut counts = BTreeMap::new();
            for (owner, zone) in
                owners.iter().flat_map(|owner| zones.iter().map(move |zone| (owner, zone)))
            {
                let seq =
                    counts.entry((owner, &zone.name)).and_modify(|seq| *seq += 1).or_insert(1);
                let values = [
                    (Type::Text, Value::Text(owner)),
                    (Type::Text, Value::Text(&zone.name)),
                    (Type::Integer, Value::Integer(*seq)),
                    (Type::Real, zone.speed_limit_kmh.map_or(Value::Null, Value::Real)),
                ];
                rows.push(values, Some(&zone.area.clone().into()))?;
            }
        } else {
            store.whole(table.layer, &table.columns, &mut rows)?;
        }
        let (now, before) = (digest(rows.pieces()[1]), record.digests.get(table.layer.name()));
        // A file that has never had zones leaves those that others have sent for its vehicles.
        if before.map_or(rows.count == 0, |before| *before == now) {
            return Ok(0);
        }
        batch::send(&mut self.client, table, Deletion::Vehicles(&owners), &rows, None)?;
        record.digests.insert(table.layer.name().into(), now);
        Ok(rows.count)
    }
}
