//! Receivers that bend the standard.

use super::*;
use crate::nmea::SkipReason;

fn gll(time: &str) -> String {
    with_checksum(&format!("GPGLL,{PLACE},{time},A"))
}

fn zda(time: &str) -> String {
    with_checksum(&format!("GPZDA,{time},10,06,2025,00,00"))
}

#[test]
fn leading_zeros_may_be_missing_where_a_checksum_vouches_for_it() {
    let found = fixes(&[rmc("7", "10625"), rmc("105.00", "10625"), rmc("81500", "010625")]);
    assert_eq!(
        times(&found),
        ["2025-06-01T00:00:07", "2025-06-01T00:01:05", "2025-06-01T08:15:00"]
    );
    assert_eq!(fixes(&[rmc("0815", "100625")]), []);
    assert_eq!(fixes(&[format!("$GPRMC,81500,A,{PLACE},1,2,100625,,\n")]), []);
}

#[test]
fn a_minus_may_repeat_the_hemisphere_but_not_contradict_it() {
    let at = |place| fixes(&[with_checksum(&format!("GPRMC,120000,A,{place},0,0,100625,,"))]);
    let position = at("-3330.0,S,-07015.0,W")[0].position;
    assert_eq!((position.lat(), position.lon()), (-33.5, -70.25));
    assert_eq!(at("-3330.0,N,07015.0,W"), []);
}

#[test]
fn a_gll_without_a_time_takes_that_of_its_burst() {
    let bare = with_checksum(&format!("LCGLL,{PLACE}"));
    for lines in [
        [zda("120000"), gll(""), zda("120001"), gll("")],
        [gll(""), zda("120000"), gll(""), zda("120001")],
        [zda("120000"), bare.clone(), zda("120001"), bare],
    ] {
        assert_eq!(times(&fixes(&lines)), ["2025-06-10T12:00:00", "2025-06-10T12:00:01"]);
    }
}

#[test]
fn a_gll_for_which_there_is_no_time_is_counted() {
    let skipped = |lines: &[String]| decoded(lines.concat()).stats().count(SkipReason::Malformed);
    assert_eq!(skipped(&[zda("120000"), gll(""), gll(""), gll("")]), 2);
    assert_eq!(skipped(&[gll(""), gll("")]), 2);
}

#[test]
fn a_gll_in_local_time_joins_its_epoch_in_either_order() {
    let utc = |second| rmc(&format!("23000{second}"), "100625");
    let local = |second| gll(&format!("04300{second}"));
    // The last RMC is lost.
    for lines in [
        [utc(0), local(0), utc(1), local(1), local(2)],
        [local(0), utc(0), local(1), utc(1), local(2)],
    ] {
        assert_eq!(times(&fixes(&lines)), [0, 1, 2].map(|s| format!("2025-06-10T23:00:0{s}")));
    }
}

#[test]
fn a_parked_logger_that_wakes_every_quarter_hour_keeps_its_times() {
    let lines = [gll("120000"), rmc("120000", "100625"), gll("121500"), rmc("121500", "100625")];
    assert_eq!(times(&fixes(&lines)), ["2025-06-10T12:00:00", "2025-06-10T12:15:00"]);
}

#[test]
fn a_lone_zda_dates_fixes_however_far_from_it() {
    let between = fixes(&[gga("235000"), zda("000500"), gga("002000")]);
    assert_eq!(times(&between), ["2025-06-09T23:50:00", "2025-06-10T00:20:00"]);
    assert_eq!(times(&fixes(&[zda("235000"), gga("001000")])), ["2025-06-11T00:10:00"]);
    assert_eq!(times(&fixes(&[gga("080000"), zda("090000")])), ["2025-06-10T08:00:00"]);
}
