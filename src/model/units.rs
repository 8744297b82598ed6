//! The units in which people are shown distances, speeds and areas. Stored values, CSV and JSON
//! are always in SI units.

use serde::Serialize;

pub(crate) const METRES_PER_MILE: f64 = 1609.344;
pub(crate) const METRES_PER_FOOT: f64 = 0.3048;
const SECONDS_PER_HOUR: f64 = 3600.0;

/// A system of units. The variants' comments are also their help text.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, strum::VariantArray, strum::EnumMessage,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Units {
    /// km and km/h
    #[default]
    Metric,
    /// Miles and mph
    Imperial,
}

/// A unit of measurement.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unit {
    pub name: &'static str,
    /// One of this unit in metres, metres a second or square metres.
    pub in_si: f64,
}

impl Units {
    pub fn distance(self) -> Unit {
        match self {
            Self::Metric => Unit { name: "km", in_si: 1000.0 },
            Self::Imperial => Unit { name: "miles", in_si: METRES_PER_MILE },
        }
    }

    pub fn speed(self) -> Unit {
        let name = match self {
            Self::Metric => "km/h",
            Self::Imperial => "mph",
        };
        Unit { name, in_si: self.distance().in_si / SECONDS_PER_HOUR }
    }

    /// One of the unit of speed in km/h, in which speed limits are stored.
    pub fn speed_in_kmh(self) -> f64 {
        self.distance().in_si / Self::Metric.distance().in_si
    }

    pub fn area(self) -> Unit {
        match self {
            Self::Metric => Unit { name: "square metres", in_si: 1.0 },
            Self::Imperial => Unit { name: "square feet", in_si: METRES_PER_FOOT.powi(2) },
        }
    }
}
