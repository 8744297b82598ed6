//! A connection to a sync server whose tables are known. It creates the tables if need be, learns
//! which columns they have, and checks with each commit that they have not been replaced.
//!
//! The server has a table for each layer, and three more. `trackbox` has one row, with the version
//! and the id of the tables. `corrections` has the erasures, renames and like changes that boxes
//! have sent. `boxes` tells when each box has last synced.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio_postgres::SimpleQueryRow;
use tokio_postgres::error::SqlState;

use super::Target;
use super::connection::{Connection, set_timeout_sql};
use super::extra_table::{Access, BOXES, CORRECTIONS};
use super::postgis::{GEOMETRY_TYPE_SQL, Postgis};
use super::readers::warn_if_readable_by_strangers;
use super::rows::{Row, RowGeometry};
use super::sql::{AnswerRow, SqlValue, compact, sql_type, vehicle_in};
use super::tables::{BATCH, ServerTable};
use crate::error::{Error, Result};
use crate::layer::{Column, Layer, Type};
use crate::model::Vehicle;
use crate::store::BATCHED_LAYERS;
use crate::threads::Shutdown;

/// The version of the server's tables. Adding columns or tables does not raise it, since older
/// boxes can still write to them.
const FORMAT: i64 = 1;

/// The version of tables that Citus has distributed. It makes earlier releases refuse the server,
/// since Citus rejects some of their SQL, and one of their queries crashes its coordinator.
pub(super) const DISTRIBUTED_FORMAT: i64 = 2;

/// The advisory lock that is held while tables are created. Every box must use the same number,
/// which is "TRBK" in ASCII.
pub(super) const SETUP_LOCK: i64 = 0x5452_424B;

/// How long `ALTER TABLE` waits for readers. It is short, since every box waits behind it.
const ALTER_LOCK_TIMEOUT: Duration = Duration::from_secs(2);

/// The columns by which a report on the whole fleet finds a period's rows.
pub(super) const REPORT_INDEXES: [(Layer, &str); 3] =
    [(Layer::Trips, "start_time"), (Layer::Stops, "end_time"), (Layer::Events, "time")];

/// A connection, and what is known of the tables behind it.
pub(super) struct Server {
    pub connection: Connection,
    /// The random id that the tables were given when they were created. If it changes, the server
    /// has lost what we sent.
    pub id: String,
    /// Those of the [`additions`] that the server has, as `layer.column`.
    pub added_columns: BTreeSet<String>,
    /// Whether this connection found no tables, and created them.
    has_created_tables: bool,
    postgis: Postgis,
    corrections_table: Access,
    boxes_table: Access,
    watched: Option<WatchedCorrections>,
    /// The statement for the table `boxes` that waits for a request to go with.
    heartbeat: Option<String>,
}

/// The corrections that each commit counts, so that noticing a new one takes no request of its own.
struct WatchedCorrections {
    /// A subquery that yields the column `count`.
    count_sql: String,
    /// As of the last commit.
    count: Option<u64>,
}

/// A column that a server lacks if a trackbox of file format 3 created its tables.
pub(super) struct Addition {
    pub layer: Layer,
    pub column: Column,
}

impl Addition {
    /// `layer.column`.
    pub fn qualified_name(&self) -> String {
        format!("{}.{}", self.layer, self.column.name)
    }
}

/// Every [`Addition`], in all layers.
pub(super) fn additions() -> impl Iterator<Item = Addition> {
    Layer::ALL.into_iter().flat_map(|layer| {
        let added = ServerTable::of(layer).columns.into_iter().filter(|column| column.is_addition);
        added.map(move |column| Addition { layer, column })
    })
}

/// An SQL array of the tables that have [`additions`].
fn tables_with_additions() -> String {
    let names = BTreeSet::from_iter(additions().map(|addition| addition.layer.name()));
    format!("'{{{}}}'::regclass[]", Vec::from_iter(names).join(","))
}

