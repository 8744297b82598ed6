//! Which report is wanted, and of which rows.

use crate::fleet::EventKind;
use crate::layer::Layer;
use crate::model::{Timestamp, Tz};
use crate::store::Filter;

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

    /// The name of the first given filter, `zone` or `kind`, that does not apply to this report.
    pub fn inapplicable_filter(self, has_zone: bool, has_kind: bool) -> Option<&'static str> {
        if has_zone && matches!(self, Self::Days | Self::Months) {
            Some("zone")
        } else if has_kind && self != Self::Events {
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
    pub filter: Filter,
    /// Keeps only the rows that concern the zone of this name.
    pub zone: Option<String>,
    /// Keeps only the events of this kind.
    pub kind: Option<EventKind>,
    /// Decides where days begin, and how times are shown.
    pub time_zone: Tz,
    /// Decides which day is today.
    pub now: Timestamp,
}

impl ReportQuery {
    /// A query as of now, for all zones and all kinds of event.
    pub fn new(subject: Subject, filter: Filter, time_zone: Tz) -> Self {
        Self { subject, filter, zone: None, kind: None, time_zone, now: Timestamp::now() }
    }

    /// Whether a row in the zone `name`, or in no zone, passes the filter `zone`. Case is ignored.
    pub(super) fn wants_zone(&self, name: Option<&str>) -> bool {
        let Some(wanted) = &self.zone else { return true };
        name.is_some_and(|name| name.to_lowercase() == wanted.trim().to_lowercase())
    }
}
