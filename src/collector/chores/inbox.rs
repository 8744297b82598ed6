//! Imports what is dropped into a folder, once it is complete.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use crate::collector::shared::Shared;
use crate::collector::status::trouble::Trouble;
use crate::error::{Error, Kind, Result};
use crate::format::{self, Content};
use crate::import::{self, ImportOptions};
use crate::model::Vehicle;
use crate::settings::Inbox;
use crate::store::{Added, SharedStore, Store};
use crate::threads::{Shutdown, locked};

const TICK: Duration = Duration::from_secs(1);
/// A file is complete when it has not changed for this long, and its writer has closed it.
const SETTLE: Duration = Duration::from_secs(3);
/// Or for this long, should the closing have gone unseen or the file stay empty.
const ABANDONED: Duration = Duration::from_secs(600);

/// What copying programs call a file until it is whole.
const UNFINISHED: [&str; 6] = [".part", ".partial", ".filepart", ".crdownload", ".tmp", "~"];
/// These go wherever their database goes.
const COMPANIONS: [&str; 2] = ["-wal", "-shm"];

type OpenFiles = Arc<Mutex<HashSet<PathBuf>>>;

struct Doorman<'a> {
    inbox: &'a Inbox,
    shared: &'a Shared,
    folder: PathBuf,
    watcher: Option<RecommendedWatcher>,
    being_written: OpenFiles,
    /// Each file's size and time of change, and since when it has had them.
    seen: HashMap<PathBuf, ((u64, Option<SystemTime>), Instant)>,
}

pub(in crate::collector) fn run(inbox: &Inbox, shared: &Shared, shutdown: &Shutdown) {
    let folder = std::path::absolute(&inbox.folder).unwrap_or_else(|_| inbox.folder.clone());
    let mut doorman = Doorman {
        inbox,
        shared,
        folder,
        watcher: None,
        being_written: Arc::default(),
        seen: HashMap::new(),
    };
    let mut trouble = Trouble::default();
    loop {
        match doorman.look(shutdown) {
            Ok(()) => trouble.resolve("the inbox works again"),
            Err(error) => trouble.report(&error, "files wait in the inbox"),
        }
        shared.board.set_problem("inbox", trouble.current());
        if !shutdown.sleep(TICK) {
            return shared.board.set_problem("inbox", None);
        }
    }
}

