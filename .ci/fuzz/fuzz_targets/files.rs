//! Fuzzes the readers of imported files.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trackbox::fuzzing::files(bytes));
