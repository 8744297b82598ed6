//! `trackbox erase`: removes a vehicle's rows of one period for good, from the database file, or
//! from a PostGIS server if `--db` is a URL.
//!
//! An erased period also refuses rows that arrive for it later, until it is *reopened*.

use clap::Args;

use super::corrections::correct_copies;
use super::flags::{TimeZoneFlag, period_of};
use super::output::{confirm, print_line};
use super::server_flags::ServerFlags;
use super::summary::print_row_counts;
use super::vehicles::{open_existing_for_writing, require_known};
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result};
use crate::model::{Period, Timestamp, Tz, Vehicle};
use crate::settings::{Settings, TimeRange, TimeSpec};
use crate::store::{DatabaseFile, ErasureEnd, RowCounts};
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
    #[command(flatten)]
    server: ServerFlags,
}

impl EraseCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings_allowing_server()?;
        match self.server.target(global, &settings)? {
            Some(target) => self.on_server(&target, &settings).map(|()| Outcome::Success),
            None => self.in_file(&settings),
        }
    }

    fn in_file(&self, settings: &Settings) -> Result<Outcome> {
        let vehicle = &self.vehicle;
        let zone = self.zone.or_configured(settings);
        let store = open_existing_for_writing(settings)?;
        require_known(&store.lock(), vehicle)?;
        // Unfinished erasures and renames come first, since they change the vehicle's history.
        store.catch_up()?;
        let history = store.lock().corrections().history_of(vehicle)?;
        let period = self.period(history, zone)?;
        if self.reopen {
            let was_erased = store.corrector().reopen(vehicle, period)?;
            self.print_reopened(was_erased, period, zone)?;
            print_line(
                "to bring its rows back, merge a backup that has them: trackbox merge BACKUP",
            )?;
            return correct_copies(&store, settings);
        }
        let rows = store.lock().corrections().preview_erasure(vehicle, period)?;
        if !self.is_confirmed(&rows, period, zone)? {
            return Ok(Outcome::Success);
        }
        let end = if self.to.is_some() { ErasureEnd::Chosen } else { ErasureEnd::LastFix };
        store.corrector().erase(vehicle, period, end)?;
        print_line(format_args!("erased {}:", self.describe(period, zone)))?;
        print_row_counts(&rows)?;
        let outcome = correct_copies(&store, settings);
        // Wipes the erased rows' bytes from the file.
        store.corrector().finish()?;
        // Earlier databases that a recovery or a restore has renamed are not erased from.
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

    fn on_server(&self, target: &Target, settings: &Settings) -> Result<()> {
        let vehicle = &self.vehicle;
        let zone = self.zone.or_configured(settings);
        let in_context =
            |error: Error| error.within(format_args!("cannot erase on {}", target.name()));
        let mut remote =
            RemoteVehicle::connect(target, vehicle, settings.thresholds).map_err(in_context)?;
        let history = remote.history().map_err(in_context)?.ok_or_else(|| {
            Error::usage(format!("{} has no vehicle \"{vehicle}\"", target.name()))
                .with_hint("its table vehicles lists them")
        })?;
        let period = self.period(Some(history), zone)?;
        if self.reopen {
            let was_erased = remote.reopen(period).map_err(in_context)?;
            self.print_reopened(was_erased, period, zone)?;
            return print_line("a box that still has its rows sends them at its next sync");
        }
        let rows = remote.preview_erasure(period).map_err(in_context)?;
        if !self.is_confirmed(&rows, period, zone)? {
            return Ok(());
        }
        remote.erase(period).map_err(in_context)?;
        print_line(format_args!("erased {} on {}:", self.describe(period, zone), target.name()))?;
        print_row_counts(&rows)?;
        print_line("the boxes' own files still hold what they held")
    }

    /// The period of `--from` and `--to`. `history` spans all that is known of the vehicle, and the
    /// period ends with it at the latest. Only an explicit `--to` may reach further, up to now.
    fn period(&self, history: Option<Period>, zone: Tz) -> Result<Period> {
        let span = TimeRange { from: Some(self.from.clone()), to: self.to.clone() };
        let Period { from, to } = period_of(&span, zone)?;
        let mut latest_end = history.map(|history| history.to);
        if self.to.is_some() {
            // `None` is less than any time.
            latest_end = latest_end.max(Some(Timestamp::now()));
        }
        let end = latest_end.map(|latest_end| latest_end.min(to));
        let to = end.filter(|&end| end >= from).ok_or_else(|| {
            Error::usage(format!("--from ({from}) is after the vehicle's last fix"))
                .with_hint("`trackbox vehicle list` shows when that was")
        })?;
        Ok(Period { from, to })
    }

    /// The vehicle and the period, for a message.
    fn describe(&self, period: Period, zone: Tz) -> String {
        let [from, to] = [period.from, period.to].map(|time| time.local_text(zone));
        format!("\"{}\" from {from} to {to} ({zone})", self.vehicle)
    }

    /// Shows what would be erased and asks, unless `--yes` is given. Returns `false` for a dry run,
    /// and fails if the user declines.
    fn is_confirmed(&self, rows: &RowCounts, period: Period, zone: Tz) -> Result<bool> {
        if self.yes && !self.dry_run {
            return Ok(true);
        }
        print_line(format_args!("would erase {}:", self.describe(period, zone)))?;
        print_row_counts(rows)?;
        if self.dry_run {
            return Ok(false);
        }
        if confirm("Erase it for good, with all that comes in for it later?")? {
            return Ok(true);
        }
        Err(Error::new("nothing was erased").with_hint("answer y, or give --yes"))
    }

    fn print_reopened(&self, was_erased: bool, period: Period, zone: Tz) -> Result<()> {
        let subject = self.describe(period, zone);
        if was_erased {
            return print_line(format_args!("reopened {subject}"));
        }
        Err(Error::usage(format!("nothing is erased of {subject}"))
            .with_hint("`trackbox corrections` lists a file's erasures; a server keeps each under the name that the \
             vehicle had then"))
    }
}
