//! Corrections and the copies that they must reach: export folders, office files and backups.
//! `tests/external/test_corrections.py` has the server.

use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::json;

use crate::hook::Hook;
use crate::receiver::{burst, log, sentence, zone};
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

/// 150 fixes in the middle of the first trip.
const ERASE: &str = "erase --from 2025-06-10T21:42 --to 2025-06-10T21:44:29 --yes --vehicle";
const JOB: &str = "[[export]]\nlayer = 'fixes'\nevery = '1h'\npath = 'out/{vehicle}/{date}.csv'\n";
/// Ten days after the start of [`log`], in seconds.
const LATER: u32 = 864_000;

/// [`log`] a degree further east.
fn elsewhere(seconds: Range<u32>) -> String {
    let moved = |line: &str| sentence(&line[1..line.len() - 3].replace("00700.", "00800."));
    log(seconds).lines().map(moved).collect()
}

fn later_day() -> String {
    let start = DateTime::from_timestamp((1_749_591_000 + LATER).into(), 0).unwrap();
    (0..100).map(|second| burst(start + TimeDelta::seconds(second), 0.0, 0.0)).collect()
}

impl Sandbox {
    /// The van's first half hour.
    fn with_van() -> Self {
        let sandbox = Self::new();
        sandbox.write("van.nmea", log(0..1800));
        sandbox.ok("import van.nmea --vehicle van");
        sandbox
    }

    #[track_caller]
    fn add(&self, flags: &str, log: String) -> String {
        let ended = self.run_with_input(&format!("import - {flags}"), log);
        assert_eq!(ended.code, 0, "{}", ended.log);
        ended.out
    }

    /// Runs a collector until its job has run once.
    fn run_job(&self) {
        let last_run = || self.status()["exports"][0].clone();
        let before = last_run();
        let (collector, _feed) = self.logging("");
        wait_until("the job", || {
            last_run()["files"].is_u64() && last_run()["time"] != before["time"]
        });
        collector.stop();
    }

    /// How many fixes of each vehicle the files under `out` have, as `van 1800`.
    fn exported(&self) -> Vec<String> {
        let count = |vehicle: &String| {
            let files = self
                .list(&format!("out/{vehicle}"))
                .into_iter()
                .filter(|name| name.ends_with("csv"));
            let rows = files.map(|name| {
                self.read(&format!("out/{vehicle}/{name}")).matches(&format!(",{vehicle},")).count()
            });
            Some(rows.sum::<usize>())
                .filter(|&rows| rows > 0)
                .map(|rows| format!("{vehicle} {rows}"))
        };
        self.list("out").iter().filter_map(count).collect()
    }

    /// The same for a database.
    fn stored(&self, database: &str) -> Vec<String> {
        let vehicles = self.json(&format!("vehicle list --format json --db {database}"));
        let line = |one: &serde_json::Value| {
            format!("{} {}", one["vehicle"].as_str().unwrap(), one["fixes"])
        };
        vehicles.as_array().unwrap().iter().map(line).collect()
    }

    #[track_caller]
    fn assert_same_history(&self, database: &str) {
        for question in ["vehicle list", "report trips", "report stops"] {
            assert_eq!(self.ok(&format!("{question} --db {database}")), self.ok(question));
        }
    }
}

#[test]
fn no_erasure_bars_the_time_after_it_was_made() {
    let sandbox = Sandbox::with_van();
    let drive = |start: DateTime<Utc>, count| -> String {
        (0..count).map(|second| burst(start + TimeDelta::seconds(second), 0.0, 0.0)).collect()
    };
    sandbox.add("--vehicle van", drive("2079-06-10T08:00:00Z".parse().unwrap(), 150));
    assert_has(&sandbox.ok("erase --vehicle van --from 2025-06-10T21:50 --yes"), "fixes: 750");

    let (_collector, mut feed) = sandbox.logging("--vehicle van");
    feed.send(&drive(Utc::now() - TimeDelta::seconds(150), 301));
    sandbox.wait_for_count("fixes WHERE origin = 'live'", 300);
    assert_has(&sandbox.ok("import van.nmea --vehicle van"), "left out 600 fixes");
}

