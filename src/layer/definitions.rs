//! The layers (the database's tables that have a geometry), and the description of each: its name,
//! shape, columns, key and order.

use std::fmt;

use super::column::{Column, Type, computed, integer, real, stored, text, time};

/// A table of the database that has a geometry. `docs/reference/schema.md` says what each holds.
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

/// The kind of geometry that all the rows of a layer have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Point,
    Line,
    Area,
}

impl Shape {
    /// The type of the layer's column `geom` on a server.
    pub fn postgis_type(self) -> &'static str {
        match self {
            Self::Point => "Point",
            Self::Line => "LineString",
            Self::Area => "MultiPolygon",
        }
    }
}

const VEHICLE: Column = text("vehicle");
const NAME: Column = text("name");
/// A row's identity that, unlike `id`, is the same in every database that holds the row.
const UID: Column = text("uid");
/// A point's number within its route or trace.
const SEQ: Column = integer("seq");
const TIME: Column = time("time");
const START: Column = time("start_time");
const END: Column = time("end_time");
const ALTITUDE: Column = real("altitude_m");
const SPEED: Column = real("speed_mps");
const COURSE: Column = real("course_deg");
/// Whether the waypoint, route or trace is on the handset.
const ON_DEVICE: Column = integer("on_device");

/// What a layer consists of.
pub(crate) struct Description {
    /// The name of the table, which is also what users call the layer.
    pub name: &'static str,
    pub shape: Shape,
    /// All the columns but `id` and `geom`, in the order in which they are exported.
    pub columns: &'static [Column],
    /// The columns that identify a row in any database that it is merged or synced into, where its
    /// `id` differs. The vehicle comes first. Zones have no such columns: see [`Column::ZONE_KEY`].
    pub key: &'static [Column],
    /// The columns of a row's first and last instant. They are the same column for a single
    /// instant.
    pub period: Option<(&'static str, &'static str)>,
    /// The `ORDER BY` terms with which rows are exported.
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
        real("routed_m").added(),
        text("from_address").added(),
        text("to_address").added(),
    ],
    key: &[VEHICLE, START],
    period: Some(("start_time", "end_time")),
    order: "vehicle, start_time",
};

const STOPS: Description = Description {
    name: "stops",
    shape: Shape::Point,
    columns: &[
        VEHICLE,
        START,
        END,
        real("duration_s"),
        text("zone"),
        integer("ongoing"),
        text("address").added(),
    ],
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

    /// The layers that pruning (deleting old data) removes rows from, in the order in which that
    /// must be done. Waypoints, routes and zones are never pruned.
    pub const HISTORY: [Self; 7] = [
        Self::Fixes,
        Self::Conflicts,
        Self::TracePoints,
        Self::Traces,
        Self::Trips,
        Self::Stops,
        Self::Events,
    ];

    /// The layers that are computed from the fixes, the zones and the settings for detecting trips.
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

    /// The column that holds the vehicle's name. Zones have none.
    pub fn vehicle_column(self) -> Option<&'static str> {
        self.describe().key.first().map(|column| column.sql)
    }

    /// SQL for a row's time or start time: a column's name, or `NULL` if the layer has no period.
    pub fn start_column(self) -> &'static str {
        self.describe().period.map_or("NULL", |(start, _)| start)
    }

    /// Whether the layer has a spatial index. Zones have none, since users edit them with tools
    /// that would not keep it up to date.
    pub fn is_indexed(self) -> bool {
        self != Self::Zones
    }

    /// Whether changes to the layer are logged row by row for consumers, such as syncs and
    /// scheduled exports. Vehicles and zones are small, so consumers read them whole.
    pub fn has_change_log(self) -> bool {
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
