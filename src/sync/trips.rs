//! Keeps the server's trips, stops and events true to the server's fixes.
//!
//! A file sends its own where it has all the fixes that the server has around them. Elsewhere, as
//! after a restore, a pruning, or beside another box with the same name, it *repairs* the period: it
//! fetches the server's fixes, works them out again, and sends the result.

use tokio_postgres::SimpleQueryRow;

use super::rows::{Cell, Row, array, bounds, literal};
use super::server::{Server, from_epoch, number, text, time};
use super::tables::collecting;
use crate::error::Result;
use crate::layer::{Layer, Type};
use crate::model::{DAY_MS, Fix, HOUR_MS, Period, Position, Timestamp, Vehicle};
use crate::store::{CONFLICT_M, Store};

/// A repair takes in this much on either side, since a change can move a trip's ends.
const MARGIN_MS: i64 = HOUR_MS;
/// A long repair is done in parts of this length.
const PART_MS: i64 = 3 * DAY_MS;
/// Fixes in one answer.
const PAGE: usize = 10_000;

/// What the server has in a period.
pub(super) struct Sample {
    pub period: Period,
    count: u64,
    /// The period's last fix, the one after it, and the one before the row that was asked about,
    /// from which a trip may have bridged a gap.
    witnesses: Vec<(Timestamp, Position)>,
    /// When the trips and stops begin that reach into the period.
    starts: Vec<Timestamp>,
}

impl Sample {
    /// Asks for a sample of the vehicle's fixes for each row of the SQL `periods`, which has the
    /// columns `n`, `first`, `since` and `until`.
    fn query(vehicle: &Cell, periods: &str) -> String {
        let name = vehicle.literal();
        let fixes = format!("FROM fixes WHERE vehicle={name} AND time");
        let witness = |test: &str, order: &str| {
            format!("(SELECT*{fixes}{test} ORDER BY time{order} LIMIT 1)")
        };
        format!(
            "SELECT n,extract(epoch FROM since)since,extract(epoch FROM until)until,\
                 (SELECT count(*){fixes} BETWEEN since AND until),\
                 (SELECT string_agg(concat_ws(' ',extract(epoch FROM time),ST_Y(geom),ST_X(geom)),',')\
                  FROM({}UNION ALL{}UNION ALL{})f)witnesses,\
                 (SELECT string_agg(extract(epoch FROM start_time)::text,',')\
                  FROM(SELECT vehicle,start_time,end_time FROM trips \
                       UNION ALL SELECT vehicle,start_time,end_time FROM stops)r \
                  WHERE vehicle={name} AND start_time BETWEEN since-interval'30d'AND until \
                      AND end_time>since)starts \
             FROM({periods})p;",
            witness("<first", " DESC"),
            witness("<=until", " DESC"),
            witness(">until", ""),
        )
    }

    /// Asks for a sample for each of the vehicle's `rows` of a derived layer. It spans the row, and
    /// the server's row of that start. If that one merely goes on, it begins where that one ends.
    pub fn query_rows(layer: Layer, vehicle: &Cell, rows: &[Period]) -> String {
        let times = |pick: fn(&Period) -> Timestamp| {
            array(Type::Time, &Vec::from_iter(rows.iter().map(|row| Cell::Time(pick(row)))))
        };
        let goes_on = if layer == Layer::Events { "false" } else { "ongoing=1 AND end_time<=last" };
        let periods = format!(
            "SELECT n,first,CASE WHEN {goes_on} THEN end_time ELSE first-interval'1ms'END since,\
                 greatest(last,end_time)until \
             FROM unnest({},{})WITH ORDINALITY s(first,last,n)\
             LEFT JOIN {layer} ON vehicle={} AND {}=first",
            times(|row| row.from),
            times(|row| row.to),
            vehicle.literal(),
            layer.start_column(),
        );
        Self::query(vehicle, &periods)
    }

