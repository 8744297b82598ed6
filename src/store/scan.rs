//! Streams a layer's features, filtered by vehicle, time and box.

use geo::{Geometry, Intersects, Rect};
use rusqlite::types::ValueRef;
use rusqlite::{Row, ToSql, params_from_iter};

use super::spatial::geometry;
use super::sql::Queries;
use super::{Bundle, Store};
use crate::error::Result;
use crate::layer::{Column, Feature, Layer, Members, Shape, Sink, Value};
use crate::model::{BoundingBox, Erasures, Period, Timestamp, TracePoint, Vehicle, Waypoint};

/// Pages that are read once are best kept in no more room than the processor's own cache has.
const SMALL_CACHE_KIB: i64 = 256;

/// A box with more fixes than this is quicker to find by reading all in order.
const SMALL_BOX: i64 = 100_000;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Filter {
    pub vehicle: Option<Vehicle>,
    /// A feature that lasts is in a period if it overlaps it.
    pub period: Period,
    /// Counts only a feature's start, so that it belongs to exactly one day.
    pub by_start: bool,
    pub area: Option<BoundingBox>,
}

/// The start of a query for features: their id, their geometry, and then `columns`.
pub(super) fn select(columns: &[Column]) -> String {
    let columns: Vec<_> = columns.iter().map(|column| column.sql).collect();
    format!("SELECT id, geom, {}", columns.join(", "))
}

/// Whatever JSON could not hold is null.
pub(super) fn value_of(stored: ValueRef) -> Value {
    match stored {
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Real(number) if number.is_finite() => Value::Real(number),
        ValueRef::Text(text) => std::str::from_utf8(text).map_or(Value::Null, Value::Text),
        _ => Value::Null,
    }
}

/// One query for all that passes `filter`, and what is only near its `boxes`.
fn query<'a>(layer: Layer, filter: &'a Filter, boxes: &[Rect]) -> (String, Vec<&'a dyn ToSql>) {
    let description = layer.describe();
    let (mut tests, mut params): (Vec<String>, Vec<&dyn ToSql>) = (vec!["1".into()], vec![]);
    // The unary plus keeps SQLite from preferring the index of times to the spatial one.
    let by_box = !boxes.is_empty() && layer.is_indexed();
    let plus = if by_box { "+" } else { "" };
    if let Some((column, vehicle)) = layer.vehicle_column().zip(filter.vehicle.as_ref()) {
        tests.push(format!("{plus}{column} = ?"));
        params.push(vehicle);
    }
    if let Some((start, end)) = description.period.filter(|_| filter.period != Period::ALWAYS) {
        let end = if filter.by_start { start } else { end };
        tests.push(format!("{plus}{start} <= ? AND {plus}{end} >= ?"));
        params.extend([&filter.period.to as &dyn ToSql, &filter.period.from]);
    }
    if by_box {
        tests.push(format!("id IN ({})", ids_in(layer, boxes)));
    }
    let (select, tests) = (select(description.columns), tests.join(" AND "));
    let sql = format!("{select} FROM {layer} WHERE {tests} ORDER BY {}", description.order);
    (sql, params)
}

impl Members for Store {
    fn erased(&self, vehicle: &str) -> Result<Erasures> {
        vehicle.parse().map_or(Ok(Erasures::default()), |vehicle| self.erasures(&vehicle))
    }

    fn of_route(&self, id: i64) -> Result<Vec<Waypoint>> {
        self.route_members(id)
    }

    fn of_trace(&self, id: i64) -> Result<Vec<TracePoint>> {
        Ok(self.trace_points(id)?.into_iter().map(|(_, point)| point).collect())
    }
}

impl Store {
    /// Gives `sink` each feature that passes `filter`. A filter that means nothing for the
    /// layer, such as a period for routes, leaves it whole.
    pub fn scan(&self, layer: Layer, filter: &Filter, sink: &mut impl Sink) -> Result<()> {
        if layer == Layer::Fixes {
            return self.scan_fixes(filter, |mut bundle| bundle.unpack(sink).map(|()| bundle));
        }
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let (sql, params) = query(layer, filter, &boxes);
        self.each_feature(&sql, params_from_iter(params), layer.describe().columns, |feature| {
            if is_within(feature, &boxes) { sink.feature(feature) } else { Ok(()) }
        })
    }

    /// The same for fixes, in bundles. `exchange` takes each, and gives an empty one for the next.
    pub fn scan_fixes(
        &self,
        filter: &Filter,
        mut exchange: impl FnMut(Bundle) -> Result<Bundle>,
    ) -> Result<()> {
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let mut pass_on = |bundle: &mut Bundle| {
            bundle.boxes.clone_from(&boxes);
            exchange(std::mem::take(bundle)).map(|empty| *bundle = empty)
        };
        if !self.is_box_best(filter, &boxes)? {
            let scan = || self.page_through_fixes(filter, pass_on);
            return self.with_pragma("cache_size", -SMALL_CACHE_KIB, scan);
        }
        let ((sql, params), mut bundle) = (query(Layer::Fixes, filter, &boxes), Bundle::default());
        self.each_row(&sql, params_from_iter(params), |row| {
            bundle.push(row);
            if bundle.is_full() { pass_on(&mut bundle) } else { Ok(()) }
        })?;
        pass_on(&mut bundle)
    }

