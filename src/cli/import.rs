//! `trackbox import`

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use chrono::NaiveDate;
use clap::Args;
use serde::Serialize;
use walkdir::WalkDir;

use super::output::{complain, progress_bar, say, say_json};
use super::summary::{conflict_advice, say_added};
use super::{Global, Outcome, open_store};
use crate::error::{Error, Kind, Result};
use crate::import::{ImportOptions, Imported, import};
use crate::model::{Rollover, Vehicle};
use crate::settings::parse_date;
use crate::store::{Added, SharedStore, Store};

#[derive(Args)]
pub(super) struct ImportCommand {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The name to store the data under
    #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE", default_value = "default")]
    vehicle: Vehicle,
    /// The day, in UTC, of the first fix, for a log that names no date
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = parse_date)]
    date: Option<NaiveDate>,
    /// Add N times 1,024 weeks to every date
    #[arg(long, value_name = "N", default_value = "0")]
    #[arg(value_parser = clap::value_parser!(u8).range(..=i64::from(Rollover::MAX)))]
    week_rollover: u8,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Summary {
    #[serde(flatten)]
    total: Added,
    files: Vec<FileSummary>,
}

#[derive(Serialize)]
struct FileSummary {
    path: String,
    #[serde(flatten)]
    report: Imported,
    error: Option<String>,
}

impl ImportCommand {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let store = SharedStore::new(open_store(&settings, Store::open_for_bulk)?);
        let options = ImportOptions {
            vehicle: self.vehicle.clone(),
            date: self.date,
            week_rollovers: self.week_rollover,
        };
        let mut summary = Summary::default();
        for (path, found) in self.paths.iter().flat_map(|path| files_in(path, &settings.database)) {
            let name = if path == Path::new("-") {
                "standard input".into()
            } else {
                path.display().to_string()
            };
            let mut report = found
                .and_then(|()| read(&store, &path, &name, &options))
                .unwrap_or_else(|error| Imported { failure: Some(error), ..Imported::default() });
            let failure = report
                .failure
                .take()
                .map(|error| error.within(format_args!("cannot import {name}")));
            if !self.json && (failure.is_none() || report.added != Added::default()) {
                say_report(&name, &report)?;
            }
            failure.iter().for_each(complain);
            summary.total += report.added;
            summary.files.push(FileSummary {
                path: name,
                report,
                error: failure.as_ref().map(Error::to_string),
            });
            if failure.is_some_and(|error| error.kind() != Kind::Other) {
                break;
            }
        }
        let advice = conflict_advice(&summary.total, "--vehicle");
        if self.json {
            say_json(&summary)?;
            advice.inspect(|advice| tracing::warn!("{advice}"));
        } else {
            if summary.files.len() > 1 {
                say(format_args!("all {} files:", summary.files.len()))?;
                say_added(&summary.total)?;
            }
            advice.iter().try_for_each(say)?;
        }
        store.catch_up()?;
        Ok(Outcome::of(summary.files.iter().all(|file| file.error.is_none())))
    }
}

/// A file, or all that a folder holds, in order of name, less hidden files and the database's own.
fn files_in(path: &Path, database: &Path) -> Vec<(PathBuf, Result<()>)> {
    let own =
        ["", "-wal", "-shm", ".lock", ".sock"].map(|suffix| Store::companion(database, suffix));
    let is_own = |path: &Path| own.contains(&Store::companion(path, ""));
    if !path.is_dir() {
        return vec![(
            path.to_owned(),
            if is_own(path) { Err(Error::new("it is the database itself")) } else { Ok(()) },
        )];
    }
    let is_shown = |entry: &walkdir::DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let entries = WalkDir::new(path)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_shown);
    let files = entries.filter_map(|entry| match entry {
        Ok(entry) => (entry.file_type().is_file() && !is_own(entry.path()))
            .then(|| (entry.into_path(), Ok(()))),
        Err(cause) => {
            Some((cause.path().unwrap_or(path).to_owned(), Err(io::Error::from(cause).into())))
        }
    });
    let mut files: Vec<_> = files.collect();
    if files.is_empty() {
        files.push((
            path.to_owned(),
            Err(Error::new("the folder has no files").with_hint("check the path")),
        ));
    }
    files
}

fn read(store: &SharedStore, path: &Path, name: &str, options: &ImportOptions) -> Result<Imported> {
    let name = crate::report::printable(name);
    if path == Path::new("-") {
        return Ok(import(
            store,
            progress_bar(u64::MAX, "{bytes}").with_message(name).wrap_read(io::stdin()),
            options,
        ));
    }
    let file = File::open(path)?;
    let bar = progress_bar(file.metadata()?.len(), "{bytes}/{total_bytes}").with_message(name);
    Ok(import(store, bar.wrap_read(file), options))
}

fn say_report(name: &str, report: &Imported) -> Result<()> {
    say(format_args!("{name}:"))?;
    say_added(&report.added)?;
    report.skipped.iter().try_for_each(|(reason, skipped)| {
        say(format_args!(
            "  skipped {}, first on line {}: {}",
            skipped.count,
            skipped.first_line,
            reason.describe()
        ))
    })
}
