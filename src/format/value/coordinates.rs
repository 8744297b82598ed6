//! The ways in which a table may write coordinates as numbers.

use super::words::{is_among, normalized};

/// One value of `--coordinates`. It gives what the numbers of a position do not show: their order,
/// their notation or their hemisphere.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum CoordinateChoice {
    LatLon,
    LonLat,
    Degrees,
    Ddmm,
    E5,
    E6,
    E7,
    Semicircles,
    North,
    South,
    East,
    West,
}

/// Which coordinate of a pair comes first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum AxisOrder {
    #[default]
    LatLon,
    LonLat,
}

/// How a number stands for an angle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Notation {
    #[default]
    Degrees,
    /// `ddmm.mmmm`, as in NMEA.
    DegreesAndMinutes,
    /// Degrees times this power of ten.
    Scaled(u8),
    /// 2^31 stands for 180°, as in Garmin's files.
    Semicircles,
}

impl CoordinateChoice {
    pub fn order(self) -> Option<AxisOrder> {
        match self {
            Self::LatLon => Some(AxisOrder::LatLon),
            Self::LonLat => Some(AxisOrder::LonLat),
            _ => None,
        }
    }

    pub fn notation(self) -> Option<Notation> {
        match self {
            Self::Degrees => Some(Notation::Degrees),
            Self::Ddmm => Some(Notation::DegreesAndMinutes),
            Self::E5 => Some(Notation::Scaled(5)),
            Self::E6 => Some(Notation::Scaled(6)),
            Self::E7 => Some(Notation::Scaled(7)),
            Self::Semicircles => Some(Notation::Semicircles),
            _ => None,
        }
    }
}

impl Notation {
    /// `None` if `number` is not valid in this notation. The result may lie outside ±180°.
    pub fn to_degrees(self, number: f64) -> Option<f64> {
        const HALF_OF_32_BITS: f64 = (1_u32 << 31) as f64;
        // Some programs write a negative integer as the unsigned one with the same 32 bits.
        let is_wrapped = (HALF_OF_32_BITS..2.0 * HALF_OF_32_BITS).contains(&number);
        let signed = if is_wrapped { number - 2.0 * HALF_OF_32_BITS } else { number };
        match self {
            Self::Degrees => Some(number),
            Self::DegreesAndMinutes => {
                let minutes = number % 100.0;
                (minutes.abs() < 60.0).then(|| (number / 100.0).trunc() + minutes / 60.0)
            }
            Self::Scaled(7) => Some(signed / 1e7),
            Self::Scaled(power) => Some(number / 10_f64.powi(power.into())),
            Self::Semicircles => Some(signed * 180.0 / HALF_OF_32_BITS),
        }
    }

    /// What a note calls the notation.
    pub fn describe(self) -> String {
        match self {
            Self::Degrees => "degrees".into(),
            Self::DegreesAndMinutes => "degrees and minutes, ddmm.mmmm".into(),
            Self::Scaled(power) => format!("degrees times 10^{power}"),
            Self::Semicircles => "semicircles".into(),
        }
    }
}

/// The side of the equator, or of Greenwich.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hemisphere {
    North,
    South,
    East,
    West,
}

impl Hemisphere {
    /// Letters that mean opposite sides in different languages are unknown. O, for one, is east in
    /// German and west in Spanish.
    pub fn named(text: &str) -> Option<Self> {
        let word = normalized(text);
        let sides = [
            (Self::North, "n north nord norte noord с север сш 北 北纬 北緯"),
            (Self::South, "s south sud sued sur sul zuid ю юг юш 南 南纬 南緯"),
            (Self::East, "e east ost oost est este leste в восток вд 东 東 东经 東経"),
            (Self::West, "w west oeste ouest ovest vest з запад зд 西 西经 西経"),
        ];
        sides.into_iter().find(|(_, names)| is_among(&word, names)).map(|(side, _)| side)
    }

    pub fn is_of_latitude(self) -> bool {
        matches!(self, Self::North | Self::South)
    }

    pub fn is_negative(self) -> bool {
        matches!(self, Self::South | Self::West)
    }
}
