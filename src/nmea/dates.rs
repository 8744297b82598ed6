//! Gives each fix its date: its own, or else that of the nearest epoch that has one.
//!
//! Only RMC and ZDA name a date, so other fixes wait here until the next date comes. A date that a
//! receiver sends without a fix may be the default of a cold start. Such an *unconfirmed* date is
//! used only where there is no better one.
//!
//! An *epoch* holds the sentences about one instant. An *anchor* is an instant whose date is known.
//! A *break* is a leap in the time of day, and a *segment* the part of the stream between two
//! breaks.

use std::collections::VecDeque;

use chrono::NaiveDate;

use super::epoch::{Date, Epoch};
use super::stats::{SkipReason, StreamStats};
use crate::model::{DAY_MS, Fix, HOUR_MS, Timestamp};

/// How many fixes may wait for a date: somewhat more than a day's worth at 1 Hz.
pub(crate) const MAX_UNDATED: usize = 100_000;

/// A longer step between two times of day is a *break*, which may hide whole days: the log was
/// paused, or joined to another.
pub(super) const CONTINUOUS_MS: i64 = 10_000;

/// Once this many fixes wait in a live stream, they get the best date at hand.
const MAX_UNDATED_LIVE: usize = 30;

/// A time on the stream's own clock, which knows no date but runs on through midnight.
#[derive(Debug, Clone, Copy, Default)]
struct StreamTime {
    /// Since the midnight before the stream's first time, if no break hides a day.
    elapsed_ms: i64,
    /// The number of the segment: how many breaks there had been when it began.
    segment: u64,
}

impl StreamTime {
    /// Whether `ms_of_day` follows this time without a break.
    fn is_continued_by(self, ms_of_day: i64) -> bool {
        step_ms(self.elapsed_ms, ms_of_day).abs() <= CONTINUOUS_MS
    }

    fn advanced_to(self, ms_of_day: i64) -> Self {
        Self { elapsed_ms: self.elapsed_ms + step_ms(self.elapsed_ms, ms_of_day), ..self }
    }
}

/// A stream time whose date is known, and from which others are dated.
#[derive(Debug, Clone, Copy)]
struct Anchor {
    stream_time: StreamTime,
    time: Timestamp,
}

impl Anchor {
    fn time_at(self, other: StreamTime) -> Timestamp {
        self.time.plus_ms(other.elapsed_ms - self.stream_time.elapsed_ms)
    }

    fn is_across_break_from(self, other: StreamTime) -> bool {
        self.stream_time.segment != other.segment
    }

    /// A key that sorts the nearest anchor first. One in the same segment is nearer than any other.
    fn distance_from(self, other: StreamTime) -> (bool, i64) {
        (self.is_across_break_from(other), (other.elapsed_ms - self.stream_time.elapsed_ms).abs())
    }
}

/// A fix that waits for its date.
#[derive(Debug)]
struct UndatedFix {
    /// The fix, whose `time` holds only the time of day.
    fix: Fix,
    stream_time: StreamTime,
    /// The fix's full time according to an unconfirmed date.
    unconfirmed_time: Option<Timestamp>,
    line: u64,
}

impl UndatedFix {
    fn unconfirmed_anchor(&self) -> Option<Anchor> {
        self.unconfirmed_time.map(|time| Anchor { stream_time: self.stream_time, time })
    }
}

/// A ZDA that came without a fix.
#[derive(Debug, Clone, Copy)]
struct UnconfirmedZda {
    time: Timestamp,
    /// The stream time of the fix before the ZDA.
    previous_fix: Option<StreamTime>,
}

impl UnconfirmedZda {
    /// An anchor at the fix before the ZDA, or if there was none, at `first_fix`.
    fn anchor(self, first_fix: StreamTime) -> Anchor {
        let zda_ms = self.time.unix_ms();
        let offset_ms = match self.previous_fix {
            Some(previous) => -step_ms(previous.elapsed_ms, zda_ms),
            None => step_ms(zda_ms, first_fix.elapsed_ms),
        };
        let stream_time = self.previous_fix.unwrap_or(first_fix);
        Anchor { stream_time, time: self.time.plus_ms(offset_ms) }
    }
}

/// Turns epochs into dated fixes, which come out in the order in which the epochs went in.
#[derive(Debug, Default)]
pub(super) struct DateResolver {
    /// The date of the first fix, for a stream that names none.
    pub fallback: Option<NaiveDate>,
    /// The stream time of the latest fix or confirmed date.
    latest: Option<StreamTime>,
    /// The stream time before the last break, in case that break was only one stray time.
    before_break: Option<StreamTime>,
    /// How many breaks there have been.
    breaks: u64,
    /// The latest stream time that has been dated.
    previous: Option<Anchor>,
    /// The latest epoch's full time according to an unconfirmed date, until the next break.
    unconfirmed_time: Option<Timestamp>,
    unconfirmed_zda: Option<UnconfirmedZda>,
    /// At most [`MAX_UNDATED`], oldest first.
    undated: VecDeque<UndatedFix>,
    /// The output.
    pub dated: Vec<Fix>,
}

