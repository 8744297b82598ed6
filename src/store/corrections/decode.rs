//! Records that stored rows were *decoded anew*: a handset's raw replies were read again under
//! another setting, or a receiver's dates were corrected for a GPS week rollover.
//!
//! This file's rows are corrected in place. Exports, servers and merged files still have the
//! misread rows. For them, a correction removes the old [batches](crate::store::batches), and all
//! that this file keeps of those batches moves to new ones, which they get as new rows.

use rusqlite::Connection;

use super::log::UnattributedRows;
use super::scope::{StoredSpan, spans_of};
use super::{Action, BatchSpan, Checksum, Correction, CorrectionWriter, Ledger};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Timestamp, Vehicle};
use crate::store::Writer;
use crate::store::batches::{BATCHED_LAYERS, Batch, identity};
use crate::store::horizons::HORIZON;
use crate::store::sql::Queries;

/// The checksums of the vehicle's points that came from a handset's replies, and have no batch
/// because file format 8 or earlier stored them.
fn unattributed_handset_points(db: &Connection, vehicle: &Vehicle) -> Result<Vec<Checksum>> {
    let sql = "SELECT 1 FROM trace_points JOIN raw_traces USING (trace_id)
               WHERE vehicle = ? AND time = ?";
    let other_series = [Origin::Live.as_str(), Origin::Import.as_str()];
    Checksum::compute(db, vehicle, Period::ALWAYS, |_, point| {
        if point.batch.is_some() || other_series.contains(&point.series.as_str()) {
            return Ok(None);
        }
        let has_raw_reply = db.value::<i64>(sql, (vehicle, point.time))?.is_some();
        // All covered points are in one group, `()`.
        Ok(has_raw_reply.then_some(()))
    })
}

/// The uids of the vehicle's waypoints and routes that came from a handset, and have no batch.
fn unattributed_handset_records(db: &Connection, vehicle: &Vehicle) -> Result<Vec<String>> {
    let mut uids = Vec::new();
    for layer in [Layer::Waypoints, Layer::Routes] {
        let sql = format!(
            "SELECT uid FROM {layer}
             WHERE vehicle = ? AND batch_id IS NULL
                 AND id IN (SELECT row_id FROM raw_records WHERE layer = '{layer}')"
        );
        uids.extend(db.column::<String>(&sql, [vehicle])?);
    }
    Ok(uids)
}

impl CorrectionWriter<'_, '_> {
    /// The parts of the vehicle's batches from `input` that lie in `period`, and that this database
    /// stored and still has. Pruned rows cannot be decoded anew, so exports and servers must keep
    /// theirs.
    fn decodable(
        &self,
        vehicle: &Vehicle,
        input: &str,
        mut period: Period,
    ) -> Result<Vec<StoredSpan>> {
        // Waypoints and routes are never pruned.
        if input != Batch::PLACES
            && let Some(horizon) = HORIZON.read(self.db, vehicle)?
        {
            period.from = period.from.max(horizon);
        }
        let ledger = Ledger::load(self.db)?;
        let identity = identity(self.db)?;
        let mut spans = spans_of(self.db, &ledger, vehicle, period)?;
        spans.retain(|span| span.batch.input == input && span.batch.author == identity);
        Ok(spans)
    }

    /// Runs `decode`, which reads the replies of the vehicle's handset anew and returns whether any
    /// row came out differently. If so, that is recorded as a correction.
    pub fn decode_anew(
        &mut self,
        vehicle: &Vehicle,
        decode: impl FnOnce(&mut Writer) -> Result<bool>,
    ) -> Result<()> {
        self.writer.batches().update_extents()?;
        let db = self.db;
        let mut spans = self.decodable(vehicle, Batch::HANDSET, Period::ALWAYS)?;
        spans.extend(self.decodable(vehicle, Batch::PLACES, Period::ALWAYS)?);
        let checksums = unattributed_handset_points(db, vehicle)?;
        let records = unattributed_handset_records(db, vehicle)?;

        // The rows that `decode` stores go into new batches.
        self.writer.batches().close_open_batches();
        if !decode(self.writer)? {
            return Ok(());
        }
        let traces_batch = self.writer.batches().batch_for(vehicle, Origin::Trace, None)?;
        let places_batch = Some(self.writer.batches().open_batch(vehicle, Batch::PLACES, None)?);
        // Where a corrected point equals a misread one, the store has just noted that the old and
        // the new batch overlap. Other files would then keep the old batch's points, as points of
        // the new.
        self.writer.batches().remove_overlaps_of(traces_batch)?;
        // Whatever `decode` has left as it was moves to the new batches too.
        for layer in BATCHED_LAYERS {
            // A route, and any other row without a time, moves whatever the period.
            let time = if layer == Layer::Routes { "NULL" } else { layer.start_column() };
            let test =
                format!("vehicle = ? AND batch_id = ? AND coalesce({time} BETWEEN ? AND ?, TRUE)");
            for StoredSpan { batch: old, period } in &spans {
                let new = if old.input == Batch::PLACES { places_batch } else { traces_batch };
                self.writer.batches().move_to_batch(
                    layer,
                    new,
                    &test,
                    (vehicle, old.id, period.from, period.to),
                )?;
            }
        }
        for Checksum { series, period, .. } in &checksums {
            for layer in Checksum::LAYERS {
                let is_of_series =
                    if layer == Layer::TracePoints { "?2 = 'trace_points'" } else { "origin = ?2" };
                let test = format!(
                    "vehicle = ?1 AND {is_of_series} AND batch_id IS NULL AND time BETWEEN ?3 AND ?4"
                );
                self.writer.batches().move_to_batch(
                    layer,
                    traces_batch,
                    &test,
                    (vehicle, series, period.from, period.to),
                )?;
            }
        }
        for uid in &records {
            for layer in [Layer::Waypoints, Layer::Routes] {
                self.writer.batches().move_to_batch(
                    layer,
                    places_batch,
                    "vehicle = ? AND uid = ?",
                    (vehicle, uid),
                )?;
            }
        }
        self.log_decoding(vehicle, spans, &checksums, records)
    }

    /// Records that the vehicle's live fixes, which a week rollover had dated in the period
    /// `wrong`, have been given their true dates.
    pub(in crate::store) fn log_redating(
        &mut self,
        vehicle: &Vehicle,
        wrong: Period,
    ) -> Result<()> {
        let mut spans = self.decodable(vehicle, Batch::LIVE, wrong)?;
        spans.retain(|span| span.batch.extent.is_some());
        if spans.is_empty() { Ok(()) } else { self.log_decoding(vehicle, spans, &[], Vec::new()) }
    }

    fn log_decoding(
        &mut self,
        vehicle: &Vehicle,
        spans: Vec<StoredSpan>,
        checksums: &[Checksum],
        records: Vec<String>,
    ) -> Result<()> {
        let periods = spans.iter().map(|span| span.period);
        let period = periods.chain(checksums.iter().map(|run| run.period)).reduce(Period::hull);
        let period = period.unwrap_or(Period::instant(Timestamp::MIN));
        let decoding =
            Correction::new(self.db, &Ledger::load(self.db)?, vehicle, period, Action::Decode)?;
        let spans = spans.into_iter().map(BatchSpan::from).collect();
        self.log_correction(
            &Correction { spans, records, ..decoding },
            checksums,
            UnattributedRows::NeedProof,
        )
        .map(drop)
    }
}
