//! Verifies a server's certificate.
//!
//! rustls's own verifier refuses what `openssl` makes by default, and what the manuals of
//! PostgreSQL and Mosquitto lead to: a certificate that is self-signed, is of X.509 version 1, or
//! has the host only in its common name. OpenSSL accepts these, but would have to be built for
//! every system. So this verifier calls rustls's checks, and makes these exceptions:
//!
//! | the server's certificate | the exception |
//! |---|---|
//! | is itself among the trusted ones | it needs no chain, and only its dates are checked |
//! | is of version 1, and signed directly by an authority in the user's file | that signature and its dates are checked here |
//! | is trusted or signed in one of those ways, and has no subjectAltName | its common name is the host's name |

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};

use super::certificate::Certificate;
use super::failure::CertificateFault;
use super::trust::{Trust, read_certificates};
use crate::error::{Error, Result};

/// Verifies the servers of one [`Trust`]. It always has at least one root.
#[derive(Debug)]
pub(super) struct Verifier {
    /// The certificates of `trusted` that rustls can use as the root of a chain.
    roots: RootCertStore,
    trusted: Vec<CertificateDer<'static>>,
    /// Whether `trusted` comes from a file that the user has named, rather than from the system.
    has_authority_file: bool,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(trust: &Trust, algorithms: WebPkiSupportedAlgorithms) -> Result<Self> {
        let trusted = match &trust.authority_file {
            Some(path) => read_certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trusted.iter().cloned());
        if roots.is_empty() {
            return Err(Error::new("there is no certificate to trust").with_hint(format_args!(
                "install ca-certificates, or name a file with {}",
                trust.authority_setting
            )));
        }
        Ok(Self {
            roots,
            trusted,
            has_authority_file: trust.authority_file.is_some(),
            checks_name: trust.checks_name,
            algorithms,
        })
    }

    /// Whether an authority in the user's file has signed `certificate` directly.
    fn is_issued_by_authority_file(&self, certificate: &Certificate) -> bool {
        let mut authorities = self.trusted.iter().filter_map(|der| Certificate::parse(der));
        self.has_authority_file
            && authorities.any(|authority| authority.has_issued(certificate, self.algorithms.all))
    }

    /// rustls's own check of the chain, with its dates and purposes.
    fn verify_chain(
        &self,
        der: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let parsed = ParsedCertificate::try_from(der)?;
        let algorithms = self.algorithms.all;
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            algorithms,
        )
    }
}

/// How a server's certificate has come to be trusted.
#[derive(Clone, Copy, PartialEq)]
enum TrustPath {
    /// It is itself trusted, or an authority in the user's file has signed it. Only then may its
    /// common name stand for the host.
    Direct,
    /// By any other chain that rustls accepts.
    Chain,
}

/// Checks that the certificate is for `host`. `certificate` is `der`, if x509-cert can parse it.
fn verify_name(
    der: &CertificateDer,
    certificate: Option<&Certificate>,
    host: &ServerName,
    trust_path: TrustPath,
) -> Result<(), rustls::Error> {
    let wrong_name = |presented| {
        CertificateError::NotValidForNameContext { expected: host.to_owned(), presented }.into()
    };
    match certificate.and_then(Certificate::common_name_as_host) {
        Some(_) if trust_path == TrustPath::Chain => {
            Err(CertificateFault::NoAlternativeName.into())
        }
        Some(name) if name.eq_ignore_ascii_case(&host.to_str()) => Ok(()),
        Some(name) => Err(wrong_name(vec![name.into()])),
        None => {
            let result = verify_server_name(&ParsedCertificate::try_from(der)?, host);
            let is_wrong_name = matches!(
                result,
                Err(rustls::Error::InvalidCertificate(
                    CertificateError::NotValidForNameContext { .. }
                ))
            );
            match certificate {
                // rustls lists the names only as `Debug` text, which is not fit for a message.
                Some(certificate) if is_wrong_name => {
                    Err(wrong_name(certificate.alternative_names()))
                }
                _ => result,
            }
        }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer,
        intermediates: &[CertificateDer],
        host: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let certificate = Certificate::parse(der);
        let is_trusted_itself = self.trusted.contains(der);
        let is_trusted_directly = is_trusted_itself
            || certificate.as_ref().is_some_and(|parsed| self.is_issued_by_authority_file(parsed));
        match &certificate {
            Some(certificate) if is_trusted_itself => certificate.check_dates(now)?,
            Some(certificate) if is_trusted_directly && certificate.is_version_1() => {
                certificate.check_dates(now)?;
            }
            Some(certificate) => {
                if let Err(cause) = self.verify_chain(der, intermediates, now) {
                    // Says what the user can change, where rustls's error would not.
                    return Err(if !is_trusted_directly && certificate.is_self_issued() {
                        CertificateFault::SelfSigned.into()
                    } else if certificate.is_version_1() {
                        CertificateFault::Version1.into()
                    } else {
                        cause
                    });
                }
            }
            // x509-cert cannot parse the certificate, so it gets none of the exceptions.
            None => self.verify_chain(der, intermediates, now)?,
        }
        if self.checks_name {
            let trust_path = if is_trusted_directly { TrustPath::Direct } else { TrustPath::Chain };
            verify_name(der, certificate.as_ref(), host, trust_path)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    /// rustls cannot take the key out of a certificate of version 1, so that case is done here.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let Some(certificate) = Certificate::parse(der).filter(Certificate::is_version_1) else {
            return crypto::verify_tls12_signature(message, der, signed, &self.algorithms);
        };
        let is_valid = self.algorithms.mapping.iter().any(|(scheme, algorithms)| {
            *scheme == signed.scheme
                && certificate.has_signed(message, signed.signature(), algorithms)
        });
        if !is_valid {
            return Err(CertificateError::BadSignature.into());
        }
        Ok(HandshakeSignatureValid::assertion())
    }

    /// For a certificate of version 1, rustls is given only the key.
    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match Certificate::parse(der).filter(Certificate::is_version_1) {
            None => crypto::verify_tls13_signature(message, der, signed, &self.algorithms),
            Some(certificate) => {
                let key = certificate.public_key().ok_or(CertificateError::BadEncoding)?;
                crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
            }
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
