//! Tells a vehicle's log from a list of places, and finds the names and the radii of places.

use std::collections::HashSet;

use super::sample::Sample;
use super::track::{self, Point};
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::layout::Layout;
use crate::format::table::row::{Positions, TableRow};
use crate::format::table::vocabulary::{DIAMETER, NO_RADIUS, OTHER_TIME, PLACE};
use crate::format::value::length::LengthUnit;
use crate::format::value::motion::{NOISE_M, median};
use crate::format::value::numbers::{number, number_with_unit};
use crate::format::value::written_time::WrittenTime;
use crate::model::Position;

/// The way out for a table of which it is open whether it holds fixes or waypoints.
pub(super) const FIXES_OR_WAYPOINTS_HINT: &str =
    "import it with --column time=HEADER for fixes, or --column name=HEADER for waypoints";

/// Fewer steps than this may be chance.
const MIN_STEPS: usize = 4;
/// "Most steps" are over this share of them.
const MOST: f64 = 0.75;
/// Named points that follow each other within this time are a drive, whatever their names.
const QUICK_STEP_S: f64 = 300.0;
/// No tracker reports less often than this.
const MAX_REPORT_INTERVAL_S: f64 = 6.0 * 3600.0;

/// Whether the points are a vehicle's fixes. They are if they have times, and also have a speed or
/// course, or few distinct names, or times that follow each other like a tracker's. `tracks` are in
/// the file's order.
pub(super) fn is_log(sample: &Sample, layout: &Layout, tracks: &[Vec<Point>]) -> bool {
    // Of all that trackbox exports, only waypoints have points and this column.
    let is_our_waypoints = sample.headers.iter().any(|header| header.is_called("on_device"));
    let is_timed_point = |row: &&&TableRow| {
        (row.geometry.is_empty() || !row.geometry.points.is_empty())
            && !layout.clock_cell(row).is_empty()
    };
    let timed = Vec::from_iter(sample.rows.iter().filter(is_timed_point));
    if is_our_waypoints || timed.is_empty() || sample.options.is_for_handset {
        return false;
    }
    let names = timed.iter().map(|row| layout.cell(row, Role::Name));
    let names = HashSet::<_>::from_iter(names.filter(|name| !name.is_empty()));
    let has_motion = layout.has(Role::Speed) || layout.has(Role::Course);
    let has_few_names = names.len() * 2 <= timed.len();
    let has_shapes = layout.columns[Role::Wkt]
        .is_some_and(|column| !sample.mostly(column, |cell| cell.contains("POINT")));
    if has_shapes && !layout.has(Role::Lat) {
        return false;
    }
    if has_motion || has_few_names {
        return true;
    }
    !layout.has(Role::Radius) && has_rhythm_of_a_tracker(sample, layout, &names, tracks)
}

/// Whether named points follow each other like a tracker's reports: within minutes, along a drive
/// at a regular interval, or within half an hour under names that differ only in a number.
fn has_rhythm_of_a_tracker(
    sample: &Sample,
    layout: &Layout,
    names: &HashSet<&str>,
    tracks: &[Vec<Point>],
) -> bool {
    /// A tracker's reports come this close to their usual interval.
    const INTERVAL_TOLERANCE: f64 = 0.25;
    let steps = Vec::from_iter(track::steps(tracks));
    let most_steps = |test: &dyn Fn(f64) -> bool| {
        let count = steps.iter().filter(|step| step.seconds > 0.0 && test(step.seconds)).count();
        count >= MIN_STEPS && count as f64 > MOST * (steps.len() + tracks.len()) as f64
    };
    if most_steps(&|seconds| seconds <= QUICK_STEP_S) {
        return true;
    }
    // A timetable of visits to customers is regular too.
    let names_places =
        layout.columns[Role::Name].is_some_and(|column| sample.headers[column].mentions(PLACE));
    let is_moving = steps.iter().any(|step| step.metres > NOISE_M);
    let Some(usual_s) = median(steps.iter().map(|step| step.seconds)) else { return false };
    let regular_steps =
        steps.iter().filter(|step| (step.seconds / usual_s - 1.0).abs() < INTERVAL_TOLERANCE);
    let is_regular = steps.len() >= MIN_STEPS && regular_steps.count() * 2 > steps.len();
    // Labels such as TP0131 and TP0132 differ only in their numbers.
    let stems =
        HashSet::<_>::from_iter(names.iter().map(|name| name.replace(char::is_numeric, "")));
    let is_numbered_drive = stems.len() == 1
        && !layout.has(Role::Symbol)
        && most_steps(&|seconds| seconds <= 6.0 * QUICK_STEP_S);
    let is_regular_drive = is_regular
        && usual_s <= MAX_REPORT_INTERVAL_S
        && tracks.iter().any(|track| track::is_driving(track));
    let is_other_time =
        layout.columns.clock().is_some_and(|column| sample.headers[column].mentions(OTHER_TIME));
    !names_places && !is_other_time && is_moving && (is_regular_drive || is_numbered_drive)
}

