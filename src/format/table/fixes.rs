//! Turns the rows of a log (a table of timed positions of vehicles) into fixes.

use std::collections::HashMap;

use super::backlog::{Backlog, PendingFix};
use super::layout::Layout;
use super::row::TableRow;
use crate::error::{Error, Result, quoted};
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::role::Role;
use crate::format::value::geometry::Vertex;
use crate::format::value::numbers::number_with_unit;
use crate::format::value::speed::{FileSpeedUnit, SpeedSample, SpeedUnitDetector};
use crate::format::value::time_resolver::{TimeResolver, TimeSequence};
use crate::model::{Fix, Origin, Timestamp, Vehicle};
use crate::plural::{by_count, counted};

const MAX_VEHICLES: usize = 10_000;
/// So many legs (stretches between two fixes of a vehicle) decide the unit of speed before the file
/// has ended.
const MIN_LEGS_EARLY: usize = 200;
/// At the file's end, so many legs are enough.
const MIN_LEGS_AT_END: usize = 2;
/// The detector is asked for the unit each time that it has had so many more speeds.
const DETECT_EVERY_SPEEDS: u64 = 1024;
/// If so many speeds have not shown their unit, the rest will not, and fixes no longer wait for it.
const MAX_SAMPLED_SPEEDS: u64 = 1_000_000;

/// A note to the user names at most so many vehicles.
const MAX_LISTED_VEHICLES: usize = 10;

/// What is tracked for each value of the vehicle column.
#[derive(Default)]
struct VehicleState {
    /// `None` for the rows that name no vehicle.
    name: Option<Vehicle>,
    sequence: TimeSequence,
    leg_start: Option<SpeedSample>,
}

/// Converts the rows of one table to fixes, and keeps their order.
///
/// Fixes wait in a backlog while any of three things is undecided: the order of day and month, the
/// unit of speed, and whether the table has only one vehicle, whose name `--vehicle` would replace.
#[derive(Default)]
pub(super) struct FixConverter {
    vehicles: Vec<VehicleState>,
    /// Indexes into `vehicles`.
    by_name: HashMap<String, usize>,
    /// How many of `vehicles` have a name.
    named_vehicles: usize,
    backlog: Backlog,
    detector: SpeedUnitDetector,
    /// How many speeds above 0 and without a unit the detector has had.
    sampled_speeds: u64,
    detected_unit: Option<FileSpeedUnit>,
    /// How many speeds were left out because their unit stayed unknown.
    lost_speeds: u64,
}

impl FixConverter {
    /// The roles that a fix is read from, besides its position.
    pub const ROLES: &[Role] = {
        use Role::*;
        &[Time, Date, Vehicle, Altitude, Speed, Course, Satellites, Hdop, Quality, Valid, Origin]
    };

    /// Converts a row whose position is `vertex`, or counts it as skipped.
    pub fn push(
        &mut self,
        row: &TableRow,
        vertex: Vertex,
        vehicle: &str,
        layout: &Layout,
        resolver: &mut TimeResolver,
        context: &mut ReadContext,
    ) -> Result<()> {
        let mut pending = match read_fix(row, vertex, layout, context) {
            Ok(pending) => pending,
            Err(reason) => {
                context.diagnostics.skip(reason, row.line);
                return Ok(());
            }
        };
        let Some(vehicle) = self.index_of(vehicle)? else {
            context.diagnostics.skip(Omission::BadRow, row.line);
            return Ok(());
        };
        pending.vehicle = vehicle;
        resolver.observe(&pending.time);
        if self.detected_unit.is_none() && self.sampled_speeds < MAX_SAMPLED_SPEEDS {
            self.sample_speed(&pending);
        }
        // Fixes need not wait if no speed lacks a unit, or if the detector has given up.
        let knows_speeds =
            self.detected_unit.is_some() || matches!(self.sampled_speeds, 0 | MAX_SAMPLED_SPEEDS);
        // While only one vehicle is named, a second may yet come, and then neither is renamed.
        let knows_vehicle = !context.options.renames_vehicle || self.named_vehicles != 1;
        if !(resolver.is_order_known() && knows_speeds && knows_vehicle) {
            return self.backlog.push(&pending);
        }
        self.release_backlog(resolver, context)?;
        self.release(&pending, resolver, context)
    }

