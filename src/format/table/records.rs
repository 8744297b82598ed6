//! Turns one row into what it stands for.

use geo::orient::{Direction, Orient};
use geo::{Destination, Geodesic, LineString, MultiPolygon, Polygon};

use super::TableRow;
use super::layout::Layout;
use super::logbook::Logbook;
use super::roles::{ColumnHeading, Role, metres_in};
use crate::error::Result;
use crate::format::clock::{FileClock, Succession};
use crate::format::crs::Reprojection;
use crate::format::csv::without_guard;
use crate::format::figure::{Corner, Figure};
use crate::format::intake::Intake;
use crate::format::item::{Item, check_length};
use crate::format::numbers::{is_blank, latitude, longitude, measure, pair};
use crate::format::options::LinesAs;
use crate::format::remarks::Omission;
use crate::format::speed::SpeedScale;
use crate::format::times::WrittenTime;
use crate::format::track::Track;
use crate::model::{Position, Route, Timestamp, TracePoint, Waypoint, Zone, rounded};

/// The outline then strays from the circle by about a thousandth of the radius.
const CIRCLE_CORNERS: u32 = 72;
const MAX_RADIUS_M: f64 = 1_000_000.0;

pub(super) struct Converter {
    pub layout: Layout,
    has_geometry: bool,
    is_route_layer: bool,
    /// For positions in cells.
    reprojection: Reprojection,
    clock: FileClock,
    logbook: Logbook,
    used: [bool; Role::COUNT],
}

fn says_route(text: &str) -> bool {
    text.to_lowercase().starts_with("route")
}

impl Layout {
    /// A number, in metres if its cell or `header_m` gives it a unit of length.
    pub fn length_m(&self, cell: &str, header_m: f64) -> Option<f64> {
        let (value, unit) = measure(cell, self.decimal_mark)?;
        let metres = if unit.is_empty() { header_m } else { metres_in(unit)? };
        Some(if metres == 1.0 { value } else { rounded(value * metres, 3) })
    }

    pub fn altitude(&self, row: &TableRow, corner: Corner, intake: &mut Intake) -> Option<f64> {
        let cell = self.cell(row, Role::Altitude);
        let given = intake.optional(cell, row.line, |cell| self.length_m(cell, self.altitude_m));
        given.or(corner.z.filter(|z| z.is_finite()))
    }
}

impl Converter {
    pub fn new(layout: Layout, has_geometry: bool, layer_name: &str, intake: &mut Intake) -> Self {
        let mut used = [false; Role::COUNT];
        Role::all().for_each(|role| used[role as usize] = role.is_place());
        Self {
            layout,
            has_geometry,
            is_route_layer: says_route(layer_name),
            reprojection: match has_geometry {
                true => Reprojection::default(),
                false => Reprojection::new(None, intake),
            },
            clock: FileClock::new(intake.options, intake.options.home_zone),
            logbook: Logbook::default(),
            used,
        }
    }

    /// Lets the first rows' dates show their order before any of them is needed.
    pub fn preview(&mut self, row: &TableRow) {
        self.layout.time(row).iter().for_each(|time| self.clock.observe(time));
    }

    fn mark_used(&mut self, roles: &[Role]) {
        roles.iter().for_each(|&role| self.used[role as usize] = true);
    }

