//! `trackbox report`

use clap::Args;

use super::flags::{Selection, warn_if_unknown};
use super::output::stream;
use super::{Global, Outcome, open_caught_up};
use crate::error::Result;
use crate::report::{Report, Style, Subject};

#[derive(Args)]
pub(super) struct ReportCommand {
    subject: Subject,
    /// A table has km and km/h; CSV and JSON have SI units
    #[arg(long, default_value = "table", ignore_case = true)]
    format: Style,
    #[command(flatten)]
    selection: Selection,
}

impl ReportCommand {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let (filter, zone) =
            (self.selection.filter(&settings)?, self.selection.zone.or_configured(&settings));
        let store = open_caught_up(&settings)?;
        warn_if_unknown(&store, filter.vehicle.as_ref())?;
        let report = Report::new(&store, self.subject, &filter, zone)?;
        stream(|out| report.write(self.format, out)).map(|_| Outcome::Success)
    }
}
