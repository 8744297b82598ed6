//! Finds out which side of the equator and of Greenwich a table's unsigned coordinates are on: from
//! a column of letters such as N and S, from a header, or from the user.

use super::sample::Sample;
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::columns::Columns;
use crate::format::table::layout::Layout;
use crate::format::value::coordinates::{CoordinateChoice, Hemisphere};

/// The roles and the words that belong to one axis: the latitude or the longitude.
struct Axis {
    coordinate: Role,
    hemisphere: Role,
    /// The values of `--coordinates` for its positive and its negative side.
    choices: [CoordinateChoice; 2],
    negative_side: Hemisphere,
    /// The words of a header for its positive and its negative side.
    header_words: [&'static str; 2],
}

const AXES: [Axis; 2] = [
    Axis {
        coordinate: Role::Lat,
        hemisphere: Role::NorthSouth,
        choices: [CoordinateChoice::North, CoordinateChoice::South],
        negative_side: Hemisphere::South,
        header_words: ["n north", "s south"],
    },
    Axis {
        coordinate: Role::Lon,
        hemisphere: Role::EastWest,
        choices: [CoordinateChoice::East, CoordinateChoice::West],
        negative_side: Hemisphere::West,
        header_words: ["e east o", "w west"],
    },
];

/// Gives `layout` its columns of hemispheres, and the sides that hold where a row names none.
pub(super) fn infer(sample: &Sample, layout: &mut Layout) -> Result<()> {
    let mut unknown = None;
    let both_sides = sides_in_one_column(sample, &layout.columns);
    for axis in &AXES {
        let Some(coordinate) = layout.columns[axis.coordinate] else { continue };
        if !layout.has(axis.hemisphere) {
            layout.columns[axis.hemisphere] = column_of(sample, &layout.columns, axis);
        }
        let is_chosen = axis.choices.map(|side| sample.options.coordinates.contains(&side));
        let is_in_header =
            axis.header_words.map(|words| sample.headers[coordinate].mentions(words));
        let is_negative = match (is_chosen, layout.columns[axis.hemisphere]) {
            ([_, true], _) => true,
            ([true, _], _) => false,
            (_, None) => is_in_header == [false, true] || both_sides.contains(&axis.negative_side),
            (_, Some(column)) => is_unknown_side_negative(sample, column).unwrap_or_else(|| {
                unknown = Some((column, axis));
                false
            }),
        };
        match axis.coordinate {
            Role::Lat => layout.position.is_south = is_negative,
            _ => layout.position.is_west = is_negative,
        }
    }
    let Some((column, axis)) = unknown else { return Ok(()) };
    let [positive, negative] = axis.choices.map(crate::names::name_of);
    Err(Error::new(format!(
        "{} names the hemisphere with a letter that means different sides in different languages",
        sample.name(column)
    ))
    .with_hint(format!("import it with --coordinates {positive} or --coordinates {negative}")))
}

/// Whether the column holds names of hemispheres, or single letters. It may have three different
/// values: the two sides, and a stray one.
fn holds_sides(sample: &Sample, column: usize) -> bool {
    let is_letter = |cell: &str| cell.chars().count() == 1 && cell.starts_with(char::is_alphabetic);
    sample.nearly_always(column, |cell| is_letter(cell) || Hemisphere::named(cell).is_some())
        && sample.distinct_values(column).len() <= 3
}

/// Whether a column holds latitudes' sides (`true`) or longitudes' (`false`), if its letters show.
fn holds_sides_of_latitude(sample: &Sample, column: usize) -> Option<bool> {
    if column >= sample.headers.len() || !holds_sides(sample, column) {
        return None;
    }
    sample.values(column).find_map(Hemisphere::named).map(Hemisphere::is_of_latitude)
}

/// Whether the coordinates in `column` are latitudes, if letters in or after them show that.
pub(super) fn is_marked_as_latitude(sample: &Sample, column: usize) -> Option<bool> {
    let own_letters =
        sample.values(column).next()?.replace(|letter: char| !letter.is_alphabetic(), "");
    let own_side = Hemisphere::named(&own_letters).map(Hemisphere::is_of_latitude);
    // If a column of letters also stands before the coordinate, the table may put each side before
    // its number. The letters after it would then belong to the next coordinate.
    let has_letters_before = column > 0 && holds_sides_of_latitude(sample, column - 1).is_some();
    own_side.or(holds_sides_of_latitude(sample, column + 1).filter(|_| !has_letters_before))
}

/// Whether any column without a role holds hemispheres.
pub(super) fn has_any_column(sample: &Sample, columns: &Columns) -> bool {
    let free = sample.free_columns(columns);
    free.into_iter().any(|column| holds_sides_of_latitude(sample, column).is_some())
}

/// The free column that holds the sides of `axis`. A lone column of letters could as well be a
/// status, such as S for "stopped". So it needs a header, a place beside its coordinate, or a like
/// column for the other axis.
fn column_of(sample: &Sample, columns: &Columns, axis: &Axis) -> Option<usize> {
    let is_latitude = axis.coordinate == Role::Lat;
    let coordinate = columns[axis.coordinate]?;
    let other_coordinate = columns[if is_latitude { Role::Lon } else { Role::Lat }]?;
    let is_signed = |cell: &str| cell.starts_with('-') || cell.contains(char::is_alphabetic);
    if sample.mostly(coordinate, is_signed) {
        return None;
    }
    let mut candidates = sample.open_to(axis.hemisphere, columns);
    candidates.retain(|&column| holds_sides(sample, column));
    let has_other_axis = (0..sample.headers.len())
        .any(|column| holds_sides_of_latitude(sample, column) == Some(!is_latitude));
    let is_other_followed_by_letters =
        other_coordinate + 1 < sample.headers.len() && holds_sides(sample, other_coordinate + 1);
    let evidence = |&column: &usize| {
        let header = &sample.headers[column];
        let is_own_side = |side: &Hemisphere| side.is_of_latitude() == is_latitude;
        let is_named = header.suggests(axis.coordinate)
            || header.mentions("hemisphere")
            || sides_in(&header.text).iter().any(is_own_side);
        let follows_other_sides =
            column > 0 && holds_sides_of_latitude(sample, column - 1) == Some(!is_latitude);
        let is_next = column == coordinate + 1;
        let is_enough = match holds_sides_of_latitude(sample, column) {
            Some(is_of_latitude) if is_of_latitude != is_latitude => false,
            Some(_) => is_named || has_other_axis || is_next && !header.mentions("status state"),
            None => {
                is_named
                    || is_next && is_other_followed_by_letters
                    || follows_other_sides && !is_latitude && column > coordinate
            }
        };
        is_enough.then_some((is_named, is_next, column))
    };
    candidates.iter().filter_map(evidence).max().map(|(_, _, column)| column)
}

/// Whether the values of `column` that name no known side stand for south or west. They are the
/// opposite of a side that the column or its header does name, as in "O/W". `None` if nothing shows
/// it.
fn is_unknown_side_negative(sample: &Sample, column: usize) -> Option<bool> {
    let is_unknown_letter =
        |cell: &str| cell.chars().count() == 1 && Hemisphere::named(cell).is_none();
    if !sample.values(column).any(is_unknown_letter) {
        return Some(false);
    }
    let mut sides = sides_in(&sample.headers[column].text);
    sides.extend(sample.values(column).filter_map(Hemisphere::named));
    let is_negative = sides.first()?.is_negative();
    sides.iter().all(|side| side.is_negative() == is_negative).then_some(!is_negative)
}

/// The known sides that a header such as "E/O" lists.
fn sides_in(header: &str) -> Vec<Hemisphere> {
    let parts =
        header.split(|letter: char| !letter.is_alphabetic()).filter(|_| header.contains('/'));
    parts.filter_map(Hemisphere::named).collect()
}

/// The sides in a column that names both hemispheres in one value, such as "SW", which is the same
/// on every row.
fn sides_in_one_column(sample: &Sample, columns: &Columns) -> Vec<Hemisphere> {
    let has_one_value = |&column: &usize| {
        sample.headers[column].mentions("hemisphere quadrant")
            && sample.distinct_values(column).len() == 1
    };
    let column = sample.free_columns(columns).into_iter().find(has_one_value);
    let value = column
        .and_then(|column| sample.values(column).next())
        .filter(|value| value.len() <= "S/W".len());
    value
        .unwrap_or_default()
        .chars()
        .filter_map(|letter| Hemisphere::named(&letter.to_string()))
        .collect()
}
