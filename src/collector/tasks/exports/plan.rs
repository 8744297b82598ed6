//! What a correction means for the rows of an export file.
//!
//! A *correction* is the record of a change to old rows: an erasure, a rename, an undone import, a
//! new decoding, or the reopening of an erased period. It names the
//! rows that it *covers* by their *batch*: what one process of trackbox stored for one vehicle. An
//! exported row does not name its batch, so that is looked up by vehicle and time in the database's
//! record of the file, a [`JobFile`]. A row for which that record has no batch is *unattributed*.

use std::collections::{BTreeMap, BTreeSet};

use super::archive::{period_of, vehicle_of};
use crate::error::Result;
use crate::format::ExportedRow;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Action, Correction, JobFile, LoggedCorrection, Relocation, Store};

/// One correction, with all that is needed to apply it to export files.
pub(super) struct Plan {
    pub entry: LoggedCorrection,
    /// Every vehicle name under which a file may have covered rows.
    pub names: BTreeSet<Vehicle>,
    /// Where the covered rows belong now, by their batch's uid.
    relocations: BTreeMap<String, Vec<Relocation>>,
    /// The parts of the correction's period in which it is still in force. A later *reopening* lets
    /// a part of an erased period be filled again.
    in_force: Vec<Period>,
    /// Whether the correction was made in this database. An export file has only rows that this
    /// database has had, so the correction then covers the file's unattributed rows too.
    is_own: bool,
    /// Every vehicle name that the database has or has had.
    known_names: BTreeSet<Vehicle>,
}

/// What a correction does with one exported row.
pub(super) enum RowOutcome {
    Unchanged,
    Removed,
    /// The row now belongs to these vehicles. There are several if two batches brought the same
    /// fix, and now belong to different vehicles.
    MovedTo(Vec<Vehicle>),
}

/// What the date in an export file's name stands for.
#[derive(Clone, Copy)]
pub(super) enum DateMeaning {
    /// The file has the rows that start on that day.
    DayOfRows,
    /// The file is a snapshot that was taken on that day.
    DayOfSnapshot,
}

impl Plan {
    /// A plan for each correction that the database has applied after the one with this `number`.
    pub fn all_after(store: &Store, number: i64) -> Result<Vec<Self>> {
        // The ledger is all of the database's corrections. Where a row ends up depends on them all.
        let ledger = store.corrections().ledger()?;
        let identity = store.identity()?;
        let known = store.corrections().names_ever(&ledger)?;
        let plan = |entry: LoggedCorrection| {
            let correction = &entry.correction;
            let mut relocations = BTreeMap::<_, Vec<_>>::new();
            for relocation in store.corrections().relocations(&ledger, correction)? {
                relocations.entry(relocation.batch.clone()).or_default().push(relocation);
            }
            Ok(Self {
                names: store.corrections().names_touched(&ledger, correction)?,
                in_force: ledger.parts_in_force(correction, correction.period),
                is_own: correction.author == identity,
                known_names: known.clone(),
                relocations,
                entry,
            })
        };
        store.corrections().applied_after(number)?.into_iter().map(plan).collect()
    }

    pub fn correction(&self) -> &Correction {
        &self.entry.correction
    }

    /// Whether the file may have a covered row, going only by the vehicle and the day in its name.
    pub fn may_touch(&self, file: &JobFile, date: DateMeaning) -> bool {
        let period = self.correction().period;
        let rows_have_an_end =
            file.layer.describe().columns.iter().any(|column| column.name == "end_time");
        let is_in_time = |day: Period| match date {
            // A row with an end, such as a trip, may reach from an earlier day into the period.
            DateMeaning::DayOfRows => {
                day.from <= period.to && (day.to >= period.from || rows_have_an_end)
            }
            DateMeaning::DayOfSnapshot => day.to >= period.from,
        };
        // Zones belong to no vehicle, so no correction covers them.
        file.layer != Layer::Zones
            && file
                .vehicle
                .as_ref()
                .is_none_or(|own| self.names.contains(own) || self.may_be_alias(own))
            && file.day.is_none_or(is_in_time)
    }

