//! Tells whether a vehicle is *silent*: its last fix is too old to say what it is doing now.

use super::stored_row::each_row;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Filter, Store};

/// No vehicle is silent sooner than this after its last fix.
const MIN_SILENCE_S: f64 = 5.0 * 60.0;
/// Every vehicle is silent this long after its last fix, however rarely it logs.
const MAX_SILENCE_S: f64 = 3.0 * 3600.0;
/// A vehicle that logs rarely is silent after this many of its intervals. That allows for one
/// missed fix, and for the time that the next takes to arrive.
const SILENT_INTERVALS: f64 = 2.5;
/// The number of a vehicle's last intervals between fixes, of which the shortest is taken as its
/// usual one. A single long interval may be a loss of signal.
const COMPARED_INTERVALS: usize = 2;

/// Whether the vehicle is silent at the time `now`. One that has no fix is not.
pub(super) fn is_silent(store: &Store, vehicle: &Vehicle, now: Timestamp) -> Result<bool> {
    let mut last_fix = None;
    let filter = Filter { vehicle: Some(vehicle.clone()), ..Filter::default() };
    each_row(store, Layer::Vehicles, &filter, |row| {
        last_fix = Some(row.time("last_time")?);
        Ok(())
    })?;
    let Some(mut time) = last_fix else { return Ok(false) };
    let silence_s = now.seconds_since(time);
    if silence_s <= MIN_SILENCE_S {
        return Ok(false);
    }
    if silence_s > MAX_SILENCE_S {
        return Ok(true);
    }
    for _ in 0..COMPARED_INTERVALS {
        let [before, _after] = store.layers().fixes_around(vehicle, Period::instant(time))?;
        match before {
            Some(before) if silence_s <= SILENT_INTERVALS * time.seconds_since(before) => {
                time = before;
            }
            _ => return Ok(true),
        }
    }
    Ok(false)
}
