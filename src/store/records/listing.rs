//! What waypoints, routes and traces have in common. Together they are called *records*. Each has
//! `on_device`, whether the handset still has it, and `revision`, the number of times that a *pull*
//! (a download from the handset) has changed it. When two files have the same record, these two
//! decide whose values win in a merge.
//!
//! Each also belongs to a [`Batch`]: the rows that one process of trackbox stored for one vehicle
//! from one input. Undoing an import removes its batch.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::RecordWriter;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Vehicle};
use crate::store::FixCounts;
use crate::store::batches::{Batch, BatchId, Input};
use crate::store::sql::{Queries, digest};
use crate::store::writer::Values;

/// Where a record comes from. If the record is stored already, this decides whose values win.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RecordSource {
    /// A pull. The handset's values always win.
    Handset,
    /// An imported file, which only fills in what is missing.
    File,
    /// Another trackbox file. The copy with the higher revision wins.
    Copy { on_device: bool, revision: i64 },
}

/// A record's columns of these names.
pub(super) struct RecordState {
    pub on_device: bool,
    pub revision: i64,
}

impl RecordSource {
    /// `on_device` and `revision` for a new row.
    pub(super) fn state(self) -> RecordState {
        match self {
            Self::Handset => RecordState { on_device: true, revision: 0 },
            Self::File => RecordState { on_device: false, revision: 0 },
            Self::Copy { on_device, revision } => RecordState { on_device, revision },
        }
    }
}

/// The id that is returned with [`StoreOutcome::Erased`]. Real ids count from 1.
pub(super) const NO_ROW: i64 = 0;

/// What became of a record or a zone that was offered to the store.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StoreOutcome {
    New,
    /// Stored already, and unchanged.
    Known,
    /// Stored already, and now updated.
    Changed,
    /// Left out, since its period was erased. It has no row, and [`NO_ROW`] stands for its id.
    Erased,
}

impl StoreOutcome {
    /// The outcome for a record that was stored already.
    pub fn of_known(has_changed: bool) -> Self {
        if has_changed { Self::Changed } else { Self::Known }
    }
}

/// How many records of one layer had each [`StoreOutcome`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RecordCounts {
    pub new: u64,
    pub known: u64,
    pub changed: u64,
}

impl RecordCounts {
    pub fn add(&mut self, change: StoreOutcome) {
        match change {
            StoreOutcome::New => self.new += 1,
            StoreOutcome::Known => self.known += 1,
            StoreOutcome::Changed => self.changed += 1,
            StoreOutcome::Erased => {}
        }
    }
}

impl AddAssign for RecordCounts {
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
    pub waypoints: RecordCounts,
    pub routes: RecordCounts,
    pub traces: RecordCounts,
    pub zones: RecordCounts,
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

impl RecordWriter<'_, '_> {
    /// Sets `values` in a stored record if `source` takes precedence, and returns whether the
    /// record changed. `wins_tie` decides between two copies of one revision. The caller must
    /// derive it from the two copies' values alone, so that the order of merging does not matter.
    pub(super) fn revise(
        &mut self,
        layer: Layer,
        id: i64,
        source: RecordSource,
        wins_tie: bool,
        values: Values,
    ) -> Result<bool> {
        let sql = format!("SELECT revision, on_device FROM {layer} WHERE id = ?");
        let (stored_revision, stored_on_device): (i64, bool) =
            self.db.first(&sql, [id], |row| row.try_into())?.unwrap_or_default();
        let RecordState { on_device, revision } = source.state();
        let takes_precedence = match source {
            RecordSource::Handset => true,
            RecordSource::File => false,
            RecordSource::Copy { .. } => {
                match (revision, on_device).cmp(&(stored_revision, stored_on_device)) {
                    Ordering::Greater => true,
                    Ordering::Equal => wins_tie,
                    Ordering::Less => false,
                }
            }
        };
        if !takes_precedence {
            return Ok(false);
        }
        if source == RecordSource::Handset {
            self.move_to_handset_batch(layer, id)?;
        }
        let has_changed =
            self.writer.update(layer, id, &[values, &[("on_device", &on_device)]].concat())?;
        let revision = match source {
            RecordSource::Handset => stored_revision + i64::from(has_changed),
            _ => revision,
        };
        self.writer.update(layer, id, &[("revision", &revision)])?;
        Ok(has_changed)
    }

    /// The batch for a new waypoint, route or trace.
    pub(super) fn batch_of_record(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        source: RecordSource,
    ) -> Result<Option<BatchId>> {
        if self.writer.input == Input::Device
            && source == RecordSource::Handset
            && layer != Layer::Traces
        {
            // A handset's waypoints and routes have a batch apart from that of its traces.
            return self.writer.batches().open_batch(vehicle, Batch::PLACES, None).map(Some);
        }
        // The origin only tells a handset's batch from that of any other input.
        let origin = if source == RecordSource::Handset { Origin::Trace } else { Origin::Live };
        self.writer.batches().batch_for(vehicle, origin, None)
    }

    /// Moves an imported record that the handset now lists into the handset's batch, so that it
    /// stays when the import is undone.
    fn move_to_handset_batch(&mut self, layer: Layer, id: i64) -> Result<()> {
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
        let batch = self.batch_of_record(layer, &vehicle, RecordSource::Handset)?;
        self.writer.batches().move_to_batch(layer, batch, "id = ?", [id])?;
        // The members of a route and the points of a trace without times move along. Points with
        // times stay in the import's batch, and are noted as brought by both batches.
        match (layer, batch.zip(Option::zip(from, to))) {
            (Layer::Routes, _) => {
                self.writer.batches().move_to_batch(Layer::RoutePoints, batch, "route_id = ?", [id])
            }
            (Layer::Traces, None) => {
                self.writer.batches().move_to_batch(Layer::TracePoints, batch, "trace_id = ?", [id])
            }
            (Layer::Traces, Some((batch, (from, to)))) => self
                .writer
                .batches()
                .put_overlap_except_erased(&vehicle, (batch, imported), Period { from, to }),
            _ => Ok(()),
        }
    }

    /// Marks the vehicle's records whose ids are not in `present` as gone from the handset, and
    /// returns their number. Call this only after the handset's whole list was read.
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
            self.writer.update(layer, *id, &[("on_device", &false), ("revision", revision)])?;
        }
        Ok(absent.len() as u64)
    }

    /// Returns `uid` if no record of the vehicle has it, and otherwise hashes it until none does.
    pub(super) fn free_uid(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
        mut uid: String,
    ) -> Result<String> {
        let sql = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
        while self.db.value::<i64>(&sql, (vehicle, &uid))?.is_some() {
            uid = digest(uid);
        }
        Ok(uid)
    }
}
