//! `trackbox vehicle`: lists the vehicles, or renames one. Also has helpers for the other commands
//! that list or change stored data.

use clap::{Args, Subcommand};

use super::corrections::correct_copies;
use super::output::{print_line, progress_bar, write_stdout};
use super::summary::print_added;
use super::{GlobalFlags, Outcome, open_caught_up, open_store};
use crate::collector::ask_collector;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::Vehicle;
use crate::report::{Report, ReportFormat, require_vehicle};
use crate::settings::Settings;
use crate::store::{LoggedCorrection, SharedStore, Store};

// Shared by `vehicle list` and `zone list`.
#[derive(Args)]
pub(super) struct ListCommand {
    #[arg(long, ignore_case = true, default_value = "table")]
    format: ReportFormat,
}

impl ListCommand {
    pub fn show(&self, report: Report) -> Result<Outcome> {
        write_stdout(|out| report.write(self.format, out)).map(|_| Outcome::Success)
    }
}

#[derive(Subcommand)]
pub(super) enum VehicleCommand {
    /// Show each vehicle, and how much the file holds of it
    List(ListCommand),
    /// Move all of a vehicle's data to another name, which may be in use
    Rename { old: Vehicle, new: Vehicle },
}

impl VehicleCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        match self {
            Self::List(list) => {
                list.show(Report::of_vehicles(&open_caught_up(&settings)?, settings.time_zone)?)
            }
            Self::Rename { old, new } => rename(&old, &new, &settings),
        }
    }
}

/// Renames the vehicle in the database and in the export files.
fn rename(old: &Vehicle, new: &Vehicle, settings: &Settings) -> Result<Outcome> {
    if old == new {
        return Err(Error::usage("the two names are the same").with_hint("give OLD, then NEW"));
    }
    // Opening for writing finishes any interrupted rename. So look first whether this very
    // rename was interrupted, or repeating the command would fail for an unknown vehicle.
    let is_this_rename = |entry: &LoggedCorrection| {
        entry.correction.vehicle == *old && entry.correction.new_name() == Some(new)
    };
    let was_interrupted = Store::open_existing(&settings.database)?
        .corrections()
        .unfinished()?
        .iter()
        .any(is_this_rename);
    let store = open_existing_for_writing(settings)?;
    if was_interrupted && !store.lock().layers().vehicles()?.contains(old) {
        store.catch_up()?;
        print_line(format_args!("finished renaming \"{old}\" to \"{new}\""))?;
        return correct_copies(&store, settings);
    }
    require_known(&store.lock(), old)?;
    let is_name_in_use = store.lock().layers().vehicles()?.contains(new);
    let bar =
        progress_bar(store.lock().records().count_rows(Layer::Fixes, old)? as u64, "{pos}/{len}");
    let added = store.corrector().rename(old, new, &|fixes| bar.set_position(fixes))?;
    drop(bar);
    print_line(format_args!(
        "{} \"{old}\" to \"{new}\":",
        if is_name_in_use { "joined" } else { "renamed" }
    ))?;
    print_added(&added)?;
    if added.fixes.conflicting > 0 {
        print_line(
            "  the conflicting ones are over 50 m from a fix of the same time, and are kept \
             in the table conflicts",
        )?;
    }
    warn_if_still_in_use(old, new, settings);
    correct_copies(&store, settings)
}

/// Warns of each place in the settings or in a running collector that still has the name `old`.
fn warn_if_still_in_use(old: &Vehicle, new: &Vehicle, settings: &Settings) {
    let is_configured = settings.expected_vehicles().contains(old);
    let running = ask_collector(&settings.database).ok().flatten();
    let mut live = running.into_iter().flat_map(|status| status.sources);
    if is_configured || live.any(|source| source.vehicle == old.as_str()) {
        tracing::warn!(
            "a collector that logs as \"{old}\" starts that vehicle anew; give it the new name, \
             and then rename once more"
        );
    }
    for job in settings.jobs.iter().filter(|job| job.vehicle.as_ref() == Some(old)) {
        tracing::warn!(
            "the export to {} is only for \"{old}\"; set its vehicle to \"{new}\", or it leaves \
             out the renamed rows",
            job.name()
        );
    }
}

/// Opens the database for writing, and fails if it does not exist yet.
pub(super) fn open_existing_for_writing(settings: &Settings) -> Result<SharedStore> {
    // `Store::open` would create a missing file, so this checks first that there is one.
    Store::open_existing(&settings.database)?;
    open_store(settings, Store::open).map(SharedStore::new)
}

/// Opens the database for writing. If it has to be created, the user is told.
pub(super) fn open_or_create(settings: &Settings) -> Result<SharedStore> {
    let is_new_file = !settings.database.exists();
    let store = SharedStore::new(open_store(settings, Store::open)?);
    if is_new_file {
        print_line(format_args!("created the database {}", settings.database.display()))?;
    }
    Ok(store)
}

/// Fails unless the file has the vehicle, or has pruned or erased it.
pub(super) fn require_known(store: &Store, vehicle: &Vehicle) -> Result<()> {
    require_vehicle(store, vehicle, &[])
}
