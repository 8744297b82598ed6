//! Reads GeoJSON, as one collection or as a feature a line. It streams, so a file may be of any
//! size.

use std::cell::Cell;
use std::io::BufReader;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value as Json};

use crate::error::{Error, Result};
use crate::format::formats::interface::FileReader;
use crate::format::formats::json::{RECORD_SEPARATOR, broken, cell_text, elements, limited};
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::table::{RowReader, TableRow};
use crate::format::value::crs::{Crs, Reprojection};
use crate::format::value::geometry::{RawGeometry, Vertex};
use crate::format::value::numbers::number;
use crate::format::value::written_time::WrittenTime;

pub(crate) const READER: FileReader =
    FileReader { name: "GeoJSON", recognises: |head, _| is_geojson(head), read };

/// So many bytes of features are held back, in case the `crs` member comes after them.
const MAX_HELD_BYTES: usize = 16 << 20;
/// About how much memory a held feature takes besides its text.
const BYTES_PER_HELD_FEATURE: usize = 32;

fn is_geojson(head: &[u8]) -> bool {
    let has = |word: &str| sniff::contains(head, &format!("\"{word}\""));
    let start = head.trim_ascii_start();
    // A record of another kind may have a geometry among its values. A bare geometry has no other
    // keys, so its first key tells them apart.
    let first_key = start.split(|&byte| byte == b'"').nth(1).unwrap_or_default();
    let is_geometry = [&b"type"[..], b"coordinates", b"geometries", b"geometry", b"crs", b"bbox"]
        .contains(&first_key)
        && has("coordinates")
        && (!has("type")
            || ["Point\"", "LineString\"", "Polygon\""]
                .iter()
                .any(|kind| sniff::contains(head, kind)));
    matches!(start.first(), Some(&(b'{' | RECORD_SEPARATOR)))
        && (["FeatureCollection", "Feature", "features"].into_iter().any(has) || is_geometry)
}

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    context.diagnostics.counts_features = true;
    context.read_as_utf8(file.reader, |input, context| {
        let feature_bytes = Cell::new(0);
        let input = limited(input, &feature_bytes, "feature");
        let mut json = serde_json::Deserializer::from_reader(BufReader::new(input));
        let mut features = FeatureStream {
            context,
            feature_bytes: &feature_bytes,
            table: RowReader::of_features([]),
            crs: None,
            reprojection: None,
            held: Vec::new(),
            held_bytes: 0,
            count: 0,
            failure: None,
        };
        // The file may have many documents. `end` fails as long as there is another.
        let mut parsed = Ok(());
        while parsed.is_ok() {
            match json.end() {
                Ok(()) => break,
                Err(cause) if cause.is_io() => parsed = Err(cause),
                Err(_) => parsed = json.deserialize_map(&mut features),
            }
        }
        let result = match features.failure.take() {
            Some(error) => Err(error),
            None => features.release(),
        };
        let parsed = parsed.map_err(|cause| broken("GeoJSON", cause));
        result.and(parsed).and(features.table.finish(features.context))
    })
}

/// The serde visitor that passes a file's features to a [`RowReader`] while they are parsed.
struct FeatureStream<'a, 'b> {
    context: &'a mut ReadContext<'b>,
    /// How many bytes have been read since the last feature ended.
    feature_bytes: &'a Cell<usize>,
    table: RowReader,
    crs: Option<Crs>,
    /// Set when the first feature is passed on. After that, the CRS cannot change.
    reprojection: Option<Reprojection>,
    /// Features that wait, as text, in case a `crs` member follows.
    held: Vec<Box<RawValue>>,
    held_bytes: usize,
    /// How many features have been passed on.
    count: u64,
    /// The error that made the visitor stop, since serde can carry only its text.
    failure: Option<Error>,
}

impl FeatureStream<'_, '_> {
    /// If `result` is an error, keeps it and stops the parser.
    fn stop_on<E: de::Error>(&mut self, result: Result<()>) -> Result<(), E> {
        result.map_err(|error| E::custom(self.failure.insert(error)))
    }

