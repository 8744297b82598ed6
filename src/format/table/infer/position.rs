//! Finds the columns that hold a table's positions, and how those are written.
//!
//! Values can show that two columns are coordinates, and in which notation. They show which is the
//! latitude only through a number over 90, a hemisphere's letter or a course. Otherwise it takes a
//! header, or the user.

use geo::{Bearing, Haversine};

use super::sample::Sample;
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::layout::Layout;
use crate::format::value::coordinates::{AxisOrder, Notation};
use crate::format::value::motion::{median, quantile};
use crate::format::value::numbers::{
    coordinate_pair, degrees, looks_like_coordinate, looks_like_coordinate_pair, number,
};
use crate::format::value::written_time::WrittenTime;

/// The headers of projected coordinates, which are never degrees in another notation.
const PROJECTED: &str = "x y xcoord ycoord easting northing hochwert rechtswert nordwert ostwert";
/// The share of a column's numbers that must fit a range. The rest may be broken.
const MOST: f64 = 0.9;

/// Completes the columns of `layout` for positions in one or two cells, and sets their format.
pub(super) fn infer(sample: &Sample, layout: &mut Layout) -> Result<()> {
    if !layout.columns.has_positions() {
        find_by_header_words(sample, layout)?;
    }
    let mut is_order_known = true;
    if !layout.columns.has_positions() {
        is_order_known = layout.has(Role::Lat) || layout.has(Role::Lon);
        find_by_values(sample, layout)?;
    }
    if let Some(column) = layout.columns[Role::Position] {
        layout.position.pair_order = order_in_cell(sample, column)?;
    }
    let Some((lat, lon)) = layout.columns[Role::Lat].zip(layout.columns[Role::Lon]) else {
        return Ok(());
    };
    if [lat, lon].iter().any(|&column| sample.values(column).any(|cell| cell.contains(','))) {
        layout.decimal_mark = ',';
    }
    layout.position.notation = notation(sample, [lat, lon])?;
    if layout.position.notation != Notation::Degrees {
        let notation = layout.position.notation.describe();
        layout.notes.push(format!("positions: read as {notation} (--coordinates corrects this)"));
    }
    let is_chosen = sample.is_chosen(Role::Lat) && sample.is_chosen(Role::Lon);
    if is_chosen || sample.options.crs.is_some() && is_order_known {
        return Ok(());
    }
    let order = if is_order_known {
        order_by_range([lat, lon].map(|column| angles(sample, column, layout.position.notation)))
    } else {
        Some(order_of_columns(sample, layout, [lat, lon])?)
    };
    if order == Some(AxisOrder::LonLat) {
        layout.columns[Role::Lat] = Some(lon);
        layout.columns[Role::Lon] = Some(lat);
        if is_order_known {
            let name = sample.name(lat);
            layout.warnings.push(format!("{name} is over 90, so it was read as the longitude"));
        }
    }
    Ok(())
}

fn is_angle(cell: &str) -> bool {
    degrees(cell, "NSEW").is_some()
}

/// Takes the columns of numbers whose headers have a word for latitude or longitude among others,
/// as `pos_lat` has. Fails if there are several, as for the start and the end of a trip.
fn find_by_header_words(sample: &Sample, layout: &mut Layout) -> Result<()> {
    for (role, other) in [(Role::Lat, Role::Lon), (Role::Lon, Role::Lat)] {
        let mut found = sample.open_to(role, &layout.columns);
        found.retain(|&column| {
            let header = &sample.headers[column];
            header.suggests(role)
                && !header.suggests(other)
                && sample.mostly(column, is_angle)
                && sample.values(column).any(looks_like_coordinate)
        });
        // An accelerometer has an x and a y too.
        if found.iter().any(|&column| !sample.headers[column].mentions("x y")) {
            found.retain(|&column| !sample.headers[column].mentions("x y"));
        }
        match found[..] {
            [] => {}
            [column] => layout.columns[role] = Some(column),
            [first, second, ..] => {
                let [first_name, second_name] = [first, second].map(|column| sample.name(column));
                return Err(Error::new(format!(
                    "it has several positions in a row, such as {first_name} and {second_name}"
                ))
                .with_hint("choose one with --column lat=HEADER --column lon=HEADER"));
            }
        }
    }
    Ok(())
}

