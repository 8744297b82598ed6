//! One request a message, and what each answer means for it.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::DateTime;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rustls::ClientConfig;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE, DATE, LOCATION, RETRY_AFTER};
use ureq::http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Uri};
use ureq::{Agent, Body};

use super::secrets::{expand, headers, login};
use super::{Failure, IDLE, PATIENCE, payload};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::net::{agent, explain_http};
use crate::settings::{ForwardSettings, Protocol};
use crate::store::{Content, Message};

/// What people leave in a URL, and a request line cannot hold.
const UNFIT: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
/// An answer is read only so that the connection can be kept, which is not worth more than this.
const LONGEST_ANSWER: (u64, Duration) = (4096, Duration::from_secs(2));

pub(super) struct Web {
    agent: Agent,
    url: Uri,
    headers: HeaderMap,
}

impl Web {
    pub fn new(settings: &ForwardSettings, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        let endpoint = &settings.endpoint;
        let scheme = if endpoint.is_secure { "https" } else { "http" };
        let port = endpoint.port.map(|port| format!(":{port}")).unwrap_or_default();
        let (host, path) = (expand(&endpoint.host)?, expand(&endpoint.path.0)?);
        let slash = if path.starts_with('/') { "" } else { "/" };
        let url = format!("{scheme}://{host}{port}{slash}{}", utf8_percent_encode(&path, UNFIT));
        let url = url.parse().map_err(|_| {
            Error::new("url is not a valid address").with_hint("check it, and its variables")
        })?;
        let mut headers = headers(settings)?;
        if let Some((user, password)) = login(settings)? {
            let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")));
            let basic = HeaderValue::try_from(basic).map_err(Error::new)?;
            headers.try_entry(AUTHORIZATION).map_err(Error::new)?.or_insert(basic);
        }
        Ok(Self { agent: agent(tls, PATIENCE, IDLE), url, headers })
    }

    pub fn send(&self, settings: &ForwardSettings, message: &Message) -> Result<(), Failure> {
        let response = self.call(settings, message).map_err(|cause| match cause {
            ureq::Error::Io(cause) => Failure::of_line(&cause, &settings.trust),
            cause => Failure::Unreached(explain_http(cause, &settings.trust)),
        })?;
        let (head, body) = response.into_parts();
        std::io::copy(&mut body.into_reader().take(LONGEST_ANSWER.0), &mut std::io::sink()).ok();
        judge(head.status, &head.headers, settings.endpoint.protocol)
    }

    fn call(
        &self,
        settings: &ForwardSettings,
        message: &Message,
    ) -> Result<Response<Body>, ureq::Error> {
        let with_headers = |request: ureq::http::request::Builder| {
            self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
        };
        let (mut request, mut body) =
            (with_headers(Request::post(&self.url)), payload::json(message));
        match &message.content {
            Content::Position(fix) if settings.endpoint.protocol == Protocol::OsmAnd => {
                let own = self.url.query().unwrap_or_default();
                let has_id = form_urlencoded::parse(own.as_bytes())
                    .any(|(key, _)| key == "id" || key == "deviceid");
                let query = payload::osmand(Some(&message.vehicle).filter(|_| !has_id), fix);
                let joint = if self.url.query().is_some() { '&' } else { '?' };
                let request = with_headers(Request::get(format!("{}{joint}{query}", self.url)));
                return self.run(request.body(())?);
            }
            Content::Position(_) => body["topic"] = payload::topic(&settings.topic, message).into(),
            Content::Event(_) => request = request.header("idempotency-key", &message.ticket.uid),
        }
        // Many a webhook does not know application/geo+json for JSON.
        if !self.headers.contains_key(CONTENT_TYPE) {
            request = request.header(CONTENT_TYPE, "application/json");
        }
        self.run(request.body(body.to_string())?)
    }

