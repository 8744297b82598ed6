//! Decides whether a server is the one that was meant.
//!
//! The web's rules hold. A certificate that is in the user's own file, or is signed directly by an
//! authority there, may also be of the plain kind that `openssl` makes by default: self-signed, of
//! version 1, or with the host only in its common name.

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
    /// The certificates in the user's file.
    given: Vec<CertificateDer<'static>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(trust: &Trust, algorithms: WebPkiSupportedAlgorithms) -> Result<Self> {
        let given = trust.authority_file.as_deref().map(read_certificates).transpose()?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(
            given.clone().unwrap_or_else(|| rustls_native_certs::load_native_certs().certs),
        );
        if roots.is_empty() {
            return Err(Error::new("there is no certificate to trust").with_hint(format_args!(
                "install ca-certificates, or name a file with {}",
                trust.setting
            )));
        }
        let given = given.unwrap_or_default();
        Ok(Self { roots, given, checks_name: trust.checks_name, algorithms })
    }

    fn has_issued(&self, certificate: &Certificate) -> bool {
        let mut authorities = self.given.iter().filter_map(|der| Certificate::parse(der));
        authorities.any(|authority| authority.has_issued(certificate, self.algorithms.all))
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
        let (plain, is_given) = (Certificate::parse(der), self.given.contains(der));
        let is_known = is_given || plain.as_ref().is_some_and(|plain| self.has_issued(plain));
        match &plain {
            Some(plain) if is_given || (is_known && plain.is_version_1()) => {
                plain.check_dates(now)?;
            }
            Some(plain) if !is_known && plain.is_self_issued() => Err(Flaw::SelfSigned)?,
            Some(plain) if plain.is_version_1() => Err(Flaw::Version1)?,
            _ => verify_server_cert_signed_by_trust_anchor(
                &ParsedCertificate::try_from(der)?,
                &self.roots,
                intermediates,
                now,
                self.algorithms.all,
            )?,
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
