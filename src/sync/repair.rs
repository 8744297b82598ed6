//! The *repair* of a sync server: works out its trips, stops and events anew, so that they are true
//! to the server's own fixes.
//!
//! That is needed after an erasure or a rename, and wherever the server has other fixes than the
//! SQLite file that sends: after a restore or a pruning, or beside another box with the same
//! vehicle name. The repair fetches the server's fixes into a *scratch store*, which is a temporary
//! database, and sends back the trips that are found there.

use super::horizon;
use super::rows::{Row, collecting};
use super::server::Server;
use super::sql::{AnswerRow, SqlValue, array, between, bounds, literal};
use crate::error::Result;
use crate::layer::{Feature, Layer, Type};
use crate::model::{DAY_MS, Fix, HOUR_MS, Period, Position, Timestamp, Vehicle};
use crate::store::{Filter, Ledger, Store};

/// A repair reaches this far beyond either end of its period, since a change can move a trip's
/// ends.
const MARGIN_MS: i64 = HOUR_MS;
/// A long repair is done in parts of this length.
const PART_MS: i64 = 3 * DAY_MS;
/// The most fixes that are fetched in one request.
const PAGE_FIXES: usize = 10_000;

/// How many trips or stops are looked up on either side of a period. After the period, the first is
/// replaced, the second is kept, and the third marks the end of the fixes that are needed.
const NEAREST_COUNT: usize = 3;

/// One side of an instant.
#[derive(Clone, Copy)]
enum Side {
    Before,
    After,
}

/// The repair of one vehicle's trips, stops and events on a server.
pub(super) struct Repair<'a> {
    server: &'a mut Server,
    /// The file. It provides the zones, the waypoints and the thresholds. Where it has the same
    /// fixes as the server, it provides the trips too.
    store: &'a mut Store,
    vehicle: &'a Vehicle,
    /// The vehicle's erased periods, which no trip may cross.
    erased: Vec<Period>,
    /// The rows before this time stay, since the server has dropped their fixes.
    replaceable_from: Timestamp,
}

/// The result of [`Repair::run_part`].
pub(super) struct RepairedPart {
    /// What is still to be repaired of the period.
    pub rest: Option<Period>,
    /// Whether the server's fixes had to be fetched.
    pub has_fetched: bool,
}

/// A part of a repair. Both periods begin and end where the server's trips and stops do.
struct Window {
    /// The rows whose middle lies in this period are replaced. A small shift of a row's ends leaves
    /// its middle in the same window.
    replaced: Period,
    /// The period of the fixes from which those rows are worked out. It has one trip or stop more
    /// on either side.
    context: Period,
}

impl<'a> Repair<'a> {
    /// `ledger` has the known corrections, of which only the erasures matter here.
    pub fn new(
        server: &'a mut Server,
        store: &'a mut Store,
        ledger: &Ledger,
        vehicle: &'a Vehicle,
    ) -> Result<Self> {
        let mut erased = Vec::new();
        for erasure in ledger.erasures() {
            erased.extend(store.corrections().barred_for(ledger, erasure, vehicle)?);
        }
        let replaceable_from = horizon::settle_old_rows(server, vehicle, &erased)?;
        Ok(Self { server, store, vehicle, erased, replaceable_from })
    }