    /// Whether this is an erasure, and `name` is unknown to the database and so may be a former
    /// name of the erased vehicle. File format 8 did not record renames, and a restored backup may
    /// have missed some.
    pub fn may_be_alias(&self, name: &Vehicle) -> bool {
        self.correction().is_erasure() && !self.known_names.contains(name)
    }

    /// What the correction does with a row of the file.
    pub fn outcome_of(&self, file: &JobFile, row: &ExportedRow) -> RowOutcome {
        let Some(vehicle) = vehicle_of(file.layer, row).filter(|name| self.names.contains(name))
        else {
            return RowOutcome::Unchanged;
        };
        // The batches of the vehicle's rows in this file, each with the period of those rows.
        let batches = file.provenance.batches.iter().filter(|(name, _)| *name == vehicle);
        let batches = Vec::from_iter(batches.map(|(_, batch)| batch));
        let is_route = file.layer == Layer::Routes;
        // A route has no time of its own. Its period is that in which its waypoints were marked.
        let member_times = row.members.iter().filter_map(|member| member.time);
        let period =
            period_of(file.layer, row).or(member_times.map(Period::instant).reduce(Period::hull));

        // An erasure removes a whole trip, trace or route if it touches that row's period at all.
        // The erased part may be of another batch than the row's start, so all batches are tested.
        let has_parts = is_route || period.is_some_and(|period| period.from < period.to);
        if self.correction().is_erasure()
            && has_parts
            && let Some(period) = period
            && batches.iter().any(|span| self.removes_some_of(&span.batch, period))
        {
            return RowOutcome::Removed;
        }

        // Otherwise a row goes by the batch at its start. The file's record lists the batches of
        // rows without a time, and so of all routes, at the earliest possible time.
        let start = period.map(|period| period.from).filter(|_| !is_route);
        let lookup_time = start.unwrap_or(Timestamp::MIN);
        let owners = match batches.iter().find(|span| span.period.contains(lookup_time)) {
            Some(span) => self.owners_in_batch(&span.batch, start),
            None => self.owners_of_unattributed(&vehicle, period),
        };
        match owners {
            Some(owners) if owners.is_empty() => RowOutcome::Removed,
            Some(owners) if owners != [vehicle] => RowOutcome::MovedTo(owners),
            _ => RowOutcome::Unchanged,
        }
    }

    /// The vehicles that an unattributed row belongs to now. `None` if the correction does not
    /// cover it.
    ///
    /// Only a rename or an erasure can go by the vehicle's name and the time alone.
    fn owners_of_unattributed(
        &self,
        vehicle: &Vehicle,
        period: Option<Period>,
    ) -> Option<Vec<Vehicle>> {
        let correction = self.correction();
        if !self.is_own || *vehicle != correction.vehicle {
            return None;
        }
        match &correction.action {
            Action::Rename { to } => Some(vec![to.clone()]),
            Action::Erase { .. } if self.is_in_force_during(period) => Some(Vec::new()),
            _ => None,
        }
    }

    /// Whether a row in `period` of the batch with this uid is removed.
    fn removes_some_of(&self, batch: &str, period: Period) -> bool {
        self.relocations.get(batch).into_iter().flatten().any(|relocation| {
            relocation.owners.is_empty()
                && relocation.period.is_some_and(|removed| removed.overlap(period).is_some())
        })
    }

    /// The vehicles that the row with this time, in the batch with this uid, belongs to now. `None`
    /// if the correction does not cover that row.
    fn owners_in_batch(&self, batch: &str, time: Option<Timestamp>) -> Option<Vec<Vehicle>> {
        let holds_row = |relocation: &&Relocation| match (relocation.period, time) {
            (Some(period), Some(time)) => period.contains(time),
            (period, time) => period.is_none() && time.is_none(),
        };
        let relocation = self.relocations.get(batch)?.iter().find(holds_row)?;
        Some(relocation.owners.iter().map(|(name, _other_batch)| name.clone()).collect())
    }

    /// Whether some of a row's `period` lies where the correction is in force.
    pub fn is_in_force_during(&self, period: Option<Period>) -> bool {
        period.is_some_and(|period| self.in_force.iter().any(|part| part.overlap(period).is_some()))
    }
}
