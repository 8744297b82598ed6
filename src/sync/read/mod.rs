//! A sync server as a [`LayerReader`](crate::read::LayerReader), for reports, exports, the map and
//! QGIS projects.
//!
//! It needs only the right to `SELECT`, and sees the rows that row-level security lets its role
//! see. A [`ServerReader`] is one read-only [`transaction`]. [`query`] writes its SQL, which is the
//! same for a single server and for a Citus cluster.

mod addresses;
mod boxes;
mod layers;
mod paging;
mod query;
mod rows;
mod schema;
mod transaction;

use std::cell::{Cell, OnceCell};
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub(crate) use self::boxes::SyncedBox;
use self::layers::Corrections;
use self::transaction::Transaction;
use super::connection::Connection;
use super::target::Target;
use crate::error::{Kind, Result};
use crate::fleet::Thresholds;
use crate::threads::{Shutdown, locked};

/// A server to read from, with the connections that are kept between reads.
pub(crate) struct ReadOnlyServer {
    target: Target,
    thresholds: Thresholds,
    idle_connections: Mutex<Vec<Connection>>,
}

/// The server's rows as of one moment. On a cluster, each worker has a moment of its own.
pub(crate) struct ServerReader<'a> {
    transaction: Transaction<'a>,
    thresholds: Thresholds,
    corrections: OnceCell<Corrections>,
    /// The id of the last row that a scan has numbered.
    last_row_number: Cell<i64>,
}

impl ReadOnlyServer {
    /// A server does not record the `thresholds` by which its boxes have found their trips.
    pub fn new(target: Target, thresholds: Thresholds) -> Self {
        Self { target, thresholds, idle_connections: Mutex::default() }
    }

    pub fn target(&self) -> &Target {
        &self.target
    }

    /// Runs `work` in one transaction, in which no query begins after the `deadline`.
    pub fn read<T>(
        &self,
        deadline: Option<Instant>,
        work: impl FnOnce(&ServerReader) -> Result<T>,
    ) -> Result<T> {
        let reader = ServerReader {
            transaction: self.begin(deadline)?,
            thresholds: self.thresholds,
            corrections: OnceCell::new(),
            last_row_number: Cell::new(0),
        };
        let result = work(&reader);
        if let Some(connection) = reader.transaction.end() {
            locked(&self.idle_connections).push(connection);
        }
        result
    }

    fn begin(&self, deadline: Option<Instant>) -> Result<Transaction<'_>> {
        let idle = locked(&self.idle_connections).pop();
        if let Some(connection) = idle.filter(|idle| idle.is_reusable_after(Duration::ZERO)) {
            match Transaction::begin(connection, &self.target, deadline) {
                // The server may have restarted unnoticed, and take a new connection.
                Err(error) if error.kind() == Kind::Unreachable => {}
                result => return result,
            }
        }
        // Nothing ever requests this shutdown: the end of the process ends the wait.
        let connection = Connection::open(&self.target, &Shutdown::default())
            .map_err(|error| transaction::explain(error, &self.target))?;
        Transaction::begin(connection, &self.target, deadline)
    }
}

impl Drop for ReadOnlyServer {
    fn drop(&mut self) {
        locked(&self.idle_connections).drain(..).for_each(Connection::close);
    }
}
