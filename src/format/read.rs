//! Reads one opened file, in whichever format it is.

use super::formats::{FileReader, csv, geojson, geopackage, gpx, json, kml, nmea, shapefile, xlsx};
use super::input::open::OpenedFile;
use super::input::sniff::{self, SQLITE_MAGIC};
use super::reading::context::ReadContext;
use super::reading::diagnostics::Diagnostics;
use super::reading::item::{Chunk, Item};
use super::reading::options::{LinesAs, ReadOptions};
use crate::error::{Error, Result};

/// The formats that can be read. A file goes to the first reader that recognises its first bytes.
const READERS: &[FileReader] = &[
    gpx::READER,
    kml::READER,
    geojson::READER,
    json::READER,
    xlsx::READER,
    geopackage::READER,
    shapefile::READER,
    csv::READER,
    nmea::READER,
];

/// A file that no reader recognises is searched for NMEA sentences, which may come after any
/// amount of other data.
fn reader_for(head: &[u8], options: &ReadOptions) -> &'static FileReader {
    READERS.iter().find(|reader| (reader.recognises)(head, options)).unwrap_or(&nmea::READER)
}

/// Reads `file`, and calls `deliver` with each chunk of its content. All that could be read is
/// delivered, even if the result is an error.
pub(crate) fn read(
    file: OpenedFile,
    options: &ReadOptions,
    deliver: &mut dyn FnMut(Chunk) -> Result<()>,
) -> (Diagnostics, Result<()>) {
    let head = file.head.clone();
    let mut context = ReadContext::new(options, deliver);
    let mut result = (reader_for(&head, options).read)(file, &mut context);
    if context.diagnostics.is_unknown_format {
        result = result.and(Err(unknown_format(&head, options)));
    }
    let finished = context.finish();
    (context.diagnostics, result.and(finished))
}

/// The error for a file that no reader recognised, and that has no NMEA sentence either.
fn unknown_format(head: &[u8], options: &ReadOptions) -> Error {
    if let Some(error) = csv::explain_table(head, options) {
        return error;
    }
    let kind = sniff::looks_like(head);
    let error = Error::new(format!("it looks like {kind}, with no NMEA sentence in it"));
    if head.starts_with(SQLITE_MAGIC) {
        return error.with_hint("`trackbox merge` reads another trackbox file");
    }
    let names = Vec::from_iter(READERS.iter().map(|reader| reader.name)).join(", ");
    error.with_hint(format!("import reads {names}, each also in gzip, zip or tar"))
}

/// Reads a GPX or GeoJSON file whose content will be pushed (written) to a handset. Unlike in an
/// import, a point that cannot be read is an error, since the driver would miss it on the road.
pub(crate) fn read_for_handset(
    file: OpenedFile,
    lines_as: Option<LinesAs>,
    max_points: usize,
) -> Result<Vec<Item>> {
    let options = ReadOptions { lines_as, is_for_handset: true, ..ReadOptions::default() };
    let format = reader_for(&file.head, &options).name;
    if ![gpx::READER.name, geojson::READER.name].contains(&format) {
        return Err(Error::new(format!("it looks like {}", sniff::looks_like(&file.head)))
            .with_hint("push sends GPX and GeoJSON"));
    }
    let mut items = Vec::new();
    let mut points = 0;
    let (diagnostics, result) = read(file, &options, &mut |chunk| {
        let Chunk::Items(found) = chunk else { return Ok(()) };
        for (_vehicle, item) in found {
            points += item.points();
            items.push(item);
        }
        if points > max_points {
            return Err(Error::new(format!("it has over {max_points} points")));
        }
        Ok(())
    });
    let loss = diagnostics.skipped.iter().find(|(reason, _)| reason.loses_record());
    if let Some((reason, skipped)) = loss {
        let place = if diagnostics.counts_features { "feature" } else { "line" };
        let message = format!("{place} {}: {}", skipped.first_line, reason.describe());
        return Err(
            Error::new(message).with_hint("correct it; a push sends all of a file or nothing")
        );
    }
    result?;
    for line in diagnostics.omissions() {
        tracing::warn!("{line}");
    }
    Ok(items)
}
