//! What holds for any split or order of the input, and agreement with the `nmea` crate.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// Good sentences, torn ones, comments and noise.
fn piece() -> impl Strategy<Value = Vec<u8>> {
    let clock = |second: u32| format!("0915{second:02}");
    prop_oneof![
        (0..60_u32).prop_map(move |second| gga(&clock(second)).into_bytes()),
        (0..60_u32).prop_map(move |second| rmc(&clock(second), "100625").into_bytes()),
        (0..60_u32).prop_map(|knots| vtg(knots).into_bytes()),
        (0..66_usize).prop_map(|cut| gga("091500").as_bytes()[..cut].to_vec()),
        Just(b"\n# note ".to_vec()),
        prop::collection::vec(any::<u8>(), 0..20),
    ]
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_split_of_the_bytes_gives_the_same_result(
        pieces in prop::collection::vec(piece(), 0..30),
        size in 1..90_usize,
    ) {
        let bytes = pieces.concat();
        let mut whole = decoded(&bytes);
        let mut split = Decoder::new();
        bytes.chunks(size).for_each(|chunk| split.feed(chunk));
        split.finish();
        prop_assert_eq!(split.take_fixes(), whole.take_fixes());
        prop_assert_eq!(split.stats(), whole.stats());
    }

    #[test]
    fn any_order_of_one_epochs_sentences_gives_the_same_fix(
        lines in Just(vec![
            gga("091500"),
            with_checksum(&format!("GPGLL,{PLACE},091500,A")),
            with_checksum("GPRMC,091500,A,5130.00,N,00007.51,W,,90.0,100625,,"),
            with_checksum("GPZDA,091500,10,06,2025,,"),
            vtg(10),
        ]).prop_shuffle(),
    ) {
        let expected = fixes(&[gga("091500"), rmc("091500", "100625")]);
        prop_assert_eq!(fixes(&lines), expected);
    }

    #[test]
    fn the_nmea_crate_reads_the_same_values(
        (lat, lon) in (1..90_u32, 0..180_u32),
        minutes in 0.0..59.99_f64,
        (north, east) in ("[NS]", "[EW]"),
        height in -400.0..9000.0_f64,
    ) {
        let place = format!("{lat:02}{minutes:08.5},{north},{lon:03}{minutes:08.5},{east}");
        let line = with_checksum(&format!("GPGGA,091500,{place},1,08,1.2,{height:.1},M,,M,,"));
        let Ok(::nmea::ParseResult::GGA(theirs)) = ::nmea::parse_str(line.trim_end()) else {
            panic!("the nmea crate refuses {line}");
        };
        let ours = fixes(&[line, rmc("091500", "100625")])[0];
        prop_assert!((ours.position.lat() - theirs.latitude.unwrap()).abs() < 1e-9);
        prop_assert!((ours.position.lon() - theirs.longitude.unwrap()).abs() < 1e-9);
        prop_assert_eq!(ours.altitude_m.map(|metres| metres as f32), theirs.altitude);
    }
}
