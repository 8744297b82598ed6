//! Meeting a server: making its tables if need be, and learning which columns they have.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio_postgres::SimpleQueryRow;
use tokio_postgres::error::SqlState;

use super::Target;
use super::link::{Link, limit};
use super::rows::sql_type;
use super::tables::ServerTable;
use crate::error::{Error, Result};
use crate::layer::{Column, Layer};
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
}

/// The columns that tables made by an earlier version lack, each also as `layer.column`.
pub(super) fn additions() -> impl Iterator<Item = (Layer, Column, String)> {
    Layer::ALL.into_iter().flat_map(|layer| {
        let added = layer.describe().columns.iter().filter(|column| column.is_addition);
        added.map(move |column| (layer, *column, format!("{layer}.{}", column.name)))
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
        if !server.missing().is_empty() {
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
        let names = Vec::from_iter(additions().map(|(_, column, _)| column.name));
        let sql = format!(
            "{}SELECT format,id,(SELECT string_agg(attrelid::regclass||'.'||attname,' ') \
                 FROM pg_attribute \
                 WHERE attrelid=ANY({}) AND attname=ANY('{{{}}}'))added \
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
        Ok(Self { id: field("id").into(), added, link })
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
        Ok(Ok(()))
    }

    pub fn missing(&self) -> Vec<String> {
        additions().map(|(.., name)| name).filter(|name| !self.added.contains(name)).collect()
    }

    /// The table as this server has it.
    pub fn table(&self, layer: Layer) -> ServerTable {
        let mut table = ServerTable::of(layer);
        table.columns.retain(|column| {
            !column.is_addition || self.added.contains(&format!("{layer}.{}", column.name))
        });
        table
    }

    /// Commits `sql`, and fails if the tables are no longer those that we met.
    pub fn commit(&mut self, sql: &str) -> Result<()> {
        let rows = self.link.commit(&format!("{sql}SELECT id FROM trackbox"))?;
        if rows.first().and_then(|row| text(row, "id")) == Some(&self.id) {
            return Ok(());
        }
        Err(Error::new("its tables were made anew").with_hint("the next sync sends everything"))
    }
}

fn creation() -> String {
    format!(
        "SELECT pg_advisory_xact_lock({SETUP_LOCK}); {}
         CREATE TABLE trackbox AS SELECT {FORMAT} AS format, gen_random_uuid()::text AS id",
        Layer::ALL.map(|layer| ServerTable::of(layer).create()).concat()
    )
}
