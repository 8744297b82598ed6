//! What follows from a reader's fixes: when they begin and end, and their checked speeds.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::LayerReader;
use crate::error::{Error, Result};
use crate::fleet::{Sample, SpeedChecker};
use crate::layer::{Feature, Layer};
use crate::model::{MINUTE_MS, Period, Position, Timestamp, Vehicle};
use crate::store::Edge;

/// The check of a speed depends on the fixes around it, so this much more is read at each end of a
/// period. It covers a few intervals of a tracker that logs rarely.
const SPEED_CONTEXT_MS: i64 = 15 * MINUTE_MS;

/// From a vehicle's first fix in some period to its last.
#[derive(Clone, Copy)]
pub(crate) struct FixSpan {
    pub period: Period,
    pub first_position: Position,
}

/// The span of the fixes in `period`, of `vehicle` or else of each vehicle. Jumps do not count.
pub(crate) fn fix_spans(
    reader: &dyn LayerReader,
    vehicle: Option<&Vehicle>,
    period: Period,
) -> Result<BTreeMap<Vehicle, FixSpan>> {
    let mut spans = BTreeMap::new();
    for edge in [Edge::First(1), Edge::Last(1)] {
        reader.scan_edge(Layer::Fixes, vehicle, period, edge, &mut |fix: &Feature| {
            let (vehicle, time, first_position) = read_fix(fix)
                .ok_or_else(|| Error::new(format!("the row {} of fixes cannot be read", fix.id)))?;
            let first = FixSpan { period: Period::instant(time), first_position };
            spans.entry(vehicle).or_insert(first).period.to = time;
            Ok(())
        })?;
    }
    Ok(spans)
}

fn read_fix(fix: &Feature) -> Option<(Vehicle, Timestamp, Position)> {
    Some((fix.text("vehicle")?.parse().ok()?, fix.time("time")?, fix.position()?))
}

/// Gives `visit` the time, position and speed in m/s of each of the vehicle's fixes in each of
/// `periods`, in order and without jumps. The speed is the one that trips and events go by: the
/// reported one if the positions allow it, or else theirs. It is `None` where neither is known.
pub(crate) fn each_checked_position(
    reader: &dyn LayerReader,
    vehicle: &Vehicle,
    periods: &[Period],
    visit: impl FnMut(Timestamp, Position, Option<f64>),
) -> Result<()> {
    let thresholds = reader.thresholds()?;
    let visit = &RefCell::new(visit);
    let checker_for = |track: usize| {
        SpeedChecker::new(thresholds, move |time, position, speed_mps| {
            if periods.get(track).is_some_and(|period| period.contains(time)) {
                visit.borrow_mut()(time, position, speed_mps);
            }
        })
    };
    let with_context = |period: &Period| (vehicle.clone(), period.widened(SPEED_CONTEXT_MS));
    let mut track = 0;
    let mut checker = checker_for(track);
    reader.each_position(&Vec::from_iter(periods.iter().map(with_context)), &mut |fix| {
        if fix.track != track {
            track = fix.track;
            std::mem::replace(&mut checker, checker_for(track)).finish();
        }
        checker.push(Sample::new(fix.time, fix.position, fix.speed_mps));
    })?;
    checker.finish();
    Ok(())
}
