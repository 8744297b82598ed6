//! `trackbox zone`: adds, lists or removes zones, the named areas that vehicles enter and leave.

use std::ops::RangeInclusive;

use clap::{Args, Subcommand};

use super::flags::UnitsFlag;
use super::output::print_line;
use super::vehicles::{ListCommand, open_existing_for_writing, open_or_create};
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result};
use crate::model::{
    MAX_NAME_CHARS, METRES_PER_FOOT, METRES_PER_MILE, Position, Units, Zone, rounded,
};
use crate::report::{Report, is_same_zone, unknown_zone};
use crate::settings::Settings;
use crate::store::{SharedStore, Store, Writer};

const RADIUS_RANGE_M: RangeInclusive<f64> = 1.0..=1e6;
/// The units that a radius may be given in, each with its length in metres.
const LENGTH_UNITS: [(&str, f64); 5] = [
    ("m", 1.0),
    ("km", 1000.0),
    ("ft", METRES_PER_FOOT),
    ("yd", 3.0 * METRES_PER_FOOT),
    ("mi", METRES_PER_MILE),
];
/// In km/h or mph.
const SPEED_LIMIT_RANGE: RangeInclusive<f64> = 1.0..=1000.0;
/// A whole number of mph has this many decimals in km/h.
const KMH_DECIMALS: i32 = 6;

#[derive(Subcommand)]
pub(super) enum ZoneCommand {
    /// Add a round zone, and work out the stops and events anew
    Add(AddCommand),
    /// Show each zone, its speed limit, size and centre
    List {
        #[command(flatten)]
        list: ListCommand,
        #[command(flatten)]
        units: UnitsFlag,
    },
    /// Delete zones by name, and work out the stops and events anew
    Remove {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
}

impl ZoneCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        match self {
            Self::Add(command) => command.run(&settings),
            Self::List { list, units } => {
                let store = Store::open_existing(&settings.database)?;
                list.show(Report::of_zones(&store, units.or_configured(&settings))?)
            }
            Self::Remove { names } => remove(&names, &settings),
        }
    }
}

#[derive(Args)]
pub(super) struct AddCommand {
    #[arg(value_parser = parse_zone_name)]
    name: String,
    /// The centre in degrees, such as 48.137,11.575
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, value_parser = parse_centre)]
    at: Position,
    /// With its unit: m, km, ft, yd or mi
    #[arg(long = "radius", value_name = "LENGTH", default_value = "100m")]
    #[arg(value_parser = parse_radius)]
    radius_m: f64,
    /// In km/h, or in mph with imperial units; or name the unit, as in 30mph
    #[arg(long, value_name = "SPEED", value_parser = parse_speed_limit)]
    speed_limit: Option<SpeedLimit>,
    /// If the name is in use, delete that zone's area and speed limit
    #[arg(long)]
    replace: bool,
    /// If the name is in use, add the circle to that zone
    #[arg(long, conflicts_with = "replace")]
    extend: bool,
    #[command(flatten)]
    units: UnitsFlag,
}

/// A speed limit as the user wrote it.
#[derive(Clone, Copy)]
struct SpeedLimit {
    number: f64,
    /// `None` if no unit was written.
    units: Option<Units>,
}

impl AddCommand {
    fn run(self, settings: &Settings) -> Result<Outcome> {
        let area = self.at.circle(self.radius_m).ok_or_else(|| {
            Error::usage("a round zone cannot have a pole in it")
                .with_hint("--at takes the latitude first")
        })?;
        let written_units = self.speed_limit.and_then(|limit| limit.units);
        let units = written_units.unwrap_or(self.units.or_configured(settings));
        let speed_limit_kmh = self
            .speed_limit
            .map(|limit| rounded(limit.number * units.speed_in_kmh(), KMH_DECIMALS));
        let zone = Zone { name: self.name.clone(), speed_limit_kmh, area };

        let store = open_or_create(settings)?;
        let result = store.write(|writer| self.save(zone, writer))?;
        // The lowest limit of a zone's parts holds in all of them.
        let zones = store.lock().records().zones()?;
        let parts = zones.iter().filter(|zone| is_same_zone(&zone.name, &self.name));
        match parts.filter_map(|part| part.speed_limit_kmh).reduce(f64::min) {
            Some(limit_kmh) => {
                let limit = rounded(limit_kmh / units.speed_in_kmh(), 1);
                let unit = units.speed().name;
                print_line(format_args!("{result}, with a limit of {limit} {unit}"))?;
            }
            None => print_line(result)?,
        }
        catch_up(&store)
    }

