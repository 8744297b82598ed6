//! Reads a layer's features a page at a time, by keyset pagination.
//!
//! A page resumes after a [`Bookmark`], and never uses `OFFSET`. So the last page costs what the
//! first does, and rows that come or go meanwhile make no other row repeat or go missing.

use std::fmt;
use std::str::FromStr;

use geo::Rect;
use rusqlite::{ToSql, params_from_iter};

use super::Layers;
use super::boxes::ids_in;
use super::scan::{Filter, select};
use crate::error::{Error, Result};
use crate::layer::{Feature, Layer, Shape};
use crate::model::{BoundingBox, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;

/// The spatial index gives a box's rows in no order, so each page must fetch and sort all of them.
/// If the box holds more rows than this, reading the layer in order is quicker.
const MAX_ROWS_BY_INDEX: i64 = 100_000;
/// Reading in order is also quicker if the box holds more than the layer's rows divided by this.
const LAYER_SHARE_DIVISOR: i64 = 25;
/// The fewest rows that one query asks for when some may turn out to be outside the box.
const MIN_CHUNK_ROWS: usize = 1024;
/// Counting the matching features is given up beyond this number.
const MAX_COUNTED_ROWS: i64 = 100_000;

/// The sort key of a page's last row, after which the next page begins.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Bookmark {
    Id(i64),
    /// For fixes that are filtered by vehicle or time, which come in order of vehicle and time.
    Fix(Vehicle, Timestamp),
    /// The values of a row's primary key on a sync server, where rows have no id to go by.
    Key(Vec<String>),
}

impl Bookmark {
    /// The error for a bookmark of another kind than the request's rows have.
    pub fn mismatch() -> Error {
        Error::usage("after belongs to a request with other filters")
    }
}

/// Which page of a layer is wanted.
pub(crate) struct PageRequest<'a> {
    pub layer: Layer,
    pub filter: &'a Filter,
    /// Leaves out the rows that are known to be slower.
    pub min_speed_mps: Option<f64>,
    /// Where the previous page ended.
    pub after: Option<Bookmark>,
    /// The most rows that the page may have.
    pub limit: usize,
}

impl PageRequest<'_> {
    /// The SQL condition for [`min_speed_mps`](Self::min_speed_mps), on a file or a server.
    pub fn speed_condition(&self) -> String {
        let has_speed = self.layer.describe().columns.iter().any(|it| it.name == "speed_mps");
        match self.min_speed_mps.filter(|_| has_speed) {
            Some(speed) => format!("coalesce(speed_mps >= {speed:?}, true)"),
            None => "true".into(),
        }
    }

    /// How many rows to ask for at a time. One beyond the limit shows whether there is a next page.
    pub fn chunk_rows(&self) -> usize {
        let rows = self.limit + 1;
        if self.filter.area.is_some() { rows.max(MIN_CHUNK_ROWS) } else { rows }
    }
}

impl fmt::Display for Bookmark {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => id.fmt(out),
            Self::Fix(vehicle, time) => write!(out, "{time},{vehicle}"),
            Self::Key(values) => serde_json::json!(values).fmt(out),
        }
    }
}

impl FromStr for Bookmark {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((time, vehicle)) = text.split_once(',')
            && let Some(time) = Timestamp::from_text(time.as_bytes())
            && let Ok(vehicle) = vehicle.parse()
        {
            return Ok(Self::Fix(vehicle, time));
        }
        if let Ok(values) = serde_json::from_str(text) {
            return Ok(Self::Key(values));
        }
        text.parse()
            .map(Self::Id)
            .map_err(|_| "expected the value that the previous page's next link gives".into())
    }
}

/// How a query finds its rows.
#[derive(Clone, Copy, PartialEq)]
enum Lookup {
    /// Through the index that gives the rows in order.
    InOrder,
    /// Through the spatial index, after which the rows are sorted.
    Spatial,
}

/// A condition that every row meets.
const ALWAYS_TRUE: &str = "1";

/// Rows that one index gives in order: a whole layer by id, or one vehicle's fixes by time.
struct IndexRange<'a> {
    layer: Layer,
    vehicle: Option<&'a Vehicle>,
    period: Period,
    is_by_time: bool,
}

