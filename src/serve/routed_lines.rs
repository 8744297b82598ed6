//! Fills the long steps of a day's track with the bends of its trips' lines, so that the page shows
//! the roads along which the mileage was found.

use geo::Geometry;

use crate::error::Result;
use crate::fleet::SPARSE_S;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Position, Timestamp};
use crate::read::LayerReader;
use crate::store::Filter;

/// A trip's line passes each of its fixes within this distance.
const NEAR_M: f64 = 60.0;

/// The lines of the trips that follow roads. It must be given the fixes in order.
#[derive(Default)]
pub(super) struct RoutedLines {
    trips: Vec<RoutedTrip>,
}

struct RoutedTrip {
    period: Period,
    line: Vec<Position>,
    /// The last fix that was found on the line, and the index of the line's next point.
    passed: Option<(Timestamp, Position)>,
    next_index: usize,
}

impl RoutedLines {
    pub fn read(reader: &dyn LayerReader, filter: &Filter) -> Result<Self> {
        let mut trips = Vec::new();
        reader.scan(Layer::Trips, filter, &mut |trip: &Feature| {
            if let Some((from, to)) = trip.time("start_time").zip(trip.time("end_time"))
                && let Some(Geometry::LineString(line)) = &trip.geometry
                && trip.real("routed_m") > Some(0.0)
            {
                let line = line.coords().filter_map(|it| Position::new(it.y, it.x)).collect();
                trips.push(RoutedTrip {
                    period: Period { from, to },
                    line,
                    passed: None,
                    next_index: 1,
                });
            }
            Ok(())
        })?;
        Ok(Self { trips })
    }

    /// The bends between the previous fix and this one, each with a time as if the speed were even.
    pub fn bends_before(
        &mut self,
        time: Timestamp,
        position: Position,
    ) -> Vec<(Timestamp, Position)> {
        let trips = self.trips.iter_mut().filter(|trip| trip.period.contains(time));
        trips.flat_map(|trip| trip.advance_to(time, position)).collect()
    }
}

impl RoutedTrip {
    fn advance_to(&mut self, time: Timestamp, position: Position) -> Vec<(Timestamp, Position)> {
        // A road may be driven twice, so the first piece that is near counts, or a closer one right
        // after.
        let distance_m = |index: usize| {
            position.rough_distance_to_line_m(self.line[index - 1], self.line[index])
        };
        let Some(mut index) =
            (self.next_index..self.line.len()).find(|&it| distance_m(it) <= NEAR_M)
        else {
            return Vec::new();
        };
        while index + 1 < self.line.len() && distance_m(index + 1) < distance_m(index) {
            index += 1;
        }
        let bends = &self.line[std::mem::replace(&mut self.next_index, index)..index];
        let passed = self.passed.replace((time, position));
        let Some((start, mut last)) =
            passed.filter(|(start, _)| time.seconds_since(*start) > SPARSE_S)
        else {
            return Vec::new();
        };
        let mut total_m = 0.0;
        let along_m = Vec::from_iter(bends.iter().chain([&position]).map(|&point| {
            total_m += std::mem::replace(&mut last, point).rough_distance_m(point);
            total_m
        }));
        let time_at =
            |metres: f64| start.plus_ms((time.ms_since(start) as f64 * metres / total_m) as i64);
        along_m.into_iter().map(time_at).zip(bends.iter().copied()).collect()
    }
}