    /// Reads the `crs` member, which names the coordinate reference system in the GeoJSON of 2008.
    /// Fails if features have been passed on in another CRS.
    fn set_crs(&mut self, crs: &RawValue) -> Result<()> {
        let crs: Json = serde_json::from_str(crs.get())?;
        let name = match (&crs["properties"]["name"], &crs["properties"]["code"]) {
            _ if crs.is_null() => return Ok(()),
            (Json::String(name), _) => name.clone(),
            (_, Json::Number(code)) => format!("EPSG:{code}"),
            _ => cell_text(&crs),
        };
        let crs = Crs::named(&name)?;
        let had_none = self.crs.is_none();
        let is_same = self.crs.as_ref().is_some_and(|known| known.is_same(&crs));
        // Features that were passed on before any `crs` member were taken to be in WGS 84.
        let is_in_time = had_none && (self.reprojection.is_none() || crs.is_wgs84());
        if !is_same && !is_in_time {
            return Err(Error::new(format!(
                "it names its CRS, {name:.80}, only after many features"
            ))
            .with_hint("in QGIS, export the layer again with the CRS EPSG:4326"));
        }
        self.crs = Some(crs);
        Ok(())
    }

    /// Queues a feature, and passes the queue on once it is too large.
    fn hold(&mut self, feature: Box<RawValue>) -> Result<()> {
        self.feature_bytes.set(0);
        self.held_bytes += feature.get().len() + BYTES_PER_HELD_FEATURE;
        self.held.push(feature);
        if self.held_bytes > MAX_HELD_BYTES { self.release() } else { Ok(()) }
    }

    /// Passes the held features on to the table.
    fn release(&mut self) -> Result<()> {
        let context = &mut *self.context;
        let reprojection =
            self.reprojection.get_or_insert_with(|| context.reprojection(self.crs.clone()));
        for feature in self.held.drain(..) {
            self.count += 1;
            let Ok(feature @ Json::Object(_)) = serde_json::from_str(feature.get()) else {
                context.diagnostics.skip(Omission::BadShape, self.count);
                continue;
            };
            // A feature without a geometry is an empty route or trace, which is nothing to send to
            // a handset.
            if feature.get("geometry").is_some_and(Json::is_null) && context.options.is_for_handset
            {
                continue;
            }
            let mut geometry = RawGeometry::default();
            // An object without a `geometry` member may be a bare geometry itself.
            let shape = feature.get("geometry").unwrap_or(&feature);
            add_geometry(shape, &mut geometry);
            let own_time = take_times_in_coordinates(shape, &mut geometry);
            reprojection.geometry(&mut geometry)?;
            let mut values = values_of(&feature["properties"], &mut geometry);
            values.extend(own_time.map(|time| ("time", time)));
            let cells = self.table.cells_of(&values);
            self.table.push(&TableRow { line: self.count, cells, geometry }, context)?;
        }
        Ok(())
    }
}

impl<'de> Visitor<'de> for &mut FeatureStream<'_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("a feature, or a collection of them")
    }

    /// Reads a whole document: a collection, a feature or a bare geometry.
    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let mut other_members = std::collections::BTreeMap::new();
        let mut is_collection = false;
        while let Some(key) = members.next_key::<String>()? {
            if key == "features" {
                is_collection = true;
                members.next_value_seed(&mut *self)?;
                continue;
            }
            let value: Box<RawValue> = members.next_value()?;
            match key.as_str() {
                "name" => {
                    self.table.layer_name = serde_json::from_str(value.get()).unwrap_or_default()
                }
                "crs" => {
                    let result = self.set_crs(&value);
                    self.stop_on(result)?
                }
                _ => drop(other_members.insert(key, value)),
            }
        }
        if is_collection {
            return Ok(());
        }
        // The document is itself one feature or geometry, so its members are put together again.
        let result =
            self.hold(serde_json::value::to_raw_value(&other_members).map_err(de::Error::custom)?);
        self.stop_on(result)
    }

    /// A collection's features.
    fn visit_seq<A: SeqAccess<'de>>(self, mut features: A) -> Result<(), A::Error> {
        while let Some(feature) = features.next_element()? {
            let result = self.hold(feature);
            self.stop_on(result)?;
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut FeatureStream<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, features: D) -> Result<(), D::Error> {
        features.deserialize_seq(self)
    }
}

