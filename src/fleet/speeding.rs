//! Makes one event of each period above the speed limit.
//!
//! A [`Sample`] is a fix's time, position and speed. A *zone* is a geofence, which may have its own
//! limit.

use serde::{Deserialize, Serialize};

use super::{Event, EventKind, Sample, Thresholds};
use crate::model::{MPS_PER_KMH, Timestamp};

/// Speeding begins above this share of the limit. Speeds are rounded, and driving at exactly the
/// limit must not count.
const START_SHARE: f64 = 1.001;
/// Speeding ends at this share of the limit, so that a speed that hovers at the limit makes one
/// event.
const END_SHARE: f64 = 0.95;

/// The speed limit at some place.
#[derive(Debug, Clone, Copy)]
pub(super) struct SpeedLimit<'a> {
    pub kmh: f64,
    /// The zone that sets the limit, or `None` for the general one.
    pub zone: Option<&'a str>,
}

/// The period of speeding that is going on, if there is one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct SpeedingDetector {
    /// The event so far, and how many of its seconds were above the limit.
    #[serde(rename = "spell")]
    open_event: Option<(Event, f64)>,
    /// The previous sample's time, if that sample was above the limit.
    #[serde(rename = "above_at")]
    previous_above_at: Option<Timestamp>,
}

impl SpeedingDetector {
    /// Adds an event to `events` if `sample` ends a period of speeding.
    pub fn push(
        &mut self,
        sample: &Sample,
        limit: Option<SpeedLimit>,
        thresholds: &Thresholds,
        events: &mut Vec<Event>,
    ) {
        // Some loggers repeat their last position until they have a new one. Such a sample neither
        // confirms a speed nor contradicts it.
        if sample.position_age_s() > 0.0 && !sample.reports_standstill() {
            return;
        }
        let share_of_limit = match (sample.speed_mps, limit) {
            (Some(mps), Some(limit)) => mps / MPS_PER_KMH / limit.kmh,
            _ => 0.0,
        };
        let zone = limit.and_then(|limit| limit.zone);
        let has_changed_zone =
            self.open_event.as_ref().is_some_and(|(event, _)| event.zone.as_deref() != zone);
        if share_of_limit <= END_SHARE || has_changed_zone || sample.is_after_irregular_break() {
            self.finish(thresholds, events);
        }
        if share_of_limit <= START_SHARE {
            self.previous_above_at = None;
            return;
        }
        let (event, above_s) = self.open_event.get_or_insert_with(|| {
            let event = Event {
                zone: zone.map(str::to_owned),
                speed_limit_kmh: limit.map(|limit| limit.kmh),
                ..Event::at(EventKind::Speeding, sample)
            };
            (event, 0.0)
        });
        if let Some(previous) = self.previous_above_at.replace(sample.time) {
            *above_s += sample.time.seconds_since(previous);
        }
        event.end = Some(sample.time);
        // The event keeps its peak speed. Any speed is greater than `None`.
        if sample.speed_mps > event.speed_mps {
            event.speed_mps = sample.speed_mps;
        }
    }

    /// Ends the open event, and adds it to `events` if it was above the limit for long enough.
    pub fn finish(&mut self, thresholds: &Thresholds, events: &mut Vec<Event>) {
        self.previous_above_at = None;
        if let Some((event, above_s)) = self.open_event.take()
            && above_s >= thresholds.speeding_s
        {
            events.push(event);
        }
    }

    /// When the open event began. Until it ends, it is undecided whether it lasts long enough to
    /// count.
    pub fn undecided_since(&self) -> Option<Timestamp> {
        self.open_event.as_ref().map(|(event, _)| event.time)
    }
}
