//! Works out a table's [`Layout`] from a [`Sample`] of its rows.
//!
//! A header is only a hint, since no list of words is complete. Values can be tested: a time rises,
//! a position moves at a vehicle's speed, a vehicle's name splits one impossible track into
//! possible ones, and a speed agrees with the positions in one unit. Where the values leave two
//! readings that differ, the table is refused, with the flag that settles it.

mod bad_positions;
mod by_header;
mod hemispheres;
mod places;
mod position;
mod sample;
mod separation;
mod shapes;
mod time;
mod time_candidates;
mod time_zone;
mod track;
mod units;
mod vehicle;

pub(super) use sample::Sample;

use self::track::Point;
use super::columns::Columns;
use super::layout::Layout;
use super::row::Positions;
use crate::error::{Error, Result, quoted};
use crate::format::reading::role::Role;
use crate::format::value::motion::{NOISE_M, ROAD_SPEED_LIMIT_MPS, Step, median};
use crate::format::value::time_resolver::TimeResolver;
use crate::model::{MINUTE_MS, Position};

/// The roles that the user and the headers alone give. `sample` needs no rows.
pub(super) fn named_columns(sample: &Sample) -> Columns {
    let mut columns = by_header::chosen_columns(sample);
    by_header::assign(sample, Role::all(), &mut columns);
    columns
}

/// The layout of a table, or why it has none that can be trusted. It is `None` if no column holds a
/// position.
pub(super) fn layout_of(sample: &Sample) -> Result<Option<Layout>> {
    let options = sample.options;
    let mut layout =
        Layout::empty(TimeResolver::new(options.time_zone.unwrap_or(options.home_zone)));
    check_choices(sample, &mut layout)?;
    layout.columns = by_header::chosen_columns(sample);
    by_header::assign(sample, Role::all().filter(|role| !role.is_time()), &mut layout.columns);
    layout.other_name_columns = by_header::other_name_columns(sample, &layout.columns);
    if sample.positions == Positions::InCells {
        shapes::infer(sample, &mut layout)?;
        position::infer(sample, &mut layout)?;
        if !layout.columns.has_positions() {
            return Ok(None);
        }
        hemispheres::infer(sample, &mut layout)?;
    }
    bad_positions::find_by_values(sample, &mut layout);
    units::find_unit_column(sample, &mut layout);
    let positions = track::positions(sample, &layout);
    layout.time.date_order = options.date_order;
    layout.time.serial_extra_days = sample.serial_extra_days;
    layout.time.longitude = median(positions.iter().flatten().map(|at| at.lon())).unwrap_or(0.0);

    let mut layout = match as_log(sample, &layout, &positions)? {
        Reading::Log(log) => log,
        Reading::Places(mut places) => {
            complete_places(sample, &mut places, &positions)?;
            places
        }
    };
    units::infer_altitude(sample, &mut layout);
    let limit_header = layout.columns[Role::SpeedLimit].map(|column| &sample.headers[column]);
    layout.units.speed_limit = limit_header.and_then(|header| header.speed_unit(Role::SpeedLimit));
    decide_date_order(sample, &mut layout)?;
    Ok(Some(layout))
}

/// Fails if a table without geometry lacks a column that the user chose. For features, a missing
/// column is only a warning.
fn check_choices(sample: &Sample, layout: &mut Layout) -> Result<()> {
    for choice in sample.options.columns.iter().filter(|choice| !choice.header.is_empty()) {
        if sample.chosen_column(choice).is_none() {
            let message = format!("it has no column {}", quoted(&choice.header));
            if sample.positions == Positions::InCells {
                return Err(Error::new(message).with_hint(sample.column_list()));
            }
            layout.warnings.push(format!("{message}; {}", sample.column_list()));
        }
    }
    Ok(())
}

/// What a table's points are, with the layout so far.
enum Reading {
    Log(Layout),
    Places(Layout),
}

