//! Makes instants of a file's times: which comes first in its dates, and which zone they are in.

use chrono::{LocalResult, NaiveDate, TimeDelta, TimeZone};

use super::options::ReadOptions;
use super::remarks::Remarks;
use super::times::{DateOrder, WrittenTime};
use crate::error::{Error, Result};
use crate::model::{HOUR_MS, Timestamp, Tz};

/// Rows that are this close may be out of order without an hour having passed.
const JITTER_MS: i64 = 120_000;

pub(super) struct FileClock {
    zone: Tz,
    /// The orders that fit every date so far.
    possible: [bool; 3],
    /// A date that those orders read differently.
    open_date: Option<WrittenTime>,
    has_ordered_dates: bool,
    is_order_assumed: bool,
    has_local_times: bool,
    has_begun_in_repeat: bool,
}

/// How one vehicle's times have run so far, which tells the two passes of autumn's hour apart.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Succession {
    latest: Option<Timestamp>,
    step_ms: i64,
}

impl FileClock {
    /// `usual` is the format's zone for times without an offset.
    pub fn new(options: &ReadOptions, usual: Tz) -> Self {
        Self {
            zone: options.time_zone.unwrap_or(usual),
            possible: [true; 3],
            open_date: None,
            has_ordered_dates: false,
            is_order_assumed: false,
            has_local_times: false,
            has_begun_in_repeat: false,
        }
    }

    fn readings(&self, time: &WrittenTime) -> impl Iterator<Item = NaiveDate> {
        let all = time.dates.into_iter().zip(self.possible);
        all.filter_map(|(date, is_possible)| date.filter(|_| is_possible))
    }

    fn is_open(&self, time: &WrittenTime) -> bool {
        self.readings(time).min() != self.readings(time).max()
    }

    /// Learns what it can from a date: 13/04 cannot have the month first.
    pub fn observe(&mut self, time: &WrittenTime) {
        if time.dates == [time.dates[0]; 3] || self.readings(time).next().is_none() {
            return;
        }
        self.has_ordered_dates = true;
        self.possible = [0, 1, 2].map(|at| self.possible[at] && time.dates[at].is_some());
        self.open_date = self.open_date.into_iter().chain([*time]).find(|date| self.is_open(date));
    }

    /// Whether every date so far has one meaning.
    pub fn is_settled(&self) -> bool {
        self.open_date.is_none()
    }

    /// For when no more evidence will come.
    pub fn settle(&mut self) -> Result<()> {
        let Some(open) = self.open_date else { return Ok(()) };
        // Where dates have dots, nobody puts the month first.
        if open.has_dots && self.possible[DateOrder::Dmy as usize] {
            (self.possible, self.open_date) = ([true, false, false], None);
            self.is_order_assumed = true;
            return Ok(());
        }
        let (mut dates, mut flags) = (Vec::new(), Vec::new());
        for (at, order) in ["dmy", "mdy", "ymd"].into_iter().enumerate() {
            if let Some(date) = open.dates[at].filter(|_| self.possible[at]) {
                dates.push(date.format("%-d %B %Y").to_string());
                flags.push(format!("--date-order {order}"));
            }
        }
        let dates = dates.join(" or ");
        Err(Error::new(format!("its dates do not show which is the day: one could be {dates}"))
            .with_hint(format!("import it with {}", flags.join(" or "))))
    }

    /// `None` if the date does not exist in the file's order.
    pub fn instant(&mut self, time: &WrittenTime, run: &mut Succession) -> Option<Timestamp> {
        let (date, ms) = (self.readings(time).next()?, time.ms_of_day.unwrap_or(0));
        let instant = match time.offset_s {
            Some(offset_s) => Timestamp::midnight(date).plus_ms(ms - i64::from(offset_s) * 1000),
            None => {
                self.has_local_times = true;
                let local = date.and_time(Default::default());
                let local = local.checked_add_signed(TimeDelta::try_milliseconds(ms)?)?;
                match self.zone.from_local_datetime(&local) {
                    LocalResult::Single(time) => Timestamp::from_datetime(&time),
                    LocalResult::None => Timestamp::from_local(local, &self.zone)?,
                    LocalResult::Ambiguous(first, second) => {
                        self.has_begun_in_repeat |= run.latest.is_none();
                        run.choose([first, second].map(|time| Timestamp::from_datetime(&time)))
                    }
                }
            }
        };
        let step_ms = run.latest.replace(instant).map_or(0, |latest| instant.ms_since(latest));
        run.step_ms = if step_ms == 0 { run.step_ms } else { step_ms };
        Some(instant)
    }

    /// For a time that cannot wait for the rest of the file.
    pub fn instant_now(
        &mut self,
        time: &WrittenTime,
        run: &mut Succession,
    ) -> Result<Option<Timestamp>> {
        self.observe(time);
        self.settle()?;
        Ok(self.instant(time, run))
    }

