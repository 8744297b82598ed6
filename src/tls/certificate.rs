//! The checks of a certificate that rustls does not offer, chiefly for X.509 version 1.
//!
//! x509-cert does the parsing, and rustls's algorithms verify the signatures.

use std::net::IpAddr;

use rustls::CertificateError;
use rustls::pki_types::{SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, UnixTime};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, NameConstraints, SubjectAltName};
use x509_cert::{TbsCertificate, Version};

type Algorithms<'a> = &'a [&'static dyn SignatureVerificationAlgorithm];

/// A certificate that has been parsed, and nothing more: it need not be valid or trusted.
#[derive(Debug)]
pub(super) struct Certificate(x509_cert::Certificate);

impl Certificate {
    pub fn parse(der: &[u8]) -> Option<Self> {
        x509_cert::Certificate::from_der(der).ok().map(Self)
    }

    /// The part that the issuer has signed.
    fn body(&self) -> &TbsCertificate {
        &self.0.tbs_certificate
    }

    fn has<Extension: AssociatedOid>(&self) -> bool {
        self.body().extensions.iter().flatten().any(|found| found.extn_id == Extension::OID)
    }

    /// A certificate of version 1 has no extensions, so it has no constraints and no alternative
    /// names to check.
    pub fn is_version_1(&self) -> bool {
        self.body().version == Version::V1 && self.body().extensions.is_none()
    }

    pub fn is_self_issued(&self) -> bool {
        self.body().subject == self.body().issuer
    }

    pub fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'static>> {
        self.body().subject_public_key_info.to_der().ok().map(Into::into)
    }

    /// The common name, if there is no subjectAltName. Only then may it stand for the host.
    pub fn common_name_as_host(&self) -> Option<&str> {
        if self.has::<SubjectAltName>() {
            return None;
        }
        let mut parts = self.body().subject.0.iter().flat_map(|part| part.0.iter());
        let name = parts.find(|part| part.oid == COMMON_NAME)?;
        str::from_utf8(name.value.value()).ok()
    }

    /// The host names, addresses and URIs in the subjectAltName, for a message.
    pub fn alternative_names(&self) -> Vec<String> {
        let Ok(Some((_is_critical, SubjectAltName(names)))) = self.body().get() else {
            return Vec::new();
        };
        let as_text = |name: &GeneralName| match name {
            GeneralName::DnsName(text) | GeneralName::UniformResourceIdentifier(text) => {
                Some(text.to_string())
            }
            GeneralName::IpAddress(octets) => Some(ip_address(octets.as_bytes())?.to_string()),
            _ => None,
        };
        names.iter().filter_map(as_text).collect()
    }

    pub fn check_dates(&self, time: UnixTime) -> Result<(), CertificateError> {
        let validity = self.body().validity;
        let not_before = UnixTime::since_unix_epoch(validity.not_before.to_unix_duration());
        let not_after = UnixTime::since_unix_epoch(validity.not_after.to_unix_duration());
        if time < not_before {
            Err(CertificateError::NotValidYetContext { time, not_before })
        } else if time > not_after {
            Err(CertificateError::ExpiredContext { time, not_after })
        } else {
            Ok(())
        }
    }

    /// Whether this certificate is an authority, and has signed `other` directly. An authority with
    /// name constraints never counts, because they are not evaluated here.
    pub fn has_issued(&self, other: &Self, algorithms: Algorithms) -> bool {
        let is_authority = match self.body().get::<BasicConstraints>() {
            Ok(Some((_is_critical, constraints))) => constraints.ca,
            // Version 1 cannot say that it is an authority, so a self-issued certificate counts as
            // one.
            _ => self.is_version_1() && self.is_self_issued(),
        };
        let is_named_as_issuer = self.body().subject == other.body().issuer;
        if !is_authority || !is_named_as_issuer || self.has::<NameConstraints>() {
            return false;
        }
        let Ok(signed_part) = other.body().to_der() else { return false };
        let Some(signature) = other.0.signature.as_bytes() else { return false };
        let stated = &other.0.signature_algorithm;
        let mut candidates = algorithms.to_vec();
        candidates.retain(|algorithm| is_same_algorithm(stated, &algorithm.signature_alg_id()));
        self.has_signed(&signed_part, signature, &candidates)
    }

    /// Whether this certificate's key has made `signature` of `message`, with one of `algorithms`.
    pub fn has_signed(&self, message: &[u8], signature: &[u8], algorithms: Algorithms) -> bool {
        let key_info = &self.body().subject_public_key_info;
        let Some(key) = key_info.subject_public_key.as_bytes() else { return false };
        algorithms.iter().any(|algorithm| {
            is_same_algorithm(&key_info.algorithm, &algorithm.public_key_alg_id())
                && algorithm.verify_signature(key, message, signature).is_ok()
        })
    }
}

/// Compares an algorithm's identifier from x509-cert with one from rustls, which is DER without
/// the outer tag.
fn is_same_algorithm(identifier: &impl Encode, rustls_identifier: &[u8]) -> bool {
    let Ok(der) = identifier.to_der() else { return false };
    AnyRef::from_der(&der).is_ok_and(|sequence| sequence.value() == rustls_identifier)
}

/// An IPv4 address from 4 bytes, or an IPv6 address from 16.
fn ip_address(octets: &[u8]) -> Option<IpAddr> {
    match <[u8; 4]>::try_from(octets) {
        Ok(v4) => Some(v4.into()),
        Err(_) => <[u8; 16]>::try_from(octets).ok().map(IpAddr::from),
    }
}
