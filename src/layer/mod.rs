//! Each layer, described once. Export, styles, sync and the spatial metadata all read this.

mod feature;

use std::fmt;

pub(crate) use feature::{Feature, Members, Sink, Value};

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::VariantArray, strum::EnumMessage,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Layer {
    Fixes,
    Conflicts,
    Vehicles,
    Waypoints,
    Routes,
    RoutePoints,
    Traces,
    TracePoints,
    Trips,
    Stops,
    Events,
    Zones,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Point,
    Line,
    Area,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Type {
    Text,
    Time,
    Integer,
    Real,
    /// The id of a row in another layer, which means nothing outside its file.
    LocalId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Column {
    pub name: &'static str,
    pub kind: Type,
    /// The name again, or the expression for a column that is not stored.
    pub sql: &'static str,
    /// Whether it came after format 3. Such a column comes last in a CSV file, and a sync server
    /// may lack it.
    pub is_addition: bool,
}

const fn stored(name: &'static str, kind: Type) -> Column {
    Column { name, kind, sql: name, is_addition: false }
}

const fn text(name: &'static str) -> Column {
    stored(name, Type::Text)
}

const fn time(name: &'static str) -> Column {
    stored(name, Type::Time)
}

const fn integer(name: &'static str) -> Column {
    stored(name, Type::Integer)
}

const fn real(name: &'static str) -> Column {
    stored(name, Type::Real)
}

const fn computed(name: &'static str, sql: &'static str) -> Column {
    Column { name, kind: Type::Text, sql, is_addition: false }
}

const VEHICLE: Column = text("vehicle");
const NAME: Column = text("name");
const UID: Column = text("uid");
const SEQ: Column = integer("seq");
const TIME: Column = time("time");
const START: Column = time("start_time");
const END: Column = time("end_time");
const ALTITUDE: Column = real("altitude_m");
const SPEED: Column = real("speed_mps");
const COURSE: Column = real("course_deg");
const ON_DEVICE: Column = integer("on_device");

impl Column {
    pub const fn added(self) -> Self {
        Self { is_addition: true, ..self }
    }

    /// What identifies a zone away from its file: a vehicle of that file, the zone's name, and its
    /// number among the zones of that name.
    pub const ZONE_KEY: [Self; 3] = [VEHICLE, NAME, SEQ];
}

pub(crate) struct Description {
    pub name: &'static str,
    pub shape: Shape,
    /// All but `id` and `geom`.
    pub columns: &'static [Column],
    /// What identifies a row in any file. It starts with the vehicle, where there is one.
    pub key: &'static [Column],
    /// The columns of a row's first and last instant.
    pub period: Option<(&'static str, &'static str)>,
    /// The order in which rows are exported.
    pub order: &'static str,
}

const FIXES: Description = Description {
    name: "fixes",
    shape: Shape::Point,
    columns: &[
        VEHICLE,
        TIME,
        text("origin"),
        ALTITUDE,
        SPEED,
        COURSE,
        integer("quality"),
        integer("satellites"),
        real("hdop"),
        integer("jump"),
    ],
    key: &[VEHICLE, TIME],
    period: Some(("time", "time")),
    order: "vehicle, time",
};

const CONFLICTS: Description = Description {
    name: "conflicts",
    columns: &[
        VEHICLE,
        TIME,
        text("origin"),
        ALTITUDE,
        SPEED,
        COURSE,
        integer("quality"),
        integer("satellites"),
        real("hdop"),
        real("distance_m"),
    ],
    key: &[VEHICLE, TIME, UID],
    ..FIXES
};

const VEHICLES: Description = Description {
    name: "vehicles",
    shape: Shape::Point,
    columns: &[NAME, time("last_time"), SPEED, COURSE],
    key: &[computed("vehicle", "name")],
    period: Some(("last_time", "last_time")),
    order: "name",
};

const WAYPOINTS: Description = Description {
    name: "waypoints",
    shape: Shape::Point,
    columns: &[
        VEHICLE,
        NAME,
        ALTITUDE,
        text("symbol"),
        TIME,
        ON_DEVICE,
        text("description").added(),
    ],
    key: &[VEHICLE, UID],
    period: Some(("time", "time")),
    order: "id",
};

const ROUTES: Description = Description {
    name: "routes",
    shape: Shape::Line,
    columns: &[VEHICLE, NAME, integer("point_count"), ON_DEVICE],
    key: &[VEHICLE, UID],
    period: None,
    order: "id",
};

const ROUTE_POINTS: Description = Description {
    name: "route_points",
    shape: Shape::Point,
    columns: &[
        VEHICLE,
        stored("route_id", Type::LocalId),
        SEQ,
        stored("waypoint_id", Type::LocalId),
        NAME,
        ALTITUDE,
        text("symbol"),
        TIME,
    ],
    key: &[VEHICLE, computed("route_uid", "(SELECT uid FROM routes WHERE id = route_id)"), SEQ],
    period: None,
    order: "route_id, seq",
};

const TRACES: Description = Description {
    name: "traces",
    shape: Shape::Line,
    columns: &[
        VEHICLE,
        NAME,
        START,
        END,
        integer("point_count"),
        real("distance_m"),
        real("max_speed_mps"),
        integer("complete"),
        ON_DEVICE,
    ],
    key: &[VEHICLE, UID],
    period: Some(("start_time", "end_time")),
    order: "id",
};

const TRACE_POINTS: Description = Description {
    name: "trace_points",
    shape: Shape::Point,
    columns: &[VEHICLE, stored("trace_id", Type::LocalId), SEQ, TIME, SPEED, ALTITUDE],
    key: &[VEHICLE, computed("trace_uid", "(SELECT uid FROM traces WHERE id = trace_id)"), SEQ],
    period: Some(("time", "time")),
    order: "trace_id, seq",
};

const TRIPS: Description = Description {
    name: "trips",
    shape: Shape::Line,
    columns: &[
        VEHICLE,
        START,
        END,
        real("duration_s"),
        real("distance_m"),
        real("gap_m"),
        real("max_speed_mps"),
        real("mean_speed_mps"),
        integer("ongoing"),
        text("from_place").added(),
        text("to_place").added(),
    ],
    key: &[VEHICLE, START],
    period: Some(("start_time", "end_time")),
    order: "vehicle, start_time",
};

const STOPS: Description = Description {
    name: "stops",
    shape: Shape::Point,
    columns: &[VEHICLE, START, END, real("duration_s"), text("zone"), integer("ongoing")],
    ..TRIPS
};

const EVENTS: Description = Description {
    name: "events",
    shape: Shape::Point,
    columns: &[VEHICLE, TIME, text("kind"), text("zone"), END, SPEED, real("speed_limit_kmh")],
    key: &[VEHICLE, TIME, text("kind"), computed("zone_key", "coalesce(zone, '')")],
    period: Some(("time", "time")),
    order: "vehicle, time, kind DESC, zone",
};

const ZONES: Description = Description {
    name: "zones",
    shape: Shape::Area,
    columns: &[NAME, real("speed_limit_kmh")],
    key: &[],
    period: None,
    order: "id",
};

impl Layer {
    pub const ALL: [Self; 12] = [
        Self::Fixes,
        Self::Conflicts,
        Self::Vehicles,
        Self::Waypoints,
        Self::Routes,
        Self::RoutePoints,
        Self::Traces,
        Self::TracePoints,
        Self::Trips,
        Self::Stops,
        Self::Events,
        Self::Zones,
    ];

    /// What pruning removes, in an order that lets it. Waypoints, routes and zones stay.
    pub const HISTORY: [Self; 7] = [
        Self::Fixes,
        Self::Conflicts,
        Self::TracePoints,
        Self::Traces,
        Self::Trips,
        Self::Stops,
        Self::Events,
    ];

    /// What is worked out from the fixes, the zones and the thresholds.
    pub const DERIVED: [Self; 3] = [Self::Trips, Self::Stops, Self::Events];

    pub fn describe(self) -> &'static Description {
        match self {
            Self::Fixes => &FIXES,
            Self::Conflicts => &CONFLICTS,
            Self::Vehicles => &VEHICLES,
            Self::Waypoints => &WAYPOINTS,
            Self::Routes => &ROUTES,
            Self::RoutePoints => &ROUTE_POINTS,
            Self::Traces => &TRACES,
            Self::TracePoints => &TRACE_POINTS,
            Self::Trips => &TRIPS,
            Self::Stops => &STOPS,
            Self::Events => &EVENTS,
            Self::Zones => &ZONES,
        }
    }

    pub fn name(self) -> &'static str {
        self.describe().name
    }

    /// The column that holds the vehicle's name.
    pub fn vehicle_column(self) -> Option<&'static str> {
        self.describe().key.first().map(|column| column.sql)
    }

    /// The column of a row's (start) time, or NULL.
    pub fn start_column(self) -> &'static str {
        self.describe().period.map_or("NULL", |(start, _)| start)
    }

    /// Whether it has a spatial index. Users edit the zones with tools that would not keep one.
    pub fn is_indexed(self) -> bool {
        self != Self::Zones
    }

    /// Whether its changes are noted row by row. The other two are small and are read whole.
    pub fn is_followed(self) -> bool {
        !matches!(self, Self::Vehicles | Self::Zones)
    }

    pub fn is_derived(self) -> bool {
        Self::DERIVED.contains(&self)
    }
}

impl fmt::Display for Layer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}
