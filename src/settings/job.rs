//! An `[[export]]` job: what, when, and where to.

use std::path::PathBuf;
use std::time::Duration;

use croner::Cron;

use super::section::Section;
use super::time_range::TimeRange;
use super::values::{Age, parse_age, parse_bool, parse_duration, parse_text, parse_time_zone};
use crate::error::Result;
use crate::fleet::EventKind;
use crate::format::{Format, with_suffix};
use crate::layer::Layer;
use crate::model::{BoundingBox, Timestamp, Tz, Vehicle};
use crate::names::{name_of, parse_name};
use crate::platform::names::is_reserved;
use crate::report::{ReportFormat, Subject};
use crate::store::{Consumer, PruneHold, digest};

/// Where a vehicle's name is cut in a file name. File systems allow 255 bytes, and the rest of the
/// template needs some of them.
const MAX_NAME_BYTES: usize = 150;

/// When a job runs.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Schedule {
    Every(Duration),
    Cron(Box<Cron>),
}

/// What a job writes.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum JobOutput {
    /// The features of the job's layer.
    Features(Format),
    /// `zone` and `kind` keep only the rows of that zone, and the events of that kind.
    Report { subject: Subject, style: ReportFormat, zone: Option<String>, kind: Option<EventKind> },
}

/// One `[[export]]` table. If `keep` is set, the path has `{date}` in it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Job {
    /// The layer to export. For a report, the layer that it is mostly made from.
    pub layer: Layer,
    pub schedule: Schedule,
    pub output: JobOutput,
    /// The time zone of the schedule, of `{date}`, and of the times in a report.
    pub time_zone: Tz,
    pub vehicle: Option<Vehicle>,
    pub time_range: TimeRange,
    pub area: Option<BoundingBox>,
    /// How long its files are kept.
    pub keep: Option<Age>,
    /// The settings file's folder, where a relative template starts.
    folder: PathBuf,
    /// The path, with `{vehicle}` and `{date}` still in it, and no other placeholder.
    template: String,
}

impl Job {
    pub(super) fn read(mut table: Section, default_time_zone: Tz) -> Result<Self> {
        let layer: Option<Layer> = table.get("layer", parse_name)?;
        let every = table.get("every", parse_duration)?;
        let cron = table.get("cron", parse_cron)?;
        let subject: Option<Subject> = table.get("report", parse_name)?;
        let template = table.get("path", parse_text)?;
        // A report has other formats than a layer, and only a report takes `zone` and `kind`.
        let mut format = None;
        let mut style = None;
        let mut only_zone = None;
        let mut kind = None;
        if subject.is_some() {
            style = table.get("format", parse_name)?;
            only_zone = table.get("zone", parse_text)?;
            kind = table.get("kind", parse_name)?;
        } else {
            format = table.get("format", parse_name)?;
        }
        let wants_gzip = table.get("gzip", parse_bool)? == Some(true);
        let time_zone = table.get("time_zone", parse_time_zone)?.unwrap_or(default_time_zone);
        let vehicle = table.get("vehicle", str::parse)?;
        let area = table.get("bbox", str::parse)?;
        let span =
            TimeRange { from: table.get("from", str::parse)?, to: table.get("to", str::parse)? };
        let keep = table.get("keep", parse_age)?;
        table.finish()?;

        if let Some(subject) = subject {
            let inapplicable_key = subject
                .inapplicable_filter(only_zone.is_some(), kind.is_some())
                .or(layer.is_some().then_some("layer"))
                .or(wants_gzip.then_some("gzip"));
            if let Some(key) = inapplicable_key {
                return Err(table
                    .error(key, "does not go with this report")
                    .with_hint("leave it out"));
            }
        }
        let layer = table.require("layer", layer.or(subject.map(Subject::layer)))?;
        let name = subject.map_or_else(|| layer.name().into(), name_of);
        let mut template =
            table.require("path", template)?.replace("{layer}", &name).replace("{report}", &name);
        if wants_gzip && !template.ends_with(".gz") {
            template += ".gz";
        }
        if template.replace("{vehicle}", "").replace("{date}", "").contains(['{', '}']) {
            return Err(table
                .error("path", "has an unknown placeholder")
                .with_hint("there are {vehicle}, {date} and {layer}"));
        }
        if keep.is_some() && !template.contains("{date}") {
            return Err(table
                .error("keep", "needs a file for each day")
                .with_hint("put {date} in the path"));
        }
        let no_format = |extensions: &str| {
            table
                .error("path", "names no format")
                .with_hint(format!("end it in {extensions}, or set format"))
        };
        let product = match subject {
            None => {
                let format = format
                    .or_else(|| Format::of_path(template.as_ref()))
                    .ok_or_else(|| no_format(".geojson, .geojsonl, .gpx, .kml, .csv or .gpkg"))?;
                JobOutput::Features(format)
            }
            Some(subject) => {
                let style = style
                    .or_else(|| ReportFormat::of_path(template.as_ref()))
                    .ok_or_else(|| no_format(".xlsx, .csv, .json or .txt"))?;
                JobOutput::Report { subject, style, zone: only_zone, kind }
            }
        };
        let schedule = match (every, cron) {
            (Some(every), None) => Schedule::Every(every),
            (None, Some(cron)) => Schedule::Cron(cron),
            _ => {
                return Err(table
                    .error("every", "or cron must be given, and not both")
                    .with_hint("for example, every = \"1h\""));
            }
        };
        Ok(Self {
            layer,
            schedule,
            output: product,
            time_zone,
            vehicle,
            time_range: span,
            area,
            keep,
            folder: table.beside_file(""),
            template,
        })
    }

