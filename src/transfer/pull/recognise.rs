//! Finds out how much of a handset's trace (recorded track) has been pulled, or downloaded, before,
//! for this vehicle or for another.
//!
//! The handset gives a trace no lasting id. Its *slot*, the position in the handset's list, shifts,
//! its name can be changed and it may have grown, so it is recognised by its start time and by some
//! of its points.

use std::io::{Read, Write};

use super::context::Pull;
use super::handset_trace::HandsetTrace;
use super::replies::Decoding;
use crate::error::Result;
use crate::handset::Reply;
use crate::model::{Period, TracePoint};
use crate::store::KnownTrace;

/// A stored trace that may be the one on the handset. The greater is the likelier match, so the
/// order of the fields matters.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    has_same_header: bool,
    has_same_name: bool,
    last_seq: u32,
    index_in_known: usize,
}

impl<P: Read + Write> Pull<'_, P> {
    /// The index in `known` of the stored trace that starts at the same time as `trace`, and whose
    /// first and last points the handset still has at the same indexes.
    pub(super) fn recognise(
        &mut self,
        trace: &mut HandsetTrace,
        known: &[KnownTrace],
    ) -> Result<Option<usize>> {
        for candidate in self.candidates(trace, known) {
            let points_match = self.compare_points(trace, &known[candidate.index_in_known])?;
            // With no points to compare, the same name or the same known start has to do.
            if points_match.unwrap_or(candidate.has_same_name || trace.header.start.is_some()) {
                return Ok(Some(candidate.index_in_known));
            }
        }
        Ok(None)
    }

    /// The stored traces that fit the header of `trace`, the likeliest first.
    fn candidates(&self, trace: &HandsetTrace, known: &[KnownTrace]) -> Vec<Candidate> {
        let Decoding { dialect, now, .. } = self.decoding;
        let mut candidates = Vec::new();
        for (index_in_known, stored) in known.iter().enumerate() {
            // The raw header is decoded again, because the settings for decoding may have changed
            // since it was pulled.
            let reply = stored.header.clone().and_then(Reply::from_payload);
            let start = match reply.as_ref().map(|reply| reply.trace(dialect, now)) {
                Some(Ok(header)) => header.start,
                _ => stored.start,
            };
            let has_same_name = stored.name == trace.header.name;
            // A trace that was empty at the last pull had no start time yet.
            let was_empty = stored.end_points.is_empty() && start.is_none();
            let start_fits = start == trace.header.start || (was_empty && has_same_name);
            if start_fits && stored.last_seq <= trace.header.points {
                let has_same_header = reply.is_some_and(|reply| {
                    reply.fields_without_indexes() == trace.header_reply.fields_without_indexes()
                });
                candidates.push(Candidate {
                    has_same_header,
                    has_same_name,
                    last_seq: stored.last_seq,
                    index_in_known,
                });
            }
        }
        candidates.sort_by(|a, b| b.cmp(a));
        candidates
    }

    /// Whether the first and last points of `stored` match those at their indexes on the handset.
    /// `None` if none can be compared, because each is unreadable in the store or on the handset.
    fn compare_points(
        &mut self,
        trace: &mut HandsetTrace,
        stored: &KnownTrace,
    ) -> Result<Option<bool>> {
        let content = |payload: &[u8]| {
            Reply::from_payload(payload.to_vec()).map(|reply| reply.fields_without_indexes())
        };
        let mut verdict = None;
        for end_point in &stored.end_points {
            let point = self.peek(trace, end_point.seq)?;
            let payload = trace.peeked[&end_point.seq].raw();
            if end_point.reply.as_deref().is_some_and(|reply| content(reply) == content(payload)) {
                verdict = Some(true);
            } else if let Some((point, stored_point)) = point.zip(end_point.point) {
                if !point.coincides_with(&stored_point) {
                    return Ok(Some(false));
                }
                verdict = Some(true);
            }
        }
        Ok(verdict)
    }

    /// For a handset that has moved between vehicles: finds the latest point of `trace` that was
    /// pulled for another vehicle, and excludes that point and all before it. `own_last_point` is
    /// the last point of the trace that is stored for this vehicle.
    pub(super) fn exclude_other_vehicles_points(
        &mut self,
        trace: &mut HandsetTrace,
        own_last_point: Option<TracePoint>,
    ) -> Result<()> {
        let Some((start, end)) = trace.header.start.zip(trace.header.end) else { return Ok(()) };
        let from = match own_last_point.and_then(|point| point.time) {
            Some(time) => time.plus_ms(1),
            None => start,
        };
        let others_last_points = self
            .store
            .lock()
            .records()
            .pulled_for_others(self.decoding.vehicle, Period { from, to: end })?;
        for last in others_last_points {
            // If this trace has the point `last`, then that is just before the first later point.
            // If there is no later point, `index_after` gives the last index, and `last` is there.
            let next_index = self.index_after(trace, Some(last.time))?;
            for index in [next_index, next_index.saturating_sub(1)] {
                if self.peek(trace, index)?.is_some_and(|point| last.matches(&point)) {
                    trace.exclude_before(last.time.plus_ms(1));
                    trace.has_other_vehicles_points = true;
                    if !self.report.other_vehicles.contains(&last.vehicle) {
                        self.report.other_vehicles.push(last.vehicle);
                    }
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
