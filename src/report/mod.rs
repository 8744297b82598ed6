//! Reports: tables of trips, stops, mileage and the like, for a person, a spreadsheet or a script.
//!
//! [`ReportQuery::run`] builds a [`Report`] in SI units, and [`Report::write`] writes it in a
//! [`ReportFormat`].

mod calendar;
mod inventory;
mod lists;
mod query;
mod table;
mod text;
mod vehicles;
mod workbook;
mod write;
mod zones;

pub(crate) use query::{ReportQuery, Subject};
pub(crate) use table::Report;
pub(crate) use text::{format_hms, printable};
pub(crate) use write::ReportFormat;

use crate::error::Result;
use crate::names::name_of;
use crate::store::Store;

impl ReportQuery {
    /// Builds the report from `store`.
    pub fn run(&self, store: &Store) -> Result<Report> {
        let (headings, rows) = match self.subject {
            Subject::Vehicles => (vehicles::HEADINGS.into(), vehicles::rows(store, self)?),
            Subject::Trips => (lists::TRIPS.into(), lists::trips(store, self)?),
            Subject::Stops => (lists::STOPS.into(), lists::rows(store, self, lists::STOPS)?),
            Subject::Events => (lists::EVENTS.into(), lists::rows(store, self, lists::EVENTS)?),
            Subject::Days | Subject::Months => {
                (calendar::headings(self), calendar::rows(store, self)?)
            }
            Subject::Zones => (zones::HEADINGS.into(), zones::rows(store, self)?),
        };
        Ok(Report { name: name_of(self.subject), headings, rows, time_zone: self.time_zone })
    }
}
