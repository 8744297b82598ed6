//! The secret that lets a visitor in, and the passes that a browser keeps in its place.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::error::{Error, Result};
use crate::format::read_text;
use crate::model::Timestamp;

/// A shorter one could be guessed.
const SOUND_CHARS: usize = 12;

/// The file's one line, without the blanks around it.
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

/// Holds the token only as a key. Whatever is compared is signed with that first, and the
/// signatures are compared in constant time.
#[derive(Clone)]
pub(super) struct Token {
    key: Hmac<Sha256>,
    signature: Vec<u8>,
}

impl Token {
    pub fn read(path: &Path) -> Result<Self> {
        let token = read_token(path)?;
        if token.chars().count() < SOUND_CHARS {
            tracing::warn!(
                "the token in {} is short enough to be guessed; `openssl rand -hex 16` makes a good one",
                path.display()
            );
        }
        Self::new(&token)
    }

    fn new(token: &str) -> Result<Self> {
        let key = Hmac::new_from_slice(token.as_bytes()).map_err(Error::new)?;
        let mut this = Self { key, signature: Vec::new() };
        this.signature = this.signed("token", token.as_bytes()).finalize().into_bytes().to_vec();
        Ok(this)
    }

    fn signed(&self, purpose: &str, text: &[u8]) -> Hmac<Sha256> {
        self.key.clone().chain_update(purpose).chain_update(text)
    }

    pub fn is(&self, given: &[u8]) -> bool {
        self.signed("token", given.trim_ascii()).verify_slice(&self.signature).is_ok()
    }

    /// A pass outlasts a restart, ends with a change of the token, and does not give that away.
    pub fn pass(&self, until: Timestamp) -> String {
        let until = until.unix_ms().to_string();
        let signature = self.signed("pass", until.as_bytes()).finalize().into_bytes();
        format!("{until}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
    }

    pub fn honours(&self, pass: &str, now: Timestamp) -> bool {
        pass.split_once('.').is_some_and(|(until, signature)| {
            let signature = BASE64_URL_SAFE_NO_PAD.decode(signature).unwrap_or_default();
            self.signed("pass", until.as_bytes()).verify_slice(&signature).is_ok()
                && until.parse().is_ok_and(|until: i64| now.unix_ms() < until)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_token_is_the_token() {
        let token = Token::new("correct horse").unwrap();
        assert!(token.is(b"correct horse"));
        assert!(["", "correct", "correct horses"].iter().all(|wrong| !token.is(wrong.as_bytes())));
    }

    #[test]
    fn a_pass_ends_at_its_time_and_with_its_token_and_cannot_be_extended() {
        let (token, at) = (Token::new("one").unwrap(), Timestamp::from_unix_ms);
        let pass = token.pass(at(1000));
        assert!(token.honours(&pass, at(999)));
        assert!(!token.honours(&pass, at(1000)));
        assert!(!token.honours(&format!("9{pass}"), at(999)));
        assert!(!Token::new("another").unwrap().honours(&pass, at(999)));
    }
}
