//! `trackbox zone`: lists or removes zones, the named areas that vehicles enter and leave.

use clap::Subcommand;

use super::output::print_line;
use super::vehicles::{ListCommand, open_existing_for_writing};
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result};
use crate::report::Report;
use crate::settings::Settings;
use crate::store::Store;

#[derive(Subcommand)]
pub(super) enum ZoneCommand {
    /// Show each zone, its speed limit, size and centre
    List(ListCommand),
    /// Delete zones by name, and work out the stops and events anew
    Remove {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
}

impl ZoneCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        match self {
            Self::List(list) => {
                list.show(Report::of_zones(&Store::open_existing(&settings.database)?)?)
            }
            Self::Remove { names } => remove(&names, &settings),
        }
    }
}

/// Removes all zones of these names, or none if one name is unknown.
fn remove(names: &[String], settings: &Settings) -> Result<Outcome> {
    let store = open_existing_for_writing(settings)?;
    let counts = store.write(|writer| {
        let mut counts = Vec::new();
        for name in names {
            let count = writer.records().remove_zones(name)?;
            if count == 0 {
                let message = format!("there is no zone \"{name}\", so nothing was removed");
                return Err(
                    Error::usage(message).with_hint("`trackbox zone list` shows their names")
                );
            }
            counts.push(count);
        }
        Ok(counts)
    })?;
    for (name, count) in names.iter().zip(counts) {
        let what = if count == 1 { "the zone".into() } else { format!("{count} zones named") };
        print_line(format_args!("removed {what} \"{name}\""))?;
    }
    store.catch_up()?;
    print_line("trips, stops and events are up to date")?;
    Ok(Outcome::Success)
}
