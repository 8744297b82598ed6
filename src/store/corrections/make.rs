//! Makes an erasure, a rename, or a *reopening*, which lifts an erasure for a period.
//!
//! A person names a vehicle and a period. This file works out the rows that are meant, as periods
//! of [batches](crate::store::batches), and stores the [`Correction`] that covers them. An erasure
//! also *bars* its period: no new rows may be stored there, so that a later pull or import does not
//! bring the erased ones back.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;

use super::log::UnattributedRows;
use super::scope::{StoredSpan, barred_by, spans_of};
use super::{
    Action, BatchSpan, Checksum, Correction, CorrectionWriter, Corrections, Corrector, Ledger,
    RowCounts,
};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::store::Added;
use crate::store::batches::{Batch, identity, random_uid};
use crate::store::horizons::HORIZON;
use crate::store::records::outliers::eras_within;
use crate::store::sql::Queries;

/// How the end of an erasure's period came about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ErasureEnd {
    /// A person gave it, as with `--to`.
    Chosen,
    /// Nobody gave one, so it is the vehicle's last fix, whose date may be wrong.
    LastFix,
}

/// The start of 2020. A clock that shows an earlier time has never been set.
const EARLIEST_CLOCK_MS: i64 = 1_577_836_800_000;

/// An SQL condition that holds for the rows of `layer` that reveal where the vehicle `?1` was
/// between the times `?2` and `?3`.
pub(super) fn reveals_period_sql(layer: Layer) -> &'static str {
    match layer {
        Layer::Routes => {
            "vehicle = ?1 AND id IN (SELECT route_id FROM route_points WHERE time BETWEEN ?2 AND ?3)"
        }
        Layer::Trips | Layer::Stops | Layer::Traces => {
            "vehicle = ?1 AND start_time <= ?3 AND end_time >= ?2"
        }
        Layer::Events => "vehicle = ?1 AND time <= ?3 AND coalesce(end_time, time) >= ?2",
        _ => "vehicle = ?1 AND time BETWEEN ?2 AND ?3",
    }
}

impl Correction {
    /// A new correction that covers no row yet, and outranks all in `ledger`.
    pub(in crate::store) fn new(
        db: &Connection,
        ledger: &Ledger,
        vehicle: &Vehicle,
        period: Period,
        action: Action,
    ) -> Result<Self> {
        Ok(Self {
            id: random_uid(db)?,
            rank: ledger.corrections().last().map_or(0, |last| last.rank).saturating_add(1),
            author: identity(db)?,
            made: Timestamp::now(),
            vehicle: vehicle.clone(),
            period,
            action,
            spans: Vec::new(),
            records: Vec::new(),
            by_name: false,
        })
    }
}

/// A period that holds all of the vehicle's stored points, if it has any.
pub(super) fn period_of_points(db: &Connection, vehicle: &Vehicle) -> Result<Option<Period>> {
    let mut ends = Vec::new();
    for layer in Checksum::LAYERS {
        for end in ["min", "max"] {
            let sql = format!("SELECT {end}(time) FROM {layer} WHERE vehicle = ?");
            ends.extend(db.value(&sql, [vehicle])?.map(Period::instant));
        }
    }
    Ok(ends.into_iter().reduce(Period::hull))
}

/// The parts of an erased `period` in which nothing is to be stored again.
///
/// A bar must not keep out what the vehicle logs from now on. So it ends no later than `clock`, the
/// present time. If the person gave no end, it ends at the last fix before
/// that.
///
/// Stored fixes that are later than `clock` may mean that the clock is behind, if they came live
/// from a receiver or the clock has never been set. The periods of those fixes are then barred too,
/// but never the time between `clock` and them.
fn periods_to_bar(
    db: &Connection,
    vehicle: &Vehicle,
    period: Period,
    end: ErasureEnd,
    clock: Timestamp,
) -> Result<Vec<Period>> {
    let latest_end = period.to.min(clock);
    let end = if end == ErasureEnd::Chosen {
        Some(latest_end)
    } else {
        let sql = "SELECT max(time) FROM fixes WHERE vehicle = ? AND time <= ?";
        db.value(sql, (vehicle, latest_end))?
    };
    let mut barred = Vec::new();
    if let Some(to) = end
        && period.from <= to
    {
        barred.push(Period { from: period.from, to });
    }

    let is_clock_unset = clock.unix_ms() < EARLIEST_CLOCK_MS;
    let live_fix =
        "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND origin = 'live'";
    let future = Period { from: period.from.max(clock.plus_ms(1)), ..period };
    // An era is a stretch of fixes with no long gap in it.
    for era in eras_within(db, vehicle, future)? {
        if is_clock_unset || db.value::<i64>(live_fix, (vehicle, era.from, era.to))?.is_some() {
            barred.push(era);
        }
    }
    Ok(barred)
}

