//! NMEA logs.

use std::io::Read;

use super::intake::Intake;
use super::item::Item;
use super::open::Opened;
use super::readers::{FileReader, what_is_read};
use super::remarks::Omission;
use super::{csv, sniff};
use crate::error::{Error, Result};
use crate::nmea::{Decoder, MAX_UNDATED, Skip};

pub(super) const READER: FileReader =
    FileReader { name: "NMEA", recognises: |head, _| has_sentence(head), read };

const READ_BYTES: usize = 1 << 18;
/// This much input without one sentence is no log.
const MAX_BARREN_BYTES: usize = 128 << 20;

/// Whether something like `$GPRMC,` is in `head`.
pub(super) fn has_sentence(head: &[u8]) -> bool {
    memchr::memchr_iter(b'$', head).filter_map(|at| head.get(at + 1..at + 7)).any(|address| {
        address.strip_suffix(b",").is_some_and(|name| name.iter().all(u8::is_ascii_uppercase))
    })
}

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    let mut decoder = Decoder::with_fallback_date(intake.options.date);
    let result = decode(file.reader, &mut decoder, intake);
    let skipped = decoder.tally().skipped.iter();
    intake.remarks.skipped.extend(skipped.map(|(&why, &how)| (Omission::Sentence(why), how)));
    result?;
    // A picture has a few broken sentences by chance.
    let is_noise = decoder.tally().skipped.is_empty() || sniff::has_signature(&file.head);
    if decoder.tally().sentences == 0 && is_noise {
        intake.remarks.is_foreign = true;
        return Err(csv::explain_table(&file.head, intake.options).unwrap_or_else(|| {
            let looks = sniff::looks_like(&file.head);
            Error::new(format!("it looks like {looks}, with no NMEA sentence in it"))
                .with_hint(sniff::way_out(&file.head).map_or_else(what_is_read, str::to_owned))
        }));
    }
    judge(&decoder, intake.has_found())
}

fn decode(mut reader: impl Read, decoder: &mut Decoder, intake: &mut Intake) -> Result<()> {
    let (mut buffer, mut barren) = (vec![0; READ_BYTES], 0);
    loop {
        let read = reader.read(&mut buffer);
        let (length, before) = (*read.as_ref().unwrap_or(&0), decoder.tally().sentences);
        decoder.feed(&buffer[..length]);
        barren = if decoder.tally().sentences > before { 0 } else { barren + length };
        let is_end =
            length == 0 || barren > MAX_BARREN_BYTES || decoder.tally().count(Skip::NoDate) > 0;
        if is_end {
            decoder.finish();
        }
        intake.fixes(decoder.take_fixes())?;
        for waypoint in decoder.take_waypoints() {
            intake.item(None, Item::Waypoint(waypoint))?;
        }
        // A short read means a pipe, whose next bytes may be a long time coming.
        if length < 4096 {
            intake.flush()?;
        }
        if barren > MAX_BARREN_BYTES {
            return Err(Error::new("it has no NMEA sentence in 128 MiB")
                .with_hint("check that it is a log"));
        }
        if is_end {
            return Ok(read.map(drop)?);
        }
    }
}

fn judge(decoder: &Decoder, has_found: bool) -> Result<()> {
    let tally = decoder.tally();
    let undated = tally.count(Skip::NoDate);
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
    let has_lost_all = !has_found && decoder.rejected_positions() * 10 > tally.count(Skip::NoFix);
    let verdict = match tally.sentences {
        0 => "none of its sentences is intact",
        _ if has_lost_all => "every position in it was rejected",
        _ => return Ok(()),
    };
    let is_damage = |reason: &Skip| !matches!(reason, Skip::Unsupported | Skip::NoFix);
    let main = tally.skipped.iter().max_by_key(|(why, how)| (is_damage(why), how.count));
    let Some((&reason, skipped)) = main else { return Ok(()) };
    let hint = match reason {
        Skip::Malformed => "each position needs a time; have the receiver send RMC, GGA or ZDA",
        _ => "check the baud rate and the cable of the logger that wrote it",
    };
    let (line, cause) = (skipped.first_line, reason.describe());
    Err(Error::new(format!("{verdict} (line {line}: {cause})")).with_hint(hint))
}
