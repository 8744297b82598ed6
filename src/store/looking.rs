//! What the map page asks of the file, and the limits of such a look.

use std::time::Instant;

use super::Store;
use super::sql::Queries;
use crate::error::Result;
use crate::model::{Period, Position, Timestamp, Vehicle};

/// How many of SQLite's steps pass between two looks at the clock.
const STEPS_A_CHECK: i32 = 2000;
/// Fixes are read this many at a time, so that no reader holds up the write-ahead log.
const STRETCH: usize = 8192;

impl Store {
    /// Makes every query fail once `deadline` has passed.
    pub fn set_deadline(&mut self, deadline: Instant) -> Result<()> {
        let is_over = move || Instant::now() > deadline;
        Ok(self.connection.progress_handler(STEPS_A_CHECK, Some(is_over))?)
    }

    /// Whether this is an upgraded copy of an earlier version's file, and so will not change.
    pub fn is_copy(&self) -> bool {
        self.connection.path().is_none_or(str::is_empty)
    }

    /// The time, place and speed of the vehicle's fixes in `period`, in order, jumps aside.
    pub fn each_place(
        &self,
        vehicle: &Vehicle,
        mut period: Period,
        mut visit: impl FnMut(Timestamp, Position, Option<f64>),
    ) -> Result<()> {
        let sql = format!(
            "SELECT time, geom, speed_mps FROM fixes
             WHERE vehicle = ? AND time BETWEEN ? AND ? AND NOT jump ORDER BY time LIMIT {STRETCH}"
        );
        loop {
            let params = (vehicle, period.from, period.to);
            let fixes: Vec<(Timestamp, Position, Option<f64>)> =
                self.read(|db| db.rows(&sql, params, |row| row.try_into()))?;
            fixes.iter().for_each(|&(time, place, speed_mps)| visit(time, place, speed_mps));
            match fixes.get(STRETCH - 1) {
                Some((last, ..)) if *last < period.to => period.from = last.plus_ms(1),
                _ => return Ok(()),
            }
        }
    }

    /// The times of the vehicle's nearest fixes before and after `period`, jumps aside.
    pub fn fixes_around(
        &self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<[Option<Timestamp>; 2]> {
        let nearest = |side, order, edge: Timestamp| {
            let sql = format!(
                "SELECT time FROM fixes WHERE vehicle = ? AND time {side} ? AND NOT jump
                 ORDER BY time {order} LIMIT 1"
            );
            self.read(|db| db.value(&sql, (vehicle, edge)))
        };
        Ok([nearest("<", "DESC", period.from)?, nearest(">", "ASC", period.to)?])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::tests::Scratch;

    #[test]
    fn a_look_cannot_write_and_ends_at_its_deadline() {
        let file = Scratch::new();
        let mut store = Store::open_to_look(file.path()).unwrap();
        assert!(store.connection.execute("INSERT INTO zones (name) VALUES ('a')", []).is_err());
        store.set_deadline(Instant::now()).unwrap();
        let endless =
            "WITH RECURSIVE n AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT count(*) FROM n";
        assert!(store.connection.value::<i64>(endless, []).is_err());
    }
}
