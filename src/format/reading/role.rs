//! What a column of a table can hold.

/// The meaning of a column. The names are those of `--column ROLE=HEADER`.
///
/// Roles are given their columns in this order, so an earlier one wins a header that fits two.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Role {
    Time,
    Date,
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    /// The fraction of a second, in a column of its own.
    Millisecond,
    /// The half of the day, in a column of its own.
    AmPm,
    /// The zone of the row's time: a name, or an offset from UTC.
    #[strum(serialize = "time_zone", serialize = "offset")]
    TimeZone,
    /// The time of day in UTC, beside a local date and time. It shows their offset.
    UtcTime,
    #[strum(serialize = "lat", serialize = "latitude", serialize = "y")]
    Lat,
    #[strum(serialize = "lon", serialize = "longitude", serialize = "lng", serialize = "x")]
    Lon,
    /// Latitude and longitude in one cell.
    Position,
    /// A geometry as well-known text, such as `POINT (7 45)`.
    Wkt,
    /// The latitude's hemisphere, in a column of its own.
    NorthSouth,
    /// The longitude's hemisphere, in a column of its own.
    EastWest,
    Vehicle,
    #[strum(serialize = "altitude", serialize = "elevation")]
    Altitude,
    Speed,
    #[strum(serialize = "course", serialize = "heading")]
    Course,
    Satellites,
    Hdop,
    Quality,
    /// Whether the receiver had a fix.
    Valid,
    /// How far the position may be off.
    Accuracy,
    /// How the position was found: by satellites, Wi-Fi or a cell tower.
    Source,
    /// A fix's origin, as trackbox exports it.
    Origin,
    /// Makes a circular zone of a point.
    Radius,
    #[strum(serialize = "speed_limit", serialize = "limit", serialize = "speed_limit_kmh")]
    SpeedLimit,
    /// The unit of the row's radius or speed.
    Unit,
    Description,
    Symbol,
    /// Whether a line is a route.
    Kind,
    Name,
}

impl Role {
    /// The length of an array that is indexed by `role as usize`.
    pub const COUNT: usize = <Self as strum::VariantArray>::VARIANTS.len();

    pub fn all() -> impl Iterator<Item = Self> {
        <Self as strum::VariantArray>::VARIANTS.iter().copied()
    }

    /// Whether the role holds a time or a part of one.
    pub fn is_time(self) -> bool {
        use Role::*;
        matches!(self, Time | Date | Year | Month | Day | Hour | Minute | Second | Millisecond)
            || matches!(self, AmPm | TimeZone | UtcTime)
    }

    /// Whether the role holds a position or a part of one. Only a table without geometry has these.
    pub fn is_position(self) -> bool {
        use Role::*;
        matches!(self, Lat | Lon | Position | Wkt | NorthSouth | EastWest)
    }
}
