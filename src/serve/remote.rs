//! A client for another trackbox's server, from which `trackbox qgis --url` gets an
//! [`DataSummary`]: the vehicles, times and bounds that a QGIS project needs.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::header::AUTHORIZATION;
use ureq::http::{StatusCode, Uri};

use crate::error::{Error, Result};
use crate::net::{agent, explain_http};
use crate::qgis::DataSummary;
use crate::store::Filter;
use crate::tls::{Trust, client_config};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_RESPONSE_BYTES: u64 = 4 << 20;
/// Only one request is made, so no idle connection is kept for another.
const MAX_IDLE: Duration = Duration::ZERO;
/// If the server's certificate is not trusted, the error's hint names this as the way to add an
/// authority.
const AUTHORITY_SETTING: &str = "the variable SSL_CERT_FILE";

/// The URL of a server's landing page: HTTP or HTTPS, with no login, query or fragment.
#[derive(Debug, Clone)]
pub(crate) struct RemoteServer {
    uri: Uri,
}

impl FromStr for RemoteServer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // A URL that was copied from a browser has the map page's state in its fragment.
        let text = text.split(['#', '?']).next().unwrap_or_default().trim().trim_end_matches('/');
        let is_acceptable = |uri: &Uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.authority().is_some_and(|authority| !authority.as_str().contains('@'))
        };
        text.parse().ok().filter(is_acceptable).map(|uri| Self { uri }).ok_or_else(|| {
            "expected an address such as http://box:8080, without a user or a password".into()
        })
    }
}

impl RemoteServer {
    /// The URL without a trailing slash.
    pub fn url(&self) -> String {
        self.uri.to_string().trim_end_matches('/').into()
    }

    /// Fetches the summary of the rows that pass `filter`.
    pub fn summary(&self, filter: &Filter, token: Option<&str>) -> Result<DataSummary> {
        let query = form_urlencoded::Serializer::new(String::new())
            .append_pair("datetime", &format!("{}/{}", filter.period.from, filter.period.to))
            .extend_pairs(filter.vehicle.iter().map(|vehicle| ("vehicle", vehicle.as_str())))
            .finish();
        self.get_summary(&format!("{}/outline?{query}", self.url()), token).map_err(|error| {
            let hint = error.hint().unwrap_or("check that this address shows the map in a browser");
            error.clone().with_hint(hint).within(format_args!("cannot ask {}", self.url()))
        })
    }

    fn get_summary(&self, url: &str, token: Option<&str>) -> Result<DataSummary> {
        let trust = Trust::new(AUTHORITY_SETTING);
        let tls = match self.uri.scheme_str() {
            Some("https") => Some(Arc::new(client_config(&trust)?)),
            _ => None,
        };
        let mut request = agent(tls, TIMEOUT, MAX_IDLE).get(url);
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let explain = |cause| explain_http(cause, &trust);
        let mut response = request.call().map_err(explain)?;
        match response.status() {
            StatusCode::OK => {
                let body = response.body_mut().with_config().limit(MAX_RESPONSE_BYTES);
                serde_json::from_slice(&body.read_to_vec().map_err(explain)?).map_err(|cause| {
                    Error::new("what answers there is not trackbox").with_cause(cause)
                })
            }
            StatusCode::UNAUTHORIZED => Err(Error::new("it wants its token")
                .with_hint("name a file that holds that token with --token-file")),
            status => Err(Error::new(format!("it answers {status}"))),
        }
    }
}
