//! Answers as rows, for a person, a spreadsheet or a script.

mod calendar;
mod inventory;
mod lists;
mod render;
mod sheet;
mod vehicles;
mod workbook;
mod zones;

pub(crate) use render::{Style, clock_time, printable};
pub(crate) use sheet::Report;

use crate::error::Result;
use crate::fleet::EventKind;
use crate::layer::Layer;
use crate::model::{Timestamp, Tz};
use crate::names::name_of;
use crate::store::{Filter, Store};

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
    /// The layer that it is mostly made from.
    pub fn layer(self) -> Layer {
        match self {
            Self::Vehicles => Layer::Vehicles,
            Self::Trips | Self::Days | Self::Months => Layer::Trips,
            Self::Stops => Layer::Stops,
            Self::Zones | Self::Events => Layer::Events,
        }
    }

    /// Which of a question's `zone` and `kind` mean nothing for this subject, though given.
    pub fn misfit(self, has_zone: bool, has_kind: bool) -> Option<&'static str> {
        let zone = (has_zone && matches!(self, Self::Days | Self::Months)).then_some("zone");
        zone.or((has_kind && self != Self::Events).then_some("kind"))
    }
}

/// What a report is to cover.
#[derive(Debug, Clone)]
pub(crate) struct Question {
    pub subject: Subject,
    pub filter: Filter,
    pub zone: Option<String>,
    pub kind: Option<EventKind>,
    pub time_zone: Tz,
    pub now: Timestamp,
}

impl Question {
    pub fn answer(&self, store: &Store) -> Result<Report> {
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

    /// Whether the zone of this name is asked for. Case does not matter.
    fn wants_zone(&self, name: Option<&str>) -> bool {
        self.zone
            .as_ref()
            .is_none_or(|zone| name.map(str::to_lowercase) == Some(zone.trim().to_lowercase()))
    }
}
