//! Picks the handler for each request, and adds the security headers to every reply.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderName};
use hyper::{Method, Response, StatusCode};
use serde_json::json;

use super::assets::SignInForm;
use super::auth::Auth;
use super::reader_pool::{DataSource, ReaderPool};
use super::reply::{JSON, WebReply};
use super::request::{REQUEST_TIMEOUT, Request};
use super::vehicle_changes::VehicleChanges;
use super::{assets, day, download, events, features, places, reports, road_tiles, vehicles};
use crate::error::{Result, quoted};
use crate::names::parse_name;
use crate::qgis::DataSummary;
use crate::read::LayerReader;
use crate::settings::{ServeSettings, Tiles};

/// The limit for the sign-in form's body, which holds only a token.
const MAX_FORM_BYTES: usize = 4096;
/// The media type of Prometheus's text format.
const PROMETHEUS: &str = "text/plain; version=0.0.4; charset=utf-8";
/// Stands for what a page has to share with the server: the release, the time zone and the units.
/// An open page loads itself anew when this header changes.
const SETUP_HEADER: HeaderName = HeaderName::from_static("trackbox-setup");

/// The state that all connections share.
pub(super) struct Router {
    settings: ServeSettings,
    pub auth: Auth,
    source: Box<dyn DataSource>,
    readers: ReaderPool,
    vehicle_changes: VehicleChanges,
    /// The value of the header `Content-Security-Policy`.
    security_policy: String,
    /// The value of [`SETUP_HEADER`].
    setup_hash: String,
}

impl Router {
    pub fn new(settings: ServeSettings, auth: Auth, source: Box<dyn DataSource>) -> Self {
        let tile_origin = match &settings.tiles {
            Tiles::From { origin, .. } => format!(" {origin}"),
            Tiles::Off => String::new(),
        };
        let security_policy = format!(
            "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
             img-src 'self'{tile_origin}; form-action 'self'; base-uri 'none'; \
             frame-ancestors 'none'; require-trusted-types-for 'script'"
        );
        let setup =
            (env!("CARGO_PKG_VERSION"), settings.time_zone.name(), settings.units.speed().name);
        let setup_hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(setup);
        Self {
            setup_hash: format!("{setup_hash:x}"),
            settings,
            auth,
            source,
            readers: ReaderPool::new(),
            vehicle_changes: VehicleChanges::default(),
            security_policy,
        }
    }

    /// Answers a request that came over a connection from `peer`.
    pub async fn handle(
        self: &Arc<Self>,
        request: hyper::Request<Incoming>,
        peer: IpAddr,
    ) -> Response<Full<Bytes>> {
        let (head, body) = request.into_parts();
        let request = Request::new(head, peer);
        let uri = request.head.uri.clone();
        let wants_errors_as_html = request.wants_errors_as_html();
        let (Ok(mut reply) | Err(mut reply)) = self.route(request, body).await;
        if wants_errors_as_html {
            reply = reply.with_error_page(|status, description| {
                assets::error_page(uri.path(), status, description)
            });
        }
        reply
            .with_header(header::CONTENT_SECURITY_POLICY, &self.security_policy)
            .with_header(SETUP_HEADER, &self.setup_hash)
            .with_header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
            .with_header(header::CACHE_CONTROL, "no-store")
            // Tile servers require a referrer. They get our origin, without the path or query.
            .with_header(header::REFERRER_POLICY, "strict-origin")
            .with_header(HeaderName::from_static("cross-origin-resource-policy"), "same-origin")
            .into_response()
    }

    /// Both `Ok` and `Err` are sent to the client. `Err` lets `?` end a denied request early.
    async fn route(
        self: &Arc<Self>,
        request: Request,
        body: Incoming,
    ) -> Result<WebReply, WebReply> {
        let accepts_gzip = request.accepts_gzip();
        let path = request.head.uri.path();
        // Anyone may have the assets: the sign-in form and the error page use some, and none holds
        // any data.
        if matches!(request.head.method, Method::GET | Method::HEAD)
            && let Some(asset) = path.strip_prefix("/page/").and_then(assets::by_name)
        {
            return Ok(asset.compressed_if(accepts_gzip));
        }
        self.auth.check_host(&request)?;
        match (&request.head.method, path) {
            (&Method::POST, "/sign-in") => {
                let form = read_form(body).await?;
                return self.auth.sign_in(&request, &form).await;
            }
            (&Method::POST, "/sign-out") => return Ok(self.auth.sign_out(&request)),
            (&Method::GET | &Method::HEAD, "/sign-in") => {
                return Ok(assets::sign_in_page(SignInForm::FirstTry));
            }
            (&Method::GET | &Method::HEAD, _) => {}
            // QGIS asks this to learn whether it may edit a layer.
            (&Method::OPTIONS, _) => {
                return Ok(WebReply::no_content().with_header(header::ALLOW, allowed_methods(path)));
            }
            _ => {
                let reply =
                    WebReply::error(StatusCode::METHOD_NOT_ALLOWED, "this server only reads");
                return Err(reply.with_header(header::ALLOW, allowed_methods(path)));
            }
        }
        self.auth.authenticate(&request).await?;
        match request.head.uri.path() {
            "/" if request.wants_html() => Ok(assets::map_page().compressed_if(accepts_gzip)),
            "/setup" => Ok(self.setup(&request)?),
            _ => {
                let router = Arc::clone(self);
                let handler = move |deadline| {
                    let reply = router.route_to_source(&request, deadline)?;
                    Ok(reply.compressed_if(accepts_gzip))
                };
                Ok(self.readers.run(handler).await)
            }
        }
    }