impl Corrections<'_> {
    /// Counts the rows that erasing would remove or shorten.
    pub fn preview_erasure(&self, vehicle: &Vehicle, period: Period) -> Result<RowCounts> {
        let mut rows = RowCounts::default();
        for layer in Layer::HISTORY.into_iter().chain([Layer::Waypoints, Layer::Routes]) {
            let sql = format!("SELECT count(*) FROM {layer} WHERE {}", reveals_period_sql(layer));
            let count =
                self.store.read(|db| db.value::<u32>(&sql, (vehicle, period.from, period.to)))?;
            rows.add(layer, count.unwrap_or(0) as usize);
        }
        Ok(rows)
    }

    /// A period that holds all that this file has had of the vehicle, also what it has pruned or
    /// erased. `None` if it has never had the vehicle, or has renamed it.
    pub fn history_of(&self, vehicle: &Vehicle) -> Result<Option<Period>> {
        let ledger = self.ledger()?;
        let spans = self.store.read(|db| spans_of(db, &ledger, vehicle, Period::ALWAYS))?;
        // What was undone or decoded anew was never part of the vehicle's history.
        let of_batches = spans.iter().filter_map(|StoredSpan { batch, period }| {
            let removal = ledger.removal_of(batch, Some(period.from));
            removal.is_none_or(Correction::is_erasure).then_some(*period)
        });
        // The horizon lies a millisecond after the last pruned row.
        let pruned =
            self.store.horizons().of(vehicle)?.map(|horizon| Period::instant(horizon.plus_ms(-1)));
        let stored = self.store.read(|db| period_of_points(db, vehicle))?;
        let Erasures(erased) = self.erasures(vehicle)?;
        let all = of_batches.chain(pruned).chain(stored).chain(erased);
        Ok(all.reduce(Period::hull))
    }

    /// Every vehicle that this file has, has pruned, or knows to have been renamed.
    pub fn names_ever(&self, ledger: &Ledger) -> Result<BTreeSet<Vehicle>> {
        let stored = self.store.read(Batch::all)?.into_iter().map(|batch| batch.vehicle);
        let pruned = HORIZON.get_all(self.store)?.into_iter().map(|(vehicle, _)| vehicle);
        let named =
            ledger.corrections().iter().filter(|correction| correction.action != Action::Removal);
        let named = named.flat_map(Correction::names);
        Ok(stored
            .chain(pruned)
            .chain(self.store.layers().vehicles()?)
            .chain(named.cloned())
            .collect())
    }

    /// A new correction that covers no row yet. It is not stored.
    pub fn draft(
        &self,
        ledger: &Ledger,
        vehicle: &Vehicle,
        period: Period,
        action: Action,
    ) -> Result<Correction> {
        self.store.read(|db| Correction::new(db, ledger, vehicle, period, action))
    }
}

impl CorrectionWriter<'_, '_> {
    /// Stores an erasure, and returns its number in the log. `end` helps to decide the
    /// [`periods_to_bar`].
    pub fn log_erasure(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        end: ErasureEnd,
    ) -> Result<i64> {
        self.writer.batches().update_extents()?;
        let db = self.db;
        let ledger = Ledger::load(db)?;
        let barred = periods_to_bar(db, vehicle, period, end, Timestamp::now())?;
        let mut erasure = Correction::new(db, &ledger, vehicle, period, Action::Erase { barred })?;
        erasure.spans =
            spans_of(db, &ledger, vehicle, period)?.into_iter().map(BatchSpan::from).collect();
        for layer in [Layer::Waypoints, Layer::Routes] {
            let sql = format!("SELECT uid FROM {layer} WHERE {}", reveals_period_sql(layer));
            erasure.records.extend(db.column::<String>(&sql, (vehicle, period.from, period.to))?);
        }
        // A server can match a checksum only if it has all of the checksum's points. So no checksum
        // spans the last row that was sent to a server, or two batches.
        let mut last_sent_ids = BTreeMap::new();
        for layer in Checksum::LAYERS {
            let sql = "SELECT last_row FROM followers WHERE name LIKE 'sync %' AND layer = ?";
            last_sent_ids.insert(layer, db.column::<i64>(sql, [layer.name()])?);
        }
        let checksums = Checksum::compute(db, vehicle, period, |layer, point| {
            let last_ids = last_sent_ids.get(&layer).into_iter().flatten();
            let servers_with_point = last_ids.filter(|&&last_id| point.id <= last_id).count();
            Ok(Some((point.batch, servers_with_point)))
        })?;
        self.log_correction(&erasure, &checksums, UnattributedRows::AllCovered)
    }

