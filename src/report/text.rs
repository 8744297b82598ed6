//! A report as an aligned text table, in local time and everyday units.

use std::io::Write;

use unicode_width::UnicodeWidthStr;

use super::table::{Report, ReportCell, Unit};
use crate::error::Result;
use crate::model::MPS_PER_KMH;

/// Escapes control characters and bidirectional overrides, so that `text` cannot move a terminal's
/// cursor, change its colours or reverse a line.
pub(crate) fn printable(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        let sets_direction = matches!(letter, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if letter.is_control() || sets_direction {
            escaped.extend(letter.escape_default());
        } else {
            escaped.push(letter);
        }
    }
    escaped
}

/// A duration as `h:mm:ss`.
pub(crate) fn format_hms(seconds: f64) -> String {
    let seconds = seconds.round() as u64;
    let minutes = seconds / 60;
    let hours = minutes / 60;
    format!("{hours}:{:02}:{:02}", minutes % 60, seconds % 60)
}

impl Report {
    /// A cell as text for a person: in local time, km and km/h.
    pub(super) fn readable(&self, cell: &ReportCell, unit: Unit) -> String {
        match (cell, unit) {
            (ReportCell::Empty, _) => String::new(),
            (ReportCell::Text(text), _) => printable(text),
            (ReportCell::Time(time), _) => {
                let local = time.utc().with_timezone(&self.time_zone).naive_local();
                local.to_string().chars().take("yyyy-mm-dd hh:mm:ss".len()).collect()
            }
            (ReportCell::Day(date), _) => date.to_string(),
            (ReportCell::Month(first), _) => {
                first.to_string().chars().take("yyyy-mm".len()).collect()
            }
            (ReportCell::Number(seconds), Unit::Seconds) => format_hms(*seconds),
            (ReportCell::Number(metres), Unit::Metres) => format!("{:.2}", metres / 1000.0),
            (ReportCell::Number(mps), Unit::Mps) => format!("{:.0}", mps / MPS_PER_KMH),
            (ReportCell::Number(degrees), Unit::Degrees) => format!("{degrees:.5}"),
            (ReportCell::Number(flag), Unit::Flag) => if *flag == 0.0 { "" } else { "yes" }.into(),
            (ReportCell::Number(number), _) => number.to_string(),
        }
    }

    pub(super) fn write_table(&self, out: &mut dyn Write) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(writeln!(out, "nothing to report")?);
        }
        let titles: Vec<_> = self.headings.iter().map(|heading| heading.title.to_owned()).collect();
        let mut lines = vec![titles];
        let totals = self.totals();
        for row in self.rows.iter().chain(totals.iter().map(|total| &total.cells)) {
            let cells = row.iter().zip(&self.headings);
            lines.push(cells.map(|(cell, heading)| self.readable(cell, heading.unit)).collect());
        }
        let width_of =
            |column: usize| lines.iter().map(|line| line[column].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.headings.len()).map(width_of).collect();
        for line in &lines {
            let mut padded = Vec::new();
            for (column, text) in line.iter().enumerate() {
                let padding = " ".repeat(widths[column] - text.width());
                padded.push(match self.headings[column].unit {
                    Unit::Text | Unit::Time | Unit::Flag => format!("{text}{padding}"),
                    _ => format!("{padding}{text}"),
                });
            }
            writeln!(out, "{}", padded.join("  ").trim_end())?;
        }
        if self.headings.iter().any(|heading| heading.unit == Unit::Time) {
            writeln!(out, "times are in {}", self.time_zone)?;
        }
        Ok(())
    }
}
