//! `trackbox report`: prints or saves a table of trips, stops, days and the like.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::Args;

use super::flags::{Selection, warn_if_unknown};
use super::output::write_stdout;
use super::{GlobalFlags, Outcome, open_caught_up};
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::fleet::EventKind;
use crate::model::{Period, Timestamp};
use crate::names::name_of;
use crate::report::{ReportFormat, ReportQuery, Subject};
use crate::store::Store;

#[derive(Args)]
pub(super) struct ReportCommand {
    subject: Subject,
    /// The file to replace: .xlsx, .csv, .json or .txt [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// A table and a workbook have km and km/h; CSV and JSON have SI units [default: by the file's
    /// extension, else table]
    #[arg(long, ignore_case = true)]
    format: Option<ReportFormat>,
    /// Only what is in this zone; for trips, those from or to it
    #[arg(long, value_name = "NAME")]
    zone: Option<String>,
    /// Only events of this kind
    #[arg(long, ignore_case = true)]
    kind: Option<EventKind>,
    #[command(flatten)]
    selection: Selection,
}

impl ReportCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        // `None` stands for standard output.
        let path = self.output.as_deref().filter(|path| *path != Path::new("-"));
        let format = self.format(path)?;
        let subject = self.subject;
        if let Some(flag) = subject.inapplicable_filter(self.zone.is_some(), self.kind.is_some()) {
            return Err(Error::usage(format!("--{flag} means nothing for {}", name_of(subject)))
                .with_hint("--kind is for events, and --zone for all but days and months"));
        }
        let query = ReportQuery {
            subject,
            filter: self.selection.filter(&settings)?,
            zone: self.zone,
            kind: self.kind,
            time_zone: self.selection.zone.or_configured(&settings),
            now: Timestamp::now(),
        };
        if subject == Subject::Vehicles && query.filter.period != Period::ALWAYS {
            return Err(Error::usage(
                "--from and --to mean nothing for vehicles, which is about now",
            )
            .with_hint("`trackbox report days` and `stops` tell of the past"));
        }
        let store = open_caught_up(&settings)?;
        warn_if_unknown(&store, query.filter.vehicle.as_ref())?;
        let report = query.run(&store)?;
        if report.row_count() == 0
            && let Some(zone) = query.zone
        {
            warn_if_no_zone(&store, &zone)?;
        }
        let Some(path) = path else {
            return write_stdout(|out| report.write(format, out)).map(|_| Outcome::Success);
        };
        let mut file = AtomicFile::create(path, store.path())?;
        let rows = report.save(format, &mut file)?;
        file.commit()?;
        let noun = if rows == 1 { "row" } else { "rows" };
        tracing::info!("wrote {rows} {noun} to {}", path.display());
        Ok(Outcome::Success)
    }

    /// The format that `--format` names, or else the extension of `path`, or else a table.
    fn format(&self, path: Option<&Path>) -> Result<ReportFormat> {
        match (self.format, path) {
            (Some(ReportFormat::Xlsx), None) if std::io::stdout().is_terminal() => {
                Err(Error::usage("a workbook cannot be shown here").with_hint("give -o FILE.xlsx"))
            }
            (None, Some(path)) if path.extension().is_some() => ReportFormat::of_path(path)
                .ok_or_else(|| {
                    Error::usage(format!("the extension of {} names no format", path.display()))
                        .with_hint("end it in .xlsx, .csv, .json or .txt, or give --format")
                }),
            (format, _) => Ok(format.unwrap_or(ReportFormat::Table)),
        }
    }
}

/// Warns if the database has no such zone, since a misspelt name gives an empty report.
fn warn_if_no_zone(store: &Store, name: &str) -> Result<()> {
    let wanted = name.trim().to_lowercase();
    let zones = store.records().zones()?;
    if !zones.iter().any(|zone| zone.name.to_lowercase() == wanted) {
        tracing::warn!("there is no zone \"{name}\"; `trackbox zone list` shows them");
    }
    Ok(())
}
