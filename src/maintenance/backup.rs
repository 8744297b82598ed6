//! Writes a backup, and chooses its name so that no data is overwritten.
//!
//! A backup replaces a file only if that file is empty, or is an earlier backup of the same
//! database with nothing that the new one lacks. Otherwise the backup goes beside that file, as
//! `NAME-ID.sqlite` or `NAME-ID-2.sqlite` and so on, where `ID` is the start of the database's
//! *identity*, a random id that each database gets when it is created.

use std::path::{Path, PathBuf};

use super::open::OPTIONAL_WRITE_TIMEOUT;
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, remove_stale_drafts};
use crate::format::with_suffix;
use crate::store::{BACKUPS, DatabaseFile, Store};

/// The length of `ID` in a backup's name, in hexadecimal digits.
const ID_DIGITS: usize = 8;

/// Backs the database up to `wanted`, which is a file or a folder. Returns the path written.
pub(crate) fn back_up(store: &mut Store, mut wanted: PathBuf) -> Result<PathBuf> {
    if wanted.is_dir() || wanted.to_string_lossy().ends_with(std::path::is_separator) {
        wanted.push(store.path().file_name().unwrap_or_default());
    }
    let mut file = while_mounted(&wanted, || AtomicFile::create(&wanted, store.path()))?;
    let in_context =
        |error: Error| error.within(format_args!("cannot back up to {}", wanted.display()));
    // The backup is written under a temporary name, the draft. A device or a pipe has none.
    let Some(draft) = file.draft_path().map(Path::to_owned) else {
        return Err(in_context(Error::new("it is not a file")));
    };
    if has_wal(&wanted) {
        let error = Error::new("a database of that name is in use");
        return Err(in_context(error.with_hint("close it, or choose another name")));
    }
    if let Some(folder) = draft.parent() {
        remove_stale_drafts(folder);
    }
    file.check_room(store.file().content_bytes()?).map_err(|cause| in_context(cause.into()))?;
    store.file().copy_to(&draft).map_err(in_context)?;

    let identity = store.identity()?;
    let backup = Store::open_backup(&draft).map_err(in_context)?;
    let path = choose_path(&wanted, &identity, &backup);
    if path != wanted {
        tracing::warn!(
            "{} stays as it is: it is not a backup of this database, or has data that this one lacks",
            wanted.display()
        );
    }
    let record = backup.file().backup_record()?;
    // The draft is closed before it is renamed.
    drop(backup);
    file.rename(&path)?;
    file.commit()?;

    // The database records its backups, to tell later which of them still hold erased rows. That
    // may fail, since a user who may only read the database can back it up.
    let name = std::path::absolute(&path)?.display().to_string();
    store.set_lock_timeout(OPTIONAL_WRITE_TIMEOUT)?;
    if let Err(error) = store.write(|writer| BACKUPS.set(writer, &name, &record)) {
        tracing::info!("`trackbox corrections` will not know of this backup: {error}");
    }
    Ok(path)
}

/// `wanted`, or the first of the names beside it to which `backup` may be written.
fn choose_path(wanted: &Path, identity: &str, backup: &Store) -> PathBuf {
    let id: String = identity.chars().filter(char::is_ascii_hexdigit).take(ID_DIGITS).collect();
    let mut attempt = 0_u64;
    loop {
        let suffix = match attempt {
            0 => String::new(),
            1 => format!("-{id}"),
            _ => format!("-{id}-{attempt}"),
        };
        let path = with_suffix(wanted, &suffix);
        if may_write_to(&path, backup) {
            return path;
        }
        attempt += 1;
    }
}

/// Whether `backup` can be put at `path` without the loss of any data.
fn may_write_to(path: &Path, backup: &Store) -> bool {
    if has_wal(path) {
        return false;
    }
    if !path.exists() || path.metadata().is_ok_and(|existing| existing.len() == 0) {
        return true;
    }
    // A file that cannot be read as a backup is kept.
    Store::open_backup(path)
        .and_then(|existing| backup.file().supersedes(&existing))
        .unwrap_or(false)
}

/// Whether a write-ahead log lies beside `path`, as it does while a database there is open. SQLite
/// would apply that log to a new file of the same name, and ruin it.
fn has_wal(path: &Path) -> bool {
    DatabaseFile::companion(path, "-wal").exists()
}

/// The files that are newer than `backup`, and named as if [`back_up`] had written them beside it.
pub(super) fn newer_backups_beside(backup: &Path) -> Vec<PathBuf> {
    let Ok(absolute) = std::path::absolute(backup) else { return Vec::new() };
    // With an empty file name, a path names its folder.
    let Ok(entries) = absolute.with_file_name("").read_dir() else { return Vec::new() };
    let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    let mut newer = Vec::new();
    for entry in entries.flatten() {
        let path = entry.path();
        if is_named_after(&path, backup) && modified(&path) > modified(backup) {
            newer.push(path);
        }
    }
    newer
}

/// Whether `path` has the name of `backup` with `-ID`, and perhaps more, before the extension.
fn is_named_after(path: &Path, backup: &Path) -> bool {
    let prefix = format!("{}-", backup.file_stem().unwrap_or_default().display());
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let id = name.strip_prefix(&prefix).and_then(|rest| rest.get(..ID_DIGITS));
    id.is_some_and(|id| id.bytes().all(|byte| byte.is_ascii_hexdigit()))
        && path.extension() == backup.extension()
}
