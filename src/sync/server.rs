//! Meeting a server: making its tables if need be, and learning which columns they have.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio_postgres::SimpleQueryRow;
use tokio_postgres::error::SqlState;

use super::Target;
use super::link::{Link, limit};
use super::rows::sql_type;
use super::tables::{BATCH, ServerTable};
use crate::error::{Error, Result};
use crate::layer::{Column, Layer};
use crate::model::{Timestamp, Vehicle};
use crate::store::BATCHED_LAYERS;
use crate::threads::Shutdown;

/// A server that has had more columns added is still of this format, and serves older boxes.
const FORMAT: i64 = 1;

/// Any number will do, so long as every box uses the same.
const SETUP_LOCK: i64 = 0x5452_424B;

/// While a change to a table waits for a reader, every box waits behind it.
const ALTERING_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Server {
    pub link: Link,
    /// What this set of tables was given when it was made. Another one means that the server has
    /// lost what we sent.
    pub id: String,
    /// Those of the [`additions`] that it has.
    pub added: BTreeSet<String>,
    /// Whether it has the table `corrections`, and this role may use it.
    pub keeps_corrections: bool,
    has_corrections_table: bool,
    /// The SQL for the corrections that are counted with each commit, and the latest count.
    watched: Option<(String, Option<u64>)>,
}

const CORRECTIONS_TABLE: &str = include_str!("corrections_table.sql");

/// The columns that tables made by an earlier version lack, each also as `layer.column`.
pub(super) fn additions() -> impl Iterator<Item = (Layer, Column, String)> {
    Layer::ALL.into_iter().flat_map(|layer| {
        let added = ServerTable::of(layer).columns.into_iter().filter(|column| column.is_addition);
        added.map(move |column| (layer, column, format!("{layer}.{}", column.name)))
    })
}

/// The tables that have [`additions`], as an array.
fn grown_tables() -> String {
    let names = BTreeSet::from_iter(additions().map(|(layer, ..)| layer.name()));
    format!("'{{{}}}'::regclass[]", Vec::from_iter(names).join(","))
}

pub(super) fn text<'a>(row: &'a SimpleQueryRow, column: &str) -> Option<&'a str> {
    row.try_get(column).ok().flatten()
}

pub(super) fn number<T: std::str::FromStr>(row: &SimpleQueryRow, column: &str) -> Option<T> {
    text(row, column)?.parse().ok()
}

/// The time in a column that has seconds since 1970.
pub(super) fn time(row: &SimpleQueryRow, column: &str) -> Option<Timestamp> {
    number(row, column).map(from_epoch)
}

pub(super) fn from_epoch(seconds: f64) -> Timestamp {
    Timestamp::from_unix_ms((seconds * 1000.0).round() as i64)
}

/// Makes the tables, or adds the columns that they lack, and sends nothing.
pub(crate) fn prepare(target: &Target) -> Result<()> {
    let prepare = || {
        let mut server = Server::greet(Link::open(target, &Shutdown::default())?)?;
        server.add_columns(|_| true)??;
        server.link.close();
        Ok(())
    };
    prepare().map_err(|error: Error| error.within(format_args!("cannot prepare {}", target.name())))
}

impl Server {
    /// A role that owns the tables brings them up to date. Any other does without what they lack.
    pub fn connect(target: &Target, shutdown: &Shutdown) -> Result<Self> {
        let mut server = Self::greet(Link::open(target, shutdown)?)?;
        if !server.missing().is_empty() || !server.has_corrections_table {
            let sql = format!(
                "SELECT relname FROM pg_class WHERE oid=ANY({}) AND pg_has_role(relowner,'USAGE')",
                grown_tables()
            );
            let owned = server.link.ask(&sql)??;
            let is_owned =
                |layer: Layer| owned.iter().any(|row| text(row, "relname") == Some(layer.name()));
            if let Err(error) = server.add_columns(is_owned)? {
                tracing::warn!("cannot add columns to {} just now: {error}", target.name());
            }
        }
        Ok(server)
    }

    /// A second connection to the same tables, if the server allows one.
    pub fn twin(&self, target: &Target, shutdown: &Shutdown) -> Option<Self> {
        Link::open(target, shutdown).and_then(Self::greet).ok().filter(|twin| twin.id == self.id)
    }

    fn greet(mut link: Link) -> Result<Self> {
        let names =
            Vec::from_iter(BTreeSet::from_iter(additions().map(|(_, column, _)| column.name)));
        let sql = format!(
            "{}SELECT format,id,(SELECT string_agg(attrelid::regclass||'.'||attname,' ') \
                 FROM pg_attribute \
                 WHERE attrelid=ANY({}) AND attname=ANY('{{{}}}'))added,\
                 has_table_privilege(to_regclass('corrections'),'INSERT')corrections \
             FROM trackbox",
            link.expiry(),
            grown_tables(),
            names.join(",")
        );
        let rows = match link.ask(&sql)? {
            Err(refusal) if refusal.code() == Some(&SqlState::UNDEFINED_TABLE) => {
                // If another box is quicker, this fails, and the tables are there all the same.
                let made = link.ask(&creation())?;
                link.ask(&sql)?.map_err(|again| made.err().unwrap_or(again))?
            }
            answer => answer?,
        };
        let field = |name| rows.first().and_then(|row| text(row, name)).unwrap_or_default();
        match field("format").parse() {
            Ok(..=FORMAT) => {}
            Ok(_) => {
                Err(Error::new("a newer trackbox made its tables").with_hint("upgrade trackbox"))?
            }
            Err(_) => Err(Error::new("its table trackbox shows no row")
                .with_hint("leave that table without row-level security, or restore its row"))?,
        }
        let added = field("added").split_whitespace().map(String::from).collect();
        let (has_corrections_table, keeps_corrections) =
            (!field("corrections").is_empty(), field("corrections") == "t");
        Ok(Self {
            id: field("id").into(),
            added,
            link,
            keeps_corrections,
            has_corrections_table,
            watched: None,
        })
    }

