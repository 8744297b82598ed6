//! Reads back GPX and KML that trackbox exported. Each feature's element is collected as a small
//! tree, and then turned into one row.

use std::io::BufRead;

use geo::{Coord, Geometry, LineString, MultiLineString, MultiPolygon, Polygon};
use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::row::{ExportedRow, Visit};
use crate::error::{Error, Result, quoted};
use crate::format::formats::xml::attribute;
use crate::layer::{Layer, Shape};
use crate::model::{Position, Timestamp, TracePoint, Waypoint};

/// No exported feature is nested nearly as deeply.
const MAX_DEPTH: usize = 16;

/// GPX's own elements for a point, and the column that each holds.
const GPX_COLUMNS: [(&str, &str); 5] = [
    ("ele", "altitude_m"),
    ("time", "time"),
    ("name", "name"),
    ("desc", "description"),
    ("sym", "symbol"),
];

/// One feature's element, or an element within it.
struct Element {
    tag: BytesStart<'static>,
    text: String,
    children: Vec<Element>,
}

impl Element {
    fn is(&self, name: &str) -> bool {
        self.tag.name().as_ref() == name
    }

    /// The elements of this name at any depth below, in order.
    fn descendants<'a>(&'a self, name: &'a str) -> Vec<&'a Self> {
        let within =
            |child: &'a Self| if child.is(name) { vec![child] } else { child.descendants(name) };
        self.children.iter().flat_map(within).collect()
    }

    fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.is(name))
    }

    fn child_text(&self, name: &str) -> Option<&str> {
        self.child(name).map(|child| child.text.as_str())
    }
}

pub(super) fn read(input: impl BufRead, layer: Layer, visit: Visit) -> Result<()> {
    // In a layer of points, such as fixes, each point of a track is a row. Otherwise the track is.
    let is_feature = |name: &str| match name {
        "Placemark" | "wpt" | "rte" => true,
        "trkpt" => layer.describe().shape == Shape::Point,
        "trk" => layer.describe().shape != Shape::Point,
        _ => false,
    };
    let mut reader = Reader::from_reader(input);
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    // The open elements, from the current feature down.
    let mut open = Vec::<Element>::new();
    // How many elements are open around the features.
    let mut outer_depth = 0_usize;
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(Error::wrap)? {
            Event::Start(_) if open.len() > MAX_DEPTH => {
                return Err(Error::new("it is nested too deeply"));
            }
            Event::Start(tag) if !open.is_empty() || is_feature(tag.name().as_ref()) => {
                open.push(Element { tag: tag.into_owned(), text: String::new(), children: vec![] });
            }
            Event::Start(_) => outer_depth += 1,
            Event::Text(text) => {
                if let Some(innermost) = open.last_mut() {
                    innermost.text += &text;
                }
            }
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                let letter = unescape(&reference).map_err(Error::wrap)?;
                if let Some(innermost) = open.last_mut() {
                    innermost.text += &letter;
                }
            }
            Event::End(_) => match (open.pop(), open.last_mut()) {
                (Some(child), Some(parent)) => parent.children.push(child),
                (Some(feature), None) if feature.is("Placemark") => {
                    visit(kml_row(&feature, layer)?)?
                }
                (Some(feature), None) => visit(gpx_row(&feature, layer)?)?,
                (None, _) => outer_depth = outer_depth.saturating_sub(1),
            },
            Event::Eof if outer_depth == 0 && open.is_empty() => return Ok(()),
            Event::Eof => return Err(Error::new("it is cut off")),
            _ => {}
        }
    }
}

fn parse_number(text: &str) -> Result<f64> {
    text.parse::<f64>()
        .map_err(|cause| Error::new(format!("{} is no number", quoted(text))).with_cause(cause))
}

fn parse_time(text: &str) -> Result<Timestamp> {
    Timestamp::from_text(text.as_bytes())
        .ok_or_else(|| Error::new(format!("{} is no valid time", quoted(text))))
}