    /// The job's name, which is its path with the placeholders. No two jobs share one.
    pub fn name(&self) -> String {
        self.folder.join(&self.template).display().to_string()
    }

    /// [`name`](Self::name) as an absolute path, which does not depend on the working directory.
    pub fn absolute_name(&self) -> String {
        std::path::absolute(self.name())
            .map_or_else(|_| self.name(), |name| name.display().to_string())
    }

    /// A digest of all settings that decide what the job's files hold.
    ///
    /// The database keeps the job's cursor under this key, so a job with a new fingerprint starts
    /// from the beginning. An upgrade must therefore never change it.
    pub fn fingerprint(&self) -> String {
        digest(self.fingerprint_text())
    }

    /// The text of which the fingerprint is the digest. It relies on the `Debug` text of several
    /// types, so a test pins it.
    fn fingerprint_text(&self) -> String {
        let output = match &self.output {
            JobOutput::Features(format) => format!("{format:?}"),
            JobOutput::Report { subject, style, zone, kind } => format!(
                "Report {{ subject: {subject:?}, style: {style:?}, zone: {zone:?}, kind: {kind:?} }}"
            ),
        };
        let range =
            format!("Span {{ from: {:?}, to: {:?} }}", self.time_range.from, self.time_range.to);
        let folder = std::path::absolute(self.folder.join(".")).unwrap_or_default();
        format!(
            "{} {output} {} {:?} {range} {:?} {folder:?} {}",
            self.layer, self.time_zone, self.vehicle, self.area, self.template
        )
    }

    /// The rows that pruning must keep until this job has exported them.
    pub fn prune_hold(&self) -> PruneHold {
        PruneHold {
            consumer: Consumer::Export(self.fingerprint()),
            name: format!("the export to {}", self.name()),
            layer: Some(self.layer),
            vehicle: self.vehicle.clone(),
        }
    }

    /// A cron job's first run after `time`. `None` if there is none, or the job has an interval.
    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        let Schedule::Cron(cron) = &self.schedule else { return None };
        let next = cron
            .find_next_occurrence(&time.whole_second().utc().with_timezone(&self.time_zone), false);
        next.ok().as_ref().map(Timestamp::from_datetime)
    }

    /// What the job exports, for a message: "trips", or "the report days".
    pub fn describe_output(&self) -> String {
        match self.output {
            JobOutput::Features(_) => self.layer.to_string(),
            JobOutput::Report { subject, .. } => format!("the report {}", name_of(subject)),
        }
    }

    /// Whether each row goes to the file of its own day. That holds for the layers of
    /// [`Layer::HISTORY`]. For other layers and for reports, `{date}` is the day of the run.
    pub fn splits_rows_by_day(&self) -> bool {
        self.has_date_in_path()
            && Layer::HISTORY.contains(&self.layer)
            && matches!(self.output, JobOutput::Features(_))
    }

    /// Whether each vehicle has files of its own.
    pub fn is_per_vehicle(&self) -> bool {
        self.template.contains("{vehicle}")
    }

    pub fn has_date_in_path(&self) -> bool {
        self.template.contains("{date}")
    }

    /// The path with its placeholders filled in.
    pub fn path(&self, vehicle: Option<&Vehicle>, date: &str) -> PathBuf {
        self.folder.join(fill_template(&self.template, vehicle, date))
    }

    /// [`path`](Self::path), followed by endless alternatives with `-late`, `-late-2` and so on.
    /// Those take late rows when the first file must not be replaced.
    pub fn paths(&self, vehicle: Option<&Vehicle>, date: &str) -> impl Iterator<Item = PathBuf> {
        paths_of_template(&self.template, vehicle, date).map(|path| self.folder.join(path))
    }
}

