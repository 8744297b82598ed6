//! `trackbox status`: prints the state of the database and its collector, once or every second.

mod text;

use std::io::Write;
use std::time::Duration;

use clap::Args;

use self::text::describe;
use super::output::{Pipe, write_stdout};
use super::{GlobalFlags, Outcome};
use crate::collector::Overview;
use crate::error::Result;
use crate::model::Tz;
use crate::platform::process;
use crate::report::printable;
use crate::settings::Settings;
use crate::threads::Shutdown;

const REFRESH: Duration = Duration::from_secs(1);
/// The ANSI codes that move the cursor to the top left, and clear the screen.
const CLEAR_SCREEN: &str = "\x1B[H\x1B[2J";

#[derive(Args)]
pub(super) struct StatusCommand {
    /// Print JSON; with --watch, a line of it each second
    #[arg(long)]
    json: bool,
    /// Refresh every second until stopped
    #[arg(long)]
    watch: bool,
}

impl StatusCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let mut settings = global.settings();
        let shutdown = if self.watch { Shutdown::on_signals()? } else { Shutdown::default() };
        loop {
            let overview;
            let time_zone;
            match &settings {
                Ok(settings) => {
                    overview = Overview::of(&settings.database)?;
                    time_zone = settings.time_zone;
                }
                Err(error) => {
                    let file = global.config_file();
                    let given = global.database_file()?.map(Into::into);
                    let database = given.unwrap_or_else(|| Settings::database_despite_errors(file));
                    overview = Overview::despite_invalid_settings(&database, error.clone())?;
                    time_zone = Settings::time_zone_despite_errors(file);
                }
            }
            let pipe = write_stdout(|out| self.write(&overview, time_zone, out))?;
            if !self.watch {
                return Ok(Outcome::success_if(overview.healthy));
            }
            if pipe == Pipe::Closed || !shutdown.sleep(REFRESH) {
                return Ok(Outcome::Success);
            }
            // The user may be correcting the file while watching.
            settings = settings.or_else(|_| global.settings());
        }
    }

    fn write(&self, overview: &Overview, time_zone: Tz, out: &mut dyn Write) -> Result<()> {
        if self.json {
            let json = if self.watch {
                serde_json::to_string(overview)?
            } else {
                serde_json::to_string_pretty(overview)?
            };
            return Ok(writeln!(out, "{json}")?);
        }
        if self.watch {
            write!(out, "{}", if process::has_ansi_terminal() { CLEAR_SCREEN } else { "\n" })?;
        }
        for line in describe(overview, time_zone) {
            writeln!(out, "{}", printable(&line))?;
        }
        Ok(())
    }
}
