//! Framing, checked against the frames that the vendor's document prints.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn payloads(stream: &[u8], chunk: usize) -> Vec<Vec<u8>> {
    let mut deframer = Deframer::default();
    let mut found = Vec::new();
    for bytes in stream.chunks(chunk) {
        deframer.feed(bytes);
        found.extend(std::iter::from_fn(|| deframer.pop()));
    }
    found
}

#[test]
fn requests_are_the_frames_that_the_vendor_prints() {
    for (command, printed) in [
        (Command::Connect, CONNECT),
        (Command::Disconnect, "A0 A2 00 02 B6 32 00 E8 B0 B3"),
        (Command::CountWaypoints, "A0 A2 00 02 B6 33 00 E9 B0 B3"),
        (Command::CountRoutes, "A0 A2 00 02 B6 34 00 EA B0 B3"),
        (Command::CountTraces, "A0 A2 00 02 B6 35 00 EB B0 B3"),
    ] {
        for trailing_comma in [false, true] {
            assert_eq!(hex(&frame(&Request::new(command, &[]).payload(trailing_comma))), printed);
        }
    }
}

#[test]
fn the_vendors_replies_are_understood() {
    let printed =
        format!("{CONNECTED} A0 A2 00 03 B5 32 30 01 17 B0 B3 A0 A2 00 03 B5 32 31 01 18 B0 B3");
    let replies: Vec<_> = payloads(&bytes(&printed), 7).iter().map(|found| reply(found)).collect();
    assert_eq!(replies[0].version(), "TATO0614125505CL");
    let statuses: Vec<_> = replies.iter().map(Reply::status).collect();
    assert_eq!(statuses, [Reply::OK, Reply::OK, Reply::NOT_CONNECTED]);
}

#[test]
fn indexes_are_decimal_text() {
    let request = Request::new(Command::ReadPoint, &[2, 17]);
    assert_eq!(hex(&frame(&request.payload(false))), "A0 A2 00 06 B6 3A 32 2C 31 37 01 B6 B0 B3");
    assert_eq!(request.payload(true), b"\xB6\x3A2,17,");
}

#[test]
fn marks_inside_a_name_do_not_end_the_frame() {
    let payload = b"\xB5\x380\xB0\xB3\xA0\xA2,1,2,3,4,0,1,";
    assert_eq!(payloads(&frame(payload), 1), [payload]);
}

#[test]
fn the_checksum_keeps_fifteen_bits() {
    assert_eq!(hex(&frame(&[0xFF; 200])[204..]), "47 38 B0 B3");
}

#[test]
fn a_false_start_with_a_huge_length_is_dropped_at_once() {
    assert_eq!(payloads(&bytes(&format!("A0 A2 7F FF {CONNECT}")), 3), [b"\xB6\x30"]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_split_of_a_noisy_stream_gives_the_frames(
        pieces in prop::collection::vec(
            (prop::collection::vec(any::<u8>(), 0..40), prop::collection::vec(any::<u8>(), 0..9)),
            0..8,
        ),
        chunk in 1..50_usize,
    ) {
        let noisy = pieces.iter().map(|(payload, noise)| [noise.clone(), frame(payload)].concat());
        let stream: Vec<u8> = noisy.flatten().collect();
        let sent: Vec<_> = pieces.into_iter().map(|(payload, _)| payload).collect();
        prop_assert_eq!(payloads(&stream, chunk), sent);
    }
}