    /// Stores `zone`, unless it would change another of its name unasked. Returns what was done,
    /// for a message.
    fn save(&self, mut zone: Zone, writer: &mut Writer) -> Result<String> {
        let mut namesakes = writer.records().zones()?;
        namesakes.retain(|stored| is_same_zone(&stored.name, &zone.name));
        let Some(old_name) = namesakes.first().map(|stored| stored.name.clone()) else {
            writer.records().add_zone(&zone)?;
            return Ok(format!("added the zone \"{}\"", zone.name));
        };
        if self.replace {
            for stored in &namesakes {
                writer.records().remove_zones(&stored.name)?;
            }
            writer.records().add_zone(&zone)?;
            return Ok(format!("replaced the zone \"{old_name}\""));
        }
        // Only zones with exactly the same name count as one.
        zone.name.clone_from(&old_name);
        if namesakes.contains(&zone) {
            Ok(format!("the zone \"{old_name}\" has this circle already"))
        } else if self.extend {
            writer.records().add_zone(&zone)?;
            Ok(format!("added a circle to the zone \"{old_name}\""))
        } else {
            Err(Error::usage(format!("there is a zone \"{old_name}\" already")).with_hint(
                "choose another name, or give --replace, or --extend to add the circle to that zone",
            ))
        }
    }
}

fn parse_zone_name(text: &str) -> Result<String, String> {
    let name = text.trim();
    if (1..=MAX_NAME_CHARS).contains(&name.chars().count()) && !name.contains(char::is_control) {
        Ok(name.into())
    } else {
        Err(format!("expected 1 to {MAX_NAME_CHARS} characters, and no control character"))
    }
}

fn parse_centre(text: &str) -> Result<Position, String> {
    let centre = text
        .split_once(',')
        .and_then(|(lat, lon)| Position::new(lat.trim().parse().ok()?, lon.trim().parse().ok()?));
    centre.ok_or_else(|| {
        "expected a latitude within ±90 and a longitude within ±180, such as 48.137,11.575".into()
    })
}

/// Divides a text such as `100 m` into its number and its unit, which is in lower case.
fn number_and_unit(text: &str) -> Option<(f64, String)> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    Some((number.trim().parse().ok()?, unit.trim().to_lowercase()))
}

/// A length in metres. The unit must be written, since a bare 300 may mean metres or feet.
fn parse_radius(text: &str) -> Result<f64, String> {
    let metres = number_and_unit(text).and_then(|(number, unit)| {
        let (_, unit_m) = LENGTH_UNITS.iter().find(|(name, _)| *name == unit)?;
        Some(number * unit_m)
    });
    metres.filter(|metres| RADIUS_RANGE_M.contains(metres)).ok_or_else(|| {
        "expected a length with its unit, from 1m to 1000km, such as 100m or 300ft".into()
    })
}

fn parse_speed_limit(text: &str) -> Result<SpeedLimit, String> {
    let limit = number_and_unit(text).and_then(|(number, unit)| {
        let units = match unit.as_str() {
            "" => None,
            "km/h" | "kmh" | "kph" => Some(Units::Metric),
            "mph" => Some(Units::Imperial),
            _ => return None,
        };
        SPEED_LIMIT_RANGE.contains(&number).then_some(SpeedLimit { number, units })
    });
    limit.ok_or_else(|| "expected a speed from 1 to 1000, such as 30, 30km/h or 20mph".into())
}

/// Removes all zones of these names, or none if one name is unknown.
fn remove(names: &[String], settings: &Settings) -> Result<Outcome> {
    let store = open_existing_for_writing(settings)?;
    let counts = store.write(|writer| {
        let known = Vec::from_iter(writer.records().zones()?.into_iter().map(|zone| zone.name));
        let mut counts = Vec::new();
        for name in names {
            let count = writer.records().remove_zones(name)?;
            if count == 0 {
                return Err(unknown_zone("file", name, &known).within("nothing was removed"));
            }
            counts.push(count);
        }
        Ok(counts)
    })?;
    for (name, count) in names.iter().zip(counts) {
        let what = if count == 1 { "the zone".into() } else { format!("{count} zones named") };
        print_line(format_args!("removed {what} \"{name}\""))?;
    }
    catch_up(&store)
}

/// Applies the changed zones to the whole history.
pub(super) fn catch_up(store: &SharedStore) -> Result<Outcome> {
    store.catch_up()?;
    print_line("trips, stops and events are up to date")?;
    Ok(Outcome::Success)
}
