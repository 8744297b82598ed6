//! Decides from an HTTP response whether a message has arrived, and whether it is sent again.

use std::io::Read;
use std::time::Duration;

use chrono::DateTime;
use ureq::http::header::{CONTENT_ENCODING, CONTENT_TYPE, DATE, LOCATION, RETRY_AFTER};
use ureq::http::{HeaderMap, StatusCode, Uri};

use crate::error::Error;
use crate::forward::failure::Failure;
use crate::model::Timestamp;
use crate::settings::Protocol;

/// A body is read to recognise a web page, and so that the connection can be reused. This is the
/// most data that either is worth.
const MAX_BODY_BYTES: usize = 4096;
/// A body that begins with one of these is a web page, whatever type it is said to have.
const PAGE_STARTS: [&str; 2] = ["<!doctype html", "<html"];
/// A body of the type HTML is a web page if it has one of these. The type alone says little, since
/// PHP, Flask and Express give it to a plain "ok".
const PAGE_TAGS: [&str; 9] =
    ["<!doctype", "<html", "<head", "<body", "<title", "<meta", "<script", "<form", "<h1"];

/// What a response's body is. The body itself may echo a secret, so it is not kept.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum BodyKind {
    Empty,
    WebPage,
    Other,
}

/// The parts of a response that tell what has become of the message.
pub(super) struct Answer {
    pub status: StatusCode,
    pub body: BodyKind,
    headers: HeaderMap,
}

impl Answer {
    pub fn read(status: StatusCode, headers: HeaderMap, body: impl Read) -> Self {
        Self { status, body: read_body(&headers, body), headers }
    }

    /// Whether servers answer like this to a request whose method they do not serve.
    pub fn may_be_due_to_method(&self) -> bool {
        match self.status.as_u16() {
            200..300 => self.body == BodyKind::WebPage,
            // Not Found, Method Not Allowed and Not Implemented.
            404 | 405 | 501 => true,
            _ => false,
        }
    }

    /// Whether this is a 4xx with a web page, as a proxy or a hotspot's login gives it.
    pub fn is_client_error_page(&self) -> bool {
        self.status.is_client_error() && self.body == BodyKind::WebPage
    }

    /// Succeeds if the message has arrived. A message is dropped only if the status blames the
    /// message itself. Any other failure may come from a mistake in the settings or from a passing
    /// fault of the server, and must not lose an alert.
    pub fn check(&self, protocol: Protocol) -> Result<(), Failure> {
        let code = self.status.as_u16();
        let reason = self.status.canonical_reason().unwrap_or_default();
        let said = format!("it answers {code} {reason}");
        let said = said.trim_end();
        if self.status.is_success() {
            if self.body != BodyKind::WebPage {
                return Ok(());
            }
            let error = Error::new(format!("{said} with a web page, which is no receipt"))
                .with_hint(
                    "check the port and the path in url, and that the network needs no login",
                );
            return Err(Failure::refused(error));
        }
        let error = Error::new(said).with_hint(self.hint(protocol));
        let delay = retry_after(&self.headers);
        Err(match code {
            // With a web page, Bad Request may come from a proxy that refuses every request, as
            // nginx does with plain HTTP at its HTTPS port.
            400 if self.body == BodyKind::WebPage => Failure::NotAccepted(error, delay),
            // Bad Request, Content Too Large and Unprocessable Content.
            400 | 413 | 422 => Failure::Undeliverable(error),
            // These concern the address, the login or the server's load, and so every message.
            300..400 | 401 | 405 | 407 | 408 | 425 | 429 | 511 => Failure::RetryLater(error, delay),
            503 if delay.is_some() => Failure::RetryLater(error, delay),
            // Among the rest is Conflict, which answers an Idempotency-Key whose first request is
            // still being processed.
            _ => Failure::NotAccepted(error, delay),
        })
    }

    fn hint(&self, protocol: Protocol) -> String {
        match self.status.as_u16() {
            300..400 => {
                let at = redirect_origin(&self.headers).map(|origin| format!(", at {origin}"));
                format!("set url to the address that it redirects to{}", at.unwrap_or_default())
            }
            400 if self.body == BodyKind::WebPage => {
                "check the port in url and whether it wants https, or see the receiver's log".into()
            }
            // Traccar answers Bad Request for a device that it does not know.
            400 if protocol == Protocol::OsmAnd => {
                "in Traccar, add a device whose identifier is the vehicle's name".into()
            }
            401 | 403 | 407 => "check the token or the password".into(),
            404 | 405 | 410 => "check the path in url".into(),
            415 => "set the Content-Type that it wants in headers".into(),
            // Request Timeout, Too Early and Too Many Requests.
            408 | 425 | 429 => "it is busy; if that lasts, send it less".into(),
            _ => "see the receiver's log for its reason".into(),
        }
    }
}