#[test]
fn the_manuals_recovery_exports_no_fix_twice_and_an_erasure_then_misses_none() {
    let sandbox = Sandbox::with_van();
    sandbox.write("trackbox.toml", JOB);
    sandbox.run_job();
    sandbox.ok("db backup backup.sqlite");
    sandbox.add("--vehicle van", log(1800..2000) + &later_day());
    sandbox.run_job();
    assert_has(&sandbox.ok("db restore backup.sqlite"), "the backup lacks fixes: 300");
    sandbox.ok("merge --salvage trackbox.sqlite.replaced-1");
    sandbox.run_job();
    assert_eq!(sandbox.exported(), ["van 2100"]);
    assert_eq!(sandbox.list("out/van"), ["2025-06-10.csv", "2025-06-20.csv"]);
    sandbox.ok(&format!("{ERASE} van"));
    assert_eq!(sandbox.exported(), ["van 1950"]);
}

#[test]
fn an_office_that_merges_exports_and_prunes_again_and_again_exports_each_fix_once() {
    let sandbox = Sandbox::new();
    sandbox.add("--vehicle van --db van.sqlite", log(0..1800) + &later_day());
    sandbox.write("trackbox.toml", JOB);
    for _ in 0..3 {
        assert_has(&sandbox.ok("merge van.sqlite"), "fixes: 1");
        sandbox.run_job();
        assert_has(&sandbox.ok("db prune --before 2025-06-15"), "fixes: 1800");
        assert_eq!(sandbox.exported(), ["van 1900"]);
    }
}

#[test]
fn an_erasure_outlives_a_salvage_and_a_restore() {
    let sandbox = Sandbox::with_van();
    sandbox.ok("db backup early.sqlite");
    sandbox.ok(&format!("{ERASE} van"));
    sandbox.ok("merge --salvage trackbox.sqlite --db new.sqlite");
    assert_has(&sandbox.ok("merge early.sqlite --db new.sqlite"), "left out 150 fixes");
    assert_eq!(sandbox.stored("new.sqlite"), ["van 1650"]);

    assert_has(&sandbox.ok("db restore early.sqlite"), "applied a correction: erased \"van\"");
    assert!(
        !String::from_utf8_lossy(&std::fs::read(sandbox.path(DATABASE)).unwrap())
            .contains("T21:43")
    );
    sandbox.ok("merge --salvage trackbox.sqlite.replaced-1");
    sandbox.assert_same_history("new.sqlite");
}

#[test]
fn each_correction_reaches_an_office_that_has_merged_the_box_before() {
    let sandbox = Sandbox::with_van();
    sandbox.write("wrong.nmea", elsewhere(1000..2400));
    sandbox.ok("import wrong.nmea --vehicle van");
    sandbox.ok("db backup early.sqlite");
    for correction in [
        "db check",
        "import wrong.nmea --vehicle van --undo",
        "vehicle rename van van-1",
        &format!("{ERASE} van-1"),
    ] {
        sandbox.ok(correction);
        sandbox.ok("merge trackbox.sqlite --db office.sqlite");
        sandbox.assert_same_history("office.sqlite");
    }
    // Nor does it matter that a correction comes before its rows.
    let said = sandbox.ok("merge trackbox.sqlite early.sqlite --db depot.sqlite");
    assert_has(&said, "left out 1400 fixes that were undone");
    sandbox.ok("merge early.sqlite --db office.sqlite");
    sandbox.assert_same_history("depot.sqlite");
    sandbox.assert_same_history("office.sqlite");

    sandbox.ok("db restore early.sqlite");
    sandbox.ok("merge --salvage trackbox.sqlite.replaced-1");
    sandbox.assert_same_history("office.sqlite");
    assert_eq!(sandbox.stored(DATABASE), ["van-1 1650"]);
}

