//! Leaving out a parked vehicle's fixes.

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn thinner(tracker: Tracker, ends_thinned: bool, rules: &Rules, interval_s: u64) -> Thinner {
    Thinner::new(tracker, ends_thinned, Arc::new(rules.clone()), Duration::from_secs(interval_s))
}

fn thin(fixes: &[Fix], rules: &Rules, interval_s: u64) -> ThinnerOutput {
    let mut thinner = thinner(Tracker::default(), false, rules, interval_s);
    let mut kept = ThinnerOutput::default();
    fixes.iter().for_each(|&fix| thinner.push(fix, &mut kept));
    thinner.finish(&mut kept);
    kept
}

/// Passes the kept fixes to a new tracker, as the store does.
fn replay(kept: &ThinnerOutput, rules: &Rules, results: &mut Results) -> Tracker {
    let mut tracker = Tracker::default();
    for fix in &kept.fixes {
        let is_thinned = kept.thinned.iter().any(|gap| gap.from < fix.time && fix.time <= gap.to);
        let push = if is_thinned { Tracker::push_thinned } else { Tracker::push };
        push(&mut tracker, Sample::of(fix), rules, results);
    }
    tracker
}

/// The results of replaying the kept fixes, without the jumps, which thinning may leave out.
fn results_of(kept: &ThinnerOutput, rules: &Rules) -> Results {
    let mut results = Results::default();
    replay(kept, rules, &mut results).finish(rules, &mut results);
    Results { jumps: vec![], ..results }
}

fn times_within(kept: &ThinnerOutput, seconds: std::ops::Range<f64>) -> Vec<f64> {
    kept.fixes
        .iter()
        .map(|fix| seconds_of(fix.time))
        .filter(|time| seconds.contains(time))
        .collect()
}

#[test]
fn one_fix_an_interval_is_kept_of_a_stop_and_every_one_of_its_departure() {
    let drive = |hertz| Drive::at_rate(hertz).go(1500, 0.0).jump(2, 900.0).go(1500, 0.0);
    let frozen = drive(1.0).repeating(4000);
    for drive in [drive(1.0), drive(1.0).without_speeds(), drive(5.0), frozen] {
        let drive = drive.go(20, 0.8).go(100, 15.0);
        for interval_s in [10, 60, 600] {
            let kept = thin(&drive.fixes, &Rules::default(), interval_s);
            let parked = times_within(&kept, 700.0..2800.0);
            assert_near(parked.len() as f64, 2100.0 / interval_s as f64, 2.0);
            assert!(kept.fixes.ends_with(
                &drive.fixes[drive.fixes.partition_point(|fix| seconds_of(fix.time) < 2995.0)..]
            ));
        }
    }
}

#[test]
fn a_vehicle_parked_just_outside_a_zone_that_it_has_not_quite_left_is_thinned_too() {
    let rules = Rules::new(Thresholds::default(), vec![zone("yard", 500.0, 985.0, None)]);
    let drive = Drive::at_rate(1.0).go(100, 10.0).go(4000, 0.0);
    assert!(times_within(&thin(&drive.fixes, &rules, 60), 1000.0..3800.0).len() < 50);
}

#[test]
fn a_fix_that_reports_driving_or_comes_out_of_order_is_not_held_back() {
    let fixes = parked().go(100, 0.0).fixes;
    let driving = Fix { speed_mps: Some(2.0), ..fixes[699] };
    for odd in [driving, fixes[650]] {
        let mut kept = ThinnerOutput::default();
        let mut thinner = thinner(Tracker::default(), false, &Rules::default(), 60);
        fixes[..699].iter().for_each(|&fix| thinner.push(fix, &mut kept));
        assert!(!kept.fixes.contains(&fixes[698]));
        thinner.push(odd, &mut kept);
        assert!(kept.fixes.ends_with(&[fixes[698], odd]));
    }
}

#[test]
fn an_instant_that_comes_in_two_parts_is_thinned_like_a_whole_one() {
    let fixes = parked().go(900, 0.0).go(60, 9.0).fixes;
    let rules = Rules::default();
    let parts = Vec::from_iter(fixes.iter().flat_map(|&fix| [Fix { speed_mps: None, ..fix }, fix]));
    let mut kept = thin(&parts, &rules, 60);
    kept.fixes.retain(|fix| fix.speed_mps.is_some());
    assert_eq!(kept, thin(&fixes, &rules, 60));
}

#[test]
fn what_a_power_cut_loses_is_a_gap_only_if_the_box_was_off_for_long_or_the_vehicle_moved() {
    for (off_s, mps, gaps) in [(40, 0.0, 0), (900, 0.0, 1), (40, 20.0, 1)] {
        let rules = Rules::default();
        let mut kept = ThinnerOutput::default();
        let fixes = parked().go(900, 0.0).unseen(off_s, mps).go(400, 0.0).fixes;
        let mut before = thinner(Tracker::default(), false, &rules, 300);
        fixes[..1500].iter().for_each(|&fix| before.push(fix, &mut kept));
        let mut after = thinner(replay(&kept, &rules, &mut Results::default()), true, &rules, 300);
        fixes[1500..].iter().for_each(|&fix| after.push(fix, &mut kept));
        assert_eq!(results_of(&kept, &rules).events.len(), gaps, "{off_s} s at {mps} m/s");
    }
}

/// Long stops, and between them all that can happen.
fn any_day(random: &mut fastrand::Rng) -> Drive {
    let mut drive = Drive::at_rate(random.choice([1.0, 1.0, 3.0, 0.2]).unwrap());
    for _ in 0..5 {
        drive = drive.go(random.u32(300..900), 0.0);
        drive = drive.jump(random.usize(..3), random.choice([30.0, 90.0, 700.0]).unwrap());
        drive = drive.unseen(random.choice([0, 0, 20, 100, 900]).unwrap(), 0.0);
        drive = drive.go(random.u32(1..400), 0.0);
        let mps = random.choice([0.1, 0.4, 1.0, -1.0, 4.0, 15.0, -40.0]).unwrap();
        drive = drive.go(random.u32(1..200), mps);
    }
    let drive = drive.scattered(random.choice([0.0, 0.0, 8.0, 25.0]).unwrap());
    let drive = drive.repeating(random.choice([1, 1, 13, 200]).unwrap());
    if random.bool() { drive.without_speeds() } else { drive }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn thinned_fixes_give_the_very_same_trips_stops_and_events(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let drive = any_day(&mut random);
        let edge_m = random.f64() * 60.0 - 30.0;
        let site = zone("site", edge_m, 900.0, Some(30.0));
        let rules = Rules::new(Thresholds::default(), vec![site]);
        let kept = thin(&drive.fixes, &rules, random.choice([5, 60, 600]).unwrap());
        let all = Results { jumps: vec![], ..drive.results_with(&rules) };
        prop_assert_eq!(results_of(&kept, &rules), all);
        // Nothing is missing elsewhere, and no real gap passes for thinning.
        let is_thinned = |time| kept.thinned.iter().any(|period| period.contains(time));
        let is_kept = |time| kept.fixes.binary_search_by_key(&time, |fix| fix.time).is_ok();
        prop_assert!(drive.fixes.iter().all(|fix| is_kept(fix.time) || is_thinned(fix.time)));
        for pair in drive.fixes.windows(2) {
            let is_gap = pair[1].time.seconds_since(pair[0].time) > 90.0;
            prop_assert!(!is_gap || !is_thinned(pair[0].time.plus_ms(1)));
        }
    }
}