impl Server {
    /// Connects. If the role owns the tables, this adds the columns that they lack. Any other role
    /// works without those columns.
    pub fn connect(target: &Target, shutdown: &Shutdown) -> Result<Self> {
        let mut server = Self::inspect(Connection::open(target, shutdown)?)?;
        if server.has_created_tables {
            warn_if_readable_by_strangers(&mut server, &target.name())?;
        }
        if server.missing_columns().is_empty()
            && ![server.corrections_table, server.boxes_table].contains(&Access::Missing)
        {
            return Ok(server);
        }
        let owned = server.query(&format!(
            "SELECT relname FROM pg_class WHERE oid = ANY({}) AND pg_has_role(relowner, 'USAGE')",
            tables_with_additions()
        ))?;
        let is_owned =
            |layer: Layer| owned.iter().any(|row| row.text("relname") == Some(layer.name()));
        if let Err(error) = server.upgrade_tables(is_owned)? {
            tracing::warn!("cannot add columns to {} just now: {error}", target.name());
        }
        Ok(server)
    }

    /// A second connection to the same tables, if the server allows one.
    pub fn connect_again(&self, target: &Target, shutdown: &Shutdown) -> Option<Self> {
        let second = Connection::open(target, shutdown).and_then(Self::inspect).ok()?;
        (second.id == self.id).then_some(second)
    }

    /// Reads which tables and columns the server has, after creating them if it has none.
    pub fn inspect(mut connection: Connection) -> Result<Self> {
        let names = Vec::from_iter(additions().map(|addition| addition.qualified_name()));
        let sql = compact(&format!(
            "{settings}
             SELECT format, id, {corrections}, {boxes}, {GEOMETRY_TYPE_SQL} AS type,
                 (SELECT string_agg(c, ' ') FROM unnest('{{{names}}}'::text[]) c
                  WHERE NOT EXISTS (
                      SELECT FROM pg_attribute
                      WHERE attrelid = split_part(c, '.', 1)::regclass
                          AND attname = split_part(c, '.', 2))) lacks
             FROM trackbox",
            settings = connection.session_timeout_sql(),
            corrections = CORRECTIONS.access_column(),
            boxes = BOXES.access_column(),
            names = names.join(",")
        ));
        let mut has_created_tables = false;
        let rows = match connection.query(&sql)? {
            Err(refusal) if refusal.code() == Some(&SqlState::UNDEFINED_TABLE) => {
                let creation = Postgis::find(&mut connection)?.qualify(create_tables());
                // If another box creates the tables first, this fails. So its error counts only if
                // the query then fails again.
                let created = connection.query(&creation)?;
                has_created_tables = created.is_ok();
                connection.query(&sql)?.map_err(|again| created.err().unwrap_or(again))?
            }
            answer => answer?,
        };
        let Some(row) = rows.first() else {
            return Err(Error::new("its table trackbox shows no row")
                .with_hint("leave that table without row-level security, or restore its row"));
        };
        if row.required::<i64>("format")? > DISTRIBUTED_FORMAT {
            return Err(
                Error::new("a newer trackbox made its tables").with_hint("upgrade trackbox")
            );
        }
        let missing = Vec::from_iter(row.text("lacks").unwrap_or_default().split_whitespace());
        Ok(Self {
            connection,
            id: row.required("id")?,
            added_columns: names.into_iter().filter(|name| !missing.contains(&&**name)).collect(),
            has_created_tables,
            postgis: Postgis::of_type(row.text("type").unwrap_or_default()),
            corrections_table: Access::read(row.text(CORRECTIONS.name)),
            boxes_table: Access::read(row.text(BOXES.name)),
            watched: None,
            heartbeat: None,
        })
    }

    /// Adds the missing columns to the tables of the `wanted` layers. If `fixes` is wanted, also
    /// creates the tables `corrections` and `boxes`, which copy its grants. The inner error is the
    /// server's refusal, and the outer one a lost connection.
    pub fn upgrade_tables(&mut self, wanted: impl Fn(Layer) -> bool) -> Result<Result<()>> {
        for addition in additions() {
            let name = addition.qualified_name();
            let Addition { layer, column } = addition;
            if wanted(layer) && !self.added_columns.contains(&name) {
                let sql = format!(
                    "{}ALTER TABLE {layer} ADD COLUMN IF NOT EXISTS {} {}",
                    set_timeout_sql("lock_timeout", ALTER_LOCK_TIMEOUT),
                    column.name,
                    sql_type(column.kind)
                );
                if let Err(refusal) = self.connection.query(&sql)? {
                    return Ok(Err(refusal.into()));
                }
                self.added_columns.insert(name);
            }
        }
        for (table, access) in
            [(CORRECTIONS, &mut self.corrections_table), (BOXES, &mut self.boxes_table)]
        {
            if wanted(Layer::Fixes) && *access == Access::Missing {
                let sql = format!("SELECT pg_advisory_xact_lock({SETUP_LOCK}); {}", table.create());
                if let Err(refusal) = self.connection.query(&compact(&sql))? {
                    return Ok(Err(refusal.into()));
                }
                *access = Access::Usable;
            }
        }
        Ok(Ok(()))
    }

