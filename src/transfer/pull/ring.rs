//! Pulls (downloads) a handset's trace, or recorded track, that is a ring buffer: it drops its
//! oldest points as it records new ones.
//!
//! Its points move to lower indexes, even while they are read. Reading upwards would skip a point
//! at each move, whereas reading downwards only repeats one. So the new points are taken in chunks,
//! oldest chunk first, and each chunk is read downwards until the last stored point turns up.
//!
//! An *index* is a point's present position on the handset, and its `seq` is its lasting number in
//! the stored trace. Both count from 1.

use std::collections::HashSet;
use std::io::{Read, Write};

use super::context::{MAX_REFUSALS_IN_A_ROW, Pull};
use super::handset_trace::{HandsetTrace, SlotChange, replaced_error};
use crate::error::{Error, Result, quoted};
use crate::handset::RequestOutcome;
use crate::model::TracePoint;
use crate::store::{KnownTrace, RecordSource};

/// About what can be read in a second. Each chunk costs an extra request for the last stored point.
const CHUNK_POINTS: u32 = 64;
/// A ring buffer never ends, so its stored trace is ended at this length and a new one is begun.
const MAX_STORED_TRACE_POINTS: u32 = if cfg!(test) { 500 } else { 100_000 };

/// The end of the stored trace, where the next points are appended.
struct StoredEnd {
    trace_id: i64,
    last_seq: u32,
    last_point: Option<TracePoint>,
}

/// What [`Pull::read_down`] has read.
struct Chunk {
    /// The point at which reading stopped: the last stored one, or an older one. `None` if reading
    /// went all the way down to index 1.
    stopped_at: Option<TracePoint>,
    /// The replies for the points after it, in order of time and without duplicates.
    newer: Vec<RequestOutcome>,
}

