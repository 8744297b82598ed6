//! Reads the rows of another file, the *source*, and stores them in this one, the *target*.
//!
//! A row is not simply stored under the name that it has in the source. It names the [`Batch`] that
//! brought it, and the target's corrections tell which vehicles that batch belongs to now: the
//! row's [`Owner`]s, which are none if it was erased or undone. An *unattributed* row has no batch,
//! since file format 8 or earlier stored it, and goes by its vehicle's name.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rusqlite::{Connection, named_params};

use super::Naming;
use super::cursor::{MergeCursor, renamed};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::{Batch, BatchId, identity};
use crate::store::corrections::{
    Ledger, Owner, OwnerResolver, barred_by, has_record, owners_of_record, points_by_owner,
};
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix, has_point};
use crate::store::records::stored::{StoredRecord, StoredTrace};
use crate::store::records::thinned::all_thinned;
use crate::store::sql::Queries;
use crate::store::{Added, Priority, SharedStore, Store, StoreOutcome, Writer};

/// The most fixes that one transaction merges.
const CHUNK_POINTS: usize = if cfg!(test) { 500 } else { 32_768 };

/// Row ids begin at 1.
const BEFORE_FIRST_ID: i64 = 0;

/// The most thinned periods that one transaction merges. Each takes several queries.
const CHUNK_THINNED_PERIODS: usize = 256;

/// The ids of a vehicle's traces, each with whether its points must be read.
const TRACES_TO_MERGE: &str = "
    SELECT id,
        coalesce(
            -- The target may have pruned the points,
            start_time < :horizon
                -- or some are new since the last merge.
                OR (SELECT id FROM trace_points WHERE trace_id = traces.id
                    ORDER BY id DESC LIMIT 1) > :last_point,
            -- Where that is unknown, as for a trace without points, only the first merge reads it.
            :last_point = 0)
    FROM traces
    WHERE vehicle = :vehicle
    ORDER BY id";

/// A period in which an erasure keeps a merge from storing a vehicle's rows, even rows of batches
/// that the erasure does not name. Unattributed rows are always kept out.
struct Bar {
    period: Period,
    authors: BarredAuthors,
}

/// The databases whose batches a [`Bar`] keeps out.
#[derive(Clone)]
enum BarredAuthors {
    All,
    /// By their identities.
    Only(BTreeSet<String>),
}

impl Bar {
    fn keeps_out(&self, batch: Option<&Batch>, time: Option<Timestamp>) -> bool {
        let is_barred_author = match (&self.authors, batch) {
            (BarredAuthors::Only(authors), Some(batch)) => authors.contains(&batch.author),
            _ => true,
        };
        is_barred_author && time.is_some_and(|time| self.period.contains(time))
    }
}

/// One merge of a `source` file into a `target`.
pub(in crate::store) struct Merge<'a> {
    target: &'a SharedStore,
    source: &'a Store,
    naming: Naming<'a>,
    /// Each batch as it is here, by its id in the source.
    batches: HashMap<BatchId, Batch>,
    resolver: OwnerResolver,
    bars: HashMap<Vehicle, Vec<Bar>>,
    added: Added,
    /// Whether an unattributed row was added, so that the corrections must be carried out again.
    has_added_unattributed: bool,
}

/// The bars of all erasures in `ledger`, by vehicle.
fn bars_in(db: &Connection, ledger: &Ledger) -> Result<HashMap<Vehicle, Vec<Bar>>> {
    let identity = identity(db)?;
    let mut bars = HashMap::<Vehicle, Vec<Bar>>::new();
    for erasure in ledger.erasures() {
        let authors = if erasure.author != identity {
            // Another file's erasure reaches only the batches that it names.
            BarredAuthors::Only(BTreeSet::new())
        } else if erasure.spans.is_empty() {
            // The person erased a period of which this file had no batch, so meant anyone's rows.
            BarredAuthors::All
        } else {
            // The person also meant the rows that the erased rows' authors have yet to hand over.
            let mut authors = BTreeSet::from([identity.clone()]);
            for span in &erasure.spans {
                authors.extend(Batch::by_uid(db, &span.batch)?.map(|batch| batch.author));
            }
            BarredAuthors::Only(authors)
        };
        for (vehicle, period) in barred_by(db, ledger, erasure)? {
            bars.entry(vehicle).or_default().push(Bar { period, authors: authors.clone() });
        }
    }
    Ok(bars)
}

