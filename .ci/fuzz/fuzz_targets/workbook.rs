//! Fuzzes the reader of .xlsx workbooks, with their XML unpacked.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trackbox::fuzzing::workbook(bytes));
