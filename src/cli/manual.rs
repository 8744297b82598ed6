//! `trackbox completions` and `trackbox man`: generate both from the definitions of the commands.

use std::path::PathBuf;

use clap::{Args, Command};

use super::Outcome;
use super::output::write_stdout;
use crate::error::{Error, Result};

#[derive(Args)]
pub(super) struct CompletionsCommand {
    shell: clap_complete::Shell,
}

impl CompletionsCommand {
    pub fn run(self, mut program: Command) -> Result<Outcome> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, "trackbox", &mut script);
        write_stdout(|out| Ok(out.write_all(&script)?)).map(|_| Outcome::Success)
    }
}

#[derive(Args)]
pub(super) struct ManCommand {
    /// Write a page for every command into this folder
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl ManCommand {
    pub fn run(self, program: Command) -> Result<Outcome> {
        match self.dir {
            Some(folder) => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(program, &folder))
                .map_err(|cause| Error::file("write to", &folder, cause))?,
            None => {
                write_stdout(|out| Ok(clap_mangen::Man::new(program).render(out)?))?;
            }
        }
        Ok(Outcome::Success)
    }
}
