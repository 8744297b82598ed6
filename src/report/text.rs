//! A report as an aligned text table, in local time and everyday units.

use std::io::Write;

use unicode_width::UnicodeWidthStr;

use super::columns::ColumnKind;
use super::table::{MONTH_FORMAT, ReportCell};
use super::view::View;
use crate::error::Result;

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

impl View {
    /// A cell as text for a person: in local time, and in the view's units.
    pub(super) fn readable(&self, cell: &ReportCell, kind: ColumnKind) -> String {
        let number = match cell {
            ReportCell::Empty => return String::new(),
            ReportCell::Text(text) => return printable(text),
            ReportCell::Time(time) => return time.local_text(self.time_zone),
            ReportCell::Day(date) => return date.to_string(),
            ReportCell::Month(first_day) => return first_day.format(MONTH_FORMAT).to_string(),
            ReportCell::Number(number) => self.converted(*number, kind),
        };
        match kind {
            ColumnKind::Duration => format_hms(number),
            ColumnKind::Distance => format!("{number:.2}"),
            ColumnKind::Speed => format!("{number:.0}"),
            ColumnKind::Degrees => format!("{number:.5}"),
            _ => number.to_string(),
        }
    }

    pub(super) fn write_table(&self, out: &mut dyn Write) -> Result<()> {
        if self.rows.is_empty() {
            writeln!(out, "nothing to report")?;
        } else {
            self.write_rows(out)?;
        }
        for note in &self.notes {
            writeln!(out, "{}", printable(note))?;
        }
        Ok(())
    }

    /// Writes the titles, the rows and the totals in aligned columns.
    fn write_rows(&self, out: &mut dyn Write) -> Result<()> {
        let titles: Vec<_> = self.columns.iter().map(|column| column.title.clone()).collect();
        let mut lines = vec![titles];
        for row in self.rows.iter().chain(&self.totals) {
            let cells = row.cells.iter().zip(&self.columns);
            lines.push(cells.map(|(cell, column)| self.readable(cell, column.kind)).collect());
        }
        let width_of =
            |column: usize| lines.iter().map(|line| line[column].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.columns.len()).map(width_of).collect();
        for line in &lines {
            let mut padded = Vec::new();
            for (column, text) in line.iter().enumerate() {
                let padding = " ".repeat(widths[column] - text.width());
                padded.push(match self.columns[column].kind {
                    ColumnKind::Text | ColumnKind::Time | ColumnKind::Day | ColumnKind::Month => {
                        format!("{text}{padding}")
                    }
                    _ => format!("{padding}{text}"),
                });
            }
            writeln!(out, "{}", padded.join("  ").trim_end())?;
        }
        Ok(())
    }
}
