//! A port that passes every byte that is read from it through an NMEA decoder, and keeps track of
//! when sentences arrive.

use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use super::port::Port;
use crate::nmea::Decoder;
use crate::threads::Shutdown;

/// Fixes are delivered when the stream pauses, or else this long after their first byte.
const MAX_DELIVERY_DELAY: Duration = Duration::from_millis(250);

/// A stream that sends every second counts as stopped after this long without a sentence.
pub(crate) const MIN_SILENCE_TIMEOUT: Duration = Duration::from_millis(2500);
/// The timeout for a stream that has only just begun, so that its interval is not known yet.
const INITIAL_SILENCE_TIMEOUT: Duration = Duration::from_secs(6);
/// A slow stream gets a longer timeout, up to this. It is the most that still lets a handset's
/// change of mode be noticed within 10 s.
pub(crate) const MAX_SILENCE_TIMEOUT: Duration = Duration::from_secs(8);

/// Sentences that span less than this may all be of one burst, and so do not show the interval.
const MIN_TIMED_SPAN: Duration = Duration::from_millis(1250);

/// A sentence that was cut off explains up to this many bytes that decode to nothing.
const MAX_PARTIAL_SENTENCE_BYTES: usize = 100;

/// Receives the fixes and waypoints that are decoded from a port.
pub(crate) trait FixSink {
    /// Takes the output that has gathered in `decoder`. Called up to several times a second, and
    /// once more when the port is closed.
    fn deliver(&mut self, decoder: &mut Decoder);
}

/// The sink for a caller that only talks to a handset. It discards the decoder's output.
impl FixSink for () {
    fn deliver(&mut self, decoder: &mut Decoder) {
        decoder.take_fixes();
        decoder.take_waypoints();
    }
}

/// The timing of the sentences since the stream began, or resumed after it had stopped.
#[derive(Clone, Copy)]
struct StreamTiming {
    first_sentence: Instant,
    last_sentence: Instant,
    longest_pause: Duration,
}

/// A [`Port`] with an NMEA decoder, which sees every byte that is read, whoever reads it.
///
/// A handset client can therefore use this port to test whether the handset answers its binary
/// protocol. Where the baud rate makes no difference, as on a socket, the sentences that arrive
/// during that test are not lost.
pub(crate) struct NmeaPort<S: FixSink> {
    pub port: Port,
    pub decoder: Decoder,
    pub sink: S,
    /// `None` until the first sentence.
    timing: Option<StreamTiming>,
    bytes_since_sentence: usize,
    /// When the oldest bytes arrived whose fixes have not been delivered yet.
    undelivered_since: Option<Instant>,
}

impl<S: FixSink> NmeaPort<S> {
    pub fn new(port: Port, fix_sink: S) -> Self {
        Self {
            port,
            decoder: Decoder::new(),
            sink: fix_sink,
            timing: None,
            bytes_since_sentence: 0,
            undelivered_since: None,
        }
    }

    /// How long ago the last whole sentence came, or `Duration::MAX` if none has.
    pub fn time_since_sentence(&self) -> Duration {
        self.timing.map_or(Duration::MAX, |timing| timing.last_sentence.elapsed())
    }

    /// How long the stream may go without a sentence before it counts as stopped, going by its
    /// longest pause so far. It is zero before the first sentence, when there is no stream.
    pub fn silence_timeout(&self) -> Duration {
        let Some(timing) = self.timing else { return Duration::ZERO };
        if timing.last_sentence - timing.first_sentence < MIN_TIMED_SPAN {
            return INITIAL_SILENCE_TIMEOUT;
        }
        let pause_with_margin = timing.longest_pause + timing.longest_pause / 2;
        pause_with_margin.clamp(MIN_SILENCE_TIMEOUT, MAX_SILENCE_TIMEOUT)
    }

    /// Whether bytes keep arriving that form no sentence, as they do at a wrong baud rate.
    pub fn is_garbled(&self) -> bool {
        self.bytes_since_sentence > MAX_PARTIAL_SENTENCE_BYTES
    }

    /// Reads until a sentence comes or `timeout` has passed, and returns whether one came.
    pub fn await_sentence(&mut self, timeout: Duration, shutdown: &Shutdown) -> io::Result<bool> {
        let start = Instant::now();
        let sentences_before = self.decoder.stats().sentences;
        let mut buffer = [0; 4096];
        while start.elapsed() < timeout && !shutdown.is_requested() {
            if let Err(error) = self.read(&mut buffer)
                && error.kind() != ErrorKind::TimedOut
            {
                return Err(error);
            }
            if self.decoder.stats().sentences > sentences_before {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Updates the timing for a sentence that arrived at `now`.
    fn note_sentence(&mut self, now: Instant) {
        let pause = self.time_since_sentence();
        // A pause somewhat over the timeout still counts, so that a slow stream can raise its
        // timeout.
        let longest_regular_pause = self.silence_timeout() + MIN_SILENCE_TIMEOUT;
        self.timing = Some(match self.timing {
            Some(timing) if pause < longest_regular_pause => StreamTiming {
                last_sentence: now,
                longest_pause: timing.longest_pause.max(pause),
                ..timing
            },
            // The stream is new or had stopped, so this pause says nothing about its interval.
            _ => StreamTiming {
                first_sentence: now,
                last_sentence: now,
                longest_pause: Duration::ZERO,
            },
        });
        self.bytes_since_sentence = 0;
    }
}

impl<S: FixSink> Read for NmeaPort<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = self.port.read(buffer);
        if let Ok(length) = result {
            let now = Instant::now();
            let sentences_before = self.decoder.stats().sentences;
            self.decoder.feed(&buffer[..length]);
            self.bytes_since_sentence = self.bytes_since_sentence.saturating_add(length);
            if self.decoder.stats().sentences > sentences_before {
                self.note_sentence(now);
            }
            let undelivered_since = *self.undelivered_since.get_or_insert(now);
            if now - undelivered_since < MAX_DELIVERY_DELAY {
                return result;
            }
            self.decoder.flush();
        } else {
            // The read has timed out or failed, so the receiver's burst of sentences is over.
            self.decoder.pause();
        }
        if self.undelivered_since.take().is_some() {
            self.sink.deliver(&mut self.decoder);
        }
        result
    }
}

impl<S: FixSink> Write for NmeaPort<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.port.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.port.flush()
    }
}

impl<S: FixSink> Drop for NmeaPort<S> {
    fn drop(&mut self) {
        self.decoder.finish();
        self.sink.deliver(&mut self.decoder);
    }
}
