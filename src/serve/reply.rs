//! A whole answer, ready to be sent.

use std::fmt::Display;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderName, HeaderValue, RETRY_AFTER};
use hyper::{HeaderMap, Response, StatusCode};
use serde_json::json;

use crate::error::{Error, Kind, Result};

pub(super) const JSON: &str = "application/json";
pub(super) const GEOJSON: &str = "application/geo+json";
pub(super) const HTML: &str = "text/html; charset=utf-8";

/// Less than this fits one packet as it is.
const WORTH_COMPRESSING_BYTES: usize = 1200;

pub(super) struct WebReply {
    status: StatusCode,
    headers: HeaderMap,
    pub body: Bytes,
}

impl WebReply {
    pub fn new(media_type: &str, body: impl Into<Bytes>) -> Self {
        Self { status: StatusCode::OK, headers: HeaderMap::new(), body: body.into() }
            .with(CONTENT_TYPE, media_type)
    }

    pub fn json(media_type: &str, value: &impl serde::Serialize) -> Result<Self> {
        Ok(Self::new(media_type, serde_json::to_vec(value)?))
    }

    /// An exception, as OGC API Features words them.
    pub fn refusal(status: StatusCode, description: impl Display) -> Self {
        let code = status.canonical_reason().unwrap_or_default().replace(' ', "");
        let body = json!({ "code": code, "description": description.to_string() });
        Self::new(JSON, body.to_string()).with_status(status)
    }

    pub fn busy(description: impl Display) -> Self {
        Self::refusal(StatusCode::SERVICE_UNAVAILABLE, description).with(RETRY_AFTER, "5")
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Adds a header, unless `value` is not fit for one.
    pub fn with(mut self, name: HeaderName, value: &str) -> Self {
        self.headers.extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
        self
    }

    pub fn compressed_if(self, is_wanted: bool) -> Self {
        if !is_wanted || self.body.len() < WORTH_COMPRESSING_BYTES {
            return self;
        }
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        match encoder.write_all(&self.body).and_then(|()| encoder.finish()) {
            Ok(body) => Self { body: body.into(), ..self }.with(CONTENT_ENCODING, "gzip"),
            Err(_) => self,
        }
    }

    pub fn into_response(self) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::new(self.body));
        (*response.status_mut(), *response.headers_mut()) = (self.status, self.headers);
        response
    }
}

impl From<Error> for WebReply {
    fn from(error: Error) -> Self {
        match error.kind() {
            Kind::Usage => Self::refusal(StatusCode::BAD_REQUEST, error.on_one_line()),
            Kind::Locked => Self::busy(error.on_one_line()),
            _ => Self::refusal(StatusCode::INTERNAL_SERVER_ERROR, error.on_one_line()),
        }
    }
}
