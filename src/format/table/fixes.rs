//! Turns the rows of a log (a table of timed positions of vehicles) into fixes.

use std::collections::HashMap;

use super::layout::{Layout, VehicleCells};
use super::row::TableRow;
use super::time_format::RowTime;
use crate::error::{Error, Result};
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::role::Role;
use crate::format::value::geometry::Vertex;
use crate::format::value::numbers::number_with_unit;
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::time_resolver::TimeSequence;
use crate::model::{Fix, MINUTE_MS, Origin, Timestamp, Vehicle};
use crate::plural::{by_count, counted};

const MAX_VEHICLES: usize = 10_000;
/// No logger writes more rows than this in a minute. Further rows with the same minute are taken
/// for repeats, and are spread over that minute as a group of their own.
const MAX_FIXES_OF_A_MINUTE: usize = 600;

/// What is tracked for each value of the vehicle column.
#[derive(Default)]
struct VehicleState {
    /// `None` for the rows that name no vehicle.
    name: Option<Vehicle>,
    sequence: TimeSequence,
    /// The latest fixes, if their times have no seconds. They all have the same minute. They wait
    /// until another time comes, and are then spread evenly over their minute.
    same_minute: Vec<(Origin, Fix)>,
}

/// Converts the rows of one table to fixes, and keeps each vehicle's order.
#[derive(Default)]
pub(super) struct FixConverter {
    vehicles: Vec<VehicleState>,
    /// Indexes into `vehicles`.
    by_name: HashMap<String, usize>,
    /// The index of the last row's vehicle.
    latest: Option<usize>,
    /// How many speeds were left out because their unit is unknown.
    lost_speeds: u64,
    /// How many fixes have shared their minute with others.
    spread_fixes: usize,
}

impl FixConverter {
    /// Whether a fix is read from `role`, besides its position.
    pub fn uses(role: Role) -> bool {
        use Role::*;
        role.is_time()
            || matches!(
                role,
                Vehicle | Altitude | Speed | Unit | Course | Satellites | Hdop | Quality
            )
            || matches!(role, Valid | Accuracy | Source | Origin)
    }

    /// Converts a row whose position is `vertex`, or counts it as skipped.
    pub fn push(
        &mut self,
        row: &TableRow,
        vertex: Vertex,
        vehicle: &str,
        layout: &mut Layout,
        context: &mut ReadContext,
    ) -> Result<()> {
        let index = self.index_of(vehicle, layout.vehicle_cells)?;
        let read = index.ok_or(Omission::BadRow).and_then(|index| {
            let (time, fix) = self.read_fix(row, vertex, layout, context)?;
            Ok((index, time, fix))
        });
        let (index, RowTime { written, zone }, fix) = match read {
            Ok(read) => read,
            Err(reason) => {
                context.diagnostics.skip(reason, row.line);
                return Ok(());
            }
        };
        let time =
            layout.resolver.instant_now(&written, zone, &mut self.vehicles[index].sequence)?;
        let Some(time) = time.filter(|&time| time >= Timestamp::GPS_EPOCH) else {
            context.diagnostics.skip(Omission::BadTime, row.line);
            return Ok(());
        };
        let origin = Origin::named(layout.cell(row, Role::Origin)).unwrap_or(Origin::Import);
        let fix = Fix { time, ..fix };
        let is_only_minute =
            written.lacks_seconds || layout.has_zeroed_seconds && time.unix_ms() % MINUTE_MS == 0;
        let waiting = &self.vehicles[index].same_minute;
        if waiting
            .first()
            .is_some_and(|(_, first)| first.time != time || waiting.len() == MAX_FIXES_OF_A_MINUTE)
        {
            self.spread_minute(index, layout, context)?;
        }
        let vehicle = &mut self.vehicles[index];
        if is_only_minute {
            vehicle.same_minute.push((origin, fix));
            return Ok(());
        }
        context.add_fix(vehicle.name.clone(), origin, fix)
    }

