//! Pulls (downloads) a handset's traces, which are its recorded tracks. Each is matched with a
//! stored one, and only the missing points are read.
//!
//! A *slot* is a trace's position in the handset's list. A *ring buffer* is a trace that drops its
//! oldest points as it records, and is left to [`super::ring`].

use std::io::{Read, Write};

use super::context::{FoundRecords, MAX_REFUSALS_IN_A_ROW, Pull};
use super::handset_trace::{HandsetTrace, SlotChange, replaced_error};
use super::replies::{Decoding, RecordReplies};
use crate::error::{Result, quoted};
use crate::handset::{Command, Request, RequestOutcome};
use crate::layer::Layer;
use crate::model::{TraceHeader, TracePoint};
use crate::store::{KnownTrace, RecordSource, StoreOutcome};
use crate::transfer::unit_check::unit_warnings;

/// Whether points are requested for the first time.
#[derive(Clone, Copy)]
enum Attempt {
    First,
    /// An earlier pull requested them in vain, so failing again does not fail this pull.
    Retry,
}

impl<P: Read + Write> Pull<'_, P> {
    pub(super) fn pull_traces(&mut self) -> Result<()> {
        let Decoding { vehicle, dialect, now } = self.decoding;
        let total = self.begin_list(Command::CountTraces)?;
        let mut unmatched = self.store.lock().records().known_traces(vehicle)?;
        let pruned_before = self.store.lock().horizons().of(vehicle)?;
        let request_prefix = Request::new(Command::ReadTrace, &[]);
        let mut found = FoundRecords::default();
        let mut failures = 0;
        for slot in 1..=total {
            self.set_position("traces", slot, total);
            let replies = RecordReplies::read(self.client, Command::ReadTrace, slot)?;
            match replies.first().and_then(|reply| Ok((reply.trace(dialect, now)?, reply))) {
                Ok((header, reply)) => {
                    let erased = self.store.lock().corrections().erasures(vehicle)?;
                    let trace =
                        HandsetTrace::new(slot, header, reply.clone(), pruned_before, erased);
                    found.row_ids.extend(self.pull_trace(trace, total, &mut unmatched)?);
                    failures = 0;
                }
                Err(problem) => {
                    self.report.add_unreadable(format_args!("trace {slot}"), &problem);
                    let on_device = true;
                    let raw = replies.to_raw(Err(problem), on_device);
                    self.store.write(|writer| {
                        writer.records().keep_raw_record(Layer::Traces, vehicle, &raw)
                    })?;
                    found.has_unreadable = true;
                    failures += 1;
                }
            }
            let no_reply = replies.all.is_empty();
            if !self.should_continue(&request_prefix, failures, no_reply)? {
                break;
            }
        }
        self.end_list(Layer::Traces, Command::CountTraces, total, found)
    }

    /// Pulls one trace, and returns its row id, or `None` if all of it is left out. The stored
    /// trace that it matches is removed from `unmatched`, so that no other trace can match that
    /// one.
    fn pull_trace(
        &mut self,
        mut trace: HandsetTrace,
        trace_count: u32,
        unmatched: &mut Vec<KnownTrace>,
    ) -> Result<Option<i64>> {
        let mut matched = self.recognise(&mut trace, unmatched)?;
        if matched.is_none() {
            matched = self.recognise_ring(&mut trace, unmatched)?;
            trace.is_ring = matched.is_some();
        }
        let stored = matched.map(|index| unmatched.swap_remove(index));
        let stored = stored.as_ref();
        self.exclude_other_vehicles_points(
            &mut trace,
            stored.and_then(|stored| stored.last_point),
        )?;

        let first_point = if stored.is_none() { self.peek(&mut trace, 1)? } else { None };
        if let Some(first_point) = &first_point
            && self.skip_if_excluded(&mut trace, first_point)?
        {
            return Ok(None);
        }

        let vehicle = self.decoding.vehicle;
        let (mut trace_id, is_renamed) = self.store.write(|writer| {
            let id = match stored {
                Some(stored) => stored.id,
                None => writer.records().begin_trace(
                    vehicle,
                    &trace.header,
                    first_point.as_ref(),
                    RecordSource::Handset,
                )?,
            };
            writer.records().keep_raw_header(id, trace.header_reply.payload())?;
            Ok((id, writer.records().rename_trace(id, &trace.header.name, RecordSource::Handset)?))
        })?;

        // An error is held back until the stored trace's summary is updated and the trace is
        // counted in the report.
        let points_before = self.report.new_trace_points;
        let mut all_answered = Ok(true);
        let is_up_to_date = stored
            .is_some_and(|stored| stored.is_complete && stored.last_seq >= trace.header.points);
        if !is_up_to_date && !trace.is_ring {
            all_answered = self.pull_missing_points(&mut trace, trace_id, stored, trace_count);
            let is_complete = matches!(all_answered, Ok(true));
            self.store.write(|writer| {
                writer.records().update_trace_summary(
                    trace_id,
                    Some(&trace.header_to_store()),
                    is_complete,
                )
            })?;
        }
        // The step above may just have found out that the trace is a ring buffer.
        if trace.is_ring && all_answered.is_ok() {
            match self.pull_ring(&mut trace, trace_id) {
                Ok(newest_id) => trace_id = newest_id,
                Err(error) => all_answered = Err(error),
            }
        }
        let has_grown = self.report.new_trace_points > points_before;
        self.report.added.traces.add(match stored {
            None => StoreOutcome::New,
            Some(_) => StoreOutcome::of_known(is_renamed || has_grown),
        });
        // The header of a ring buffer, or of a trace that began in another vehicle, describes other
        // points than are stored.
        if all_answered? && has_grown && !trace.is_ring && !trace.has_other_vehicles_points {
            self.warn_of_wrong_units(&trace.header, trace_id)?;
        }
        Ok(Some(trace_id))
    }

    /// Whether every point of a trace that is not stored is to be left out: pruned for its age,
    /// erased, or pulled for another vehicle. If so, the trace is counted as left out.
    fn skip_if_excluded(&mut self, trace: &mut HandsetTrace, first: &TracePoint) -> Result<bool> {
        if !trace.is_excluded(first, first) {
            return Ok(false);
        }
        let Some(last) = self.peek(trace, trace.header.points)? else { return Ok(false) };
        if !trace.is_excluded(first, &last) {
            return Ok(false);
        }
        // An erased trace counts as pulled, so that it cannot come back under another vehicle.
        let vehicle = self.decoding.vehicle;
        if self.store.lock().corrections().erasures(vehicle)?.contains(last.time) {
            self.store
                .write(|writer| writer.records().note_pulled(vehicle, trace.header.start, &last))?;
        }
        self.report.pruned += 1;
        Ok(true)
    }

    /// Pulls the points after the last stored one, and then those that earlier pulls did not get.
    /// Returns whether all were answered.
    fn pull_missing_points(
        &mut self,
        trace: &mut HandsetTrace,
        trace_id: i64,
        stored: Option<&KnownTrace>,
        trace_count: u32,
    ) -> Result<bool> {
        let list_name = format!(
            "points of trace {} of {trace_count} ({})",
            trace.slot,
            quoted(&trace.header.name)
        );
        let last_seq = stored.map_or(0, |stored| stored.last_seq);
        let new = Vec::from_iter(last_seq + 1..=trace.header.points);
        let has_all_new = self.pull_points(trace, trace_id, &new, Attempt::First, &list_name)?;
        if trace.is_ring {
            return Ok(false);
        }
        let unanswered = stored.map_or(&[][..], |stored| &stored.unanswered);
        let has_all_old =
            self.pull_points(trace, trace_id, unanswered, Attempt::Retry, &list_name)?;
        Ok(has_all_new && has_all_old)
    }

    /// Reads and stores the points at `indexes`, and returns whether all were answered. If the
    /// trace turns out to be a ring buffer, this sets `trace.is_ring` and stops.
    fn pull_points(
        &mut self,
        trace: &mut HandsetTrace,
        trace_id: i64,
        indexes: &[u32],
        attempt: Attempt,
        list_name: &str,
    ) -> Result<bool> {
        let request_prefix = Request::new(Command::ReadPoint, &[trace.slot]);
        let mut uncommitted = Vec::new();
        let mut failures = 0;
        let mut all_answered = true;
        for &index in indexes {
            self.set_position(list_name, index, trace.header.points);
            let outcome = match trace.peeked.remove(&index) {
                Some(outcome) => Ok(outcome),
                None => self.read_point(trace, index),
            };
            // An error is held back until what was read before it has been committed.
            let continues = outcome.and_then(|outcome| {
                let no_reply = outcome == RequestOutcome::NoReply;
                failures = if outcome.reply().is_ok() { 0 } else { failures + 1 };
                uncommitted.push((index, outcome));
                match attempt {
                    Attempt::First => self.should_continue(&request_prefix, failures, no_reply),
                    Attempt::Retry => Ok(failures < MAX_REFUSALS_IN_A_ROW && !no_reply),
                }
            });
            all_answered &= failures == 0;
            let is_last = !matches!(continues, Ok(true)) || Some(&index) == indexes.last();
            if is_last || self.is_commit_due(uncommitted.len()) {
                // If the handset has gone, the slot cannot be checked, and the points are kept.
                let change =
                    if continues.is_ok() { self.check_slot(trace) } else { Ok(SlotChange::None) };
                match change {
                    Ok(SlotChange::Replaced) => return Err(replaced_error()),
                    Ok(SlotChange::DroppedOldest) => {
                        trace.is_ring = true;
                        return Ok(false);
                    }
                    Ok(SlotChange::None) | Err(_) => {
                        self.commit_points(trace, trace_id, std::mem::take(&mut uncommitted))?;
                    }
                }
                change?;
            }
            if !continues? {
                break;
            }
        }
        Ok(all_answered)
    }

    /// Adds a warning to the report for each unit setting that the stored points contradict.
    fn warn_of_wrong_units(&mut self, header: &TraceHeader, trace_id: i64) -> Result<()> {
        let numbered = self.store.lock().records().trace_points(trace_id)?;
        let points = Vec::from_iter(numbered.into_iter().map(|(_, point)| point));
        // After an erasure, the remaining points need not add up to the header's totals.
        if self
            .store
            .lock()
            .corrections()
            .erasures(self.decoding.vehicle)?
            .overlaps(header.start, header.end)
        {
            return Ok(());
        }
        for warning in unit_warnings(header, &points, self.decoding.dialect) {
            if !self.report.problems.contains(&warning) {
                self.report.problems.push(warning);
            }
        }
        Ok(())
    }
}
