//! Where each row came from.
//!
//! A *batch* is the rows that one run of trackbox stored for one vehicle from one input. Its uid is
//! random, and no later run adds to it. So a restored backup or a cloned card can never pass its
//! new rows off as those of the file that it was copied from.

use std::collections::{BTreeMap, HashMap};

use rusqlite::{Connection, Row};

use super::sql::{Queries, period_in};
use super::{Store, Topic, Writer};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Origin, Period, Timestamp, Vehicle};
use crate::store::State;

/// The last rows that the batches' extents take in.
const MEASURED: State<(), RowIds> = State::new(Topic::Measured);

/// A random text that tells this database from every other but its own copies.
pub(super) const IDENTITY: State<(), String> = State::new(Topic::Identity);

/// A batch's row in this file's table `batches`. A layer's row has none if it is *unattributed*:
/// stored by format 8 or earlier.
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

/// A live batch ends when the receiver's time goes back further than this. So the time of its last
/// fix in a copy tells how much of the batch that copy has.
const LONGEST_STEP_BACK_MS: i64 = 600_000;

/// A row of the table `batches`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Batch {
    /// Differs from file to file.
    pub id: BatchId,
    /// Random, and the same in every copy.
    pub uid: String,
    /// The identity of the database that stored it.
    pub author: String,
    /// The name that it was stored under, before any rename.
    pub vehicle: Vehicle,
    /// [`Self::LIVE`], [`Self::IMPORT`], [`Self::HANDSET`] or [`Self::PLACES`].
    pub(super) input: String,
    /// Stands for what an imported file has brought, once it was read to its end.
    pub(super) fingerprint: Option<String>,
    /// The period of the rows that this file has had of the batch, pruned ones too, as of the last
    /// [`measure`](BatchWriter::measure).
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
        let (id, uid, author, vehicle, input, fingerprint, first_ms) = row.try_into()?;
        let extent = Option::<i64>::map(first_ms, |_| period_in(row, 6)).transpose()?;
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
        Self::all_where(db, "1", [])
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

    /// First this batch, with [`Period::ALWAYS`]. Then each batch that has brought the same points
    /// as it, directly or by way of a third, with the period in which it has.
    pub(super) fn with_overlapping(self, db: &Connection) -> Result<Vec<(Self, Period)>> {
        let sql = "SELECT other_id, from_ms, to_ms FROM overlaps
                   WHERE batch_id = ?1 AND from_ms <= ?3 AND to_ms >= ?2
                   UNION ALL
                   SELECT batch_id, from_ms, to_ms FROM overlaps
                   WHERE other_id = ?1 AND from_ms <= ?3 AND to_ms >= ?2";
        let mut found = vec![(self, Period::ALWAYS)];
        let mut next = 0;
        while let Some((id, within)) = found.get(next).map(|(batch, period)| (batch.id, *period)) {
            let params = (id, within.from.unix_ms(), within.to.unix_ms());
            for (other, period) in
                db.rows(sql, params, |row| Ok((row.get(0)?, period_in(row, 1)?)))?
            {
                let period = period.overlap(within).unwrap_or(period);
                let is_known = |(batch, known): &(Self, Period)| {
                    batch.id == other && known.hull(period) == *known
                };
                if !found.iter().any(is_known) {
                    found.extend(Self::by_id(db, other)?.map(|batch| (batch, period)));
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
    /// Rows that were stored before, here or in another file. They keep their batch, and no erased
    /// period bars them: the caller has asked the corrections about each.
    Stored(Option<BatchId>),
}

/// The batches that this process is adding to.
#[derive(Default)]
pub(super) struct OpenBatches {
    /// By vehicle and input: the batch, and the time of its latest live fix.
    open: HashMap<(Vehicle, &'static str), (BatchId, Timestamp)>,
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

/// The period of each batch's rows that no extent takes in yet, and the ids of the last of those
/// rows.
pub(super) fn unmeasured(db: &Connection) -> Result<(HashMap<BatchId, Period>, RowIds)> {
    let mut measured: RowIds = MEASURED.read(db, &())?.unwrap_or_default();
    let mut extents = HashMap::<BatchId, Period>::new();
    // A route's and a trace's times are those of its points.
    for layer in BATCHED_LAYERS.into_iter().filter(|l| ![Layer::Routes, Layer::Traces].contains(l))
    {
        let last = measured.entry(layer.name().into()).or_default();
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

/// Ends the batches of the file that was being imported. `fingerprint` tells what the file brought
/// for a vehicle, by which an undo finds its batch.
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
        for ((vehicle, _), (id, _)) in ended {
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

    /// The batch for new rows of the vehicle. `origin` tells a receiver's from a handset's, and
    /// `times` are those of the rows if they are live fixes.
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
        let times = times.filter(|_| input == Batch::LIVE);
        let goes_on = |&(_, latest): &(BatchId, Timestamp)| {
            times.is_none_or(|times| latest.ms_since(times.from) <= LONGEST_STEP_BACK_MS)
        };
        let (id, latest) = match self.writer.open_batches.open.get(&key).copied().filter(goes_on) {
            Some(open) => open,
            None => (self.begin_batch(vehicle, input)?, Timestamp::MIN),
        };
        self.writer
            .open_batches
            .open
            .insert(key, (id, times.map_or(latest, |times| times.to.max(latest))));
        Ok(id)
    }

    fn begin_batch(&self, vehicle: &Vehicle, input: &str) -> Result<BatchId> {
        let sql = "INSERT INTO batches (uid, author, vehicle, input) VALUES (?, ?, ?, ?)";
        self.db.run(sql, (random_uid(self.db)?, identity(self.db)?, vehicle, input))?;
        Ok(self.db.last_insert_rowid())
    }

    /// Brings the batches' extents up to date. This is done before rows are corrected or pruned,
    /// and not at each commit, where it would wear the card.
    pub(super) fn measure(&mut self) -> Result<()> {
        let (extents, measured) = unmeasured(self.db)?;
        for (id, extent) in extents {
            self.extend(id, extent)?;
        }
        MEASURED.set(self.writer, &(), &measured)
    }

    /// Widens the batch's extent to take in `period`.
    pub(super) fn extend(&self, id: BatchId, period: Period) -> Result<()> {
        let sql = "UPDATE batches
                   SET first_ms = min(coalesce(first_ms, ?2), ?2),
                       last_ms = max(coalesce(last_ms, ?3), ?3)
                   WHERE id = ?1 AND (first_ms IS NULL OR first_ms > ?2 OR last_ms < ?3)";
        self.db.run(sql, (id, period.from.unix_ms(), period.to.unix_ms())).map(drop)
    }

    /// Notes that `batch` brought again the vehicle's points that `other` has stored in `period`.
    /// This continues the previous such period of the two, unless a fix lies between.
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

    /// Stores an overlap of two batches, without the erased periods in which the vehicle has no
    /// fix. They share no point there, and a reopening must not treat them as if they did.
    pub(super) fn put_overlap_except_erased(
        &self,
        vehicle: &Vehicle,
        pair: (BatchId, BatchId),
        period: Period,
    ) -> Result<()> {
        let mut parts = vec![period];
        for erased in
            Erasures::of(self.db, vehicle)?.0.into_iter().filter_map(|e| e.overlap(period))
        {
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ?";
            if self.db.value::<i64>(sql, (vehicle, erased.from, erased.to))?.is_none() {
                parts = parts.into_iter().flat_map(|part| part.without(erased)).collect();
            }
        }
        parts.into_iter().try_for_each(|part| self.put_overlap(pair, part))
    }

    /// Stores that two batches have brought the same points in `period`.
    pub(super) fn put_overlap(&self, pair: (BatchId, BatchId), period: Period) -> Result<()> {
        let sql = "INSERT INTO overlaps VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT DO UPDATE SET to_ms = ?4 WHERE to_ms < ?4";
        self.db.run(sql, (pair.0, pair.1, period.from.unix_ms(), period.to.unix_ms()))?;
        self.extend(pair.0, period)?;
        self.extend(pair.1, period)
    }

    /// Moves the layer's rows that pass the SQL `test` into another batch.
    pub(super) fn rebatch(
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
        let extent = rows.iter().filter_map(|row| row.1).map(Period::instant).reduce(Period::hull);
        batch.zip(extent).map_or(Ok(()), |(batch, extent)| self.extend(batch, extent))
    }

    /// Adds another file's batch under the name `vehicle`, unless this file has it. Returns the
    /// batch as it is here.
    pub(super) fn add_copy(&mut self, batch: &Batch, vehicle: &Vehicle) -> Result<Option<Batch>> {
        let sql = "INSERT INTO batches (uid, author, vehicle, input, fingerprint)
                   VALUES (?1, ?2, ?3, ?4, ?5)
                   ON CONFLICT DO UPDATE SET fingerprint = ?5
                   WHERE fingerprint IS NULL AND ?5 NOT NULL";
        self.db.run(sql, (&batch.uid, &batch.author, vehicle, &batch.input, &batch.fingerprint))?;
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
