//! `trackbox db backup` and `trackbox db restore`: print what [`crate::maintenance`] has done.

use std::path::{Path, PathBuf};

use super::Outcome;
use super::corrections::{correct_copies, print_adopted};
use super::output::print_line;
use crate::error::Result;
use crate::layer::Layer;
use crate::maintenance;
use crate::maintenance::restore::{Restored, compare_with_replaced};
use crate::plural::counted;
use crate::settings::Settings;
use crate::store::{RowCounts, Store};

/// `wanted` is the file or folder that the user has named.
pub(super) fn back_up(mut store: Store, wanted: PathBuf) -> Result<Outcome> {
    let path = maintenance::backup::back_up(&mut store, wanted)?;
    print_line(format_args!("backed up to {}", path.display()))?;
    Ok(Outcome::Success)
}

pub(super) fn restore(backup: &Path, settings: &Settings) -> Result<Outcome> {
    let database = &settings.database;
    let Restored { store, replaced, last_own_correction } =
        maintenance::restore::restore(backup, database)?;
    let newest = store
        .lock()
        .records()
        .newest_plausible_time()?
        .map(|time| format!(", the newest at {time}"));
    let fixes = store.lock().spatial().row_count(Layer::Fixes)?;
    print_line(format_args!(
        "restored {} from {}: {fixes}{}",
        database.display(),
        backup.display(),
        newest.unwrap_or_default(),
        fixes = counted(fixes, "fix")
    ))?;
    // The restored file has taken over the erasures and renames that were made after the backup.
    // Any export files must get them too.
    let has_adopted = print_adopted(&store, last_own_correction, settings)?;
    let outcome = if has_adopted { correct_copies(&store, settings)? } else { Outcome::Success };

    let Some(replaced) = replaced else { return Ok(outcome) };
    print_line(format_args!("the file that it replaces is now {}", replaced.display()))?;
    // The replaced file is often damaged, so a failure to read it does not fail the restore.
    if let Ok(RowCounts(lacking)) = compare_with_replaced(&store.lock(), backup, &replaced) {
        let rows = Vec::from_iter(lacking.iter().map(|(layer, count)| format!("{layer}: {count}")));
        let rows = if rows.is_empty() { "nothing".into() } else { rows.join(", ") };
        print_line(format_args!("of that file, the backup lacks {rows}"))?;
    }
    print_line(format_args!(
        "to add what was logged since the backup: trackbox merge --salvage {} --db {}",
        replaced.display(),
        database.display()
    ))?;
    Ok(outcome)
}
