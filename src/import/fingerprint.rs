//! Tells one import from another by what it brings, so that a file is known again under any name
//! or encoding. It is stored, so it must stay the same from one version to the next.

use std::fmt;

use crate::format::{Haul, Item};
use crate::model::{Position, Timestamp, Vehicle};

/// A sum, since the batches in which the same rows come may differ.
#[derive(Default)]
pub(super) struct Fingerprint(u64);

fn mixed(state: u64, word: u64) -> u64 {
    (state ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
}

impl Fingerprint {
    pub fn add(&mut self, haul: &Haul, unnamed: &Vehicle) {
        let seed = |vehicle: &Option<Vehicle>| {
            vehicle.as_ref().unwrap_or(unnamed).as_str().bytes().map(u64::from).fold(1, mixed)
        };
        match haul {
            Haul::Fixes(vehicle, _, fixes) => {
                let seed = seed(vehicle);
                fixes.iter().for_each(|fix| self.point(seed, Some(fix.time), fix.position));
            }
            Haul::Items(items) => {
                items.iter().for_each(|(vehicle, item)| self.item(seed(vehicle), item))
            }
        }
    }

    fn item(&mut self, seed: u64, item: &Item) {
        match item {
            Item::Waypoint(point) => self.point(seed, point.time, point.position),
            Item::Route(route) => {
                route.points.iter().for_each(|at| self.point(seed, None, at.position))
            }
            Item::Trace(trace) => {
                trace.points.iter().for_each(|at| self.point(seed, at.time, at.position))
            }
            // Zones belong to no vehicle.
            Item::Zone(zone) => {
                let corners = zone.area.iter().flat_map(|part| part.exterior().coords());
                corners
                    .filter_map(|at| Position::new(at.y, at.x))
                    .for_each(|at| self.point(0, None, at));
            }
        }
    }

    fn point(&mut self, seed: u64, time: Option<Timestamp>, place: Position) {
        let ms = time.map_or(0, Timestamp::unix_ms) as u64;
        let words = [ms, place.lat().to_bits(), place.lon().to_bits()];
        self.0 = self.0.wrapping_add(words.into_iter().fold(seed, mixed));
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:016x}", self.0)
    }
}
