//! NMEA logs.

use std::io::Read;

use super::{Content, Item};
use crate::error::{Error, Result};
use crate::model::Fix;
use crate::nmea::{Decoder, MAX_UNDATED, Skip, Tally};

const READ_BYTES: usize = 1 << 18;
pub(crate) const BATCH: usize = 8192;
/// This much input without one sentence is no log.
const MAX_BARREN_BYTES: usize = 128 << 20;

pub(crate) enum Parsed {
    Fixes(Vec<Fix>),
    Items(Vec<Item>),
}

pub(crate) fn parse_nmea(
    mut reader: impl Read,
    decoder: &mut Decoder,
    send: impl Fn(Parsed) -> Result<()>,
) -> Result<()> {
    let (mut buffer, mut fixes, mut barren) = (vec![0; READ_BYTES], Vec::new(), 0);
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
        fixes.append(&mut decoder.take_fixes());
        // A short read means a pipe, whose next bytes may be a long time coming.
        if fixes.len() >= BATCH || !fixes.is_empty() && (is_end || length < 4096) {
            send(Parsed::Fixes(std::mem::take(&mut fixes)))?;
        }
        let waypoints = decoder.take_waypoints();
        if !waypoints.is_empty() {
            send(Parsed::Items(waypoints.into_iter().map(Item::Waypoint).collect()))?;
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

pub(crate) fn judge(tally: &Tally, content: Content) -> Result<()> {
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
    match tally.skipped.iter().next() {
        _ if tally.sentences > 0 => Ok(()),
        Some((reason, skipped)) => Err(Error::new(format!(
            "none of its sentences is intact (line {}: {})",
            skipped.first_line,
            reason.describe()
        ))
        .with_hint("check the baud rate and the cable of the logger that wrote it")),
        None => Err(Error::new(format!(
            "it looks like {}, with no NMEA sentence in it",
            content.looks_like()
        ))
        .with_hint("import reads NMEA logs, GPX, and zones in GeoJSON, each also gzipped")),
    }
}
