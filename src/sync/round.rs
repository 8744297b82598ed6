//! One run of the sync: the file's new corrections, then its changed rows, and then the repair of
//! the trips that either has outdated.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use super::corrections::{self, Plan};
use super::erase::erased_periods;
use super::pace::Pace;
use super::record::{Foreign, SyncRecord};
use super::server::Server;
use super::trips::Repair;
use super::upload::{Source, Upload, Whole};
use super::{Target, fixes};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{
    Action, BATCHED_LAYERS, Correction, Cursor, Entry, Ledger, SharedStore, Store, Topic,
};
use crate::threads::Shutdown;

/// The small layers come first: they are what somebody in the office is waiting for.
const ORDER: [Layer; Layer::ALL.len()] = [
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

pub(super) struct Round<'a> {
    pub target: &'a Target,
    pub shutdown: &'a Shutdown,
    pub pace: &'a mut Pace,
    pub server: &'a mut Server,
    /// A second connection, once one was wanted. `Some(None)` if the server would not allow it.
    pub second: Option<Option<Server>>,
    pub store: &'a SharedStore,
    pub reader: Store,
    pub record: SyncRecord,
    pub repairs_ongoing: bool,
    pub progress: &'a mut dyn FnMut(Layer, u64),
}

impl Round<'_> {
    pub fn run(mut self) -> Result<()> {
        loop {
            self.server.watch_corrections(&self.names()?);
            self.send_corrections()?;
            let is_complete = self.send_layers(ORDER.into())?;
            if is_complete && !self.follow_foreign_corrections()? {
                break;
            }
        }
        self.repair_trips()?;
        self.check_leftovers()?;
        self.second.take().flatten().into_iter().for_each(|second| second.link.close());
        self.record.time = Some(Timestamp::now());
        self.save(&[])
    }

    fn check_shutdown(&self) -> Result<()> {
        if self.shutdown.is_requested() { Err(Error::new("it was stopped")) } else { Ok(()) }
    }

    /// The names under which the server may have corrections of the file's rows.
    fn names(&self) -> Result<BTreeSet<Vehicle>> {
        let mut names = BTreeSet::from_iter(self.reader.vehicles()?);
        for correction in self.reader.ledger()?.corrections() {
            names.extend([&correction.vehicle].into_iter().chain(correction.new_name()).cloned());
        }
        names.extend(self.record.foreign.iter().filter_map(|one| one.new_name.clone()));
        Ok(names)
    }

    /// The file's corrections together with the server's, and those that only the server has.
    fn ledger(&mut self) -> Result<(Ledger, Vec<Correction>)> {
        let (own, names) = (self.reader.ledger()?.corrections().to_vec(), self.names()?);
        let mut foreign = corrections::fetch(self.server, &names)?;
        foreign.retain(|theirs| own.iter().all(|ours| ours.id != theirs.id));
        Ok((Ledger::new([own, foreign.clone()].concat()), foreign))
    }

    fn send_corrections(&mut self) -> Result<()> {
        self.store.catch_up()?;
        let entries = self.reader.corrections_after(self.record.corrected)?;
        if entries.is_empty() {
            return Ok(());
        }
        let (ledger, _) = self.ledger()?;
        for Entry { number, correction, .. } in entries {
            self.check_shutdown()?;
            let plan = Plan::of(&self.reader, &ledger, &correction, Some(number))?;
            let repairs = plan.apply(self.server)?;
            // What format 8 recorded names no batches, so it means nothing to other files.
            if !correction.by_name {
                corrections::store(self.server, &correction)?;
            }
            // The server has lost each trace that was cut, and a record that another batch took over.
            let records = [Layer::Waypoints, Layer::Routes, Layer::RoutePoints, Layer::Traces];
            self.log_again(&records, &plan.names, correction.period, &ledger, true)?;
            self.record.add_repairs(repairs);
            self.record.digests.retain(|layer, _| layer != Layer::Vehicles.name());
            self.record.unchecked.insert(number);
            self.record.corrected = number;
            self.save(&[])?;
        }
        Ok(())
    }

    fn log_again(
        &self,
        layers: &[Layer],
        names: &BTreeSet<Vehicle>,
        period: Period,
        ledger: &Ledger,
        with_unattributed: bool,
    ) -> Result<()> {
        self.store.write(|writer| {
            for name in names {
                layers.iter().try_for_each(|&layer| {
                    writer.log_again(layer, (name, period), ledger, with_unattributed)
                })?;
            }
            Ok(())
        })
    }

    /// Carries out the server's corrections that may cover rows which this file has sent without
    /// knowing of them. Tells whether that has left rows to send.
    fn follow_foreign_corrections(&mut self) -> Result<bool> {
        let count = self.server.count_corrections()?;
        let is_due = self.record.foreign.iter().any(|one| one.is_due);
        if count == self.record.server_corrections && !is_due {
            return Ok(false);
        }
        let (ledger, foreign) = self.ledger()?;
        let mut has_logged = false;
        for correction in &foreign {
            self.check_shutdown()?;
            let known = self.record.foreign.iter().find(|one| one.id == correction.id);
            if known.is_some_and(|known| !known.is_due) {
                continue;
            }
            let plan = Plan::of(&self.reader, &ledger, correction, None)?;
            // The server stores a row once. If that was another file's, this file's own is now missing.
            let takes_all = correction.by_name && correction.is_erasure();
            if known.is_none() && !takes_all {
                let is_reopening = matches!(correction.action, Action::Reopen { .. });
                let spans = correction.spans.iter().map(|span| span.period).reduce(Period::hull);
                let period = spans.filter(|_| !is_reopening).unwrap_or(correction.period);
                self.log_again(&BATCHED_LAYERS, &plan.names, period, &ledger, is_reopening)?;
                has_logged = true;
            }
            let repairs = plan.apply(self.server)?;
            self.record.add_repairs(repairs);
        }
        let noted = foreign.into_iter().map(|correction| {
            let new_name = correction.new_name().cloned();
            let Correction { id, vehicle, period, .. } = correction;
            Foreign { id, vehicle, new_name, period, is_due: false }
        });
        self.record.foreign = noted.collect();
        self.record.server_corrections = count;
        self.record.unchecked.extend(self.record.left.keys());
        self.save(&[]).map(|()| has_logged)
    }

    fn repair_trips(&mut self) -> Result<()> {
        if self.record.repairs.is_empty() {
            return Ok(());
        }
        let (ledger, _) = self.ledger()?;
        let (own, mut fetched) = (self.reader.vehicles()?, BTreeSet::new());
        while let Some((vehicle, period)) = self.record.repairs.pop() {
            self.check_shutdown()?;
            let erased = erased_periods(&self.reader, &ledger, &vehicle)?;
            let mut repair =
                Repair { server: self.server, store: &mut self.reader, vehicle: &vehicle, erased };
            let (rest, has_fetched) = repair.run_part(period)?;
            if has_fetched && own.contains(&vehicle) && fetched.insert(vehicle.clone()) {
                tracing::info!(
                    "{vehicle}: worked out the server's trips around {} from the server's fixes, \
                     since this file does not have all of those",
                    period.from
                );
            }
            self.record.repairs.extend(rest.map(|rest| (vehicle, rest)));
            self.save(&[])?;
        }
        Ok(())
    }

    /// Says what the file's corrections have had to leave on the server.
    fn check_leftovers(&mut self) -> Result<()> {
        if self.record.unchecked.is_empty() {
            return Ok(());
        }
        let (ledger, _) = self.ledger()?;
        let mut names = BTreeSet::new();
        for Entry { number, correction, .. } in self.reader.corrections()? {
            if !self.record.unchecked.contains(&number) {
                continue;
            }
            names.extend(ledger.linked_names(&correction.vehicle));
            let earlier = self.record.left.remove(&number);
            if let Some(left) =
                corrections::left_by(self.server, &self.reader, &ledger, &correction)?
            {
                if earlier.as_ref() != Some(&left) {
                    tracing::warn!("{}: {left}", self.target.name());
                }
                self.record.left.insert(number, left);
            }
        }
        // Unattributed rows have moved only since the correction, with the file's changed rows.
        self.server.commit(&String::from_iter(names.iter().map(corrections::place_vehicle)))?;
        self.record.unchecked.clear();
        Ok(())
    }

    /// Tells whether it got to the end. It stops at a new correction, which must go before the
    /// changes that it has caused.
    fn send_layers(&mut self, mut layers: VecDeque<Layer>) -> Result<bool> {
        while !layers.is_empty() {
            self.check_shutdown()?;
            let start = Instant::now();
            let gathered = self.gather(&mut layers);
            if self.reader.has_pending_corrections()?
                || self.reader.last_applied()? > self.record.corrected
            {
                return Ok(false);
            }
            let sent = gathered.and_then(|upload| self.commit(upload));
            self.pace.learn(sent.is_ok().then(|| start.elapsed()), !layers.is_empty());
            sent?;
        }
        Ok(true)
    }

    /// Fills an upload, and takes the layers that it completes off the list.
    fn gather(&mut self, layers: &mut VecDeque<Layer>) -> Result<Upload> {
        let (mut upload, mut room) = (Upload::default(), self.pace.points());
        let source = Source {
            store: &self.reader,
            consumer: self.target.consumer(),
            foreign: &self.record.foreign,
            repairs_ongoing: self.repairs_ongoing,
        };
        while let Some(&layer) = layers.front().filter(|_| room > 0) {
            if !layer.is_followed() {
                let whole = Whole::if_changed(layer, &self.reader, &self.record.digests)?;
                whole.into_iter().for_each(|whole| upload.add_whole(whole));
            } else if !upload.add_changes(self.server, &source, layer, &mut room)? {
                break;
            }
            layers.pop_front();
        }
        Ok(upload)
    }

    fn commit(&mut self, mut upload: Upload) -> Result<()> {
        // The server's time goes into its spatial index, on one core for each connection.
        let second = upload.is_bulk().then(|| {
            self.second.get_or_insert_with(|| self.server.twin(self.target, self.shutdown)).as_mut()
        });
        let mut fixes = std::mem::take(&mut upload.fixes);
        match second.flatten() {
            Some(second) => std::thread::scope(|scope| {
                let half = fixes.split_off(fixes.len() / 2);
                let other = scope.spawn(|| fixes::add(second, String::new(), half));
                let own = fixes::add(self.server, upload.sql, fixes);
                own.and(other.join().unwrap_or_else(|_| Err(Error::new("a connection failed"))))
            })?,
            None => fixes::add(self.server, upload.sql, fixes)?,
        }
        fixes::add_conflicts(self.server, upload.conflicts)?;
        self.record.digests.extend(upload.digests);
        self.record.add_repairs(upload.repairs);
        for foreign in &mut self.record.foreign {
            foreign.is_due |= upload.touched.contains(&foreign.id);
        }
        if !upload.counts.is_empty() {
            self.save(&upload.cursors)?;
        }
        upload.counts.into_iter().for_each(|(layer, rows)| (self.progress)(layer, rows));
        Ok(())
    }

    fn save(&mut self, cursors: &[(Layer, Cursor)]) -> Result<()> {
        self.record.progress = Some(Timestamp::now());
        self.store.write(|writer| {
            for &(layer, cursor) in cursors {
                writer.advance(&self.target.consumer(), layer, cursor)?;
            }
            writer.remember(Topic::Sync, &self.target.name(), &self.record)
        })
    }
}
