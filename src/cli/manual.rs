//! `trackbox completions` and `trackbox man`

use std::path::PathBuf;

use clap::{Args, CommandFactory};

use super::output::stream;
use super::{Cli, Outcome};
use crate::error::{Error, Result};

#[derive(Args)]
pub(super) struct CompletionsCommand {
    shell: clap_complete::Shell,
}

impl CompletionsCommand {
    pub fn run(self) -> Result<Outcome> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "trackbox", &mut script);
        stream(|out| Ok(out.write_all(&script)?)).map(|_| Outcome::Success)
    }
}

#[derive(Args)]
pub(super) struct ManCommand {
    /// Write a page for every command into this folder
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl ManCommand {
    pub fn run(self) -> Result<Outcome> {
        match self.dir {
            Some(folder) => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
                .map_err(|cause| Error::file("write to", &folder, cause))?,
            None => drop(stream(|out| Ok(clap_mangen::Man::new(Cli::command()).render(out)?))?),
        }
        Ok(Outcome::Success)
    }
}
