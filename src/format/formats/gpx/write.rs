//! Writes GPX 1.1. Fixes and trace points become tracks, and other points waypoints. Routes become
//! routes, and other lines and the outlines of zones become tracks. Columns that GPX has no element
//! for go into extensions.

use std::io::Write;

use geo::{Coord, Geometry, LineString};

use crate::error::{Error, Result};
use crate::format::formats::interface::Encoder;
use crate::format::formats::xml::{DECLARATION, element, title};
use crate::layer::{Feature, Layer, Members, Shape, Value};
use crate::model::{Erasures, Timestamp};

/// A new track begins after so many points. Viewers struggle with longer ones, and our own import
/// has a limit.
const MAX_TRACK_POINTS: usize = 500_000;
/// A longer pause starts a new segment, so that no line is drawn across it.
const SEGMENT_GAP_MS: i64 = 300_000;

/// The columns that are written only as GPX's own elements. Satellites, HDOP, speed and course are
/// in our extensions as well, where programs have come to expect them.
const STANDARD_COLUMNS: [&str; 5] = ["altitude_m", "time", "name", "description", "symbol"];

/// Writes the features of one layer.
pub(crate) struct Gpx<'a> {
    /// Looks up the points of routes and traces, and the periods that a user has erased.
    members: &'a dyn Members,
    layer: Layer,
    track: Option<OpenTrack>,
}

/// The track that points are being added to, in a layer of fixes or trace points.
struct OpenTrack {
    name: String,
    points: usize,
    last_time: Option<Timestamp>,
    /// The vehicle's erased periods. A new segment begins after each.
    erased: Erasures,
}

/// The elements of a point, in the order that the schema demands.
#[derive(Default)]
struct PointDetails<'a> {
    altitude_m: Option<f64>,
    time: Option<Timestamp>,
    name: Option<&'a str>,
    description: Option<&'a str>,
    symbol: Option<&'a str>,
    satellites: Option<u64>,
    hdop: Option<f64>,
}

impl<'a> Gpx<'a> {
    pub fn new(members: &'a dyn Members, layer: Layer) -> Self {
        Self { members, layer, track: None }
    }

    fn close_track(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.track.take().is_some() {
            writeln!(out, "</trkseg></trk>")?;
        }
        Ok(())
    }

    /// Makes sure that the right track and segment are open for the next point.
    fn continue_track(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        let vehicle = feature.value("vehicle");
        let time = feature.time("time");
        let name = match feature.value("trace_id") {
            Value::Null => vehicle.to_string(),
            trace => format!("{vehicle} trace {trace}"),
        };
        match self
            .track
            .as_mut()
            .filter(|track| track.name == name && track.points < MAX_TRACK_POINTS)
        {
            Some(track) => {
                let pause_ms = time.zip(track.last_time).map(|(now, last)| now.ms_since(last));
                let is_gap = pause_ms.is_some_and(|ms| ms > SEGMENT_GAP_MS);
                if is_gap || track.erased.overlaps(track.last_time, time) {
                    writeln!(out, "</trkseg><trkseg>")?;
                }
                track.points += 1;
                track.last_time = time;
            }
            None => {
                self.close_track(out)?;
                write!(out, "<trk>")?;
                element(out, "name", Some(&name))?;
                writeln!(out, "<trkseg>")?;
                let erased = self.members.erased(&vehicle.to_string())?;
                self.track = Some(OpenTrack { name, points: 1, last_time: time, erased });
            }
        }
        Ok(())
    }

    fn write_point(&mut self, out: &mut Vec<u8>, feature: &Feature, coord: Coord) -> Result<()> {
        let is_track = matches!(self.layer, Layer::Fixes | Layer::TracePoints);
        if is_track {
            self.continue_track(out, feature)?;
        }
        let tag = if is_track { "trkpt" } else { "wpt" };
        let name = title(feature);
        let start = self.layer.describe().period.and_then(|(start, _)| feature.time(start));
        let details = PointDetails {
            altitude_m: feature.real("altitude_m"),
            time: start.or(feature.time("time")),
            name: name.as_deref(),
            description: feature.text("description"),
            symbol: feature.text("symbol"),
            satellites: match feature.value("satellites") {
                Value::Integer(count) => count.try_into().ok(),
                _ => None,
            },
            hdop: feature.real("hdop"),
        };
        open_point(out, tag, coord, &details)?;
        write!(out, "<extensions>")?;
        if is_track {
            write_motion(out, feature.real("speed_mps"), feature.real("course_deg"))?;
        }
        write_own_columns(out, feature)?;
        write!(out, "</extensions>")?;
        Ok(writeln!(out, "</{tag}>")?)
    }

    fn write_route_points(&self, out: &mut Vec<u8>, route: &Feature) -> Result<()> {
        for member in self.members.of_route(route)? {
            let details = PointDetails {
                altitude_m: member.altitude_m,
                time: member.time,
                name: Some(&member.name),
                symbol: member.symbol.as_deref(),
                ..PointDetails::default()
            };
            open_point(out, "rtept", member.position.coord(), &details)?;
            writeln!(out, "</rtept>")?;
        }
        Ok(())
    }

