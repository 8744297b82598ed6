//! Making an erasure, a reopening or a rename: working out exactly what it covers.

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::router::{barred_by, spans_of};
use super::{Action, Checksum, Correction, Ledger, RowCounts, Span};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::{identity, random_uid};
use crate::store::records::outliers::eras_within;
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{Added, SharedStore, Store, Topic, Writer};

/// 2020. A clock that says less has never been set.
const EARLIEST_CLOCK_MS: i64 = 1_577_836_800_000;

/// The SQL test for a row to show something of the vehicle `?1` from `?2` to `?3`.
pub(super) fn shows(layer: Layer) -> &'static str {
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
    /// A new one that covers no row yet, and outranks all in `ledger`.
    pub(in crate::store) fn new(
        db: &Connection,
        ledger: &Ledger,
        (vehicle, period): (&Vehicle, Period),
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
/// That ends at the clock's time, and without `has_end` at the last fix before it. Fixes beyond the
/// clock may mean that the clock is behind, if they are live or it is unset. Then the stretches in
/// which they lie are barred too, but never the time between.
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
        let sql = format!("SELECT id FROM fixes WHERE {} AND origin = 'live'", shows(Layer::Fixes));
        if clock.unix_ms() < EARLIEST_CLOCK_MS
            || db.value::<i64>(&sql, (vehicle, era.from, era.to))?.is_some()
        {
            barred.push(era);
        }
    }
    Ok(barred)
}

impl Store {
    /// The rows that erasing would remove or shorten.
    pub fn foresee_erasure(&self, vehicle: &Vehicle, period: Period) -> Result<RowCounts> {
        let mut rows = RowCounts::default();
        for layer in Layer::HISTORY.into_iter().chain([Layer::Waypoints, Layer::Routes]) {
            let sql = format!("SELECT count(*) FROM {layer} WHERE {}", shows(layer));
            let count = self.read(|db| db.value::<u32>(&sql, (vehicle, period.from, period.to)))?;
            rows.add(layer, count.unwrap_or(0) as usize);
        }
        Ok(rows)
    }

    /// A period that holds all that this file has had of the vehicle, also what it has pruned or
    /// erased. `None` if it has never had the vehicle, or has renamed it.
    pub fn history_of(&self, vehicle: &Vehicle) -> Result<Option<Period>> {
        let ledger = self.ledger()?;
        let spans = self.read(|db| spans_of(db, &ledger, vehicle, Period::ALWAYS))?;
        let is_kept = |(batch, period): &&_| {
            let Period { from, .. } = *period;
            ledger.removal_of(batch, Some(from)).is_none_or(Correction::is_erasure)
        };
        let of_batches = spans.iter().filter(is_kept).map(|&(_, period)| period);
        let pruned = self.horizon(vehicle)?.map(|horizon| Period::instant(horizon.plus_ms(-1)));
        let stored = self.read(|db| span_of_points(db, vehicle))?;
        let all = of_batches.chain(pruned).chain(stored).chain(self.erasures(vehicle)?.0);
        Ok(all.reduce(Period::hull))
    }

    /// Every vehicle that this file has, has pruned, or knows to have been renamed.
    pub fn names_ever(&self, ledger: &Ledger) -> Result<BTreeSet<Vehicle>> {
        let sql = "SELECT vehicle FROM batches UNION SELECT subject FROM memos WHERE topic = ?";
        let stored = self.read(|db| db.column(sql, [Topic::Horizon.as_str()]))?;
        let named = ledger.corrections().iter().filter(|one| one.action != Action::Removal);
        let named = named.flat_map(|one| one.new_name().into_iter().chain([&one.vehicle]));
        Ok(stored.into_iter().chain(self.vehicles()?).chain(named.cloned()).collect())
    }

    /// A new correction that covers no row yet. It is not stored.
    pub fn draft_correction(
        &self,
        ledger: &Ledger,
        subject: (&Vehicle, Period),
        action: Action,
    ) -> Result<Correction> {
        self.read(|db| Correction::new(db, ledger, subject, action))
    }
}

