//! The server's and the driver's errors, each with its way out.

use std::error::Error as _;

use tokio_postgres::error::SqlState;

use crate::error::Error;

const PASSWORD_HINT: &str = "give the right password in PGPASSWORD, ~/.pgpass or a password file";
pub(super) const NETWORK_HINT: &str =
    "check the network and the server; the next sync goes on from here";

impl From<tokio_postgres::Error> for Error {
    fn from(cause: tokio_postgres::Error) -> Self {
        let Some(refusal) = cause.as_db_error() else {
            // The driver does not tell its kinds of error apart, other than by their words.
            let message = cause
                .source()
                .map_or_else(|| cause.to_string(), |source| format!("{cause}: {source}"));
            return Self::new(&message).with_hint(if message.contains("password") {
                PASSWORD_HINT
            } else if message.contains("TLS") {
                "turn on TLS on the server, or on a trusted network add sslmode=disable to the URL"
            } else {
                NETWORK_HINT
            });
        };
        let error = Self::new(refusal.message());
        let hint = match *refusal.code() {
            SqlState::INVALID_PASSWORD => PASSWORD_HINT,
            SqlState::INVALID_AUTHORIZATION_SPECIFICATION => {
                "see what the server's pg_hba.conf asks of this role; \
                 a client certificate is given with sslcert=FILE&sslkey=FILE in the URL"
            }
            SqlState::INVALID_CATALOG_NAME => "create it, with CREATE EXTENSION postgis; in it",
            SqlState::UNDEFINED_OBJECT => {
                "the database lacks PostGIS; as a superuser, run CREATE EXTENSION postgis; in it"
            }
            SqlState::INSUFFICIENT_PRIVILEGE
                if refusal.routine() == Some("ExecWithCheckOptions") =>
            {
                "this role may not send one of the file's vehicles; allow it on the server, \
                 or correct its name with `trackbox vehicle rename`"
            }
            SqlState::INSUFFICIENT_PRIVILEGE => {
                "run `trackbox sync --prepare` as the database's owner, and grant this role the tables"
            }
            SqlState::DUPLICATE_TABLE => "give trackbox a database or a schema of its own",
            SqlState::LOCK_NOT_AVAILABLE => {
                "another session on the server holds a lock, as an unsaved edit in QGIS does; \
                 pg_stat_activity shows which"
            }
            SqlState::QUERY_CANCELED => "the server is too busy; if that lasts, raise the timeout",
            SqlState::TOO_MANY_CONNECTIONS => "raise max_connections, or put PgBouncer in front",
            _ => return error,
        };
        error.with_hint(hint)
    }
}
