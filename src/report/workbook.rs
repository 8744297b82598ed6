//! A report as an Excel workbook. Dates, durations and km are numbers with a format, so that each
//! country's Excel shows them its own way and can reckon with them.

use chrono::{NaiveDate, NaiveDateTime};
use rust_xlsxwriter::utility::cell_range_absolute;
use rust_xlsxwriter::{
    DocProperties, ExcelDateTime, Format, FormatAlign, FormatBorder, Formula, Workbook, Worksheet,
    XlsxError,
};
use unicode_width::UnicodeWidthStr;

use super::sheet::{Cell, Heading, Report, Unit};
use crate::error::{Error, Result};
use crate::model::MPS_PER_KMH;

const SECONDS_A_DAY: f64 = 86_400.0;
/// Excel counts days from the last of 1899, less one for a leap day that it believes in.
const UNIX_EPOCH_DAYS: f64 = 25_569.0;

fn serial(time: NaiveDateTime) -> f64 {
    UNIX_EPOCH_DAYS + time.and_utc().timestamp() as f64 / SECONDS_A_DAY
}

impl Report {
    /// One file, with a sheet for each of `reports`.
    pub fn workbook(reports: Vec<Self>) -> Result<Vec<u8>> {
        let build = || {
            let mut workbook = Workbook::new();
            // A fixed date, so that the same rows make the same file.
            let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
            workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
            for report in reports.into_iter().map(Self::for_people) {
                report.fill(workbook.add_worksheet().set_name(&report.name)?)?;
            }
            workbook.save_to_buffer()
        };
        build().map_err(|cause| match cause {
            XlsxError::RowColumnLimitError => Error::new("a workbook holds only 1,048,576 rows")
                .with_hint("choose a shorter period, or CSV"),
            cause => Error::new(cause),
        })
    }

    /// A cell's value in everyday units, and its format.
    fn number(&self, cell: &Cell, unit: Unit) -> Option<(f64, &'static str)> {
        let midnight = |date: &NaiveDate| serial((*date).into());
        Some(match (cell, unit) {
            (Cell::Empty | Cell::Text(_), _) | (_, Unit::Flag) => return None,
            (Cell::Time(time), _) => (
                serial(time.utc().with_timezone(&self.time_zone).naive_local()),
                "yyyy-mm-dd hh:mm:ss",
            ),
            (Cell::Day(date), _) => (midnight(date), "yyyy-mm-dd"),
            (Cell::Month(date), _) => (midnight(date), "yyyy-mm"),
            (Cell::Number(seconds), Unit::Seconds) => (seconds / SECONDS_A_DAY, "[h]:mm:ss"),
            (Cell::Number(metres), Unit::Metres) => (metres / 1000.0, "#,##0.00"),
            (Cell::Number(mps), Unit::Mps) => (mps / MPS_PER_KMH, "0"),
            (Cell::Number(degrees), Unit::Degrees) => (*degrees, "0.00000"),
            (Cell::Number(number), _) => (*number, "General"),
        })
    }

    fn fill(&self, sheet: &mut Worksheet) -> Result<(), XlsxError> {
        let (last, totals) =
            (u32::try_from(self.rows.len()).unwrap_or(u32::MAX - 2), self.totals());
        let header = Format::new()
            .set_bold()
            .set_background_color(0x00E8_EEF4)
            .set_border_bottom(FormatBorder::Thin);
        for (column, (at, &Heading { title, unit, .. })) in
            (0..).zip(self.headings.iter().enumerate())
        {
            let is_text = matches!(unit, Unit::Text | Unit::Flag);
            let align = if is_text { FormatAlign::Left } else { FormatAlign::Right };
            sheet.write_string_with_format(0, column, title, &header.clone().set_align(align))?;
            let cells =
                self.rows.iter().chain(totals.iter().map(|(_, row)| row)).map(|row| &row[at]);
            // With room for the filter's button.
            let widest = cells
                .map(|cell| self.readable(cell, unit).width())
                .fold(title.width() + 2, usize::max);
            sheet.set_column_width(column, (widest + 2).min(50) as f64)?;

            for (row, cells) in (1..).zip(&self.rows) {
                match (self.number(&cells[at], unit), &cells[at]) {
                    (Some((number, format)), _) => {
                        let format = Format::new().set_num_format(format).set_align(align);
                        sheet.write_number_with_format(row, column, number, &format)?
                    }
                    (None, Cell::Text(text)) => sheet.write_string(row, column, text)?,
                    (None, cell) => sheet.write_string(row, column, self.readable(cell, unit))?,
                };
            }
            // An empty row keeps the totals out of sorting and filtering.
            for (row, (group, cells)) in (last + 2..).zip(&totals) {
                let bold = Format::new().set_bold();
                if let Cell::Text(label) = &cells[at] {
                    sheet.write_string_with_format(row, column, label, &bold)?;
                } else if let Some((sum, format)) = self.number(&cells[at], unit) {
                    let [names, values] =
                        [0, column].map(|at| cell_range_absolute(1, at, last, at));
                    // The name is taken from its label, so that no name is ever part of a formula.
                    let formula = match group {
                        Some(_) => {
                            format!("SUMPRODUCT(EXACT({names},MID($A{},7,255))*{values})", row + 1)
                        }
                        None => format!("SUM({values})"),
                    };
                    let formula = Formula::new(formula).set_result(sum.to_string());
                    sheet.write_formula_with_format(
                        row,
                        column,
                        formula,
                        &bold.set_num_format(format),
                    )?;
                }
            }
        }
        let last_column = self.headings.len().saturating_sub(1) as u16;
        sheet.write_string(
            last + 3 + totals.len() as u32,
            0,
            format!("times are in {}", self.time_zone),
        )?;
        sheet.set_freeze_panes(1, 0)?.autofilter(0, 0, last, last_column)?.set_repeat_rows(0, 0)?;
        sheet.set_landscape().set_print_fit_to_pages(1, 0);
        Ok(())
    }
}
