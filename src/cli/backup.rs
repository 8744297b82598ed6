//! `trackbox db backup` and `trackbox db restore`

use std::path::{Path, PathBuf};

use super::Outcome;
use super::corrections::{pass_on, say_adopted};
use super::output::say;
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, sweep};
use crate::format::with_suffix;
use crate::layer::Layer;
use crate::model::Vehicle;
use crate::settings::Settings;
use crate::store::{RowCounts, SharedStore, Store, Topic};

pub(super) fn back_up(mut store: Store, mut wanted: PathBuf) -> Result<()> {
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
    let copy = Store::open_backup(&draft).map_err(cannot)?;
    let is_superseded = |path: &Path| {
        path.metadata().is_ok_and(|old| old.len() == 0)
            || Store::open_backup(path).and_then(|old| copy.supersedes(&old)).unwrap_or(false)
    };
    let is_free = |path: &PathBuf| !is_in_use(path) && (!path.exists() || is_superseded(path));
    let path =
        suffixes.map(|suffix| with_suffix(&wanted, &suffix)).find(is_free).unwrap_or_default();
    if path != wanted {
        tracing::warn!(
            "{} stays as it is: it is not a backup of this database, or has data that this one lacks",
            wanted.display()
        );
    }
    let record = copy.backup_record()?;
    drop(copy);
    file.rename(&path)?;
    file.commit()?;
    // A user who may only read the database can back it up all the same.
    let name = std::path::absolute(&path)?.display().to_string();
    store.set_patience(std::time::Duration::from_secs(2))?;
    if let Err(error) = store.write(|writer| writer.remember(Topic::Backup, &name, &record)) {
        tracing::info!("`trackbox corrections` will not know of this backup: {error}");
    }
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

fn names_of(vehicles: &[Vehicle]) -> String {
    let names = Vec::from_iter(vehicles.iter().take(20).map(|name| format!("\"{name}\"")));
    if names.is_empty() { "no vehicle".into() } else { names.join(", ") }
}

/// Says whose backup was restored, if not this database's, and returns what it lacks of `replaced`.
fn compare(restored: &Store, backup: &Path, replaced: &Path) -> Result<RowCounts> {
    let (theirs, earlier) = (Store::open_backup(backup)?, Store::open_unchanged(replaced)?);
    if !earlier.is_related_to(&theirs)? {
        tracing::warn!(
            "{} is a backup of another database: it has {}, and the file that it replaces has {}; \
             if that was a mistake, run `trackbox db restore {}`",
            backup.display(),
            names_of(&theirs.vehicles()?),
            names_of(&earlier.vehicles()?),
            replaced.display()
        );
    }
    restored.lacking_from(&earlier)
}

pub(super) fn restore(backup: &Path, settings: &Settings) -> Result<Outcome> {
    let database = &settings.database;
    let cannot = |error: Error| error.within(format_args!("cannot restore {}", backup.display()));
    if Store::companion(backup, "") == Store::companion(database, "") {
        return Err(cannot(Error::new("it is the database itself").with_hint("name a backup")));
    }
    let (aside, known) = Store::restore(backup, database).map_err(cannot)?;
    for newer in newer_beside(backup) {
        tracing::warn!("{} is newer, and may be a later backup", newer.display());
    }
    let store = SharedStore::new(Store::open_existing(database)?);
    store.finish_corrections()?;
    let newest = store.lock().newest_time()?.map(|time| format!(", the newest at {time}"));
    say(format_args!(
        "restored {} from {}: {} fixes{}",
        database.display(),
        backup.display(),
        store.lock().statistics(Layer::Fixes)?.0,
        newest.unwrap_or_default()
    ))?;
    let has_adopted = say_adopted(&store, known, settings)?;
    let outcome = if has_adopted { pass_on(&store, settings)? } else { Outcome::Success };
    let Some(aside) = aside else { return Ok(outcome) };
    say(format_args!("the file that it replaces is now {}", aside.display()))?;
    // That file may well be damaged.
    if let Ok(RowCounts(lacking)) = compare(&store.lock(), backup, &aside) {
        let rows = Vec::from_iter(lacking.iter().map(|(layer, count)| format!("{layer}: {count}")));
        let rows = if rows.is_empty() { "nothing".into() } else { rows.join(", ") };
        say(format_args!("of that file, the backup lacks {rows}"))?;
    }
    say(format_args!(
        "to add what was logged since the backup: trackbox merge --salvage {} --db {}",
        aside.display(),
        database.display()
    ))?;
    Ok(outcome)
}