    /// Stores a rename of the given `spans`, or of all that the vehicle has. Returns its number.
    pub(in crate::store) fn log_rename(
        &mut self,
        old: &Vehicle,
        new: &Vehicle,
        spans: Option<Vec<BatchSpan>>,
    ) -> Result<i64> {
        self.writer.batches().update_extents()?;
        let db = self.db;
        let ledger = Ledger::load(db)?;
        let (spans, unattributed) = match spans {
            Some(spans) => (spans, UnattributedRows::NeedProof),
            None => {
                let all = spans_of(db, &ledger, old, Period::ALWAYS)?;
                (all.into_iter().map(BatchSpan::from).collect(), UnattributedRows::AllCovered)
            }
        };
        let periods = spans.iter().map(|span| span.period).chain(period_of_points(db, old)?);
        let horizon = HORIZON.read(db, old)?;
        let to = periods.map(|period| period.to).chain(horizon).max().unwrap_or(Timestamp::MIN);
        // The period has no start, since nothing tells how far back pruned rows without a batch
        // went, and servers and export files still have those.
        let period = Period { from: Timestamp::MIN, to };
        let rename = Correction::new(db, &ledger, old, period, Action::Rename { to: new.clone() })?;
        self.log_correction(&Correction { spans, ..rename }, &[], unattributed)
    }

    /// Stores a reopening of the vehicle's `period`, and returns its number. `None` if no erasure
    /// covers any of that period.
    fn log_reopening(&mut self, vehicle: &Vehicle, period: Period) -> Result<Option<i64>> {
        let ledger = Ledger::load(self.db)?;
        let own_spans = spans_of(self.db, &ledger, vehicle, period)?;
        let mut erasures = Vec::new();
        for erasure in ledger.erasures() {
            let is_own = |span: &BatchSpan| own_spans.iter().any(|own| own.batch.uid == span.batch);
            let bars = barred_by(self.db, &ledger, erasure)?;
            // The vehicle may have had another name when it was erased. The erasure is the
            // vehicle's if it covers one of its batches, or bars it now.
            let is_of_vehicle = erasure.spans.iter().any(is_own)
                || bars.iter().any(|(name, _)| name == vehicle)
                || (bars.is_empty() && erasure.vehicle == *vehicle);
            if is_of_vehicle && ledger.is_in_force_during(erasure, period) {
                erasures.push(erasure.id.clone());
            }
        }
        if erasures.is_empty() {
            return Ok(None);
        }
        let action = Action::Reopen { erasures };
        let reopening = Correction::new(self.db, &ledger, vehicle, period, action)?;
        let spans = own_spans.into_iter().map(BatchSpan::from).collect();
        self.log_correction(&Correction { spans, ..reopening }, &[], UnattributedRows::NeedProof)
            .map(Some)
    }
}

impl Corrector<'_> {
    /// Erases the vehicle's rows in `period`. Their bytes stay in the file until
    /// [`finish`](Self::finish).
    pub fn erase(&self, vehicle: &Vehicle, period: Period, end: ErasureEnd) -> Result<()> {
        self.store.catch_up()?;
        let number =
            self.store.write(|writer| writer.corrections().log_erasure(vehicle, period, end))?;
        self.carry_out(number, &|_| {}).map(drop)
    }

    /// Lets rows of an erased period be stored again. Returns whether any of it was erased.
    pub fn reopen(&self, vehicle: &Vehicle, period: Period) -> Result<bool> {
        let number =
            self.store.write(|writer| writer.corrections().log_reopening(vehicle, period))?;
        let Some(number) = number else { return Ok(false) };
        self.carry_out(number, &|_| {})?;
        Ok(true)
    }

    /// Moves all of a vehicle's rows to another name, and returns what the new name has gained.
    /// `progress` is told the number of fixes moved so far.
    pub fn rename(&self, old: &Vehicle, new: &Vehicle, progress: &dyn Fn(u64)) -> Result<Added> {
        self.store.catch_up()?;
        // The rows may land in a period that was erased under the new name. They stay, with a
        // warning.
        self.with_leftover_warnings(|| {
            let number =
                self.store.write(|writer| writer.corrections().log_rename(old, new, None))?;
            Ok(self.carry_out(number, progress)?.moved)
        })
    }
}
