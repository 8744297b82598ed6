//! The socket beside the database, on which the collector tells its status as JSON.

use std::fs;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::collector::Status;
use crate::collector::shared::Shared;
use crate::error::{Error, Result};
use crate::platform::channel;
use crate::store::Store;
use crate::threads::Worker;

const PATIENCE: Duration = Duration::from_secs(3);

fn socket_path(database: &Path) -> PathBuf {
    Store::companion(database, ".sock")
}

/// Logging matters more than its status, so a file system without sockets is only a warning.
pub(in crate::collector) fn serve(shared: &Arc<Shared>) -> Result<Option<Worker>> {
    let (database, path) = (&shared.database.path, socket_path(&shared.database.path));
    // We hold the lock, so a socket that is there is a dead collector's.
    fs::remove_file(&path).ok();
    // Whoever may read the positions in the file may ask for them here.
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
    let shared = Arc::clone(shared);
    let worker = Worker::spawn("status", move |shutdown| {
        while !shutdown.is_requested() {
            let answer = listener.accept().and_then(|mut asker| {
                asker.set_write_timeout(Some(PATIENCE))?;
                asker.write_all(&serde_json::to_vec(&shared.status())?)
            });
            if answer.is_err() {
                std::thread::sleep(Duration::from_millis(20));
            }
        }
    });
    worker.map(Some)
}

pub(in crate::collector) fn close(worker: Option<Worker>, shared: &Shared) {
    let Some(worker) = worker else { return };
    worker.ask_to_stop();
    // It waits for an asker, so be one.
    ask_collector(&shared.database.path).ok();
    Worker::stop_all([worker], Duration::from_millis(200));
    fs::remove_file(socket_path(&shared.database.path)).ok();
}

/// The status of the collector that runs on `database`, if one does.
pub(crate) fn ask_collector(database: &Path) -> Result<Option<Status>> {
    let path = socket_path(database);
    let stream =
        channel::connect(&path).map_err(|cause| Error::file("connect to", &path, cause))?;
    let Some(stream) = stream else { return Ok(None) };
    stream.set_read_timeout(Some(PATIENCE))?;
    serde_json::from_reader(BufReader::new(stream)).map(Some).map_err(|cause| {
        Error::new(format!("the collector on {} does not answer: {cause}", database.display()))
            .with_hint("restart it")
    })
}
