//! Joins scanner, assembler and calendar into one stream decoder.

use chrono::NaiveDate;

use super::assembler::Assembler;
use super::calendar::Calendar;
use super::receiver::{Observer, Receiver};
use super::scanner::Scanner;
use super::sentence::Sentence;
use super::tally::{Skip, Tally};
use crate::model::{Fix, Waypoint};

/// Turns the bytes of one NMEA stream into fixes and waypoints.
///
/// How the bytes are split among calls of [`feed`](Self::feed) makes no difference.
#[derive(Debug, Default)]
pub struct Decoder {
    scanner: Scanner,
    assembler: Assembler,
    calendar: Calendar,
    observer: Observer,
    waypoints: Vec<Waypoint>,
    tally: Tally,
}

impl Decoder {
    /// A decoder at the start of a stream.
    pub fn new() -> Self {
        Self::default()
    }

    /// A decoder that puts the first fix on `date` if the stream names no date itself.
    pub(crate) fn with_fallback_date(date: Option<NaiveDate>) -> Self {
        let mut decoder = Self::default();
        decoder.calendar.fallback = date;
        decoder
    }

    /// Reads the next bytes. A fix comes out a few instants later, when it is surely complete.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.scan(bytes, false);
    }

    fn scan(&mut self, bytes: &[u8], is_last: bool) {
        let Self { scanner, assembler, calendar, observer, waypoints, tally } = self;
        scanner.feed(bytes, is_last, |found, line| {
            tally.sentences += u64::from(matches!(found, Ok(_) | Err(Skip::Unsupported)));
            let verdict = found.and_then(|(talker, sentence)| {
                observer.push(talker, &sentence);
                let verdict = assembler.push(talker, &sentence, line);
                if let Sentence::Wpl(waypoint) = sentence {
                    waypoints.push(waypoint);
                }
                verdict
            });
            if let Err(reason) = verdict {
                tally.skip(reason, line);
            }
            if let Some(closed) = assembler.pop_oldest().filter(|instant| instant.has_news) {
                calendar.push(&closed, tally);
            }
        });
    }

    /// Lets out the latest fixes now, as a live stream needs. If more of an instant arrives
    /// afterwards, its fix comes out again, with the same time and more filled in.
    pub fn flush(&mut self) {
        self.pass_on_open_instants();
        self.calendar.flush();
    }

    /// Like [`flush`](Self::flush), when the line has fallen quiet between two bursts.
    pub(crate) fn pause(&mut self) {
        self.assembler.pause();
        self.flush();
    }

    /// Ends the stream and lets out all that can be dated.
    pub fn finish(&mut self) {
        self.scan(&[], true);
        if let Some(line) = self.assembler.take_timeless() {
            self.tally.skip(Skip::Malformed, line);
        }
        self.pass_on_open_instants();
        self.calendar.finish(&mut self.tally);
    }

    fn pass_on_open_instants(&mut self) {
        for instant in self.assembler.open() {
            if std::mem::take(&mut instant.has_news) {
                self.calendar.push(instant, &mut self.tally);
            }
        }
    }

    /// The fixes that have come out since the last call.
    pub fn take_fixes(&mut self) -> Vec<Fix> {
        std::mem::take(&mut self.calendar.dated)
    }

    /// The WPL waypoints since the last call.
    pub fn take_waypoints(&mut self) -> Vec<Waypoint> {
        std::mem::take(&mut self.waypoints)
    }

    pub(crate) fn tally(&self) -> &Tally {
        &self.tally
    }

    /// How many sentences had a position that could not be trusted or read.
    pub(crate) fn rejected_positions(&self) -> u64 {
        self.scanner.damaged_positions + self.tally.count(Skip::Malformed)
    }

    /// How many fixes wait for a date.
    pub(crate) fn undated(&self) -> usize {
        self.calendar.undated()
    }

    pub(crate) fn receiver(&self) -> Receiver {
        self.observer.receiver()
    }

    /// Whether the device's last word was that it must not be written to.
    pub(crate) fn forbids_sending(&self) -> bool {
        self.observer.ok_to_send == Some(false)
    }

    /// The device changed mode, so its last word on sending no longer holds.
    pub(crate) fn forget_ok_to_send(&mut self) {
        self.observer.ok_to_send = None;
    }
}
