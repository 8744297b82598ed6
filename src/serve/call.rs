//! What a client asks for, and by which address it knows us.

use std::net::IpAddr;

use hyper::header::{ACCEPT, ACCEPT_ENCODING, AsHeaderName, HOST};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use crate::error::{Error, Result, quoted};

/// A request without its body.
pub(super) struct Call {
    pub head: Parts,
    peer: IpAddr,
    query: Vec<(String, String)>,
}

impl Call {
    pub fn new(head: Parts, peer: IpAddr) -> Self {
        let query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
        Self { query: query.into_owned().collect(), head, peer }
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// What the proxy nearest to the client says, of a header to which each one adds.
    fn forwarded(&self, name: &str) -> Option<&str> {
        self.header(name)?.split(',').next().map(str::trim)
    }

    /// The client's address. Only a proxy on this computer is believed about it.
    pub fn client(&self) -> IpAddr {
        let lines = self.head.headers.get_all("x-forwarded-for");
        let last = lines.iter().next_back().and_then(|line| line.to_str().ok()?.rsplit(',').next());
        let told = last.and_then(|address| address.trim().parse().ok());
        told.filter(|_| self.peer.is_loopback()).unwrap_or(self.peer)
    }

    /// Whether every name that it calls us by means this computer. A web page can make a browser
    /// call us, but only under that page's own name.
    pub fn is_local(&self) -> bool {
        let is_ours = |name: &str| {
            name.parse::<Authority>().is_ok_and(|authority| {
                let host = authority.host().trim_matches(['[', ']']);
                let is_loopback = host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
                is_loopback || host.eq_ignore_ascii_case("localhost")
            })
        };
        let others =
            [self.forwarded("x-forwarded-host"), self.head.uri.authority().map(Authority::as_str)];
        self.header(HOST).is_some_and(is_ours)
            && others.into_iter().flatten().all(is_ours)
            && self.client().is_loopback()
    }

    pub fn is_secure(&self) -> bool {
        self.forwarded("x-forwarded-proto") == Some("https")
    }

    /// Our address as the client knows it, without a slash at its end.
    pub fn base(&self) -> String {
        let scheme = if self.is_secure() { "https" } else { "http" };
        let host = self.forwarded("x-forwarded-host").or(self.header(HOST)).unwrap_or("localhost");
        let prefix = self.forwarded("x-forwarded-prefix").unwrap_or_default().trim_matches('/');
        format!("{scheme}://{host}/{prefix}").trim_end_matches('/').into()
    }

    /// The address of this request, with the parameter `name` set to `value`, or left out.
    pub fn url_with(&self, name: &str, value: Option<&str>) -> String {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(self.query.iter().filter(|(other, _)| other != name))
            .extend_pairs(value.map(|value| (name, value)))
            .finish();
        let mark = if query.is_empty() { "" } else { "?" };
        format!("{}{}{mark}{query}", self.base(), self.head.uri.path())
    }

    pub fn wants_page(&self) -> bool {
        match self.text("f") {
            Some(format) => format == "html",
            None => self.header(ACCEPT).is_some_and(|accept| accept.starts_with("text/html")),
        }
    }

    pub fn takes_gzip(&self) -> bool {
        self.header(ACCEPT_ENCODING).unwrap_or_default().split(',').any(|coding| {
            let (name, weight) = coding.split_once(";q=").unwrap_or((coding, "1"));
            name.trim() == "gzip" && weight.trim().parse() != Ok(0.0)
        })
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    pub fn parameter<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        let Some(text) = self.text(name) else { return Ok(None) };
        let wrong =
            |expected| Error::usage(format!("{name} cannot be {}: {expected}", quoted(text)));
        parse(text).map(Some).map_err(wrong)
    }

    pub fn required<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T> {
        self.parameter(name, parse)?.ok_or_else(|| Error::usage(format!("{name} is missing")))
    }

    /// A misspelt or repeated filter must not pass for one that was applied.
    pub fn allow_only(&self, known: &[&str]) -> Result<()> {
        for (at, (name, _)) in self.query.iter().enumerate() {
            if !known.contains(&name.as_str()) {
                return Err(Error::usage(format!("there is no parameter {}", quoted(name)))
                    .with_hint(format!("the parameters here are {}", known.join(", "))));
            }
            if self.query[..at].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::usage(format!("{name} is given twice")));
            }
        }
        Ok(())
    }
}
