//! The periods of a vehicle's data that a user has erased. Nothing new is stored in them, and no
//! line is drawn across them.

use super::{Period, Timestamp};

/// One vehicle's erased periods, in order of time. No two of them touch or overlap.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Erasures(pub Vec<Period>);

impl Erasures {
    /// Adds periods, and joins those that touch or overlap.
    pub fn with(self, more: impl IntoIterator<Item = Period>) -> Self {
        let Self(mut periods) = self;
        periods.extend(more);
        periods.sort_by_key(|period| period.from);
        let mut joined = Vec::<Period>::new();
        for period in periods {
            match joined.last_mut() {
                // Periods include both ends, so two that are a millisecond apart touch.
                Some(last) if period.from.ms_since(last.to) <= 1 => *last = last.hull(period),
                _ => joined.push(period),
            }
        }
        Self(joined)
    }

    /// Whether `time` is erased. An unknown time is never erased.
    pub fn contains(&self, time: impl Into<Option<Timestamp>>) -> bool {
        time.into().is_some_and(|time| self.covers(Period::instant(time)))
    }

    /// Whether all of `period` is erased.
    pub fn covers(&self, period: Period) -> bool {
        // The hull is the shortest period that covers both.
        self.0.iter().any(|erased| erased.hull(period) == *erased)
    }

    /// Whether a whole erased period lies between two consecutive fixes, which ends their trip.
    /// Fixes merged from another database may lie inside an erased period, and their trip is not
    /// ended by it.
    pub fn lies_between(&self, earlier: Option<Timestamp>, later: Timestamp) -> bool {
        earlier.is_some_and(|earlier| {
            self.0.iter().any(|erased| earlier < erased.from && erased.to < later)
        })
    }

    /// Whether any time from `earlier` to `later` is erased, so that no line may join the two.
    /// `false` if either is unknown.
    pub fn overlaps(&self, earlier: Option<Timestamp>, later: Option<Timestamp>) -> bool {
        earlier.zip(later).is_some_and(|(from, to)| {
            self.0.iter().any(|erased| erased.from <= to && erased.to >= from)
        })
    }
}