fn read_body(headers: &HeaderMap, body: impl Read) -> BodyKind {
    let mut bytes = Vec::new();
    let read = body.take(MAX_BODY_BYTES as u64).read_to_end(&mut bytes);
    let is_whole = read.is_ok_and(|count| count < MAX_BODY_BYTES);
    let text = String::from_utf8_lossy(&bytes).to_ascii_lowercase();
    let text = text.trim_start_matches('\u{feff}').trim_start();
    if text.is_empty() && is_whole {
        return BodyKind::Empty;
    }
    let header = |name| {
        let value = headers.get(name).and_then(|value| value.to_str().ok());
        value.unwrap_or_default().to_ascii_lowercase()
    };
    let content_type = header(CONTENT_TYPE);
    let is_html = content_type.starts_with("text/html") || content_type.contains("xhtml");
    // HTML that is compressed, or whose tags may be in the part that was not read, counts as a
    // page. A message that arrives twice does less harm than one that is lost.
    let may_hide_tags = !["", "identity"].contains(&header(CONTENT_ENCODING).as_str())
        || (!is_whole && (text.is_empty() || text.starts_with('<')));
    let has_tags = PAGE_TAGS.iter().any(|tag| text.contains(tag));
    let starts_as_page = PAGE_STARTS.iter().any(|start| text.starts_with(start));
    if starts_as_page || (is_html && (has_tags || may_hide_tags)) {
        BodyKind::WebPage
    } else {
        BodyKind::Other
    }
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

    fn header_map(headers: &[(&'static str, &str)]) -> HeaderMap {
        headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect()
    }

    fn checked(status: u16, headers: &[(&'static str, &str)]) -> Result<(), Failure> {
        let status = StatusCode::from_u16(status).unwrap();
        Answer::read(status, header_map(headers), std::io::empty()).check(Protocol::Http)
    }

    #[test]
    fn a_web_page_is_told_from_a_receipt_of_the_type_html() {
        let long_comment = format!("<!-- {} -->", "licence ".repeat(MAX_BODY_BYTES));
        for (content_type, body, kind) in [
            ("text/html;charset=utf-8", "<!DOCTYPE html>\n<html lang=en>", BodyKind::WebPage),
            ("text/plain", "\u{feff}\r\n<HTML><BODY>Log in", BodyKind::WebPage),
            ("Text/HTML", "<meta http-equiv=refresh content='0;/login'>", BodyKind::WebPage),
            ("application/xhtml+xml", "<?xml version='1.0'?><html>", BodyKind::WebPage),
            ("text/html", &long_comment, BodyKind::WebPage),
            ("text/html; charset=UTF-8", "ok", BodyKind::Other),
            ("text/html", "", BodyKind::Empty),
            ("application/json", r#"{"zone":"<html>"}"#, BodyKind::Other),
            ("text/xml", "<Response><Header/><Body/></Response>", BodyKind::Other),
        ] {
            let headers = header_map(&[("content-type", content_type)]);
            assert_eq!(read_body(&headers, body.as_bytes()), kind, "{body}");
        }
        let compressed = header_map(&[("content-type", "text/html"), ("content-encoding", "gzip")]);
        assert_eq!(read_body(&compressed, &b"\x1f\x8b"[..]), BodyKind::WebPage);
    }

    #[test]
    fn a_server_that_says_when_it_is_back_is_down_for_all_messages() {
        let is_ambiguous = |status, headers| checked(status, headers).unwrap_err().is_ambiguous();
        let later = [("retry-after", "5")];
        assert!([403, 404, 409, 500, 502, 503].iter().all(|&status| is_ambiguous(status, &[])));
        assert!(is_ambiguous(409, &later));
        assert!(!is_ambiguous(503, &later) && !is_ambiguous(429, &[]) && !is_ambiguous(401, &[]));
    }

    #[test]
    fn only_an_answer_that_blames_the_message_gives_it_up() {
        let all = |test: fn(Result<(), Failure>) -> bool| {
            Vec::from_iter((100..1000).filter(|&status| test(checked(status, &[]))))
        };
        assert_eq!(all(|verdict| verdict.is_ok()), Vec::from_iter(200..300));
        assert_eq!(
            all(|verdict| matches!(verdict, Err(Failure::Undeliverable(_)))),
            [400, 413, 422]
        );
    }

    #[test]
    fn a_proxys_page_with_bad_request_loses_no_message() {
        let page = "<html><title>400 The plain HTTP request was sent to HTTPS port</title>";
        let answer = Answer::read(StatusCode::BAD_REQUEST, HeaderMap::new(), page.as_bytes());
        for protocol in [Protocol::Http, Protocol::OsmAnd] {
            let failure = answer.check(protocol).unwrap_err();
            assert!(failure.is_ambiguous(), "{failure:?}");
            assert!(format!("{failure:?}").contains("wants https"), "{failure:?}");
        }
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
