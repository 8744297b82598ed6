//! `trackbox db prune`

use clap::Args;

use super::flags::{TimeZoneFlag, warn_if_unknown};
use super::output::{can_ask, confirm, say};
use crate::collector::claims_of;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::settings::{Age, Moment, Settings, parse_age};
use crate::store::{Claim, Consumer, Pruned, Pruning, SharedStore, Store};
use crate::transfer::redate;

#[derive(Args)]
pub(super) struct PruneCommand {
    /// Delete what is older than this: 2025-06-10, or an age such as 365d
    #[arg(long, value_name = "TIME", value_parser = parse_cut)]
    before: Moment,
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

fn parse_cut(text: &str) -> Result<Moment, String> {
    match parse_age(text) {
        Ok(Age::Unclear(advice)) => Err(advice),
        _ => text.parse(),
    }
}

impl PruneCommand {
    pub fn run(self, mut store: Store, settings: &Settings) -> Result<()> {
        let before = self.before.period(self.zone.or_configured(settings), Timestamp::now()).from;
        warn_if_unknown(&store, self.vehicle.as_ref())?;
        let vehicles = self.vehicle.map_or_else(|| store.vehicles(), |one| Ok(vec![one]))?;
        let mut claims = claims_of(settings)?;
        // A server that is synced to by hand is not in the settings.
        for consumer in store.consumers()? {
            match consumer {
                Consumer::Sync(server) => claims.push(Claim::of_sync(server)),
                Consumer::Forward(target) if settings.file.is_none() => {
                    claims.push(Claim::of_forward(target));
                }
                _ => {}
            }
        }
        let pruning = Pruning::before(before, &claims);

        if self.dry_run || !self.yes && can_ask() {
            // Trips that are still to be worked out would be missing from the count.
            store.catch_up().ok();
            let mut foreseen = Pruned::default();
            vehicles
                .iter()
                .try_for_each(|one| store.foresee_pruning(one, pruning, &mut foreseen))?;
            tell("would delete", before, &foreseen)?;
            if self.dry_run || foreseen.rows.is_empty() {
                return Ok(());
            }
            if !confirm("Delete them for good?")? {
                return Err(Error::new("nothing was deleted"));
            }
        }
        let (store, mut pruned) = (SharedStore::new(store), Pruned::default());
        redate(&store)?;
        for vehicle in &vehicles {
            while store.lock().prune_some(vehicle, pruning, &mut pruned)? {}
        }
        // So that `status` shows the backlog of a server that has never been reached.
        for claim in claims.iter().filter(|claim| matches!(claim.consumer, Consumer::Sync(_))) {
            store.write(|writer| writer.add_consumer(&claim.consumer, &Layer::ALL))?;
        }
        tell("deleted", before, &pruned)
    }
}

fn tell(verb: &str, before: Timestamp, pruned: &Pruned) -> Result<()> {
    say(format_args!("{verb} {} rows from before {before}", pruned.rows.values().sum::<u64>()))?;
    pruned.rows.iter().try_for_each(|(layer, rows)| say(format_args!("  {layer}: {rows}")))?;
    for (vehicle, (time, claim)) in &pruned.held_back {
        let reason = match &claim.consumer {
            Consumer::Sync(server) => format!(
                "is unsent; run `trackbox sync` first, or `trackbox sync --forget {server}`"
            ),
            Consumer::Forward(_) => format!(
                "{} has yet to send; let the collector send it, or take it out of the settings",
                claim.name
            ),
            Consumer::Export(_) => format!(
                "{} has yet to write; let the collector run it, or take it out of the settings",
                claim.name
            ),
        };
        say(format_args!("{vehicle}: kept all from {time} on, which {reason}"))?;
    }
    Ok(())
}
