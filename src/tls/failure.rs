//! Why a handshake failed, in words that lead to the cure.

use std::io;
use std::sync::Arc;

use rustls::pki_types::UnixTime;
use rustls::{AlertDescription, CertificateError, OtherError};

use super::Trust;
use crate::error::{Error, quoted};
use crate::model::Timestamp;

/// Why a plain certificate was refused.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub(super) enum Flaw {
    #[error("is self-signed, and is not among those that are trusted")]
    SelfSigned,
    #[error("is of X.509 version 1, and no authority that was named has signed it directly")]
    Version1,
    #[error("has no subjectAltName, and no authority that was named has signed it directly")]
    NoAlternativeName,
}

impl From<Flaw> for rustls::Error {
    fn from(flaw: Flaw) -> Self {
        CertificateError::Other(OtherError(Arc::new(flaw))).into()
    }
}

impl Trust {
    /// The TLS error that lies behind `error`, if one does.
    pub fn explain(&self, error: &(dyn std::error::Error + 'static)) -> Option<Error> {
        use AlertDescription::{BadCertificate, CertificateExpired, CertificateRequired};
        use AlertDescription::{CertificateRevoked, CertificateUnknown, DecryptError, UnknownCA};
        // An `io::Error` leaves what it wraps out of its chain of sources.
        let mut causes =
            std::iter::successors(Some(error), |cause| match cause.downcast_ref::<io::Error>() {
                Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
                None => cause.source(),
            });
        Some(match causes.find_map(|cause| cause.downcast_ref::<rustls::Error>())? {
            rustls::Error::InvalidCertificate(cause) => {
                let (fault, hint) = self.fault_and_hint(cause);
                Error::new(format!("the server's certificate {fault}")).with_hint(hint)
            }
            rustls::Error::AlertReceived(
                alert @ (BadCertificate | CertificateExpired | CertificateRequired
                | CertificateRevoked | CertificateUnknown | DecryptError | UnknownCA),
            ) => Error::new(format!("the server wants another client certificate ({alert:?})"))
                .with_hint("give one that is in date, from an authority that the server trusts"),
            other => Error::new(format!("TLS failed: {other}"))
                .with_hint("check that the server offers TLS 1.2 or 1.3 on this port"),
        })
    }

    fn fault_and_hint(&self, cause: &CertificateError) -> (String, String) {
        let setting = self.setting;
        let name_issuer = format!("name the file of the authority that signed it with {setting}");
        let date = |time: &UnixTime| {
            let seconds = i64::try_from(time.as_secs()).unwrap_or(i64::MAX);
            Timestamp::from_unix_ms(seconds.saturating_mul(1000))
        };
        match cause {
            CertificateError::UnknownIssuer | CertificateError::BadSignature => {
                ("comes from an authority that is not trusted".into(), name_issuer)
            }
            CertificateError::ExpiredContext { time, not_after } => (
                format!("expired on {}", date(not_after)),
                format!(
                    "renew it, unless this computer is wrong that it is now {:.10}",
                    date(time).to_string()
                ),
            ),
            CertificateError::NotValidYetContext { not_before, .. } => (
                format!("is valid only from {}", date(not_before)),
                "this computer's clock is behind; set it, or wait until it is set".into(),
            ),
            CertificateError::NotValidForNameContext { expected, presented } => (
                format!("is not for {}, but for {}", expected.to_str(), names(presented)),
                "use that name in the URL, or issue a certificate for this one".into(),
            ),
            CertificateError::Other(OtherError(other)) => match other.downcast_ref::<Flaw>() {
                Some(flaw @ Flaw::SelfSigned) => {
                    (flaw.to_string(), format!("copy it here, and name that file with {setting}"))
                }
                Some(flaw) => (
                    flaw.to_string(),
                    format!("{name_issuer}, or issue it anew with a subjectAltName"),
                ),
                None => (
                    format!("is not fit for a server ({other})"),
                    "issue it anew with a subjectAltName and basicConstraints=CA:FALSE".into(),
                ),
            },
            other => (format!("was refused: {other}"), "issue it anew".into()),
        }
    }
}

/// webpki gives each as `DnsName("…")` or `IpAddress(…)`.
fn names(presented: &[String]) -> String {
    let bare = |name: &String| {
        let inner = name.split_once('(').map_or(name.as_str(), |(_, rest)| rest);
        quoted(inner.trim_matches(['"', ')']))
    };
    let names = Vec::from_iter(presented.iter().take(5).map(bare));
    if names.is_empty() { "no host".into() } else { names.join(", ") }
}
