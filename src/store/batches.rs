//! Where each row came from.
//!
//! A *batch* is the rows that one trackbox process stored for one vehicle from one input, such as a
//! receiver or an imported file. A row keeps its batch when it is merged into another file or sent
//! to a server, so an erasure or a rename can name the same rows everywhere.
//!
//! A batch's uid is random, and no later process adds to it. So a restored backup or a cloned
//! memory card can never pass its new rows off as those of the file that it was copied from.
//!
//! Two batches *overlap* where both have brought the same points. Such a point is stored once, in
//! the first batch, and the table `overlaps` records the pair and the period.

use std::collections::{BTreeMap, HashMap};

use rusqlite::{Connection, Row};

use super::sql::{Queries, period_in};
use super::{Store, Topic, Writer};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Origin, Period, Timestamp, Vehicle};
use crate::store::State;

/// The id of each layer's last row that the batches' [extents](Batch::extent) include.
const MEASURED: State<(), RowIds> = State::new(Topic::Measured);

/// A random text that names this database. Backups and clones of the file have the same one.
pub(super) const IDENTITY: State<(), String> = State::new(Topic::Identity);

/// The id of a row in this file's table `batches`. Rows that file format 8 or earlier stored have
/// none, and are called *unattributed*.
pub(crate) type BatchId = i64;

/// The layers whose rows have a batch. The others are worked out from these, or belong to the file.
pub(crate) const BATCHED_LAYERS: [Layer; 7] = [
    Layer::Fixes,
    Layer::Conflicts,
    Layer::Waypoints,
    Layer::Routes,
    Layer::RoutePoints,
    Layer::Traces,
    Layer::TracePoints,
];

/// A live batch ends when the receiver's time goes back further than this. Its fixes thus come
/// nearly in order of time, and the last of them in a backup or on a server tells how much of the
/// batch is there.
const LONGEST_STEP_BACK_MS: i64 = 600_000;

/// The batches that overlap the batch `?1` between the times `?2` and `?3`, and where they do. A
/// pair is stored in one order only, so both columns are searched.
const OVERLAPS_OF_BATCH: &str = "
    SELECT other_id, from_ms, to_ms FROM overlaps
    WHERE batch_id = ?1 AND from_ms <= ?3 AND to_ms >= ?2
    UNION ALL
    SELECT batch_id, from_ms, to_ms FROM overlaps
    WHERE other_id = ?1 AND from_ms <= ?3 AND to_ms >= ?2";

/// Widens the extent of the batch `?1` to include the times `?2` and `?3`, and writes nothing if it
/// does already.
const WIDEN_EXTENT: &str = "
    UPDATE batches
    SET first_ms = min(coalesce(first_ms, ?2), ?2),
        last_ms = max(coalesce(last_ms, ?3), ?3)
    WHERE id = ?1 AND (first_ms IS NULL OR first_ms > ?2 OR last_ms < ?3)";

/// Adds another file's batch. If it is here already, it may only gain a fingerprint, which an
/// import gets when it ends.
const ADD_FOREIGN_BATCH: &str = "
    INSERT INTO batches (uid, author, vehicle, input, fingerprint)
    VALUES (?1, ?2, ?3, ?4, ?5)
    ON CONFLICT DO UPDATE SET fingerprint = ?5
    WHERE fingerprint IS NULL AND ?5 NOT NULL";

/// A row of the table `batches`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Batch {
    /// Differs from file to file.
    pub id: BatchId,
    /// Random, and the same in every file and on every server that has the batch.
    pub uid: String,
    /// The identity of the database that stored it.
    pub author: String,
    /// The name that it was stored under, before any rename.
    pub vehicle: Vehicle,
    /// [`Self::LIVE`], [`Self::IMPORT`], [`Self::HANDSET`] or [`Self::PLACES`].
    pub(super) input: String,
    /// A digest of what an imported file brought, by which an undo finds the batch. `None` for
    /// other inputs, and for an import that was cut off.
    pub(super) fingerprint: Option<String>,
    /// From the first to the last of the rows that this file has ever had of the batch, including
    /// pruned ones. Rows that were added since the last
    /// [`update_extents`](BatchWriter::update_extents) are not included yet.
    pub(super) extent: Option<Period>,
}

impl Batch {
    pub(super) const LIVE: &str = "live";
    pub(super) const IMPORT: &str = "import";
    /// A handset's traces.
    pub(super) const HANDSET: &str = "handset";
    /// A handset's waypoints and routes. They are never pruned, so unlike traces they can all be
    /// decoded anew.
    pub(super) const PLACES: &str = "handset places";

