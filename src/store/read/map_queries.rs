//! The query behind the map's track. It leaves out *jumps*: fixes that the vehicle cannot have
//! reached.

use super::Layers;
use crate::error::Result;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::sql::Queries;

/// The fixes that one query reads. A long query would block checkpoints of the write-ahead log.
const CHUNK_FIXES: usize = 8192;

impl Layers<'_> {
    /// Gives `visit` the time, position and speed in m/s of each of the vehicle's fixes in
    /// `period`, in order. Jumps are left out.
    pub fn each_position(
        &self,
        vehicle: &Vehicle,
        mut period: Period,
        mut visit: impl FnMut(Timestamp, Position, Option<f64>),
    ) -> Result<()> {
        let sql = format!(
            "SELECT time, geom, speed_mps FROM fixes
             WHERE vehicle = ? AND time BETWEEN ? AND ? AND NOT jump
             ORDER BY time
             LIMIT {CHUNK_FIXES}"
        );
        loop {
            let params = (vehicle, period.from, period.to);
            let fixes: Vec<(Timestamp, Position, Option<f64>)> =
                self.store.read(|db| db.rows(&sql, params, |row| row.try_into()))?;
            for &(time, position, speed_mps) in &fixes {
                visit(time, position, speed_mps);
            }
            // Only a full chunk can have another after it.
            match fixes.get(CHUNK_FIXES - 1) {
                Some((last, ..)) if *last < period.to => period.from = last.plus_ms(1),
                _ => return Ok(()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::store::Store;
    use crate::store::tests::TestStore;

    #[test]
    fn a_read_only_store_cannot_write_and_its_queries_end_at_the_deadline() {
        let file = TestStore::new();
        let mut store = Store::open_read_only(file.path()).unwrap();
        assert!(store.connection.execute("INSERT INTO zones (name) VALUES ('a')", []).is_err());
        store.set_deadline(Instant::now()).unwrap();
        let endless =
            "WITH RECURSIVE n AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT count(*) FROM n";
        assert!(store.connection.value::<i64>(endless, []).is_err());
    }
}
