//! The methods of [`LayerReader`] for a server.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow::{self, Continue};

use geo::{Geometry, Rect};

use super::ServerReader;
use super::query::{Lines, Select, Undated, id_of, order_of, test_of, unix_ms_of};
use super::rows::with_feature;
use crate::error::{Error, Result};
use crate::fleet::Thresholds;
use crate::layer::{Extent, Feature, HALF_GLOBE_DEG, Layer, Members, Shape, Sink};
use crate::model::{
    BoundingBox, Erasures, Period, Position, Timestamp, TracePoint, Vehicle, Waypoint, Zone,
};
use crate::read::{Absence, LayerReader, PartialZone, TrackPosition};
use crate::store::{Bookmark, Edge, Filter, Ledger, PageRequest};
use crate::sync::corrections::read_corrections;
use crate::sync::sql::{AnswerRow, SqlValue, between, literal};

/// How many rows a scan fetches at a time. A whole line or area may have thousands of points.
const SMALL_ROWS_PER_CHUNK: usize = 5000;
const LARGE_ROWS_PER_CHUNK: usize = 200;
/// An extent is put together from the boxes around the rows in each band of longitudes this wide.
const EXTENT_BAND_DEG: f64 = 10.0;

/// What the server's table `corrections` says.
pub(super) struct Corrections {
    ledger: Ledger,
    /// By the vehicle's name.
    erased: BTreeMap<String, Vec<Period>>,
}

