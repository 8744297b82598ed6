//! Units of speed, and detecting from a file's positions which unit its speeds are in. A *leg* is
//! the stretch between two samples of one vehicle.

use super::length::LengthUnit;
use super::motion::quantile;
use super::words::{begins_with_any, is_among, normalized};
use crate::model::{METRES_PER_FOOT, MPS_PER_KMH, MPS_PER_KNOT, Position, Timestamp, rounded};

/// A unit in which a file may give speeds. The `serialize` names are the spellings accepted in
/// headers, cells and `--speed-unit`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum FileSpeedUnit {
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
    #[strum(serialize = "fps", serialize = "fts")]
    FeetPerSecond,
    #[strum(serialize = "cmps", serialize = "cms")]
    CentimetresPerSecond,
}

impl FileSpeedUnit {
    /// Finds a unit by the letters of its name, so that `km/h` and `km_h` both match. The name may
    /// also be made of a length and a time, as `miles per hour` is.
    pub fn named(unit: &str) -> Option<Self> {
        const KNOTS: &str = "noeud nœud nudo nodi knop knob solmu wezl узл 节";
        const PER: &str = " per pro par por p a all в 每";
        const HOURS: &str = "h hr hour std stunde heure hora ora u uur t godz sa ч час 小时 時";
        const SECONDS: &str = "s sec sek second sekunde seconde segundo с сек 秒";
        /// No name of a unit is longer, and the work below grows with the square of the length.
        const MAX_BYTES: usize = 40;
        let letters = normalized(unit);
        if letters.len() > MAX_BYTES {
            return None;
        }
        if begins_with_any(&letters, KNOTS) {
            return Some(Self::Knots);
        }
        let as_length_and_time = |(split, _): (usize, char)| {
            let (length, rest) = letters.split_at(split);
            let mut times = PER.split(' ').filter_map(|per| rest.strip_prefix(per));
            match LengthUnit::named(length)? {
                LengthUnit::Kilometres => {
                    times.any(|time| is_among(time, HOURS)).then_some(Self::Kmh)
                }
                LengthUnit::Miles => times.any(|time| is_among(time, HOURS)).then_some(Self::Mph),
                LengthUnit::Metres => {
                    times.any(|time| is_among(time, SECONDS)).then_some(Self::Mps)
                }
                _ => None,
            }
        };
        crate::names::find_name(&letters)
            .or_else(|| letters.char_indices().find_map(as_length_and_time))
    }

    /// How many metres a second one of this unit is.
    fn mps(self) -> f64 {
        match self {
            Self::Kmh => MPS_PER_KMH,
            Self::Mph => 0.447_04,
            Self::Knots => MPS_PER_KNOT,
            Self::Mps => 1.0,
            Self::FeetPerSecond => METRES_PER_FOOT,
            Self::CentimetresPerSecond => 0.01,
        }
    }

    /// Converts a speed in this unit, and rounds it to 4 decimals. One in m/s stays as it is.
    pub fn to_mps(self, speed: f64) -> f64 {
        if self == Self::Mps { speed } else { rounded(speed * self.mps(), 4) }
    }

    /// Converts a speed in this unit, and rounds it to 1 decimal. One in km/h stays as it is.
    pub fn to_kmh(self, speed: f64) -> f64 {
        if self == Self::Kmh { speed } else { rounded(speed * self.mps() / MPS_PER_KMH, 1) }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Kmh => "km/h",
            Self::Mph => "mph",
            Self::Knots => "knots",
            Self::Mps => "m/s",
            Self::FeetPerSecond => "ft/s",
            Self::CentimetresPerSecond => "cm/s",
        }
    }
}

/// A slower leg is not used, because the noise in its positions outweighs the movement.
const MIN_SPEED_MPS: f64 = 1.0;
/// Only legs of this duration are used.
const LEG_SECONDS: std::ops::RangeInclusive<f64> = 1.0..=300.0;
/// Over a longer leg, the straight line may be shorter than the road by as much as knots and mph
/// differ.
const MAX_STRAIGHT_SECONDS: f64 = 30.0;
/// Further legs are ignored, to bound memory.
const MAX_LEGS: usize = 5000;

/// A unit is detected only if most legs agree roughly with the median.
const ROUGH_AGREEMENT: Agreement = Agreement { tolerance: 0.3, min_share: 0.5 };
/// Long legs that agree this well ran straight, so they are as precise as short ones.
const CLOSE_AGREEMENT: Agreement = Agreement { tolerance: 0.04, min_share: 0.8 };
/// The file's speed over the implied speed, at which km/h or m/s fits. No other unit is near those
/// two, so there is room for roads that bend.
const WIDE_FIT: std::ops::Range<f64> = 0.85..1.3;
/// The file's speed over the implied speed, at which knots or mph fits. Those two differ by only
/// 15%.
const NARROW_FIT: std::ops::Range<f64> = 0.94..1.06;

