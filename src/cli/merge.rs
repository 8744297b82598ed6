//! `trackbox merge`: copies the rows of other trackbox files into the database, together with their
//! *corrections*, which are the erasures, renames and undone imports that were made in them.

use std::path::{Path, PathBuf};

use clap::Args;

use super::corrections::{correct_copies, print_adopted};
use super::output::{print_error, print_line};
use super::summary::{conflict_advice, print_added};
use super::{GlobalFlags, Outcome, expand_wildcards, open_store};
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::plural::{by_count, counted};
use crate::store::{DatabaseFile, SharedStore, Store};

#[derive(Args)]
pub(super) struct MergeCommand {
    /// The files to read; they are left unchanged
    #[arg(required = true, value_name = "OTHER.sqlite")]
    sources: Vec<PathBuf>,
    /// Store these files' vehicle OLD under the name NEW; may be given several times
    #[arg(long, value_name = "OLD=NEW", value_parser = parse_renaming)]
    rename: Vec<Renaming>,
    /// Short for --rename default=NAME
    #[arg(long, value_name = "NAME")]
    vehicle: Option<Vehicle>,
    /// The files are damaged: take every row that can be read, and say what was lost
    #[arg(long)]
    salvage: bool,
}

/// One `--rename OLD=NEW`.
#[derive(Clone)]
struct Renaming {
    old: Vehicle,
    new: Vehicle,
}

fn parse_renaming(text: &str) -> Result<Renaming, String> {
    let (old, new) = text.split_once('=').ok_or("expected OLD=NEW, as in default=van-2")?;
    Ok(Renaming { old: old.parse()?, new: new.parse()? })
}

impl MergeCommand {
    pub fn run(mut self, global: &GlobalFlags) -> Result<Outcome> {
        if let Some(new) = self.vehicle.take() {
            self.rename.push(Renaming { old: Vehicle::default(), new });
        }
        let sources = expand_wildcards(&self.sources)?;
        let settings = global.settings()?;
        let store = SharedStore::new(open_store(&settings, Store::open_for_bulk)?);
        let last_correction = store.lock().corrections().last_applied()?;
        let mut has_failed = false;
        for path in &sources {
            if let Err(error) = self.merge_one(&store, path) {
                print_error(&error);
                has_failed = true;
            }
        }
        // Works out the trips of the merged fixes.
        store.catch_up()?;
        // The merged files may have brought erasures or renames. This file's own export files must
        // then follow those too.
        let has_new_corrections = print_adopted(&store, last_correction, &settings)?;
        if has_new_corrections {
            has_failed |= correct_copies(&store, &settings)? == Outcome::Failure;
        }
        // Wipes the bytes of any rows that the merged corrections have erased.
        store.corrector().finish()?;
        Ok(Outcome::success_if(!has_failed))
    }

    /// The name under which another file's `vehicle` is stored here.
    fn name_for(&self, vehicle: &Vehicle) -> Vehicle {
        let renaming = self.rename.iter().find(|renaming| renaming.old == *vehicle);
        renaming.map_or(vehicle, |renaming| &renaming.new).clone()
    }

    /// Merges the rows that can still be read from a damaged file.
    fn salvage_one(&self, store: &SharedStore, path: &Path) -> Result<()> {
        let never_cancel = || Ok(());
        let salvaged = store.salvage(path, &|vehicle| self.name_for(vehicle), &never_cancel)?;
        if salvaged.rows == 0 && !salvaged.lost.is_empty() {
            return Err(Error::new(format!("no row of {} can be read", path.display())).with_hint(
                "check that it was a trackbox file; if so, `trackbox db restore` a backup",
            ));
        }
        print_line(format_args!("{}:", path.display()))?;
        print_added(&salvaged.added)?;
        print_line(format_args!(
            "  {} {were} salvaged, and {}",
            counted(salvaged.rows, "row"),
            salvaged.losses(),
            were = by_count(salvaged.rows, "was", "were")
        ))
    }

    fn merge_one(&self, store: &SharedStore, path: &Path) -> Result<()> {
        // With no suffix, `companion` gives the file's real path, with links resolved.
        if DatabaseFile::companion(path, "") == DatabaseFile::companion(store.lock().path(), "") {
            return Err(Error::new(format!("cannot merge {} into itself", path.display()))
                .with_hint("name the other file with --db"));
        }
        if self.salvage {
            return self.salvage_one(store, path);
        }
        let source = Store::open_unchanged(path)?;
        if source.has_used_roads()? && !store.lock().trips().has_roads()? {
            tracing::warn!(
                "the trips of {} follow roads, but here they get straight lines and no addresses \
                 (hint: run `trackbox roads import` for this database too)",
                path.display()
            );
        }
        let unnamed = Vehicle::default();
        let vehicles = source.layers().vehicles()?;
        for Renaming { old, .. } in &self.rename {
            if !vehicles.contains(old) {
                tracing::warn!("{} has no vehicle \"{old}\" to rename", path.display());
            }
        }
        if self.name_for(&unnamed) == unnamed
            && store.lock().records().has_other_vehicle_named(&source, &unnamed)?
        {
            tracing::warn!(
                "{} and another box both used the vehicle name \"default\", \
                 so their data is mixed as one vehicle's; \
                 to part them, merge it again with --rename default=NAME",
                path.display()
            );
        }
        let added = store.merge(&source, |vehicle| self.name_for(vehicle))?;
        print_line(format_args!("{}:", path.display()))?;
        print_added(&added)?;
        conflict_advice(&added, "--rename").iter().try_for_each(print_line)
    }
}