    fn read(row: &Row) -> rusqlite::Result<Self> {
        let (id, uid, author, vehicle, input, fingerprint, first_ms, last_ms) = row.try_into()?;
        let from = Option::map(first_ms, Timestamp::from_unix_ms);
        let to = Option::map(last_ms, Timestamp::from_unix_ms);
        let extent = from.zip(to).map(|(from, to)| Period { from, to });
        Ok(Self { id, uid, author, vehicle, input, fingerprint, extent })
    }

    /// The batches that pass the SQL `test`.
    pub(super) fn all_where(
        db: &Connection,
        test: &str,
        params: impl rusqlite::Params,
    ) -> Result<Vec<Self>> {
        db.rows(&format!("SELECT * FROM batches WHERE {test}"), params, Self::read)
    }

    pub(super) fn all(db: &Connection) -> Result<Vec<Self>> {
        Self::all_where(db, "TRUE", [])
    }

    /// The batches that were first stored under this name, whatever it is now.
    pub(super) fn stored_as(db: &Connection, vehicle: &Vehicle) -> Result<Vec<Self>> {
        Self::all_where(db, "vehicle = ?", [vehicle])
    }

    pub(super) fn by_id(db: &Connection, id: BatchId) -> Result<Option<Self>> {
        Ok(Self::all_where(db, "id = ?", [id])?.pop())
    }

    pub(super) fn by_uid(db: &Connection, uid: &str) -> Result<Option<Self>> {
        Ok(Self::all_where(db, "uid = ?", [uid])?.pop())
    }

    /// This batch, paired with [`Period::ALWAYS`], and then each batch that overlaps it, paired
    /// with the period of the overlap. A batch that overlaps one of those counts too, in the period
    /// that all share.
    pub(super) fn with_overlapping(self, db: &Connection) -> Result<Vec<(Self, Period)>> {
        // A breadth-first search, in which `found` is also the queue.
        let mut found = vec![(self, Period::ALWAYS)];
        let mut next = 0;
        while let Some(&(Self { id, .. }, within)) = found.get(next) {
            let params = (id, within.from.unix_ms(), within.to.unix_ms());
            let overlaps =
                db.rows(OVERLAPS_OF_BATCH, params, |row| Ok((row.get(0)?, period_in(row, 1)?)))?;
            for (other_id, period) in overlaps {
                let period = period.overlap(within).unwrap_or(period);
                let is_known = found.iter().any(|(batch, known)| {
                    batch.id == other_id && known.contains(period.from) && known.contains(period.to)
                });
                if !is_known && let Some(other) = Self::by_id(db, other_id)? {
                    found.push((other, period));
                }
            }
            next += 1;
        }
        Ok(found)
    }
}

/// Where the rows that a [`Writer`] is given come from.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Input {
    /// A receiver or a handset.
    #[default]
    Device,
    /// A file that is being imported.
    File,
    /// Rows that were stored before, here or in another file. They keep this batch. They are stored
    /// even in an erased period, because the caller has asked the corrections about each.
    Stored(Option<BatchId>),
}

#[derive(Clone, Copy)]
struct OpenBatch {
    id: BatchId,
    /// The time of its latest live fix, or [`Timestamp::MIN`].
    latest: Timestamp,
}

