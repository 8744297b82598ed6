//! Decides whether a server is the one that was meant.
//!
//! The web's rules hold. A certificate that is itself trusted, or is signed directly by an authority
//! in the user's own file, may also be of the plain kind that `openssl` makes by default:
//! self-signed, of version 1, or with the host only in its common name.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};

use super::certificate::Certificate;
use super::failure::Flaw;
use super::{Trust, read_certificates};
use crate::error::{Error, Result};

#[derive(Debug)]
pub(super) struct Verifier {
    roots: RootCertStore,
    trusted: Vec<CertificateDer<'static>>,
    /// Whether those are from the user's own file, rather than the system's.
    is_own: bool,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(trust: &Trust, algorithms: WebPkiSupportedAlgorithms) -> Result<Self> {
        let own = trust.authority_file.as_deref().map(read_certificates).transpose()?;
        let (is_own, mut roots) = (own.is_some(), RootCertStore::empty());
        let trusted = own.unwrap_or_else(|| rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(trusted.iter().cloned());
        if roots.is_empty() {
            return Err(Error::new("there is no certificate to trust").with_hint(format_args!(
                "install ca-certificates, or name a file with {}",
                trust.setting
            )));
        }
        Ok(Self { roots, trusted, is_own, checks_name: trust.checks_name, algorithms })
    }

    fn has_issued(&self, certificate: &Certificate) -> bool {
        let mut authorities = self.trusted.iter().filter_map(|der| Certificate::parse(der));
        self.is_own && authorities.any(|it| it.has_issued(certificate, self.algorithms.all))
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
        let (plain, is_given) = (Certificate::parse(der), self.trusted.contains(der));
        let is_known = is_given || plain.as_ref().is_some_and(|plain| self.has_issued(plain));
        match &plain {
            Some(plain) if is_given || (is_known && plain.is_version_1()) => {
                plain.check_dates(now)?;
            }
            _ => ParsedCertificate::try_from(der)
                .and_then(|parsed| {
                    let (roots, all) = (&self.roots, self.algorithms.all);
                    verify_server_cert_signed_by_trust_anchor(
                        &parsed,
                        roots,
                        intermediates,
                        now,
                        all,
                    )
                })
                .map_err(|cause| match &plain {
                    Some(plain) if !is_known && plain.is_self_issued() => Flaw::SelfSigned.into(),
                    Some(plain) if plain.is_version_1() => Flaw::Version1.into(),
                    _ => cause,
                })?,
        }
        match plain.as_ref().and_then(Certificate::only_name) {
            _ if !self.checks_name => {}
            None => verify_server_name(&ParsedCertificate::try_from(der)?, host)?,
            Some(_) if !is_known => Err(Flaw::NoAlternativeName)?,
            Some(name) if name.eq_ignore_ascii_case(&host.to_str()) => {}
            Some(name) => Err(CertificateError::NotValidForNameContext {
                expected: host.to_owned(),
                presented: vec![name.into()],
            })?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let Some(plain) = Certificate::parse(der).filter(Certificate::is_version_1) else {
            return crypto::verify_tls12_signature(message, der, signed, &self.algorithms);
        };
        let is_valid = self.algorithms.mapping.iter().any(|(scheme, algorithms)| {
            *scheme == signed.scheme && plain.has_signed(message, signed.signature(), algorithms)
        });
        Ok(is_valid
            .then(HandshakeSignatureValid::assertion)
            .ok_or(CertificateError::BadSignature)?)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match Certificate::parse(der).filter(Certificate::is_version_1) {
            None => crypto::verify_tls13_signature(message, der, signed, &self.algorithms),
            Some(plain) => {
                let key = plain.public_key().ok_or(CertificateError::BadEncoding)?;
                crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
            }
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