    /// Says what was assumed.
    pub fn account(&self, remarks: &mut Remarks) {
        if self.has_ordered_dates && self.possible.iter().filter(|&&is| is).count() == 1 {
            let first = self.possible.iter().zip(["day", "month", "year"]).find(|(is, _)| **is);
            let why = if self.is_order_assumed { ", as is usual with dots" } else { "" };
            let first = first.map_or("", |(_, part)| part);
            remarks
                .note(format!("dates: the {first} comes first{why} (--date-order corrects this)"));
        }
        if self.has_local_times {
            remarks
                .note(format!("times: no offset, so read in {} (--tz corrects this)", self.zone));
        }
        if self.has_begun_in_repeat {
            remarks.warn(
                "it begins in the hour that repeats in autumn, and nothing says which of the two; \
                 the first was taken",
            );
        }
    }
}

impl Succession {
    /// Of a repeated wall-clock time, the instant that carries on from the row before.
    fn choose(self, candidates: [Timestamp; 2]) -> Timestamp {
        let Some(latest) = self.latest else { return candidates[0] };
        let cost = |candidate: &Timestamp| {
            let step_ms = candidate.ms_since(latest);
            let is_onward = if self.step_ms < -JITTER_MS || self.step_ms < 0 && step_ms < 0 {
                step_ms < 0
            } else {
                step_ms > 0
            };
            let is_jitter = step_ms.abs() <= JITTER_MS && self.step_ms.abs() < HOUR_MS / 2;
            (!is_onward && !is_jitter, step_ms.abs())
        };
        candidates.into_iter().min_by_key(cost).unwrap_or(latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn instants(texts: &[&str]) -> Result<Vec<String>> {
        let mut clock =
            FileClock::new(&ReadOptions::default(), crate::testing::time_zone("Europe/Berlin"));
        let times =
            Vec::from_iter(texts.iter().map(|text| WrittenTime::parse(text, None).expect(text)));
        times.iter().for_each(|time| clock.observe(time));
        clock.settle()?;
        let mut run = Succession::default();
        let instants = times.iter().map(|time| clock.instant(time, &mut run).unwrap());
        Ok(instants.map(|time| time.to_string().replace(":00.000Z", "")).collect())
    }

    #[test]
    fn every_usual_spelling_gives_the_same_instant() {
        for text in [
            "2025-06-23T13:05:00Z",
            "2025-06-23 15:05",
            "2025/06/23 08:35:00,0-04:30",
            "2025-06-23 15:05:00 +0200 CEST",
            "23.06.2025 15.05.00",
            "23.6.25, 15:05 Uhr",
            "6/23/2025 3:05:00 p.m.",
            "23-Jun-25 1:05 PM UTC",
            "June 23rd, 2025 at 3:05\u{202F}PM",
            "Mon Jun 23 2025 15:05:00 GMT+0200 (Central European Summer Time)",
            "Mon Jun 23 13:05:00 UTC 2025",
            "15:05:00 23-06-2025",
            "20250623T130500Z",
            "20250623150500",
            "1750683900",
            "1750683900.0",
            "1750683900000",
            "1750683900000000000",
        ] {
            assert_eq!(instants(&[text]).unwrap(), ["2025-06-23T13:05"], "{text}");
        }
        assert_eq!(instants(&["6/23/2025 12:05 AM"]).unwrap(), ["2025-06-22T22:05"]);
    }

    #[test]
    fn what_is_no_time_is_not_made_into_one() {
        for text in
            ["", "null", "12", "45.5", "2025-13-01", "2025-06-23 25:00", "2025-06-23 9:00 IST"]
        {
            assert_eq!(WrittenTime::parse(text, None), None, "{text}");
        }
    }

    #[test]
    fn one_date_anywhere_settles_the_order_and_none_is_an_error() {
        assert_eq!(
            instants(&["03/04/2025 12:00", "03/13/2025 12:00"]).unwrap()[0],
            "2025-03-04T11:00"
        );
        assert_eq!(instants(&["04/04/2025 12:00"]).unwrap(), ["2025-04-04T10:00"]);
        assert_eq!(instants(&["03.04.2025 12:00"]).unwrap(), ["2025-04-03T10:00"]);
        let error = instants(&["03/04/2025 12:00"]).unwrap_err().on_one_line();
        assert!(error.contains("3 April 2025 or 4 March 2025"), "{error}");
        assert!(instants(&["25-06-23 12:00"]).unwrap_err().on_one_line().contains("ymd"));
    }

    #[test]
    fn the_hour_that_repeats_is_told_apart_by_the_order_of_the_rows() {
        let check = |local: &[&str], utc: &[&str]| {
            let day =
                |times: &[&str]| Vec::from_iter(times.iter().map(|t| format!("2025-10-26T{t}")));
            let local = day(local);
            let local = Vec::from_iter(local.iter().map(String::as_str));
            assert_eq!(instants(&local).unwrap(), day(utc));
        };
        check(&["02:10", "02:50", "02:30", "03:10"], &["00:10", "00:50", "01:30", "02:10"]);
        check(&["03:40", "03:10", "02:30", "02:50"], &["02:40", "02:10", "01:30", "00:50"]);
        check(&["02:58", "02:59", "02:59", "02:00"], &["00:58", "00:59", "00:59", "01:00"]);
    }
}
