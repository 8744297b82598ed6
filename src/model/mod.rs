//! The types that all modules share: fixes, waypoints, routes, traces and zones, with their times
//! and positions. All are in SI units, UTC and WGS 84.

mod erasures;
mod position;
mod rollover;
mod time;
mod time_zone;
mod units;
mod vehicle;

pub(crate) use erasures::Erasures;
pub use position::Position;
pub(crate) use position::{BoundingBox, METRES_PER_DEGREE, cut_at_antimeridian};
pub(crate) use rollover::{LearnedRollover, Rollover};
pub use time::Timestamp;
pub(crate) use time::{DAY_MS, HOUR_MS, MINUTE_MS, Period};
pub(crate) use time_zone::Tz;
pub(crate) use units::{METRES_PER_FOOT, METRES_PER_MILE, Unit, Units};
pub(crate) use vehicle::Vehicle;

pub(crate) const MPS_PER_KNOT: f64 = 1852.0 / 3600.0;
pub(crate) const MPS_PER_KMH: f64 = 1000.0 / 3600.0;

/// The longest name of a vehicle, waypoint, route, trace or zone, in characters.
pub(crate) const MAX_NAME_CHARS: usize = 255;

/// An imported track may have several segments, as in GPX. A segment that begins further than this
/// from the end of the previous one becomes a [`Trace`] of its own.
pub(crate) const MAX_SEGMENT_GAP_M: f64 = 1000.0;

/// Where a receiver was at one instant. What the device did not say is `None`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// The instant, to the millisecond.
    pub time: Timestamp,
    /// The place.
    pub position: Position,
    /// Height above mean sea level.
    pub altitude_m: Option<f64>,
    /// Speed over ground.
    pub speed_mps: Option<f64>,
    /// Course over ground, clockwise from true north.
    pub course_deg: Option<f64>,
    /// GGA's code: 1 autonomous, 2 differential, 4 and 5 RTK, 6 dead reckoning.
    pub quality: Option<u8>,
    /// Satellites used.
    pub satellites: Option<u8>,
    /// Horizontal dilution of precision.
    pub hdop: Option<f64>,
}

impl Fix {
    /// A fix of which only time and place are known.
    pub fn new(time: Timestamp, position: Position) -> Self {
        Self {
            time,
            position,
            altitude_m: None,
            speed_mps: None,
            course_deg: None,
            quality: None,
            satellites: None,
            hdop: None,
        }
    }

    /// Fills the fields that this fix lacks from `other`, and tells whether that changed any.
    pub(crate) fn fill_from(&mut self, other: &Self) -> bool {
        let before = *self;
        self.altitude_m = self.altitude_m.or(other.altitude_m);
        self.speed_mps = self.speed_mps.or(other.speed_mps);
        self.course_deg = self.course_deg.or(other.course_deg);
        self.quality = self.quality.or(other.quality);
        self.satellites = self.satellites.or(other.satellites);
        self.hdop = self.hdop.or(other.hdop);
        *self != before
    }
}

/// How a fix first came to be stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    /// From a receiver, as it was sent.
    Live,
    /// From a file, or through the library.
    Import,
    /// From a point of a [`Trace`].
    Trace,
}

impl Origin {
    pub const ALL: [Self; 3] = [Self::Live, Self::Import, Self::Trace];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Import => "import",
            Self::Trace => "trace",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|origin| origin.as_str() == name)
    }
}

/// A named place.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Waypoint {
    /// The name, which may be empty.
    pub name: String,
    /// The place.
    pub position: Position,
    /// Height above mean sea level.
    pub altitude_m: Option<f64>,
    /// A handheld GPS unit's type number, or a GPX symbol name.
    pub symbol: Option<String>,
    /// When it was marked.
    pub time: Option<Timestamp>,
    /// Free text about the place.
    pub description: Option<String>,
}

impl Waypoint {
    pub(crate) fn new(name: impl Into<String>, position: Position) -> Self {
        Self {
            name: name.into(),
            position,
            altitude_m: None,
            symbol: None,
            time: None,
            description: None,
        }
    }

    /// Whether both have the same name, and the same position but for rounding.
    pub(crate) fn coincides_with(&self, other: &Self) -> bool {
        self.name == other.name && self.position.coincides_with(other.position)
    }
}

/// A planned path: waypoints in order.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Route {
    pub name: String,
    pub points: Vec<Waypoint>,
}

impl Route {
    /// Whether both have the same name, and their waypoints coincide one by one.
    pub fn coincides_with(&self, other: &Self) -> bool {
        self.name == other.name
            && self.points.len() == other.points.len()
            && self.points.iter().zip(&other.points).all(|(a, b)| a.coincides_with(b))
    }
}

/// A recorded path. GPX calls it a track.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trace {
    pub name: String,
    pub points: Vec<TracePoint>,
}

/// A point of a [`Trace`]. Unlike a [`Fix`], it may have no time, and may be at 0,0.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct TracePoint {
    pub position: Position,
    pub time: Option<Timestamp>,
    pub speed_mps: Option<f64>,
    pub altitude_m: Option<f64>,
    /// A point with a time is also stored [as a fix](Self::as_fix). This field and those below are
    /// stored only there, and not with the trace.
    pub course_deg: Option<f64>,
    pub quality: Option<u8>,
    pub satellites: Option<u8>,
    pub hdop: Option<f64>,
}

impl TracePoint {
    pub fn at(position: Position) -> Self {
        Self {
            position,
            time: None,
            speed_mps: None,
            altitude_m: None,
            course_deg: None,
            quality: None,
            satellites: None,
            hdop: None,
        }
    }

    /// Whether both have the same time, and the same position but for rounding.
    pub fn coincides_with(&self, other: &Self) -> bool {
        self.time == other.time && self.position.coincides_with(other.position)
    }

    /// The fix that this point stands for, if it has a time and is not at 0,0.
    pub fn as_fix(&self) -> Option<Fix> {
        let Self { position, time, speed_mps, altitude_m, course_deg, quality, satellites, hdop } =
            *self;
        let fix = Fix {
            time: time?,
            position,
            altitude_m,
            speed_mps,
            course_deg,
            quality,
            satellites,
            hdop,
        };
        (!self.position.is_zero()).then_some(fix)
    }
}

/// What a handset (a handheld GPS unit) says of a trace before its points are read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TraceHeader {
    pub name: String,
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
    pub distance_m: Option<f64>,
    /// How many points the trace has.
    pub points: u32,
    pub max_speed_mps: Option<f64>,
}

impl TraceHeader {
    /// The header that a trace's own points give.
    pub fn of(trace: &Trace) -> Self {
        let points = &trace.points;
        let places = || points.iter().map(|point| point.position).filter(|place| !place.is_zero());
        let legs = places().zip(places().skip(1)).map(|(from, to)| from.distance_m(to));
        Self {
            name: trace.name.clone(),
            start: points.iter().find_map(|point| point.time),
            end: points.iter().rev().find_map(|point| point.time),
            distance_m: Some(rounded(legs.sum(), 1)),
            points: points.len() as u32,
            max_speed_mps: points.iter().filter_map(|point| point.speed_mps).reduce(f64::max),
        }
    }
}

/// A geofence: an area that the user drew.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Zone {
    pub name: String,
    pub speed_limit_kmh: Option<f64>,
    pub area: geo::MultiPolygon,
}

/// Rounds to `decimals` places, to drop the false precision that arithmetic adds. A value too large
/// to scale is returned as it is.
pub(crate) fn rounded(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    let result = (value * scale).round() / scale + 0.0; // the sum turns -0 into 0
    if result.is_finite() { result } else { value }
}
