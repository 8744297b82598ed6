//! Takes back an import.
//!
//! The imported file is read again, into an empty temporary *scratch* store. Its fingerprint there
//! finds the [batches](crate::store::batches) that the import made in the real store. File format 8
//! and earlier made no batches. Their rows, which are *unattributed*, are found by comparing them
//! with the scratch store's.

use std::collections::BTreeMap;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::log::UnattributedRows;
use super::make::period_of_points;
use super::scope::spans_of;
use super::{Action, BatchSpan, Checksum, Correction, Corrections, Corrector, Ledger, RowCounts};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, Origin, Period, Position, Timestamp};
use crate::store::batches::{Batch, identity};
use crate::store::records::fixes::has_point;
use crate::store::sql::Queries;
use crate::store::{State, Store, Topic, Writer};

/// By an imported file's fingerprint: the watermark from before it was first imported.
const WATERMARKS: State<str, Watermark> = State::new(Topic::Imported);

/// Each layer's highest row id at some moment. Ids are never used twice, so later rows have higher
/// ids. This tells which rows without a batch an import may have added: zones, and unattributed
/// rows.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Watermark(BTreeMap<String, i64>);

impl Watermark {
    fn of(&self, layer: Layer) -> i64 {
        self.0.get(layer.name()).copied().unwrap_or(0)
    }
}

/// What an undo did.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Undone {
    pub removed: RowCounts,
    /// The conflicts and trace points that took the place of fixes.
    pub restored: u64,
    /// Whether a correction was stored, which exports, servers and merged files are to follow.
    #[serde(skip)]
    pub is_recorded: bool,
}

/// The highest id that was ever given out in each layer that an import adds to.
const HIGHEST_IDS: &str = "
    SELECT name, seq FROM sqlite_sequence
    WHERE name IN ('fixes', 'conflicts', 'trace_points', 'traces', 'routes', 'waypoints', 'zones')";

/// Finds a point by its vehicle, time, position and [series](Checksum::series).
const SAME_POINT: &str = "
    SELECT 1 FROM fixes WHERE (vehicle, time, geom, origin) = (?1, ?2, ?3, ?4)
    UNION ALL
    SELECT 1 FROM conflicts WHERE (vehicle, time, geom, origin) = (?1, ?2, ?3, ?4)
    UNION ALL
    SELECT 1 FROM trace_points WHERE (vehicle, time, geom, 'trace_points') = (?1, ?2, ?3, ?4)";

/// Finds a vehicle's trace point at a time, in a trace that a handset lists or has listed.
const POINT_OF_HANDSET_TRACE: &str = "
    SELECT 1 FROM trace_points JOIN traces ON traces.id = trace_id
    WHERE trace_points.vehicle = ? AND time = ? AND (on_device OR revision > 0)";

impl Corrections<'_> {
    pub fn watermark(&self) -> Result<Watermark> {
        let ids = self.store.read(|db| db.rows(HIGHEST_IDS, [], |row| row.try_into()))?;
        Ok(Watermark(ids.into_iter().collect()))
    }
}

impl Corrector<'_> {
    /// Stores the watermark from `before` the import of the file with this fingerprint, unless an
    /// earlier import of it has.
    pub fn note_import(&self, fingerprint: &str, before: &Watermark) -> Result<()> {
        self.store.write(|writer| match WATERMARKS.read(writer.db, fingerprint)? {
            Some(_) => Ok(()),
            None => WATERMARKS.set(writer, fingerprint, before),
        })
    }

    /// Undoes the import of the file with this `name` and `fingerprint`. `scratch` is a store
    /// that holds nothing but that import.
    pub fn undo(&self, scratch: &Store, name: &str, fingerprint: &str) -> Result<Undone> {
        self.store.catch_up()?;
        let before: Option<Watermark> = WATERMARKS.get(&self.store.lock(), fingerprint)?;
        let mut undone = Undone::default();
        let numbers = self.store.write(|writer| {
            let mut numbers = Vec::new();
            for imported in Batch::all(&scratch.connection)? {
                let undo = Undo { scratch: &scratch.connection, imported, before: before.as_ref() };
                numbers.extend(undo.log(writer, name)?);
            }
            let last_older_zone = before.as_ref().map_or(0, |before| before.of(Layer::Zones));
            for area in scratch.connection.column::<Vec<u8>>("SELECT geom FROM zones", [])? {
                let count = writer.records().delete_where(
                    Layer::Zones,
                    "geom = ? AND id > ?",
                    (area, last_older_zone),
                );
                undone.removed.add(Layer::Zones, count?);
            }
            Ok(numbers)
        })?;
        undone.is_recorded = !numbers.is_empty();
        for number in numbers {
            let progress = self.carry_out(number, &|_| {})?;
            undone.restored += progress.promoted;
            undone.removed.add_all(progress.removed);
        }
        // Moves the watermark past all rows, so that undoing the file again finds no more of them.
        let now = self.store.lock().corrections().watermark()?;
        self.store.write(|writer| WATERMARKS.set(writer, fingerprint, &now))?;
        Ok(undone)
    }
}

/// The undoing of what a file brought for one vehicle.
struct Undo<'a> {
    /// The scratch store that holds the file's rows.
    scratch: &'a Connection,
    /// The scratch store's batch for that vehicle.
    imported: Batch,
    /// The watermark from before the file was first imported, if that is on record.
    before: Option<&'a Watermark>,
}

