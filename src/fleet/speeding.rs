//! One event for each spell above the speed limit.

use serde::{Deserialize, Serialize};

use super::{Event, EventKind, Sample, Thresholds};
use crate::model::{MPS_PER_KMH, Timestamp};

/// A spell lasts until the speed falls to this share of the limit, so hovering makes one event.
const RELEASE: f64 = 0.95;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Speeding {
    /// The open spell, and the seconds of it that were above the limit.
    spell: Option<(Event, f64)>,
    /// The previous sample's time, if it was above the limit.
    above_at: Option<Timestamp>,
}

impl Speeding {
    /// `limit` is in km/h, with the zone that sets it.
    pub fn push(
        &mut self,
        sample: &Sample,
        limit: Option<(f64, Option<&str>)>,
        thresholds: &Thresholds,
        events: &mut Vec<Event>,
    ) {
        // A repeated position neither bears a speed out nor contradicts it.
        if sample.lag_s() > 0.0 && !sample.reports_standing() {
            return;
        }
        let share =
            sample.speed_mps.zip(limit).map_or(0.0, |(mps, (kmh, _))| mps / MPS_PER_KMH / kmh);
        let zone = limit.and_then(|(_, zone)| zone);
        let is_elsewhere =
            self.spell.as_ref().is_some_and(|(event, _)| event.zone.as_deref() != zone);
        if share <= RELEASE || is_elsewhere || sample.starts_afresh() {
            self.finish(thresholds, events);
        }
        // Speeds are rounded, and driving at exactly the limit is no offence.
        if share <= 1.001 {
            self.above_at = None;
            return;
        }
        let (event, seconds) = self.spell.get_or_insert_with(|| {
            let (zone, speed_limit_kmh) = (zone.map(str::to_owned), limit.map(|(kmh, _)| kmh));
            (Event { zone, speed_limit_kmh, ..Event::at(EventKind::Speeding, sample) }, 0.0)
        });
        *seconds +=
            self.above_at.replace(sample.time).map_or(0.0, |at| sample.time.seconds_since(at));
        event.end = Some(sample.time);
        if sample.speed_mps > event.speed_mps {
            event.speed_mps = sample.speed_mps;
        }
    }

    pub fn finish(&mut self, thresholds: &Thresholds, events: &mut Vec<Event>) {
        let spell =
            std::mem::take(self).spell.filter(|(_, seconds)| *seconds >= thresholds.speeding_s);
        events.extend(spell.map(|(event, _)| event));
    }

    pub fn open_since(&self) -> Option<Timestamp> {
        self.spell.as_ref().map(|(event, _)| event.time)
    }
}
