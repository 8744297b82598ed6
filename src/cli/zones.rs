//! `trackbox zone`

use clap::Subcommand;

use super::output::say;
use super::vehicles::{ListCommand, open_to_correct};
use super::{Global, Outcome};
use crate::error::{Error, Result};
use crate::report::Report;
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
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let names = match self {
            Self::Remove { names } => names,
            Self::List(list) => {
                return list.show(Report::of_zones(&Store::open_existing(&settings.database)?)?);
            }
        };
        let store = open_to_correct(&settings)?;
        let counts = store.write(|writer| {
            names
                .iter()
                .map(|name| match writer.remove_zones(name)? {
                    0 => Err(Error::usage(format!(
                        "there is no zone \"{name}\", so nothing was removed"
                    ))
                    .with_hint("`trackbox zone list` shows their names")),
                    count => Ok(count),
                })
                .collect::<Result<Vec<_>>>()
        })?;
        for (name, count) in names.iter().zip(counts) {
            let what = if count == 1 { "the zone".into() } else { format!("{count} zones named") };
            say(format_args!("removed {what} \"{name}\""))?;
        }
        store.catch_up()?;
        say("trips, stops and events are up to date").map(|()| Outcome::Success)
    }
}
