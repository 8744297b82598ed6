//! Fuzzes the splitting of a handset's bytes into frames.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trackbox::fuzzing::frames(bytes));
