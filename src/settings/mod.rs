//! The configuration: a TOML file and `TRACKBOX_*` variables, checked once into typed values.
//!
//! Each table has a module, which reads its keys from a [`Section`]. A *source* is a port with a
//! GPS receiver on it, and a *job* is a scheduled export. A *dialect* holds the settings for what
//! the binary protocol of the handset, one model of receiver, leaves open, such as units.

mod endpoint;
mod fingerprint;
mod fleet;
mod forward;
mod inbox;
mod job;
mod partial;
mod secret;
mod section;
mod serve;
mod source;
mod sync;
#[cfg(test)]
mod tests;
mod time_range;
mod values;
mod warnings;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use endpoint::Protocol;
pub(crate) use forward::ForwardSettings;
pub(crate) use inbox::InboxSettings;
pub(crate) use job::{Job, JobOutput, Schedule, paths_of_template};
pub(crate) use secret::Secret;
pub(crate) use serve::{ServeSettings, Tiles, parse_listen};
pub(crate) use source::{Source, SourceKind};
pub(crate) use sync::{SyncSettings, is_server_url};
pub(crate) use time_range::{TimeRange, TimeSpec};
pub(crate) use values::{Age, parse_age, parse_baud, parse_date, parse_duration, parse_time_zone};

use self::fleet::read_thresholds;
use self::inbox::read_inbox;
use self::section::Section;
use self::source::{read_dialect, read_source};
use self::sync::read_sync;
use self::values::{parse_interval, parse_positive};
use crate::error::{Error, Result};
use crate::fleet::Thresholds;
use crate::format::read_text;
use crate::handset::Dialect;
use crate::model::{Tz, Units, Vehicle};
use crate::names::parse_name;
use crate::source::Address;

/// The commented example, which `config init` writes.
pub(crate) const EXAMPLE: &str = include_str!("../../config/trackbox.toml");

const DEFAULT_DATABASE: &str = "trackbox.sqlite";
const DEFAULT_COMMIT_INTERVAL: Duration = Duration::from_secs(2);
const DEFAULT_PULL_INTERVAL: Duration = Duration::from_secs(15 * 60);
/// More than a day at one fix a second.
const DEFAULT_BUFFER_FIXES: usize = 100_000;

/// The whole configuration. No two sources name the same serial port, and no two jobs the same
/// path.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    /// The settings file, if there is one.
    pub file: Option<PathBuf>,
    pub database: PathBuf,
    /// How often buffered fixes are written to the database.
    pub commit_interval: Duration,
    /// How many fixes of each vehicle are held while the database cannot be written.
    pub buffer_fixes: usize,
    /// How often a fix is kept while a vehicle is parked; `None` keeps them all.
    pub parked_interval: Option<Duration>,
    pub time_zone: Tz,
    /// The units of tables, workbooks and the web page.
    pub units: Units,
    /// How long rows are kept before they are deleted; `None` keeps them for ever.
    pub retention: Option<Age>,
    pub inbox: Option<InboxSettings>,
    /// The thresholds for trips, stops and events. `None` if there is neither a settings file nor a
    /// variable for them, which leaves the thresholds stored in the database in force.
    pub thresholds: Option<Thresholds>,
    /// The values that a source has where its own table gives none. Its port is empty.
    pub source_defaults: Source,
    /// The keys and values that `TRACKBOX_HANDSET__*` variables give. They override even a source's
    /// own keys.
    pub dialect_from_environment: Vec<(&'static str, String)>,
    pub sources: Vec<Source>,
    pub jobs: Vec<Job>,
    pub sync: Option<SyncSettings>,
    pub forward: Vec<ForwardSettings>,
    pub serve: Option<ServeSettings>,
}

impl Settings {
    /// Reads `file`, if there is one, and lets the `TRACKBOX_*` variables override it.
    pub fn load(file: Option<&Path>) -> Result<Self> {
        let text = file.map(read_text).transpose()?.unwrap_or_default();
        Self::parse(&text, file, variables())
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
                .unwrap_or(DEFAULT_PULL_INTERVAL),
            pull_while_live: false,
            dialect: read_dialect(&mut handset, Dialect::default())?,
            capture: None,
        };
        handset.finish()?;