    /// The routes that need the database. This runs on a reader thread.
    fn route_to_source(&self, request: &Request, deadline: Instant) -> Result<WebReply> {
        let source = &self.source;
        let path = request.head.uri.path();
        let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        match segments[..] {
            ["status"] => Ok(WebReply::new(JSON, source.status(deadline)?)),
            ["roads", level, x, y] => match source.roads_file() {
                Some(file) => road_tiles::reply(&file, [level, x, y]),
                None => Ok(not_found(path)),
            },
            ["metrics"] => Ok(WebReply::new(PROMETHEUS, source.metrics(deadline)?)),
            _ => {
                let mut reply = None;
                source.read(deadline, &mut |reader| {
                    reply = self.route_to_layers(&segments, request, reader)?;
                    Ok(())
                })?;
                Ok(reply.unwrap_or_else(|| not_found(path)))
            }
        }
    }

    /// The reply for the path that has these segments, or `None` if there is no such resource.
    fn route_to_layers(
        &self,
        segments: &[&str],
        request: &Request,
        reader: &dyn LayerReader,
    ) -> Result<Option<WebReply>> {
        let time_zone = self.settings.time_zone;
        let reply = match segments {
            ["vehicles"] => vehicles::reply(reader, time_zone),
            ["vehicles", "changes"] => self.vehicle_changes.reply(request, reader, time_zone),
            ["events"] => events::reply(request, reader),
            ["places"] => places::reply(request, reader),
            ["reports", name] => match parse_name(name) {
                Ok(subject) => reports::reply(subject, request, reader, &self.settings),
                Err(expected) => {
                    let message = format!("there is no report {}: {expected}", quoted(name));
                    Ok(WebReply::error(StatusCode::NOT_FOUND, message))
                }
            },
            // What `trackbox qgis --url` needs to write a project for this server.
            ["outline"] => {
                let filter = features::filter_of(request)?;
                WebReply::json(JSON, &DataSummary::of(reader, &filter)?)
            }
            ["day"] => day::reply(request, reader, time_zone),
            ["download"] => download::reply(request, reader, &self.settings),
            _ => return features::reply(segments, request, reader),
        };
        reply.map(Some)
    }

    /// `GET /setup`: the settings that the map page needs.
    fn setup(&self, request: &Request) -> Result<WebReply> {
        let tiles = match (&self.settings.tiles, self.settings.attribution()) {
            (Tiles::From { origin, path }, Some(attribution)) => Some(json!({
                "url": format!("{origin}{path}"),
                "credit": attribution.text,
                "terms": attribution.terms_url,
            })),
            _ => None,
        };
        let setup = json!({
            "tiles": tiles,
            "has_roads": self.source.roads_file().is_some(),
            "time_zone": self.settings.time_zone.name(),
            "units": self.settings.units,
            "signed_in": self.auth.has_session(request),
        });
        WebReply::json(JSON, &setup)
    }
}

/// The value of the header `Allow` for `path`.
fn allowed_methods(path: &str) -> &'static str {
    match path {
        "/sign-in" => "GET, HEAD, POST, OPTIONS",
        "/sign-out" => "POST, OPTIONS",
        _ => "GET, HEAD, OPTIONS",
    }
}

fn not_found(path: &str) -> WebReply {
    let message = format!("there is nothing at {}; /collections lists the layers", quoted(path));
    WebReply::error(StatusCode::NOT_FOUND, message)
}

async fn read_form(body: Incoming) -> Result<Bytes, WebReply> {
    let whole = Limited::new(body, MAX_FORM_BYTES).collect();
    match tokio::time::timeout(REQUEST_TIMEOUT, whole).await {
        Ok(Ok(form)) => Ok(form.to_bytes()),
        _ => Err(WebReply::error(
            StatusCode::BAD_REQUEST,
            "the form is too large, or came too slowly",
        )),
    }
}