    /// The index of the vehicle called `name`, which is added if it is new. `None` if `name` is not
    /// a valid name.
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
        self.named_vehicles += usize::from(vehicle.is_some());
        self.by_name.insert(name.to_owned(), self.vehicles.len());
        self.vehicles.push(VehicleState { name: vehicle, ..VehicleState::default() });
        Ok(Some(self.vehicles.len() - 1))
    }

    fn sample_speed(&mut self, pending: &PendingFix) {
        let Some(speed) = pending.fix.speed_mps.filter(|_| !pending.is_speed_in_mps) else {
            return;
        };
        // Only the steps between times matter here, so any reading of the date will do.
        let Some(date) = pending.time.dates.into_iter().flatten().next() else { return };
        let time = Timestamp::midnight(date).plus_ms(pending.time.ms_of_day.unwrap_or(0));
        let leg_start = &mut self.vehicles[pending.vehicle].leg_start;
        self.detector
            .observe(leg_start, SpeedSample { time, position: pending.fix.position, speed });
        self.sampled_speeds += u64::from(speed > 0.0);
        if speed > 0.0 && self.sampled_speeds.is_multiple_of(DETECT_EVERY_SPEEDS) {
            self.detected_unit = self.detector.detected_unit(MIN_LEGS_EARLY);
        }
    }

    fn release_backlog(
        &mut self,
        resolver: &mut TimeResolver,
        context: &mut ReadContext,
    ) -> Result<()> {
        if self.backlog.is_empty() {
            return Ok(());
        }
        std::mem::take(&mut self.backlog).drain(|pending| self.release(&pending, resolver, context))
    }

    /// Resolves the time, the speed and the vehicle of a fix, and gives it to `context`.
    fn release(
        &mut self,
        pending: &PendingFix,
        resolver: &mut TimeResolver,
        context: &mut ReadContext,
    ) -> Result<()> {
        let Some(vehicle) = self.vehicles.get_mut(pending.vehicle) else { return Ok(()) };
        let time = resolver.instant(&pending.time, &mut vehicle.sequence);
        let Some(time) = time.filter(|&time| time >= Timestamp::GPS_EPOCH) else {
            context.diagnostics.skip(Omission::BadTime, pending.line);
            return Ok(());
        };
        let speed_mps = pending.fix.speed_mps.and_then(|speed| match self.detected_unit {
            _ if pending.is_speed_in_mps || speed == 0.0 => Some(speed),
            Some(unit) => Some(unit.to_mps(speed)),
            None => {
                self.lost_speeds += 1;
                None
            }
        });
        let is_renamed = context.options.renames_vehicle && self.named_vehicles == 1;
        let name = vehicle.name.clone().filter(|_| !is_renamed);
        context.add_fix(name, pending.origin, Fix { time, speed_mps, ..pending.fix })
    }

    /// Releases the fixes that still wait, and tells the user how speeds and vehicles were read.
    pub fn finish(
        mut self,
        layout: &Layout,
        resolver: &mut TimeResolver,
        context: &mut ReadContext,
    ) -> Result<()> {
        if !self.backlog.is_empty() {
            resolver.decide_order()?;
            self.detected_unit =
                self.detected_unit.or_else(|| self.detector.detected_unit(MIN_LEGS_AT_END));
            self.release_backlog(resolver, context)?;
        }
        if let Some(unit) = self.detected_unit.or(layout.speed_unit.filter(|_| layout.is_log)) {
            let why = if self.detected_unit.is_some() { ", as the positions show" } else { "" };
            let unit = unit.symbol();
            context
                .diagnostics
                .note(format!("speeds: read as {unit}{why} (--speed-unit corrects this)"));
        }
        if self.lost_speeds > 0 {
            context.diagnostics.warn(format!(
                "{} {were} left out: the column has no unit, and the positions do not show \
                 it; import the file again with --speed-unit kmh, mph, knots or mps to add them",
                counted(self.lost_speeds, "speed"),
                were = by_count(self.lost_speeds, "was", "were")
            ));
        }
        let is_renamed = context.options.renames_vehicle && self.named_vehicles == 1;
        if self.named_vehicles > 0 && !is_renamed {
            let names = self.vehicles.iter().filter_map(|vehicle| vehicle.name.as_ref());
            let names =
                Vec::from_iter(names.take(MAX_LISTED_VEHICLES).map(|name| quoted(name.as_str())));
            let more = if self.named_vehicles > names.len() { ", …" } else { "" };
            let names = names.join(", ");
            context
                .diagnostics
                .note(format!("vehicles: stored under the file's own names: {names}{more}"));
        }
        Ok(())
    }
}

/// Reads the cells of a fix. The caller sets the vehicle.
fn read_fix(
    row: &TableRow,
    vertex: Vertex,
    layout: &Layout,
    context: &mut ReadContext,
) -> Result<PendingFix, Omission> {
    let cell = |role| layout.cell(row, role);
    let position = vertex.position().ok_or(Omission::BadPosition)?;
    // "V" is NMEA's status for a void fix.
    const INVALID_FIX_WORDS: [&str; 10] =
        ["0", "false", "no", "v", "invalid", "none", "no fix", "nofix", "nein", "falsch"];
    let is_invalid =
        INVALID_FIX_WORDS.iter().any(|word| cell(Role::Valid).eq_ignore_ascii_case(word));
    if position.is_zero() || is_invalid {
        return Err(Omission::NO_FIX);
    }
    let time = layout.time(row).filter(|time| time.has_date_and_time()).ok_or(Omission::BadTime)?;
    // A value out of range is dropped without a message, since devices write -1 for "unknown".
    let mut in_range = |role, max: f64| {
        let value = context.parse_optional(cell(role), row.line, |cell| {
            number_with_unit(cell, layout.decimal_mark).map(|(value, _)| value)
        });
        value.filter(|value| (0.0..=max).contains(value))
    };
    let mut fix = Fix {
        course_deg: in_range(Role::Course, 360.0),
        satellites: in_range(Role::Satellites, u8::MAX.into()).map(|count| count as u8),
        quality: in_range(Role::Quality, u8::MAX.into()).map(|code| code as u8),
        hdop: in_range(Role::Hdop, f64::MAX),
        ..Fix::new(Timestamp::MIN, position)
    };
    fix.altitude_m = layout.altitude(row, vertex, context);
    let speed =
        context.parse_optional(cell(Role::Speed), row.line, |cell| {
            match number_with_unit(cell, layout.decimal_mark)? {
                (speed, "") => Some((speed, layout.speed_unit)),
                (speed, unit) => Some((speed, Some(FileSpeedUnit::named(unit)?))),
            }
        });
    let speed = speed.filter(|&(speed, _)| speed >= 0.0);
    fix.speed_mps = speed.map(|(speed, unit)| unit.map_or(speed, |unit| unit.to_mps(speed)));
    Ok(PendingFix {
        line: row.line,
        // A placeholder, which the caller replaces.
        vehicle: 0,
        origin: Origin::named(cell(Role::Origin)).unwrap_or(Origin::Import),
        time,
        fix,
        is_speed_in_mps: speed.is_some_and(|(_, unit)| unit.is_some()),
    })
}
