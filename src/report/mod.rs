//! Trips, stops, days and events as rows for a person, a spreadsheet or a script.

mod days;
mod render;

use chrono_tz::Tz;

pub(crate) use render::{Style, clock_time, printable};

use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Timestamp, rounded};
use crate::store::{Filter, Store};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Subject {
    Trips,
    Stops,
    Days,
    Events,
}

/// What a column's values are, which decides how a table shows them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Unit {
    Text,
    Time,
    Seconds,
    Metres,
    Mps,
    Degrees,
    Number,
    Flag,
}

/// A column's name in CSV and JSON, its heading in a table, and its unit.
type Column = (&'static str, &'static str, Unit);

#[derive(Debug, Clone, PartialEq)]
enum Cell {
    Empty,
    Text(String),
    Time(Timestamp),
    Number(f64),
}

#[derive(Clone)]
pub(crate) struct Report {
    columns: Vec<Column>,
    rows: Vec<Vec<Cell>>,
    zone: Tz,
}

const VEHICLE: Column = ("vehicle", "vehicle", Unit::Text);
const START: Column = ("start_time", "start", Unit::Time);
const END: Column = ("end_time", "end", Unit::Time);
const DURATION: Column = ("duration_s", "duration", Unit::Seconds);
const DISTANCE: Column = ("distance_m", "measured km", Unit::Metres);
const GAP: Column = ("gap_m", "bridged km", Unit::Metres);
/// The sum of those two. It comes last, and in a table takes the place of `DISTANCE`.
const MILEAGE: Column = ("mileage_m", "km", Unit::Metres);
const TOP_SPEED: Column = ("max_speed_mps", "top km/h", Unit::Mps);
const ZONE: Column = ("zone", "zone", Unit::Text);
const LAT: Column = ("lat", "latitude", Unit::Degrees);
const LON: Column = ("lon", "longitude", Unit::Degrees);
const ONGOING: Column = ("ongoing", "ongoing", Unit::Flag);

const TRIPS: &[Column] = &[
    VEHICLE,
    START,
    END,
    DURATION,
    DISTANCE,
    GAP,
    TOP_SPEED,
    ("mean_speed_mps", "mean km/h", Unit::Mps),
    ONGOING,
    MILEAGE,
];
const STOPS: &[Column] = &[VEHICLE, START, END, DURATION, ZONE, LAT, LON, ONGOING];
const EVENTS: &[Column] = &[
    VEHICLE,
    ("time", "time", Unit::Time),
    ("kind", "kind", Unit::Text),
    ZONE,
    END,
    ("speed_mps", "km/h", Unit::Mps),
    ("speed_limit_kmh", "limit", Unit::Number),
    LAT,
    LON,
];

impl Report {
    pub fn new(store: &Store, subject: Subject, filter: &Filter, zone: Tz) -> Result<Self> {
        let (layer, columns) = match subject {
            Subject::Trips => (Layer::Trips, TRIPS),
            Subject::Stops => (Layer::Stops, STOPS),
            Subject::Events => (Layer::Events, EVENTS),
            Subject::Days => {
                return Ok(Self {
                    columns: days::COLUMNS.into(),
                    rows: days::rows(store, filter, zone)?,
                    zone,
                });
            }
        };
        let mut rows = Vec::new();
        store.scan(layer, filter, &mut |feature: &Feature| {
            rows.push(columns.iter().map(|&column| cell(feature, column)).collect());
            Ok(())
        })?;
        Ok(Self { columns: columns.into(), rows, zone })
    }

    /// A person wants one figure for how far the vehicle went, not two to add up.
    fn for_table(mut self) -> Self {
        if let Some(at) = self.columns.iter().position(|&column| column == DISTANCE) {
            self.columns.swap_remove(at);
            for row in &mut self.rows {
                row.swap_remove(at);
            }
        }
        self
    }
}

fn cell(feature: &Feature, column @ (name, _, unit): Column) -> Cell {
    let value = match (unit, &feature.geometry) {
        _ if column == MILEAGE => {
            let parts = feature.real("distance_m").zip(feature.real("gap_m"));
            parts.map(|(distance_m, gap_m)| Cell::Number(rounded(distance_m + gap_m, 1)))
        }
        (Unit::Text, _) => feature.text(name).map(|text| Cell::Text(text.into())),
        (Unit::Time, _) => feature.time(name).map(Cell::Time),
        (Unit::Degrees, Some(geo::Geometry::Point(point))) => {
            Some(Cell::Number(if column == LAT { point.y() } else { point.x() }))
        }
        _ => feature.real(name).map(Cell::Number),
    };
    value.unwrap_or(Cell::Empty)
}
