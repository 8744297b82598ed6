//! What rustls does not tell of a certificate, or does not accept in one of X.509 version 1.

use rustls::CertificateError;
use rustls::pki_types::{SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, UnixTime};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::{BasicConstraints, NameConstraints, SubjectAltName};
use x509_cert::{TbsCertificate, Version};

type Algorithms<'a> = &'a [&'static dyn SignatureVerificationAlgorithm];

#[derive(Debug)]
pub(super) struct Certificate(x509_cert::Certificate);

impl Certificate {
    pub fn parse(der: &[u8]) -> Option<Self> {
        x509_cert::Certificate::from_der(der).ok().map(Self)
    }

    fn body(&self) -> &TbsCertificate {
        &self.0.tbs_certificate
    }

    fn has<Extension: AssociatedOid>(&self) -> bool {
        self.body().extensions.iter().flatten().any(|found| found.extn_id == Extension::OID)
    }

    /// Such a certificate says nothing but a name, a key and two dates.
    pub fn is_version_1(&self) -> bool {
        self.body().version == Version::V1 && self.body().extensions.is_none()
    }

    pub fn is_self_issued(&self) -> bool {
        self.body().subject == self.body().issuer
    }

    pub fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'static>> {
        self.body().subject_public_key_info.to_der().ok().map(Into::into)
    }

    /// The common name, which counts as the host's only where no alternative names are given.
    pub fn only_name(&self) -> Option<&str> {
        let mut parts = self.body().subject.0.iter().flat_map(|part| part.0.iter());
        let name = parts.find(|part| part.oid == COMMON_NAME)?;
        str::from_utf8(name.value.value()).ok().filter(|_| !self.has::<SubjectAltName>())
    }

    pub fn check_dates(&self, time: UnixTime) -> Result<(), CertificateError> {
        let [not_before, not_after] =
            [self.body().validity.not_before, self.body().validity.not_after]
                .map(|limit| UnixTime::since_unix_epoch(limit.to_unix_duration()));
        if time < not_before {
            Err(CertificateError::NotValidYetContext { time, not_before })
        } else if time > not_after {
            Err(CertificateError::ExpiredContext { time, not_after })
        } else {
            Ok(())
        }
    }

    /// Whether this is an authority for any name, and has itself signed `other`.
    pub fn has_issued(&self, other: &Self, algorithms: Algorithms) -> bool {
        let is_authority = match self.body().get::<BasicConstraints>() {
            Ok(Some((_, constraints))) => constraints.ca,
            _ => self.is_version_1() && self.is_self_issued(),
        };
        let mut algorithms = algorithms.to_vec();
        algorithms.retain(|known| names(&other.0.signature_algorithm, &known.signature_alg_id()));
        let signed = other.body().to_der().ok().zip(other.0.signature.as_bytes());
        is_authority
            && !self.has::<NameConstraints>()
            && self.body().subject == other.body().issuer
            && signed
                .is_some_and(|(body, signature)| self.has_signed(&body, signature, &algorithms))
    }

    pub fn has_signed(&self, message: &[u8], signature: &[u8], algorithms: Algorithms) -> bool {
        let key = &self.body().subject_public_key_info;
        algorithms.iter().any(|known| {
            names(&key.algorithm, &known.public_key_alg_id())
                && (key.subject_public_key.as_bytes())
                    .is_some_and(|key| known.verify_signature(key, message, signature).is_ok())
        })
    }
}

/// rustls gives an algorithm's identifier without its outer tag.
fn names(identifier: &impl Encode, known: &[u8]) -> bool {
    identifier.to_der().is_ok_and(|der| AnyRef::from_der(&der).is_ok_and(|it| it.value() == known))
}
