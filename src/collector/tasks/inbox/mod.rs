//! The task that imports what is dropped into the *inbox* folder, once it is complete.
//!
//! An *arrival* is what is imported as one: a file, a Shapefile with its parts, or a folder.
//! Afterwards it is moved to the subfolder `done` or `failed`.

mod arrival;

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use self::arrival::{Arrival, PARTIAL_ENDINGS, has_ending, with_parts};
use crate::collector::shared::Shared;
use crate::error::{Error, Kind, Result};
use crate::format::{self, ReadOptions, shapefile_parts};
use crate::import::{self, ImportOptions};
use crate::model::Vehicle;
use crate::platform::{files, paths};
use crate::plural::counted;
use crate::problem_log::ProblemLog;
use crate::settings::InboxSettings;
use crate::store::{Added, DatabaseFile, FixCounts, SharedStore, Store};
use crate::threads::{Shutdown, locked};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// A file is complete when it has not changed for this long, and its writer has closed it.
const QUIET_TIME: Duration = Duration::from_secs(3);
/// A file that still seems unfinished is imported after this long without a change. Its closing may
/// have gone unseen, or it may stay empty.
const LONG_QUIET_TIME: Duration = Duration::from_secs(600);

/// The endings of the files that SQLite keeps beside a database. They move with it.
const SQLITE_COMPANIONS: [&str; 2] = ["-wal", "-shm"];

/// The subfolders that files go to once they are read.
const DONE: &str = "done";
const FAILED: &str = "failed";

/// The files that were written to and not closed since.
type OpenFiles = Arc<Mutex<HashSet<PathBuf>>>;

struct InboxTask<'a> {
    inbox: &'a InboxSettings,
    shared: &'a Shared,
    folder: PathBuf,
    watcher: Option<RecommendedWatcher>,
    being_written: OpenFiles,
    /// Each arrival as the last poll saw it, and since when it has been like that.
    seen: HashMap<PathBuf, (Arrival, Instant)>,
}

/// Runs the task until a shutdown.
pub(in crate::collector) fn run(inbox: &InboxSettings, shared: &Shared, shutdown: &Shutdown) {
    let folder = std::path::absolute(&inbox.folder).unwrap_or_else(|_| inbox.folder.clone());
    let mut task = InboxTask {
        inbox,
        shared,
        folder,
        watcher: None,
        being_written: Arc::default(),
        seen: HashMap::new(),
    };
    let mut problem_log = ProblemLog::default();
    loop {
        match task.poll(shutdown) {
            Ok(()) => problem_log.resolve("the inbox works again"),
            Err(error) => problem_log.report(&error, "files wait in the inbox"),
        }
        shared.board.set_problem("inbox", problem_log.current());
        if !shutdown.sleep(POLL_INTERVAL) {
            return shared.board.set_problem("inbox", None);
        }
    }
}

