//! Recording that stored rows were read anew: a handset's replies under another setting, or a
//! receiver's dates after a week rollover.
//!
//! This file's rows are corrected in place. For the other copies, the correction removes the old
//! batches, and whatever is left of them here goes on in a new one.

use super::scope::spans_of;
use super::{Action, BatchSpan, Checksum, Correction, CorrectionWriter, Ledger};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Timestamp, Vehicle};
use crate::store::Writer;
use crate::store::batches::{BATCHED_LAYERS, Batch, identity};
use crate::store::prune::HORIZON;
use crate::store::sql::Queries;

impl CorrectionWriter<'_, '_> {
    /// The parts of the vehicle's batches from `input` that lie in `period`, and that this database
    /// stored and still has. What it has pruned cannot be read anew, so the copies keep it.
    fn decodable(
        &self,
        vehicle: &Vehicle,
        input: &str,
        period: Period,
    ) -> Result<Vec<(Batch, Period)>> {
        let horizon = HORIZON.read(self.db, vehicle)?;
        let horizon = horizon.filter(|_| input != Batch::PLACES);
        let period = Period { from: period.from.max(horizon.unwrap_or(period.from)), ..period };
        let ledger = Ledger::load(self.db)?;
        let identity = identity(self.db)?;
        let mut spans = spans_of(self.db, &ledger, vehicle, period)?;
        spans.retain(|(batch, _)| batch.input == input && batch.author == identity);
        Ok(spans)
    }

    /// Runs `decode`, which reads the replies of the vehicle's handset anew and returns whether any
    /// row came out differently. If so, that is recorded as a correction.
    pub fn decode_anew(
        &mut self,
        vehicle: &Vehicle,
        decode: impl FnOnce(&mut Writer) -> Result<bool>,
    ) -> Result<()> {
        self.writer.batches().measure()?;
        let db = self.db;
        let mut spans = self.decodable(vehicle, Batch::HANDSET, Period::ALWAYS)?;
        spans.extend(self.decodable(vehicle, Batch::PLACES, Period::ALWAYS)?);
        // The unattributed points that came from the handset's replies.
        let checksums = Checksum::compute(db, vehicle, Period::ALWAYS, |_, point| {
            let sql = "SELECT 1 FROM trace_points JOIN raw_traces USING (trace_id)
                       WHERE vehicle = ? AND time = ?";
            let is_received =
                [Origin::Live, Origin::Import].iter().any(|o| o.as_str() == point.series);
            if point.batch.is_some() || is_received {
                return Ok(None);
            }
            Ok(db.value::<i64>(sql, (vehicle, point.time))?.map(drop))
        })?;
        let mut records = Vec::new();
        for layer in [Layer::Waypoints, Layer::Routes] {
            let sql = format!(
                "SELECT uid FROM {layer} WHERE vehicle = ? AND batch_id IS NULL
                     AND id IN (SELECT row_id FROM raw_records WHERE layer = '{layer}')"
            );
            records.extend(db.column::<String>(&sql, [vehicle])?);
        }

        // The rows that `decode` stores go into new batches.
        self.writer.batches().close_open_batches();
        if !decode(self.writer)? {
            return Ok(());
        }
        let batch = self.writer.batches().batch_for(vehicle, Origin::Trace, None)?;
        let places = Some(self.writer.batches().open_batch(vehicle, Batch::PLACES, None)?);
        // Where a corrected point equals a misread one, the two batches now overlap. That would
        // keep the old batch's points alive in the copies.
        self.writer.batches().remove_overlaps_of(batch)?;
        // Whatever `decode` has left as it was moves to the new batches too.
        for layer in BATCHED_LAYERS {
            let time = if layer == Layer::Routes { "NULL" } else { layer.start_column() };
            let test =
                format!("vehicle = ? AND batch_id = ? AND coalesce({time} BETWEEN ? AND ?, 1)");
            for (old, period) in &spans {
                let new = if old.input == Batch::PLACES { places } else { batch };
                self.writer.batches().rebatch(
                    layer,
                    new,
                    &test,
                    (vehicle, old.id, period.from, period.to),
                )?;
            }
        }
        for Checksum { series, period, .. } in &checksums {
            for layer in Checksum::LAYERS {
                let test = match layer == Layer::TracePoints {
                    true => "?2 = 'trace_points'",
                    false => "origin = ?2",
                };
                let test = format!(
                    "vehicle = ?1 AND {test} AND batch_id IS NULL AND time BETWEEN ?3 AND ?4"
                );
                self.writer.batches().rebatch(
                    layer,
                    batch,
                    &test,
                    (vehicle, series, period.from, period.to),
                )?;
            }
        }
        for uid in &records {
            for layer in [Layer::Waypoints, Layer::Routes] {
                self.writer.batches().rebatch(
                    layer,
                    places,
                    "vehicle = ? AND uid = ?",
                    (vehicle, uid),
                )?;
            }
        }
        self.log_decoding(vehicle, spans, &checksums, records)
    }

    /// Records that the vehicle's live fixes have been moved out of the period `wrong`.
    pub(in crate::store) fn log_redating(
        &mut self,
        vehicle: &Vehicle,
        wrong: Period,
    ) -> Result<()> {
        let mut spans = self.decodable(vehicle, Batch::LIVE, wrong)?;
        spans.retain(|(batch, _)| batch.extent.is_some());
        if spans.is_empty() { Ok(()) } else { self.log_decoding(vehicle, spans, &[], Vec::new()) }
    }

    fn log_decoding(
        &mut self,
        vehicle: &Vehicle,
        spans: Vec<(Batch, Period)>,
        checksums: &[Checksum],
        records: Vec<String>,
    ) -> Result<()> {
        let periods = spans.iter().map(|&(_, period)| period);
        let period = periods.chain(checksums.iter().map(|run| run.period)).reduce(Period::hull);
        let period = period.unwrap_or(Period::instant(Timestamp::MIN));
        let decoding =
            Correction::new(self.db, &Ledger::load(self.db)?, vehicle, period, Action::Decode)?;
        let spans = spans.into_iter().map(BatchSpan::of).collect();
        self.log_correction(&Correction { spans, records, ..decoding }, checksums, false).map(drop)
    }
}
