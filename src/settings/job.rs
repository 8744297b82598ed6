//! An `[[export]]` job: what, when, and where to.

use std::path::PathBuf;
use std::time::Duration;

use croner::Cron;

use super::moment::Span;
use super::section::Section;
use super::values::{Age, parse_age, parse_bool, parse_duration, parse_text, parse_zone};
use crate::error::Result;
use crate::fleet::EventKind;
use crate::format::{Format, with_suffix};
use crate::layer::Layer;
use crate::model::{BoundingBox, Timestamp, Tz, Vehicle};
use crate::names::{name_of, parse_name};
use crate::platform::names::is_reserved;
use crate::report::{Style, Subject};
use crate::store::{Claim, Consumer, digest};

/// File systems allow 255 bytes in a name, and the template needs some of them.
const LONGEST_NAME_BYTES: usize = 150;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Schedule {
    Every(Duration),
    Cron(Box<Cron>),
}

/// What a job writes.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Product {
    Features(Format),
    Report { subject: Subject, style: Style, zone: Option<String>, kind: Option<EventKind> },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Job {
    /// For a report, the one that it is mostly made from.
    pub layer: Layer,
    pub schedule: Schedule,
    pub product: Product,
    pub zone: Tz,
    pub vehicle: Option<Vehicle>,
    pub span: Span,
    pub area: Option<BoundingBox>,
    /// How long its files are kept.
    pub keep: Option<Age>,
    /// Where the template starts if it is relative.
    folder: PathBuf,
    /// With `{vehicle}` and `{date}` still in it.
    template: String,
}

impl Job {
    pub(super) fn read(mut table: Section, default_zone: Tz) -> Result<Self> {
        let cron = |text: &str| {
            text.parse()
                .map(Box::new)
                .map_err(|cause| format!("expected five fields as in \"5 0 * * *\" ({cause})"))
        };
        let layer: Option<Layer> = table.get("layer", parse_name)?;
        let (every, cron) = (table.get("every", parse_duration)?, table.get("cron", cron)?);
        let subject: Option<Subject> = table.get("report", parse_name)?;
        let (template, mut format, mut style) = (table.get("path", parse_text)?, None, None);
        let (mut only_zone, mut kind) = (None, None);
        if subject.is_some() {
            style = table.get("format", parse_name)?;
            (only_zone, kind) = (table.get("zone", parse_text)?, table.get("kind", parse_name)?);
        } else {
            format = table.get("format", parse_name)?;
        }
        let wants_gzip = table.get("gzip", parse_bool)? == Some(true);
        let zone = table.get("time_zone", parse_zone)?.unwrap_or(default_zone);
        let (vehicle, area) = (table.get("vehicle", str::parse)?, table.get("bbox", str::parse)?);
        let span = Span { from: table.get("from", str::parse)?, to: table.get("to", str::parse)? };
        let keep = table.get("keep", parse_age)?;
        table.finish()?;

        if let Some(subject) = subject {
            let misfit = subject.misfit(only_zone.is_some(), kind.is_some());
            if let Some(key) = misfit.or(layer.map(|_| "layer")).or(wants_gzip.then_some("gzip")) {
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
        let (product, endings) = match subject {
            None => (
                format.or_else(|| Format::of_path(template.as_ref())).map(Product::Features),
                ".geojson, .geojsonl, .gpx, .kml, .csv or .gpkg",
            ),
            Some(subject) => {
                let style = style.or_else(|| Style::of_path(template.as_ref()));
                (
                    style.map(|style| Product::Report { subject, style, zone: only_zone, kind }),
                    ".xlsx, .csv, .json or .txt",
                )
            }
        };
        let product = product.ok_or_else(|| {
            table
                .error("path", "names no format")
                .with_hint(format!("end it in {endings}, or set format"))
        })?;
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
            product,
            zone,
            vehicle,
            span,
            area,
            keep,
            folder: table.beside_file(""),
            template,
        })
    }

    /// The path with its placeholders, which no two jobs share.
    pub fn name(&self) -> String {
        self.folder.join(&self.template).display().to_string()
    }

    /// The same, from whichever folder the collector is started.
    pub fn absolute_name(&self) -> String {
        std::path::absolute(self.name())
            .map_or_else(|_| self.name(), |name| name.display().to_string())
    }

    /// Differs whenever the same data would give other files.
    pub fn fingerprint(&self) -> String {
        let Self { layer, zone, vehicle, span, area, template, .. } = self;
        let format: &dyn std::fmt::Debug = match &self.product {
            Product::Features(format) => format,
            report => report,
        };
        let folder = std::path::absolute(self.folder.join(".")).unwrap_or_default();
        digest(format!(
            "{layer} {format:?} {zone} {vehicle:?} {span:?} {area:?} {folder:?} {template}"
        ))
    }

    /// What pruning must leave until this job has written it.
    pub fn claim(&self) -> Claim {
        Claim {
            consumer: Consumer::Export(self.fingerprint()),
            name: format!("the export to {}", self.name()),
            layer: Some(self.layer),
            vehicle: self.vehicle.clone(),
        }
    }

    /// A cron job's first time after `time`, if one ever comes.
    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        let Schedule::Cron(cron) = &self.schedule else { return None };
        let next =
            cron.find_next_occurrence(&time.whole_second().utc().with_timezone(&self.zone), false);
        next.ok().as_ref().map(Timestamp::from_datetime)
    }

    /// The layer or the report, by name.
    pub fn content(&self) -> String {
        match self.product {
            Product::Features(_) => self.layer.to_string(),
            Product::Report { subject, .. } => format!("the report {}", name_of(subject)),
        }
    }

    /// Only history is split into days. For other layers and for reports, `{date}` is the day of
    /// the run.
    pub fn is_by_day(&self) -> bool {
        self.is_per_date()
            && Layer::HISTORY.contains(&self.layer)
            && matches!(self.product, Product::Features(_))
    }

    pub fn is_per_vehicle(&self) -> bool {
        self.template.contains("{vehicle}")
    }

    pub fn is_per_date(&self) -> bool {
        self.template.contains("{date}")
    }

    pub fn path(&self, vehicle: Option<&Vehicle>, date: &str) -> PathBuf {
        self.folder.join(fill(&self.template, vehicle, date))
    }

    /// The path, and then without end the names beside it for when that must not be replaced.
    pub fn paths(&self, vehicle: Option<&Vehicle>, date: &str) -> impl Iterator<Item = PathBuf> {
        paths_of_template(&self.template, vehicle, date).map(|path| self.folder.join(path))
    }
}

fn fill(template: &str, vehicle: Option<&Vehicle>, date: &str) -> PathBuf {
    let name = vehicle.map(|vehicle| file_name(vehicle.as_str())).unwrap_or_default();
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
    suffixes.map(move |suffix| match template.contains("{date}") {
        true => fill(template, vehicle, &format!("{date}{suffix}")),
        false => with_suffix(&fill(template, vehicle, date), &suffix),
    })
}

/// A name as one harmless part of a path, on FAT too. No two names give the same.
fn file_name(name: &str) -> String {
    let mut safe = String::new();
    for (at, letter) in name.char_indices() {
        let is_outer_dot = letter == '.' && (at == 0 || at + 1 == name.len());
        if safe.len() >= LONGEST_NAME_BYTES {
            return format!("{safe}%{}", digest(name));
        } else if is_outer_dot || at == 0 && is_reserved(name) || "/\\%:*?\"<>|".contains(letter) {
            safe += &format!("%{:02X}", u32::from(letter));
        } else {
            safe.push(letter);
        }
    }
    safe
}