    /// The inner result is the server's refusal.
    fn add_columns(&mut self, wanted: impl Fn(Layer) -> bool) -> Result<Result<()>> {
        for (layer, column, name) in additions() {
            if wanted(layer) && !self.added.contains(&name) {
                let sql = format!(
                    "{}ALTER TABLE {layer} ADD COLUMN IF NOT EXISTS {} {}",
                    limit("lock_timeout", ALTERING_PATIENCE),
                    column.name,
                    sql_type(column.kind)
                );
                if let Err(refusal) = self.link.ask(&sql)? {
                    return Ok(Err(refusal.into()));
                }
                self.added.insert(name);
            }
        }
        if wanted(Layer::Fixes) && !self.has_corrections_table {
            let sql = format!("SELECT pg_advisory_xact_lock({SETUP_LOCK}); {CORRECTIONS_TABLE}");
            if let Err(refusal) = self.link.ask(&sql)? {
                return Ok(Err(refusal.into()));
            }
            (self.has_corrections_table, self.keeps_corrections) = (true, true);
        }
        Ok(Ok(()))
    }

    /// Whether its rows say which batch they are from. Until all tables can, none does.
    pub fn has_batches(&self) -> bool {
        BATCHED_LAYERS.iter().all(|layer| self.added.contains(&format!("{layer}.{}", BATCH.name)))
    }

    /// The SQL test for a row to be from no known batch.
    pub fn is_unattributed(&self) -> &'static str {
        if self.has_batches() { "batch_uid IS NULL" } else { "true" }
    }

    pub fn missing(&self) -> Vec<String> {
        additions().map(|(.., name)| name).filter(|name| !self.added.contains(name)).collect()
    }

    /// The table as this server has it.
    pub fn table(&self, layer: Layer) -> ServerTable {
        let mut table = ServerTable::of(layer);
        table.columns.retain(|column| {
            let is_there = self.added.contains(&format!("{layer}.{}", column.name));
            !column.is_addition || is_there && (*column != BATCH || self.has_batches())
        });
        table
    }

    /// Has each commit count the corrections of these vehicles, which spares a request for it.
    pub fn watch_corrections(&mut self, names: &BTreeSet<Vehicle>) {
        let count = format!("(SELECT count(*) {})", super::corrections::of_vehicles(names));
        self.watched = self.keeps_corrections.then_some((count, None));
    }

    /// The number of the watched corrections, as of the last commit since they have been watched.
    pub fn count_corrections(&mut self) -> Result<u64> {
        match &self.watched {
            None => Ok(0),
            Some((_, Some(count))) => Ok(*count),
            Some((sql, None)) => {
                let answer = self.link.ask(&format!("SELECT {sql}"))??;
                Ok(answer.first().and_then(|row| number(row, "count")).unwrap_or(0))
            }
        }
    }

    /// Commits `sql`, and returns how many rows each statement has changed. Fails if the tables are no
    /// longer those that we met.
    pub fn commit(&mut self, sql: &str) -> Result<Vec<u64>> {
        let count = self.watched.as_ref().map(|(count, _)| format!(",{count}")).unwrap_or_default();
        let mut outcomes = self.link.commit(&format!("{sql}SELECT id{count} FROM trackbox"))?;
        let last = outcomes.pop().and_then(|mut outcome| outcome.rows.pop());
        if let Some(last) = last.filter(|row| text(row, "id") == Some(&self.id)) {
            self.watched.iter_mut().for_each(|(_, count)| *count = number(&last, "count"));
            return Ok(outcomes.iter().map(|outcome| outcome.count).collect());
        }
        Err(Error::new("its tables were made anew").with_hint("the next sync sends everything"))
    }
}

fn creation() -> String {
    format!(
        "SELECT pg_advisory_xact_lock({SETUP_LOCK}); {} {CORRECTIONS_TABLE}
         CREATE TABLE trackbox AS SELECT {FORMAT} AS format, gen_random_uuid()::text AS id",
        Layer::ALL.map(|layer| ServerTable::of(layer).create()).concat()
    )
}

/// The rows of the last of these statements, each with its values between bars.
#[cfg(test)]
pub(crate) fn query(target: &Target, sql: &str) -> Vec<String> {
    let mut link = Link::open(target, &Shutdown::default()).unwrap();
    let line = |row: &SimpleQueryRow| {
        Vec::from_iter((0..row.len()).map(|at| row.get(at).unwrap_or(""))).join("|")
    };
    let rows = link.ask(sql).unwrap().unwrap().iter().map(line).collect();
    link.close();
    rows
}
