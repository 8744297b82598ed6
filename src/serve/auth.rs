//! Access control. Without a token file, only local clients are served. With one, a client sends
//! the token in `Authorization`, or signs in once and then sends a session cookie.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, COOKIE, LOCATION, RETRY_AFTER, SET_COOKIE, WWW_AUTHENTICATE};

use super::assets::{SignInForm, sign_in_page};
use super::reply::{HTML, WebReply};
use super::request::Request;
use super::token::Token;
use crate::error::Result;
use crate::model::{DAY_MS, Timestamp};
use crate::settings::ServeSettings;
use crate::threads::locked;

/// After a client has sent wrong credentials, no further credentials from its address are checked
/// for this long. Only delaying the 401 would not limit guessing, since a client can send its next
/// guess without waiting.
const LOCKOUT: Duration = Duration::from_secs(1);
/// A request that has waited this long for its address's lockouts to end gets a 429.
const MAX_LOCKOUT_WAIT: Duration = Duration::from_secs(10);
const SESSION_LIFETIME_MS: i64 = 30 * DAY_MS;
/// A browser may send two cookies of our name: ours, and that of a second trackbox behind the same
/// proxy under a shorter path. Checking more would let one request make many guesses.
const MAX_SESSION_COOKIES: usize = 2;

/// Decides which requests are served. Each `Err(WebReply)` here is the reply that denies one.
pub(super) struct Auth {
    token_file: Option<PathBuf>,
    loaded: Mutex<LoadedToken>,
    /// When the lockout of each address ends.
    lockouts: Mutex<HashMap<IpAddr, Instant>>,
    /// Includes the port, since browsers share cookies among a host's ports.
    cookie_name: String,
}

/// The result of the last reading of the token file.
struct LoadedToken {
    /// `None` if there is no file, or it could not be read. Then no credentials are valid.
    token: Option<Token>,
    file_modified: Option<SystemTime>,
}

fn modified_time(file: &Path) -> Option<SystemTime> {
    file.metadata().ok()?.modified().ok()
}

impl Auth {
    pub fn new(settings: &ServeSettings) -> Result<Self> {
        settings.check_exposure()?;
        let file = settings.token_file.as_deref();
        let file_modified = file.and_then(modified_time);
        let token = file.map(Token::read).transpose()?;
        Ok(Self {
            token_file: settings.token_file.clone(),
            loaded: Mutex::new(LoadedToken { token, file_modified }),
            lockouts: Mutex::default(),
            cookie_name: format!("trackbox-{}", settings.listen.port()),
        })
    }

    /// Reads the token file again if it has changed, or was unreadable. So a new token revokes the
    /// old one and its sessions without a restart.
    pub fn reload_token(&self) {
        let Some(file) = &self.token_file else { return };
        let file_modified = modified_time(file);
        let mut loaded = locked(&self.loaded);
        let has_changed = file_modified != loaded.file_modified;
        if !has_changed && loaded.token.is_some() {
            return;
        }
        let token = Token::read(file);
        match &token {
            Ok(_) => tracing::info!("took up the new token"),
            Err(error) if has_changed => tracing::warn!("{error}; meanwhile nobody is let in"),
            // This failure was logged when the file changed.
            Err(_) => {}
        }
        *loaded = LoadedToken { token: token.ok(), file_modified };
    }

    /// Without a token file, denies every request that is not [local](Request::is_local).
    pub fn check_host(&self, request: &Request) -> Result<(), WebReply> {
        if self.token_file.is_some() || request.is_local() {
            return Ok(());
        }
        Err(WebReply::error(
            StatusCode::FORBIDDEN,
            "without a token, this server answers only to localhost and 127.0.0.1; \
             to reach it by another name or through a proxy, give it a token file",
        ))
    }

    /// With a token file, denies every request that has neither the token nor a valid session.
    pub async fn authenticate(&self, request: &Request) -> Result<(), WebReply> {
        if self.token_file.is_none() {
            return Ok(());
        }
        let given = token_in_header(request);
        let sessions = self.session_cookies(request);
        if given.is_none() && sessions.is_empty() {
            return Err(challenge(request));
        }
        let is_valid = |token: &Token| {
            given.as_ref().is_some_and(|given| token.matches(given))
                || sessions.iter().any(|session| token.accepts_session(session, Timestamp::now()))
        };
        match self.verify_rate_limited(request, is_valid).await? {
            Some(_) => Ok(()),
            None if sessions.is_empty() => Err(challenge(request)),
            None => Err(self.clear_cookie(challenge(request), request)),
        }
    }

    /// Starts a session if `form`, the body of the sign-in form, has the right token.
    pub async fn sign_in(&self, request: &Request, form: &[u8]) -> Result<WebReply, WebReply> {
        if self.token_file.is_none() {
            return Ok(redirect_to_map());
        }
        let given = form_urlencoded::parse(form).find(|(name, _)| name == "token");
        let is_valid = |token: &Token| {
            given.as_ref().is_some_and(|(_, given)| token.matches(given.as_bytes()))
        };
        let Some(token) = self.verify_rate_limited(request, is_valid).await? else {
            return Err(unauthorized(sign_in_page(SignInForm::AfterWrongToken), "Bearer"));
        };
        let session = token.new_session(Timestamp::now().plus_ms(SESSION_LIFETIME_MS));
        let max_age_s = SESSION_LIFETIME_MS / 1000;
        Ok(self.set_cookie(redirect_to_map(), request, &session, max_age_s))
    }

