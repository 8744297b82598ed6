//! A layer's features, a page at a time.
//!
//! A page resumes behind a [`Bookmark`] and never counts rows off. So the last one costs what the
//! first does, and rows that come or go meanwhile make no other row repeat or go missing.

use std::fmt;
use std::str::FromStr;

use geo::Rect;
use rusqlite::{ToSql, params_from_iter};

use super::scan::{ids_in, is_within, select};
use super::sql::Queries;
use super::{Filter, Store};
use crate::error::{Error, Result};
use crate::layer::{Feature, Layer, Shape};
use crate::model::{BoundingBox, Period, Timestamp, Vehicle};

/// The spatial index gives a box's rows in no order, so each page must gather all of them. With
/// more than this, or than one row in so many, reading on in order is quicker.
const SMALL_BOX: i64 = 100_000;
const SMALL_BOX_ONE_IN: i64 = 25;
/// The least that one read takes in, where rows may turn out to be outside the box.
const STRETCH: usize = 1024;
/// No more rows than this are counted for a page.
const MOST_COUNTED: i64 = 100_000;

/// The last row of a page.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Bookmark {
    Id(i64),
    /// Fixes that are chosen by vehicle or time come in the order of that index.
    Fix(Vehicle, Timestamp),
}

impl fmt::Display for Bookmark {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => id.fmt(out),
            Self::Fix(vehicle, time) => write!(out, "{time},{vehicle}"),
        }
    }
}

impl FromStr for Bookmark {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fix = text.split_once(',').and_then(|(time, vehicle)| {
            Some(Self::Fix(vehicle.parse().ok()?, Timestamp::from_text(time.as_bytes())?))
        });
        fix.or(text.parse().ok().map(Self::Id))
            .ok_or_else(|| "expected the value that the previous page's next link gives".into())
    }
}

/// Rows that one index gives in order: a whole layer by id, or one vehicle's fixes by time.
struct Lane<'a> {
    layer: Layer,
    vehicle: Option<&'a Vehicle>,
    period: Period,
    is_by_time: bool,
}

impl Lane<'_> {
    /// The conditions on a row behind `after`, with their parameters. `plus` keeps SQLite from an
    /// index, and no index but the one that gives the order is of use.
    fn tests(&self, after: Option<&Bookmark>, by_box: bool) -> (String, Vec<Box<dyn ToSql>>) {
        let plus = if self.is_by_time && !by_box { "" } else { "+" };
        let (mut tests, mut params): (_, Vec<Box<dyn ToSql>>) = (vec!["1".to_owned()], vec![]);
        let mut period = self.period;
        match after {
            Some(Bookmark::Id(id)) => {
                tests.push("id > ?".into());
                params.push(Box::new(*id));
            }
            Some(Bookmark::Fix(vehicle, time)) if self.vehicle == Some(vehicle) => {
                period.from = period.from.max(time.plus_ms(1));
            }
            _ => {}
        }
        if let Some((column, vehicle)) = self.layer.vehicle_column().zip(self.vehicle) {
            tests.push(format!("{plus}{column} = ?"));
            params.push(Box::new(vehicle.clone()));
        }
        if let Some((start, end)) =
            self.layer.describe().period.filter(|_| period != Period::ALWAYS)
        {
            let overlaps = format!("{plus}{start} <= ? AND {plus}{end} >= ?");
            // OGC API Features has a row without a time match every period.
            tests.push(if self.is_by_time { overlaps } else { format!("coalesce({overlaps}, 1)") });
            params.extend([period.to, period.from].map(|time| Box::new(time) as Box<dyn ToSql>));
        }
        (tests.join(" AND "), params)
    }

    fn bookmark(&self, feature: &Feature) -> Bookmark {
        match self.vehicle.filter(|_| self.is_by_time).zip(feature.time("time")) {
            Some((vehicle, time)) => Bookmark::Fix(vehicle.clone(), time),
            None => Bookmark::Id(feature.id),
        }
    }
}

fn is_by_time(layer: Layer, filter: &Filter) -> bool {
    layer == Layer::Fixes && (filter.vehicle.is_some() || filter.period != Period::ALWAYS)
}

