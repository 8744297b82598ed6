//! Gives each fix its date: its own, or else that of the nearest dated instant.

use std::collections::VecDeque;

use chrono::NaiveDate;

use super::instant::{Date, Instant};
use super::tally::{Skip, Tally};
use crate::model::{DAY_MS, Fix, HOUR_MS, Timestamp};

/// How many fixes may wait for a date: a day's worth at 1 Hz, and some.
pub(crate) const MAX_UNDATED: usize = 100_000;

/// A longer step may hide whole days: the log was paused, or joined to another.
pub(super) const CONTINUOUS_MS: i64 = 10_000;

/// A live stream settles for the best date at hand after this many fixes without their own.
const LIVE_PATIENCE: usize = 30;

/// A place on the stream's own clock, which runs on through midnight.
#[derive(Debug, Clone, Copy, Default)]
struct StreamTime {
    elapsed_ms: i64,
    /// Counts the breaks in continuity.
    run: u64,
}

/// A mark whose full time is known.
#[derive(Debug, Clone, Copy)]
struct Anchor {
    mark: StreamTime,
    time: Timestamp,
}

impl Anchor {
    fn time_at(self, mark: StreamTime) -> Timestamp {
        self.time.plus_ms(mark.elapsed_ms - self.mark.elapsed_ms)
    }

    /// An anchor in the same unbroken run is nearer than any other.
    fn distance(self, mark: StreamTime) -> (bool, i64) {
        (self.mark.run != mark.run, (mark.elapsed_ms - self.mark.elapsed_ms).abs())
    }
}

#[derive(Debug)]
struct Undated {
    /// Its time is the time of day.
    fix: Fix,
    mark: StreamTime,
    /// The time according to a date that the receiver gave without a fix.
    guess: Option<Timestamp>,
    line: u64,
}

#[derive(Debug, Default)]
pub(super) struct Calendar {
    /// The date of the first fix, for a stream that names none.
    pub fallback: Option<NaiveDate>,
    latest: Option<StreamTime>,
    /// Where the stream was before its last break, in case that was only one stray time.
    before_break: Option<StreamTime>,
    breaks: u64,
    previous: Option<Anchor>,
    guess: Option<Timestamp>,
    /// The latest ZDA without a fix, and where the stream was when it came.
    lone_zda: Option<(Timestamp, Option<StreamTime>)>,
    undated: VecDeque<Undated>,
    pub dated: Vec<Fix>,
}

impl Calendar {
    pub fn push(&mut self, instant: &Instant, tally: &mut Tally) {
        let ms = i64::from(instant.ms_of_day);
        let on = |date| Timestamp::midnight(date).plus_ms(ms);
        let (fix, date) = (instant.undated_fix(), instant.date());
        if let Some(Date::Certain(date)) = date {
            let anchor = Anchor { mark: self.advance(ms), time: on(date) };
            self.resolve(Some(anchor));
            self.before_break = None;
            (self.previous, self.guess) = (Some(anchor), None);
            self.dated.extend(fix.map(|fix| Fix { time: anchor.time, ..fix }));
            return;
        }
        if let Some(Date::Doubtful(date)) = instant.zda {
            self.lone_zda = Some((on(date), self.latest));
        }
        self.guess = match date {
            Some(Date::Doubtful(date)) => Some(on(date)),
            _ => self.guess.and_then(|guess| {
                let step = step_ms(guess.unix_ms(), ms);
                (step.abs() <= CONTINUOUS_MS).then(|| guess.plus_ms(step))
            }),
        };
        let Some(fix) = fix else { return };
        let mark = self.advance(ms);
        self.undated.push_back(Undated { fix, mark, guess: self.guess, line: instant.line });
        if self.undated.len() > MAX_UNDATED
            && !self.resolve(None)
            && let Some(oldest) = self.undated.pop_front()
        {
            tally.skip(Skip::NoDate, oldest.line);
        }
    }

    fn advance(&mut self, ms_of_day: i64) -> StreamTime {
        let latest = self.latest.unwrap_or(StreamTime { elapsed_ms: ms_of_day, run: 0 });
        let onward = |from: StreamTime| StreamTime {
            elapsed_ms: from.elapsed_ms + step_ms(from.elapsed_ms, ms_of_day),
            ..from
        };
        let is_near =
            |from: &StreamTime| step_ms(from.elapsed_ms, ms_of_day).abs() <= CONTINUOUS_MS;
        let mark =
            [Some(latest), self.before_break].into_iter().flatten().find(is_near).map(onward);
        *self.latest.insert(mark.unwrap_or_else(|| {
            (self.before_break, self.breaks) = (Some(latest), self.breaks + 1);
            StreamTime { run: self.breaks, ..onward(latest) }
        }))
    }

    /// Dates all that waits, or returns `false` where there is nothing to go by.
    fn resolve(&mut self, next: Option<Anchor>) -> bool {
        if self.previous.is_none() && next.is_none() {
            self.previous = self.last_resort();
        }
        let anchors = [next, self.previous];
        let nearest = |mark| anchors.into_iter().flatten().min_by_key(|a| a.distance(mark));
        while let Some(waiting) = self.undated.front() {
            let Some(anchor) = nearest(waiting.mark) else { return false };
            let (counted, is_after_break) =
                (anchor.time_at(waiting.mark), anchor.distance(waiting.mark).0);
            // With no dated instant to come, a later guess shows that the log resumed days later.
            let guess = waiting.guess.filter(|_| next.is_none() && is_after_break);
            let time = guess.map_or(counted, |guess| guess.max(counted));
            self.dated.push(Fix { time, ..waiting.fix });
            self.previous = Some(Anchor { mark: waiting.mark, time });
            self.undated.pop_front();
        }
        true
    }

    fn last_resort(&self) -> Option<Anchor> {
        let (first, last) = (self.undated.front()?, self.undated.back()?);
        let told = self.fallback.map(|date| Anchor {
            mark: first.mark,
            time: Timestamp::midnight(date).plus_ms(first.fix.time.unix_ms()),
        });
        let guessed = |fix: &Undated| fix.guess.map(|time| Anchor { mark: fix.mark, time });
        // A ZDA is counted on from the fix before it, or else on to the first fix.
        let lone = self.lone_zda.map(|(time, before)| {
            let (ms, mark) = (time.unix_ms(), before.unwrap_or(first.mark));
            let step = match before {
                Some(before) => -step_ms(before.elapsed_ms, ms),
                None => step_ms(ms, mark.elapsed_ms),
            };
            Anchor { mark, time: time.plus_ms(step) }
        });
        told.or_else(|| guessed(last)).or_else(|| guessed(first)).or(lone)
    }

    /// For a live stream: dates what can be dated without waiting for the next date.
    pub fn flush(&mut self) {
        let Some(last) = self.undated.back() else { return };
        let is_unbroken = self.previous.is_some_and(|anchor| anchor.mark.run == last.mark.run);
        if is_unbroken || self.undated.len() >= LIVE_PATIENCE {
            self.resolve(None);
        }
    }

    pub fn finish(&mut self, tally: &mut Tally) {
        self.resolve(None);
        for lost in self.undated.drain(..) {
            tally.skip(Skip::NoDate, lost.line);
        }
    }

    pub fn undated(&self) -> usize {
        self.undated.len()
    }
}

/// The step from one time of day to another. Logs run forward, so only a step of up to an hour
/// back is taken as such: a late sentence, or logs that overlap.
pub(super) fn step_ms(from: i64, to: i64) -> i64 {
    (to - from + HOUR_MS).rem_euclid(DAY_MS) - HOUR_MS
}
