//! GeoJSON, as one collection or as a feature a line, a feature at a time.

use std::cell::Cell;
use std::io::{self, BufReader};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value as Json};

use crate::error::{Error, Result};
use crate::format::crs::{Crs, Reprojection};
use crate::format::figure::{Corner, Figure};
use crate::format::intake::Intake;
use crate::format::numbers::number;
use crate::format::open::{Opened, ReadWith};
use crate::format::readers::FileReader;
use crate::format::remarks::Omission;
use crate::format::table::{RowReader, TableRow};
use crate::format::{sniff, text};

pub(in crate::format) const READER: FileReader =
    FileReader { name: "GeoJSON", recognises: |head, _| is_geojson(head), read };

/// A feature is held in memory, at some twenty times its size. So many bytes of features are also
/// held back, in case the CRS comes after them.
const MAX_FEATURE_BYTES: usize = 16 << 20;
/// Sequences put this before each feature.
const RECORD_SEPARATOR: u8 = 0x1E;

fn is_geojson(head: &[u8]) -> bool {
    let words = ["\"FeatureCollection\"", "\"Feature\"", "\"coordinates\"", "\"features\""];
    matches!(head.trim_ascii_start().first(), Some(&(b'{' | RECORD_SEPARATOR)))
        && words.into_iter().any(|word| sniff::has(head, word))
}

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    intake.remarks.counts_features = true;
    text::as_utf8(file.reader, intake, |input, intake| {
        let (feature_bytes, mut mender) = (Cell::new(0), JsonMender::Outside);
        let input = ReadWith(|buffer: &mut [u8]| {
            let length = input.read(buffer)?;
            buffer[..length].iter_mut().for_each(|byte| *byte = mender.mend(*byte));
            match feature_bytes.replace(feature_bytes.get() + length) > MAX_FEATURE_BYTES {
                true => Err(io::Error::other("a feature is larger than 16 MiB")),
                false => Ok(length),
            }
        });
        let mut json = serde_json::Deserializer::from_reader(BufReader::new(input));
        let mut features = FeatureStream {
            intake,
            feature_bytes: &feature_bytes,
            table: RowReader::of_features([]),
            crs: None,
            reprojection: None,
            held: Vec::new(),
            held_bytes: 0,
            count: 0,
            failure: None,
        };
        let mut parsed = Ok(());
        while parsed.is_ok() {
            match json.end() {
                Ok(()) => break,
                Err(cause) if cause.is_io() => parsed = Err(cause),
                Err(_) => parsed = json.deserialize_map(&mut features),
            }
        }
        let result = features.failure.take().map_or_else(|| features.release(), Err);
        let parsed = parsed.map_err(|cause| {
            Error::new(format!("broken GeoJSON: {cause}")).with_hint("mend it, or save it again")
        });
        result.and(parsed).and(features.table.finish(features.intake))
    })
}

/// Blanks out what programs write between JSON's strings and a parser refuses: the separators of
/// a sequence, and Python's `NaN` for a missing value.
#[derive(Clone, Copy)]
enum JsonMender {
    Outside,
    InString,
    AfterBackslash,
    AfterN,
    AfterNa,
}

impl JsonMender {
    fn mend(&mut self, byte: u8) -> u8 {
        let mended;
        (*self, mended) = match (*self, byte) {
            (Self::Outside, RECORD_SEPARATOR) => (Self::Outside, b' '),
            (Self::Outside, b'N') => (Self::AfterN, b'"'),
            (Self::AfterN, b'a') => (Self::AfterNa, b' '),
            (Self::AfterNa, b'N') => (Self::Outside, b'"'),
            // It was no NaN. A line end within the string that was begun fails where it stands.
            (Self::AfterN | Self::AfterNa, _) => (Self::Outside, b'\n'),
            (Self::Outside, b'"') | (Self::AfterBackslash, _) => (Self::InString, byte),
            (Self::InString, b'\\') => (Self::AfterBackslash, byte),
            (Self::InString, b'"') => (Self::Outside, byte),
            (same, _) => (same, byte),
        };
        mended
    }
}

struct FeatureStream<'a, 'b> {
    intake: &'a mut Intake<'b>,
    /// Read since the last feature.
    feature_bytes: &'a Cell<usize>,
    table: RowReader,
    crs: Option<Crs>,
    /// There from the first feature that is passed on.
    reprojection: Option<Reprojection>,
    held: Vec<Box<RawValue>>,
    held_bytes: usize,
    count: u64,
    /// A failure of our own, which the parser has no room for.
    failure: Option<Error>,
}

impl FeatureStream<'_, '_> {
    fn stop_on<E: de::Error>(&mut self, result: Result<()>) -> Result<(), E> {
        result.map_err(|error| E::custom(self.failure.insert(error)))
    }

