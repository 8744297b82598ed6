//! Storing fixes, each once: a fix is its vehicle and its time.

use std::ops::AddAssign;

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, Row, ToSql};
use serde::{Deserialize, Serialize};

use super::thinned::Thinned;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Fix, Origin, Period, Timestamp, Vehicle, rounded};
use crate::store::sql::{Queries, digest, identity};
use crate::store::{Store, Writer};

/// Two positions for one instant that are further apart than this are not one fix.
const CONFLICT_M: f64 = 50.0;

/// A trace point this close to a receiver's fix adds nothing.
const COVERED_MS: i64 = 999;

/// Fixes are compared with the stored ones a stretch at a time; a longer pause ends a stretch.
const STRETCH_GAP_MS: i64 = 5000;

pub(in crate::store) const FIX_COLUMNS: &str =
    "id, origin, time, geom, altitude_m, speed_mps, course_deg, quality, satellites, hdop";

impl FromSql for Origin {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Self::named(value.as_str()?).ok_or(FromSqlError::InvalidType)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FixCounts {
    pub new: u64,
    /// Stored already; for a trace point also: within a second of a receiver's fix, or thinned.
    pub duplicate: u64,
    pub conflicting: u64,
    /// Left out, since their period was erased.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub erased: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl AddAssign for FixCounts {
    fn add_assign(&mut self, other: Self) {
        self.new += other.new;
        self.duplicate += other.duplicate;
        self.conflicting += other.conflicting;
        self.erased += other.erased;
    }
}

#[derive(Debug, Clone, Copy)]
pub(in crate::store) struct StoredFix {
    pub id: i64,
    pub origin: Origin,
    pub fix: Fix,
}

impl StoredFix {
    /// Reads [`FIX_COLUMNS`].
    pub fn read(row: &Row) -> rusqlite::Result<Self> {
        let fix = Fix {
            altitude_m: row.get(4)?,
            speed_mps: row.get(5)?,
            course_deg: row.get(6)?,
            quality: row.get(7)?,
            satellites: row.get(8)?,
            hdop: row.get(9)?,
            ..Fix::new(row.get(2)?, row.get(3)?)
        };
        Ok(Self { id: row.get(0)?, origin: row.get(1)?, fix })
    }
}

fn measurements(fix: &Fix) -> [(&'static str, &dyn ToSql); 6] {
    [
        ("altitude_m", &fix.altitude_m),
        ("speed_mps", &fix.speed_mps),
        ("course_deg", &fix.course_deg),
        ("quality", &fix.quality),
        ("satellites", &fix.satellites),
        ("hdop", &fix.hdop),
    ]
}

fn fixes_in(db: &Connection, vehicle: &Vehicle, period: Period) -> Result<Vec<StoredFix>> {
    let sql = format!(
        "SELECT {FIX_COLUMNS} FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? ORDER BY time"
    );
    db.rows(&sql, (vehicle, period.from, period.to), StoredFix::read)
}

impl Store {
    /// The vehicle's next fixes or conflicts after a time and an id.
    pub(in crate::store) fn stored_fixes(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
        after: (Timestamp, i64),
        limit: usize,
    ) -> Result<Vec<StoredFix>> {
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM {layer} WHERE vehicle = ? AND (time, id) > (?, ?)
             ORDER BY time, id LIMIT {limit}"
        );
        self.read(|db| db.rows(&sql, (vehicle, after.0, after.1), StoredFix::read))
    }

    pub fn fixes(&self, vehicle: &Vehicle, period: Period) -> Result<Vec<Fix>> {
        Ok(self
            .read(|db| fixes_in(db, vehicle, period))?
            .into_iter()
            .map(|stored| stored.fix)
            .collect())
    }
}

/// The work on one call's fixes.
struct Sifting<'a> {
    vehicle: &'a Vehicle,
    origin: Origin,
    /// Where trace points add nothing.
    thinned: Thinned,
    fresh: Vec<Fix>,
    counts: FixCounts,
    /// Whether the current stretch has changed a stored fix.
    has_changed: bool,
}