    /// A cell's text. Only CSV has the apostrophe that keeps a spreadsheet from running it.
    fn text<'a>(&self, row: &'a TableRow, role: Role) -> &'a str {
        let cell = self.layout.cell(row, role);
        if self.has_geometry { cell } else { without_guard(cell) }
    }

    pub fn convert(&mut self, row: &TableRow, intake: &mut Intake) -> Result<()> {
        if self.has_geometry {
            return self.figure(row, &row.figure, intake);
        }
        let (wkt, corner) = (self.layout.cell(row, Role::Wkt), self.corner_in_cells(row));
        match corner {
            Some(corner) if wkt.is_empty() || wkt.starts_with("POINT") => {
                self.point(row, self.reprojection.corner(corner)?, intake)
            }
            _ if wkt.is_empty() => self.figure(row, &Figure::default(), intake),
            _ => {
                let Some(mut figure) = Figure::from_wkt(wkt) else {
                    intake.remarks.skip(Omission::BadShape, row.line);
                    return Ok(());
                };
                self.reprojection.figure(&mut figure)?;
                self.figure(row, &figure, intake)
            }
        }
    }

    fn corner_in_cells(&self, row: &TableRow) -> Option<Corner> {
        let cell = |role| self.layout.cell(row, role);
        let apart = latitude(cell(Role::Lat)).zip(longitude(cell(Role::Lon)));
        let (lat, lon) = apart.or_else(|| pair(cell(Role::Position)))?;
        let signed = |value: f64, side: Role, negative| {
            let value = value / self.layout.degree_divisor;
            if cell(side).starts_with::<[char; 2]>(negative) { -value.abs() } else { value }
        };
        Some(Corner::flat(
            signed(lon, Role::EastWest, ['W', 'w']),
            signed(lat, Role::NorthSouth, ['S', 's']),
        ))
    }

    fn figure(&mut self, row: &TableRow, figure: &Figure, intake: &mut Intake) -> Result<()> {
        if !figure.polygons.is_empty() {
            // A point beside a polygon is where a map puts its label.
            match area_of(&figure.polygons) {
                Ok(area) => self.zone(row, area, intake)?,
                Err(reason) => intake.remarks.skip(reason, row.line),
            }
        } else if figure.is_empty() {
            intake.remarks.skip(Omission::BadPosition, row.line);
        } else {
            figure.points.iter().try_for_each(|&corner| self.point(row, corner, intake))?;
        }
        if figure.lines.is_empty() { Ok(()) } else { self.line(row, figure, intake) }
    }

    fn point(&mut self, row: &TableRow, corner: Corner, intake: &mut Intake) -> Result<()> {
        let Some(position) = corner.position() else {
            intake.remarks.skip(Omission::BadPosition, row.line);
            return Ok(());
        };
        let layout = &self.layout;
        let is_placemark = || {
            self.has_geometry
                && layout.cell(row, Role::Time).is_empty()
                && [Role::Name, Role::Radius].iter().any(|&r| !layout.cell(row, r).is_empty())
        };
        if layout.is_log && !is_placemark() {
            let vehicle = self.text(row, Role::Vehicle);
            return self.logbook.push(row, corner, vehicle, layout, &mut self.clock, intake);
        }
        // A list of customers has 0,0 where an address was not found.
        if position.is_zero() && !self.has_geometry && !layout.has(Role::Wkt) {
            intake.remarks.skip(Omission::NO_FIX, row.line);
            return Ok(());
        }
        let radius = |cell: &str| {
            layout.length_m(cell, layout.radius_m).filter(|m| (0.0..=MAX_RADIUS_M).contains(m))
        };
        let radius_m = intake.optional(layout.cell(row, Role::Radius), row.line, radius);
        match radius_m.filter(|&metres| metres > 0.0 && !intake.options.is_for_handset) {
            Some(radius_m) => {
                self.mark_used(&[Role::Radius]);
                match circle(position, radius_m) {
                    Some(area) => self.zone(row, area, intake),
                    None => {
                        intake.remarks.skip(Omission::BadShape, row.line);
                        Ok(())
                    }
                }
            }
            None => self.waypoint(row, corner, position, intake),
        }
    }

    fn waypoint(
        &mut self,
        row: &TableRow,
        corner: Corner,
        position: Position,
        intake: &mut Intake,
    ) -> Result<()> {
        use Role::*;
        self.mark_used(&[Name, Time, Date, Altitude, Symbol, Description, Vehicle]);
        let (layout, line) = (&self.layout, row.line);
        let time = match intake.optional(layout.cell(row, Time), line, |_| layout.time(row)) {
            Some(time) => self.clock.instant_now(&time, &mut Succession::default())?,
            None => None,
        };
        let filled = |text: String| Some(text).filter(|text| !text.is_empty());
        let waypoint = Waypoint {
            name: intake.name(self.text(row, Name), line),
            position,
            altitude_m: layout.altitude(row, corner, intake),
            symbol: filled(intake.name(self.text(row, Symbol), line)),
            time: time.filter(|&time| time >= Timestamp::GPS_EPOCH),
            description: filled(self.text(row, Description).replace('\0', "")),
        };
        let named = intake.optional(self.text(row, Vehicle), line, |name| name.parse().ok());
        intake.item(named.filter(|_| !intake.options.renames_vehicle), Item::Waypoint(waypoint))
    }

    fn zone(&mut self, row: &TableRow, area: MultiPolygon, intake: &mut Intake) -> Result<()> {
        self.mark_used(&[Role::Name, Role::SpeedLimit]);
        let layout = &self.layout;
        let limit = intake.optional(layout.cell(row, Role::SpeedLimit), row.line, |cell| {
            let (value, unit) = measure(cell, layout.decimal_mark)?;
            let scale = if unit.is_empty() { layout.limit_scale } else { SpeedScale::named(unit)? };
            Some(scale.to_kmh(value))
        });
        let name = intake.name(self.text(row, Role::Name), row.line);
        // Formats differ in which way round an outline runs.
        let area = area.orient(Direction::Default);
        intake.zone(Zone { name, speed_limit_kmh: limit.filter(|&kmh| kmh > 0.0), area })
    }

    fn line(&mut self, row: &TableRow, figure: &Figure, intake: &mut Intake) -> Result<()> {
        self.mark_used(&[Role::Name, Role::Kind]);
        let name = intake.name(self.text(row, Role::Name), row.line);
        let is_route = match (intake.options.lines_as, self.layout.cell(row, Role::Kind)) {
            (Some(told), _) => told == LinesAs::Routes,
            (None, "") => self.is_route_layer && figure.times.is_empty(),
            (None, kind) => says_route(kind),
        };
        if is_route {
            check_length(figure.corner_count())?;
            let mut points = Vec::new();
            for corner in figure.lines.iter().flatten() {
                match corner.trace_point() {
                    Some(TracePoint { position, altitude_m, .. }) => {
                        points.push(Waypoint { altitude_m, ..Waypoint::new("", position) })
                    }
                    None => intake.remarks.skip(Omission::BadPosition, row.line),
                }
            }
            return intake.item(None, Item::Route(Route { name, points }));
        }
        let (mut track, mut run, mut index) = (Track::default(), Succession::default(), 0);
        track.name = name;
        for segment in &figure.lines {
            for corner in segment {
                let text = figure.times.get(index).map_or("", |text| text.trim());
                let time = match WrittenTime::parse(text, intake.options.date_order) {
                    Some(time) => self.clock.instant_now(&time, &mut run)?,
                    None => None,
                };
                if time.is_none() && !figure.times.is_empty() && !is_blank(text) {
                    intake.remarks.skip(Omission::BadTime, row.line);
                }
                let point = corner.trace_point().map(|point| TracePoint {
                    time: time.filter(|&time| time >= Timestamp::GPS_EPOCH),
                    speed_mps: figure.speeds.get(index).copied().flatten().filter(|&s| s >= 0.0),
                    ..point
                });
                track.push(point, row.line, intake)?;
                index += 1;
            }
            track.end_segment();
        }
        track.finish(intake)
    }

    pub fn finish(mut self, headings: &[ColumnHeading], intake: &mut Intake) -> Result<()> {
        if self.layout.is_log {
            self.mark_used(Logbook::ROLES);
        }
        if !headings.is_empty() {
            intake.remarks.note(self.layout.describe(headings, |role| self.used[role as usize]));
        }
        if self.layout.has_serials {
            intake.remarks.note("times: read as a spreadsheet's count of days since 1900");
        }
        let result = self.logbook.finish(&self.layout, &mut self.clock, intake);
        self.clock.account(&mut intake.remarks);
        result
    }
}

