//! KML, a placemark at a time. Each folder is a table of its own, since one may hold the points
//! of a drive and the next a list of places.

use quick_xml::events::BytesStart;

use crate::error::{Error, Result};
use crate::format::figure::{Corner, Figure};
use crate::format::intake::Intake;
use crate::format::item::check_length;
use crate::format::numbers::number;
use crate::format::open::Opened;
use crate::format::readers::FileReader;
use crate::format::table::{MAX_COLUMNS, RowReader, TableRow};
use crate::format::xml::{self, ElementReader, attribute};

pub(in crate::format) const READER: FileReader = FileReader {
    name: "KML",
    recognises: |head, _| ["kml", "Placemark"].iter().any(|name| xml::has_element(head, name)),
    read,
};

const MAX_PLACEMARK_BYTES: usize = 128 << 20;

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    let mut folders = KmlFolders { table: RowReader::of_features([]), placemark: None };
    let result = xml::walk(file, &mut folders, intake);
    // A logger that loses power leaves its track open; the points up to there are good.
    let open = folders.placemark.take().filter(|open| !open.figure.times.is_empty());
    let open = open.map_or(Ok(()), |open| open.close(&mut folders.table, intake));
    result.and(open).and(folders.table.finish(intake))
}

struct KmlFolders {
    table: RowReader,
    placemark: Option<Placemark>,
}

#[derive(Default)]
struct Placemark {
    line: u64,
    values: Vec<(String, String)>,
    figure: Figure,
    /// The name of the open piece of extended data.
    key: String,
    bytes: usize,
    track_corners: usize,
}

impl ElementReader for KmlFolders {
    fn start(
        &mut self,
        path: &[&str],
        tag: &BytesStart,
        line: u64,
        intake: &mut Intake,
    ) -> Result<()> {
        match (path, &mut self.placemark) {
            ([.., "Placemark"], open) => *open = Some(Placemark { line, ..Placemark::default() }),
            ([.., "Folder"], None) => self.next_table(intake)?,
            ([.., kind @ ("NetworkLink" | "GroundOverlay")], None) => {
                intake.remarks.warn(format!("a {kind} in it was left out: it holds no positions"))
            }
            ([.., "Data" | "SimpleData" | "SimpleArrayData"], Some(open)) => {
                open.key = attribute(tag, "name").unwrap_or_default()
            }
            ([.., "Polygon"], Some(open)) => open.figure.polygons.push(Vec::new()),
            ([.., "Track"], Some(open)) => open.figure.lines.push(Vec::new()),
            _ => {}
        }
        Ok(())
    }

    fn end(&mut self, path: &[&str], text: &str, _: u64, intake: &mut Intake) -> Result<()> {
        match (path, self.placemark.as_mut()) {
            ([.., "Placemark"], _) => {
                self.placemark.take().map_or(Ok(()), |open| open.close(&mut self.table, intake))
            }
            (_, Some(open)) => open.add(path, text).inspect_err(|_| self.placemark = None),
            ([.., "Folder"], None) => self.next_table(intake),
            ([.., "Folder", "name"], None) => {
                self.table.layer_name = text.to_owned();
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

impl KmlFolders {
    fn next_table(&mut self, intake: &mut Intake) -> Result<()> {
        std::mem::replace(&mut self.table, RowReader::of_features([])).finish(intake)
    }
}

/// A height of 0 is what KML gives whatever lies on the ground.
fn corner<'a>(numbers: impl Iterator<Item = &'a str>) -> Corner {
    let corner = Corner::of(numbers.map(number));
    Corner { z: corner.z.filter(|&z| z != 0.0), ..corner }
}

fn corners(text: &str) -> Vec<Corner> {
    // Blanks part the corners, but some programs also put them around the commas within one.
    let text = Vec::from_iter(text.split(',').map(str::trim)).join(",");
    let read = |tuple: &str| match tuple.split(',').count() {
        ..=3 => corner(tuple.split(',')),
        _ => Corner::UNREADABLE,
    };
    text.split_whitespace().map(read).collect()
}

impl Placemark {
    fn add(&mut self, path: &[&str], text: &str) -> Result<()> {
        let figure = &mut self.figure;
        let mut value = |key: &str| {
            if self.values.len() < MAX_COLUMNS {
                self.values.push((key.to_owned(), text.to_owned()));
            }
        };
        match path {
            [.., "Placemark", key @ ("name" | "description")] => value(key),
            [.., "Placemark", "TimeStamp", "when"] | [.., "Placemark", "TimeSpan", "begin"] => {
                value("when")
            }
            [.., "Data", "value"] | [.., "SimpleData"] => value(&self.key),
            [.., "Point", "coordinates"] => figure.points.extend(corners(text)),
            [.., "outerBoundaryIs", "LinearRing", "coordinates"] => figure
                .polygons
                .last_mut()
                .into_iter()
                .for_each(|rings| rings.insert(0, corners(text))),
            [.., "innerBoundaryIs", "LinearRing", "coordinates"] => {
                figure.polygons.last_mut().into_iter().for_each(|rings| rings.push(corners(text)))
            }
            [.., "LinearRing", "coordinates"] => figure.polygons.push(vec![corners(text)]),
            [.., "LineString", "coordinates"] => {
                let line = corners(text);
                self.track_corners += line.len();
                figure.lines.push(line);
            }
            [.., "Track", "when"] => {
                // The times of a track follow any lines before it.
                let before = self.track_corners - figure.lines.last().map_or(0, Vec::len);
                figure.times.resize(figure.times.len().max(before), String::new());
                figure.times.push(text.to_owned())
            }
            [.., "Track", "coord"] => {
                let numbers = text.split([' ', '\t', ',']).filter(|part| !part.is_empty());
                if let Some(line) = figure.lines.last_mut() {
                    line.push(corner(numbers));
                    self.track_corners += 1;
                }
            }
            [.., "SimpleArrayData", "value"] if self.key.eq_ignore_ascii_case("speed") => {
                figure.speeds.push(number(text))
            }
            // A track with more times than places must not shift those of the next.
            [.., "Track"] => figure.times.truncate(self.track_corners),
            _ => {}
        }
        self.bytes += text.len() + 24;
        if self.bytes > MAX_PLACEMARK_BYTES {
            return Err(Error::new("a placemark is larger than 128 MiB").with_hint("split it"));
        }
        check_length(self.track_corners.max(figure.times.len()).max(figure.points.len()))
    }

    fn close(self, table: &mut RowReader, intake: &mut Intake) -> Result<()> {
        let cells = table.cells_of(&self.values);
        table.push(&TableRow { line: self.line, cells, figure: self.figure }, intake)
    }
}
