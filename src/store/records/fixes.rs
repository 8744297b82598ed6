//! Stores fixes, each once. A fix is identified by its vehicle and its time.
//!
//! - A second position for the same time that lies far from the first is a *conflict*, and is
//!   stored in the layer of that name.
//! - The points of a *trace*, a track that a device has recorded, become fixes only where a
//!   receiver's own fixes are missing.
//! - Each fix belongs to a *batch*: the rows that one process of trackbox stored for one vehicle
//!   from one input. If two batches bring the same fixes, that is noted as an *overlap*, so that
//!   undoing one batch leaves the fixes to the other.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, Row, ToSql};
use serde::{Deserialize, Serialize};

use super::thinned::Thinned;
use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, Origin, Period, Position, Timestamp, Vehicle, rounded};
use crate::store::Priority;
use crate::store::batches::{BatchId, Input};
use crate::store::sql::{Queries, digest, uid_text};

/// Two positions for one instant that are further apart than this are a conflict, and not one fix.
pub(crate) const CONFLICT_M: f64 = 50.0;

/// A trace point this close in time to a receiver's fix does not become a fix.
const REDUNDANT_WITHIN_MS: i64 = 999;

/// New fixes are compared with the stored ones a *stretch* at a time, with one query for each. A
/// longer gap than this ends a stretch.
const MAX_GAP_IN_STRETCH_MS: i64 = 5000;

/// The columns of `fixes` or `conflicts` that [`StoredFix::read`] expects.
pub(in crate::store) const FIX_COLUMNS: &str = "id, origin, time, geom, \
    altitude_m, speed_mps, course_deg, quality, satellites, hdop, batch_id";

/// Gives a row if vehicle ?1 has a fix or a conflict at the time ?2 and the position ?3.
const FIX_OR_CONFLICT_AT: &str = "
    SELECT id FROM fixes WHERE vehicle = ?1 AND time = ?2 AND geom = ?3
    UNION ALL
    SELECT id FROM conflicts WHERE vehicle = ?1 AND time = ?2 AND geom = ?3";

impl FromSql for Origin {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        Self::named(value.as_str()?).ok_or(FromSqlError::InvalidType)
    }
}

/// What became of the fixes that were offered to the store.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FixCounts {
    pub new: u64,
    /// Stored already; for a trace point also: within a second of a receiver's fix, or in a
    /// [`Thinned`] period.
    pub duplicate: u64,
    /// Stored as conflicts, now or before: see [`CONFLICT_M`].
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

/// A row of `fixes` or `conflicts`.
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
        let (
            id,
            origin,
            time,
            position,
            altitude_m,
            speed_mps,
            course_deg,
            quality,
            satellites,
            hdop,
            batch,
        ) = row.try_into()?;
        let fix = Fix {
            altitude_m,
            speed_mps,
            course_deg,
            quality,
            satellites,
            hdop,
            ..Fix::new(time, position)
        };
        Ok(Self { id, origin, fix, batch })
    }
}

/// The columns of a fix that may be NULL, and that a duplicate can fill in.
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
    Ok(db.value::<i64>(FIX_OR_CONFLICT_AT, (vehicle, fix.time, fix.position))?.is_some())
}

/// The `uid` of a conflict, which tells it from others of the same vehicle and time.
pub(crate) fn conflict_uid(position: Position) -> String {
    digest(uid_text("", None, Some(position)))
}

impl Records<'_> {
    pub fn fixes(&self, vehicle: &Vehicle, period: Period) -> Result<Vec<Fix>> {
        let stored = self.store.read(|db| fixes_in(db, vehicle, period))?;
        Ok(stored.into_iter().map(|stored| stored.fix).collect())
    }
}

