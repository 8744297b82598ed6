//! Prunes history that has outlived the `retention` setting.

use std::time::Duration;

use crate::error::Result;
use crate::model::{DAY_MS, Period, Rollover, Timestamp, Vehicle};
use crate::store::{Claim, Pruned, Pruning, SharedStore};
use crate::threads::Shutdown;

/// How long a box may have been off before its receiver's dates rolled over.
const LONGEST_PAUSE_MS: i64 = 365 * DAY_MS;

/// The times by which data's age is judged.
#[derive(Debug, Clone, Copy)]
pub(super) struct Present {
    pub clock: Timestamp,
    /// Of the newest fix that can be believed.
    pub newest: Timestamp,
}

impl Present {
    /// Both the clock and the newest fix must say that data is old, since either can be far ahead.
    pub fn ago(self, age: Duration) -> Timestamp {
        self.clock.min(self.newest).plus_ms(-(age.as_millis() as i64))
    }

    /// On a disk that is about to fill, the fixes alone decide, or a box with no clock would stop.
    pub fn without_clock(self) -> Self {
        Self { clock: self.newest, ..self }
    }
}

pub(super) struct Retention<'a> {
    pub store: &'a SharedStore,
    pub age: Duration,
    pub claims: &'a [Claim],
    pub shutdown: &'a Shutdown,
}

/// What a round of pruning did.
#[derive(Debug, Default)]
pub(super) struct Round {
    pub pruned: Pruned,
    /// The vehicles with fixes that look old only because of a week rollover that is not known yet.
    pub rolled_over: Vec<Vehicle>,
}

impl Retention<'_> {
    /// Prunes what is old and has been delivered.
    pub fn prune(&self, present: Present, round: &mut Round) -> Result<()> {
        for (vehicle, pruning) in self.plans(present, round)? {
            while !self.shutdown.is_requested()
                && self.store.lock().prune_some(&vehicle, pruning, &mut round.pruned)?
            {}
        }
        Ok(())
    }

    /// Prunes what is old, delivered or not, the oldest first, until the disk has room again.
    pub fn make_room(&self, present: Present, round: &mut Round) -> Result<()> {
        let mut plans = self.plans(present.without_clock(), round)?;
        for overrules_claims in [false, true] {
            let mut open = plans.clone();
            while !self.shutdown.is_requested() {
                let mut store = self.store.lock();
                let mut oldest = Vec::new();
                for (at, (vehicle, pruning)) in open.iter().enumerate() {
                    oldest
                        .extend(store.oldest_fix(vehicle, pruning.period)?.map(|time| (time, at)));
                }
                let is_tight = store.room()?.is_some_and(|room| room.is_tight());
                let Some(&(_, at)) = oldest.iter().min().filter(|_| is_tight) else { break };
                let (vehicle, pruning) = &open[at];
                let pruning = Pruning { overrules_claims, ..*pruning };
                if !store.prune_some(vehicle, pruning, &mut round.pruned)? {
                    open.remove(at);
                }
            }
            plans.retain(|(vehicle, _)| round.pruned.held_back.contains_key(vehicle));
        }
        Ok(())
    }

    fn plans(&self, present: Present, round: &mut Round) -> Result<Vec<(Vehicle, Pruning<'_>)>> {
        let (before, store) = (present.ago(self.age), self.store.lock());
        let early = |time| Rollover::Fixed(1).undo(time);
        let latest = present.newest.plus_ms(LONGEST_PAUSE_MS);
        let suspect = Period { from: early(before), to: early(latest) };
        let mut plans = Vec::new();
        for vehicle in store.vehicles()? {
            let mut pruning = Pruning::before(before, self.claims);
            if store.has_live_fixes(&vehicle, suspect)? {
                pruning.period.from = suspect.to.plus_ms(1);
                round.rolled_over.push(vehicle.clone());
            }
            plans.push((vehicle, pruning));
        }
        Ok(plans)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Fix;
    use crate::store::Origin;
    use crate::store::tests::{Scratch, fix};
    use crate::testing::{second, time};

    /// Prunes what is over a minute old, and returns the number of fixes that are left.
    fn left(store: &SharedStore, clock: Timestamp) -> Vec<String> {
        let (age, shutdown) = (Duration::from_secs(60), &Shutdown::default());
        let present = Present { clock, newest: store.lock().newest_time().unwrap().unwrap() };
        Retention { store, age, claims: &[], shutdown }
            .prune(present, &mut Round::default())
            .unwrap();
        store.lock().ask("SELECT count(*) FROM fixes")
    }

    #[test]
    fn neither_a_wild_clock_nor_a_wild_fix_prunes_more_than_the_data_allows() {
        let (store, _folder) = Scratch::new().into_shared();
        store.lock().add(Origin::Live, &(0..100).map(fix).collect::<Vec<_>>());
        store.lock().add(Origin::Live, &[Fix { time: time("2079-06-10T08:00"), ..fix(0) }]);
        assert_eq!(left(&store, time("1970-01-01T00:00")), ["101"]);
        assert_eq!(left(&store, second(70)), ["91"]);
        assert_eq!(left(&store, time("2099-01-01T00:00")), ["62"]);
    }

    #[test]
    fn a_vehicle_from_the_future_does_not_make_the_others_old() {
        let (store, _folder) = Scratch::new().into_shared();
        store.lock().add(Origin::Live, &(0..2000).map(fix).collect::<Vec<_>>());
        for count in [3, 1500] {
            let late = |n: i64| Fix { time: time("2079-06-10T08:00").plus_ms(1000 * n), ..fix(0) };
            let (other, fixes) = ("other".parse().unwrap(), Vec::from_iter((0..count).map(late)));
            store.write(|writer| writer.add_fixes(&other, Origin::Import, &fixes)).unwrap();
            assert_eq!(store.lock().newest_time().unwrap(), Some(second(1999)));
        }
    }

    #[test]
    fn fixes_that_a_week_rollover_would_make_recent_are_left() {
        let (store, _folder) = Scratch::new().into_shared();
        let early = |n| Fix { time: Rollover::Fixed(1).undo(second(n)), ..fix(n) };
        store.lock().add(Origin::Live, &(0..100).map(fix).collect::<Vec<_>>());
        store.lock().add(Origin::Live, &(100..110).map(early).collect::<Vec<_>>());
        assert_eq!(left(&store, second(110)), ["71"]);
    }
}
