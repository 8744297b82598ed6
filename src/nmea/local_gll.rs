//! Converts to UTC the times of GLL sentences that are in local time.
//!
//! Some chart plotters print GLL in the time zone of their display, beside RMC or GGA in UTC. Taken
//! as UTC, those GLL would repeat the whole drive some hours earlier or later.
//!
//! An *epoch* holds the sentences about one instant, which a receiver sends in one *burst*.

use std::collections::VecDeque;

use super::epoch::Epoch;
use super::fields::TimeOfDay;
use crate::model::{DAY_MS, Position};

/// Every time zone is a whole number of quarter hours from UTC.
const QUARTER_HOUR_MS: i64 = 15 * 60 * 1000;
/// The sentences of one burst are this close in time and place.
const BURST_MS: i64 = 2000;
const BURST_M: f64 = 100.0;
/// After this many GLL with no position in UTC to compare them with, the offset is forgotten. The
/// log may have gone on with another receiver.
const MAX_UNCHECKED: u32 = 100;

/// The offset from UTC of the times in GLL, learned by comparing them with other sentences.
#[derive(Debug, Default)]
pub(super) struct GllClock {
    /// How far GLL is ahead of UTC: a whole number of quarter hours, from 0 to under a day.
    offset_ms: i64,
    /// How many GLL have come since the last position in UTC.
    unchecked: u32,
}

impl GllClock {
    /// The time in UTC of a GLL that follows the epoch `latest`. If the GLL repeats that epoch's
    /// position, the offset is learned from it first.
    pub fn convert_to_utc(
        &mut self,
        time: TimeOfDay,
        position: Option<Position>,
        latest: Option<&Epoch>,
    ) -> TimeOfDay {
        self.unchecked = self.unchecked.saturating_add(1);
        if self.unchecked > MAX_UNCHECKED {
            self.offset_ms = 0;
        }
        if let Some(position) = position
            && let Some(epoch) = latest
            && epoch.gll.is_none()
            && let Some(utc_position) = epoch.main_position()
            && position.rough_distance_m(utc_position) <= BURST_M
            && let Some(offset_ms) = zone_offset_ms(time.ms, epoch.ms_of_day)
        {
            self.offset_ms = offset_ms;
        }
        TimeOfDay { ms: earlier_by(time.ms, self.offset_ms), ..time }
    }

    /// Learns from a GGA, GNS or RMC, whose `time` is always in UTC. If the GLL just before that
    /// sentence has the same position in another time zone, the offset is corrected. So are the
    /// times of the last `open` epochs, as far as they hold only a GLL.
    pub fn compare_with_utc(
        &mut self,
        time: TimeOfDay,
        position: Position,
        open: &mut VecDeque<Epoch>,
    ) {
        self.unchecked = 0;
        let has_only_gll = |epoch: &Epoch| epoch.gll.is_some() && epoch.main_position().is_none();
        if let Some(latest) = open.back()
            && has_only_gll(latest)
            && let Some(gll_position) = latest.gll
            && gll_position.rough_distance_m(position) <= BURST_M
            && let Some(error_ms) = zone_offset_ms(latest.ms_of_day, time.ms)
        {
            self.offset_ms = (self.offset_ms + error_ms) % DAY_MS;
            for epoch in open.iter_mut().rev().take_while(|epoch| has_only_gll(epoch)) {
                epoch.ms_of_day = earlier_by(epoch.ms_of_day, error_ms);
            }
        }
    }
}

/// How far one time of day is ahead of another, if that is a whole number of quarter hours, give or
/// take [`BURST_MS`].
fn zone_offset_ms(local_ms: u32, utc_ms: u32) -> Option<i64> {
    // Adding `BURST_MS` shifts the tolerance from either side of a quarter hour to just after it.
    let ahead_ms = (i64::from(local_ms) - i64::from(utc_ms) + BURST_MS).rem_euclid(DAY_MS);
    let remainder_ms = ahead_ms % QUARTER_HOUR_MS;
    (remainder_ms <= 2 * BURST_MS).then_some(ahead_ms - remainder_ms)
}

fn earlier_by(ms_of_day: u32, offset_ms: i64) -> u32 {
    (i64::from(ms_of_day) - offset_ms).rem_euclid(DAY_MS) as u32
}
