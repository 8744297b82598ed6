//! `trackbox import`: reads files into the database, or undoes that, and prints a summary.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use chrono::NaiveDate;
use clap::Args;
use encoding_rs::Encoding;
use serde::Serialize;

use super::corrections::correct_copies;
use super::dry_run::{Presentation, print_counts};
use super::output::{print_error, print_json, print_line, progress_bar};
use super::summary::{conflict_advice, print_added};
use super::vehicles::open_existing_for_writing;
use super::{GlobalFlags, Outcome, expand_wildcards, open_store};
use crate::error::{Error, Result};
use crate::format::{
    ColumnChoice, CoordinateChoice, Crs, DateOrder, FileSpeedUnit, LengthUnit, ReadOptions,
    parse_encoding,
};
use crate::import::{
    Destination, ImportOptions, Imported, LazyStore, PreviewRow, VehiclePreview, files_in, import,
    scratch_store, vehicles_in,
};
use crate::model::{Rollover, Tz, Vehicle};
use crate::names::parse_name;
use crate::report::printable;
use crate::settings::{parse_date, parse_time_zone};
use crate::store::{Added, RowCounts, SharedStore, Store, Undone};

#[derive(Args)]
pub(super) struct ImportCommand {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The name to store the data under [default: the name in the file, else "default"]
    #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
    vehicle: Option<Vehicle>,
    /// The zone of times that have no offset [default: UTC for GPX, else the setting time_zone]
    #[arg(long, visible_alias = "tz", alias = "timezone", value_name = "ZONE")]
    #[arg(value_parser = parse_time_zone)]
    time_zone: Option<Tz>,
    /// What comes first in a date such as 03/04/2025 [default: what the file's dates show]
    #[arg(long, value_name = "ORDER", ignore_case = true)]
    date_order: Option<DateOrder>,
    /// Say what a column holds, as in lat=Breite; ROLE= leaves a role unused
    ///
    /// HEADER is the column's header or its number. The roles are time, date, year, month, day,
    /// hour, minute, second, millisecond, am_pm, time_zone, utc_time, lat, lon, position, wkt,
    /// north_south, east_west, vehicle, altitude, speed, course, satellites, hdop, quality, valid,
    /// accuracy, source, origin, name, description, symbol, radius, unit, speed_limit and kind.
    #[arg(long, value_name = "ROLE=HEADER")]
    column: Vec<ColumnChoice>,
    /// The unit of the file's speeds [default: what the header or the positions show]
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    speed_unit: Option<FileSpeedUnit>,
    /// The unit of heights and radii: m, km, cm, mm, ft, yd, mi or nmi [default: the header's, else
    /// m]
    #[arg(long, value_name = "UNIT", value_parser = parse_name::<LengthUnit>)]
    length_unit: Option<LengthUnit>,
    /// Say how a table writes its coordinates, where its values leave that open
    ///
    /// Their order is lat-lon or lon-lat. Their notation is degrees, ddmm, e5, e6, e7 or
    /// semicircles. Their sides are north or south, and east or west. Separate several with commas.
    #[arg(long, value_name = "HOW", value_delimiter = ',', value_parser = parse_name::<CoordinateChoice>)]
    coordinates: Vec<CoordinateChoice>,
    /// The coordinate system of a file that declares none [default: EPSG:4326]
    #[arg(long, value_name = "EPSG:CODE")]
    crs: Option<Crs>,
    /// The encoding of text that is not UTF-8 and declares none [default: a guess]
    #[arg(long, value_name = "LABEL", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// The day, in UTC, of the first fix, for a log that names no date
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = parse_date)]
    date: Option<NaiveDate>,
    /// Add N times 1,024 weeks to every date
    #[arg(long, value_name = "N", default_value = "0")]
    #[arg(value_parser = clap::value_parser!(u8).range(..=i64::from(Rollover::MAX)))]
    week_rollover: u8,
    /// Show how the files would be read, and store nothing
    #[arg(long, conflicts_with = "undo")]
    dry_run: bool,
    /// Store positions even if they are unreliable, or no vehicle could have driven them
    #[arg(long)]
    force: bool,
    /// Take back what these files brought when they were imported with these flags
    #[arg(long)]
    undo: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

