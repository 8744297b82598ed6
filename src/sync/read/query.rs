//! The SQL that selects a layer's rows on a server, with the columns that they have in a file.
//!
//! A server's rows have no ids. Vehicles and zones are numbered in order of name, and other rows
//! get a hash of their primary key.

use geo::Rect;

use super::schema::Schema;
use crate::layer::{Column, HALF_GLOBE_DEG, Layer, Shape, Type};
use crate::model::{BoundingBox, Period};
use crate::store::Filter;
use crate::sync::sql::{bounds, compact, literal};
use crate::sync::tables::ServerTable;

/// Ids have 53 bits, which is what JavaScript and spreadsheets can hold.
const ID_MASK: i64 = (1 << 53) - 1;
/// A box is widened by this, since PostGIS cannot test against one that has no area.
const BOX_MARGIN_DEG: f64 = 1e-7;

const NUMBERED_VEHICLES: &str =
    "(SELECT row_number() OVER (ORDER BY vehicle) AS id, * FROM vehicles) AS vehicles";

/// The server has each zone once for each vehicle. As in a merge, zones of one name and area are
/// one zone, with the lowest of their limits.
pub(super) fn distinct_zones(table: &str) -> String {
    compact(&format!(
        "SELECT row_number() OVER (ORDER BY name, area) AS id, name, speed_limit_kmh,
             ST_GeomFromWKB(area, 4326) AS geom
         FROM (
             SELECT name, ST_AsBinary(geom) AS area, min(speed_limit_kmh) AS speed_limit_kmh
             FROM {table} GROUP BY 1, 2
         ) AS areas"
    ))
}

/// How much of a line is selected.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lines {
    Whole,
    /// Only the first and the last point.
    Ends,
}

/// What to select. Each row has the id, the geometry as WKB in Base64, and the layer's columns.
#[derive(Clone, Copy)]
pub(super) struct Select {
    pub layer: Layer,
    pub lines: Lines,
    /// If not, the id is NULL.
    pub has_id: bool,
    /// Whether the [`key_of`] the layer follows its columns.
    pub has_key: bool,
}

impl Select {
    /// The place of the layer's first column in a row.
    pub const FIRST_COLUMN: usize = 2;

    /// Whole rows with their ids.
    pub fn of(layer: Layer) -> Self {
        Self { layer, lines: Lines::Whole, has_id: true, has_key: false }
    }

    /// The query for the rows that pass the SQL `test`. Its columns are called `c0`, `c1` and so
    /// on, so that an `ORDER BY` after it means the table's columns, and can use their index.
    pub fn sql(self, schema: &Schema, test: &str) -> String {
        let Self { layer, lines, has_id, has_key } = self;
        let geom = match (layer.describe().shape, lines) {
            (Shape::Line, Lines::Ends) => "ST_MakeLine(ST_StartPoint(geom), ST_EndPoint(geom))",
            _ => "geom",
        };
        let mut values = vec![
            if has_id { id_of(layer) } else { "NULL::bigint".into() },
            format!("encode(ST_AsBinary({geom}), 'base64')"),
        ];
        values.extend(layer.describe().columns.iter().map(|column| match column.name {
            "route_id" => hash_of("vehicle, route_uid"),
            "trace_id" => hash_of("vehicle, trace_uid"),
            name if schema.has_column(layer, name) => value_of(column),
            // A file's own `waypoint_id` is not sent, and an earlier release had fewer columns.
            _ => "NULL::text".into(),
        }));
        if has_key {
            values.extend(key_of(layer).iter().map(value_of));
        }
        let named = values.iter().enumerate().map(|(index, value)| format!("{value} AS c{index}"));
        format!("SELECT {} FROM {} WHERE {test}", Vec::from_iter(named).join(", "), table_of(layer))
    }
}

/// What follows `FROM`.
pub(super) fn table_of(layer: Layer) -> String {
    match layer {
        Layer::Vehicles => NUMBERED_VEHICLES.into(),
        Layer::Zones => format!("({}) AS zones", distinct_zones("zones")),
        _ => layer.name().into(),
    }
}