impl Writer<'_> {
    /// Stores an erasure, and returns its number. `has_end` says whether a person chose where
    /// `period` ends.
    pub fn log_erasure(&mut self, vehicle: &Vehicle, period: Period, has_end: bool) -> Result<i64> {
        self.measure_batches()?;
        let (db, ledger) = (self.db, Ledger::load(self.db)?);
        let barred = periods_to_bar(db, vehicle, period, has_end, Timestamp::now())?;
        let mut erasure =
            Correction::new(db, &ledger, (vehicle, period), Action::Erase { barred })?;
        erasure.spans = spans_of(db, &ledger, vehicle, period)?.into_iter().map(Span::of).collect();
        for layer in [Layer::Waypoints, Layer::Routes] {
            let sql = format!("SELECT uid FROM {layer} WHERE {}", shows(layer));
            erasure.records.extend(db.column::<String>(&sql, (vehicle, period.from, period.to))?);
        }
        // A run ends where a server's copy does, so that the server has all of it or none.
        let sql = "SELECT layer, last_row FROM followers WHERE name LIKE 'sync %'";
        let cursors: Vec<(String, i64)> = db.rows(sql, [], |row| row.try_into())?;
        let checksums = Checksum::take(db, vehicle, period, |layer, point| {
            let has_it = |(name, last): &&(String, i64)| name == layer.name() && point.id <= *last;
            Ok(Some((point.batch, cursors.iter().filter(has_it).count())))
        })?;
        self.log_correction(&erasure, &checksums, true)
    }

    /// Stores a rename of the given `spans`, or of all that the vehicle has.
    pub(in crate::store) fn log_rename(
        &mut self,
        old: &Vehicle,
        new: &Vehicle,
        spans: Option<Vec<Span>>,
    ) -> Result<i64> {
        self.measure_batches()?;
        let (db, ledger) = (self.db, Ledger::load(self.db)?);
        let is_whole = spans.is_none();
        let spans = match spans {
            Some(spans) => spans,
            None => spans_of(db, &ledger, old, Period::ALWAYS)?.into_iter().map(Span::of).collect(),
        };
        // Unattributed rows may have been pruned from any earlier time.
        let ends = spans.iter().map(|span| span.period).chain(span_of_points(db, old)?);
        let horizon = recall(db, Topic::Horizon, old.as_str())?;
        let to = ends.map(|period| period.to).chain(horizon).max().unwrap_or(Timestamp::MIN);
        let subject = (old, Period { from: Timestamp::MIN, to });
        let rename = Correction::new(db, &ledger, subject, Action::Rename { to: new.clone() })?;
        self.log_correction(&Correction { spans, ..rename }, &[], is_whole)
    }

    /// Stores a reopening of what erasures cover of the vehicle's `period`, if they cover any.
    fn log_reopening(&mut self, vehicle: &Vehicle, period: Period) -> Result<Option<i64>> {
        let ledger = Ledger::load(self.db)?;
        let own_spans = spans_of(self.db, &ledger, vehicle, period)?;
        let mut erasures = Vec::new();
        for erasure in ledger.corrections().iter().filter(|one| one.is_erasure()) {
            let closed = ledger.still_closed(erasure, erasure.period);
            let is_own = |span: &Span| own_spans.iter().any(|(batch, _)| batch.uid == span.batch);
            let bars = barred_by(self.db, &ledger, erasure)?;
            if closed.iter().any(|part| part.overlap(period).is_some())
                && (erasure.spans.iter().any(is_own)
                    || bars.iter().any(|(name, _)| name == vehicle)
                    || bars.is_empty() && erasure.vehicle == *vehicle)
            {
                erasures.push(erasure.id.clone());
            }
        }
        if erasures.is_empty() {
            return Ok(None);
        }
        let action = Action::Reopen { erasures };
        let reopening = Correction::new(self.db, &ledger, (vehicle, period), action)?;
        let spans = own_spans.into_iter().map(Span::of).collect();
        self.log_correction(&Correction { spans, ..reopening }, &[], false).map(Some)
    }
}

impl SharedStore {
    /// Erases the rows. Their bytes stay in the file until [`Store::finish_corrections`].
    pub fn erase(&self, vehicle: &Vehicle, period: Period, has_end: bool) -> Result<()> {
        self.catch_up()?;
        let number = self.write(|writer| writer.log_erasure(vehicle, period, has_end))?;
        self.carry_out(number, &|_| {}).map(drop)
    }

    /// Lets rows of an erased period be stored again. Tells whether any of it was erased.
    pub fn reopen(&self, vehicle: &Vehicle, period: Period) -> Result<bool> {
        let number = self.write(|writer| writer.log_reopening(vehicle, period))?;
        number.map_or(Ok(false), |number| self.carry_out(number, &|_| {}).map(|_| true))
    }

    /// Returns what the new name has gained. `progress` is told the number of fixes moved so far.
    pub fn rename(&self, old: &Vehicle, new: &Vehicle, progress: &dyn Fn(u64)) -> Result<Added> {
        self.catch_up()?;
        let number = self.write(|writer| writer.log_rename(old, new, None))?;
        Ok(self.carry_out(number, progress)?.moved)
    }
}