fn as_number(value: &Json) -> Option<f64> {
    value.as_f64().or_else(|| number(value.as_str()?))
}

fn add_geometry(json: &Json, geometry: &mut RawGeometry) {
    let vertex = |position: &Json| Vertex::from_numbers(elements(position).map(as_number));
    let vertices = |coordinates: &Json| Vec::from_iter(elements(coordinates).map(vertex));
    let rings = |rings: &Json| Vec::from_iter(elements(rings).map(vertices));
    let coordinates = &json["coordinates"];
    match json["type"].as_str().unwrap_or_default() {
        "Point" => geometry.points.push(vertex(coordinates)),
        "MultiPoint" => geometry.points.extend(vertices(coordinates)),
        "LineString" => geometry.lines.push(vertices(coordinates)),
        "MultiLineString" => geometry.lines.extend(rings(coordinates)),
        "Polygon" => geometry.polygons.push(rings(coordinates)),
        "MultiPolygon" => geometry.polygons.extend(elements(coordinates).map(rings)),
        _ => elements(&json["geometries"]).for_each(|part| add_geometry(part, geometry)),
    }
}

/// Reads the times that some programs put at the end of each position, after the height or in its
/// place. Those of a line go to `geometry`, and that of a single point is returned.
fn take_times_in_coordinates(json: &Json, geometry: &mut RawGeometry) -> Option<String> {
    const HEIGHT_INDEX: usize = 2;
    let coordinates = &json["coordinates"];
    let positions = match json["type"].as_str()? {
        "Point" => vec![coordinates],
        "MultiPoint" | "LineString" => elements(coordinates).collect(),
        "MultiLineString" => elements(coordinates).flat_map(elements).collect(),
        _ => return None,
    };
    let is_time = |value: &Json| {
        WrittenTime::parse(&cell_text(value), None).is_some_and(|time| time.has_date_and_time())
    };
    let index = HEIGHT_INDEX + elements(positions.first()?).skip(HEIGHT_INDEX).position(is_time)?;
    if index == HEIGHT_INDEX {
        geometry.vertices_mut().for_each(|vertex| vertex.z = None);
    }
    let mut times = Vec::from_iter(positions.iter().map(|position| cell_text(&position[index])));
    if json["type"] == "Point" {
        return times.pop();
    }
    geometry.times = times;
    None
}

/// Flattens an array of times into one list for all of `lines`. If `times` holds an array for each
/// line, an array of the wrong length does not shift the times of the later lines.
fn vertex_times(times: &Json, lines: &[Vec<Vertex>]) -> Vec<String> {
    let is_by_line = elements(times).count() == lines.len() && elements(times).all(Json::is_array);
    let mut texts = Vec::new();
    let mut line_start = 0;
    for (index, part) in elements(times).enumerate() {
        let part = part.as_array().map_or(std::slice::from_ref(part), Vec::as_slice);
        if is_by_line {
            texts.truncate(line_start);
            if !part.is_empty() {
                texts.resize(line_start, String::new());
            }
            line_start += lines[index].len();
        }
        texts.extend(part.iter().map(cell_text));
    }
    texts
}

/// Returns the properties as `(key, cell)` pairs. An array of times, which converters from GPX put
/// among the properties, goes to `geometry` instead.
fn values_of<'a>(properties: &'a Json, geometry: &mut RawGeometry) -> Vec<(&'a str, String)> {
    let mut values = Vec::new();
    for (key, value) in properties.as_object().into_iter().flat_map(Map::iter) {
        let times = match key.as_str() {
            "coordinateProperties" => &value["times"],
            "coordTimes" | "times" | "time" | "timestamps" => value,
            _ => &Json::Null,
        };
        if times.is_array() {
            geometry.times = vertex_times(times, &geometry.lines);
        } else {
            values.push((key.as_str(), cell_text(value)));
        }
    }
    // Several points with a time each are a recording too.
    if geometry.lines.is_empty() && !geometry.times.is_empty() && !geometry.points.is_empty() {
        geometry.lines.push(std::mem::take(&mut geometry.points));
    }
    values
}
