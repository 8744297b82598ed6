//! The task that keeps the web server running, and the server's access to the database and the
//! collector's status.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::collector::shared::Shared;
use crate::collector::status::overview::Overview;
use crate::collector::status::problem_log::ProblemLog;
use crate::collector::status::socket::ask_collector;
use crate::error::Result;
use crate::serve::{DataSource, Server};
use crate::settings::ServeSettings;
use crate::store::Store;
use crate::threads::Shutdown;

/// The key of this task's problem in the status.
const PROBLEM_KEY: &str = "serve";
/// A server that cannot start is tried again, since at boot its address may not exist yet, or its
/// port may still be taken.
const RETRY_AFTER: Duration = Duration::from_secs(2);

/// The database that a web server shows, from inside its collector or from another process.
pub(crate) struct ServedFile {
    path: PathBuf,
    /// `None` outside the collector. Its status is then fetched over the status socket.
    collector: Option<Arc<Shared>>,
}

impl ServedFile {
    /// For a server that is not a task of the collector.
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), collector: None }
    }

    fn overview(&self, store: &Store) -> Result<Overview> {
        match &self.collector {
            Some(shared) => Overview::new(Some(shared.status()), store),
            None => Overview::new(ask_collector(&self.path)?, store),
        }
    }
}

impl DataSource for ServedFile {
    fn open(&self) -> Result<Store> {
        match &self.collector {
            Some(shared) => shared.database.open_reader(),
            None => Store::open_read_only(&self.path),
        }
    }

    fn status(&self, store: &Store) -> Result<Vec<u8>> {
        Ok(serde_json::to_vec(&self.overview(store)?)?)
    }

    fn metrics(&self, store: &Store) -> Result<String> {
        Ok(self.overview(store)?.metrics(store.path()))
    }
}

/// Serves until `shutdown`, and starts the server again whenever it fails.
pub(in crate::collector) fn run(
    settings: &ServeSettings,
    shared: &Arc<Shared>,
    shutdown: &Shutdown,
) {
    let mut problem = ProblemLog::default();
    loop {
        let served = Server::bind(settings).and_then(|server| {
            shared.board.set_problem(PROBLEM_KEY, None);
            tracing::info!("serving the map at {}", server.url());
            let path = shared.database.path.clone();
            let collector = Some(Arc::clone(shared));
            server.run(ServedFile { path, collector }, shutdown)
        });
        if let Err(error) = served {
            problem.report(&error.within("cannot serve the map"), "logging goes on without it");
            shared.board.set_problem(PROBLEM_KEY, problem.current());
        }
        if !shutdown.sleep(RETRY_AFTER) {
            break;
        }
    }
    shared.board.set_problem(PROBLEM_KEY, None);
}
