//! A row for each zone and vehicle. A visit lasts from an entry to the next exit, or from or to
//! where the vehicle's fixes begin or end.

use std::collections::BTreeMap;

use super::Question;
use super::sheet::{Cell, Heading, Unit, VEHICLE, ZONE, plain, summed};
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

/// The periods between the vehicle's erasures.
fn stretches(store: &Store, vehicle: &Vehicle) -> Result<Vec<Period>> {
    let (mut stretches, mut from) = (Vec::new(), Timestamp::MIN);
    for erased in store.erasures(vehicle)?.0 {
        stretches.push(Period { from, to: erased.from.plus_ms(-1) });
        from = from.max(erased.to.plus_ms(1));
    }
    stretches.push(Period { from, to: Timestamp::MAX });
    Ok(stretches)
}

fn visits(
    store: &Store,
    rules: &Rules,
    vehicle: &Vehicle,
    stretch: Period,
) -> Result<Vec<(String, Period)>> {
    let Some((period, start)) = store.ends_of(vehicle, stretch)? else { return Ok(Vec::new()) };
    let mut inside =
        BTreeMap::from_iter(rules.zones_at(start).map(|zone| (zone.to_owned(), period.from)));
    let (mut visits, filter) =
        (Vec::new(), Filter { vehicle: Some(vehicle.clone()), period, ..Filter::default() });
    store.scan(Layer::Events, &filter, &mut |event: &Feature| {
        let Some((zone, time)) = event.text("zone").zip(event.time("time")) else { return Ok(()) };
        if event.text("kind") == Some(EventKind::ZoneEntry.as_str()) {
            inside.insert(zone.to_owned(), time);
        } else if event.text("kind") == Some(EventKind::ZoneExit.as_str()) {
            visits.push((
                zone.to_owned(),
                Period { from: inside.remove(zone).unwrap_or(period.from), to: time },
            ));
        }
        Ok(())
    })?;
    visits.extend(inside.into_iter().map(|(zone, from)| (zone, Period { from, ..period })));
    Ok(visits)
}

pub(super) fn rows(store: &Store, question: &Question) -> Result<Vec<Vec<Cell>>> {
    let (rules, filter) = (Rules::new(Thresholds::default(), store.zones()?), &question.filter);
    let mut all: BTreeMap<(String, Vehicle), Vec<Period>> = BTreeMap::new();
    for vehicle in filter.vehicle.clone().map_or_else(|| store.vehicles(), |one| Ok(vec![one]))? {
        for stretch in stretches(store, &vehicle)? {
            for (zone, visit) in visits(store, &rules, &vehicle, stretch)? {
                if let Some(visit) =
                    visit.overlap(filter.period).filter(|_| question.wants_zone(Some(&zone)))
                {
                    all.entry((zone, vehicle.clone())).or_default().push(visit);
                }
            }
        }
    }
    let row = |((zone, vehicle), visits): ((String, Vehicle), Vec<Period>)| {
        vec![
            Cell::Text(zone),
            Cell::Text(vehicle.to_string()),
            Cell::Number(visits.len() as f64),
            Cell::Number(
                visits.iter().map(|visit| visit.to.seconds_since(visit.from)).sum::<f64>().round(),
            ),
            Cell::time(visits.first().map(|visit| visit.from)),
            Cell::time(visits.last().map(|visit| visit.to)),
        ]
    };
    Ok(all.into_iter().map(row).collect())
}
