//! A report as a table in everyday units, or as CSV or JSON in SI units.

use std::io::Write;

use chrono::SecondsFormat;
use serde::ser::{Serialize, Serializer};
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use super::{Cell, Report, Unit};
use crate::error::{Error, Result};
use crate::format::spreadsheet_safe;
use crate::model::MPS_PER_KMH;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Style {
    Table,
    Csv,
    Json,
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
            report.columns.iter().zip(*cells).map(|((name, ..), cell)| (name, report.exact(cell))),
        )
    }
}

impl Report {
    pub fn write(&self, style: Style, out: &mut dyn Write) -> Result<()> {
        match style {
            Style::Table => self.clone().for_table().write_table(out),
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

    fn exact(&self, cell: &Cell) -> Value {
        match cell {
            Cell::Empty => Value::Null,
            Cell::Text(text) => text.as_str().into(),
            Cell::Time(time) => time
                .utc()
                .with_timezone(&self.zone)
                .to_rfc3339_opts(SecondsFormat::Millis, true)
                .into(),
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
        writer.write_record(self.columns.iter().map(|(name, ..)| name)).map_err(Error::new)?;
        self.rows
            .iter()
            .try_for_each(|row| writer.write_record(row.iter().map(text)))
            .map_err(Error::new)?;
        Ok(writer.flush()?)
    }

    fn readable(&self, cell: &Cell, unit: Unit) -> String {
        match (cell, unit) {
            (Cell::Empty, _) => String::new(),
            (Cell::Text(text), _) => printable(text),
            (Cell::Time(time), _) => time
                .utc()
                .with_timezone(&self.zone)
                .naive_local()
                .to_string()
                .chars()
                .take(19)
                .collect(),
            (Cell::Number(seconds), Unit::Seconds) => clock_time(*seconds),
            (Cell::Number(metres), Unit::Metres) => format!("{:.2}", metres / 1000.0),
            (Cell::Number(mps), Unit::Mps) => format!("{:.0}", mps / MPS_PER_KMH),
            (Cell::Number(degrees), Unit::Degrees) => format!("{degrees:.5}"),
            (Cell::Number(flag), Unit::Flag) => if *flag == 0.0 { "" } else { "yes" }.into(),
            (Cell::Number(number), _) => number.to_string(),
        }
    }

    /// The sums of the distances and durations.
    fn totals(&self) -> Option<Vec<String>> {
        let is_summed = |unit| matches!(unit, Unit::Metres | Unit::Seconds);
        let total = |(at, &(_, _, unit)): (usize, &super::Column)| {
            let numbers = self.rows.iter().filter_map(|row| {
                if let Cell::Number(number) = row[at] { Some(number) } else { None }
            });
            match at {
                0 => "total".into(),
                _ if is_summed(unit) => self.readable(&Cell::Number(numbers.sum()), unit),
                _ => String::new(),
            }
        };
        let is_useful =
            self.rows.len() > 1 && self.columns.iter().any(|&(_, _, unit)| is_summed(unit));
        is_useful.then(|| self.columns.iter().enumerate().map(total).collect())
    }

    fn write_table(&self, out: &mut dyn Write) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(writeln!(out, "nothing to report")?);
        }
        let mut lines =
            vec![Vec::from_iter(self.columns.iter().map(|(_, heading, _)| heading.to_string()))];
        let readable = |row: &Vec<Cell>| {
            row.iter()
                .zip(&self.columns)
                .map(|(cell, column)| self.readable(cell, column.2))
                .collect()
        };
        lines.extend(self.rows.iter().map(readable).chain(self.totals()));
        let width = |at: usize| lines.iter().map(|line| line[at].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.columns.len()).map(width).collect();
        for line in &lines {
            let padded =
                line.iter().zip(&widths).zip(&self.columns).map(|((text, width), (_, _, unit))| {
                    let padding = " ".repeat(width - text.width());
                    if matches!(unit, Unit::Text | Unit::Time | Unit::Flag) {
                        format!("{text}{padding}")
                    } else {
                        padding + text
                    }
                });
            writeln!(out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(writeln!(out, "times are in {}", self.zone)?)
    }
}