/// The batches that this process is adding to.
#[derive(Default)]
pub(super) struct OpenBatches {
    /// By vehicle and [`Batch::input`].
    open: HashMap<(Vehicle, &'static str), OpenBatch>,
    /// The number of the last correction when these batches were begun. A later correction ends
    /// them, since it must not cover rows that are stored after it.
    last_correction: Option<i64>,
}

/// See [`IDENTITY`].
pub(super) fn identity(db: &Connection) -> Result<String> {
    Ok(IDENTITY.read(db, &())?.unwrap_or_default())
}

/// Sixteen random hex digits.
pub(super) fn random_uid(db: &Connection) -> Result<String> {
    Ok(db.value("SELECT lower(hex(randomblob(8)))", [])?.unwrap_or_default())
}

/// By layer: the id of a row.
type RowIds = BTreeMap<String, i64>;

/// Reads the rows that were added since the last [`update_extents`](BatchWriter::update_extents).
/// Returns the period of each batch's rows among them, and the id of each layer's last row.
pub(super) fn unmeasured(db: &Connection) -> Result<(HashMap<BatchId, Period>, RowIds)> {
    let mut measured: RowIds = MEASURED.read(db, &())?.unwrap_or_default();
    let mut extents = HashMap::<BatchId, Period>::new();
    for layer in BATCHED_LAYERS {
        // A route's and a trace's times are those of its points.
        if matches!(layer, Layer::Routes | Layer::Traces) {
            continue;
        }
        let last = measured.entry(layer.name().into()).or_default();
        // The `+` keeps SQLite from using the index of times, since the range of ids is far
        // shorter.
        let sql = format!(
            "SELECT batch_id, time FROM {layer} WHERE id > ? AND batch_id NOT NULL AND +time NOT NULL"
        );
        db.rows(&sql, [*last], |row| {
            let instant = Period::instant(row.get(1)?);
            let extent = extents.entry(row.get(0)?).or_insert(instant);
            *extent = extent.hull(instant);
            Ok(())
        })?;
        *last = db.value(&format!("SELECT max(id) FROM {layer}"), [])?.unwrap_or(0).max(*last);
    }
    Ok((extents, measured))
}

/// Ends the batches of the file that was being imported. `fingerprint` gives the
/// [`Batch::fingerprint`] of each vehicle's batch.
pub(crate) fn end_import(
    store: &mut Store,
    fingerprint: impl Fn(&Vehicle) -> Option<String>,
) -> Result<()> {
    let ended = store.open_batches.open.extract_if(|(_, input), _| *input == Batch::IMPORT);
    let ended = Vec::from_iter(ended);
    if ended.is_empty() {
        return Ok(());
    }
    store.write(|writer| {
        for ((vehicle, _), OpenBatch { id, .. }) in ended {
            let sql = "UPDATE batches SET fingerprint = ? WHERE id = ?";
            writer.db.run(sql, (fingerprint(&vehicle), id))?;
        }
        Ok(())
    })
}

/// Changes the tables `batches` and `overlaps`.
pub(crate) struct BatchWriter<'a, 'db> {
    db: &'db Connection,
    writer: &'a mut Writer<'db>,
}

impl<'a, 'db> BatchWriter<'a, 'db> {
    pub(super) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }

    /// The batch for new rows of the vehicle with this `origin`. `times` is the period of the rows,
    /// which matters only for live fixes.
    pub(super) fn batch_for(
        &mut self,
        vehicle: &Vehicle,
        origin: Origin,
        times: Option<Period>,
    ) -> Result<Option<BatchId>> {
        let input = match (self.writer.input, origin) {
            (Input::Stored(batch), _) => return Ok(batch),
            (Input::File, _) | (_, Origin::Import) => Batch::IMPORT,
            (Input::Device, Origin::Live) => Batch::LIVE,
            (Input::Device, Origin::Trace) => Batch::HANDSET,
        };
        self.open_batch(vehicle, input, times).map(Some)
    }

    /// The batch that this process is adding the vehicle's rows from `input` to. It begins one if
    /// need be.
    pub(super) fn open_batch(
        &mut self,
        vehicle: &Vehicle,
        input: &'static str,
        times: Option<Period>,
    ) -> Result<BatchId> {
        let last_correction = self.db.value("SELECT max(id) FROM corrections", [])?;
        if self.writer.open_batches.last_correction != last_correction {
            *self.writer.open_batches = OpenBatches { last_correction, open: HashMap::new() };
        }
        let key = (vehicle.clone(), input);
        let mut open = self.writer.open_batches.open.get(&key).copied();
        let live_times = times.filter(|_| input == Batch::LIVE);
        if let Some(times) = live_times {
            open = open.filter(|open| open.latest.ms_since(times.from) <= LONGEST_STEP_BACK_MS);
        }
        let mut batch = match open {
            Some(open) => open,
            None => OpenBatch { id: self.begin_batch(vehicle, input)?, latest: Timestamp::MIN },
        };
        if let Some(times) = live_times {
            batch.latest = batch.latest.max(times.to);
        }
        self.writer.open_batches.open.insert(key, batch);
        Ok(batch.id)
    }

    fn begin_batch(&self, vehicle: &Vehicle, input: &str) -> Result<BatchId> {
        let sql = "INSERT INTO batches (uid, author, vehicle, input) VALUES (?, ?, ?, ?)";
        self.db.run(sql, (random_uid(self.db)?, identity(self.db)?, vehicle, input))?;
        Ok(self.db.last_insert_rowid())
    }

    /// Brings the batches' [extents](Batch::extent) up to date. This is done before rows are
    /// corrected or pruned. Doing it at each commit would add a write that wears the memory card.
    pub(super) fn update_extents(&mut self) -> Result<()> {
        let (extents, measured) = unmeasured(self.db)?;
        for (id, extent) in extents {
            self.extend(id, extent)?;
        }
        MEASURED.set(self.writer, &(), &measured)
    }

