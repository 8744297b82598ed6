//! The step of a sync round that applies corrections to the server.
//!
//! A *correction* is the record of an erasure, a rename or a like change to old rows. It names the
//! rows that it covers by their *batch*: what one process of trackbox stored for one vehicle. Rows
//! of file format 8 and earlier have no batch, and are *unattributed*. A *ledger* is a set of
//! corrections in the order in which they apply.
//!
//! A correction is *foreign* if the server has it and the SQLite file does not, as when another box
//! made it. The file may have sent rows that a foreign correction covers, so those corrections are
//! applied here too.

use std::collections::BTreeSet;

use super::Round;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::store::{BATCHED_LAYERS, Correction, Ledger, LoggedCorrection};
use crate::sync::boxes::BoxRecord;
use crate::sync::corrections;
use crate::sync::plan::{ServerPlan, refresh_vehicles};
use crate::sync::state::ForeignCorrection;

/// The layers of waypoints, routes and traces that are sent again after each correction.
const RECORD_LAYERS: [Layer; 4] =
    [Layer::Waypoints, Layer::Routes, Layer::RoutePoints, Layer::Traces];

/// Which of the file's rows are to be sent again.
struct Resend<'a> {
    layers: &'a [Layer],
    vehicles: &'a BTreeSet<Vehicle>,
    period: Period,
    /// Whether rows without a batch are among them.
    with_unattributed: bool,
}