impl Writer<'_> {
    /// The one way in for fixes, whether live, imported, merged or from a trace.
    pub fn add_fixes(
        &mut self,
        vehicle: &Vehicle,
        origin: Origin,
        fixes: &[Fix],
    ) -> Result<FixCounts> {
        let mut sorted = std::borrow::Cow::from(fixes);
        if !fixes.is_sorted_by_key(|fix| fix.time) {
            sorted.to_mut().sort_by_key(|fix| fix.time);
        }
        let erasures = Erasures::of(self.db, vehicle)?;
        if sorted.iter().any(|fix| erasures.contains(fix.time)) {
            sorted.to_mut().retain(|fix| !erasures.contains(fix.time));
        }
        let counts =
            FixCounts { erased: (fixes.len() - sorted.len()) as u64, ..Default::default() };
        let thinned = match sorted.first().zip(sorted.last()).filter(|_| origin == Origin::Trace) {
            Some((first, last)) => {
                Thinned::of(self.db, vehicle, Period { from: first.time, to: last.time })?
            }
            None => Thinned::default(),
        };
        let fresh = Vec::with_capacity(fixes.len());
        let mut batch = Sifting { vehicle, origin, thinned, fresh, counts, has_changed: false };
        let (mut changed, mut is_all_new) = (Vec::new(), true);
        for stretch in sorted.chunk_by(|a, b| b.time.ms_since(a.time) <= STRETCH_GAP_MS) {
            let period = Period { from: stretch[0].time, to: stretch[stretch.len() - 1].time };
            let mut stored = fixes_in(self.db, vehicle, period.widened(COVERED_MS))?;
            let displaces =
                origin != Origin::Trace && self.displace_trace_fixes(&mut stored, stretch)?;
            is_all_new &= !displaces && stored.last().is_none_or(|old| old.fix.time < period.from);
            let known = batch.fresh.len();
            stretch.iter().try_for_each(|fix| self.sift(&mut batch, fix, &mut stored))?;
            if std::mem::take(&mut batch.has_changed) || batch.fresh.len() > known {
                changed.push(if displaces { period.widened(COVERED_MS) } else { period });
            }
        }
        let ahead = if is_all_new { self.work_ahead(vehicle, &batch.fresh)? } else { None };
        self.insert_fixes(vehicle, origin, &batch.fresh)?;
        self.fixes_changed(vehicle, changed, origin == Origin::Live)?;
        self.ahead.extend(ahead.map(|ahead| (vehicle.clone(), ahead)));
        Ok(FixCounts { new: batch.fresh.len() as u64, ..batch.counts })
    }

    /// Adds fixes that were stored elsewhere, each with the origin that it had.
    pub(in crate::store) fn add_stored_fixes(
        &mut self,
        vehicle: &Vehicle,
        stored: &[StoredFix],
    ) -> Result<FixCounts> {
        let mut counts = FixCounts::default();
        for origin in Origin::ALL {
            let fixes = stored.iter().filter(|one| one.origin == origin).map(|one| one.fix);
            counts += self.add_fixes(vehicle, origin, &Vec::from_iter(fixes))?;
        }
        Ok(counts)
    }

    /// Deletes the trace fixes that a receiver's fixes make redundant, and tells if there were any.
    fn displace_trace_fixes(
        &mut self,
        stored: &mut Vec<StoredFix>,
        received: &[Fix],
    ) -> Result<bool> {
        let is_displaced = |old: &mut StoredFix| {
            old.origin == Origin::Trace
                && !around(received, old.fix.time, |fix| fix.time).is_empty()
        };
        let displaced: Vec<_> = stored.extract_if(.., is_displaced).collect();
        displaced.iter().try_for_each(|old| self.delete(Layer::Fixes, old.id))?;
        Ok(!displaced.is_empty())
    }

    fn sift(&mut self, batch: &mut Sifting, fix: &Fix, stored: &mut [StoredFix]) -> Result<()> {
        let is_covered = || {
            let near = around(stored, fix.time, |old| old.fix.time);
            near.iter().any(|old| old.origin != Origin::Trace)
        };
        if batch.origin == Origin::Trace && (is_covered() || batch.thinned.leads_to(fix.time)) {
            batch.counts.duplicate += 1;
            return Ok(());
        }
        let (id, known) = match stored.binary_search_by_key(&fix.time, |old| old.fix.time) {
            Ok(index) => (Some(stored[index].id), &mut stored[index].fix),
            Err(_) => match batch.fresh.last_mut() {
                Some(last) if last.time == fix.time => (None, last),
                _ => {
                    batch.fresh.push(*fix);
                    return Ok(());
                }
            },
        };
        if known.position != fix.position {
            let distance_m = known.position.distance_m(fix.position);
            if distance_m > CONFLICT_M {
                batch.counts.conflicting += 1;
                return self.add_conflict(batch.vehicle, batch.origin, fix, distance_m);
            }
        }
        batch.counts.duplicate += 1;
        if let (true, Some(id)) = (known.fill_from(fix), id) {
            batch.has_changed |= self.update(Layer::Fixes, id, &measurements(known))?;
        }
        Ok(())
    }

    fn add_conflict(
        &mut self,
        vehicle: &Vehicle,
        origin: Origin,
        fix: &Fix,
        metres: f64,
    ) -> Result<()> {
        let uid = digest(identity("", None, Some(fix.position)));
        let sql = "SELECT id FROM conflicts WHERE vehicle = ? AND time = ? AND uid = ?";
        if self.db.value::<i64>(sql, (vehicle, fix.time, &uid))?.is_none() {
            let values: [(_, &dyn ToSql); 6] = [
                ("vehicle", vehicle),
                ("time", &fix.time),
                ("origin", &origin.as_str()),
                ("distance_m", &rounded(metres, 1)),
                ("uid", &uid),
                ("geom", &fix.position),
            ];
            self.insert(Layer::Conflicts, &[values, measurements(fix)].concat())?;
        }
        Ok(())
    }

    /// Takes back the fix and the conflicts that trace points made at `time`.
    pub(super) fn withdraw_trace_fix(&mut self, vehicle: &Vehicle, time: Timestamp) -> Result<()> {
        for layer in [Layer::Fixes, Layer::Conflicts] {
            let sql = format!(
                "SELECT id FROM {layer} WHERE vehicle = ? AND time = ? AND origin = 'trace'"
            );
            for id in self.db.column(&sql, (vehicle, time))? {
                self.delete(layer, id)?;
            }
        }
        Ok(())
    }
}

/// The part of `sorted` that is less than a second from `time`.
fn around<T>(sorted: &[T], time: Timestamp, time_of: impl Fn(&T) -> Timestamp) -> &[T] {
    let first = sorted.partition_point(|item| time.ms_since(time_of(item)) > COVERED_MS);
    let end = sorted.partition_point(|item| time_of(item).ms_since(time) <= COVERED_MS);
    &sorted[first..end]
}