#[test]
fn a_clones_corrections_leave_what_the_first_van_has_logged_since() {
    for correction in
        ["vehicle rename van van-2", "erase --vehicle van --from 2025-06-10T22:00 --yes"]
    {
        let sandbox = Sandbox::with_van();
        std::fs::copy(sandbox.path(DATABASE), sandbox.path("clone.sqlite")).unwrap();
        sandbox.add("--vehicle van", log(1800..3000));
        sandbox.add("--vehicle van --db clone.sqlite", elsewhere(1800..3000));
        sandbox.ok("merge clone.sqlite trackbox.sqlite --db office.sqlite");
        sandbox.ok(&format!("{correction} --db clone.sqlite"));
        let merged = sandbox.run("merge clone.sqlite --db office.sqlite");

        let first_vans =
            "export fixes --vehicle van --from 2025-06-10T22:00 --format csv --db office.sqlite";
        assert_eq!(sandbox.ok(first_vans).matches("POINT(7 ").count(), 1200);
        if correction.starts_with("erase") {
            assert_has(&merged.log, "\"van\" has 1200 fixes in an erased period that stay");
            assert_eq!(
                sandbox
                    .json("report trips --format json --db office.sqlite")
                    .as_array()
                    .unwrap()
                    .len(),
                2
            );
        } else {
            assert_eq!(sandbox.stored("office.sqlite"), ["van 1200", "van-2 3000"]);
        }
    }
}

#[test]
fn an_erasure_that_is_killed_shows_in_status_and_the_next_command_finishes_it() {
    let sandbox = Sandbox::new();
    sandbox.add("--vehicle van", log(0..30_000));
    let erase = "erase --vehicle van --from 2025-06-10T21:30 --yes";
    let running = sandbox.start(erase);
    sandbox.wait_for_count("corrections", 1);
    drop(running);
    assert_has(&sandbox.run("status").out, "correction   1 (erase \"van\")");
    assert_eq!(sandbox.json("corrections --format json")[0]["pending"], json!(["this file"]));

    assert_eq!(sandbox.ok("export fixes --format geojsonl"), "");
    sandbox.ok(erase);
    assert!(!sandbox.run("status").out.contains("correction"));
    sandbox.ok("db check");
}

#[test]
fn an_erasure_reaches_the_files_of_a_pruned_day_after_a_rename_and_after_the_job_has_changed() {
    let sandbox = Sandbox::with_van();
    sandbox.add("--vehicle van", later_day());
    sandbox.write("trackbox.toml", JOB);
    sandbox.run_job();
    sandbox.ok("db prune --before 2025-06-15");
    sandbox.ok("vehicle rename van van-1");
    assert_eq!(sandbox.exported(), ["van-1 1900"]);

    sandbox.write("trackbox.toml", format!("{JOB}gzip = true"));
    sandbox.run_job();
    sandbox.ok(&format!("{ERASE} van-1"));
    assert_eq!(sandbox.exported(), ["van-1 1750"]);
}

#[test]
fn an_erasure_that_comes_through_the_inbox_is_applied_mentioned_and_passed_on() {
    let sandbox = Sandbox::new();
    sandbox.add("--vehicle van --db van.sqlite", log(0..1800));
    sandbox.ok("merge van.sqlite");
    sandbox.ok(&format!("{ERASE} van --db van.sqlite"));
    sandbox.write("trackbox.toml", format!("[inbox]\nfolder = 'in'\n{JOB}"));
    let (collector, _feed) = sandbox.logging("");
    wait_until("the export", || sandbox.exported() == ["van 1800"]);
    sandbox.ok("db backup --db van.sqlite in/van.sqlite");
    collector.wait_for("applied a correction: erased \"van\"");
    wait_until("the corrected export", || sandbox.exported() == ["van 1650"]);
    assert_eq!(sandbox.count("fixes"), 1650);
}

#[test]
fn an_erased_period_goes_with_its_vehicle_and_not_with_its_name() {
    for way in ["vehicle rename other van", "merge other.sqlite"] {
        let sandbox = Sandbox::with_van();
        sandbox.ok(&format!("{ERASE} van"));
        sandbox.ok("vehicle rename van old-van");
        let flags = if way.starts_with("merge") {
            "--vehicle van --db other.sqlite"
        } else {
            "--vehicle other"
        };
        sandbox.add(flags, elsewhere(0..1800));
        sandbox.ok(way);
        assert_eq!(sandbox.stored(DATABASE), ["old-van 1650", "van 1800"]);
        assert_has(&sandbox.ok("import van.nmea --vehicle old-van"), "left out 150 fixes");
    }
}

