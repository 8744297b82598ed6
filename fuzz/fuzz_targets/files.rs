//! Fuzzes the GPX and GeoJSON readers.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trackbox::fuzzing::files(bytes));
