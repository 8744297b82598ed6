//! The GPS week rollover: adjusts the dates of receivers that are a multiple of 1,024 weeks early.
//!
//! GPS sends the week as a number of ten bits, so an old receiver's date falls back by 19.6 years
//! at some point. The number of such rollovers is set by the user, or learned from the system
//! clock.

use super::{DAY_MS, Period, Timestamp};

const YEAR_MS: i64 = 365 * DAY_MS;

/// The time from one rollover to the next.
const ROLLOVER_MS: i64 = 1024 * 7 * DAY_MS;

/// How closely an adjusted date must match the system clock for the adjustment to be learned.
const CLOCK_TOLERANCE_MS: i64 = 2 * DAY_MS;

/// How far an adjusted date may lie beyond the latest time that is known. It allows for a
/// computer that has no battery-backed clock, and was switched off for years.
const TRUSTED_FOR_MS: i64 = 5 * YEAR_MS;

/// The start of 2025. This program logged nothing before then, so an earlier date on a *live* fix,
/// one that comes straight from a receiver, is the receiver's fault.
const FIRST_COLLECTOR_UNIX_MS: i64 = 1_735_689_600_000;

/// How many rollovers a receiver is behind, as the system clock once confirmed or the user set. It
/// is stored in the database as JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct LearnedRollover {
    pub rollovers: u8,
    /// The true time at which this was found.
    pub at: Timestamp,
}

impl LearnedRollover {
    /// Live fixes that were stored before this rollover was learned still have their wrong dates.
    /// Returns the period in which those wrong dates lie.
    pub fn wrongly_dated_period(self) -> Period {
        let last = Rollover::Fixed(self.rollovers).undo(self.at).plus_ms(CLOCK_TOLERANCE_MS);
        Period {
            from: Timestamp::MIN,
            to: last.min(Timestamp::from_unix_ms(FIRST_COLLECTOR_UNIX_MS)),
        }
    }

    /// The true time of a fix, judged without the system clock.
    pub fn correct(self, reported: Timestamp) -> Timestamp {
        Rollover::Auto(Some(self)).correct(reported, self.at)
    }
}

/// The setting `week_rollover`: how a device's dates are adjusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rollover {
    /// Learn the number of rollovers from the system clock. Holds what has been learned so far.
    Auto(Option<LearnedRollover>),
    /// Always add this many rollovers. 0 leaves dates as they are.
    Fixed(u8),
}

impl Default for Rollover {
    fn default() -> Self {
        Self::Auto(None)
    }
}

impl std::str::FromStr for Rollover {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.parse()) {
            ("auto", _) => Ok(Self::default()),
            ("off" | "false", _) => Ok(Self::Fixed(0)),
            (_, Ok(count @ ..=Self::MAX)) => Ok(Self::Fixed(count)),
            _ => Err(format!("expected auto, off, or a number up to {}", Self::MAX)),
        }
    }
}

impl Rollover {
    /// The most rollovers that are ever added.
    pub const MAX: u8 = 4;

    /// Compares a live fix's time with the system clock. Returns what was learned if that is to be
    /// stored: when the number of rollovers has changed, or was last confirmed over a year ago.
    pub fn learn(&mut self, reported: Timestamp, now: Timestamp) -> Option<LearnedRollover> {
        let Self::Auto(known) = self else { return None };
        let fits =
            |&count: &u8| now.ms_since(add_rollovers(reported, count)).abs() <= CLOCK_TOLERANCE_MS;
        let rollovers = (1..=Self::MAX).find(fits)?;
        let is_new = known
            .is_none_or(|known| known.rollovers != rollovers || now.ms_since(known.at) > YEAR_MS);
        if !is_new {
            return None;
        }
        *known = Some(LearnedRollover { rollovers, at: now });
        *known
    }

    /// Treats a number of rollovers that the user has set as if it had been learned from the live
    /// fix with the time `reported`, so that fixes stored earlier can be adjusted too. `None` if no
    /// number is set, or if `reported` is not too early to be true.
    pub fn as_learned(self, reported: Timestamp) -> Option<LearnedRollover> {
        let Self::Fixed(rollovers @ 1..) = self else { return None };
        let learned = LearnedRollover { rollovers, at: add_rollovers(reported, rollovers) };
        learned.wrongly_dated_period().contains(reported).then_some(learned)
    }

    /// The true time of a fix or a record.
    ///
    /// A learned rollover never moves a date years into the future: such a date was right
    /// already, from before the receiver's rollover or from a receiver that replaced it.
    pub fn correct(self, reported: Timestamp, now: Timestamp) -> Timestamp {
        match self {
            Self::Fixed(count) => add_rollovers(reported, count),
            Self::Auto(None) => reported,
            Self::Auto(Some(learned)) => {
                let latest = now.max(learned.at).plus_ms(TRUSTED_FOR_MS);
                let mut candidates =
                    (1..=learned.rollovers).rev().map(|n| add_rollovers(reported, n));
                candidates.find(|&time| time <= latest).unwrap_or(reported)
            }
        }
    }

    /// What the device's own calendar shows at the true time `time`.
    pub fn undo(self, time: Timestamp) -> Timestamp {
        let rollovers = match self {
            Self::Fixed(count) => count,
            Self::Auto(learned) => learned.map_or(0, |learned| learned.rollovers),
        };
        time.plus_ms(-i64::from(rollovers) * ROLLOVER_MS)
    }
}

fn add_rollovers(time: Timestamp, rollovers: u8) -> Timestamp {
    time.plus_ms(i64::from(rollovers) * ROLLOVER_MS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::time;

    #[test]
    fn a_correction_is_learned_once_and_holds_without_a_clock() {
        let early = time("2006-10-25T12:00");
        let now = time("2026-06-10T13:00");
        let mut rollover = Rollover::default();
        assert_eq!(rollover.learn(early, now).map(|learned| learned.rollovers), Some(1));
        assert_eq!(rollover.learn(early, now), None);
        let no_clock = time("1970-01-01T00:00");
        assert_eq!(rollover.correct(early, no_clock), time("2026-06-10T12:00"));
    }

    #[test]
    fn a_date_that_no_rollover_explains_is_kept() {
        let old = time("2006-10-20T12:00");
        let now = time("2026-06-10T13:00");
        let mut rollover = Rollover::default();
        assert_eq!(rollover.learn(old, now), None);
        assert_eq!(rollover.correct(old, now), old);
    }

    #[test]
    fn right_dates_are_not_pushed_into_the_future() {
        let now = time("2026-06-10T13:00");
        let rollover = Rollover::Auto(Some(LearnedRollover { rollovers: 1, at: now }));
        for right in [now, time("2017-03-01T08:00")] {
            assert_eq!(rollover.correct(right, now), right);
        }
    }

    #[test]
    fn a_fixed_setting_ignores_the_clock() {
        let early = time("2006-10-25T12:00");
        let now = time("2026-06-10T12:00");
        assert_eq!(Rollover::Fixed(0).learn(early, now), None);
        assert_eq!(Rollover::Fixed(0).correct(early, now), early);
        assert_eq!(Rollover::Fixed(1).correct(early, early), now);
    }
}
