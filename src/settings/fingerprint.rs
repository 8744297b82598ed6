//! The fingerprint of an export job, which identifies the job in the database.
//!
//! The database stores under it how far the job has exported. A job with a new fingerprint starts
//! from the beginning, so an upgrade must never change the text that is hashed.
//!
//! That text looks like `Debug` output because the first release hashed such output. Here each name
//! in it is a literal, which stays as it is when a type, a variant or a field is renamed. `{:?}` is
//! used only for strings, numbers, durations and paths, and the tests pin those too.

use super::job::{Job, JobOutput};
use super::time_range::TimeSpec;
use crate::fleet::EventKind;
use crate::format::Format;
use crate::model::Vehicle;
use crate::report::{ReportFormat, Subject};
use crate::store::digest;

impl Job {
    /// A digest of all settings that decide which rows the job's files hold, and in which format.
    pub fn fingerprint(&self) -> String {
        digest(self.fingerprint_text())
    }

    fn fingerprint_text(&self) -> String {
        let layer = self.layer.name();
        let output = output_text(&self.output);
        let time_zone = self.time_zone.name();
        let vehicle = option_text(self.vehicle.as_ref().map(vehicle_text));
        let from = option_text(self.time_range.from.as_ref().map(time_text));
        let to = option_text(self.time_range.to.as_ref().map(time_text));
        let area = option_text(self.area_edges.map(area_text));
        // The folder may be the empty path, which `absolute` refuses unless "." is appended.
        let folder = std::path::absolute(self.folder.join(".")).unwrap_or_default();
        let template = &self.template;
        format!(
            "{layer} {output} {time_zone} {vehicle} Span {{ from: {from}, to: {to} }} {area} \
             {folder:?} {template}"
        )
    }
}

fn option_text(text: Option<impl AsRef<str>>) -> String {
    match text {
        Some(text) => format!("Some({})", text.as_ref()),
        None => "None".into(),
    }
}

fn output_text(output: &JobOutput) -> String {
    match output {
        JobOutput::Features(format) => format_text(*format).into(),
        // Each run writes a report anew, so a change of its units needs no new start.
        JobOutput::Report { subject, format: style, zone, kind, units: _ } => {
            let subject = subject_text(*subject);
            let format = report_format_text(*style);
            let zone = option_text(zone.as_deref().map(|name| format!("{name:?}")));
            let kind = option_text(kind.map(event_kind_text));
            format!("Report {{ subject: {subject}, style: {format}, zone: {zone}, kind: {kind} }}")
        }
    }
}

fn format_text(format: Format) -> &'static str {
    match format {
        Format::Geojson => "Geojson",
        Format::Geojsonl => "Geojsonl",
        Format::Gpx => "Gpx",
        Format::Kml => "Kml",
        Format::Csv => "Csv",
        Format::Gpkg => "Gpkg",
    }
}

fn subject_text(subject: Subject) -> &'static str {
    match subject {
        Subject::Vehicles => "Vehicles",
        Subject::Trips => "Trips",
        Subject::Stops => "Stops",
        Subject::Days => "Days",
        Subject::Months => "Months",
        Subject::Zones => "Zones",
        Subject::Events => "Events",
    }
}

fn report_format_text(format: ReportFormat) -> &'static str {
    match format {
        ReportFormat::Table => "Table",
        ReportFormat::Csv => "Csv",
        ReportFormat::Json => "Json",
        ReportFormat::Xlsx => "Xlsx",
    }
}

fn event_kind_text(kind: EventKind) -> &'static str {
    match kind {
        EventKind::ZoneEntry => "ZoneEntry",
        EventKind::ZoneExit => "ZoneExit",
        EventKind::Speeding => "Speeding",
        EventKind::SignalGap => "SignalGap",
    }
}

fn vehicle_text(vehicle: &Vehicle) -> String {
    format!("Vehicle({:?})", vehicle.as_str())
}

fn time_text(time: &TimeSpec) -> String {
    match time {
        TimeSpec::Date(date) => format!("Date({date})"),
        TimeSpec::Month(first_day) => format!("Month({first_day})"),
        TimeSpec::Year(first_day) => format!("Year({first_day})"),
        TimeSpec::DateTime(text) => format!("DateTime({text:?})"),
        TimeSpec::DaysAgo(days) => format!("DaysAgo({days})"),
        TimeSpec::Ago(duration) => format!("Ago({duration:?})"),
    }
}

fn area_text([west, south, east, north]: [f64; 4]) -> String {
    format!("BoundingBox {{ west: {west:?}, south: {south:?}, east: {east:?}, north: {north:?} }}")
}

/// Released databases hold digests of the texts in these tests, so none of them may be updated.
#[cfg(test)]
mod tests {
    use strum::VariantArray;

    use super::*;
    use crate::layer::Layer;
    use crate::model::{Tz, Units};
    use crate::settings::section::Section;

    fn job_in(folder: &str, keys: &str) -> Job {
        let toml = format!("every = '1h'\n{keys}");
        let table = Section::root(&toml, folder.as_ref(), config::Map::new()).unwrap();
        Job::read(table, Tz::UTC, Units::Metric).unwrap()
    }