    /// Also returns the index of the period that was asked about.
    pub fn read(row: &SimpleQueryRow) -> Option<(usize, Self)> {
        let witness = |text: &str| {
            let numbers: Vec<f64> =
                text.split(' ').map(|n| n.parse().ok()).collect::<Option<_>>()?;
            let &[seconds, lat, lon] = &numbers[..] else { return None };
            Some((from_epoch(seconds), Position::new(lat, lon)?))
        };
        let list = |column| text(row, column).into_iter().flat_map(|all| all.split(','));
        let sample = Self {
            period: Period { from: time(row, "since")?, to: time(row, "until")? },
            count: number(row, "count")?,
            witnesses: list("witnesses").filter_map(witness).collect(),
            starts: list("starts").filter_map(|start| start.parse().ok().map(from_epoch)).collect(),
        };
        Some((number::<usize>(row, "n")?.checked_sub(1)?, sample))
    }

    /// Whether the file's own trips and stops may take the place of the server's: it has the fixes,
    /// and every trip and stop there is one that it has, or is about to delete.
    pub fn is_known_to(&self, store: &Store, vehicle: &Vehicle) -> Result<bool> {
        for &start in &self.starts {
            if !store.has_or_had_result(vehicle, start)? {
                return Ok(false);
            }
        }
        Ok(self.count_in(store, vehicle)? >= Some(self.count))
    }

    /// The number of the file's fixes in the period, as far as it takes to compare. `None` if the
    /// file lacks a witness.
    fn count_in(&self, store: &Store, vehicle: &Vehicle) -> Result<Option<u64>> {
        for &(time, place) in &self.witnesses {
            let ours = store.fixes(vehicle, Period::instant(time))?;
            if !ours.iter().any(|fix| fix.position.distance_m(place) <= CONFLICT_M) {
                return Ok(None);
            }
        }
        store.count_fixes(vehicle, self.period, self.count + 1).map(Some)
    }
}

/// The work on one vehicle's trips, stops and events on a server.
pub(super) struct Repair<'a> {
    pub server: &'a mut Server,
    /// It has the zones, the waypoints and the thresholds, and perhaps the fixes.
    pub store: &'a mut Store,
    pub vehicle: &'a Vehicle,
    /// The periods that no trip may cross.
    pub erased: Vec<Period>,
}