impl IndexRange<'_> {
    /// The `WHERE` clause for this range's rows after the bookmark `after`, and its parameters.
    fn conditions(
        &self,
        after: Option<&Bookmark>,
        lookup: Lookup,
    ) -> (String, Vec<Box<dyn ToSql>>) {
        // A unary plus keeps SQLite from using an index for that column. The index on vehicle and
        // time is wanted only where it also gives the order.
        let plus = if self.is_by_time && lookup == Lookup::InOrder { "" } else { "+" };
        let mut conditions = vec![ALWAYS_TRUE.to_owned()];
        let mut params: Vec<Box<dyn ToSql>> = Vec::new();
        let mut period = self.period;
        match after {
            Some(Bookmark::Id(id)) => {
                conditions.push("id > ?".into());
                params.push(Box::new(*id));
            }
            Some(Bookmark::Fix(vehicle, time)) if self.vehicle == Some(vehicle) => {
                period.from = period.from.max(time.plus_ms(1));
            }
            _ => {}
        }
        if let Some((column, vehicle)) = self.layer.vehicle_column().zip(self.vehicle) {
            conditions.push(format!("{plus}{column} = ?"));
            params.push(Box::new(vehicle.clone()));
        }
        if let Some((start, end)) = self.layer.describe().period
            && period != Period::ALWAYS
        {
            let overlaps = format!("{plus}{start} <= ? AND {plus}{end} >= ?");
            // In OGC API Features, a row without a time matches every period.
            conditions.push(if self.is_by_time {
                overlaps
            } else {
                format!("coalesce({overlaps}, 1)")
            });
            params.push(Box::new(period.to));
            params.push(Box::new(period.from));
        }
        (conditions.join(" AND "), params)
    }

    fn bookmark(&self, feature: &Feature) -> Bookmark {
        match self.vehicle.filter(|_| self.is_by_time).zip(feature.time("time")) {
            Some((vehicle, time)) => Bookmark::Fix(vehicle.clone(), time),
            None => Bookmark::Id(feature.id),
        }
    }
}

/// Whether the rows come in order of vehicle and time, rather than of id.
fn is_by_time(layer: Layer, filter: &Filter) -> bool {
    layer == Layer::Fixes && (filter.vehicle.is_some() || filter.period != Period::ALWAYS)
}

