//! A report as a table in everyday units, or as CSV or JSON in SI units.

use std::io::Write;
use std::path::Path;

use chrono::SecondsFormat;
use serde::ser::{Serialize, Serializer};
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use super::sheet::{Cell, Heading, Report, Unit};
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::format::spreadsheet_safe;
use crate::model::MPS_PER_KMH;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Style {
    #[strum(serialize = "table", serialize = "txt")]
    Table,
    Csv,
    Json,
    Xlsx,
}

impl Style {
    /// The style that the extension names.
    pub fn of_path(path: &Path) -> Option<Self> {
        crate::names::find_name(path.extension()?.to_str()?)
    }
}

/// Text that cannot move a terminal's cursor, change its colours or reverse a line.
pub(crate) fn printable(text: &str) -> String {
    let is_command = |letter: char| {
        letter.is_control() || matches!(letter, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    text.chars()
        .map(
            |letter| {
                if is_command(letter) { letter.escape_default().to_string() } else { letter.into() }
            },
        )
        .collect()
}

/// Seconds as `h:mm:ss`.
pub(crate) fn clock_time(seconds: f64) -> String {
    let seconds = seconds.round() as u64;
    format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// A row as a JSON object that keeps the order of its columns.
struct Object<'a>(&'a Report, &'a [Cell]);

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self(report, cells) = self;
        out.collect_map(
            report
                .headings
                .iter()
                .zip(*cells)
                .map(|(heading, cell)| (heading.key, report.exact(cell))),
        )
    }
}

impl Report {
    pub fn write(&self, style: Style, out: &mut dyn Write) -> Result<()> {
        match style {
            Style::Table => self.clone().for_people().write_table(out),
            Style::Xlsx => Ok(out.write_all(&Self::workbook(vec![self.clone()])?)?),
            Style::Csv => self.write_csv(out),
            Style::Json => {
                serde_json::to_writer_pretty(
                    &mut *out,
                    &Vec::from_iter(self.rows.iter().map(|row| Object(self, row))),
                )?;
                Ok(writeln!(out)?)
            }
        }
    }

    /// Fills `file`, leaves committing it to the caller, and returns the number of rows.
    pub fn save(&self, style: Style, file: &mut AtomicFile) -> Result<u64> {
        let mut bytes = Vec::new();
        self.write(style, &mut bytes)?;
        file.write_all(&bytes).map_err(|cause| Error::file("write", file.path(), cause))?;
        Ok(self.rows())
    }

    fn exact(&self, cell: &Cell) -> Value {
        match cell {
            Cell::Empty => Value::Null,
            Cell::Text(text) => text.as_str().into(),
            Cell::Time(time) => time
                .utc()
                .with_timezone(&self.time_zone)
                .to_rfc3339_opts(SecondsFormat::Millis, true)
                .into(),
            Cell::Day(_) | Cell::Month(_) => self.readable(cell, Unit::Text).into(),
            Cell::Number(number) if number.fract() == 0.0 => (*number as i64).into(),
            Cell::Number(number) => (*number).into(),
        }
    }

    fn write_csv(&self, out: &mut dyn Write) -> Result<()> {
        let text = |cell| match self.exact(cell) {
            Value::Null => String::new(),
            Value::String(text) => spreadsheet_safe(&text).into_owned(),
            number => number.to_string(),
        };
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(self.headings.iter().map(|heading| heading.key)).map_err(Error::new)?;
        self.rows
            .iter()
            .try_for_each(|row| writer.write_record(row.iter().map(text)))
            .map_err(Error::new)?;
        Ok(writer.flush()?)
    }

    pub(super) fn readable(&self, cell: &Cell, unit: Unit) -> String {
        match (cell, unit) {
            (Cell::Empty, _) => String::new(),
            (Cell::Text(text), _) => printable(text),
            (Cell::Time(time), _) => time
                .utc()
                .with_timezone(&self.time_zone)
                .naive_local()
                .to_string()
                .chars()
                .take(19)
                .collect(),
            (Cell::Day(date), _) => date.to_string(),
            (Cell::Month(first), _) => first.to_string().chars().take(7).collect(),
            (Cell::Number(seconds), Unit::Seconds) => clock_time(*seconds),
            (Cell::Number(metres), Unit::Metres) => format!("{:.2}", metres / 1000.0),
            (Cell::Number(mps), Unit::Mps) => format!("{:.0}", mps / MPS_PER_KMH),
            (Cell::Number(degrees), Unit::Degrees) => format!("{degrees:.5}"),
            (Cell::Number(flag), Unit::Flag) => if *flag == 0.0 { "" } else { "yes" }.into(),
            (Cell::Number(number), _) => number.to_string(),
        }
    }

    fn write_table(&self, out: &mut dyn Write) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(writeln!(out, "nothing to report")?);
        }
        let mut lines =
            vec![Vec::from_iter(self.headings.iter().map(|heading| heading.title.to_owned()))];
        let totals = self.totals();
        for row in self.rows.iter().chain(totals.iter().map(|(_, row)| row)) {
            lines.push(
                row.iter()
                    .zip(&self.headings)
                    .map(|(cell, head)| self.readable(cell, head.unit))
                    .collect(),
            );
        }
        let width = |at: usize| lines.iter().map(|line| line[at].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.headings.len()).map(width).collect();
        for line in &lines {
            let pad = |((text, width), heading): ((&String, &usize), &Heading)| {
                let padding = " ".repeat(width - text.width());
                match heading.unit {
                    Unit::Text | Unit::Time | Unit::Flag => format!("{text}{padding}"),
                    _ => padding + text,
                }
            };
            let padded = line.iter().zip(&widths).zip(&self.headings).map(pad);
            writeln!(out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        if self.headings.iter().any(|heading| heading.unit == Unit::Time) {
            writeln!(out, "times are in {}", self.time_zone)?;
        }
        Ok(())
    }
}
