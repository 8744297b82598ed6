//! Finds out cheaply whether a file has all the fixes that the server has in a period.
//!
//! Only then are the file's trips, stops and events of that period true for the server. Otherwise
//! they are [repaired](super::repair) from the server's own fixes.

use tokio_postgres::SimpleQueryRow;

use super::sql::{AnswerRow, from_epoch, literal, parse, period_arrays};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::{CONFLICT_M, Store};

/// What the server has of one vehicle in a period.
pub(super) struct PeriodSummary {
    /// Which of the periods that were asked about this is, from 0.
    pub index: usize,
    pub period: Period,
    fix_count: u64,
    /// The period's last fix, the one after it, and the one before the row that was asked about,
    /// from which a trip may have bridged a gap.
    edge_fixes: Vec<(Timestamp, Position)>,
    /// When the trips and stops begin that reach into the period.
    starts: Vec<Timestamp>,
}

impl PeriodSummary {
    /// A query for one summary for each of the file's `rows` of a derived layer. Its period spans
    /// the row, and the server's row of the same start. If the file's row merely extends an ongoing
    /// one, the period begins where that one ends.
    pub fn query(layer: Layer, vehicle: &Vehicle, rows: &[Period]) -> String {
        let [starts, finishes] = period_arrays(rows);
        let is_extended =
            if layer == Layer::Events { "false" } else { "ongoing = 1 AND end_time <= finish" };
        format!(
            include_str!("summary.sql"),
            layer = layer,
            start_column = layer.start_column(),
            vehicle = literal(vehicle),
            starts = starts,
            finishes = finishes,
            is_extended = is_extended,
        )
    }

    /// Reads one row of the answer to [`query`](Self::query).
    pub fn read(row: &SimpleQueryRow) -> Result<Self> {
        let items = |column| row.text(column).into_iter().flat_map(|list| list.split(','));
        let mut edge_fixes = Vec::new();
        for fix in items("edges") {
            let numbers = fix.split(' ').map(|number| parse("edges", number));
            // A fix without a geometry has only its time.
            if let [seconds, lat, lon] = numbers.collect::<Result<Vec<f64>>>()?[..] {
                edge_fixes
                    .extend(Position::new(lat, lon).map(|place| (from_epoch(seconds), place)));
            }
        }
        let starts = items("starts").map(|start| parse("starts", start).map(from_epoch));
        Ok(Self {
            index: row.required::<usize>("n")?.saturating_sub(1),
            period: row
                .period()?
                .ok_or_else(|| Error::new("the server's summary has no period"))?,
            fix_count: row.required("count")?,
            edge_fixes,
            starts: starts.collect::<Result<_>>()?,
        })
    }

    /// Whether the file's own trips and stops may take the place of the server's: it has at least
    /// the server's fixes, and every trip and stop there is one that it has, or is about to delete.
    pub fn is_covered_by(&self, store: &Store, vehicle: &Vehicle) -> Result<bool> {
        for &start in &self.starts {
            if !store.change_log().has_or_had_result(vehicle, start)? {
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