/// Finds the time and, if the table is a *log* (the timed positions of vehicles), all else that a
/// fix needs. `untimed` is the layout so far, and `positions` has one entry for each row of the
/// sample.
fn as_log(sample: &Sample, untimed: &Layout, positions: &[Option<Position>]) -> Result<Reading> {
    let mut untimed = untimed.clone();
    let with_positions = untimed.clone();
    vehicle::find_by_header(sample, &mut untimed);
    let mut layout = untimed.clone();
    let time = time::infer(sample, &mut layout, positions)?;
    // A guess is a time that was read from plain numbers under a header that says nothing.
    let is_guess = time.as_ref().is_some_and(|time| time.is_guess);
    let mut points = track::points(positions, &time.map(|time| time.times).unwrap_or_default());
    if !places::is_log(sample, &layout, &track::by_vehicle(sample, &layout.columns, &points)) {
        layout.columns[Role::Vehicle] = with_positions.columns[Role::Vehicle];
        return Ok(Reading::Places(if is_guess { with_positions } else { layout }));
    }

    let drives = track::drives(sample, &layout.columns, &points);
    if bad_positions::find_by_leaps(sample, &mut layout, &drives) {
        points.retain(|point| layout.objection(sample.rows[point.row]).is_none());
    }
    let mut in_time_order = points.clone();
    in_time_order.sort_by_key(|point| point.at.time);
    vehicle::find_by_track(sample, &mut layout, &in_time_order)?;
    if layout.columns[Role::Vehicle] != untimed.columns[Role::Vehicle] {
        // Only now that the vehicles are apart can the times be judged by the drives they make.
        let found = std::mem::replace(&mut layout, untimed);
        for role in Role::all().filter(|role| !role.is_time()) {
            layout.columns[role] = found.columns[role];
        }
        layout.void_marks = found.void_marks;
        let positions = track::positions(sample, &layout);
        let time = time::infer(sample, &mut layout, &positions)?;
        points = track::points(&positions, &time.map(|time| time.times).unwrap_or_default());
    }

    let tracks = track::by_vehicle(sample, &layout.columns, &points);
    describe_rhythm(&mut layout, &tracks);
    let drives = track::drives(sample, &layout.columns, &points);
    if is_guess && !layout.has_zeroed_seconds && is_scattered(&drives) {
        return Ok(Reading::Places(with_positions));
    }
    time::check_clock(sample, &layout, &tracks)?;
    units::infer_speed(sample, &mut layout, &drives)?;
    vehicle::finish(sample, &mut layout);
    layout.is_log = true;
    Ok(Reading::Log(layout))
}

/// Whether `drives` (each vehicle's points in order of time) look like unrelated places. That
/// happens when a column such as a customer's number was taken for seconds since 1970.
fn is_scattered(drives: &[Vec<Point>]) -> bool {
    let steps = Vec::from_iter(track::steps(drives));
    let mostly = |test: fn(&&Step) -> bool| steps.iter().filter(test).count() * 2 > steps.len();
    mostly(|step| step.is_faster_than(ROAD_SPEED_LIMIT_MPS))
        || mostly(|step| step.metres > NOISE_M)
            && !drives.iter().any(|drive| track::is_driving(drive))
}

/// Notes in which direction the times run, and whether they have lost their seconds. `tracks` are
/// in the file's order.
fn describe_rhythm(layout: &mut Layout, tracks: &[Vec<Point>]) {
    /// Rows of one time that are closer than this are the same fix twice.
    const MIN_MOVE_M: f64 = 50.0;
    let pairs = || tracks.iter().flat_map(|track| track.windows(2));
    let backward = pairs().filter(|pair| pair[1].at.time < pair[0].at.time).count();
    let forward = pairs().filter(|pair| pair[1].at.time > pair[0].at.time).count();
    layout.is_newest_first = backward > forward;
    layout.has_zeroed_seconds =
        tracks.iter().flatten().all(|point| point.at.time.unix_ms() % MINUTE_MS == 0)
            && track::steps(tracks).any(|step| step.seconds == 0.0 && step.metres > MIN_MOVE_M);
}

/// Finds the names and the radii of a list of places. Fails if nothing shows what its rows are.
fn complete_places(
    sample: &Sample,
    layout: &mut Layout,
    positions: &[Option<Position>],
) -> Result<()> {
    if sample.options.is_for_handset {
        return Ok(());
    }
    places::check_is_no_drive(sample, layout, positions)?;
    places::infer_radius(sample, layout)?;
    places::find_names(sample, layout);
    // `--column time=` says that the table has no times on purpose. A shape in WKT shows by itself
    // what its row becomes.
    let shows_row_type =
        [Role::Time, Role::Name, Role::Radius, Role::Wkt].into_iter().any(|role| layout.has(role));
    if sample.positions == Positions::InGeometry || shows_row_type || sample.is_chosen(Role::Time) {
        return Ok(());
    }
    Err(Error::new(format!(
        "no column is known to hold the time, or a name; {}",
        sample.column_list()
    ))
    .with_hint(places::FIXES_OR_WAYPOINTS_HINT))
}

/// Shows the sample's dates to the layout's resolver. In a log, an order that they leave open is a
/// question for later rows.
fn decide_date_order(sample: &Sample, layout: &mut Layout) -> Result<()> {
    for row in sample.rows {
        if let Some(time) = layout.time(row) {
            layout.resolver.observe(&time.written);
        }
    }
    match (layout.is_log, sample.is_final) {
        (true, true) => layout.resolver.decide_order()?,
        (true, false) => layout.open.date_order = !layout.resolver.is_order_known(),
        (false, _) => {}
    }
    Ok(())
}
