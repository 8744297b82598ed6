//! Finds the holes in a mileage log: where a trip starts far from the end of the vehicle's previous
//! trip, because the way between them was not logged or was erased.

use std::collections::BTreeMap;

use super::stored_row::StoredRow;
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Position, Timestamp, Vehicle, rounded};
use crate::read::LayerReader;
use crate::store::Edge;

/// Up to this distance between two trips is put down to drift, or to moving within a yard.
const MAX_IGNORED_M: f64 = 500.0;

/// Gives each trip of a scan its unlogged distance, which does not depend on the scan's period.
pub(crate) struct UnloggedDistances<'a> {
    reader: &'a dyn LayerReader,
    /// Where each vehicle's trip before its next one in the scan ended.
    previous_ends: BTreeMap<Vehicle, Position>,
    /// Whether a vehicle that `previous_ends` lacks is known to have no earlier trip.
    has_whole_fleet: bool,
}

impl<'a> UnloggedDistances<'a> {
    pub fn new(reader: &'a dyn LayerReader) -> Self {
        Self { reader, previous_ends: BTreeMap::new(), has_whole_fleet: false }
    }

    /// For a scan of all trips that start from `start` on. It saves a lookup for each vehicle.
    pub(super) fn start_fleet_at(&mut self, start: Timestamp) -> Result<()> {
        self.has_whole_fleet = true;
        self.look_up_ends_before(None, start)
    }

    /// The straight metres from the end of the previous trip to the start of `trip`, or 0 if they
    /// are few or there is no such trip. A vehicle's trips must come in order, with none left out.
    pub fn before(&mut self, trip: &Feature) -> Result<f64> {
        self.before_row(&StoredRow::new(Layer::Trips, trip))
    }

    pub(super) fn before_row(&mut self, trip: &StoredRow) -> Result<f64> {
        let vehicle = trip.vehicle()?;
        let ends = trip.line_ends()?;
        if !self.has_whole_fleet && !self.previous_ends.contains_key(&vehicle) {
            self.look_up_ends_before(Some(&vehicle), trip.period()?.from)?;
        }
        let previous_end = self.previous_ends.insert(vehicle, ends.last);
        let metres = previous_end.map_or(0.0, |end| end.distance_m(ends.first));
        Ok(if metres > MAX_IGNORED_M { rounded(metres, 1) } else { 0.0 })
    }

    /// Call this before a trip if others may have been left out since the last.
    pub(super) fn forget_previous(&mut self) {
        *self = Self::new(self.reader);
    }

    /// Notes where the last trip that started before `start` ended, for `vehicle` or else for each.
    fn look_up_ends_before(&mut self, vehicle: Option<&Vehicle>, start: Timestamp) -> Result<()> {
        let earlier = Period { from: Timestamp::MIN, to: start.plus_ms(-1) };
        self.reader.scan_edge(
            Layer::Trips,
            vehicle,
            earlier,
            Edge::Last(1),
            &mut |trip: &Feature| {
                let trip = StoredRow::new(Layer::Trips, trip);
                self.previous_ends.insert(trip.vehicle()?, trip.line_ends()?.last);
                Ok(())
            },
        )
    }
}
