//! The URL to which a `[[forward]]` table sends events or positions, split into its parts before
//! any environment variables in it are filled in.
//!
//! It is parsed by hand because a `${VARIABLE}` is not valid in a URL's host or login.

use percent_encoding::percent_decode_str;

use super::secret::Secret;

/// How messages are sent to a target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Http,
    /// HTTP with the position in query parameters, as tracking servers such as Traccar take it.
    OsmAnd,
    Mqtt,
}

/// A URL scheme, and what it stands for.
struct Scheme {
    name: &'static str,
    protocol: Protocol,
    uses_tls: bool,
}

const SCHEMES: [Scheme; 6] = [
    Scheme { name: "https", protocol: Protocol::Http, uses_tls: true },
    Scheme { name: "http", protocol: Protocol::Http, uses_tls: false },
    Scheme { name: "mqtts", protocol: Protocol::Mqtt, uses_tls: true },
    Scheme { name: "mqtt", protocol: Protocol::Mqtt, uses_tls: false },
    Scheme { name: "osmand+https", protocol: Protocol::OsmAnd, uses_tls: true },
    Scheme { name: "osmand+http", protocol: Protocol::OsmAnd, uses_tls: false },
];

/// A target's URL. Each part that is text may hold `${VARIABLE}`. The login and the path may hold
/// secrets, so messages show only the host.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Endpoint {
    pub protocol: Protocol,
    pub uses_tls: bool,
    pub user: Option<Secret>,
    pub password: Option<Secret>,
    pub host: String,
    pub port: Option<u16>,
    /// The path and the query, without any fragment.
    pub path: Secret,
}

impl Endpoint {
    /// No error quotes any part of `url`, which may hold a password.
    pub(super) fn parse(url: &str) -> Result<Self, String> {
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let known = SCHEMES.into_iter().find(|known| known.name.eq_ignore_ascii_case(scheme));
        let Some(Scheme { protocol, uses_tls, .. }) = known else {
            let schemes = SCHEMES.map(|known| format!("{}://", known.name));
            return Err(format!("must begin with one of {}", schemes.join(" ")));
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (login, host_and_port) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let Some((host, port)) = parse_host_and_port(host_and_port) else {
            return Err("has no valid host and port; \
                        in a password, write / as %2F, ? as %3F and # as %23"
                .into());
        };
        if protocol == Protocol::Mqtt && !["", "/"].contains(&path) {
            return Err("has a path, which a broker has not; put that in topic = \"…\"".into());
        }
        let path = Secret(path.split('#').next().unwrap_or_default().into());
        let user = decode_secret(user);
        let password = decode_secret(password);
        Ok(Self { protocol, uses_tls, user, password, host: host.to_owned(), port, path })
    }
}

/// Percent-decodes a user name or a password. `None` if it is empty.
fn decode_secret(text: &str) -> Option<Secret> {
    let text = percent_decode_str(text).decode_utf8_lossy();
    (!text.is_empty()).then(|| Secret(text.into()))
}

/// Splits `HOST` or `HOST:PORT`. `None` if either is invalid.
fn parse_host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, port) = match text.rsplit_once(':') {
        // In `[::1]`, the last colon is part of the address.
        Some((host, port)) if !text.ends_with(']') => (host, Some(port.parse().ok()?)),
        _ => (text, None),
    };
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-._[]:${}".contains(letter);
    let is_valid = !host.is_empty() && host.chars().all(is_plain) && port != Some(0);
    is_valid.then_some((host, port))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_comes_apart_and_shows_no_secret() {
        let url =
            Endpoint::parse("OsmAnd+HTTPS://a%40b:p%2F@ss@[::1]:5055/s3cret?k=1#top").unwrap();
        assert_eq!((url.protocol, url.uses_tls), (Protocol::OsmAnd, true));
        assert_eq!((url.host.as_str(), url.port), ("[::1]", Some(5055)));
        assert!(!format!("{url:?}").contains("s3cret"));
        let secrets = [url.user.unwrap().0, url.password.unwrap().0, url.path.0];
        assert_eq!(secrets, ["a@b", "p/@ss", "/s3cret?k=1"]);
        assert_eq!(Endpoint::parse("mqtt://[::1]/").unwrap().port, None);
    }

    #[test]
    fn a_wrong_url_is_refused_without_being_quoted() {
        for url in ["s3cret", "ftp://s3cret", "http://", "http://u:s3cret/x@h", "mqtt://h/s3cret"] {
            assert!(!Endpoint::parse(url).unwrap_err().contains("s3cret"), "{url}");
        }
    }
}
