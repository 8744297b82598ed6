//! A table's fixes. They wait while the file has yet to show the order of its dates, the unit of
//! its speeds, or whether it is one vehicle's.

use std::collections::HashMap;

use super::TableRow;
use super::backlog::{Backlog, LoggedFix};
use super::layout::Layout;
use super::roles::Role;
use crate::error::{Error, Result, quoted};
use crate::format::clock::{FileClock, Succession};
use crate::format::figure::Corner;
use crate::format::intake::Intake;
use crate::format::numbers::measure;
use crate::format::remarks::Omission;
use crate::format::speed::{SpeedGauge, SpeedScale, Waymark};
use crate::model::{Fix, Origin, Timestamp, Vehicle};

const MAX_VEHICLES: usize = 10_000;
/// This many legs settle the unit of speed early. At the file's end a few will do.
const AMPLE_LEGS: usize = 200;
const LEAST_LEGS: usize = 2;
const GAUGE_EVERY: u64 = 1024;
/// If this many rows with a speed have not shown its unit, the rest will not.
const MAX_GAUGED: u64 = 1_000_000;

#[derive(Default)]
struct LoggedVehicle {
    name: Option<Vehicle>,
    run: Succession,
    leg_start: Option<Waymark>,
}

#[derive(Default)]
pub(super) struct Logbook {
    vehicles: Vec<LoggedVehicle>,
    by_name: HashMap<String, usize>,
    named: usize,
    backlog: Backlog,
    gauge: SpeedGauge,
    /// Counts the speeds above 0 that have no unit.
    gauged: u64,
    shown_scale: Option<SpeedScale>,
    lost_speeds: u64,
}

impl Logbook {
    pub const ROLES: &[Role] = {
        use Role::*;
        &[Time, Date, Vehicle, Altitude, Speed, Course, Satellites, Hdop, Quality, Valid, Origin]
    };

    pub fn push(
        &mut self,
        row: &TableRow,
        corner: Corner,
        vehicle: &str,
        layout: &Layout,
        clock: &mut FileClock,
        intake: &mut Intake,
    ) -> Result<()> {
        let mut entry = match read_entry(row, corner, layout, intake) {
            Ok(entry) => entry,
            Err(reason) => {
                intake.remarks.skip(reason, row.line);
                return Ok(());
            }
        };
        let Some(vehicle) = self.index_of(vehicle)? else {
            intake.remarks.skip(Omission::BadRow, row.line);
            return Ok(());
        };
        entry.vehicle = vehicle;
        clock.observe(&entry.time);
        if self.shown_scale.is_none() && self.gauged < MAX_GAUGED {
            self.gauge(&entry);
        }
        let knows_speeds = self.shown_scale.is_some() || matches!(self.gauged, 0 | MAX_GAUGED);
        let knows_vehicle = !intake.options.renames_vehicle || self.named != 1;
        if !(clock.is_settled() && knows_speeds && knows_vehicle) {
            return self.backlog.push(&entry);
        }
        self.release_backlog(clock, intake)?;
        self.release(&entry, clock, intake)
    }

    /// `None` for what cannot be a vehicle's name.
    fn index_of(&mut self, name: &str) -> Result<Option<usize>> {
        if let Some(&index) = self.by_name.get(name) {
            return Ok(Some(index));
        }
        let vehicle = name.parse().ok();
        if vehicle.is_none() && !name.is_empty() {
            return Ok(None);
        }
        if self.vehicles.len() == MAX_VEHICLES {
            return Err(Error::new(format!("it names over {MAX_VEHICLES} vehicles"))
                .with_hint("name the right column with --column vehicle=HEADER"));
        }
        self.named += usize::from(vehicle.is_some());
        self.by_name.insert(name.to_owned(), self.vehicles.len());
        self.vehicles.push(LoggedVehicle { name: vehicle, ..LoggedVehicle::default() });
        Ok(Some(self.vehicles.len() - 1))
    }

    fn gauge(&mut self, entry: &LoggedFix) {
        let Some(speed) = entry.fix.speed_mps.filter(|_| !entry.is_speed_in_mps) else { return };
        // Only the steps between times matter here, so any reading of the date will do.
        let Some(date) = entry.time.dates.into_iter().flatten().next() else { return };
        let time = Timestamp::midnight(date).plus_ms(entry.time.ms_of_day.unwrap_or(0));
        let start = &mut self.vehicles[entry.vehicle].leg_start;
        self.gauge.observe(start, (time, entry.fix.position, speed));
        self.gauged += u64::from(speed > 0.0);
        if speed > 0.0 && self.gauged.is_multiple_of(GAUGE_EVERY) {
            self.shown_scale = self.gauge.verdict(AMPLE_LEGS);
        }
    }

    fn release_backlog(&mut self, clock: &mut FileClock, intake: &mut Intake) -> Result<()> {
        if self.backlog.is_empty() {
            return Ok(());
        }
        std::mem::take(&mut self.backlog).drain(|entry| self.release(&entry, clock, intake))
    }