/// The result of the whole command. The fields' names are the keys of the JSON output.
#[derive(Default, Serialize)]
struct Summary {
    #[serde(flatten)]
    total: Added,
    files: Vec<FileSummary>,
    /// Only in a dry run: what the vehicles of all files together have driven.
    #[serde(skip_serializing_if = "Option::is_none")]
    vehicles: Option<Vec<VehiclePreview>>,
}

/// How the summary is given.
#[derive(Clone, Copy)]
struct Style {
    is_json: bool,
    /// Set in a dry run.
    preview: Option<Presentation>,
}

/// The result for one file, or for one member of an archive.
#[derive(Serialize)]
struct FileSummary {
    path: String,
    #[serde(flatten)]
    report: Imported,
    error: Option<String>,
    /// Only in a dry run.
    #[serde(skip_serializing_if = "Option::is_none")]
    first_rows: Option<Vec<PreviewRow>>,
}

impl ImportCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        let paths = expand_wildcards(&self.paths)?;
        let store = LazyStore::new(|| {
            if self.undo {
                return open_existing_for_writing(&settings);
            }
            if !self.dry_run {
                return Ok(SharedStore::new(open_store(&settings, Store::open_for_bulk)?));
            }
            let mut scratch = scratch_store()?;
            scratch.trips().set_thresholds(settings.thresholds);
            Ok(SharedStore::new(scratch))
        });
        // A database that cannot be opened is reported before any file is read.
        if self.undo || settings.database.exists() {
            store.store()?;
        }
        let presentation = Presentation {
            time_zone: self.time_zone.unwrap_or(settings.time_zone),
            units: settings.units,
        };
        let style = Style { is_json: self.json, preview: self.dry_run.then_some(presentation) };
        let reading = ReadOptions {
            renames_vehicle: self.vehicle.is_some(),
            date: self.date,
            time_zone: self.time_zone,
            home_zone: settings.time_zone,
            date_order: self.date_order,
            speed_unit: self.speed_unit,
            length_unit: self.length_unit,
            coordinates: self.coordinates,
            is_forced: self.force,
            columns: self.column,
            crs: self.crs,
            encoding: self.encoding,
            ..ReadOptions::default()
        };
        let vehicle = self.vehicle.unwrap_or_default();
        let options = ImportOptions {
            vehicle,
            reading,
            week_rollovers: self.week_rollover,
            is_undo: self.undo,
        };
        let mut summary = Summary::default();
        for (path, readable) in files_in(&paths, &settings.database) {
            let name = if path == Path::new("-") {
                "standard input".into()
            } else {
                path.display().to_string()
            };
            let reports = readable
                .and_then(|()| import_path(&store, &path, &name, &options))
                .unwrap_or_else(|error| vec![Imported::failed(error)]);
            // If the database has failed rather than the file, no other file would succeed either.
            let must_stop = reports.iter().any(Imported::is_store_failure)
                || store.is_used() && store.store().is_err();
            for report in reports {
                summary.add(&name, report, style)?;
            }
            if must_stop {
                break;
            }
        }
        let outcome = Outcome::success_if(summary.files.iter().all(|file| file.error.is_none()));
        if self.dry_run {
            let scratch = store.store()?;
            scratch.catch_up()?;
            summary.print_dry_run(vehicles_in(&scratch.lock())?, style)?;
            return Ok(outcome);
        }
        let advice = conflict_advice(&summary.total, "--vehicle");
        if self.json {
            print_json(&summary)?;
            if let Some(advice) = advice {
                tracing::warn!("{advice}");
            }
        } else {
            if summary.files.len() > 1 && !self.undo {
                print_line(format_args!("all {} files:", summary.files.len()))?;
                print_added(&summary.total)?;
            }
            if let Some(advice) = advice {
                print_line(advice)?;
            }
        }
        // Files that were all refused leave no new database behind. A log without a good fix is not
        // refused: it has been read, and there is nothing to settle.
        let is_refused = |file: &FileSummary| {
            file.error.is_some() && !file.report.diagnostics.is_whole_log
                || file.report.left_out.is_some()
        };
        let is_needless = !store.is_used() && summary.files.iter().all(is_refused);
        if is_needless || store.is_used() && store.store().is_err() {
            return Ok(outcome);
        }
        let store = store.store()?;
        // Works out the trips, stops and events of the new fixes.
        store.catch_up()?;
        // An undo that has been recorded as a correction must also reach the export files.
        let mut undone = summary.files.iter().filter_map(|file| file.report.undone.as_ref());
        let has_corrected = undone.any(|undone| undone.is_recorded);
        if has_corrected && correct_copies(store, &settings)? == Outcome::Failure {
            return Ok(Outcome::Failure);
        }
        Ok(outcome)
    }
}

