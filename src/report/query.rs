//! Which report is wanted, and of which rows.

use super::known_names::is_same_zone;
use super::stored_row::{StoredRow, each_row};
use super::unlogged::UnloggedDistances;
use crate::error::{Error, Result};
use crate::fleet::EventKind;
use crate::layer::{Feature, Layer};
use crate::model::{BoundingBox, MINUTE_MS, Period, Timestamp, Tz, Units, Vehicle};
use crate::names::in_natural_order;
use crate::read::LayerReader;
use crate::store::{Edge, Filter};

/// The kinds of report. The variants' comments are also their help text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Subject {
    /// Where each vehicle is, since when it moves or stands, and its mileage today
    Vehicles,
    /// A mileage log: each trip, from where to where, with a running total
    Trips,
    /// Each stop, and its zone
    Stops,
    /// Mileage and hours for each vehicle and day
    Days,
    /// Mileage and hours for each vehicle and month
    Months,
    /// Visits and time spent, for each zone and vehicle
    Zones,
    /// Zone entries and exits, speeding, and losses of signal
    Events,
}

impl Subject {
    /// The layer that the report is mostly made from.
    pub fn layer(self) -> Layer {
        match self {
            Self::Vehicles => Layer::Vehicles,
            Self::Trips | Self::Days | Self::Months => Layer::Trips,
            Self::Stops => Layer::Stops,
            Self::Zones | Self::Events => Layer::Events,
        }
    }

    /// Whether the report is about a period, and not about now.
    pub fn takes_period(self) -> bool {
        self != Self::Vehicles
    }

    pub fn takes_zone(self) -> bool {
        !matches!(self, Self::Days | Self::Months)
    }

    fn takes_kind(self) -> bool {
        self == Self::Events
    }

    /// The name of the first given filter, `zone` or `kind`, that does not apply to this report.
    pub fn inapplicable_filter(self, has_zone: bool, has_kind: bool) -> Option<&'static str> {
        if has_zone && !self.takes_zone() {
            Some("zone")
        } else if has_kind && !self.takes_kind() {
            Some("kind")
        } else {
            None
        }
    }
}

/// A request for a report.
#[derive(Debug, Clone)]
pub(crate) struct ReportQuery {
    pub subject: Subject,
    /// Keeps only the rows of these vehicles, unless it is empty. Order and repeats do not matter.
    pub vehicles: Vec<Vehicle>,
    pub period: Period,
    /// Keeps only the trips, stops and events that touch this box.
    pub area: Option<BoundingBox>,
    /// Keeps only the rows that concern the zone of this name.
    pub zone: Option<String>,
    /// Keeps only the events of this kind.
    pub kind: Option<EventKind>,
    /// Decides where days begin, and how times are shown.
    pub time_zone: Tz,
    /// The units of a table or a workbook.
    pub units: Units,
    /// Decides which day is today, and which vehicles are silent.
    pub now: Timestamp,
    /// A report that would have more rows fails, before it has taken their memory.
    pub max_rows: Option<usize>,
}

impl ReportQuery {
    /// A query as of now, in metric units, for the vehicle, the period and the area of `filter`.
    pub fn new(subject: Subject, filter: Filter, time_zone: Tz) -> Self {
        Self {
            subject,
            vehicles: filter.vehicle.into_iter().collect(),
            period: with_whole_last_second(filter.period),
            area: filter.area,
            zone: None,
            kind: None,
            time_zone,
            units: Units::Metric,
            now: Timestamp::now(),
            max_rows: None,
        }
    }

    /// The query's vehicles, or else all that have data: each once, in natural order.
    pub(super) fn selected_vehicles(&self, reader: &dyn LayerReader) -> Result<Vec<Vehicle>> {
        let vehicles =
            if self.vehicles.is_empty() { reader.vehicles()? } else { self.vehicles.clone() };
        Ok(in_natural_order(vehicles))
    }

