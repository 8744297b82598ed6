//! Decides when a search listens again to a port on which it has found no receiver.
//!
//! Each listening is a *trial*, which changes the port's settings for some seconds. So trials grow
//! rare, but never end, since a receiver may be switched on at any time.

use std::time::{Duration, Instant};

/// The pause after a port's first trial. It doubles with each trial that ends the same way.
const FIRST_PAUSE: Duration = Duration::from_secs(15);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
/// A port that has sent a modem's messages is tried again only in case its cable has been moved.
const PAUSE_FOR_MODEM: Duration = Duration::from_secs(3600);

/// What a trial has found on a port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    Receiver,
    Silence,
    /// Bytes that are neither a receiver's nor a modem's.
    Noise,
    Modem,
}

/// The findings on one port, since its device was plugged in.
#[derive(Debug, Default)]
pub(super) struct Schedule {
    /// The last finding, and when the pause after it ends.
    pause: Option<(Finding, Instant)>,
    silent_trials: u32,
    noisy_trials: u32,
    has_had_receiver: bool,
}

impl Schedule {
    pub fn record(&mut self, finding: Finding, now: Instant) {
        let doubled = |trials: &mut u32| {
            let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(*trials));
            *trials = trials.saturating_add(1);
            pause.min(LONGEST_PAUSE)
        };
        let pause = match finding {
            Finding::Receiver => {
                self.has_had_receiver = true;
                Duration::ZERO
            }
            Finding::Modem => PAUSE_FOR_MODEM,
            _ if self.has_had_receiver => Duration::ZERO,
            Finding::Silence => doubled(&mut self.silent_trials),
            Finding::Noise => doubled(&mut self.noisy_trials),
        };
        self.pause = Some((finding, now + pause));
    }

    /// The finding because of which no trial is due at `now`. After [`Finding::Silence`], input
    /// that arrives is a reason for a trial all the same.
    pub fn paused_by(&self, now: Instant) -> Option<Finding> {
        self.pause.filter(|&(_, end)| now < end).map(|(finding, _)| finding)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds of the pause that follows each finding.
    fn pauses(findings: &[Finding]) -> Vec<u64> {
        let mut schedule = Schedule::default();
        let now = Instant::now();
        let pause_after = |&finding| {
            schedule.record(finding, now);
            (0..).find(|&s| schedule.paused_by(now + Duration::from_secs(s)).is_none()).unwrap()
        };
        findings.iter().map(pause_after).collect()
    }

    #[test]
    fn trials_grow_rare_but_never_end() {
        let pauses = pauses(&[Finding::Silence; 70]);
        assert_eq!((&pauses[..7], pauses[69]), (&[15, 30, 60, 120, 240, 480, 600][..], 600));
    }

    #[test]
    fn a_long_silence_does_not_delay_a_receiver_that_starts_with_noise() {
        use Finding::{Modem, Noise, Silence};
        assert_eq!(pauses(&[Silence, Silence, Silence, Noise, Modem]), [15, 30, 60, 15, 3600]);
    }

    #[test]
    fn a_port_that_has_had_the_receiver_gets_no_pause() {
        assert_eq!(pauses(&[Finding::Receiver, Finding::Silence, Finding::Noise]), [0, 0, 0]);
    }
}
