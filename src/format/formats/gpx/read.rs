//! Reads GPX 1.0 and 1.1, one waypoint, route or track at a time.

use std::mem::take;

use quick_xml::events::BytesStart;

use crate::error::Result;
use crate::format::formats::interface::FileReader;
use crate::format::formats::xml::{self, ElementReader, attribute};
use crate::format::input::open::OpenedFile;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::item::{Item, check_length};
use crate::format::reading::trace_builder::TraceBuilder;
use crate::format::value::numbers::number;
use crate::format::value::reliability::{PositionSource, Reliability, is_valid_status};
use crate::format::value::time_resolver::{TimeResolver, TimeSequence};
use crate::format::value::written_time::WrittenTime;
use crate::model::{Origin, Position, Route, Timestamp, TracePoint, Tz, Vehicle, Waypoint};

pub(crate) const READER: FileReader =
    FileReader { name: "GPX", recognises: |head, _| xml::has_element(head, "gpx"), read };

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let mut document = Document {
        resolver: TimeResolver::new(context.options.time_zone.unwrap_or(Tz::UTC)),
        sequence: TimeSequence::default(),
        is_from_trackbox: false,
        point: None,
        route: Route { name: String::new(), points: Vec::new() },
        track: TraceBuilder::default(),
        has_fixes: false,
    };
    let result = xml::walk(file, &mut document, context);
    context.note_time_assumptions(&document.resolver);
    // A logger that loses power leaves its track open; the points up to there are good.
    if document.track.is_empty() { result } else { result.and(document.track.finish(context)) }
}

/// The state of reading one file. `point`, `route` and `track` collect the elements that are open.
struct Document {
    resolver: TimeResolver,
    sequence: TimeSequence,
    /// Whether trackbox wrote the file.
    is_from_trackbox: bool,
    point: Option<OpenPoint>,
    route: Route,
    track: TraceBuilder,
    /// Whether the open track holds fixes that trackbox exported. They become fixes again, not a
    /// trace.
    has_fixes: bool,
}

/// A `wpt`, `rtept` or `trkpt` whose end has not come yet.
struct OpenPoint {
    line: u64,
    /// Whether `lat` and `lon` were valid. If not, the position in `measured` is a placeholder.
    has_position: bool,
    measured: TracePoint,
    reliability: Reliability,
    /// Whether the point says that the receiver had no fix.
    is_void: bool,
    name: String,
    symbol: Option<String>,
    description: String,
    comment: String,
    /// This and `origin` come from trackbox's own extensions.
    vehicle: Option<Vehicle>,
    origin: Option<Origin>,
}

impl OpenPoint {
    /// Why the point is no part of its track, if the file itself says that it is bad.
    fn objection(&self) -> Option<Omission> {
        let reliability = Reliability { hdop: self.measured.hdop, ..self.reliability };
        if self.is_void {
            Some(Omission::NO_FIX)
        } else {
            reliability.is_too_poor().then_some(Omission::Unreliable)
        }
    }

    fn into_waypoint(self, context: &mut ReadContext) -> Option<Waypoint> {
        if !self.has_position {
            context.diagnostics.skip(Omission::BadPosition, self.line);
            return None;
        }
        let mut texts = vec![self.description, self.comment];
        texts.retain(|text| !text.is_empty());
        texts.dedup();
        let TracePoint { position, altitude_m, time, .. } = self.measured;
        let description = Some(texts.join("\n").replace('\0', "")).filter(|text| !text.is_empty());
        Some(Waypoint {
            name: self.name,
            position,
            altitude_m,
            symbol: self.symbol,
            time,
            description,
        })
    }
}

fn is_point(path: &[&str]) -> bool {
    matches!(path, [_, "wpt"] | [_, "rte", "rtept"] | [_, "trk", .., "trkpt"])
}

const DROPPED_DESCRIPTION_NOTE: &str =
    "descriptions: only those of waypoints are stored, not of tracks or routes";

