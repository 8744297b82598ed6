//! Salvage: merges every readable row of a damaged file into this one.
//!
//! Each table is read through SQLite, the newest rows first, skipping the ids at which that fails.
//! The skipped rows are then [`carve`]d from the file's pages. All rows are *staged*: put into a
//! temporary store, from which the usual merge takes them. A *hole* is a range of fixes that SQLite
//! could not reach.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::path::Path;

use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};
use serde::{Deserialize, Serialize};

use super::DatabaseFile;
use super::carve::carve;
use super::damaged::open_damaged;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::horizons::HORIZON;
use crate::store::merge::Merge;
use crate::store::spatial::geometry;
use crate::store::spatial::statistics::Statistics;
use crate::store::sql::{Queries, readable_rows};
use crate::store::{Added, SharedStore, State, Store, Topic};

/// What was salvaged from each damaged file, by its name and size.
pub(crate) const SALVAGES: State<str, Salvaged> = State::new(Topic::Salvage);

/// The rows that one query reads, and the fixes that are staged before they are merged.
const CHUNK_ROWS: usize = 2048;
const MAX_REPORTED_HOLES: usize = 10;

/// The layers that cannot be worked out from others.
const SOURCE_LAYERS: [Layer; 8] = [
    Layer::Zones,
    Layer::Waypoints,
    Layer::Routes,
    Layer::RoutePoints,
    Layer::Traces,
    Layer::TracePoints,
    Layer::Conflicts,
    Layer::Fixes,
];

/// Deletes the staged fixes with a value that has the right type, but that the merge could not
/// read.
const DELETE_INVALID_FIXES: &str = "
    DELETE FROM fixes
    WHERE NOT (
        origin IN ('live', 'import', 'trace')
        AND coalesce(quality, 0) BETWEEN 0 AND 255
        AND coalesce(satellites, 0) BETWEEN 0 AND 255
    )";

/// Makes up a trace or a route for the staged points whose own was lost.
const ADD_MISSING_PARENTS: &str = "
    INSERT OR IGNORE INTO traces (id, vehicle, name, on_device, uid)
    SELECT DISTINCT trace_id, vehicle, 'salvaged', 0, trace_id FROM trace_points;

    INSERT OR IGNORE INTO routes (id, vehicle, name, point_count, on_device, uid)
    SELECT DISTINCT route_id, vehicle, 'salvaged', 0, 0, route_id FROM route_points";

/// The result of a salvage. It is stored as JSON.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Salvaged {
    pub added: Added,
    /// The number of rows that could be read, in all layers.
    pub rows: u64,
    /// For each layer that may have lost rows: how many, if the file still tells.
    pub lost: BTreeMap<String, Option<u64>>,
    /// For each hole: the times of the readable fixes before
    /// and after it.
    pub holes: Vec<(Option<Timestamp>, Option<Timestamp>)>,
}

impl Salvaged {
    /// What was lost, as a phrase.
    pub fn losses(&self) -> String {
        if self.lost.is_empty() {
            return "nothing was lost".into();
        }
        if self.lost.len() == SOURCE_LAYERS.len() && self.lost.values().all(Option::is_none) {
            return "it no longer tells what else it held".into();
        }
        let mut losses = Vec::new();
        for (layer, rows) in &self.lost {
            let count = match rows {
                Some(1) => "1 row of".into(),
                Some(rows) => rows.to_string(),
                None => "an unknown number of".into(),
            };
            let when =
                if layer == Layer::Fixes.name() { self.describe_holes() } else { String::new() };
            losses.push(format!("{count} {layer}{when}"));
        }
        format!("these were lost: {}", losses.join(", "))
    }

    /// When fixes were lost, as a phrase that starts with a space unless it is empty.
    fn describe_holes(&self) -> String {
        let mut phrases = Vec::new();
        for hole in &self.holes {
            match hole {
                (Some(from), Some(to)) => phrases.push(format!(" between {from} and {to}")),
                (Some(from), None) => phrases.push(format!(" after {from}")),
                (None, Some(to)) => phrases.push(format!(" before {to}")),
                (None, None) => {}
            }
        }
        phrases.join(" and")
    }
}

