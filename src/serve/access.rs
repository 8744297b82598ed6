//! Who may come in: anybody on this computer, or, where there is a token, whoever has it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, COOKIE, LOCATION, RETRY_AFTER, SET_COOKIE, WWW_AUTHENTICATE};

use super::assets::sign_in_page;
use super::call::Call;
use super::reply::{HTML, WebReply};
use super::token::Token;
use crate::error::Result;
use crate::model::{DAY_MS, Timestamp};
use crate::settings::ServeSettings;
use crate::threads::locked;

/// After a wrong token, nothing from that address is looked at for this long. Merely delaying the
/// refusal would not do: a guesser need not wait for it.
const PENALTY: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const PASS_MS: i64 = 30 * DAY_MS;

pub(super) struct Gate {
    token_file: Option<PathBuf>,
    /// With the time at which its file was written. While that cannot be read, nobody gets in.
    token: Mutex<(Option<Token>, Option<SystemTime>)>,
    barred_until: Mutex<HashMap<IpAddr, Instant>>,
    /// It has the port in it, since browsers share cookies among a host's ports.
    cookie_name: String,
}

fn written_at(file: &Path) -> Option<SystemTime> {
    file.metadata().ok()?.modified().ok()
}

impl Gate {
    pub fn new(settings: &ServeSettings) -> Result<Self> {
        settings.check_exposure()?;
        let file = settings.token_file.as_deref();
        let written = file.and_then(written_at);
        Ok(Self {
            token: Mutex::new((file.map(Token::read).transpose()?, written)),
            token_file: settings.token_file.clone(),
            barred_until: Mutex::default(),
            cookie_name: format!("trackbox-{}", settings.listen.port()),
        })
    }

    /// A new token shuts out the old one's holders at once, with no restart.
    pub fn follow_token_file(&self) {
        let Some(file) = &self.token_file else { return };
        let (written, mut token) = (written_at(file), locked(&self.token));
        let has_changed = written != token.1;
        if !has_changed && token.0.is_some() {
            return;
        }
        let read = Token::read(file);
        match &read {
            Ok(_) => tracing::info!("took up the new token"),
            Err(error) if has_changed => tracing::warn!("{error}; meanwhile nobody is let in"),
            Err(_) => {}
        }
        *token = (read.ok(), written);
    }

    /// Without a token, only this computer's own names are answered.
    pub fn check_host(&self, call: &Call) -> Result<(), WebReply> {
        if self.token_file.is_some() || call.is_local() {
            return Ok(());
        }
        Err(WebReply::refusal(
            StatusCode::FORBIDDEN,
            "without a token, this server answers only to localhost and 127.0.0.1; \
             to reach it by another name or through a proxy, give it a token file",
        ))
    }

    pub async fn admit(&self, call: &Call) -> Result<(), WebReply> {
        if self.token_file.is_none() {
            return Ok(());
        }
        let (given, passes) = (given_token(call), self.passes(call));
        if given.is_none() && passes.is_empty() {
            return Err(challenge(call));
        }
        let is_right = |token: &Token| {
            given.as_ref().is_some_and(|given| token.is(given))
                || passes.iter().any(|pass| token.honours(pass, Timestamp::now()))
        };
        match self.attempt(call, is_right).await? {
            Some(_) => Ok(()),
            None if passes.is_empty() => Err(challenge(call)),
            None => Err(self.with_cookie(challenge(call), call, "", 0)),
        }
    }

    /// `form` is the body of the sign-in form.
    pub async fn sign_in(&self, call: &Call, form: &[u8]) -> Result<WebReply, WebReply> {
        if self.token_file.is_none() {
            return Ok(to_the_map());
        }
        let given = form_urlencoded::parse(form).find(|(name, _)| name == "token");
        let is_right =
            |token: &Token| given.as_ref().is_some_and(|(_, given)| token.is(given.as_bytes()));
        let token = self.attempt(call, is_right).await?;
        let token = token.ok_or_else(|| unauthorized(sign_in_page(true), "Bearer"))?;
        let pass = token.pass(Timestamp::now().plus_ms(PASS_MS));
        Ok(self.with_cookie(to_the_map(), call, &pass, PASS_MS / 1000))
    }