    /// Whether the server has the table `corrections`, and this role may use it.
    pub fn keeps_corrections(&self) -> bool {
        self.corrections_table == Access::Usable
    }

    /// Whether the server has the table `boxes`, and this role may use it.
    pub fn lists_boxes(&self) -> bool {
        self.boxes_table == Access::Usable
    }

    /// Whether all tables have the column `batch_uid`. That names a row's *batch*: what one run of
    /// trackbox stored for one vehicle. Until all have it, no row is sent with its batch.
    pub fn has_batches(&self) -> bool {
        BATCHED_LAYERS
            .iter()
            .all(|layer| self.added_columns.contains(&format!("{layer}.{}", BATCH.name)))
    }

    /// The SQL condition for a row to be *unattributed*, which is to have no batch.
    pub fn unattributed_test(&self) -> &'static str {
        if self.has_batches() { "batch_uid IS NULL" } else { "true" }
    }

    /// Those of the [`additions`] that the server lacks.
    pub fn missing_columns(&self) -> Vec<String> {
        additions()
            .map(|addition| addition.qualified_name())
            .filter(|name| !self.added_columns.contains(name))
            .collect()
    }

    /// The layer's table, with only the columns that this server has.
    pub fn table(&self, layer: Layer) -> ServerTable {
        let mut table = ServerTable::of(layer);
        table.columns.retain(|column| match column {
            _ if *column == BATCH => self.has_batches(),
            Column { is_addition: true, name, .. } => {
                self.added_columns.contains(&format!("{layer}.{name}"))
            }
            _ => true,
        });
        table
    }

    /// `sql` in the form in which this server gets it.
    fn as_sent(&self, sql: &str) -> String {
        self.postgis.qualify(compact(sql))
    }

    /// Runs a query, and returns its rows.
    pub fn query(&mut self, sql: &str) -> Result<Vec<SimpleQueryRow>> {
        Ok(self.connection.query(&self.as_sent(sql))??)
    }

    /// Runs several queries in one request, and returns the rows of each.
    pub fn query_each(&mut self, sql: &str) -> Result<Vec<Vec<SimpleQueryRow>>> {
        Ok(self.connection.query_each(&self.as_sent(sql))??)
    }

    /// Whether the layer has a row that passes the SQL `test`.
    pub fn has_row(&mut self, layer: Layer, test: &str) -> Result<bool> {
        Ok(!self.query(&format!("SELECT 1 FROM {layer} WHERE {test} LIMIT 1"))?.is_empty())
    }

    /// The number of the layer's rows that pass the SQL `test`.
    pub fn count_rows(&mut self, layer: Layer, test: &str) -> Result<u64> {
        let answer = self.query(&format!("SELECT count(*) FROM {layer} WHERE {test}"))?;
        answer.first().map_or(Ok(0), |row| row.required("count"))
    }

    /// Fetches rows of a layer of points. `source` is the SQL that follows `FROM`.
    pub fn download(&mut self, layer: Layer, source: &str) -> Result<Vec<Row>> {
        let columns = self.table(layer).columns;
        let selected = columns.iter().map(|Column { name, kind, .. }| match kind {
            Type::Time => format!("extract(epoch FROM {name}) AS {name}"),
            _ => name.to_string(),
        });
        let selected = Vec::from_iter(selected).join(", ");
        let sql = format!("SELECT {selected}, ST_X(geom) AS x, ST_Y(geom) AS y FROM {source}");
        let mut rows = Vec::new();
        for row in self.query(&sql)? {
            let mut values = Vec::new();
            for Column { name, kind, .. } in &columns {
                let value = match kind {
                    Type::Text => row.text(name).map(SqlValue::text),
                    Type::Time => row.time(name)?.map(SqlValue::Time),
                    _ => row.optional(name)?.map(SqlValue::Number),
                };
                values.push(value.unwrap_or(SqlValue::Null));
            }
            let point = row.optional("x")?.zip(row.optional("y")?);
            let geometry =
                point.map_or(RowGeometry::None, |(lon, lat)| RowGeometry::Point { lon, lat });
            rows.push(Row { values, geometry, omitted_bytes: 0 });
        }
        Ok(rows)
    }

    /// From now on, each commit also counts the server's corrections of these vehicles.
    pub fn watch_corrections(&mut self, vehicles: &BTreeSet<Vehicle>) {
        let count_sql =
            format!("(SELECT count(*) FROM corrections WHERE {})", vehicle_in(vehicles));
        self.watched =
            self.keeps_corrections().then_some(WatchedCorrections { count_sql, count: None });
    }

    /// Has `sql`, one statement for the table `boxes`, go with the next [`commit`](Self::commit) or
    /// [`count_corrections`](Self::count_corrections), so that it takes no request of its own.
    pub fn queue_heartbeat(&mut self, sql: String) {
        self.heartbeat = self.lists_boxes().then_some(sql);
    }

    /// The number of the watched corrections, as of the last commit if there has been one.
    pub fn count_corrections(&mut self) -> Result<u64> {
        let heartbeat = self.heartbeat.take().unwrap_or_default();
        let count_sql = match &self.watched {
            None if heartbeat.is_empty() => return Ok(0),
            Some(WatchedCorrections { count: Some(count), .. }) if heartbeat.is_empty() => {
                return Ok(*count);
            }
            None => "0 AS count",
            Some(watched) => &watched.count_sql,
        };
        let answer = self.query(&format!("{heartbeat} SELECT {count_sql}"))?;
        answer.first().map_or(Ok(0), |row| row.required("count"))
    }

    /// Commits `sql`, whose statements each end in a semicolon. Returns how many rows each
    /// statement has changed, after a zero for each statement that opens the transaction. Fails if
    /// the tables have been created anew since we connected.
    pub fn commit(&mut self, sql: &str) -> Result<Vec<u64>> {
        let count_column = self.watched.as_ref().map(|watched| format!(", {}", watched.count_sql));
        let count_column = count_column.unwrap_or_default();
        let heartbeat = self.heartbeat.take().unwrap_or_default();
        let sql = self.as_sent(&format!("{sql}{heartbeat} SELECT id{count_column} FROM trackbox"));
        let mut outcomes = self.connection.commit(&sql)?;
        let last = outcomes.pop().and_then(|mut outcome| outcome.rows.pop());
        let Some(last) = last.filter(|row| row.text("id") == Some(&self.id)) else {
            return Err(
                Error::new("its tables were made anew").with_hint("the next sync sends everything")
            );
        };
        if let Some(watched) = &mut self.watched {
            watched.count = Some(last.required("count")?);
        }
        if !heartbeat.is_empty() {
            outcomes.pop();
        }
        Ok(outcomes.iter().map(|outcome| outcome.count).collect())
    }
}

