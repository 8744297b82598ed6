//! Carries out the first pending correction in this file, one transaction's worth at a time.
//!
//! For each vehicle that the correction may touch, an [`Applier`] takes the [`STEPS`] in order. The
//! steps that move and remove rows are in [`points`](super::points) and
//! [`records`](super::records). They ask which vehicles a row belongs to now, its [`Owner`]s.
//!
//! The [`Ledger`] answers that for a row with a batch. An *unattributed* row has none, since file
//! format 8 or earlier stored it, and the rules for such rows are here.

use super::log::{CorrectionState, LoggedCorrection, first_pending};
use super::make::reveals_period_sql;
use super::owners::{Owner, OwnerResolver};
use super::progress::{Progress, RowKey, STEPS, Step};
use super::scope::{names_touched, spans_of};
use super::{Action, Correction, CorrectionWriter, Corrector, Ledger};
use crate::error::{Kind, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::sql::{Json, Queries};
use crate::store::{Priority, Writer};

/// Does one transaction's share of a correction, for one vehicle.
pub(super) struct Applier<'a, 'db> {
    pub writer: &'a mut Writer<'db>,
    /// The correction's place in this file's log.
    pub log_number: i64,
    pub correction: &'a Correction,
    pub resolver: OwnerResolver,
    /// The vehicle whose rows are being corrected. This need not be the one that the correction
    /// names, since renames may have put covered rows under other names.
    pub vehicle: Vehicle,
    pub progress: &'a mut Progress,
}

impl Applier<'_, '_> {
    /// Whether the correction covers the current vehicle's unattributed row with this time, with no
    /// need for a checksum or other proof that it is the row meant.
    pub fn covers_without_proof(&self, time: Option<Timestamp>) -> bool {
        if !self.covers_unattributed_of_vehicle() {
            return false;
        }
        match self.correction.action {
            Action::Erase { .. } => time.is_some_and(|time| self.correction.period.contains(time)),
            Action::Rename { .. } => true,
            _ => false,
        }
    }

    fn covers_unattributed_of_vehicle(&self) -> bool {
        self.progress.covers_all_unattributed && self.is_at_corrected_vehicle()
    }

    /// Whether the correction is a rename that leaves the current vehicle with no rows at all.
    pub fn is_emptying_vehicle(&self) -> bool {
        self.progress.empties_old_name && self.is_at_corrected_vehicle()
    }

    /// Whether the current vehicle is the one that the correction names, or a chain of renames
    /// links the two. Any other name is another vehicle, even if it has the same rows.
    pub fn is_at_linked_vehicle(&self) -> bool {
        self.resolver.ledger.linked_names(&self.correction.vehicle).contains(&self.vehicle)
    }

    /// Whether the current vehicle is the one that the correction names.
    fn is_at_corrected_vehicle(&self) -> bool {
        self.vehicle == self.correction.vehicle
    }

    /// The owners of one of the current vehicle's unattributed rows.
    ///
    /// A row that is not [covered without proof](Self::covers_without_proof) stays where it is,
    /// with one exception. A rename moves it if `has_same_row` finds an equal row under the new
    /// name, or under a name that the new name was changed to later. That proves it to be one of
    /// the renamed rows.
    pub fn unattributed_owners(
        &self,
        time: Option<Timestamp>,
        mut has_same_row: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<Vec<Owner>> {
        let new_name = self.correction.new_name().filter(|_| self.is_at_corrected_vehicle());
        if self.covers_without_proof(time) {
            // A rename moves the row, and an erasure leaves it with no owner.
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

    /// Removes a point. The deletion of an erased point is not logged in the table `changes`, since
    /// the entry would keep its time and place. Export jobs and servers learn of it from the
    /// correction instead.
    pub fn remove_point(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.count_removed(layer);
        if self.correction.is_erasure() {
            self.writer.delete_unlogged(layer, id)
        } else {
            self.writer.delete(layer, id)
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
        let after = after.unwrap_or(RowKey::before(self.correction.period.from));
        match step {
            Step::Trips => self.invalidate_trips().map(|()| None),
            // A reopening changes no rows.
            _ if self.correction.is_reopening() => Ok(None),
            Step::Checksums => self.remove_by_checksum(after.time),
            Step::Fixes => self.move_points(Layer::Fixes, after),
            Step::Conflicts => self.move_points(Layer::Conflicts, after),
            Step::Records => self.move_records().map(|()| None),
            // Traces are taken in order of id alone.
            Step::Traces => Ok(self.move_next_trace(after.id)?.map(|id| RowKey { id, ..after })),
            // Points are promoted only to the places of removed fixes.
            _ if !self.progress.has_removed => Ok(None),
            Step::PromoteConflicts => self.promote_conflicts(after),
            Step::PromoteTracePoints => self.promote_trace_points(after),
        }
    }

    /// The time of the vehicle's last pruned fix, if the trip or stop that was under way then has
    /// lost its first or its last pruned fix.
    ///
    /// Pruning saves the state of that trip, as the *anchor*. If the pruned fixes turn out not to
    /// be the vehicle's, the trip must lose its pruned part.
    fn lost_anchor_time(&mut self) -> Result<Option<Timestamp>> {
        let Some(anchor) = self.writer.trips().anchor(&self.vehicle)? else { return Ok(None) };
        let Some(last) = anchor.last_time() else { return Ok(None) };
        let ledger = &self.resolver.ledger;
        for time in [anchor.frontier().trips_and_stops, last] {
            if !self.correction.spans.iter().any(|span| span.period.contains(time)) {
                continue;
            }
            let spans = spans_of(self.writer.db, ledger, &self.vehicle, Period::instant(time))?;
            if spans.iter().all(|span| ledger.removal_of(&span.batch, Some(time)).is_some()) {
                return Ok(Some(last));
            }
        }
        Ok(None)
    }

    /// Removes the trips, stops and events that the correction has made wrong, and marks their
    /// periods as pending, so that the next catching up works them out anew.
    fn invalidate_trips(&mut self) -> Result<()> {
        let correction = self.correction;
        let has_removed = self.progress.has_removed;
        // An undone import may have been pruned whole, so that no row of it was left to remove.
        let is_undo = matches!(correction.action, Action::Undo { .. });
        if correction.is_erasure() {
            if has_removed || self.covers_unattributed_of_vehicle() {
                self.writer.corrections().delete_derived(&self.vehicle, correction.period)?;
            }
            self.writer.change_log().remove_erased(&self.vehicle, correction.period)?;
        } else if (has_removed || is_undo)
            && let Some(time) = self.lost_anchor_time()?
        {
            self.writer.corrections().delete_derived(&self.vehicle, Period::instant(time))?;
            self.note_pending(Period::instant(time))?;
        }
        if self.is_emptying_vehicle() {
            self.writer.trips().drop_results(&self.vehicle)?;
            return self.note_pending(Period::ALWAYS);
        }
        // No trip crosses an erased period. So making or lifting an erasure changes trips even if
        // no row has gone.
        if correction.is_erasure() || correction.is_reopening() {
            self.note_pending(correction.period)?;
        }
        if has_removed {
            // Which fixes have an outlying date depends on the fixes that remain.
            for changed in self.writer.records().flag_outliers(&self.vehicle)? {
                self.note_pending(changed)?;
            }
        }
        Ok(())
    }

    /// Has the current vehicle's trips in `period` worked out anew.
    pub fn note_pending(&mut self, period: Period) -> Result<()> {
        self.writer.trips().note_pending(&self.vehicle, period, Priority::History)
    }
}

impl CorrectionWriter<'_, '_> {
    /// Takes the next step of the first pending correction, and returns whether there was one.
    pub(in crate::store) fn apply_chunk(&mut self) -> Result<bool> {
        let Some(number) = first_pending(self.db)? else { return Ok(false) };
        // The ledger leaves out later pending corrections, which are carried out after this one.
        // Later reopenings are included, so that this correction erases no row that a reopening
        // wants back.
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
                let mut applier = Applier {
                    writer: self.writer,
                    log_number: number,
                    correction: &correction,
                    resolver: OwnerResolver::new(ledger),
                    vehicle,
                    progress: &mut progress,
                };
                applier.take_steps(step)?;
            }
            _ => self.begin_correction(&correction, &ledger, &mut progress)?,
        }
        // Where a person gave the command, the file is wiped even if no row was left to remove: its
        // free space may hold pruned rows of that period.
        let needs_wipe = !progress.removed.is_empty() || progress.covers_all_unattributed;
        let state = if !progress.vehicles.is_empty() {
            CorrectionState::Pending
        } else if correction.is_erasure() && needs_wipe {
            CorrectionState::Applied
        } else {
            CorrectionState::Done
        };
        let sql = "UPDATE corrections SET progress = ?, state = ? WHERE id = ?";
        self.db.run(sql, (Json(&progress), state.as_str(), number))?;
        Ok(true)
    }

    /// The first transaction of a correction. It lists the vehicles to be corrected in `progress`.
    fn begin_correction(
        &mut self,
        correction: &Correction,
        ledger: &Ledger,
        progress: &mut Progress,
    ) -> Result<()> {
        let mut names = names_touched(self.db, ledger, correction)?;
        if correction.is_erasure() && progress.covers_all_unattributed {
            self.writer.outbox().drop_messages(&correction.vehicle, correction.period)?;
        }
        if let Some(new) = correction.new_name() {
            progress.empties_old_name = self.begin_rename(correction, new, ledger, progress)?;
            names.remove(new);
        }
        progress.vehicles = names.into_iter().collect();
        progress.step = Some(STEPS[0]);
        Ok(())
    }

    /// Removes all that was worked out from the vehicle's fixes in `period`, including trips and
    /// stops that only reach into it. The caller must mark the period as pending, which brings back
    /// their other parts.
    fn delete_derived(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        for layer in Layer::DERIVED {
            self.writer.records().delete_where(
                layer,
                reveals_period_sql(layer),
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
            report(progress.removed.of(Layer::Fixes));
            if before.iter().all(|entry| entry.state != CorrectionState::Pending) {
                return self.store.catch_up().map(|()| progress);
            }
            // A running collector carries out corrections too, and may hold the lock until all are
            // done. So a timeout on the lock is no failure as long as the corrections advance.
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
