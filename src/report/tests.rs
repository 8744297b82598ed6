//! What holds for every report, on real files.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use serde_json::json;
use strum::VariantArray;

use super::silence::silent_vehicles;
use super::table::ReportCell;
use super::*;
use crate::model::{DAY_MS, Fix, Origin, Period, Timestamp, Tz, Units, Vehicle, Zone};
use crate::store::tests::TestStore;
use crate::store::{ErasureEnd, Filter, SharedStore, Store};
use crate::testing::{place, second, seeded, time_zone};

const DAY_S: f64 = 86_400.0;

fn van(name: &str) -> Vehicle {
    name.parse().unwrap()
}

/// A caught-up store with a zone "Depot" around the origin, and the fixes of these vehicles.
fn store_of(logs: &[(&str, Vec<Fix>)]) -> (SharedStore, tempfile::TempDir) {
    let (store, folder) = TestStore::new().into_shared();
    let area = place(0, 0).circle(1000.0).unwrap();
    let depot = Zone { name: "Depot".into(), speed_limit_kmh: Some(20.0), area };
    store.write(|writer| writer.records().add_zone(&depot)).unwrap();
    for (name, fixes) in logs {
        store.write(|writer| writer.records().add_fixes(&van(name), Origin::Live, fixes)).unwrap();
    }
    store.catch_up().unwrap();
    (store, folder)
}

/// A fix every `step_s` in `seconds`, of a vehicle that drives east at 10 m/s from `east_m`.
fn drive(seconds: std::ops::Range<u32>, step_s: usize, east_m: f64) -> Vec<Fix> {
    let start = seconds.start;
    let fix = |at: u32| Fix::new(second(at), place(east_m + 10.0 * f64::from(at - start), 0));
    seconds.step_by(step_s).map(fix).collect()
}

/// Three days of trips and stops at all hours, at times with odd milliseconds. Now and then the
/// vehicle turns up 16 km away after hours without a fix.
fn random_log(seed: u64) -> Vec<Fix> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut fixes = Vec::new();
    let mut seconds = 0.0;
    let mut east_m: f64 = 0.0;
    while seconds < 3.0 * DAY_S {
        let towards_depot = -east_m.signum();
        for (speed_mps, count) in [(0.0, random.u32(10..200)), (10.0, random.u32(10..120))] {
            for _ in 0..count {
                let step_s = 55.0 + random.f64();
                seconds += step_s;
                east_m += towards_depot * speed_mps * step_s;
                fixes.push(Fix::new(second(seconds), place(east_m, 0)));
            }
        }
        if random.u8(..4) == 0 {
            seconds += DAY_S / 4.0;
            east_m += 16_000.0;
        }
    }
    fixes
}

fn report(store: &Store, subject: Subject, period: Period, time_zone: Tz) -> Report {
    let filter = Filter { period, ..Filter::default() };
    ReportQuery::new(subject, filter, time_zone).run(store).unwrap()
}