/// Fails for a table that has no time and no header for names, and whose points lie in a row like
/// those of a drive. Its time is then in a form that was not understood.
pub(super) fn check_is_no_drive(
    sample: &Sample,
    layout: &Layout,
    positions: &[Option<Position>],
) -> Result<()> {
    const MIN_POINTS: usize = 8;
    let is_known = layout.columns.clock().is_some()
        || sample.is_chosen(Role::Time)
        || [Role::Name, Role::Radius].iter().any(|&role| layout.has(role));
    let points = Vec::from_iter(positions.iter().flatten());
    let leads_onward = |three: &&[&Position]| {
        let longer_m =
            three[0].rough_distance_m(*three[1]).max(three[1].rough_distance_m(*three[2]));
        three[0].rough_distance_m(*three[2]) > longer_m
    };
    let is_in_a_row = points.windows(3).filter(leads_onward).count() as f64
        > MOST * points.windows(3).len() as f64;
    if sample.positions == Positions::InGeometry
        || is_known
        || layout.has(Role::Wkt)
        || points.len() < MIN_POINTS
        || !is_in_a_row
    {
        return Ok(());
    }
    Err(Error::new(format!(
        "its positions look like a drive, but no column is known to hold the time; {}",
        sample.column_list()
    ))
    .with_hint(FIXES_OR_WAYPOINTS_HINT))
}

/// Finds the name column by its values, if no header has shown it: takes the column of words that
/// has the most distinct values.
pub(super) fn find_names(sample: &Sample, layout: &mut Layout) {
    let is_words = |cell: &str| {
        cell.contains(char::is_alphabetic)
            && number(cell).is_none()
            && WrittenTime::parse(cell, None).is_none()
            && length_with_unit(cell, layout).is_none()
            && !cell.starts_with(['{', '[', '#'])
            && !["true", "false"].contains(&cell)
    };
    let distinct_values = |&column: &usize| sample.distinct_values(column).len();
    let mut columns = sample.open_to(Role::Name, &layout.columns);
    columns.retain(|&column| sample.mostly(column, is_words));
    let best = columns.into_iter().min_by_key(|column| std::cmp::Reverse(distinct_values(column)));
    // A column with few distinct values is a category. Taken for names, it would make zones
    // replace others of the same category.
    if let Some(column) = best.filter(|column| distinct_values(column) * 2 > sample.rows.len()) {
        layout.columns[Role::Name] = Some(column);
    }
}

/// The length in metres, if `cell` has a number and then its unit.
fn length_with_unit(cell: &str, layout: &Layout) -> Option<f64> {
    let (value, unit) = number_with_unit(cell, layout.decimal_mark)?;
    Some(LengthUnit::named(unit)?.to_metres(value))
}

