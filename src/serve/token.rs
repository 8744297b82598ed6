//! The access token, and the signed session cookies that a browser keeps in its place.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::error::{Error, Result};
use crate::format::read_text;
use crate::model::Timestamp;

/// A shorter token is accepted, with a warning that it could be guessed.
const MIN_SAFE_CHARS: usize = 12;
/// What is signed begins with one of these, so that a token's signature is no valid session's.
const TOKEN_PURPOSE: &str = "token";
/// Changing this would end every browser's session.
const SESSION_PURPOSE: &str = "pass";

/// Reads a token file, which must have exactly one line that is not blank. The line is trimmed.
pub(crate) fn read_token(path: &Path) -> Result<String> {
    let text = read_text(path)?;
    let lines =
        Vec::from_iter(text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()));
    let [token] = lines[..] else {
        let fault = if lines.is_empty() { "holds no token" } else { "has more than one line" };
        return Err(Error::new(format!("{} {fault}", path.display()))
            .with_hint("write a token to it with `openssl rand -hex 16`"));
    };
    Ok(token.into())
}

/// The token, held only as an HMAC-SHA256 key. A client's credentials are checked by signing them
/// and comparing signatures in constant time, so timing reveals nothing of the token.
#[derive(Clone)]
pub(super) struct Token {
    key: Hmac<Sha256>,
    /// The token, signed with itself as the key.
    signature: Vec<u8>,
}

impl Token {
    pub fn read(path: &Path) -> Result<Self> {
        let token = read_token(path)?;
        if token.chars().count() < MIN_SAFE_CHARS {
            tracing::warn!(
                "the token in {} is short enough to be guessed; `openssl rand -hex 16` makes a good one",
                path.display()
            );
        }
        Self::new(&token)
    }

    fn new(token: &str) -> Result<Self> {
        let key = Hmac::new_from_slice(token.as_bytes()).map_err(Error::wrap)?;
        let mut this = Self { key, signature: Vec::new() };
        this.signature = this.mac(TOKEN_PURPOSE, token.as_bytes()).finalize().into_bytes().to_vec();
        Ok(this)
    }

    /// The MAC of `text`. `purpose` keeps the signatures of tokens and of sessions apart.
    fn mac(&self, purpose: &str, text: &[u8]) -> Hmac<Sha256> {
        self.key.clone().chain_update(purpose).chain_update(text)
    }

    /// Whether `given` is the token, apart from white space around it.
    pub fn matches(&self, given: &[u8]) -> bool {
        self.mac(TOKEN_PURPOSE, given.trim_ascii()).verify_slice(&self.signature).is_ok()
    }

    /// The value of a session cookie: `EXPIRY_MS.SIGNATURE`. The server stores nothing, so a
    /// session survives a restart. It ends when the token changes, and does not reveal the token.
    pub fn new_session(&self, expiry: Timestamp) -> String {
        let expiry = expiry.unix_ms().to_string();
        let signature = self.mac(SESSION_PURPOSE, expiry.as_bytes()).finalize().into_bytes();
        format!("{expiry}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
    }

    /// Whether `session` was signed with this token, and has not expired.
    pub fn accepts_session(&self, session: &str, now: Timestamp) -> bool {
        let Some((expiry, signature)) = session.split_once('.') else { return false };
        let Ok(signature) = BASE64_URL_SAFE_NO_PAD.decode(signature) else { return false };
        self.mac(SESSION_PURPOSE, expiry.as_bytes()).verify_slice(&signature).is_ok()
            && expiry.parse().is_ok_and(|expiry_ms: i64| now.unix_ms() < expiry_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_token_is_the_token() {
        let token = Token::new("correct horse").unwrap();
        assert!(token.matches(b"correct horse"));
        assert!(
            ["", "correct", "correct horses"].iter().all(|wrong| !token.matches(wrong.as_bytes()))
        );
    }

    #[test]
    fn a_session_ends_at_its_time_and_with_its_token_and_cannot_be_extended() {
        let token = Token::new("one").unwrap();
        let at = Timestamp::from_unix_ms;
        let session = token.new_session(at(1000));
        assert!(token.accepts_session(&session, at(999)));
        assert!(!token.accepts_session(&session, at(1000)));
        assert!(!token.accepts_session(&format!("9{session}"), at(999)));
        assert!(!Token::new("another").unwrap().accepts_session(&session, at(999)));
    }
}
