//! Fuzzes the NMEA decoder.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trackbox::fuzzing::nmea(bytes));
