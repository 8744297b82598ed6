//! `sync --prepare`: brings a server's tables up to date, and on Citus distributes them by vehicle.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio_postgres::SimpleQueryRow;
use tokio_postgres::error::SqlState;

use super::Target;
use super::connection::{Connection, set_timeout_sql};
use super::extra_table::tables_by_vehicle;
use super::readers::warn_if_readable_by_strangers;
use super::server::{DISTRIBUTED_FORMAT, REPORT_INDEXES, SETUP_LOCK, Server, create_index};
use super::sql::{AnswerRow, text_array};
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::threads::Shutdown;

/// The time limit for indexing and distributing tables, both of which read every row.
const WHOLE_TABLE_TIMEOUT: Duration = Duration::from_secs(7 * 86_400);

/// How a server stores its tables.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Layout {
    Plain,
    /// Citus has spread them over its workers, by vehicle.
    Distributed,
}

/// Creates the tables, or adds the columns and indexes that they lack, and sends no rows.
///
/// If the database has Citus, this also distributes the tables, which shuts out the boxes of
/// earlier releases. So `confirm` is called first, with the vehicles that no later release has
/// synced. If it fails, nothing is changed.
pub(crate) fn prepare(
    target: &Target,
    confirm: impl FnOnce(&[Vehicle]) -> Result<()>,
) -> Result<Layout> {
    let prepare = || {
        let mut connection = Connection::open(target, &Shutdown::default())?;
        let has_citus =
            !connection.query("SELECT FROM pg_extension WHERE extname = 'citus'")??.is_empty();
        if has_citus && !is_marked_as_distributed(&mut connection)? {
            refuse_restrictive_policies(&mut connection)?;
            confirm(&vehicles_of_old_boxes(&mut connection)?)?;
        }
        let mut server = Server::inspect(connection)?;
        server.upgrade_tables(|_every_layer| true)??;
        let mut sql = create_missing_indexes(&mut server)?;
        if has_citus {
            sql += &distribute(&mut server)?;
        }
        if !sql.is_empty() {
            // Boxes queue behind a statement that waits for a lock, so that wait keeps its limit.
            let lock_timeout = set_timeout_sql("lock_timeout", target.timeout);
            let sql = format!("{lock_timeout} SELECT pg_advisory_xact_lock({SETUP_LOCK}); {sql}");
            server.connection.with_timeout(WHOLE_TABLE_TIMEOUT, |patient| patient.commit(&sql))?;
        }
        warn_if_readable_by_strangers(&mut server, &target.name())?;
        server.connection.close();
        Ok(if has_citus { Layout::Distributed } else { Layout::Plain })
    };
    prepare().map_err(|error: Error| error.within(format_args!("cannot prepare {}", target.name())))
}

fn is_marked_as_distributed(connection: &mut Connection) -> Result<bool> {
    let sql = format!("SELECT FROM trackbox WHERE format >= {DISTRIBUTED_FORMAT}");
    Ok(!rows_if_table_exists(connection, &sql)?.is_empty())
}

/// Citus 12.1 copies a restrictive policy to its workers as a permissive one, without a word. A box
/// could then write to any vehicle.
fn refuse_restrictive_policies(connection: &mut Connection) -> Result<()> {
    let policies = connection.query(&format!(
        "SELECT polname, name FROM unnest({}) AS name JOIN pg_policy ON polrelid = to_regclass(name)
         WHERE NOT polpermissive",
        text_array(tables_by_vehicle())
    ))??;
    let Some(policy) = policies.first() else { return Ok(()) };
    let [name, table] = ["polname", "name"].map(|column| policy.text(column).unwrap_or_default());
    Err(Error::new(format!("Citus would not enforce the restrictive policy {name} on {table}"))
        .with_hint("nothing was changed; first rewrite the policies as docs/cluster.md shows"))
}

/// The earlier releases do not write to the table `boxes`.
fn vehicles_of_old_boxes(connection: &mut Connection) -> Result<Vec<Vehicle>> {
    let mut vehicles_in = |table: &str| -> Result<BTreeSet<Vehicle>> {
        let rows = rows_if_table_exists(connection, &format!("SELECT vehicle FROM {table}"))?;
        rows.iter().map(|row| row.required("vehicle")).collect()
    };
    Ok(Vec::from_iter(&vehicles_in("vehicles")? - &vehicles_in("boxes")?))
}

fn rows_if_table_exists(connection: &mut Connection, sql: &str) -> Result<Vec<SimpleQueryRow>> {
    match connection.query(sql)? {
        Err(refusal) if refusal.code() == Some(&SqlState::UNDEFINED_TABLE) => Ok(Vec::new()),
        answer => Ok(answer?),
    }
}

/// SQL that creates each of the [`REPORT_INDEXES`], unless an index begins with its column.
fn create_missing_indexes(server: &mut Server) -> Result<String> {
    let mut sql = String::new();
    for index @ (layer, column) in REPORT_INDEXES {
        let existing = server.query(&format!(
            "SELECT FROM pg_index JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[0])
             WHERE indrelid = '{layer}'::regclass AND attname = '{column}'
                 AND indisvalid AND indpred IS NULL"
        ))?;
        if existing.is_empty() {
            sql += &create_index(index);
        }
    }
    Ok(sql)
}

/// SQL that distributes the tables that are not yet, with their rows, and raises the format.
///
/// All are co-located with `fixes`, so that one worker has all the rows of a vehicle. The table
/// `trackbox` stays on the coordinator.
fn distribute(server: &mut Server) -> Result<String> {
    let local = server.query(&format!(
        "SELECT name FROM unnest({}) WITH ORDINALITY AS tables(name, n)
         WHERE name::regclass NOT IN (SELECT logicalrelid FROM pg_dist_partition WHERE partmethod = 'h')
         ORDER BY n",
        text_array(tables_by_vehicle())
    ))?;
    let mut sql = String::new();
    for row in local {
        let table: String = row.required("name")?;
        let colocated_with = if table == "fixes" { "default" } else { "fixes" };
        // Citus leaves a copy of the rows on the coordinator, where no erasure would reach it.
        sql += &format!(
            "SELECT create_distributed_table('{table}', 'vehicle', colocate_with => '{colocated_with}');
             SELECT truncate_local_data_after_distributing_table('{table}');"
        );
    }
    Ok(format!("{sql} UPDATE trackbox SET format = {DISTRIBUTED_FORMAT};"))
}
