//! An HTTP request: its query parameters, and what its headers say of the client and of any
//! reverse proxy in between.

use std::net::IpAddr;
use std::time::Duration;

use hyper::header::{ACCEPT, ACCEPT_ENCODING, AsHeaderName, HOST};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use crate::error::{Error, Result, quoted};

/// How long a client may take to send a request's head, on a new connection or an idle one. A body
/// is given the same time again.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A request without its body.
pub(super) struct Request {
    pub head: Parts,
    /// The other end of the TCP connection, which may be a proxy.
    peer: IpAddr,
    /// The decoded names and values of the query string, in order.
    query: Vec<(String, String)>,
}

impl Request {
    pub fn new(head: Parts, peer: IpAddr) -> Self {
        let query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
        Self { query: query.into_owned().collect(), head, peer }
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// The first entry of an `X-Forwarded-*` header. Each proxy appends an entry, so the first is
    /// from the proxy nearest to the client.
    fn first_forwarded(&self, name: &str) -> Option<&str> {
        self.header(name)?.split(',').next().map(str::trim)
    }

    /// The last entry of `X-Forwarded-For`, which our peer wrote. A client can forge earlier ones.
    fn last_forwarded_for(&self) -> Option<IpAddr> {
        let last_line = self.head.headers.get_all("x-forwarded-for").iter().next_back()?;
        let last_entry = last_line.to_str().ok()?.rsplit(',').next()?;
        last_entry.trim().parse().ok()
    }

    /// The client's address. `X-Forwarded-For` is trusted only from a proxy on this computer.
    pub fn client_ip(&self) -> IpAddr {
        match self.last_forwarded_for() {
            Some(client) if self.peer.is_loopback() => client,
            _ => self.peer,
        }
    }

    /// Whether the client is on this computer, and every host name in the request means loopback.
    ///
    /// Checking the names defeats DNS rebinding: a foreign web page can make a local browser
    /// connect to us, but the request then carries that page's host name.
    pub fn is_local(&self) -> bool {
        let forwarded_host = self.first_forwarded("x-forwarded-host");
        let uri_host = self.head.uri.authority().map(Authority::as_str);
        self.header(HOST).is_some_and(is_loopback_host)
            && forwarded_host.is_none_or(is_loopback_host)
            && uri_host.is_none_or(is_loopback_host)
            && self.client_ip().is_loopback()
    }

    /// Whether the client uses HTTPS to reach a proxy. This server itself speaks only HTTP.
    pub fn is_https(&self) -> bool {
        self.first_forwarded("x-forwarded-proto") == Some("https")
    }

    /// This server's root URL as the client sees it, without a trailing slash.
    pub fn base_url(&self) -> String {
        let scheme = if self.is_https() { "https" } else { "http" };
        let host =
            self.first_forwarded("x-forwarded-host").or(self.header(HOST)).unwrap_or("localhost");
        let prefix =
            self.first_forwarded("x-forwarded-prefix").unwrap_or_default().trim_matches('/');
        format!("{scheme}://{host}/{prefix}").trim_end_matches('/').into()
    }

    /// This request's URL, with the parameter `name` set to `value`, or left out for `None`.
    pub fn url_with(&self, name: &str, value: Option<&str>) -> String {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(self.query.iter().filter(|(other, _)| other != name))
            .extend_pairs(value.map(|value| (name, value)))
            .finish();
        let separator = if query.is_empty() { "" } else { "?" };
        format!("{}{}{separator}{query}", self.base_url(), self.head.uri.path())
    }

    /// Whether the client prefers HTML to JSON. OGC's parameter `f` overrides the `Accept` header.
    pub fn wants_html(&self) -> bool {
        match self.raw_parameter("f") {
            Some(format) => format == "html",
            None => self.accepts_html_first(),
        }
    }

    /// Whether a person will see an error, since a browser is loading this URL as a page.
    pub fn wants_errors_as_html(&self) -> bool {
        self.accepts_html_first() && self.wants_html()
    }

    fn accepts_html_first(&self) -> bool {
        self.header(ACCEPT).is_some_and(|accept| accept.starts_with("text/html"))
    }

    pub fn accepts_gzip(&self) -> bool {
        self.header(ACCEPT_ENCODING).unwrap_or_default().split(',').any(|coding| {
            // `gzip;q=0` means that gzip is refused.
            let (name, weight) = coding.split_once(";q=").unwrap_or((coding, "1"));
            name.trim() == "gzip" && weight.trim().parse() != Ok(0.0)
        })
    }

    /// The text of the query parameter `name`, percent-decoded but not parsed.
    pub fn raw_parameter(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    /// Parses the query parameter `name`, if it is given. The error of `parse` says what it
    /// expected.
    pub fn parameter<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        self.raw_parameter(name).map(|text| parsed(name, text, parse)).transpose()
    }

    /// Parses each value of the query parameter `name`, which may be repeated.
    pub fn parameter_list<T>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>> {
        let texts = self.query.iter().filter(|(other, _)| other == name);
        texts.map(|(_, text)| parsed(name, text, &parse)).collect()
    }

    pub fn required_parameter<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T> {
        self.parameter(name, parse)?.ok_or_else(|| Error::usage(format!("{name} is missing")))
    }

    /// Fails if a parameter is not in `known`, or is repeated. If a misspelt filter were ignored,
    /// the client would believe that the reply was filtered.
    pub fn allow_only(&self, known: &[&str]) -> Result<()> {
        self.allow_with_lists(known, &[])
    }

    /// Like [`allow_only`](Self::allow_only), but also allows `lists`, which may be repeated.
    pub fn allow_with_lists(&self, single: &[&str], lists: &[&str]) -> Result<()> {
        let known = [single, lists].concat();
        for (index, (name, _)) in self.query.iter().enumerate() {
            if !known.contains(&name.as_str()) {
                return Err(Error::usage(format!("there is no parameter {}", quoted(name)))
                    .with_hint(format!("the parameters here are {}", known.join(", "))));
            }
            let is_single = single.contains(&name.as_str());
            if is_single && self.query[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::usage(format!("{name} is given twice")));
            }
        }
        Ok(())
    }
}

/// The value `text` of the query parameter `name`, parsed.
fn parsed<T>(name: &str, text: &str, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<T> {
    parse(text)
        .map_err(|expected| Error::usage(format!("{name} cannot be {}: {expected}", quoted(text))))
}

/// Whether `authority`, a host with an optional port, is `localhost` or a loopback address.
fn is_loopback_host(authority: &str) -> bool {
    let Ok(authority) = authority.parse::<Authority>() else { return false };
    let host = authority.host().trim_matches(['[', ']']);
    host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()) || host.eq_ignore_ascii_case("localhost")
}
