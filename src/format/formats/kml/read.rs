//! Reads KML, one placemark at a time. Each folder is a table of its own, since one may hold the
//! points of a drive and the next a list of places. Points with a time and no name can only be
//! fixes, so those of all folders make one table, in which the folders may turn out to be vehicles.

use quick_xml::events::BytesStart;

use crate::error::{Error, Result};
use crate::format::formats::interface::FileReader;
use crate::format::formats::xml::{self, ElementReader, attribute};
use crate::format::input::open::OpenedFile;
use crate::format::reading::context::ReadContext;
use crate::format::reading::item::check_length;
use crate::format::table::{MAX_COLUMNS, RowReader, TableRow};
use crate::format::value::geometry::{RawGeometry, Vertex};
use crate::format::value::motion::steady_times;
use crate::format::value::numbers::number;
use crate::format::value::written_time::WrittenTime;
use crate::model::{Position, Timestamp};

pub(crate) const READER: FileReader = FileReader {
    name: "KML",
    recognises: |head, _| ["kml", "Placemark"].iter().any(|name| xml::has_element(head, name)),
    read,
};

const MAX_PLACEMARK_BYTES: usize = 128 << 20;

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let mut log = RowReader::of_features([]);
    log.add_heading_column(FOLDER_KEY);
    let mut folders =
        KmlFolders { table: RowReader::of_features([]), log, has_rows: false, placemark: None };
    let result = xml::walk(file, &mut folders, context);
    // A logger that loses power leaves its track open; the points up to there are good.
    let open_track = folders.placemark.take().filter(|open| !open.geometry.times.is_empty());
    let closed = open_track.map_or(Ok(()), |open| folders.close(open, context));
    result.and(closed).and(folders.table.finish(context)).and(folders.log.finish(context))
}

/// The column of the shared log that has each point's folder.
const FOLDER_KEY: &str = "folder";
/// About how much memory an element takes besides its text.
const BYTES_PER_ELEMENT: usize = 24;

/// The state of reading one file: the current folder's table, and the placemark that is open.
struct KmlFolders {
    table: RowReader,
    /// Whether `table` has got any placemark. Its folder's later ones then go there too.
    has_rows: bool,
    /// The nameless points with a time, of all folders.
    log: RowReader,
    placemark: Option<Placemark>,
}

/// A placemark whose end has not come yet. It becomes one row of the table.
#[derive(Default)]
struct Placemark {
    line: u64,
    /// The name, description, time and extended data, as `(key, value)` pairs.
    values: Vec<(String, String)>,
    geometry: RawGeometry,
    /// The name of the element of extended data that is open.
    key: String,
    /// About how much memory the placemark takes.
    bytes: usize,
    /// How many vertices the lines and tracks have together.
    line_vertices: usize,
    /// Whether the open track has speeds of its own. Speeds may also stand outside any track, and
    /// are then for all the placemark's lines.
    has_track_speeds: bool,
    /// The `begin` and the `end` of its `TimeSpan`.
    span: [String; 2],
}

impl ElementReader for KmlFolders {
    fn start(
        &mut self,
        path: &[&str],
        tag: &BytesStart,
        line: u64,
        context: &mut ReadContext,
    ) -> Result<()> {
        match (path, &mut self.placemark) {
            ([.., "Placemark"], open) => *open = Some(Placemark { line, ..Placemark::default() }),
            ([.., "Folder"], None) => self.next_table(context)?,
            ([.., kind @ ("NetworkLink" | "GroundOverlay")], None) => context
                .diagnostics
                .warn(format!("a {kind} in it was left out: it holds no positions")),
            ([.., "Data" | "SimpleData" | "SimpleArrayData"], Some(open)) => {
                open.key = attribute(tag, "name").unwrap_or_default()
            }
            ([.., "Polygon"], Some(open)) => open.geometry.polygons.push(Vec::new()),
            ([.., "Track"], Some(open)) => open.geometry.lines.push(Vec::new()),
            _ => {}
        }
        Ok(())
    }

