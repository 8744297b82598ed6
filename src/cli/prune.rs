//! `trackbox db prune`: shows which rows are old, asks, and deletes them. Old rows are kept while a
//! *consumer* (an export job, a sync server or a `[[forward]]` target) has yet to get them.

use clap::Args;

use super::Outcome;
use super::flags::TimeZoneFlag;
use super::output::{can_ask, confirm, print_line};
use crate::error::{Error, Result};
use crate::maintenance::prune::ManualPruning;
use crate::model::{Timestamp, Vehicle};
use crate::plural::counted;
use crate::report::require_vehicle;
use crate::settings::{Age, Settings, TimeSpec, parse_age};
use crate::store::{Consumer, Pruned, SharedStore, Store};

#[derive(Args)]
pub(super) struct PruneCommand {
    /// Delete what is older than this: 2025-06-10, or an age such as 365d
    #[arg(long, value_name = "TIME", value_parser = parse_cutoff)]
    before: TimeSpec,
    /// Only this vehicle [default: all]
    #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
    vehicle: Option<Vehicle>,
    /// Show what would go, and delete nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first, as is done on a terminal
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    zone: TimeZoneFlag,
}

/// Parses `--before`, and refuses an age that could be misread, since deleting cannot be undone.
fn parse_cutoff(text: &str) -> Result<TimeSpec, String> {
    match parse_age(text) {
        Ok(Age::Ambiguous(advice)) => Err(advice),
        _ => text.parse(),
    }
}

impl PruneCommand {
    pub fn run(self, mut store: Store, settings: &Settings) -> Result<Outcome> {
        let zone = self.zone.or_configured(settings);
        // A day or a month stands for its start.
        let before = self.before.period(zone, Timestamp::now()).from;
        if let Some(vehicle) = &self.vehicle {
            require_vehicle(&store, vehicle, &settings.expected_vehicles())?;
        }
        let pruning = ManualPruning::plan(&store, settings, before, self.vehicle)?;

        let must_confirm = !self.yes && can_ask();
        if self.dry_run || must_confirm {
            let preview = pruning.preview(&mut store)?;
            print_pruned("would delete", before, &preview)?;
            if self.dry_run || preview.rows.is_empty() {
                return Ok(Outcome::Success);
            }
            if !confirm("Delete them for good?")? {
                return Err(Error::new("nothing was deleted"));
            }
        }
        let store = SharedStore::new(store);
        print_pruned("deleted", before, &pruning.run(&store)?)?;
        Ok(Outcome::Success)
    }
}

/// Prints the number of rows of each layer, and then which consumers old rows are kept for.
fn print_pruned(verb: &str, before: Timestamp, pruned: &Pruned) -> Result<()> {
    print_line(format_args!(
        "{verb} {} from before {before}",
        counted(pruned.rows.values().sum::<u64>(), "row")
    ))?;
    for (layer, rows) in &pruned.rows {
        print_line(format_args!("  {layer}: {rows}"))?;
    }
    for (vehicle, (time, hold)) in &pruned.held_back {
        let reason = match &hold.consumer {
            Consumer::Sync(server) => format!(
                "is unsent; run `trackbox sync` first, or `trackbox sync --forget {server}`"
            ),
            Consumer::Forward(_) => format!(
                "{} has yet to send; let the collector send it, or take it out of the settings",
                hold.name
            ),
            Consumer::Export(_) => format!(
                "{} has yet to write; let the collector run it, or take it out of the settings",
                hold.name
            ),
        };
        print_line(format_args!("{vehicle}: kept all from {time} on, which {reason}"))?;
    }
    Ok(())
}
