//! Keeps the web server running, and gives it the file and the collector's status.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::collector::shared::Shared;
use crate::collector::status::trouble::Trouble;
use crate::collector::{Overview, ask_collector};
use crate::error::Result;
use crate::serve::{Served, Server};
use crate::settings::ServeSettings;
use crate::store::Store;
use crate::threads::Shutdown;

const CHORE: &str = "serve";
/// At boot the address may not exist yet, or the port may still be taken.
const RETRY: Duration = Duration::from_secs(2);

pub(crate) struct ServedFile {
    path: PathBuf,
    /// `None` where the collector, if there is one, must be asked through its socket.
    collector: Option<Arc<Shared>>,
}

impl ServedFile {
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

impl Served for ServedFile {
    fn open(&self) -> Result<Store> {
        match &self.collector {
            Some(shared) => shared.database.open_to_look(),
            None => Store::open_to_look(&self.path),
        }
    }

    fn status(&self, store: &Store) -> Result<Vec<u8>> {
        Ok(serde_json::to_vec(&self.overview(store)?)?)
    }

    fn metrics(&self, store: &Store) -> Result<String> {
        Ok(self.overview(store)?.metrics(store.path()))
    }
}

pub(in crate::collector) fn run(
    settings: &ServeSettings,
    shared: &Arc<Shared>,
    shutdown: &Shutdown,
) {
    let mut trouble = Trouble::default();
    loop {
        let served = Server::bind(settings).and_then(|server| {
            shared.board.set_problem(CHORE, None);
            tracing::info!("serving the map at {}", server.url());
            let (path, collector) = (shared.database.path.clone(), Some(Arc::clone(shared)));
            server.run(ServedFile { path, collector }, shutdown)
        });
        if let Err(error) = served {
            trouble.report(&error.within("cannot serve the map"), "logging goes on without it");
            shared.board.set_problem(CHORE, trouble.current());
        }
        if !shutdown.sleep(RETRY) {
            return shared.board.set_problem(CHORE, None);
        }
    }
}
