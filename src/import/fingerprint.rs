//! Identifies an import by the points that it brings, so that an undo knows the file again under
//! any name or encoding. Fingerprints are stored, so the way they are computed must never change.

use std::collections::BTreeMap;

use crate::format::{Chunk, Item};
use crate::model::{Position, Timestamp, Vehicle};

/// Sums of the hashes of a file's points. A sum does not depend on the order of the points, or on
/// how they were split into chunks.
#[derive(Default)]
pub(super) struct Fingerprint {
    /// Over the whole file, and including the vehicles' names.
    whole: u64,
    /// Over each vehicle's points without its name, so that a rename does not change it.
    by_vehicle: BTreeMap<Vehicle, u64>,
}

/// The hash's first state for a point of a zone.
const ZONE_SEED: u64 = 0;
/// The hash's first state for a vehicle's name, and for a point that is hashed without the name.
const VEHICLE_SEED: u64 = 1;

/// One step of the hash. The factor is 2^64 over the golden ratio, as in Fibonacci hashing. The
/// standard library's hasher would not do, since it may change with the version of Rust.
fn mix(state: u64, word: u64) -> u64 {
    (state ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
}

/// The sum of the hashes of `points`, each a time and a position.
fn hash_sum(seed: u64, points: impl Iterator<Item = (Option<Timestamp>, Position)>) -> u64 {
    let mut total = 0_u64;
    for (time, position) in points {
        let ms = time.map_or(0, Timestamp::unix_ms) as u64;
        let words = [ms, position.lat().to_bits(), position.lon().to_bits()];
        total = total.wrapping_add(words.into_iter().fold(seed, mix));
    }
    total
}

impl Fingerprint {
    /// Adds the points of `chunk`. Those for which the file names no vehicle count for
    /// `default_vehicle`.
    pub fn add(&mut self, chunk: &Chunk, default_vehicle: &Vehicle) {
        match chunk {
            Chunk::Fixes(vehicle, _, fixes) => {
                let points = fixes.iter().map(|fix| (Some(fix.time), fix.position));
                self.add_points(vehicle.as_ref().unwrap_or(default_vehicle), points);
            }
            Chunk::Items(items) => {
                for (vehicle, item) in items {
                    self.add_item(vehicle.as_ref().unwrap_or(default_vehicle), item);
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
                self.add_points(vehicle, route.points.iter().map(|point| (None, point.position)))
            }
            Item::Trace(trace) => self
                .add_points(vehicle, trace.points.iter().map(|point| (point.time, point.position))),
            // Zones belong to no vehicle.
            Item::Zone(zone) => {
                let vertices = zone.area.iter().flat_map(|part| part.exterior().coords());
                let vertices =
                    vertices.filter_map(|point| Some((None, Position::new(point.y, point.x)?)));
                self.whole = self.whole.wrapping_add(hash_sum(ZONE_SEED, vertices));
            }
        }
    }

    fn add_points(
        &mut self,
        vehicle: &Vehicle,
        points: impl Iterator<Item = (Option<Timestamp>, Position)> + Clone,
    ) {
        let seed = vehicle.as_str().bytes().map(u64::from).fold(VEHICLE_SEED, mix);
        self.whole = self.whole.wrapping_add(hash_sum(seed, points.clone()));
        let vehicle_sum = self.by_vehicle.entry(vehicle.clone()).or_default();
        *vehicle_sum = vehicle_sum.wrapping_add(hash_sum(VEHICLE_SEED, points));
    }

    /// The whole file's fingerprint as it is stored. It includes the number of GPS week `rollovers`
    /// (1024 weeks each) that the import adds, since they change the stored times.
    pub fn of_file(&self, rollovers: u8) -> String {
        format!("{:016x} {rollovers}", self.whole)
    }

    /// The fingerprint of one vehicle's points as it is stored, if the file has any.
    pub fn of_vehicle(&self, vehicle: &Vehicle, rollovers: u8) -> Option<String> {
        self.by_vehicle.get(vehicle).map(|total| format!("{total:016x} {rollovers}"))
    }
}
