//! Carries out the first pending correction in this file, one transaction's worth at a time.
//!
//! Its progress is saved with each step, so any process can take the next one.

use serde::{Deserialize, Serialize};

use super::log::{Entry, State, first_pending};
use super::router::{Owner, Router, names_touched, spans_of};
use super::{Action, Correction, Ledger, RowCounts};
use crate::error::{Kind, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::sql::{Json, Queries};
use crate::store::{Added, SharedStore, Writer};

/// The steps that are taken for each vehicle, in order.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Step {
    /// Comes first, while the runs are still whole.
    Checksums,
    /// Before the conflicts, so that the same fixes win under a new name.
    Fixes,
    Conflicts,
    Records,
    Traces,
    /// Conflicts take the place of the fixes that have gone.
    PromoteConflicts,
    /// So do trace points.
    PromoteTracePoints,
    Trips,
}

const STEPS: [Step; 8] = [
    Step::Checksums,
    Step::Fixes,
    Step::Conflicts,
    Step::Records,
    Step::Traces,
    Step::PromoteConflicts,
    Step::PromoteTracePoints,
    Step::Trips,
];

/// A place in a layer's rows, by time and then by id.
pub(super) type RowKey = (Timestamp, i64);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Progress {
    /// Whether all of the vehicle's unattributed rows are covered, as in the file where a person
    /// has seen what would go.
    pub takes_unattributed: bool,
    /// Whether a rename leaves nothing under the old name.
    pub takes_vehicle: bool,
    /// The vehicles that are still to be looked at, the current one last.
    pub vehicles: Vec<Vehicle>,
    /// `None` before the work has begun.
    pub step: Option<Step>,
    /// The last row that the step has dealt with.
    pub after: Option<RowKey>,
    /// Whether the current vehicle has lost a row.
    pub has_removed: bool,
    pub removed: RowCounts,
    /// What other vehicles have gained.
    pub moved: Added,
    /// The conflicts and trace points that have become fixes.
    pub promoted: u64,
}

/// One step of a correction, for one vehicle.
pub(super) struct Work<'a, 'db> {
    pub writer: &'a mut Writer<'db>,
    pub number: i64,
    pub correction: &'a Correction,
    pub router: Router,
    pub vehicle: Vehicle,
    pub progress: &'a mut Progress,
}

impl Work<'_, '_> {
    /// Whether the correction covers an unattributed row of the vehicle without proof.
    pub fn takes_unattributed(&self, time: Option<Timestamp>) -> bool {
        let Correction { vehicle, period, .. } = self.correction;
        self.progress.takes_unattributed
            && self.vehicle == *vehicle
            && match self.correction.action {
                Action::Erase { .. } => time.is_some_and(|time| period.contains(time)),
                Action::Rename { .. } => true,
                _ => false,
            }
    }

    /// The owners of an unattributed row. A rename takes it if `is_under` finds the same row under
    /// the new name, or under one that this has got since.
    pub fn unattributed_owners(
        &self,
        time: Option<Timestamp>,
        mut is_under: impl FnMut(&Vehicle) -> Result<bool>,
    ) -> Result<Vec<Owner>> {
        let new_name =
            self.correction.new_name().filter(|_| self.vehicle == self.correction.vehicle);
        if self.takes_unattributed(time) {
            return Ok(new_name.map(|name| (name.clone(), None)).into_iter().collect());
        }
        if let Some(new_name) = new_name {
            let later = self.router.ledger.later_names(new_name, self.correction.rank);
            for name in [new_name].into_iter().chain(&later).filter(|name| **name != self.vehicle) {
                if is_under(name)? {
                    return Ok(vec![(name.clone(), None)]);
                }
            }
        }
        Ok(vec![(self.vehicle.clone(), None)])
    }

    /// Removes a point. Consumers hear of an erased one from the correction alone, since the log of
    /// changes would give it away.
    pub fn remove_point(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.count_removed(layer);
        match self.correction.is_erasure() {
            true => self.writer.expire(layer, id),
            false => self.writer.delete(layer, id),
        }
    }

    pub fn count_removed(&mut self, layer: Layer) {
        self.progress.has_removed = true;
        self.progress.removed.add(layer, 1);
    }

