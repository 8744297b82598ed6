//! The real fixes that the model's slots and roads stand for.

use super::model::{Shown, Slots};
use crate::model::{DAY_MS, Fix, Period, Position, Timestamp};
use crate::testing::{place, second};

pub const SLOTS_A_DAY: u32 = 100;
pub const SLOTS: u32 = 3 * SLOTS_A_DAY;
const SLOT_MS: i64 = 30_000;
const ROAD_SPACING_M: f64 = 400.0;

pub fn time_of(slot: u32) -> Timestamp {
    second(0)
        .plus_ms(i64::from(slot / SLOTS_A_DAY) * DAY_MS + i64::from(slot % SLOTS_A_DAY) * SLOT_MS)
}

pub fn period_of(slots: &Slots) -> Period {
    Period { from: time_of(*slots.start()), to: time_of(*slots.end()) }
}

/// The vehicle stands for 15 slots and drives east for 10, over and over.
pub fn fix_in(slot: u32, road: u32) -> Fix {
    let driven = slot / 25 * 10 + (slot % 25).saturating_sub(15);
    Fix::new(time_of(slot), place(300 * driven, ROAD_SPACING_M * f64::from(road)))
}

pub fn csv_of(slots: &Slots, road: u32) -> String {
    let line =
        |Fix { time, position, .. }| format!("{time},{},{}\n", position.lat(), position.lon());
    "time,lat,lon\n".to_owned()
        + &String::from_iter(slots.clone().map(|slot| line(fix_in(slot, road))))
}

/// Fails unless this is one of the fixes above.
pub fn shown(vehicle: &str, time: Timestamp, position: Position) -> Shown {
    let ms = time.ms_since(second(0));
    let slot = (ms / DAY_MS) as u32 * SLOTS_A_DAY + (ms % DAY_MS / SLOT_MS) as u32;
    let is_on = |road: &u32| fix_in(slot, *road).position.distance_m(position) < 1.0;
    (vehicle.into(), slot, (0..3).find(is_on).unwrap())
}