impl Undo<'_> {
    /// Stores the correction, and returns its number, unless there is nothing to take back.
    fn log(&self, writer: &mut Writer, name: &str) -> Result<Option<i64>> {
        writer.batches().update_extents()?;
        let db = writer.db;
        let vehicle = &self.imported.vehicle;
        let ledger = Ledger::load(db)?;
        let mut batches = self.batches(db, &ledger)?;
        // Format 8 may have imported the file too, leaving unattributed rows. They are looked for
        // if a watermark limits the search, or if no batch accounts for the import.
        let mut checksums = Vec::new();
        let mut records = Vec::new();
        if batches.is_empty() || self.before.is_some() {
            checksums = self.unattributed_points(db)?;
            records = self.unattributed_records(db)?;
        }
        // Leaves out the batches that were undone before. Asking without a time ignores erasures.
        batches.retain(|batch| ledger.removal_of(batch, None).is_none());
        if batches.is_empty() && checksums.is_empty() && records.is_empty() {
            return Ok(None);
        }
        let extents = batches.iter().filter_map(|batch| batch.extent);
        let period = extents.chain(period_of_points(self.scratch, vehicle)?).reduce(Period::hull);
        let period = period.unwrap_or(Period::instant(Timestamp::MIN));
        let undo =
            Correction::new(db, &ledger, vehicle, period, Action::Undo { file: name.into() })?;
        let spans = batches
            .into_iter()
            .map(|batch| BatchSpan { batch: batch.uid, period: undo.period })
            .collect();
        writer
            .corrections()
            .log_correction(
                &Correction { spans, records, ..undo },
                &checksums,
                UnattributedRows::NeedProof,
            )
            .map(Some)
    }

    /// The batches in which the file was imported for the vehicle, also those that are undone.
    fn batches(&self, db: &Connection, ledger: &Ledger) -> Result<Vec<Batch>> {
        let vehicle = &self.imported.vehicle;
        let spans = spans_of(db, ledger, vehicle, Period::ALWAYS)?;
        let mut imports = Vec::from_iter(spans.into_iter().map(|span| span.batch));
        imports.dedup_by_key(|batch| batch.id);
        imports.retain(|batch| batch.input == Batch::IMPORT);

        let is_same_file = |batch: &Batch| batch.fingerprint == self.imported.fingerprint;
        let mut found = Vec::from_iter(imports.iter().filter(|batch| is_same_file(batch)).cloned());
        if found.is_empty() {
            // The vehicle may have been renamed since.
            found = Batch::stored_as(db, vehicle)?;
            found.retain(is_same_file);
        }
        // Fingerprints can fail: an import that was cut off has none, and a log file that has grown
        // since its import has another. Such a batch is recognised by its first and last point.
        let has_fingerprint_match = !found.is_empty();
        for batch in imports {
            let is_candidate = batch.fingerprint.is_none() || !has_fingerprint_match;
            if is_candidate && self.has_both_ends_of(db, &batch)? {
                found.push(batch);
            }
        }
        // If this database and one that was merged into it have both imported the file, only the
        // import by this database is undone.
        let identity = identity(db)?;
        if found.iter().any(|batch| batch.author == identity) {
            found.retain(|batch| batch.author == identity);
        }
        Ok(found)
    }

    /// Whether the file has the points with which the batch begins and ends.
    fn has_both_ends_of(&self, db: &Connection, batch: &Batch) -> Result<bool> {
        let Some(extent) = batch.extent else { return Ok(false) };
        let vehicle = &self.imported.vehicle;
        for time in [extent.from, extent.to] {
            let sql = "SELECT geom FROM fixes WHERE vehicle = ? AND time = ?";
            let Some(position) = self.scratch.value::<Position>(sql, (vehicle, time))? else {
                return Ok(false);
            };
            if !has_point(db, vehicle, &Fix::new(time, position))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn is_after_watermark(&self, layer: Layer, id: i64) -> bool {
        self.before.is_none_or(|before| id > before.of(layer))
    }

    /// The checksums of the unattributed points that equal the file's, and are above the watermark.
    fn unattributed_points(&self, db: &Connection) -> Result<Vec<Checksum>> {
        let vehicle = &self.imported.vehicle;
        let Some(period) = period_of_points(self.scratch, vehicle)? else { return Ok(Vec::new()) };
        Checksum::compute(db, vehicle, period, |layer, point| {
            // The file may be an export of these live fixes. Without a watermark, nothing shows
            // that it was ever imported.
            let may_be_imported = self.before.is_some() || point.series != Origin::Live.as_str();
            if point.batch.is_some()
                || !may_be_imported
                || !self.is_after_watermark(layer, point.id)
            {
                return Ok(None);
            }
            let params = (vehicle, point.time, point.position, &point.series);
            let is_in_file = self.scratch.value::<i64>(SAME_POINT, params)?.is_some();
            // A point that a handset has given too stays.
            let is_traced = layer == Layer::TracePoints || point.series == Origin::Trace.as_str();
            let is_on_handset = is_traced
                && db.value::<i64>(POINT_OF_HANDSET_TRACE, (vehicle, point.time))?.is_some();
            // All covered points are in one group, `()`.
            Ok((is_in_file && !is_on_handset).then_some(()))
        })
    }

    /// The uids of the unattributed waypoints, routes and traces that equal the file's, and are
    /// above the watermark. Those that a handset has listed since are left out.
    fn unattributed_records(&self, db: &Connection) -> Result<Vec<String>> {
        let mut uids = Vec::new();
        for layer in [Layer::Waypoints, Layer::Routes, Layer::Traces] {
            let in_file = format!("SELECT uid FROM {layer} WHERE vehicle = ?");
            let stored = format!(
                "SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?
                     AND batch_id IS NULL AND NOT on_device AND revision = 0"
            );
            for uid in self.scratch.column::<String>(&in_file, [&self.imported.vehicle])? {
                let id = db.value(&stored, (&self.imported.vehicle, &uid))?;
                if id.is_some_and(|id| self.is_after_watermark(layer, id)) {
                    uids.push(uid);
                }
            }
        }
        Ok(uids)
    }
}