impl<'a> Merge<'a> {
    /// Adopts the source's corrections, and carries them out.
    pub fn begin(target: &'a SharedStore, source: &'a Store, naming: Naming<'a>) -> Result<Self> {
        let batches = target.write(|writer| {
            let replaces_source = false;
            let batches = writer.adopter().adopt(&source.connection, naming, replaces_source)?;
            for (old, new) in renamed(source, naming)? {
                writer.adopter().rename_merged(&source.connection, &batches, &old, &new)?;
            }
            Ok(batches)
        })?;
        target.corrector().apply_pending()?;
        let ledger = target.lock().corrections().ledger()?;
        let bars = target.lock().read(|db| bars_in(db, &ledger))?;
        Ok(Self {
            target,
            source,
            naming,
            batches,
            resolver: OwnerResolver::new(ledger),
            bars,
            added: Added::default(),
            has_added_unattributed: false,
        })
    }

    /// The owners of a row that the source has under `source_name`, in the batch with this id in
    /// the source. An unattributed row follows a rename only if `has_same_row` finds an equal row
    /// under the new name in the target.
    fn owners(
        &mut self,
        db: &Connection,
        source_name: &Vehicle,
        batch: Option<BatchId>,
        time: Option<Timestamp>,
        mut has_same_row: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<Vec<Owner>> {
        let batch = batch.and_then(|id| self.batches.get(&id));
        let mut owners = match self.resolver.owners(db, batch.map(|batch| batch.id), time)? {
            Some(owners) => owners.to_vec(),
            None => {
                let mut name = (self.naming)(source_name);
                // Ranks begin at 1, so this follows every rename.
                for later in self.resolver.ledger.later_names(&name, 0) {
                    if has_same_row(&later)? {
                        name = later;
                    }
                }
                vec![Owner::unattributed(&name)]
            }
        };
        owners.retain(|owner| {
            let mut bars = self.bars.get(&owner.vehicle).into_iter().flatten();
            !bars.any(|bar| bar.keeps_out(batch, time))
        });
        Ok(owners)
    }

    /// Merges the fixes that are new since `cursor`. Older fixes are merged again if the target has
    /// pruned their period, since a merge is how pruned fixes are brought back.
    pub(super) fn merge_new_fixes(&mut self, cursor: Option<&MergeCursor>) -> Result<()> {
        let last_merged_id = cursor.map_or(BEFORE_FIRST_ID, |cursor| cursor.last_fix);
        let mut read_count = self.merge_points(Layer::Fixes, last_merged_id)?;
        let horizon = self.target.lock().horizons().latest(None)?;
        if let Some(horizon) = horizon
            && last_merged_id > BEFORE_FIRST_ID
        {
            for vehicle in self.source.layers().vehicles_in(Layer::Fixes)? {
                read_count += self.merge_pruned_fixes(&vehicle, horizon, last_merged_id)?;
            }
        }
        if cursor.is_some() {
            // The fixes that the cursor has skipped are reported as duplicates.
            let all = self.source.spatial().row_count(Layer::Fixes)?;
            self.added.fixes.duplicate += all.unsigned_abs().saturating_sub(read_count);
        }
        Ok(())
    }

    /// Merges the vehicle's fixes before `horizon` that have ids up to `last_id`, and counts them.
    fn merge_pruned_fixes(
        &mut self,
        vehicle: &Vehicle,
        horizon: Timestamp,
        last_id: i64,
    ) -> Result<u64> {
        // The `+` keeps SQLite to the index of times.
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM fixes
             WHERE vehicle = ? AND time > ? AND time < ? AND +id <= ?
             ORDER BY time LIMIT {CHUNK_POINTS}"
        );
        let mut after = Timestamp::MIN;
        let mut count = 0;
        loop {
            let params = (vehicle, after, horizon, last_id);
            let chunk = self.source.read(|db| db.rows(&sql, params, StoredFix::read))?;
            let Some(last) = chunk.last() else { return Ok(count) };
            after = last.fix.time;
            count += chunk.len() as u64;
            self.store_points(chunk.iter().map(|stored| (vehicle, stored)))?;
        }
    }