    /// A bundle is passed on between two reads, so that no export holds up the write-ahead log.
    fn page_through_fixes(
        &self,
        filter: &Filter,
        mut pass_on: impl FnMut(&mut Bundle) -> Result<()>,
    ) -> Result<()> {
        let sql = format!(
            "{} FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? ORDER BY time LIMIT {}",
            select(Layer::Fixes.describe().columns),
            Bundle::FIXES
        );
        let mut bundle = Bundle::default();
        let vehicles = filter
            .vehicle
            .clone()
            .map_or_else(|| self.vehicles_in(Layer::Fixes), |one| Ok(vec![one]))?;
        for vehicle in vehicles {
            let mut next = Some(filter.period.from);
            while let Some(from) = next.take() {
                self.each_row(&sql, (&vehicle, from, filter.period.to), |row| {
                    bundle.push(row);
                    if bundle.is_full() {
                        next = row.get("time").ok().map(|last: Timestamp| last.plus_ms(1));
                    }
                    Ok(())
                })?;
                pass_on(&mut bundle)?;
            }
        }
        Ok(())
    }

    /// Whether the spatial index is the quickest way to these fixes.
    fn is_box_best(&self, filter: &Filter, boxes: &[Rect]) -> Result<bool> {
        if boxes.is_empty() {
            return Ok(false);
        }
        // At a fix a second, a period holds as many fixes as it has seconds.
        let limit = SMALL_BOX.min(filter.period.length_ms() / 1000);
        let sql = format!("SELECT count(*) FROM ({} LIMIT {limit})", ids_in(Layer::Fixes, boxes));
        Ok(self.read(|db| db.value::<i64>(&sql, []))? < Some(limit))
    }

    pub(super) fn each_feature(
        &self,
        sql: &str,
        params: impl rusqlite::Params,
        columns: &[Column],
        mut visit: impl FnMut(&Feature) -> Result<()>,
    ) -> Result<()> {
        self.each_row(sql, params, |row| {
            let blob = row.get_ref(1).ok().and_then(|geom| geom.as_blob().ok());
            let value = |index| row.get_ref(index + 2).map_or(Value::Null, value_of);
            let values = Vec::from_iter((0..columns.len()).map(value));
            let id = row.get(0).unwrap_or(0);
            visit(&Feature::new(id, blob.and_then(geometry::read), columns, &values))
        })
    }

    /// Only a failure to read is blamed on the file, and none of `visit`.
    fn each_row(
        &self,
        sql: &str,
        params: impl rusqlite::Params,
        mut visit: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let failed = |cause: rusqlite::Error| self.cannot_read(cause);
        let mut statement = self.connection.prepare_cached(sql).map_err(failed)?;
        let mut rows = statement.query(params).map_err(failed)?;
        while let Some(row) = rows.next().map_err(failed)? {
            visit(row)?;
        }
        Ok(())
    }

    /// The vehicles that have rows in `layer`, found by leaps along its index.
    pub fn vehicles_in(&self, layer: Layer) -> Result<Vec<Vehicle>> {
        let Some(column) = layer.vehicle_column() else { return Ok(Vec::new()) };
        let sql = format!("SELECT min({column}) FROM {layer} WHERE {column} > ?");
        self.read(|db| {
            let mut vehicles: Vec<Vehicle> = Vec::new();
            while let Some(next) = db.value(&sql, [vehicles.last().map_or("", Vehicle::as_str)])? {
                // Only a name that another program put there can come up twice.
                if vehicles.contains(&next) {
                    break;
                }
                vehicles.push(next);
            }
            Ok(vehicles)
        })
    }

    /// The vehicles that have any data.
    pub fn vehicles(&self) -> Result<Vec<Vehicle>> {
        let mut all = std::collections::BTreeSet::new();
        for layer in [Layer::Fixes, Layer::Waypoints, Layer::Routes, Layer::Traces] {
            all.extend(self.vehicles_in(layer)?);
        }
        Ok(all.into_iter().collect())
    }
}

pub(super) fn ids_in(layer: Layer, boxes: &[Rect]) -> String {
    // A line over the antimeridian runs outside the box of its own points.
    let or_crosses =
        if layer.describe().shape == Shape::Line { "OR xmax - xmin > 180" } else { "" };
    let select = |area: &Rect| {
        let ((west, south), (east, north)) = (area.min().x_y(), area.max().x_y());
        format!(
            "SELECT pkid FROM idx_{layer}_geom
             WHERE (xmin <= {east:?} AND xmax >= {west:?} {or_crosses})
                 AND ymin <= {north:?} AND ymax >= {south:?}"
        )
    };
    boxes.iter().map(select).collect::<Vec<_>>().join(" UNION ALL ")
}

/// The exact test, after the index's rough one.
pub(super) fn is_within(feature: &Feature, boxes: &[Rect]) -> bool {
    let meets = |area: &Rect| match &feature.geometry {
        Some(Geometry::LineString(line)) => {
            crate::model::cut_at_antimeridian(line).intersects(area)
        }
        Some(geometry) => geometry.intersects(area),
        None => false,
    };
    boxes.is_empty() || boxes.iter().any(meets)
}
