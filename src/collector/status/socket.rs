//! The socket beside the database, on which the collector sends its status as JSON to each client
//! that connects. Both ends are here.

use std::fs;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Status;
use crate::error::{Error, Result};
use crate::platform::channel;
use crate::store::DatabaseFile;
use crate::threads::Worker;

/// How long either end waits for the other.
const TIMEOUT: Duration = Duration::from_secs(3);
/// The pause after a failure to answer, so that an error that persists does not cause a busy loop.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(20);
/// How long the answering thread gets to end.
const STOP_TIMEOUT: Duration = Duration::from_millis(200);

fn socket_path(database: &Path) -> PathBuf {
    DatabaseFile::companion(database, ".sock")
}

/// The collector's end of the socket, and the thread that answers on it.
pub(in crate::collector) struct StatusSocket {
    database: PathBuf,
    worker: Worker,
}

impl StatusSocket {
    /// Starts answering with `status()`. The caller must hold the database's collector lock.
    ///
    /// Logging matters more than its status, so a socket that cannot be created, as on a file
    /// system without sockets, gives only a warning and `None`.
    pub fn serve(
        database: &Path,
        status: impl Fn() -> Status + Send + 'static,
    ) -> Result<Option<Self>> {
        let path = socket_path(database);
        // No other collector holds the lock, so an existing socket was left by one that died.
        fs::remove_file(&path).ok();
        // The status holds positions, so the socket gets its permissions from the database.
        let listener = match channel::Listener::bind(&path, database) {
            Ok(listener) => listener,
            Err(cause) => {
                tracing::warn!(
                    "{}, so `trackbox status` will not see this collector",
                    Error::file("create", &path, cause)
                );
                return Ok(None);
            }
        };
        let worker = Worker::spawn("status", move |shutdown| {
            while !shutdown.is_requested() {
                let answered = listener.accept().and_then(|mut client| {
                    client.set_write_timeout(Some(TIMEOUT))?;
                    client.write_all(&serde_json::to_vec(&status())?)
                });
                if answered.is_err() {
                    std::thread::sleep(PAUSE_AFTER_ERROR);
                }
            }
        })?;
        Ok(Some(Self { database: database.to_owned(), worker }))
    }

    /// Stops the thread, and removes the socket.
    pub fn close(self) {
        self.worker.ask_to_stop();
        // The thread is blocked in `accept`, and only a connection wakes it.
        ask_collector(&self.database).ok();
        Worker::stop_all([self.worker], STOP_TIMEOUT);
        fs::remove_file(socket_path(&self.database)).ok();
    }
}

/// The status of the collector that runs on `database`, if one does.
pub(crate) fn ask_collector(database: &Path) -> Result<Option<Status>> {
    let path = socket_path(database);
    let stream =
        channel::connect(&path).map_err(|cause| Error::file("connect to", &path, cause))?;
    let Some(stream) = stream else { return Ok(None) };
    stream.set_read_timeout(Some(TIMEOUT))?;
    serde_json::from_reader(BufReader::new(stream)).map(Some).map_err(|cause| {
        Error::new(format!("the collector on {} does not answer: {cause}", database.display()))
            .with_hint("restart it")
            .with_cause(cause)
    })
}
