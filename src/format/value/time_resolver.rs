//! Turns the times of one file into instants. That takes two decisions which a single cell cannot
//! make: the order of day and month, and which hour is meant when summer time ends and one repeats.

use chrono::{Datelike, LocalResult, NaiveDate, TimeDelta, TimeZone};

use super::written_time::{DateOrder, WrittenTime};
use crate::error::{Error, Result};
use crate::model::{DAY_MS, HOUR_MS, Timestamp, Tz};

/// Loggers write rows out of order by up to this much, so such a step back does not mean that the
/// clocks were changed.
const JITTER_MS: i64 = 120_000;

/// After a step this long, rows are too far apart for a small step back to be jitter.
const SPARSE_STEP_MS: i64 = HOUR_MS / 2;

// The values of `TimeResolver::possible_orders` that leave one order.
const ONLY_DAY_FIRST: [bool; 3] = [true, false, false];
const ONLY_MONTH_FIRST: [bool; 3] = [false, true, false];
const ONLY_YEAR_FIRST: [bool; 3] = [false, false, true];

/// Resolves the [`WrittenTime`]s of one file.
///
/// Give it the times through [`Self::observe`], in the file's order. [`Self::instant`] is right
/// only once [`Self::is_order_known`] holds, or [`Self::decide_order`] has succeeded.
#[derive(Clone)]
pub(crate) struct TimeResolver {
    /// The zone of times that have no offset.
    zone: Tz,
    /// Whether every date so far is valid with the day, the month or the year first. Indexed by
    /// [`DateOrder`].
    possible_orders: [bool; 3],
    /// A date that means different days in the possible orders, if there has been one.
    ambiguous_date: Option<WrittenTime>,
    /// The last time that was observed, if its date depends on the order.
    previous: Option<WrittenTime>,
    /// Whether any date's meaning has depended on the order.
    has_order_mattered: bool,
    /// Whether the day was taken to come first only because the dates have dots.
    is_order_assumed: bool,
    /// Whether any time has been read in `zone`.
    has_local_times: bool,
    /// Whether a vehicle's first time lay in the hour that repeats, so that no earlier row showed
    /// which of the two hours was meant.
    began_in_repeated_hour: bool,
}

/// The latest time of one vehicle or track, and the direction in which its times run. These show
/// whether a time in the repeated hour is before or after the clocks went back.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct TimeSequence {
    latest: Option<Timestamp>,
    /// The last step between two different times. It is negative in a file that has the newest
    /// first.
    step_ms: i64,
}

impl TimeResolver {
    /// `zone` is for times without an offset.
    pub fn new(zone: Tz) -> Self {
        Self {
            zone,
            possible_orders: [true; 3],
            ambiguous_date: None,
            previous: None,
            has_order_mattered: false,
            is_order_assumed: false,
            has_local_times: false,
            began_in_repeated_hour: false,
        }
    }

    /// The days that `time` can mean, in the orders that are still possible.
    fn readings(&self, time: &WrittenTime) -> impl Iterator<Item = NaiveDate> {
        let all = time.dates.into_iter().zip(self.possible_orders);
        all.filter_map(|(date, is_possible)| date.filter(|_| is_possible))
    }

    fn is_ambiguous(&self, time: &WrittenTime) -> bool {
        self.readings(time).min() != self.readings(time).max()
    }

    /// Rules out the orders in which this date is invalid: 13/04 cannot have the month first.
    pub fn observe(&mut self, time: &WrittenTime) {
        let is_same_in_every_order = time.dates.iter().all(|date| *date == time.dates[0]);
        let fits_no_order = self.readings(time).next().is_none();
        if is_same_in_every_order || fits_no_order {
            return;
        }
        self.has_order_mattered = true;
        for (is_possible, date) in self.possible_orders.iter_mut().zip(time.dates) {
            *is_possible &= date.is_some();
        }
        if let Some(previous) = self.previous.replace(*time) {
            self.rule_out_leaps(&previous, time);
        }
        // A date whose day and month can be exchanged is the hardest to decide, so it is kept.
        let is_hard = |time: &WrittenTime| {
            let [dmy, mdy, _] = time.dates;
            dmy.is_some() && mdy.is_some() && dmy != mdy
        };
        let ambiguous = [Some(*time), self.ambiguous_date].into_iter().flatten();
        self.ambiguous_date = ambiguous.filter(|time| self.is_ambiguous(time)).max_by_key(is_hard);
    }

