//! Brings every readable row of a damaged file into this one.
//!
//! Each table is read through SQLite, the newest rows first, stepping over what fails. The rows
//! that were stepped over are then [`carve`]d from the pages. All gather in a sound file of their
//! own, from which the usual merge takes them.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use rusqlite::types::Value;
use rusqlite::{Connection, OpenFlags, params_from_iter};
use serde::{Deserialize, Serialize};

use super::carve::carve;
use super::open::connect;
use crate::error::{Error, Kind, Result};
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::records::thinned::all_thinned;
use crate::store::remembered::recall;
use crate::store::spatial::geometry;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::Queries;
use crate::store::{Added, SharedStore, Store, Topic};

/// Rows that are read, and fixes that are merged, in one go.
const SLICE: usize = 2048;

/// The layers that cannot be worked out from others.
const SOURCES: [Layer; 8] = [
    Layer::Zones,
    Layer::Waypoints,
    Layer::Routes,
    Layer::RoutePoints,
    Layer::Traces,
    Layer::TracePoints,
    Layer::Conflicts,
    Layer::Fixes,
];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Salvaged {
    pub added: Added,
    pub rows: u64,
    /// For each layer that may have lost rows: how many, if the file still tells.
    pub lost: BTreeMap<String, Option<u64>>,
    /// The times of the readable fixes on either side of each hole.
    pub holes: Vec<(Option<Timestamp>, Option<Timestamp>)>,
}

impl Salvaged {
    /// What was lost, as a phrase.
    pub fn losses(&self) -> String {
        let loss = |(layer, rows): (&String, &Option<u64>)| {
            let count = rows.map_or("an unknown number of".into(), |rows| rows.to_string());
            let hole = |&(from, to): &(Option<Timestamp>, Option<Timestamp>)| match (from, to) {
                (Some(from), Some(to)) => Some(format!(" between {from} and {to}")),
                _ => from.map(|t| format!(" after {t}")).or(to.map(|t| format!(" before {t}"))),
            };
            let holes = self.holes.iter().filter(|_| layer == Layer::Fixes.name()).filter_map(hole);
            format!("{count} {layer}{}", Vec::from_iter(holes).join(" and"))
        };
        match Vec::from_iter(self.lost.iter().map(loss)) {
            losses if losses.is_empty() => "nothing was lost".into(),
            losses if self.lost.values().all(Option::is_none) && losses.len() == SOURCES.len() => {
                "it no longer tells what else it held".into()
            }
            losses => format!("these were lost: {}", losses.join(", ")),
        }
    }
}

/// One table's way into the sound file.
struct DamagedTable {
    layer: Layer,
    /// Each column's name and type, and whether it must have a value.
    columns: Vec<(String, String, bool)>,
    /// The ids that SQLite could not reach.
    unreached: Vec<RangeInclusive<i64>>,
    /// A bit for each id that was taken.
    taken: HashMap<i64, u64>,
    rows: u64,
}

impl DamagedTable {
    /// Whether `row` looks like one of this table's. An earlier format's may end early.
    fn fits(&self, row: &[Value]) -> bool {
        let fits = |((name, kind, is_needed), value): (&(String, String, bool), &Value)| match value
        {
            Value::Null => !is_needed,
            Value::Integer(_) => kind == "INTEGER" || kind == "REAL",
            Value::Real(_) => kind == "REAL",
            Value::Text(text) if kind == "DATETIME" => {
                Timestamp::from_text(text.as_bytes()).is_some()
            }
            Value::Text(text) => {
                kind == "TEXT" && (name != "vehicle" || text.parse::<Vehicle>().is_ok())
            }
            Value::Blob(blob) if kind == "POINT" => geometry::read_position(blob).is_some(),
            Value::Blob(_) => name == "geom",
        };
        let later = self.columns.get(row.len()..);
        later.is_some_and(|later| later.iter().all(|(name, ..)| name != "geom"))
            && self.columns.iter().zip(row).all(fits)
    }

    fn time_of(&self, row: &[Value]) -> Option<Timestamp> {
        match row.get(self.columns.iter().position(|(name, ..)| name == "time")?)? {
            Value::Text(text) => Timestamp::from_text(text.as_bytes()),
            _ => None,
        }
    }
}

struct Salvage<'a> {
    target: &'a SharedStore,
    sound: Store,
    rename: &'a dyn Fn(&Vehicle) -> Vehicle,
    may_go_on: &'a dyn Fn() -> Result<()>,
    /// Fixes in `sound` that are not merged yet.
    waiting: usize,
    result: Salvaged,
}