    /// The index of the vehicle whose cell is `name`, which is added if it is new. `None` if `name`
    /// is not a valid name.
    fn index_of(&mut self, name: &str, cells: VehicleCells) -> Result<Option<usize>> {
        let name = match cells {
            VehicleCells::OnFirstRow if name.is_empty() && self.latest.is_some() => {
                return Ok(self.latest);
            }
            VehicleCells::Replaced => "",
            _ => name,
        };
        self.latest = self.by_name.get(name).copied();
        let vehicle = match self.latest {
            Some(_) => return Ok(self.latest),
            None if name.is_empty() => None,
            None => match name.parse() {
                Ok(vehicle) => Some(vehicle),
                Err(_) => return Ok(None),
            },
        };
        if self.vehicles.len() == MAX_VEHICLES {
            return Err(Error::new(format!("it names over {MAX_VEHICLES} vehicles"))
                .with_hint("name the right column with --column vehicle=HEADER"));
        }
        self.latest = Some(self.vehicles.len());
        self.by_name.insert(name.to_owned(), self.vehicles.len());
        self.vehicles.push(VehicleState { name: vehicle, ..VehicleState::default() });
        Ok(self.latest)
    }

    /// Passes on the fixes of one vehicle that share a minute, at equal steps within it.
    fn spread_minute(
        &mut self,
        index: usize,
        layout: &Layout,
        context: &mut ReadContext,
    ) -> Result<()> {
        let vehicle = &mut self.vehicles[index];
        if layout.is_newest_first {
            vehicle.same_minute.reverse();
        }
        let count = vehicle.same_minute.len();
        self.spread_fixes += if count > 1 { count } else { 0 };
        for (step, (origin, fix)) in vehicle.same_minute.drain(..).enumerate() {
            let time = fix.time.plus_ms(MINUTE_MS * step as i64 / count as i64);
            context.add_fix(vehicle.name.clone(), origin, Fix { time, ..fix })?;
        }
        Ok(())
    }

    /// Reads the cells of a fix. The fix's own time is a placeholder: the caller replaces it once
    /// it has resolved the `RowTime`.
    fn read_fix(
        &mut self,
        row: &TableRow,
        vertex: Vertex,
        layout: &Layout,
        context: &mut ReadContext,
    ) -> Result<(RowTime, Fix), Omission> {
        let cell = |role| layout.cell(row, role);
        let position = vertex.position().ok_or(Omission::BadPosition)?;
        if position.is_zero() {
            return Err(Omission::NO_FIX);
        }
        let is_overruled =
            |reason: &Omission| *reason == Omission::Unreliable && context.options.is_forced;
        if let Some(objection) = layout.objection(row).filter(|reason| !is_overruled(reason)) {
            return Err(objection);
        }
        let time = layout
            .time(row)
            .filter(|time| time.written.has_date_and_time())
            .ok_or(Omission::BadTime)?;
        // A value out of range is dropped without a message, since devices write -1 for "unknown".
        let mut in_range = |role, max: f64| {
            let value = context.parse_optional(cell(role), row.line, |cell| layout.number(cell));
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

        let speed = context.parse_optional(cell(Role::Speed), row.line, |text| {
            match number_with_unit(text, layout.decimal_mark)? {
                (speed, "") if layout.has(Role::Unit) => {
                    Some((speed, FileSpeedUnit::named(cell(Role::Unit)).or(layout.units.speed)))
                }
                (speed, "") => Some((speed, layout.units.speed)),
                (speed, unit) => Some((speed, Some(FileSpeedUnit::named(unit)?))),
            }
        });
        fix.speed_mps = match speed {
            Some((speed, Some(unit))) if speed >= 0.0 => Some(unit.to_mps(speed)),
            // Zero is the same in every unit.
            Some((0.0, None)) => Some(0.0),
            Some((speed, None)) if speed > 0.0 => {
                self.lost_speeds += 1;
                None
            }
            _ => None,
        };
        Ok((time, fix))
    }

    /// Passes on the fixes that still wait, and tells the user how times and vehicles were read.
    pub fn finish(mut self, layout: &Layout, context: &mut ReadContext) -> Result<()> {
        for index in 0..self.vehicles.len() {
            self.spread_minute(index, layout, context)?;
        }
        if self.spread_fixes > 0 {
            context.diagnostics.note(format!(
                "times: {} rows share their minute and have no seconds, so they were spread over it in order",
                self.spread_fixes
            ));
        }
        if self.lost_speeds > 0 {
            context.diagnostics.warn(format!(
                "{} {} left out: the column has no unit, and the positions do not show \
                 it; import the file again with --speed-unit kmh, mph, knots or mps to add them",
                counted(self.lost_speeds, "speed"),
                by_count(self.lost_speeds, "was", "were"),
            ));
        }
        let names = self.vehicles.iter().filter_map(|vehicle| vehicle.name.as_ref());
        context.note_vehicles("the file's own names", names.map(Vehicle::as_str));
        Ok(())
    }
}
