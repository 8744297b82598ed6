//! Connects to PostgreSQL and logs in: tries each host of the URL, with or without TLS as its
//! `sslmode` asks.

use std::cell::Cell;
use std::error::Error as _;
use std::io;
use std::rc::Rc;

use tokio_postgres::config::{SslMode as DriverMode, SslNegotiation};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, NoTls};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::handshake::{Handshake, Observed};
use super::runtime::BlockingRuntime;
use crate::error::{Error, Result};
use crate::sync::failure::PASSWORD_HINT;
use crate::sync::target::{SslMode, Target};
use crate::threads::Shutdown;
use crate::tls::{Trust, client_config};

const TLS_HINT: &str =
    "turn on TLS on the server, or on a trusted network add sslmode=disable to the URL";

/// A client that is logged in, and the runtime on which its connection runs.
pub(super) type LoggedIn = (Client, BlockingRuntime);

/// Logs in to the first host that allows it. If all fail, the error is that of the last.
pub(super) fn log_in(target: &Target, shutdown: &Shutdown) -> Result<LoggedIn> {
    let mut last_error = Error::new("the URL names no host");
    for config in target.hosts()? {
        let host = Host { config, target, shutdown };
        match host.log_in() {
            Ok(logged_in) => return Ok(logged_in),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

/// How one attempt connects. There is no fallback within an attempt.
enum Transport {
    Plain,
    Tls(MakeRustlsConnect),
}

/// One of the hosts of `target`.
struct Host<'a> {
    config: Config,
    target: &'a Target,
    shutdown: &'a Shutdown,
}

impl Host<'_> {
    fn log_in(&self) -> Result<LoggedIn> {
        match self.target.ssl_mode {
            SslMode::Disable => Ok(self.attempt(Transport::Plain)??),
            SslMode::Allow => self.log_in_preferring_plain(),
            SslMode::Prefer => self.log_in_preferring_tls(),
            SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => {
                let result = self.attempt(Transport::Tls(self.tls()?))?;
                result.map_err(|failure| failure.explain_tls(&self.target.trust))
            }
        }
    }

    fn log_in_preferring_plain(&self) -> Result<LoggedIn> {
        match self.attempt(Transport::Plain)? {
            Ok(logged_in) => Ok(logged_in),
            Err(plain) => self.attempt(Transport::Tls(self.tls()?))?.map_err(|_| plain.into()),
        }
    }

    fn log_in_preferring_tls(&self) -> Result<LoggedIn> {
        let trust = &self.target.trust;
        let tls = match self.tls() {
            Ok(tls) => tls,
            // The system has no certificates to trust, and the user has named none.
            Err(_) if trust.is_default() => return Ok(self.attempt(Transport::Plain)??),
            Err(error) => return Err(error),
        };
        let with_tls = match self.attempt(Transport::Tls(tls))? {
            Ok(logged_in) => return Ok(logged_in),
            Err(failure) => failure,
        };
        // Only the server's own errors have an SQLSTATE code. Of those, only a refusal by
        // pg_hba.conf can turn out differently without TLS.
        let is_refused = with_tls.cause.code().is_some();
        if is_refused && !with_tls.is_refused_by_hba() {
            return Err(with_tls.into());
        }
        let plain = match self.attempt(Transport::Plain)? {
            Ok(logged_in) => return Ok(logged_in),
            Err(failure) => failure,
        };
        // The first attempt required TLS. So the server offers TLS if that attempt got as far as a
        // refusal of the login, or if it failed with an error of TLS itself, such as a bad
        // certificate.
        let is_tls_error = trust.explain(&with_tls.cause).is_some();
        let offers_tls = is_refused || is_tls_error;
        // If such a server admits no plain connection, the user has to fix the first failure.
        if offers_tls && plain.is_refused_by_hba() {
            Err(with_tls.explain_tls(trust))
        } else {
            Err(plain.into())
        }
    }

    fn tls(&self) -> Result<MakeRustlsConnect> {
        let mut config = client_config(&self.target.trust)?;
        if self.config.get_ssl_negotiation() == SslNegotiation::Direct {
            // A server accepts TLS without the usual request for it only under this protocol name.
            config.alpn_protocols.push(b"postgresql".into());
        }
        Ok(MakeRustlsConnect::new(config))
    }

    /// Connects and logs in once. The inner error is a failed login. The outer error is a timeout
    /// or a shutdown, after which nothing else is tried on this host.
    fn attempt(&self, transport: Transport) -> Result<Result<LoggedIn, LoginFailure>> {
        let mut config = self.config.clone();
        let runtime = BlockingRuntime::new(self.shutdown)?;
        let start = match transport {
            Transport::Tls(_) => Handshake::NotBegun,
            Transport::Plain => Handshake::NotWanted,
        };
        let handshake = Rc::new(Cell::new(start));
        let result = runtime.block_on(self.target.connect_timeout, async {
            match transport {
                Transport::Tls(inner) => {
                    let tls = Observed { inner, handshake: Rc::clone(&handshake) };
                    config.ssl_mode(DriverMode::Require).connect(tls).await.map(spawn_connection)
                }
                Transport::Plain => {
                    config.ssl_mode(DriverMode::Disable).connect(NoTls).await.map(spawn_connection)
                }
            }
        })?;
        let has_password = self.config.get_password().is_some();
        Ok(match result {
            Ok(client) => Ok((client, runtime)),
            Err(cause) => Err(LoginFailure { cause, handshake: handshake.get(), has_password }),
        })
    }
}

/// Takes the pair that the driver's `connect` returns, and starts its task that does the reading
/// and writing.
fn spawn_connection(
    (client, connection): (Client, impl Future<Output: Send> + Send + 'static),
) -> Client {
    tokio::spawn(connection);
    client
}

/// The driver's error from one attempt, with the circumstances that decide its hint.
struct LoginFailure {
    cause: tokio_postgres::Error,
    handshake: Handshake,
    has_password: bool,
}

impl LoginFailure {
    /// Whether the server's `pg_hba.conf` does not admit this kind of connection.
    fn is_refused_by_hba(&self) -> bool {
        self.cause.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
    }

    /// Like `into`, but says what is wrong with a certificate, if that is the cause.
    fn explain_tls(self, trust: &Trust) -> Error {
        match trust.explain(&self.cause) {
            Some(error) => error.with_cause(self.cause),
            None => self.into(),
        }
    }
}

impl From<LoginFailure> for Error {
    fn from(LoginFailure { cause, handshake, has_password }: LoginFailure) -> Self {
        // The error is neither the server's (no SQLSTATE code) nor the network's (no I/O error). So
        // the driver itself has stopped, as it does when the server declines TLS, or asks for a
        // password and there is none.
        let has_driver_given_up = cause.code().is_none()
            && cause.source().is_some_and(|detail| !detail.is::<io::Error>());
        let error = Self::from(cause);
        match handshake {
            // The server agreed to TLS, but the handshake never finished, so its TLS does not work.
            Handshake::Begun => error.with_hint(TLS_HINT),
            // The server has declined TLS.
            Handshake::NotBegun if has_driver_given_up => error.with_hint(TLS_HINT),
            _ if has_driver_given_up && !has_password => error.with_hint(PASSWORD_HINT),
            _ => error,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpListener;

    use super::*;
    use crate::settings::{Secret, SyncSettings};
    use crate::sync::failure::NETWORK_HINT;

    /// The hint for a server that answers each of the client's messages with the next of `replies`,
    /// and then closes the connection.
    fn hint(ssl_mode: &str, replies: &'static [&[u8]]) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("postgres://a@{}/b?sslmode={ssl_mode}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            for reply in replies {
                assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
                stream.write_all(reply).unwrap();
            }
        });
        let target = Target::new(&SyncSettings::new(Secret(url))).unwrap();
        let error = log_in(&target, &Shutdown::default()).err().unwrap();
        error.hint().unwrap().into()
    }

    #[test]
    fn the_hint_follows_from_how_far_the_login_got() {
        const ASKS_FOR_PASSWORD: &[u8] = b"R\0\0\0\x08\0\0\0\x03";
        assert_eq!(hint("require", &[b""]), NETWORK_HINT);
        // "N" declines TLS, and "S" agrees to it.
        assert_eq!(hint("require", &[b"N"]), TLS_HINT);
        assert_eq!(hint("require", &[b"S", b""]), TLS_HINT);
        assert_eq!(hint("disable", &[b""]), NETWORK_HINT);
        assert_eq!(hint("disable", &[ASKS_FOR_PASSWORD]), PASSWORD_HINT);
    }
}
