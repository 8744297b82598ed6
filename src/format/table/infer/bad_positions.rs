//! Finds the columns that mark a position as bad: an accuracy, a source or a status. Their headers
//! or values may show it, or the track may, by leaping away wherever the mark stands.

use std::collections::HashMap;

use super::sample::Sample;
use super::separation::{Evidence, Separation, separation};
use super::track::Point;
use crate::format::reading::role::Role;
use crate::format::table::layout::Layout;
use crate::format::table::vocabulary::{OTHER_ACCURACY, POSITION_STATUS};
use crate::format::value::motion::median;
use crate::format::value::reliability::{MAX_ACCURACY_M, PositionSource, is_valid_status};

/// A status has at most so many different values.
const MAX_STATUSES: usize = 6;

/// The headers under which "yes" marks a bad position.
const NEGATED_STATUS: &str = "invalid ungultig void";

/// The columns that could get `role`. They include those that were taken for the kind or the
/// radius, since in a log "type" may be the position's source and "radius" its accuracy.
fn open_to(sample: &Sample, layout: &Layout, role: Role) -> Vec<usize> {
    let mut columns = layout.columns;
    for other in [Role::Kind, Role::Radius].into_iter().filter(|&other| !sample.is_chosen(other)) {
        columns[other] = None;
    }
    sample.open_to(role, &columns)
}

/// Marks the rows as void that say "yes" under a header such as "Invalid". Only the spellings of
/// "yes" that occur in the sample are recognised.
fn find_negated_status(sample: &Sample, layout: &mut Layout) {
    let is_negated = |column: &usize| sample.headers[*column].mentions(NEGATED_STATUS);
    let chosen = layout.columns[Role::Valid].take_if(|column| is_negated(column));
    let Some(column) = chosen.or(open_to(sample, layout, Role::Valid).into_iter().find(is_negated))
    else {
        return;
    };
    let says_yes = |value: &&str| {
        is_valid_status(value) == Some(true) && !value.to_lowercase().starts_with("valid")
    };
    // The sample may have none of them, since the first bad position can come at any point.
    let usual_marks = ["1", "true", "True", "TRUE", "yes", "Yes", "YES"];
    let marks = sample.distinct_values(column).into_iter().filter(says_yes).chain(usual_marks);
    layout.void_marks.extend(marks.map(|yes| (column, yes.to_owned())));
}

/// Gives roles to the columns whose headers or values show what they are.
pub(super) fn find_by_values(sample: &Sample, layout: &mut Layout) {
    find_negated_status(sample, layout);
    let first_open = |layout: &Layout, role, test: &dyn Fn(usize) -> bool| {
        layout.columns[role]
            .or(open_to(sample, layout, role).into_iter().find(|&column| test(column)))
    };
    let is_accuracy = |column: usize| {
        let header = &sample.headers[column];
        header.suggests(Role::Accuracy) && !header.mentions(OTHER_ACCURACY)
    };
    layout.columns[Role::Accuracy] = first_open(layout, Role::Accuracy, &is_accuracy);
    // "GSM" alone may as well be the way in which the position was sent.
    let is_source = |column: usize| {
        let sources =
            Vec::from_iter(sample.distinct_values(column).into_iter().map(PositionSource::named));
        sources.len() <= MAX_STATUSES
            && (sources.contains(&Some(PositionSource::Satellites))
                || sample.headers[column].suggests(Role::Source)
                    && sources.iter().any(Option::is_some))
    };
    layout.columns[Role::Source] = first_open(layout, Role::Source, &is_source);
    // Yes and no, or 1 and 0, could be about anything. They need a header.
    let is_status = |column: usize| {
        let header = &sample.headers[column];
        let statuses = sample.distinct_values(column);
        let is_about_validity = |status: &&str| {
            let is_yes_or_no =
                status.chars().count() <= "false".len() && !status.eq_ignore_ascii_case("void");
            *status == "V" || !is_yes_or_no && is_valid_status(status) == Some(false)
        };
        let is_named = header.mentions("valid gultig") && !header.mentions(NEGATED_STATUS)
            || header.is_any_of("gpsfix gpsstatus fixstatus gpsok fixtype located");
        // The first void position may come after any number of rows.
        let says_valid =
            |status: &&str| *status == "A" || status.to_lowercase().starts_with("valid");
        let is_good_so_far = !sample.is_final && statuses.iter().any(says_valid);
        statuses.iter().all(|status| is_valid_status(status).is_some())
            && (is_named && !statuses.is_empty()
                || statuses.len() > 1 && statuses.iter().any(is_about_validity)
                || is_good_so_far)
    };
    layout.columns[Role::Valid] = first_open(layout, Role::Valid, &is_status);
    // NMEA's quality 0 means "no fix", unless a device knows no other value.
    if let Some(column) = layout.columns[Role::Quality]
        .filter(|&column| sample.values(column).any(|code| code != "0"))
    {
        layout.void_marks.push((column, "0".into()));
    }
    let Some(column) = layout.columns[Role::Accuracy] else { return };
    layout.units.accuracy = sample.headers[column].length_unit(Role::Accuracy).unwrap_or_default();
    let is_poor = |cell: &str| layout.accuracy_m(cell) >= Some(MAX_ACCURACY_M);
    if sample.share(column, is_poor) == 1.0 && !sample.is_chosen(Role::Accuracy) {
        layout.columns[Role::Accuracy] = None;
        layout.warnings.push(format!(
            "{} was not used: as an accuracy, it would make every position too poor to keep",
            sample.name(column)
        ));
    }
}

