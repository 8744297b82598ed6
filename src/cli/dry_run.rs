//! `trackbox import --dry-run`: prints what a file would bring, in the user's time zone and units.

use super::output::print_line;
use crate::error::Result;
use crate::import::{PreviewRow, VehiclePreview};
use crate::model::{Timestamp, Tz, Unit, Units};
use crate::plural::counted;
use crate::report::printable;
use crate::store::{Added, RecordCounts};

/// At most this many vehicles are listed. A larger fleet also gets a line with its total.
const MAX_LISTED_VEHICLES: usize = 20;

/// How times and measures are shown.
#[derive(Clone, Copy)]
pub(super) struct Presentation {
    pub time_zone: Tz,
    pub units: Units,
}

/// Prints how many rows of each kind a file has. `added` is what it added to the dry run's
/// temporary database.
pub(super) fn print_counts(added: &Added) -> Result<()> {
    let all = |counts: RecordCounts| counts.new + counts.changed;
    let kinds = [
        ("fix", added.fixes.new),
        ("conflicting fix", added.fixes.conflicting),
        ("waypoint", all(added.waypoints)),
        ("route", all(added.routes)),
        ("trace", all(added.traces)),
        ("zone", all(added.zones)),
    ];
    let present = Vec::from_iter(
        kinds.iter().filter(|(_, count)| *count > 0).map(|(kind, count)| counted(count, kind)),
    );
    print_line(format_args!(
        "  has {}",
        if present.is_empty() { "nothing".into() } else { present.join(", ") }
    ))
}

fn in_unit(si_value: f64, unit: Unit) -> String {
    format!("{:.1} {}", si_value / unit.in_si, unit.name)
}

impl Presentation {
    fn time(self, time: Timestamp) -> String {
        time.local_text(self.time_zone)
    }

    pub fn print_rows(self, rows: &[PreviewRow]) -> Result<()> {
        for (index, row) in rows.iter().enumerate() {
            let mut parts = vec![printable(&row.label)];
            parts.extend(row.time.map(|time| self.time(time)));
            parts.push(format!("lat {:.6}, lon {:.6}", row.lat, row.lon));
            parts.extend(row.speed_mps.map(|mps| in_unit(mps, self.units.speed())));
            parts.extend(row.altitude_m.map(|metres| format!("{metres:.0} m high")));
            let caption = if index == 0 { "first rows:" } else { "" };
            print_line(format_args!("  {caption:11} {}", parts.join("  ")))?;
        }
        Ok(())
    }

    pub fn print_vehicles(self, vehicles: &[VehiclePreview]) -> Result<()> {
        for vehicle in vehicles.iter().take(MAX_LISTED_VEHICLES) {
            print_line(format_args!(
                "  vehicle {}: {} to {} ({}), {} in {}",
                printable(vehicle.vehicle.as_str()),
                self.time(vehicle.first_time),
                self.time(vehicle.last_time),
                self.time_zone,
                in_unit(vehicle.mileage_m, self.units.distance()),
                counted(vehicle.trips, "trip")
            ))?;
        }
        if vehicles.len() <= MAX_LISTED_VEHICLES {
            return Ok(());
        }
        let total_m = vehicles.iter().map(|vehicle| vehicle.mileage_m).sum();
        print_line(format_args!(
            "  all {} vehicles: {}",
            vehicles.len(),
            in_unit(total_m, self.units.distance())
        ))
    }
}
