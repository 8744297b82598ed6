//! Reads NMEA logs with [`crate::nmea::Decoder`], and explains a log that gives no fixes.

use std::io::Read;

use super::interface::FileReader;
use crate::error::{Error, Result};
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::item::Item;
use crate::nmea::{Decoder, MAX_UNDATED, SkipReason};

pub(crate) const READER: FileReader =
    FileReader { name: "NMEA", recognises: |head, _| sniff::has_nmea_sentence(head), read };

const READ_BYTES: usize = 1 << 18;
/// A read of fewer bytes suggests a pipe, whose next bytes may be a long time coming.
const SHORT_READ_BYTES: usize = 4096;
/// A log without fixes counts as damaged unless it has at least so many "no fix" sentences for each
/// rejected position.
const NO_FIX_PER_REJECTED: u64 = 10;
/// A file with so many bytes in a row without a sentence is no log.
const MAX_BYTES_WITHOUT_SENTENCE: usize = 128 << 20;

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let mut decoder = Decoder::with_fallback_date(context.options.date);
    let result = decode(file.reader, &mut decoder, context);
    let skipped = decoder.stats().skipped.iter();
    context
        .diagnostics
        .skipped
        .extend(skipped.map(|(&reason, &skipped)| (Omission::Sentence(reason), skipped)));
    result?;
    // A binary file, such as a picture, has a few broken sentences by chance.
    let is_noise = decoder.stats().skipped.is_empty() || sniff::has_signature(&file.head);
    if decoder.stats().sentences == 0 && is_noise {
        // The caller, which knows the other formats, makes an error of this.
        context.diagnostics.is_unknown_format = true;
        return Ok(());
    }
    let stats = decoder.stats();
    context.diagnostics.is_whole_log = stats.sentences > 0 && stats.count(SkipReason::NoDate) == 0;
    check_outcome(&decoder, context.has_content())
}

fn decode(mut reader: impl Read, decoder: &mut Decoder, context: &mut ReadContext) -> Result<()> {
    let mut buffer = vec![0; READ_BYTES];
    let mut bytes_since_sentence = 0;
    loop {
        let read = reader.read(&mut buffer);
        // A read error ends the input. It is returned after the fixes before it are added.
        let length = *read.as_ref().unwrap_or(&0);
        let sentences_before = decoder.stats().sentences;
        decoder.feed(&buffer[..length]);
        bytes_since_sentence = if decoder.stats().sentences > sentences_before {
            0
        } else {
            bytes_since_sentence + length
        };
        // Once the decoder has dropped fixes for lack of a date, the import fails anyway.
        let is_end = length == 0
            || bytes_since_sentence > MAX_BYTES_WITHOUT_SENTENCE
            || decoder.stats().count(SkipReason::NoDate) > 0;
        if is_end {
            decoder.finish();
        }
        context.add_fixes(decoder.take_fixes())?;
        for waypoint in decoder.take_waypoints() {
            context.add_item(None, Item::Waypoint(waypoint))?;
        }
        if length < SHORT_READ_BYTES {
            context.flush()?;
        }
        if bytes_since_sentence > MAX_BYTES_WITHOUT_SENTENCE {
            return Err(Error::new("it has no NMEA sentence in 128 MiB")
                .with_hint("check that it is a log"));
        }
        if is_end {
            return Ok(read.map(drop)?);
        }
    }
}

/// Fails if the log's fixes have no date, or if damage has cost all of them. `has_content` says
/// whether any fix or waypoint was read.
fn check_outcome(decoder: &Decoder, has_content: bool) -> Result<()> {
    let stats = decoder.stats();
    let undated = stats.count(SkipReason::NoDate);
    if undated > 0 {
        let which = if undated > MAX_UNDATED as u64 {
            format!("its first {MAX_UNDATED}")
        } else {
            "its".into()
        };
        return Err(Error::new(format!(
            "{which} fixes have times but no date (no RMC or ZDA), so give --date"
        ))
        .with_hint("--date YYYY-MM-DD is the day, in UTC, of the first fix"));
    }
    // A receiver that never had a fix is not at fault for a few damaged lines.
    let has_lost_all = !has_content
        && decoder.rejected_positions() * NO_FIX_PER_REJECTED > stats.count(SkipReason::NoFix);
    let problem = match stats.sentences {
        0 => "none of its sentences is intact",
        _ if has_lost_all => "every position in it was rejected",
        _ => return Ok(()),
    };
    let is_damage =
        |reason: &SkipReason| !matches!(reason, SkipReason::Unsupported | SkipReason::NoFix);
    let commonest =
        stats.skipped.iter().max_by_key(|(reason, skipped)| (is_damage(reason), skipped.count));
    let Some((&reason, skipped)) = commonest else { return Ok(()) };
    let hint = match reason {
        SkipReason::Malformed => {
            "each position needs a time; have the receiver send RMC, GGA or ZDA"
        }
        _ => "check the baud rate and the cable of the logger that wrote it",
    };
    let line = skipped.first_line;
    let cause = reason.describe();
    Err(Error::new(format!("{problem} (line {line}: {cause})")).with_hint(hint))
}
