//! Takes a vehicle's period out of a file that we wrote, for when it cannot be written anew.

use std::io::{BufRead, Write};

use super::{Format, escaped, spreadsheet_safe};
use crate::error::Result;
use crate::model::{Period, Timestamp};

/// How a feature of `vehicle` names it. In the layer of vehicles, that is its name.
fn marks_of(format: Format, vehicle: &str) -> Result<Vec<String>> {
    let (json, xml, cell) =
        (serde_json::to_string(vehicle)?, escaped(vehicle), spreadsheet_safe(vehicle));
    Ok(match format {
        Format::Csv => vec![cell.into_owned()],
        Format::Gpx => vec![format!("<trackbox:vehicle>{xml}<"), format!("<name>{xml}<")],
        Format::Kml => vec![format!("\"vehicle\">{xml}<"), format!("<name>{xml}<")],
        _ => vec![
            format!("\"properties\":{{\"vehicle\":{json},"),
            format!("\"properties\":{{\"name\":{json},"),
        ],
    })
}

/// The next line, or all lines of a feature that has several.
fn next_piece(format: Format, input: &mut dyn BufRead) -> Result<Vec<u8>> {
    let mut piece = Vec::new();
    while input.read_until(b'\n', &mut piece)? > 0 {
        let ends = |end: &str| piece.trim_ascii_end().ends_with(end.as_bytes());
        let is_open = |tag: &str| {
            piece.starts_with(format!("<{tag}").as_bytes())
                && !ends(&format!("</{}>", tag.trim_end_matches([' ', '>'])))
        };
        let goes_on = match format {
            Format::Csv => piece.iter().filter(|&&byte| byte == b'"').count() % 2 == 1,
            // A track of fixes is no feature; its points are.
            Format::Gpx if piece.starts_with(b"<trk>") && ends("<trkseg>") => {
                piece.split(|&byte| byte == b'\n').nth(2).is_some()
            }
            _ => ["trk>", "rte>", "wpt ", "Placemark>"].into_iter().any(is_open),
        };
        if !goes_on {
            break;
        }
    }
    Ok(piece)
}

/// Copies `input` without the features of `vehicle` that reach into `period`, and counts those.
pub(crate) fn redact(
    format: Format,
    input: &mut dyn BufRead,
    out: &mut dyn Write,
    vehicle: &str,
    period: Period,
) -> Result<u64> {
    if format == Format::Gpkg {
        return super::geopackage::redact(input, out, vehicle, period);
    }
    let marks = marks_of(format, vehicle)?;
    let is_theirs = |piece: &[u8]| match format {
        Format::Csv => {
            let mut rows = csv::ReaderBuilder::new()
                .has_headers(false)
                .buffer_capacity(256)
                .from_reader(piece);
            let row = rows.records().next().and_then(Result::ok);
            row.is_some_and(|row| row.get(1) == Some(&marks[0]))
        }
        _ => marks.iter().any(|mark| String::from_utf8_lossy(piece).contains(mark)),
    };
    let (mut removed, mut held, mut is_cut) = (0, Vec::new(), false);
    while let piece @ [_, ..] = &next_piece(format, input)?[..] {
        let span =
            Timestamp::all_in(piece).map(|(_, time)| Period::instant(time)).reduce(Period::hull);
        if span.is_some_and(|span| span.overlap(period).is_some()) && is_theirs(piece) {
            (removed, is_cut) = (removed + 1, true);
            continue;
        }
        if piece.starts_with(b"]}") && held.ends_with(b",\n") {
            held.remove(held.len() - 2);
        }
        out.write_all(&held)?;
        if std::mem::take(&mut is_cut) && piece.starts_with(b"<trkpt") {
            writeln!(out, "</trkseg><trkseg>")?;
        }
        held = piece.to_vec();
    }
    Ok(out.write_all(&held).map(|()| removed)?)
}
