//! `trackbox config`: writes an example settings file, or checks one.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Subcommand;
use humantime::format_duration;

use super::global::DEFAULT_CONFIG;
use super::output::{print_line, write_stdout};
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::names::name_of;
use crate::platform::advice::PORT_SETTING;
use crate::settings::{Age, EXAMPLE, Schedule, Settings};
use crate::sync::Target;

const DAY_S: u64 = 24 * 60 * 60;

#[derive(Subcommand)]
pub(super) enum ConfigCommand {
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

impl ConfigCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let (Self::Init { file } | Self::Check { file }) = &self;
        let path =
            file.as_deref().or(global.config.as_deref()).unwrap_or(Path::new(DEFAULT_CONFIG));
        match self {
            Self::Init { .. } if path == Path::new("-") => {
                write_stdout(|out| Ok(out.write_all(example().as_bytes())?)).map(drop)?
            }
            Self::Init { .. } => init(path)?,
            Self::Check { .. } => check(path, global)?,
        }
        Ok(Outcome::Success)
    }
}

/// The example settings, with a port name that suits this operating system.
fn example() -> String {
    match EXAMPLE.lines().find(|line| line.starts_with("port = ")) {
        Some(port_line) => EXAMPLE.replacen(port_line, PORT_SETTING, 1),
        None => EXAMPLE.into(),
    }
}

/// Writes the example to `path`, and never replaces a file.
fn init(path: &Path) -> Result<()> {
    match std::fs::File::create_new(path).and_then(|mut file| file.write_all(example().as_bytes()))
    {
        Ok(()) => print_line(format_args!(
            "wrote {}; put in your port and vehicle, then run `trackbox config check`",
            path.display()
        )),
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            Err(Error::new(format!("{} is there already", path.display()))
                .with_hint("`trackbox config init -` prints the example")
                .with_cause(cause))
        }
        Err(cause) => Err(Error::file("write", path, cause)),
    }
}

/// Checks the settings file at `path`, and prints what a collector would do with it.
fn check(path: &Path, global: &GlobalFlags) -> Result<()> {
    let settings = Settings::load(Some(path))?;
    let sync_target = settings.sync.as_ref().map(Target::new).transpose();
    let sync_target =
        sync_target.map_err(|error| error.within(format_args!("{}: sync.url", path.display())))?;
    settings.serve.iter().try_for_each(crate::serve::check)?;
    for (number, target) in (1..).zip(&settings.forward) {
        crate::forward::check(target)
            .map_err(|error| error.within(format_args!("{}: forward[{number}]", path.display())))?;
    }
    let now = Timestamp::now();
    // An age that could be misread, such as "6m" for months, fails the check. Other warnings do
    // not.
    let unclear_ages = settings.age_warnings();
    let warnings = settings.warnings(now);
    let verdict = if !unclear_ages.is_empty() {
        "a collector would log, but not as you meant"
    } else if !warnings.is_empty() {
        "ok, but see the warnings"
    } else {
        "ok"
    };
    print_line(format_args!("{}: {verdict}", path.display()))?;
    let database = global.database_file()?.unwrap_or(&settings.database);
    print_line(format_args!("  database  {}", database.display()))?;
    print_tasks(&settings, sync_target.as_ref(), now)?;
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    if !unclear_ages.is_empty() {
        return Err(Error::new(unclear_ages.join("; ")).within(path.display()));
    }
    Ok(())
}

/// Prints a line for each source and each task that `settings` call for.
fn print_tasks(settings: &Settings, sync: Option<&Target>, now: Timestamp) -> Result<()> {
    for source in &settings.sources {
        print_line(format_args!(
            "  source    {}: {} on {}",
            source.vehicle,
            name_of(source.kind),
            source.port
        ))?;
    }
    for job in &settings.jobs {
        print_line(format_args!("  export    {} to {}", job.describe_output(), job.name()))?;
        let next = match &job.schedule {
            Schedule::Every(every) => {
                format!("at the start, then every {}", format_duration(*every))
            }
            Schedule::Cron(_) => job.next_after(now).map_or("never".into(), |time| {
                format!(
                    "{} {}",
                    time.utc().with_timezone(&job.time_zone).naive_local(),
                    job.time_zone
                )
            }),
        };
        print_line(format_args!("            next run: {next}"))?;
        if let Some(keep) = job.keep.as_ref().and_then(Age::duration) {
            print_line(format_args!("            its files are deleted after {}", in_days(keep)))?;
        }
    }
    if let Some(inbox) = &settings.inbox {
        print_line(format_args!("  inbox     {}", inbox.folder.display()))?;
    }
    if let Some(age) = settings.retention.as_ref().and_then(Age::duration) {
        print_line(format_args!("  retention {}", in_days(age)))?;
    }
    if let Some(every) = settings.parked_interval {
        print_line(format_args!("  parked    one fix is kept every {}", format_duration(every)))?;
    }
    if let Some(target) = sync {
        print_line(format_args!("  sync      {}", target.name()))?;
    }
    for target in &settings.forward {
        print_line(format_args!("  forward   {}", target.name))?;
    }
    if let Some(serve) = &settings.serve {
        print_line(format_args!("  serve     on {}", serve.listen))?;
    }
    Ok(())
}

/// An age in whole days, or exactly if it is less than two days.
fn in_days(age: Duration) -> String {
    match age.as_secs() / DAY_S {
        days @ 2.. => format!("{days} days"),
        _ => format_duration(age).to_string(),
    }
}