    /// Repairs the first part of `period`, in one transaction.
    pub fn run_part(&mut self, period: Period) -> Result<RepairedPart> {
        let [from, to] = [period.from, period.to].map(|time| time.max(self.replaceable_from));
        let period = Period { from, to };
        let window = self.window_of(period)?;
        let kept = self.rows_that_need_roads(window.replaced)?;
        let has_fetched = !self.has_servers_fixes(window.context)?;
        let scratch = if has_fetched { Some(self.fetch(window.context)?) } else { None };
        let source = scratch.as_ref().unwrap_or(self.store);

        let mut sql = String::new();
        for layer in Layer::DERIVED {
            let table = self.server.table(layer);
            let mut rows = Vec::new();
            source.layers().rows_touching(
                layer,
                &table.columns,
                self.vehicle,
                window.replaced,
                &mut collecting(&mut rows),
            )?;
            // For an event, its start stands for its middle, whether or not it has an end.
            let is_event = layer == Layer::Events;
            rows.retain(|row| {
                let Some(Period { from, to }) = table.period(row) else { return false };
                let middle = if is_event { from } else { from.plus_ms(to.ms_since(from) / 2) };
                window.replaced.contains(middle)
            });
            let is_kept =
                |row: &mut Row| table.period(row).is_some_and(|it| kept.contains(&(layer, it)));
            let unchanged = Vec::from_iter(rows.extract_if(.., is_kept));
            let unchanged = unchanged.iter().map(|row| table.value(row, layer.start_column()));
            let unchanged = array(Type::Time, unchanged);
            let has_middle_in_window = if is_event {
                between("time", window.replaced)
            } else {
                // Citus would refuse `start_time + (end_time - start_time) / 2` in a `DELETE`.
                let [from, to] = bounds(window.replaced);
                format!(
                    "start_time - {from} >= {from} - end_time AND start_time - {to} <= {to} - end_time"
                )
            };
            // The condition on the start excludes no row. It only lets the server use its index.
            let starts = Period { from: window.context.from, to: window.replaced.to };
            sql += &format!(
                "DELETE FROM {layer} WHERE vehicle = {} AND {} AND {has_middle_in_window}
                     AND {start} <> ALL({unchanged});",
                literal(self.vehicle),
                between(layer.start_column(), starts),
                start = layer.start_column(),
            );
            sql += &table.upsert(&rows);
        }
        self.server.commit(&sql)?;
        let rest = Period { from: window.replaced.to.plus_ms(1), ..period };
        Ok(RepairedPart { rest: (window.replaced.to < period.to).then_some(rest), has_fetched })
    }

    /// The server's trips and stops around `period` that were worked out with roads, if this repair
    /// has none. Each stays as it is unless its times change.
    fn rows_that_need_roads(&mut self, period: Period) -> Result<Vec<(Layer, Period)>> {
        let mut found = Vec::new();
        if self.store.trips().has_roads()? || !self.server.added_columns.contains("stops.address") {
            return Ok(found);
        }
        let [from, to] = bounds(period);
        for (layer, column) in [(Layer::Trips, "routed_m"), (Layer::Stops, "address")] {
            let answer = self.server.query(&format!(
                "SELECT extract(epoch FROM start_time) AS first, extract(epoch FROM end_time) AS last
                 FROM {layer}
                 WHERE vehicle = {} AND start_time <= {to} AND end_time >= {from}
                     AND {column} IS NOT NULL",
                literal(self.vehicle)
            ))?;
            for row in answer {
                found.extend(row.period()?.map(|period| (layer, period)));
            }
        }
        if !found.is_empty() {
            tracing::warn!(
                "{}: the server's trips follow roads, which are not at hand here; those that change \
                 get straight lines and no addresses",
                self.vehicle
            );
        }
        Ok(found)
    }

    /// Whether the file has the server's fixes and erasures in `period`, so that its own trips will
    /// do. The fixes are compared by their number and by the sum of their coordinates.
    fn has_servers_fixes(&mut self, period: Period) -> Result<bool> {
        let own_erasures = self.store.corrections().erasures(self.vehicle)?;
        let mut erased = self.erased.iter().filter_map(|erased| erased.overlap(period));
        if !erased.all(|erased| own_erasures.covers(erased)) {
            return Ok(false);
        }
        let answer = self.server.query(&format!(
            "SELECT count(*), coalesce(sum(floor(ST_X(geom) * 1e6) + floor(ST_Y(geom) * 1e6)), 0) AS sum
             FROM fixes
             WHERE vehicle = {} AND {}",
            literal(self.vehicle),
            between("time", period)
        ))?;
        let Some(row) = answer.first() else { return Ok(false) };
        let count: u64 = row.required("count")?;
        // Counting to one more than the server has is enough to show a difference.
        let limit = count + 1;
        if self.store.records().count_fixes(self.vehicle, period, limit)? != count {
            return Ok(false);
        }
        // The sum is of whole millionths of a degree, as on the server, so it does not depend on
        // the order of the fixes.
        let mut sum = 0.0;
        let filter = Filter { vehicle: Some(self.vehicle.clone()), period, ..Filter::default() };
        self.store.layers().scan(Layer::Fixes, &filter, &mut |fix: &Feature| {
            if let Some(geo::Geometry::Point(point)) = &fix.geometry {
                sum += (point.x() * 1e6).floor() + (point.y() * 1e6).floor();
            }
            Ok(())
        })?;
        Ok(sum == row.required::<f64>("sum")?)
    }

