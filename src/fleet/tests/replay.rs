//! What a replay from a saved tracker relies on.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

#[test]
fn a_tracker_saved_by_the_first_release_carries_on() {
    // It saw a fix every 30 s: parked until second 300, then 60 s eastwards at 20 m/s.
    let mut tracker: Tracker = serde_json::from_str(include_str!("tracker-0.1.0.json")).unwrap();
    let drive = Drive::at_rate(1.0).unseen(300, 0.0).unseen(60, 20.0).go(140, 20.0).go(400, 0.0);
    let rules = Rules::default();
    let mut results = Results::default();
    drive.samples().for_each(|sample| tracker.push(sample, &rules, &mut results));
    assert_eq!((results.stops[0].start, results.stops[0].end), (second(0), second(300)));
    assert_eq!(only_trip(&results).start, second(300));
    assert_near(only_trip(&results).distance_m, 4000.0, 30.0);
}

#[test]
fn trackers_with_different_pasts_are_equal_soon_after_parking() {
    let drive = || parked().go(600, 20.0).unseen(400, 20.0).go(900, 15.0).go(1500, 0.0);
    for drive in [drive(), drive().without_speeds(), drive().repeating(13), drive().every_nth(60)] {
        let [whole, late] = [0, drive.fixes.len() / 4].map(|skipped| {
            let mut tracker = Tracker::default();
            let mut results = Results::default();
            for sample in drive.samples().skip(skipped) {
                tracker.push(sample, &Rules::default(), &mut results);
            }
            tracker
        });
        assert_eq!(whole, late);
        assert!(whole.is_parked() && serde_json::to_string(&whole).unwrap().len() < 10_000);
    }
}

/// Stretches of every kind, one after another.
fn any_drive(random: &mut fastrand::Rng) -> Drive {
    let mut drive = Drive::at_rate(1.0);
    for _ in 0..12 {
        let mps = random.choice([0.0, 0.0, 0.3, 2.0, -2.0, 15.0, -40.0]).unwrap();
        let interval_s = random.choice([1, 1, 13, 60, 120, 400, 4000]).unwrap();
        for _ in 0..random.u32(1..if interval_s == 1 { 400 } else { 8 }) {
            drive.seconds += f64::from(interval_s - 1);
            drive.east_m += f64::from(interval_s - 1) * mps;
            drive = drive.go(1, mps);
        }
        drive = drive.jump(random.usize(..3), random.choice([200.0, 700.0, 2e6]).unwrap());
    }
    let drive = drive.repeating(random.choice([1, 1, 5]).unwrap());
    if random.bool() { drive.without_speeds() } else { drive }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_saved_tracker_has_reported_all_before_its_frontier_and_finds_the_rest(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let drive = any_drive(&mut random);
        let rules = Rules::new(Thresholds::default(), vec![zone("site", 300.0, 900.0, Some(30.0))]);
        let all = drive.results_with(&rules);
        let mut tracker = Tracker::default();
        let mut results = Results::default();
        for sample in drive.samples() {
            tracker.push(sample, &rules, &mut results);
            let mut expected = all.clone();
            expected.keep_before(tracker.frontier());
            prop_assert_eq!(&results, &expected);
            if random.u8(..200) == 0 {
                tracker = serde_json::from_str(&serde_json::to_string(&tracker)?)?;
            }
        }

        let trips = all.trips.iter().map(|trip| (trip.start, trip.end));
        let stops = all.stops.iter().map(|stop| (stop.start, stop.end));
        let mut periods = Vec::from_iter(trips.chain(stops));
        periods.sort();
        prop_assert!(periods.iter().all(|(start, end)| start < end));
        prop_assert!(periods.windows(2).all(|pair| pair[0].1 <= pair[1].0), "{periods:?}");
    }
}
