//! The configuration, checked once into typed values.

mod doubts;
mod endpoint;
mod forward;
mod job;
mod moment;
mod section;
mod serve;
mod source;
mod sync;
#[cfg(test)]
mod tests;
mod values;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use endpoint::Protocol;
pub(crate) use forward::ForwardSettings;
pub(crate) use job::{Job, Product, Schedule, paths_of_template};
pub(crate) use moment::{Moment, Span};
pub(crate) use serve::{ServeSettings, Tiles, parse_listen};
pub(crate) use source::{Source, SourceKind};
pub(crate) use sync::SyncSettings;
pub(crate) use values::{Age, parse_age, parse_baud, parse_date, parse_duration, parse_zone};

use self::section::Section;
use self::source::{read_dialect, read_source};
use self::sync::read_sync;
use self::values::{parse_interval, parse_positive};
use crate::error::{Error, Result};
use crate::fleet::Thresholds;
use crate::format::read_text;
use crate::handset::Dialect;
use crate::model::{Tz, Vehicle};
use crate::source::Address;

/// The commented example, which `config init` writes.
pub(crate) const EXAMPLE: &str = include_str!("../../config/trackbox.toml");

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    /// The file that these came from.
    pub file: Option<PathBuf>,
    pub database: PathBuf,
    pub commit_interval: Duration,
    /// How many fixes of each vehicle are held while the database cannot be written.
    pub buffer_fixes: usize,
    /// How often a fix is kept while a vehicle is parked; `None` keeps them all.
    pub parked_interval: Option<Duration>,
    pub time_zone: Tz,
    pub retention: Option<Age>,
    pub inbox: Option<Inbox>,
    /// `None` where nothing is configured, which leaves a file's own thresholds in force.
    pub thresholds: Option<Thresholds>,
    /// A source that has all the defaults.
    pub source_defaults: Source,
    /// The handset settings that `TRACKBOX_*` variables give.
    pub dialect_from_environment: Vec<(&'static str, String)>,
    pub sources: Vec<Source>,
    pub jobs: Vec<Job>,
    pub sync: Option<SyncSettings>,
    pub forward: Vec<ForwardSettings>,
    pub serve: Option<ServeSettings>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Inbox {
    pub folder: PathBuf,
    pub vehicle: Vehicle,
    pub time_zone: Tz,
    /// Where exports go, which may be a folder within the inbox.
    pub written_paths: Vec<PathBuf>,
}

/// Text that may hold a password, and so never shows in debug output.
#[derive(Clone, PartialEq)]
pub(crate) struct Secret(pub String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("(hidden)")
    }
}

impl Settings {
    /// Reads `file`, if there is one, with the `TRACKBOX_*` variables on top.
    pub fn load(file: Option<&Path>) -> Result<Self> {
        let text = file.map(read_text).transpose()?.unwrap_or_default();
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        Self::parse(&text, file, variables.collect())
    }

    /// The settings with no file and no variable.
    pub fn defaults() -> Result<Self> {
        Self::parse("", None, config::Map::new())
    }

    fn parse(
        text: &str,
        file: Option<&Path>,
        variables: config::Map<String, String>,
    ) -> Result<Self> {
        let folder = file.and_then(Path::parent).unwrap_or(Path::new(""));
        let settings =
            Section::root(text, folder, variables).and_then(|root| Self::read(root, file));
        settings.map_err(|error| match file {
            Some(file) => error.within(file.display()),
            None => error,
        })
    }

