//! Reads, searches and stores the points of a trace (recorded track) on the handset. A point's
//! *index* is its position there, from 1, and the trace's *slot* is its position in the handset's
//! list.

use std::io::{Read, Write};

use super::context::Pull;
use super::handset_trace::{HandsetTrace, SlotChange};
use super::replies::Decoding;
use crate::error::Result;
use crate::handset::{Command, RequestOutcome};
use crate::model::{Timestamp, TracePoint};
use crate::store::RawPoint;

impl<P: Read + Write> Pull<'_, P> {
    pub(super) fn read_point(
        &mut self,
        trace: &HandsetTrace,
        index: u32,
    ) -> Result<RequestOutcome> {
        self.client.read(Command::ReadPoint, &[trace.slot, index])
    }

    pub(super) fn decode_point(&self, outcome: &RequestOutcome) -> Result<TracePoint, String> {
        outcome.reply()?.point(self.decoding.dialect, self.decoding.now)
    }

    /// The point at `index`, or `None` if it is out of range or unreadable. Afterwards
    /// `trace.peeked` always has an entry for `index`.
    pub(super) fn peek(
        &mut self,
        trace: &mut HandsetTrace,
        index: u32,
    ) -> Result<Option<TracePoint>> {
        if !(1..=trace.header.points).contains(&index) {
            // No request is made, and the entry says that there is no such point.
            trace.peeked.insert(index, RequestOutcome::NoReply);
        } else if !trace.peeked.contains_key(&index) {
            let outcome = self.read_point(trace, index)?;
            trace.peeked.insert(index, outcome);
        }
        Ok(self.decode_point(&trace.peeked[&index]).ok())
    }

    /// Finds the first point after `time` by binary search, and returns its index, or the last
    /// index if there is none. Unreadable points, and a ring buffer that moves meanwhile, can make
    /// the result too high but never too low.
    pub(super) fn index_after(
        &mut self,
        trace: &HandsetTrace,
        time: Option<Timestamp>,
    ) -> Result<u32> {
        let mut low = 1;
        let mut high = trace.header.points;
        if trace.header.end <= time {
            return Ok(high);
        }
        while low < high {
            let middle = low.midpoint(high);
            let outcome = self.read_point(trace, middle)?;
            let middle_time = self.decode_point(&outcome).ok().and_then(|point| point.time);
            if middle_time > time {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Ok(high)
    }

    /// Reads the trace's header again, to see whether the points that were just read belong where
    /// they were expected. An unreadable header counts as no change.
    pub(super) fn check_slot(&mut self, trace: &mut HandsetTrace) -> Result<SlotChange> {
        let Decoding { dialect, now, .. } = self.decoding;
        let outcome = self.client.read(Command::ReadTrace, &[trace.slot])?;
        Ok(match outcome.reply().and_then(|reply| reply.trace(dialect, now)) {
            Ok(header) => trace.update_header(header),
            Err(_) => SlotChange::None,
        })
    }

    /// Stores points and their raw replies in one transaction. Each outcome comes with its `seq`,
    /// the point's number within the stored trace `trace_id`.
    pub(super) fn commit_points(
        &mut self,
        trace: &HandsetTrace,
        trace_id: i64,
        outcomes: Vec<(u32, RequestOutcome)>,
    ) -> Result<()> {
        let mut raw_points = Vec::new();
        let mut points = Vec::new();
        for (seq, outcome) in outcomes {
            let decoded = self.decode_point(&outcome);
            match &decoded {
                Ok(point) if trace.is_before_cutoff(point) => {
                    self.report.pruned += 1;
                    continue;
                }
                Ok(point) => points.push((seq, *point)),
                Err(problem) => {
                    self.report.add_unreadable(
                        format_args!("point {seq} of trace {}", trace.slot),
                        problem,
                    );
                }
            }
            raw_points.push(RawPoint {
                seq,
                reply: outcome.raw().to_vec(),
                is_answered: outcome.reply().is_ok(),
                problem: decoded.err(),
            });
        }
        let vehicle = self.decoding.vehicle;
        let fixes = self.store.write(|writer| {
            for raw in &raw_points {
                writer.records().keep_raw_point(trace_id, raw)?;
            }
            if let Some((_, last)) = points.iter().rfind(|(_, point)| point.time.is_some()) {
                writer.records().note_pulled(vehicle, trace.header.start, last)?;
            }
            writer.records().add_trace_points(vehicle, trace_id, &points)
        })?;
        self.report.added.fixes += fixes;
        self.report.new_trace_points += points.len() as u64 - fixes.erased;
        Ok(())
    }
}