        let time_zone = root.get("time_zone", parse_time_zone)?.unwrap_or(Tz::UTC);
        let units = root.get("units", parse_name)?.unwrap_or_default();
        let source_tables = root.tables("source")?;
        let job_tables = root.tables("export")?;
        let mut settings = Self {
            file: file.map(Path::to_owned),
            database: root.path("database")?.unwrap_or_else(|| root.beside_file(DEFAULT_DATABASE)),
            commit_interval: root
                .get("commit_interval", parse_duration)?
                .unwrap_or(DEFAULT_COMMIT_INTERVAL),
            buffer_fixes: root
                .get("buffer_fixes", parse_positive)?
                .map_or(DEFAULT_BUFFER_FIXES, |fixes| fixes as usize),
            parked_interval: root.get("parked_interval", parse_interval)?.flatten(),
            time_zone,
            units,
            retention: root.get("retention", parse_age)?,
            inbox: read_inbox(root.table("inbox")?, time_zone)?,
            thresholds: read_thresholds(root.table("fleet")?, file)?,
            sources: source_tables
                .into_iter()
                .map(|table| read_source(table, &source_defaults))
                .collect::<Result<_>>()?,
            jobs: job_tables
                .into_iter()
                .map(|table| Job::read(table, time_zone, units))
                .collect::<Result<_>>()?,
            sync: read_sync(root.table("sync")?)?,
            forward: ForwardSettings::read_all(root.tables("forward")?)?,
            serve: ServeSettings::read(root.table("serve")?, time_zone, units)?,
            source_defaults,
            dialect_from_environment,
        };
        root.finish()?;
        if let Some(inbox) = &mut settings.inbox {
            inbox.export_paths =
                settings.jobs.iter().map(|job| job.absolute_name().into()).collect();
        }
        settings.apply_to_dialects(&settings.dialect_from_environment.clone())?;
        settings.check_ports_differ()?;
        settings.check_job_paths_differ()?;
        Ok(settings)
    }

    /// Overrides keys of the dialect in every source, and in the defaults.
    pub fn apply_to_dialects(&mut self, settings: &[(&str, String)]) -> Result<()> {
        for source in &mut self.sources {
            source.dialect.set_all(settings)?;
        }
        self.source_defaults.dialect.set_all(settings)
    }

    /// The dialect of the vehicle's first handset source, or else of its first source, or else the
    /// default one.
    pub fn dialect_of(&self, vehicle: &Vehicle) -> Dialect {
        let sources = || self.sources.iter().filter(|source| source.vehicle == *vehicle);
        let handset = sources().find(|source| source.kind == SourceKind::Handset);
        handset.or(sources().next()).unwrap_or(&self.source_defaults).dialect
    }

    /// The vehicles of the sources and of the inbox, which may have no rows yet.
    pub fn expected_vehicles(&self) -> Vec<Vehicle> {
        let of_sources = self.sources.iter().map(|source| &source.vehicle);
        of_sources.chain(self.inbox.iter().map(|inbox| &inbox.vehicle)).cloned().collect()
    }

    fn check_ports_differ(&self) -> Result<()> {
        for (later, source) in self.sources.iter().enumerate() {
            // A TCP server accepts several clients, and a pattern may match several devices.
            if !source.port.is_serial() || source.port.is_pattern() {
                continue;
            }
            let has_same_port = |other: &Source| other.port == source.port;
            if let Some(earlier) = self.sources[..later].iter().position(has_same_port) {
                let message =
                    format!("source[{}] and source[{}] have the same port", earlier + 1, later + 1);
                return Err(Error::new(message).with_hint("a port can have only one reader"));
            }
        }
        Ok(())
    }

    fn check_job_paths_differ(&self) -> Result<()> {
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

/// The variables of the environment whose names and values are valid Unicode.
fn variables() -> config::Map<String, String> {
    std::env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
        .collect()
}