    fn run(&self, request: Request<impl ureq::AsSendBody>) -> Result<Response<Body>, ureq::Error> {
        let request = self.agent.configure_request(request);
        self.agent.run(request.timeout_recv_body(Some(LONGEST_ANSWER.1)).build())
    }
}

/// Only an answer that blames the message gives it up. All else may be a slip in the settings or a
/// bad day of the server's, and must not cost an alert. The body may echo a secret, so it is
/// never shown.
fn judge(status: StatusCode, headers: &HeaderMap, protocol: Protocol) -> Result<(), Failure> {
    let reason = status.canonical_reason().unwrap_or_default();
    let error = Error::new(format!("it answers {} {reason}", status.as_u16()).trim_end());
    let hint = match status.as_u16() {
        200..300 => return Ok(()),
        400 if protocol == Protocol::OsmAnd => {
            let hint = "in Traccar, add a device whose identifier is the vehicle's name";
            return Err(Failure::Rejected(error.with_hint(hint)));
        }
        400 | 409 | 413 | 422 => {
            return Err(Failure::Rejected(
                error.with_hint("see the receiver's log for its reason"),
            ));
        }
        300..400 => {
            let to = headers.get(LOCATION).and_then(|to| Uri::try_from(to.as_bytes()).ok());
            let place = to.and_then(|to| Some(format!(", at {}://{}", to.scheme()?, to.host()?)));
            format!("set url to the address that it redirects to{}", place.unwrap_or_default())
        }
        401 | 403 | 407 => "check the token or the password".into(),
        404 | 405 | 410 => "check the path in url".into(),
        415 => "set the Content-Type that it wants in headers".into(),
        408 | 425 | 429 => "it is busy; if that lasts, send it less".into(),
        _ => "see the receiver's log for its reason".into(),
    };
    Err(Failure::Refused(error.with_hint(hint), retry_after(headers)))
}

/// A date is counted from the server's own, since the box may have no clock.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let date =
        |name| Some(Timestamp::from_datetime(&DateTime::parse_from_rfc2822(text(name)?).ok()?));
    let seconds = text(RETRY_AFTER)?.parse().ok().or_else(|| {
        Some(date(RETRY_AFTER)?.seconds_since(date(DATE).unwrap_or_else(Timestamp::now)))
    });
    Duration::try_from_secs_f64(seconds?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(status: u16, headers: &[(&'static str, &str)]) -> Result<(), Failure> {
        let headers =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        judge(StatusCode::from_u16(status).unwrap(), &headers.collect(), Protocol::Http)
    }

    #[test]
    fn only_an_answer_that_blames_the_message_gives_it_up() {
        let all = |test: fn(Result<(), Failure>) -> bool| {
            Vec::from_iter((100..1000).filter(|&status| test(judged(status, &[]))))
        };
        assert_eq!(all(|verdict| verdict.is_ok()), Vec::from_iter(200..300));
        assert_eq!(
            all(|verdict| matches!(verdict, Err(Failure::Rejected(_)))),
            [400, 409, 413, 422]
        );
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_by_the_servers_clock() {
        let asked = |value| match judged(
            429,
            &[("date", "Sun, 06 Nov 1994 08:49:37 GMT"), ("retry-after", value)],
        ) {
            Err(Failure::Refused(_, asked)) => asked.map(|pause| pause.as_secs()),
            other => unreachable!("{other:?}"),
        };
        assert_eq!(asked("120"), Some(120));
        assert_eq!(asked("Sun, 06 Nov 1994 08:50:07 GMT"), Some(30));
        for odd in ["Sun, 06 Nov 1994 08:00:00 GMT", "-1", "NaN", "1e99", "soon"] {
            assert_eq!(asked(odd), None, "{odd}");
        }
    }

    #[test]
    fn a_redirect_names_only_the_host_that_it_leads_to() {
        let text =
            format!("{:?}", judged(301, &[("location", "https://u:s3cret@new.example/s3cret")]));
        assert!(text.contains("at https://new.example") && !text.contains("s3cret"), "{text}");
    }
}
