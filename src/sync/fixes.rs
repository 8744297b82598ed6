//! Adds fixes to a sync server that may already have a fix of the same vehicle and time.
//!
//! The rules are those of the SQLite file, so that no box replaces what another has sent:
//!
//! - A stored fix gains the values that it lacks.
//! - A fix from a handset's recorded trace gives way to a fix from a receiver.
//! - A fix that is far from the stored one goes to the table `conflicts`.

use std::collections::{BTreeMap, BTreeSet};

use super::rows::{Row, by_vehicle};
use super::server::Server;
use super::sql::{AnswerRow, SqlValue, array, between};
use super::tables::ServerTable;
use crate::error::Result;
use crate::layer::{Layer, Type};
use crate::model::{Origin, Period, rounded};
use crate::store::{CONFLICT_M, conflict_uid};

/// The columns that one fix can fill in for another.
const MEASUREMENTS: [&str; 6] =
    ["altitude_m", "speed_mps", "course_deg", "quality", "satellites", "hdop"];

/// A conflict's distance is stored to a tenth of a metre.
const DISTANCE_DECIMALS: i32 = 1;

/// Inserts the fixes whose times are new to the server, and merges the others with the stored ones.
pub(super) fn add(server: &mut Server, fixes: Vec<Row>) -> Result<()> {
    add_after(server, String::new(), fixes)
}

/// Like [`add`], and quicker for thousands of fixes in a period of which the server has none.
///
/// If another box sends the same fix at that moment, this fails, and the next sync merges the two.
pub(super) fn add_many(server: &mut Server, mut fixes: Vec<Row>) -> Result<()> {
    if by_vehicle(&fixes).len() > 1 {
        fixes.sort_by_cached_key(|row| row.vehicle().literal());
    }
    let table = server.table(Layer::Fixes);
    let first_stored = |(vehicle, rows): (&SqlValue, &[Row])| {
        let period = rows.iter().filter_map(|row| table.period(row)).reduce(Period::hull);
        let in_period = between("time", period.unwrap_or(Period::ALWAYS));
        format!(
            "SELECT min(time) FROM fixes WHERE vehicle = {} AND {in_period};",
            vehicle.literal()
        )
    };
    let sql = String::from_iter(by_vehicle(&fixes).into_iter().map(first_stored));
    if server.query_each(&sql)?.iter().flatten().any(|row| row.text("min").is_some()) {
        return add(server, fixes);
    }
    server.commit(&table.insert_new(&fixes)).map(drop)
}

/// Like [`add`], with the statements of `leading_sql` first in the same transaction.
pub(super) fn add_after(server: &mut Server, leading_sql: String, fixes: Vec<Row>) -> Result<()> {
    if leading_sql.is_empty() && fixes.is_empty() {
        return Ok(());
    }
    let counts = server.commit(&(leading_sql + &server.table(Layer::Fixes).insert(&fixes)))?;
    // The last statements are the inserts, one for each vehicle.
    let were_all_new = counts.iter().rev().take(by_vehicle(&fixes).len()).all(|&count| count > 0);
    if were_all_new { Ok(()) } else { merge(server, fixes) }
}

/// Adds rows of the layer `conflicts`. Each is offered to the server as a fix, since the server may
/// lack the other fix, with which the row conflicts in the file.
pub(super) fn add_conflicts(server: &mut Server, mut conflicts: Vec<Row>) -> Result<()> {
    let conflicts_table = server.table(Layer::Conflicts);
    let fixes_table = server.table(Layer::Fixes);
    let as_fix = |conflict: Row| {
        let values = fixes_table.columns.iter().map(|column| match column.name {
            // A conflict has no flag for a jump, which is a fix that the vehicle cannot have
            // reached.
            "jump" => SqlValue::Number(0.0),
            name => conflicts_table.value(&conflict, name).clone(),
        });
        Row { values: values.collect(), ..conflict }
    };
    while !conflicts.is_empty() {
        // One statement cannot add two fixes of the same vehicle and time. So each pass takes only
        // the first conflict of each.
        let mut keys = BTreeSet::new();
        let is_first = |row: &mut Row| {
            keys.insert((row.vehicle().literal(), conflicts_table.time(row, "time")))
        };
        add(server, conflicts.extract_if(.., is_first).map(as_fix).collect())?;
    }
    Ok(())
}

/// Merges `fixes` with the server's fixes of the same times.
fn merge(server: &mut Server, fixes: Vec<Row>) -> Result<()> {
    let table = server.table(Layer::Fixes);
    let conflicts_table = server.table(Layer::Conflicts);
    let is_trace =
        |row: &Row| *table.value(row, "origin") == SqlValue::text(Origin::Trace.as_str());
    let mut replacements = Vec::new();
    let mut conflicts = Vec::new();
    for (vehicle, fixes) in by_vehicle(&fixes) {
        // Only the stored fixes that differ from the new ones are downloaded.
        let differing = format!(
            "(SELECT {columns}, geom FROM fixes WHERE vehicle = {vehicle} AND time = ANY({times})
              EXCEPT {sent}) AS differing",
            columns = table.column_names(),
            vehicle = vehicle.literal(),
            times = array(Type::Time, fixes.iter().map(|row| table.value(row, "time"))),
            sent = table.select(fixes),
        );
        let stored = server.download(Layer::Fixes, &differing)?;
        let stored = BTreeMap::from_iter(stored.iter().map(|row| (table.time(row, "time"), row)));
        for new in fixes {
            let Some(&old) = stored.get(&table.time(new, "time")) else { continue };
            let Some((old_place, new_place)) = old.position().zip(new.position()) else { continue };
            let distance_m = old_place.distance_m(new_place);
            if is_trace(old) != is_trace(new) {
                if is_trace(old) {
                    replacements.push(new.clone());
                }
            } else if distance_m > CONFLICT_M {
                let values = conflicts_table.columns.iter().map(|column| match column.name {
                    "uid" => SqlValue::text(&conflict_uid(new_place)),
                    "distance_m" => SqlValue::Number(rounded(distance_m, DISTANCE_DECIMALS)),
                    name => table.value(new, name).clone(),
                });
                conflicts.push(Row { values: values.collect(), ..new.clone() });
            } else {
                let filled = filled(&table, old, new);
                if filled != *old {
                    replacements.push(filled);
                }
            }
        }
    }
    let sql = table.replace(&replacements) + &conflicts_table.insert(&conflicts);
    if sql.is_empty() { Ok(()) } else { server.commit(&sql).map(drop) }
}

/// The stored fix `old`, with the measurements that `new` adds to it. If both are at the same
/// place, `new` is a later state of the same fix, and its values replace the stored ones.
fn filled(table: &ServerTable, old: &Row, new: &Row) -> Row {
    let is_same_place = old.position() == new.position();
    let mut row = old.clone();
    for (index, column) in table.columns.iter().enumerate() {
        let is_measurement = MEASUREMENTS.contains(&column.name);
        let uses_new_value = match &new.values[index] {
            SqlValue::Null => false,
            _ if is_same_place => is_measurement || column.name == "jump",
            _ => is_measurement && old.values[index] == SqlValue::Null,
        };
        if uses_new_value {
            row.values[index] = new.values[index].clone();
        }
    }
    row
}