/// SQL that creates one of the [`REPORT_INDEXES`].
pub(super) fn create_index((layer, column): (Layer, &str)) -> String {
    format!("CREATE INDEX ON {layer} ({column});")
}

/// SQL that creates all tables, and gives them their random id.
fn create_tables() -> String {
    let layers = Layer::ALL.map(|layer| ServerTable::of(layer).create()).concat();
    let indexes = REPORT_INDEXES.map(create_index).concat();
    let extra_tables = [CORRECTIONS, BOXES].map(|table| table.create()).concat();
    compact(&format!(
        "SELECT pg_advisory_xact_lock({SETUP_LOCK});
         {layers}
         {indexes}
         {extra_tables}
         CREATE TABLE trackbox AS SELECT {FORMAT} AS format, gen_random_uuid()::text AS id"
    ))
}

/// The rows of the last of these statements, each with its values between bars.
#[cfg(test)]
pub(crate) fn query(target: &Target, sql: &str) -> Vec<String> {
    let mut connection = Connection::open(target, &Shutdown::default()).unwrap();
    let line = |row: &SimpleQueryRow| {
        Vec::from_iter((0..row.len()).map(|index| row.get(index).unwrap_or(""))).join("|")
    };
    let rows = connection.query(sql).unwrap().unwrap().iter().map(line).collect();
    connection.close();
    rows
}
