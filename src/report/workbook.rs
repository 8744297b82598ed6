//! A report as an Excel workbook. Dates, durations and distances are numbers with a format, so that each
//! country's Excel shows them its own way and can calculate with them.

use chrono::{NaiveDate, NaiveDateTime};
use rust_xlsxwriter::utility::cell_range_absolute;
use rust_xlsxwriter::{
    DocProperties, ExcelDateTime, Format, FormatAlign, FormatBorder, Formula, Workbook, Worksheet,
    XlsxError,
};
use unicode_width::UnicodeWidthStr;

use super::columns::{ColumnKind, UNLOGGED};
use super::table::{Report, ReportCell};
use super::view::{RowKind, SUBTOTAL_PREFIX, View, ViewColumn};
use crate::error::{Error, Result};
use crate::model::MAX_NAME_CHARS;

const SECONDS_PER_DAY: f64 = 86_400.0;
/// 1970-01-01 as an Excel date. Excel counts from 1899-12-30, since it treats 1900 as a leap year.
const UNIX_EPOCH_DAYS: f64 = 25_569.0;

// Rows and columns count from 0 here, but from 1 in a formula.
const HEADING_ROW: u32 = 0;
const FIRST_DATA_ROW: u32 = 1;
/// The column of the vehicles' or zones' names, and of the totals' labels. A formula calls it A.
const NAME_COLUMN: u16 = 0;

/// A light grey-blue.
const HEADING_BACKGROUND_RGB: u32 = 0x00E8_EEF4;
/// A light amber, for what is missing from the log: an unlogged distance or an erased period.
const MISSING_BACKGROUND_RGB: u32 = 0x00FF_F2CC;
// Widths are in characters.
const FILTER_BUTTON_WIDTH: usize = 2;
const PADDING_WIDTH: usize = 2;
const MAX_COLUMN_WIDTH: usize = 50;

/// `time` as an Excel serial date: a number of days, with the time of day as the fraction.
fn serial_date(time: NaiveDateTime) -> f64 {
    UNIX_EPOCH_DAYS + time.and_utc().timestamp() as f64 / SECONDS_PER_DAY
}

impl Report {
    /// An `.xlsx` file, with a sheet for each of `reports`.
    pub fn workbook(reports: Vec<Self>) -> Result<Vec<u8>> {
        let build = || {
            let mut workbook = Workbook::new();
            // A fixed date, so that the same rows make the same file.
            let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
            workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
            for report in reports {
                report.view().write_sheet(workbook.add_worksheet().set_name(&report.name)?)?;
            }
            workbook.save_to_buffer()
        };
        build().map_err(|cause| match cause {
            XlsxError::RowColumnLimitError => Error::new("a workbook holds only 1,048,576 rows")
                .with_hint("choose a shorter period, or CSV"),
            cause => Error::wrap(cause),
        })
    }
}

impl View {
    /// A cell's value in the view's units, and its Excel number format. `None` for text.
    fn excel_number(&self, cell: &ReportCell, kind: ColumnKind) -> Option<(f64, &'static str)> {
        let midnight = |date: &NaiveDate| serial_date((*date).into());
        let number = match cell {
            ReportCell::Empty | ReportCell::Text(_) => return None,
            ReportCell::Time(time) => {
                let local = time.utc().with_timezone(&self.time_zone).naive_local();
                return Some((serial_date(local), "yyyy-mm-dd hh:mm:ss"));
            }
            ReportCell::Day(date) => return Some((midnight(date), "yyyy-mm-dd")),
            ReportCell::Month(date) => return Some((midnight(date), "yyyy-mm")),
            ReportCell::Number(number) => self.converted(*number, kind),
        };
        Some(match kind {
            ColumnKind::Duration => (number / SECONDS_PER_DAY, "[h]:mm:ss"),
            ColumnKind::Distance => (number, "#,##0.00"),
            ColumnKind::Speed => (number, "0"),
            ColumnKind::Degrees => (number, "0.00000"),
            _ => (number, "General"),
        })
    }

    /// Writes the headings in row 0, then the rows, the totals and the notes.
    fn write_sheet(&self, sheet: &mut Worksheet) -> Result<(), XlsxError> {
        for (index, column) in (0..).zip(&self.columns) {
            self.write_column(sheet, index, column)?;
            self.write_totals(sheet, index, column.kind)?;
            sheet.set_column_width(index, self.column_width(index, column))?;
        }
        let last_row = self.last_data_row();
        let last_column = self.columns.len().saturating_sub(1) as u16;
        let row_after_totals = self.first_total_row() + self.totals.len() as u32;
        for (row, note) in (row_after_totals + 1..).zip(&self.notes) {
            sheet.write_string(row, NAME_COLUMN, note)?;
        }
        // The headings stay in view while scrolling, and are printed on each page.
        let frozen_columns = 0;
        sheet.set_freeze_panes(FIRST_DATA_ROW, frozen_columns)?;
        sheet.autofilter(HEADING_ROW, NAME_COLUMN, last_row, last_column)?;
        sheet.set_repeat_rows(HEADING_ROW, HEADING_ROW)?;
        let pages_wide = 1;
        let any_number_of_pages_high = 0;
        sheet.set_landscape().set_print_fit_to_pages(pages_wide, any_number_of_pages_high);
        Ok(())
    }

