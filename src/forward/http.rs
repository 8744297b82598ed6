//! Forwards each message, an event or a position, as one HTTP request, and decides from the
//! response whether it is sent again.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::DateTime;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rustls::ClientConfig;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE, DATE, LOCATION, RETRY_AFTER};
use ureq::http::request::Builder;
use ureq::http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Uri};
use ureq::{Agent, Body};

use super::failure::Failure;
use super::payload;
use super::secrets::{self, Credentials, expand_variables};
use super::timeouts::{MAX_IDLE, SEND_TIMEOUT};
use crate::error::{Error, Result};
use crate::model::{Fix, Timestamp, Vehicle};
use crate::net::{agent, explain_http};
use crate::settings::{ForwardSettings, Protocol, Secret};
use crate::store::{Message, MessageBody};

/// The characters that users leave unescaped in a URL, but that a request line cannot hold.
const MUST_ESCAPE: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
/// A response's body is read only so that the connection can be reused. This is the most data that
/// reuse is worth.
const MAX_BODY_BYTES: u64 = 4096;
/// The most time that reading such a body is worth.
const BODY_TIMEOUT: Duration = Duration::from_secs(2);

/// A client for a webhook, or for a tracking server that speaks the protocol of OsmAnd or
/// OwnTracks. Its URL and headers may hold secrets, so no error or log line shows them.
pub(super) struct HttpClient {
    agent: Agent,
    url: Uri,
    headers: HeaderMap,
}

impl HttpClient {
    pub fn new(settings: &ForwardSettings, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        let endpoint = &settings.endpoint;
        let scheme = if endpoint.uses_tls { "https" } else { "http" };
        let port = endpoint.port.map(|port| format!(":{port}")).unwrap_or_default();
        let host = expand_variables(&endpoint.host)?;
        let Secret(path) = &endpoint.path;
        let path = expand_variables(path)?;
        let slash = if path.starts_with('/') { "" } else { "/" };
        let url =
            format!("{scheme}://{host}{port}{slash}{}", utf8_percent_encode(&path, MUST_ESCAPE));
        let url = url.parse().map_err(|cause: ureq::http::uri::InvalidUri| {
            Error::new("url is not a valid address")
                .with_hint("check it, and its variables")
                .with_cause(cause)
        })?;
        let mut headers = secrets::headers(settings)?;
        if let Some(Credentials { user, password }) = secrets::credentials(settings)? {
            let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")));
            let basic = HeaderValue::try_from(basic).map_err(Error::wrap)?;
            headers.try_entry(AUTHORIZATION).map_err(Error::wrap)?.or_insert(basic);
        }
        Ok(Self { agent: agent(tls, SEND_TIMEOUT, MAX_IDLE), url, headers })
    }

    pub fn send(&self, settings: &ForwardSettings, message: &Message) -> Result<(), Failure> {
        let response = self.request(settings, message).map_err(|cause| match cause {
            ureq::Error::Io(cause) => Failure::from_io(cause, &settings.trust),
            cause => Failure::Unreachable(explain_http(cause, &settings.trust)),
        })?;
        let (head, body) = response.into_parts();
        std::io::copy(&mut body.into_reader().take(MAX_BODY_BYTES), &mut std::io::sink()).ok();
        check_status(head.status, &head.headers, settings.endpoint.protocol)
    }

    fn request(
        &self,
        settings: &ForwardSettings,
        message: &Message,
    ) -> Result<Response<Body>, ureq::Error> {
        let mut request = self.with_headers(Request::post(&self.url));
        let mut body = payload::json(message);
        match &message.content {
            MessageBody::Position(fix) if settings.endpoint.protocol == Protocol::OsmAnd => {
                let url = self.osmand_url(&message.vehicle, fix);
                let no_body = ();
                return self.run(self.with_headers(Request::get(url)).body(no_body)?);
            }
            // Over HTTP, OwnTracks names the device by a topic inside the body.
            MessageBody::Position(_) => {
                body["topic"] = payload::topic(&settings.topic, message).into()
            }
            // The key lets the receiver drop an event that arrives twice.
            MessageBody::Event(_) => request = request.header("idempotency-key", &message.key.uid),
        }
        // Many webhooks do not recognise application/geo+json as JSON.
        if !self.headers.contains_key(CONTENT_TYPE) {
            request = request.header(CONTENT_TYPE, "application/json");
        }
        self.run(request.body(body.to_string())?)
    }

    fn with_headers(&self, mut request: Builder) -> Builder {
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        request
    }