impl Doorman<'_> {
    fn look(&mut self, shutdown: &Shutdown) -> Result<()> {
        let folder = &self.folder;
        if self.watcher.is_none() || !folder.exists() {
            fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
            // Without a watcher, as on a network share, a file must merely stop changing.
            self.watcher = watch(folder, Arc::clone(&self.being_written)).ok();
        }
        if Store::companion(&self.shared.database.path, "").parent()
            == folder.canonicalize().ok().as_deref()
        {
            return Err(Error::new("the inbox is the database's own folder")
                .with_hint("give it a folder of its own"));
        }
        let mut complete = Vec::new();
        let earlier = std::mem::take(&mut self.seen);
        for entry in
            fs::read_dir(folder).map_err(|cause| Error::file("read", folder, cause))?.flatten()
        {
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            let is_ignored = name.starts_with('.')
                || UNFINISHED.iter().chain(&COMPANIONS).any(|end| name.ends_with(end));
            let Some(file) = fs::metadata(&path).ok().filter(|file| file.is_file() && !is_ignored)
            else {
                continue;
            };
            let state = (Store::bytes_on_disk(&path), file.modified().ok());
            let since = earlier
                .get(&path)
                .filter(|(before, _)| *before == state)
                .map_or_else(Instant::now, |(_, since)| *since);
            // A copying program may create the file long before it has the first byte.
            let is_unfinished = state.0 == 0 || locked(&self.being_written).contains(&path);
            let wait = if is_unfinished { ABANDONED } else { SETTLE };
            if since.elapsed() >= wait {
                complete.push(path.clone());
            }
            self.seen.insert(path, (state, since));
        }
        complete.sort();
        complete
            .iter()
            .take_while(|_| !shutdown.is_requested())
            .try_for_each(|path| self.take_in(path))
    }

    /// Fails only where the file is not to blame, and then leaves it for another try.
    fn take_in(&self, path: &Path) -> Result<()> {
        match read(&self.shared.database.store, path, &self.inbox.vehicle) {
            Ok(Added { fixes, .. }) => {
                let (new, known, conflicting) = (fixes.new, fixes.duplicate, fixes.conflicting);
                tracing::info!(
                    "took in {}: {new} new, {known} duplicate and {conflicting} conflicting fixes",
                    path.display()
                );
                if conflicting > 0 {
                    tracing::warn!(
                        "{} conflicts with stored fixes: do two vehicles share one name?",
                        path.display()
                    );
                }
                self.file_away(path, "done").map(drop)
            }
            Err(error) if matches!(error.kind(), Kind::Locked | Kind::Unwritable) => Err(error),
            Err(error) if error.kind() == Kind::Damaged && is_sound(path) => {
                self.shared.database.heed(&error);
                Err(error)
            }
            Err(error) => {
                let moved = self.file_away(path, "failed")?;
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

    /// Moves the file into a subfolder, under a name that overwrites nothing.
    fn file_away(&self, path: &Path, subfolder: &str) -> Result<PathBuf> {
        let (folder, name) = (self.folder.join(subfolder), path.file_name().unwrap_or_default());
        let numbered = (2_u64..)
            .map(|number| folder.join([format!("{number}-").as_ref(), name].join("".as_ref())));
        let target = [folder.join(name)]
            .into_iter()
            .chain(numbered)
            .find(|name| !name.exists())
            .unwrap_or_default();
        let moved = || {
            fs::create_dir_all(&folder)?;
            for suffix in
                COMPANIONS.into_iter().filter(|suffix| Store::companion(path, suffix).exists())
            {
                fs::rename(Store::companion(path, suffix), Store::companion(&target, suffix))?;
            }
            fs::rename(path, &target)
        };
        moved().map_err(|cause| Error::file("move", path, cause))?;
        locked(&self.being_written).remove(path);
        Ok(target)
    }
}

/// Whether the damage that was met cannot be this file's.
fn is_sound(path: &Path) -> bool {
    let content = File::open(path).ok().and_then(|file| Some(format::open(file).ok()?.content));
    content != Some(Content::Sqlite)
        || Store::open_unchanged(path).is_ok_and(|other| !other.fails_sqlites_check())
}

fn read(store: &SharedStore, path: &Path, vehicle: &Vehicle) -> Result<Added> {
    if format::open(File::open(path)?)?.content == Content::Sqlite {
        let source = Store::open_unchanged(path)?;
        if store.lock().is_namesake_of(&source, &Vehicle::default())? {
            tracing::warn!(
                "{} has a vehicle named \"default\", and so has another box: their data is mixed; \
                 `trackbox merge --rename default=NAME` keeps such files apart",
                path.display()
            );
        }
        return store.merge(&source, Vehicle::clone);
    }
    let report = import::import(
        store,
        File::open(path)?,
        &ImportOptions { vehicle: vehicle.clone(), ..ImportOptions::default() },
    );
    report.failure.map_or(Ok(report.added), Err)
}

/// Keeps track of the files that were written to and not closed since.
fn watch(folder: &Path, being_written: OpenFiles) -> notify::Result<RecommendedWatcher> {
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let Ok(Event { kind, paths, .. }) = event else { return };
        match kind {
            EventKind::Modify(ModifyKind::Data(_)) => locked(&being_written).extend(paths),
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Remove(_)
            | EventKind::Modify(ModifyKind::Name(_)) => {
                locked(&being_written).retain(|path| !paths.contains(path));
            }
            _ => {}
        }
    })?;
    watcher.watch(folder, RecursiveMode::NonRecursive)?;
    Ok(watcher)
}
