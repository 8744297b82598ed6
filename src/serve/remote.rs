//! Another trackbox's server, as `trackbox qgis --url` asks it.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::header::AUTHORIZATION;
use ureq::http::{StatusCode, Uri};

use crate::error::{Error, Result};
use crate::net::{agent, explain_http};
use crate::qgis::Outline;
use crate::store::Filter;
use crate::tls::{Trust, client_config};

const PATIENCE: Duration = Duration::from_secs(30);
const LARGEST_ANSWER_BYTES: u64 = 4 << 20;

/// The address of a server's landing page.
#[derive(Debug, Clone)]
pub(crate) struct Remote(Uri);

impl FromStr for Remote {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // An address that was copied from a browser has the view behind it.
        let text = text.split(['#', '?']).next().unwrap_or_default().trim().trim_end_matches('/');
        let is_web = |uri: &Uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.authority().is_some_and(|authority| !authority.as_str().contains('@'))
        };
        text.parse().ok().filter(is_web).map(Self).ok_or_else(|| {
            "expected an address such as http://box:8080, without a user or a password".into()
        })
    }
}

impl Remote {
    /// Without a slash at its end.
    pub fn url(&self) -> String {
        self.0.to_string().trim_end_matches('/').into()
    }

    pub fn outline(&self, filter: &Filter, token: Option<&str>) -> Result<Outline> {
        let query = form_urlencoded::Serializer::new(String::new())
            .append_pair("datetime", &format!("{}/{}", filter.period.from, filter.period.to))
            .extend_pairs(filter.vehicle.iter().map(|vehicle| ("vehicle", vehicle.as_str())))
            .finish();
        self.ask(&format!("{}/outline?{query}", self.url()), token).map_err(|error| {
            let hint = error.hint().unwrap_or("check that this address shows the map in a browser");
            error.clone().with_hint(hint).within(format_args!("cannot ask {}", self.url()))
        })
    }

    fn ask(&self, url: &str, token: Option<&str>) -> Result<Outline> {
        let trust = Trust::new("the variable SSL_CERT_FILE");
        let tls = (self.0.scheme_str() == Some("https")).then(|| client_config(&trust));
        let mut request = agent(tls.transpose()?.map(Arc::new), PATIENCE, Duration::ZERO).get(url);
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let failed = |cause| explain_http(cause, &trust);
        let mut answer = request.call().map_err(failed)?;
        match answer.status() {
            StatusCode::OK => {
                let body = answer.body_mut().with_config().limit(LARGEST_ANSWER_BYTES);
                serde_json::from_slice(&body.read_to_vec().map_err(failed)?)
                    .map_err(|_| Error::new("what answers there is not trackbox"))
            }
            StatusCode::UNAUTHORIZED => Err(Error::new("it wants its token")
                .with_hint("name a file that holds that token with --token-file")),
            status => Err(Error::new(format!("it answers {status}"))),
        }
    }
}
