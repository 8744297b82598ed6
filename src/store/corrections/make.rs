//! Making an erasure, a reopening or a rename: working out exactly what it covers.

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::scope::{barred_by, spans_of};
use super::{
    Action, BatchSpan, Checksum, Correction, CorrectionWriter, Corrections, Corrector, Ledger,
    RowCounts,
};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::Added;
use crate::store::batches::{Batch, identity, random_uid};
use crate::store::prune::HORIZON;
use crate::store::records::outliers::eras_within;
use crate::store::sql::Queries;

/// The start of 2020. A clock that shows an earlier time has never been set.
const EARLIEST_CLOCK_MS: i64 = 1_577_836_800_000;

/// The SQL test for a row of the layer to reveal where the vehicle `?1` was between `?2` and `?3`.
pub(super) fn reveals_period(layer: Layer) -> &'static str {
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
pub(super) fn span_of_points(db: &Connection, vehicle: &Vehicle) -> Result<Option<Period>> {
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
/// The bar ends at the `clock`'s time, and without `has_end` at the last fix before that. Fixes
/// that are later than the clock may mean that the clock is behind, if they are live or it has
/// never been set. Then the periods of those fixes are barred too, but never the time between the
/// clock and them.
fn periods_to_bar(
    db: &Connection,
    vehicle: &Vehicle,
    period: Period,
    has_end: bool,
    clock: Timestamp,
) -> Result<Vec<Period>> {
    let mut end = Some(period.to.min(clock));
    if !has_end {
        let sql = "SELECT max(time) FROM fixes WHERE vehicle = ? AND time <= ?";
        end = db.value(sql, (vehicle, end))?;
    }
    let past = end.map(|to| Period { to, ..period }).filter(|past| past.from <= past.to);
    let mut barred = Vec::from_iter(past);
    let future = Period { from: period.from.max(clock.plus_ms(1)), ..period };
    for era in eras_within(db, vehicle, future)? {
        let sql = format!(
            "SELECT id FROM fixes WHERE {} AND origin = 'live'",
            reveals_period(Layer::Fixes)
        );
        if clock.unix_ms() < EARLIEST_CLOCK_MS
            || db.value::<i64>(&sql, (vehicle, era.from, era.to))?.is_some()
        {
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
            let sql = format!("SELECT count(*) FROM {layer} WHERE {}", reveals_period(layer));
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
        let of_batches = spans.iter().filter_map(|(batch, period)| {
            let removal = ledger.removal_of(batch, Some(period.from));
            removal.is_none_or(Correction::is_erasure).then_some(*period)
        });
        let pruned =
            self.store.horizons().of(vehicle)?.map(|horizon| Period::instant(horizon.plus_ms(-1)));
        let stored = self.store.read(|db| span_of_points(db, vehicle))?;
        let all = of_batches.chain(pruned).chain(stored).chain(self.erasures(vehicle)?.0);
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
    /// Stores an erasure, and returns its number. `has_end` says whether a person chose where
    /// `period` ends.
    pub fn log_erasure(&mut self, vehicle: &Vehicle, period: Period, has_end: bool) -> Result<i64> {
        self.writer.batches().measure()?;
        let db = self.db;
        let ledger = Ledger::load(db)?;
        let barred = periods_to_bar(db, vehicle, period, has_end, Timestamp::now())?;
        let mut erasure = Correction::new(db, &ledger, vehicle, period, Action::Erase { barred })?;
        erasure.spans =
            spans_of(db, &ledger, vehicle, period)?.into_iter().map(BatchSpan::of).collect();
        for layer in [Layer::Waypoints, Layer::Routes] {
            let sql = format!("SELECT uid FROM {layer} WHERE {}", reveals_period(layer));
            erasure.records.extend(db.column::<String>(&sql, (vehicle, period.from, period.to))?);
        }
        // A run ends at each sync's cursor, so that a server has either all of a run or none of it.
        let sql = "SELECT layer, last_row FROM followers WHERE name LIKE 'sync %'";
        let cursors: Vec<(String, i64)> = db.rows(sql, [], |row| row.try_into())?;
        let checksums = Checksum::compute(db, vehicle, period, |layer, point| {
            let has_point =
                |(name, last): &&(String, i64)| name == layer.name() && point.id <= *last;
            let servers_with_point = cursors.iter().filter(has_point).count();
            Ok(Some((point.batch, servers_with_point)))
        })?;
        self.log_correction(&erasure, &checksums, true)
    }

    /// Stores a rename of the given `spans`, or of all that the vehicle has. Returns its number.
    pub(in crate::store) fn log_rename(
        &mut self,
        old: &Vehicle,
        new: &Vehicle,
        spans: Option<Vec<BatchSpan>>,
    ) -> Result<i64> {
        self.writer.batches().measure()?;
        let db = self.db;
        let ledger = Ledger::load(db)?;
        let is_whole = spans.is_none();
        let spans = match spans {
            Some(spans) => spans,
            None => {
                spans_of(db, &ledger, old, Period::ALWAYS)?.into_iter().map(BatchSpan::of).collect()
            }
        };
        // Unattributed rows may have been pruned from any earlier time.
        let ends = spans.iter().map(|span| span.period).chain(span_of_points(db, old)?);
        let horizon = HORIZON.read(db, old)?;
        let to = ends.map(|period| period.to).chain(horizon).max().unwrap_or(Timestamp::MIN);
        let period = Period { from: Timestamp::MIN, to };
        let rename = Correction::new(db, &ledger, old, period, Action::Rename { to: new.clone() })?;
        self.log_correction(&Correction { spans, ..rename }, &[], is_whole)
    }

    /// Stores a reopening of the vehicle's `period`, and returns its number. `None` if no erasure
    /// covers any of that period.
    fn log_reopening(&mut self, vehicle: &Vehicle, period: Period) -> Result<Option<i64>> {
        let ledger = Ledger::load(self.db)?;
        let own_spans = spans_of(self.db, &ledger, vehicle, period)?;
        let mut erasures = Vec::new();
        for erasure in ledger.erasures() {
            let is_own =
                |span: &BatchSpan| own_spans.iter().any(|(batch, _)| batch.uid == span.batch);
            let bars = barred_by(self.db, &ledger, erasure)?;
            let is_of_vehicle = erasure.spans.iter().any(is_own)
                || bars.iter().any(|(name, _)| name == vehicle)
                || bars.is_empty() && erasure.vehicle == *vehicle;
            if is_of_vehicle && ledger.is_closed_in(erasure, period) {
                erasures.push(erasure.id.clone());
            }
        }
        if erasures.is_empty() {
            return Ok(None);
        }
        let action = Action::Reopen { erasures };
        let reopening = Correction::new(self.db, &ledger, vehicle, period, action)?;
        let spans = own_spans.into_iter().map(BatchSpan::of).collect();
        self.log_correction(&Correction { spans, ..reopening }, &[], false).map(Some)
    }
}

impl Corrector<'_> {
    /// Erases the rows. Their bytes stay in the file until [`finish`](Self::finish).
    pub fn erase(&self, vehicle: &Vehicle, period: Period, has_end: bool) -> Result<()> {
        self.store.catch_up()?;
        let number = self
            .store
            .write(|writer| writer.corrections().log_erasure(vehicle, period, has_end))?;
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

    /// Moves all of a vehicle's rows to another name, and returns what that has gained. `progress`
    /// is told the number of fixes moved so far.
    pub fn rename(&self, old: &Vehicle, new: &Vehicle, progress: &dyn Fn(u64)) -> Result<Added> {
        self.store.catch_up()?;
        let number = self.store.write(|writer| writer.corrections().log_rename(old, new, None))?;
        Ok(self.carry_out(number, progress)?.moved)
    }
}