impl DateResolver {
    pub fn push(&mut self, epoch: &Epoch, stats: &mut StreamStats) {
        let ms_of_day = i64::from(epoch.ms_of_day);
        let time_on = |date| Timestamp::midnight(date).plus_ms(ms_of_day);
        let fix = epoch.undated_fix();
        match epoch.date() {
            Some(Date::Confirmed(date)) => {
                return self.push_confirmed(fix, ms_of_day, time_on(date));
            }
            Some(Date::Unconfirmed(date)) => self.unconfirmed_time = Some(time_on(date)),
            None => {
                self.unconfirmed_time = self.unconfirmed_time.and_then(|time| {
                    let step = step_ms(time.unix_ms(), ms_of_day);
                    (step.abs() <= CONTINUOUS_MS).then(|| time.plus_ms(step))
                });
            }
        }
        if let Some(Date::Unconfirmed(date)) = epoch.zda {
            self.unconfirmed_zda =
                Some(UnconfirmedZda { time: time_on(date), previous_fix: self.latest });
        }

        let Some(fix) = fix else { return };
        let stream_time = self.advance(ms_of_day);
        let unconfirmed_time = self.unconfirmed_time;
        self.undated.push_back(UndatedFix { fix, stream_time, unconfirmed_time, line: epoch.line });
        if self.undated.len() > MAX_UNDATED
            && !self.date_without_next_anchor()
            && let Some(oldest) = self.undated.pop_front()
        {
            stats.skip(SkipReason::NoDate, oldest.line);
        }
    }

    /// Takes an epoch whose full `time` is confirmed, which also dates all fixes that wait.
    fn push_confirmed(&mut self, fix: Option<Fix>, ms_of_day: i64, time: Timestamp) {
        let anchor = Anchor { stream_time: self.advance(ms_of_day), time };
        self.date_waiting_fixes(Some(anchor));
        self.previous = Some(anchor);
        self.before_break = None;
        self.unconfirmed_time = None;
        if let Some(fix) = fix {
            self.dated.push(Fix { time, ..fix });
        }
    }

    /// Moves the stream's clock to `ms_of_day`, and begins a new segment if that is a break.
    fn advance(&mut self, ms_of_day: i64) -> StreamTime {
        let latest = self.latest.unwrap_or(StreamTime { elapsed_ms: ms_of_day, segment: 0 });
        let now = if latest.is_continued_by(ms_of_day) {
            latest.advanced_to(ms_of_day)
        } else if let Some(before_break) = self.before_break
            && before_break.is_continued_by(ms_of_day)
        {
            before_break.advanced_to(ms_of_day)
        } else {
            self.before_break = Some(latest);
            self.breaks += 1;
            StreamTime { segment: self.breaks, ..latest.advanced_to(ms_of_day) }
        };
        self.latest = Some(now);
        now
    }

    /// Dates the waiting fixes from what has come before them. Returns `false` if no date has.
    fn date_without_next_anchor(&mut self) -> bool {
        self.date_waiting_fixes(None)
    }

    /// Dates each waiting fix from the nearer of two anchors: the previous one, and `next`, which
    /// follows them all. Returns `false` if there is no anchor.
    fn date_waiting_fixes(&mut self, next: Option<Anchor>) -> bool {
        if self.previous.is_none() && next.is_none() {
            self.previous = self.fallback_anchor();
        }
        let anchors = [next, self.previous].into_iter().flatten();
        while let Some(waiting) = self.undated.front() {
            let stream_time = waiting.stream_time;
            let nearest = anchors.clone().min_by_key(|anchor| anchor.distance_from(stream_time));
            let Some(anchor) = nearest else { return false };
            let mut time = anchor.time_at(stream_time);
            // A break may hide whole days. If no confirmed date follows, the fix's own unconfirmed
            // date is the only sign of that, and is believed if it is the later one.
            if next.is_none()
                && anchor.is_across_break_from(stream_time)
                && let Some(unconfirmed_time) = waiting.unconfirmed_time
            {
                time = time.max(unconfirmed_time);
            }
            self.dated.push(Fix { time, ..waiting.fix });
            self.previous = Some(Anchor { stream_time, time });
            self.undated.pop_front();
        }
        true
    }

    /// An anchor for a stream without any confirmed date: from the user's date, or else from an
    /// unconfirmed one.
    fn fallback_anchor(&self) -> Option<Anchor> {
        let first = self.undated.front()?;
        let last = self.undated.back()?;
        if let Some(date) = self.fallback {
            // An undated fix lies on 1 January 1970, so its Unix time is its time of day.
            let time = Timestamp::midnight(date).plus_ms(first.fix.time.unix_ms());
            return Some(Anchor { stream_time: first.stream_time, time });
        }
        last.unconfirmed_anchor()
            .or(first.unconfirmed_anchor())
            .or(self.unconfirmed_zda.map(|zda| zda.anchor(first.stream_time)))
    }

    /// For a live stream: dates the waiting fixes now, and does not wait for the next date. That is
    /// done only if no break lies between them and the previous anchor, or if too many wait.
    pub fn flush(&mut self) {
        let Some(last) = self.undated.back() else { return };
        let is_unbroken =
            self.previous.is_some_and(|anchor| !anchor.is_across_break_from(last.stream_time));
        if is_unbroken || self.undated.len() >= MAX_UNDATED_LIVE {
            self.date_without_next_anchor();
        }
    }

    /// Ends the stream. Fixes that cannot be dated are counted as skipped.
    pub fn finish(&mut self, stats: &mut StreamStats) {
        self.date_without_next_anchor();
        for lost in self.undated.drain(..) {
            stats.skip(SkipReason::NoDate, lost.line);
        }
    }

    /// How many fixes wait for a date.
    pub fn undated(&self) -> usize {
        self.undated.len()
    }
}

/// The step from one time of day to another; whole days in either are ignored. Logs run forward,
/// so only a step of up to an hour back is negative: a late sentence, or logs that overlap.
pub(super) fn step_ms(from_ms: i64, to_ms: i64) -> i64 {
    (to_ms - from_ms + HOUR_MS).rem_euclid(DAY_MS) - HOUR_MS
}
