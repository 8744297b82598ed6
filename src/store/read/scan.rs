//! Streams a layer's features, filtered by vehicle, time and box.

use geo::Rect;
use rusqlite::{ToSql, params_from_iter};

use super::Layers;
use super::boxes::ids_in;
use super::bundle::Bundle;
use crate::error::Result;
use crate::layer::{Column, Layer, Sink};
use crate::model::{BoundingBox, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;

/// SQLite's page cache during a scan. Each page is read once, so a cache that fits into the
/// processor's own is fastest.
const SCAN_CACHE_KIB: i64 = 256;

/// If a box holds more fixes than this, reading all fixes in order beats the spatial index.
const MAX_FIXES_BY_INDEX: i64 = 100_000;

/// Which of a layer's features to read. The default is all of them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Filter {
    pub vehicle: Option<Vehicle>,
    /// A feature with a duration is in the period if it overlaps it.
    pub period: Period,
    /// Whether only a feature's start must be in `period`, so that it belongs to exactly one day.
    pub by_start: bool,
    pub area: Option<BoundingBox>,
}

/// The first or the last few of a vehicle's rows.
#[derive(Clone, Copy)]
pub(crate) enum Edge {
    First(usize),
    Last(usize),
}

impl Edge {
    /// SQL's word for the order that begins at this edge.
    pub fn direction(self) -> &'static str {
        if matches!(self, Self::First(_)) { "ASC" } else { "DESC" }
    }

    /// The end of a query that selects these rows by the time in `column`.
    pub fn order_and_limit(self, column: &str) -> String {
        let (Self::First(rows) | Self::Last(rows)) = self;
        format!("ORDER BY {column} {} LIMIT {rows}", self.direction())
    }
}

/// The start of a query for features: their id, their geometry, and then `columns`.
pub(in crate::store) fn select(columns: &[Column]) -> String {
    let columns: Vec<_> = columns.iter().map(|column| column.sql).collect();
    format!("SELECT id, geom, {}", columns.join(", "))
}

/// The query for the rows that pass `filter`, and its parameters. It may also give rows that are
/// only near `boxes`, so check each with [`Feature::is_within`](crate::layer::Feature::is_within).
fn query<'a>(layer: Layer, filter: &'a Filter, boxes: &[Rect]) -> (String, Vec<&'a dyn ToSql>) {
    let description = layer.describe();
    // "1" is true, and keeps the `WHERE` clause valid when nothing is filtered.
    let mut conditions = vec!["1".to_owned()];
    let mut params: Vec<&dyn ToSql> = Vec::new();
    // The unary plus keeps SQLite from preferring the index of times to the spatial one.
    let uses_spatial_index = !boxes.is_empty() && layer.is_indexed();
    let plus = if uses_spatial_index { "+" } else { "" };
    if let Some((column, vehicle)) = layer.vehicle_column().zip(filter.vehicle.as_ref()) {
        conditions.push(format!("{plus}{column} = ?"));
        params.push(vehicle);
    } else if layer.is_derived() && filter.period != Period::ALWAYS {
        // The index of times begins with the vehicle, so it serves only if all of them are listed.
        conditions.push(format!(
            "{plus}vehicle IN (
                 WITH RECURSIVE names (name) AS (
                     SELECT min(vehicle) FROM {layer}
                     UNION ALL
                     SELECT (SELECT min(vehicle) FROM {layer} WHERE vehicle > name)
                     FROM names WHERE name IS NOT NULL
                 )
                 SELECT name FROM names
             )"
        ));
    }
    if let Some((start, end)) = description.period.filter(|_| filter.period != Period::ALWAYS) {
        let end = if filter.by_start { start } else { end };
        conditions.push(format!("{plus}{start} <= ? AND {plus}{end} >= ?"));
        params.extend([&filter.period.to as &dyn ToSql, &filter.period.from]);
    }
    if uses_spatial_index {
        conditions.push(format!("id IN ({})", ids_in(layer, boxes)));
    }
    let select = select(description.columns);
    let conditions = conditions.join(" AND ");
    let sql = format!("{select} FROM {layer} WHERE {conditions} ORDER BY {}", description.order);
    (sql, params)
}

