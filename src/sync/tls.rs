//! Connecting with the TLS that `sslmode` asks for.

use postgres::{Client, NoTls};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::Target;
use crate::error::{Error, Result};
use crate::tls::{Trust, client_config};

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
    let trust = Trust {
        authority_file: target.root_certificate.clone(),
        checks_name: target.ssl_mode != SslMode::VerifyCa,
        ..Trust::new("sslrootcert")
    };
    let plain =
        || Ok(config.clone().ssl_mode(postgres::config::SslMode::Disable).connect(NoTls)?);
    let secure = || {
        let tls = MakeRustlsConnect::new(client_config(&trust)?);
        Ok::<_, Error>(config.clone().ssl_mode(postgres::config::SslMode::Require).connect(tls))
    };
    let explain = |cause: postgres::Error| trust.explain(&cause).unwrap_or_else(|| cause.into());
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
            other => other?.map_err(explain),
        },
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => secure()?.map_err(explain),
    }
}
