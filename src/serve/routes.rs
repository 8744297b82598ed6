//! Which request gets which answer, and the headers that every answer has.

use std::net::IpAddr;
use std::sync::Arc;

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderName};
use hyper::{Method, Request, Response, StatusCode};
use serde_json::json;

use super::access::Gate;
use super::call::Call;
use super::connections::REQUEST_PATIENCE;
use super::readers::Readers;
use super::reply::{JSON, WebReply};
use super::{assets, day, download, features, vehicles};
use crate::error::{Result, quoted};
use crate::qgis::Outline;
use crate::settings::{ServeSettings, Tiles};
use crate::store::Store;

const LARGEST_FORM_BYTES: usize = 4096;
const PROMETHEUS: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) struct Site {
    settings: ServeSettings,
    pub gate: Gate,
    readers: Readers,
    security_policy: String,
}

impl Site {
    pub fn new(settings: ServeSettings, gate: Gate, readers: Readers) -> Self {
        let tiles = match &settings.tiles {
            Tiles::From { origin, .. } => format!(" {origin}"),
            Tiles::Off => String::new(),
        };
        let security_policy = format!(
            "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
             img-src 'self'{tiles}; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; \
             require-trusted-types-for 'script'"
        );
        Self { settings, gate, readers, security_policy }
    }

    pub async fn answer(
        self: &Arc<Self>,
        request: Request<Incoming>,
        peer: IpAddr,
    ) -> Response<Full<Bytes>> {
        let (head, body) = request.into_parts();
        let (Ok(reply) | Err(reply)) = self.route(Call::new(head, peer), body).await;
        reply
            .with(header::CONTENT_SECURITY_POLICY, &self.security_policy)
            .with(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
            .with(header::CACHE_CONTROL, "no-store")
            // Tile servers want to know who is asking, but need not know what is being looked at.
            .with(header::REFERRER_POLICY, "strict-origin")
            .with(HeaderName::from_static("cross-origin-resource-policy"), "same-origin")
            .into_response()
    }

    async fn route(self: &Arc<Self>, call: Call, body: Incoming) -> Result<WebReply, WebReply> {
        self.gate.check_host(&call)?;
        let takes_gzip = call.takes_gzip();
        match (&call.head.method, call.head.uri.path()) {
            (&Method::POST, "/sign-in") => {
                return self.gate.sign_in(&call, &form(body).await?).await;
            }
            (&Method::POST, "/sign-out") => return Ok(self.gate.sign_out(&call)),
            (&Method::GET | &Method::HEAD, "/sign-in") => return Ok(assets::sign_in_page(false)),
            (&Method::GET | &Method::HEAD, path) => {
                // The sign-in form needs some of these, and none holds any data.
                if let Some(asset) = path.strip_prefix("/page/").and_then(assets::named) {
                    return Ok(asset.compressed_if(takes_gzip));
                }
            }
            _ => {
                let refusal =
                    WebReply::refusal(StatusCode::METHOD_NOT_ALLOWED, "this server only reads");
                return Err(refusal.with(header::ALLOW, "GET, HEAD"));
            }
        }
        self.gate.admit(&call).await?;
        match call.head.uri.path() {
            "/" if call.wants_page() => Ok(assets::map_page().compressed_if(takes_gzip)),
            "/setup" => Ok(self.setup(&call)?),
            _ => {
                let site = Arc::clone(self);
                let work =
                    move |store: &Store| Ok(site.read(&call, store)?.compressed_if(takes_gzip));
                Ok(self.readers.reply(work).await)
            }
        }
    }

    fn read(&self, call: &Call, store: &Store) -> Result<WebReply> {
        let (served, zone) = (&self.readers.served, self.settings.time_zone);
        let path = call.head.uri.path();
        let found = match Vec::from_iter(path.split('/').filter(|part| !part.is_empty()))[..] {
            ["status"] => Some(WebReply::new(JSON, served.status(store)?)),
            ["metrics"] => Some(WebReply::new(PROMETHEUS, served.metrics(store)?)),
            ["vehicles"] => Some(vehicles::reply(store, zone)?),
            ["outline"] => {
                Some(WebReply::json(JSON, &Outline::of(store, &features::filter_of(call)?)?)?)
            }
            ["day"] => Some(day::reply(call, store, zone)?),
            ["download"] => Some(download::reply(call, store, zone)?),
            ref parts => features::reply(parts, call, store)?,
        };
        Ok(found.unwrap_or_else(|| {
            let message =
                format!("there is nothing at {}; /collections lists the layers", quoted(path));
            WebReply::refusal(StatusCode::NOT_FOUND, message)
        }))
    }

    /// What the page needs to know of the settings.
    fn setup(&self, call: &Call) -> Result<WebReply> {
        let tiles = match (&self.settings.tiles, self.settings.credit()) {
            (Tiles::From { origin, path }, Some((credit, terms))) => {
                Some(json!({ "url": format!("{origin}{path}"), "credit": credit, "terms": terms }))
            }
            _ => None,
        };
        let setup = json!({
            "tiles": tiles,
            "time_zone": self.settings.time_zone.name(),
            "signed_in": self.gate.has_pass(call),
        });
        WebReply::json(JSON, &setup)
    }
}

async fn form(body: Incoming) -> Result<Bytes, WebReply> {
    let whole = Limited::new(body, LARGEST_FORM_BYTES).collect();
    match tokio::time::timeout(REQUEST_PATIENCE, whole).await {
        Ok(Ok(form)) => Ok(form.to_bytes()),
        _ => Err(WebReply::refusal(
            StatusCode::BAD_REQUEST,
            "the form is too large, or came too slowly",
        )),
    }
}