/// Marks the rows as bad at which the track leaps away, if a column singles them out, and that
/// column is about the quality of positions. `drives` are the vehicles' tracks in order of time.
/// Returns whether it has marked any.
pub(super) fn find_by_leaps(sample: &Sample, layout: &mut Layout, drives: &[Vec<Point>]) -> bool {
    // trackbox's own exports have this column, and come back as they were stored.
    if layout.has(Role::Origin) {
        return false;
    }
    let leaps_with = |is_marked: &dyn Fn(&Point) -> bool| {
        // A track that leaps away and never comes back may as well be right from there on.
        let leaps_and_returns = |drive: &Vec<Point>| {
            let Separation { evidence, returns_per_label, .. } = separation(drive, is_marked);
            evidence >= Evidence::Detours && returns_per_label > 0.0
        };
        drives.iter().any(leaps_and_returns)
    };
    let cell = |point: &Point, column| sample.rows[point.row].cell(column);
    for column in open_to(sample, layout, Role::Accuracy) {
        if looks_like_accuracy(sample, layout, column)
            && leaps_with(&|point| layout.number(cell(point, column)) >= Some(MAX_ACCURACY_M))
        {
            layout.columns[Role::Accuracy] = Some(column);
            return true;
        }
    }
    let mut statuses = open_to(sample, layout, Role::Valid);
    statuses.retain(|&column| {
        let says_good = |cell: &str| is_valid_status(cell) == Some(true) && cell.len() > 1;
        let header = &sample.headers[column];
        header.mentions(POSITION_STATUS)
            && !header.mentions(NEGATED_STATUS)
            && !header.suggests(Role::Vehicle)
            && !header.mentions("id")
            || sample.values(column).any(says_good) && header.mentions("status state")
    });
    statuses.extend(
        [Role::Valid, Role::Source, Role::Satellites]
            .into_iter()
            .filter_map(|role| layout.columns[role]),
    );
    let marks_before = layout.void_marks.len();
    for column in statuses {
        for mark in suspect_values(drives, |point| cell(point, column)) {
            if leaps_with(&|point| cell(point, column) == mark) {
                layout.notes.push(format!(
                    "positions: void where {} is {}, since the track leaps away there",
                    sample.name(column),
                    crate::error::quoted(mark)
                ));
                layout.void_marks.push((column, mark.to_owned()));
            }
        }
    }
    layout.void_marks.len() > marks_before
}

/// Whether the column has a few metres on some rows, and hundreds or thousands on others.
fn looks_like_accuracy(sample: &Sample, layout: &Layout, column: usize) -> bool {
    const GOOD_ACCURACY_M: std::ops::RangeInclusive<f64> = 1.0..=50.0;
    const MAX_ACCURACY_OF_A_TOWER_M: f64 = 100_000.0;
    let values = sample.values(column).filter_map(|cell| layout.number(cell));
    let (poor, good): (Vec<_>, Vec<_>) = values.partition(|&value| value >= MAX_ACCURACY_M);
    // The good values must vary. A column with one small and one large value may hold the numbers
    // of two vehicles.
    median(good.iter().copied()).is_some_and(|usual| GOOD_ACCURACY_M.contains(&usual))
        && median(poor).is_some_and(|usual| usual < MAX_ACCURACY_OF_A_TOWER_M)
        && good.iter().any(|&value| value != good[0])
}

/// The values of a status that may mean "bad": all but those that say "good", or else all but the
/// commonest. In a column of many numbers, such as that of satellites, only 0 is suspect.
fn suspect_values<'a>(drives: &[Vec<Point>], value_of: impl Fn(&Point) -> &'a str) -> Vec<&'a str> {
    let mut counts = HashMap::<&str, usize>::new();
    for point in drives.iter().flatten() {
        *counts.entry(value_of(point)).or_default() += 1;
    }
    let mut values = Vec::from_iter(counts.keys().copied());
    values.sort_by_key(|value| (counts[value], *value));
    let is_good = |value: &&str| {
        is_valid_status(value) == Some(true)
            || PositionSource::named(value) == Some(PositionSource::Satellites)
    };
    // Of 0 and 1, either may mean "bad", so 0 is suspect only as the rarer.
    if values == ["1", "0"] {
        values.clear();
    } else if values.contains(&"0") || values.len() > MAX_STATUSES {
        values.retain(|&value| value == "0");
    } else if values.iter().any(|value| is_good(value) && *value != "1") {
        values.retain(|value| !is_good(value));
    } else {
        values.pop();
    }
    values
}
