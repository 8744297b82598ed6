//! Connecting with the TLS that `sslmode` asks for. Wherever there is TLS, it is verified.

use std::sync::Arc;

use postgres::{Client, NoTls};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::Target;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

pub(super) fn connect(target: &Target) -> Result<Client> {
    let config = target.config()?;
    let plain =
        || Ok(config.clone().ssl_mode(postgres::config::SslMode::Disable).connect(NoTls)?);
    let secure = || {
        let tls = MakeRustlsConnect::new(client_config(target)?);
        Ok::<_, Error>(config.clone().ssl_mode(postgres::config::SslMode::Require).connect(tls))
    };
    match target.ssl_mode {
        SslMode::Disable => plain(),
        SslMode::Allow => plain().or_else(|first: Error| secure()?.map_err(|_| first)),
        SslMode::Prefer => match secure() {
            // A server that turns us down has been reached, and would only do so again.
            Ok(Err(cause))
                if cause.as_db_error().is_none_or(|refusal| refusal.code().code() == "28000") =>
            {
                plain()
            }
            Err(_) if target.root_certificate.is_none() => plain(),
            other => Ok(other??),
        },
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => Ok(secure()??),
    }
}

fn client_config(target: &Target) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &target.root_certificate {
        Some(path) => {
            CertificateDer::pem_file_iter(path).and_then(Iterator::collect).map_err(|cause| {
                Error::new(format!("cannot read {}: {cause}", path.display()))
                    .with_hint("sslrootcert names a file of PEM certificates")
            })?
        }
        None => rustls_native_certs::load_native_certs().certs,
    });
    #[allow(
        deprecated,
        reason = "it lacks post-quantum key exchange, but builds with any C compiler"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier =
        WebPkiServerVerifier::builder_with_provider(Arc::new(roots), Arc::clone(&provider))
            .build()
            .map_err(|_| {
                Error::new("there is no certificate to trust")
                    .with_hint("install ca-certificates, or add sslrootcert=FILE to the URL")
            })?;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(Error::new)?;
    let builder = match target.ssl_mode {
        SslMode::VerifyCa => {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyName(verifier)))
        }
        _ => builder.with_webpki_verifier(verifier),
    };
    Ok(builder.with_no_client_auth())
}

/// For `verify-ca`: checks the whole chain, but lets the certificate name another host.
#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};
        // The name is checked last, so this error means that all else has passed.
        match self.0.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(
                NotValidForName | NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            other => other,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
