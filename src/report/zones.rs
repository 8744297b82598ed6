//! The report `zones`: a row for each zone and each vehicle that has visited it.
//!
//! A visit lasts from an entry to the next exit. If the vehicle's fixes begin or end inside the
//! zone, the visit begins or ends with them. The same holds on each side of an *erasure*, a period
//! whose fixes a user has erased.
//!
//! A visit counts in the period in which it starts, and its time is shared among the periods that
//! it covers. So a row may have time spent, but no visit.

use std::collections::{BTreeMap, BTreeSet};

use super::columns::{ColumnKind, Heading, VEHICLE, ZONE, plain, summed};
use super::query::{ReportQuery, filter_for_each};
use super::table::ReportCell;
use crate::error::Result;
use crate::fleet::{EventKind, Rules, Thresholds};
use crate::layer::Layer;
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::read::{FixSpan, LayerReader, fix_spans};
use crate::store::Filter;

pub(super) const HEADINGS: &[Heading] = &[
    ZONE,
    VEHICLE,
    summed("visits", "visits", ColumnKind::Number),
    summed("duration_s", "time spent", ColumnKind::Duration),
    plain("first_time", "first there", ColumnKind::Time),
    plain("last_time", "last there", ColumnKind::Time),
];

/// An entry into a zone, or an exit from it.
struct Crossing {
    kind: EventKind,
    zone: String,
    time: Timestamp,
}

/// Gives `visit` each of the query's vehicles once, with all its crossings in order of time. Those
/// outside the query's period are needed too, since they begin and end visits that reach into it.
fn each_vehicle(
    reader: &dyn LayerReader,
    query: &ReportQuery,
    mut visit: impl FnMut(&Vehicle, &[Crossing]) -> Result<()>,
) -> Result<()> {
    let mut without_events = BTreeSet::from_iter(query.selected_vehicles(reader)?);
    let mut current: Option<Vehicle> = None;
    let mut crossings = Vec::new();
    query.each_row_of_vehicles(reader, Layer::Events, Filter::default(), |event| {
        let vehicle = event.vehicle()?;
        without_events.remove(&vehicle);
        if let Some(previous) = current.replace(vehicle.clone()).filter(|it| *it != vehicle) {
            visit(&previous, &std::mem::take(&mut crossings))?;
        }
        let kind = event.event_kind()?;
        if matches!(kind, EventKind::ZoneEntry | EventKind::ZoneExit) {
            let zone = event.text(ZONE.key)?.to_owned();
            crossings.push(Crossing { kind, zone, time: event.time("time")? });
        }
        Ok(())
    })?;
    current.iter().try_for_each(|last| visit(last, &crossings))?;
    without_events.iter().try_for_each(|vehicle| visit(vehicle, &[]))
}

/// The spans of the vehicle's fixes before, between and after the periods that are `erased`.
fn unerased_spans(
    reader: &dyn LayerReader,
    vehicle: &Vehicle,
    erased: &[Period],
) -> Result<Vec<FixSpan>> {
    let mut periods = Vec::new();
    let mut from = Timestamp::MIN;
    // A period includes both its ends, so its neighbours end and begin a millisecond away.
    for erased in erased {
        periods.push(Period { from, to: erased.from.plus_ms(-1) });
        from = from.max(erased.to.plus_ms(1));
    }
    periods.push(Period { from, to: Timestamp::MAX });
    let mut spans = Vec::new();
    for period in periods {
        spans.extend(fix_spans(reader, Some(vehicle), period)?.into_values());
    }
    Ok(spans)
}

/// A vehicle's visits in `period`, each with the name of its zone. The period runs from a fix that
/// is in the zones `first_zones` to a later fix.
fn visits<'a>(
    period: Period,
    first_zones: impl Iterator<Item = &'a str>,
    crossings: &[Crossing],
) -> Vec<(String, Period)> {
    // The zones that the vehicle is in, each with the start of that visit.
    let mut inside_since = BTreeMap::from_iter(first_zones.map(|zone| (zone.into(), period.from)));
    let mut visits = Vec::new();
    for crossing in crossings.iter().filter(|crossing| period.contains(crossing.time)) {
        let zone = crossing.zone.clone();
        if crossing.kind == EventKind::ZoneEntry {
            inside_since.insert(zone, crossing.time);
        } else {
            let from = inside_since.remove(&zone).unwrap_or(period.from);
            visits.push((zone, Period { from, to: crossing.time }));
        }
    }
    for (zone, from) in inside_since {
        visits.push((zone, Period { from, to: period.to }));
    }
    visits
}

pub(super) fn rows(reader: &dyn LayerReader, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    // The rules only serve to find the zones at a position, so the thresholds do not matter.
    let rules = Rules::new(Thresholds::default(), reader.zones()?);
    let partial_zones = reader.partial_zones()?;
    let mut whole_spans = BTreeMap::new();
    for Filter { vehicle, period, .. } in filter_for_each(&query.vehicles, Filter::default()) {
        whole_spans.extend(fix_spans(reader, vehicle.as_ref(), period)?);
    }
    let mut visits_by_row: BTreeMap<(String, Vehicle), Vec<Period>> = BTreeMap::new();
    each_vehicle(reader, query, |vehicle, crossings| {
        let Erasures(erased) = reader.erased(vehicle.as_str())?;
        let spans = match erased[..] {
            [] => Vec::from_iter(whole_spans.remove(vehicle)),
            _ => unerased_spans(reader, vehicle, &erased)?,
        };
        // The vehicle has no exit from a zone that its box lacks, so a visit would never end.
        let is_known = |name: &&str| {
            !partial_zones.iter().any(|it| it.name == *name && it.unknown_to.contains(vehicle))
        };
        for FixSpan { period, first_position } in spans {
            let first_zones = rules.zones_at(first_position).filter(is_known);
            for (zone, visit) in visits(period, first_zones, crossings) {
                if query.wants_zone(Some(&zone)) && visit.overlap(query.period).is_some() {
                    visits_by_row.entry((zone, vehicle.clone())).or_default().push(visit);
                }
            }
        }
        query.check_row_count(visits_by_row.len())
    })?;
    let period = query.period;
    let mut rows = Vec::new();
    for ((zone, vehicle), visits) in visits_by_row {
        let started = visits.iter().filter(|visit| period.contains(visit.from)).count();
        let duration_s = visits.iter().map(|visit| visit.whole_seconds_within(period)).sum();
        rows.push(vec![
            ReportCell::Text(zone),
            ReportCell::Text(vehicle.to_string()),
            ReportCell::Number(started as f64),
            ReportCell::Number(duration_s),
            ReportCell::time(visits.first().map(|visit| visit.from.max(period.from))),
            ReportCell::time(visits.last().map(|visit| visit.to.min(period.to))),
        ]);
    }
    Ok(rows)
}
