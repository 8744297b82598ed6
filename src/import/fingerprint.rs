//! Tells one import from another by what it brings, so that a file is known again under any name
//! or encoding. It is stored, so it must stay the same from one version to the next.

use std::collections::BTreeMap;

use crate::format::{Haul, Item};
use crate::model::{Position, Timestamp, Vehicle};

/// Sums, since the batches in which the same rows come may differ.
#[derive(Default)]
pub(super) struct Fingerprint {
    /// Of the whole file, with the vehicles' names.
    whole: u64,
    /// Of each vehicle's points without its name, so that a rename does not change it.
    by_vehicle: BTreeMap<Vehicle, u64>,
}

fn mixed(state: u64, word: u64) -> u64 {
    (state ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
}

/// The sum over `points`, each a time and a place.
fn sum(seed: u64, points: impl Iterator<Item = (Option<Timestamp>, Position)>) -> u64 {
    points.fold(0, |sum, (time, place)| {
        let ms = time.map_or(0, Timestamp::unix_ms) as u64;
        let words = [ms, place.lat().to_bits(), place.lon().to_bits()];
        sum.wrapping_add(words.into_iter().fold(seed, mixed))
    })
}

impl Fingerprint {
    pub fn add(&mut self, haul: &Haul, unnamed: &Vehicle) {
        match haul {
            Haul::Fixes(vehicle, _, fixes) => {
                let points = fixes.iter().map(|fix| (Some(fix.time), fix.position));
                self.add_points(vehicle.as_ref().unwrap_or(unnamed), points);
            }
            Haul::Items(items) => {
                for (vehicle, item) in items {
                    self.add_item(vehicle.as_ref().unwrap_or(unnamed), item);
                }
            }
        }
    }

    fn add_item(&mut self, vehicle: &Vehicle, item: &Item) {
        match item {
            Item::Waypoint(point) => {
                self.add_points(vehicle, [(point.time, point.position)].into_iter())
            }
            Item::Route(route) => {
                self.add_points(vehicle, route.points.iter().map(|at| (None, at.position)))
            }
            Item::Trace(trace) => {
                self.add_points(vehicle, trace.points.iter().map(|at| (at.time, at.position)))
            }
            // Zones belong to no vehicle.
            Item::Zone(zone) => {
                let corners = zone.area.iter().flat_map(|part| part.exterior().coords());
                let corners = corners.filter_map(|at| Some((None, Position::new(at.y, at.x)?)));
                self.whole = self.whole.wrapping_add(sum(0, corners));
            }
        }
    }

    fn add_points(
        &mut self,
        vehicle: &Vehicle,
        points: impl Iterator<Item = (Option<Timestamp>, Position)> + Clone,
    ) {
        let seed = vehicle.as_str().bytes().map(u64::from).fold(1, mixed);
        self.whole = self.whole.wrapping_add(sum(seed, points.clone()));
        let own = self.by_vehicle.entry(vehicle.clone()).or_default();
        *own = own.wrapping_add(sum(1, points));
    }

    /// As it is stored, for an import that adds so many week `rollovers`.
    pub fn of_file(&self, rollovers: u8) -> String {
        format!("{:016x} {rollovers}", self.whole)
    }

    pub fn of_vehicle(&self, vehicle: &Vehicle, rollovers: u8) -> Option<String> {
        self.by_vehicle.get(vehicle).map(|sum| format!("{sum:016x} {rollovers}"))
    }
}
