//! One write transaction. Every change to a layer passes through here, which keeps three things in
//! step with the rows: the spatial index, the layer's statistics, and the table `changes`.
//!
//! That table logs updated and deleted rows for the *consumers*: the export jobs and servers that
//! keep copies of the rows. New rows need no entry, since a consumer finds them by their ids.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::types::{ToSqlOutput, Value as Owned, ValueRef};
use rusqlite::{Connection, ToSql, params_from_iter};

use super::Topic;
use super::batches::{BATCHED_LAYERS, BatchWriter, Input, OpenBatches, random_uid};
use super::consumers::changes::ChangeLogWriter;
use super::consumers::job_files::JobFileWriter;
use super::consumers::outbox::OutboxWriter;
use super::corrections::CorrectionWriter;
use super::merge::Adopter;
use super::prune::PruneWriter;
use super::records::RecordWriter;
use super::spatial::statistics::Delta;
use super::spatial::{geometry, rtree};
use super::sql::Queries;
use super::trips::{Precomputation, TripCache, TripWriter};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Position, Vehicle};
use crate::store::State;

/// A random text that changes whenever a stored point does. A file that has merged this one then
/// reads all points again, and not only the new ones.
pub(super) const REWRITE_TOKEN: State<(), String> = State::new(Topic::Rewritten);

/// The length of the header of a SpatiaLite geometry blob, which ends with the bounding box.
const GEOMETRY_HEADER_BYTES: usize = 38;

/// Some columns of a row, as pairs of a name and a value.
pub(super) type Values<'a> = &'a [(&'a str, &'a dyn ToSql)];

/// An open write transaction, lent by [`Store::write`](super::Store::write).
///
/// A layer's rows are changed only through its methods, or else reported to it with
/// [`index_points`](Self::index_points) or [`log_change`](Self::log_change).
pub(crate) struct Writer<'a> {
    pub(super) db: &'a Connection,
    pub(super) trip_cache: &'a mut TripCache,
    pub(super) open_batches: &'a mut OpenBatches,
    /// Where the rows that are being added come from, which decides their [batch](super::batches).
    pub(super) input: Input,
    /// Whether a stored point has gained a value or changed its batch, so that the
    /// [`REWRITE_TOKEN`] must change.
    pub(super) has_rewritten_points: bool,
    /// The vehicles whose latest fix may have changed, and with it their row in `vehicles`.
    pub(super) moved_vehicles: BTreeSet<Vehicle>,
    /// The threads that are computing trips from the fixes added in this transaction.
    pub(super) precomputations: BTreeMap<Vehicle, Precomputation>,
    /// Whether trips are to be brought up to date before the commit. That is set when many fixes
    /// were added after a vehicle's last one, and a thread has been working out their trips
    /// meanwhile.
    pub(super) catches_up_before_commit: bool,
    /// For each layer that has changed: what its statistics must take in at the commit.
    deltas: BTreeMap<Layer, Delta>,
    /// The names of the layers that have a consumer. Only their changes are logged.
    logged_layers: Vec<String>,
}

impl<'a> Writer<'a> {
    pub(super) fn new(
        db: &'a Connection,
        trip_cache: &'a mut TripCache,
        open_batches: &'a mut OpenBatches,
    ) -> Result<Self> {
        Ok(Self {
            db,
            trip_cache,
            open_batches,
            input: Input::default(),
            has_rewritten_points: false,
            moved_vehicles: BTreeSet::new(),
            precomputations: BTreeMap::new(),
            catches_up_before_commit: false,
            deltas: BTreeMap::new(),
            // The table `followers` has a row for each consumer and layer.
            logged_layers: db.column("SELECT DISTINCT layer FROM followers", [])?,
        })
    }

    /// Writes the bookkeeping that was put off until the end of the transaction.
    pub(super) fn finish(self) -> Result<()> {
        if self.has_rewritten_points {
            REWRITE_TOKEN.set(&self, &(), &random_uid(self.db)?)?;
        }
        // The cache holds the zones, which decide the events.
        if self.deltas.contains_key(&Layer::Zones) {
            self.trip_cache.invalidate();
        }
        self.deltas.into_iter().try_for_each(|(layer, delta)| delta.apply(self.db, layer))
    }

    /// Whether fixes or trace points were added, which is what fills a disk.
    pub(super) fn has_added_points(&self) -> bool {
        let layers = [Layer::Fixes, Layer::TracePoints];
        layers
            .iter()
            .filter_map(|layer| self.deltas.get(layer))
            .any(|delta| delta.added_rows > delta.removed_rows)
    }

    /// Whether a geometry of `layer` was added, moved or removed.
    pub(super) fn has_changed_geometry(&self, layer: Layer) -> bool {
        self.deltas.get(&layer).is_some_and(Delta::has_changed_geometry)
    }

