//! The task that keeps the web server running.

use std::sync::Arc;
use std::time::Duration;

use crate::collector::ServedFile;
use crate::collector::shared::Shared;
use crate::problem_log::ProblemLog;
use crate::serve::Server;
use crate::settings::ServeSettings;
use crate::threads::Shutdown;

/// The key of this task's problem in the status.
const PROBLEM_KEY: &str = "serve";
/// A server that cannot start is tried again, since at boot its address may not exist yet, or its
/// port may still be taken.
const RETRY_AFTER: Duration = Duration::from_secs(2);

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
            server.run(ServedFile::of_collector(shared), shutdown)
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
