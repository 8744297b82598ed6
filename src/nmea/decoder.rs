//! Joins the scanner, the assembler and the date resolver into one stream decoder.
//!
//! The scanner finds sentences in the bytes. The assembler groups them into *epochs*, the sentences
//! about one instant, and keeps the latest few *open* for late sentences. The date resolver gives
//! each epoch's fix its date.

use chrono::NaiveDate;

use super::assembler::Assembler;
use super::dates::DateResolver;
use super::receiver::{ReceiverStatus, StatusBuilder};
use super::scanner::{Scanner, Stream};
use super::sentence::Sentence;
use super::stats::{SkipReason, StreamStats};
use crate::model::{Fix, Waypoint};

/// Turns the bytes of one NMEA stream into fixes and waypoints.
///
/// How the bytes are split among calls of [`feed`](Self::feed) makes no difference.
#[derive(Debug, Default)]
pub struct Decoder {
    scanner: Scanner,
    assembler: Assembler,
    dates: DateResolver,
    status: StatusBuilder,
    waypoints: Vec<Waypoint>,
    stats: StreamStats,
}

impl Decoder {
    /// A decoder at the start of a stream.
    pub fn new() -> Self {
        Self::default()
    }

    /// A decoder that puts the first fix on `date` if the stream names no date itself.
    pub(crate) fn with_fallback_date(date: Option<NaiveDate>) -> Self {
        let mut decoder = Self::default();
        decoder.dates.fallback = date;
        decoder
    }

    /// Reads the next bytes. A fix comes out a few epochs later, when it is surely complete.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.scan(bytes, Stream::Continues);
    }

    fn scan(&mut self, bytes: &[u8], stream: Stream) {
        let Self { scanner, assembler, dates, status, waypoints, stats } = self;
        scanner.feed(bytes, stream, |scanned, line| {
            if matches!(scanned, Ok(_) | Err(SkipReason::Unsupported)) {
                stats.sentences += 1;
            }
            let outcome = scanned.and_then(|(talker, sentence)| {
                status.push(talker, &sentence);
                let outcome = assembler.push(talker, &sentence, line);
                if let Sentence::Wpl(waypoint) = sentence {
                    waypoints.push(waypoint);
                }
                outcome
            });
            if let Err(reason) = outcome {
                stats.skip(reason, line);
            }
            if let Some(closed) = assembler.pop_oldest().filter(|epoch| epoch.has_changed) {
                dates.push(&closed, stats);
            }
        });
    }

    /// Makes the latest fixes available now, as a live stream needs. If more sentences of an epoch
    /// arrive afterwards, its fix comes out again, with the same time and more filled in.
    pub fn flush(&mut self) {
        self.date_open_epochs();
        self.dates.flush();
    }

    /// Like [`flush`](Self::flush), for when the input has fallen quiet between two bursts.
    pub(crate) fn pause(&mut self) {
        self.assembler.pause();
        self.flush();
    }

    /// Ends the stream, and makes all fixes available that can be dated.
    pub fn finish(&mut self) {
        self.scan(&[], Stream::Ends);
        if let Some(line) = self.assembler.take_untimed_gll() {
            self.stats.skip(SkipReason::Malformed, line);
        }
        self.date_open_epochs();
        self.dates.finish(&mut self.stats);
    }

    /// Passes the open epochs that have changed to the date resolver. They stay open.
    fn date_open_epochs(&mut self) {
        for epoch in self.assembler.open() {
            if std::mem::take(&mut epoch.has_changed) {
                self.dates.push(epoch, &mut self.stats);
            }
        }
    }

    /// The fixes that have come out since the last call.
    pub fn take_fixes(&mut self) -> Vec<Fix> {
        std::mem::take(&mut self.dates.dated)
    }

    /// The WPL waypoints since the last call.
    pub fn take_waypoints(&mut self) -> Vec<Waypoint> {
        std::mem::take(&mut self.waypoints)
    }

    /// How many sentences were read and skipped so far.
    pub(crate) fn stats(&self) -> &StreamStats {
        &self.stats
    }

    /// How many sentences had a position that could not be trusted or read.
    pub(crate) fn rejected_positions(&self) -> u64 {
        self.scanner.damaged_positions + self.stats.count(SkipReason::Malformed)
    }

    /// How many fixes wait for a date.
    pub(crate) fn undated(&self) -> usize {
        self.dates.undated()
    }

    /// The receiver's latest status.
    pub(crate) fn receiver_status(&self) -> ReceiverStatus {
        self.status.build()
    }

    /// Whether the device's latest OkToSend sentence (PSRF150) said that it must not be written to.
    pub(crate) fn forbids_sending(&self) -> bool {
        self.status.ok_to_send == Some(false)
    }

    /// Forgets the latest OkToSend sentence, which no longer holds once the device has changed
    /// mode.
    pub(crate) fn forget_ok_to_send(&mut self) {
        self.status.ok_to_send = None;
    }
}
