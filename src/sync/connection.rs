//! One connection to PostgreSQL, on which every step has a deadline at both ends.
//!
//! Each request is a single message of plain SQL. The server begins only once it has the whole
//! message, so a network that fails on the way leaves no lock behind. No request relies on a
//! setting, a temporary table or a prepared statement from an earlier transaction, so a pooler such
//! as PgBouncer may stand in between.

mod handshake;
mod login;
mod runtime;

use std::time::{Duration, Instant};

use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow};

use self::runtime::BlockingRuntime;
use super::target::{APPLICATION_NAME, Target};
use crate::error::Result;
use crate::threads::Shutdown;

/// A request gets extra time for its length, as if it went at this speed, which is that of GPRS.
const SLOWEST_BYTES_PER_S: f64 = 4000.0;
/// The most that a request may take with that extra time, as a multiple of the timeout. The server
/// is asked to end a session that has been silent for as long.
const MAX_REQUEST_TIMEOUTS: u32 = 10;
/// How long a connection may be idle and still be reused, as a multiple of the timeout. Mobile
/// networks drop idle connections without notice.
const MAX_IDLE_TIMEOUTS: u32 = 3;
/// A connection is replaced at this age, so that renewed certificates and added columns are found.
const MAX_AGE: Duration = Duration::from_secs(3600);

/// Linux refuses a keepalive time of more than 32,767 s.
const MAX_KEEPALIVE_S: u64 = 32_000;

/// Makes the server end this session after `{seconds}` of silence, as when the box has lost power.
/// The SQL has no comments or spare white space, because each login sends it over a mobile network.
///
/// Going through `pg_settings` skips a setting that an older server lacks. The `EXISTS` holds only
/// if this client's own login set the application name. Behind a pooler the login was the pooler's,
/// and other clients share the session, so its settings are left alone.
const SESSION_TIMEOUT_SQL: &str = "\
    SELECT count(set_config(name,'{seconds}s',false)) \
    FROM pg_settings \
    WHERE name IN('idle_session_timeout','tcp_keepalives_idle') \
    AND EXISTS(\
        SELECT FROM pg_settings \
        WHERE (name,setting,source)=('application_name','{application}','client')\
    );";

/// The result of a request as the driver gives it, so that the caller can look at the server's
/// error code. It comes inside a second `Result`, which fails at a timeout or a shutdown.
pub(super) type DriverResult<T> = Result<T, tokio_postgres::Error>;

/// The result of one statement.
pub(super) struct StatementResult {
    pub rows: Vec<SimpleQueryRow>,
    /// How many rows the statement read or changed.
    pub count: u64,
}

/// A blocking connection that is logged in. After a timeout its state is unknown, and it must be
/// dropped.
pub(super) struct Connection {
    client: Client,
    runtime: BlockingRuntime,
    timeout: Duration,
    opened: Instant,
    last_used: Instant,
}

impl Connection {
    pub fn open(target: &Target, shutdown: &Shutdown) -> Result<Self> {
        let (client, runtime) = login::log_in(target, shutdown)?;
        let now = Instant::now();
        Ok(Self { client, runtime, timeout: target.timeout, opened: now, last_used: now })
    }

    /// [`SESSION_TIMEOUT_SQL`], filled in for this connection.
    pub fn session_timeout_sql(&self) -> String {
        let seconds = (self.timeout * MAX_REQUEST_TIMEOUTS).as_secs().clamp(1, MAX_KEEPALIVE_S);
        SESSION_TIMEOUT_SQL
            .replace("{seconds}", &seconds.to_string())
            .replace("{application}", APPLICATION_NAME)
    }

    /// Runs statements, and returns the rows of the last. They may still reach the server after a
    /// timeout here, so they must do no harm if they run late.
    pub fn query(&mut self, sql: &str) -> Result<DriverResult<Vec<SimpleQueryRow>>> {
        Ok(self.query_each(sql)?.map(|mut rows_of_each| rows_of_each.pop().unwrap_or_default()))
    }