#[test]
fn a_file_that_cannot_be_corrected_is_named_and_holds_up_no_other() {
    let sandbox = Sandbox::with_van();
    sandbox.write("trackbox.toml", format!("{JOB}gzip = true"));
    sandbox.run_job();
    let broken = "out/van/2025-06-10.csv.gz";
    sandbox.write(broken, &std::fs::read(sandbox.path(broken)).unwrap()[..2000]);
    assert_has(&sandbox.fails(1, &format!("{ERASE} van")), "2025-06-10.csv.gz");

    sandbox.add("--vehicle van", later_day());
    let (_collector, _feed) = sandbox.logging("");
    wait_until("the new day", || sandbox.path("out/van/2025-06-20.csv.gz").exists());
    sandbox.wait_for_status("cannot correct");
    assert_has(&sandbox.ok("corrections"), "yet to reach the export");
}

#[test]
fn a_restore_says_whose_backup_it_is_and_what_it_lacks() {
    let sandbox = Sandbox::with_van();
    sandbox.add("--vehicle truck --db truck.sqlite", log(0..10));
    let ended = sandbox.run("db restore truck.sqlite");
    assert_has(
        &ended.log,
        r#"another database: it has "truck", and the file that it replaces has "van""#,
    );
    assert_has(&ended.out, "the backup lacks fixes: 1800");
}

#[test]
fn a_backup_with_a_zone_or_a_waypoint_that_the_database_has_lost_stays() {
    let waypoint = "<gpx><wpt lat='45' lon='7'><name>Gate</name></wpt></gpx>".to_owned();
    for addition in [zone("Depot", 44.99, 45.01), waypoint] {
        let sandbox = Sandbox::with_van();
        sandbox.ok("db backup early.sqlite");
        sandbox.add("--vehicle van", addition);
        sandbox.ok("db backup stick/");
        sandbox.ok("db restore early.sqlite");
        sandbox.ok(&format!("{ERASE} van"));
        assert_has(&sandbox.run("db backup stick/").log, "stays as it is");
    }
}

#[test]
fn a_backup_gives_way_to_one_in_which_a_person_has_removed_a_zone() {
    let sandbox = Sandbox::with_van();
    sandbox.add("", zone("Depot", 44.99, 45.01));
    sandbox.ok("db backup stick/");
    sandbox.ok("zone remove Depot");
    assert_eq!(sandbox.ok("db backup stick/"), "backed up to stick/trackbox.sqlite\n");
}

#[test]
fn reopening_lets_a_backup_fill_a_period_again_in_every_copy() {
    let sandbox = Sandbox::with_van();
    sandbox.write("trackbox.toml", JOB);
    sandbox.run_job();
    sandbox.write("none.toml", "");
    sandbox.ok("db backup early.sqlite");
    sandbox.ok("erase --vehicle van --from 2025-06-10T21:42 --to 2025-06-10T22:44:29 --yes");
    sandbox.ok("merge trackbox.sqlite early.sqlite --db office.sqlite --config none.toml");
    let pending = &sandbox.json("corrections --format json")[0]["pending"];
    assert_eq!(pending.as_array().unwrap().len(), 1);
    assert_has(pending[0].as_str().unwrap(), "early.sqlite");

    assert_has(
        &sandbox.fails(2, "erase --reopen --vehicle van --from 2025-06-09 --to 2025-06-09"),
        "nothing is erased",
    );
    sandbox.ok("erase --reopen --vehicle van --from 2025-06-10T21:44:30 --to 2025-06-10T22:44:29");
    assert_has(&sandbox.ok("merge early.sqlite"), "930 new");
    sandbox.ok("merge trackbox.sqlite --db office.sqlite --config none.toml");
    sandbox.run_job();
    sandbox.assert_same_history("office.sqlite");
    assert_eq!(sandbox.exported(), ["van 1650"]);
}

