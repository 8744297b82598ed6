//! One connection, on which every step has a deadline at both ends.
//!
//! Each request is a single message of plain SQL. The server begins only once it has all of it, so
//! a link that dies on the way leaves no lock behind. And nothing outlasts a transaction, neither a
//! setting, a table nor a prepared statement, so a pooler may stand in between.

use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio_postgres::config::{SslMode as DriverMode, SslNegotiation};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, NoTls, SimpleQueryMessage, SimpleQueryRow};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::target::{APPLICATION, SslMode, Target};
use crate::error::{Error, Result};
use crate::threads::{NAP, Shutdown};
use crate::tls::{Trust, client_config};

/// A request gets extra time for its length, as if it went by GPRS.
const SLOWEST_BYTES_A_SECOND: f64 = 4000.0;
/// But never more than this many timeouts in all. After that long a silence the server hangs up.
const MOST_TIMEOUTS: u32 = 10;
/// A connection rests for less than this many, since mobile networks forget quiet ones.
const RESTING_TIMEOUTS: u32 = 3;
/// A new connection finds renewed certificates and added columns.
const LIFETIME: Duration = Duration::from_secs(3600);

/// What the server or the driver said. The `Result` around it fails if nothing came.
pub(super) type Answer<T> = Result<T, tokio_postgres::Error>;

/// What came of one statement.
pub(super) struct Outcome {
    pub rows: Vec<SimpleQueryRow>,
    /// The rows that it read or changed.
    pub count: u64,
}

pub(super) struct Link {
    client: Client,
    waiter: Waiter,
    timeout: Duration,
    opened: Instant,
    used: Instant,
}

/// Lets the driver work, which it does only while somebody waits for it.
struct Waiter {
    runtime: Option<Runtime>,
    shutdown: Shutdown,
}

impl Waiter {
    fn new(shutdown: &Shutdown) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Self { runtime: Some(runtime), shutdown: shutdown.clone() })
    }

    fn wait<T>(&self, patience: Duration, work: impl Future<Output = T>) -> Result<T> {
        let (start, mut work) = (Instant::now(), pin!(work));
        while let Some((runtime, left)) =
            self.runtime.as_ref().zip(patience.checked_sub(start.elapsed()))
        {
            let nap = async { tokio::time::timeout(left.min(NAP), &mut work).await };
            match runtime.block_on(nap) {
                Ok(result) => return Ok(result),
                Err(_) if self.shutdown.is_requested() => return Err(Error::new("it was stopped")),
                Err(_) => {}
            }
        }
        Err(Error::new("the server did not answer in time").with_hint(super::failure::NETWORK_HINT))
    }
}

impl Drop for Waiter {
    /// Does not wait for a name lookup that hangs.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Link {
    pub fn open(target: &Target, shutdown: &Shutdown) -> Result<Self> {
        let mut outcome = Err(Error::new("the URL names no host"));
        for host in target.hosts()? {
            outcome = outcome.or_else(|_| Self::open_to(host, target, shutdown));
        }
        outcome
    }

    fn open_to(host: Config, target: &Target, shutdown: &Shutdown) -> Result<Self> {
        let attempt = |tls| Self::attempt(host.clone(), tls, target, shutdown);
        let tls = || {
            let mut config = client_config(&target.trust)?;
            if host.get_ssl_negotiation() == SslNegotiation::Direct {
                config.alpn_protocols.push(b"postgresql".into());
            }
            Ok::<_, Error>(MakeRustlsConnect::new(config))
        };
        let explain = |cause| target.trust.explain(&cause).unwrap_or_else(|| Error::from(cause));
        match target.ssl_mode {
            SslMode::Disable => Ok(attempt(None)??),
            SslMode::Allow => {
                attempt(None)?.or_else(|first| attempt(Some(tls()?))?.map_err(|_| first.into()))
            }
            SslMode::Prefer => match tls() {
                Ok(tls) => attempt(Some(tls))?.or_else(|first| match first.code() {
                    // A server that turns us down has been reached, and would only do so again.
                    Some(code) if *code != SqlState::INVALID_AUTHORIZATION_SPECIFICATION => {
                        Err(first.into())
                    }
                    _ => attempt(None)?.map_err(|second| match second.code() {
                        Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
                            if first.code().is_some() || target.trust.explain(&first).is_some() =>
                        {
                            explain(first)
                        }
                        _ => second.into(),
                    }),
                }),
                Err(_) if target.trust == Trust::new(target.trust.setting) => Ok(attempt(None)??),
                Err(error) => Err(error),
            },
            SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => {
                attempt(Some(tls()?))?.map_err(explain)
            }
        }
    }