/// A column as the current format declares it.
struct DeclaredColumn {
    name: String,
    sql_type: String,
    is_not_null: bool,
}

impl DeclaredColumn {
    /// Whether trackbox could have stored `value` in this column.
    fn admits(&self, value: &Value) -> bool {
        match (value, self.sql_type.as_str()) {
            (Value::Null, _) => !self.is_not_null,
            (Value::Integer(_), "INTEGER" | "REAL") | (Value::Real(_), "REAL") => true,
            (Value::Text(text), "DATETIME") => Timestamp::from_text(text.as_bytes()).is_some(),
            (Value::Text(text), "TEXT") => {
                self.name != "vehicle" || text.parse::<Vehicle>().is_ok()
            }
            (Value::Blob(blob), "POINT") => geometry::read_position(blob).is_some(),
            (Value::Blob(_), _) => self.name == "geom",
            _ => false,
        }
    }
}

/// How far one layer's table has been salvaged.
struct DamagedTable {
    layer: Layer,
    columns: Vec<DeclaredColumn>,
    /// The ids that SQLite could not reach, and that are left to carving.
    skipped_ids: Vec<RangeInclusive<i64>>,
    /// The ids that have been staged, as a sparse bitmap of 64 ids a word.
    staged_ids: HashMap<i64, u64>,
    /// The number of rows staged.
    rows: u64,
}

impl DamagedTable {
    fn new(staging: &Connection, layer: Layer) -> Result<Self> {
        let sql = r#"SELECT name, type, "notnull" FROM pragma_table_info(?)"#;
        let columns = staging.rows(sql, [layer.name()], |row| {
            Ok(DeclaredColumn {
                name: row.get(0)?,
                sql_type: row.get(1)?,
                is_not_null: row.get(2)?,
            })
        })?;
        Ok(Self { layer, columns, skipped_ids: Vec::new(), staged_ids: HashMap::new(), rows: 0 })
    }

    /// Whether `row` looks like one of this table's. A row of an older format lacks the columns
    /// that were added since, all of which come after `geom`.
    fn fits(&self, row: &[Value]) -> bool {
        let Some(missing) = self.columns.get(row.len()..) else { return false };
        missing.iter().all(|column| column.name != "geom")
            && self.columns.iter().zip(row).all(|(column, value)| column.admits(value))
    }

    fn time_of(&self, row: &[Value]) -> Option<Timestamp> {
        let index = self.columns.iter().position(|column| column.name == "time")?;
        match row.get(index)? {
            Value::Text(text) => Timestamp::from_text(text.as_bytes()),
            _ => None,
        }
    }

    /// Notes that the row `id` is staged, and returns false if it was already.
    fn mark_staged(&mut self, id: i64) -> bool {
        let ids_per_word = i64::from(u64::BITS);
        let word = self.staged_ids.entry(id.div_euclid(ids_per_word)).or_default();
        let bit = 1 << id.rem_euclid(ids_per_word);
        let is_new = *word & bit == 0;
        *word |= bit;
        is_new
    }
}

/// The highest id that the layer's table may have, or `None` if the file no longer tells.
fn highest_id(damaged: &Connection, layer: Layer) -> Option<i64> {
    let highest = damaged.value(&format!("SELECT max(id) FROM {layer}"), []).or_else(|_| {
        damaged.value("SELECT seq FROM sqlite_sequence WHERE name = ?", [layer.name()])
    });
    Some(highest.ok()?.unwrap_or(0))
}

/// The id of a row that SQLite has read, or 0 if that is damaged.
fn id_of(row: &[Value]) -> i64 {
    if let [Value::Integer(id), ..] = row { *id } else { 0 }
}

