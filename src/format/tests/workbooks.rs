//! Tests of reading .xlsx workbooks.

use std::io::{Cursor, Read, Write};

use rust_xlsxwriter::{Format as CellFormat, Workbook};

use super::*;
use crate::testing::{place, second};

/// A workbook with a cover, and then a sheet for each drive. Its dates count from `epoch_days`
/// before 1970.
fn workbook(drives: &[(&str, &[Fix])], epoch_days: f64) -> Vec<u8> {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().set_name("Cover").unwrap().write(0, 0, "Monthly report").unwrap();
    let [date_format, clock_format] =
        ["yyyy-mm-dd", "hh:mm:ss"].map(|text| CellFormat::new().set_num_format(text));
    for (name, fixes) in drives {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        sheet.write(0, 0, "Positions").unwrap();
        sheet.write_row(2, 1, ["Päivä", "Klo", "Lat", "Lon"]).unwrap();
        for (row, fix) in (3..).zip(*fixes) {
            let days = fix.time.unix_ms() as f64 / 864e5 + epoch_days;
            sheet.write_with_format(row, 1, days.trunc(), &date_format).unwrap();
            sheet.write_with_format(row, 2, days.fract(), &clock_format).unwrap();
            sheet.write_row(row, 3, [fix.position.lat(), fix.position.lon()]).unwrap();
        }
    }
    workbook.save_to_buffer().unwrap()
}

/// `workbook`, with the text of its member `name` changed by `change`.
fn with_changed_part(workbook: &[u8], name: &str, change: impl Fn(String) -> String) -> Vec<u8> {
    let mut old = zip::ZipArchive::new(Cursor::new(workbook)).unwrap();
    let mut new = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..old.len() {
        let own_name = old.name_for_index(index).unwrap().unwrap().to_string();
        let mut text = String::new();
        old.by_index(index).unwrap().read_to_string(&mut text).unwrap();
        new.start_file(&own_name, zip::write::SimpleFileOptions::default()).unwrap();
        new.write_all(if own_name == name { change(text) } else { text }.as_bytes()).unwrap();
    }
    new.finish().unwrap().into_inner()
}

fn found_in_workbook(bytes: &[u8]) -> ReadOutcome {
    let mut outcome = ReadOutcome::default();
    unpack(bytes, None, &mut |_, unpacked| {
        outcome = match unpacked {
            Unpacked::File(file) => found_in(file, &ReadOptions::default()),
            Unpacked::Failed(error) => {
                ReadOutcome { failure: Some(error), ..ReadOutcome::default() }
            }
            Unpacked::Skipped(reason) => panic!("{reason}"),
        };
        true
    });
    outcome
}

#[test]
fn the_table_is_read_from_any_sheet_in_either_date_system() {
    let drive = winding_drive(second(0), place(0, 0), 7.0, 12);
    let from_1904 =
        with_changed_part(&workbook(&[("Data", &drive)], 24_107.0), "xl/workbook.xml", |text| {
            text.replace("<workbookPr ", "<workbookPr date1904=\"1\" ")
        });
    for bytes in [workbook(&[("Data", &drive)], 25_569.0), from_1904] {
        let all = found_in_workbook(&bytes);
        assert!(is_same_drive(&all.fixes_of(""), &drive), "{:?}\n{}", all.failure, all.messages());
        assert_has(&all.messages(), "no positions in \"Cover\"");
    }
}

#[test]
fn sheets_are_vehicles_if_they_overlap_and_days_if_they_do_not() {
    let whole = winding_drive(second(0), place(0, 0), 30.0, 24);
    let other = winding_drive(second(0), place(0, 9000), 30.0, 12);
    let vans = found_in_workbook(&workbook(&[("North", &whole), ("South", &other)], 25_569.0));
    assert!(is_same_drive(&vans.fixes_of("South"), &other), "{:?}", vans.failure);
    let days =
        found_in_workbook(&workbook(&[("Early", &whole[..12]), ("Late", &whole[12..])], 25_569.0));
    assert!(is_same_drive(&days.fixes_of(""), &whole));
}

#[test]
fn a_workbook_that_is_damaged_empty_or_past_a_limit_is_refused() {
    let drive = winding_drive(second(0), place(0, 0), 7.0, 12);
    let whole = workbook(&[("Data", &drive)], 25_569.0);
    let sheet = "xl/worksheets/sheet2.xml";
    for (bytes, expected) in [
        (workbook(&[], 0.0), "no column of any sheet"),
        (
            with_changed_part(&whole, "xl/sharedStrings.xml", |text| {
                text.replace("Klo", &"x".repeat(2 << 20))
            }),
            "row 3 has over 1 MiB",
        ),
        (
            with_changed_part(&whole, sheet, |text| text[..text.len() / 2].to_owned()),
            "sheet \"Data\": the workbook is damaged",
        ),
        (with_changed_part(&whole, sheet, |text| text + &" ".repeat(5 << 20)), "longer than 4 MiB"),
    ] {
        assert_has(&found_in_workbook(&bytes).failure.expect(expected).to_string(), expected);
    }
}