/// The state of one call of [`RecordWriter::add_fixes`].
struct Deduplication<'a> {
    vehicle: &'a Vehicle,
    origin: Origin,
    batch: Option<BatchId>,
    /// The periods in which another batch has brought these fixes already, each with that batch.
    overlaps: Vec<(BatchId, Period)>,
    /// The index, among the current stretch's stored fixes, of the one that would continue the last
    /// overlap.
    next_in_overlap: Option<usize>,
    /// The periods in which trace points do not become fixes. Empty for other origins.
    thinned: Thinned,
    /// The fixes to insert, in order of time.
    new_fixes: Vec<Fix>,
    counts: FixCounts,
    /// Whether the current stretch has changed a stored fix.
    has_changed: bool,
}

impl RecordWriter<'_, '_> {
    /// Stores those of `fixes` that are new, and notes their periods for the computing of trips.
    /// Every fix comes in through here, whether live, imported, merged or from a trace.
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
        // The erased periods, in which no new fix may be stored.
        let erasures = self.writer.corrections().barred(vehicle, origin)?;
        if sorted.iter().any(|fix| erasures.contains(fix.time)) {
            sorted.to_mut().retain(|fix| !erasures.contains(fix.time));
        }
        let counts =
            FixCounts { erased: (fixes.len() - sorted.len()) as u64, ..Default::default() };
        let Some((first, last)) = sorted.first().zip(sorted.last()) else { return Ok(counts) };
        let times = Period { from: first.time, to: last.time };
        let mut dedup = Deduplication {
            vehicle,
            origin,
            batch: self.writer.batches().batch_for(vehicle, origin, Some(times))?,
            overlaps: Vec::new(),
            next_in_overlap: None,
            thinned: match origin {
                Origin::Trace => Thinned::of(self.db, vehicle, times)?,
                _ => Thinned::default(),
            },
            new_fixes: Vec::with_capacity(fixes.len()),
            counts,
            has_changed: false,
        };
        let mut changed = Vec::new();
        // Whether no stretch lies among stored fixes, so that trips can be computed ahead.
        let mut is_all_new = true;
        for stretch in sorted.chunk_by(|a, b| b.time.ms_since(a.time) <= MAX_GAP_IN_STRETCH_MS) {
            let period = Period { from: stretch[0].time, to: stretch[stretch.len() - 1].time };
            let mut stored = fixes_in(self.db, vehicle, period.widened(REDUNDANT_WITHIN_MS))?;
            let displaces =
                origin != Origin::Trace && self.displace_trace_fixes(&mut stored, stretch)?;
            is_all_new &= !displaces && stored.last().is_none_or(|old| old.fix.time < period.from);
            let new_before = dedup.new_fixes.len();
            dedup.next_in_overlap = None;
            for fix in stretch {
                self.deduplicate(&mut dedup, fix, &mut stored)?;
            }
            if std::mem::take(&mut dedup.has_changed) || dedup.new_fixes.len() > new_before {
                changed.push(if displaces { period.widened(REDUNDANT_WITHIN_MS) } else { period });
            }
        }
        let precomputation = if is_all_new {
            self.writer.trips().precompute(vehicle, &dedup.new_fixes)?
        } else {
            None
        };
        self.insert_fixes(vehicle, origin, dedup.batch, &dedup.new_fixes)?;
        if let Some(batch) = dedup.batch {
            for (other, period) in dedup.overlaps {
                self.writer.batches().note_overlap(vehicle, (batch, other), period)?;
            }
        }
        let priority = if origin == Origin::Live { Priority::Live } else { Priority::History };
        self.writer.trips().note_changed_fixes(vehicle, changed, priority)?;
        if let Some(precomputation) = precomputation {
            self.writer.precomputations.insert(vehicle.clone(), precomputation);
        }
        Ok(FixCounts { new: dedup.new_fixes.len() as u64, ..dedup.counts })
    }

    /// Adds fixes that were stored before, each with the origin and the batch that it had.
    pub(in crate::store) fn add_stored_fixes(
        &mut self,
        vehicle: &Vehicle,
        stored: &[StoredFix],
    ) -> Result<FixCounts> {
        let mut groups = BTreeMap::<_, Vec<Fix>>::new();
        for stretch in stored.chunk_by(|a, b| (a.origin, a.batch) == (b.origin, b.batch)) {
            // The key sorts a receiver's fixes first. Added later, they would only displace fixes
            // just made from trace points.
            let group = (stretch[0].origin == Origin::Trace, stretch[0].batch, stretch[0].origin);
            groups.entry(group).or_default().extend(stretch.iter().map(|one| one.fix));
        }
        let mut counts = FixCounts::default();
        for ((_, batch, origin), fixes) in groups {
            counts += self.writer.with_input(Input::Stored(batch), |writer| {
                writer.records().add_fixes(vehicle, origin, &fixes)
            })?;
        }
        Ok(counts)
    }

    /// Deletes those `stored` fixes that were made from trace points and lie within a second of a
    /// `received` one. Returns whether there were any.
    fn displace_trace_fixes(
        &mut self,
        stored: &mut Vec<StoredFix>,
        received: &[Fix],
    ) -> Result<bool> {
        let is_displaced = |old: &mut StoredFix| {
            old.origin == Origin::Trace
                && !within_a_second(received, old.fix.time, |fix| fix.time).is_empty()
        };
        let displaced: Vec<_> = stored.extract_if(.., is_displaced).collect();
        displaced.iter().try_for_each(|old| self.writer.delete(Layer::Fixes, old.id))?;
        Ok(!displaced.is_empty())
    }

    /// Decides whether `fix` is new, a duplicate or a conflict. A duplicate fills in the values
    /// that the known fix lacks. `stored` are the fixes around the current stretch, in order.
    fn deduplicate(
        &mut self,
        dedup: &mut Deduplication,
        fix: &Fix,
        stored: &mut [StoredFix],
    ) -> Result<()> {
        let next_in_overlap = dedup.next_in_overlap.take();
        let is_covered = || {
            let near = within_a_second(stored, fix.time, |old| old.fix.time);
            near.iter().any(|old| old.origin != Origin::Trace)
        };
        if dedup.origin == Origin::Trace
            && (is_covered() || dedup.thinned.has_thinning_before(fix.time))
        {
            dedup.counts.duplicate += 1;
            return Ok(());
        }
        let index = stored.binary_search_by_key(&fix.time, |old| old.fix.time).ok();
        let known = match (index, dedup.new_fixes.last_mut()) {
            (Some(index), _) => &mut stored[index].fix,
            (None, Some(last)) if last.time == fix.time => last,
            _ => {
                dedup.new_fixes.push(*fix);
                return Ok(());
            }
        };
        let is_same_place = known.position == fix.position;
        let distance_m = if is_same_place { 0.0 } else { known.position.distance_m(fix.position) };
        if distance_m > CONFLICT_M {
            dedup.counts.conflicting += 1;
            return self.add_conflict(dedup, fix, distance_m);
        }
        dedup.counts.duplicate += 1;
        let is_filled = known.fill_from(fix);
        let Some(index) = index else { return Ok(()) };
        let old = &mut stored[index];
        // Two batches can bring one fix with slightly different positions. Renaming the vehicle can
        // then leave a row with batch A's id and batch B's position. When a merge brings batch A's
        // own row, the position in that row is the right one.
        let is_from_same_batch =
            matches!(self.writer.input, Input::Stored(Some(batch)) if Some(batch) == old.batch);
        let replaces_position = is_from_same_batch && !is_same_place && old.origin != Origin::Trace;
        if replaces_position {
            old.fix = *fix;
            self.writer.update(Layer::Fixes, old.id, &[("geom", &fix.position)])?;
        }
        if replaces_position || is_filled {
            self.writer.update(Layer::Fixes, old.id, &measurements(&old.fix))?;
            dedup.has_changed = true;
            self.writer.has_rewritten_points = true;
        }
        if self.note_shared(dedup, Layer::Fixes, old, next_in_overlap == Some(index))? {
            dedup.next_in_overlap = Some(index + 1);
        }
        Ok(())
    }

    /// Notes that the batch being added has brought the stored row `old` again. Returns whether
    /// that is an overlap of two batches. `follows_last` says that `old` comes directly after the
    /// last row of the latest overlap, which is then extended.
    fn note_shared(
        &mut self,
        dedup: &mut Deduplication,
        layer: Layer,
        old: &StoredFix,
        follows_last: bool,
    ) -> Result<bool> {
        let Some(other) = old.batch.filter(|_| old.batch != dedup.batch) else { return Ok(false) };
        if dedup.batch.is_none() {
            // The fix being added has no batch, as in files of format 8 and earlier, so no overlap
            // can be noted. The stored row loses its batch instead. Otherwise undoing that batch
            // would remove a fix that has a second source.
            self.writer.batches().move_to_batch(layer, None, "id = ?", [old.id])?;
            return Ok(false);
        }
        match dedup.overlaps.last_mut() {
            Some((batch, period)) if follows_last && *batch == other => period.to = old.fix.time,
            _ => dedup.overlaps.push((other, Period::instant(old.fix.time))),
        }
        Ok(true)
    }

    /// Stores `fix` as a conflict, `distance_m` from the fix of the same time, unless it is stored.
    fn add_conflict(
        &mut self,
        dedup: &mut Deduplication,
        fix: &Fix,
        distance_m: f64,
    ) -> Result<()> {
        let uid = conflict_uid(fix.position);
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM conflicts WHERE vehicle = ? AND time = ? AND uid = ?"
        );
        if let Some(old) = self.db.first(&sql, (dedup.vehicle, fix.time, &uid), StoredFix::read)? {
            let follows_last = false;
            return self.note_shared(dedup, Layer::Conflicts, &old, follows_last).map(drop);
        }
        let values: [(_, &dyn ToSql); 7] = [
            ("vehicle", dedup.vehicle),
            ("time", &fix.time),
            ("origin", &dedup.origin.as_str()),
            ("batch_id", &dedup.batch),
            ("distance_m", &rounded(distance_m, 1)),
            ("uid", &uid),
            ("geom", &fix.position),
        ];
        self.writer.insert(Layer::Conflicts, &[&values[..], &measurements(fix)].concat()).map(drop)
    }

    /// Deletes the fix and the conflicts that were made from trace points at `time`.
    pub(super) fn withdraw_trace_fix(&mut self, vehicle: &Vehicle, time: Timestamp) -> Result<()> {
        for layer in [Layer::Fixes, Layer::Conflicts] {
            let sql = format!(
                "SELECT id FROM {layer} WHERE vehicle = ? AND time = ? AND origin = 'trace'"
            );
            for id in self.db.column(&sql, (vehicle, time))? {
                self.writer.delete(layer, id)?;
            }
        }
        Ok(())
    }

    /// Adds fixes that were read back from an export file or a server. They get no batch, and are
    /// stored even if their period is erased.
    pub fn add_copied_fixes(&mut self, vehicle: &Vehicle, fixes: &[Fix]) -> Result<()> {
        self.writer
            .with_input(Input::Stored(None), |writer| {
                writer.records().add_fixes(vehicle, Origin::Import, fixes)
            })
            .map(drop)
    }

    /// Adds fixes that a receiver has just sent. Only these lead to messages for `[[forward]]`
    /// targets.
    pub fn add_live_fixes(&mut self, vehicle: &Vehicle, fixes: &[Fix]) -> Result<FixCounts> {
        let last_id = self.db.value("SELECT max(id) FROM fixes", [])?.unwrap_or(0);
        let counts = self.add_fixes(vehicle, Origin::Live, fixes)?;
        if counts.new > 0 {
            self.writer.outbox().widen_live_window(vehicle, fixes, last_id)?;
        }
        Ok(counts)
    }
}

/// The part of `sorted` that is less than a second from `time`.
fn within_a_second<T>(sorted: &[T], time: Timestamp, time_of: impl Fn(&T) -> Timestamp) -> &[T] {
    let first = sorted.partition_point(|item| time.ms_since(time_of(item)) > REDUNDANT_WITHIN_MS);
    let end = sorted.partition_point(|item| time_of(item).ms_since(time) <= REDUNDANT_WITHIN_MS);
    &sorted[first..end]
}
