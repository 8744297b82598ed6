//! Reads another file's rows, and stores each for the vehicles that own it by this file's
//! corrections.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rusqlite::Connection;

use super::Naming;
use super::cursor::{MergeCursor, renamed};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::{Batch, BatchId, identity};
use crate::store::corrections::{Ledger, Owner, Router, barred_by};
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix, has_point};
use crate::store::records::stored::{StoredPoint, StoredRecord, StoredTrace};
use crate::store::records::thinned::all_thinned;
use crate::store::sql::Queries;
use crate::store::{Added, Change, SharedStore, Store, Writer};

/// Fixes in one transaction, at most.
const SLICE: usize = if cfg!(test) { 500 } else { 32_768 };

/// A period that an erasure keeps a merge from filling.
struct Bar {
    period: Period,
    /// The authors whose other batches are barred too. An erasure that was made in this file also
    /// means what those databases have yet to hand over. `None` stands for all.
    authors: Option<BTreeSet<String>>,
}

pub(in crate::store) struct Merge<'a> {
    target: &'a SharedStore,
    source: &'a Store,
    naming: Naming<'a>,
    /// Each batch as it is here, by its id in the source.
    batches: HashMap<BatchId, Batch>,
    router: Router,
    bars: HashMap<Vehicle, Vec<Bar>>,
    added: Added,
    has_unattributed: bool,
}