/// Whether a row of `fixes` lies before its vehicle's horizon, the time before which fixes were
/// pruned.
fn is_pruned(fix: &[Value], horizons: &[(Vehicle, Timestamp)]) -> bool {
    // The columns begin with `id`, `vehicle` and `time`. Times sort rightly as text.
    let [_id, Value::Text(name), Value::Text(time), ..] = fix else { return false };
    horizons.iter().any(|(vehicle, horizon)| {
        vehicle.as_str() == name && time.as_str() < horizon.text().as_str()
    })
}

/// One salvage in progress.
struct Salvage<'a> {
    merge: Merge<'a>,
    /// The scratch store that the merge reads.
    staging: &'a Store,
    check_cancelled: &'a dyn Fn() -> Result<()>,
    /// The number of fixes in `staging`. They are merged and deleted a chunk at a time, so that it
    /// stays small.
    staged_fixes: usize,
    result: Salvaged,
}

impl SharedStore {
    /// Merges what can be read of the file at `path`, which is left as it is. `rename` gives the
    /// name under which each of its vehicles is stored here. `check_cancelled` is called before
    /// each chunk of fixes is merged, and an error from it ends the salvage.
    pub fn salvage(
        &self,
        path: &Path,
        rename: &dyn Fn(&Vehicle) -> Vehicle,
        check_cancelled: &dyn Fn() -> Result<()>,
    ) -> Result<Salvaged> {
        self.corrector().with_leftover_warnings(|| self.salvage_rows(path, rename, check_cancelled))
    }

    fn salvage_rows(
        &self,
        path: &Path,
        rename: &dyn Fn(&Vehicle) -> Vehicle,
        check_cancelled: &dyn Fn() -> Result<()>,
    ) -> Result<Salvaged> {
        let opened = open_damaged(path)?;
        let (staging, has_all_corrections) = DatabaseFile::open_bookkeeping(opened.as_ref(), path)?;
        if !has_all_corrections {
            tracing::warn!(
                "the record of corrections in {} cannot be read whole; after merging a backup, \
                 check with `trackbox corrections` that no erasure or rename is missing",
                path.display()
            );
        }
        let damaged = opened.map(|file| file.connection);
        let mut salvage = Salvage {
            merge: Merge::begin(self, &staging, rename)?,
            staging: &staging,
            check_cancelled,
            staged_fixes: 0,
            result: Salvaged::default(),
        };
        let mut tables = Vec::new();
        for layer in SOURCE_LAYERS {
            let mut table = DamagedTable::new(&staging.connection, layer)?;
            salvage.read(damaged.as_ref(), &mut table)?;
            tables.push(table);
        }
        if tables.iter().any(|table| !table.skipped_ids.is_empty()) {
            salvage.carve_skipped(path, damaged.as_ref(), &mut tables)?;
        }
        salvage.finish(damaged.as_ref(), &tables)
    }
}