    pub(super) fn has_added_or_removed_rows(&self, layer: Layer) -> bool {
        self.deltas.get(&layer).is_some_and(|delta| delta.added_rows + delta.removed_rows > 0)
    }

    /// This transaction's effect on the statistics of `layer`.
    pub(super) fn delta(&mut self, layer: Layer) -> &mut Delta {
        self.deltas.entry(layer).or_default()
    }

    /// Inserts a row, and returns its id.
    pub(super) fn insert(&mut self, layer: Layer, values: Values) -> Result<i64> {
        let names = values.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        let placeholders = vec!["?"; values.len()].join(", ");
        let sql = format!("INSERT INTO {layer} ({names}) VALUES ({placeholders})");
        self.db.run(&sql, params_from_iter(values.iter().map(|(_, value)| value)))?;
        let id = self.db.last_insert_rowid();
        self.delta(layer).added_rows += 1;
        self.index(layer, id, bounds_in_values(values)?)?;
        Ok(id)
    }

    /// Sets `values` in a row, and returns whether any of them was different.
    pub(super) fn update(&mut self, layer: Layer, id: i64, values: Values) -> Result<bool> {
        // One term for each column, such as `name = ?2`. Parameter 1 is the row's id.
        let terms = |operator: &str| -> Vec<String> {
            let numbered = values.iter().zip(2..);
            numbered.map(|((name, _), number)| format!("{name} {operator} ?{number}")).collect()
        };
        let params = || {
            let values = values.iter().map(|(_, value)| *value);
            params_from_iter([&id as &dyn ToSql].into_iter().chain(values))
        };
        let any_differs = terms("IS NOT").join(" OR ");
        let differs = format!("SELECT {any_differs} FROM {layer} WHERE id = ?1");
        if self.db.value(&differs, params())? != Some(true) {
            return Ok(false);
        }
        self.log_change(layer, id)?;
        if values.iter().any(|(name, _)| *name == "geom") {
            let before = self.stored_bounds(layer, id)?;
            let after = bounds_in_values(values)?;
            if before != after {
                self.unindex(layer, id, before)?;
                self.index(layer, id, after)?;
            }
        }
        let assignments = terms("=").join(", ");
        self.db.run(&format!("UPDATE {layer} SET {assignments} WHERE id = ?1"), params())?;
        Ok(true)
    }

    /// Deletes a row that was wrong, and logs that, so that consumers delete their copies.
    pub(super) fn delete(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.log_change(layer, id)?;
        self.remove_row(layer, id)
    }

    /// Deletes a row without logging that. Pruning does so, since consumers are to keep their
    /// copies. An erasure does so, since the entry would keep the row's time and place.
    pub(super) fn delete_unlogged(&mut self, layer: Layer, id: i64) -> Result<()> {
        // The log may have an entry for an earlier update of this row. A consumer that finds an
        // entry whose row is gone deletes its own copy, so the entry must go too.
        if self.is_logged(layer) {
            self.db
                .run("DELETE FROM changes WHERE layer = ? AND row_id = ?", (layer.name(), id))?;
        }
        self.remove_row(layer, id)
    }

    fn remove_row(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.unindex(layer, id, self.stored_bounds(layer, id)?)?;
        let deleted = self.db.run(&format!("DELETE FROM {layer} WHERE id = ?"), [id])?;
        self.delta(layer).removed_rows += deleted as i64;
        Ok(())
    }