fn bars_in(db: &Connection, ledger: &Ledger) -> Result<HashMap<Vehicle, Vec<Bar>>> {
    let (identity, mut bars) = (identity(db)?, HashMap::<Vehicle, Vec<Bar>>::new());
    for erasure in ledger.corrections() {
        let mut authors = Some(BTreeSet::new());
        if erasure.author == identity && erasure.is_erasure() {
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
            let batches = writer.adopt(&source.connection, naming, false)?;
            for (old, new) in renamed(source, naming)? {
                writer.rename_merged((&source.connection, &batches), (&old, &new))?;
            }
            Ok(batches)
        })?;
        target.apply_corrections()?;
        let ledger = target.lock().ledger()?;
        let bars = target.lock().read(|db| bars_in(db, &ledger))?;
        let (router, added) = (Router::new(ledger), Added::default());
        Ok(Self { target, source, naming, batches, router, bars, added, has_unattributed: false })
    }

    /// The owners of a row that the source has under the name `theirs`. `is_under` tells whether
    /// this file has the same row under some name.
    fn owners(
        &mut self,
        db: &Connection,
        (theirs, batch): (&Vehicle, Option<BatchId>),
        time: Option<Timestamp>,
        mut is_under: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<Vec<Owner>> {
        let batch = batch.and_then(|id| self.batches.get(&id));
        let mut owners = match self.router.owners(db, batch.map(|batch| batch.id), time)? {
            Some(owners) => owners.to_vec(),
            None => {
                let mut name = (self.naming)(theirs);
                for later in self.router.ledger.later_names(&name, 0) {
                    if is_under(&later)? {
                        name = later;
                    }
                }
                vec![(name, None)]
            }
        };
        let is_barred_by = |bar: &Bar| {
            let is_meant =
                batch.zip(bar.authors.as_ref()).is_none_or(|(b, all)| all.contains(&b.author));
            is_meant && time.is_some_and(|time| bar.period.contains(time))
        };
        owners.retain(|(name, _)| {
            !self.bars.get(name).is_some_and(|bars| bars.iter().any(is_barred_by))
        });
        Ok(owners)
    }

    /// Merges the fixes that are new since `cursor`, and those that this file has pruned.
    pub(super) fn fixes_after(&mut self, cursor: Option<&MergeCursor>) -> Result<()> {
        let last = cursor.map_or(0, |cursor| cursor.last_fix);
        let mut read = self.points(Layer::Fixes, last)?;
        let horizon = self.target.lock().latest_horizon(None)?.filter(|_| last > 0);
        for vehicle in horizon.map_or(Ok(Vec::new()), |_| self.source.vehicles_in(Layer::Fixes))? {
            let sql = format!(
                "SELECT {FIX_COLUMNS} FROM fixes WHERE vehicle = ? AND time > ? AND time < ? AND +id <= ?
                 ORDER BY time LIMIT {SLICE}"
            );
            let mut after = Timestamp::MIN;
            while let slice @ [.., end] = &self
                .source
                .read(|db| db.rows(&sql, (&vehicle, after, horizon, last), StoredFix::read))?[..]
            {
                after = end.fix.time;
                read += slice.len() as u64;
                self.store_points(slice.iter().map(|stored| (&vehicle, stored)))?;
            }
        }
        if cursor.is_some() {
            let all = self.source.statistics(Layer::Fixes)?.0.unsigned_abs();
            self.added.fixes.duplicate += all.saturating_sub(read);
        }
        Ok(())
    }

    /// Merges the fixes or conflicts with ids above `after`, and counts them.
    pub fn points(&mut self, layer: Layer, mut after: i64) -> Result<u64> {
        let sql = format!(
            "SELECT {FIX_COLUMNS}, vehicle FROM {layer} WHERE id > ? ORDER BY id LIMIT {SLICE}"
        );
        let mut count = 0;
        loop {
            // Rows come in long runs of one vehicle.
            let mut vehicle = Vehicle::default();
            let slice = self.source.read(|db| {
                db.rows(&sql, [after], |row| {
                    let column = row.as_ref().column_count() - 1;
                    if row.get_ref(column)?.as_bytes().ok() != Some(vehicle.as_str().as_bytes()) {
                        vehicle = row.get(column)?;
                    }
                    Ok((vehicle.clone(), StoredFix::read(row)?))
                })
            })?;
            let Some((_, end)) = slice.last() else { return Ok(count) };
            after = end.id;
            count += slice.len() as u64;
            self.store_points(slice.iter().map(|(vehicle, stored)| (vehicle, stored)))?;
        }
    }

    fn store_points<'b>(
        &mut self,
        points: impl Iterator<Item = (&'b Vehicle, &'b StoredFix)>,
    ) -> Result<()> {
        self.target.write_in_turn(|writer| {
            let (db, mut owned) = (writer.db, BTreeMap::<Vehicle, Vec<StoredFix>>::new());
            for (theirs, stored) in points {
                let time = Some(stored.fix.time);
                let is_under = |name: &Vehicle| has_point(db, name, &stored.fix);
                let owners = self.owners(db, (theirs, stored.batch), time, is_under)?;
                if owners.is_empty() {
                    let batch = stored.batch.and_then(|id| self.batches.get(&id));
                    match batch.and_then(|batch| self.router.ledger.removal_of(batch, time)) {
                        Some(removal) if !removal.is_erasure() => self.added.fixes.withdrawn += 1,
                        _ => self.added.fixes.erased += 1,
                    }
                }
                for (name, batch) in owners {
                    owned.entry(name).or_default().push(StoredFix { batch, ..*stored });
                }
            }
            for (name, fixes) in &owned {
                let counts = writer.add_stored_fixes(name, fixes)?;
                self.has_unattributed |= counts.new + counts.conflicting > 0
                    && fixes.iter().any(|fix| fix.batch.is_none());
                self.added.fixes += counts;
            }
            Ok(())
        })
    }

    /// Merges all but the fixes.
    pub fn finish(mut self, cursor: Option<&MergeCursor>) -> Result<Added> {
        let (target, source) = (self.target, self.source);
        self.points(Layer::Conflicts, 0)?;
        for some in source.read(all_thinned)?.chunks(256) {
            target.write_in_turn(|writer| self.thinned(writer, some))?;
        }
        let horizon = target.lock().latest_horizon(None)?;
        for theirs in source.vehicles()? {
            let records = source.read(|db| StoredRecord::all_of(db, &theirs))?;
            target.write(|writer| {
                records.iter().try_for_each(|one| self.record(writer, &theirs, one))
            })?;

            let sql = "SELECT id, coalesce(start_time < ?3 OR (
                           SELECT id FROM trace_points WHERE trace_id = traces.id
                           ORDER BY id DESC LIMIT 1) > ?2, ?2 = 0, 0)
                       FROM traces WHERE vehicle = ?1 ORDER BY id";
            let params = (&theirs, cursor.map_or(0, |cursor| cursor.last_trace_point), horizon);
            let traces: Vec<(i64, bool)> =
                source.read(|db| db.rows(sql, params, |row| row.try_into()))?;
            let mut to_read = Vec::new();
            target.write(|writer| {
                for (id, has_new_points) in traces {
                    if has_new_points || !self.revise_trace(writer, &theirs, id)? {
                        to_read.push(id);
                    }
                }
                Ok(())
            })?;
            for id in to_read {
                let Some(trace) = source.read(|db| StoredTrace::load(db, id))? else { continue };
                target.write_in_turn(|writer| self.trace(writer, &theirs, &trace))?;
            }
        }
        let zones = source.zones()?;
        target.write(|writer| {
            writer.merge_zones(&zones)?.into_iter().for_each(|change| self.added.zones.add(change));
            if self.has_unattributed { writer.repeat_corrections() } else { Ok(()) }
        })?;
        target.apply_corrections().map(|()| self.added)
    }

    /// A thinned period goes to the vehicle that has its last fix.
    fn thinned(&mut self, writer: &mut Writer, periods: &[(Vehicle, Period)]) -> Result<()> {
        for (theirs, period) in periods {
            let sql = "SELECT batch_id FROM fixes WHERE vehicle = ? AND time = ?";
            let (db, time) = (writer.db, period.to);
            let batch = self.source.read(|source| source.value(sql, (theirs, time)))?;
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            let is_under = |name: &Vehicle| Ok(db.value::<i64>(sql, (name, time))?.is_some());
            for (name, _) in self.owners(db, (theirs, batch), Some(time), is_under)? {
                writer.note_thinned(&name, *period, false)?;
            }
        }
        Ok(())
    }

    /// The owners of a waypoint, a route, a trace, or a trace's point.
    fn owners_by_uid(
        &mut self,
        db: &Connection,
        (layer, uid): (Layer, &str),
        source: (&Vehicle, Option<BatchId>),
        time: Option<Timestamp>,
    ) -> Result<Vec<Owner>> {
        let sql = || format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
        self.owners(db, source, time, |name| Ok(db.value::<i64>(&sql(), (name, uid))?.is_some()))
    }

    fn record(
        &mut self,
        writer: &mut Writer,
        theirs: &Vehicle,
        record: &StoredRecord,
    ) -> Result<()> {
        let (key, source) = ((record.layer(), record.uid.as_str()), (theirs, record.batch));
        // A route goes with any one of its members.
        for time in record.member_times() {
            if self.owners_by_uid(writer.db, key, source, Some(time))?.is_empty() {
                return Ok(());
            }
        }
        for (name, batch) in self.owners_by_uid(writer.db, key, source, record.time())? {
            let before = self.added;
            writer.add_stored_record(&name, record, batch, &mut self.added)?;
            let new = |added: Added| added.waypoints.new + added.routes.new;
            self.has_unattributed |= batch.is_none() && new(self.added) > new(before);
        }
        Ok(())
    }

    /// For a trace whose points were merged before: takes over its name, and whether the handset
    /// has it. Tells whether this file has the trace.
    fn revise_trace(&mut self, writer: &mut Writer, theirs: &Vehicle, id: i64) -> Result<bool> {
        let Some(trace) = self.source.read(|db| StoredTrace::load_header(db, id))? else {
            return Ok(true);
        };
        let (key, source) = ((Layer::Traces, trace.uid.as_str()), (theirs, trace.batch));
        let owners = self.owners_by_uid(writer.db, key, source, trace.header.start)?;
        let Some((name, _)) = owners.first() else { return Ok(false) };
        let sql = "SELECT id FROM traces WHERE vehicle = ? AND uid = ? AND complete >= ?";
        let Some(ours) = writer.db.value(sql, (name, &trace.uid, trace.is_complete))? else {
            return Ok(false);
        };
        let has_changed = writer.rename_trace(ours, &trace.header.name, trace.listing)?;
        self.added.traces.add(Change::of_known(has_changed));
        Ok(true)
    }

    fn trace(&mut self, writer: &mut Writer, theirs: &Vehicle, trace: &StoredTrace) -> Result<()> {
        let key = (Layer::Traces, trace.uid.as_str());
        let mut owned = BTreeMap::<Vehicle, Vec<StoredPoint>>::new();
        if trace.points.is_empty() {
            let owners = self.owners_by_uid(writer.db, key, (theirs, trace.batch), None)?;
            owned.extend(owners.into_iter().map(|(name, _)| (name, Vec::new())));
        }
        for (point, time) in trace.points_with_times() {
            for (name, batch) in self.owners_by_uid(writer.db, key, (theirs, point.batch), time)? {
                owned.entry(name).or_default().push(StoredPoint { batch, ..*point });
            }
        }
        let batch = trace.batch.and_then(|id| self.batches.get(&id)).map(|batch| batch.id);
        for (name, points) in &owned {
            // The fixes that these points make were counted with the file's other fixes.
            let (_, change) = writer.add_stored_trace(name, (trace, batch), points)?;
            self.added.traces.add(change);
            self.has_unattributed |= change != Change::Known && batch.is_none();
        }
        Ok(())
    }
}
