//! Finds the column that tells a log's vehicles apart. Under a header that says nothing, it is the
//! column that splits one unlikely track into several likely ones.

use std::collections::HashSet;

use super::sample::Sample;
use super::separation::{Evidence, Separation, separation};
use super::track::{self, Point};
use crate::error::{Error, Result, quoted};
use crate::format::reading::role::Role;
use crate::format::table::header::ColumnHeader;
use crate::format::table::layout::{Layout, VehicleCells};
use crate::format::table::vocabulary::{DUTY, IDENTIFIER, NO_VEHICLE, PLACE, VEHICLE};
use crate::format::value::numbers::number;
use crate::format::value::reliability::is_valid_status;
use crate::format::value::words::{is_among, normalized};
use crate::format::value::written_time::WrittenTime;

/// Values that say what a vehicle is doing.
const STATES: &str =
    "on off an aus ein moving stopped stop parked idle driving online offline empty loaded full";

/// Whether the header is that of a vehicle's name, as `Reg No` and `Fleet number` are.
fn names_vehicle(header: &ColumnHeader) -> bool {
    header.rank(Role::Vehicle).is_some()
        || header.consists_of(&[VEHICLE, IDENTIFIER]) && !header.consists_of(&[IDENTIFIER])
}

/// Takes the column whose header names the vehicle. A heading line counts only if the table has
/// several different ones, since a title such as "Device: logger" names no vehicle.
pub(super) fn find_by_header(sample: &Sample, layout: &mut Layout) {
    let has_several = |column: usize| sample.distinct_values(column).len() > 1;
    if sample.is_chosen(Role::Vehicle) || layout.columns[Role::Vehicle].is_some_and(has_several) {
        return;
    }
    let mut found = label_columns(sample, layout);
    found.retain(|&column| {
        let header = &sample.headers[column];
        names_vehicle(header)
            && (has_several(column) || !header.is_from_heading && !layout.has(Role::Vehicle))
    });
    // A column with several values is preferred, and then names to numbers, which mean something
    // only in the program that wrote the file.
    let preference = |&column: &usize| {
        (!has_several(column), sample.mostly(column, |cell| number(cell).is_some()))
    };
    if let Some(column) = found.into_iter().min_by_key(preference) {
        layout.columns[Role::Vehicle] = Some(column);
    }
}

/// The columns whose values could be names of vehicles, or marks on groups of rows.
fn label_columns(sample: &Sample, layout: &Layout) -> Vec<usize> {
    let is_available = |&column: &usize| {
        !layout.columns.is_taken(column)
            || [Role::Name, Role::Description, Role::Kind]
                .iter()
                .any(|&role| layout.columns[role] == Some(column))
    };
    let is_label = |cell: &str| {
        let is_measurement = number(cell).is_some() && cell.contains(['.', ',', '-']);
        let is_time = cell.contains([':', '/', '-', '.'])
            && WrittenTime::parse_time_cell(cell, None).is_some();
        !is_measurement && !is_time && !is_among(&normalized(cell), STATES)
    };
    let all = (0..sample.headers.len()).filter(is_available);
    all.filter(|&column| sample.share(column, is_label) > 0.9).collect()
}

/// Takes the column that separates the vehicles of `track`, which is in order of time. Fails if a
/// column separates it, and only a person can tell what that column means.
pub(super) fn find_by_track(sample: &Sample, layout: &mut Layout, track: &[Point]) -> Result<()> {
    let has_several = |column: usize| sample.distinct_values(column).len() > 1;
    if sample.is_chosen(Role::Vehicle) || layout.columns[Role::Vehicle].is_some_and(has_several) {
        return Ok(());
    }
    let mut found = Vec::new();
    for column in label_columns(sample, layout) {
        let labels = track::labels(sample, column);
        let distinct = HashSet::<_>::from_iter(track.iter().map(|point| labels[point.row]));
        // Each vehicle has two rows or more, on average.
        if !(2..=track.len() / 2).contains(&distinct.len()) {
            continue;
        }
        let separation = separation(track, |point| labels[point.row]);
        if let Some(verdict) = judge(&sample.headers[column], &distinct, separation) {
            found.push((column, separation, verdict));
        }
    }
    // Columns that split the rows alike, such as a vehicle's and its driver's, cost the same.
    const SAME_COST_RATIO: f64 = 1.05;
    let lowest_m =
        found.iter().map(|(_, separation, _)| separation.cost_m).fold(f64::MAX, f64::min);
    found.retain(|(_, separation, _)| separation.cost_m <= lowest_m * SAME_COST_RATIO);
    let preference = |&(column, _, verdict): &(usize, Separation, Verdict)| {
        let has = |test: fn(char) -> bool| sample.nearly_always(column, |cell| cell.contains(test));
        let is_filled = sample.values(column).count() == sample.rows.len();
        let is_hinted = sample.headers[column].suggests(Role::Vehicle)
            || sample.headers[column].mentions(VEHICLE);
        // A number plate has capitals and digits, and a driver's or a street's name small letters.
        let looks = [!has(char::is_alphabetic), !has(char::is_numeric), has(char::is_lowercase)];
        (verdict, !is_filled, !is_hinted, looks, column)
    };
    let Some((column, _, verdict)) = found.into_iter().min_by_key(preference) else {
        return Ok(());
    };
    if verdict == Verdict::Doubtful {
        return Err(doubt(sample, column));
    }
    for role in [Role::Name, Role::Description, Role::Kind] {
        layout.columns[role].take_if(|own| *own == column);
    }
    layout.columns[Role::Vehicle] = Some(column);
    Ok(())
}

