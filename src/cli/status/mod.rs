//! `trackbox status`

mod text;

use std::time::Duration;

use clap::Args;

use self::text::describe;
use super::output::{say_json, stream};
use super::{Global, Outcome};
use crate::collector::Overview;
use crate::error::Result;
use crate::platform::process;
use crate::report::printable;
use crate::settings::Settings;
use crate::threads::Shutdown;

const REFRESH: Duration = Duration::from_secs(1);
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
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let Settings { database, time_zone, .. } = global.settings()?;
        let shutdown = if self.watch { Shutdown::on_signals()? } else { Shutdown::default() };
        loop {
            let overview = Overview::of(&database)?;
            let is_read = match (self.json, self.watch) {
                (true, false) => say_json(&overview).map(|()| true)?,
                (true, true) => {
                    stream(|out| Ok(writeln!(out, "{}", serde_json::to_string(&overview)?)?))?
                }
                (false, _) => stream(|out| {
                    if self.watch {
                        write!(out, "{}", if process::has_screen() { CLEAR_SCREEN } else { "\n" })?;
                    }
                    describe(&overview, time_zone)
                        .iter()
                        .try_for_each(|line| Ok(writeln!(out, "{}", printable(line))?))
                })?,
            };
            if !self.watch || !is_read || !shutdown.sleep(REFRESH) {
                return Ok(Outcome::of(overview.healthy || self.watch));
            }
        }
    }
}
