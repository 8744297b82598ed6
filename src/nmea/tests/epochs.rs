//! How sentences are grouped into epochs, and what their fixes hold.

use super::*;
use crate::nmea::SkipReason;

fn speeds(fixes: &[Fix]) -> Vec<Option<f64>> {
    fixes.iter().map(|fix| fix.speed_mps.map(f64::round)).collect()
}

#[test]
fn interleaved_seconds_are_sorted_out() {
    let log = [gga("091500"), gga("091501"), rmc("091500", "100625"), rmc("091501", "100625")];
    let fixes = fixes(&log);
    assert_eq!(times(&fixes), ["2025-06-10T09:15:00", "2025-06-10T09:15:01"]);
    assert!(fixes.iter().all(|fix| fix.altitude_m == Some(35.5) && fix.speed_mps == Some(5.1444)));
}

#[test]
fn twenty_fixes_a_second_keep_their_milliseconds() {
    let log = ["091500.05", "091500.10", "091500.1509"].map(|time| rmc(time, "100625"));
    let ms: Vec<_> = fixes(&log).iter().map(|fix| fix.time.unix_ms() % 1000).collect();
    assert_eq!(ms, [50, 100, 150]);
}

#[test]
fn one_time_printed_at_two_precisions_is_one_epoch() {
    let log = [gga("091500.08"), rmc("091500.076", "100625")];
    assert_eq!(times(&fixes(&log)), ["2025-06-10T09:15:00.076Z"]);
}

#[test]
fn an_untimed_speed_goes_to_its_own_burst_at_either_end() {
    let zda = with_checksum("GPZDA,091501,10,06,2025,,");
    let trailing = [gga("091500"), vtg(2), gga("091501"), zda.clone(), vtg(4)];
    let leading = [vtg(2), gga("091500"), vtg(4), gga("091501"), zda];
    assert_eq!(speeds(&fixes(&trailing)), [Some(1.0), Some(2.0)]);
    assert_eq!(speeds(&fixes(&leading)), [Some(1.0), Some(2.0)]);
}

#[test]
fn a_pause_corrects_the_guess_made_on_joining_in_mid_burst() {
    let mut decoder = Decoder::with_fallback_date("2025-06-10".parse().ok());
    for burst in [vtg(0), gga("091500") + &vtg(2), gga("091501") + &vtg(4)] {
        decoder.feed(burst.as_bytes());
        decoder.pause();
    }
    decoder.finish();
    assert_eq!(speeds(&decoder.take_fixes()), [Some(1.0), Some(2.0)]);
}

#[test]
fn invalid_simulated_and_zero_positions_are_no_fixes() {
    for body in [
        format!("GPRMC,091501,V,{PLACE},1.0,2.0,100625,,"),
        format!("GPRMC,091501,A,{PLACE},1.0,2.0,100625,,,N"),
        format!("GPRMC,091501,A,{PLACE},1.0,2.0,100625,,,S"),
        format!("GPGGA,091501,{PLACE},0,08,1.2,35.5,M,,M,,"),
        format!("GPGGA,091501,{PLACE},8,08,1.2,35.5,M,,M,,"),
        format!("GPGLL,{PLACE},091501,V"),
        format!("GNGNS,091501,{PLACE},NNN,00,,,,,"),
        "GPRMC,091501,A,0000.0000,N,00000.0000,E,1.0,2.0,100625,,".into(),
    ] {
        let mut decoder = decoded(rmc("091500", "100625") + &with_checksum(&body));
        assert_eq!(decoder.take_fixes().len(), 1, "{body}");
        assert_eq!(decoder.stats().count(SkipReason::NoFix), 1, "{body}");
    }
}

#[test]
fn one_sentence_that_says_simulated_speaks_for_its_epoch() {
    let simulated = with_checksum(&format!("GPGGA,091500,{PLACE},8,08,1.2,35.5,M,,M,,"));
    assert_eq!(fixes(&[rmc("091500", "100625"), simulated]), []);
}

#[test]
fn what_the_receiver_did_not_say_is_none() {
    let line = with_checksum("GPRMC,091500,A,0030.0000,S,00045.0000,W,,,100625,,");
    let fix = fixes(&[line])[0];
    assert_eq!((fix.position.lat(), fix.position.lon()), (-0.5, -0.75));
    assert_eq!(fix, Fix::new(fix.time, fix.position));
}

#[test]
fn sky_view_beacon_and_ok_to_send_are_kept() {
    let view = "$GPGSV,2,1,07,07,79,048,42,02,51,062,43,26,36,256,42,27,27,138,42*71 \
                $GPGSV,2,2,07,09,23,313,42,04,19,159,41,15,12,041,42*41";
    let mut decoder = Decoder::new();
    decoder.feed(format!("{view}{view}$GPMSS,55,27,318.0,100,1*57$PSRF150,0*3F").as_bytes());
    decoder.feed(with_checksum("GPGSA,A,3,07,,,,,,,,,,,,1.8,1.0,1.5").as_bytes());
    let receiver = decoder.receiver_status();
    let sky: Vec<_> = receiver.satellites.iter().map(|seen| (seen.id, seen.used)).collect();
    assert_eq!(sky[..3], [(2, false), (4, false), (7, true)]);
    assert_eq!(sky.len(), 7);
    assert_eq!(receiver.beacon.unwrap().frequency_khz, Some(318.0));
    assert!(decoder.forbids_sending());
    // The vendor's manual prints this sentence with the checksum of `PSRF150,0`.
    decoder.feed(b"$PSRF150,1*3E");
    assert!(!decoder.forbids_sending());
}
