//! Warns if the sync server's tables, which hold people's movements, can be read by strangers.
//!
//! Hosted services grant each new table to the roles of their web API, whose key is no secret.

use std::collections::BTreeSet;

use super::extra_table::tables_by_vehicle;
use super::server::Server;
use super::sql::{AnswerRow, text_array};
use crate::error::Result;

/// `public` stands for every role. The others are those as which Supabase, Neon and PostgREST's
/// tutorial serve a visitor who has not logged in, or has merely signed up.
const OPEN_ROLES: [&str; 5] = ["public", "anon", "anonymous", "authenticated", "web_anon"];

/// Logs a warning if any of the [`OPEN_ROLES`] can read a table of the server called `name`.
pub(super) fn warn_if_readable_by_strangers(server: &mut Server, name: &str) -> Result<()> {
    let rows = server.query(&format!(
        include_str!("readers.sql"),
        roles = text_array(OPEN_ROLES),
        tables = text_array(tables_by_vehicle())
    ))?;
    if rows.is_empty() {
        return Ok(());
    }
    let [roles, tables] = ["role", "relname"].map(|column| {
        let names = BTreeSet::from_iter(rows.iter().filter_map(|row| row.text(column)));
        Vec::from_iter(names).join(", ")
    });
    tracing::warn!(
        "the vehicles' positions in {name} can be read by anyone who connects as {roles}; \
         unless that is meant, run: REVOKE ALL ON {tables} FROM {roles};"
    );
    Ok(())
}
