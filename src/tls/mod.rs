//! TLS for the connections that trackbox opens. The server's certificate is always verified.

mod certificate;
mod failure;
mod trust;
mod verifier;

use std::sync::Arc;

use rustls::ClientConfig;
use rustls::sign::SingleCertAndKey;
pub(crate) use trust::{Identity, Trust};

use self::verifier::Verifier;
use crate::error::{Error, Result};

/// A rustls configuration for `trust`. Each call reads its files again, so that a renewed
/// certificate needs no restart.
pub(crate) fn client_config(trust: &Trust) -> Result<ClientConfig> {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds with any C compiler"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = Verifier::new(trust, provider.signature_verification_algorithms)?;
    let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
        .with_safe_default_protocol_versions()
        .map_err(Error::wrap)?
        // rustls calls any verifier but its own "dangerous". This one still checks every
        // certificate.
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
