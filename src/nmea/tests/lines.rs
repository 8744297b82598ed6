//! Finding sentences among other bytes, and skipping damaged ones.

use super::*;
use crate::nmea::SkipReason;

fn skipped(decoder: &Decoder) -> Vec<(SkipReason, u64)> {
    decoder.stats().skipped.iter().map(|(reason, seen)| (*reason, seen.first_line)).collect()
}

fn bare(line: &str) -> &str {
    line.split('*').next().unwrap()
}

#[test]
fn sentences_are_found_wherever_they_stand() {
    let first = rmc("091500", "100625");
    let second = rmc("091501", "100625");
    let expected = fixes(&[first.clone(), second.clone()]);
    for (before, after) in [
        ("[11:15:00.120] ", "\n"),
        ("\\s:van,c:1749546900*5A\\", "\r\n"),
        ("7;\"", "\";ok\r"),
        ("NMEA,", ",1749546900123\n"),
        ("", "\t17\n"),
        ("", ""),
    ] {
        for lines in [[&first, &second].map(|l| l.trim_end()), [&first, &second].map(|l| bare(l))] {
            let log = lines.map(|line| format!("{before}{line}{after}")).concat();
            assert_eq!(decoded(&log).take_fixes(), expected, "{log}");
        }
    }
}

#[test]
fn binary_messages_between_sentences_cost_nothing() {
    let noise = b"\xB5\x62$\x01\n#\x07*$AB\xFF\x00";
    let log = [noise, rmc("091500", "100625").as_bytes(), noise, gga("091501").as_bytes()].concat();
    let mut decoder = decoded(log);
    assert_eq!(decoder.take_fixes().len(), 2);
    assert_eq!(skipped(&decoder), []);
}

#[test]
fn comments_are_not_read() {
    let log = format!("# like this: {}{}", rmc("091500", "100625"), rmc("091501", "100625"));
    assert_eq!(times(&decoded(log).take_fixes()), ["2025-06-10T09:15:01"]);
}

#[test]
fn a_checksum_may_be_in_lower_case_but_must_match() {
    let right = with_checksum(&format!("GPRMC,091508,A,{PLACE},10.0,90.0,100625,,,D"));
    let lower = format!("{}*{}", bare(&right), right[right.len() - 4..].to_lowercase());
    assert_ne!(lower, right);
    let mut decoder = decoded(format!("{lower}{}", right.replace("5130", "5131")));
    assert_eq!(decoder.take_fixes().len(), 1);
    assert_eq!(skipped(&decoder), [(SkipReason::BadChecksum, 2)]);
}

#[test]
fn a_missing_checksum_is_forgiven_only_until_its_type_has_one() {
    let [first, second, third] = ["091500", "091501", "091502"].map(|time| rmc(time, "100625"));
    let log = format!("{}\n{second}{}\n{}\n", bare(&first), bare(&third), bare(&gga("091503")));
    let mut decoder = decoded(log);
    let seconds: Vec<_> =
        decoder.take_fixes().iter().map(|f| f.time.unix_ms() / 1000 % 60).collect();
    assert_eq!(seconds, [0, 1, 3]);
    assert_eq!(skipped(&decoder), [(SkipReason::MissingChecksum, 3)]);
}

#[test]
fn a_line_torn_anywhere_costs_only_itself() {
    let torn = rmc("091501", "100625");
    for cut in 0..torn.len() - 2 {
        for filler in ["", "\0\0\0\0", "\r\n"] {
            let before = rmc("091500", "100625");
            let after = rmc("091502", "100625");
            let log = [before, torn[..cut].into(), filler.into(), after];
            assert_eq!(times(&fixes(&log)), ["2025-06-10T09:15:00", "2025-06-10T09:15:02"]);
        }
    }
}

#[test]
fn a_proprietary_sentence_is_not_taken_for_a_standard_one() {
    let mut decoder = decoded(with_checksum(&format!("PGRMC,091500,A,{PLACE},1,2,100625,,")));
    assert_eq!(decoder.take_fixes(), []);
    assert_eq!(skipped(&decoder), [(SkipReason::Unsupported, 1)]);
}

#[test]
fn an_endless_sentence_is_given_up() {
    let log = format!("$GPGGA,{}{}", "1".repeat(5000), rmc("091500", "100625"));
    let mut decoder = decoded(log);
    assert_eq!(decoder.take_fixes().len(), 1);
    assert_eq!(skipped(&decoder), [(SkipReason::TooLong, 1)]);
}

#[test]
fn impossible_times_and_places_are_malformed() {
    for (time, place) in [
        ("251500", PLACE),
        ("091560", PLACE),
        ("091500", "9130.0000,N,00007.5000,W"),
        ("091500", "5175.0000,N,00007.5000,W"),
        ("091500", "nan,N,1e2,W"),
        ("091500", "5130.0000,,00007.5000,W"),
    ] {
        let mut decoder = decoded(with_checksum(&format!("GPRMC,{time},A,{place},,,100625,,")));
        assert_eq!(decoder.take_fixes(), []);
        assert_eq!(skipped(&decoder), [(SkipReason::Malformed, 1)], "{time} {place}");
    }
}

#[test]
fn text_behind_the_last_field_of_a_bare_sentence_does_not_spoil_it() {
    for after in [" 1749546900", "|12", "', 'x')", "</s>"] {
        let log = [format!("{}{after}\n", bare(&gga("091500"))), rmc("091500", "100625")];
        assert_eq!(fixes(&log)[0].altitude_m, Some(35.5), "{after}");
    }
}
