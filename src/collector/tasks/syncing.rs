//! The task that sends the database's changes to PostGIS whenever the server can be reached.

use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::error::Result;
use crate::layer::Layer;
use crate::problem_log::ProblemLog;
use crate::settings::SyncSettings;
use crate::sync::{Session, Target};
use crate::threads::Shutdown;

/// A vehicle may have a network for only a minute or two, so a failed sync is retried at least this
/// often.
const RETRY_AFTER: Duration = Duration::from_secs(15);
/// The key of this task's problem in the status.
const PROBLEM_KEY: &str = "sync";

/// Syncs at each interval until `shutdown`. A failure shows in the status as a problem, and as a
/// risk to data once no sync has succeeded for as long as the setting `overdue`.
pub(in crate::collector) fn run(settings: &SyncSettings, shared: &Shared, shutdown: &Shutdown) {
    // This cannot fail: the collector refuses settings in which the URL is wrong.
    let Ok(target) = Target::new(settings) else { return };
    let mut session = Session::new(target.clone(), shutdown.clone());
    let mut problem = ProblemLog::default();
    let mut last_progress_at: Option<Instant> = None;
    let started_at = Instant::now();
    loop {
        // Wait while the rows of a damaged file are being copied into the new database.
        while shared.database.is_incomplete() && shutdown.sleep(Duration::from_secs(1)) {}
        let result = sync_once(&target, &mut session, shared, &mut last_progress_at);
        if shutdown.is_requested() {
            break;
        }
        let pause = match result {
            Ok(()) => {
                problem.resolve("the sync works again");
                settings.every
            }
            Err(error) => {
                shared.database.request_check_if_damaged(&error);
                problem.report(&error, "the data waits in the file");
                settings.every.min(RETRY_AFTER)
            }
        };
        let is_overdue = settings.overdue.is_some_and(|limit| match last_progress_at {
            Some(at) => at.elapsed() > limit,
            // No sync has succeeded since this thread started. A computer that is off every night
            // needs the stored time, and one whose clock is not set needs the thread's running
            // time.
            None => started_at.elapsed() > limit || may_be_overdue_in_file(&session, shared, limit),
        });
        if is_overdue {
            shared.board.set_risk(PROBLEM_KEY, problem.current());
        } else {
            shared.board.set_problem(PROBLEM_KEY, problem.current());
        }
        // A connection is kept open only over a short pause.
        session.close_if_stale_after(pause);
        if !shutdown.sleep(pause) {
            break;
        }
    }
    shared.board.set_problem(PROBLEM_KEY, None);
}

/// Whether the last success that the database records is older than `limit`, or cannot be read.
fn may_be_overdue_in_file(session: &Session, shared: &Shared, limit: Duration) -> bool {
    match session.state(&shared.database.store.lock()) {
        Ok(state) => state.age().is_some_and(|age| age > limit),
        // The sync reads this state too, so the caller has already reported a failure.
        Err(_) => true,
    }
}

/// Sends all that the server lacks. Sets `last_progress_at` whenever the server takes rows, and
/// when it lacks none.
fn sync_once(
    target: &Target,
    session: &mut Session,
    shared: &Shared,
    last_progress_at: &mut Option<Instant>,
) -> Result<()> {
    let store = &shared.database.store;
    // The database records the server before the first connection, so that `status` and `db prune`
    // know which rows are unsent even if the server has never been reached.
    store.write(|writer| writer.change_log().add_consumer(&target.consumer(), &Layer::ALL))?;
    if session.has_changes(store)? {
        session.send(store, &mut |_layer, _rows| *last_progress_at = Some(Instant::now()))?;
    }
    *last_progress_at = Some(Instant::now());
    Ok(())
}
