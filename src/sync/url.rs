//! Parses a server's URL, with the keys that libpq and `psql` accept.
//!
//! tokio-postgres's parser refuses `sslmode=verify-full`, `sslrootcert`, `sslcert`, `sslkey` and
//! `passfile`. It also ends the password at the first `@`, so the rest of an unescaped password
//! would become the host's name and show in messages. A general URL parser takes no list of hosts.
//! No error made here quotes a password.

use std::collections::BTreeMap;
use std::fmt::Display;

use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};
use crate::names::closest;

/// The keys that trackbox acts on itself.
const HANDLED_KEYS: [&str; 13] = [
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "passfile",
    "connect_timeout",
    "load_balance_hosts",
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
];

/// The keys that are passed on to tokio-postgres. `keepalives_retries` is its name for libpq's
/// `keepalives_count`.
pub(super) const DRIVER_KEYS: [&str; 9] = [
    "options",
    "channel_binding",
    "sslnegotiation",
    "target_session_attrs",
    "tcp_user_timeout",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_retries",
];

/// The keys that are accepted, and have no effect.
const IGNORED_KEYS: [&str; 7] = [
    "application_name",
    "fallback_application_name",
    "client_encoding",
    "sslcompression",
    "krbsrvname",
    "gsslib",
    "gssdelegation",
];

/// The keys of features that trackbox lacks. Each is accepted only if it is empty, or has a value
/// listed beside it, which asks for what trackbox does anyway.
const UNSUPPORTED_KEYS: [(&str, &[&str]); 22] = [
    ("gssencmode", &["disable", "prefer"]),
    // The driver speaks protocol 3.0, which every server accepts.
    ("max_protocol_version", &["3.0", "3.2", "latest"]),
    ("min_protocol_version", &["3.0"]),
    ("oauth_client_id", &[]),
    ("oauth_client_secret", &[]),
    ("oauth_issuer", &[]),
    ("oauth_scope", &[]),
    ("replication", &["0", "off", "false"]),
    ("require_auth", &[]),
    ("requirepeer", &[]),
    ("requiressl", &["0"]),
    ("scram_client_key", &[]),
    ("scram_server_key", &[]),
    ("service", &[]),
    ("ssl_max_protocol_version", &["TLSv1.3"]),
    ("ssl_min_protocol_version", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("sslcertmode", &["allow"]),
    ("sslcrl", &[]),
    ("sslcrldir", &[]),
    ("sslkeylogfile", &[]),
    ("sslpassword", &[]),
    ("sslsni", &["1"]),
];

fn accepted_keys() -> impl Iterator<Item = &'static str> {
    HANDLED_KEYS.into_iter().chain(DRIVER_KEYS).chain(IGNORED_KEYS)
}

/// Every key that libpq 18 or the driver has.
fn known_keys() -> impl Iterator<Item = &'static str> {
    accepted_keys().chain(["keepalives_count"]).chain(UNSUPPORTED_KEYS.map(|(key, _)| key))
}

pub(super) fn invalid(cause: impl Display) -> Error {
    Error::new(format!("the server's URL is not valid: {cause}"))
        .with_hint("write it as postgres://user@host:5432/database?sslmode=verify-full")
}

/// The parts of a URL, percent-decoded, each under libpq's key for it. A query parameter overrides
/// the part of the same name. It has no `Debug`, because it may hold a password.
#[derive(Clone, Default)]
pub(super) struct Url(BTreeMap<&'static str, Vec<u8>>);

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let rest = text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://"));
        let rest = rest.ok_or_else(|| invalid("it does not begin with postgres://"))?;
        let (login, rest) = split_login(rest);
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (hosts_and_database, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) =
            hosts_and_database.split_once('/').unwrap_or((hosts_and_database, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(split_port).unzip();

        let mut url = Self::default();
        url.set("user", user);
        url.set("password", password);
        url.set("dbname", database);
        url.set("host", &hosts.join(","));
        url.set("port", &ports.join(","));
        for (number, parameter) in (1..).zip(query.split('&').filter(|text| !text.is_empty())) {
            url.add(number, parameter)?;
        }
        Ok(url)
    }

    fn set(&mut self, key: &'static str, encoded: &str) {
        self.0.insert(key, percent_decode_str(encoded).collect());
    }

    /// Adds one `key=value` of the query. An error message names the parameter by `number`, which
    /// counts from 1.
    fn add(&mut self, number: u32, parameter: &str) -> Result<()> {
        // These spellings, from JDBC and libpq, are translated to the ones that the driver knows.
        let (key, value) = match parameter.split_once('=') {
            Some(("ssl", "true")) => ("sslmode", "require"),
            Some(("keepalives_count", count)) => ("keepalives_retries", count),
            Some((key @ "target_session_attrs", "primary")) => (key, "read-write"),
            Some(pair) => pair,
            None => return Err(invalid(format_args!("its parameter number {number} has no ="))),
        };
        if let Some(key) = accepted_keys().find(|known| *known == key) {
            self.set(key, value);
            return Ok(());
        }
        match UNSUPPORTED_KEYS.iter().find(|(known, _)| *known == key) {
            Some((_, harmless)) if value.is_empty() || harmless.contains(&value) => Ok(()),
            Some(_) => Err(Error::new(format!("trackbox does not support the URL's {key}"))
                .with_hint("leave that parameter out")),
            // The key is not quoted, since it may be a piece of an unescaped password.
            None => {
                let error = invalid(format_args!("its parameter number {number} is unknown"));
                Err(match closest(key, known_keys()) {
                    Some(meant) => error.with_hint(format_args!("did you mean {meant}?")),
                    None => error,
                })
            }
        }
    }

    /// An empty value counts as none.
    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        self.0.get(key).map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub fn text(&self, key: &str) -> Option<String> {
        self.bytes(key).map(|value| String::from_utf8_lossy(value).into_owned())
    }

    /// The comma-separated values of a key that has one for each host.
    pub fn list(&self, key: &str) -> Vec<String> {
        self.text(key).iter().flat_map(|text| text.split(',')).map(String::from).collect()
    }
}

/// Splits at the `@` between `user:password` and the hosts.
///
/// Users forget to escape a password, so it may hold any character, and a database's name or a
/// parameter may hold an `@` too. Of the `@`s outside a known parameter, this takes the last that
/// is followed by `/database`, or else the last of all.
fn split_login(text: &str) -> (&str, &str) {
    let mut fallback = None;
    for (index, _) in text.rmatch_indices('@') {
        let before = &text[..index];
        let after = &text[index + 1..];
        if ends_in_known_parameter(before) {
            continue;
        }
        let up_to_query = after.split('?').next().unwrap_or(after);
        if up_to_query.contains('/') {
            return (before, after);
        }
        fallback.get_or_insert((before, after));
    }
    fallback.unwrap_or(("", text))
}

/// Whether `text` ends inside the value of a query parameter with a known key.
fn ends_in_known_parameter(text: &str) -> bool {
    let Some((_, query)) = text.split_once('?') else { return false };
    let last_parameter = query.rsplit('&').next().unwrap_or(query);
    last_parameter.split_once('=').is_some_and(|(key, _)| known_keys().any(|known| known == key))
}

/// Splits `host:port` or `[IPv6]:port`. A missing port is empty.
fn split_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, rest)) => (address, rest.strip_prefix(':').unwrap_or(rest)),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}
