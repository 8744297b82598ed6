//! How fixes get their dates.

use super::*;
use crate::nmea::{MAX_UNDATED, SkipReason};

#[test]
fn a_late_sentence_after_midnight_keeps_yesterdays_date() {
    let log = [rmc("000000", "010126"), gga("235959"), gga("000001")];
    let expected = ["2026-01-01T00:00:00", "2025-12-31T23:59:59", "2026-01-01T00:00:01"];
    assert_eq!(times(&fixes(&log)), expected);
}

#[test]
fn a_date_that_comes_later_reaches_back_over_new_year() {
    let log = [gga("235959"), gga("000000"), rmc("000001", "010126")];
    assert_eq!(times(&fixes(&log))[..2], ["2025-12-31T23:59:59", "2026-01-01T00:00:00"]);
}

#[test]
fn a_log_that_resumes_days_later_is_split_at_the_break() {
    let log = [rmc("100000", "100625"), gga("100001"), gga("100100"), rmc("100101", "140625")];
    assert_eq!(times(&fixes(&log))[1..3], ["2025-06-10T10:00:01", "2025-06-14T10:01:00"]);
}

#[test]
fn joined_logs_that_meet_at_one_time_of_day_stay_apart() {
    let log = [gga("120000"), rmc("120000", "100625"), gga("120000"), rmc("120000", "110625")];
    assert_eq!(times(&fixes(&log)), ["2025-06-10T12:00:00", "2025-06-11T12:00:00"]);
}

#[test]
fn the_false_date_of_a_cold_start_gives_way_to_the_first_real_one() {
    let zda = with_checksum("GPZDA,091459,16,02,2009,,");
    let log = [zda, gga("091500"), void_rmc("091500", "160209"), rmc("091501", "100625")];
    assert_eq!(times(&fixes(&log)), ["2025-06-10T09:15:00", "2025-06-10T09:15:01"]);
}

#[test]
fn the_first_week_of_gps_is_no_date_even_with_a_fix() {
    let log = [rmc("091500", "060180"), rmc("091501", "100625")];
    assert_eq!(times(&fixes(&log)), ["2025-06-10T09:15:00", "2025-06-10T09:15:01"]);
}

#[test]
fn a_date_without_a_fix_serves_when_there_is_no_other() {
    assert_eq!(
        times(&fixes(&[void_rmc("091459", "100625"), gga("091500")])),
        ["2025-06-10T09:15:00"]
    );
    let resumed = [rmc("180000", "100625"), void_rmc("091459", "140625"), gga("091500")];
    assert_eq!(times(&fixes(&resumed))[1], "2025-06-14T09:15:00");
}

#[test]
fn the_local_zone_does_not_shift_utc() {
    let log = [gga("233000"), with_checksum("GPZDA,233000,10,06,2025,-08,30")];
    assert_eq!(times(&fixes(&log)), ["2025-06-10T23:30:00"]);
}

#[test]
fn a_leap_second_leaves_its_neighbours_alone() {
    let log = [rmc("235959", "311216"), rmc("235960", "311216"), vtg(3), rmc("000000", "010117")];
    let mut decoder = decoded(log.concat());
    assert_eq!(times(&decoder.take_fixes()), ["2016-12-31T23:59:59", "2017-01-01T00:00:00"]);
    assert_eq!(decoder.stats().count(SkipReason::LeapSecond), 1);
}

#[test]
fn the_fallback_date_is_that_of_the_first_fix_and_runs_on_overnight() {
    let mut decoder = Decoder::with_fallback_date("2025-06-10".parse().ok());
    decoder.feed([gga("180000"), gga("080000")].concat().as_bytes());
    decoder.finish();
    assert_eq!(times(&decoder.take_fixes()), ["2025-06-10T18:00:00", "2025-06-11T08:00:00"]);
}

#[test]
fn fixes_that_never_get_a_date_are_counted_and_held_only_up_to_the_limit() {
    let mut decoder = Decoder::new();
    let line = gga("091500");
    (0..MAX_UNDATED + 10).for_each(|_| decoder.feed(line.as_bytes()));
    assert_eq!(decoder.undated(), MAX_UNDATED);
    decoder.finish();
    assert_eq!(decoder.take_fixes(), []);
    assert_eq!(decoder.stats().count(SkipReason::NoDate), MAX_UNDATED as u64 + 10);
}

#[test]
fn a_live_fix_after_a_break_waits_for_its_own_date() {
    let mut decoder = Decoder::new();
    let mut live = |line: String| {
        decoder.feed(line.as_bytes());
        decoder.flush();
        times(&decoder.take_fixes())
    };
    assert_eq!(live(rmc("100000", "100625")), ["2025-06-10T10:00:00"]);
    assert_eq!(live(gga("100001")), ["2025-06-10T10:00:01"]);
    assert_eq!(live(gga("150000")), [""; 0]);
    assert_eq!(live(rmc("150000", "140625")), ["2025-06-14T15:00:00"; 2]);
}

#[test]
fn one_stray_time_does_not_move_what_follows_to_the_next_day() {
    let log = [rmc("080000", "100625"), gga("080001"), gga("000000"), gga("080003")];
    assert_eq!(times(&fixes(&log))[3], "2025-06-10T08:00:03");
}

#[test]
fn an_earlier_logs_fix_does_not_vouch_for_the_date_of_a_cold_start() {
    let zda = with_checksum("GPZDA,091459,16,02,2009,,");
    let log = [rmc("180000", "090625"), zda, gga("091500"), rmc("091509", "100625")];
    assert_eq!(times(&fixes(&log))[1], "2025-06-10T09:15:00");
}
