//! Follows a correction (an erasure, a rename, an undone import) out to the database's *copies*:
//! export files, PostGIS servers and backups. It tells which copies still lack a correction, and
//! corrects the export files while no collector runs.

use std::collections::BTreeMap;
use std::path::Path;

use super::{JOB_STATE, correct_exports};
use crate::disk::check_mounted;
use crate::error::{Error, Result};
use crate::settings::Settings;
use crate::store::{
    BACKUPS, CollectorLock, Consumer, CorrectionState, Ledger, LoggedCorrection, SharedStore, Store,
};
use crate::sync::SYNC_STATE;

/// What one correction has not achieved yet, worded for the user.
pub(crate) struct Outstanding {
    /// The places that the correction has yet to reach, such as "the server db:5432/fleet".
    pub places: Vec<String>,
    /// The rows that it may have meant but had to leave, here or on a server, and why.
    pub leftovers: Vec<String>,
}

impl Outstanding {
    /// `ledger` holds all of the corrections of `store`.
    pub fn of(store: &Store, ledger: &Ledger, entry: &LoggedCorrection) -> Result<Self> {
        let LoggedCorrection { number, correction, state, .. } = entry;
        let mut leftovers = store.corrections().describe_leftovers(ledger, correction)?;
        let mut places = Vec::new();
        if *state != CorrectionState::Done {
            places.push("this file".to_owned());
        }
        places.extend(uncorrected_exports(store, *number)?);
        for consumer in store.change_log().consumers()? {
            let Consumer::Sync(server) = consumer else { continue };
            let sync = SYNC_STATE.get(store, &server)?.unwrap_or_default();
            if !sync.has_reached(*number) {
                places.push(format!("the server {server}"));
            }
            if let Some(warning) = sync.leftovers.get(number) {
                leftovers.push(format!("{server}: {warning}"));
            }
        }
        for (path, backup) in BACKUPS.get_all(store)? {
            if !backup.corrections.contains(&correction.id) && !is_deleted(Path::new(&path)) {
                places.push(format!("the backup {path}"));
            }
        }
        Ok(Self { places, leftovers })
    }
}

/// Names each export job that lacks the correction with this number, or the job's file if only one
/// file lacks it.
fn uncorrected_exports(store: &Store, number: i64) -> Result<Vec<String>> {
    // A job is known by the absolute form of its setting `path`.
    let mut files_by_job = BTreeMap::<String, Vec<String>>::new();
    for (_, job) in JOB_STATE.get_all(store)? {
        if job.corrected < number {
            files_by_job.insert(std::path::absolute(&job.path)?.display().to_string(), Vec::new());
        }
    }
    for file in store.job_files().lacking_correction(number)? {
        files_by_job.entry(file.job).or_default().push(file.path);
    }
    let mut names = Vec::new();
    for (job, files) in files_by_job {
        names.push(match &files[..] {
            [file] => format!("the export {file}"),
            _ => format!("the export to {job}"),
        });
    }
    Ok(names)
}

/// Whether a backup is certainly gone. If its folder is missing or not mounted, the backup may
/// still exist on a drive that is not plugged in.
fn is_deleted(backup: &Path) -> bool {
    let Some(folder) = backup.parent() else { return false };
    folder.is_dir() && check_mounted(folder).is_ok() && !backup.exists()
}

/// What [`correct_export_files`] has done.
pub(crate) enum ExportFiles {
    /// Nothing: a collector is running, and corrects the files itself.
    LeftToCollector,
    /// The files were corrected, except those for which there is an error.
    Corrected { failures: Vec<Error> },
}

/// Applies all corrections to the files that export jobs have written, unless a collector is
/// running and may be writing those files.
pub(crate) fn correct_export_files(
    store: &SharedStore,
    settings: &Settings,
) -> Result<ExportFiles> {
    if is_collector_running(&settings.database) {
        return Ok(ExportFiles::LeftToCollector);
    }
    Ok(ExportFiles::Corrected { failures: correct_exports(&settings.jobs, store)? })
}

fn is_collector_running(database: &Path) -> bool {
    // The first test avoids creating a lock file beside a database that never had a collector.
    // `Ok(None)` means that another process holds the lock.
    CollectorLock::was_ever_taken(database) && matches!(CollectorLock::take(database), Ok(None))
}
