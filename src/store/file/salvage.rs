//! Brings every readable row of a damaged file into this one.
//!
//! Each table is read through SQLite, the newest rows first, stepping over what fails. The rows
//! that were stepped over are then [`carve`]d from the pages. All gather in a sound file of their
//! own, from which the usual merge takes them.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::path::Path;

use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};
use serde::{Deserialize, Serialize};

use super::carve::carve;
use super::succession::{open_damaged, readable_rows};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::merge::Merge;
use crate::store::spatial::geometry;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::Queries;
use crate::store::{Added, SharedStore, Store};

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
    merge: Merge<'a>,
    sound: &'a Store,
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
        self.warning_of_leftovers(|| self.salvage_rows(path, rename, may_go_on))
    }

    fn salvage_rows(
        &self,
        path: &Path,
        rename: &dyn Fn(&Vehicle) -> Vehicle,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<Salvaged> {
        let opened = open_damaged(path)?;
        let (sound, has_all_corrections) = Store::open_bookkeeping(opened.as_ref(), path)?;
        if !has_all_corrections {
            tracing::warn!(
                "the record of corrections in {} cannot be read whole; after merging a backup, \
                 check with `trackbox corrections` that no erasure or rename is missing",
                path.display()
            );
        }
        let damaged = opened.map(|(connection, _)| connection);
        let mut salvage = Salvage {
            merge: Merge::begin(self, &sound, rename)?,
            sound: &sound,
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
        self.merge.points(Layer::Fixes, 0)?;
        self.waiting = 0;
        self.sound.connection.run("DELETE FROM fixes", []).map(drop)
    }

    fn finish(mut self, damaged: Option<&Connection>, tables: &[DamagedTable]) -> Result<Salvaged> {
        self.merge_fixes()?;
        self.sound.connection.execute_batch(
            "INSERT OR IGNORE INTO traces (id, vehicle, name, on_device, uid)
             SELECT DISTINCT trace_id, vehicle, 'salvaged', 0, trace_id FROM trace_points;
             INSERT OR IGNORE INTO routes (id, vehicle, name, point_count, on_device, uid)
             SELECT DISTINCT route_id, vehicle, 'salvaged', 0, 0, route_id FROM route_points",
        )?;
        self.result.added = self.merge.finish(None)?;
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