impl Layers<'_> {
    /// Passes the page's features to `accept`, until it has had the page's limit or returns false.
    /// A refused feature begins the next page. Returns the bookmark for that page, if there is one.
    /// No single query runs for long.
    pub fn page(
        &self,
        request: PageRequest,
        mut accept: impl FnMut(&Feature) -> Result<bool>,
    ) -> Result<Option<Bookmark>> {
        let is_fast_enough = request.speed_condition();
        let chunk_rows = request.chunk_rows();
        let PageRequest { layer, filter, mut after, limit, .. } = request;
        let is_by_time = is_by_time(layer, filter);
        match (&after, is_by_time) {
            (None, _) | (Some(Bookmark::Fix(..)), true) | (Some(Bookmark::Id(_)), false) => {}
            _ => return Err(Bookmark::mismatch()),
        }
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let in_box = self.spatial_condition(layer, filter, &boxes)?;
        let lookup = if in_box.is_some() { Lookup::Spatial } else { Lookup::InOrder };
        let columns = layer.describe().columns;
        let order = if is_by_time { "time" } else { "id" };
        let mut accepted = 0;
        let mut is_full = false;
        for vehicle in self.range_vehicles(layer, filter)? {
            // Earlier pages have had all of this vehicle.
            if matches!(&after, Some(Bookmark::Fix(last, _)) if Some(last) > vehicle.as_ref()) {
                continue;
            }
            let range =
                IndexRange { layer, vehicle: vehicle.as_ref(), period: filter.period, is_by_time };
            let mut rows_read = chunk_rows;
            while rows_read == chunk_rows {
                let (conditions, params) = range.conditions(after.as_ref(), lookup);
                let sql = format!(
                    "{} FROM {layer}
                     WHERE {conditions} AND {is_fast_enough} AND {}
                     ORDER BY {order} LIMIT {chunk_rows}",
                    select(columns),
                    in_box.as_deref().unwrap_or(ALWAYS_TRUE)
                );
                rows_read = 0;
                self.each_feature(&sql, params_from_iter(params), columns, |feature| {
                    rows_read += 1;
                    if !is_full && (feature.geometry.is_none() || feature.is_within(&boxes)) {
                        is_full = accepted == limit || !accept(feature)?;
                        accepted += 1;
                    }
                    if !is_full {
                        after = Some(range.bookmark(feature));
                    }
                    Ok(())
                })?;
                if is_full {
                    return Ok(after);
                }
            }
        }
        Ok(None)
    }

    /// The vehicle of each [`IndexRange`] to read, in order. `None` stands for all vehicles.
    fn range_vehicles(&self, layer: Layer, filter: &Filter) -> Result<Vec<Option<Vehicle>>> {
        if filter.vehicle.is_none() && is_by_time(layer, filter) {
            return Ok(self.vehicles_in(layer)?.into_iter().map(Some).collect());
        }
        Ok(vec![filter.vehicle.clone()])
    }

    /// The condition that selects rows through the spatial index, if that is the quickest way.
    fn spatial_condition(
        &self,
        layer: Layer,
        filter: &Filter,
        boxes: &[Rect],
    ) -> Result<Option<String>> {
        if boxes.is_empty() || !layer.is_indexed() {
            return Ok(None);
        }
        let ids = ids_in(layer, boxes);
        // At a fix a second, a period holds as many fixes as it has seconds.
        let seconds = filter.period.length_ms() / 1000;
        let layer_rows = self.store.spatial().row_count(layer)?;
        let mut max_rows =
            (layer_rows / LAYER_SHARE_DIVISOR).clamp(MIN_CHUNK_ROWS as i64, MAX_ROWS_BY_INDEX);
        if layer == Layer::Fixes {
            max_rows = max_rows.min(seconds);
        }
        let sql = format!("SELECT count(*) FROM ({ids} LIMIT {max_rows})");
        let is_small = self.store.read(|db| db.value::<i64>(&sql, []))? < Some(max_rows);
        Ok(is_small.then(|| match layer.describe().shape {
            Shape::Point => format!("id IN ({ids})"),
            // In OGC API Features, a row without a geometry matches every box.
            _ => format!("id IN ({ids} UNION ALL SELECT id FROM {layer} WHERE geom IS NULL)"),
        }))
    }

    /// How many features pass `filter`, or `None` if counting them would be slow.
    pub fn quick_count(&self, layer: Layer, filter: &Filter) -> Result<Option<i64>> {
        let layer_rows = self.store.spatial().row_count(layer)?;
        let is_by_time = is_by_time(layer, filter);
        if *filter == Filter::default() {
            return Ok(Some(layer_rows));
        }
        if filter.area.is_some() || (!is_by_time && layer_rows > MAX_COUNTED_ROWS) {
            return Ok(None);
        }
        let mut count = 0;
        for vehicle in self.range_vehicles(layer, filter)? {
            let range =
                IndexRange { layer, vehicle: vehicle.as_ref(), period: filter.period, is_by_time };
            let (conditions, params) = range.conditions(None, Lookup::InOrder);
            let max_rows = MAX_COUNTED_ROWS + 1 - count;
            let sql = format!(
                "SELECT count(*) FROM (SELECT 1 FROM {layer} WHERE {conditions} LIMIT {max_rows})"
            );
            count += self.store.read(|db| db.value(&sql, params_from_iter(params)))?.unwrap_or(0);
        }
        Ok((count <= MAX_COUNTED_ROWS).then_some(count))
    }

    /// Gives `visit` the feature with this id, if there is one.
    pub fn feature(
        &self,
        layer: Layer,
        id: i64,
        visit: impl FnMut(&Feature) -> Result<()>,
    ) -> Result<()> {
        let columns = layer.describe().columns;
        self.each_feature(
            &format!("{} FROM {layer} WHERE id = ?", select(columns)),
            [id],
            columns,
            visit,
        )
    }
}