/// A demand that at least `min_share` of the legs differ from the median by less than the fraction
/// `tolerance`.
struct Agreement {
    tolerance: f64,
    min_share: f64,
}

/// One point of a recording.
#[derive(Clone, Copy)]
pub(crate) struct SpeedSample {
    pub time: Timestamp,
    pub position: Position,
    /// As the file gives it, in the unit that is to be detected.
    pub speed: f64,
}

/// Detects the unit of a file's speeds, by comparing them with the speeds that its positions and
/// times imply.
#[derive(Default)]
pub(crate) struct SpeedUnitDetector {
    /// For each leg, the speed in the file divided by the implied speed in m/s.
    ratios: Vec<f64>,
    /// For each leg, the speed in the file.
    speeds: Vec<f64>,
    /// How many of those legs are longer than [`MAX_STRAIGHT_SECONDS`].
    long_legs: usize,
}

impl SpeedUnitDetector {
    /// Measures the leg from `leg_start` to `end`, and starts the next leg there. The caller keeps
    /// one `leg_start` for each vehicle.
    pub fn observe(&mut self, leg_start: &mut Option<SpeedSample>, end: SpeedSample) {
        let start = *leg_start.get_or_insert(end);
        let seconds = end.time.seconds_since(start.time).abs();
        // Some loggers repeat a position until they have a new one.
        let is_repeat = start.position == end.position;
        if seconds < *LEG_SECONDS.start() || is_repeat || self.ratios.len() == MAX_LEGS {
            return;
        }
        *leg_start = Some(end);
        let implied_mps = start.position.rough_distance_m(end.position) / seconds;
        let is_moving = implied_mps >= MIN_SPEED_MPS && start.speed.min(end.speed) >= MIN_SPEED_MPS;
        if LEG_SECONDS.contains(&seconds) && is_moving {
            let mean_speed = (start.speed + end.speed) / 2.0;
            self.ratios.push(mean_speed / implied_mps);
            self.speeds.push(mean_speed);
            self.long_legs += usize::from(seconds > MAX_STRAIGHT_SECONDS);
        }
    }

    /// Whether most legs are short enough to be straight. Only then can a vehicle that is slow in
    /// km/h be told from one that is fast in mph on winding roads.
    pub fn has_short_legs(&self) -> bool {
        self.long_legs * 2 < self.ratios.len()
    }

    /// Whether the numbers rise and fall with the implied speed. A battery's steady 14 volts would
    /// otherwise pass for the 14 m/s of a drive through town.
    pub fn follows_the_motion(&self) -> bool {
        /// Dividing by the implied speed must take away at least so much of the numbers' spread.
        const MIN_SPREAD_EXPLAINED: f64 = 0.7;
        let relative_spread = |values: &[f64]| {
            let [low, high] = [0.1, 0.9].map(|share| quantile(values.iter().copied(), share));
            Some(high? / low? - 1.0)
        };
        let spreads = relative_spread(&self.ratios).zip(relative_spread(&self.speeds));
        spreads.is_some_and(|(left, whole)| left < whole * (1.0 - MIN_SPREAD_EXPLAINED))
    }

    /// The unit that fits the median leg. `None` if there are fewer than `min_legs`, if the legs
    /// disagree, or if no unit fits.
    pub fn detected_unit(&mut self, min_legs: usize) -> Option<FileSpeedUnit> {
        self.ratios.sort_by(f64::total_cmp);
        let legs = self.ratios.len();
        if legs < min_legs {
            return None;
        }
        let median = *self.ratios.get(legs / 2)?;
        let legs_show = |Agreement { tolerance, min_share }| {
            let near = self.ratios.iter().filter(|&ratio| (ratio / median - 1.0).abs() < tolerance);
            near.count() as f64 / legs as f64 >= min_share
        };
        if !legs_show(ROUGH_AGREEMENT) {
            return None;
        }
        // Knots and mph differ by only 15%, so telling them apart takes precise legs.
        let is_precise = self.has_short_legs() || legs_show(CLOSE_AGREEMENT);
        let fits = |&unit: &FileSpeedUnit| {
            let ratio = median * unit.mps();
            match unit {
                FileSpeedUnit::Kmh | FileSpeedUnit::Mps => WIDE_FIT.contains(&ratio),
                FileSpeedUnit::Mph | FileSpeedUnit::Knots => {
                    is_precise && NARROW_FIT.contains(&ratio)
                }
                // These are too rare to be assumed.
                FileSpeedUnit::FeetPerSecond | FileSpeedUnit::CentimetresPerSecond => false,
            }
        };
        <FileSpeedUnit as strum::VariantArray>::VARIANTS.iter().copied().find(fits)
    }
}
