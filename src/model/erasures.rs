//! The periods that a person has erased, in which nothing is stored and which no line crosses.

use super::{Period, Timestamp};

/// One vehicle's erased periods, in order, and joined where they touch.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Erasures(pub Vec<Period>);

impl Erasures {
    pub fn with(mut self, more: impl IntoIterator<Item = Period>) -> Self {
        self.0.extend(more);
        self.0.sort_by_key(|period| period.from);
        self.0.dedup_by(|next, kept| {
            let touches = next.from.ms_since(kept.to) <= 1;
            if touches {
                *kept = kept.hull(*next);
            }
            touches
        });
        self
    }

    pub fn contains(&self, time: impl Into<Option<Timestamp>>) -> bool {
        time.into().is_some_and(|time| self.covers(Period::instant(time)))
    }

    pub fn covers(&self, period: Period) -> bool {
        self.0.iter().any(|erased| erased.hull(period) == *erased)
    }

    /// Whether an erased period lies between two fixes that follow each other. Another database's
    /// fixes may run on through one, and it does not break their trip.
    pub fn separate(&self, earlier: Option<Timestamp>, later: Timestamp) -> bool {
        earlier.is_some_and(|earlier| {
            self.0.iter().any(|erased| earlier < erased.from && erased.to < later)
        })
    }

    /// Whether something between the two times was erased, so that no line may join them.
    pub fn divide(&self, earlier: Option<Timestamp>, later: Option<Timestamp>) -> bool {
        earlier.zip(later).is_some_and(|(from, to)| {
            self.0.iter().any(|erased| erased.from <= to && erased.to >= from)
        })
    }
}