    /// Returns where the step is to go on, or `None` if it is complete.
    fn take(&mut self, step: Step, after: Option<RowKey>) -> Result<Option<RowKey>> {
        let after = after.unwrap_or((self.correction.period.from, 0));
        match step {
            Step::Trips => self.redo_trips().map(|()| None),
            _ if matches!(self.correction.action, Action::Reopen { .. }) => Ok(None),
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
    fn lost_anchor(&self) -> Result<Option<Period>> {
        let anchor = self.writer.anchor(&self.vehicle)?.and_then(|tracker| tracker.seen());
        let is_covered =
            |time: &Timestamp| self.correction.spans.iter().any(|span| span.period.contains(*time));
        let Some(time) = anchor.filter(is_covered) else { return Ok(None) };
        let (ledger, instant) = (&self.router.ledger, Period::instant(time));
        let spans = spans_of(self.writer.db, ledger, &self.vehicle, instant)?;
        let is_gone = spans.iter().all(|(batch, _)| ledger.removal_of(batch, Some(time)).is_some());
        Ok(is_gone.then_some(instant))
    }

    fn redo_trips(&mut self) -> Result<()> {
        if self.progress.has_removed
            && !self.correction.is_erasure()
            && let Some(instant) = self.lost_anchor()?
        {
            self.writer.forget_period(&self.vehicle, instant)?;
            self.writer.note_pending(&self.vehicle, instant, false)?;
        }
        let Self { writer, vehicle, progress, correction, .. } = self;
        let is_named = *vehicle == correction.vehicle;
        if correction.is_erasure()
            && (progress.has_removed || progress.takes_unattributed && is_named)
        {
            writer.forget_period(vehicle, correction.period)?;
        }
        if correction.is_erasure() {
            writer.scrub_changes(vehicle, correction.period)?;
        }
        if progress.takes_vehicle && is_named {
            writer.drop_results(vehicle)?;
            return writer.note_pending(vehicle, Period::ALWAYS, false);
        }
        let moves_a_break =
            matches!(correction.action, Action::Erase { .. } | Action::Reopen { .. });
        if moves_a_break {
            writer.note_pending(vehicle, correction.period, false)?;
        }
        if progress.has_removed {
            for changed in writer.flag_outliers(vehicle)? {
                writer.note_pending(vehicle, changed, false)?;
            }
        }
        Ok(())
    }
}

impl Writer<'_> {
    /// Takes the next step of the first pending correction, and tells whether there was one.
    pub(in crate::store) fn correct_some(&mut self) -> Result<bool> {
        let Some(number) = first_pending(self.db)? else { return Ok(false) };
        // Later corrections get their own turn. But what a later one reopens need not go at all.
        let test = "id <= ? OR state <> 'pending' OR record ->> '$.action.kind' = 'reopen'";
        let entries = Entry::all_where(self.db, test, [number])?;
        let ledger = Ledger::new(entries.iter().map(|entry| entry.correction.clone()).collect());
        let Some(Entry { correction, mut progress, .. }) =
            entries.into_iter().find(|entry| entry.number == number)
        else {
            return Ok(false);
        };

        match (progress.step, progress.vehicles.last().cloned()) {
            (Some(step), Some(vehicle)) => {
                let after = progress.after;
                let mut work = Work {
                    writer: self,
                    number,
                    correction: &correction,
                    router: Router::new(ledger),
                    vehicle,
                    progress: &mut progress,
                };
                work.take_steps(step, after)?;
            }
            _ => self.begin_correction(&correction, &ledger, &mut progress)?,
        }
        let has_erased = !progress.removed.0.is_empty() || progress.takes_unattributed;
        let state = match progress.vehicles.is_empty() {
            false => State::Pending,
            true if correction.is_erasure() && has_erased => State::Applied,
            true => State::Done,
        };
        let sql = "UPDATE corrections SET progress = ?, state = ? WHERE id = ?";
        self.db.run(sql, (Json(&progress), state.as_str(), number)).map(|_| true)
    }

    fn begin_correction(
        &mut self,
        correction: &Correction,
        ledger: &Ledger,
        progress: &mut Progress,
    ) -> Result<()> {
        let mut names = names_touched(self.db, ledger, correction)?;
        if correction.is_erasure() && progress.takes_unattributed {
            self.unqueue(&correction.vehicle, correction.period)?;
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
            self.delete_where(layer, super::make::shows(layer), (vehicle, period.from, period.to))?;
        }
        self.unqueue(vehicle, period)?;
        self.forget_thinned(vehicle, period)?;
        self.forget_trackers_that_saw(vehicle, period)
    }

    /// Takes the times and positions of an erased period out of the log of changes.
    fn scrub_changes(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        let params = (vehicle, period.from, period.to);
        let sql = "DELETE FROM changes
                   WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3 AND layer IN ('fixes', 'conflicts',
                       'trace_points', 'trips', 'stops', 'events')
                       AND NOT (layer = 'fixes' AND EXISTS (SELECT 1 FROM fixes WHERE id = row_id))";
        self.db.run(sql, params)?;
        let sql = "UPDATE OR REPLACE changes SET time = NULL
                   WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3 AND layer <> 'fixes'";
        self.db.run(sql, params).map(drop)
    }
}

impl Work<'_, '_> {
    /// Goes on from `step` until one has more to do than fits a transaction, or the vehicle is done.
    fn take_steps(&mut self, step: Step, mut after: Option<RowKey>) -> Result<()> {
        for step in STEPS.into_iter().skip_while(|&earlier| earlier != step) {
            if let Some(reached) = self.take(step, after.take())? {
                (self.progress.step, self.progress.after) = (Some(step), Some(reached));
                return Ok(());
            }
        }
        self.progress.vehicles.pop();
        self.progress.has_removed = false;
        (self.progress.step, self.progress.after) = (Some(STEPS[0]), None);
        Ok(())
    }
}

impl SharedStore {
    /// Carries out the correction with this number, and those before it, and brings the trips up to
    /// date. `report` is told how many fixes have been moved or removed so far.
    pub(super) fn carry_out(&self, number: i64, report: &dyn Fn(u64)) -> Result<Progress> {
        let entries = || self.lock().read(|db| Entry::all_where(db, "id <= ?", [number]));
        loop {
            let before = entries()?;
            let progress = before.last().map(|entry| entry.progress.clone()).unwrap_or_default();
            report(progress.removed.0.get(Layer::Fixes.name()).copied().unwrap_or(0));
            if before.iter().all(|entry| entry.state != State::Pending) {
                return self.catch_up().map(|()| progress);
            }
            // A collector takes steps too, and may keep the lock for as long as there are any.
            let has_advanced = |now: Vec<Entry>| {
                !now.iter().map(|entry| &entry.progress).eq(before.iter().map(|e| &e.progress))
            };
            match self.write_in_turn(|writer| writer.correct_some()) {
                Err(error) if error.kind() == Kind::Locked && has_advanced(entries()?) => {}
                result => drop(result?),
            }
        }
    }
}