    fn last_data_row(&self) -> u32 {
        // With more rows than a `u32` holds, writing has failed at Excel's limit long before.
        u32::try_from(self.rows.len()).unwrap_or(u32::MAX)
    }

    /// An empty row above the totals keeps them out of Excel's sorting and filtering.
    fn first_total_row(&self) -> u32 {
        let empty_row = self.last_data_row().saturating_add(1);
        empty_row.saturating_add(1)
    }

    /// Writes a column's heading and its cells.
    fn write_column(
        &self,
        sheet: &mut Worksheet,
        index: u16,
        column: &ViewColumn,
    ) -> Result<(), XlsxError> {
        let is_text = matches!(column.kind, ColumnKind::Text | ColumnKind::Day | ColumnKind::Month);
        let aligned = if is_text {
            // The indent keeps text apart from the numbers in the column to its left.
            Format::new().set_align(FormatAlign::Left).set_indent(u8::from(index != NAME_COLUMN))
        } else {
            Format::new().set_align(FormatAlign::Right)
        };
        let heading_format = aligned
            .clone()
            .set_bold()
            .set_background_color(HEADING_BACKGROUND_RGB)
            .set_border_bottom(FormatBorder::Thin);
        sheet.write_string_with_format(HEADING_ROW, index, &column.title, &heading_format)?;
        for (row_index, row) in (FIRST_DATA_ROW..).zip(&self.rows) {
            let cell = &row.cells[usize::from(index)];
            let is_unlogged = column.key == UNLOGGED.key && *cell != ReportCell::Empty;
            let mut format = aligned.clone();
            if is_unlogged || row.kind == RowKind::Erased {
                format = format.set_background_color(MISSING_BACKGROUND_RGB);
            } else if *cell == ReportCell::Empty {
                continue;
            }
            if let Some((number, number_format)) = self.excel_number(cell, column.kind) {
                let format = format.set_num_format(number_format);
                sheet.write_number_with_format(row_index, index, number, &format)?;
            } else {
                sheet.write_string_with_format(row_index, index, cell.as_str(), &format)?;
            }
        }
        Ok(())
    }

    /// Writes a column's totals as formulas, each with its result for viewers that do not
    /// calculate.
    fn write_totals(
        &self,
        sheet: &mut Worksheet,
        column: u16,
        kind: ColumnKind,
    ) -> Result<(), XlsxError> {
        let last_row = self.last_data_row();
        for (row, total) in (self.first_total_row()..).zip(&self.totals) {
            let cell = &total.cells[usize::from(column)];
            let bold = Format::new().set_bold();
            if let ReportCell::Text(label) = cell {
                sheet.write_string_with_format(row, column, label, &bold)?;
            } else if let Some((sum, number_format)) = self.excel_number(cell, kind) {
                let values = cell_range_absolute(FIRST_DATA_ROW, column, last_row, column);
                let formula = if total.kind == RowKind::Subtotal {
                    // MID takes the name from the label "total NAME" in column A. So no name, which
                    // may be any text, is ever part of a formula.
                    let names =
                        cell_range_absolute(FIRST_DATA_ROW, NAME_COLUMN, last_row, NAME_COLUMN);
                    let label = format!("$A{}", row + 1);
                    let name_start = SUBTOTAL_PREFIX.len() + 1;
                    let name = format!("MID({label},{name_start},{MAX_NAME_CHARS})");
                    format!("SUMPRODUCT(EXACT({names},{name})*{values})")
                } else {
                    format!("SUM({values})")
                };
                let formula = Formula::new(formula).set_result(sum.to_string());
                let format = bold.set_num_format(number_format);
                sheet.write_formula_with_format(row, column, formula, &format)?;
            }
        }
        Ok(())
    }

    /// A width, in characters, that fits the column's widest text.
    fn column_width(&self, index: u16, column: &ViewColumn) -> f64 {
        let mut widest = column.title.width() + FILTER_BUTTON_WIDTH;
        for row in self.rows.iter().chain(&self.totals) {
            widest = widest.max(self.readable(&row.cells[usize::from(index)], column.kind).width());
        }
        (widest + PADDING_WIDTH).min(MAX_COLUMN_WIDTH) as f64
    }
}