    /// Runs `work`, whose rows come from a file that is being imported.
    pub fn importing<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.with_input(Input::File, work)
    }

    /// Runs `work`, whose rows come from `input`.
    pub(super) fn with_input<T>(
        &mut self,
        input: Input,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.input, input);
        let result = work(self);
        self.input = outer;
        result
    }

    /// Runs `work` without logging its changes for consumers.
    pub(super) fn without_logging<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let logged_layers = std::mem::take(&mut self.logged_layers);
        let result = work(self);
        self.logged_layers = logged_layers;
        result
    }

    /// Updates the statistics and the spatial index for point rows that the caller has inserted
    /// itself. `points` are their ids and positions, in order of insertion.
    pub(super) fn index_points(&mut self, layer: Layer, points: &[(i64, Position)]) -> Result<()> {
        let delta = self.delta(layer);
        delta.added_rows += points.len() as i64;
        for (_, point) in points {
            delta.add(geo::Rect::new(point.coord(), point.coord()));
        }
        let Some((first_id, _)) = points.first() else { return Ok(()) };
        // Points that continue a track may share a leaf of the spatial index with the rows just
        // before them. They do so if those rows are of the same vehicle.
        let sql = format!(
            "SELECT min(vehicle) = max(vehicle) FROM {layer}
             WHERE id BETWEEN ?1 - {} AND ?1",
            rtree::MIN_POINTS_TO_PACK
        );
        let continues_track = self.db.value(&sql, [first_id])? == Some(true);
        rtree::add_points(self.db, layer, points, continues_track)
    }

    fn stored_bounds(&self, layer: Layer, id: i64) -> Result<Option<geo::Rect>> {
        let sql =
            format!("SELECT substr(geom, 1, {GEOMETRY_HEADER_BYTES}) FROM {layer} WHERE id = ?");
        Ok(self.db.value::<Vec<u8>>(&sql, [id])?.and_then(|blob| geometry::read_bounds(&blob)))
    }

    fn index(&mut self, layer: Layer, id: i64, bounds: Option<geo::Rect>) -> Result<()> {
        let Some(bounds) = bounds else { return Ok(()) };
        self.delta(layer).add(bounds);
        if layer.is_indexed() { rtree::add(self.db, layer, id, bounds) } else { Ok(()) }
    }

    fn unindex(&mut self, layer: Layer, id: i64, bounds: Option<geo::Rect>) -> Result<()> {
        let Some(bounds) = bounds else { return Ok(()) };
        self.delta(layer).remove(bounds);
        if layer.is_indexed() { rtree::remove(self.db, layer, id) } else { Ok(()) }
    }

    fn is_logged(&self, layer: Layer) -> bool {
        self.logged_layers.iter().any(|name| name == layer.name())
    }

    /// Logs that a row is updated or deleted. The entry holds the row's present key and time, by
    /// which a consumer finds its copy, so call this before changing those.
    pub(super) fn log_change(&mut self, layer: Layer, id: i64) -> Result<()> {
        // Marks the layer as changed, so that its statistics are saved at the commit, even if its
        // row count and extent stay the same.
        self.deltas.entry(layer).or_default();
        if !self.is_logged(layer) {
            return Ok(());
        }
        let mut key: Vec<_> = layer.describe().key.iter().map(|column| column.sql).collect();
        // A fix's entry also has its origin and position. A server may hold another box's fix with
        // the same vehicle and time, and must not delete that one.
        if layer == Layer::Fixes {
            key.push("origin");
        }
        let key = key.join(", ");
        let time = layer.start_column();
        let batch = if BATCHED_LAYERS.contains(&layer) { "batch_id" } else { "NULL" };
        let position = if layer == Layer::Fixes { "geom" } else { "NULL" };
        let sql = format!(
            "INSERT OR REPLACE INTO changes
                 (layer, row_id, vehicle, time, row_key, batch_id, position)
             SELECT '{layer}', id, vehicle, {time}, json_array({key}), {batch}, {position}
             FROM {layer}
             WHERE id = ?"
        );
        self.db.run(&sql, [id]).map(drop)
    }
}

/// The parts of the store. Each type changes its own folder's tables, and no other code does.
impl<'a> Writer<'a> {
    pub(super) fn batches(&mut self) -> BatchWriter<'_, 'a> {
        BatchWriter::new(self)
    }

    pub fn records(&mut self) -> RecordWriter<'_, 'a> {
        RecordWriter::new(self)
    }

    pub fn trips(&mut self) -> TripWriter<'_, 'a> {
        TripWriter::new(self)
    }

    pub fn corrections(&mut self) -> CorrectionWriter<'_, 'a> {
        CorrectionWriter::new(self)
    }

    pub fn change_log(&mut self) -> ChangeLogWriter<'_, 'a> {
        ChangeLogWriter::new(self)
    }

    pub fn job_files(&mut self) -> JobFileWriter<'_> {
        JobFileWriter::new(self)
    }

    pub fn outbox(&mut self) -> OutboxWriter<'_, 'a> {
        OutboxWriter::new(self)
    }

    /// For deleting old rows.
    pub(super) fn pruning(&mut self) -> PruneWriter<'_, 'a> {
        PruneWriter::new(self)
    }

    /// For taking over another file's batches and corrections.
    pub(super) fn adopter(&mut self) -> Adopter<'_, 'a> {
        Adopter::new(self)
    }
}

/// The bounding box of the `geom` among `values`, if there is one.
fn bounds_in_values(values: Values) -> Result<Option<geo::Rect>> {
    let Some((_, geom)) = values.iter().find(|(name, _)| *name == "geom") else { return Ok(None) };
    Ok(match geom.to_sql()? {
        ToSqlOutput::Borrowed(ValueRef::Blob(blob)) => geometry::read_bounds(blob),
        ToSqlOutput::Owned(Owned::Blob(blob)) => geometry::read_bounds(&blob),
        _ => None,
    })
}