impl SharedStore {
    /// Merges what can be read of the file at `path`, which is left as it is. `may_go_on` is asked
    /// before each transaction.
    pub fn salvage(
        &self,
        path: &Path,
        rename: &dyn Fn(&Vehicle) -> Vehicle,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<Salvaged> {
        let damaged = open_damaged(path)?;
        let sound = Store::open_scratch(path)?;
        let mut salvage = Salvage {
            target: self,
            sound,
            rename,
            may_go_on,
            waiting: 0,
            result: Salvaged::default(),
        };
        let mut tables = Vec::new();
        for layer in SOURCES {
            let sql = r#"SELECT name, type, "notnull" FROM pragma_table_info(?)"#;
            let columns =
                salvage.sound.connection.rows(sql, [layer.name()], |row| row.try_into())?;
            let mut table =
                DamagedTable { layer, columns, unreached: vec![], taken: HashMap::new(), rows: 0 };
            salvage.read(damaged.as_ref(), &mut table)?;
            tables.push(table);
        }
        if tables.iter().any(|table| !table.unreached.is_empty()) {
            // Pages that were freed still hold the rows that were pruned.
            let sql = "SELECT subject, json_extract(value, '$') FROM memos WHERE topic = 'horizon'";
            let horizons =
                damaged.as_ref().map(|db| readable_rows(db, sql, []).0).unwrap_or_default();
            let is_pruned = |row: &[Value]| {
                horizons.iter().any(|horizon| match (&horizon[1], &row[2]) {
                    (Value::Text(cut), Value::Text(time)) => horizon[0] == row[1] && time < cut,
                    _ => false,
                })
            };
            carve(path, |id, row| {
                let is_wanted = |table: &&mut DamagedTable| {
                    table.unreached.iter().any(|ids| ids.contains(&id))
                        && table.fits(&row)
                        && !(table.layer == Layer::Fixes && is_pruned(&row))
                };
                let table = tables.iter_mut().find(is_wanted).filter(|_| row[0] == Value::Null);
                table.map_or(Ok(()), |table| salvage.take(table, id, row))
            })?;
        }
        salvage.finish(damaged.as_ref(), &tables)
    }

    /// For a file that takes the damaged one's place: takes over what that remembered of its
    /// vehicles and its exports, as far as it can be read.
    pub fn inherit(&self, path: &Path) -> Result<()> {
        let Some(damaged) = open_damaged(path)? else { return Ok(()) };
        use Topic::*;
        let topics = [Rollover, Dialect, Horizon, Inherited, Salvage, Undelivered, Forward];
        let topics = topics.map(|topic| format!("'{}'", topic.as_str())).join(", ");
        let memos = format!("SELECT * FROM memos WHERE topic IN ({topics})");
        self.write(|writer| {
            for (table, sql) in [
                ("memos", memos.as_str()),
                ("export_files", "SELECT * FROM export_files"),
                ("amendments", "SELECT * FROM amendments"),
                ("outbox", "SELECT * FROM outbox"),
            ] {
                for row in readable_rows(&damaged, sql, []).0 {
                    let marks = vec!["?"; row.len()].join(", ");
                    let sql = format!("INSERT OR IGNORE INTO {table} VALUES ({marks})");
                    writer.db.run(&sql, params_from_iter(row))?;
                }
            }
            // So that its backups keep their name, if nothing was lost.
            if let Ok(Some(identity)) = recall::<String>(&damaged, Identity, "") {
                writer.remember(Identity, "", &identity)?;
            }
            let sql = "UPDATE export_files SET coverage = 'doubtful' WHERE coverage = 'whole'";
            writer.db.run(sql, []).map(drop)
        })
    }
}

/// `None` if SQLite makes nothing of it.
fn open_damaged(path: &Path) -> Result<Option<Connection>> {
    let cannot = |error: Error| error.within(format_args!("cannot open {}", path.display()));
    std::fs::metadata(path).map_err(|cause| cannot(cause.into()))?;
    match connect(path, OpenFlags::empty(), Duration::from_secs(30)) {
        Ok((connection, _)) => Ok(Some(connection)),
        Err(error) if error.kind() == Kind::Damaged => Ok(None),
        Err(error) => Err(cannot(error)),
    }
}

/// The rows up to the first failure, and whether there was none.
fn readable_rows(
    db: &Connection,
    sql: &str,
    params: impl rusqlite::Params,
) -> (Vec<Vec<Value>>, bool) {
    let mut rows = Vec::new();
    let result = db.rows(sql, params, |row| {
        // Text that is not UTF-8 is left as bytes, which fit no column.
        let value = |at| {
            let value = row.get_ref(at)?;
            Ok(Value::try_from(value).unwrap_or(Value::Blob(Vec::new())))
        };
        rows.push((0..row.as_ref().column_count()).map(value).collect::<rusqlite::Result<_>>()?);
        Ok(())
    });
    (rows, result.is_ok())
}

impl Salvage<'_> {
    fn read(&mut self, damaged: Option<&Connection>, table: &mut DamagedTable) -> Result<()> {
        let layer = table.layer;
        let highest = |db: &Connection| {
            let stated =
                || db.value("SELECT seq FROM sqlite_sequence WHERE name = ?", [layer.name()]);
            db.value::<i64>(&format!("SELECT max(id) FROM {layer}"), []).or_else(|_| stated()).ok()
        };
        let Some((db, highest)) = damaged.and_then(|db| Some((db, highest(db)?))) else {
            table.unreached.push(1..=i64::MAX);
            return Ok(());
        };
        let sql = format!("SELECT * FROM {layer} WHERE id <= ? ORDER BY id DESC LIMIT {SLICE}");
        let (mut next, mut step, mut later) = (highest.unwrap_or(0), 1_i64, None);
        while next > 0 {
            let (rows, is_whole) = readable_rows(db, &sql, [next]);
            let is_last = is_whole && rows.len() < SLICE;
            let id_of = |row: &[Value]| if let [Value::Integer(id), ..] = row { *id } else { 0 };
            let last = rows.iter().rev().map(|row| id_of(row)).find(|id| (1..=next).contains(id));
            for row in rows {
                if !table.fits(&row) {
                    continue;
                }
                if layer == Layer::Fixes {
                    later = table.time_of(&row);
                    let open_hole = self.result.holes.last_mut().filter(|_| step > 1);
                    open_hole.map(|hole| hole.0.get_or_insert(later.unwrap_or(Timestamp::MIN)));
                }
                self.take(table, id_of(&row), row)?;
            }
            match last {
                _ if is_last => break,
                Some(last) => (next, step) = (last - 1, 1),
                None => {
                    if layer == Layer::Fixes && step == 1 {
                        self.result.holes.push((None, later));
                    }
                    table.unreached.push(next - step + 1..=next);
                    (next, step) = (next - step, step.saturating_mul(2));
                }
            }
        }
        Ok(())
    }