    fn read(mut root: Section, file: Option<&Path>) -> Result<Self> {
        let mut handset = root.table("handset")?;
        let dialect_from_environment =
            handset.variables(Dialect::default().settings().map(|(key, _)| key));
        let source_defaults = Source {
            vehicle: Vehicle::default(),
            kind: SourceKind::default(),
            port: Address::Serial(PathBuf::new()),
            baud: None,
            pull_interval: root
                .get("pull_interval", parse_duration)?
                .unwrap_or(Duration::from_secs(15 * 60)),
            pull_while_live: false,
            dialect: read_dialect(&mut handset, Dialect::default())?,
            capture: None,
        };
        handset.finish()?;

        let time_zone = root.get("time_zone", parse_zone)?.unwrap_or(Tz::UTC);
        let sources =
            root.tables("source")?.into_iter().map(|table| read_source(table, &source_defaults));
        let jobs = root.tables("export")?.into_iter().map(|table| Job::read(table, time_zone));
        let mut settings = Self {
            file: file.map(Path::to_owned),
            database: root.path("database")?.unwrap_or_else(|| root.beside_file("trackbox.sqlite")),
            commit_interval: root
                .get("commit_interval", parse_duration)?
                .unwrap_or(Duration::from_secs(2)),
            buffer_fixes: root
                .get("buffer_fixes", parse_positive)?
                .map_or(100_000, |fixes| fixes as usize),
            parked_interval: root.get("parked_interval", parse_interval)?.flatten(),
            time_zone,
            retention: root.get("retention", parse_age)?,
            inbox: read_inbox(root.table("inbox")?, time_zone)?,
            thresholds: read_thresholds(root.table("fleet")?, file.is_some())?,
            sources: sources.collect::<Result<_>>()?,
            jobs: jobs.collect::<Result<_>>()?,
            sync: read_sync(root.table("sync")?)?,
            forward: ForwardSettings::read_all(root.tables("forward")?)?,
            serve: ServeSettings::read(root.table("serve")?, time_zone)?,
            source_defaults,
            dialect_from_environment,
        };
        root.finish()?;
        if let Some(inbox) = &mut settings.inbox {
            inbox.written_paths =
                settings.jobs.iter().map(|job| job.absolute_name().into()).collect();
        }
        settings.apply_to_dialects(&settings.dialect_from_environment.clone())?;
        settings.check_for_clashes().map(|()| settings)
    }

    /// Sets handset settings that beat those of the file, in every source.
    pub fn apply_to_dialects(&mut self, settings: &[(&str, String)]) -> Result<()> {
        let mut sources = self.sources.iter_mut().chain([&mut self.source_defaults]);
        sources.try_for_each(|source| source.dialect.set_all(settings))
    }

    /// The handset settings for a vehicle: its source's, or else the common ones.
    pub fn dialect_of(&self, vehicle: &Vehicle) -> Dialect {
        let own = self.sources.iter().filter(|source| source.vehicle == *vehicle);
        own.min_by_key(|source| source.kind != SourceKind::Handset)
            .unwrap_or(&self.source_defaults)
            .dialect
    }

    fn check_for_clashes(&self) -> Result<()> {
        for (later, source) in self.sources.iter().enumerate() {
            let is_pattern = source.port.is_pattern();
            let is_rival = |other: &Source| {
                other.port == source.port && source.port.is_serial() && !is_pattern
            };
            if let Some(earlier) = self.sources[..later].iter().position(is_rival) {
                let message =
                    format!("source[{}] and source[{}] have the same port", earlier + 1, later + 1);
                return Err(Error::new(message).with_hint("a port can have only one reader"));
            }
        }
        for (later, job) in self.jobs.iter().enumerate() {
            if let Some(earlier) =
                self.jobs[..later].iter().position(|other| other.name() == job.name())
            {
                let message =
                    format!("export[{}] and export[{}] have the same path", earlier + 1, later + 1);
                return Err(
                    Error::new(message).with_hint("put {layer} in the path, or choose another")
                );
            }
        }
        Ok(())
    }
}

fn read_inbox(mut table: Section, time_zone: Tz) -> Result<Option<Inbox>> {
    let (folder, vehicle) = (table.path("folder")?, table.get("vehicle", str::parse)?);
    table.finish()?;
    let inbox = || {
        Ok(Inbox {
            folder: table.require("folder", folder)?,
            vehicle: vehicle.unwrap_or_default(),
            time_zone,
            written_paths: Vec::new(),
        })
    };
    table.is_given().then(inbox).transpose()
}

fn read_thresholds(mut table: Section, has_file: bool) -> Result<Option<Thresholds>> {
    let seconds = |text: &str| parse_duration(text).map(|duration| duration.as_secs_f64());
    let limit = |text: &str| {
        if ["off", "false", "0"].contains(&text) {
            Ok(None)
        } else {
            parse_positive(text).map(Some)
        }
    };
    let default = Thresholds::default();
    let thresholds = Thresholds {
        stop_duration_s: table.get("stop_duration", seconds)?.unwrap_or(default.stop_duration_s),
        stop_radius_m: table.get("stop_radius_m", parse_positive)?.unwrap_or(default.stop_radius_m),
        min_trip_m: table.get("min_trip_m", parse_positive)?.unwrap_or(default.min_trip_m),
        gap_s: table.get("signal_gap", seconds)?.unwrap_or(default.gap_s),
        speed_limit_kmh: table.get("speed_limit_kmh", limit)?.unwrap_or(default.speed_limit_kmh),
        speeding_s: table.get("speeding_duration", seconds)?.unwrap_or(default.speeding_s),
        zone_margin_m: table.get("zone_margin_m", parse_positive)?.unwrap_or(default.zone_margin_m),
    };
    table.finish()?;
    Ok((has_file || table.is_given()).then_some(thresholds))
}