/// Takes the columns whose values look like coordinates. Two are given their roles in the table's
/// order, which the caller checks.
fn find_by_values(sample: &Sample, layout: &mut Layout) -> Result<()> {
    let missing =
        Vec::from_iter([Role::Lat, Role::Lon].into_iter().filter(|&role| !layout.has(role)));
    if missing.iter().any(|&role| sample.is_chosen(role)) {
        return Ok(());
    }
    let mut found = sample.free_columns(&layout.columns);
    found.retain(|&column| could_be_coordinate(sample, column));
    if found.len() > missing.len() {
        found.retain(|&column| changes_like_a_coordinate(sample, column));
    }
    if found.len() == missing.len() {
        for (role, column) in missing.into_iter().zip(found) {
            layout.columns[role] = Some(column);
        }
        return Ok(());
    }
    let mut pairs = sample.open_to(Role::Position, &layout.columns);
    pairs.retain(|&column| sample.mostly(column, looks_like_coordinate_pair));
    if let [column] = pairs[..] {
        layout.columns[Role::Position] = Some(column);
    } else if found.len() > missing.len() {
        let names = Vec::from_iter(found.iter().map(|&column| sample.name(column))).join(", ");
        return Err(Error::new(format!("any two of {names} could hold the position"))
            .with_hint("name them with --column lat=HEADER --column lon=HEADER"));
    }
    Ok(())
}

/// Whether the column's values are written like coordinates, and nothing says that they are not.
fn could_be_coordinate(sample: &Sample, column: usize) -> bool {
    /// This share of the values must have the decimals of a coordinate. It is low because many
    /// programs drop trailing zeros, and write 45.120 as 45.12.
    const MIN_SHARE: f64 = 0.4;
    let is_serial_date = |cell: &str| WrittenTime::from_serial(cell, 0.0).is_some();
    let is_fraction = |cell: &str| number(cell).is_some_and(|value| (0.0..1.0).contains(&value));
    let is_time_of_serial_date = column > 0
        && sample.nearly_always(column - 1, is_serial_date)
        && sample.nearly_always(column, is_fraction);
    let other_roles = [Role::Time, Role::Date, Role::Speed, Role::Altitude, Role::Course];
    // A packed time such as 093000.000 has its decimals only for show.
    let has_real_decimals = |cell: &str| {
        number(cell).is_none_or(|value| value.fract() != 0.0) || !cell.contains(['.', ','])
    };
    sample.share(column, |cell| looks_like_coordinate(cell) && has_real_decimals(cell)) > MIN_SHARE
        && !sample.mostly(column, is_serial_date)
        && !is_time_of_serial_date
        && !other_roles.iter().any(|&role| sample.headers[column].suggests(role))
}

