//! The client's retries, against a port that plays back scripted replies.

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use super::*;

const POINT_1: &str = "A0 A2 00 0F B5 3A 30 31 2C 31 2C 35 2C 36 2C 30 2C 30 2C 03 54 B0 B3";
const POINT_2: &str = "A0 A2 00 0F B5 3A 30 31 2C 32 2C 37 2C 38 2C 30 2C 30 2C 03 59 B0 B3";
const NOT_CONNECTED: &str = "A0 A2 00 03 B5 3A 31 01 20 B0 B3";
const REFUSED: &str = "A0 A2 00 03 B5 3A 32 01 21 B0 B3";

/// Answers the n-th request with the n-th string, three bytes at a time; `|` is a pause.
struct ScriptedPort {
    answers: VecDeque<String>,
    incoming: VecDeque<Option<u8>>,
    requests: Vec<String>,
}

impl Write for ScriptedPort {
    fn write(&mut self, frame: &[u8]) -> io::Result<usize> {
        self.requests.push(hex(frame));
        let answer = self.answers.pop_front().unwrap_or_default();
        self.incoming
            .extend(answer.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).ok()));
        Ok(frame.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for ScriptedPort {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let piece = std::iter::from_fn(|| self.incoming.pop_front().flatten()).take(3);
        let length = buffer.iter_mut().zip(piece).map(|(slot, byte)| *slot = byte).count();
        if length == 0 { Err(io::ErrorKind::TimedOut.into()) } else { Ok(length) }
    }
}

/// Requests point 2 of trace 1, and returns the outcome and the frames that were sent, in hex.
fn read_point_2(answers: &[&str]) -> (crate::error::Result<RequestOutcome>, Vec<String>) {
    let answers = answers.iter().map(ToString::to_string).collect();
    let script = ScriptedPort { answers, incoming: VecDeque::new(), requests: Vec::new() };
    let mut client = Client::with_fast_clock(script, false);
    (client.read(Command::ReadPoint, &[1, 2]), client.port().requests.clone())
}

#[test]
fn each_fault_of_the_line_ends_in_the_right_reply() {
    let corrupt = POINT_2.replace("37", "39");
    let split = POINT_2.replace("32 2C", "32 | | | 2C");
    let late_first = format!("{POINT_1} {POINT_1} {POINT_2}");
    let noisy = format!("00 FF A0 B0 B3 A0 {POINT_2}");
    let false_start = format!("A0 A2 03 00 {POINT_2}");
    let late_refusal = format!("{REFUSED} {POINT_2}");
    for (answers, requests) in [
        (&[POINT_2][..], 1),
        (&["", POINT_2], 2),
        (&[&corrupt, POINT_2], 2),
        (&[&POINT_2[..20], POINT_2], 2),
        (&[&split], 1),
        (&[&late_first], 1),
        (&[POINT_1, POINT_2], 2),
        (&[&noisy], 1),
        (&[&false_start], 1),
        (&[REFUSED, POINT_2], 2),
        (&[&late_refusal], 2),
    ] {
        let (outcome, sent) = read_point_2(answers);
        assert_eq!(
            outcome.unwrap(),
            RequestOutcome::Accepted(reply(b"\xB5\x3A01,2,7,8,0,0,")),
            "{answers:?}"
        );
        assert_eq!(sent.len(), requests, "{answers:?}");
    }
}

#[test]
fn a_restarted_handset_is_connected_again() {
    let (outcome, sent) = read_point_2(&[NOT_CONNECTED, CONNECTED, POINT_2]);
    assert!(matches!(outcome, Ok(RequestOutcome::Accepted(_))));
    assert_eq!(sent[1], CONNECT);
}

#[test]
fn a_request_that_is_always_refused_is_given_up() {
    let (outcome, sent) = read_point_2(&[REFUSED; 9]);
    assert_eq!(outcome.unwrap().reply().unwrap_err(), "the handset refused it with status 2");
    assert_eq!(sent.len(), 6);
}

#[test]
fn silence_ends_in_an_error_after_a_few_tries() {
    let (outcome, sent) = read_point_2(&[]);
    assert_eq!(outcome.unwrap_err().to_string(), "the handset does not answer");
    assert!((4..=14).contains(&sent.len()), "{sent:?}");
}
