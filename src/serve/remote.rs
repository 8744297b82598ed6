//! Another trackbox's server, as `trackbox qgis --url` asks it.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::header::{AUTHORIZATION, HOST};
use hyper::{Request, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use crate::error::{Error, Result};
use crate::qgis::Outline;
use crate::store::Filter;

const PATIENCE: Duration = Duration::from_secs(30);
const LARGEST_ANSWER_BYTES: usize = 4 << 20;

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
        let mut request =
            Request::get(format!("{}/outline?{query}", self.0.path().trim_end_matches('/')))
                .header(HOST, self.0.authority().map_or("", |authority| authority.as_str()));
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let request = request.body(String::new()).map_err(Error::new)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let answer =
            runtime.block_on(async { tokio::time::timeout(PATIENCE, self.send(request)).await });
        answer.unwrap_or_else(|_| Err(Error::new("it does not answer"))).map_err(|error| {
            let hint = error.hint().unwrap_or("check that this address shows the map in a browser");
            error.clone().with_hint(hint).within(format_args!("cannot ask {}", self.url()))
        })
    }

    async fn send(&self, request: Request<String>) -> Result<Outline> {
        let host = self.0.host().unwrap_or_default().trim_matches(['[', ']']);
        let is_secure = self.0.scheme_str() == Some("https");
        let port = self.0.port_u16().unwrap_or(if is_secure { 443 } else { 80 });
        let stream = TcpStream::connect((host, port)).await?;
        if !is_secure {
            return exchange(stream, request).await;
        }
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        #[allow(deprecated, reason = "as for the sync: it builds with any C compiler")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(Error::new)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let name = ServerName::try_from(host.to_owned()).map_err(Error::new)?;
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config));
        exchange(connector.connect(name, stream).await?, request).await
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    request: Request<String>,
) -> Result<Outline> {
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(stream));
    let (mut sender, connection) = handshake.await.map_err(Error::new)?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await.map_err(Error::new)?.into_parts();
    match head.status {
        StatusCode::OK => {
            let body =
                Limited::new(body, LARGEST_ANSWER_BYTES).collect().await.map_err(Error::new)?;
            serde_json::from_slice(&body.to_bytes())
                .map_err(|_| Error::new("what answers there is not trackbox"))
        }
        StatusCode::UNAUTHORIZED => Err(Error::new("it wants its token")
            .with_hint("name a file that holds that token with --token-file")),
        status => Err(Error::new(format!("it answers {status}"))),
    }
}
