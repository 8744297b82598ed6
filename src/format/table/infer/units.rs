//! Finds a log's columns of speeds and heights under unusual headers, and their units.

use super::sample::Sample;
use super::track::Point;
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::layout::Layout;
use crate::format::table::vocabulary::{OTHER_MEASURE, OTHER_SPEED};
use crate::format::value::length::LengthUnit;
use crate::format::value::numbers::number_with_unit;
use crate::format::value::speed::{FileSpeedUnit, SpeedSample, SpeedUnitDetector};

/// So many legs (stretches between two fixes of a vehicle) decide the unit of speed before the file
/// has ended.
const MIN_LEGS_EARLY: usize = 200;
/// At the file's end, so many legs are enough.
const MIN_LEGS_AT_END: usize = 2;
/// It takes so many legs to find a column of speeds without a header, or to doubt a header.
const MIN_LEGS_UNAIDED: usize = 8;

const UNIT: &str = "unit uom einheit unidad";

/// Takes the column that holds nothing but names of units, if there is one.
pub(super) fn find_unit_column(sample: &Sample, layout: &mut Layout) {
    let is_unit =
        |cell: &str| LengthUnit::named(cell).is_some() || FileSpeedUnit::named(cell).is_some();
    let holds_units = |&column: &usize| {
        let follows_measure = [Role::Radius, Role::Speed]
            .iter()
            .any(|&role| layout.columns[role].is_some_and(|own| own + 1 == column));
        // "M" may also be a clothing size, and "NM" New Mexico, so the place or the header must
        // agree.
        sample.nearly_always(column, is_unit)
            && (follows_measure
                || sample.headers[column].mentions(UNIT)
                    && !sample.headers[column].suggests(Role::Altitude))
    };
    let found = sample.open_to(Role::Unit, &layout.columns).into_iter().find(holds_units);
    layout.columns[Role::Unit] = layout.columns[Role::Unit].or(found);
}

/// Completes the role of the altitude, and sets its unit.
pub(super) fn infer_altitude(sample: &Sample, layout: &mut Layout) {
    let is_altitude = |&column: &usize| {
        let header = &sample.headers[column];
        header.suggests(Role::Altitude)
            && !header.mentions(OTHER_MEASURE)
            && sample.mostly(column, |cell| layout.number(cell).is_some())
    };
    let found = sample.open_to(Role::Altitude, &layout.columns).into_iter().find(is_altitude);
    layout.columns[Role::Altitude] = layout.columns[Role::Altitude].or(found);
    let Some(column) = layout.columns[Role::Altitude] else { return };
    let header = &sample.headers[column];
    let in_next_column = || {
        let next = sample.headers.get(column + 1).filter(|next| next.mentions(UNIT));
        LengthUnit::named(next.and(sample.values(column + 1).next())?)
    };
    let unit =
        sample.options.length_unit.or(header.length_unit(Role::Altitude)).or_else(in_next_column);
    if unit.is_none()
        && header
            .bracketed()
            .is_some_and(|text| text.chars().all(char::is_lowercase) && text != "msl")
    {
        let name = sample.name(column);
        layout.warnings.push(format!(
            "{name} has an unknown unit, and was read as metres (--length-unit corrects this)"
        ));
    }
    layout.units.altitude = unit.unwrap_or_default();
}

/// Compares the numbers in `column` with the motion along `drives`. Cells that name their own unit
/// are left out.
fn detector(
    sample: &Sample,
    layout: &Layout,
    column: usize,
    drives: &[Vec<Point>],
) -> SpeedUnitDetector {
    let mut detector = SpeedUnitDetector::default();
    for drive in drives {
        let mut leg_start = None;
        for point in drive {
            let cell = sample.rows[point.row].cell(column);
            if let Some((speed, "")) = number_with_unit(cell, layout.decimal_mark) {
                detector.observe(
                    &mut leg_start,
                    SpeedSample { time: point.at.time, position: point.at.position, speed },
                );
            }
        }
    }
    detector
}

