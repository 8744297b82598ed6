//! `trackbox db backup` and `trackbox db restore`

use std::path::{Path, PathBuf};

use super::output::say;
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, sweep};
use crate::format::with_suffix;
use crate::layer::Layer;
use crate::store::Store;

pub(super) fn back_up(store: &Store, mut wanted: PathBuf) -> Result<()> {
    if wanted.is_dir() || wanted.to_string_lossy().ends_with(std::path::is_separator) {
        wanted.push(store.path().file_name().unwrap_or_default());
    }
    let mut file = while_mounted(&wanted, || AtomicFile::create(&wanted, store.path()))?;
    let cannot =
        |error: Error| error.within(format_args!("cannot back up to {}", wanted.display()));
    let draft = file.draft_path().ok_or_else(|| cannot(Error::new("it is not a file")))?.to_owned();
    // That write-ahead log would be taken for the new file's, and ruin it.
    let is_in_use = |path: &Path| Store::companion(path, "-wal").exists();
    if is_in_use(&wanted) {
        let error = Error::new("a database of that name is in use");
        return Err(cannot(error.with_hint("close it, or choose another name")));
    }
    draft.parent().into_iter().for_each(sweep);
    file.check_room(store.content_bytes()?).map_err(|cause| cannot(cause.into()))?;
    store.copy_to(&draft).map_err(cannot)?;

    let identity: String =
        store.identity()?.chars().filter(char::is_ascii_hexdigit).take(8).collect();
    let suffixes = [String::new(), format!("-{identity}")].into_iter();
    let suffixes = suffixes.chain((2_u64..).map(|number| format!("-{identity}-{number}")));
    let is_free =
        |path: &PathBuf| !is_in_use(path) && (!path.exists() || Store::supersedes(&draft, path));
    let path =
        suffixes.map(|suffix| with_suffix(&wanted, &suffix)).find(is_free).unwrap_or_default();
    if path != wanted {
        tracing::warn!(
            "{} stays as it is: it is not a backup of this database, or has data that this one lacks",
            wanted.display()
        );
    }
    file.rename(&path)?;
    file.commit()?;
    say(format_args!("backed up to {}", path.display()))
}

/// The backups that were written beside `backup` since, because it could not be replaced.
fn newer_beside(backup: &Path) -> Vec<PathBuf> {
    let changed = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    let start = format!("{}-", backup.file_stem().unwrap_or_default().display());
    let is_beside = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let identity = name.strip_prefix(&start).and_then(|rest| rest.get(..8));
        identity.is_some_and(|text| text.bytes().all(|byte| byte.is_ascii_hexdigit()))
            && path.extension() == backup.extension()
    };
    let folder = std::path::absolute(backup).and_then(|path| path.with_file_name("").read_dir());
    let paths = folder.into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| is_beside(path) && changed(path) > changed(backup)).collect()
}

pub(super) fn restore(backup: &Path, database: &Path) -> Result<()> {
    let cannot = |error: Error| error.within(format_args!("cannot restore {}", backup.display()));
    if Store::companion(backup, "") == Store::companion(database, "") {
        return Err(cannot(Error::new("it is the database itself").with_hint("name a backup")));
    }
    let aside = Store::restore(backup, database).map_err(cannot)?;
    for newer in newer_beside(backup) {
        tracing::warn!("{} is newer, and may be a later backup", newer.display());
    }
    let store = Store::open_existing(database)?;
    let newest = store.newest_time()?.map(|time| format!(", the newest at {time}"));
    say(format_args!(
        "restored {} from {}: {} fixes{}",
        database.display(),
        backup.display(),
        store.statistics(Layer::Fixes)?.0,
        newest.unwrap_or_default()
    ))?;
    let Some(aside) = aside else { return Ok(()) };
    say(format_args!("the file that it replaces is now {}", aside.display()))?;
    say(format_args!(
        "to add what was logged since the backup: trackbox merge --salvage {} --db {}",
        aside.display(),
        database.display()
    ))
}