impl Store {
    /// Offers `take` the features behind `after`, until it has `limit` of them or declines one.
    /// Returns where the next page begins, if there is one. Each read of the file is short.
    pub fn page(
        &self,
        (layer, filter): (Layer, &Filter),
        mut after: Option<Bookmark>,
        limit: usize,
        mut take: impl FnMut(&Feature) -> Result<bool>,
    ) -> Result<Option<Bookmark>> {
        let is_by_time = is_by_time(layer, filter);
        if after.as_ref().is_some_and(|after| matches!(after, Bookmark::Fix(..)) != is_by_time) {
            return Err(Error::usage("after belongs to a request with other filters"));
        }
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let in_box = self.box_test(layer, filter, &boxes)?;
        let (columns, order) = (layer.describe().columns, if is_by_time { "time" } else { "id" });
        let stretch = if boxes.is_empty() { limit + 1 } else { STRETCH.max(limit + 1) };
        let (mut taken, mut is_full) = (0, false);
        for vehicle in self.lanes(layer, filter)? {
            if matches!(&after, Some(Bookmark::Fix(last, _)) if Some(last) > vehicle.as_ref()) {
                continue;
            }
            let lane = Lane { layer, vehicle: vehicle.as_ref(), period: filter.period, is_by_time };
            let mut read = stretch;
            while read == stretch {
                let (tests, params) = lane.tests(after.as_ref(), in_box.is_some());
                let sql = format!(
                    "{} FROM {layer} WHERE {tests} AND {} ORDER BY {order} LIMIT {stretch}",
                    select(columns),
                    in_box.as_deref().unwrap_or("1")
                );
                read = 0;
                self.each_feature(&sql, params_from_iter(params), columns, |feature| {
                    read += 1;
                    if !is_full && (feature.geometry.is_none() || is_within(feature, &boxes)) {
                        is_full = taken == limit || !take(feature)?;
                        taken += 1;
                    }
                    if !is_full {
                        after = Some(lane.bookmark(feature));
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

    /// The vehicle of each [`Lane`], in order.
    fn lanes(&self, layer: Layer, filter: &Filter) -> Result<Vec<Option<Vehicle>>> {
        if filter.vehicle.is_none() && is_by_time(layer, filter) {
            return Ok(self.vehicles_in(layer)?.into_iter().map(Some).collect());
        }
        Ok(vec![filter.vehicle.clone()])
    }

    /// The condition that uses the spatial index, where that is the quickest way.
    fn box_test(&self, layer: Layer, filter: &Filter, boxes: &[Rect]) -> Result<Option<String>> {
        if boxes.is_empty() || !layer.is_indexed() {
            return Ok(None);
        }
        let ids = ids_in(layer, boxes);
        // At a fix a second, a period holds as many fixes as it has seconds.
        let seconds = filter.period.length_ms() / 1000;
        let most = (self.statistics(layer)?.0 / SMALL_BOX_ONE_IN).clamp(STRETCH as i64, SMALL_BOX);
        let most = if layer == Layer::Fixes { most.min(seconds) } else { most };
        let sql = format!("SELECT count(*) FROM ({ids} LIMIT {most})");
        let is_small = self.read(|db| db.value::<i64>(&sql, []))? < Some(most);
        Ok(is_small.then(|| match layer.describe().shape {
            Shape::Point => format!("id IN ({ids})"),
            // OGC API Features has a row without a geometry match every box.
            _ => format!("id IN ({ids} UNION ALL SELECT id FROM {layer} WHERE geom IS NULL)"),
        }))
    }

    /// How many features pass `filter`, where that is quick to tell.
    pub fn quick_count(&self, layer: Layer, filter: &Filter) -> Result<Option<i64>> {
        let (all, is_by_time) = (self.statistics(layer)?.0, is_by_time(layer, filter));
        if *filter == Filter::default() {
            return Ok(Some(all));
        }
        if filter.area.is_some() || !is_by_time && all > MOST_COUNTED {
            return Ok(None);
        }
        let mut count = 0;
        for vehicle in self.lanes(layer, filter)? {
            let lane = Lane { layer, vehicle: vehicle.as_ref(), period: filter.period, is_by_time };
            let ((tests, params), most) = (lane.tests(None, false), MOST_COUNTED + 1 - count);
            let sql =
                format!("SELECT count(*) FROM (SELECT 1 FROM {layer} WHERE {tests} LIMIT {most})");
            count += self.read(|db| db.value(&sql, params_from_iter(params)))?.unwrap_or(0);
        }
        Ok((count <= MOST_COUNTED).then_some(count))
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
