//! Finds the holes in a mileage log: where a trip starts far from the end of the vehicle's previous
//! trip, because the way between them was not logged or was erased.

use super::stored_row::{StoredRow, each_row};
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{DAY_MS, Period, Position, Timestamp, Vehicle, rounded};
use crate::store::{Filter, Store};

/// Up to this distance between two trips is put down to drift, or to moving within a yard.
const MAX_IGNORED_M: f64 = 500.0;
/// The search for an earlier trip goes back a day, and then this many times as far with each step.
const SEARCH_GROWTH: i64 = 8;

/// Gives each trip of a scan its unlogged distance, which does not depend on the scan's period.
pub(crate) struct UnloggedDistances<'a> {
    store: &'a Store,
    /// The vehicle of the trip that was seen last, and where that trip ended.
    previous: Option<(Vehicle, Position)>,
}

impl<'a> UnloggedDistances<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self { store, previous: None }
    }

    /// The straight metres from the end of the previous trip to the start of `trip`, or 0 if they
    /// are few or there is no such trip. A vehicle's trips must come in order, with none left out.
    pub fn before(&mut self, trip: &Feature) -> Result<f64> {
        self.before_row(&StoredRow::new(Layer::Trips, trip))
    }

    pub(super) fn before_row(&mut self, trip: &StoredRow) -> Result<f64> {
        let vehicle = trip.vehicle()?;
        let ends = trip.line_ends()?;
        let previous_end = match self.previous.take() {
            Some((previous_vehicle, end)) if previous_vehicle == vehicle => Some(end),
            _ => self.end_of_trip_before(&vehicle, trip.period()?.from)?,
        };
        self.previous = Some((vehicle, ends.last));
        let metres = previous_end.map_or(0.0, |end| end.distance_m(ends.first));
        Ok(if metres > MAX_IGNORED_M { rounded(metres, 1) } else { 0.0 })
    }

    /// Call this before a trip if others may have been left out since the last.
    pub(super) fn forget_previous(&mut self) {
        self.previous = None;
    }

    /// Where the vehicle's last trip that started before `start` ended.
    fn end_of_trip_before(&self, vehicle: &Vehicle, start: Timestamp) -> Result<Option<Position>> {
        let mut end = None;
        let mut searched_from = start;
        let mut step_ms = DAY_MS;
        while end.is_none() && searched_from > Timestamp::MIN {
            let period =
                Period { from: searched_from.plus_ms(-step_ms), to: searched_from.plus_ms(-1) };
            let filter =
                Filter { vehicle: Some(vehicle.clone()), period, by_start: true, area: None };
            each_row(self.store, Layer::Trips, &filter, |trip| {
                end = Some(trip.line_ends()?.last);
                Ok(())
            })?;
            searched_from = period.from;
            step_ms = step_ms.saturating_mul(SEARCH_GROWTH);
        }
        Ok(end)
    }
}