impl ServerReader<'_> {
    fn corrections(&self) -> Result<&Corrections> {
        if let Some(corrections) = self.corrections.get() {
            return Ok(corrections);
        }
        let mut rows = Vec::new();
        if self.transaction.schema.has_table("corrections") {
            rows = self.transaction.query("SELECT id, record FROM corrections")?;
        }
        let ledger = Ledger::new(read_corrections(&rows)?);
        let mut erased = BTreeMap::<_, Vec<_>>::new();
        for erasure in ledger.erasures() {
            // A server does not record under which name a batch was first stored.
            for (vehicle, period) in ledger.bars(erasure, |_| Ok(None))? {
                erased.entry(vehicle.to_string()).or_default().push(period);
            }
        }
        Ok(self.corrections.get_or_init(|| Corrections { ledger, erased }))
    }

    /// Gives `visit` filters that together select what `filter` does, in order, until it breaks.
    ///
    /// The two large layers are split into vehicles, beginning at the name `first_vehicle`. Their
    /// index finds a period only within one vehicle, and a cluster then streams from one shard
    /// instead of sorting all.
    pub(super) fn each_index_range(
        &self,
        layer: Layer,
        filter: &Filter,
        first_vehicle: &str,
        mut visit: impl FnMut(&Filter) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        if filter.vehicle.is_some() || !matches!(layer, Layer::Fixes | Layer::TracePoints) {
            return visit(filter);
        }
        let mut test = format!(">= {}", SqlValue::text(first_vehicle).literal());
        loop {
            let sql = format!("SELECT min(vehicle) FROM {layer} WHERE vehicle {test}");
            let rows = self.transaction.query(&sql)?;
            let Some(name) = rows.first().and_then(|row| row.text("min")) else {
                return Ok(Continue(()));
            };
            let vehicle = Some(SqlValue::text(name).to_vehicle()?);
            let next = visit(&Filter { vehicle, ..filter.clone() })?;
            if next.is_break() {
                return Ok(next);
            }
            test = format!("> {}", SqlValue::text(name).literal());
        }
    }

    fn scan_lines(
        &self,
        layer: Layer,
        filter: &Filter,
        lines: Lines,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        // Among millions of rows two hashes could be the same, which a GeoPackage would refuse. So
        // the rows are numbered, unless they are few, or other rows refer to them.
        let has_id =
            matches!(layer, Layer::Vehicles | Layer::Zones | Layer::Routes | Layer::Traces);
        let select = Select { lines, has_id, ..Select::of(layer) };
        let is_small = layer.describe().shape == Shape::Point || lines == Lines::Ends;
        let chunk_rows = if is_small { SMALL_ROWS_PER_CHUNK } else { LARGE_ROWS_PER_CHUNK };
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let scan_range = |filter: &Filter| {
            let test = test_of(layer, filter, Undated::LeftOut);
            let sql = select.sql(&self.transaction.schema, &test);
            let sql = format!("{sql} ORDER BY {}", order_of(layer));
            self.transaction.each_chunk(&sql, chunk_rows, |rows| {
                for row in rows {
                    self.last_row_number.update(|number| number + i64::from(!has_id));
                    with_feature(layer, row, self.last_row_number.get(), |feature| {
                        if feature.is_within(&boxes) { sink.feature(feature) } else { Ok(()) }
                    })?;
                }
                sink.between_reads()
            })?;
            Ok(Continue(()))
        };
        self.each_index_range(layer, filter, "", scan_range).map(drop)
    }

    /// Gives `sink` all rows of `sql` at once. It must select what a [`Select`] for `layer` does.
    fn fetch(&self, layer: Layer, sql: &str, sink: &mut dyn Sink) -> Result<()> {
        let rows = self.transaction.query(sql)?;
        rows.iter().try_for_each(|row| with_feature(layer, row, 0, |it| sink.feature(it)))
    }

    /// What `read` makes of each point of `line`, which is a row of `routes` or of `traces`.
    fn points_of<T>(
        &self,
        layer: Layer,
        line: &Feature,
        read: impl Fn(&Feature, Position) -> T,
    ) -> Result<Vec<T>> {
        let (points_layer, uid) = match layer {
            Layer::Routes => (Layer::RoutePoints, "route_uid"),
            _ => (Layer::TracePoints, "trace_uid"),
        };
        let vehicle = SqlValue::text(line.text("vehicle").unwrap_or_default()).literal();
        let test = format!(
            "vehicle = {vehicle}
             AND {uid} = (SELECT min(uid) FROM {layer} WHERE vehicle = {vehicle} AND {} = {})",
            id_of(layer),
            line.id
        );
        let sql = Select::of(points_layer).sql(&self.transaction.schema, &test) + " ORDER BY seq";
        let mut points = Vec::new();
        self.fetch(points_layer, &sql, &mut |point: &Feature| {
            points.extend(point.position().map(|position| read(point, position)));
            Ok(())
        })?;
        Ok(points)
    }

    /// The names in the column `vehicle` of a query's rows.
    pub(super) fn vehicles_of(&self, sql: &str) -> Result<BTreeSet<Vehicle>> {
        self.transaction.query(sql)?.iter().map(|row| row.required("vehicle")).collect()
    }
}

impl Members for ServerReader<'_> {
    fn of_route(&self, route: &Feature) -> Result<Vec<Waypoint>> {
        self.points_of(Layer::Routes, route, |point, position| Waypoint {
            altitude_m: point.real("altitude_m"),
            symbol: point.text("symbol").map(Into::into),
            time: point.time("time"),
            ..Waypoint::new(point.text("name").unwrap_or_default(), position)
        })
    }

    fn of_trace(&self, trace: &Feature) -> Result<Vec<TracePoint>> {
        self.points_of(Layer::Traces, trace, |point, position| TracePoint {
            time: point.time("time"),
            speed_mps: point.real("speed_mps"),
            altitude_m: point.real("altitude_m"),
            ..TracePoint::at(position)
        })
    }

    fn erased(&self, vehicle: &str) -> Result<Erasures> {
        let periods = self.corrections()?.erased.get(vehicle);
        Ok(Erasures::default().with(periods.into_iter().flatten().copied()))
    }
}

