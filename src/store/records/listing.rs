//! What waypoints, routes and traces share: being on the handset or not, and being counted.

use std::collections::HashSet;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Vehicle};
use crate::store::batches::{Batch, BatchId, Input};
use crate::store::sql::Queries;
use crate::store::writer::Values;
use crate::store::{FixCounts, Writer};

/// Who names a record, which decides whose word counts where it is stored already.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listing {
    /// The handset has it, and its word counts.
    Handset,
    /// A file, which can only fill in what is missing.
    File,
    /// Another trackbox file. The copy that has been through more changes counts.
    Copy { on_device: bool, revision: i64 },
}

impl Listing {
    /// `on_device` and `revision` for a new row.
    pub(super) fn state(self) -> (bool, i64) {
        match self {
            Self::Handset => (true, 0),
            Self::File => (false, 0),
            Self::Copy { on_device, revision } => (on_device, revision),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    New,
    Known,
    Changed,
    /// Left out, since its period was erased. It has no row, and 0 stands for its id.
    Erased,
}

impl Change {
    pub fn of_known(has_changed: bool) -> Self {
        if has_changed { Self::Changed } else { Self::Known }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub new: u64,
    pub known: u64,
    pub changed: u64,
}

impl Counts {
    pub fn add(&mut self, change: Change) {
        match change {
            Change::New => self.new += 1,
            Change::Known => self.known += 1,
            Change::Changed => self.changed += 1,
            Change::Erased => {}
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.new += other.new;
        self.known += other.known;
        self.changed += other.changed;
    }
}

/// What a file or a pull added to the store.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Added {
    pub fixes: FixCounts,
    pub waypoints: Counts,
    pub routes: Counts,
    pub traces: Counts,
    pub zones: Counts,
}

impl AddAssign for Added {
    fn add_assign(&mut self, other: Self) {
        self.fixes += other.fixes;
        self.waypoints += other.waypoints;
        self.routes += other.routes;
        self.traces += other.traces;
        self.zones += other.zones;
    }
}

impl Writer<'_> {
    /// Sets `values` in a stored record if `listing` has the say, and tells whether it changed.
    /// `wins_tie` settles two copies of one revision, whichever is merged first.
    pub(super) fn revise(
        &mut self,
        layer: Layer,
        id: i64,
        listing: Listing,
        wins_tie: bool,
        values: Values,
    ) -> Result<bool> {
        let sql = format!("SELECT revision, on_device FROM {layer} WHERE id = ?");
        let stored: (i64, bool) =
            self.db.first(&sql, [id], |row| row.try_into())?.unwrap_or_default();
        let (on_device, revision) = listing.state();
        let has_the_say = match listing {
            Listing::Handset => true,
            Listing::File => false,
            Listing::Copy { .. } => ((revision, on_device), wins_tie) > (stored, false),
        };
        if !has_the_say {
            return Ok(false);
        }
        if listing == Listing::Handset {
            self.share_with_handset(layer, id)?;
        }
        let has_changed =
            self.update(layer, id, &[values, &[("on_device", &on_device)]].concat())?;
        let revision =
            if listing == Listing::Handset { stored.0 + i64::from(has_changed) } else { revision };
        self.update(layer, id, &[("revision", &revision)])?;
        Ok(has_changed)
    }

    /// The batch for a new waypoint, route or trace.
    pub(super) fn batch_of_record(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        listing: Listing,
    ) -> Result<Option<BatchId>> {
        if (self.input, listing) == (Input::Device, Listing::Handset) && layer != Layer::Traces {
            return self.open_batch(vehicle, Batch::PLACES, None).map(Some);
        }
        let origin = if listing == Listing::Handset { Origin::Trace } else { Origin::Live };
        self.batch_for(vehicle, origin, None)
    }

    /// A record that a file brought and the handset now lists stays when that import is undone.
    fn share_with_handset(&mut self, layer: Layer, id: i64) -> Result<()> {
        let (start, end) = layer.describe().period.unwrap_or(("NULL", "NULL"));
        let sql = format!(
            "SELECT vehicle, batch_id, {start}, {end} FROM {layer}
             WHERE id = ? AND (SELECT input FROM batches WHERE id = batch_id) = 'import'"
        );
        let Some((vehicle, imported, from, to)) =
            self.db.first(&sql, [id], |row| row.try_into())?
        else {
            return Ok(());
        };
        let batch = self.batch_of_record(layer, &vehicle, Listing::Handset)?;
        self.rebatch(layer, batch, "id = ?", [id])?;
        match (layer, batch.zip(Option::zip(from, to))) {
            (Layer::Routes, _) => self.rebatch(Layer::RoutePoints, batch, "route_id = ?", [id]),
            (Layer::Traces, None) => self.rebatch(Layer::TracePoints, batch, "trace_id = ?", [id]),
            (Layer::Traces, Some((batch, (from, to)))) => {
                self.put_overlap_except_erased(&vehicle, (batch, imported), Period { from, to })
            }
            _ => Ok(()),
        }
    }

    /// After a complete listing: marks what is not in it as gone, and returns how many those are.
    pub fn mark_absent(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        present: &HashSet<i64>,
    ) -> Result<u64> {
        let sql = format!("SELECT id, revision + 1 FROM {layer} WHERE vehicle = ? AND on_device");
        let mut absent: Vec<(i64, i64)> = self.db.rows(&sql, [vehicle], |row| row.try_into())?;
        absent.retain(|(id, _)| !present.contains(id));
        for (id, revision) in &absent {
            self.update(layer, *id, &[("on_device", &false), ("revision", revision)])?;
        }
        Ok(absent.len() as u64)
    }

    /// `uid`, or, should another record of the vehicle have that already, the next free one.
    pub(super) fn free_uid(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
        mut uid: String,
    ) -> Result<String> {
        let sql = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
        while self.db.value::<i64>(&sql, (vehicle, &uid))?.is_some() {
            uid = crate::store::digest(uid);
        }
        Ok(uid)
    }
}