impl Round<'_> {
    /// Every name that the file's vehicles have or have had. The server stores corrections by name.
    pub(super) fn vehicle_names(&self) -> Result<BTreeSet<Vehicle>> {
        let mut names = BTreeSet::from_iter(self.reader.layers().vehicles()?);
        for correction in self.reader.corrections().ledger()?.corrections() {
            names.extend(correction.names().cloned());
        }
        names.extend(self.state.foreign.iter().flat_map(|foreign| foreign.vehicles.clone()));
        Ok(names)
    }

    /// The corrections that the server has and the file lacks.
    fn fetch_foreign(&mut self) -> Result<Vec<Correction>> {
        let own = self.reader.corrections().ledger()?;
        let names = self.vehicle_names()?;
        let mut foreign = corrections::fetch(self.server, &names)?;
        foreign.retain(|correction| own.find(&correction.id).is_none());
        Ok(foreign)
    }

    /// The file's corrections together with the server's.
    pub(super) fn joint_ledger(&mut self) -> Result<Ledger> {
        let foreign = self.fetch_foreign()?;
        Ok(self.reader.corrections().ledger()?.with(foreign))
    }

    /// Applies each of the file's new corrections to the server's rows, and stores its record
    /// there.
    pub(super) fn send_corrections(&mut self) -> Result<()> {
        self.store.catch_up()?;
        let entries = self.reader.corrections().applied_after(self.state.last_correction)?;
        if entries.is_empty() {
            return Ok(());
        }
        let ledger = self.joint_ledger()?;
        for LoggedCorrection { number, correction, .. } in entries {
            self.check_shutdown()?;
            let plan = ServerPlan::of_logged(&self.reader, &ledger, &correction, number)?;
            let repairs = plan.apply(self.server)?;
            // The old name may live on with another box. If this file has it too, the next upload
            // lists the box there again.
            if correction.new_name().is_some() && self.server.lists_boxes() {
                self.server.commit(&BoxRecord::of(&self.reader)?.unlist(&correction.vehicle))?;
            }
            // A correction from file format 8 goes by the vehicle's name and lists no batches. No
            // other file could tell which rows it means, so the server does not keep it.
            if !correction.by_name {
                corrections::store(self.server, &correction)?;
            }
            // The server has deleted each trace that lost a point, and each waypoint, route or
            // trace of a removed batch. The file may still have the rest of such a trace, or have
            // the same waypoint from another batch.
            let records = Resend {
                layers: &RECORD_LAYERS,
                vehicles: &plan.names,
                period: correction.period,
                with_unattributed: true,
            };
            self.resend(&records, &ledger)?;
            self.resend_shared_points(&correction, &plan, &ledger)?;
            self.state.add_repairs(repairs);
            // A rename makes the file send its rows again under the new name. A foreign correction
            // may cover some of them, so each is applied again afterwards.
            for foreign in &mut self.state.foreign {
                foreign.is_due = true;
            }
            // The plan has rewritten the server's table `vehicles`. Forgetting that layer's digest
            // makes the next upload send the file's rows of it again.
            self.state.digests.retain(|layer, _| layer != Layer::Vehicles.name());
            self.state.unchecked.insert(number);
            self.state.last_correction = number;
            self.save_state()?;
        }
        Ok(())
    }

    /// Has the points sent again that the file still has in the period of its own correction.
    ///
    /// The file may have pruned a point, and then got it again from another batch. The server has
    /// it under the first batch alone, so a correction of that batch takes it away there.
    fn resend_shared_points(
        &self,
        correction: &Correction,
        plan: &ServerPlan,
        ledger: &Ledger,
    ) -> Result<()> {
        let points = Resend {
            layers: &[Layer::Fixes, Layer::Conflicts, Layer::TracePoints],
            vehicles: &names_that_lose_rows(correction, plan),
            period: correction.period,
            with_unattributed: false,
        };
        if correction.is_reopening() { Ok(()) } else { self.resend(&points, ledger) }
    }

    /// Logs rows as changed, so that they are sent again. Rows that `ledger` removes from their
    /// vehicle are left out.
    fn resend(&self, rows: &Resend, ledger: &Ledger) -> Result<()> {
        let &Resend { layers, vehicles, period, with_unattributed } = rows;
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

    /// Applies each foreign correction that is new to the file, or that may cover rows which the
    /// file has sent since. Returns whether there may now be rows to send again.
    pub(super) fn apply_foreign_corrections(&mut self) -> Result<bool> {
        let count = self.server.count_corrections()?;
        let is_due = self.state.foreign.iter().any(|foreign| foreign.is_due);
        if count == self.state.server_corrections && !is_due {
            return Ok(false);
        }
        let foreign = self.fetch_foreign()?;
        let ledger = self.reader.corrections().ledger()?.with(foreign.clone());
        let mut has_rows_to_send = false;
        let mut applied = Vec::new();
        for correction in &foreign {
            self.check_shutdown()?;
            let known = self.state.foreign.iter().find(|foreign| foreign.id == correction.id);
            if let Some(known) = known.filter(|known| !known.is_due) {
                applied.push(known.clone());
                continue;
            }
            let plan = ServerPlan::of_foreign(&self.reader, &ledger, correction)?;
            if known.is_none() {
                self.resend_duplicates(correction, &plan, &ledger)?;
                has_rows_to_send = true;
            }
            applied.push(self.apply_foreign(correction, plan, &ledger)?);
        }
        self.state.foreign = applied;
        self.state.server_corrections = count;
        // A foreign correction may have removed rows that an earlier warning is about.
        self.state.unchecked.extend(self.state.leftovers.keys());
        self.save_state()?;
        Ok(has_rows_to_send)
    }

    /// Has those of the file's rows sent again that a foreign correction may have taken off the
    /// server although it does not cover them.
    ///
    /// If two batches bring the same row, the server stores it once, under the batch that came
    /// first. A correction of that first batch moves or deletes the row, which the file's own batch
    /// still has.
    fn resend_duplicates(
        &mut self,
        correction: &Correction,
        plan: &ServerPlan,
        ledger: &Ledger,
    ) -> Result<()> {
        if erases_every_batch(correction) {
            return Ok(());
        }
        let vehicles = names_that_lose_rows(correction, plan);
        // A reopening lets an erased period be filled again, so all rows of its period are due.
        let is_reopening = correction.is_reopening();
        let covered = correction.spans.iter().map(|span| span.period).reduce(Period::hull);
        let period = match covered {
            Some(covered) if !is_reopening => covered,
            _ => correction.period,
        };
        let rows = Resend {
            layers: &BATCHED_LAYERS,
            vehicles: &vehicles,
            period,
            with_unattributed: is_reopening,
        };
        self.resend(&rows, ledger)?;
        // The trips of those rows have gone from the server with them.
        for vehicle in vehicles {
            let own = self.reader.records().time_span(&vehicle)?;
            if let Some(period) = own.and_then(|own| own.overlap(period)) {
                self.state.add_repairs(vec![(vehicle, period)]);
            }
        }
        Ok(())
    }

    /// Applies the `plan` of a foreign correction, and returns what the file is to store about it.
    fn apply_foreign(
        &mut self,
        correction: &Correction,
        mut plan: ServerPlan,
        ledger: &Ledger,
    ) -> Result<ForeignCorrection> {
        let covers_own_batches = !plan.relocations.is_empty();
        if !covers_own_batches && !erases_every_batch(correction) {
            // The file has sent no covered row. It may still have sent trips that ignore the
            // correction, but only for its own vehicles.
            let own_vehicles = self.reader.layers().vehicles()?;
            plan.names.retain(|name| own_vehicles.contains(name));
        }
        if !plan.names.is_empty() {
            let repairs = plan.apply(self.server)?;
            self.state.add_repairs(repairs);
            if correction.is_erasure()
                && let Some(warning) =
                    corrections::describe_leftovers(self.server, &self.reader, ledger, correction)?
            {
                tracing::warn!("{}: {warning}", self.target.name());
            }
        }
        Ok(ForeignCorrection {
            id: correction.id.clone(),
            vehicles: plan.names.into_iter().chain([correction.vehicle.clone()]).collect(),
            period: correction.period,
            is_due: false,
        })
    }

    /// Warns of *leftovers*: fixes on the server that a correction of the file may have meant, but
    /// could not be shown to cover.
    pub(super) fn check_leftovers(&mut self) -> Result<()> {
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
            if let Some(warning) =
                corrections::describe_leftovers(self.server, &self.reader, &ledger, &correction)?
            {
                if earlier.as_ref() != Some(&warning) {
                    tracing::warn!("{}: {warning}", self.target.name());
                }
                self.state.leftovers.insert(number, warning);
            }
        }
        // A rename's unattributed fixes reach their new name as ordinary changed rows, after the
        // plan has run. So only now is each vehicle's last fix known.
        refresh_vehicles(self.server, &names)?;
        self.state.unchecked.clear();
        Ok(())
    }
}

/// Whether a foreign correction erases all of its vehicle's rows in its period, whatever their
/// batch. An erasure that was made on the server itself does.
fn erases_every_batch(correction: &Correction) -> bool {
    correction.by_name && correction.is_erasure()
}

/// The names from which the plan may remove rows. The new name of a rename only gains rows.
fn names_that_lose_rows(correction: &Correction, plan: &ServerPlan) -> BTreeSet<Vehicle> {
    let mut names = plan.names.clone();
    names.retain(|name| Some(name) != correction.new_name());
    names
}
