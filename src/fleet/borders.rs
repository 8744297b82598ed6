//! Zone entries and exits, with enough reluctance that drift at a border causes none.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::rules::Fence;
use super::{Event, EventKind, Rules, Sample};
use crate::model::Timestamp;

/// A zone too narrow to get deep into is entered by staying in it this long.
const ENTRY_S: f64 = 10.0;
/// An event is dated at the crossing, unless the vehicle then lingered longer than this.
const LONGEST_CROSSING_S: f64 = 60.0;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Borders {
    has_begun: bool,
    inside: BTreeSet<String>,
    /// For each zone whose border was crossed, but not yet for sure: the first sample beyond.
    crossing: BTreeMap<String, Sample>,
}

impl Borders {
    pub fn push(&mut self, sample: &Sample, rules: &Rules, events: &mut Vec<Event>) {
        let followed = self.inside.iter().chain(self.crossing.keys());
        for fence in rules.fences_for(Some(sample.position), followed) {
            let name = &fence.zone.name;
            let is_inside = fence.contains(sample.position);
            if is_inside == self.inside.contains(name) {
                self.crossing.remove(name);
                continue;
            }
            // Where the data begins, no border was seen to be crossed.
            if self.has_begun {
                let Some(crossed) = self.confirm(fence, is_inside, sample, rules) else { continue };
                let kind = if is_inside { EventKind::ZoneEntry } else { EventKind::ZoneExit };
                events.push(Event { zone: Some(name.clone()), ..Event::at(kind, &crossed) });
            }
            if !self.inside.remove(name) {
                self.inside.insert(name.clone());
            }
        }
        self.has_begun = true;
    }

    /// The vehicle has stood until `sample`, without getting any further across a border.
    pub fn linger(&mut self, sample: &Sample) {
        self.crossing.values_mut().for_each(|crossed| *crossed = *sample);
    }

    fn confirm(
        &mut self,
        fence: &Fence,
        is_entry: bool,
        sample: &Sample,
        rules: &Rules,
    ) -> Option<Sample> {
        let crossed = self.crossing.entry(fence.zone.name.clone()).or_insert(*sample);
        let seconds = sample.time.seconds_since(crossed.time);
        let margins = fence.border_distance_m(sample.position) / rules.thresholds.zone_margin_m;
        let is_sure = if is_entry { margins >= 0.4 || seconds >= ENTRY_S } else { margins >= 1.0 };
        if seconds > LONGEST_CROSSING_S {
            *crossed = *sample;
        }
        is_sure.then(|| self.crossing.remove(&fence.zone.name)).flatten()
    }

    /// The limit in force, and the zone that sets it: the strictest of those that have one.
    pub fn speed_limit_kmh<'a>(&self, rules: &'a Rules) -> Option<(f64, Option<&'a str>)> {
        let general = rules.thresholds.speed_limit_kmh.map(|limit| (limit, None));
        let zones = rules.fences_for(None, self.inside.iter()).into_iter().map(|fence| &fence.zone);
        zones
            .filter_map(|zone| Some((zone.speed_limit_kmh?, Some(zone.name.as_str()))))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .or(general)
    }

    pub fn open_since(&self) -> Option<Timestamp> {
        self.crossing.values().map(|sample| sample.time).min()
    }
}