    /// Widens the batch's extent to take in `period`.
    pub(super) fn extend(&self, id: BatchId, period: Period) -> Result<()> {
        self.db.run(WIDEN_EXTENT, (id, period.from.unix_ms(), period.to.unix_ms())).map(drop)
    }

    /// Records that `batch` has brought the same points in `period` as `other` has stored already.
    /// If no fix of the vehicle lies between this overlap and the previous one of the two batches,
    /// the two are joined.
    pub(super) fn note_overlap(
        &self,
        vehicle: &Vehicle,
        (batch, other): (BatchId, BatchId),
        mut period: Period,
    ) -> Result<()> {
        let sql = "SELECT from_ms, to_ms FROM overlaps
                   WHERE batch_id = ? AND other_id = ? AND from_ms <= ? ORDER BY from_ms DESC";
        let params = (batch, other, period.from.unix_ms());
        if let Some(previous) = self.db.first(sql, params, |row| period_in(row, 0))? {
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time > ? AND time < ?";
            if self.db.value::<i64>(sql, (vehicle, previous.to, period.from))?.is_none() {
                period = period.hull(previous);
            }
        }
        self.put_overlap_except_erased(vehicle, (batch, other), period)
    }

    /// Stores that a `pair` of batches overlap in `period`, except in erased periods where the
    /// vehicle has no fix. The batches share no point there. If the erasure is lifted and one of
    /// them brings points again, these must not count as the other's too.
    pub(super) fn put_overlap_except_erased(
        &self,
        vehicle: &Vehicle,
        pair: (BatchId, BatchId),
        period: Period,
    ) -> Result<()> {
        let mut parts = vec![period];
        let Erasures(erased_periods) = Erasures::of(self.db, vehicle)?;
        for erased in erased_periods.into_iter().filter_map(|erased| erased.overlap(period)) {
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ?";
            if self.db.value::<i64>(sql, (vehicle, erased.from, erased.to))?.is_none() {
                parts = parts.into_iter().flat_map(|part| part.without(erased)).collect();
            }
        }
        parts.into_iter().try_for_each(|part| self.put_overlap(pair, part))
    }

    /// Stores that two batches have brought the same points in `period`.
    pub(super) fn put_overlap(
        &self,
        (batch, other): (BatchId, BatchId),
        period: Period,
    ) -> Result<()> {
        let sql = "INSERT INTO overlaps VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT DO UPDATE SET to_ms = ?4 WHERE to_ms < ?4";
        self.db.run(sql, (batch, other, period.from.unix_ms(), period.to.unix_ms()))?;
        self.extend(batch, period)?;
        self.extend(other, period)
    }

    /// Moves the layer's rows that meet the SQL condition `test` into `batch`. With `None`, they
    /// become unattributed.
    pub(super) fn move_to_batch(
        &mut self,
        layer: Layer,
        batch: Option<BatchId>,
        test: &str,
        params: impl rusqlite::Params,
    ) -> Result<()> {
        let batch_sql = batch.map_or("NULL".into(), |id| id.to_string());
        let sql = format!(
            "UPDATE {layer} SET batch_id = {batch_sql} WHERE batch_id IS NOT {batch_sql} AND {test}
             RETURNING id, {}",
            layer.start_column()
        );
        let rows: Vec<(i64, Option<Timestamp>)> =
            self.db.rows(&sql, params, |row| row.try_into())?;
        rows.iter().try_for_each(|&(id, _)| self.writer.log_change(layer, id))?;
        self.writer.has_rewritten_points |= !rows.is_empty();
        let times = rows.iter().filter_map(|&(_, time)| time);
        match (batch, times.map(Period::instant).reduce(Period::hull)) {
            (Some(batch), Some(extent)) => self.extend(batch, extent),
            _ => Ok(()),
        }
    }

    /// Adds another file's batch under the name `vehicle`, unless this file has it. Returns the
    /// batch as it is here.
    pub(super) fn add_foreign(
        &mut self,
        batch: &Batch,
        vehicle: &Vehicle,
    ) -> Result<Option<Batch>> {
        self.db.run(
            ADD_FOREIGN_BATCH,
            (&batch.uid, &batch.author, vehicle, &batch.input, &batch.fingerprint),
        )?;
        Batch::by_uid(self.db, &batch.uid)
    }

    /// Ends the batches that this process is adding to, so that further rows go into new ones.
    pub(super) fn close_open_batches(&mut self) {
        *self.writer.open_batches = OpenBatches::default();
    }

    pub(super) fn remove_overlaps_of(&mut self, batch: Option<BatchId>) -> Result<()> {
        self.db.run("DELETE FROM overlaps WHERE ?1 IN (batch_id, other_id)", [batch]).map(drop)
    }
}
