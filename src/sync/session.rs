//! One connection to the server, and the sending of batches over it.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::io::Write;

use postgres::error::SqlState;
use postgres::{Client, Transaction};
use serde::{Deserialize, Serialize};

use super::rows::Rows;
use super::tables::{self, Table};
use super::{Target, tls};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::store::{Follower, Layer, Shape, SharedStore, Store, Topic, Type, Value, digest};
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
}

pub(crate) struct Session {
    client: Client,
    name: String,
    server: String,
}

impl From<postgres::Error> for Error {
    fn from(cause: postgres::Error) -> Self {
        let Some(refusal) = cause.as_db_error() else {
            let message = cause
                .source()
                .map_or_else(|| cause.to_string(), |source| format!("{cause}: {source}"));
            return Self::new(&message).with_hint(match () {
                () if message.contains("password") => PASSWORD_HINT,
                () if message.contains("certificate") => "name the issuer's certificate with sslrootcert=FILE, and check the host name and the clock",
                () if message.contains("TLS") => "turn on TLS on the server, or on a trusted network add sslmode=disable to the URL",
                () => "check the network and that the server is running; the next sync goes on from here",
            });
        };
        let error = Self::new(refusal.message());
        match *refusal.code() {
            SqlState::INVALID_PASSWORD => error.with_hint(PASSWORD_HINT),
            SqlState::INVALID_CATALOG_NAME => {
                error.with_hint("create it, with CREATE EXTENSION postgis; in it")
            }
            SqlState::INSUFFICIENT_PRIVILEGE => error
                .with_hint("sync once as the database's owner, then grant this role the tables"),
            SqlState::DUPLICATE_TABLE => {
                error.with_hint("give trackbox a database or a schema of its own")
            }
            _ => error,
        }
    }
}

const PASSWORD_HINT: &str = "give the right password in PGPASSWORD, ~/.pgpass or a password file";

impl Session {
    pub fn connect(target: &Target) -> Result<Self> {
        let connect = || {
            let mut client = tls::connect(target)?;
            // Or a box that vanishes in mid-batch would keep its locks for hours.
            client.batch_execute("SET idle_in_transaction_session_timeout = '2min'; SET client_min_messages = warning")?;
            Ok(Self { server: tables::prepare(&mut client)?, client, name: target.name() })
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
        let follower = Follower::Sync(self.name.clone());
        let known: Option<SyncRecord> = store.lock().recall(Topic::Sync, &self.name)?;
        let mut record = known.filter(|known| known.server == self.server).unwrap_or_default();
        if record.server.is_empty() {
            record.server.clone_from(&self.server);
            store.write(|writer| {
                writer.unfollow(&follower)?;
                writer.follow(&follower, &Layer::ALL)?;
                writer.remember(Topic::Sync, &self.name, &record)
            })?;
        }
        store.catch_up()?;

        let path = store.lock().path().to_owned();
        let (reader, mut sent) = (Store::open_existing(&path)?, BTreeMap::new());
        // The small layers first: they are what somebody in the office is waiting for.
        for table in Layer::ALL.into_iter().rev().map(Table::of) {
            let mut count = |rows: u64| {
                *sent.entry(table.layer).or_default() += rows;
                progress(rows);
            };
            if !table.layer.is_followed() {
                count(self.send_whole(&table, &reader, &mut record)?);
                continue;
            }
            let limit =
                if table.layer.describe().shape == Shape::Point { POINT_BATCH } else { LINE_BATCH };
            let mut is_drained = false;
            while !is_drained {
                if shutdown.is_requested() {
                    return Ok(sent);
                }
                let mut rows = Rows::default();
                let news = reader.news(&follower, table.layer, &table.columns, limit, &mut rows)?;
                let Some(mark) = news.mark else { break };
                self.send(&table, &rows, |batch| match &news.deleted[..] {
                    [] => Ok(0),
                    keys => batch.execute(&table.delete(), &[&format!("[{}]", keys.join(","))]),
                })?;
                store.write(|writer| writer.advance(&follower, table.layer, mark))?;
                count(rows.count + news.deleted.len() as u64);
                is_drained = news.is_last;
            }
        }
        record.time = Some(Timestamp::now());
        store.write(|writer| writer.remember(Topic::Sync, &self.name, &record))?;
        Ok(sent)
    }

    /// Sends the vehicles or the zones, if they have changed.
    fn send_whole(&mut self, table: &Table, store: &Store, record: &mut SyncRecord) -> Result<u64> {
        let (mut rows, mut owners) = (Rows::default(), Vec::new());
        if table.layer == Layer::Zones {
            let zones = store.zones()?;
            owners = store.vehicles()?.iter().map(ToString::to_string).collect();
            for (owner, zone) in
                owners.iter().flat_map(|owner| zones.iter().map(move |zone| (owner, zone)))
            {
                let namesakes = zones
                    .iter()
                    .take_while(|other| !std::ptr::eq(*other, zone))
                    .filter(|other| other.name == zone.name);
                let values = [
                    (Type::Text, Value::Text(owner)),
                    (Type::Text, Value::Text(&zone.name)),
                    (Type::Integer, Value::Integer(namesakes.count() as i64 + 1)),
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
        self.send(table, &rows, |batch| {
            batch.execute("DELETE FROM zones WHERE vehicle = ANY ($1)", &[&owners])
        })?;
        record.digests.insert(table.layer.name().into(), now);
        Ok(rows.count)
    }

    /// One transaction: the deletions, then the rows.
    fn send(
        &mut self,
        table: &Table,
        rows: &Rows,
        delete: impl FnOnce(&mut Transaction) -> Result<u64, postgres::Error>,
    ) -> Result<()> {
        let send = || {
            let (layer, mut batch) = (table.layer, self.client.transaction()?);
            delete(&mut batch)?;
            let staging = format!("staged_{layer}");
            batch.batch_execute(&format!(
                "CREATE TEMP TABLE IF NOT EXISTS {staging} (LIKE {layer}) ON COMMIT DELETE ROWS"
            ))?;
            let mut copy = batch.copy_in(&format!(
                "COPY {staging} ({}) FROM STDIN (FORMAT binary)",
                table.names()
            ))?;
            rows.pieces().iter().try_for_each(|piece| copy.write_all(piece)).map_err(|cause| {
                cause.downcast::<postgres::Error>().map_or_else(Error::from, Error::from)
            })?;
            copy.finish()?;
            batch.batch_execute(&table.upsert(&staging))?;
            Ok(batch.commit()?)
        };
        send().map_err(|error: Error| {
            error.within(format_args!("cannot sync {} to {}", table.layer, self.name))
        })
    }
}