    /// Gives `visit` the query's rows of `layer`: each vehicle's together, in order of time. These
    /// are the stops that overlap the period, and the trips and events that start in it.
    pub(super) fn each_row(
        &self,
        reader: &dyn LayerReader,
        layer: Layer,
        visit: impl FnMut(&StoredRow) -> Result<()>,
    ) -> Result<()> {
        let by_start = layer != Layer::Stops;
        let filter = Filter { vehicle: None, period: self.period, by_start, area: self.area };
        self.each_row_of_vehicles(reader, layer, filter, visit)
    }

    /// Gives `visit` the query's trips, each with the metres that are unlogged before it.
    pub(super) fn each_trip(
        &self,
        reader: &dyn LayerReader,
        mut visit: impl FnMut(&StoredRow, f64) -> Result<()>,
    ) -> Result<()> {
        let mut unlogged = UnloggedDistances::new(reader);
        if self.vehicles.is_empty() {
            unlogged.start_fleet_at(self.period.from)?;
        }
        self.each_row(reader, Layer::Trips, |trip| {
            if self.area.is_some() {
                unlogged.forget_previous();
            }
            visit(trip, unlogged.before_row(trip)?)
        })
    }

    /// Like [`each_row`](Self::each_row), with the period and the area of `filter`.
    pub(super) fn each_row_of_vehicles(
        &self,
        reader: &dyn LayerReader,
        layer: Layer,
        filter: Filter,
        mut visit: impl FnMut(&StoredRow) -> Result<()>,
    ) -> Result<()> {
        for filter in filter_for_each(&self.vehicles, filter) {
            each_row(reader, layer, &filter, &mut visit)?;
        }
        Ok(())
    }

    /// Gives `visit` the rows of `layer` at `edge`, for each of the query's vehicles. The query's
    /// period does not apply.
    pub(super) fn each_row_at_edge(
        &self,
        reader: &dyn LayerReader,
        layer: Layer,
        edge: Edge,
        mut visit: impl FnMut(&StoredRow) -> Result<()>,
    ) -> Result<()> {
        let mut sink = |feature: &Feature| visit(&StoredRow::new(layer, feature));
        for Filter { vehicle, period, .. } in filter_for_each(&self.vehicles, Filter::default()) {
            reader.scan_edge(layer, vehicle.as_ref(), period, edge, &mut sink)?;
        }
        Ok(())
    }

    /// Fails if `rows` are more than [`max_rows`](Self::max_rows).
    pub(super) fn check_row_count(&self, rows: usize) -> Result<()> {
        match self.max_rows {
            Some(max_rows) if rows > max_rows => Err(Error::usage(format!(
                "this report has more than {max_rows} rows"
            ))
            .with_hint("choose a shorter period or fewer vehicles, or use `trackbox report`")),
            _ => Ok(()),
        }
    }

    /// Whether a row in the zone `name`, or in no zone, passes the filter `zone`. Case is ignored.
    pub(super) fn wants_zone(&self, name: Option<&str>) -> bool {
        let Some(wanted) = &self.zone else { return true };
        name.is_some_and(|name| is_same_zone(name, wanted))
    }
}

/// Extends a period that ends at a time such as 13:59:59 by the rest of that second. Otherwise that
/// second would be neither in its report, nor in that of the period from 14:00.
fn with_whole_last_second(period: Period) -> Period {
    const SECOND_MS: i64 = 1000;
    let ms_to_next_minute = MINUTE_MS - period.to.unix_ms().rem_euclid(MINUTE_MS);
    if ms_to_next_minute == SECOND_MS {
        Period { to: period.to.plus_ms(SECOND_MS - 1), ..period }
    } else {
        period
    }
}

/// A copy of `filter` for each of `vehicles`, without repeats and in natural order. With no
/// vehicles, only `filter` itself.
pub(crate) fn filter_for_each(vehicles: &[Vehicle], filter: Filter) -> Vec<Filter> {
    if vehicles.is_empty() {
        return vec![filter];
    }
    let vehicles = in_natural_order(vehicles.to_vec()).into_iter();
    vehicles.map(|vehicle| Filter { vehicle: Some(vehicle), ..filter.clone() }).collect()
}
