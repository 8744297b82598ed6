//! A port with an NMEA decoder that overhears all that is read from it.

use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use super::Port;
use crate::nmea::Decoder;
use crate::threads::Shutdown;

/// On a line that never pauses, fixes are handed on this long after their first byte.
const HANDOVER: Duration = Duration::from_millis(250);

/// A stream that sends every second has stopped after this long. A slower one is given longer,
/// up to the most that still lets a change of mode be noticed within 10 s.
pub(crate) const SILENCE: Duration = Duration::from_millis(2500);
const SILENCE_AT_FIRST: Duration = Duration::from_secs(6);
pub(crate) const LONGEST_SILENCE: Duration = Duration::from_secs(8);

/// Takes what the decoder has found, several times a second.
pub(crate) trait Listener {
    fn hear(&mut self, decoder: &mut Decoder);
}

/// Lets it all go.
impl Listener for () {
    fn hear(&mut self, decoder: &mut Decoder) {
        decoder.take_fixes();
        decoder.take_waypoints();
    }
}

/// Since the decoder also sees what the handset's client reads, no sentence is lost to a try
/// for PC mode on a line where the baud rate makes no difference.
pub(crate) struct Line<L: Listener> {
    pub port: Port,
    pub decoder: Decoder,
    pub listener: L,
    last_sentence: Option<Instant>,
    /// When the stream began or resumed, and its longest pause since.
    rhythm: Option<(Instant, Duration)>,
    /// Bytes since the last sentence.
    noise: usize,
    /// When the first bytes came that the listener has not been told of.
    untold_since: Option<Instant>,
}

impl<L: Listener> Line<L> {
    pub fn new(port: Port, listener: L) -> Self {
        Self {
            port,
            decoder: Decoder::new(),
            listener,
            last_sentence: None,
            rhythm: None,
            noise: 0,
            untold_since: None,
        }
    }

    /// How long ago the last whole sentence came.
    pub fn quiet_for(&self) -> Duration {
        self.last_sentence.map_or(Duration::MAX, |last| last.elapsed())
    }

    /// How long the stream may be quiet without having stopped, going by its rhythm so far.
    pub fn usual_quiet(&self) -> Duration {
        match self.rhythm.zip(self.last_sentence) {
            None => Duration::ZERO,
            Some(((start, _), last)) if last - start < SILENCE / 2 => SILENCE_AT_FIRST,
            Some(((_, pause), _)) => (pause * 3 / 2).clamp(SILENCE, LONGEST_SILENCE),
        }
    }

    /// Whether more has come since the last sentence than a torn one would explain.
    pub fn is_garbled(&self) -> bool {
        self.noise > 100
    }

    /// Reads for up to `patience`, and tells whether a sentence came.
    pub fn await_sentence(&mut self, patience: Duration, shutdown: &Shutdown) -> io::Result<bool> {
        let (start, before) = (Instant::now(), self.decoder.tally().sentences);
        let mut buffer = [0; 4096];
        while start.elapsed() < patience && !shutdown.is_requested() {
            match self.read(&mut buffer) {
                Err(error) if error.kind() != ErrorKind::TimedOut => return Err(error),
                _ if self.decoder.tally().sentences > before => return Ok(true),
                _ => {}
            }
        }
        Ok(false)
    }
}

impl<L: Listener> Read for Line<L> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = self.port.read(buffer);
        if let Ok(length) = result {
            let (now, before) = (Instant::now(), self.decoder.tally().sentences);
            self.decoder.feed(&buffer[..length]);
            self.noise = self.noise.saturating_add(length);
            if self.decoder.tally().sentences > before {
                let pause = self.quiet_for();
                let going_on = self.rhythm.filter(|_| pause < self.usual_quiet() + SILENCE);
                self.rhythm =
                    Some(going_on.map_or((now, Duration::ZERO), |(start, longest)| {
                        (start, longest.max(pause))
                    }));
                (self.last_sentence, self.noise) = (Some(now), 0);
            }
            if now - *self.untold_since.get_or_insert(now) < HANDOVER {
                return result;
            }
            self.decoder.flush();
        } else {
            self.decoder.pause();
        }
        if self.untold_since.take().is_some() {
            self.listener.hear(&mut self.decoder);
        }
        result
    }
}

impl<L: Listener> Write for Line<L> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.port.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.port.flush()
    }
}

impl<L: Listener> Drop for Line<L> {
    fn drop(&mut self) {
        self.decoder.finish();
        self.listener.hear(&mut self.decoder);
    }
}