    /// The target's URL with `fix` added to its query. The vehicle's name is the device's id,
    /// unless the URL has one.
    fn osmand_url(&self, vehicle: &Vehicle, fix: &Fix) -> String {
        let given_query = self.url.query().unwrap_or_default();
        let has_id = form_urlencoded::parse(given_query.as_bytes())
            .any(|(key, _)| key == "id" || key == "deviceid");
        let device = if has_id { None } else { Some(vehicle) };
        let separator = if self.url.query().is_some() { '&' } else { '?' };
        format!("{}{separator}{}", self.url, payload::osmand(device, fix))
    }

    fn run(&self, request: Request<impl ureq::AsSendBody>) -> Result<Response<Body>, ureq::Error> {
        let request = self.agent.configure_request(request);
        self.agent.run(request.timeout_recv_body(Some(BODY_TIMEOUT)).build())
    }
}

/// Turns the response's status into a result. A message is dropped only if the status blames the
/// message itself. Any other failure may come from a mistake in the settings or from a passing
/// fault of the server, and must not lose an alert. The response's body may echo a secret, so it is
/// never shown.
fn check_status(
    status: StatusCode,
    headers: &HeaderMap,
    protocol: Protocol,
) -> Result<(), Failure> {
    let reason = status.canonical_reason().unwrap_or_default();
    let error = Error::new(format!("it answers {} {reason}", status.as_u16()).trim_end());
    let hint = match status.as_u16() {
        200..300 => return Ok(()),
        // Traccar answers Bad Request for a device that it does not know.
        400 if protocol == Protocol::OsmAnd => {
            let hint = "in Traccar, add a device whose identifier is the vehicle's name";
            return Err(Failure::Undeliverable(error.with_hint(hint)));
        }
        // Bad Request, Conflict, Content Too Large and Unprocessable Content.
        400 | 409 | 413 | 422 => {
            return Err(Failure::Undeliverable(
                error.with_hint("see the receiver's log for its reason"),
            ));
        }
        300..400 => {
            let at = redirect_origin(headers).map(|origin| format!(", at {origin}"));
            format!("set url to the address that it redirects to{}", at.unwrap_or_default())
        }
        401 | 403 | 407 => "check the token or the password".into(),
        404 | 405 | 410 => "check the path in url".into(),
        415 => "set the Content-Type that it wants in headers".into(),
        // Request Timeout, Too Early and Too Many Requests.
        408 | 425 | 429 => "it is busy; if that lasts, send it less".into(),
        _ => "see the receiver's log for its reason".into(),
    };
    Err(Failure::RetryLater(error.with_hint(hint), retry_after(headers)))
}

/// The scheme and the host of `Location`. The rest of that URL may hold a secret.
fn redirect_origin(headers: &HeaderMap) -> Option<String> {
    let location = Uri::try_from(headers.get(LOCATION)?.as_bytes()).ok()?;
    Some(format!("{}://{}", location.scheme()?, location.host()?))
}

/// The delay in `Retry-After`, which holds seconds or a date. A date is compared with the
/// response's `Date`, since this computer's clock may be wrong.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let date = |name| {
        let parsed = DateTime::parse_from_rfc2822(text(name)?).ok()?;
        Some(Timestamp::from_datetime(&parsed))
    };
    let seconds = match text(RETRY_AFTER)?.parse() {
        Ok(seconds) => seconds,
        Err(_) => date(RETRY_AFTER)?.seconds_since(date(DATE).unwrap_or_else(Timestamp::now)),
    };
    Duration::try_from_secs_f64(seconds).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn checked(status: u16, headers: &[(&'static str, &str)]) -> Result<(), Failure> {
        let headers =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        check_status(StatusCode::from_u16(status).unwrap(), &headers.collect(), Protocol::Http)
    }

    #[test]
    fn only_an_answer_that_blames_the_message_gives_it_up() {
        let all = |test: fn(Result<(), Failure>) -> bool| {
            Vec::from_iter((100..1000).filter(|&status| test(checked(status, &[]))))
        };
        assert_eq!(all(|verdict| verdict.is_ok()), Vec::from_iter(200..300));
        assert_eq!(
            all(|verdict| matches!(verdict, Err(Failure::Undeliverable(_)))),
            [400, 409, 413, 422]
        );
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_by_the_servers_clock() {
        let asked = |value| match checked(
            429,
            &[("date", "Sun, 06 Nov 1994 08:49:37 GMT"), ("retry-after", value)],
        ) {
            Err(Failure::RetryLater(_, asked)) => asked.map(|pause| pause.as_secs()),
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
            format!("{:?}", checked(301, &[("location", "https://u:s3cret@new.example/s3cret")]));
        assert!(text.contains("at https://new.example") && !text.contains("s3cret"), "{text}");
    }
}