/// Adds the report to `sums`, by its first column and the key of each column that has a total.
/// Values are in thousandths, so that they can be compared exactly.
fn add_sums(report: &Report, sums: &mut BTreeMap<(String, &'static str), i64>) {
    for row in &report.rows {
        let mut add = |key, number: f64| {
            *sums.entry((row[0].as_str().into(), key)).or_default() +=
                (number * 1000.0).round() as i64;
        };
        for (heading, cell) in report.headings.iter().zip(row) {
            if let (true, ReportCell::Number(number)) = (heading.has_total, cell) {
                add(heading.key, *number);
            }
        }
        if ["trips", "events"].contains(&report.name.as_str()) {
            add("rows", 1.0);
        }
    }
}

#[test]
fn the_reports_of_any_split_of_a_period_add_up_to_the_report_of_the_whole() {
    let (store, _folder) = store_of(&[("a", random_log(1)), ("b", random_log(2))]);
    let erased = Period { from: second(DAY_S), to: second(1.1 * DAY_S) };
    store.corrector().erase(&van("a"), erased, ErasureEnd::Chosen).unwrap();
    store.catch_up().unwrap();
    let store = store.lock();
    let zone = time_zone("Asia/Kathmandu");

    // Mistakes are most likely at midnight, and where a row begins or ends.
    let midnight =
        |day: i64| Period::day(second(0).plus_ms(day * DAY_MS).date_in(zone), &zone).from;
    let midnights = Vec::from_iter((0..4).map(midnight));
    let mut edges = Vec::new();
    for subject in [Subject::Trips, Subject::Stops, Subject::Events] {
        for cell in report(&store, subject, Period::ALWAYS, zone).rows.concat() {
            if let ReportCell::Time(time) = cell {
                edges.extend([time, time.plus_ms(1)]);
            }
        }
    }
    let anywhere = (0..3 * DAY_MS).prop_map(|ms| second(0).plus_ms(ms));
    let cut = prop_oneof![anywhere, prop::sample::select(midnights), prop::sample::select(edges)];

    let mut of_all_time = BTreeMap::new();
    for subject in [Subject::Trips, Subject::Zones] {
        add_sums(&report(&store, subject, Period::ALWAYS, zone), &mut of_all_time);
    }
    assert!(of_all_time[&("a".into(), "unlogged_m")] > 0);
    assert!(of_all_time[&("Depot".into(), "visits")] > 5000);

    let check = |cuts: BTreeSet<Timestamp>| {
        let cuts = Vec::from_iter(cuts);
        let between = |from: Timestamp, next: Timestamp| Period { from, to: next.plus_ms(-1) };
        for &subject in Subject::VARIANTS.iter().filter(|subject| subject.takes_period()) {
            let mut of_whole = BTreeMap::new();
            let whole = between(cuts[0], cuts[cuts.len() - 1]);
            add_sums(&report(&store, subject, whole, zone), &mut of_whole);
            let mut of_parts = BTreeMap::new();
            for pair in cuts.windows(2) {
                add_sums(&report(&store, subject, between(pair[0], pair[1]), zone), &mut of_parts);
            }
            of_whole.retain(|_, sum| *sum != 0);
            of_parts.retain(|_, sum| *sum != 0);
            prop_assert_eq!(of_parts, of_whole, "{:?}", subject);
        }
        Ok(())
    };
    TestRunner::new(seeded(40)).run(&prop::collection::btree_set(cut, 3..7), check).unwrap();
}

#[test]
fn a_period_up_to_the_last_second_of_a_minute_and_one_from_the_next_minute_add_up() {
    let stand = (0..1200).step_by(10).map(|at| Fix::new(second(at), place(0, 0)));
    let (store, _folder) = store_of(&[("van", stand.collect())]);
    let minute = second(600).plus_ms(-second(600).unix_ms() % 60_000);
    let before = Period { to: minute.plus_ms(-1000), ..Period::ALWAYS };
    let after = Period { from: minute, ..Period::ALWAYS };
    let mut sums = BTreeMap::new();
    for period in [before, after] {
        add_sums(&report(&store.lock(), Subject::Stops, period, Tz::UTC), &mut sums);
    }
    assert_eq!(sums[&("van".into(), "duration_s")], 1_190_000);
}

#[test]
fn a_vehicle_is_silent_after_five_minutes_unless_it_always_logs_so_rarely() {
    let mut after_a_gap = drive(0..600, 1, 0.0);
    after_a_gap.extend(drive(3600..3601, 1, 6000.0));
    let (store, _folder) = store_of(&[
        ("dense", drive(3000..3601, 1, 0.0)),
        ("sparse", drive(0..3601, 600, 0.0)),
        ("after a gap", after_a_gap),
    ]);
    let store = store.lock();
    for (name, age_s, expected) in [
        ("dense", -86_400, false),
        ("dense", 300, false),
        ("dense", 301, true),
        ("sparse", 1500, false),
        ("sparse", 1501, true),
        ("after a gap", 301, true),
    ] {
        let query = ReportQuery::new(Subject::Vehicles, Filter::default(), Tz::UTC);
        let query = ReportQuery { now: second(3600 + age_s), ..query };
        let is_silent = silent_vehicles(&*store, &query).unwrap().contains(&van(name));
        assert_eq!(is_silent, expected, "{name} after {age_s} s");
    }
}

#[test]
fn a_value_that_cannot_be_read_is_an_error_and_not_a_missing_row() {
    use Subject::*;
    let mut log = drive(0..600, 5, -3000.0);
    log.extend((600..1200).step_by(5).map(|at| Fix::new(second(at), place(3000, 0))));
    let (store, _folder) = store_of(&[("a", log)]);
    let store = store.lock();
    for (layer, column, subjects) in [
        ("vehicles", "last_time", &[Vehicles][..]),
        ("vehicles", "geom", &[Vehicles]),
        ("events", "time", &[Zones, Events]),
        ("events", "kind", &[Zones, Events]),
        ("trips", "distance_m", &[Trips, Days, Months]),
        ("trips", "geom", &[Trips, Days]),
        ("stops", "end_time", &[Stops, Days]),
    ] {
        store.query_lines("BEGIN");
        store.query_lines(&format!("UPDATE {layer} SET {column} = 'x'"));
        for &subject in subjects {
            let result = ReportQuery::new(subject, Filter::default(), Tz::UTC).run(&*store);
            let message = result.map(|report| report.rows).unwrap_err().to_string();
            assert!(message.ends_with(&format!("of {layer} has no valid {column}")), "{message}");
        }
        store.query_lines("ROLLBACK");
    }
}

#[test]
fn a_report_with_more_rows_than_its_limit_fails() {
    let (store, _folder) = store_of(&[("a", random_log(1))]);
    let store = store.lock();
    for &subject in Subject::VARIANTS {
        let query = ReportQuery::new(subject, Filter::default(), Tz::UTC);
        let rows = query.run(&*store).unwrap().rows.len();
        let fits = |max| ReportQuery { max_rows: Some(max), ..query.clone() }.run(&*store).is_ok();
        assert!(fits(rows) && !fits(rows - 1), "{subject:?}");
    }
}

#[test]
fn the_view_has_titles_in_its_units_cells_in_si_units_and_totals_without_erased_rows() {
    let mut log = drive(0..600, 5, 2000.0);
    log.extend(drive(4000..4600, 5, 24_000.0));
    let (store, _folder) = store_of(&[("a", log)]);
    let erased = Period { from: second(1000), to: second(2000) };
    store.corrector().erase(&van("a"), erased, ErasureEnd::Chosen).unwrap();
    store.catch_up().unwrap();
    let report = report(&store.lock(), Subject::Trips, Period::ALWAYS, Tz::UTC);
    let view = serde_json::to_value(Report { units: Units::Imperial, ..report }.view()).unwrap();

    let unlogged = json!({
        "key": "unlogged_m", "title": "unlogged miles", "kind": "distance", "has_total": true
    });
    let column = view["columns"].as_array().unwrap().iter().position(|found| *found == unlogged);
    let rows = ["rows", "totals"].into_iter().flat_map(|part| view[part].as_array().unwrap());
    let summary = rows.map(|row| {
        let km = row["cells"][column.unwrap()].as_f64().map(|metres| (metres / 1000.0).round());
        (row["kind"].as_str().unwrap(), km)
    });
    assert_eq!(
        Vec::from_iter(summary),
        [("data", None), ("erased", None), ("data", Some(16.0)), ("total", Some(16.0))]
    );
}

#[test]
fn the_checked_speeds_peak_at_the_trips_top_speed() {
    // The logger stamps one step of 5 s as 4 s, and reports one impossible speed.
    let mut log = drive(0..600, 5, 2000.0);
    log.iter_mut().skip(50).for_each(|fix| fix.time = fix.time.plus_ms(-1000));
    log[80].speed_mps = Some(667.0);
    let count = log.len();
    let (store, _folder) = store_of(&[("a", log)]);
    let store = store.lock();
    let mut speeds = Vec::new();
    let visit = |_, _, speed_mps| speeds.push(speed_mps);
    crate::read::each_checked_position(&*store, &van("a"), &[Period::ALWAYS], visit).unwrap();
    assert_eq!(speeds.len(), count);
    let peak_mps = speeds.into_iter().flatten().fold(0.0, f64::max);
    assert!((10.0..11.5).contains(&peak_mps), "{peak_mps}");
    assert_eq!(store.query_lines("SELECT max_speed_mps FROM trips"), [peak_mps.to_string()]);
}