#[test]
fn a_restore_keeps_the_alerts_that_were_waiting() {
    let (sandbox, hook) = (Sandbox::new(), Hook::new());
    sandbox.add("", zone("Depot", 45.005, 45.01));
    sandbox.ok("db backup early.sqlite");
    sandbox.write("trackbox.toml", format!("[[forward]]\nurl = 'http://{}/'", hook.address));
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));
    hook.next().answer("429 Slow\r\nRetry-After: 3000");
    wait_until("two alerts", || sandbox.status()["forward"][0]["backlog"] == 2);
    collector.stop();

    sandbox.ok("db restore early.sqlite");
    let _running = sandbox.logging("");
    assert_eq!(
        [(); 2].map(|()| hook.next().answer("200 OK").event()),
        ["zone_entry Depot", "zone_exit Depot"]
    );
}

#[test]
fn an_undone_file_leaves_the_fixes_that_another_file_has_too() {
    let sandbox = Sandbox::with_van();
    sandbox.add("--vehicle van", log(1500..2000));
    sandbox.ok("vehicle rename van van-1");
    assert_has(&sandbox.ok("import van.nmea --vehicle van-1 --undo"), "fixes: 1500 removed");
    assert_eq!(sandbox.stored(DATABASE), ["van-1 500"]);
}

#[test]
fn merging_again_reads_what_an_earlier_state_of_the_file_has_more_and_what_was_filled_in() {
    let sandbox = Sandbox::new();
    let without_heights =
        log(0..900).lines().step_by(2).map(|line| format!("{line}\r\n")).collect();
    sandbox.add("--vehicle van --db van.sqlite", without_heights);
    sandbox.ok("db backup --db van.sqlite early.sqlite");
    sandbox.ok("db prune --db van.sqlite --before 2025-06-10T21:35");
    assert_has(&sandbox.ok("merge van.sqlite"), "600 new, 0 duplicate");
    assert_has(&sandbox.ok("merge early.sqlite"), "300 new, 600 duplicate");
    sandbox.add("--vehicle van --db early.sqlite", log(0..100));
    sandbox.ok("merge early.sqlite");
    assert_eq!(sandbox.count("fixes WHERE altitude_m NOT NULL"), 100);
}

#[test]
fn two_boxes_that_were_mixed_under_one_name_are_parted_by_merging_one_again() {
    let sandbox = Sandbox::new();
    sandbox.add("--db a.sqlite", log(0..900));
    sandbox.add("--db b.sqlite", elsewhere(600..1600));
    sandbox.ok("merge b.sqlite a.sqlite");
    sandbox.ok("merge b.sqlite --rename default=van-2");
    assert_eq!(sandbox.stored(DATABASE), ["default 900", "van-2 1000"]);
    assert_eq!(sandbox.count("conflicts"), 0);
}

#[test]
fn corrections_of_format_8_rows_reach_the_copies_that_provably_have_those_rows() {
    let erase = "erase --vehicle van-2 --from 2025-06-10T08:01 --to 2025-06-10T08:02:59 --yes";
    let sandbox = Sandbox::with_office_of_format_8();
    sandbox.unpack_released("format-8.db", "early.sqlite");
    sandbox.ok("vehicle rename van-1 van-2");
    assert_has(&sandbox.ok(erase), "fixes: 60");
    for (source, target) in
        [(DATABASE, "office.sqlite"), ("early.sqlite", "office.sqlite"), ("early.sqlite", DATABASE)]
    {
        sandbox.ok(&format!("merge {source} --db {target}"));
        sandbox.assert_same_history("office.sqlite");
        assert_eq!(sandbox.stored(DATABASE), ["van-2 340"]);
    }
}

#[test]
fn other_format_8_rows_in_an_erased_period_stay_and_are_named() {
    let sandbox = Sandbox::with_office_of_format_8();
    let another_vans = "UPDATE fixes SET geom = (SELECT geom FROM conflicts) WHERE time LIKE '2025-06-11T08:00:3%'";
    sandbox.open("office.sqlite").execute_batch(another_vans).unwrap();
    sandbox.ok("db rebuild --db office.sqlite");
    sandbox.ok("erase --vehicle van-1 --from 2025-06-11T08:00:30 --to 2025-06-11T08:00:39 --yes");
    assert_has(
        &sandbox.run("merge trackbox.sqlite --db office.sqlite").log,
        "has 10 fixes in an erased period that stay",
    );
    assert_eq!(sandbox.stored("office.sqlite"), ["van-1 400"]);
}

