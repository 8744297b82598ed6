//! `trackbox report`: prints or saves a table of trips, stops, days and the like.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::Args;

use super::flags::{PeriodFlags, UnitsFlag, VehiclesFlag};
use super::output::write_stdout;
use super::server_flags::{ServerFlags, warn_of_partial_zones};
use super::{GlobalFlags, Outcome, open_caught_up};
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::fleet::EventKind;
use crate::plural::counted;
use crate::read::LayerReader;
use crate::report::{ReportFormat, ReportQuery, Subject};

#[derive(Args)]
pub(super) struct ReportCommand {
    subject: Subject,
    /// The file to replace: .xlsx, .csv, .json or .txt [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// A table and a workbook are for people; CSV and JSON have SI units [default: by the file's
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
    vehicles: VehiclesFlag,
    #[command(flatten)]
    period: PeriodFlags,
    #[command(flatten)]
    units: UnitsFlag,
    #[command(flatten)]
    server: ServerFlags,
}

impl ReportCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings_allowing_server()?;
        // `None` stands for standard output.
        let path = self.output.as_deref().filter(|path| *path != Path::new("-"));
        let format = self.format(path)?;
        let time_zone = self.period.zone.or_configured(&settings);
        let query = ReportQuery {
            vehicles: self.vehicles.names,
            zone: self.zone,
            kind: self.kind,
            units: self.units.or_configured(&settings),
            ..ReportQuery::new(self.subject, self.period.filter(&settings)?, time_zone)
        };
        let run = |reader: &dyn LayerReader| {
            query.check(reader, &settings.expected_vehicles())?;
            if self.subject.takes_zone() {
                warn_of_partial_zones(reader)?;
            }
            query.run(reader)
        };
        let report = match self.server.server(global, &settings)? {
            Some(server) => server.read(None, |reader| run(reader))?,
            None => run(&open_caught_up(&settings)?)?,
        };
        let Some(path) = path else {
            return write_stdout(|out| report.write(format, out)).map(|_| Outcome::Success);
        };
        let mut file = AtomicFile::create(path, &settings.database)?;
        let rows = report.save(format, &mut file)?;
        file.commit()?;

        tracing::info!("wrote {rows} to {}", path.display(), rows = counted(rows, "row"));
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
