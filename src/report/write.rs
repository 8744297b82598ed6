//! Writes a report in the chosen format. CSV and JSON, which keep SI units, are written here.

use std::io::Write;
use std::path::Path;

use chrono::SecondsFormat;
use serde::ser::{Serialize, Serializer};
use serde_json::Value;

use super::table::{MONTH_FORMAT, Report, ReportCell};
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::format::spreadsheet_safe;
use crate::model::Tz;

/// The formats in which a report can be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum ReportFormat {
    #[strum(serialize = "table", serialize = "txt")]
    Table,
    Csv,
    Json,
    Xlsx,
}

impl ReportFormat {
    /// The format that the path's extension names.
    pub fn of_path(path: &Path) -> Option<Self> {
        crate::names::find_name(path.extension()?.to_str()?)
    }
}

impl ReportCell {
    /// The cell as CSV and JSON have it: in SI units, with times in RFC 3339.
    pub(super) fn to_json(&self, time_zone: Tz) -> Value {
        match self {
            Self::Empty => Value::Null,
            Self::Text(text) => text.as_str().into(),
            Self::Time(time) => {
                let local = time.utc().with_timezone(&time_zone);
                let writes_utc_as_z = true;
                local.to_rfc3339_opts(SecondsFormat::Millis, writes_utc_as_z).into()
            }
            Self::Day(date) => date.to_string().into(),
            Self::Month(first_day) => first_day.format(MONTH_FORMAT).to_string().into(),
            // A whole number is written as `3`, not `3.0`.
            Self::Number(number) if number.fract() == 0.0 => (*number as i64).into(),
            Self::Number(number) => (*number).into(),
        }
    }
}

/// A row as a JSON object that keeps the order of its columns.
struct JsonRow<'a> {
    report: &'a Report,
    cells: &'a [ReportCell],
}

impl Serialize for JsonRow<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let keys = self.report.headings.iter().map(|heading| heading.key);
        let values = self.cells.iter().map(|cell| cell.to_json(self.report.time_zone));
        out.collect_map(keys.zip(values))
    }
}

impl Report {
    pub fn write(&self, format: ReportFormat, out: &mut dyn Write) -> Result<()> {
        match format {
            ReportFormat::Table => self.view().write_table(out),
            ReportFormat::Xlsx => Ok(out.write_all(&Self::workbook(vec![self.clone()])?)?),
            ReportFormat::Csv => self.write_csv(out),
            ReportFormat::Json => {
                let rows: Vec<_> =
                    self.rows.iter().map(|cells| JsonRow { report: self, cells }).collect();
                serde_json::to_writer_pretty(&mut *out, &rows)?;
                Ok(writeln!(out)?)
            }
        }
    }

    /// Writes the report to `file`, and returns the number of rows. The caller must commit the
    /// file, which puts it in place.
    pub fn save(&self, format: ReportFormat, file: &mut AtomicFile) -> Result<u64> {
        let mut bytes = Vec::new();
        self.write(format, &mut bytes)?;
        file.write_all(&bytes).map_err(|cause| Error::file("write", file.path(), cause))?;
        Ok(self.row_count())
    }

    fn write_csv(&self, out: &mut dyn Write) -> Result<()> {
        let text = |cell: &ReportCell| match cell.to_json(self.time_zone) {
            Value::Null => String::new(),
            Value::String(text) => spreadsheet_safe(&text).into_owned(),
            number => number.to_string(),
        };
        let mut writer = csv::Writer::from_writer(out);
        writer
            .write_record(self.headings.iter().map(|heading| heading.key))
            .map_err(Error::wrap)?;
        for row in &self.rows {
            writer.write_record(row.iter().map(text)).map_err(Error::wrap)?;
        }
        Ok(writer.flush()?)
    }
}