    pub fn sign_out(&self, call: &Call) -> WebReply {
        self.with_cookie(to_the_map(), call, "", 0)
    }

    /// Waits out the client's penalty, and returns the token if the client knows it.
    async fn attempt(
        &self,
        call: &Call,
        is_right: impl Fn(&Token) -> bool,
    ) -> Result<Option<Token>, WebReply> {
        let (client, start) = (call.client(), Instant::now());
        while let Some(until) = self.bar_of(client) {
            if start.elapsed() > LONGEST_WAIT {
                let reason = "too many wrong tokens have come from this address";
                let refusal = WebReply::refusal(StatusCode::TOO_MANY_REQUESTS, reason);
                return Err(refusal.with(RETRY_AFTER, "10"));
            }
            tokio::time::sleep_until(until.into()).await;
        }
        let token = locked(&self.token).0.clone().filter(is_right);
        if token.is_none() {
            locked(&self.barred_until).insert(client, Instant::now() + PENALTY);
            tokio::time::sleep(PENALTY).await;
        }
        Ok(token)
    }

    fn bar_of(&self, client: IpAddr) -> Option<Instant> {
        let (mut bars, now) = (locked(&self.barred_until), Instant::now());
        bars.retain(|_, until| *until > now);
        bars.get(&client).copied()
    }

    /// A server under a longer path prefix gets our cookie too. More than two would be guesses.
    fn passes<'a>(&self, call: &'a Call) -> Vec<&'a str> {
        let cookies = call.head.headers.get_all(COOKIE).into_iter();
        let cookies = cookies.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let pairs =
            cookies.filter_map(|cookie| str::from_utf8(cookie).ok()?.trim().split_once('='));
        pairs.filter(|(name, _)| *name == self.cookie_name).map(|(_, pass)| pass).take(2).collect()
    }

    /// With no path given, a browser takes the one that it sees us under, prefix and all.
    fn with_cookie(&self, reply: WebReply, call: &Call, pass: &str, seconds: i64) -> WebReply {
        let (name, secure) = (&self.cookie_name, if call.is_secure() { "; Secure" } else { "" });
        let cookie = format!("{name}={pass}; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}");
        reply.with(SET_COOKIE, &cookie)
    }

    pub fn has_pass(&self, call: &Call) -> bool {
        self.token_file.is_some() && !self.passes(call).is_empty()
    }
}

/// From `Bearer TOKEN`, or from Basic with any user's name and the token as the password.
fn given_token(call: &Call) -> Option<Vec<u8>> {
    let header = str::from_utf8(call.head.headers.get(AUTHORIZATION)?.as_bytes()).ok()?;
    match header.split_once(' ')? {
        (scheme, token) if scheme.eq_ignore_ascii_case("bearer") => Some(token.into()),
        (scheme, pair) if scheme.eq_ignore_ascii_case("basic") => {
            let pair = BASE64_STANDARD.decode(pair.trim()).ok()?;
            pair.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from)
        }
        _ => None,
    }
}

/// Naming Basic makes QGIS ask for the password. A browser would too, in place of our own form.
fn challenge(call: &Call) -> WebReply {
    if call.wants_page() && call.head.uri.path() == "/" {
        return unauthorized(sign_in_page(false), "Bearer");
    }
    let advice = "give the token as `Authorization: Bearer TOKEN`, or as the password of any user";
    let scheme = if call.header("x-requested-with").is_some() { "Bearer" } else { "Basic" };
    unauthorized(WebReply::refusal(StatusCode::UNAUTHORIZED, advice), scheme)
}

fn unauthorized(reply: WebReply, scheme: &str) -> WebReply {
    let challenge = format!("{scheme} realm=\"trackbox\"");
    reply.with_status(StatusCode::UNAUTHORIZED).with(WWW_AUTHENTICATE, &challenge)
}

fn to_the_map() -> WebReply {
    WebReply::new(HTML, "").with_status(StatusCode::SEE_OTHER).with(LOCATION, "./")
}