impl InboxTask<'_> {
    /// Imports every arrival that has not changed for long enough.
    fn poll(&mut self, shutdown: &Shutdown) -> Result<()> {
        let folder = &self.folder;
        if self.watcher.is_none() || !folder.exists() {
            fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
            // Without a watcher, as on a network share, a file must merely stop changing.
            self.watcher = watch(folder, Arc::clone(&self.being_written)).ok();
        }
        // With no suffix, this is the database's own real path.
        let database = DatabaseFile::companion(&self.shared.database.path, "");
        if database.parent() == paths::real(folder).ok().as_deref() {
            return Err(Error::new("the inbox is the database's own folder")
                .with_hint("give it a folder of its own"));
        }
        let mut complete = Vec::new();
        let earlier = std::mem::take(&mut self.seen);
        for entry in
            fs::read_dir(folder).map_err(|cause| Error::file("read", folder, cause))?.flatten()
        {
            let path = entry.path();
            // A Shapefile's other parts are imported with its `.shp`.
            let is_ignored = entry.file_name().to_string_lossy().starts_with('.')
                || has_ending(&path, &PARTIAL_ENDINGS)
                || has_ending(&path, &SQLITE_COMPANIONS)
                || path.is_dir() && self.is_ignored_folder(&path, &database)
                || shapefile_parts(&path).get("shp").is_some_and(|shapes| *shapes != path);
            if is_ignored {
                continue;
            }
            let state = Arrival::at(&path);
            if state.is_empty() {
                continue;
            }
            let since = earlier
                .get(&path)
                .filter(|(before, _)| *before == state)
                .map_or_else(Instant::now, |(_, since)| *since);
            let is_unfinished = state.is_unfinished(&locked(&self.being_written));
            let wait = if is_unfinished { LONG_QUIET_TIME } else { QUIET_TIME };
            if since.elapsed() >= wait {
                complete.push(path.clone());
            }
            self.seen.insert(path, (state, since));
        }
        complete.sort();
        for path in complete {
            if !shutdown.is_requested() && path.exists() {
                self.import_arrival(&path)?;
            }
        }
        Ok(())
    }

    /// Whether a folder is not to be imported: `done` or `failed`, one that the collector writes
    /// into, or a link.
    fn is_ignored_folder(&self, folder: &Path, database: &Path) -> bool {
        let holds = |path: &Path| {
            let existing = path.ancestors().find_map(|part| paths::real(part).ok());
            existing.zip(paths::real(folder).ok()).is_some_and(|(path, own)| path.starts_with(own))
        };
        [DONE, FAILED, "lost+found"].iter().any(|name| folder.ends_with(name))
            || folder.is_symlink()
            || holds(database)
            || self.inbox.export_paths.iter().any(|path| holds(path))
    }

    /// Imports an arrival, and moves it to `done` or `failed`. Fails only if the database is at
    /// fault, and then leaves the arrival for another try.
    fn import_arrival(&self, path: &Path) -> Result<()> {
        match self.import_files(path) {
            Ok(Added { fixes, .. }) => {
                let FixCounts { new, duplicate, conflicting, .. } = fixes;
                tracing::info!(
                    "took in {}: {new} new, {duplicate} duplicate and {conflicting}",
                    path.display(),
                    conflicting = counted(conflicting, "conflicting fix")
                );
                if conflicting > 0 {
                    tracing::warn!(
                        "{} conflicts with stored fixes: do two vehicles share one name?",
                        path.display()
                    );
                }
                self.move_into(path, DONE).map(drop)
            }
            Err(error) if is_store_failure(&error) => {
                if error.kind() == Kind::Damaged {
                    self.shared.database.request_check_if_damaged(&error);
                }
                Err(error)
            }
            Err(error) => {
                let moved = self.move_into(path, FAILED)?;
                tracing::error!(
                    "cannot take in {}: {}; it is now {}",
                    path.display(),
                    error.on_one_line(),
                    moved.display()
                );
                Ok(())
            }
        }
    }

    /// Imports each file of an arrival, and returns the first failure. It goes on after a bad file,
    /// so that all the good ones of a folder are stored.
    fn import_files(&self, arrival: &Path) -> Result<Added> {
        let mut total = Added::default();
        let mut first_failure = None;
        for (path, found) in import::files_in(&[arrival.to_owned()], &self.shared.database.path) {
            match found.and_then(|()| import_file(&self.shared.database.store, &path, self.inbox)) {
                Ok(added) => total += added,
                Err(mut error) => {
                    // Damage in a database that was dropped here is not a failure of the
                    // collector's own.
                    if error.kind() == Kind::Damaged && !is_intact(&path) {
                        error = error.of_kind(Kind::Other);
                    }
                    if is_store_failure(&error) {
                        return Err(error);
                    }
                    let error = if path == arrival { error } else { error.within(path.display()) };
                    match first_failure {
                        None => first_failure = Some(error),
                        Some(_) => tracing::error!("cannot take in {}", error.on_one_line()),
                    }
                }
            }
        }
        first_failure.map_or(Ok(total), Err)
    }

    /// Moves the arrival into a subfolder, under a name that overwrites nothing.
    fn move_into(&self, path: &Path, subfolder: &str) -> Result<PathBuf> {
        let folder = self.folder.join(subfolder);
        let parts = with_parts(path);
        let target = |prefix: &str, part: &Path| {
            folder.join([prefix.as_ref(), part.file_name().unwrap_or_default()].join("".as_ref()))
        };
        // If a name is taken, all parts get the prefix `2-`, or else `3-`, and so on.
        let mut prefix = String::new();
        let mut number = 1_u64;
        while parts.iter().any(|part| target(&prefix, part).exists()) {
            number += 1;
            prefix = format!("{number}-");
        }
        let moved = || {
            fs::create_dir_all(&folder)?;
            for suffix in SQLITE_COMPANIONS
                .into_iter()
                .filter(|suffix| DatabaseFile::companion(path, suffix).exists())
            {
                let to = DatabaseFile::companion(&target(&prefix, path), suffix);
                fs::rename(DatabaseFile::companion(path, suffix), to)?;
            }
            parts.iter().try_for_each(|part| fs::rename(part, target(&prefix, part)))
        };
        moved().map_err(|cause| Error::file("move", path, cause))?;
        locked(&self.being_written).retain(|open| !parts.iter().any(|part| open.starts_with(part)));
        Ok(target(&prefix, path))
    }
}