impl Summary {
    /// Adds one file's report, and prints its warnings and its error. Unless the output is JSON, it
    /// prints the report too.
    fn add(&mut self, file: &str, mut report: Imported, style: Style) -> Result<()> {
        let name = report.name_in(file);
        let failure =
            report.failure.take().map(|error| error.within(format_args!("cannot import {name}")));
        let has_results = report.added != Added::default() || !report.diagnostics.notes.is_empty();
        if !style.is_json && (failure.is_none() || has_results) {
            print_report(&printable(&name), &report, style.preview)?;
        }
        for warning in &report.diagnostics.warnings {
            tracing::warn!("{name}: {warning}");
        }
        if let Some(error) = &failure {
            print_error(error);
        }
        self.total += report.added;
        self.files.push(FileSummary {
            path: name,
            first_rows: style.preview.map(|_| std::mem::take(&mut report.first_rows)),
            report,
            error: failure.as_ref().map(Error::to_string),
        });
        Ok(())
    }

    /// Ends a dry run with what the `vehicles` of all its files have driven.
    fn print_dry_run(mut self, vehicles: Vec<VehiclePreview>, style: Style) -> Result<()> {
        let Some(presentation) = style.preview.filter(|_| !style.is_json) else {
            self.vehicles = Some(vehicles);
            return print_json(&self);
        };
        if self.files.len() > 1 && !vehicles.is_empty() {
            print_line(format_args!("all {} files:", self.files.len()))?;
        }
        presentation.print_vehicles(&vehicles)?;
        print_line("this was a dry run, so nothing was stored")
    }
}

/// Imports one path with a progress bar. An archive gives a report for each of its members.
fn import_path(
    store: &dyn Destination,
    path: &Path,
    name: &str,
    options: &ImportOptions,
) -> Result<Vec<Imported>> {
    let name = printable(name);
    if path == Path::new("-") {
        let unknown_length = u64::MAX;
        let bar = progress_bar(unknown_length, "{bytes}").with_message(name);
        return Ok(import(store, bar.wrap_read(io::stdin()), None, options));
    }
    let file = File::open(path)?;
    let bar = progress_bar(file.metadata()?.len(), "{bytes}/{total_bytes}").with_message(name);
    Ok(import(store, bar.wrap_read(file), Some(path), options))
}

/// Prints what one file has added, or what undoing its import has removed. With `preview`, it
/// prints what the file has, and its first rows.
fn print_report(name: &str, report: &Imported, preview: Option<Presentation>) -> Result<()> {
    if let Some(reason) = &report.left_out {
        return print_line(format_args!("{name}: skipped: {reason}"));
    }
    print_line(format_args!("{name}:"))?;
    if let Some(Undone { removed, restored, is_recorded }) = &report.undone {
        let RowCounts(removed) = removed;
        if removed.is_empty() {
            return print_line(if *is_recorded {
                "  taken back; its rows here were pruned, or other files brought them too"
            } else {
                "  nothing to take back; give --vehicle and the other flags as for the import"
            });
        }
        for (layer, rows) in removed {
            print_line(format_args!("  {layer}: {rows} removed"))?;
        }
        if *restored > 0 {
            print_line(format_args!(
                "  conflicts or trace points that took their place: {restored}"
            ))?;
        }
        return Ok(());
    }
    if preview.is_some() { print_counts(&report.added) } else { print_added(&report.added) }?;
    let mut lines = report.diagnostics.omissions().chain(report.diagnostics.notes.iter().cloned());
    lines.try_for_each(|line| print_line(format_args!("  {line}")))?;
    preview.map_or(Ok(()), |presentation| presentation.print_rows(&report.first_rows))
}
