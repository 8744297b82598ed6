//! GPX 1.0 and 1.1, an item at a time.

use std::mem::take;

use quick_xml::events::BytesStart;

use crate::error::Result;
use crate::format::clock::{FileClock, Succession};
use crate::format::intake::Intake;
use crate::format::item::{Item, check_length};
use crate::format::numbers::number;
use crate::format::open::Opened;
use crate::format::readers::FileReader;
use crate::format::remarks::Omission;
use crate::format::times::WrittenTime;
use crate::format::track::Track;
use crate::format::xml::{self, ElementReader, attribute};
use crate::model::{Origin, Position, Route, Timestamp, TracePoint, Tz, Vehicle, Waypoint};

pub(in crate::format) const READER: FileReader =
    FileReader { name: "GPX", recognises: |head, _| xml::has_element(head, "gpx"), read };

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    let mut document = Document {
        clock: FileClock::new(intake.options, Tz::UTC),
        run: Succession::default(),
        is_ours: false,
        point: None,
        route: Route { name: String::new(), points: Vec::new() },
        track: Track::default(),
        has_fixes: false,
    };
    let result = xml::walk(file, &mut document, intake);
    document.clock.account(&mut intake.remarks);
    // A logger that loses power leaves its track open; the points up to there are good.
    if document.track.is_empty() { result } else { result.and(document.track.finish(intake)) }
}

struct Document {
    clock: FileClock,
    run: Succession,
    /// Whether trackbox wrote the file.
    is_ours: bool,
    point: Option<OpenPoint>,
    route: Route,
    track: Track,
    /// Whether the open track is no recording, but the way in which trackbox exports fixes.
    has_fixes: bool,
}

struct OpenPoint {
    line: u64,
    /// Without one, the position in `measured` means nothing.
    has_position: bool,
    measured: TracePoint,
    name: String,
    symbol: Option<String>,
    description: String,
    comment: String,
    vehicle: Option<Vehicle>,
    origin: Option<Origin>,
}

impl OpenPoint {
    fn waypoint(self, intake: &mut Intake) -> Option<Waypoint> {
        if !self.has_position {
            intake.remarks.skip(Omission::BadPosition, self.line);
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

const UNSTORED: &str = "descriptions: only those of waypoints are stored, not of tracks or routes";

impl ElementReader for Document {
    fn start(&mut self, path: &[&str], tag: &BytesStart, line: u64, _: &mut Intake) -> Result<()> {
        if path.len() == 1 {
            self.is_ours = attribute(tag, "creator").is_some_and(|creator| creator == "trackbox");
        } else if matches!(path, [_, "trk"]) {
            (self.track.is_ours, self.has_fixes) = (self.is_ours, false);
        } else if is_point(path) {
            let degrees = |name| number(&attribute(tag, name)?);
            let position =
                degrees("lat").zip(degrees("lon")).and_then(|(lat, lon)| Position::new(lat, lon));
            self.point = Some(OpenPoint {
                line,
                has_position: position.is_some(),
                measured: TracePoint::at(position.unwrap_or(Position::ZERO)),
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

    fn end(&mut self, path: &[&str], text: &str, line: u64, intake: &mut Intake) -> Result<()> {
        match path {
            _ if is_point(path) => return self.close_point(path, intake),
            [_, "rte"] => {
                let (name, points) = (take(&mut self.route.name), take(&mut self.route.points));
                return intake.item(None, Item::Route(Route { name, points }));
            }
            [_, "trk"] if self.has_fixes && self.track.is_empty() => self.track = Track::default(),
            [_, "trk"] => return take(&mut self.track).finish(intake),
            [_, "trk", "trkseg"] => self.track.end_segment(),
            [_, "rte", "name"] => self.route.name = intake.name(text, line),
            [_, "trk", "name"] => self.track.name = intake.name(text, line),
            [_, "rte" | "trk", "desc" | "cmt"] | [.., "rtept" | "trkpt", "desc" | "cmt"]
                if !text.is_empty() =>
            {
                intake.remarks.note(UNSTORED)
            }
            [.., "wpt" | "rtept" | "trkpt", "time"] => {
                let time = self.time(text, path.contains(&"trkpt"), line, intake)?;
                self.point.iter_mut().for_each(|point| point.measured.time = time);
            }
            [.., parent, field] if !text.is_empty() => {
                let is_standard = matches!(*parent, "wpt" | "rtept" | "trkpt");
                if let Some(point) = &mut self.point {
                    read_field(point, field, text, is_standard, self.is_ours, intake);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Document {
    fn time(
        &mut self,
        text: &str,
        is_in_track: bool,
        line: u64,
        intake: &mut Intake,
    ) -> Result<Option<Timestamp>> {
        let written = WrittenTime::parse(text, intake.options.date_order);
        let time = match written.filter(|time| time.is_whole() || !is_in_track) {
            Some(time) => self.clock.instant_now(&time, &mut self.run)?,
            None => None,
        };
        if time.is_none() && is_in_track && !(text.is_empty() && intake.options.is_for_handset) {
            intake.remarks.skip(Omission::BadTime, line);
        } else if time.is_none() && !text.is_empty() {
            intake.remarks.skip(Omission::BadValue, line);
        }
        Ok(time.filter(|&time| time >= Timestamp::GPS_EPOCH))
    }

    fn close_point(&mut self, path: &[&str], intake: &mut Intake) -> Result<()> {
        let Some(mut point) = self.point.take() else { return Ok(()) };
        let vehicle = point.vehicle.take().filter(|_| !intake.options.renames_vehicle);
        match path {
            [_, "wpt"] => match point.waypoint(intake) {
                Some(waypoint) => intake.item(vehicle, Item::Waypoint(waypoint)),
                None => Ok(()),
            },
            [_, "rte", _] => {
                self.route.points.extend(point.waypoint(intake));
                check_length(self.route.points.len())
            }
            _ => match point.origin.zip(point.measured.as_fix()) {
                Some((origin, fix)) if !intake.options.is_for_handset => {
                    self.has_fixes = true;
                    intake.fix(vehicle, origin, fix)
                }
                _ => {
                    let measured = point.has_position.then_some(point.measured);
                    self.track.push(measured, point.line, intake)
                }
            },
        }
    }
}

/// GPX 1.1 leaves speed and course to extensions, which mostly agree on these names.
fn read_field(
    point: &mut OpenPoint,
    field: &str,
    text: &str,
    is_standard: bool,
    is_ours: bool,
    intake: &mut Intake,
) {
    let (measured, line) = (&mut point.measured, point.line);
    let mut up_to = |most: f64| {
        intake.optional(text, line, number).filter(|value| (0.0..=most).contains(value))
    };
    match field {
        "speed" | "speed_mps" => measured.speed_mps = up_to(f64::MAX),
        "course" | "course_deg" | "bearing" | "heading" => measured.course_deg = up_to(360.0),
        "sat" | "satellites" => measured.satellites = up_to(255.0).map(|count| count as u8),
        "hdop" => measured.hdop = up_to(f64::MAX),
        "quality" if is_ours => measured.quality = up_to(255.0).map(|code| code as u8),
        "vehicle" if is_ours => point.vehicle = text.parse().ok(),
        "origin" if is_ours => point.origin = Origin::named(text),
        _ if !is_standard => {}
        "ele" => measured.altitude_m = intake.optional(text, line, number),
        "name" => point.name = intake.name(text, line),
        "sym" => point.symbol = Some(intake.name(text, line)),
        "desc" => point.description = text.to_owned(),
        "cmt" => point.comment = text.to_owned(),
        _ => {}
    }
}