#[test]
fn an_export_folder_of_format_8_goes_on_and_gets_corrections() {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("format-8.db", DATABASE);
    let before = sandbox.unpack_released("format-8-fixes.csv", "out/van-1/2025-06-10.csv");
    sandbox.write("trackbox.toml", JOB);
    sandbox.run_job();
    assert!(sandbox.read("out/van-1/2025-06-10.csv").as_bytes() == before);
    sandbox.ok("db prune --before 2025-06-11");
    sandbox.ok("erase --vehicle van-1 --from 2025-06-10T08:01 --to 2025-06-10T08:02:59 --yes");
    sandbox.ok("vehicle rename van-1 van-2");
    assert_eq!(sandbox.exported(), ["van-2 340"]);
}

#[test]
fn a_vehicle_that_both_the_office_and_its_box_have_renamed_counts_once() {
    let sandbox = Sandbox::with_van();
    sandbox.ok("merge trackbox.sqlite --db office.sqlite");
    sandbox.ok("vehicle rename van bus --db office.sqlite");
    sandbox.ok("vehicle rename van car");
    sandbox.ok("vehicle rename car cab");
    sandbox.ok("merge trackbox.sqlite --db office.sqlite");
    sandbox.assert_same_history("office.sqlite");
}

#[test]
fn merging_again_corrects_the_name_that_a_merge_has_given() {
    let sandbox = Sandbox::new();
    sandbox.add("--db a.sqlite", log(0..900));
    sandbox.add("--db b.sqlite", elsewhere(0..1000));
    sandbox.ok("merge a.sqlite b.sqlite --vehicle van-1");
    sandbox.ok("merge b.sqlite --vehicle van-2");
    assert_eq!(sandbox.stored(DATABASE), ["van-1 900", "van-2 1000"]);
}

#[test]
fn undoing_a_log_that_was_pruned_in_mid_trip_leaves_no_trip() {
    let sandbox = Sandbox::with_van();
    sandbox.ok("db prune --before 2025-06-10T21:45");
    sandbox.ok("import van.nmea --vehicle van --undo");
    assert_eq!(["fixes", "trips", "stops"].map(|layer| sandbox.count(layer)), [0; 3]);
}

#[test]
fn a_rename_tells_of_a_job_that_is_only_for_the_old_name() {
    let sandbox = Sandbox::with_van();
    sandbox.write("trackbox.toml", format!("{JOB}vehicle = 'van'\n"));
    assert_has(&sandbox.run("vehicle rename van bus").log, "set its vehicle to \"bus\"");
}

#[test]
fn an_erasure_names_a_file_with_a_vehicle_that_the_restored_database_never_knew() {
    let sandbox = Sandbox::with_van();
    sandbox.write("trackbox.toml", JOB.replace("{vehicle}/", ""));
    sandbox.ok("db backup early.sqlite");
    sandbox.ok("vehicle rename van bus");
    sandbox.run_job();
    std::fs::remove_file(sandbox.path(DATABASE)).unwrap();
    sandbox.ok("db restore early.sqlite");
    assert_has(&sandbox.run(&format!("{ERASE} van")).log, "2025-06-10.csv keeps rows of \"bus\"");
}

impl Sandbox {
    /// A box of format 8, and an office that has merged it.
    fn with_office_of_format_8() -> Self {
        let sandbox = Self::new();
        for name in [DATABASE, "office.sqlite"] {
            sandbox.unpack_released("format-8.db", name);
        }
        let another_database = r#"UPDATE memos SET value = '"0"' WHERE topic = 'identity'"#;
        sandbox.open("office.sqlite").execute_batch(another_database).unwrap();
        sandbox
    }
}

#[test]
fn a_merge_tells_of_a_rename_that_format_8_made() {
    let sandbox = Sandbox::with_office_of_format_8();
    let renamed = "UPDATE fixes SET vehicle = 'van-2';
        INSERT INTO amendments (vehicle, from_ms, to_ms, is_erasure, done)
        VALUES ('van-1', 0, 1800000000000, 0, 9)";
    sandbox.open(DATABASE).execute_batch(renamed).unwrap();
    let merged = sandbox.run("merge trackbox.sqlite --db office.sqlite");
    assert_has(&merged.log, "400 fixes that it no longer has stay here");
}

