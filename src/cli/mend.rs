//! `trackbox vehicle`, `trackbox zone` and `trackbox erase`

use clap::{Args, Subcommand};

use super::flags::{TimeZoneFlag, known_vehicles, period_of};
use super::output::{confirm, progress_bar, say, stream};
use super::summary::{say_added, say_rows};
use super::{Global, Outcome, open_caught_up, open_store};
use crate::collector::{amend_exports, ask_collector};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::report::{Report, Style};
use crate::settings::{Moment, Settings, Span};
use crate::store::{CollectorLock, Consumer, SharedStore, Store};

#[derive(Args)]
pub(super) struct ListCommand {
    #[arg(long, ignore_case = true, default_value = "table")]
    format: Style,
}

impl ListCommand {
    fn show(&self, report: Report) -> Result<Outcome> {
        stream(|out| report.write(self.format, out)).map(|_| Outcome::Success)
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
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let (old, new) = match self {
            Self::Rename { old, new } => (old, new),
            Self::List(list) => {
                return list
                    .show(Report::of_vehicles(&open_caught_up(&settings)?, settings.time_zone)?);
            }
        };
        if old == new {
            return Err(Error::usage("the two names are the same").with_hint("give OLD, then NEW"));
        }
        let store = open_to_mend(&settings)?;
        require_known(&store.lock(), &old)?;
        let joins = store.lock().vehicles()?.contains(&new);
        let bar = progress_bar(store.lock().count_of(Layer::Fixes, &old)? as u64, "{pos}/{len}");
        let added = store.rename(&old, &new, &|fixes| bar.inc(fixes))?;
        drop(bar);
        say(format_args!("{} \"{old}\" to \"{new}\":", if joins { "joined" } else { "renamed" }))?;
        say_added(&added)?;
        if added.fixes.conflicting > 0 {
            say("  the conflicting ones are over 50 m from a fix of the same time, and are kept \
                 in the table conflicts")?;
        }
        let fed = settings.sources.iter().map(|source| &source.vehicle);
        let is_fed =
            fed.chain(settings.inbox.iter().map(|inbox| &inbox.vehicle)).any(|v| *v == old);
        let running = ask_collector(&settings.database).ok().flatten();
        let mut live = running.into_iter().flat_map(|status| status.sources);
        if is_fed || live.any(|source| source.vehicle == old.as_str()) {
            tracing::warn!(
                "a collector that logs as \"{old}\" starts that vehicle anew; give it the new name, \
                 and then rename once more"
            );
        }
        pass_on(&store, &settings)
    }
}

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
        let store = open_to_mend(&settings)?;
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

#[derive(Args)]
pub(super) struct EraseCommand {
    /// Whose data to erase
    #[arg(long, value_name = "NAME")]
    vehicle: Vehicle,
    /// From this time on, as in 2025-06-10T17:30, or from the start of this day
    #[arg(long, value_name = "TIME")]
    from: Moment,
    /// Up to and including this time or day [default: the vehicle's last fix]
    #[arg(long, value_name = "TIME")]
    to: Option<Moment>,
    /// Show what would go, and erase nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    zone: TimeZoneFlag,
}

impl EraseCommand {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let (settings, vehicle) = (global.settings()?, &self.vehicle);
        let (store, zone) = (open_to_mend(&settings)?, self.zone.or_configured(&settings));
        if store.lock().erasures(vehicle)?.0.is_empty() {
            require_known(&store.lock(), vehicle)?;
        }
        let period = self.period(&store.lock(), &settings)?;
        store.catch_up()?;
        let rows = store.lock().foresee_erasure(vehicle, period)?;
        let [from, to] =
            [period.from, period.to].map(|time| time.utc().with_timezone(&zone).format("%F %T"));
        let what = format!("\"{vehicle}\" from {from} to {to} ({zone})");
        if self.dry_run || !self.yes {
            say(format_args!("would erase {what}:"))?;
            say_rows(&rows)?;
            if self.dry_run {
                return Ok(Outcome::Success);
            }
            if !confirm("Erase it for good, with all that comes in for it later?")? {
                return Err(Error::new("nothing was erased").with_hint("answer y, or give --yes"));
            }
        }
        store.erase(vehicle, period)?;
        say(format_args!("erased {what}:"))?;
        say_rows(&rows)?;
        let outcome = pass_on(&store, &settings);
        store.lock().wipe()?;
        for label in [Store::DAMAGED, Store::REPLACED] {
            for file in Store::predecessors(&settings.database, label) {
                tracing::warn!("{} may still hold that period; delete it", file.display());
            }
        }
        say(
            "earlier backups, imported files and the handset's own memory still hold what they held",
        )?;
        outcome
    }

    /// It never reaches into the future, where it would silently stop the logging.
    fn period(&self, store: &Store, settings: &Settings) -> Result<Period> {
        let span = Span { from: Some(self.from.clone()), to: self.to.clone() };
        let Period { from, to } = period_of(&span, self.zone.or_configured(settings))?;
        let last = store.time_span(&self.vehicle)?.map(|span| span.to);
        let now = Some(Timestamp::now()).filter(|_| self.to.is_some());
        let end = last.max(now).map(|end| end.min(to)).filter(|&end| end >= from);
        let to = end.ok_or_else(|| {
            Error::usage(format!("--from ({from}) is after the vehicle's last fix"))
                .with_hint("`trackbox vehicle list` shows when that was")
        })?;
        Ok(Period { from, to })
    }
}

pub(super) fn open_to_mend(settings: &Settings) -> Result<SharedStore> {
    Store::open_existing(&settings.database)?;
    open_store(settings, Store::open).map(SharedStore::new)
}

fn require_known(store: &Store, vehicle: &Vehicle) -> Result<()> {
    match known_vehicles(store, vehicle)? {
        None => Ok(()),
        Some(known) => Err(Error::usage(format!("there is no vehicle \"{vehicle}\""))
            .with_hint(format!("the file has: {known}"))),
    }
}

fn is_collector_running(settings: &Settings) -> bool {
    CollectorLock::was_ever_taken(&settings.database)
        && matches!(CollectorLock::take(&settings.database), Ok(None))
}

/// Brings an amendment to the export jobs' files, unless a collector does, and says who is still to
/// hear of it.
pub(super) fn pass_on(store: &SharedStore, settings: &Settings) -> Result<Outcome> {
    let consumers = store.lock().consumers()?;
    let has_jobs = consumers.iter().any(|consumer| matches!(consumer, Consumer::Export(_)));
    if has_jobs && is_collector_running(settings) {
        tracing::info!("the collector now mends the files of its export jobs");
    } else if !settings.jobs.is_empty() {
        amend_exports(&settings.jobs, store)?;
        tracing::info!("the files of the export jobs are mended");
    } else if has_jobs {
        tracing::info!("the files of the export jobs are mended when the collector next starts");
    }
    for consumer in consumers {
        if let Consumer::Sync(server) = consumer {
            tracing::info!("{server} follows at the next sync");
        }
    }
    Ok(Outcome::Success)
}