    fn end(&mut self, path: &[&str], text: &str, _: u64, context: &mut ReadContext) -> Result<()> {
        match (path, self.placemark.as_mut()) {
            ([.., "Placemark"], _) => {
                self.placemark.take().map_or(Ok(()), |open| self.close(open, context))
            }
            // A placemark that is over a limit is dropped, so that `read` stores no part of it.
            (_, Some(open)) => open.add(path, text).inspect_err(|_| self.placemark = None),
            ([.., "Folder"], None) => self.next_table(context),
            ([.., "Folder", "name"], None) => {
                self.table.layer_name = text.to_owned();
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

impl KmlFolders {
    /// Finishes the current table and begins a new one, at a folder's start or end.
    fn next_table(&mut self, context: &mut ReadContext) -> Result<()> {
        self.has_rows = false;
        std::mem::replace(&mut self.table, RowReader::of_features([])).finish(context)
    }

    /// Gives a placemark that has ended to its table.
    fn close(&mut self, mut placemark: Placemark, context: &mut ReadContext) -> Result<()> {
        let is_fix = placemark.geometry.vertex_count() == 1
            && placemark.has_value("when")
            && !placemark.has_value("name");
        if is_fix && !self.has_rows && !placemark.has_value("on_device") {
            placemark.values.push((FOLDER_KEY.to_owned(), self.table.layer_name.clone()));
            return placemark.close(&mut self.log, context);
        }
        self.has_rows = true;
        placemark.close(&mut self.table, context)
    }
}

/// Parses a longitude, a latitude and perhaps an altitude. An altitude of 0 is dropped, since KML
/// gives that to whatever lies on the ground.
fn vertex<'a>(numbers: impl Iterator<Item = &'a str>) -> Vertex {
    let vertex = Vertex::from_numbers(numbers.map(number));
    Vertex { z: vertex.z.filter(|&z| z != 0.0), ..vertex }
}

/// Parses the text of a `coordinates` element.
fn vertices(text: &str) -> Vec<Vertex> {
    // Spaces separate the vertices, but some programs also put them around the commas within one.
    let text = Vec::from_iter(text.split(',').map(str::trim)).join(",");
    let read = |tuple: &str| match tuple.split(',').count() {
        ..=3 => vertex(tuple.split(',')),
        // Over three numbers: decimal commas, or vertices that have run together.
        _ => Vertex::UNREADABLE,
    };
    text.split_whitespace().map(read).collect()
}

/// Appends empty values until there are at least `length`.
fn pad_to<T: Default>(values: &mut Vec<T>, length: usize) {
    values.resize_with(values.len().max(length), T::default);
}

impl Placemark {
    /// Takes the text of the element at `path`, which has just ended.
    fn add(&mut self, path: &[&str], text: &str) -> Result<()> {
        let geometry = &mut self.geometry;
        // Times and speeds are indexed across all lines, so those of the open track begin here.
        let track_start = self.line_vertices - geometry.lines.last().map_or(0, Vec::len);
        let mut add_value = |key: &str| {
            if self.values.len() < MAX_COLUMNS {
                self.values.push((key.to_owned(), text.to_owned()));
            }
        };
        match path {
            [.., "Placemark", key @ ("name" | "description")] => add_value(key),
            [.., "Placemark", "TimeStamp", "when"] => add_value("when"),
            [.., "Placemark", "TimeSpan", "begin"] => {
                add_value("when");
                self.span[0] = text.to_owned();
            }
            [.., "Placemark", "TimeSpan", "end"] => self.span[1] = text.to_owned(),
            [.., "Data", "value"] | [.., "SimpleData"] => add_value(&self.key),
            [.., "Point", "coordinates"] => geometry.points.extend(vertices(text)),
            [.., "outerBoundaryIs", "LinearRing", "coordinates"] => {
                if let Some(rings) = geometry.polygons.last_mut() {
                    rings.insert(0, vertices(text));
                }
            }
            [.., "innerBoundaryIs", "LinearRing", "coordinates"] => {
                if let Some(rings) = geometry.polygons.last_mut() {
                    rings.push(vertices(text));
                }
            }
            [.., "LinearRing", "coordinates"] => geometry.polygons.push(vec![vertices(text)]),
            [.., "LineString", "coordinates"] => {
                let line = vertices(text);
                self.line_vertices += line.len();
                geometry.lines.push(line);
            }
            [.., "Track", "when"] => {
                pad_to(&mut geometry.times, track_start);
                geometry.times.push(text.to_owned())
            }
            [.., "Track", "coord"] => {
                let numbers = text.split([' ', '\t', ',']).filter(|part| !part.is_empty());
                if let Some(line) = geometry.lines.last_mut() {
                    line.push(vertex(numbers));
                    self.line_vertices += 1;
                }
            }
            [.., "SimpleArrayData", "value"] if self.key.eq_ignore_ascii_case("speed") => {
                if path.contains(&"Track") {
                    pad_to(&mut geometry.speeds, track_start);
                    self.has_track_speeds = true;
                }
                geometry.speeds.push(number(text))
            }
            // A track with more times or speeds than vertices must not shift those of the next.
            [.., "Track"] => {
                geometry.times.truncate(self.line_vertices);
                if std::mem::take(&mut self.has_track_speeds) {
                    geometry.speeds.truncate(self.line_vertices);
                }
            }
            _ => {}
        }
        self.bytes += text.len() + BYTES_PER_ELEMENT;
        if self.bytes > MAX_PLACEMARK_BYTES {
            return Err(Error::new("a placemark is larger than 128 MiB").with_hint("split it"));
        }
        check_length(self.line_vertices.max(geometry.times.len()).max(geometry.points.len()))
    }

    fn has_value(&self, name: &str) -> bool {
        self.values.iter().any(|(key, value)| key == name && !value.is_empty())
    }

    /// The times of a line that has only a begin and an end, as if it was driven at a steady speed.
    /// They are written with an offset if the begin has one.
    fn times_along_line(&self) -> Option<Vec<String>> {
        // trackbox writes a span for its own trips and traces, whose fixes are in another layer.

        if !self.geometry.times.is_empty()
            || self.has_value("vehicle") && self.has_value("distance_m")
        {
            return None;
        }
        let [begin, end] =
            [&self.span[0], &self.span[1]].map(|text| WrittenTime::parse(text, None));
        let vertices = self.geometry.lines.iter().flatten();
        let positions: Vec<Position> =
            vertices.map(|vertex| vertex.position()).collect::<Option<_>>()?;
        let times = steady_times(&positions, begin?.instant()?, end?.instant()?)?;
        let has_offset = begin?.offset_s.is_some();
        let text_of = |time: Timestamp| {
            if has_offset { time.to_string() } else { time.to_string().replace('Z', "") }
        };
        Some(times.into_iter().map(text_of).collect())
    }

    fn close(mut self, table: &mut RowReader, context: &mut ReadContext) -> Result<()> {
        if let Some(times) = self.times_along_line() {
            self.geometry.times = times;
            context.diagnostics.note("times: a line has only a begin and an end, so a steady speed was assumed between them");
        }
        let cells = table.cells_of(&self.values);
        table.push(&TableRow { line: self.line, cells, geometry: self.geometry }, context)
    }
}
