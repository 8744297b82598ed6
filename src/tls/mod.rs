//! TLS for the connections that trackbox opens. Wherever there is TLS, it is verified.

mod certificate;
mod failure;
mod verifier;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use self::certificate::Certificate;
use self::verifier::Verifier;
use crate::error::{Error, Result};
use crate::format::read_text;

/// Whom to believe, and who we are.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trust {
    /// Authorities, or the server's own certificate. Without it, the system's authorities count.
    pub authority_file: Option<PathBuf>,
    /// The setting that names that file, for hints.
    pub setting: &'static str,
    pub checks_name: bool,
    pub identity: Option<Identity>,
}

/// A client certificate. One file may hold both.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Identity {
    pub certificate_file: PathBuf,
    pub key_file: PathBuf,
}

impl Trust {
    /// Believes the system's authorities.
    pub fn new(setting: &'static str) -> Self {
        Self { authority_file: None, setting, checks_name: true, identity: None }
    }
}

/// Reads the files anew, so that a renewed certificate needs no restart.
pub(crate) fn client_config(trust: &Trust) -> Result<ClientConfig> {
    #[allow(
        deprecated,
        reason = "it lacks post-quantum key exchange, but builds with any C compiler"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = Verifier::new(trust, provider.signature_verification_algorithms)?;
    let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
        .with_safe_default_protocol_versions()
        .map_err(Error::new)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(match &trust.identity {
        Some(identity) => {
            let key = SingleCertAndKey::from(identity.read(&provider)?);
            builder.with_client_cert_resolver(Arc::new(key))
        }
        None => builder.with_no_client_auth(),
    })
}

impl Identity {
    fn read(&self, provider: &CryptoProvider) -> Result<CertifiedKey> {
        let (chain, path) = (read_certificates(&self.certificate_file)?, self.key_file.display());
        let key = PrivateKeyDer::from_pem_slice(read_text(&self.key_file)?.as_bytes()).ok();
        let key = key.and_then(|key| provider.key_provider.load_private_key(key).ok());
        let key = key.ok_or_else(|| {
            Error::new(format!("{path} holds no private key that can be used")).with_hint(
                "give an RSA key of 2048 bits or more, or an ECDSA or Ed25519 key, in PEM; \
                 `openssl pkey -in OLD -out NEW` takes a passphrase off",
            )
        })?;
        let certified = chain.first().and_then(|first| Certificate::parse(first)?.public_key());
        if certified.zip(key.public_key()).is_some_and(|(certified, own)| certified != own) {
            let certificate = self.certificate_file.display();
            return Err(Error::new(format!("{path} is not the key of {certificate}"))
                .with_hint("give the key with which that certificate was requested"));
        }
        Ok(CertifiedKey::new(chain, key))
    }
}

/// PEM, or the one binary certificate that Windows exports.
fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(1 << 16).read_to_end(&mut start));
    if read.is_ok() && Certificate::parse(&start).is_some() {
        return Ok(vec![start.into()]);
    }
    let all = Vec::from_iter(CertificateDer::pem_slice_iter(read_text(path)?.as_bytes()).flatten());
    if all.is_empty() {
        return Err(Error::new(format!("{} holds no certificate", path.display()))
            .with_hint("name a file that has a line -----BEGIN CERTIFICATE-----"));
    }
    Ok(all)
}
