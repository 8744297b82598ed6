//! `trackbox erase`

use clap::Args;

use super::corrections::correct_copies;
use super::flags::{TimeZoneFlag, period_of};
use super::output::{confirm, print_line};
use super::summary::print_row_counts;
use super::vehicles::{open_to_correct, require_known};
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result};
use crate::model::{Period, Timestamp, Tz, Vehicle};
use crate::settings::{Secret, Settings, SyncSettings, TimeRange, TimeSpec};
use crate::store::{DatabaseFile, RowCounts};
use crate::sync::{RemoteVehicle, Target};

#[derive(Args)]
pub(super) struct EraseCommand {
    /// Whose data to erase
    #[arg(long, value_name = "NAME")]
    vehicle: Vehicle,
    /// From this time on, as in 2025-06-10T17:30, or from the start of this day
    #[arg(long, value_name = "TIME")]
    from: TimeSpec,
    /// Up to and including this time or day [default: the vehicle's last fix]
    #[arg(long, value_name = "TIME")]
    to: Option<TimeSpec>,
    /// Erase nothing, and let a backup or a log fill this part of an erased period again
    #[arg(long, conflicts_with = "dry_run")]
    reopen: bool,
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
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        let is_url = |name: &&str| {
            ["postgres://", "postgresql://"].iter().any(|start| name.starts_with(start))
        };
        match global.db.as_deref().and_then(|db| db.to_str()).filter(is_url) {
            Some(url) => self.on_server(url, &settings).map(|()| Outcome::Success),
            None => self.in_file(&settings),
        }
    }

    fn in_file(&self, settings: &Settings) -> Result<Outcome> {
        let vehicle = &self.vehicle;
        let zone = self.zone.or_configured(settings);
        let store = open_to_correct(settings)?;
        require_known(&store.lock(), vehicle)?;
        store.catch_up()?;
        let period = self.period(store.lock().corrections().history_of(vehicle)?, zone)?;
        if self.reopen {
            self.say_reopened(store.corrector().reopen(vehicle, period)?, period, zone)?;
            print_line(
                "to bring its rows back, merge a backup that has them: trackbox merge BACKUP",
            )?;
            return correct_copies(&store, settings);
        }
        let rows = store.lock().corrections().preview_erasure(vehicle, period)?;
        if !self.is_confirmed(&rows, period, zone)? {
            return Ok(Outcome::Success);
        }
        store.corrector().erase(vehicle, period, self.to.is_some())?;
        print_line(format_args!("erased {}:", self.subject(period, zone)))?;
        print_row_counts(&rows)?;
        let outcome = correct_copies(&store, settings);
        store.corrector().finish()?;
        for label in [DatabaseFile::DAMAGED, DatabaseFile::REPLACED] {
            for file in DatabaseFile::files_set_aside(&settings.database, label) {
                tracing::warn!("{} may still hold that period; delete it", file.display());
            }
        }
        print_line(
            "earlier backups, imported files and the handset's own memory still hold what they held",
        )?;
        outcome
    }

    fn on_server(&self, url: &str, settings: &Settings) -> Result<()> {
        let vehicle = &self.vehicle;
        let zone = self.zone.or_configured(settings);
        let target = Target::new(&SyncSettings::new(Secret(url.into())))?;
        let cannot = |error: Error| error.within(format_args!("cannot erase on {}", target.name()));
        let mut remote =
            RemoteVehicle::connect(&target, vehicle, settings.thresholds).map_err(cannot)?;
        let history = remote.history().map_err(cannot)?.ok_or_else(|| {
            Error::usage(format!("{} has no vehicle \"{vehicle}\"", target.name()))
                .with_hint("its table vehicles lists them")
        })?;
        let period = self.period(Some(history), zone)?;
        if self.reopen {
            self.say_reopened(remote.reopen(period).map_err(cannot)?, period, zone)?;
            return print_line("a box that still has its rows sends them at its next sync");
        }
        let rows = remote.preview_erasure(period).map_err(cannot)?;
        if !self.is_confirmed(&rows, period, zone)? {
            return Ok(());
        }
        remote.erase(period).map_err(cannot)?;
        print_line(format_args!("erased {} on {}:", self.subject(period, zone), target.name()))?;
        print_row_counts(&rows)?;
        print_line("the boxes' own files still hold what they held")
    }

    /// The period of `--from` and `--to`, cut off at the end of the vehicle's `history`. With
    /// `--to`, it may reach on until now.
    fn period(&self, history: Option<Period>, zone: Tz) -> Result<Period> {
        let span = TimeRange { from: Some(self.from.clone()), to: self.to.clone() };
        let Period { from, to } = period_of(&span, zone)?;
        let now = Some(Timestamp::now()).filter(|_| self.to.is_some());
        let end = history.map(|all| all.to).max(now).map(|end| end.min(to));
        let to = end.filter(|&end| end >= from).ok_or_else(|| {
            Error::usage(format!("--from ({from}) is after the vehicle's last fix"))
                .with_hint("`trackbox vehicle list` shows when that was")
        })?;
        Ok(Period { from, to })
    }

    fn subject(&self, period: Period, zone: Tz) -> String {
        let [from, to] = [period.from, period.to].map(|time| time.local_text(zone));
        format!("\"{}\" from {from} to {to} ({zone})", self.vehicle)
    }

    /// Shows what would go and asks, as the flags say. `false` for a dry run.
    fn is_confirmed(&self, rows: &RowCounts, period: Period, zone: Tz) -> Result<bool> {
        if self.yes && !self.dry_run {
            return Ok(true);
        }
        print_line(format_args!("would erase {}:", self.subject(period, zone)))?;
        print_row_counts(rows)?;
        if self.dry_run || confirm("Erase it for good, with all that comes in for it later?")? {
            return Ok(!self.dry_run);
        }
        Err(Error::new("nothing was erased").with_hint("answer y, or give --yes"))
    }

    fn say_reopened(&self, was_erased: bool, period: Period, zone: Tz) -> Result<()> {
        let subject = self.subject(period, zone);
        if was_erased {
            return print_line(format_args!("reopened {subject}"));
        }
        Err(Error::usage(format!("nothing is erased of {subject}"))
            .with_hint("`trackbox corrections` lists a file's erasures; a server keeps each under the name that the \
             vehicle had then"))
    }
}
