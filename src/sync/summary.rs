//! Finds out cheaply whether the SQLite file has all the fixes that the sync server has in a
//! period.
//!
//! Only then are the file's trips, stops and events of that period true for the server. Otherwise
//! they are not sent, and [`repair`](super::repair) works them out from the server's own fixes.

use tokio_postgres::SimpleQueryRow;

use super::lines::DigestSql;
use super::sql::{AnswerRow, from_epoch, literal, parse, period_arrays};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::{CONFLICT_M, Store};

/// What the server has of one vehicle in a period.
pub(super) struct PeriodSummary {
    /// The place, from 0, of this summary's row among the `rows` of [`Self::query`].
    pub index: usize,
    pub period: Period,
    fix_count: u64,
    /// Up to three of the server's fixes: the period's last, the first after the period, and the
    /// last before the file's row starts. A trip's distance may include the gap from that third
    /// one.
    edge_fixes: Vec<(Timestamp, Position)>,
    /// When the trips and stops begin that reach into the period.
    starts: Vec<Timestamp>,
}

impl PeriodSummary {
    /// A query that yields a summary for each of `rows`, which are the periods of trips, stops or
    /// events that the file is about to send.
    ///
    /// A summary's period spans the file's row and the server's row of the same start. If the
    /// server's row was still going on, and the file's row only extends it, the period begins at
    /// the end of the server's row.
    ///
    /// For trips, the answer also has the [`DigestSql::columns`] of the server's row.
    pub fn query(layer: Layer, vehicle: &Vehicle, rows: &[Period]) -> String {
        let [starts, finishes] = period_arrays(rows);
        let is_extended =
            if layer == Layer::Events { "false" } else { "ongoing = 1 AND end_time <= finish" };
        let digests = DigestSql::of(layer);
        format!(
            include_str!("summary.sql"),
            layer = layer,
            start_column = layer.start_column(),
            vehicle = literal(vehicle),
            starts = starts,
            finishes = finishes,
            is_extended = is_extended,
            digest_columns = digests.columns,
            digest_source = digests.source,
        )
    }

    /// Reads one row of the answer to [`query`](Self::query).
    pub fn read(row: &SimpleQueryRow) -> Result<Self> {
        let elements = |column| row.text(column).into_iter().flat_map(|list| list.split(','));
        let mut edge_fixes = Vec::new();
        for fix in elements("edges") {
            let numbers = fix.split(' ').map(|number| parse("edges", number));
            // A fix without a geometry has only its time.
            if let [seconds, lat, lon] = numbers.collect::<Result<Vec<f64>>>()?[..] {
                edge_fixes
                    .extend(Position::new(lat, lon).map(|place| (from_epoch(seconds), place)));
            }
        }
        let starts = elements("starts").map(|start| parse("starts", start).map(from_epoch));
        Ok(Self {
            // `n` counts from 1.
            index: row.required::<usize>("n")?.saturating_sub(1),
            period: row
                .period()?
                .ok_or_else(|| Error::new("the server's summary has no period"))?,
            fix_count: row.required("count")?,
            edge_fixes,
            starts: starts.collect::<Result<_>>()?,
        })
    }

    /// Whether the file's own trips and stops may replace the server's in this period. The file
    /// must have at least the server's fixes. It must also have, or be about to delete, each of the
    /// server's trips and stops.
    pub fn is_covered_by(&self, store: &Store, vehicle: &Vehicle) -> Result<bool> {
        for &start in &self.starts {
            if !store.change_log().has_or_had_trip_or_stop(vehicle, start)? {
                return Ok(false);
            }
        }
        for &(time, place) in &self.edge_fixes {
            let ours = store.records().fixes(vehicle, Period::instant(time))?;
            if !ours.iter().any(|fix| fix.position.distance_m(place) <= CONFLICT_M) {
                return Ok(false);
            }
        }
        Ok(store.records().count_fixes(vehicle, self.period, self.fix_count)? >= self.fix_count)
    }
}