/// Whether the collector's database is at fault, and not the file that is imported.
fn is_store_failure(error: &Error) -> bool {
    matches!(error.kind(), Kind::Locked | Kind::Unwritable | Kind::Damaged)
}

fn is_database(path: &Path) -> Result<bool> {
    Ok(format::open(File::open(path)?)?.is_database())
}

/// `false` only if the file is a damaged database.
fn is_intact(path: &Path) -> bool {
    !is_database(path).unwrap_or(false)
        || Store::open_unchanged(path).is_ok_and(|other| !other.file().fails_integrity_check())
}

/// Merges the file if it is a database, and otherwise imports it.
fn import_file(store: &SharedStore, path: &Path, inbox: &InboxSettings) -> Result<Added> {
    if is_database(path)? {
        let source = Store::open_unchanged(path)?;
        if store.lock().records().has_other_vehicle_named(&source, &Vehicle::default())? {
            tracing::warn!(
                "{} has a vehicle named \"default\", and so has another box: their data is mixed; \
                 `trackbox merge --rename default=NAME` keeps such files apart",
                path.display()
            );
        }
        let last_correction_before = store.lock().corrections().last_applied()?;
        let keep_name = Vehicle::clone;
        let added = store.merge(&source, keep_name)?;
        // The merge also copies the other database's corrections, such as erasures and renames.
        for line in
            store.lock().corrections().describe_adopted(last_correction_before, inbox.time_zone)?
        {
            tracing::info!("{}: {line}", path.display());
        }
        if let Err(error) = store.corrector().finish() {
            tracing::warn!("{}", error.on_one_line());
        }
        return Ok(added);
    }
    // A table that names its vehicle keeps that name, since a whole fleet may share one inbox.
    let reading = ReadOptions { home_zone: inbox.time_zone, ..ReadOptions::default() };
    let options =
        ImportOptions { vehicle: inbox.vehicle.clone(), reading, ..ImportOptions::default() };
    let mut total = Added::default();
    let mut failure = None;
    for report in import::import(store, File::open(path)?, Some(path), &options) {
        let name = report.name_in(&path.display().to_string());
        let diagnostics = &report.diagnostics;
        let left_out = report.left_out.iter().map(|reason| format!("skipped: {reason}"));
        for line in left_out.chain(diagnostics.omissions()).chain(diagnostics.notes.iter().cloned())
        {
            tracing::info!("{name}: {line}");
        }
        diagnostics.warnings.iter().for_each(|warning| tracing::warn!("{name}: {warning}"));
        total += report.added;
        let Some(mut error) = report.failure else { continue };
        if let Some(member) = &report.member {
            error = error.within(member);
        }
        // The last failure is the one returned, since a failure of the database ends the import.
        if let Some(earlier) = failure.replace(error) {
            tracing::error!("cannot take in {}: {}", path.display(), earlier.on_one_line());
        }
    }
    failure.map_or(Ok(total), Err)
}

/// Keeps track of the files that were written to and not closed since.
fn watch(folder: &Path, being_written: OpenFiles) -> notify::Result<RecommendedWatcher> {
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let Ok(Event { kind, paths, .. }) = event else { return };
        match kind {
            EventKind::Modify(ModifyKind::Data(_)) if files::REPORTS_CLOSING => {
                locked(&being_written).extend(paths)
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Remove(_)
            | EventKind::Modify(ModifyKind::Name(_)) => {
                locked(&being_written).retain(|path| !paths.contains(path));
            }
            _ => {}
        }
    })?;
    watcher.watch(folder, RecursiveMode::Recursive)?;
    Ok(watcher)
}
