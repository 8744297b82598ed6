//! The step of a sync round that sends the SQLite file's changed rows, in *uploads* of one server
//! transaction each.

use std::collections::VecDeque;
use std::time::Instant;

use super::{Round, save_progress};
use crate::error::Result;
use crate::layer::Layer;
use crate::sync::boxes::BoxRecord;
use crate::sync::fixes;
use crate::sync::upload::{Upload, UploadSource, WholeLayer};
use crate::sync::upload_limit::Outcome;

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

impl Round<'_> {
    /// Returns whether all changes were sent. Sending stops early if the file gets a new
    /// correction, such as an erasure, because the server must apply that before the changes that
    /// it has caused.
    pub(super) fn send_layers(&mut self) -> Result<bool> {
        let mut layers = VecDeque::from(LAYER_ORDER);
        let heartbeat = BoxRecord::of(&self.reader)?.heartbeat(&self.reader.layers().vehicles()?);
        while !layers.is_empty() {
            if layers.front() == Some(&Layer::Fixes) && self.upload_limit.is_highest() {
                self.send_backlog()?;
            }
            self.check_shutdown()?;
            let start = Instant::now();
            let upload = self.fill_upload(&mut layers);
            if self.reader.corrections().has_any_after(self.state.last_correction)? {
                return Ok(false);
            }
            self.server.queue_heartbeat(heartbeat.clone());
            let sent = upload.and_then(|upload| self.commit(upload));
            self.upload_limit.adapt(match sent {
                Err(_) => Outcome::Failed,
                Ok(()) if layers.is_empty() => Outcome::SentPartlyFilled(start.elapsed()),
                Ok(()) => Outcome::SentFull(start.elapsed()),
            });
            sent?;
        }
        Ok(true)
    }

    /// Fills an upload from the front of `layers`, and removes each layer that has no more to send.
    fn fill_upload(&mut self, layers: &mut VecDeque<Layer>) -> Result<Upload> {
        let mut upload = Upload::default();
        let mut points_left = self.upload_limit.points();
        let source = UploadSource {
            store: &self.reader,
            consumer: self.target.consumer(),
            foreign: &self.state.foreign,
            repairs_ongoing: self.repairs_ongoing,
        };
        while points_left > 0
            && let Some(&layer) = layers.front()
        {
            if !layer.has_change_log() {
                if let Some(whole) =
                    WholeLayer::if_changed(layer, &self.reader, &self.state.digests)?
                {
                    upload.add_whole(whole);
                }
            } else {
                let has_added_all =
                    upload.add_changes(self.server, &source, layer, &mut points_left)?;
                if !has_added_all {
                    break;
                }
            }
            layers.pop_front();
        }
        Ok(upload)
    }

    /// Commits the upload on the server, and then notes in the file that it was sent.
    fn commit(&mut self, upload: Upload) -> Result<()> {
        fixes::add_after(self.server, upload.sql, upload.fixes)?;
        fixes::add_conflicts(self.server, upload.conflicts)?;
        self.state.digests.extend(upload.digests);
        self.state.add_repairs(upload.repairs);
        for foreign in &mut self.state.foreign {
            foreign.is_due |= upload.touched_corrections.contains(&foreign.id);
        }
        if !upload.counts.is_empty() {
            save_progress(self.store, self.target, &mut self.state, &upload.cursors)?;
        }
        for (layer, rows) in upload.counts {
            (self.progress)(layer, rows);
        }
        Ok(())
    }
}