    fn attempt(
        mut host: Config,
        tls: Option<MakeRustlsConnect>,
        target: &Target,
        shutdown: &Shutdown,
    ) -> Result<Answer<Self>> {
        let waiter = Waiter::new(shutdown)?;
        let connected = waiter.wait(target.connect_timeout, async {
            Ok(match tls {
                Some(tls) => drive(host.ssl_mode(DriverMode::Require).connect(tls).await?),
                None => drive(host.ssl_mode(DriverMode::Disable).connect(NoTls).await?),
            })
        })?;
        let (timeout, now) = (target.timeout, Instant::now());
        Ok(connected.map(|client| Self { client, waiter, timeout, opened: now, used: now }))
    }

    /// SQL that has the server end this session once the box has vanished. Behind a pooler, where
    /// the session is not ours alone and did not begin with our name, it does nothing.
    pub fn expiry(&self) -> String {
        let seconds = (self.timeout * MOST_TIMEOUTS).as_secs().clamp(1, 32_000);
        format!(
            "SELECT count(set_config(name,'{seconds}s',false)) FROM pg_settings \
             WHERE name IN('idle_session_timeout','tcp_keepalives_idle') \
             AND EXISTS(SELECT FROM pg_settings \
                 WHERE (name,setting,source)=('application_name','{APPLICATION}','client'));"
        )
    }

    /// Runs statements that do no harm if they arrive late, and returns the last one's rows.
    pub fn ask(&mut self, sql: &str) -> Result<Answer<Vec<SimpleQueryRow>>> {
        Ok(self.ask_each(sql)?.map(|mut answers| answers.pop().unwrap_or_default()))
    }

    /// The same, with the rows of each statement.
    pub fn ask_each(&mut self, sql: &str) -> Result<Answer<Vec<Vec<SimpleQueryRow>>>> {
        let answer = self.request(&format!("{}{sql}", limit("statement_timeout", self.timeout)))?;
        Ok(answer
            .map(|outcomes| outcomes.into_iter().skip(1).map(|outcome| outcome.rows).collect()))
    }

    /// Runs statements in one transaction.
    ///
    /// The commit is a request of its own. Or statements that we had given up on could still come
    /// through, and undo later ones. A link that dies just before it leaves locks, but the server
    /// ends that transaction sooner than the next one tires of waiting.
    pub fn commit(&mut self, sql: &str) -> Result<Vec<Outcome>> {
        let limits = [
            limit("idle_in_transaction_session_timeout", self.timeout / 2),
            limit("lock_timeout", self.timeout * 3 / 4),
            limit("statement_timeout", self.timeout),
        ];
        let outcomes = self.request(&format!("BEGIN;{}{sql}", limits.concat()))??;
        self.request("COMMIT")??;
        Ok(outcomes)
    }

    fn request(&mut self, sql: &str) -> Result<Answer<Vec<Outcome>>> {
        let sending = Duration::from_secs_f64(sql.len() as f64 / SLOWEST_BYTES_A_SECOND);
        let patience = (self.timeout + sending).min(self.timeout * MOST_TIMEOUTS);
        let answer = self.waiter.wait(patience, self.client.simple_query(sql))?;
        self.used = Instant::now();
        Ok(answer.map(|messages| {
            let (mut outcomes, mut rows) = (Vec::new(), Vec::new());
            for message in messages {
                match message {
                    SimpleQueryMessage::Row(row) => rows.push(row),
                    SimpleQueryMessage::CommandComplete(count) => {
                        outcomes.push(Outcome { rows: std::mem::take(&mut rows), count });
                    }
                    _ => {}
                }
            }
            outcomes
        }))
    }

    /// Whether it will still be fit for use after `pause`.
    pub fn outlasts(&self, pause: Duration) -> bool {
        // The driver gets a moment to notice that the server has hung up.
        self.waiter.wait(Duration::from_millis(2), std::future::pending::<()>()).ok();
        !self.client.is_closed()
            && self.used.elapsed() + pause < self.timeout * RESTING_TIMEOUTS
            && self.opened.elapsed() < LIFETIME
    }

    /// Says goodbye, which keeps the server's log clean.
    pub fn close(self) {
        let Self { client, waiter, .. } = self;
        drop(client);
        waiter.wait(Duration::from_millis(2), std::future::pending::<()>()).ok();
    }
}

fn drive((client, connection): (Client, impl Future<Output: Send> + Send + 'static)) -> Client {
    tokio::spawn(connection);
    client
}

/// A time limit for the rest of the transaction.
pub(super) fn limit(setting: &str, duration: Duration) -> String {
    format!("SET LOCAL {setting}={};", duration.as_millis().clamp(1, i32::MAX as u128))
}
