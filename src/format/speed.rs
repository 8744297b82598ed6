//! Units of speed, and telling from the positions which one a file uses.

use crate::model::{MPS_PER_KMH, MPS_PER_KNOT, Position, Timestamp, rounded};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum SpeedScale {
    #[strum(
        serialize = "kmh",
        serialize = "km/h",
        serialize = "kph",
        serialize = "kmph",
        serialize = "kmhr",
        serialize = "kmu"
    )]
    Kmh,
    #[strum(serialize = "mph", serialize = "mih")]
    Mph,
    #[strum(
        serialize = "knots",
        serialize = "kn",
        serialize = "kt",
        serialize = "kts",
        serialize = "knot",
        serialize = "knoten"
    )]
    Knots,
    #[strum(
        serialize = "mps",
        serialize = "m/s",
        serialize = "ms",
        serialize = "msec",
        serialize = "meterspersecond",
        serialize = "metrespersecond"
    )]
    Mps,
}

impl SpeedScale {
    pub(super) fn named(unit: &str) -> Option<Self> {
        let letters: String = unit.chars().filter(|letter| letter.is_alphabetic()).collect();
        crate::names::find_name(&letters)
    }

    fn mps(self) -> f64 {
        match self {
            Self::Kmh => MPS_PER_KMH,
            Self::Mph => 0.447_04,
            Self::Knots => MPS_PER_KNOT,
            Self::Mps => 1.0,
        }
    }

    pub(super) fn to_mps(self, speed: f64) -> f64 {
        if self == Self::Mps { speed } else { rounded(speed * self.mps(), 4) }
    }

    pub(super) fn to_kmh(self, speed: f64) -> f64 {
        if self == Self::Kmh { speed } else { rounded(speed * self.mps() / MPS_PER_KMH, 1) }
    }

    pub(super) fn symbol(self) -> &'static str {
        match self {
            Self::Kmh => "km/h",
            Self::Mph => "mph",
            Self::Knots => "knots",
            Self::Mps => "m/s",
        }
    }
}

/// Slower than this, the noise in the positions outweighs the movement.
const LEAST_MPS: f64 = 1.0;
const LEG_SECONDS: std::ops::RangeInclusive<f64> = 1.0..=300.0;
/// Over a longer leg the straight line cuts corners, by as much as knots and mph differ.
const STRAIGHT_SECONDS: f64 = 30.0;
const MAX_LEGS: usize = 5000;

/// A time, a place, and the speed that the file gives there.
pub(super) type Waymark = (Timestamp, Position, f64);

/// Compares the speeds in a file with those between its positions.
#[derive(Default)]
pub(super) struct SpeedGauge {
    /// For each leg, the speed as written over the speed in m/s.
    ratios: Vec<f64>,
    long_legs: usize,
}

impl SpeedGauge {
    /// `start` is where this vehicle's current leg began.
    pub fn observe(&mut self, start: &mut Option<Waymark>, end: Waymark) {
        let from = *start.get_or_insert(end);
        let seconds = end.0.seconds_since(from.0).abs();
        // Some loggers repeat a position until they have a new one.
        if seconds < *LEG_SECONDS.start() || from.1 == end.1 || self.ratios.len() == MAX_LEGS {
            return;
        }
        *start = Some(end);
        let mps = from.1.rough_distance_m(end.1) / seconds;
        if LEG_SECONDS.contains(&seconds) && mps >= LEAST_MPS && from.2.min(end.2) >= LEAST_MPS {
            self.ratios.push((from.2 + end.2) / 2.0 / mps);
            self.long_legs += usize::from(seconds > STRAIGHT_SECONDS);
        }
    }

    /// The unit, if at least `least_legs` agree on it.
    pub fn verdict(&mut self, least_legs: usize) -> Option<SpeedScale> {
        self.ratios.sort_by(f64::total_cmp);
        let legs = self.ratios.len();
        let median = *self.ratios.get(legs / 2).filter(|_| legs >= least_legs)?;
        let share_within = |tolerance: f64| {
            let near = self.ratios.iter().filter(|&ratio| (ratio / median - 1.0).abs() < tolerance);
            near.count() as f64 / legs as f64
        };
        let is_exact = self.long_legs * 2 < legs || share_within(0.04) >= 0.8;
        let fits = |&scale: &SpeedScale| match scale {
            SpeedScale::Kmh | SpeedScale::Mps => (0.85..1.3).contains(&(median * scale.mps())),
            _ => is_exact && (0.94..1.06).contains(&(median * scale.mps())),
        };
        let all = <SpeedScale as strum::VariantArray>::VARIANTS;
        all.iter().copied().find(fits).filter(|_| share_within(0.3) >= 0.5)
    }
}