impl Layers<'_> {
    /// Gives `sink` each feature that passes `filter`. A filter that means nothing for the
    /// layer, such as a period for routes, leaves it whole.
    pub fn scan(&self, layer: Layer, filter: &Filter, sink: &mut dyn Sink) -> Result<()> {
        if layer == Layer::Fixes {
            return self.scan_fixes(filter, |mut bundle| bundle.unpack(sink).map(|()| bundle));
        }
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let (sql, params) = query(layer, filter, &boxes);
        self.each_feature(&sql, params_from_iter(params), layer.describe().columns, |feature| {
            if feature.is_within(&boxes) { sink.feature(feature) } else { Ok(()) }
        })
    }

    /// Of the vehicle's rows that start in `period`, gives `sink` those at `edge`. Jumps are left
    /// out.
    pub fn scan_edge(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
        period: Period,
        edge: Edge,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let columns = layer.describe().columns;
        let start = layer.start_column();
        let sql = format!(
            "{} FROM {layer} WHERE vehicle = ? AND {start} BETWEEN ? AND ? {} {}",
            select(columns),
            if layer == Layer::Fixes { "AND NOT jump" } else { "" },
            edge.order_and_limit(start)
        );
        let params = (vehicle, period.from, period.to);
        self.each_feature(&sql, params, columns, |feature| sink.feature(feature))
    }

    /// Like [`scan`](Self::scan) for fixes, but in bundles. `exchange` takes each full bundle, and
    /// returns an empty one to fill next.
    pub fn scan_fixes(
        &self,
        filter: &Filter,
        mut exchange: impl FnMut(Bundle) -> Result<Bundle>,
    ) -> Result<()> {
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let mut deliver = |bundle: &mut Bundle| {
            bundle.boxes.clone_from(&boxes);
            *bundle = exchange(std::mem::take(bundle))?;
            Ok(())
        };
        if !self.is_spatial_index_faster(filter, &boxes)? {
            let scan = || self.page_through_fixes(filter, deliver);
            // SQLite reads a negative cache size as KiB.
            return self.store.with_pragma("cache_size", -SCAN_CACHE_KIB, scan);
        }
        let (sql, params) = query(Layer::Fixes, filter, &boxes);
        let mut bundle = Bundle::default();
        self.each_row(&sql, params_from_iter(params), |row| {
            bundle.push(row).map_err(|cause| self.store.cannot_read(cause))?;
            if bundle.is_full() { deliver(&mut bundle) } else { Ok(()) }
        })?;
        deliver(&mut bundle)
    }

    /// Reads each vehicle's fixes in order of time, one bundle a query. No query is open while a
    /// bundle is delivered, so a slow export does not block checkpoints of the write-ahead log.
    fn page_through_fixes(
        &self,
        filter: &Filter,
        mut deliver: impl FnMut(&mut Bundle) -> Result<()>,
    ) -> Result<()> {
        let sql = format!(
            "{} FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? ORDER BY time LIMIT {}",
            select(Layer::Fixes.describe().columns),
            Bundle::FIXES
        );
        let mut bundle = Bundle::default();
        let vehicles = match &filter.vehicle {
            Some(vehicle) => vec![vehicle.clone()],
            None => self.vehicles_in(Layer::Fixes)?,
        };
        for vehicle in vehicles {
            let mut next = Some(filter.period.from);
            while let Some(from) = next.take() {
                self.each_row(&sql, (&vehicle, from, filter.period.to), |row| {
                    let failed = |cause| self.store.cannot_read(cause);
                    bundle.push(row).map_err(failed)?;
                    if bundle.is_full() {
                        let last: Timestamp = row.get("time").map_err(failed)?;
                        next = Some(last.plus_ms(1));
                    }
                    Ok(())
                })?;
                deliver(&mut bundle)?;
            }
        }
        Ok(())
    }

    /// Whether `boxes` hold so few fixes that the spatial index is the quickest way to them.
    fn is_spatial_index_faster(&self, filter: &Filter, boxes: &[Rect]) -> Result<bool> {
        if boxes.is_empty() {
            return Ok(false);
        }
        // At a fix a second, a period holds as many fixes as it has seconds.
        let limit = MAX_FIXES_BY_INDEX.min(filter.period.length_ms() / 1000);
        let sql = format!("SELECT count(*) FROM ({} LIMIT {limit})", ids_in(Layer::Fixes, boxes));
        Ok(self.store.read(|db| db.value::<i64>(&sql, []))? < Some(limit))
    }

    /// The vehicles that have rows in `layer`, in order. It takes one index lookup for each.
    pub fn vehicles_in(&self, layer: Layer) -> Result<Vec<Vehicle>> {
        let Some(column) = layer.vehicle_column() else { return Ok(Vec::new()) };
        let sql = format!("SELECT min({column}) FROM {layer} WHERE {column} > ?");
        self.store.read(|db| {
            let mut vehicles: Vec<Vehicle> = Vec::new();
            while let Some(next) = db.value(&sql, [vehicles.last().map_or("", Vehicle::as_str)])? {
                // A name that another program stored may change when it is parsed, and would then
                // be found again for ever.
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

    /// Gives `sink` every row of `layer`, in order of id. This is for small layers that a sync
    /// sends whole.
    pub fn all_rows(&self, layer: Layer, columns: &[Column], sink: &mut impl Sink) -> Result<()> {
        let sql = format!("{} FROM {layer} ORDER BY id", select(columns));
        self.each_feature(&sql, [], columns, |feature| sink.feature(feature))
    }

    /// Gives `sink` the vehicle's rows of `trips`, `stops` or `events` that touch `period`.
    pub fn rows_touching(
        &self,
        layer: Layer,
        columns: &[Column],
        vehicle: &Vehicle,
        period: Period,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let (start, end) = layer.describe().period.unwrap_or(("NULL", "NULL"));
        let sql = format!(
            "{} FROM {layer} WHERE vehicle = ? AND {start} <= ? AND {end} >= ?",
            select(columns)
        );
        self.each_feature(&sql, (vehicle, period.to, period.from), columns, |feature| {
            sink.feature(feature)
        })
    }
}
