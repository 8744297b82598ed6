//! One run of the sync: the file's new corrections, then its changed rows, and then the repair of
//! the trips that either has outdated.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use super::plan::{ServerPlan, refresh_vehicle};
use super::repair::Repair;
use super::server::Server;
use super::state::{ForeignCorrection, SYNC_STATE, SyncState};
use super::upload::{Upload, UploadSource, WholeLayer};
use super::upload_limit::UploadLimit;
use super::{Target, corrections, fixes};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{
    BATCHED_LAYERS, Correction, Cursor, Ledger, LoggedCorrection, SharedStore, Store,
};
use crate::threads::Shutdown;

/// The order in which layers are sent. The small ones come first, since they are what somebody in
/// the office is waiting for.
const LAYER_ORDER: [Layer; Layer::ALL.len()] = [
    Layer::Zones,
    Layer::Events,
    Layer::Stops,
    Layer::Trips,
    Layer::TracePoints,
    Layer::Traces,
    Layer::RoutePoints,
    Layer::Routes,
    Layer::Waypoints,
    Layer::Vehicles,
    Layer::Fixes,
    Layer::Conflicts,
];

/// One run of the sync. It saves its progress in the file after each step, so it can be cut off at
/// any moment.
pub(super) struct SyncRun<'a> {
    pub target: &'a Target,
    pub shutdown: &'a Shutdown,
    pub upload_limit: &'a mut UploadLimit,
    pub server: &'a mut Server,
    /// A second connection, once one was wanted. `Some(None)` if the server would not allow it.
    pub second: Option<Option<Server>>,
    pub store: &'a SharedStore,
    /// A connection of the sync's own, so that a slow link does not hold up the collector.
    pub reader: Store,
    pub state: SyncState,
    /// See [`UploadSource::repairs_ongoing`].
    pub repairs_ongoing: bool,
    /// Is told how many rows of a layer each upload has sent.
    pub progress: &'a mut dyn FnMut(Layer, u64),
}