    pub fn sign_out(&self, request: &Request) -> WebReply {
        self.clear_cookie(redirect_to_map(), request)
    }

    /// Whether the request has a session cookie, valid or not.
    pub fn has_session(&self, request: &Request) -> bool {
        self.token_file.is_some() && !self.session_cookies(request).is_empty()
    }

    /// Waits until the client is not locked out, and returns the token if `is_valid` holds for it.
    /// Otherwise starts a new lockout, and returns `None` when that is over. Fails with a 429 if
    /// the wait exceeds [`MAX_LOCKOUT_WAIT`].
    async fn verify_rate_limited(
        &self,
        request: &Request,
        is_valid: impl Fn(&Token) -> bool,
    ) -> Result<Option<Token>, WebReply> {
        let client = request.client_ip();
        let start = Instant::now();
        while let Some(end) = self.lockout_end(client) {
            if start.elapsed() > MAX_LOCKOUT_WAIT {
                let reason = "too many wrong tokens have come from this address";
                let reply = WebReply::error(StatusCode::TOO_MANY_REQUESTS, reason);
                return Err(reply.with_header(RETRY_AFTER, &MAX_LOCKOUT_WAIT.as_secs().to_string()));
            }
            tokio::time::sleep_until(end.into()).await;
        }
        let token = locked(&self.loaded).token.clone().filter(is_valid);
        if token.is_none() {
            locked(&self.lockouts).insert(client, Instant::now() + LOCKOUT);
            tokio::time::sleep(LOCKOUT).await;
        }
        Ok(token)
    }

    /// When the client's lockout ends, if it has one. Also drops all lockouts that have ended.
    fn lockout_end(&self, client: IpAddr) -> Option<Instant> {
        let mut lockouts = locked(&self.lockouts);
        let now = Instant::now();
        lockouts.retain(|_, end| *end > now);
        lockouts.get(&client).copied()
    }

    /// The values of the request's session cookies, at most [`MAX_SESSION_COOKIES`] of them.
    fn session_cookies<'a>(&self, request: &'a Request) -> Vec<&'a str> {
        let mut sessions = Vec::new();
        for line in request.head.headers.get_all(COOKIE) {
            // The line is split as bytes, because another program's cookie need not be UTF-8.
            for cookie in line.as_bytes().split(|&byte| byte == b';') {
                if let Ok(cookie) = str::from_utf8(cookie)
                    && let Some((name, value)) = cookie.trim().split_once('=')
                    && name == self.cookie_name
                {
                    sessions.push(value);
                }
            }
        }
        sessions.truncate(MAX_SESSION_COOKIES);
        sessions
    }

    /// Adds `Set-Cookie` to `reply`. The cookie has no `Path`, so the browser uses the folder of
    /// the requested URL, which includes any proxy's prefix.
    fn set_cookie(
        &self,
        reply: WebReply,
        request: &Request,
        value: &str,
        max_age_s: i64,
    ) -> WebReply {
        let name = &self.cookie_name;
        let secure = if request.is_https() { "; Secure" } else { "" };
        let cookie =
            format!("{name}={value}; Max-Age={max_age_s}; HttpOnly; SameSite=Strict{secure}");
        reply.with_header(SET_COOKIE, &cookie)
    }

    fn clear_cookie(&self, reply: WebReply, request: &Request) -> WebReply {
        // A browser deletes a cookie whose lifetime is zero.
        let max_age_s = 0;
        self.set_cookie(reply, request, "", max_age_s)
    }
}

/// The token from `Authorization`: `Bearer TOKEN`, or the password of `Basic` with any user name.
fn token_in_header(request: &Request) -> Option<Vec<u8>> {
    let header = str::from_utf8(request.head.headers.get(AUTHORIZATION)?.as_bytes()).ok()?;
    match header.split_once(' ')? {
        (scheme, token) if scheme.eq_ignore_ascii_case("bearer") => Some(token.into()),
        (scheme, encoded) if scheme.eq_ignore_ascii_case("basic") => {
            let user_and_password = BASE64_STANDARD.decode(encoded.trim()).ok()?;
            let colon = user_and_password.iter().position(|&byte| byte == b':')?;
            Some(user_and_password[colon + 1..].to_vec())
        }
        _ => None,
    }
}

/// The 401 for a request without valid credentials.
///
/// A `Basic` challenge makes QGIS ask for a password. It would make a browser show its own dialog
/// in place of our form, so the page and its scripts, which send `X-Requested-With`, get `Bearer`.
fn challenge(request: &Request) -> WebReply {
    if request.wants_html() && request.head.uri.path() == "/" {
        return unauthorized(sign_in_page(SignInForm::FirstTry), "Bearer");
    }
    let advice = "give the token as `Authorization: Bearer TOKEN`, or as the password of any user";
    let scheme = if request.header("x-requested-with").is_some() { "Bearer" } else { "Basic" };
    unauthorized(WebReply::error(StatusCode::UNAUTHORIZED, advice), scheme)
}

/// Makes `reply` a 401 that asks for the authentication `scheme`.
fn unauthorized(reply: WebReply, scheme: &str) -> WebReply {
    let challenge = format!("{scheme} realm=\"trackbox\"");
    reply.with_status(StatusCode::UNAUTHORIZED).with_header(WWW_AUTHENTICATE, &challenge)
}

fn redirect_to_map() -> WebReply {
    WebReply::new(HTML, "").with_status(StatusCode::SEE_OTHER).with_header(LOCATION, "./")
}
