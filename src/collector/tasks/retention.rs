//! Decides which rows have outlived the `retention` setting, and *prunes* (deletes) them. The
//! housekeeping task decides when.
//!
//! A *consumer* is an export job, a sync server or a `[[forward]]` target. Its *hold* keeps expired
//! rows from being pruned until it has got them.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::error::Result;
use crate::maintenance::prune::prune_vehicle;
use crate::model::{DAY_MS, Period, Rollover, Timestamp, Vehicle};
use crate::store::{PruneHold, Pruned, Pruning, SharedStore, Store};
use crate::threads::Shutdown;

/// A receiver's GPS week number may roll over while the collector is switched off, which dates its
/// next fixes 1,024 weeks early. Fixes are recognised as
/// misdated if their true time would be at most this long after the newest fix.
const LONGEST_DOWNTIME_MS: i64 = 365 * DAY_MS;

/// Two estimates of the present time, by which the age of data is judged. Either may be wrong.
#[derive(Debug, Clone, Copy)]
pub(super) struct PresentTime {
    /// The system clock.
    pub clock: Timestamp,
    /// The time of the newest fix, not counting fixes whose date is far from all others.
    pub newest: Timestamp,
}

impl PresentTime {
    /// The time `age` before the earlier estimate. Data counts as old only if both the clock and
    /// the newest fix say so, since either can be far ahead.
    pub fn ago(self, age: Duration) -> Timestamp {
        self.clock.min(self.newest).plus_ms(-(age.as_millis() as i64))
    }

    /// Goes by the fixes alone. This is for a disk that is about to fill: a computer whose clock
    /// was never set would otherwise delete nothing, and have to stop logging.
    pub fn without_clock(self) -> Self {
        Self { clock: self.newest, ..self }
    }
}

/// The retention policy for one database: rows expire at `age`, and are kept beyond that while a
/// consumer in `holds` has yet to get them.
pub(super) struct Retention<'a> {
    pub store: &'a SharedStore,
    pub age: Duration,
    pub holds: &'a [PruneHold],
    pub shutdown: &'a Shutdown,
}

/// What one round of pruning has deleted, and what it has kept.
#[derive(Debug, Default)]
pub(super) struct RetentionReport {
    pub pruned: Pruned,
    /// The vehicles with fixes that look old only because of a week rollover that is not known yet.
    pub rolled_over: BTreeSet<Vehicle>,
}

/// What to prune of one vehicle.
#[derive(Clone)]
struct Plan<'a> {
    vehicle: Vehicle,
    pruning: Pruning<'a>,
}

impl Retention<'_> {
    /// Prunes the expired rows that all consumers have got.
    pub fn prune(&self, present: PresentTime, report: &mut RetentionReport) -> Result<()> {
        for Plan { vehicle, pruning } in self.plans(present, report)? {
            prune_vehicle(self.store, &vehicle, pruning, &mut report.pruned, self.shutdown)?;
        }
        Ok(())
    }

    /// Prunes expired rows, the oldest first, until the disk has room again. Rows that a consumer
    /// has yet to get go too, but only after all others.
    pub fn make_room(&self, present: PresentTime, report: &mut RetentionReport) -> Result<()> {
        let mut plans = self.plans(present.without_clock(), report)?;
        self.prune_until_room(plans.clone(), &mut report.pruned)?;

        plans.retain(|plan| report.pruned.held_back.contains_key(&plan.vehicle));
        for plan in &mut plans {
            plan.pruning.overrules_holds = true;
        }
        self.prune_until_room(plans, &mut report.pruned)
    }

    /// Prunes until the disk has room. Each transaction prunes the vehicle that has the oldest fix.
    fn prune_until_room(&self, mut plans: Vec<Plan>, pruned: &mut Pruned) -> Result<()> {
        while !self.shutdown.is_requested() {
            let mut store = self.store.lock();
            let oldest = index_of_oldest(&store, &plans)?;
            let is_nearly_full =
                store.file().disk_space()?.is_some_and(|space| space.is_nearly_full());
            let Some(index) = oldest else { break };
            if !is_nearly_full {
                break;
            }
            let plan = &plans[index];
            let has_more = store.pruner().prune_chunk(&plan.vehicle, plan.pruning, pruned)?;
            if !has_more {
                plans.remove(index);
            }
        }
        Ok(())
    }

    /// A plan for each vehicle. Adds the vehicles whose fixes may be misdated to `report`.
    fn plans(&self, present: PresentTime, report: &mut RetentionReport) -> Result<Vec<Plan<'_>>> {
        let cutoff = present.ago(self.age);
        // Where unexpired fixes would lie if their receiver had dated them 1024 weeks early.
        let one_rollover = Rollover::Fixed(1);
        let misdated = Period {
            from: one_rollover.undo(cutoff),
            to: one_rollover.undo(present.newest.plus_ms(LONGEST_DOWNTIME_MS)),
        };
        let store = self.store.lock();
        let mut plans = Vec::new();
        for vehicle in store.layers().vehicles()? {
            let mut pruning = Pruning::before(cutoff, self.holds);
            if store.records().has_live_fixes(&vehicle, misdated)? {
                // Prune only what comes after the fixes that may be misdated.
                pruning.period.from = misdated.to.plus_ms(1);
                report.rolled_over.insert(vehicle.clone());
            }
            plans.push(Plan { vehicle, pruning });
        }
        Ok(plans)
    }
}

