//! Continues a trace that drops its oldest points as it records new ones.
//!
//! Its points move to lower indexes, even while they are read. Read upwards, one would be skipped
//! at each move. So they are read downwards, where a move only repeats one, a block at a time and
//! each until the last point that is known.

use std::collections::HashSet;
use std::io::{Read, Write};

use super::slot::{Shift, Slot};
use super::{Pull, REFUSALS_IN_A_ROW};
use crate::error::{Error, Result, quoted};
use crate::handset::{Answer, Command};
use crate::model::{Timestamp, TracePoint};
use crate::store::{KnownTrace, Listing};

/// About a second's worth. Each block costs one request more than it has points.
const BLOCK: u32 = 64;
/// Such a trace never ends, so its row is closed at this length, and it goes on in another.
const LONGEST_ROW: u32 = if cfg!(test) { 500 } else { 100_000 };

impl<P: Read + Write> Pull<'_, P> {
    /// Which of `known` the slot continues: the one whose last point it still has, if its own first
    /// point is stored too.
    pub(super) fn recognise_ring(
        &mut self,
        slot: &mut Slot,
        known: &[KnownTrace],
    ) -> Result<Option<usize>> {
        let Some((from, to)) = slot.header.start.zip(slot.header.end) else { return Ok(None) };
        let lasts =
            known.iter().enumerate().filter_map(|(at, trace)| Some((trace.last_point?, at)));
        let within =
            lasts.filter(|(last, _)| last.time.is_some_and(|time| (from..=to).contains(&time)));
        let Some((last, at)) = within.max_by_key(|(last, at)| (last.time, *at)) else {
            return Ok(None);
        };
        let Some(first) = self.peek(slot, 1)? else { return Ok(None) };
        if !slot.is_gone(&first, &first)
            && !self.store.lock().has_trace_point(self.decoding.vehicle, &first)?
        {
            return Ok(None);
        }
        let top = self.index_after(slot, last.time)?;
        let (found, _) = self.read_down(slot, top, Some(last))?;
        Ok(found.is_some_and(|found| found.coincides_with(&last)).then_some(at))
    }

    /// Adds the points that are newer than the trace's last, and returns the row that has the
    /// newest.
    pub(super) fn pull_ring(&mut self, slot: &mut Slot, mut id: i64) -> Result<i64> {
        let vehicle = self.decoding.vehicle;
        let known =
            self.store.lock().known_traces(vehicle)?.into_iter().find(|known| known.id == id);
        let (mut seq, mut last) =
            known.as_ref().map_or((0, None), |known| (known.last_seq, known.last_point));
        let task = format!("points of trace {} ({})", slot.index, quoted(&slot.header.name));
        let (mut top, total) =
            (self.index_after(slot, last.and_then(|last| last.time))?, slot.header.points);
        let before = self.report.new_trace_points;
        let mut read = || loop {
            top = total.min(top + BLOCK);
            self.reach(&task, top, total);
            let (_, answers) = self.read_down(slot, top, last)?;
            if self.shift_of(slot)? == Shift::Replaced {
                return Err(Slot::replaced());
            }
            let mut points = answers.iter().filter_map(|answer| self.decode_point(answer).ok());
            let first = points.next();
            last = points.rfind(|point| point.time.is_some()).or(first).or(last);
            if seq >= LONGEST_ROW && first.is_some() {
                (id, seq) = self.store.write(|writer| {
                    writer.close_trace(id, None, true)?;
                    let next = writer.begin_trace(
                        vehicle,
                        &slot.header,
                        first.as_ref(),
                        Listing::Handset,
                    )?;
                    writer.keep_raw_header(next, slot.reply.payload()).map(|()| (next, 0))
                })?;
            }
            let numbered = Vec::from_iter((seq + 1..).zip(answers));
            seq += numbered.len() as u32;
            self.commit_points(slot, id, numbered)?;
            if top == total {
                return Ok(());
            }
        };
        let outcome: Result<()> = read();
        if self.report.new_trace_points > before || !known.is_some_and(|known| known.is_complete) {
            self.store
                .write(|writer| writer.close_trace(id, Some(&slot.header), outcome.is_ok()))?;
        }
        outcome.map(|()| id)
    }

    /// An index at which, or below which, the first point after `time` is.
    pub(super) fn index_after(&mut self, slot: &Slot, time: Option<Timestamp>) -> Result<u32> {
        let (mut low, mut high) = (1, slot.header.points);
        while low < high && slot.header.end > time {
            let middle = low.midpoint(high);
            let answer = self.client.read(Command::ReadPoint, &[slot.index, middle])?;
            match self.decode_point(&answer).ok().and_then(|point| point.time) {
                found if found > time => high = middle,
                _ => low = middle + 1,
            }
        }
        Ok(high)
    }

    /// Reads from `top` down to `last`, or to a point before it. Returns that point, and the replies
    /// for the points after it, in order and each once.
    fn read_down(
        &mut self,
        slot: &Slot,
        top: u32,
        last: Option<TracePoint>,
    ) -> Result<(Option<TracePoint>, Vec<Answer>)> {
        let (mut answers, mut contents, mut failures) = (Vec::new(), HashSet::new(), 0);
        let (mut time, mut reached) = (slot.header.end, None);
        for index in (1..=top).rev() {
            let answer = self.client.read(Command::ReadPoint, &[slot.index, index])?;
            let reply = match answer.reply() {
                Ok(reply) => reply,
                // It cannot be asked for again, since its index will be another point's.
                Err(problem) if failures < REFUSALS_IN_A_ROW && answer != Answer::Missing => {
                    self.note_unreadable(
                        format_args!("point {index} of trace {}", slot.index),
                        &problem,
                    );
                    failures += 1;
                    continue;
                }
                Err(problem) => return Err(Error::new(problem).with_hint("pull again")),
            };
            failures = 0;
            let point = self.decode_point(&answer).ok();
            // One that cannot be read keeps its place by the time of its neighbour.
            time = point.and_then(|point| point.time).or(time);
            if point
                .zip(last)
                .is_some_and(|(point, last)| point.coincides_with(&last) || time < last.time)
            {
                reached = point;
                break;
            }
            if contents.insert(reply.content()) {
                answers.push((time, answer));
            }
        }
        // Several moves between two requests bring points from further up.
        answers.reverse();
        answers.sort_by_key(|(time, _)| *time);
        Ok((reached, answers.into_iter().map(|(_, answer)| answer).collect()))
    }
}
