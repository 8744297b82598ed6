//! The server's and the driver's errors, each with its way out.

use std::error::Error as _;

use postgres::error::SqlState;

use crate::error::Error;

impl From<postgres::Error> for Error {
    fn from(cause: postgres::Error) -> Self {
        let Some(refusal) = cause.as_db_error() else {
            let message = cause
                .source()
                .map_or_else(|| cause.to_string(), |source| format!("{cause}: {source}"));
            let hint = HINTS.iter().find(|(word, _)| message.contains(word));
            return Self::new(message).with_hint(hint.map_or(NETWORK_HINT, |(_, hint)| hint));
        };
        let error = Self::new(refusal.message());
        match *refusal.code() {
            SqlState::INVALID_PASSWORD => error.with_hint(PASSWORD_HINT),
            SqlState::INVALID_CATALOG_NAME => {
                error.with_hint("create it, with CREATE EXTENSION postgis; in it")
            }
            SqlState::INSUFFICIENT_PRIVILEGE => error
                .with_hint("sync once as the database's owner, then grant this role the tables"),
            SqlState::DUPLICATE_TABLE => {
                error.with_hint("give trackbox a database or a schema of its own")
            }
            _ => error,
        }
    }
}

const PASSWORD_HINT: &str = "give the right password in PGPASSWORD, ~/.pgpass or a password file";
const NETWORK_HINT: &str = "check the network and the server; the next sync goes on from here";

/// The driver does not tell its kinds of error apart, other than by their words.
const HINTS: [(&str, &str); 3] = [
    ("password", PASSWORD_HINT),
    ("certificate", "name the issuer with sslrootcert=FILE, and check the host name and the clock"),
    ("TLS", "turn on TLS on the server, or on a trusted network add sslmode=disable to the URL"),
];
