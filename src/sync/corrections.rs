//! The server's table `corrections`, and the warnings about rows that a correction has had to leave
//! on the server.
//!
//! A *correction* is the record of an erasure, a rename or a like change to old rows. The server
//! keeps every correction that a box has sent. A restored backup, say, does not know of a later
//! erasure, and sends the erased rows again. It then finds the erasure in this table, and applies
//! it once more.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::SimpleQueryRow;
use tokio_postgres::error::SqlState;

use super::server::Server;
use super::sql::{AnswerRow, SqlValue, between, literal, vehicle_in};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::plural::{by_count, counted};
use crate::store::{Correction, Ledger, LeftoverScope, Store};

/// The server's corrections of these vehicles, and of the names that renames link them to.
pub(super) fn fetch(server: &mut Server, vehicles: &BTreeSet<Vehicle>) -> Result<Vec<Correction>> {
    if !server.keeps_corrections() {
        return Ok(Vec::new());
    }
    let mut vehicles = vehicles.clone();
    loop {
        let sql = format!("SELECT id, record FROM corrections WHERE {}", vehicle_in(&vehicles));
        let found = read_corrections(&server.query(&sql)?)?;
        // A rename leads to another name, which may have corrections of its own.
        let count_before = vehicles.len();
        vehicles.extend(found.iter().flat_map(Correction::names).cloned());
        if vehicles.len() == count_before {
            return Ok(found);
        }
    }
}

/// The corrections in rows that have the columns `id` and `record`, each once.
pub(super) fn read_corrections(rows: &[SimpleQueryRow]) -> Result<Vec<Correction>> {
    let mut found = BTreeMap::new();
    for row in rows {
        let id: String = row.required("id")?;
        match serde_json::from_str::<Correction>(row.text("record").unwrap_or_default()) {
            Ok(correction) => {
                found.insert(id, correction);
            }
            // A newer box may have made it. That must not stop this box from sending its fixes.
            Err(cause) => tracing::warn!(
                "the server's correction {id:?} cannot be read ({cause}); upgrade trackbox"
            ),
        }
    }
    Ok(found.into_values().collect())
}

/// Adds the correction to the server's table, unless it is there. A rename is stored under both of
/// its names, so that a file which knows only the new one finds the erasures of the old one.
pub(super) fn store(server: &mut Server, correction: &Correction) -> Result<()> {
    if !server.keeps_corrections() {
        return Ok(());
    }
    let id = SqlValue::text(&correction.id).literal();
    let record = SqlValue::text(&serde_json::to_string(correction)?).literal();
    for name in correction.names().map(literal) {
        let sql = format!(
            "INSERT INTO corrections VALUES ({name}, {id}, {record}) ON CONFLICT DO NOTHING"
        );
        match server.connection.query(&sql)? {
            Ok(_) => {}
            // A role that may not send the vehicle has sent none of its rows either.
            Err(refusal) if refusal.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => {}
            Err(refusal) => return Err(refusal.into()),
        }
    }
    Ok(())
}

/// A warning about the correction's *leftovers*, if it has any: fixes on the server that it may
/// have meant, but could not be shown to cover. `ledger` has all known corrections.
pub(super) fn describe_leftovers(
    server: &mut Server,
    store: &Store,
    ledger: &Ledger,
    correction: &Correction,
) -> Result<Option<String>> {
    let mut warnings = ledger.erasures_evaded_by(correction);
    let new_name = correction.new_name();
    for LeftoverScope { vehicle, period, only_unattributed } in
        store.corrections().leftover_scopes(ledger, correction)?
    {
        // The file has a vehicle of the old name again, so fixes under that name are expected.
        if new_name.is_some() && store.layers().vehicles()?.contains(&vehicle) {
            continue;
        }
        let test = format!(
            "vehicle = {} AND {} AND {}",
            literal(&vehicle),
            between("time", period),
            if only_unattributed { server.unattributed_test() } else { "true" }
        );
        let count = server.count_rows(Layer::Fixes, &test)?;
        if count == 0 {
            continue;
        }
        let Period { from, to } = period;
        warnings.push(match new_name {
            Some(new) => format!(
                "{count} {stay} under \"{vehicle}\", since trackbox 0.1.0 sent fixes without \
                 noting where they came from, and this file does not have them; if they are \
                 those of \"{new}\", merge a backup that has them, rename it again and sync",
                count = counted(count, "fix"),
                stay = by_count(count, "stays", "stay")
            ),
            None => format!(
                "{count} of \"{vehicle}\" in an erased period {stay}, since {they_are} not known \
                 to be among those that were erased; to remove {them} too, run \
                 `trackbox erase --db URL --vehicle \"{vehicle}\" --from {from} --to {to}` \
                 with the server's URL",
                count = counted(count, "fix"),
                stay = by_count(count, "stays", "stay"),
                they_are = by_count(count, "it is", "they are"),
                them = by_count(count, "it", "them")
            ),
        });
    }
    Ok((!warnings.is_empty()).then(|| warnings.join("; ")))
}
