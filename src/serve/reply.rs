//! An HTTP response whose body is wholly in memory, and the form that errors take in one.

use std::fmt::Display;
use std::hash::{DefaultHasher, Hasher};
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{
    CONTENT_ENCODING, CONTENT_TYPE, ETAG, HeaderName, HeaderValue, IF_NONE_MATCH, RETRY_AFTER,
};
use hyper::{HeaderMap, Response, StatusCode};
use serde_json::json;

use super::request::Request;
use crate::error::{Error, Kind, Result};

pub(super) const JSON: &str = "application/json";
pub(super) const GEOJSON: &str = "application/geo+json";
pub(super) const HTML: &str = "text/html; charset=utf-8";
pub(super) const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

/// A smaller body fits one packet uncompressed.
const MIN_GZIP_BYTES: usize = 1200;
/// A smaller body is compressed well rather than fast, since it may be polled all day.
const MAX_THOROUGH_GZIP_BYTES: usize = 64 << 10;
/// The `Retry-After` of a 503, in seconds.
const BUSY_RETRY_AFTER_S: &str = "5";

/// A complete response.
pub(super) struct WebReply {
    status: StatusCode,
    headers: HeaderMap,
    pub body: Bytes,
    /// What an [error](Self::error) says, so that a browser can be shown it as a page.
    description: Option<String>,
}

impl WebReply {
    pub fn new(media_type: &str, body: impl Into<Bytes>) -> Self {
        Self { status: StatusCode::OK, body: body.into(), ..Self::no_content() }
            .with_header(CONTENT_TYPE, media_type)
    }

    pub fn no_content() -> Self {
        let status = StatusCode::NO_CONTENT;
        Self { status, headers: HeaderMap::new(), body: Bytes::new(), description: None }
    }

    pub fn json(media_type: &str, value: &impl serde::Serialize) -> Result<Self> {
        Ok(Self::new(media_type, serde_json::to_vec(value)?))
    }

    /// An error, with the JSON body that OGC API Features calls an exception.
    pub fn error(status: StatusCode, description: impl Display) -> Self {
        let code = status.canonical_reason().unwrap_or_default().replace(' ', "");
        let description = description.to_string();
        let body = json!({ "code": code, "description": description });
        Self { status, description: Some(description), ..Self::new(JSON, body.to_string()) }
    }

    /// Replaces an error's JSON with the HTML that `page` makes of its status and description. Any
    /// other reply stays as it is.
    pub fn with_error_page(mut self, page: impl FnOnce(StatusCode, &str) -> String) -> Self {
        let Some(description) = self.description.take() else { return self };
        self.body = page(self.status, &description).into();
        self.headers.remove(CONTENT_ENCODING);
        self.with_header(CONTENT_TYPE, HTML)
    }

    /// A 503, which tells the client to try again.
    pub fn busy(description: impl Display) -> Self {
        Self::error(StatusCode::SERVICE_UNAVAILABLE, description)
            .with_header(RETRY_AFTER, BUSY_RETRY_AFTER_S)
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Sets a header. It is left out if `value` has characters that a header may not have.
    pub fn with_header(mut self, name: HeaderName, value: &str) -> Self {
        if let Ok(value) = HeaderValue::from_str(value) {
            self.headers.insert(name, value);
        }
        self
    }

    /// Gives the reply an `ETag`, and makes it a 304 if the client has this very body already.
    pub fn unless_cached(self, request: &Request) -> Self {
        let mut hasher = DefaultHasher::new();
        hasher.write(&self.body);
        // The tag is weak, since it also stands for the compressed body.
        let tag = format!("W/\"{:x}\"", hasher.finish());
        let is_cached = request.header(IF_NONE_MATCH) == Some(&tag);
        let reply =
            if is_cached { Self::no_content().with_status(StatusCode::NOT_MODIFIED) } else { self };
        reply.with_header(ETAG, &tag)
    }

    /// Compresses the body with gzip, if the client accepts that and the body is large enough.
    pub fn compressed_if(self, accepts_gzip: bool) -> Self {
        if !accepts_gzip || self.body.len() < MIN_GZIP_BYTES {
            return self;
        }
        let is_large = self.body.len() > MAX_THOROUGH_GZIP_BYTES;
        let level = if is_large { Compression::fast() } else { Compression::default() };
        let mut encoder = GzEncoder::new(Vec::new(), level);
        match encoder.write_all(&self.body).and_then(|()| encoder.finish()) {
            Ok(body) => Self { body: body.into(), ..self }.with_header(CONTENT_ENCODING, "gzip"),
            Err(_) => self,
        }
    }

    pub fn into_response(self) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::new(self.body));
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers;
        response
    }
}

impl From<Error> for WebReply {
    fn from(error: Error) -> Self {
        match error.kind() {
            Kind::Usage => Self::error(StatusCode::BAD_REQUEST, error.on_one_line()),
            Kind::Locked | Kind::Unreachable => Self::busy(error.on_one_line()),
            _ => Self::error(StatusCode::INTERNAL_SERVER_ERROR, error.on_one_line()),
        }
    }
}
