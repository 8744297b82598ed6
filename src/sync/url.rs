//! A server's URL, read as libpq reads it. No message made here repeats a password.

use std::collections::BTreeMap;
use std::fmt::Display;

use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};
use crate::names::closest;

/// The keys that we act on ourselves.
const OWN: [&str; 13] = [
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

/// Those that go to the driver, which knows `keepalives_count` as `keepalives_retries`.
pub(super) const DRIVERS: [&str; 9] = [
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

/// Those that make no difference here.
const IGNORED: [&str; 7] = [
    "application_name",
    "fallback_application_name",
    "client_encoding",
    "sslcompression",
    "krbsrvname",
    "gsslib",
    "gssdelegation",
];

/// Those that ask for something that we cannot do, each with the values that ask for nothing.
const UNSUPPORTED: [(&str, &[&str]); 13] = [
    ("gssencmode", &["disable", "prefer"]),
    ("replication", &["0", "off", "false"]),
    ("require_auth", &[]),
    ("requirepeer", &[]),
    ("requiressl", &["0"]),
    ("service", &[]),
    ("ssl_max_protocol_version", &["TLSv1.3"]),
    ("ssl_min_protocol_version", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("sslcertmode", &["allow"]),
    ("sslcrl", &[]),
    ("sslcrldir", &[]),
    ("sslpassword", &[]),
    ("sslsni", &["1"]),
];

fn known_keys() -> impl Iterator<Item = &'static str> {
    OWN.into_iter().chain(DRIVERS).chain(IGNORED)
}

pub(super) fn invalid(cause: impl Display) -> Error {
    Error::new(format!("the server's URL is not valid: {cause}"))
        .with_hint("write it as postgres://user@host:5432/database?sslmode=verify-full")
}

/// Each part of a URL under libpq's key for it.
#[derive(Clone, Default)]
pub(super) struct Url(BTreeMap<&'static str, Vec<u8>>);

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let rest = (text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")))
            .ok_or_else(|| invalid("it does not begin with postgres://"))?;
        let (login, rest) = split_login(rest);
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) = place.split_once('/').unwrap_or((place, ""));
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

    fn add(&mut self, number: u32, parameter: &str) -> Result<()> {
        let (key, value) = match parameter.split_once('=') {
            Some(("ssl", "true")) => ("sslmode", "require"),
            Some(("keepalives_count", count)) => ("keepalives_retries", count),
            Some((key @ "target_session_attrs", "primary")) => (key, "read-write"),
            Some(pair) => pair,
            None => return Err(invalid(format_args!("its parameter number {number} has no ="))),
        };
        if let Some(key) = known_keys().find(|known| *known == key) {
            self.set(key, value);
            return Ok(());
        }
        match UNSUPPORTED.iter().find(|(known, _)| *known == key) {
            Some((_, harmless)) if harmless.contains(&value) => Ok(()),
            Some(_) => Err(Error::new(format!("trackbox does not support the URL's {key}"))
                .with_hint("leave that parameter out")),
            // It is not repeated, since it may be a piece of a password.
            None => {
                let error = invalid(format_args!("its parameter number {number} is unknown"));
                Err(match closest(key, known_keys().chain(["keepalives_count"])) {
                    Some(meant) => error.with_hint(format_args!("did you mean {meant}?")),
                    None => error,
                })
            }
        }
    }

    pub fn bytes(&self, key: &str) -> Option<&[u8]> {
        self.0.get(key).map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub fn text(&self, key: &str) -> Option<String> {
        self.bytes(key).map(|value| String::from_utf8_lossy(value).into_owned())
    }

    /// The values of a key that has one for each host.
    pub fn list(&self, key: &str) -> Vec<String> {
        self.text(key).iter().flat_map(|text| text.split(',')).map(String::from).collect()
    }
}

/// People forget to escape a password, so it may hold any character.
fn split_login(text: &str) -> (&str, &str) {
    let is_in_parameter = |at: &usize| {
        let query = text[..*at].split_once('?').map_or("", |(_, query)| query);
        let key = query.rsplit('&').next().and_then(|last| last.split_once('='));
        key.is_some_and(|(key, _)| known_keys().any(|known| known == key))
    };
    let marks = || text.rmatch_indices('@').map(|(at, _)| at).filter(|at| !is_in_parameter(at));
    let precedes_database = |at: &usize| text[*at..].split('?').take(1).any(|it| it.contains('/'));
    match marks().find(precedes_database).or(marks().next()) {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => ("", text),
    }
}

fn split_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, rest)) => (address, rest.strip_prefix(':').unwrap_or(rest)),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}
