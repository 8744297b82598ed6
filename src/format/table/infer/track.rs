//! The sample's rows as a *track*: the timed positions that one reading of the table gives.

use super::sample::Sample;
use crate::format::reading::role::Role;
use crate::format::table::columns::Columns;
use crate::format::table::layout::Layout;
use crate::format::table::row::{Positions, TableRow};
use crate::format::table::time_format::TimeFormat;
use crate::format::value::crs::Reprojection;
use crate::format::value::motion::{Step, TimedPosition};
use crate::format::value::time_resolver::{TimeResolver, TimeSequence};
use crate::model::{Position, Timestamp, Tz};

/// A row of the sample that has a time and a position.
#[derive(Debug, Clone, Copy)]
pub(super) struct Point {
    /// The index in [`Sample::rows`].
    pub row: usize,
    pub at: TimedPosition,
}

impl Point {
    pub fn step_to(&self, next: &Self) -> Step {
        Step::between(self.at, next.at)
    }
}

/// The position of each row of the sample, if it is a point that would make a fix.
pub(super) fn positions(sample: &Sample, layout: &Layout) -> Vec<Option<Position>> {
    let reprojection = sample.options.crs.clone().map(Reprojection::from_crs).unwrap_or_default();
    let position_of = |row: &TableRow| {
        let vertex = match sample.positions {
            Positions::InGeometry => *row.geometry.points.first().filter(|_| row.is_point())?,
            Positions::InCells => {
                let in_wkt = || layout.position.shape(layout.cell(row, Role::Wkt))?.points.pop();
                let written = layout.position.vertex(&layout.columns, row).or_else(in_wkt)?;
                reprojection.vertex(written).ok()?
            }
        };
        vertex.position().filter(|position| !position.is_zero() && layout.objection(row).is_none())
    };
    sample.rows.iter().map(|row| position_of(row)).collect()
}

/// The time of each row of the sample. Only differences matter to an inference, so a time without a
/// zone is taken for UTC, and an ambiguous date is read in any one possible order.
pub(super) fn rough_times(
    sample: &Sample,
    columns: &Columns,
    format: &TimeFormat,
) -> Vec<Option<Timestamp>> {
    let written = sample
        .rows
        .iter()
        .map(|row| format.read(columns, row).filter(|time| time.written.has_date_and_time()));
    let written = Vec::from_iter(written);
    let mut resolver = TimeResolver::new(Tz::UTC);
    written.iter().flatten().for_each(|time| resolver.observe(&time.written));
    let mut sequence = TimeSequence::default();
    let instants = written.into_iter().map(|time| {
        let time = time?;
        resolver.instant(&time.written, time.zone, &mut sequence)
    });
    instants.collect()
}

/// The rows that have both a position and a time, in the file's order.
pub(super) fn points(positions: &[Option<Position>], times: &[Option<Timestamp>]) -> Vec<Point> {
    let point = |(row, (position, time)): (usize, (&Option<Position>, &Option<Timestamp>))| {
        Some(Point { row, at: TimedPosition { time: (*time)?, position: (*position)? } })
    };
    positions.iter().zip(times).enumerate().filter_map(point).collect()
}

/// Each row's value in `column`. If the column names a thing only on the first of its rows, as a
/// spreadsheet's merged cells do, the rows below take that value.
pub(super) fn labels<'a>(sample: &Sample<'a>, column: usize) -> Vec<&'a str> {
    let is_filled_down = is_only_on_first_rows(sample, column);
    let mut current = "";
    let label_of = |row: &&'a TableRow| {
        if !is_filled_down || !row.cell(column).is_empty() {
            current = row.cell(column);
        }
        current
    };
    sample.rows.iter().map(label_of).collect()
}

/// Whether the column is filled on the first row, and then never on two rows running.
pub(super) fn is_only_on_first_rows(sample: &Sample, column: usize) -> bool {
    let is_filled = |row: &TableRow| !row.cell(column).is_empty();
    sample.rows.len() > 1
        && is_filled(sample.rows[0])
        && !sample.rows.windows(2).any(|pair| is_filled(pair[0]) && is_filled(pair[1]))
}

/// `points` as one track for each vehicle. Each keeps the order that `points` has.
pub(super) fn by_vehicle(sample: &Sample, columns: &Columns, points: &[Point]) -> Vec<Vec<Point>> {
    let Some(column) = columns[Role::Vehicle] else { return vec![points.to_vec()] };
    let labels = labels(sample, column);
    let mut points = points.to_vec();
    points.sort_by_key(|point| labels[point.row]);
    points.chunk_by(|one, next| labels[one.row] == labels[next.row]).map(<[_]>::to_vec).collect()
}

/// Like [`by_vehicle`], with each track in order of time.
pub(super) fn drives(sample: &Sample, columns: &Columns, points: &[Point]) -> Vec<Vec<Point>> {
    let mut tracks = by_vehicle(sample, columns, points);
    tracks.iter_mut().for_each(|track| track.sort_by_key(|point| point.at.time));
    tracks
}

/// The steps between the consecutive points of each track.
pub(super) fn steps(tracks: &[Vec<Point>]) -> impl Iterator<Item = Step> {
    tracks.iter().flat_map(|track| track.windows(2).map(|pair| pair[0].step_to(&pair[1])))
}

/// Whether a track through the three points keeps its direction, more or less.
pub(super) fn leads_onward([first, second, third]: [&Point; 3]) -> bool {
    /// Two steps lead onward if they end this many times as far away as the longer one does alone.
    const ONWARD_RATIO: f64 = 1.15;
    let longer_m = first.step_to(second).metres.max(second.step_to(third).metres);
    first.step_to(third).metres > ONWARD_RATIO * longer_m
}

/// Whether most of the steps of `track` that are more than drift lead onward, as on a road. Those
/// between scattered places do not.
pub(super) fn is_driving(track: &[Point]) -> bool {
    /// A shorter step may be a standing receiver's drift.
    const MIN_DRIVING_STEP_M: f64 = 5.0;
    let moves = |three: &&[Point]| three[0].step_to(&three[1]).metres >= MIN_DRIVING_STEP_M;
    let moving = Vec::from_iter(track.windows(3).filter(moves));
    let onward = moving.iter().filter(|three| leads_onward([&three[0], &three[1], &three[2]]));
    let onward = onward.count();
    onward >= 2 && onward * 3 > moving.len() * 2
}
