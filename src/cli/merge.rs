//! `trackbox merge`

use std::path::{Path, PathBuf};

use clap::Args;

use super::corrections::{correct_copies, say_adopted};
use super::output::{print_error, print_line};
use super::summary::{conflict_advice, print_added};
use super::{GlobalFlags, Outcome, expand_wildcards, open_store};
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::store::{DatabaseFile, SharedStore, Store};

#[derive(Args)]
pub(super) struct MergeCommand {
    /// The files to read; they are left unchanged
    #[arg(required = true, value_name = "OTHER.sqlite")]
    sources: Vec<PathBuf>,
    /// Store these files' vehicle OLD under the name NEW; may be given several times
    #[arg(long, value_name = "OLD=NEW", value_parser = parse_renaming)]
    rename: Vec<(Vehicle, Vehicle)>,
    /// Short for --rename default=NAME
    #[arg(long, value_name = "NAME")]
    vehicle: Option<Vehicle>,
    /// The files are damaged: take every row that can be read, and say what was lost
    #[arg(long)]
    salvage: bool,
}

fn parse_renaming(text: &str) -> Result<(Vehicle, Vehicle), String> {
    let (old, new) = text.split_once('=').ok_or("expected OLD=NEW, as in default=van-2")?;
    Ok((old.parse()?, new.parse()?))
}

impl MergeCommand {
    pub fn run(mut self, global: &GlobalFlags) -> Result<Outcome> {
        self.rename.extend(self.vehicle.take().map(|name| (Vehicle::default(), name)));
        let sources = expand_wildcards(&self.sources)?;
        let settings = global.settings()?;
        let store = SharedStore::new(open_store(&settings, Store::open_for_bulk)?);
        let known = store.lock().corrections().last_applied()?;
        let mut has_failed = false;
        for path in &sources {
            if let Err(error) = self.merge_one(&store, path) {
                print_error(&error);
                has_failed = true;
            }
        }
        store.catch_up()?;
        if say_adopted(&store, known, &settings)? {
            has_failed |= correct_copies(&store, &settings)? == Outcome::Failure;
        }
        store.corrector().finish().map(|()| Outcome::of(!has_failed))
    }

    fn name_for(&self, vehicle: &Vehicle) -> Vehicle {
        self.rename.iter().find(|(old, _)| old == vehicle).map_or(vehicle, |(_, new)| new).clone()
    }

    fn salvage_one(&self, store: &SharedStore, path: &Path) -> Result<()> {
        let salvaged = store.salvage(path, &|vehicle| self.name_for(vehicle), &|| Ok(()))?;
        if salvaged.rows == 0 && !salvaged.lost.is_empty() {
            return Err(Error::new(format!("no row of {} can be read", path.display())).with_hint(
                "check that it was a trackbox file; if so, `trackbox db restore` a backup",
            ));
        }
        print_line(format_args!("{}:", path.display()))?;
        print_added(&salvaged.added)?;
        print_line(format_args!(
            "  {} rows were salvaged, and {}",
            salvaged.rows,
            salvaged.losses()
        ))
    }

    fn merge_one(&self, store: &SharedStore, path: &Path) -> Result<()> {
        if DatabaseFile::companion(path, "") == DatabaseFile::companion(store.lock().path(), "") {
            return Err(Error::new(format!("cannot merge {} into itself", path.display()))
                .with_hint("name the other file with --db"));
        }
        if self.salvage {
            return self.salvage_one(store, path);
        }
        let source = Store::open_unchanged(path)?;
        let unnamed = Vehicle::default();
        let vehicles = source.layers().vehicles()?;
        for (old, _) in self.rename.iter().filter(|(old, _)| !vehicles.contains(old)) {
            tracing::warn!("{} has no vehicle \"{old}\" to rename", path.display());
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