/// The index of the plan that covers the oldest fix. `None` if no plan covers any.
fn index_of_oldest(store: &Store, plans: &[Plan]) -> Result<Option<usize>> {
    let mut candidates = Vec::new();
    for (index, plan) in plans.iter().enumerate() {
        if let Some(time) = store.records().oldest_fix(&plan.vehicle, plan.pruning.period)? {
            candidates.push((time, index));
        }
    }
    Ok(candidates.into_iter().min().map(|(_, index)| index))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Fix;
    use crate::store::Origin;
    use crate::store::tests::{TestStore, fix};
    use crate::testing::{second, time};

    /// Prunes what is over a minute old, and returns the number of fixes that are left.
    fn fixes_left(store: &SharedStore, clock: Timestamp) -> Vec<String> {
        let age = Duration::from_secs(60);
        let shutdown = &Shutdown::default();
        let present = PresentTime {
            clock,
            newest: store.lock().records().newest_plausible_time().unwrap().unwrap(),
        };
        Retention { store, age, holds: &[], shutdown }
            .prune(present, &mut RetentionReport::default())
            .unwrap();
        store.lock().query_lines("SELECT count(*) FROM fixes")
    }

    #[test]
    fn neither_a_wild_clock_nor_a_wild_fix_prunes_more_than_the_data_allows() {
        let (store, _folder) = TestStore::new().into_shared();
        store.lock().add(Origin::Live, &(0..100).map(fix).collect::<Vec<_>>());
        store.lock().add(Origin::Live, &[Fix { time: time("2079-06-10T08:00"), ..fix(0) }]);
        assert_eq!(fixes_left(&store, time("1970-01-01T00:00")), ["101"]);
        assert_eq!(fixes_left(&store, second(70)), ["91"]);
        assert_eq!(fixes_left(&store, time("2099-01-01T00:00")), ["62"]);
    }

    #[test]
    fn a_vehicle_from_the_future_does_not_make_the_others_old() {
        let (store, _folder) = TestStore::new().into_shared();
        store.lock().add(Origin::Live, &(0..2000).map(fix).collect::<Vec<_>>());
        for count in [3, 1500] {
            let late = |n: i64| Fix { time: time("2079-06-10T08:00").plus_ms(1000 * n), ..fix(0) };
            let other = "other".parse().unwrap();
            let fixes = Vec::from_iter((0..count).map(late));
            store
                .write(|writer| writer.records().add_fixes(&other, Origin::Import, &fixes))
                .unwrap();
            assert_eq!(store.lock().records().newest_plausible_time().unwrap(), Some(second(1999)));
        }
    }

    #[test]
    fn fixes_that_a_week_rollover_would_make_recent_are_left() {
        let (store, _folder) = TestStore::new().into_shared();
        let early = |n| Fix { time: Rollover::Fixed(1).undo(second(n)), ..fix(n) };
        store.lock().add(Origin::Live, &(0..100).map(fix).collect::<Vec<_>>());
        store.lock().add(Origin::Live, &(100..110).map(early).collect::<Vec<_>>());
        assert_eq!(fixes_left(&store, second(110)), ["71"]);
    }
}