impl SyncRun<'_> {
    pub fn run(mut self) -> Result<()> {
        loop {
            self.server.watch_corrections(&self.names()?);
            self.send_corrections()?;
            let is_complete = self.send_layers(LAYER_ORDER.into())?;
            if is_complete && !self.follow_foreign_corrections()? {
                break;
            }
        }
        self.repair_trips()?;
        self.check_leftovers()?;
        if let Some(second) = self.second.take().flatten() {
            second.connection.close();
        }
        self.state.last_completed = Some(Timestamp::now());
        self.save(&[])
    }

    fn check_shutdown(&self) -> Result<()> {
        if self.shutdown.is_requested() { Err(Error::new("it was stopped")) } else { Ok(()) }
    }

    /// The names under which the server may have corrections of the file's rows.
    fn names(&self) -> Result<BTreeSet<Vehicle>> {
        let mut names = BTreeSet::from_iter(self.reader.layers().vehicles()?);
        for correction in self.reader.corrections().ledger()?.corrections() {
            names.extend(correction.names().cloned());
        }
        names.extend(self.state.foreign.iter().filter_map(|foreign| foreign.new_name.clone()));
        Ok(names)
    }

    /// The corrections that the server has and the file lacks.
    fn fetch_foreign(&mut self) -> Result<Vec<Correction>> {
        let own = self.reader.corrections().ledger()?;
        let names = self.names()?;
        let mut foreign = corrections::fetch(self.server, &names)?;
        foreign.retain(|correction| own.find(&correction.id).is_none());
        Ok(foreign)
    }

    /// The file's corrections together with the server's.
    fn joint_ledger(&mut self) -> Result<Ledger> {
        let foreign = self.fetch_foreign()?;
        Ok(self.reader.corrections().ledger()?.with(foreign))
    }

    fn send_corrections(&mut self) -> Result<()> {
        self.store.catch_up()?;
        let entries = self.reader.corrections().applied_after(self.state.last_correction)?;
        if entries.is_empty() {
            return Ok(());
        }
        let ledger = self.joint_ledger()?;
        for LoggedCorrection { number, correction, .. } in entries {
            self.check_shutdown()?;
            let plan = ServerPlan::of(&self.reader, &ledger, &correction, Some(number))?;
            let repairs = plan.apply(self.server)?;
            // What format 8 recorded names no batches, so it means nothing to other files.
            if !correction.by_name {
                corrections::store(self.server, &correction)?;
            }
            // The server has deleted each trace that lost a point, and each record of a removed
            // batch. The file may still have the rest of that trace, or that record from another
            // batch.
            let records = [Layer::Waypoints, Layer::Routes, Layer::RoutePoints, Layer::Traces];
            self.resend(&records, &plan.names, correction.period, &ledger, true)?;
            self.state.add_repairs(repairs);
            // The plan has moved the vehicles, so the file's are sent again.
            self.state.digests.retain(|layer, _| layer != Layer::Vehicles.name());
            self.state.unchecked.insert(number);
            self.state.last_correction = number;
            self.save(&[])?;
        }
        Ok(())
    }

    /// Marks the rows of these layers and vehicles in `period` as changed, so that they are sent
    /// again.
    fn resend(
        &self,
        layers: &[Layer],
        vehicles: &BTreeSet<Vehicle>,
        period: Period,
        ledger: &Ledger,
        with_unattributed: bool,
    ) -> Result<()> {
        self.store.write(|writer| {
            for vehicle in vehicles {
                for &layer in layers {
                    writer.change_log().mark_changed(
                        layer,
                        vehicle,
                        period,
                        ledger,
                        with_unattributed,
                    )?;
                }
            }
            Ok(())
        })
    }

    /// Carries out the server's corrections that may cover rows which this file has sent without
    /// knowing of them. Returns whether that may have left rows to send.
    fn follow_foreign_corrections(&mut self) -> Result<bool> {
        let count = self.server.count_corrections()?;
        let is_due = self.state.foreign.iter().any(|foreign| foreign.is_due);
        if count == self.state.server_corrections && !is_due {
            return Ok(false);
        }
        let foreign = self.fetch_foreign()?;
        let ledger = self.reader.corrections().ledger()?.with(foreign.clone());
        let mut has_rows_to_send = false;
        let mut followed = Vec::new();
        for correction in &foreign {
            self.check_shutdown()?;
            let known = self.state.foreign.iter().find(|foreign| foreign.id == correction.id);
            match known {
                Some(known) if !known.is_due => followed.push(known.clone()),
                _ => {
                    let is_new = known.is_none();
                    has_rows_to_send |= is_new;
                    followed.push(self.follow(correction, &ledger, is_new)?);
                }
            }
        }
        self.state.foreign = followed;
        self.state.server_corrections = count;
        self.state.unchecked.extend(self.state.leftovers.keys());
        self.save(&[])?;
        Ok(has_rows_to_send)
    }

    /// Carries out a correction that only the server has. `is_new` if that is the first time.
    fn follow(
        &mut self,
        correction: &Correction,
        ledger: &Ledger,
        is_new: bool,
    ) -> Result<ForeignCorrection> {
        let mut plan = ServerPlan::of(&self.reader, ledger, correction, None)?;
        // The server stores a row once, under the batch that came first. If the correction takes
        // that row away, the same row of this file's own batch must be sent again.
        let takes_any_row = correction.by_name && correction.is_erasure();
        if is_new && !takes_any_row {
            let mut losers = plan.names.clone();
            losers.retain(|name| Some(name) != correction.new_name());
            let is_reopening = correction.is_reopening();
            let spans = correction.spans.iter().map(|span| span.period).reduce(Period::hull);
            let period = spans.filter(|_| !is_reopening).unwrap_or(correction.period);
            self.resend(&BATCHED_LAYERS, &losers, period, ledger, is_reopening)?;
        }
        let covers_own_batches = !plan.relocations.is_empty();
        if !covers_own_batches && !takes_any_row {
            // All that this file can have spoilt is the trips of its own vehicles.
            let own_vehicles = self.reader.layers().vehicles()?;
            plan.names.retain(|name| own_vehicles.contains(name));
        }
        if !plan.names.is_empty() {
            let repairs = plan.apply(self.server)?;
            self.state.add_repairs(repairs);
        }
        Ok(ForeignCorrection {
            id: correction.id.clone(),
            vehicle: correction.vehicle.clone(),
            new_name: correction.new_name().filter(|_| covers_own_batches).cloned(),
            period: correction.period,
            is_due: false,
        })
    }

    fn repair_trips(&mut self) -> Result<()> {
        if self.state.repairs.is_empty() {
            return Ok(());
        }
        let ledger = self.joint_ledger()?;
        let own_vehicles = self.reader.layers().vehicles()?;
        let mut reported = BTreeSet::new();
        while let Some((vehicle, period)) = self.state.repairs.pop() {
            self.check_shutdown()?;
            let part =
                Repair::new(self.server, &mut self.reader, &ledger, &vehicle)?.run_part(period)?;
            if part.has_fetched
                && own_vehicles.contains(&vehicle)
                && reported.insert(vehicle.clone())
            {
                tracing::info!(
                    "{vehicle}: worked out the server's trips around {} from the server's fixes, \
                     since this file does not have all of those",
                    period.from
                );
            }
            self.state.repairs.extend(part.rest.map(|rest| (vehicle, rest)));
            self.save(&[])?;
        }
        Ok(())
    }

    /// Warns of the fixes that the file's corrections have had to leave on the server.
    fn check_leftovers(&mut self) -> Result<()> {
        if self.state.unchecked.is_empty() {
            return Ok(());
        }
        let ledger = self.joint_ledger()?;
        let own_ledger = self.reader.corrections().ledger()?;
        let mut names = BTreeSet::new();
        for LoggedCorrection { number, correction, .. } in self.reader.corrections().all()? {
            if !self.state.unchecked.contains(&number) {
                continue;
            }
            names.extend(own_ledger.linked_names(&correction.vehicle));
            let earlier = self.state.leftovers.remove(&number);
            if let Some(left) =
                corrections::describe_leftovers(self.server, &self.reader, &ledger, &correction)?
            {
                if earlier.as_ref() != Some(&left) {
                    tracing::warn!("{}: {left}", self.target.name());
                }
                self.state.leftovers.insert(number, left);
            }
        }
        // A rename's unattributed fixes were moved after its plan ran, as ordinary changed rows.
        self.server.commit(&String::from_iter(names.iter().map(refresh_vehicle)))?;
        self.state.unchecked.clear();
        Ok(())
    }

    /// Returns whether all changes were sent. It stops at a new correction, which must go before
    /// the changes that it has caused.
    fn send_layers(&mut self, mut layers: VecDeque<Layer>) -> Result<bool> {
        while !layers.is_empty() {
            self.check_shutdown()?;
            let start = Instant::now();
            let upload = self.fill_upload(&mut layers);
            if self.reader.corrections().has_pending()?
                || self.reader.corrections().last_applied()? > self.state.last_correction
            {
                return Ok(false);
            }
            let sent = upload.and_then(|upload| self.commit(upload));
            self.upload_limit.adapt(sent.is_ok().then(|| start.elapsed()), !layers.is_empty());
            sent?;
        }
        Ok(true)
    }

    /// Fills an upload, and takes the layers that it completes off the list.
    fn fill_upload(&mut self, layers: &mut VecDeque<Layer>) -> Result<Upload> {
        let mut upload = Upload::default();
        let mut points_left = self.upload_limit.points();
        let source = UploadSource {
            store: &self.reader,
            consumer: self.target.consumer(),
            foreign: &self.state.foreign,
            repairs_ongoing: self.repairs_ongoing,
        };
        while let Some(&layer) = layers.front().filter(|_| points_left > 0) {
            if !layer.has_change_log() {
                if let Some(whole) =
                    WholeLayer::if_changed(layer, &self.reader, &self.state.digests)?
                {
                    upload.add_whole(whole);
                }
            } else if !upload.add_changes(self.server, &source, layer, &mut points_left)? {
                break;
            }
            layers.pop_front();
        }
        Ok(upload)
    }

    fn commit(&mut self, mut upload: Upload) -> Result<()> {
        // A server spends most of its time on the spatial index, and uses one core a connection.
        let mut second = None;
        if upload.is_bulk() {
            let connect = || self.server.connect_again(self.target, self.shutdown);
            second = self.second.get_or_insert_with(connect).as_mut();
        }
        let mut fixes = std::mem::take(&mut upload.fixes);
        match second {
            Some(second) => std::thread::scope(|scope| {
                let half = fixes.split_off(fixes.len() / 2);
                let other = scope.spawn(|| fixes::add(second, String::new(), half));
                let own = fixes::add(self.server, upload.sql, fixes);
                own.and(other.join().unwrap_or_else(|_| Err(Error::new("a connection failed"))))
            })?,
            None => fixes::add(self.server, upload.sql, fixes)?,
        }
        fixes::add_conflicts(self.server, upload.conflicts)?;
        self.state.digests.extend(upload.digests);
        self.state.add_repairs(upload.repairs);
        for foreign in &mut self.state.foreign {
            foreign.is_due |= upload.touched_corrections.contains(&foreign.id);
        }
        if !upload.counts.is_empty() {
            self.save(&upload.cursors)?;
        }
        upload.counts.into_iter().for_each(|(layer, rows)| (self.progress)(layer, rows));
        Ok(())
    }

    /// Stores the record, and these cursors with it.
    fn save(&mut self, cursors: &[(Layer, Cursor)]) -> Result<()> {
        self.state.last_progress = Some(Timestamp::now());
        self.store.write(|writer| {
            for &(layer, cursor) in cursors {
                writer.change_log().advance(&self.target.consumer(), layer, cursor)?;
            }
            SYNC_STATE.set(writer, &self.target.name(), &self.state)
        })
    }
}