impl Salvage<'_> {
    /// Stages the rows that SQLite can read, from the highest id down. Where a query gives no row,
    /// it skips ids in steps that double until one does.
    fn read(&mut self, damaged: Option<&Connection>, table: &mut DamagedTable) -> Result<()> {
        let layer = table.layer;
        let highest = damaged.and_then(|db| highest_id(db, layer));
        let Some((db, mut next_id)) = damaged.zip(highest) else {
            table.skipped_ids.push(1..=i64::MAX);
            return Ok(());
        };
        let sql =
            format!("SELECT * FROM {layer} WHERE id <= ? ORDER BY id DESC LIMIT {CHUNK_ROWS}");
        // More than 1 while within a hole.
        let mut step = 1_i64;
        let mut last_fix_time = None;
        while next_id > 0 {
            let (rows, is_complete) = readable_rows(db, &sql, [next_id]);
            let is_last_chunk = is_complete && rows.len() < CHUNK_ROWS;
            let last_id =
                rows.iter().rev().map(|row| id_of(row)).find(|id| (1..=next_id).contains(id));
            for row in rows {
                if !table.fits(&row) {
                    continue;
                }
                // The first readable fix after a skip is the one before the hole in time.
                if layer == Layer::Fixes {
                    last_fix_time = table.time_of(&row);
                    if step > 1
                        && let Some((before_hole, _)) = self.result.holes.last_mut()
                    {
                        before_hole.get_or_insert(last_fix_time.unwrap_or(Timestamp::MIN));
                    }
                }
                self.stage(table, id_of(&row), row)?;
            }
            if is_last_chunk {
                break;
            }
            if let Some(last_id) = last_id {
                next_id = last_id - 1;
                step = 1;
            } else {
                if layer == Layer::Fixes && step == 1 {
                    self.result.holes.push((None, last_fix_time));
                }
                table.skipped_ids.push(next_id - step + 1..=next_id);
                next_id -= step;
                step = step.saturating_mul(2);
            }
        }
        Ok(())
    }

    /// Stages the rows with a skipped id that can be carved from the file's pages. A page does not
    /// name its table, so each row goes to the first table that it fits.
    fn carve_skipped(
        &mut self,
        path: &Path,
        damaged: Option<&Connection>,
        tables: &mut [DamagedTable],
    ) -> Result<()> {
        // Freed pages still hold the fixes that were pruned, which must not come back.
        let horizons = damaged.map(|db| HORIZON.salvage(db)).unwrap_or_default();
        carve(path, |id, row| {
            // On the page, a column that is the row id is NULL. Every layer's first column is one.
            if row.first() != Some(&Value::Null) {
                return Ok(());
            }
            for table in tables.iter_mut() {
                if table.skipped_ids.iter().any(|ids| ids.contains(&id))
                    && table.fits(&row)
                    && !(table.layer == Layer::Fixes && is_pruned(&row, &horizons))
                {
                    return self.stage(table, id, row);
                }
            }
            Ok(())
        })
    }

    /// Puts a row that fits `table` into the staging store, unless its id is there already.
    fn stage(&mut self, table: &mut DamagedTable, id: i64, mut row: Vec<Value>) -> Result<()> {
        if !table.mark_staged(id) {
            return Ok(());
        }
        // `id` is every layer's first column, and is NULL in a carved row.
        row[0] = id.into();
        let names =
            Vec::from_iter(table.columns[..row.len()].iter().map(|column| column.name.as_str()));
        let layer = table.layer;
        let placeholders = vec!["?"; row.len()].join(", ");
        let sql =
            format!("INSERT OR IGNORE INTO {layer} ({}) VALUES ({placeholders})", names.join(", "));
        table.rows += self.staging.connection.run(&sql, params_from_iter(row))? as u64;
        self.staged_fixes += usize::from(layer == Layer::Fixes);
        if self.staged_fixes >= CHUNK_ROWS { self.merge_fixes() } else { Ok(()) }
    }

    fn merge_fixes(&mut self) -> Result<()> {
        (self.check_cancelled)()?;
        self.staging.connection.execute_batch(DELETE_INVALID_FIXES)?;
        let after_id = 0;
        self.merge.merge_points(Layer::Fixes, after_id)?;
        self.staged_fixes = 0;
        self.staging.connection.run("DELETE FROM fixes", []).map(drop)
    }

    /// Merges all that is still staged, and counts the losses against the damaged file's
    /// statistics.
    fn finish(mut self, damaged: Option<&Connection>, tables: &[DamagedTable]) -> Result<Salvaged> {
        self.merge_fixes()?;
        self.staging.connection.execute_batch(ADD_MISSING_PARENTS)?;
        // Nobody merges from the staging store again, so there is no position to resume from.
        let cursor = None;
        self.result.added = self.merge.finish(cursor)?;
        for table in tables {
            self.result.rows += table.rows;
            let stored = damaged.and_then(|db| Statistics::stored(db, table.layer).ok()?);
            let lost = stored.map(|stored| stored.rows.unsigned_abs().saturating_sub(table.rows));
            if lost.map_or(!table.skipped_ids.is_empty(), |lost| lost > 0) {
                self.result.lost.insert(table.layer.name().into(), lost);
            }
        }
        // The holes were found newest first.
        self.result.holes.reverse();
        self.result.holes.truncate(MAX_REPORTED_HOLES);
        Ok(self.result)
    }
}