impl ElementReader for Document {
    fn start(
        &mut self,
        path: &[&str],
        tag: &BytesStart,
        line: u64,
        _: &mut ReadContext,
    ) -> Result<()> {
        let is_root = path.len() == 1;
        if is_root {
            self.is_from_trackbox =
                attribute(tag, "creator").is_some_and(|creator| creator == "trackbox");
        } else if matches!(path, [_, "trk"]) {
            self.track.is_from_trackbox = self.is_from_trackbox;
            self.has_fixes = false;
        } else if is_point(path) {
            let degrees = |name| number(&attribute(tag, name)?);
            let position =
                degrees("lat").zip(degrees("lon")).and_then(|(lat, lon)| Position::new(lat, lon));
            self.point = Some(OpenPoint {
                line,
                has_position: position.is_some(),
                measured: TracePoint::at(position.unwrap_or(Position::ZERO)),
                reliability: Reliability::default(),
                is_void: false,
                name: String::new(),
                symbol: None,
                description: String::new(),
                comment: String::new(),
                vehicle: None,
                origin: None,
            });
        }
        Ok(())
    }

    fn end(
        &mut self,
        path: &[&str],
        text: &str,
        line: u64,
        context: &mut ReadContext,
    ) -> Result<()> {
        match path {
            _ if is_point(path) => return self.close_point(path, context),
            [_, "rte"] => {
                let name = take(&mut self.route.name);
                let points = take(&mut self.route.points);
                return context.add_item(None, Item::Route(Route { name, points }));
            }
            [_, "trk"] if self.has_fixes && self.track.is_empty() => {
                self.track = TraceBuilder::default()
            }
            [_, "trk"] => return take(&mut self.track).finish(context),
            [_, "trk", "trkseg"] => self.track.end_segment(),
            [_, "rte", "name"] => self.route.name = context.clean_name(text, line),
            [_, "trk", "name"] => self.track.name = context.clean_name(text, line),
            [_, "rte" | "trk", "desc" | "cmt"] | [.., "rtept" | "trkpt", "desc" | "cmt"]
                if !text.is_empty() =>
            {
                context.diagnostics.note(DROPPED_DESCRIPTION_NOTE)
            }
            [.., "wpt" | "rtept" | "trkpt", "time"] => {
                let is_in_track = path.contains(&"trkpt");
                let time = self.time(text, is_in_track, line, context)?;
                if let Some(point) = &mut self.point {
                    point.measured.time = time;
                }
            }
            [.., parent, field] if !text.is_empty() => {
                if let Some(point) = &mut self.point {
                    read_measurement(point, field, text, context);
                    if self.is_from_trackbox {
                        read_own_extension(point, field, text, context);
                    }
                    if matches!(*parent, "wpt" | "rtept" | "trkpt") {
                        read_standard_field(point, field, text, context);
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Document {
    /// Parses a point's `time`, and counts one that is unreadable. In a track it needs a time of
    /// day, and elsewhere a date will do.
    fn time(
        &mut self,
        text: &str,
        is_in_track: bool,
        line: u64,
        context: &mut ReadContext,
    ) -> Result<Option<Timestamp>> {
        let written = WrittenTime::parse(text, context.options.date_order);
        let time = match written.filter(|time| time.has_date_and_time() || !is_in_track) {
            Some(time) => self.resolver.instant_now(&time, None, &mut self.sequence)?,
            None => None,
        };
        // A handset takes track points without times, so an empty `time` loses nothing there.
        let may_lack_time = text.is_empty() && context.options.is_for_handset;
        if time.is_none() && is_in_track && !may_lack_time {
            context.diagnostics.skip(Omission::BadTime, line);
        } else if time.is_none() && !text.is_empty() {
            context.diagnostics.skip(Omission::BadValue, line);
        }
        // A time before GPS began, such as 1970, is a program's way to write "no time".
        Ok(time.filter(|&time| time >= Timestamp::GPS_EPOCH))
    }

    fn close_point(&mut self, path: &[&str], context: &mut ReadContext) -> Result<()> {
        let Some(mut point) = self.point.take() else { return Ok(()) };
        let vehicle = point.vehicle.take().filter(|_| !context.options.renames_vehicle);
        match path {
            [_, "wpt"] => match point.into_waypoint(context) {
                Some(waypoint) => context.add_item(vehicle, Item::Waypoint(waypoint)),
                None => Ok(()),
            },
            [_, "rte", _] => {
                self.route.points.extend(point.into_waypoint(context));
                check_length(self.route.points.len())
            }
            // A track point. It has an origin only if trackbox exported it from a fix.
            _ => match point.origin.zip(point.measured.as_fix()) {
                Some((origin, fix)) if !context.options.is_for_handset => {
                    self.has_fixes = true;
                    context.add_fix(vehicle, origin, fix)
                }
                _ => {
                    if let Some(reason) = point
                        .objection()
                        .filter(|_| !context.options.is_for_handset && !context.options.is_forced)
                    {
                        self.track.skip(reason, point.line, context);
                        return Ok(());
                    }
                    let measured = point.has_position.then_some(point.measured);
                    self.track.push(measured, point.line, context)
                }
            },
        }
    }
}

/// A number from 0 to `max`. One out of that range is dropped without a message.
fn number_up_to(max: f64, text: &str, line: u64, context: &mut ReadContext) -> Option<f64> {
    context.parse_optional(text, line, number).filter(|value| (0.0..=max).contains(value))
}

/// Reads what the receiver measured, at any depth within the point. GPX 1.1 leaves speed and course
/// to extensions, which mostly agree on these names.
fn read_measurement(point: &mut OpenPoint, field: &str, text: &str, context: &mut ReadContext) {
    let measured = &mut point.measured;
    let mut up_to = |max| number_up_to(max, text, point.line, context);
    match field {
        "speed" | "speed_mps" => measured.speed_mps = up_to(f64::MAX),
        "course" | "course_deg" | "bearing" | "heading" => measured.course_deg = up_to(360.0),
        "sat" | "satellites" => {
            measured.satellites = up_to(u8::MAX.into()).map(|count| count as u8)
        }
        "hdop" => measured.hdop = up_to(f64::MAX),
        "accuracy" | "hAcc" | "hacc" | "horizontalAccuracy" | "accuracy_horizontal" => {
            point.reliability.accuracy_m = up_to(f64::MAX)
        }
        "src" | "source" | "provider" => point.reliability.source = PositionSource::named(text),
        "fix" | "valid" | "status" => {
            point.is_void |=
                is_valid_status(text) == Some(false) && (field != "status" || text != "0")
        }
        _ => {}
    }
}

/// Reads an extension that is understood only in a file that trackbox wrote.
fn read_own_extension(point: &mut OpenPoint, field: &str, text: &str, context: &mut ReadContext) {
    match field {
        "quality" => {
            let code = number_up_to(u8::MAX.into(), text, point.line, context);
            point.measured.quality = code.map(|code| code as u8);
        }
        "vehicle" => point.vehicle = text.parse().ok(),
        "origin" => point.origin = Origin::named(text),
        _ => {}
    }
}

/// Reads one of GPX's own elements, which is a direct child of the point.
fn read_standard_field(point: &mut OpenPoint, field: &str, text: &str, context: &mut ReadContext) {
    let line = point.line;
    match field {
        "ele" => point.measured.altitude_m = context.parse_optional(text, line, number),
        "name" => point.name = context.clean_name(text, line),
        "sym" => point.symbol = Some(context.clean_name(text, line)),
        "desc" => point.description = text.to_owned(),
        "cmt" => point.comment = text.to_owned(),
        _ => {}
    }
}
