//! Reads JSON other than GeoJSON: *records*, which are objects with a position among their values.
//! They may be in an array at any depth, or one on each line. Each becomes a row of a table.

mod dialects;
mod google;
mod input;
mod records;
mod stream;

use std::cell::Cell;
use std::io::{BufRead, BufReader, Read};

use serde_json::Value as Json;

use self::input::MAX_PIECE_BYTES;
pub(super) use self::input::{RECORD_SEPARATOR, broken, cell_text, elements, limited};
use self::records::{RecordReader, Surroundings};
use super::interface::FileReader;
use crate::error::{Error, Result};
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;

pub(crate) const READER: FileReader =
    FileReader { name: "JSON", recognises: |head, _| is_json(head), read };

fn is_json(head: &[u8]) -> bool {
    let start = head.trim_ascii_start();
    // A CSV header may begin with a bracket too.
    let is_array = start
        .strip_prefix(b"[")
        .is_some_and(|rest| matches!(rest.trim_ascii_start().first(), Some(b'{' | b'[')));
    let is_object = matches!(start.first(), Some(&(b'{' | RECORD_SEPARATOR)));
    // gpsd may pass a receiver's sentences on between its reports, and those hold more.
    let has_sentences = head
        .split(|&byte| byte == b'\n')
        .any(|line| line.starts_with(b"$") && sniff::has_nmea_sentence(line));
    (is_array || is_object || has_record_on_each_line(head)) && !has_sentences
}

/// The record on `line`. The OwnTracks Recorder puts a time and a topic before it, each followed by
/// a tab.
fn record_on(line: &[u8]) -> Option<Json> {
    let start = memchr::memchr(b'{', line)?;
    let prefix = &line[..start];
    let is_prefix =
        prefix.trim_ascii().len() <= 1 || prefix.ends_with(b"\t") && prefix[0].is_ascii_digit();
    serde_json::from_slice(&line[start..]).ok().filter(|_| is_prefix)
}

/// Whether the file has a record on each line: its first line is a whole record, and either more
/// lines follow or that line begins with the OwnTracks Recorder's time.
fn has_record_on_each_line(head: &[u8]) -> bool {
    let mut lines = head.split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
    let Some(first) = lines.next().filter(|first| record_on(first).is_some()) else { return false };
    lines.next().is_some() || first[0].is_ascii_digit()
}

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let is_by_line = has_record_on_each_line(&file.head);
    context.diagnostics.counts_features = !is_by_line;
    context.read_as_utf8(file.reader, |input, context| {
        let mut records = RecordReader::default();
        let result = if is_by_line {
            read_lines(input, &mut records, context)
        } else {
            let piece_bytes = Cell::new(0);
            let input = BufReader::new(limited(input, &piece_bytes, "record"));
            stream::for_each_element(input, &mut |surroundings, element| {
                piece_bytes.set(0);
                records.push(surroundings, element, context)
            })
        };
        let finished = records.finish(context);
        result.and(finished)
    })
}

/// Reads a record from each line. A broken line costs only itself.
fn read_lines(
    input: &mut dyn Read,
    records: &mut RecordReader,
    context: &mut ReadContext,
) -> Result<()> {
    let piece_bytes = Cell::new(0);
    let mut input = BufReader::new(input);
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        if input.by_ref().take(MAX_PIECE_BYTES as u64).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        if line.len() == MAX_PIECE_BYTES {
            return Err(Error::new(format!("line {number}: a record is larger than 16 MiB"))
                .with_hint("split it"));
        }
        // A line that does not parse is tried again through `limited`, which replaces `NaN`.
        let mut mended = || {
            let mut mended = Vec::new();
            piece_bytes.set(0);
            limited(&mut line.as_slice(), &piece_bytes, "record").read_to_end(&mut mended).ok()?;
            record_on(&mended)
        };
        match record_on(&line).or_else(&mut mended) {
            Some(record) => records.push(
                &Surroundings { line: Some(number), ..Surroundings::default() },
                &record,
                context,
            )?,
            None if line.trim_ascii().is_empty() => {}
            None => context.diagnostics.skip(Omission::BadRow, number),
        }
    }
    Ok(())
}