fn parse_cron(text: &str) -> Result<Box<Cron>, String> {
    text.parse()
        .map(Box::new)
        .map_err(|cause| format!("expected five fields as in \"5 0 * * *\" ({cause})"))
}

fn fill_template(template: &str, vehicle: Option<&Vehicle>, date: &str) -> PathBuf {
    let name = vehicle.map(|vehicle| escape_file_name(vehicle.as_str())).unwrap_or_default();
    template.replace("{date}", date).replace("{vehicle}", &name).into()
}

/// [`Job::paths`] for a job of which only its path with the placeholders is known.
pub(crate) fn paths_of_template(
    template: &str,
    vehicle: Option<&Vehicle>,
    date: &str,
) -> impl Iterator<Item = PathBuf> {
    let suffixes = ["", "-late"].map(String::from).into_iter();
    let suffixes = suffixes.chain((2_u64..).map(|number| format!("-late-{number}")));
    suffixes.map(move |suffix| {
        if template.contains("{date}") {
            fill_template(template, vehicle, &format!("{date}{suffix}"))
        } else {
            with_suffix(&fill_template(template, vehicle, date), &suffix)
        }
    })
}

/// Escapes a vehicle's name so that it is one safe component of a path, on FAT and Windows too.
/// Different names give different results: a long one is cut, and ends in a digest of the whole.
fn escape_file_name(name: &str) -> String {
    let mut safe = String::new();
    for (offset, letter) in name.char_indices() {
        if safe.len() >= MAX_NAME_BYTES {
            return format!("{safe}%{}", digest(name));
        }
        let is_outer_dot = letter == '.' && (offset == 0 || offset + 1 == name.len());
        let starts_reserved_name = offset == 0 && is_reserved(name);
        if is_outer_dot || starts_reserved_name || "/\\%:*?\"<>|".contains(letter) {
            safe += &format!("%{:02X}", u32::from(letter));
        } else {
            safe.push(letter);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Released databases hold digests of these texts. If renaming a type or a variant breaks this
    /// test, keep the old spelling in `fingerprint_text`.
    #[test]
    fn the_text_of_a_fingerprint_never_changes() {
        let text_of = |keys: &str| {
            let toml = format!("every = '1h'\n{keys}");
            let table = Section::root(&toml, "".as_ref(), config::Map::new()).unwrap();
            let folder = format!("{:?}", std::path::absolute(".").unwrap());
            Job::read(table, Tz::UTC).unwrap().fingerprint_text().replace(&folder, "FOLDER")
        };
        assert_eq!(
            text_of(
                "layer = 'fixes'\npath = 'a.csv'\nvehicle = 'van'\nbbox = '1,2,3,4'\nfrom = '7d'"
            ),
            "fixes Csv UTC Some(Vehicle(\"van\")) Span { from: Some(Ago(604800s)), to: None } \
             Some(BoundingBox { west: 1.0, south: 2.0, east: 3.0, north: 4.0 }) FOLDER a.csv"
        );
        assert_eq!(
            text_of(
                "report = 'events'\npath = 'a.xlsx'\nkind = 'speeding'\nfrom = '2025-06'\nto = 'today'"
            ),
            "events Report { subject: Events, style: Xlsx, zone: None, kind: Some(Speeding) } UTC \
             None Span { from: Some(Month(2025-06-01)), to: Some(DaysAgo(0)) } None FOLDER a.xlsx"
        );
    }
}
