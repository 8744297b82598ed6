//! Taking back an import. The file is read into a scratch store, and each row that equals one of
//! those goes, unless it was there before the file first came.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::rename::span_of_rows;
use super::{RowCounts, SLICE};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix};
use crate::store::records::traces::{POINT_COLUMNS, read_point};
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{Origin, SharedStore, Store, Topic, Writer};

/// Each layer's highest id at some moment. Ids are never used twice, so later rows are above it.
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
}

impl Store {
    pub fn watermark(&self) -> Result<Watermark> {
        let sql = "SELECT name, seq FROM sqlite_sequence WHERE name IN (
                       'fixes', 'conflicts', 'trace_points', 'traces', 'routes', 'waypoints', 'zones')";
        let ids = self.read(|db| db.rows(sql, [], |row| <(String, i64)>::try_from(row)))?;
        // Never empty, since that stands for no record.
        Ok(Watermark([(Layer::Fixes.name().into(), 0)].into_iter().chain(ids).collect()))
    }
}

impl SharedStore {
    /// Notes that a file came after `before`, unless it came earlier too.
    pub fn note_import(&self, fingerprint: &str, before: &Watermark) -> Result<()> {
        self.write(|writer| match recall::<Watermark>(writer.db, Topic::Imported, fingerprint)? {
            Some(_) => Ok(()),
            None => writer.remember(Topic::Imported, fingerprint, before),
        })
    }

    /// `file` holds nothing but the file with this fingerprint.
    pub fn undo(&self, file: &Store, fingerprint: &str) -> Result<Undone> {
        let before = self.lock().recall(Topic::Imported, fingerprint)?.unwrap_or_default();
        let mut done = Undone::default();
        for vehicle in &file.vehicles()? {
            let (span, so_far) = (file.read(|db| span_of_rows(db, vehicle))?, done.clone());
            let id = self.write(|writer| writer.begin_amendment(vehicle, span, false))?;
            let mut undo = Undo { vehicle, before: &before, done: &mut done };
            self.write(|writer| undo.records(writer, &file.connection))?;
            // The file's own conflicts go first, or they would take the place of its fixes.
            for layer in [Layer::Conflicts, Layer::Fixes] {
                let mut after = (Timestamp::MIN, 0);
                while let slice @ [.., last] = &file.stored_fixes(layer, vehicle, after, SLICE)?[..]
                {
                    after = (last.fix.time, last.id);
                    self.write_in_turn(|writer| undo.fixes(writer, slice))?;
                }
            }
            self.catch_up()?;
            self.write(|writer| match done == so_far {
                true => writer.db.run("DELETE FROM amendments WHERE id = ?", [id]).map(drop),
                false => writer.complete_amendment(id),
            })?;
        }
        self.write(|writer| {
            for area in file.connection.column::<Vec<u8>>("SELECT geom FROM zones", [])? {
                let (layer, test) = (Layer::Zones, "geom = ? AND id > ?");
                done.removed
                    .add(layer, writer.delete_where(layer, test, (area, before.of(layer)))?);
            }
            Ok(())
        })?;
        // From now on the file has brought nothing, however often it is undone.
        let now = self.lock().watermark()?;
        self.write(|writer| writer.remember(Topic::Imported, fingerprint, &now))?;
        Ok(done)
    }
}

struct Undo<'a> {
    vehicle: &'a Vehicle,
    before: &'a Watermark,
    done: &'a mut Undone,
}

impl Undo<'_> {
    fn records(&mut self, writer: &mut Writer, file: &Connection) -> Result<()> {
        // What the handset has listed since is no longer the file's alone.
        const UNLISTED: &str = "NOT on_device AND revision = 0";
        let (vehicle, removed) = (self.vehicle, &mut self.done.removed);
        for layer in [Layer::Traces, Layer::Routes, Layer::Waypoints] {
            let test = format!("vehicle = ? AND uid = ? AND id > ? AND {UNLISTED}");
            let sql = format!("SELECT uid FROM {layer} WHERE vehicle = ?");
            for uid in file.column::<String>(&sql, [vehicle])? {
                removed.add(
                    layer,
                    writer.delete_where(layer, &test, (vehicle, uid, self.before.of(layer)))?,
                );
            }
        }
        // The file may have lengthened a trace that was there before.
        let (layer, mut shortened) = (Layer::TracePoints, BTreeSet::new());
        let twins = format!(
            "SELECT point.id, trace_id FROM trace_points AS point JOIN traces ON traces.id = trace_id
             WHERE point.vehicle = ? AND time = ? AND point.geom = ? AND point.id > ? AND {UNLISTED}"
        );
        let sql = format!("SELECT {POINT_COLUMNS} FROM {layer} WHERE vehicle = ?");
        for (_, point) in file.rows(&sql, [vehicle], read_point)? {
            let params = (vehicle, point.time, point.position, self.before.of(layer));
            for (id, trace) in writer.db.rows(&twins, params, |row| <(i64, i64)>::try_from(row))? {
                removed.add(layer, writer.delete_where(layer, "id = ?", [id])?);
                shortened.insert(trace);
            }
        }
        for trace in shortened {
            writer.update(Layer::Traces, trace, &[("distance_m", &None::<f64>)])?;
            writer.close_trace(trace, None, true)?;
        }
        Ok(())
    }

    fn fixes(&mut self, writer: &mut Writer, slice: &[StoredFix]) -> Result<()> {
        let (vehicle, mut vacant) = (self.vehicle, Vec::new());
        // An export of live fixes equals them, and without a record may never have been imported.
        let is_on_record = *self.before != Watermark::default();
        let own = slice.iter().filter(|stored| is_on_record || stored.origin != Origin::Live);
        for StoredFix { fix, origin, .. } in own {
            for layer in [Layer::Conflicts, Layer::Fixes] {
                let test = "vehicle = ? AND time = ? AND geom = ? AND origin = ? AND id > ?";
                let params =
                    (vehicle, fix.time, fix.position, origin.as_str(), self.before.of(layer));
                let count = writer.delete_where(layer, test, params)?;
                self.done.removed.add(layer, count);
                vacant.extend((layer == Layer::Fixes && count > 0).then_some(fix.time));
            }
        }
        let Some((&from, &to)) = vacant.first().zip(vacant.last()) else { return Ok(()) };
        writer.fixes_changed(
            vehicle,
            vacant.iter().copied().map(Period::instant).collect(),
            false,
        )?;

        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM conflicts WHERE vehicle = ? AND time BETWEEN ? AND ?
             ORDER BY time, id"
        );
        let mut losers = writer.db.rows(&sql, (vehicle, from, to), StoredFix::read)?;
        losers.retain(|loser| vacant.binary_search(&loser.fix.time).is_ok());
        losers.iter().try_for_each(|loser| writer.delete(Layer::Conflicts, loser.id))?;
        self.done.restored += writer.add_stored_fixes(vehicle, &losers)?.new;

        let near = Period { from, to }.widened(1000);
        let sql = format!(
            "SELECT {POINT_COLUMNS} FROM trace_points WHERE vehicle = ? AND time BETWEEN ? AND ?"
        );
        let points = writer.db.rows(&sql, (vehicle, near.from, near.to), read_point)?;
        let covered = Vec::from_iter(points.iter().filter_map(|(_, point)| point.as_fix()));
        self.done.restored += writer.add_fixes(vehicle, Origin::Trace, &covered)?.new;
        Ok(())
    }
}