    /// The text for a job with these TOML keys, with `FOLDER` in place of the working directory.
    fn text_of(keys: &str) -> String {
        let folder = format!("{:?}", std::path::absolute(".").unwrap());
        job_in("", keys).fingerprint_text().replace(&folder, "FOLDER")
    }

    /// The end of the text for a job that writes to `a`, and has no filter.
    const UNFILTERED: &str = "UTC None Span { from: None, to: None } None FOLDER a";

    #[test]
    fn the_text_of_a_fingerprint_never_changes() {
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

    #[test]
    fn every_layer_and_format_keeps_its_spelling() {
        let layers = "fixes conflicts vehicles waypoints routes route_points traces trace_points \
                      trips stops events zones";
        let formats = ["Geojson", "Geojsonl", "Gpx", "Kml", "Csv", "Gpkg"];
        assert_eq!(layers.split(' ').count(), Layer::ALL.len());
        assert_eq!(formats.len(), Format::VARIANTS.len());
        for layer in layers.split(' ') {
            for format in formats {
                assert_eq!(
                    text_of(&format!("layer = '{layer}'\nformat = '{format}'\npath = 'a'")),
                    format!("{layer} {format} {UNFILTERED}")
                );
            }
        }
    }

    #[test]
    fn every_report_and_report_format_keeps_its_spelling() {
        let subjects_and_layers = [
            ("Vehicles", "vehicles"),
            ("Trips", "trips"),
            ("Stops", "stops"),
            ("Days", "trips"),
            ("Months", "trips"),
            ("Zones", "events"),
            ("Events", "events"),
        ];
        let formats = ["Table", "Csv", "Json", "Xlsx"];
        assert_eq!(subjects_and_layers.len(), Subject::VARIANTS.len());
        assert_eq!(formats.len(), ReportFormat::VARIANTS.len());
        for (subject, layer) in subjects_and_layers {
            for format in formats {
                let fields = format!("subject: {subject}, style: {format}, zone: None, kind: None");
                assert_eq!(
                    text_of(&format!("report = '{subject}'\nformat = '{format}'\npath = 'a'")),
                    format!("{layer} Report {{ {fields} }} {UNFILTERED}")
                );
            }
        }
    }

    #[test]
    fn every_kind_of_event_keeps_its_spelling() {
        let kinds = [
            ("zone_entry", "ZoneEntry"),
            ("zone_exit", "ZoneExit"),
            ("speeding", "Speeding"),
            ("signal_gap", "SignalGap"),
        ];
        assert_eq!(kinds.len(), EventKind::VARIANTS.len());
        for (kind, spelling) in kinds {
            let text =
                text_of(&format!("report = 'events'\npath = 'a.csv'\nzone = 'Z'\nkind = '{kind}'"));
            let expected = format!("zone: Some(\"Z\"), kind: Some({spelling}) }} UTC");
            assert!(text.contains(&expected), "{text}");
        }
    }

    #[test]
    fn every_form_of_a_time_keeps_its_spelling() {
        for (time, spelling) in [
            ("2025-06-10", "Date(2025-06-10)"),
            ("2025-06", "Month(2025-06-01)"),
            ("2025-06-10T09:15", "DateTime(\"2025-06-10T09:15\")"),
            ("today", "DaysAgo(0)"),
            ("yesterday", "DaysAgo(1)"),
            ("now", "Ago(0ns)"),
            ("250ms", "Ago(250ms)"),
            ("1500us", "Ago(1.5ms)"),
            ("1500ms", "Ago(1.5s)"),
            ("2h", "Ago(7200s)"),
        ] {
            let text = text_of(&format!(
                "layer = 'fixes'\npath = 'a.csv'\nfrom = '{time}'\nto = '{time}'"
            ));
            let expected = format!(" Span {{ from: Some({spelling}), to: Some({spelling}) }} ");
            assert!(text.contains(&expected), "{text}");
        }
    }

    #[test]
    fn numbers_names_and_paths_keep_their_spelling() {
        for (key, expected) in [
            (
                "bbox = '170.25,-4,-170,1e-7'",
                "west: 170.25, south: -4.0, east: -170.0, north: 1e-7",
            ),
            ("bbox = '-0,0,0,-0'", "west: -0.0, south: 0.0, east: 0.0, north: -0.0"),
            (r#"vehicle = "Tom's \"北\" \\ ü""#, r#" Some(Vehicle("Tom's \"北\" \\ ü")) "#),
            ("time_zone = 'europe/berlin'", " Csv Europe/Berlin None "),
            ("gzip = true", " FOLDER {vehicle}/fixes-{date}.csv.gz"),
        ] {
            let keys =
                format!("layer = 'fixes'\npath = '{{vehicle}}/{{layer}}-{{date}}.csv'\n{key}");
            let text = text_of(&keys);
            assert!(text.contains(expected), "{text}");
        }
    }

    #[test]
    fn a_whole_fingerprint_never_changes() {
        // Where a path's separator is a backslash, the folder is spelt differently.
        if std::path::MAIN_SEPARATOR == '/' {
            let job = job_in("/etc/box", "layer = 'fixes'\npath = 'a.csv'");
            assert_eq!(job.fingerprint(), "c7d67a7683e94c32");
        }
    }
}
