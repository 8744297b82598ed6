//! Fixes that meet stored ones on the server. They follow the file's rules: a fix is only filled in,
//! a trace point gives way to a receiver's fix, and one that is far from the stored fix becomes a
//! conflict. So no box replaces what another has sent.

use std::collections::{BTreeMap, BTreeSet};

use super::rows::{Cell, Row, array};
use super::server::Server;
use super::tables::{ServerTable, by_vehicle};
use crate::error::Result;
use crate::layer::{Layer, Type};
use crate::model::{Origin, rounded};
use crate::store::{CONFLICT_M, conflict_uid};

const MEASUREMENTS: [&str; 6] =
    ["altitude_m", "speed_mps", "course_deg", "quality", "satellites", "hdop"];

/// Commits the statements `before`, and with them those of `rows` that the server lacks. Then merges
/// the others with its own.
pub(super) fn add(server: &mut Server, before: String, rows: Vec<Row>) -> Result<()> {
    if before.is_empty() && rows.is_empty() {
        return Ok(());
    }
    let counts = server.commit(&(before + &server.table(Layer::Fixes).insert(&rows)))?;
    let added: u64 = counts.iter().rev().take(by_vehicle(&rows).len()).sum();
    if added < rows.len() as u64 { merge(server, rows) } else { Ok(()) }
}

/// Offers the file's conflicts to the server as fixes, since there the other one may have lost. They
/// are rows of the table `conflicts`.
pub(super) fn add_conflicts(server: &mut Server, mut conflicts: Vec<Row>) -> Result<()> {
    let (table, fixes) = (server.table(Layer::Conflicts), server.table(Layer::Fixes));
    while !conflicts.is_empty() {
        // One of each instant at a time.
        let mut instants = BTreeSet::new();
        let is_first =
            |row: &mut Row| instants.insert((row.cells[0].literal(), table.time(row, "time")));
        let as_fix = |row: Row| {
            let cell = |name| {
                if name == "jump" { Cell::Number(0.0) } else { table.cell(&row, name).clone() }
            };
            Row {
                cells: fixes.columns.iter().map(|column| cell(column.name)).collect(),
                ..row.clone()
            }
        };
        add(server, String::new(), conflicts.extract_if(.., is_first).map(as_fix).collect())?;
    }
    Ok(())
}

/// Merges `rows` with the server's fixes of their times.
fn merge(server: &mut Server, rows: Vec<Row>) -> Result<()> {
    let (table, conflicts) = (server.table(Layer::Fixes), server.table(Layer::Conflicts));
    let (mut replacing, mut conflicting) = (Vec::new(), Vec::new());
    for (vehicle, rows) in by_vehicle(&rows) {
        let times = array(Type::Time, rows.iter().map(|row| table.cell(row, "time")));
        let differing = format!(
            "(SELECT {},geom FROM fixes WHERE vehicle={} AND time=ANY({times}) EXCEPT {}) differing",
            table.column_names(),
            vehicle.literal(),
            table.select(rows),
        );
        let stored = table.download(&mut server.link, &differing)?;
        let stored = BTreeMap::from_iter(stored.iter().map(|row| (table.time(row, "time"), row)));
        for new in rows {
            let Some(&old) = stored.get(&table.time(new, "time")) else { continue };
            let is_trace = |row| *table.cell(row, "origin") == Cell::text(Origin::Trace.as_str());
            let Some((from, to)) = old.position().zip(new.position()) else { continue };
            match (is_trace(old), is_trace(new)) {
                (false, true) => {}
                (true, false) => replacing.push(new.clone()),
                _ if from.distance_m(to) > CONFLICT_M => {
                    let cell = |name: &str| match name {
                        "uid" => Cell::text(&conflict_uid(to)),
                        "distance_m" => Cell::Number(rounded(from.distance_m(to), 1)),
                        name => table.cell(new, name).clone(),
                    };
                    let cells = conflicts.columns.iter().map(|column| cell(column.name)).collect();
                    conflicting.push(Row { cells, ..new.clone() });
                }
                _ => replacing
                    .extend(Some(filled(&table, old, new, from == to)).filter(|row| row != old)),
            }
        }
    }
    let sql = table.replace(&replacing) + &conflicts.insert(&conflicting);
    if sql.is_empty() { Ok(()) } else { server.commit(&sql).map(drop) }
}

/// The stored fix, with what `new` adds to it. If both are at the same place, `new` is a later state
/// of the same fix, and its values come first.
fn filled(table: &ServerTable, old: &Row, new: &Row, is_same_place: bool) -> Row {
    let mut row = old.clone();
    for (index, column) in table.columns.iter().enumerate() {
        let is_measurement = MEASUREMENTS.contains(&column.name);
        let takes_new = match &new.cells[index] {
            Cell::Null => false,
            _ if is_same_place => is_measurement || column.name == "jump",
            _ => is_measurement && old.cells[index] == Cell::Null,
        };
        if takes_new {
            row.cells[index] = new.cells[index].clone();
        }
    }
    row
}
