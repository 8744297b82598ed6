//! Carries out the first pending correction in this file, one transaction's worth at a time.
//!
//! For each vehicle that the correction may touch, it takes the [`STEPS`] in order. Those about
//! rows are in [`points`](super::points) and [`records`](super::records).

use super::log::{CorrectionState, LoggedCorrection, first_pending};
use super::make::reveals_period;
use super::owners::{Owner, OwnerResolver};
use super::progress::{Progress, RowKey, STEPS, Step};
use super::scope::{names_touched, spans_of};
use super::{Action, Correction, CorrectionWriter, Corrector, Ledger};
use crate::error::{Kind, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::sql::{Json, Queries};
use crate::store::{Priority, Writer};

/// One transaction of a correction, for one vehicle.
pub(super) struct CorrectionRun<'a, 'db> {
    pub writer: &'a mut Writer<'db>,
    /// The correction's place in this file's log.
    pub number: i64,
    pub correction: &'a Correction,
    pub resolver: OwnerResolver,
    pub vehicle: Vehicle,
    pub progress: &'a mut Progress,
}

impl CorrectionRun<'_, '_> {
    /// Whether the correction covers an unattributed row of the vehicle without proof.
    pub fn takes_unattributed(&self, time: Option<Timestamp>) -> bool {
        let is_in_scope = match self.correction.action {
            Action::Erase { .. } => time.is_some_and(|time| self.correction.period.contains(time)),
            Action::Rename { .. } => true,
            _ => false,
        };
        self.progress.takes_unattributed && self.is_named_vehicle() && is_in_scope
    }

    /// Whether the current vehicle is the one that the correction names.
    pub fn is_named_vehicle(&self) -> bool {
        self.vehicle == self.correction.vehicle
    }

    /// The owners of an unattributed row. Without proof, a rename takes it only if `has_same_row`
    /// finds the same row under the new name, or under a name that this has been given since.
    pub fn unattributed_owners(
        &self,
        time: Option<Timestamp>,
        mut has_same_row: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<Vec<Owner>> {
        let new_name = self.correction.new_name().filter(|_| self.is_named_vehicle());
        if self.takes_unattributed(time) {
            return Ok(Vec::from_iter(new_name.map(Owner::unattributed)));
        }
        if let Some(new_name) = new_name {
            let later = self.resolver.ledger.later_names(new_name, self.correction.rank);
            for name in [new_name].into_iter().chain(&later) {
                if *name != self.vehicle && has_same_row(name)? {
                    return Ok(vec![Owner::unattributed(name)]);
                }
            }
        }
        Ok(vec![Owner::unattributed(&self.vehicle)])
    }

    /// Removes a point. An erased one is not logged in `changes`, which would keep its time and
    /// place. Consumers learn of it from the correction.
    pub fn remove_point(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.count_removed(layer);
        match self.correction.is_erasure() {
            true => self.writer.delete_unlogged(layer, id),
            false => self.writer.delete(layer, id),
        }
    }

    pub fn count_removed(&mut self, layer: Layer) {
        self.progress.has_removed = true;
        self.progress.removed.add(layer, 1);
    }

    /// Goes on from `first_step` until a step has more to do than fits a transaction, or the
    /// vehicle is done.
    fn take_steps(&mut self, first_step: Step) -> Result<()> {
        for step in STEPS.into_iter().skip_while(|&earlier| earlier != first_step) {
            self.progress.step = Some(step);
            self.progress.after = self.take_step(step, self.progress.after)?;
            if self.progress.after.is_some() {
                return Ok(());
            }
        }
        self.progress.vehicles.pop();
        self.progress.has_removed = false;
        self.progress.step = Some(STEPS[0]);
        Ok(())
    }

    /// Returns the row after which the step is to go on, or `None` if it is complete.
    fn take_step(&mut self, step: Step, after: Option<RowKey>) -> Result<Option<RowKey>> {
        let after = after.unwrap_or((self.correction.period.from, 0));
        match step {
            Step::Trips => self.redo_trips().map(|()| None),
            _ if self.correction.is_reopening() => Ok(None),
            Step::Checksums => self.remove_by_checksum(after.0),
            Step::Fixes => self.move_points(Layer::Fixes, after),
            Step::Conflicts => self.move_points(Layer::Conflicts, after),
            Step::Records => self.move_records().map(|()| None),
            Step::Traces => Ok(self.move_trace(after.1)?.map(|id| (after.0, id))),
            _ if !self.progress.has_removed => Ok(None),
            Step::PromoteConflicts => self.promote_conflicts(after),
            Step::PromoteTracePoints => self.promote_trace_points(after),
        }
    }

    /// The time of the vehicle's last pruned fix, if the correction has taken that fix away. A trip
    /// that went on from there must lose its pruned part.
    fn lost_anchor(&mut self) -> Result<Option<Period>> {
        let anchor =
            self.writer.trips().anchor(&self.vehicle)?.and_then(|tracker| tracker.last_time());
        let is_covered =
            |time: &Timestamp| self.correction.spans.iter().any(|span| span.period.contains(*time));
        let Some(time) = anchor.filter(is_covered) else { return Ok(None) };
        let ledger = &self.resolver.ledger;
        let instant = Period::instant(time);
        let spans = spans_of(self.writer.db, ledger, &self.vehicle, instant)?;
        let is_gone = spans.iter().all(|(batch, _)| ledger.removal_of(batch, Some(time)).is_some());
        Ok(is_gone.then_some(instant))
    }

    fn redo_trips(&mut self) -> Result<()> {
        if self.progress.has_removed
            && !self.correction.is_erasure()
            && let Some(instant) = self.lost_anchor()?
        {
            self.writer.corrections().forget_period(&self.vehicle, instant)?;
            self.writer.trips().note_pending(&self.vehicle, instant, Priority::History)?;
        }
        let is_named = self.is_named_vehicle();
        let Self { writer, vehicle, progress, correction, .. } = self;
        if correction.is_erasure() {
            if progress.has_removed || progress.takes_unattributed && is_named {
                writer.corrections().forget_period(vehicle, correction.period)?;
            }
            writer.change_log().scrub(vehicle, correction.period)?;
        }
        if progress.takes_vehicle && is_named {
            writer.trips().drop_results(vehicle)?;
            return writer.trips().note_pending(vehicle, Period::ALWAYS, Priority::History);
        }
        // No trip crosses an erased period, so these two change trips even if no row has gone.
        if correction.is_erasure() || correction.is_reopening() {
            writer.trips().note_pending(vehicle, correction.period, Priority::History)?;
        }
        if progress.has_removed {
            for changed in writer.records().flag_outliers(vehicle)? {
                writer.trips().note_pending(vehicle, changed, Priority::History)?;
            }
        }
        Ok(())
    }
}

impl CorrectionWriter<'_, '_> {
    /// Takes the next step of the first pending correction, and returns whether there was one.
    pub(in crate::store) fn apply_chunk(&mut self) -> Result<bool> {
        let Some(number) = first_pending(self.db)? else { return Ok(false) };
        // The ledger leaves out later pending corrections, which are carried out after this one. It
        // has later reopenings, so that rows are not erased only to be missed afterwards.
        let test = "id <= ? OR state <> 'pending' OR record ->> '$.action.kind' = 'reopen'";
        let entries = LoggedCorrection::all_where(self.db, test, [number])?;
        let ledger = Ledger::new(entries.iter().map(|entry| entry.correction.clone()).collect());
        let Some(LoggedCorrection { correction, mut progress, .. }) =
            entries.into_iter().find(|entry| entry.number == number)
        else {
            return Ok(false);
        };

        match (progress.step, progress.vehicles.last().cloned()) {
            (Some(step), Some(vehicle)) => {
                let mut work = CorrectionRun {
                    writer: self.writer,
                    number,
                    correction: &correction,
                    resolver: OwnerResolver::new(ledger),
                    vehicle,
                    progress: &mut progress,
                };
                work.take_steps(step)?;
            }
            _ => self.begin_correction(&correction, &ledger, &mut progress)?,
        }
        let has_erased = !progress.removed.0.is_empty() || progress.takes_unattributed;
        let state = if !progress.vehicles.is_empty() {
            CorrectionState::Pending
        } else if correction.is_erasure() && has_erased {
            CorrectionState::Applied
        } else {
            CorrectionState::Done
        };
        let sql = "UPDATE corrections SET progress = ?, state = ? WHERE id = ?";
        self.db.run(sql, (Json(&progress), state.as_str(), number))?;
        Ok(true)
    }

    fn begin_correction(
        &mut self,
        correction: &Correction,
        ledger: &Ledger,
        progress: &mut Progress,
    ) -> Result<()> {
        let mut names = names_touched(self.db, ledger, correction)?;
        if correction.is_erasure() && progress.takes_unattributed {
            self.writer.outbox().drop_messages(&correction.vehicle, correction.period)?;
        }
        if let Some(new) = correction.new_name() {
            progress.takes_vehicle = self.begin_rename(correction, new, ledger, progress)?;
            names.remove(new);
        }
        progress.vehicles = names.into_iter().collect();
        progress.step = Some(STEPS[0]);
        Ok(())
    }

    /// Removes what has been worked out from the vehicle's erased period. What is left of a trip or
    /// stop that reached into it is worked out anew.
    fn forget_period(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        for layer in Layer::DERIVED {
            self.writer.records().delete_where(
                layer,
                reveals_period(layer),
                (vehicle, period.from, period.to),
            )?;
        }
        self.writer.outbox().drop_messages(vehicle, period)?;
        self.writer.records().forget_thinned(vehicle, period)?;
        self.writer.trips().forget_trackers_that_saw(vehicle, period)
    }
}

impl Corrector<'_> {
    /// Carries out the correction with this number, and those before it, and brings the trips up to
    /// date. `report` is told how many fixes have been moved or removed so far.
    pub(super) fn carry_out(&self, number: i64, report: &dyn Fn(u64)) -> Result<Progress> {
        let entries =
            || self.store.lock().read(|db| LoggedCorrection::all_where(db, "id <= ?", [number]));
        loop {
            let before = entries()?;
            let progress = before.last().map(|entry| entry.progress.clone()).unwrap_or_default();
            report(progress.removed.0.get(Layer::Fixes.name()).copied().unwrap_or(0));
            if before.iter().all(|entry| entry.state != CorrectionState::Pending) {
                return self.store.catch_up().map(|()| progress);
            }
            // A running collector carries out corrections too, and may hold the lock until all are
            // done. Waiting in vain for the lock is no failure as long as it makes progress.
            let has_advanced = |now: Vec<LoggedCorrection>| {
                !now.iter()
                    .map(|entry| &entry.progress)
                    .eq(before.iter().map(|entry| &entry.progress))
            };
            match self.store.write_yielding(|writer| writer.corrections().apply_chunk()) {
                Err(error) if error.kind() == Kind::Locked && has_advanced(entries()?) => {}
                Err(error) => return Err(error),
                Ok(_) => {}
            }
        }
    }

    /// Carries out the pending corrections, and leaves the trips that they touch for later.
    pub(in crate::store) fn apply_pending(&self) -> Result<()> {
        while self.store.lock().read(first_pending)?.is_some() {
            self.store.write_yielding(|writer| writer.corrections().apply_chunk())?;
        }
        Ok(())
    }
}
