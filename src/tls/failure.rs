//! Messages and hints for a TLS handshake that failed.

use std::io;
use std::sync::Arc;

use rustls::pki_types::UnixTime;
use rustls::{AlertDescription, CertificateError, OtherError};

use super::trust::Trust;
use crate::error::{Error, quoted};
use crate::model::Timestamp;

/// How many of a certificate's names a message lists.
const MAX_NAMES_SHOWN: usize = 5;

/// Why a certificate was refused, in the cases where the user can fix that by naming the
/// certificate or its issuer as trusted. Each message continues "the server's certificate".
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub(super) enum CertificateFault {
    #[error("is self-signed, and is not among those that are trusted")]
    SelfSigned,
    #[error("is of X.509 version 1, and no authority that was named has signed it directly")]
    Version1,
    #[error("has no subjectAltName, and no authority that was named has signed it directly")]
    NoAlternativeName,
}

impl From<CertificateFault> for rustls::Error {
    fn from(fault: CertificateFault) -> Self {
        CertificateError::Other(OtherError(Arc::new(fault))).into()
    }
}

impl Trust {
    /// A message and a hint for `error`, or `None` if no TLS error is among its causes.
    pub fn explain(&self, error: &(dyn std::error::Error + 'static)) -> Option<Error> {
        use AlertDescription::{
            BadCertificate, CertificateExpired, CertificateRequired, CertificateRevoked,
            CertificateUnknown, DecryptError, UnknownCA,
        };
        Some(match find_tls_error(error)? {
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

    /// The end of the sentence "the server's certificate …", and a hint.
    fn fault_and_hint(&self, cause: &CertificateError) -> (String, String) {
        let setting = self.authority_setting;
        let issuer_hint = format!("name the file of the authority that signed it with {setting}");
        let date = |time: &UnixTime| {
            const MS_PER_S: i64 = 1000;
            let seconds = i64::try_from(time.as_secs()).unwrap_or(i64::MAX);
            Timestamp::from_unix_ms(seconds.saturating_mul(MS_PER_S))
        };
        match cause {
            CertificateError::UnknownIssuer | CertificateError::BadSignature => {
                ("comes from an authority that is not trusted".into(), issuer_hint)
            }
            CertificateError::ExpiredContext { time, not_after } => (
                format!("expired on {}", date(not_after)),
                // The first ten characters of a time are its date.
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
                format!("is not for {}, but for {}", expected.to_str(), list_names(presented)),
                "use that name in the URL, or issue a certificate for this one".into(),
            ),
            CertificateError::Other(OtherError(other)) => match other
                .downcast_ref::<CertificateFault>()
            {
                Some(fault @ CertificateFault::SelfSigned) => {
                    (fault.to_string(), format!("copy it here, and name that file with {setting}"))
                }
                Some(fault) => (
                    fault.to_string(),
                    format!("{issuer_hint}, or issue it anew with a subjectAltName"),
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

/// The rustls error in the chain of causes that starts at `error`.
fn find_tls_error<'a>(
    mut error: &'a (dyn std::error::Error + 'static),
) -> Option<&'a rustls::Error> {
    loop {
        if let Some(found) = error.downcast_ref() {
            return Some(found);
        }
        error = match error.downcast_ref::<io::Error>() {
            // The `source` of an `io::Error` skips the error that it wraps.
            Some(wrapper) => wrapper.get_ref()?,
            None => error.source()?,
        };
    }
}

fn list_names(names: &[String]) -> String {
    let shown = Vec::from_iter(names.iter().take(MAX_NAMES_SHOWN).map(|name| quoted(name)));
    if shown.is_empty() { "no host".into() } else { shown.join(", ") }
}