fn kml_row(placemark: &Element, layer: Layer) -> Result<ExportedRow> {
    let mut row = ExportedRow::new(layer);
    for data in placemark.descendants("SimpleData") {
        row.set(&attribute(&data.tag, "name").unwrap_or_default(), &data.text)?;
    }
    if let Some(name) = placemark.child_text("name").filter(|_| row.index_of("name").is_some()) {
        row.set("name", name)?;
    }
    let lines = |element: &Element| -> Result<Vec<LineString>> {
        let line = |list: &Element| list.text.split_whitespace().map(kml_coord).collect();
        element.descendants("coordinates").into_iter().map(line).collect()
    };
    row.geometry = match layer.describe().shape {
        Shape::Point => {
            lines(placemark)?.pop().and_then(|line| line.points().next()).map(Into::into)
        }
        Shape::Line => lines(placemark)?.pop().map(Geometry::LineString),
        Shape::Area => {
            let mut parts = Vec::new();
            for polygon in placemark.descendants("Polygon") {
                let mut rings = lines(polygon)?.into_iter();
                parts.extend(rings.next().map(|outline| Polygon::new(outline, rings.collect())));
            }
            (!parts.is_empty()).then(|| MultiPolygon(parts).into())
        }
    };
    Ok(row)
}

fn kml_coord(pair: &str) -> Result<Coord> {
    // Without a comma, `y` is empty and fails to parse.
    let (x, y) = pair.split_once(',').unwrap_or((pair, ""));
    Ok(Coord { x: parse_number(x)?, y: parse_number(y)? })
}

fn gpx_row(feature: &Element, layer: Layer) -> Result<ExportedRow> {
    let mut row = ExportedRow::new(layer);
    for (tag, column) in GPX_COLUMNS {
        if let Some(text) = feature.child_text(tag).filter(|_| row.index_of(column).is_some()) {
            row.set(column, text)?;
        }
    }
    let extensions = feature.child("extensions");
    let extensions = extensions.ok_or_else(|| Error::new("it is not as trackbox writes it"))?;
    for extension in &extensions.children {
        if let Some(column) = extension.tag.name().as_ref().strip_prefix("trackbox:") {
            row.set(column, &extension.text)?;
        }
    }
    let line = |points: Vec<&Element>| -> Result<LineString> {
        points.into_iter().map(|point| Ok(gpx_point(point)?.position.coord())).collect()
    };
    row.geometry = Some(match layer.describe().shape {
        Shape::Point => Geometry::Point(gpx_point(feature)?.position.coord().into()),
        Shape::Line => {
            line([feature.descendants("trkpt"), feature.descendants("rtept")].concat())?.into()
        }
        // GPX does not tell outlines from holes, so a zone comes back as bare rings.
        Shape::Area => {
            let rings = feature
                .descendants("trkseg")
                .into_iter()
                .map(|ring| line(ring.descendants("trkpt")));
            rings.collect::<Result<MultiLineString>>()?.into()
        }
    });
    for member in feature.descendants("rtept") {
        let TracePoint { position, time, altitude_m, .. } = gpx_point(member)?;
        let named = Waypoint::new(member.child_text("name").unwrap_or_default(), position);
        let symbol = member.child_text("sym").map(String::from);
        row.members.push(Waypoint { time, altitude_m, symbol, ..named });
    }
    if layer == Layer::Traces {
        row.points =
            feature.descendants("trkpt").into_iter().map(gpx_point).collect::<Result<_>>()?;
    }
    Ok(row)
}

fn gpx_point(point: &Element) -> Result<TracePoint> {
    let degrees = |name| parse_number(&attribute(&point.tag, name).unwrap_or_default());
    // A job's older file may have the antimeridian as 180. That row must equal the one with -180.
    let lon = degrees("lon").map(|lon| if lon == 180.0 { -180.0 } else { lon })?;
    let position = Position::new(degrees("lat")?, lon);
    let position = position.ok_or_else(|| Error::new("it has a point off the globe"))?;
    let speed = point.child("extensions").and_then(|more| more.child_text("trackbox:speed_mps"));
    Ok(TracePoint {
        time: point.child_text("time").map(parse_time).transpose()?,
        altitude_m: point.child_text("ele").map(parse_number).transpose()?,
        speed_mps: speed.map(parse_number).transpose()?,
        ..TracePoint::at(position)
    })
}