    fn take(&mut self, table: &mut DamagedTable, id: i64, mut row: Vec<Value>) -> Result<()> {
        let (word, bit) = (table.taken.entry(id >> 6).or_default(), 1 << (id & 63));
        if std::mem::replace(word, *word | bit) & bit != 0 {
            return Ok(());
        }
        row[0] = id.into();
        let names =
            Vec::from_iter(table.columns[..row.len()].iter().map(|(name, ..)| name.as_str()));
        let (layer, marks) = (table.layer, vec!["?"; row.len()].join(", "));
        let sql = format!("INSERT OR IGNORE INTO {layer} ({}) VALUES ({marks})", names.join(", "));
        table.rows += self.sound.connection.run(&sql, params_from_iter(row))? as u64;
        self.waiting += usize::from(layer == Layer::Fixes);
        if self.waiting >= SLICE { self.merge_fixes() } else { Ok(()) }
    }

    fn merge_fixes(&mut self) -> Result<()> {
        (self.may_go_on)()?;
        self.sound.connection.execute_batch(
            "DELETE FROM fixes WHERE NOT (origin IN ('live', 'import', 'trace')
                 AND coalesce(quality, 0) BETWEEN 0 AND 255 AND coalesce(satellites, 0) BETWEEN 0 AND 255)",
        )?;
        for theirs in self.sound.vehicles_in(Layer::Fixes)? {
            let ours = (self.rename)(&theirs);
            self.result.added.fixes +=
                self.target.merge_fixes(&self.sound, Layer::Fixes, &theirs, &ours)?;
        }
        self.waiting = 0;
        self.sound.connection.run("DELETE FROM fixes", []).map(drop)
    }

    fn finish(mut self, damaged: Option<&Connection>, tables: &[DamagedTable]) -> Result<Salvaged> {
        self.merge_fixes()?;
        let thinned = damaged.and_then(|db| all_thinned(db).ok()).unwrap_or_default();
        self.target.merge_thinned(&thinned, self.rename)?;
        self.sound.connection.execute_batch(
            "INSERT OR IGNORE INTO traces (id, vehicle, name, on_device, uid)
             SELECT DISTINCT trace_id, vehicle, 'salvaged', 0, trace_id FROM trace_points;
             INSERT OR IGNORE INTO routes (id, vehicle, name, point_count, on_device, uid)
             SELECT DISTINCT route_id, vehicle, 'salvaged', 0, 0, route_id FROM route_points",
        )?;
        self.result.added += self.target.merge(&self.sound, self.rename)?;
        for table in tables {
            self.result.rows += table.rows;
            let stated = damaged.and_then(|db| Statistics::stated(db, table.layer).ok()?);
            let lost = stated.map(|stated| stated.rows.unsigned_abs().saturating_sub(table.rows));
            if lost.map_or(!table.unreached.is_empty(), |lost| lost > 0) {
                self.result.lost.insert(table.layer.name().into(), lost);
            }
        }
        self.result.holes.reverse();
        self.result.holes.truncate(10);
        Ok(self.result)
    }
}