impl LayerReader for ServerReader<'_> {
    fn kind(&self) -> &'static str {
        "server"
    }

    fn scan(&self, layer: Layer, filter: &Filter, sink: &mut dyn Sink) -> Result<()> {
        self.scan_lines(layer, filter, Lines::Whole, sink)
    }

    fn scan_line_ends(&self, layer: Layer, filter: &Filter, sink: &mut dyn Sink) -> Result<()> {
        // Only the whole line tells whether it touches an area.
        let lines = if filter.area.is_some() { Lines::Whole } else { Lines::Ends };
        self.scan_lines(layer, filter, lines, sink)
    }

    fn scan_edge(
        &self,
        layer: Layer,
        vehicle: Option<&Vehicle>,
        period: Period,
        edge: Edge,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let start = layer.start_column();
        let test = format!(
            "vehicle = {} AND {} {}",
            vehicle.map_or("fleet.vehicle".into(), literal),
            between(start, period),
            if layer == Layer::Fixes { "AND jump = 0" } else { "" }
        );
        let select = Select { lines: Lines::Ends, has_key: true, ..Select::of(layer) };
        let mut sql = select.sql(&self.transaction.schema, &test);
        sql += &format!(" {}", edge.order_and_limit(start));
        if vehicle.is_none() {
            // The key follows the layer's columns, and its second column is the start.
            let start = Select::FIRST_COLUMN + layer.describe().columns.len() + 1;
            sql = format!(
                "SELECT edge.* FROM vehicles AS fleet, LATERAL ({sql}) AS edge ORDER BY c{start} {}",
                edge.direction()
            );
        }
        self.fetch(layer, &sql, sink)
    }

    fn each_position(
        &self,
        tracks: &[(Vehicle, Period)],
        visit: &mut dyn FnMut(TrackPosition),
    ) -> Result<()> {
        if tracks.is_empty() {
            return Ok(());
        }
        let query = |(vehicle, period): &(Vehicle, Period)| {
            format!(
                "SELECT {} AS ms, ST_X(geom) AS lon, ST_Y(geom) AS lat, speed_mps FROM fixes
                 WHERE vehicle = {} AND {} AND jump = 0
                 ORDER BY time",
                unix_ms_of("time"),
                literal(vehicle),
                between("time", *period)
            )
        };
        let rows_of_each =
            self.transaction.query_each(&Vec::from_iter(tracks.iter().map(query)))?;
        for (track, rows) in rows_of_each.into_iter().enumerate() {
            for row in rows {
                let time = Timestamp::from_unix_ms(row.required("ms")?);
                let position = Position::new(row.required("lat")?, row.required("lon")?)
                    .ok_or_else(|| Error::new(format!("the fix at {time} is off the globe")))?;
                visit(TrackPosition {
                    track,
                    time,
                    position,
                    speed_mps: row.optional("speed_mps")?,
                });
            }
        }
        Ok(())
    }

    fn page(
        &self,
        request: PageRequest,
        accept: &mut dyn FnMut(&Feature) -> Result<bool>,
    ) -> Result<Option<Bookmark>> {
        self.read_page(&request, accept)
    }

    /// No index has the ids, so this reads the layer until it comes to the row.
    fn feature(&self, layer: Layer, id: i64, sink: &mut dyn Sink) -> Result<()> {
        let test = format!("{} = {id}", id_of(layer));
        self.fetch(
            layer,
            &(Select::of(layer).sql(&self.transaction.schema, &test) + " LIMIT 1"),
            sink,
        )
    }

    fn quick_count(&self, layer: Layer, filter: &Filter) -> Result<Option<i64>> {
        self.count_few(layer, filter)
    }

    fn extent(&self, layer: Layer) -> Result<Option<Extent>> {
        // The two large layers are too slow to read, so what was made of their rows stands in.
        let layers = match layer {
            Layer::Fixes => vec![Layer::Trips, Layer::Stops, Layer::Vehicles],
            Layer::TracePoints => vec![Layer::Traces],
            _ => vec![layer],
        };
        let query = |layer| {
            format!(
                "SELECT min(ST_XMin(geom)) AS west, min(ST_YMin(geom)) AS south,
                     max(ST_XMax(geom)) AS east, max(ST_YMax(geom)) AS north
                 FROM {layer} WHERE NOT ST_IsEmpty(geom)
                 GROUP BY floor(ST_XMin(geom) / {EXTENT_BAND_DEG})"
            )
        };
        let mut parts = Vec::new();
        let queries = Vec::from_iter(layers.into_iter().map(query));
        for row in self.transaction.query_each(&queries)?.into_iter().flatten() {
            let (mut west, mut east): (f64, f64) = (row.required("west")?, row.required("east")?);
            // Only a line over the antimeridian is so wide, and it runs outside its points.
            if east - west > HALF_GLOBE_DEG {
                (west, east) = (-HALF_GLOBE_DEG, HALF_GLOBE_DEG);
            }
            parts.push(Rect::new((west, row.required("south")?), (east, row.required("north")?)));
        }
        Ok(Extent::around(parts))
    }

    fn vehicles(&self) -> Result<Vec<Vehicle>> {
        let layers = [Layer::Vehicles, Layer::Waypoints, Layer::Routes, Layer::Traces];
        let sql = layers.map(|layer| format!("SELECT vehicle FROM {layer}")).join(" UNION ");
        Ok(Vec::from_iter(self.vehicles_of(&sql)?))
    }

    fn absence_of(&self, vehicle: &Vehicle) -> Result<Absence> {
        let Corrections { ledger, erased } = self.corrections()?;
        if erased.contains_key(vehicle.as_str()) {
            return Ok(Absence::Removed);
        }
        Ok(ledger.present_name(vehicle).map_or(Absence::NeverKnown, Absence::RenamedTo))
    }

    fn zones(&self) -> Result<Vec<Zone>> {
        let mut zones = Vec::new();
        self.scan(Layer::Zones, &Filter::default(), &mut |zone: &Feature| {
            if let Some(Geometry::MultiPolygon(area)) = zone.geometry.clone() {
                let name = zone.text("name").unwrap_or_default().into();
                zones.push(Zone { name, speed_limit_kmh: zone.real("speed_limit_kmh"), area });
            }
            Ok(())
        })?;
        Ok(zones)
    }

    fn partial_zones(&self) -> Result<Vec<PartialZone>> {
        // Two zones are the same if they have one name, area and limit.
        let sql = "SELECT name, json_agg(vehicle) AS known_to FROM zones
                   GROUP BY name, ST_AsBinary(geom), speed_limit_kmh";
        let fleet = self.vehicles_of("SELECT vehicle FROM vehicles")?;
        let mut partial = BTreeMap::<String, BTreeSet<Vehicle>>::new();
        for row in self.transaction.query(sql)? {
            let known_to: BTreeSet<String> =
                serde_json::from_str(&row.required::<String>("known_to")?)?;
            for vehicle in fleet.iter().filter(|vehicle| !known_to.contains(vehicle.as_str())) {
                partial.entry(row.required("name")?).or_default().insert(vehicle.clone());
            }
        }
        Ok(partial.into_iter().map(|(name, unknown_to)| PartialZone { name, unknown_to }).collect())
    }

    fn thresholds(&self) -> Result<Thresholds> {
        Ok(self.thresholds)
    }

    /// A box's pruning does not reach the server.
    fn pruned_before(&self, _: &Vehicle) -> Result<Option<Timestamp>> {
        Ok(None)
    }

    fn correction_number(&self) -> Result<Option<i64>> {
        if !self.transaction.schema.has_table("corrections") {
            return Ok(Some(0));
        }
        let rows = self.transaction.query("SELECT count(*) FROM corrections")?;
        rows.first().map(|row| row.required("count")).transpose()
    }
}
