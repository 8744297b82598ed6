//! `trackbox config`

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::Subcommand;

use super::output::{say, stream};
use super::{DEFAULT_CONFIG, Global, Outcome};
use crate::error::{Error, Result};
use crate::names::name_of;
use crate::settings::{EXAMPLE, Settings};
use crate::sync::Target;

#[derive(Subcommand)]
pub(super) enum Config {
    /// Write a commented example, unless the file is there already
    Init {
        /// Or - for standard output [default: --config, else trackbox.toml]
        file: Option<PathBuf>,
    },
    /// Check the settings, and show what they amount to
    Check {
        /// [default: --config, else trackbox.toml]
        file: Option<PathBuf>,
    },
}

impl Config {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let (Self::Init { file } | Self::Check { file }) = &self;
        let path =
            file.as_deref().or(global.config.as_deref()).unwrap_or(Path::new(DEFAULT_CONFIG));
        match self {
            Self::Init { .. } if path == Path::new("-") => {
                stream(|out| Ok(out.write_all(EXAMPLE.as_bytes())?)).map(drop)?
            }
            Self::Init { .. } => init(path)?,
            Self::Check { .. } => check(path, global)?,
        }
        Ok(Outcome::Success)
    }
}

fn init(path: &Path) -> Result<()> {
    match std::fs::File::create_new(path).and_then(|mut file| file.write_all(EXAMPLE.as_bytes())) {
        Ok(()) => say(format_args!(
            "wrote {}; put in your port and vehicle, then run `trackbox config check`",
            path.display()
        )),
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            Err(Error::new(format!("{} is there already", path.display()))
                .with_hint("`trackbox config init -` prints the example"))
        }
        Err(cause) => Err(Error::file("write", path, cause)),
    }
}

fn check(path: &Path, global: &Global) -> Result<()> {
    let settings = Settings::load(Some(path))?;
    let target = settings.sync.as_ref().map(Target::new).transpose();
    let target =
        target.map_err(|error| error.within(format_args!("{}: sync.url", path.display())))?;
    say(format_args!("{}: ok", path.display()))?;
    say(format_args!(
        "  database  {}",
        global.db.as_ref().unwrap_or(&settings.database).display()
    ))?;
    for source in &settings.sources {
        say(format_args!(
            "  source    {}: {} on {}",
            source.vehicle,
            name_of(source.kind),
            source.port
        ))?;
    }
    settings
        .jobs
        .iter()
        .try_for_each(|job| say(format_args!("  export    {} to {}", job.layer, job.name())))?;
    settings
        .inbox
        .iter()
        .try_for_each(|inbox| say(format_args!("  inbox     {}", inbox.folder.display())))?;
    settings.retention.iter().try_for_each(|&age| {
        say(format_args!("  retention {}", humantime::format_duration(age)))
    })?;
    target.iter().try_for_each(|target| say(format_args!("  sync      {}", target.name())))
}
