//! Tells whether a vehicle is *silent*: its last fix is too old to say what it is doing now.

use std::collections::{BTreeMap, BTreeSet};

use super::query::ReportQuery;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::read::LayerReader;
use crate::store::{Edge, Filter};

/// No vehicle is silent sooner than this after its last fix.
const MIN_SILENCE_S: f64 = 5.0 * 60.0;
/// Every vehicle is silent this long after its last fix, however rarely it logs.
const MAX_SILENCE_S: f64 = 3.0 * 3600.0;
/// A vehicle that logs rarely is silent after this many of its intervals. That allows for one
/// missed fix, and for the time that the next takes to arrive.
const SILENT_INTERVALS: f64 = 2.5;
/// The number of a vehicle's last intervals between fixes, of which the shortest is taken as its
/// usual one. A single long interval may be a loss of signal.
const COMPARED_INTERVALS: usize = 2;

/// Those of the query's vehicles that are silent as of the query's `now`. One that has no fix is
/// not.
pub(super) fn silent_vehicles(
    reader: &dyn LayerReader,
    query: &ReportQuery,
) -> Result<BTreeSet<Vehicle>> {
    let mut silent = BTreeSet::new();
    // The vehicles whose intervals decide, each with the times of its last fixes, newest first.
    let mut undecided = BTreeMap::<Vehicle, Vec<Timestamp>>::new();
    query.each_row_of_vehicles(reader, Layer::Vehicles, Filter::default(), |row| {
        let last_time = row.time("last_time")?;
        let silence_s = query.now.seconds_since(last_time);
        if silence_s > MAX_SILENCE_S {
            silent.insert(row.vehicle()?);
        } else if silence_s > MIN_SILENCE_S {
            undecided.insert(row.vehicle()?, vec![last_time]);
        }
        Ok(())
    })?;
    if !undecided.is_empty() {
        query.each_row_at_edge(
            reader,
            Layer::Fixes,
            Edge::Last(COMPARED_INTERVALS + 1),
            |fix| {
                let time = fix.time("time")?;
                if let Some(times) = undecided.get_mut(&fix.vehicle()?)
                    && Some(&time) < times.last()
                {
                    times.push(time);
                }
                Ok(())
            },
        )?;
    }
    undecided.retain(|_, times| is_overdue(times, query.now));
    silent.extend(undecided.into_keys());
    Ok(silent)
}

/// Whether the next fix should have come by `now`, after those at `times`, which are newest first.
fn is_overdue(times: &[Timestamp], now: Timestamp) -> bool {
    let Some(times) = times.first_chunk::<{ COMPARED_INTERVALS + 1 }>() else { return true };
    let silence_s = now.seconds_since(times[0]);
    times.windows(2).any(|pair| silence_s > SILENT_INTERVALS * pair[0].seconds_since(pair[1]))
}