    /// Runs statements that do no harm if they run late, and returns the rows of each.
    pub fn query_each(&mut self, sql: &str) -> Result<DriverResult<Vec<Vec<SimpleQueryRow>>>> {
        let set_timeout = set_timeout_sql("statement_timeout", self.timeout);
        let results = self.request(&format!("{set_timeout}{sql}"))?;
        // The first result is that of `set_timeout`.
        Ok(results.map(|results| results.into_iter().skip(1).map(|result| result.rows).collect()))
    }

    /// Runs statements in one transaction. The results begin with those of `BEGIN` and three
    /// `SET`s.
    ///
    /// `COMMIT` is a request of its own. Otherwise a request that has timed out here could still
    /// arrive, be committed, and undo a later one. If the network fails just before the `COMMIT`,
    /// the abandoned transaction holds its locks until the server ends it.
    pub fn commit(&mut self, sql: &str) -> Result<Vec<StatementResult>> {
        // Half of the timeout is less than three quarters, so an abandoned transaction ends before
        // the next one gives up on its locks. A wait for a lock in turn ends before its statement
        // does, so that the error names the lock.
        let set_timeouts = [
            set_timeout_sql("idle_in_transaction_session_timeout", self.timeout / 2),
            set_timeout_sql("lock_timeout", self.timeout * 3 / 4),
            set_timeout_sql("statement_timeout", self.timeout),
        ];
        let results = self.request(&format!("BEGIN;{}{sql}", set_timeouts.concat()))??;
        self.request("COMMIT")??;
        Ok(results)
    }

    /// Runs `work` with another limit for each request.
    pub fn with_timeout<T>(&mut self, timeout: Duration, work: impl FnOnce(&mut Self) -> T) -> T {
        let usual = std::mem::replace(&mut self.timeout, timeout);
        let result = work(self);
        self.timeout = usual;
        result
    }

    fn request(&mut self, sql: &str) -> Result<DriverResult<Vec<StatementResult>>> {
        let sending_time = Duration::from_secs_f64(sql.len() as f64 / SLOWEST_BYTES_PER_S);
        let timeout = (self.timeout + sending_time).min(self.timeout * MAX_REQUEST_TIMEOUTS);
        let messages = self.runtime.block_on(timeout, self.client.simple_query(sql))?;
        self.last_used = Instant::now();
        Ok(messages.map(group_by_statement))
    }

    /// Whether the connection can still be used after it has been idle for a further `pause`.
    pub fn is_reusable_after(&self, pause: Duration) -> bool {
        // Lets the driver notice if the server has closed the connection.
        self.runtime.run_briefly();
        !self.client.is_closed()
            && self.last_used.elapsed() + pause < self.timeout * MAX_IDLE_TIMEOUTS
            && self.opened.elapsed() < MAX_AGE
    }

    /// Lets the driver send its `Terminate` message, without which the server logs a lost client.
    pub fn close(self) {
        let Self { client, runtime, .. } = self;
        drop(client);
        runtime.run_briefly();
    }
}

fn group_by_statement(messages: Vec<SimpleQueryMessage>) -> Vec<StatementResult> {
    let mut results = Vec::new();
    let mut rows = Vec::new();
    for message in messages {
        match message {
            SimpleQueryMessage::Row(row) => rows.push(row),
            SimpleQueryMessage::CommandComplete(count) => {
                results.push(StatementResult { rows: std::mem::take(&mut rows), count });
            }
            _ => {}
        }
    }
    results
}

/// The statement that sets one of the server's timeouts for the rest of the transaction.
pub(super) fn set_timeout_sql(setting: &str, duration: Duration) -> String {
    // The setting is a 32-bit number of milliseconds, and 0 would turn the timeout off.
    format!("SET LOCAL {setting}={};", duration.as_millis().clamp(1, i32::MAX as u128))
}
