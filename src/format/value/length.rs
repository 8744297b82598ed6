//! Units of length.

use super::words::normalized;
use crate::model::{METRES_PER_FOOT, METRES_PER_MILE, rounded};

/// A unit in which a file may give heights, radii and accuracies. The `serialize` names are the
/// spellings accepted in headers, cells and `--length-unit`, without accents.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
pub(crate) enum LengthUnit {
    #[default]
    #[strum(serialize = "m", serialize = "meter", serialize = "meters", serialize = "metre")]
    #[strum(serialize = "metres", serialize = "metern", serialize = "metros", serialize = "metri")]
    #[strum(serialize = "м", serialize = "米")]
    Metres,
    #[strum(serialize = "km", serialize = "kms", serialize = "kilometer")]
    #[strum(serialize = "kilometers", serialize = "kilometre", serialize = "kilometres")]
    #[strum(serialize = "kilometern", serialize = "kilometros", serialize = "chilometri")]
    #[strum(serialize = "км", serialize = "公里", serialize = "千米")]
    Kilometres,
    #[strum(serialize = "ft", serialize = "feet", serialize = "foot", serialize = "fuß")]
    #[strum(serialize = "fuss", serialize = "pieds", serialize = "pies", serialize = "piedi")]
    #[strum(
        serialize = "pes",
        serialize = "voet",
        serialize = "фут",
        serialize = "футы",
        serialize = "英尺"
    )]
    Feet,
    #[strum(serialize = "yd", serialize = "yds", serialize = "yards")]
    Yards,
    #[strum(serialize = "mi", serialize = "mile", serialize = "miles", serialize = "meilen")]
    #[strum(serialize = "millas", serialize = "milhas", serialize = "miglia", serialize = "mijl")]
    #[strum(serialize = "миль", serialize = "英里")]
    Miles,
    #[strum(serialize = "nmi", serialize = "nm", serialize = "nauticalmiles")]
    NauticalMiles,
    #[strum(serialize = "cm")]
    Centimetres,
    #[strum(serialize = "mm")]
    Millimetres,
}

impl LengthUnit {
    pub fn named(unit: &str) -> Option<Self> {
        crate::names::find_name(&normalized(unit))
    }

    /// Converts a length in this unit, and rounds it to millimetres. One in metres stays as it is.
    pub fn to_metres(self, length: f64) -> f64 {
        let metres = match self {
            Self::Metres => return length,
            Self::Kilometres => 1000.0,
            Self::Feet => METRES_PER_FOOT,
            Self::Yards => 3.0 * METRES_PER_FOOT,
            Self::Miles => METRES_PER_MILE,
            Self::NauticalMiles => 1852.0,
            Self::Centimetres => 0.01,
            Self::Millimetres => 0.001,
        };
        rounded(length * metres, 3)
    }
}
