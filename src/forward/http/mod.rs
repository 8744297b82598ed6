//! Forwards each message, an event or a position, as an HTTP request.

mod answer;
mod owntracks;

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rustls::ClientConfig;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE};
use ureq::http::request::Builder;
use ureq::http::{HeaderMap, HeaderValue, Method, Request, Uri};
use ureq::{Agent, AsSendBody};

use self::answer::Answer;
use super::failure::{Delivery, Failure};
use super::payload;
use super::secrets::{self, Credentials, expand_variables};
use super::timeouts::{MAX_IDLE, SEND_TIMEOUT};
use crate::error::{Error, Result};
use crate::model::{Fix, Vehicle};
use crate::net::{agent, explain_http};
use crate::settings::{ForwardSettings, Protocol, Secret};
use crate::store::{Message, MessageBody};

/// The characters that users leave unescaped in a URL, but that a request line cannot hold.
const MUST_ESCAPE: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
/// The most time that reading a response's body is worth.
const BODY_TIMEOUT: Duration = Duration::from_secs(2);

/// A client for a webhook, or for a tracking server that speaks the protocol of OsmAnd or
/// OwnTracks. Its URL and headers may hold secrets, so no error or log line shows them.
pub(super) struct HttpClient {
    agent: Agent,
    url: Uri,
    headers: HeaderMap,
    /// The method by which the last position arrived, in the OsmAnd protocol.
    osmand_method: Method,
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
        let agent = agent(tls, SEND_TIMEOUT, MAX_IDLE);
        Ok(Self { agent, url, headers, osmand_method: Method::GET })
    }

    pub fn send(
        &mut self,
        settings: &ForwardSettings,
        message: &Message,
    ) -> Result<Delivery, Failure> {
        let protocol = settings.endpoint.protocol;
        let answer = match &message.content {
            MessageBody::Position(fix) if protocol == Protocol::OsmAnd => {
                self.send_osmand(&message.vehicle, fix)
            }
            MessageBody::Position(_) => self.send_owntracks(&settings.topic, message),
            MessageBody::Event(_) => {
                // The key lets the receiver drop an event that arrives twice.
                let request = Request::post(&self.url).header("idempotency-key", &message.key.uid);
                self.post_json(request, &payload::json(message))
            }
        };
        let answer = answer.map_err(|cause| match cause {
            ureq::Error::Io(cause) => Failure::from_io(cause, &settings.trust),
            cause => Failure::Unreachable(explain_http(cause, &settings.trust)),
        })?;
        answer.check(protocol)?;
        Ok(match (&message.content, protocol) {
            (MessageBody::Position(_), Protocol::Http) => owntracks::delivery(&self.url, &answer),
            _ => Delivery::Confirmed,
        })
    }

    /// Sends a position by the method that last worked, and by the other if that one does not reach
    /// the receiver. Some receivers know only GET, while Traccar's web port passes on only a POST.
    ///
    /// GET is tried first, because Traccar answers it with a web page, which is recognised. A
    /// receiver that ignores a POST may give no sign of that.
    fn send_osmand(&mut self, vehicle: &Vehicle, fix: &Fix) -> Result<Answer, ureq::Error> {
        let url = self.osmand_url(vehicle, fix);
        let answer = self.request_osmand(&self.osmand_method, &url)?;
        if !answer.may_be_due_to_method() {
            return Ok(answer);
        }
        let other = if self.osmand_method == Method::GET { Method::POST } else { Method::GET };
        let other_answer = self.request_osmand(&other, &url)?;
        if other_answer.may_be_due_to_method() || other_answer.is_client_error_page() {
            return Ok(answer);
        }
        if !other_answer.status.is_success() {
            return Ok(other_answer);
        }
        if other == Method::POST {
            // The GET may have met a fault that has passed since. A receiver that ignores a POST
            // would then lose this position and all later ones.
            let repeated = self.request_osmand(&Method::GET, &url)?;
            if !repeated.may_be_due_to_method() {
                return Ok(repeated);
            }
        }
        self.osmand_method = other;
        Ok(other_answer)
    }

    /// The position is in the query of `url`, also for a POST.
    fn request_osmand(&self, method: &Method, url: &str) -> Result<Answer, ureq::Error> {
        let request = self.with_headers(Request::builder().method(method).uri(url));
        if method == Method::POST {
            // An empty body has a Content-Length, without which some proxies refuse a POST.
            self.run(request.body("")?)
        } else {
            self.run(request.body(())?)
        }
    }

    /// Home Assistant tells devices apart by a topic in the body, and the Recorder by headers.
    fn send_owntracks(&self, template: &str, message: &Message) -> Result<Answer, ureq::Error> {
        let mut request = Request::post(&self.url);
        for header in owntracks::device_headers(template, message) {
            // The Recorder would prefer the header to a parameter that the user has put in the URL.
            if !self.headers.contains_key(header.name) && !self.has_parameter(header.parameter) {
                request = request.header(header.name, header.value);
            }
        }
        let mut body = payload::json(message);
        body["topic"] = payload::topic(template, message).into();
        self.post_json(request, &body)
    }

    fn post_json(&self, request: Builder, body: &serde_json::Value) -> Result<Answer, ureq::Error> {
        let mut request = self.with_headers(request);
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
        let has_id = self.has_parameter("id") || self.has_parameter("deviceid");
        let device = if has_id { None } else { Some(vehicle) };
        let separator = if self.url.query().is_some() { '&' } else { '?' };
        format!("{}{separator}{}", self.url, payload::osmand(device, fix))
    }

    fn has_parameter(&self, name: &str) -> bool {
        let query = self.url.query().unwrap_or_default();
        form_urlencoded::parse(query.as_bytes()).any(|(key, _)| key == name)
    }

    fn run(&self, request: Request<impl AsSendBody>) -> Result<Answer, ureq::Error> {
        let request = self.agent.configure_request(request);
        let response = self.agent.run(request.timeout_recv_body(Some(BODY_TIMEOUT)).build())?;
        let (head, body) = response.into_parts();
        Ok(Answer::read(head.status, head.headers, body.into_reader()))
    }
}