impl<P: Read + Write> Pull<'_, P> {
    /// The index in `known` of the stored trace that `trace` continues as a ring buffer. That is
    /// so if `trace` still has the stored trace's last point, and its own first point is stored or
    /// deliberately left out.
    pub(super) fn recognise_ring(
        &mut self,
        trace: &mut HandsetTrace,
        known: &[KnownTrace],
    ) -> Result<Option<usize>> {
        let Some((start, end)) = trace.header.start.zip(trace.header.end) else { return Ok(None) };
        let latest_that_ends_within = known
            .iter()
            .enumerate()
            .filter_map(|(index, stored)| Some((index, stored.last_point?)))
            .filter(|(_, last)| last.time.is_some_and(|time| (start..=end).contains(&time)))
            .max_by_key(|(index, last)| (last.time, *index));
        let Some((index_in_known, last_stored)) = latest_that_ends_within else { return Ok(None) };

        let Some(first) = self.peek(trace, 1)? else { return Ok(None) };
        if !trace.is_excluded(&first, &first)
            && !self.store.lock().records().has_trace_point(self.decoding.vehicle, &first)?
        {
            return Ok(None);
        }
        let top_index = self.index_after(trace, last_stored.time)?;
        let chunk = self.read_down(trace, top_index, Some(last_stored))?;
        let has_last_stored =
            chunk.stopped_at.is_some_and(|point| point.coincides_with(&last_stored));
        Ok(has_last_stored.then_some(index_in_known))
    }

    /// Appends the points that are newer than the last one of the stored trace `trace_id`. Returns
    /// the id of the stored trace that has the newest point, which is a new one if `trace_id` has
    /// reached [`MAX_STORED_TRACE_POINTS`].
    pub(super) fn pull_ring(&mut self, trace: &mut HandsetTrace, trace_id: i64) -> Result<i64> {
        let known = self.store.lock().records().known_traces(self.decoding.vehicle)?;
        let stored = known.iter().find(|stored| stored.id == trace_id);
        let was_complete = stored.is_some_and(|stored| stored.is_complete);
        let mut end = StoredEnd {
            trace_id,
            last_seq: stored.map_or(0, |stored| stored.last_seq),
            last_point: stored.and_then(|stored| stored.last_point),
        };
        let first_new_index =
            self.index_after(trace, end.last_point.and_then(|point| point.time))?;

        let points_before = self.report.new_trace_points;
        let result = self.append_chunks(trace, first_new_index, &mut end);
        if self.report.new_trace_points > points_before || !was_complete {
            let is_complete = result.is_ok();
            self.store.write(|writer| {
                writer.records().update_trace_summary(
                    end.trace_id,
                    Some(&trace.header),
                    is_complete,
                )
            })?;
        }
        result?;
        Ok(end.trace_id)
    }

    /// Reads and commits chunk after chunk, from `first_new_index` up to the trace's last index.
    fn append_chunks(
        &mut self,
        trace: &mut HandsetTrace,
        first_new_index: u32,
        end: &mut StoredEnd,
    ) -> Result<()> {
        let list_name = format!("points of trace {} ({})", trace.slot, quoted(&trace.header.name));
        let total = trace.header.points;
        let mut top_index = first_new_index;
        loop {
            top_index = total.min(top_index + CHUNK_POINTS);
            self.set_position(&list_name, top_index, total);
            let outcomes = self.read_down(trace, top_index, end.last_point)?.newer;
            if self.check_slot(trace)? == SlotChange::Replaced {
                return Err(replaced_error());
            }
            let mut points = outcomes.iter().filter_map(|outcome| self.decode_point(outcome).ok());
            if let Some(first) = points.next() {
                let last_with_time = points.rfind(|point| point.time.is_some());
                end.last_point = Some(last_with_time.unwrap_or(first));
                if end.last_seq >= MAX_STORED_TRACE_POINTS {
                    end.trace_id = self.begin_next_stored_trace(trace, end.trace_id, &first)?;
                    end.last_seq = 0;
                }
            }
            let numbered = Vec::from_iter((end.last_seq + 1..).zip(outcomes));
            end.last_seq += numbered.len() as u32;
            self.commit_points(trace, end.trace_id, numbered)?;
            if top_index == total {
                return Ok(());
            }
        }
    }

    /// Ends the stored trace `full_id`, and returns the id of a new one that begins at `first`.
    fn begin_next_stored_trace(
        &self,
        trace: &HandsetTrace,
        full_id: i64,
        first: &TracePoint,
    ) -> Result<i64> {
        let vehicle = self.decoding.vehicle;
        self.store.write(|writer| {
            // The handset's header describes other points than this trace has.
            let header = None;
            let is_complete = true;
            writer.records().update_trace_summary(full_id, header, is_complete)?;
            let next_id = writer.records().begin_trace(
                vehicle,
                &trace.header,
                Some(first),
                RecordSource::Handset,
            )?;
            writer.records().keep_raw_header(next_id, trace.header_reply.payload())?;
            Ok(next_id)
        })
    }

    /// Reads from `top_index` downwards, until it meets `last_stored` or an older point.
    fn read_down(
        &mut self,
        trace: &HandsetTrace,
        top_index: u32,
        last_stored: Option<TracePoint>,
    ) -> Result<Chunk> {
        let mut newer = Vec::new();
        let mut seen_contents = HashSet::new();
        let mut stopped_at = None;
        let mut failures = 0;
        let mut time = trace.header.end;
        for index in (1..=top_index).rev() {
            let outcome = self.read_point(trace, index)?;
            let reply = match outcome.reply() {
                Ok(reply) => reply,
                // A refused point is skipped for good: by the next pull, another point has its
                // index.
                Err(problem)
                    if failures < MAX_REFUSALS_IN_A_ROW && outcome != RequestOutcome::NoReply =>
                {
                    self.report.add_unreadable(
                        format_args!("point {index} of trace {}", trace.slot),
                        &problem,
                    );
                    failures += 1;
                    continue;
                }
                Err(problem) => return Err(Error::new(problem).with_hint("pull again")),
            };
            failures = 0;
            let point = self.decode_point(&outcome).ok();
            // A point without a readable time is sorted by the time of the one read before it.
            time = point.and_then(|point| point.time).or(time);
            if let Some((point, last_stored)) = point.zip(last_stored)
                && (point.coincides_with(&last_stored) || time < last_stored.time)
            {
                stopped_at = Some(point);
                break;
            }
            if seen_contents.insert(reply.fields_without_indexes()) {
                newer.push((time, outcome));
            }
        }
        // Reversing is not enough: if the buffer moves by several points between two requests, the
        // second returns a later point than the first.
        newer.reverse();
        newer.sort_by_key(|(time, _)| *time);
        Ok(Chunk { stopped_at, newer: newer.into_iter().map(|(_, outcome)| outcome).collect() })
    }
}
