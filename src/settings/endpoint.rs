//! The URL of a `[[forward]]` target, taken apart before its variables are filled in.

use percent_encoding::percent_decode_str;

use super::Secret;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Http,
    OsmAnd,
    Mqtt,
}

const SCHEMES: [(&str, Protocol, bool); 6] = [
    ("https", Protocol::Http, true),
    ("http", Protocol::Http, false),
    ("mqtts", Protocol::Mqtt, true),
    ("mqtt", Protocol::Mqtt, false),
    ("osmand+https", Protocol::OsmAnd, true),
    ("osmand+http", Protocol::OsmAnd, false),
];

/// Each part may hold `${VARIABLE}`. Only the host is ever shown.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Endpoint {
    pub protocol: Protocol,
    pub is_secure: bool,
    pub user: Option<Secret>,
    pub password: Option<Secret>,
    pub host: String,
    pub port: Option<u16>,
    /// With the query.
    pub path: Secret,
}

impl Endpoint {
    /// Its complaints quote nothing of `url`.
    pub(super) fn parse(url: &str) -> Result<Self, String> {
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let known = SCHEMES.into_iter().find(|(name, ..)| name.eq_ignore_ascii_case(scheme));
        let Some((_, protocol, is_secure)) = known else {
            let schemes = SCHEMES.map(|(name, ..)| format!("{name}://"));
            return Err(format!("must begin with one of {}", schemes.join(" ")));
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (login, place) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let [user, password] = [user, password].map(|text| {
            let text = percent_decode_str(text).decode_utf8_lossy();
            (!text.is_empty()).then(|| Secret(text.into()))
        });
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port > 0).map(Some)),
            None => (place, Some(None)),
        };
        let is_plain =
            |letter: char| letter.is_ascii_alphanumeric() || "-._[]:${}".contains(letter);
        let Some(port) = port.filter(|_| !host.is_empty() && host.chars().all(is_plain)) else {
            return Err("has no valid host and port; \
                        in a password, write / as %2F, ? as %3F and # as %23"
                .into());
        };
        if protocol == Protocol::Mqtt && !["", "/"].contains(&path) {
            return Err("has a path, which a broker has not; put that in topic = \"…\"".into());
        }
        let path = Secret(path.split('#').next().unwrap_or_default().into());
        Ok(Self { protocol, is_secure, user, password, host: host.to_owned(), port, path })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_comes_apart_and_shows_no_secret() {
        let url =
            Endpoint::parse("OsmAnd+HTTPS://a%40b:p%2F@ss@[::1]:5055/s3cret?k=1#top").unwrap();
        assert_eq!((url.protocol, url.is_secure), (Protocol::OsmAnd, true));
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
