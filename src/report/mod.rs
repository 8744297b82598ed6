//! Reports: tables of trips, stops, mileage and the like, for a person, a spreadsheet or a script.
//!
//! [`ReportQuery::run`] builds a [`Report`] in SI units, and [`Report::write`] writes it in a
//! [`ReportFormat`]. CSV and JSON have the report as it is. People get its [`view`].
//!
//! However a period is divided, the reports of its parts add up to the report of the whole. So a
//! trip, an event or a visit to a zone counts in the period in which it starts, and time spent at
//! a stop or in a zone is shared among the periods that it covers.

mod calendar;
mod columns;
mod inventory;
mod known_names;
mod lists;
mod query;
mod silence;
mod stored_row;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod unlogged;
mod vehicles;
mod view;
mod workbook;
mod write;
mod zones;

pub(crate) use known_names::{is_same_zone, require_vehicle, require_zone, unknown_zone};
pub(crate) use query::{ReportQuery, Subject, filter_for_each};
pub(crate) use table::Report;
pub(crate) use text::{format_hms, printable};
pub(crate) use unlogged::UnloggedDistances;
pub(crate) use write::ReportFormat;

use self::table::ErasedPeriod;
use crate::error::Result;
use crate::names::name_of;
use crate::read::LayerReader;

impl ReportQuery {
    /// Builds the report from `reader`. A name that `reader` lacks selects no rows, so
    /// [`check`](Self::check) a query that a user has written first.
    pub fn run(&self, reader: &dyn LayerReader) -> Result<Report> {
        let erased = self.erased_periods(reader)?;
        let (headings, rows) = match self.subject {
            Subject::Vehicles => (vehicles::HEADINGS.into(), vehicles::rows(reader, self)?),
            Subject::Trips => (lists::TRIPS.into(), lists::trips(reader, self)?),
            Subject::Stops => (lists::STOPS.into(), lists::stops(reader, self)?),
            Subject::Events => (lists::EVENTS.into(), lists::events(reader, self)?),
            Subject::Days | Subject::Months => {
                (calendar::headings(self), calendar::rows(reader, self)?)
            }
            Subject::Zones => (zones::HEADINGS.into(), zones::rows(reader, self)?),
        };
        let report = Report::new(name_of(self.subject), headings, rows);
        Ok(Report { erased, time_zone: self.time_zone, units: self.units, ..report })
    }

    /// The parts of the query's period in which a user has erased one of its vehicles.
    fn erased_periods(&self, reader: &dyn LayerReader) -> Result<Vec<ErasedPeriod>> {
        let mut erased = Vec::new();
        if !self.subject.takes_period() {
            return Ok(erased);
        }
        for vehicle in self.selected_vehicles(reader)? {
            for whole in reader.erased(vehicle.as_str())?.0 {
                if let Some(period) = whole.overlap(self.period) {
                    erased.push(ErasedPeriod { vehicle: vehicle.clone(), period });
                }
            }
        }
        Ok(erased)
    }
}