    /// Merges the fixes or conflicts with ids above `after`, and counts them.
    pub fn merge_points(&mut self, layer: Layer, mut after: i64) -> Result<u64> {
        let sql = format!(
            "SELECT {FIX_COLUMNS}, vehicle FROM {layer} WHERE id > ? ORDER BY id LIMIT {CHUNK_POINTS}"
        );
        let mut count = 0;
        loop {
            // Consecutive rows are mostly of one vehicle, so its name, which is the last column, is
            // parsed only when it changes.
            let mut vehicle = Vehicle::default();
            let chunk = self.source.read(|db| {
                db.rows(&sql, [after], |row| {
                    let column = row.as_ref().column_count() - 1;
                    if row.get_ref(column)?.as_bytes().ok() != Some(vehicle.as_str().as_bytes()) {
                        vehicle = row.get(column)?;
                    }
                    Ok((vehicle.clone(), StoredFix::read(row)?))
                })
            })?;
            let Some((_, end)) = chunk.last() else { return Ok(count) };
            after = end.id;
            count += chunk.len() as u64;
            self.store_points(chunk.iter().map(|(vehicle, stored)| (vehicle, stored)))?;
        }
    }

    fn store_points<'b>(
        &mut self,
        points: impl Iterator<Item = (&'b Vehicle, &'b StoredFix)>,
    ) -> Result<()> {
        self.target.write_yielding(|writer| {
            let db = writer.db;
            let mut by_owner = BTreeMap::<Vehicle, Vec<StoredFix>>::new();
            for (source_name, stored) in points {
                let time = Some(stored.fix.time);
                let has_same_row = |name: &Vehicle| has_point(db, name, &stored.fix);
                let owners = self.owners(db, source_name, stored.batch, time, has_same_row)?;
                let batch = stored.batch.and_then(|id| self.batches.get(&id));
                // The fix is left out. Count it by the reason: undone or decoded anew, or else
                // erased.
                if owners.is_empty() {
                    match batch.and_then(|batch| self.resolver.ledger.removal_of(batch, time)) {
                        Some(removal) if !removal.is_erasure() => self.added.fixes.withdrawn += 1,
                        _ => self.added.fixes.erased += 1,
                    }
                }
                for owner in owners {
                    if owner.needs_fix(db, batch.map(|batch| batch.id), stored.fix.time)? {
                        let Owner { vehicle, batch } = owner;
                        by_owner.entry(vehicle).or_default().push(StoredFix { batch, ..*stored });
                    }
                }
            }
            for (name, fixes) in &by_owner {
                let counts = writer.records().add_stored_fixes(name, fixes)?;
                let has_added = counts.new + counts.conflicting > 0;
                self.has_added_unattributed |=
                    has_added && fixes.iter().any(|fix| fix.batch.is_none());
                self.added.fixes += counts;
            }
            Ok(())
        })
    }

    /// Merges all but the fixes, and returns what the whole merge has added.
    pub fn finish(mut self, cursor: Option<&MergeCursor>) -> Result<Added> {
        let Self { target, source, .. } = self;
        self.merge_points(Layer::Conflicts, BEFORE_FIRST_ID)?;
        for periods in source.read(all_thinned)?.chunks(CHUNK_THINNED_PERIODS) {
            target.write_yielding(|writer| self.merge_thinned_periods(writer, periods))?;
        }
        for source_name in source.layers().vehicles()? {
            let records = source.read(|db| StoredRecord::all_of(db, &source_name))?;
            target.write(|writer| {
                records
                    .iter()
                    .try_for_each(|record| self.merge_record(writer, &source_name, record))
            })?;
            self.merge_traces(
                &source_name,
                cursor.map_or(BEFORE_FIRST_ID, |cursor| cursor.last_trace_point),
            )?;
        }
        let zones = source.records().zones()?;
        target.write(|writer| {
            for outcome in writer.records().merge_zones(&zones)? {
                self.added.zones.add(outcome);
            }
            if self.has_added_unattributed { writer.corrections().repeat_all() } else { Ok(()) }
        })?;
        // Unattributed fixes that a correction covers were stored, and only now go again. They are
        // not to be reported as new.
        let count_fixes = || target.lock().spatial().row_count(Layer::Fixes);
        let count_before = count_fixes()?;
        target.corrector().apply_pending()?;
        let removed =
            u64::try_from(count_before - count_fixes()?).unwrap_or(0).min(self.added.fixes.new);
        self.added.fixes.new -= removed;
        self.added.fixes.erased += removed;
        Ok(self.added)
    }

    /// Merges periods in which a collector left out the fixes of a stop. Each goes to the owners of
    /// its last fix.
    fn merge_thinned_periods(
        &mut self,
        writer: &mut Writer,
        periods: &[(Vehicle, Period)],
    ) -> Result<()> {
        let db = writer.db;
        for (source_name, period) in periods {
            let time = period.to;
            let sql = "SELECT batch_id FROM fixes WHERE vehicle = ? AND time = ?";
            let batch = self.source.read(|source| source.value(sql, (source_name, time)))?;
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            let has_same_row = |name: &Vehicle| Ok(db.value::<i64>(sql, (name, time))?.is_some());
            for owner in self.owners(db, source_name, batch, Some(time), has_same_row)? {
                writer.records().note_thinned(&owner.vehicle, *period, Priority::History)?;
            }
        }
        Ok(())
    }

    fn merge_record(
        &mut self,
        writer: &mut Writer,
        source_name: &Vehicle,
        record: &StoredRecord,
    ) -> Result<()> {
        let db = writer.db;
        let has_same_row = |name: &Vehicle| has_record(db, record.layer(), name, &record.uid);
        let owners = owners_of_record(record, |time| {
            self.owners(db, source_name, record.batch, time, has_same_row)
        })?;
        let count_new = |added: &Added| added.waypoints.new + added.routes.new;
        for Owner { vehicle, batch } in owners {
            let new_before = count_new(&self.added);
            writer.records().add_stored_record(&vehicle, record, batch, &mut self.added)?;
            self.has_added_unattributed |= batch.is_none() && count_new(&self.added) > new_before;
        }
        Ok(())
    }

    /// Merges one vehicle's traces. An earlier merge has read their points up to the id
    /// `last_point`.
    fn merge_traces(&mut self, source_name: &Vehicle, last_point: i64) -> Result<()> {
        let Self { target, source, .. } = *self;
        let horizon = target.lock().horizons().latest(None)?;
        let params = named_params! { ":vehicle": source_name, ":last_point": last_point, ":horizon": horizon };
        let traces: Vec<(i64, bool)> =
            source.read(|db| db.rows(TRACES_TO_MERGE, params, |row| row.try_into()))?;
        let mut to_read = Vec::new();
        target.write(|writer| {
            for (id, must_be_read) in traces {
                if must_be_read || !self.update_trace_header(writer, source_name, id)? {
                    to_read.push(id);
                }
            }
            Ok(())
        })?;
        for id in to_read {
            let Some(trace) = source.read(|db| StoredTrace::load(db, id))? else { continue };
            target.write_yielding(|writer| self.merge_trace(writer, source_name, &trace))?;
        }
        Ok(())
    }

    /// For a trace whose points were merged before: takes over its name, and whether the handset
    /// still has it. Returns `false` if the target lacks the trace, or has less of it, so that its
    /// points must be read after all.
    fn update_trace_header(
        &mut self,
        writer: &mut Writer,
        source_name: &Vehicle,
        id: i64,
    ) -> Result<bool> {
        let Some(trace) = self.source.read(|db| StoredTrace::load_header(db, id))? else {
            return Ok(true);
        };
        let db = writer.db;
        let has_same_row = |name: &Vehicle| has_record(db, Layer::Traces, name, &trace.uid);
        let owners = self.owners(db, source_name, trace.batch, trace.header.start, has_same_row)?;
        let Some(owner) = owners.first() else { return Ok(false) };
        let sql = "SELECT id FROM traces WHERE vehicle = ? AND uid = ? AND complete >= ?";
        let Some(target_id) = db.value(sql, (&owner.vehicle, &trace.uid, trace.is_complete))?
        else {
            return Ok(false);
        };
        let has_changed =
            writer.records().rename_trace(target_id, &trace.header.name, trace.listing)?;
        self.added.traces.add(StoreOutcome::of_known(has_changed));
        Ok(true)
    }

    fn merge_trace(
        &mut self,
        writer: &mut Writer,
        source_name: &Vehicle,
        trace: &StoredTrace,
    ) -> Result<()> {
        let db = writer.db;
        let has_same_row = |name: &Vehicle| has_record(db, Layer::Traces, name, &trace.uid);
        let by_owner = points_by_owner(trace, |batch, time| {
            self.owners(db, source_name, batch, time, has_same_row)
        })?;
        let batch = trace.batch.and_then(|id| self.batches.get(&id)).map(|batch| batch.id);
        for (name, points) in &by_owner {
            // The fixes that these points make were counted with the file's other fixes.
            let (_, outcome) = writer.records().add_stored_trace(name, (trace, batch), points)?;
            self.added.traces.add(outcome);
            self.has_added_unattributed |= outcome != StoreOutcome::Known && batch.is_none();
        }
        Ok(())
    }
}