    fn set_crs(&mut self, crs: &RawValue) -> Result<()> {
        let crs: Json = serde_json::from_str(crs.get())?;
        let name = match (&crs["properties"]["name"], &crs["properties"]["code"]) {
            _ if crs.is_null() => return Ok(()),
            (Json::String(name), _) => name.clone(),
            (_, Json::Number(code)) => format!("EPSG:{code}"),
            _ => cell_text(&crs),
        };
        let (crs, had_none) = (Crs::named(&name)?, self.crs.is_none());
        let is_same = self.crs.as_ref().is_some_and(|known| known.is_same(&crs));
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

    fn hold(&mut self, feature: Box<RawValue>) -> Result<()> {
        self.feature_bytes.set(0);
        self.held_bytes += feature.get().len() + 32;
        self.held.push(feature);
        if self.held_bytes > MAX_FEATURE_BYTES { self.release() } else { Ok(()) }
    }

    fn release(&mut self) -> Result<()> {
        let (crs, intake) = (&self.crs, &mut *self.intake);
        let reprojection =
            self.reprojection.get_or_insert_with(|| Reprojection::new(crs.clone(), intake));
        for feature in self.held.drain(..) {
            self.count += 1;
            let Ok(feature @ Json::Object(_)) = serde_json::from_str(feature.get()) else {
                intake.remarks.skip(Omission::BadShape, self.count);
                continue;
            };
            // A feature without a geometry is an empty route or trace, which is nothing to send.
            if feature.get("geometry").is_some_and(Json::is_null) && intake.options.is_for_handset {
                continue;
            }
            let mut figure = Figure::default();
            add_geometry(feature.get("geometry").unwrap_or(&feature), &mut figure);
            reprojection.figure(&mut figure)?;
            let values = values_of(&feature["properties"], &mut figure);
            let cells = self.table.cells_of(&values);
            self.table.push(&TableRow { line: self.count, cells, figure }, intake)?;
        }
        Ok(())
    }
}

impl<'de> Visitor<'de> for &mut FeatureStream<'_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("a feature, or a collection of them")
    }

    /// A whole document.
    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let (mut own, mut is_collection) = (std::collections::BTreeMap::new(), false);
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
                _ => drop(own.insert(key, value)),
            }
        }
        if is_collection {
            return Ok(());
        }
        let result = self.hold(serde_json::value::to_raw_value(&own).map_err(de::Error::custom)?);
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

fn list(value: &Json) -> impl Iterator<Item = &Json> {
    value.as_array().into_iter().flatten()
}

fn as_number(value: &Json) -> Option<f64> {
    value.as_f64().or_else(|| number(value.as_str()?))
}

fn cell_text(value: &Json) -> String {
    match value {
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn add_geometry(geometry: &Json, figure: &mut Figure) {
    let corner = |place: &Json| Corner::of(list(place).map(as_number));
    let run = |places: &Json| Vec::from_iter(list(places).map(corner));
    let rings = |rings: &Json| Vec::from_iter(list(rings).map(run));
    let places = &geometry["coordinates"];
    match geometry["type"].as_str().unwrap_or_default() {
        "Point" => figure.points.push(corner(places)),
        "MultiPoint" => figure.points.extend(run(places)),
        "LineString" => figure.lines.push(run(places)),
        "MultiLineString" => figure.lines.extend(rings(places)),
        "Polygon" => figure.polygons.push(rings(places)),
        "MultiPolygon" => figure.polygons.extend(list(places).map(rings)),
        _ => list(&geometry["geometries"]).for_each(|part| add_geometry(part, figure)),
    }
}

/// The properties as cells. Converters from GPX put a line's times among them.
fn values_of<'a>(properties: &'a Json, figure: &mut Figure) -> Vec<(&'a str, String)> {
    let flat = |value: &'a Json| {
        list(value).flat_map(|part| part.as_array().map_or(std::slice::from_ref(part), |all| all))
    };
    let mut values = Vec::new();
    for (key, value) in properties.as_object().into_iter().flat_map(Map::iter) {
        let times = match key.as_str() {
            "coordinateProperties" => &value["times"],
            "coordTimes" | "times" | "time" | "timestamps" => value,
            _ => &Json::Null,
        };
        match times.is_array() {
            true => figure.times = flat(times).map(cell_text).collect(),
            false => values.push((key.as_str(), cell_text(value))),
        }
    }
    // Several points with a time each are a recording too.
    if figure.lines.is_empty() && !figure.times.is_empty() && !figure.points.is_empty() {
        figure.lines.push(std::mem::take(&mut figure.points));
    }
    values
}
