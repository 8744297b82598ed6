//! Storing fixes, each once: a fix is its vehicle and its time.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, Row, ToSql};
use serde::{Deserialize, Serialize};

use super::thinned::Thinned;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, Origin, Period, Position, Timestamp, Vehicle, rounded};
use crate::store::batches::{BatchId, Input};
use crate::store::sql::{Queries, digest, identity};
use crate::store::{Store, Writer};

/// Two positions for one instant that are further apart than this are not one fix.
pub(crate) const CONFLICT_M: f64 = 50.0;

/// A trace point this close to a receiver's fix adds nothing.
const COVERED_MS: i64 = 999;

/// Fixes are compared with the stored ones a stretch at a time; a longer pause ends a stretch.
const STRETCH_GAP_MS: i64 = 5000;

pub(in crate::store) const FIX_COLUMNS: &str = "id, origin, time, geom, altitude_m, speed_mps, course_deg, quality, satellites, hdop, batch_id";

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
    /// Left out, since their import was undone or they were decoded anew.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub withdrawn: u64,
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
        self.withdrawn += other.withdrawn;
    }
}

#[derive(Debug, Clone, Copy)]
pub(in crate::store) struct StoredFix {
    pub id: i64,
    pub origin: Origin,
    pub fix: Fix,
    pub batch: Option<BatchId>,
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
        Ok(Self { id: row.get(0)?, origin: row.get(1)?, fix, batch: row.get(10)? })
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

/// Whether the vehicle has a fix or a conflict with this very time and position.
pub(in crate::store) fn has_point(db: &Connection, vehicle: &Vehicle, fix: &Fix) -> Result<bool> {
    let sql = "SELECT id FROM fixes WHERE vehicle = ?1 AND time = ?2 AND geom = ?3
               UNION ALL SELECT id FROM conflicts WHERE vehicle = ?1 AND time = ?2 AND geom = ?3";
    Ok(db.value::<i64>(sql, (vehicle, fix.time, fix.position))?.is_some())
}

/// What tells the conflicts of one instant apart.
pub(crate) fn conflict_uid(position: Position) -> String {
    digest(identity("", None, Some(position)))
}

impl Store {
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
    batch: Option<BatchId>,
    /// The runs of these fixes that another batch has brought already.
    overlaps: Vec<(BatchId, Period)>,
    /// The index among the stretch's stored fixes at which the last of those runs would go on.
    next_in_overlap: Option<usize>,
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
        let erasures = self.barred(vehicle, origin)?;
        if sorted.iter().any(|fix| erasures.contains(fix.time)) {
            sorted.to_mut().retain(|fix| !erasures.contains(fix.time));
        }
        let counts =
            FixCounts { erased: (fixes.len() - sorted.len()) as u64, ..Default::default() };
        let Some((first, last)) = sorted.first().zip(sorted.last()) else { return Ok(counts) };
        let times = Period { from: first.time, to: last.time };
        let mut sifting = Sifting {
            vehicle,
            origin,
            batch: self.batch_for(vehicle, origin, Some(times))?,
            overlaps: Vec::new(),
            next_in_overlap: None,
            thinned: match origin {
                Origin::Trace => Thinned::of(self.db, vehicle, times)?,
                _ => Thinned::default(),
            },
            fresh: Vec::with_capacity(fixes.len()),
            counts,
            has_changed: false,
        };
        let (mut changed, mut is_all_new) = (Vec::new(), true);
        for stretch in sorted.chunk_by(|a, b| b.time.ms_since(a.time) <= STRETCH_GAP_MS) {
            let period = Period { from: stretch[0].time, to: stretch[stretch.len() - 1].time };
            let mut stored = fixes_in(self.db, vehicle, period.widened(COVERED_MS))?;
            let displaces =
                origin != Origin::Trace && self.displace_trace_fixes(&mut stored, stretch)?;
            is_all_new &= !displaces && stored.last().is_none_or(|old| old.fix.time < period.from);
            let known = sifting.fresh.len();
            sifting.next_in_overlap = None;
            stretch.iter().try_for_each(|fix| self.sift(&mut sifting, fix, &mut stored))?;
            if std::mem::take(&mut sifting.has_changed) || sifting.fresh.len() > known {
                changed.push(if displaces { period.widened(COVERED_MS) } else { period });
            }
        }
        let ahead = if is_all_new { self.work_ahead(vehicle, &sifting.fresh)? } else { None };
        self.insert_fixes(vehicle, (origin, sifting.batch), &sifting.fresh)?;
        for (batch, (other, period)) in sifting.batch.into_iter().cycle().zip(sifting.overlaps) {
            self.note_overlap(vehicle, (batch, other), period)?;
        }
        self.fixes_changed(vehicle, changed, origin == Origin::Live)?;
        self.ahead.extend(ahead.map(|ahead| (vehicle.clone(), ahead)));
        Ok(FixCounts { new: sifting.fresh.len() as u64, ..sifting.counts })
    }