    fn release(
        &mut self,
        entry: &LoggedFix,
        clock: &mut FileClock,
        intake: &mut Intake,
    ) -> Result<()> {
        let Some(vehicle) = self.vehicles.get_mut(entry.vehicle) else { return Ok(()) };
        let time = clock.instant(&entry.time, &mut vehicle.run);
        let Some(time) = time.filter(|&time| time >= Timestamp::GPS_EPOCH) else {
            intake.remarks.skip(Omission::BadTime, entry.line);
            return Ok(());
        };
        let speed_mps = entry.fix.speed_mps.and_then(|speed| match self.shown_scale {
            _ if entry.is_speed_in_mps || speed == 0.0 => Some(speed),
            Some(scale) => Some(scale.to_mps(speed)),
            None => {
                self.lost_speeds += 1;
                None
            }
        });
        let is_renamed = intake.options.renames_vehicle && self.named == 1;
        let name = vehicle.name.clone().filter(|_| !is_renamed);
        intake.fix(name, entry.origin, Fix { time, speed_mps, ..entry.fix })
    }

    pub fn finish(
        mut self,
        layout: &Layout,
        clock: &mut FileClock,
        intake: &mut Intake,
    ) -> Result<()> {
        if !self.backlog.is_empty() {
            clock.settle()?;
            self.shown_scale = self.shown_scale.or_else(|| self.gauge.verdict(LEAST_LEGS));
            self.release_backlog(clock, intake)?;
        }
        if let Some(scale) = self.shown_scale.or(layout.speed_scale.filter(|_| layout.is_log)) {
            let why = if self.shown_scale.is_some() { ", as the positions show" } else { "" };
            let unit = scale.symbol();
            intake
                .remarks
                .note(format!("speeds: read as {unit}{why} (--speed-unit corrects this)"));
        }
        if self.lost_speeds > 0 {
            intake.remarks.warn(format!(
                "{} speeds were left out: their column has no unit, and the positions do not show \
                 it; import the file again with --speed-unit kmh, mph, knots or mps to add them",
                self.lost_speeds
            ));
        }
        if self.named > usize::from(intake.options.renames_vehicle) {
            let names = self.vehicles.iter().filter_map(|vehicle| vehicle.name.as_ref());
            let names = Vec::from_iter(names.take(10).map(|name| quoted(name.as_str())));
            let more = if self.named > names.len() { ", …" } else { "" };
            let names = names.join(", ");
            intake
                .remarks
                .note(format!("vehicles: stored under the file's own names: {names}{more}"));
        }
        Ok(())
    }
}

fn read_entry(
    row: &TableRow,
    corner: Corner,
    layout: &Layout,
    intake: &mut Intake,
) -> Result<LoggedFix, Omission> {
    let cell = |role| layout.cell(row, role);
    let position = corner.position().ok_or(Omission::BadPosition)?;
    let void = ["0", "false", "no", "v", "invalid", "none", "no fix", "nofix", "nein", "falsch"];
    let valid = cell(Role::Valid);
    if position.is_zero() || !valid.is_empty() && void.iter().any(|v| valid.eq_ignore_ascii_case(v))
    {
        return Err(Omission::NO_FIX);
    }
    let time = layout.time(row).filter(|time| time.is_whole()).ok_or(Omission::BadTime)?;
    // Devices write -1 for "unknown".
    let mut magnitude = |role, most: f64| {
        let value = intake.optional(cell(role), row.line, |cell| {
            measure(cell, layout.decimal_mark).map(|(value, _)| value)
        });
        value.filter(|value| (0.0..=most).contains(value))
    };
    let mut fix = Fix {
        course_deg: magnitude(Role::Course, 360.0),
        satellites: magnitude(Role::Satellites, 255.0).map(|count| count as u8),
        quality: magnitude(Role::Quality, 255.0).map(|code| code as u8),
        hdop: magnitude(Role::Hdop, f64::MAX),
        ..Fix::new(Timestamp::MIN, position)
    };
    fix.altitude_m = layout.altitude(row, corner, intake);
    let speed = intake.optional(cell(Role::Speed), row.line, |cell| {
        match measure(cell, layout.decimal_mark)? {
            (speed, "") => Some((speed, layout.speed_scale)),
            (speed, unit) => Some((speed, Some(SpeedScale::named(unit)?))),
        }
    });
    let speed = speed.filter(|&(speed, _)| speed >= 0.0);
    fix.speed_mps = speed.map(|(speed, scale)| scale.map_or(speed, |scale| scale.to_mps(speed)));
    Ok(LoggedFix {
        line: row.line,
        vehicle: 0,
        origin: Origin::named(cell(Role::Origin)).unwrap_or(Origin::Import),
        time,
        fix,
        is_speed_in_mps: speed.is_some_and(|(_, scale)| scale.is_some()),
    })
}