    /// Rules out the orders in which two consecutive rows would lie a month or a year apart, where
    /// another order makes them continue past midnight. An order in which only the year changes is
    /// ruled out whatever the time of day.
    fn rule_out_leaps(&mut self, from: &WrittenTime, to: &WrittenTime) {
        const MAX_STEP_OVER_MIDNIGHT_MS: i64 = 2 * HOUR_MS;
        const SHORTEST_MONTH_MS: i64 = 27 * DAY_MS;
        if from.dates == to.dates {
            return;
        }
        let Some((from_ms, to_ms)) = from.ms_of_day.zip(to.ms_of_day) else { return };
        let dates_in = |order: usize| {
            from.dates[order].zip(to.dates[order]).filter(|_| self.possible_orders[order])
        };
        let dates = [0, 1, 2].map(dates_in);
        let step_ms = |(from, to): (NaiveDate, NaiveDate)| {
            ((to - from).num_milliseconds() + to_ms - from_ms).abs()
        };
        let Some(shortest_ms) = dates.into_iter().flatten().map(step_ms).min() else { return };
        for (is_possible, pair) in self.possible_orders.iter_mut().zip(dates) {
            let Some((from, to)) = pair else { continue };
            let is_anniversary = (from.month(), from.day()) == (to.month(), to.day());
            let has_better_order = shortest_ms <= MAX_STEP_OVER_MIDNIGHT_MS
                || is_anniversary && shortest_ms < SHORTEST_MONTH_MS;
            *is_possible &= !has_better_order || step_ms((from, to)) < SHORTEST_MONTH_MS;
        }
    }

    /// Whether no later date can be ambiguous.
    pub fn is_order_known(&self) -> bool {
        let possible_orders = self.possible_orders.iter().filter(|&&is_possible| is_possible);
        !self.has_order_mattered || possible_orders.count() == 1
    }

    /// Decides the order when no more dates will come. Fails if one is still ambiguous.
    pub fn decide_order(&mut self) -> Result<()> {
        let Some(ambiguous) = self.ambiguous_date else { return Ok(()) };
        // With slashes or dots, a year of two digits comes last unless the dates show otherwise.
        if !ambiguous.is_like_iso_date {
            self.possible_orders[DateOrder::Ymd as usize] = false;
            if !self.is_ambiguous(&ambiguous) {
                self.ambiguous_date = None;
                return Ok(());
            }
        }
        // Where dates have dots, nobody puts the month first.
        if ambiguous.has_dots && self.possible_orders[DateOrder::Dmy as usize] {
            self.possible_orders = ONLY_DAY_FIRST;
            self.ambiguous_date = None;
            self.is_order_assumed = true;
            return Ok(());
        }
        let mut dates = Vec::new();
        let mut flags = Vec::new();
        for (index, order) in ["dmy", "mdy", "ymd"].into_iter().enumerate() {
            if let Some(date) = ambiguous.dates[index].filter(|_| self.possible_orders[index]) {
                dates.push(date.format("%-d %B %Y").to_string());
                flags.push(format!("--date-order {order}"));
            }
        }
        let dates = dates.join(" or ");
        Err(Error::new(format!("its dates do not show which is the day: one could be {dates}"))
            .with_hint(format!("import it with {}", flags.join(" or "))))
    }

    /// The instant that `time` means, which is also added to `sequence`. `own_zone` is the zone
    /// that the file names for this time. `None` if the date does not exist in the file's order.
    pub fn instant(
        &mut self,
        time: &WrittenTime,
        own_zone: Option<Tz>,
        sequence: &mut TimeSequence,
    ) -> Option<Timestamp> {
        let date = self.readings(time).next()?;
        let ms = time.ms_of_day.unwrap_or(0);
        let instant = match time.offset_s {
            Some(offset_s) => Timestamp::midnight(date).plus_ms(ms - i64::from(offset_s) * 1000),
            None => {
                self.has_local_times |= own_zone.is_none();
                let zone = own_zone.unwrap_or(self.zone);
                let local = date.and_time(chrono::NaiveTime::MIN);
                let local = local.checked_add_signed(TimeDelta::try_milliseconds(ms)?)?;
                match zone.from_local_datetime(&local) {
                    LocalResult::Single(time) => Timestamp::from_datetime(&time),
                    // The time lies in the hour that is skipped in spring.
                    LocalResult::None => Timestamp::from_local(local, &zone)?,
                    LocalResult::Ambiguous(first, second) => {
                        self.began_in_repeated_hour |= sequence.latest.is_none();
                        sequence.choose([first, second].map(|time| Timestamp::from_datetime(&time)))
                    }
                }
            }
        };
        if let Some(latest) = sequence.latest
            && latest != instant
        {
            sequence.step_ms = instant.ms_since(latest);
        }
        sequence.latest = Some(instant);
        Some(instant)
    }