#[test]
fn pruned_format_8_rows_in_an_erased_period_are_named_under_their_old_name() {
    let sandbox = Sandbox::with_office_of_format_8();
    sandbox.ok("db prune --before 2025-06-11");
    sandbox.ok("erase --vehicle van-1 --from 2025-06-10T08:01 --to 2025-06-10T08:02 --yes");
    sandbox.ok("vehicle rename van-1 van-2");
    let merged = sandbox.run("merge trackbox.sqlite --db office.sqlite");
    assert_has(&merged.log, "\"van-1\" has 31 fixes in an erased period that stay");
}

#[test]
fn a_clone_whose_last_row_is_that_of_its_original_is_still_read_whole() {
    let sandbox = Sandbox::with_van();
    sandbox.ok("db backup clone.sqlite");
    sandbox.add("--vehicle van", log(1800..2000));
    sandbox.add("--vehicle van --db clone.sqlite", elsewhere(1800..1900));
    sandbox.ok(&format!("merge {DATABASE} --db clone.sqlite"));
    sandbox.ok(&format!("merge {DATABASE} --db office.sqlite"));
    assert_has(&sandbox.ok("merge clone.sqlite --db office.sqlite"), "100 conflicting");
}

#[test]
fn a_merge_that_forgets_an_earlier_rename_tells_how_to_join_the_vehicle() {
    let sandbox = Sandbox::new();
    sandbox.add("--db box.sqlite", log(0..900));
    sandbox.ok("merge box.sqlite --vehicle van");
    sandbox.add("--db box.sqlite", log(900..1000));
    assert_has(&sandbox.run("merge box.sqlite").log, "--rename \"default=van\"");
    assert!(!sandbox.run("merge box.sqlite --rename default=van").log.contains("--rename"));
    assert_eq!(sandbox.stored(DATABASE), ["van 1000"]);
}

#[test]
fn a_rename_tells_of_fixes_that_it_moves_into_an_erased_period() {
    let sandbox = Sandbox::with_van();
    sandbox.ok(&format!("{ERASE} van"));
    sandbox.ok("vehicle rename van bus");
    sandbox.ok("import van.nmea --vehicle van");
    let told = sandbox.run("vehicle rename van bus").log;
    assert_has(&told, "\"bus\" has 150 fixes in an erased period");
}

#[test]
fn two_vans_that_drove_side_by_side_under_one_name_each_keep_their_own_positions() {
    let sandbox = Sandbox::new();
    let beside = |line: &str| sentence(&line[1..line.len() - 3].replace("00700.00", "00700.01"));
    sandbox.add("--db a.sqlite", log(0..100));
    sandbox.add("--db b.sqlite", log(0..100).lines().map(beside).collect());
    sandbox.ok("merge a.sqlite b.sqlite");
    for name in ["a", "b"] {
        sandbox.ok(&format!("vehicle rename default {name} --db {name}.sqlite"));
        sandbox.ok(&format!("merge {name}.sqlite"));
    }
    assert_eq!(sandbox.count("conflicts"), 0);
    assert_eq!(sandbox.count("(SELECT DISTINCT time, geom FROM fixes)"), 200);
}

#[test]
fn a_trip_loses_its_pruned_part_when_that_import_is_undone() {
    let sandbox = Sandbox::new();
    sandbox.add("", log(0..800));
    sandbox.add("", later_day());
    sandbox.ok("db prune --before 2025-06-15 --yes");
    sandbox.add("", log(700..1000));
    sandbox.add("--undo", log(0..800));
    sandbox.add("--db only-later.sqlite", log(700..1000) + &later_day());
    assert_eq!(sandbox.ok("report trips"), sandbox.ok("report trips --db only-later.sqlite"));
}

#[test]
fn erased_fixes_of_format_8_that_a_merge_brings_again_are_not_counted_as_new() {
    let sandbox = Sandbox::with_office_of_format_8();
    sandbox.ok("vehicle rename van-1 van-2");
    sandbox.ok("erase --vehicle van-2 --from 2025-06-10T08:01 --to 2025-06-10T08:02:59 --yes");
    assert_has(&sandbox.ok("merge office.sqlite"), "fixes: 0 new");
}