/// A polygon without one of its corners would be another area, so one bad corner costs it all.
fn area_of(polygons: &[Vec<Vec<Corner>>]) -> Result<MultiPolygon, Omission> {
    let ring = |corners: &Vec<Corner>| {
        let places = corners.iter().map(|corner| corner.position().map(Position::coord));
        let mut ring: LineString = places.collect::<Option<_>>().ok_or(Omission::BadPosition)?;
        ring.close();
        if ring.0.len() < 4 { Err(Omission::BadShape) } else { Ok(ring) }
    };
    let polygon = |rings: &Vec<Vec<Corner>>| {
        let (outline, holes) = rings.split_first().ok_or(Omission::BadShape)?;
        Ok(Polygon::new(ring(outline)?, holes.iter().map(ring).collect::<Result<_, _>>()?))
    };
    polygons.iter().map(polygon).collect()
}

/// `None` for a circle over a pole or the antimeridian, which no one polygon in degrees can be.
fn circle(centre: Position, radius_m: f64) -> Option<MultiPolygon> {
    let corner = |step| {
        let bearing = f64::from(step) * 360.0 / f64::from(CIRCLE_CORNERS);
        let point = Geodesic.destination(geo::Point::from(centre.coord()), bearing, radius_m);
        let position = Position::new(point.y(), point.x());
        position.filter(|at| (at.lon() - centre.lon()).abs() < 90.0).map(Position::coord)
    };
    let outline: LineString = (0..CIRCLE_CORNERS).map(corner).collect::<Option<_>>()?;
    Some(Polygon::new(outline, Vec::new()).into())
}
