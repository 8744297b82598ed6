//! The part of a pull that takes time: recognising each trace, and reading only its new points.

use std::io::{Read, Write};

use super::replies::Decoding;
use super::slot::{Shift, Slot};
use super::{Pull, REFUSALS_IN_A_ROW, Roll};
use crate::error::{Result, quoted};
use crate::handset::{Answer, Command, Reply, Request};
use crate::layer::Layer;
use crate::model::TraceHeader;
use crate::store::{Change, KnownTrace, Listing};
use crate::transfer::doubts::doubts;

impl<P: Read + Write> Pull<'_, P> {
    pub(super) fn pull_traces(&mut self) -> Result<()> {
        let Decoding { vehicle, dialect, now } = self.decoding;
        let total = self.begin(Command::CountTraces)?;
        let mut known = self.store.lock().known_traces(vehicle)?;
        let horizon = self.store.lock().horizon(vehicle)?;
        let (mut roll, mut failures) = (Roll::default(), 0);
        for index in 1..=total {
            self.reach("traces", index, total);
            let replies = Self::read_one(self.client, Command::ReadTrace, index)?;
            let header =
                replies.first().and_then(|reply| Ok((reply.trace(dialect, now)?, reply.clone())));
            match header {
                Ok((header, reply)) => {
                    let slot = Slot::new(
                        index,
                        header,
                        reply,
                        horizon,
                        self.store.lock().erasures(vehicle)?,
                    );
                    roll.rows.extend(self.pull_trace(slot, total, &mut known)?);
                    failures = 0;
                }
                Err(problem) => {
                    self.note_unreadable(format_args!("trace {index}"), &problem);
                    let raw = replies.to_raw(Err(problem), true);
                    self.store
                        .write(|writer| writer.keep_raw_record(Layer::Traces, vehicle, &raw))?;
                    (roll.has_holes, failures) = (true, failures + 1);
                }
            }
            if !self.should_go_on(
                &Request::new(Command::ReadTrace, &[]),
                failures,
                replies.all.is_empty(),
            )? {
                break;
            }
        }
        self.end(Layer::Traces, Command::CountTraces, total, roll)
    }

    /// Returns the trace's row, unless all of it is pruned or erased.
    fn pull_trace(
        &mut self,
        mut slot: Slot,
        traces: u32,
        known: &mut Vec<KnownTrace>,
    ) -> Result<Option<i64>> {
        let mut found = self.recognise(&mut slot, known)?;
        if found.is_none() {
            found = self.recognise_ring(&mut slot, known)?;
            slot.is_ring = found.is_some();
        }
        let stored = found.map(|index| known.swap_remove(index));
        self.skip_what_others_have(&mut slot, stored.as_ref().and_then(|known| known.last_point))?;
        let last = slot.header.points;
        let first = if stored.is_none() { self.peek(&mut slot, 1)? } else { None };
        if let Some(first) = first.filter(|first| slot.is_gone(first, first))
            && let Some(last) =
                self.peek(&mut slot, last)?.filter(|last| slot.is_gone(&first, last))
        {
            if self.store.lock().erasures(self.decoding.vehicle)?.contains(last.time) {
                let (vehicle, start) = (self.decoding.vehicle, slot.header.start);
                self.store.write(|writer| writer.note_pulled(vehicle, start, &last))?;
            }
            self.report.pruned += 1;
            return Ok(None);
        }

        let (mut id, is_renamed) = self.store.write(|writer| {
            let id = match &stored {
                Some(stored) => stored.id,
                None => writer.begin_trace(
                    self.decoding.vehicle,
                    &slot.header,
                    first.as_ref(),
                    Listing::Handset,
                )?,
            };
            writer.keep_raw_header(id, slot.reply.payload())?;
            Ok((id, writer.rename_trace(id, &slot.header.name, Listing::Handset)?))
        })?;
        let (holes, next) =
            stored.as_ref().map_or((vec![], 1), |old| (old.unanswered.clone(), old.last_seq + 1));
        let fresh: Vec<u32> = (next..=last).collect();

        let before = self.report.new_trace_points;
        let mut outcome = Ok(true);
        let is_whole = fresh.is_empty() && stored.as_ref().is_some_and(|stored| stored.is_complete);
        if !is_whole && !slot.is_ring {
            let task = format!(
                "points of trace {} of {traces} ({})",
                slot.index,
                quoted(&slot.header.name)
            );
            outcome = self.pull_points(&mut slot, id, &fresh, false, &task).and_then(|has_fresh| {
                Ok(!slot.is_ring
                    && self.pull_points(&mut slot, id, &holes, true, &task)?
                    && has_fresh)
            });
            let is_complete = matches!(outcome, Ok(true));
            self.store
                .write(|writer| writer.close_trace(id, Some(&slot.stored_header()), is_complete))?;
        }
        if slot.is_ring && outcome.is_ok() {
            // Its header describes only the points that are left, so it raises no doubts.
            outcome = self.pull_ring(&mut slot, id).map(|newest| id = newest).map(|()| false);
        }
        let has_grown = self.report.new_trace_points > before;
        self.report.added.traces.add(match stored {
            None => Change::New,
            Some(_) => Change::of_known(is_renamed || has_grown),
        });
        // What is left of it need not fit its header.
        if outcome? && has_grown && !slot.is_shared {
            self.voice_doubts(&slot.header, id)?;
        }
        Ok(Some(id))
    }

    /// Which of `known` this is: one that starts at the same time, and whose first and last
    /// stored points the handset still has in their places.
    fn recognise(&mut self, slot: &mut Slot, known: &[KnownTrace]) -> Result<Option<usize>> {
        let Decoding { dialect, now, .. } = self.decoding;
        let mut candidates: Vec<_> = (known.iter().enumerate())
            .filter_map(|(index, trace)| {
                let reply = trace.header.clone().and_then(Reply::from_payload);
                let start = reply
                    .as_ref()
                    .and_then(|reply| reply.trace(dialect, now).ok())
                    .map_or(trace.start, |h| h.start);
                let is_namesake = trace.name == slot.header.name;
                let was_blank = trace.landmarks.is_empty() && start.is_none() && is_namesake;
                let is_unchanged =
                    reply.is_some_and(|reply| reply.content() == slot.reply.content());
                let likelihood = (is_unchanged, is_namesake, trace.last_seq, index);
                let fits = (start == slot.header.start || was_blank)
                    && trace.last_seq <= slot.header.points;
                fits.then_some(likelihood)
            })
            .collect();
        candidates.sort_by(|a, b| b.cmp(a));

        for (_, is_namesake, _, index) in candidates {
            let mut verdict = None;
            for mark in &known[index].landmarks {
                let point = self.peek(slot, mark.seq)?;
                let content = |payload: &[u8]| {
                    Reply::from_payload(payload.to_vec()).map(|reply| reply.content())
                };
                let is_same_reply =
                    mark.reply.as_deref().map(content) == Some(content(slot.seen[&mark.seq].raw()));
                // A point that is unreadable, then or now, speaks neither for nor against.
                let agrees = if is_same_reply {
                    Some(true)
                } else {
                    point.zip(mark.point).map(|(a, b)| a.coincides_with(&b))
                };
                verdict = agrees.or(verdict);
                if verdict == Some(false) {
                    break;
                }
            }
            if verdict.unwrap_or(is_namesake || slot.header.start.is_some()) {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    /// Tells whether every point was answered.
    fn pull_points(
        &mut self,
        slot: &mut Slot,
        id: i64,
        wanted: &[u32],
        is_second_try: bool,
        task: &str,
    ) -> Result<bool> {
        let (mut pending, mut failures, mut is_complete) = (Vec::new(), 0, true);
        for &seq in wanted {
            self.reach(task, seq, slot.header.points);
            let answer = slot.seen.remove(&seq).map(Ok);
            let answer =
                answer.unwrap_or_else(|| self.client.read(Command::ReadPoint, &[slot.index, seq]));
            let result = answer.and_then(|answer| {
                let is_silent = answer == Answer::Missing;
                failures = if answer.reply().is_ok() { 0 } else { failures + 1 };
                pending.push((seq, answer));
                if is_second_try {
                    return Ok(failures < REFUSALS_IN_A_ROW && !is_silent);
                }
                self.should_go_on(
                    &Request::new(Command::ReadPoint, &[slot.index]),
                    failures,
                    is_silent,
                )
            });
            is_complete &= failures == 0;
            let is_last = !matches!(result, Ok(true)) || Some(&seq) == wanted.last();
            if is_last || self.is_commit_due(pending.len()) {
                // A line that has died cannot vouch for the slot, but what it gave is kept.
                let shift = if result.is_ok() { self.shift_of(slot) } else { Ok(Shift::None) };
                match shift {
                    Ok(Shift::Replaced) => return Err(Slot::replaced()),
                    Ok(Shift::Rolled) => {
                        slot.is_ring = true;
                        return Ok(false);
                    }
                    _ => self.commit_points(slot, id, std::mem::take(&mut pending))?,
                }
                shift?;
            }
            result?;
            if is_last {
                break;
            }
        }
        Ok(is_complete)
    }

    fn voice_doubts(&mut self, header: &TraceHeader, id: i64) -> Result<()> {
        let points: Vec<_> =
            self.store.lock().trace_points(id)?.into_iter().map(|(_, point)| point).collect();
        // What is left of it need not fit its header.
        if self.store.lock().erasures(self.decoding.vehicle)?.divide(header.start, header.end) {
            return Ok(());
        }
        for doubt in doubts(header, &points, self.decoding.dialect) {
            if !self.report.problems.contains(&doubt) {
                self.report.problems.push(doubt);
            }
        }
        Ok(())
    }
}