    /// Adds fixes that were stored before, each with the origin and the batch that it had.
    pub(in crate::store) fn add_stored_fixes(
        &mut self,
        vehicle: &Vehicle,
        stored: &[StoredFix],
    ) -> Result<FixCounts> {
        let mut groups = BTreeMap::<_, Vec<Fix>>::new();
        for run in stored.chunk_by(|a, b| (a.origin, a.batch) == (b.origin, b.batch)) {
            // A receiver's fixes come first, or they would only displace the others.
            let group = (run[0].origin == Origin::Trace, run[0].batch, run[0].origin);
            groups.entry(group).or_default().extend(run.iter().map(|one| one.fix));
        }
        let mut counts = FixCounts::default();
        for ((_, batch, origin), fixes) in groups {
            counts += self.with_input(Input::Stored(batch), |writer| {
                writer.add_fixes(vehicle, origin, &fixes)
            })?;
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

    fn sift(&mut self, sifting: &mut Sifting, fix: &Fix, stored: &mut [StoredFix]) -> Result<()> {
        let next_in_overlap = sifting.next_in_overlap.take();
        let is_covered = || {
            let near = around(stored, fix.time, |old| old.fix.time);
            near.iter().any(|old| old.origin != Origin::Trace)
        };
        if sifting.origin == Origin::Trace && (is_covered() || sifting.thinned.leads_to(fix.time)) {
            sifting.counts.duplicate += 1;
            return Ok(());
        }
        let index = stored.binary_search_by_key(&fix.time, |old| old.fix.time).ok();
        let known = match (index, sifting.fresh.last_mut()) {
            (Some(index), _) => &mut stored[index].fix,
            (None, Some(last)) if last.time == fix.time => last,
            _ => {
                sifting.fresh.push(*fix);
                return Ok(());
            }
        };
        let is_same_place = known.position == fix.position;
        let distance_m = if is_same_place { 0.0 } else { known.position.distance_m(fix.position) };
        if distance_m > CONFLICT_M {
            sifting.counts.conflicting += 1;
            return self.add_conflict(sifting, fix, distance_m);
        }
        sifting.counts.duplicate += 1;
        let is_filled = known.fill_from(fix);
        let Some((index, old)) = index.map(|index| (index, &mut stored[index])) else {
            return Ok(());
        };
        // This row stood in for the batch's own, which has now come.
        let is_copy = matches!(self.input, Input::Stored(Some(batch)) if Some(batch) == old.batch);
        if is_copy && !is_same_place && old.origin != Origin::Trace {
            old.fix = *fix;
            self.update(Layer::Fixes, old.id, &[("geom", &fix.position)])?;
        } else if !is_filled {
            return self.share(sifting, (Layer::Fixes, old), Some((index, next_in_overlap)));
        }
        self.update(Layer::Fixes, old.id, &measurements(&old.fix))?;
        (sifting.has_changed, self.has_rewritten_points) = (true, true);
        self.share(sifting, (Layer::Fixes, old), Some((index, next_in_overlap)))
    }

    /// Notes that the batch that is being added has brought the row `old` again. `place` is that
    /// row's index among the stretch's stored fixes, and the index that continues the last overlap.
    fn share(
        &mut self,
        sifting: &mut Sifting,
        (layer, old): (Layer, &StoredFix),
        place: Option<(usize, Option<usize>)>,
    ) -> Result<()> {
        let Some(other) = old.batch.filter(|_| old.batch != sifting.batch) else { return Ok(()) };
        if sifting.batch.is_none() {
            // No correction of the other batch may now take it without proof.
            return self.rebatch(layer, None, "id = ?", [old.id]);
        }
        let goes_on = place.is_some_and(|(index, next)| Some(index) == next);
        match sifting.overlaps.last_mut() {
            Some((same, period)) if goes_on && *same == other => period.to = old.fix.time,
            _ => sifting.overlaps.push((other, Period::instant(old.fix.time))),
        }
        sifting.next_in_overlap = place.map(|(index, _)| index + 1);
        Ok(())
    }

    fn add_conflict(&mut self, sifting: &mut Sifting, fix: &Fix, metres: f64) -> Result<()> {
        let uid = conflict_uid(fix.position);
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM conflicts WHERE vehicle = ? AND time = ? AND uid = ?"
        );
        if let Some(old) =
            self.db.first(&sql, (sifting.vehicle, fix.time, &uid), StoredFix::read)?
        {
            return self.share(sifting, (Layer::Conflicts, &old), None);
        }
        let values: [(_, &dyn ToSql); 7] = [
            ("vehicle", sifting.vehicle),
            ("time", &fix.time),
            ("origin", &sifting.origin.as_str()),
            ("batch_id", &sifting.batch),
            ("distance_m", &rounded(metres, 1)),
            ("uid", &uid),
            ("geom", &fix.position),
        ];
        self.insert(Layer::Conflicts, &[&values[..], &measurements(fix)].concat()).map(drop)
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