/// Completes the role of the speed, and sets its unit. `drives` are the vehicles' tracks in order
/// of time.
pub(super) fn infer_speed(
    sample: &Sample,
    layout: &mut Layout,
    drives: &[Vec<Point>],
) -> Result<()> {
    let Some(column) = layout.columns[Role::Speed].or_else(|| find_speed(sample, layout, drives))
    else {
        return Ok(());
    };
    layout.columns[Role::Speed] = Some(column);
    let header = &sample.headers[column];
    let name = sample.name(column);
    let mut detector = detector(sample, layout, column, drives);
    let in_unit_column =
        || FileSpeedUnit::named(sample.values(layout.columns[Role::Unit]?).next()?);
    let given = sample.options.speed_unit.or(header.speed_unit(Role::Speed));
    let stated = given.or_else(in_unit_column);
    if given.is_some() {
        // A column of units is then about something else.
        layout.columns[Role::Unit] = None;
    }
    if let Some(unit) = stated {
        layout.units.speed = Some(unit);
        layout
            .notes
            .push(format!("speeds: read as {} (--speed-unit corrects this)", unit.symbol()));
        let shown = detector.detected_unit(MIN_LEGS_UNAIDED).filter(|_| detector.has_short_legs());
        if let Some(shown) = shown.filter(|&shown| shown != unit) {
            layout.warnings.push(format!(
                "{name} was read as {}, but the positions suggest {}; --speed-unit corrects this",
                unit.symbol(),
                shown.symbol()
            ));
        }
        return Ok(());
    }
    let is_bare_speed = |cell: &str| matches!(number_with_unit(cell, layout.decimal_mark), Some((speed, "")) if speed > 0.0);
    // Over long legs, a speed in mph on winding roads passes for one in km/h. So only short legs
    // may decide where the header names a unit that is unknown.
    let has_unknown_unit =
        header.bracketed().is_some_and(|text| text.contains('/') || !text.is_ascii());
    let min_legs = if sample.is_final { MIN_LEGS_AT_END } else { MIN_LEGS_EARLY };
    layout.units.speed =
        detector.detected_unit(min_legs).filter(|_| !has_unknown_unit || detector.has_short_legs());
    match layout.units.speed {
        Some(unit) => layout.notes.push(format!(
            "speeds: read as {}, as the positions show (--speed-unit corrects this)",
            unit.symbol()
        )),
        // A vehicle that has only stood so far may yet drive.
        None if !sample.is_final => {
            layout.open.speed_unit = sample.mostly(column, |cell| {
                matches!(number_with_unit(cell, layout.decimal_mark), Some((_, "")))
            })
        }
        None if has_unknown_unit && sample.values(column).any(is_bare_speed) => {
            return Err(Error::new(format!(
                "{name} has an unknown unit, and the positions do not show it"
            ))
            .with_hint(
                "import it with --speed-unit kmh, mph, knots or mps, or with --column speed=",
            ));
        }
        None => {}
    }
    Ok(())
}

/// The column of speeds under an unusual header: one with a word or a unit for speed, or else one
/// whose numbers agree with the positions.
fn find_speed(sample: &Sample, layout: &Layout, drives: &[Vec<Point>]) -> Option<usize> {
    let mut columns = sample.open_to(Role::Speed, &layout.columns);
    columns.retain(|&column| {
        !sample.headers[column].mentions(OTHER_SPEED)
            && sample.mostly(column, |cell| layout.number(cell).is_some())
    });
    let has_unit = |&column: &usize| {
        let header = &sample.headers[column];
        let is_speed_with_unit = |cell: &str| {
            number_with_unit(cell, layout.decimal_mark)
                .is_some_and(|(_, unit)| unit != "ms" && FileSpeedUnit::named(unit).is_some())
        };
        // "ms" is more often milliseconds.
        header.speed_unit(Role::Speed).is_some() && !header.mentions("ms msec fps cms")
            || sample.mostly(column, is_speed_with_unit)
    };
    let is_named = |&column: &usize| sample.headers[column].suggests(Role::Speed);
    let agrees = |&column: &usize| {
        let mut detector = detector(sample, layout, column, drives);
        detector.follows_the_motion() && detector.detected_unit(MIN_LEGS_UNAIDED).is_some()
    };
    let first = |test: &dyn Fn(&usize) -> bool| columns.iter().copied().find(test);
    first(&|column| is_named(column) && has_unit(column))
        .or_else(|| first(&has_unit))
        .or_else(|| first(&is_named))
        .or_else(|| first(&agrees))
}
