//! Fuzzes the parsers of the handset's replies.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trackbox::fuzzing::replies(bytes));
