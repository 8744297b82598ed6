//! A trace on the handset: reading and storing its points, and noticing when it shifts.

use std::collections::HashMap;
use std::io::{Read, Write};

use super::Pull;
use super::replies::Decoding;
use crate::error::{Error, Result};
use crate::handset::{Answer, Command, Reply};
use crate::model::{Erasures, Period, Timestamp, TraceHeader, TracePoint};
use crate::store::RawPoint;

pub(super) struct Slot {
    pub index: u32,
    pub header: TraceHeader,
    pub reply: Reply,
    /// The header as it was last read.
    latest: TraceHeader,
    /// The points that were read to recognise it, so that none is read twice.
    pub seen: HashMap<u32, Answer>,
    /// Points before this time have been pruned or were pulled for another vehicle, and stay away.
    horizon: Option<Timestamp>,
    /// That time before it, and the periods that were erased.
    gone: Erasures,
    /// Whether it has been seen to drop its oldest points.
    pub is_ring: bool,
    /// Whether its first points are another vehicle's.
    pub is_shared: bool,
}

/// What has become of a slot since its header was last read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shift {
    None,
    /// Its oldest points have gone, and the others have moved down.
    Rolled,
    /// Somebody has deleted a trace, and the slot goes on with another one's points.
    Replaced,
}

impl Slot {
    pub fn new(
        index: u32,
        header: TraceHeader,
        reply: Reply,
        horizon: Option<Timestamp>,
        erased: Erasures,
    ) -> Self {
        let pruned = horizon.map(|end| Period { from: Timestamp::MIN, to: end.plus_ms(-1) });
        Self {
            gone: erased.with(pruned),
            index,
            latest: header.clone(),
            header,
            reply,
            seen: HashMap::new(),
            horizon,
            is_ring: false,
            is_shared: false,
        }
    }

    fn raise_horizon(&mut self, horizon: Timestamp) {
        self.horizon = self.horizon.max(Some(horizon));
        let before = Period { from: Timestamp::MIN, to: horizon.plus_ms(-1) };
        self.gone = std::mem::take(&mut self.gone).with([before]);
    }

    /// Whether both points, and all between them, were pruned or erased.
    pub fn is_gone(&self, first: &TracePoint, last: &TracePoint) -> bool {
        first.time.zip(last.time).is_some_and(|(from, to)| self.gone.covers(Period { from, to }))
    }

    /// The header, without its totals if those take in another vehicle's points.
    pub fn stored_header(&self) -> TraceHeader {
        match self.is_shared {
            true => TraceHeader { distance_m: None, max_speed_mps: None, ..self.header.clone() },
            false => self.header.clone(),
        }
    }

    fn is_pruned(&self, point: &TracePoint) -> bool {
        point.time.zip(self.horizon).is_some_and(|(time, horizon)| time < horizon)
    }

    pub fn replaced() -> Error {
        Error::new("the handset's traces changed while they were read").with_hint("pull again")
    }
}

impl<P: Read + Write> Pull<'_, P> {
    pub(super) fn peek(&mut self, slot: &mut Slot, seq: u32) -> Result<Option<TracePoint>> {
        if !(1..=slot.header.points).contains(&seq) {
            slot.seen.insert(seq, Answer::Missing);
        } else if !slot.seen.contains_key(&seq) {
            slot.seen.insert(seq, self.client.read(Command::ReadPoint, &[slot.index, seq])?);
        }
        Ok(self.decode_point(&slot.seen[&seq]).ok())
    }

    /// Leaves out the slot's points that were pulled for another vehicle, and those before them.
    /// `known` is the last point that this vehicle has of the trace.
    pub(super) fn skip_what_others_have(
        &mut self,
        slot: &mut Slot,
        known: Option<TracePoint>,
    ) -> Result<()> {
        let Some((start, to)) = slot.header.start.zip(slot.header.end) else { return Ok(()) };
        let from = known.and_then(|point| point.time).map_or(start, |time| time.plus_ms(1));
        let pulled =
            self.store.lock().pulled_for_others(self.decoding.vehicle, Period { from, to })?;
        for last in pulled {
            let top = self.index_after(slot, Some(last.time))?;
            for seq in [top, top.saturating_sub(1)] {
                if self.peek(slot, seq)?.is_some_and(|point| last.is(&point)) {
                    slot.raise_horizon(last.time.plus_ms(1));
                    slot.is_shared = true;
                    if !self.report.other_vehicles.contains(&last.vehicle) {
                        self.report.other_vehicles.push(last.vehicle);
                    }
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    pub(super) fn decode_point(&self, answer: &Answer) -> Result<TracePoint, String> {
        answer.reply()?.point(self.decoding.dialect, self.decoding.now)
    }

    pub(super) fn commit_points(
        &mut self,
        slot: &Slot,
        id: i64,
        answers: Vec<(u32, Answer)>,
    ) -> Result<()> {
        let (mut raws, mut points) = (Vec::new(), Vec::new());
        for (seq, answer) in answers {
            let decoded = self.decode_point(&answer);
            match &decoded {
                Ok(point) if slot.is_pruned(point) => {
                    self.report.pruned += 1;
                    continue;
                }
                Ok(point) => points.push((seq, *point)),
                Err(problem) => self
                    .note_unreadable(format_args!("point {seq} of trace {}", slot.index), problem),
            }
            let (reply, is_answered) = (answer.raw().to_vec(), answer.reply().is_ok());
            raws.push(RawPoint { seq, reply, is_answered, problem: decoded.err() });
        }
        let fixes = self.store.write(|writer| {
            raws.iter().try_for_each(|raw| writer.keep_raw_point(id, raw))?;
            if let Some((_, last)) = points.iter().rfind(|(_, point)| point.time.is_some()) {
                writer.note_pulled(self.decoding.vehicle, slot.header.start, last)?;
            }
            writer.add_trace_points(self.decoding.vehicle, id, &points)
        })?;
        self.report.added.fixes += fixes;
        self.report.new_trace_points += points.len() as u64 - fixes.erased;
        Ok(())
    }

    pub(super) fn shift_of(&mut self, slot: &mut Slot) -> Result<Shift> {
        let Decoding { dialect, now, .. } = self.decoding;
        let answer = self.client.read(Command::ReadTrace, &[slot.index])?;
        let Ok(new) = answer.reply().and_then(|reply| reply.trace(dialect, now)) else {
            return Ok(Shift::None);
        };
        let old = std::mem::replace(&mut slot.latest, new.clone());
        let has_dropped = new.start != old.start || new.points < old.points;
        let overlaps = old.start <= new.start && new.start < old.end && old.end < new.end;
        Ok(match has_dropped {
            // A handset may go on stating the time at which the recording began.
            _ if overlaps && new.name == old.name && (has_dropped || new.points == old.points) => {
                Shift::Rolled
            }
            true => Shift::Replaced,
            false => Shift::None,
        })
    }
}
