//! Prunes history that has outlived the `retention` setting.

use std::time::Duration;

use super::Shared;
use super::trouble::Trouble;
use crate::error::Result;
use crate::model::Timestamp;
use crate::store::{Layer, Pruned, SharedStore};
use crate::threads::Shutdown;

/// Long enough for exports and the sync to have made themselves known.
const FIRST_AFTER: Duration = Duration::from_secs(5);
const EVERY: Duration = Duration::from_secs(3600);

pub(super) fn run(age: Duration, shared: &Shared, shutdown: &Shutdown) {
    let (mut trouble, mut wait) = (Trouble::default(), FIRST_AFTER);
    while shutdown.sleep(std::mem::replace(&mut wait, EVERY.min(age))) {
        match prune(&shared.database.store, age, Timestamp::now(), shutdown) {
            Ok(pruned) => {
                trouble.resolve("pruning works again");
                pruned
                    .rows
                    .get(&Layer::Fixes)
                    .inspect(|fixes| tracing::info!("pruned {fixes} old fixes"));
            }
            Err(error) => trouble.report(&error, "pruning waits for its next turn"),
        }
    }
}

/// Both the clock and the newest fix must say that data is old, since either can be far ahead.
fn prune(
    store: &SharedStore,
    age: Duration,
    now: Timestamp,
    shutdown: &Shutdown,
) -> Result<Pruned> {
    let (vehicles, mut newest) = (store.lock().vehicles()?, Timestamp::MIN);
    for vehicle in &vehicles {
        newest = newest.max(store.lock().time_span(vehicle)?.map_or(newest, |span| span.to));
    }
    let (before, mut pruned) =
        (now.min(newest).plus_ms(-(age.as_millis() as i64)), Pruned::default());
    for vehicle in &vehicles {
        while !shutdown.is_requested() && store.lock().prune_some(vehicle, before, &mut pruned)? {}
    }
    Ok(pruned)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Origin;
    use crate::store::tests::{Scratch, fix};
    use crate::testing::{second, time};

    #[test]
    fn a_wild_clock_prunes_no_more_than_the_data_allows() {
        let (store, _folder) = Scratch::new().into_shared();
        store.lock().add(Origin::Live, &(0..100).map(fix).collect::<Vec<_>>());
        for (now, left) in [
            (time("1970-01-01T00:00"), "100"),
            (second(70), "90"),
            (time("2099-01-01T00:00"), "61"),
        ] {
            prune(&store, Duration::from_secs(60), now, &Shutdown::default()).unwrap();
            assert_eq!(store.lock().ask("SELECT count(*) FROM fixes"), [left]);
        }
    }
}
