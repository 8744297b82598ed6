//! The report `zones`: a row for each zone and each vehicle that has visited it.
//!
//! A visit lasts from an entry to the next exit. If the vehicle's fixes begin or end inside the
//! zone, the visit begins or ends with them. The same holds on each side of an *erasure*, a period
//! whose fixes a user has erased.

use std::collections::BTreeMap;

use super::query::ReportQuery;
use super::table::{Heading, ReportCell, Unit, VEHICLE, ZONE, plain, summed};
use crate::error::Result;
use crate::fleet::{EventKind, Rules, Thresholds};
use crate::layer::{Feature, Layer};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Filter, Store};

pub(super) const HEADINGS: &[Heading] = &[
    ZONE,
    VEHICLE,
    summed("visits", "visits", Unit::Number),
    summed("duration_s", "time spent", Unit::Seconds),
    plain("first_time", "first there", Unit::Time),
    plain("last_time", "last there", Unit::Time),
];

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
    let filter = Filter { vehicle: Some(vehicle.clone()), period, ..Filter::default() };
    store.layers().scan(Layer::Events, &filter, &mut |event: &Feature| {
        let Some((zone, time)) = event.text("zone").zip(event.time("time")) else { return Ok(()) };
        if event.text("kind") == Some(EventKind::ZoneEntry.as_str()) {
            inside_since.insert(zone.to_owned(), time);
        } else if event.text("kind") == Some(EventKind::ZoneExit.as_str()) {
            let from = inside_since.remove(zone).unwrap_or(period.from);
            visits.push((zone.to_owned(), Period { from, to: time }));
        }
        Ok(())
    })?;
    for (zone, from) in inside_since {
        visits.push((zone, Period { from, to: period.to }));
    }
    Ok(visits)
}

pub(super) fn rows(store: &Store, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    // The rules only serve to find the zones at a position, so the thresholds do not matter.
    let rules = Rules::new(Thresholds::default(), store.records().zones()?);
    let vehicles = match &query.filter.vehicle {
        Some(vehicle) => vec![vehicle.clone()],
        None => store.layers().vehicles()?,
    };
    let mut visits_by_row: BTreeMap<(String, Vehicle), Vec<Period>> = BTreeMap::new();
    for vehicle in vehicles {
        for unerased in unerased_periods(store, &vehicle)? {
            for (zone, visit) in visits(store, &rules, &vehicle, unerased)? {
                if query.wants_zone(Some(&zone))
                    && let Some(visit) = visit.overlap(query.filter.period)
                {
                    visits_by_row.entry((zone, vehicle.clone())).or_default().push(visit);
                }
            }
        }
    }
    let mut rows = Vec::new();
    for ((zone, vehicle), visits) in visits_by_row {
        let duration_s: f64 = visits.iter().map(|visit| visit.to.seconds_since(visit.from)).sum();
        rows.push(vec![
            ReportCell::Text(zone),
            ReportCell::Text(vehicle.to_string()),
            ReportCell::Number(visits.len() as f64),
            ReportCell::Number(duration_s.round()),
            ReportCell::time(visits.first().map(|visit| visit.from)),
            ReportCell::time(visits.last().map(|visit| visit.to)),
        ]);
    }
    Ok(rows)
}