impl Repair<'_> {
    /// Works out the first part of `period` anew. Returns the rest, and whether that took the
    /// server's fixes.
    pub fn run_part(&mut self, period: Period) -> Result<(Option<Period>, bool)> {
        let (window, context) = self.window_of(period)?;
        let name = Cell::text(self.vehicle.as_str());
        let [since, until] = bounds(context);
        let periods = format!(
            "SELECT 1 n, timestamptz{since}+'1ms' AS first, timestamptz{since} since, \
                 timestamptz{until} until"
        );
        let answer = self.server.link.ask(&Sample::query(&name, &periods))??;
        let is_known = match answer.first().and_then(Sample::read) {
            Some((_, sample)) => sample.count_in(self.store, self.vehicle)? == Some(sample.count),
            None => false,
        };
        // Where fixes disagree, the server may count another one than this file does.
        let disputed = format!(
            "SELECT 1 FROM conflicts WHERE vehicle={} AND time BETWEEN {since} AND {until} LIMIT 1",
            name.literal()
        );
        let is_known = is_known && self.server.link.ask(&disputed)??.is_empty();
        let scratch = if is_known { None } else { Some(self.fetch(context)?) };
        let source = scratch.as_ref().unwrap_or(self.store);

        let [from, to] = bounds(window);
        let mut sql = String::new();
        for layer in Layer::DERIVED {
            let (table, mut rows) = (self.server.table(layer), Vec::new());
            source.rows_touching(
                layer,
                &table.columns,
                (self.vehicle, window),
                &mut collecting(&mut rows),
            )?;
            // A row belongs to the window by its middle, which a small shift of its ends leaves there.
            rows.retain(|row: &Row| {
                let start = table.time(row, layer.start_column()).unwrap_or(Timestamp::MIN);
                let end = table.time(row, "end_time").filter(|_| layer != Layer::Events);
                window.contains(start.plus_ms(end.unwrap_or(start).ms_since(start) / 2))
            });
            let middle =
                if layer == Layer::Events { "time" } else { "start_time+(end_time-start_time)/2" };
            let (start, name) = (layer.start_column(), name.literal());
            sql += &format!(
                "DELETE FROM {layer} WHERE vehicle={name} \
                     AND {start} BETWEEN {since} AND {to} AND {middle} BETWEEN {from} AND {to};"
            );
            sql += &table.upsert(&rows);
        }
        self.server.commit(&sql)?;
        let rest = Period { from: window.to.plus_ms(1), ..period };
        Ok(((window.to < period.to).then_some(rest), !is_known))
    }

    /// The window that holds the first part of `period`, and begins and ends where the server's trips
    /// and stops do. And its context, which is one such row more on either side.
    fn window_of(&mut self, period: Period) -> Result<(Period, Period)> {
        let name = literal(self.vehicle);
        let rows = |test: &str, order: &str| {
            let of = |layer| {
                format!(
                    "(SELECT start_time,end_time FROM {layer} WHERE vehicle={name} AND start_time{test} \
                      ORDER BY start_time {order} LIMIT 2)"
                )
            };
            format!(
                "SELECT extract(epoch FROM start_time) start, extract(epoch FROM end_time) finish \
                 FROM ({} UNION ALL {}) nearby ORDER BY start_time {order} LIMIT 2",
                of(Layer::Trips),
                of(Layer::Stops)
            )
        };
        let mut ask = |test: &str, time_: Timestamp, order: &str| -> Result<Vec<Period>> {
            let test = format!("{test}{}", Cell::Time(time_).literal());
            let answer = self.server.link.ask(&rows(&test, order))??;
            let read = |row| Some(Period { from: time(row, "start")?, to: time(row, "finish")? });
            Ok(answer.iter().filter_map(read).collect())
        };
        let before = ask("<", period.from.plus_ms(-MARGIN_MS), "DESC")?;
        let end = period.to.min(period.from.plus_ms(PART_MS));
        let after = ask(">", end.plus_ms(MARGIN_MS), "ASC")?;
        let window = Period {
            from: before.first().map_or(Timestamp::MIN, |row| row.from),
            to: after.first().map_or(Timestamp::MAX, |row| row.from.plus_ms(-1)),
        };
        let context = Period {
            from: before.get(1).map_or(Timestamp::MIN, |row| row.from),
            to: after.get(1).map_or(Timestamp::MAX, |row| row.from.max(after[0].to)),
        };
        Ok((window, context))
    }

    /// A scratch store with the server's fixes in `period`, and what follows from them.
    fn fetch(&mut self, mut period: Period) -> Result<Store> {
        let mut scratch = self.store.scratch_for(self.vehicle, &self.erased)?;
        let name = literal(self.vehicle);
        loop {
            let [from, to] = bounds(period);
            let answer = self.server.link.ask(&format!(
                "SELECT extract(epoch FROM time) at, ST_Y(geom) lat, ST_X(geom) lon, speed_mps \
                 FROM fixes WHERE vehicle={name} AND time BETWEEN {from} AND {to} \
                 ORDER BY time LIMIT {PAGE}"
            ))??;
            let read = |row| {
                let position = Position::new(number(row, "lat")?, number(row, "lon")?)?;
                Some(Fix {
                    speed_mps: number(row, "speed_mps"),
                    ..Fix::new(time(row, "at")?, position)
                })
            };
            let fixes = Vec::from_iter(answer.iter().filter_map(read));
            scratch.write(|writer| writer.add_copied_fixes(self.vehicle, &fixes))?;
            match fixes.last().filter(|_| answer.len() == PAGE) {
                Some(last) => period.from = last.time.plus_ms(1),
                None => return scratch.catch_up().map(|()| scratch),
            }
        }
    }
}
