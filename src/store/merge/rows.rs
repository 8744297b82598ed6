//! Reads another file's rows, and stores each for the vehicles that own it by this file's
//! corrections.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rusqlite::{Connection, named_params};

use super::Naming;
use super::cursor::{MergeCursor, renamed};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::{Batch, BatchId, identity};
use crate::store::corrections::{
    Ledger, Owner, OwnerResolver, barred_by, owners_of_record, points_by_owner,
};
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix, has_point};
use crate::store::records::stored::{StoredRecord, StoredTrace};
use crate::store::records::thinned::all_thinned;
use crate::store::sql::Queries;
use crate::store::{Added, Priority, SharedStore, Store, StoreOutcome, Writer};

/// The most fixes that one transaction merges.
const CHUNK_POINTS: usize = if cfg!(test) { 500 } else { 32_768 };

/// A period that an erasure keeps a merge from filling.
struct Bar {
    period: Period,
    /// The databases whose rows are kept out even if the erasure does not name their batches. An
    /// erasure that was made in this file also means what the erased rows' authors have yet to hand
    /// over. `None` stands for all databases.
    authors: Option<BTreeSet<String>>,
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
    has_unattributed: bool,
}

fn bars_in(db: &Connection, ledger: &Ledger) -> Result<HashMap<Vehicle, Vec<Bar>>> {
    let identity = identity(db)?;
    let mut bars = HashMap::<Vehicle, Vec<Bar>>::new();
    for erasure in ledger.erasures() {
        let mut authors = Some(BTreeSet::new());
        if erasure.author == identity {
            let mut covered = BTreeSet::from([identity.clone()]);
            for span in &erasure.spans {
                covered.extend(Batch::by_uid(db, &span.batch)?.map(|batch| batch.author));
            }
            authors = (!erasure.spans.is_empty()).then_some(covered);
        }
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
            let batches = writer.adopter().adopt(&source.connection, naming, false)?;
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
            has_unattributed: false,
        })
    }

    /// The owners of a row that the source has under the name `theirs`, in the batch with this id.
    /// An unattributed row follows a rename only if `has_same_row` finds it under the new name
    /// here.
    fn owners(
        &mut self,
        db: &Connection,
        theirs: &Vehicle,
        batch: Option<BatchId>,
        time: Option<Timestamp>,
        mut has_same_row: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<Vec<Owner>> {
        let batch = batch.and_then(|id| self.batches.get(&id));
        let mut owners = match self.resolver.owners(db, batch.map(|batch| batch.id), time)? {
            Some(owners) => owners.to_vec(),
            None => {
                let mut name = (self.naming)(theirs);
                for later in self.resolver.ledger.later_names(&name, 0) {
                    if has_same_row(&later)? {
                        name = later;
                    }
                }
                vec![Owner::unattributed(&name)]
            }
        };
        let is_barred_by = |bar: &Bar| {
            let is_meant = match (batch, &bar.authors) {
                (Some(batch), Some(authors)) => authors.contains(&batch.author),
                _ => true,
            };
            is_meant && time.is_some_and(|time| bar.period.contains(time))
        };
        owners.retain(|owner| {
            !self.bars.get(&owner.vehicle).is_some_and(|bars| bars.iter().any(is_barred_by))
        });
        Ok(owners)
    }

    /// Merges the fixes that are new since `cursor`, and those that this file has pruned.
    pub(super) fn fixes_after(&mut self, cursor: Option<&MergeCursor>) -> Result<()> {
        let last = cursor.map_or(0, |cursor| cursor.last_fix);
        let mut read = self.points(Layer::Fixes, last)?;
        let horizon = self.target.lock().horizons().latest(None)?;
        if let Some(horizon) = horizon.filter(|_| last > 0) {
            for vehicle in self.source.layers().vehicles_in(Layer::Fixes)? {
                read += self.fixes_before(&vehicle, horizon, last)?;
            }
        }
        if cursor.is_some() {
            let all = self.source.spatial().statistics(Layer::Fixes)?.0.unsigned_abs();
            self.added.fixes.duplicate += all.saturating_sub(read);
        }
        Ok(())
    }

    /// Merges the vehicle's fixes before `horizon` that have ids up to `last_id`, and counts them.
    fn fixes_before(&mut self, vehicle: &Vehicle, horizon: Timestamp, last_id: i64) -> Result<u64> {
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
    pub fn points(&mut self, layer: Layer, mut after: i64) -> Result<u64> {
        let sql = format!(
            "SELECT {FIX_COLUMNS}, vehicle FROM {layer} WHERE id > ? ORDER BY id LIMIT {CHUNK_POINTS}"
        );
        let mut count = 0;
        loop {
            // Rows come in long runs of one vehicle, so a name is parsed only when it changes.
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
            let mut owned = BTreeMap::<Vehicle, Vec<StoredFix>>::new();
            for (theirs, stored) in points {
                let time = Some(stored.fix.time);
                let has_same_row = |name: &Vehicle| has_point(db, name, &stored.fix);
                let owners = self.owners(db, theirs, stored.batch, time, has_same_row)?;
                if owners.is_empty() {
                    let batch = stored.batch.and_then(|id| self.batches.get(&id));
                    match batch.and_then(|batch| self.resolver.ledger.removal_of(batch, time)) {
                        Some(removal) if !removal.is_erasure() => self.added.fixes.withdrawn += 1,
                        _ => self.added.fixes.erased += 1,
                    }
                }
                for Owner { vehicle, batch } in owners {
                    owned.entry(vehicle).or_default().push(StoredFix { batch, ..*stored });
                }
            }
            for (name, fixes) in &owned {
                let counts = writer.records().add_stored_fixes(name, fixes)?;
                self.has_unattributed |= counts.new + counts.conflicting > 0
                    && fixes.iter().any(|fix| fix.batch.is_none());
                self.added.fixes += counts;
            }
            Ok(())
        })
    }

    /// Merges all but the fixes, and returns what the whole merge has added.
    pub fn finish(mut self, cursor: Option<&MergeCursor>) -> Result<Added> {
        let Self { target, source, .. } = self;
        self.points(Layer::Conflicts, 0)?;
        for periods in source.read(all_thinned)?.chunks(256) {
            target.write_yielding(|writer| self.thinned_periods(writer, periods))?;
        }
        for theirs in source.layers().vehicles()? {
            let records = source.read(|db| StoredRecord::all_of(db, &theirs))?;
            target.write(|writer| {
                records.iter().try_for_each(|record| self.record(writer, &theirs, record))
            })?;
            self.traces(&theirs, cursor.map_or(0, |cursor| cursor.last_trace_point))?;
        }
        let zones = source.records().zones()?;
        target.write(|writer| {
            for change in writer.records().merge_zones(&zones)? {
                self.added.zones.add(change);
            }
            if self.has_unattributed { writer.corrections().repeat_all() } else { Ok(()) }
        })?;
        target.corrector().apply_pending()?;
        Ok(self.added)
    }

    /// A thinned period goes to the vehicles that have its last fix.
    fn thinned_periods(
        &mut self,
        writer: &mut Writer,
        periods: &[(Vehicle, Period)],
    ) -> Result<()> {
        let db = writer.db;
        for (theirs, period) in periods {
            let time = period.to;
            let sql = "SELECT batch_id FROM fixes WHERE vehicle = ? AND time = ?";
            let batch = self.source.read(|source| source.value(sql, (theirs, time)))?;
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            let has_same_row = |name: &Vehicle| Ok(db.value::<i64>(sql, (name, time))?.is_some());
            for owner in self.owners(db, theirs, batch, Some(time), has_same_row)? {
                writer.records().note_thinned(&owner.vehicle, *period, Priority::History)?;
            }
        }
        Ok(())
    }

    fn record(
        &mut self,
        writer: &mut Writer,
        theirs: &Vehicle,
        record: &StoredRecord,
    ) -> Result<()> {
        let db = writer.db;
        let has_same_row = |name: &Vehicle| has_uid(db, record.layer(), name, &record.uid);
        let owners = owners_of_record(record, |time| {
            self.owners(db, theirs, record.batch, time, has_same_row)
        })?;
        let count_new = |added: &Added| added.waypoints.new + added.routes.new;
        for Owner { vehicle, batch } in owners {
            let new_before = count_new(&self.added);
            writer.records().add_stored_record(&vehicle, record, batch, &mut self.added)?;
            self.has_unattributed |= batch.is_none() && count_new(&self.added) > new_before;
        }
        Ok(())
    }

    /// Merges one vehicle's traces. An earlier merge has read their points up to the id
    /// `last_point`.
    fn traces(&mut self, theirs: &Vehicle, last_point: i64) -> Result<()> {
        let Self { target, source, .. } = *self;
        let sql = "SELECT id,
                       -- Whether its points must be read: this file may have pruned them, or some are
                       -- new. A trace without points is read only by the first merge.
                       coalesce(
                           start_time < :horizon
                               OR (SELECT id FROM trace_points WHERE trace_id = traces.id
                                   ORDER BY id DESC LIMIT 1) > :last_point,
                           :last_point = 0)
                   FROM traces WHERE vehicle = :vehicle ORDER BY id";
        let horizon = target.lock().horizons().latest(None)?;
        let params =
            named_params! { ":vehicle": theirs, ":last_point": last_point, ":horizon": horizon };
        let traces: Vec<(i64, bool)> =
            source.read(|db| db.rows(sql, params, |row| row.try_into()))?;
        let mut to_read = Vec::new();
        target.write(|writer| {
            for (id, must_be_read) in traces {
                if must_be_read || !self.update_trace_header(writer, theirs, id)? {
                    to_read.push(id);
                }
            }
            Ok(())
        })?;
        for id in to_read {
            let Some(trace) = source.read(|db| StoredTrace::load(db, id))? else { continue };
            target.write_yielding(|writer| self.trace(writer, theirs, &trace))?;
        }
        Ok(())
    }

    /// For a trace whose points were merged before: takes over its name, and whether the handset
    /// has it. Returns `false` if this file lacks the trace, so that it must be read after all.
    fn update_trace_header(
        &mut self,
        writer: &mut Writer,
        theirs: &Vehicle,
        id: i64,
    ) -> Result<bool> {
        let Some(trace) = self.source.read(|db| StoredTrace::load_header(db, id))? else {
            return Ok(true);
        };
        let db = writer.db;
        let has_same_row = |name: &Vehicle| has_uid(db, Layer::Traces, name, &trace.uid);
        let owners = self.owners(db, theirs, trace.batch, trace.header.start, has_same_row)?;
        let Some(owner) = owners.first() else { return Ok(false) };
        let sql = "SELECT id FROM traces WHERE vehicle = ? AND uid = ? AND complete >= ?";
        let Some(ours) = db.value(sql, (&owner.vehicle, &trace.uid, trace.is_complete))? else {
            return Ok(false);
        };
        let has_changed = writer.records().rename_trace(ours, &trace.header.name, trace.listing)?;
        self.added.traces.add(StoreOutcome::of_known(has_changed));
        Ok(true)
    }

    fn trace(&mut self, writer: &mut Writer, theirs: &Vehicle, trace: &StoredTrace) -> Result<()> {
        let db = writer.db;
        let has_same_row = |name: &Vehicle| has_uid(db, Layer::Traces, name, &trace.uid);
        let owned = points_by_owner(trace, |batch, time| {
            self.owners(db, theirs, batch, time, has_same_row)
        })?;
        let batch = trace.batch.and_then(|id| self.batches.get(&id)).map(|batch| batch.id);
        for (name, points) in &owned {
            // The fixes that these points make were counted with the file's other fixes.
            let (_, change) = writer.records().add_stored_trace(name, (trace, batch), points)?;
            self.added.traces.add(change);
            self.has_unattributed |= change != StoreOutcome::Known && batch.is_none();
        }
        Ok(())
    }
}

/// Whether the vehicle has the waypoint, route or trace with this uid.
fn has_uid(db: &Connection, layer: Layer, vehicle: &Vehicle, uid: &str) -> Result<bool> {
    let sql = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
    Ok(db.value::<i64>(&sql, (vehicle, uid))?.is_some())
}