    fn write_trace_points(&self, out: &mut Vec<u8>, trace: &Feature) -> Result<()> {
        writeln!(out, "<trkseg>")?;
        let erased = self.members.erased(&trace.value("vehicle").to_string())?;
        let mut last_time = None;
        for point in self.members.of_trace(trace)? {
            if erased.overlaps(last_time, point.time) {
                writeln!(out, "</trkseg><trkseg>")?;
            }
            last_time = point.time.or(last_time);
            let details = PointDetails {
                altitude_m: point.altitude_m,
                time: point.time,
                ..PointDetails::default()
            };
            open_point(out, "trkpt", point.position.coord(), &details)?;
            if point.speed_mps.is_some() {
                write!(out, "<extensions>")?;
                let course_deg = None;
                write_motion(out, point.speed_mps, course_deg)?;
                element(out, "trackbox:speed_mps", point.speed_mps)?;
                write!(out, "</extensions>")?;
            }
            writeln!(out, "</trkpt>")?;
        }
        Ok(writeln!(out, "</trkseg>")?)
    }
}

impl Encoder for Gpx<'_> {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        writeln!(out, "{DECLARATION}")?;
        writeln!(
            out,
            r#"<gpx version="1.1" creator="trackbox" xmlns="http://www.topografix.com/GPX/1/1""#
        )?;
        writeln!(
            out,
            r#"     xmlns:gpxtpx="http://www.garmin.com/xmlschemas/TrackPointExtension/v2""#
        )?;
        Ok(writeln!(out, r#"     xmlns:trackbox="urn:trackbox:gpx:1">"#)?)
    }

    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        if let Some(Geometry::Point(point)) = &feature.geometry {
            return self.write_point(out, feature, point.0);
        }
        if self.layer.describe().shape == Shape::Point {
            let message = format!("row {} of {} has a damaged geometry", feature.id, self.layer);
            let hint = "GPX has no point without a position; choose another format";
            return Err(Error::new(message).with_hint(hint));
        }
        let tag = if self.layer == Layer::Routes { "rte" } else { "trk" };
        write!(out, "<{tag}>")?;
        element(out, "name", title(feature))?;
        write!(out, "<extensions>")?;
        write_own_columns(out, feature)?;
        writeln!(out, "</extensions>")?;
        match (self.layer, &feature.geometry) {
            (Layer::Routes, _) => self.write_route_points(out, feature)?,
            (Layer::Traces, _) => self.write_trace_points(out, feature)?,
            (_, Some(Geometry::LineString(line))) => write_segment(out, line)?,
            (_, Some(Geometry::MultiPolygon(area))) => {
                area.iter().try_for_each(|part| write_rings(out, part))?
            }
            (_, Some(Geometry::Polygon(area))) => write_rings(out, area)?,
            _ => {}
        }
        Ok(writeln!(out, "</{tag}>")?)
    }

    fn end(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.close_track(out)?;
        Ok(writeln!(out, "</gpx>")?)
    }
}

/// The longitude as GPX's schema demands it: from -180 up to, but not including, 180.
fn gpx_longitude(degrees: f64) -> f64 {
    if (-180.0..180.0).contains(&degrees) {
        return degrees;
    }
    let eastwards = degrees.rem_euclid(360.0);
    if eastwards < 180.0 { eastwards } else { eastwards - 360.0 }
}

/// Writes the attributes `lat` and `lon`. A zone that was drawn in QGIS may reach off the globe.
fn write_position(out: &mut Vec<u8>, coord: Coord) -> Result<()> {
    Ok(write!(out, r#"lat="{}" lon="{}""#, coord.y.clamp(-90.0, 90.0), gpx_longitude(coord.x))?)
}

/// Writes a point's start tag and its standard elements. The caller closes it.
fn open_point(out: &mut Vec<u8>, tag: &str, coord: Coord, details: &PointDetails) -> Result<()> {
    write!(out, "<{tag} ")?;
    write_position(out, coord)?;
    write!(out, ">")?;
    element(out, "ele", details.altitude_m)?;
    element(out, "time", details.time)?;
    element(out, "name", details.name)?;
    element(out, "desc", details.description)?;
    element(out, "sym", details.symbol)?;
    element(out, "sat", details.satellites)?;
    element(out, "hdop", details.hdop)
}

/// Writes speed and course in Garmin's extension, which is the one that other programs read.
fn write_motion(out: &mut Vec<u8>, speed_mps: Option<f64>, course_deg: Option<f64>) -> Result<()> {
    if speed_mps.or(course_deg).is_some() {
        write!(out, "<gpxtpx:TrackPointExtension>")?;
        element(out, "gpxtpx:speed", speed_mps)?;
        // Some receivers give north as 360, which GPX's type for degrees excludes.
        element(out, "gpxtpx:course", course_deg.map(|course| course.rem_euclid(360.0)))?;
        write!(out, "</gpxtpx:TrackPointExtension>")?;
    }
    Ok(())
}

/// Writes each value that is not in [`STANDARD_COLUMNS`] as an element in trackbox's namespace.
fn write_own_columns(out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
    for (column, value) in feature.values() {
        if value != Value::Null && !STANDARD_COLUMNS.contains(&column.name) {
            element(out, &format!("trackbox:{}", column.name), Some(value))?;
        }
    }
    Ok(())
}

fn write_rings(out: &mut Vec<u8>, area: &geo::Polygon) -> Result<()> {
    [area.exterior()]
        .into_iter()
        .chain(area.interiors())
        .try_for_each(|ring| write_segment(out, ring))
}

fn write_segment(out: &mut Vec<u8>, line: &LineString) -> Result<()> {
    writeln!(out, "<trkseg>")?;
    for coord in line.coords() {
        write!(out, "<trkpt ")?;
        write_position(out, *coord)?;
        writeln!(out, "/>")?;
    }
    Ok(writeln!(out, "</trkseg>")?)
}
