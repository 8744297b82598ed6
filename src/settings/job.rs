//! An `[[export]]` table of the settings. It describes a *job*: a layer (a table with a geometry)
//! or a report that the collector writes to files on a schedule.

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
use crate::model::{BoundingBox, Timestamp, Tz, Units, Vehicle};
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
    Report {
        subject: Subject,
        format: ReportFormat,
        zone: Option<String>,
        kind: Option<EventKind>,
        units: Units,
    },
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
    /// How long the job's files are kept before they are deleted.
    pub keep: Option<Age>,
    /// The settings file's folder, where a relative template starts.
    pub(super) folder: PathBuf,
    /// The path, with `{vehicle}` and `{date}` still in it, and no other placeholder.
    pub(super) template: String,
    /// The west, south, east and north of `area` as the user gave them, for the fingerprint.
    pub(super) area_edges: Option<[f64; 4]>,
}

impl Job {
    pub(super) fn read(
        mut table: Section,
        default_time_zone: Tz,
        default_units: Units,
    ) -> Result<Self> {
        let layer: Option<Layer> = table.get("layer", parse_name)?;
        let every = table.get("every", parse_duration)?;
        let cron = table.get("cron", parse_cron)?;
        let subject: Option<Subject> = table.get("report", parse_name)?;
        let template = table.get("path", parse_text)?;
        // A report has other formats than a layer, and only a report has the keys `zone`, `kind`
        // and `units`.
        let mut layer_format = None;
        let mut report_format = None;
        let mut only_zone = None;
        let mut kind = None;
        let mut units = default_units;
        if subject.is_some() {
            report_format = table.get("format", parse_name)?;
            only_zone = table.get("zone", parse_text)?;
            kind = table.get("kind", parse_name)?;
            units = table.get("units", parse_name)?.unwrap_or(default_units);
        } else {
            layer_format = table.get("format", parse_name)?;
        }
        let wants_gzip = table.get("gzip", parse_bool)? == Some(true);
        let time_zone = table.get("time_zone", parse_time_zone)?.unwrap_or(default_time_zone);
        let vehicle = table.get("vehicle", str::parse)?;
        let (area, area_edges) = table.get("bbox", parse_area)?.unzip();
        let time_range =
            TimeRange { from: table.get("from", str::parse)?, to: table.get("to", str::parse)? };
        let keep = table.get("keep", parse_age)?;
        table.finish()?;

        if let Some(subject) = subject {
            let has_zone = only_zone.is_some();
            let has_kind = kind.is_some();
            let mut inapplicable_key = subject.inapplicable_filter(has_zone, has_kind);
            if layer.is_some() {
                inapplicable_key.get_or_insert("layer");
            }
            if wants_gzip {
                inapplicable_key.get_or_insert("gzip");
            }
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
        let output = match subject {
            None => {
                let format = layer_format
                    .or_else(|| Format::of_path(template.as_ref()))
                    .ok_or_else(|| no_format(".geojson, .geojsonl, .gpx, .kml, .csv or .gpkg"))?;
                JobOutput::Features(format)
            }
            Some(subject) => {
                let format = report_format
                    .or_else(|| ReportFormat::of_path(template.as_ref()))
                    .ok_or_else(|| no_format(".xlsx, .csv, .json or .txt"))?;
                JobOutput::Report { subject, format, zone: only_zone, kind, units }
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
            output,
            time_zone,
            vehicle,
            time_range,
            area,
            keep,
            folder: table.folder().to_owned(),
            template,
            area_edges,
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

    /// Describes the job's rows, so that the deletion of old rows spares those not yet exported.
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
        let local_time = time.whole_second().utc().with_timezone(&self.time_zone);
        let includes_start = false;
        let next = cron.find_next_occurrence(&local_time, includes_start);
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
    /// Rows that arrive after a day's file was written go to one of those, if that file holds
    /// rows that the database no longer has and so must not be replaced.
    pub fn paths(&self, vehicle: Option<&Vehicle>, date: &str) -> impl Iterator<Item = PathBuf> {
        paths_of_template(&self.template, vehicle, date).map(|path| self.folder.join(path))
    }
}

/// Parses `west,south,east,north` into a box and its four numbers.
fn parse_area(text: &str) -> Result<(BoundingBox, [f64; 4]), String> {
    let area = text.parse()?;
    let mut edges = [0.0; 4];
    for (edge, number) in edges.iter_mut().zip(text.split(',')) {
        *edge = number.trim().parse::<f64>().map_err(|cause| cause.to_string())?;
    }
    Ok((area, edges))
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

/// [`Job::paths`] for a path with placeholders, such as the database stores for a job's files.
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
