//! The report `zones`: a row for each zone and each vehicle that has visited it.
//!
//! A visit lasts from an entry to the next exit. If the vehicle's fixes begin or end inside the
//! zone, the visit begins or ends with them. The same holds on each side of an *erasure*, a period
//! whose fixes a user has erased.
//!
//! A visit counts in the period in which it starts, and its time is shared among the periods that
//! it covers. So a row may have time spent, but no visit.

use std::collections::BTreeMap;

use super::columns::{ColumnKind, Heading, VEHICLE, ZONE, plain, summed};
use super::query::ReportQuery;
use super::stored_row::each_row;
use super::table::ReportCell;
use crate::error::Result;
use crate::fleet::{EventKind, Rules, Thresholds};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Filter, Store};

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

/// All of the vehicle's crossings, in order of time. Those outside a report's period are needed
/// too, since they begin and end visits that reach into it.
fn crossings(store: &Store, vehicle: &Vehicle) -> Result<Vec<Crossing>> {
    let mut crossings = Vec::new();
    let filter = Filter { vehicle: Some(vehicle.clone()), ..Filter::default() };
    each_row(store, Layer::Events, &filter, |event| {
        let kind = event.event_kind()?;
        if matches!(kind, EventKind::ZoneEntry | EventKind::ZoneExit) {
            let zone = event.text(ZONE.key)?.to_owned();
            let time = event.time("time")?;
            crossings.push(Crossing { kind, zone, time });
        }
        Ok(())
    })?;
    Ok(crossings)
}

/// The periods before, between and after the vehicle's erasures.
fn unerased_periods(store: &Store, vehicle: &Vehicle) -> Result<Vec<Period>> {
    let mut periods = Vec::new();
    let mut from = Timestamp::MIN;
    let erased_periods = store.corrections().erasures(vehicle)?.0;
    // A period includes both its ends, so its neighbours end and begin a millisecond away.
    for erased in erased_periods {
        periods.push(Period { from, to: erased.from.plus_ms(-1) });
        from = from.max(erased.to.plus_ms(1));
    }
    periods.push(Period { from, to: Timestamp::MAX });
    Ok(periods)
}

/// The vehicle's visits within `unerased`, each with the name of its zone.
fn visits(
    store: &Store,
    rules: &Rules,
    vehicle: &Vehicle,
    crossings: &[Crossing],
    unerased: Period,
) -> Result<Vec<(String, Period)>> {
    // `period` runs from the first fix to the last.
    let Some((period, first_position)) =
        store.records().span_and_start_position(vehicle, unerased)?
    else {
        return Ok(Vec::new());
    };
    // The zones that the vehicle is in, each with the start of that visit.
    let mut inside_since = BTreeMap::new();
    for zone in rules.zones_at(first_position) {
        inside_since.insert(zone.to_owned(), period.from);
    }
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
    Ok(visits)
}

pub(super) fn rows(store: &Store, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    // The rules only serve to find the zones at a position, so the thresholds do not matter.
    let rules = Rules::new(Thresholds::default(), store.records().zones()?);
    let mut visits_by_row: BTreeMap<(String, Vehicle), Vec<Period>> = BTreeMap::new();
    for vehicle in query.selected_vehicles(store)? {
        let crossings = crossings(store, &vehicle)?;
        for unerased in unerased_periods(store, &vehicle)? {
            for (zone, visit) in visits(store, &rules, &vehicle, &crossings, unerased)? {
                if query.wants_zone(Some(&zone)) && visit.overlap(query.period).is_some() {
                    visits_by_row.entry((zone, vehicle.clone())).or_default().push(visit);
                }
            }
        }
        query.check_row_count(visits_by_row.len())?;
    }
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
