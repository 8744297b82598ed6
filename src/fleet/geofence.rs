//! Finds zone entries and exits, with hysteresis, so that drift at a border causes none.
//!
//! A *zone* is a geofence that the user drew. A [`Sample`] is a fix's time, position and speed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::rules::BoundedZone;
use super::speeding::SpeedLimit;
use super::{Event, EventKind, Rules, Sample, Thresholds};
use crate::model::Timestamp;

/// A zone is entered at this share of [`Thresholds::zone_margin_m`] inside its border.
const ENTRY_MARGIN_SHARE: f64 = 0.4;
/// A zone is also entered by staying in it this long, since it may be too narrow for the margin.
const ENTRY_S: f64 = 10.0;
/// An event is dated at the crossing, unless the vehicle then stayed near the border for longer
/// than this.
const MAX_CROSSING_S: f64 = 60.0;

/// Which zones the vehicle is in, by their names.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct GeofenceDetector {
    /// Whether there has been a sample. The first one fills `inside` without any event.
    has_begun: bool,
    inside: BTreeSet<String>,
    /// The zones whose border the vehicle has crossed, but not by enough to change `inside`. Each
    /// has the sample at which its event would be dated.
    #[serde(rename = "crossing")]
    unconfirmed: BTreeMap<String, Sample>,
}

impl GeofenceDetector {
    /// Adds to `events` the entries and exits that `sample` confirms.
    pub fn push(&mut self, sample: &Sample, rules: &Rules, events: &mut Vec<Event>) {
        let tracked = self.inside.iter().chain(self.unconfirmed.keys());
        for bounded in rules.zones_near_or_named(Some(sample.position), tracked) {
            let name = &bounded.zone.name;
            let is_inside = bounded.contains(sample.position);
            if is_inside == self.inside.contains(name) {
                self.unconfirmed.remove(name);
                continue;
            }
            if self.has_begun {
                let kind = if is_inside { EventKind::ZoneEntry } else { EventKind::ZoneExit };
                let Some(crossing) = self.confirm(bounded, kind, sample, &rules.thresholds) else {
                    continue;
                };
                events.push(Event { zone: Some(name.clone()), ..Event::at(kind, &crossing) });
            }
            if is_inside {
                self.inside.insert(name.clone());
            } else {
                self.inside.remove(name);
            }
        }
        self.has_begun = true;
    }

    /// Like [`push`](Self::push), where the fixes before `sample` were left out of the log because
    /// the vehicle stood. Unconfirmed crossings stay unconfirmed, and are dated at `sample`.
    pub fn push_thinned(&mut self, sample: &Sample) {
        self.unconfirmed.values_mut().for_each(|crossing| *crossing = *sample);
    }

    /// Takes a sample that lies across a zone's border. If it confirms the entry or exit `kind`,
    /// returns the sample at which to date that event.
    fn confirm(
        &mut self,
        bounded: &BoundedZone,
        kind: EventKind,
        sample: &Sample,
        thresholds: &Thresholds,
    ) -> Option<Sample> {
        let name = &bounded.zone.name;
        let crossing = self.unconfirmed.entry(name.clone()).or_insert(*sample);
        let seconds = sample.seconds_since(crossing);
        let margin_share = bounded.border_distance_m(sample.position) / thresholds.zone_margin_m;
        let is_confirmed = if kind == EventKind::ZoneEntry {
            margin_share >= ENTRY_MARGIN_SHARE || seconds >= ENTRY_S
        } else {
            // An exit takes the whole margin.
            margin_share >= 1.0
        };
        if seconds > MAX_CROSSING_S {
            *crossing = *sample;
        }
        if is_confirmed { self.unconfirmed.remove(name) } else { None }
    }

    /// The limit in force: the strictest of the zones that the vehicle is in, or else the general
    /// one.
    pub fn speed_limit<'a>(&self, rules: &'a Rules) -> Option<SpeedLimit<'a>> {
        let general = rules.thresholds.speed_limit_kmh.map(|kmh| SpeedLimit { kmh, zone: None });
        rules
            .zones_named(self.inside.iter())
            .into_iter()
            .filter_map(|BoundedZone { zone, .. }| {
                Some(SpeedLimit { kmh: zone.speed_limit_kmh?, zone: Some(&zone.name) })
            })
            .min_by(|a, b| a.kmh.total_cmp(&b.kmh))
            .or(general)
    }

    /// The time of the earliest unconfirmed crossing.
    pub fn undecided_since(&self) -> Option<Timestamp> {
        self.unconfirmed.values().map(|sample| sample.time).min()
    }
}
