//! Refuses a vehicle or a zone that the database does not know. A misspelt name would select no
//! rows, and an empty result might replace a good file.

use super::query::{ReportQuery, Subject};
use super::stored_row::{StoredRow, each_row};
use crate::error::{Error, Result, quoted};
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::names::{in_natural_order, name_of, nearest_name};
use crate::read::{Absence, LayerReader};
use crate::store::Filter;

/// The most names that a hint lists.
const MAX_LISTED_NAMES: usize = 20;

/// Fails unless the database has the vehicle, or has pruned or erased it, or it is one of
/// `expected`: those that may rightly have no rows yet, such as the vehicles of the settings.
pub(crate) fn require_vehicle(
    reader: &dyn LayerReader,
    vehicle: &Vehicle,
    expected: &[Vehicle],
) -> Result<()> {
    require_vehicles(reader, std::slice::from_ref(vehicle), expected)
}

fn require_vehicles(
    reader: &dyn LayerReader,
    wanted: &[Vehicle],
    expected: &[Vehicle],
) -> Result<()> {
    for vehicle in wanted.iter().filter(|vehicle| !expected.contains(vehicle)) {
        // Nearly every vehicle has a position, which is quicker to find than all vehicles are.
        let mut has_position = false;
        let filter = Filter { vehicle: Some(vehicle.clone()), ..Filter::default() };
        each_row(reader, Layer::Vehicles, &filter, |_| {
            has_position = true;
            Ok(())
        })?;
        if has_position {
            continue;
        }
        let stored = reader.vehicles()?;
        if stored.contains(vehicle) {
            continue;
        }
        let known = in_natural_order(stored.iter().map(Vehicle::as_str).collect());
        let hint = match reader.absence_of(vehicle)? {
            Absence::Removed => continue,
            Absence::RenamedTo(new_name) => {
                format!("it was renamed to \"{new_name}\"; {}", list_of(reader.kind(), &known))
            }
            Absence::NeverKnown => alternatives(reader.kind(), vehicle.as_str(), &known),
        };
        return Err(Error::usage(format!("there is no vehicle \"{vehicle}\"")).with_hint(hint));
    }
    Ok(())
}

/// Fails unless `name` is a zone by which the report `subject` can be filtered.
pub(crate) fn require_zone(reader: &dyn LayerReader, name: &str, subject: Subject) -> Result<()> {
    let zones = Vec::from_iter(reader.zones()?.into_iter().map(|zone| zone.name));
    let mut is_known = zones.iter().any(|zone| is_same_zone(zone, name));
    // Outside the zones, a trip's ends are named after waypoints.
    if !is_known && subject == Subject::Trips {
        each_row(reader, Layer::Waypoints, &Filter::default(), |waypoint| {
            let place = waypoint.optional("name", StoredRow::text)?;
            is_known |= place.is_some_and(|place| is_same_zone(place, name));
            Ok(())
        })?;
    }
    if is_known { Ok(()) } else { Err(unknown_zone(reader.kind(), name, &zones)) }
}

/// Whether a user who types `typed` means the zone `name`. Case is ignored.
pub(crate) fn is_same_zone(name: &str, typed: &str) -> bool {
    name.to_lowercase() == typed.trim().to_lowercase()
}

/// The error for a zone that is not one of `known`, which the `holder` has: "file" or "server".
pub(crate) fn unknown_zone(holder: &str, name: &str, known: &[String]) -> Error {
    let known = in_natural_order(known.iter().map(String::as_str).collect());
    let hint = alternatives(holder, name, &known);
    Error::usage(format!("there is no zone {}", quoted(name))).with_hint(hint)
}

/// A hint with the name among `known` that was most likely meant, and a list of them.
fn alternatives(holder: &str, name: &str, known: &[&str]) -> String {
    match nearest_name(name, known.iter().copied()) {
        Some(nearest) => format!("did you mean \"{nearest}\"? {}", list_of(holder, known)),
        None => list_of(holder, known),
    }
}

fn list_of(holder: &str, known: &[&str]) -> String {
    let names = match known.split_at_checked(MAX_LISTED_NAMES) {
        Some((listed, others @ [_, ..])) => {
            format!("{}, and {} more", listed.join(", "), others.len())
        }
        _ if known.is_empty() => "none".into(),
        _ => known.join(", "),
    };
    format!("the {holder} has: {names}")
}

impl ReportQuery {
    /// Fails if a filter means nothing for this report, or names a vehicle or a zone that is not
    /// known. `expected` is as for [`require_vehicle`].
    pub fn check(&self, reader: &dyn LayerReader, expected: &[Vehicle]) -> Result<()> {
        self.check_filters()?;
        require_vehicles(reader, &self.vehicles, expected)?;
        self.zone.iter().try_for_each(|zone| require_zone(reader, zone, self.subject))
    }

    fn check_filters(&self) -> Result<()> {
        let subject = self.subject;
        if let Some(filter) = subject.inapplicable_filter(self.zone.is_some(), self.kind.is_some())
        {
            return Err(Error::usage(format!("--{filter} means nothing for {}", name_of(subject)))
                .with_hint("--kind is for events, and --zone for all but days and months"));
        }
        if !subject.takes_period() && self.period != Period::ALWAYS {
            let message = "--from and --to mean nothing for vehicles, which is about now";
            return Err(
                Error::usage(message).with_hint("the reports days and stops tell of the past")
            );
        }
        Ok(())
    }
}
