//! Works out a server's trips, stops and events anew, so that they are true to the server's fixes.
//!
//! That is needed after a correction, and wherever the server has other fixes than the file that
//! sends: after a restore or a pruning, or beside another box with the same vehicle name. The
//! repair fetches the server's fixes into a scratch store, and sends the trips that come of them.

use super::rows::collecting;
use super::server::Server;
use super::sql::{AnswerRow, SqlValue, between, bounds, literal};
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{DAY_MS, Fix, HOUR_MS, Period, Position, Timestamp, Vehicle};
use crate::store::{Filter, Ledger, Store};

/// A repair takes in this much on either side, since a change can move a trip's ends.
const MARGIN_MS: i64 = HOUR_MS;
/// A long repair is done in parts of this length.
const PART_MS: i64 = 3 * DAY_MS;
/// The most fixes that are fetched in one request.
const PAGE_FIXES: usize = 10_000;

/// The repair of one vehicle's trips, stops and events on a server.
pub(super) struct Repair<'a> {
    server: &'a mut Server,
    /// Provides the zones, the waypoints and the thresholds, and the fixes too if it has the
    /// server's.
    store: &'a mut Store,
    vehicle: &'a Vehicle,
    /// The periods that no trip may cross.
    erased: Vec<Period>,
}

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
    /// The fixes that they are worked out from: one trip or stop more on either side.
    context: Period,
}

impl<'a> Repair<'a> {
    pub fn new(
        server: &'a mut Server,
        store: &'a mut Store,
        ledger: &Ledger,
        vehicle: &'a Vehicle,
    ) -> Result<Self> {
        let mut erased = Vec::new();
        for correction in ledger.corrections() {
            let bars = store.corrections().barred_by(ledger, correction)?.into_iter();
            erased.extend(bars.filter(|(name, _)| name == vehicle).map(|(_, period)| period));
        }
        Ok(Self { server, store, vehicle, erased })
    }

    /// Repairs the first part of `period`, in one transaction.
    pub fn run_part(&mut self, period: Period) -> Result<RepairedPart> {
        let window = self.window_of(period)?;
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
            // An event goes by its start, whether or not it has an end.
            let is_event = layer == Layer::Events;
            rows.retain(|row| {
                let Some(Period { from, to }) = table.period(row) else { return false };
                let middle = if is_event { from } else { from.plus_ms(to.ms_since(from) / 2) };
                window.replaced.contains(middle)
            });
            let middle = if is_event { "time" } else { "start_time + (end_time - start_time) / 2" };
            // The test of the start only lets the server use its index.
            let starts = Period { from: window.context.from, to: window.replaced.to };
            sql += &format!(
                "DELETE FROM {layer} WHERE vehicle = {} AND {} AND {};",
                literal(self.vehicle),
                between(layer.start_column(), starts),
                between(middle, window.replaced)
            );
            sql += &table.upsert(&rows);
        }
        self.server.commit(&sql)?;
        let rest = Period { from: window.replaced.to.plus_ms(1), ..period };
        Ok(RepairedPart { rest: (window.replaced.to < period.to).then_some(rest), has_fetched })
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
        if self.store.records().count_fixes(self.vehicle, period, count + 1)? != count {
            return Ok(false);
        }
        // Whole numbers, so the sum does not depend on their order.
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
        let before = self.nearest("<", period.from.plus_ms(-MARGIN_MS), "DESC")?;
        let after = self.nearest(">", end.plus_ms(MARGIN_MS), "ASC")?;
        // The next trip is replaced however much later it starts, since its distance may include
        // the gap from the period's last fix.
        let replaced = Period {
            from: before.first().map_or(Timestamp::MIN, |row| row.from),
            to: after.get(1).map_or(Timestamp::MAX, |row| row.from.plus_ms(-1)),
        };
        let context = Period {
            from: before.get(1).map_or(Timestamp::MIN, |row| row.from),
            to: match after[..] {
                [_, first_kept, second_kept] => second_kept.from.max(first_kept.to),
                _ => Timestamp::MAX,
            },
        };
        Ok(Window { replaced, context })
    }

    /// The periods of the three trips or stops on the server that start nearest to `time`, on the
    /// side that the SQL `operator` and sort `order` choose.
    fn nearest(&mut self, operator: &str, time: Timestamp, order: &str) -> Result<Vec<Period>> {
        let time = SqlValue::Time(time).literal();
        let nearest = format!(
            "WHERE vehicle = {} AND start_time {operator} {time} ORDER BY start_time {order} LIMIT 3",
            literal(self.vehicle)
        );
        let answer = self.server.query(&format!(
            "SELECT extract(epoch FROM start_time) AS first, extract(epoch FROM end_time) AS last
             FROM ((SELECT start_time, end_time FROM trips {nearest})
                   UNION ALL
                   (SELECT start_time, end_time FROM stops {nearest})) AS nearby
             ORDER BY start_time {order} LIMIT 3"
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
