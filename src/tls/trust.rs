//! The TLS settings of one server, and the reading of the files that they name.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::certificate::Certificate;
use crate::error::{Error, Result};
use crate::format::read_text;

/// How much of a file is read to see whether it is one binary certificate.
const MAX_DER_BYTES: u64 = 64 * 1024;

/// Which certificates are accepted from a server, and which one is presented to it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trust {
    /// A file with the certificates of authorities, or with the server's own certificate. If set,
    /// it replaces the system's authorities.
    pub authority_file: Option<PathBuf>,
    /// What the user writes to set `authority_file`, such as `ca_file`. Hints name it.
    pub authority_setting: &'static str,
    /// Whether the server's certificate must be for the host in the URL.
    pub checks_name: bool,
    pub identity: Option<Identity>,
}

/// A client certificate and its private key. Both may be in the same file.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Identity {
    pub certificate_file: PathBuf,
    pub key_file: PathBuf,
}

impl Trust {
    /// Trusts the system's authorities, checks the host's name, and has no client certificate.
    /// `authority_setting` is only for hints: see [`Self::authority_setting`].
    pub fn new(authority_setting: &'static str) -> Self {
        Self { authority_file: None, authority_setting, checks_name: true, identity: None }
    }

    /// Whether the user has changed nothing of what [`Self::new`] gives.
    pub fn is_default(&self) -> bool {
        *self == Self::new(self.authority_setting)
    }
}

impl Identity {
    /// Reads both files, and checks that the key belongs to the certificate.
    pub(super) fn read(&self, provider: &CryptoProvider) -> Result<CertifiedKey> {
        let chain = read_certificates(&self.certificate_file)?;
        let key_file = self.key_file.display();
        // The parser's error is not kept as the cause, since it may quote a line of the key.
        let unusable = || {
            Error::new(format!("{key_file} holds no private key that can be used")).with_hint(
                "give an RSA key of 2048 bits or more, or an ECDSA or Ed25519 key, in PEM; \
                 `openssl pkey -in OLD -out NEW` takes a passphrase off",
            )
        };
        let pem = read_text(&self.key_file)?;
        let der = PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| unusable())?;
        let loaded = provider.key_provider.load_private_key(der);
        let key = loaded.map_err(|cause| unusable().with_cause(cause))?;

        // rustls has this check too, but there it fails for a certificate of X.509 version 1.
        let certified = chain.first().and_then(|first| Certificate::parse(first)?.public_key());
        if let (Some(certified), Some(actual)) = (certified, key.public_key())
            && certified != actual
        {
            let certificate_file = self.certificate_file.display();
            return Err(Error::new(format!("{key_file} is not the key of {certificate_file}"))
                .with_hint("give the key with which that certificate was requested"));
        }
        Ok(CertifiedKey::new(chain, key))
    }
}

/// The certificates of a PEM file, or the one binary (DER) certificate that Windows exports.
pub(super) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let mut start = Vec::new();
    // If the file cannot be read, `read_text` below says why.
    let read = File::open(path).and_then(|file| file.take(MAX_DER_BYTES).read_to_end(&mut start));
    if read.is_ok() && Certificate::parse(&start).is_some() {
        return Ok(vec![start.into()]);
    }
    let pem = read_text(path)?;
    let certificates = Vec::from_iter(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
    if certificates.is_empty() {
        return Err(Error::new(format!("{} holds no certificate", path.display()))
            .with_hint("name a file that has a line -----BEGIN CERTIFICATE-----"));
    }
    Ok(certificates)
}
