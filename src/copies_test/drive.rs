//! The real fixes that the model's simple numbers stand for. A *slot* is one of the times at which
//! a vehicle may have a fix. A *road* is one of a few parallel lines on which it may drive.

use super::model::{Slots, VisibleFix};
use crate::model::{DAY_MS, Fix, Period, Position, Timestamp};
use crate::testing::{place, second};

pub const SLOTS_A_DAY: u32 = 100;
/// Three days, so that export jobs write several files.
pub const SLOTS: u32 = 3 * SLOTS_A_DAY;
pub const SLOT_MS: i64 = 30_000;
pub const ROADS: u32 = 3;
/// So far apart that two fixes of one time on different roads are a conflict.
const ROAD_SPACING_M: f64 = 400.0;
const STANDING_SLOTS: u32 = 15;
const DRIVING_SLOTS: u32 = 10;
const DRIVEN_M_PER_SLOT: u32 = 300;

pub fn time_of(slot: u32) -> Timestamp {
    let day = i64::from(slot / SLOTS_A_DAY);
    let slot_of_day = i64::from(slot % SLOTS_A_DAY);
    second(0).plus_ms(day * DAY_MS + slot_of_day * SLOT_MS)
}

pub fn period_of(slots: &Slots) -> Period {
    Period { from: time_of(*slots.start()), to: time_of(*slots.end()) }
}

/// The vehicle stands and then drives east, over and over, so that it has trips and stops.
pub fn fix_in(slot: u32, road: u32) -> Fix {
    let cycle = STANDING_SLOTS + DRIVING_SLOTS;
    let slots_driven = slot / cycle * DRIVING_SLOTS + (slot % cycle).saturating_sub(STANDING_SLOTS);
    let east_m = DRIVEN_M_PER_SLOT * slots_driven;
    Fix::new(time_of(slot), place(east_m, ROAD_SPACING_M * f64::from(road)))
}

pub fn csv_of(slots: &Slots, road: u32) -> String {
    let line =
        |Fix { time, position, .. }| format!("{time},{},{}\n", position.lat(), position.lon());
    "time,lat,lon\n".to_owned()
        + &String::from_iter(slots.clone().map(|slot| line(fix_in(slot, road))))
}

/// The reverse of [`fix_in`]. Panics if the position is on no road at that time.
pub fn visible(vehicle: &str, time: Timestamp, position: Position) -> VisibleFix {
    let ms = time.ms_since(second(0));
    let slot = (ms / DAY_MS) as u32 * SLOTS_A_DAY + (ms % DAY_MS / SLOT_MS) as u32;
    let is_on = |road: &u32| fix_in(slot, *road).position.distance_m(position) < 1.0;
    (vehicle.into(), slot, (0..ROADS).find(is_on).unwrap())
}
