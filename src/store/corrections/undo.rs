//! Taking back an import. The file is read again into a scratch store, which tells the batches that
//! it brought and, for an import by format 8 or earlier, its rows.

use std::collections::BTreeMap;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::make::span_of_points;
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

/// Each layer's highest id at some moment. Ids are never used twice, so later rows are above it.
/// This tells what an import added to the rows that have no batch: zones, and unattributed ones.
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
    /// Whether it made a correction, which the file's copies are to follow.
    #[serde(skip)]
    pub is_recorded: bool,
}

impl Corrections<'_> {
    pub fn watermark(&self) -> Result<Watermark> {
        let sql = "SELECT name, seq FROM sqlite_sequence WHERE name IN (
                       'fixes', 'conflicts', 'trace_points', 'traces', 'routes', 'waypoints', 'zones')";
        Ok(Watermark(
            self.store.read(|db| db.rows(sql, [], |row| row.try_into()))?.into_iter().collect(),
        ))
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

    /// Undoes the import of the file with this `name` and `fingerprint`. `file` is a scratch store
    /// that holds nothing but that import.
    pub fn undo(&self, file: &Store, name: &str, fingerprint: &str) -> Result<Undone> {
        self.store.catch_up()?;
        let before: Option<Watermark> = WATERMARKS.get(&self.store.lock(), fingerprint)?;
        let mut done = Undone::default();
        let numbers = self.store.write(|writer| {
            let mut numbers = Vec::new();
            for imported in Batch::all(&file.connection)? {
                let undo = Undo { file: &file.connection, imported, before: before.as_ref() };
                numbers.extend(undo.log(writer, name)?);
            }
            let first_zone = before.as_ref().map_or(0, |before| before.of(Layer::Zones));
            for area in file.connection.column::<Vec<u8>>("SELECT geom FROM zones", [])? {
                let count = writer.records().delete_where(
                    Layer::Zones,
                    "geom = ? AND id > ?",
                    (area, first_zone),
                );
                done.removed.add(Layer::Zones, count?);
            }
            Ok(numbers)
        })?;
        done.is_recorded = !numbers.is_empty();
        for number in numbers {
            let progress = self.carry_out(number, &|_| {})?;
            done.restored += progress.promoted;
            for (layer, rows) in progress.removed.0 {
                *done.removed.0.entry(layer).or_default() += rows;
            }
        }
        // From now on the file has brought nothing, however often it is undone.
        let now = self.store.lock().corrections().watermark()?;
        self.store.write(|writer| WATERMARKS.set(writer, fingerprint, &now))?;
        Ok(done)
    }
}

/// The undoing of what a file brought for one vehicle.
struct Undo<'a> {
    /// The scratch store that holds the file's rows.
    file: &'a Connection,
    /// The scratch store's batch for that vehicle.
    imported: Batch,
    /// The watermark from before the file was first imported, if that is on record.
    before: Option<&'a Watermark>,
}

impl Undo<'_> {
    /// Stores the correction, and returns its number, unless there is nothing to take back.
    fn log(&self, writer: &mut Writer, name: &str) -> Result<Option<i64>> {
        writer.batches().measure()?;
        let db = writer.db;
        let vehicle = &self.imported.vehicle;
        let ledger = Ledger::load(db)?;
        let mut batches = self.batches(db, &ledger)?;
        // Format 8 may have imported the file too. Without a watermark that is assumed only if no
        // batch has it.
        let (checksums, records) = match batches.is_empty() || self.before.is_some() {
            true => (self.unattributed_points(db)?, self.unattributed_records(db)?),
            false => Default::default(),
        };
        batches.retain(|batch| ledger.removal_of(batch, None).is_none());
        if batches.is_empty() && checksums.is_empty() && records.is_empty() {
            return Ok(None);
        }
        let extents = batches.iter().filter_map(|batch| batch.extent);
        let period = extents.chain(span_of_points(self.file, vehicle)?).reduce(Period::hull);
        let period = period.unwrap_or(Period::instant(Timestamp::MIN));
        let undo =
            Correction::new(db, &ledger, vehicle, period, Action::Undo { file: name.into() })?;
        let spans = batches.into_iter().map(|batch| BatchSpan::of((batch, undo.period))).collect();
        writer
            .corrections()
            .log_correction(&Correction { spans, records, ..undo }, &checksums, false)
            .map(Some)
    }

    /// The batches in which the file was imported for the vehicle, also those that are undone.
    fn batches(&self, db: &Connection, ledger: &Ledger) -> Result<Vec<Batch>> {
        let vehicle = &self.imported.vehicle;
        let spans = spans_of(db, ledger, vehicle, Period::ALWAYS)?;
        let mut imports = Vec::from_iter(spans.into_iter().map(|(batch, _)| batch));
        imports.dedup_by_key(|batch| batch.id);
        imports.retain(|batch| batch.input == Batch::IMPORT);

        let is_same_file = |batch: &Batch| batch.fingerprint == self.imported.fingerprint;
        let mut found = Vec::from_iter(imports.iter().filter(|batch| is_same_file(batch)).cloned());
        if found.is_empty() {
            // The vehicle may have been renamed since.
            found = Batch::stored_as(db, vehicle)?;
            found.retain(is_same_file);
        }
        // An import that was cut off has no fingerprint, and a log may have grown since its import.
        let is_on_record = !found.is_empty();
        for batch in
            imports.into_iter().filter(|batch| batch.fingerprint.is_none() || !is_on_record)
        {
            if self.has_both_ends_of(db, &batch)? {
                found.push(batch);
            }
        }
        // If this database and a merged one have both imported the log, only this one's import is
        // undone.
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
            let place = self.file.value::<Position>(sql, (vehicle, time))?;
            if !place.map_or(Ok(false), |place| has_point(db, vehicle, &Fix::new(time, place)))? {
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
        let Some(period) = span_of_points(self.file, vehicle)? else { return Ok(Vec::new()) };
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
            let sql = "SELECT 1 FROM fixes WHERE (vehicle, time, geom, origin) = (?1, ?2, ?3, ?4)
                       UNION ALL
                       SELECT 1 FROM conflicts WHERE (vehicle, time, geom, origin) = (?1, ?2, ?3, ?4)
                       UNION ALL
                       SELECT 1 FROM trace_points
                       WHERE (vehicle, time, geom, 'trace_points') = (?1, ?2, ?3, ?4)";
            let params = (vehicle, point.time, point.position, &point.series);
            let is_in_file = self.file.value::<i64>(sql, params)?.is_some();
            let sql = "SELECT 1 FROM trace_points JOIN traces ON traces.id = trace_id
                       WHERE trace_points.vehicle = ? AND time = ? AND (on_device OR revision > 0)";
            let is_traced = layer == Layer::TracePoints || point.series == Origin::Trace.as_str();
            let is_on_handset = is_traced && db.value::<i64>(sql, (vehicle, point.time))?.is_some();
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
            for uid in self.file.column::<String>(&in_file, [&self.imported.vehicle])? {
                let id = db.value(&stored, (&self.imported.vehicle, &uid))?;
                uids.extend(id.filter(|&id| self.is_after_watermark(layer, id)).map(|_| uid));
            }
        }
        Ok(uids)
    }
}