/// What a column that splits a track is taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Vehicles,
    Doubtful,
}

/// Decides what a column means, from its header, its different values (`labels`) and how those
/// split the track. `None` if the column is to be ignored.
fn judge(header: &ColumnHeader, labels: &HashSet<&str>, separation: Separation) -> Option<Verdict> {
    let is_hinted = header.suggests(Role::Vehicle) || header.mentions(VEHICLE);
    // One vehicle that is logged only at its stops also leaps to and fro between their names.
    let is_something_else = header.mentions(NO_VEHICLE) || header.mentions(PLACE);
    let is_flag = |label: &&str| label.chars().count() < 2 || is_valid_status(label).is_some();
    let is_short_number = |label: &&str| label.len() < "1000".len() && number(label).is_some();
    let is_identifier = |label: &&str| label.contains(char::is_numeric) && !is_flag(label);
    // Short numbers may be a measurement that differs between two places, such as the height. Then
    // the label also changes while the vehicle stays where it is.
    let are_identifiers = labels.iter().all(is_identifier)
        && (!labels.iter().all(is_short_number) || separation.far_share > 0.9);
    // A section may be called "Trip 2" or "Tuesday".
    let names_duty = |label: &&str| {
        let words = ColumnHeader::new(label);
        words.mentions(NO_VEHICLE) || words.mentions(DUTY)
    };
    let is_plate = |label: &&str| {
        label.chars().filter(|letter| letter.is_uppercase()).count() >= 2
            && label.contains(char::is_numeric)
            && label.contains([' ', '-'])
            && !label.contains(char::is_lowercase)
    };
    // An odometer's readings follow one another, and come back only if the rows are in disorder.
    const MAX_LABELS_IN_SUCCESSION: usize = 4;
    let is_count = labels.len() > MAX_LABELS_IN_SUCCESSION
        && separation.returns_per_label < 2.0
        && labels.iter().all(|label| number(label).is_some());
    match separation.evidence {
        Evidence::None => None,
        _ if is_count && !is_hinted => None,
        _ if is_hinted && !is_something_else && !labels.iter().all(is_flag) => {
            Some(Verdict::Vehicles)
        }
        Evidence::FarApart if is_something_else || labels.iter().all(is_short_number) => None,
        Evidence::FarApart if header.mentions(DUTY) || labels.iter().all(names_duty) => None,
        Evidence::FarApart if labels.iter().all(is_plate) => Some(Verdict::Vehicles),
        Evidence::FarApart => Some(Verdict::Doubtful),
        Evidence::Detours if is_something_else => None,
        _ if is_something_else => Some(Verdict::Doubtful),
        _ if separation.is_each_driving || are_identifiers => Some(Verdict::Vehicles),
        _ => Some(Verdict::Doubtful),
    }
}

/// The error for a column that splits the track, but may not name vehicles.
fn doubt(sample: &Sample, column: usize) -> Error {
    let mut values = Vec::from_iter(sample.distinct_values(column));
    values.sort_unstable();
    let examples = Vec::from_iter(values.iter().take(2).map(|value| quoted(value))).join(" and ");
    Error::new(format!(
        "the positions leap whenever {} changes, as between {examples}, so that column may tell vehicles apart",
        sample.name(column)
    ))
    .with_hint(format!(
        "import it with {} if it does, with {} if it marks bad positions, or else with --column vehicle=",
        sample.flag(Role::Vehicle, column),
        sample.flag(Role::Valid, column),
    ))
}

/// Says how the cells of the vehicle's column are read, and which columns may yet turn out to name
/// several vehicles.
pub(super) fn finish(sample: &Sample, layout: &mut Layout) {
    let is_constant = |&column: &usize| sample.distinct_values(column).len() == 1;
    let undecided = match layout.columns[Role::Vehicle] {
        Some(column) if sample.options.renames_vehicle && is_constant(&column) => {
            layout.vehicle_cells = VehicleCells::Replaced;
            vec![column]
        }
        Some(column) => {
            if track::is_only_on_first_rows(sample, column) {
                layout.vehicle_cells = VehicleCells::OnFirstRow;
            }
            Vec::new()
        }
        None if sample.is_chosen(Role::Vehicle) => Vec::new(),
        // In a file that is sorted by vehicle, the second one may come after any number of rows.
        None => {
            let mut columns = label_columns(sample, layout);
            columns.retain(|column| {
                is_constant(column)
                    && !sample.headers[*column].mentions(NO_VEHICLE)
                    && !sample.nearly_always(*column, |cell| {
                        cell != "1" && is_valid_status(cell).is_some()
                    })
            });
            columns
        }
    };
    if !sample.is_final {
        layout.open.vehicle_columns = undecided;
    }
}
