//! The task that deals with a damaged database. It checks the file when a thread or a command has
//! met signs of damage. A damaged file is *set aside*, which renames it so that logging goes on in
//! a new file. It is then *salvaged*: its readable rows are copied into the new file.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::error::{Error, Result};
use crate::maintenance::damage;
use crate::model::Vehicle;
use crate::platform::files;
use crate::plural::{by_count, counted};
use crate::problem_log::ProblemLog;
use crate::store::{DatabaseFile, SALVAGES, Salvaged, SharedStore};
use crate::threads::Shutdown;

const TICK: Duration = Duration::from_secs(1);
/// The pause after a check that found nothing, and after a salvage that failed, as for lack of
/// room. It is long because both read the whole file.
const BACKOFF: Duration = Duration::from_secs(600);
/// A damaged file that cannot be moved, as while QGIS holds it on Windows, is tried this often.
const MOVE_EVERY: Duration = Duration::from_secs(5);
/// The key of this task's problem in the status.
const PROBLEM_KEY: &str = "damage";

pub(in crate::collector) fn run(shared: &Shared, shutdown: &Shutdown) {
    let Shared { database, board, .. } = shared;
    let mut salvage_problem = ProblemLog::default();
    let mut backoff_since: Option<Instant> = None;
    // The damaged files of the last salvage. The status lists each under its path.
    let mut listed_files: Vec<PathBuf> = Vec::new();
    while shutdown.sleep(TICK) {
        let may_retry = backoff_since.is_none_or(|since| since.elapsed() >= BACKOFF);
        if may_retry && database.take_check_request() {
            let message = "the database seems to be damaged, and is being checked";
            board.set_risk(PROBLEM_KEY, Some(message.into()));
            if damage::is_damaged(&database.path) {
                replace_database(shared, shutdown);
            } else {
                backoff_since = Some(Instant::now());
            }
            board.set_risk(PROBLEM_KEY, salvage_problem.current());
        }
        let is_retry_due = may_retry && salvage_problem.current().is_some();
        // "Incomplete" means that a salvage is due. It keeps exports, the sync and pruning waiting.
        if database.is_incomplete() || is_retry_due {
            database.set_incomplete(true);
            let files = damage::set_aside_files(&database.path);
            match files.iter().try_for_each(|file| salvage_and_list(file, shared, shutdown)) {
                Ok(()) => salvage_problem.resolve("the salvage is complete"),
                Err(_) if shutdown.is_requested() => return,
                Err(error) => {
                    salvage_problem.report(&error, "the salvage is tried again");
                    backoff_since = Some(Instant::now());
                }
            }
            // Another salvage is due only if the writer thread has set another file aside
            // meanwhile.
            database.set_incomplete(damage::set_aside_files(&database.path) != files);
            board.set_risk(PROBLEM_KEY, salvage_problem.current());
            listed_files = files;
        }
        // The status lists a damaged file until it is deleted, which is left to the user.
        for file in listed_files.extract_if(.., |file| !file.exists()) {
            board.set_problem(&file.display().to_string(), None);
        }
    }
}

/// Tries until the damaged database is replaced, whether by this thread or by the writer.
fn replace_database(Shared { database, board, .. }: &Shared, shutdown: &Shutdown) {
    // The system's id of the file, such as its inode, changes when the file is replaced.
    let damaged_id = files::id(&database.path);
    let mut problem = ProblemLog::default();
    while files::id(&database.path) == damaged_id {
        let Err(error) = database.replace() else { return };
        let error = error.within("the database is damaged");
        problem.report(&error, "it stays in use until it can be moved");
        board.set_risk(PROBLEM_KEY, problem.current());
        if !shutdown.sleep(MOVE_EVERY) {
            return;
        }
    }
}

/// Salvages a damaged file unless the database records that as done, and lists it in the status.
fn salvage_and_list(file: &Path, shared: &Shared, shutdown: &Shutdown) -> Result<()> {
    let shown = file.display().to_string();
    // The database records each finished salvage under the file's name and size. The name alone is
    // not enough, since it is used again once its file has been deleted.
    let name = file.file_name().unwrap_or_default().display();
    let key = format!("{name} {}", DatabaseFile::bytes_on_disk(file));
    let recorded = SALVAGES.get(&shared.database.store.lock(), &key)?;
    let salvaged = match recorded {
        Some(salvaged) => salvaged,
        None => salvage(file, &key, shared, shutdown)
            .map_err(|error| error.within(format_args!("cannot salvage {shown}")))?,
    };
    let message = describe(file, &salvaged) + "; delete it once you have a backup";
    shared.board.set_problem(&shown, Some(message));
    Ok(())
}

/// Copies all that can be read of `file` into the database, and records the result under `key`.
fn salvage(file: &Path, key: &str, shared: &Shared, shutdown: &Shutdown) -> Result<Salvaged> {
    let store = &shared.database.store;
    let message = format!("{} is damaged, and is being salvaged", file.display());
    shared.board.set_risk(PROBLEM_KEY, Some(message));
    // The new database first takes over the damaged one's id, its stored state, and its record of
    // erasures and renames, which must also apply to the salvaged rows.
    let is_new_database = true;
    store.lock().file_mut().take_over_from(file, is_new_database)?;
    let keep_name = Vehicle::clone;
    let salvaged = store.salvage(file, &keep_name, &|| check_may_continue(store, shutdown))?;
    store.write(|writer| SALVAGES.set(writer, key, &salvaged))?;
    tracing::warn!("{}", describe(file, &salvaged));
    Ok(salvaged)
}

/// Interrupts a salvage at shutdown, and before it takes the disk space that logging needs.
fn check_may_continue(store: &SharedStore, shutdown: &Shutdown) -> Result<()> {
    let space = store.lock().file().disk_space()?;
    if shutdown.is_requested() {
        return Err(Error::new("the collector is stopping"));
    }
    // At one reserve, the disk counts as about to fill. The salvage stops one reserve before that.
    if space.is_some_and(|space| space.usable_bytes() < 2 * space.disk.reserve_bytes()) {
        let hint = "move that file to another disk, and read it with `trackbox merge --salvage`";
        return Err(Error::new("the rest of the disk is kept for logging").with_hint(hint));
    }
    Ok(())
}

fn describe(file: &Path, salvaged: &Salvaged) -> String {
    format!(
        "{} was damaged; {} {were} salvaged from it, and {}",
        file.display(),
        counted(salvaged.rows, "row"),
        salvaged.losses(),
        were = by_count(salvaged.rows, "was", "were")
    )
}