/// Completes the role of the radius, and sets its unit. Fails if a column may be a radius, or its
/// unit is unknown, since places would else become waypoints or zones of the wrong size.
pub(super) fn infer_radius(sample: &Sample, layout: &mut Layout) -> Result<()> {
    /// Nobody gives a zone a radius of fewer metres.
    const MIN_RADIUS_M: f64 = 5.0;
    if !layout.has(Role::Radius) {
        layout.columns[Role::Radius] = find_radius(sample, layout)?;
        super::units::find_unit_column(sample, layout);
    }
    let Some(column) = layout.columns[Role::Radius] else { return Ok(()) };
    let header = &sample.headers[column];
    layout.units.is_diameter = header.mentions(DIAMETER);
    if let Some(unit) = sample.options.length_unit.or(header.length_unit(Role::Radius)) {
        layout.units.radius = unit;
        // A column of units is then about something else.
        layout.columns[Role::Unit] = None;
        return Ok(());
    }
    let sizes = Vec::from_iter(sample.numbers(column).into_iter().filter(|&size| size > 0.0));
    let is_too_small = sizes.iter().all(|&size| size < MIN_RADIUS_M);
    let has_unknown_unit =
        header.bracketed().is_some_and(|text| !text.eq_ignore_ascii_case("optional"));
    if sizes.is_empty() || layout.has(Role::Unit) || !is_too_small && !has_unknown_unit {
        return Ok(());
    }
    let cause = if has_unknown_unit {
        "has an unknown unit"
    } else {
        "has no unit, and is too small for metres"
    };
    Err(Error::new(format!("{} {cause}", sample.name(column)))
        .with_hint("import it with --length-unit m, km, ft, yd or mi"))
}

/// The column of radii under an unusual header: one with a word for it, or else one of round
/// lengths. People choose a radius, so it is round, while a height or a distance is measured.
fn find_radius(sample: &Sample, layout: &Layout) -> Result<Option<usize>> {
    const USUAL_RADIUS_M: std::ops::RangeInclusive<f64> = 10.0..=50_000.0;
    let has_points = sample.rows.iter().any(|row| !row.geometry.points.is_empty())
        || layout.has(Role::Lat)
        || layout.has(Role::Position);
    let mut columns = sample.open_to(Role::Radius, &layout.columns);
    columns.retain(|&column| {
        has_points && sample.mostly(column, |cell| layout.number(cell).is_some())
    });
    if let Some(&column) =
        columns.iter().find(|&&column| sample.headers[column].suggests(Role::Radius))
    {
        return Ok(Some(column));
    }
    columns.retain(|&column| {
        !sample.headers[column].mentions(NO_RADIUS)
            && !sample.headers[column].suggests(Role::Altitude)
    });
    // Such as 250, 1200 or 0.75, and not 253 or 0.738.
    let is_round = |cell: &str| {
        let digits = cell.replace(|letter: char| !letter.is_ascii_digit(), "");
        let significant = digits.trim_matches('0');
        let is_small = layout.number(cell) < Some(10.0);
        match significant.len() {
            ..=1 => true,
            2 => is_small || digits.ends_with(['0', '5']),
            3 => significant.ends_with('5') || digits.ends_with('0'),
            _ => false,
        }
    };
    columns.retain(|&column| {
        sample.share(column, |cell| layout.number(cell).is_none() || is_round(cell)) > 0.9
    });
    let is_usual =
        |metres: Option<f64>| metres.is_some_and(|metres| USUAL_RADIUS_M.contains(&metres));
    let is_length = |&column: &usize| match sample.headers[column].length_unit(Role::Radius) {
        Some(unit) => sample.mostly(column, |cell| is_usual(layout.length_m(cell, unit))),
        None => sample.mostly(column, |cell| is_usual(length_with_unit(cell, layout))),
    };
    let lengths = Vec::from_iter(columns.iter().copied().filter(is_length));
    if let [column] = lengths[..] {
        return Ok(Some(column));
    }
    // Round numbers without a unit may be metres, unless they rise in equal steps, as the numbers
    // of a tour's stops do.
    let may_be_metres = |&column: &usize| {
        let sizes = sample.numbers(column);
        sizes.len() > 1
            && sizes.iter().all(|size| {
                (25.0..=5000.0).contains(size) && (size % 10.0 == 0.0 || size % 25.0 == 0.0)
            })
            && !(sizes.len() > 2
                && sizes
                    .windows(2)
                    .all(|pair| pair[1] - pair[0] == sizes[1] - sizes[0] && pair[1] > pair[0]))
    };
    let Some(column) = lengths.first().copied().or(columns.into_iter().find(may_be_metres)) else {
        return Ok(None);
    };
    Err(Error::new(format!(
        "{} may be the radius of a zone around each place",
        sample.name(column)
    ))
    .with_hint(format!(
        "import it with {} if so, or else with --column radius=",
        sample.flag(Role::Radius, column)
    )))
}