/// Whether the column's numbers change from row to row, by little and not by equal steps. Times,
/// counters, ids and most measurements do not.
fn changes_like_a_coordinate(sample: &Sample, column: usize) -> bool {
    const MAX_STEP_DEG: f64 = 0.2;
    let values = angles(sample, column, Notation::Degrees);
    let Some(size) = median(values.iter().copied()) else { return false };
    // The notation is not known yet, so the size stands for it: degrees, ddmm.mmmm, or degrees
    // times 10^7.
    let numbers_per_degree = match size {
        ..=180.0 => 1.0,
        ..=18_000.0 => 100.0,
        _ => 1e7,
    };
    let steps = Vec::from_iter(values.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
    let Some(usual_step) = median(steps.iter().copied()) else { return false };
    let equal_steps = steps.iter().filter(|&&step| step == usual_step).count();
    let is_counter = usual_step > 0.0 && equal_steps * 2 > steps.len();
    steps.iter().any(|&step| step > 0.0)
        && !is_counter
        && usual_step < MAX_STEP_DEG * numbers_per_degree
}

/// The sizes of a column's angles in degrees, without the zeros that stand for "no position". A
/// number that is invalid in `notation` counts as infinite.
fn angles(sample: &Sample, column: usize, notation: Notation) -> Vec<f64> {
    let numbers = sample.values(column).filter_map(|cell| degrees(cell, "NSEW"));
    let in_degrees = |number| notation.to_degrees(number).map_or(f64::INFINITY, f64::abs);
    numbers.filter(|&number| number != 0.0).map(in_degrees).collect()
}

/// How the numbers of two columns of coordinates stand for angles.
fn notation(sample: &Sample, columns: [usize; 2]) -> Result<Notation> {
    if let Some(chosen) = sample.options.coordinates.iter().find_map(|choice| choice.notation()) {
        return Ok(chosen);
    }
    let header = &sample.headers[columns[0]];
    let named = [
        ("e7", Notation::Scaled(7)),
        ("e6", Notation::Scaled(6)),
        ("e5", Notation::Scaled(5)),
        ("semicircles", Notation::Semicircles),
    ];
    let lower_case = header.text.to_lowercase();
    if let Some((_, notation)) =
        named.into_iter().find(|(word, _)| lower_case.ends_with(word) || header.mentions(word))
    {
        return Ok(notation);
    }
    let fits = |notation| {
        let sizes = columns.map(|column| quantile(angles(sample, column, notation), MOST));
        let [first, second] = sizes.map(|size| size.unwrap_or(0.0));
        first.max(second) <= 180.0 && first.min(second) <= 90.0
    };
    // Rows that are off the globe are skipped, and the message for them names --crs.
    let is_projected = sample.options.crs.is_some() || header.is_any_of(PROJECTED);
    let is_mostly_degrees = columns.iter().all(|&column| {
        median(angles(sample, column, Notation::Degrees)).is_none_or(|size| size <= 180.0)
    });
    if is_projected || is_mostly_degrees {
        return Ok(Notation::Degrees);
    }
    let is_whole = |&column: &usize| {
        angles(sample, column, Notation::Degrees).iter().all(|size| size.fract() == 0.0)
    };
    if !columns.iter().all(is_whole) {
        let notation = Notation::DegreesAndMinutes;
        return Ok(if fits(notation) { notation } else { Notation::Degrees });
    }
    // Garmin's FIT files have this name for a latitude in semicircles.
    if header.is_any_of("positionlat") && fits(Notation::Semicircles) {
        return Ok(Notation::Semicircles);
    }
    match [6, 7].map(|power| fits(Notation::Scaled(power))) {
        [false, true] => Ok(Notation::Scaled(7)),
        [_, false] => Ok(Notation::Degrees),
        [true, true] => {
            let [first, second] = columns.map(|column| sample.name(column));
            Err(Error::new(format!("{first} and {second} hold whole numbers of an unknown scale"))
                .with_hint(
                    "for degrees times 10^6, import it with --coordinates e6 (or e5, or e7); \
                     for metres, with --crs EPSG:CODE",
                ))
        }
    }
}

/// The order of two lists of angles, if only one of them can be latitudes.
fn order_by_range(angles: [Vec<f64>; 2]) -> Option<AxisOrder> {
    match angles.map(|angles| median(angles).is_some_and(|size| size > 90.0)) {
        [false, true] => Some(AxisOrder::LatLon),
        [true, false] => Some(AxisOrder::LonLat),
        _ => None,
    }
}

/// The order of the two numbers in each cell of `column`.
fn order_in_cell(sample: &Sample, column: usize) -> Result<AxisOrder> {
    let pairs = Vec::from_iter(sample.values(column).filter_map(coordinate_pair));
    let by_range =
        || order_by_range([0, 1].map(|half| pairs.iter().map(|pair| pair[half].abs()).collect()));
    let header = &sample.headers[column];
    let by_header = || {
        let text = header.text.to_lowercase();
        let lon = text.find("lon").or(text.find("lng"))?;
        Some(if text.find("lat")? < lon { AxisOrder::LatLon } else { AxisOrder::LonLat })
    };
    let by_convention = || {
        let has_letters = |cell: &str| cell.contains(['N', 'S', '°']) || cell.starts_with("geo:");
        // GeoJSON has the longitude first in such an array, and other programs the latitude.
        let is_array = sample.mostly(column, |cell| cell.starts_with('['));
        if is_array && header.mentions("coordinates") {
            return Some(AxisOrder::LonLat);
        }
        // People and web maps write the latitude first.
        let is_for_people = !is_array && header.suggests(Role::Position);
        (is_for_people || sample.is_chosen(Role::Position) || sample.mostly(column, has_letters))
            .then_some(AxisOrder::LatLon)
    };
    chosen_order(sample).or_else(by_range).or_else(by_header).or_else(by_convention).ok_or_else(
        || {
            let name = sample.name(column);
            Error::new(format!(
                "{name} holds positions, but nothing shows which number is the latitude"
            ))
            .with_hint("import it with --coordinates lat-lon or --coordinates lon-lat")
        },
    )
}

pub(super) fn chosen_order(sample: &Sample) -> Option<AxisOrder> {
    sample.options.coordinates.iter().find_map(|choice| choice.order())
}

/// The order of two columns whose headers do not say it.
fn order_of_columns(sample: &Sample, layout: &Layout, columns: [usize; 2]) -> Result<AxisOrder> {
    let notation = layout.position.notation;
    let by_range = || order_by_range(columns.map(|column| angles(sample, column, notation)));
    let by_letters = || {
        let is_latitude = super::hemispheres::is_marked_as_latitude(sample, columns[0])?;
        Some(if is_latitude { AxisOrder::LatLon } else { AxisOrder::LonLat })
    };
    let order = chosen_order(sample)
        .or_else(by_range)
        .or_else(by_letters)
        .or_else(|| order_by_course(sample, layout));
    order.ok_or_else(|| {
        let [first, second] = columns;
        let flags =
            |lat, lon| format!("{} {}", sample.flag(Role::Lat, lat), sample.flag(Role::Lon, lon));
        Error::new(format!(
            "{} and {} hold the position, but nothing shows which is the latitude",
            sample.name(first),
            sample.name(second)
        ))
        .with_hint(format!(
            "import it with {}, or {}",
            flags(first, second),
            flags(second, first)
        ))
    })
}

/// The order of the axes in which the positions move in the direction that a column of courses
/// gives. `LatLon` means that `layout` has them the right way round.
fn order_by_course(sample: &Sample, layout: &Layout) -> Option<AxisOrder> {
    const MIN_STEPS: usize = 5;
    const RIGHT_WITHIN_DEG: f64 = 15.0;
    const WRONG_FROM_DEG: f64 = 40.0;
    let course_column = layout.columns[Role::Course]?;
    // Without their hemispheres, the positions would be mirrored.
    if super::hemispheres::has_any_column(sample, &layout.columns) {
        return None;
    }
    let mut errors = [Vec::new(), Vec::new()];
    for pair in sample.rows.windows(2) {
        let [from, to] = [pair[0], pair[1]].map(|row| layout.position.vertex(&layout.columns, row));
        let Some((from, to)) = from.zip(to).filter(|(from, to)| from != to) else { continue };
        let Some(course) = number(pair[0].cell(course_column)) else { continue };
        for (errors, [from, to]) in
            errors.iter_mut().zip([[from, to], [from.swapped(), to.swapped()]])
        {
            let bearing =
                Haversine.bearing(geo::Point::new(from.x, from.y), geo::Point::new(to.x, to.y));
            errors.push(((bearing - course + 180.0).rem_euclid(360.0) - 180.0).abs());
        }
    }
    let [as_given, swapped] =
        errors.map(|errors| (errors.len() >= MIN_STEPS).then(|| median(errors))?);
    match (as_given?, swapped?) {
        (..RIGHT_WITHIN_DEG, WRONG_FROM_DEG..) => Some(AxisOrder::LatLon),
        (WRONG_FROM_DEG.., ..RIGHT_WITHIN_DEG) => Some(AxisOrder::LonLat),
        _ => None,
    }
}