/// The columns that tell the rows of [`table_of`] apart, in the order of their index.
pub(super) fn key_of(layer: Layer) -> Vec<Column> {
    const ID: Column = Column { name: "id", kind: Type::Integer, sql: "id", is_addition: false };
    if layer == Layer::Zones { vec![ID] } else { ServerTable::of(layer).key().into() }
}

pub(super) fn id_of(layer: Layer) -> String {
    match layer {
        Layer::Vehicles | Layer::Zones => "id".into(),
        _ => hash_of(&Vec::from_iter(key_of(layer).iter().map(value_of)).join(", ")),
    }
}

fn hash_of(values: &str) -> String {
    format!("(hashtextextended(concat_ws(',', {values}), 0) & {ID_MASK})")
}

fn value_of(column: &Column) -> String {
    if column.kind == Type::Time { unix_ms_of(column.name) } else { column.name.into() }
}

/// A time as a number, which unlike its text depends on no setting of the session.
pub(super) fn unix_ms_of(time: &str) -> String {
    format!("(date_part('epoch', {time}) * 1000)::bigint")
}

/// The `ORDER BY` terms of a scan. They are a file's, except where a file goes by id.
pub(super) fn order_of(layer: Layer) -> &'static str {
    match layer {
        Layer::Vehicles | Layer::Zones => "id",
        Layer::Fixes | Layer::Trips | Layer::Stops => layer.describe().order,
        Layer::Conflicts => "vehicle, time, uid",
        Layer::Events => "vehicle, time, kind DESC, zone_key",
        Layer::Waypoints | Layer::Routes => "vehicle, name, uid",
        Layer::Traces => "vehicle, start_time, uid",
        Layer::RoutePoints => "vehicle, route_uid, seq",
        Layer::TracePoints => "vehicle, trace_uid, seq",
    }
}

/// What a filter's period does with a row that has no time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Undated {
    LeftOut,
    /// As OGC API Features requires.
    Kept,
}

/// The SQL test for `filter`. It also passes rows that are only near the filter's area, or have no
/// geometry.
pub(super) fn test_of(layer: Layer, filter: &Filter, undated: Undated) -> String {
    let mut tests = vec!["true".to_owned()];
    if let Some(vehicle) = filter.vehicle.as_ref().filter(|_| layer != Layer::Zones) {
        tests.push(format!("vehicle = {}", literal(vehicle)));
    }
    if let Some((start, end)) = layer.describe().period
        && filter.period != Period::ALWAYS
    {
        let end = if filter.by_start { start } else { end };
        let [from, to] = bounds(filter.period);
        let overlaps = format!("{start} <= {to} AND {end} >= {from}");
        // Where the time is part of the key, it is never NULL, and its index must stay usable.
        let is_always_dated = key_of(layer).iter().any(|column| column.name == start);
        tests.push(match undated {
            Undated::Kept if !is_always_dated => format!("coalesce({overlaps}, true)"),
            _ => overlaps,
        });
    }
    if let Some(boxes) = filter.area.map(BoundingBox::rectangles) {
        let near_each = boxes.iter().map(|area| near(layer.describe().shape, area));
        tests.push(format!("({})", Vec::from_iter(near_each).join(" OR ")));
    }
    tests.join(" AND ")
}

fn near(shape: Shape, area: &Rect) -> String {
    let (west, south) = (area.min().x - BOX_MARGIN_DEG, area.min().y - BOX_MARGIN_DEG);
    let (east, north) = (area.max().x + BOX_MARGIN_DEG, area.max().y + BOX_MARGIN_DEG);
    match shape {
        Shape::Point => {
            format!("ST_Intersects(geom, ST_MakeEnvelope({west}, {south}, {east}, {north}, 4326))")
        }
        // A line over the antimeridian runs outside the box of its own points, which is then more
        // than half the globe wide.
        Shape::Line | Shape::Area => format!(
            "geom IS NULL
             OR ST_YMin(geom) <= {north} AND ST_YMax(geom) >= {south} AND (
                 ST_XMin(geom) <= {east} AND ST_XMax(geom) >= {west}
                 OR ST_XMax(geom) - ST_XMin(geom) > {HALF_GLOBE_DEG}
             )"
        ),
    }
}
