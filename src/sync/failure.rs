//! Messages and hints for the errors of a PostgreSQL server and of its driver, tokio-postgres.

use std::error::Error as _;

use tokio_postgres::error::{DbError, SqlState};

use crate::error::Error;

pub(super) const PASSWORD_HINT: &str =
    "give the right password in PGPASSWORD, ~/.pgpass or a password file";
pub(super) const NETWORK_HINT: &str =
    "check the network and the server; the next sync goes on from here";

impl From<tokio_postgres::Error> for Error {
    fn from(cause: tokio_postgres::Error) -> Self {
        let error = match (cause.as_db_error(), cause.source()) {
            (Some(refusal), _) => match hint_for(refusal) {
                Some(hint) => Self::new(refusal.message()).with_hint(hint),
                None => Self::new(refusal.message()),
            },
            // The driver's own message gives only the kind of failure.
            (None, Some(detail)) => Self::new(format!("{cause}: {detail}")).with_hint(NETWORK_HINT),
            (None, None) => Self::new(&cause).with_hint(NETWORK_HINT),
        };
        error.with_cause(cause)
    }
}

fn hint_for(refusal: &DbError) -> Option<&'static str> {
    Some(match *refusal.code() {
        SqlState::INVALID_PASSWORD => PASSWORD_HINT,
        SqlState::INVALID_AUTHORIZATION_SPECIFICATION => {
            "see what the server's pg_hba.conf asks of this role; \
                 a client certificate is given with sslcert=FILE&sslkey=FILE in the URL"
        }
        SqlState::INVALID_CATALOG_NAME => "create it, with CREATE EXTENSION postgis; in it",
        SqlState::INSUFFICIENT_PRIVILEGE if is_by_row_level_security(refusal) => {
            "this role may not send one of the file's vehicles; allow it on the server, \
                 or correct its name with `trackbox vehicle rename`"
        }
        SqlState::INSUFFICIENT_PRIVILEGE => {
            "run `trackbox sync --prepare` as the database's owner, and grant this role the tables, \
                 and USAGE on their schema and on that of PostGIS"
        }
        SqlState::DUPLICATE_TABLE => "give trackbox a database or a schema of its own",
        SqlState::LOCK_NOT_AVAILABLE => {
            "another session on the server holds a lock, as an unsaved edit in QGIS does; \
                 pg_stat_activity shows which"
        }
        SqlState::UNIQUE_VIOLATION => "another box has just sent the same rows; sync again",
        SqlState::QUERY_CANCELED => "the server is too busy; if that lasts, raise the timeout",
        SqlState::TOO_MANY_CONNECTIONS => "raise max_connections, or put PgBouncer in front",
        // These come from Citus, which passes on what happens to its own connections.
        SqlState::CONNECTION_FAILURE => {
            "the coordinator cannot reach a worker; once it can, the next sync goes on from here"
        }
        _ if refusal.routine() == Some("ErrorIfUnsupportedPolicyExpr") => {
            "Citus allows no subquery in a policy; write the policies as docs/cluster.md shows"
        }
        _ => return None,
    })
}

/// Row-level security has no error code of its own. The routine that enforces it tells it in any
/// language, but of a worker's error Citus passes on only the message.
fn is_by_row_level_security(refusal: &DbError) -> bool {
    refusal.routine() == Some("ExecWithCheckOptions")
        || refusal.message().contains("row-level security")
}