    /// Resolves a time at once, for a caller that cannot hold it back until later dates show the
    /// order. Fails if the date is ambiguous.
    pub fn instant_now(
        &mut self,
        time: &WrittenTime,
        own_zone: Option<Tz>,
        sequence: &mut TimeSequence,
    ) -> Result<Option<Timestamp>> {
        self.observe(time);
        self.decide_order()?;
        Ok(self.instant(time, own_zone, sequence))
    }

    /// Tells the user which order and zone were used, where the file did not say.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let first_part = match self.possible_orders {
            ONLY_DAY_FIRST => Some("day"),
            ONLY_MONTH_FIRST => Some("month"),
            ONLY_YEAR_FIRST => Some("year"),
            _ => None,
        };
        if self.has_order_mattered
            && let Some(first) = first_part
        {
            let why = if self.is_order_assumed { ", as is usual with dots" } else { "" };
            notes.push(format!("dates: the {first} comes first{why} (--date-order corrects this)"));
        }
        if self.has_local_times {
            notes.push(format!("times: no offset, so read in {} (--tz corrects this)", self.zone));
        }
        notes
    }

    /// Tells the user if some times may be wrong by an hour.
    pub fn warning(&self) -> Option<&'static str> {
        self.began_in_repeated_hour.then_some(
            "it begins in the hour that repeats in autumn, and nothing says which of the two; \
             the first was taken",
        )
    }
}

impl TimeSequence {
    /// Of the two instants that a local time in the repeated hour can mean, picks the nearest that
    /// continues the sequence in its direction.
    fn choose(self, candidates: [Timestamp; 2]) -> Timestamp {
        let Some(latest) = self.latest else { return candidates[0] };
        let cost = |candidate: &Timestamp| {
            let step_ms = candidate.ms_since(latest);
            let runs_backwards = self.step_ms < -JITTER_MS || (self.step_ms < 0 && step_ms < 0);
            let is_onward = if runs_backwards { step_ms < 0 } else { step_ms > 0 };
            let is_jitter = step_ms.abs() <= JITTER_MS && self.step_ms.abs() < SPARSE_STEP_MS;
            let breaks_sequence = !is_onward && !is_jitter;
            // `false` sorts first, so the distance only breaks a tie.
            (breaks_sequence, step_ms.abs())
        };
        candidates.into_iter().min_by_key(cost).unwrap_or(latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn instants(texts: &[&str]) -> Result<Vec<String>> {
        let mut resolver = TimeResolver::new(crate::testing::time_zone("Europe/Berlin"));
        let times =
            Vec::from_iter(texts.iter().map(|text| WrittenTime::parse(text, None).expect(text)));
        times.iter().for_each(|time| resolver.observe(time));
        resolver.decide_order()?;
        let mut sequence = TimeSequence::default();
        let instants =
            times.iter().map(|time| resolver.instant(time, None, &mut sequence).unwrap());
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
            "202506231505",
            "23/6/2025 3:05:00 p. m.",
            "23/6/2025 3:05:00 μ.μ.",
            "23 de junio de 2025 15h05",
            "2025/6/23 下午3:05:00",
            "2025. 6. 23. 오후 3:05:00",
            "2025年6月23日 15時05分00秒",
            "25年06月23日 15:05",
            "23/06/2025 à 15h05",
            "23/06/25 15:05",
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
    fn rows_that_follow_each_other_show_which_number_is_the_day() {
        for (dates, first) in [
            (["25/06/17 23:59", "25/06/18 00:01"], "2025-06-17T21:59"),
            (["25.06.17 09:00", "25.06.19 09:00"], "2025-06-17T07:00"),
            (["03/04/2025 23:59", "04/04/2025 00:01"], "2025-04-03T21:59"),
            (["03/05/2025 00:01", "03/04/2025 23:59"], "2025-03-04T23:01"),
        ] {
            assert_eq!(instants(&dates).unwrap()[0], first);
        }
        assert!(instants(&["04/04/25 09:00", "05/04/25 09:00"]).is_err());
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
