//! Gives columns the roles that the user has chosen, and those that their headers plainly name.

use super::sample::Sample;
use crate::format::reading::role::Role;
use crate::format::table::columns::Columns;
use crate::format::table::row::Positions;
use crate::format::value::numbers::{coordinate_pair, degrees};
use crate::format::value::speed::FileSpeedUnit;

/// NMEA's codes for the quality of a fix go from 0 to this.
const MAX_QUALITY: u8 = 8;
/// The first so many usual headers for a name ("name", "title" and "label") can mean nothing else.
const SURE_NAME_HEADERS: usize = 3;

/// The roles that the user has given with `--column`.
pub(super) fn chosen_columns(sample: &Sample) -> Columns {
    let mut columns = Columns::default();
    for choice in &sample.options.columns {
        columns[choice.role] = sample.chosen_column(choice);
    }
    columns
}

/// Gives each of `roles` the free column whose header names it best. An empty column comes last.
pub(super) fn assign(sample: &Sample, roles: impl Iterator<Item = Role>, columns: &mut Columns) {
    for role in roles {
        if sample.positions == Positions::InGeometry && role.is_position() {
            continue;
        }
        let preference = |column: usize| {
            let rank = sample.headers[column].rank(role)?;
            let is_empty = sample.values(column).next().is_none();
            values_fit(sample, role, column).then_some((is_empty, rank, column))
        };
        let best = sample.open_to(role, columns).into_iter().filter_map(preference).min();
        if let Some((_, _, column)) = best {
            columns[role] = Some(column);
        }
    }
}

/// The further columns that surely hold names, for features whose first choice is empty.
pub(super) fn other_name_columns(sample: &Sample, columns: &Columns) -> Vec<usize> {
    if sample.positions == Positions::InCells || sample.is_chosen(Role::Name) {
        return Vec::new();
    }
    let rank_of = |column: usize| sample.headers[column].rank(Role::Name);
    let mut others = sample.free_columns(columns);
    others.retain(|&column| rank_of(column).is_some_and(|rank| rank.word < SURE_NAME_HEADERS));
    others.sort_by_key(|&column| rank_of(column));
    others
}

/// Whether the values of a column fit `role`. This is checked for the roles whose usual headers,
/// such as "location" or "direction", are also used for other things.
fn values_fit(sample: &Sample, role: Role, column: usize) -> bool {
    let is_empty = || sample.values(column).next().is_none();
    let has_no_letters = |cell: &str| !cell.contains(char::is_alphabetic);
    match role {
        _ if sample.rows.is_empty() => true,
        Role::Lat | Role::Lon => {
            is_empty() || sample.values(column).any(|cell| degrees(cell, "NSEW").is_some())
        }
        Role::Position => sample.mostly(column, |cell| coordinate_pair(cell).is_some()),
        Role::Wkt => sample.mostly(column, |cell| cell.ends_with(')')),
        Role::Quality => sample.mostly(column, |cell| matches!(cell.parse(), Ok(0..=MAX_QUALITY))),
        Role::Course | Role::Satellites => is_empty() || sample.mostly(column, has_no_letters),
        Role::Speed => !sample.nearly_always(column, |cell| FileSpeedUnit::named(cell).is_some()),
        // "Radio" is Spanish for radius, but may also be a van's equipment, which has no number.
        Role::Accuracy | Role::Radius => {
            is_empty()
                || sample.values(column).any(|cell| cell.contains(char::is_numeric))
                || sample.headers[column].mentions("radius")
        }
        _ => true,
    }
}
