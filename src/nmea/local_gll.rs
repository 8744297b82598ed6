//! Some plotters print GLL in the time of their display, beside RMC or GGA in UTC. Such a GLL is
//! put back on its instant, since it would otherwise repeat the whole drive some hours away.

use std::collections::VecDeque;

use super::fields::TimeOfDay;
use super::instant::Instant;
use crate::model::{DAY_MS, Position};

/// Every time zone is a whole number of quarter hours from UTC.
const QUARTER_MS: i64 = 900_000;
/// The sentences of one burst are this close in time and place.
const BURST_MS: i64 = 2000;
const BURST_M: f64 = 100.0;
/// After this many GLL with nothing to compare them with, the log may be another receiver's.
const MAX_UNCHECKED: u32 = 100;

#[derive(Debug, Default)]
pub(super) struct GllClock {
    ahead_ms: i64,
    unchecked: u32,
}

impl GllClock {
    /// The time in UTC of a GLL that follows the instant `latest`.
    pub fn corrected(
        &mut self,
        time: TimeOfDay,
        position: Option<Position>,
        latest: Option<&Instant>,
    ) -> TimeOfDay {
        self.unchecked = self.unchecked.saturating_add(1);
        if self.unchecked > MAX_UNCHECKED {
            self.ahead_ms = 0;
        }
        let twin = latest.filter(|instant| instant.gll.is_none());
        let ahead = twin.and_then(|twin| {
            zone_between((time.ms, position?), (twin.ms_of_day, twin.main_position()?))
        });
        self.ahead_ms = ahead.unwrap_or(self.ahead_ms);
        TimeOfDay { ms: earlier(time.ms, self.ahead_ms), ..time }
    }

    /// Takes note of a position in UTC, and moves the GLL that came just before it.
    pub fn compare(&mut self, time: TimeOfDay, position: Position, open: &mut VecDeque<Instant>) {
        self.unchecked = 0;
        let is_lone =
            |instant: &Instant| instant.gll.is_some() && instant.main_position().is_none();
        let ahead = open
            .back()
            .filter(|latest| is_lone(latest))
            .and_then(|latest| zone_between((latest.ms_of_day, latest.gll?), (time.ms, position)));
        let Some(ahead_ms) = ahead else { return };
        self.ahead_ms = (self.ahead_ms + ahead_ms) % DAY_MS;
        for instant in open.iter_mut().rev().take_while(|instant| is_lone(instant)) {
            instant.ms_of_day = earlier(instant.ms_of_day, ahead_ms);
        }
    }
}

/// How far the first clock is ahead, if both readings are one fix but for their time zones.
fn zone_between(local: (u32, Position), utc: (u32, Position)) -> Option<i64> {
    let ahead_ms = (i64::from(local.0) - i64::from(utc.0) + BURST_MS).rem_euclid(DAY_MS);
    let is_one_fix =
        ahead_ms % QUARTER_MS <= 2 * BURST_MS && local.1.rough_distance_m(utc.1) <= BURST_M;
    is_one_fix.then_some(ahead_ms - ahead_ms % QUARTER_MS)
}

fn earlier(ms_of_day: u32, by_ms: i64) -> u32 {
    (i64::from(ms_of_day) - by_ms).rem_euclid(DAY_MS) as u32
}