    /// The window that holds the first part of `period`.
    fn window_of(&mut self, period: Period) -> Result<Window> {
        let end = period.to.min(period.from.plus_ms(PART_MS));
        let before = self.nearest(Side::Before, period.from.plus_ms(-MARGIN_MS))?;
        let after = self.nearest(Side::After, end.plus_ms(MARGIN_MS))?;
        // The nearest trip or stop on each side is replaced too, however far off it is. The next
        // trip's distance, for one, may include the gap from the period's last fix.
        let first_replaced = before.first();
        let kept_before = before.get(1);
        let kept_after = after.get(1);
        let replaced = Period {
            from: first_replaced.map_or(Timestamp::MIN, |row| row.from).max(self.replaceable_from),
            to: kept_after.map_or(Timestamp::MAX, |row| row.from.plus_ms(-1)),
        };
        let context = Period {
            from: kept_before.map_or(Timestamp::MIN, |row| row.from).max(self.replaceable_from),
            to: match after[..] {
                [_, first_kept, second_kept] => second_kept.from.max(first_kept.to),
                _ => Timestamp::MAX,
            },
        };
        Ok(Window { replaced, context })
    }

    /// The periods of the server's trips and stops that start nearest to `time` on one `side` of
    /// it. The nearest comes first.
    fn nearest(&mut self, side: Side, time: Timestamp) -> Result<Vec<Period>> {
        let (operator, order) = match side {
            Side::Before => ("<", "DESC"),
            Side::After => (">", "ASC"),
        };
        let time = SqlValue::Time(time).literal();
        let nearest = format!(
            "WHERE vehicle = {} AND start_time {operator} {time} ORDER BY start_time {order}
             LIMIT {NEAREST_COUNT}",
            literal(self.vehicle)
        );
        let answer = self.server.query(&format!(
            "SELECT extract(epoch FROM start_time) AS first, extract(epoch FROM end_time) AS last
             FROM ((SELECT start_time, end_time FROM trips {nearest})
                   UNION ALL
                   (SELECT start_time, end_time FROM stops {nearest})) AS nearby
             ORDER BY start_time {order} LIMIT {NEAREST_COUNT}"
        ))?;
        answer.iter().filter_map(|row| row.period().transpose()).collect()
    }

    /// A scratch store with the server's fixes in `period`, and the trips that come of them.
    fn fetch(&mut self, mut period: Period) -> Result<Store> {
        let mut scratch = self.store.trips().scratch_for(self.vehicle, &self.erased)?;
        let name = literal(self.vehicle);
        loop {
            let [from, to] = bounds(period);
            let page = self.server.query(&format!(
                "SELECT extract(epoch FROM time) AS seconds, ST_Y(geom) AS lat, ST_X(geom) AS lon,
                     speed_mps
                 FROM fixes
                 WHERE vehicle = {name} AND time BETWEEN {from} AND {to}
                 ORDER BY time LIMIT {PAGE_FIXES}"
            ))?;
            let mut fixes = Vec::new();
            for row in &page {
                let coordinates = row.optional("lat")?.zip(row.optional("lon")?);
                let position = coordinates.and_then(|(lat, lon)| Position::new(lat, lon));
                if let Some((time, position)) = row.time("seconds")?.zip(position) {
                    let speed_mps = row.optional("speed_mps")?;
                    fixes.push(Fix { speed_mps, ..Fix::new(time, position) });
                }
            }
            scratch.write(|writer| writer.records().add_copied_fixes(self.vehicle, &fixes))?;
            match fixes.last() {
                Some(last) if page.len() == PAGE_FIXES => period.from = last.time.plus_ms(1),
                _ => break,
            }
        }
        scratch.catch_up()?;
        Ok(scratch)
    }
}
