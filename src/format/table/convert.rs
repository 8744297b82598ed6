//! Turns each row of a table into a fix, a waypoint, a zone, a route or a trace.

use geo::MultiPolygon;
use geo::orient::{Direction, Orient};

use super::area::{area_of, circle};
use super::fixes::FixConverter;
use super::header::ColumnHeader;
use super::layout::Layout;
use super::row::{Positions, TableRow};
use super::sheet::has_position;
use crate::error::Result;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::item::{Item, check_length};
use crate::format::reading::options::LinesAs;
use crate::format::reading::role::Role;
use crate::format::reading::trace_builder::TraceBuilder;
use crate::format::reading::track_queue::TrackLabels;
use crate::format::value::crs::Reprojection;
use crate::format::value::formula::without_formula_guard;
use crate::format::value::geometry::{RawGeometry, Vertex};
use crate::format::value::length::LengthUnit;
use crate::format::value::numbers::{is_blank, number_with_unit};
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::time_resolver::TimeSequence;
use crate::format::value::written_time::WrittenTime;
use crate::model::{Position, Route, Timestamp, TracePoint, Waypoint, Zone};
use crate::plural::{by_count, counted};

const MAX_RADIUS_M: f64 = 1_000_000.0;

/// Converts the rows of one table, once its [`Layout`] is known.
///
/// A polygon becomes a zone, and a line a route or a trace. A point becomes a fix if the table is a
/// vehicle's log ([`Layout::is_log`]), a zone if it has a radius, and otherwise a waypoint.
pub(super) struct RowConverter {
    pub layout: Layout,
    positions: Positions,
    /// The name of the layer or folder.
    layer_name: String,
    /// For positions in cells. A row's geometry is in WGS 84 already.
    reprojection: Reprojection,
    fixes: FixConverter,
    /// Indexed by [`Role`]: whether any row's conversion used that column. The user is told which
    /// columns were used.
    used_roles: [bool; Role::COUNT],
    /// How many places became waypoints because their radius is unreadable.
    unreadable_radii: u64,
}

fn says_route(text: &str) -> bool {
    text.to_lowercase().starts_with("route")
}

impl RowConverter {
    pub fn new(
        layout: Layout,
        positions: Positions,
        layer_name: &str,
        context: &mut ReadContext,
    ) -> Self {
        let mut used_roles = [false; Role::COUNT];
        for role in Role::all() {
            used_roles[role as usize] = role.is_position();
        }
        Self {
            layout,
            positions,
            layer_name: layer_name.to_owned(),
            reprojection: match positions {
                Positions::InGeometry => Reprojection::default(),
                // CSV declares no coordinate system, so only the user's can apply.
                Positions::InCells => context.reprojection(None),
            },
            fixes: FixConverter::default(),
            used_roles,
            unreadable_radii: 0,
        }
    }

    fn mark_used(&mut self, roles: &[Role]) {
        for &role in roles {
            self.used_roles[role as usize] = true;
        }
    }

    /// A cell's text. In a table without geometry, the apostrophe is removed that an export puts
    /// before a text such as `=A1`, so that a spreadsheet does not run it as a formula.
    fn text<'a>(&self, row: &'a TableRow, role: Role) -> &'a str {
        let cell = self.layout.cell(row, role);
        match self.positions {
            Positions::InGeometry => cell,
            Positions::InCells => without_formula_guard(cell),
        }
    }

    pub fn convert(&mut self, row: &TableRow, context: &mut ReadContext) -> Result<()> {
        if self.positions == Positions::InGeometry {
            return self.convert_geometry(row, &row.geometry, context);
        }
        let wkt = self.layout.cell(row, Role::Wkt);
        // A point's own columns win over its WKT. Any other shape is only in the WKT.
        match self.layout.position.vertex(&self.layout.columns, row) {
            Some(vertex) if wkt.is_empty() || wkt.starts_with("POINT") => {
                self.convert_point(row, self.reprojection.vertex(vertex)?, context)
            }
            _ if wkt.is_empty() => {
                // If the latitude's cell holds something else and the row has a position elsewhere,
                // its cells have slipped into the wrong columns.
                let is_shifted = self.layout.has(Role::Lat)
                    && has_position(&row.cells)
                    && !is_blank(self.layout.cell(row, Role::Lat));
                let reason = if is_shifted { Omission::BadRow } else { Omission::BadPosition };
                context.diagnostics.skip(reason, row.line);
                Ok(())
            }
            _ => self.convert_wkt(row, wkt, context),
        }
    }

    fn convert_wkt(&mut self, row: &TableRow, wkt: &str, context: &mut ReadContext) -> Result<()> {
        if let Some(circle) = self.layout.position.circle(wkt) {
            let centre = self.reprojection.vertex(circle.centre)?.position();
            return self.add_circle(row, centre, circle.radius_m, context);
        }
        let Some(mut geometry) = self.layout.position.shape(wkt) else {
            context.diagnostics.skip(Omission::BadShape, row.line);
            return Ok(());
        };
        self.reprojection.geometry(&mut geometry)?;
        self.convert_geometry(row, &geometry, context)
    }

    fn convert_geometry(
        &mut self,
        row: &TableRow,
        geometry: &RawGeometry,
        context: &mut ReadContext,
    ) -> Result<()> {
        if !geometry.polygons.is_empty() {
            // Points are ignored here: a point beside a polygon is where a map puts its label.
            match area_of(&geometry.polygons) {
                Ok(area) => self.add_zone(row, area, context)?,
                Err(reason) => context.diagnostics.skip(reason, row.line),
            }
        } else if geometry.is_empty() {
            context.diagnostics.skip(Omission::BadPosition, row.line);
        } else {
            for &vertex in &geometry.points {
                self.convert_point(row, vertex, context)?;
            }
        }
        if geometry.lines.is_empty() { Ok(()) } else { self.convert_lines(row, geometry, context) }
    }

    fn convert_point(
        &mut self,
        row: &TableRow,
        vertex: Vertex,
        context: &mut ReadContext,
    ) -> Result<()> {
        let Some(position) = vertex.position() else {
            context.diagnostics.skip(Omission::BadPosition, row.line);
            return Ok(());
        };
        let layout = &self.layout;
        // A log may also have a few places: features with a name or a radius, and no time.
        let is_place = || {
            self.positions == Positions::InGeometry
                && layout.clock_cell(row).is_empty()
                && [Role::Name, Role::Radius].iter().any(|&role| !layout.cell(row, role).is_empty())
        };
        if layout.is_log && !is_place() {
            let vehicle = self.text(row, Role::Vehicle);
            return self.fixes.push(row, vertex, vehicle, &mut self.layout, context);
        }
        // A list of customers has 0,0 where an address was not found.
        if position.is_zero() && self.positions == Positions::InCells && !layout.has(Role::Wkt) {
            context.diagnostics.skip(Omission::NO_FIX, row.line);
            return Ok(());
        }
        let radius = layout.cell(row, Role::Radius);
        if radius.is_empty() || context.options.is_for_handset {
            return self.add_waypoint(row, vertex, position, context);
        }
        let own_unit = LengthUnit::named(layout.cell(row, Role::Unit));
        let size_m = layout.length_m(radius, own_unit.unwrap_or(layout.units.radius));
        let radius_m = size_m.map(|size| if layout.units.is_diameter { size / 2.0 } else { size });
        self.mark_used(&[Role::Radius, Role::Unit]);
        match radius_m.filter(|metres| (0.0..=MAX_RADIUS_M).contains(metres)) {
            // A radius of 0 means that the place has no zone.
            Some(0.0) => {}
            Some(radius_m) => return self.add_circle(row, Some(position), radius_m, context),
            None => {
                context.diagnostics.skip(Omission::BadValue, row.line);
                self.unreadable_radii += 1;
            }
        }
        self.add_waypoint(row, vertex, position, context)
    }

    fn add_circle(
        &mut self,
        row: &TableRow,
        centre: Option<Position>,
        radius_m: f64,
        context: &mut ReadContext,
    ) -> Result<()> {
        let centre = centre.filter(|_| radius_m > 0.0 && radius_m <= MAX_RADIUS_M);
        match centre.and_then(|centre| circle(centre, radius_m)) {
            Some(area) => self.add_zone(row, area, context),
            None => {
                context.diagnostics.skip(Omission::BadShape, row.line);
                Ok(())
            }
        }
    }

    fn add_waypoint(
        &mut self,
        row: &TableRow,
        vertex: Vertex,
        position: Position,
        context: &mut ReadContext,
    ) -> Result<()> {
        use Role::*;
        self.mark_used(&[Name, Altitude, Symbol, Description, Vehicle]);
        self.mark_used(&Vec::from_iter(Role::all().filter(|role| role.is_time())));
        let line = row.line;
        let time = match context
            .parse_optional(self.layout.clock_cell(row), line, |_| self.layout.time(row))
        {
            Some(time) => self.layout.resolver.instant_now(
                &time.written,
                time.zone,
                &mut TimeSequence::default(),
            )?,
            None => None,
        };
        let layout = &self.layout;
        let non_empty = |text: String| Some(text).filter(|text| !text.is_empty());
        let waypoint = Waypoint {
            name: context.clean_name(self.text(row, Name), line),
            position,
            altitude_m: layout.altitude(row, vertex, context),
            symbol: non_empty(context.clean_name(self.text(row, Symbol), line)),
            time: time.filter(|&time| time >= Timestamp::GPS_EPOCH),
            description: non_empty(self.text(row, Description).replace('\0', "")),
        };
        let vehicle =
            context.parse_optional(self.text(row, Vehicle), line, |name| name.parse().ok());
        context.add_item(
            vehicle.filter(|_| !context.options.renames_vehicle),
            Item::Waypoint(waypoint),
        )
    }

    fn add_zone(
        &mut self,
        row: &TableRow,
        area: MultiPolygon,
        context: &mut ReadContext,
    ) -> Result<()> {
        self.mark_used(&[Role::Name, Role::SpeedLimit]);
        let layout = &self.layout;
        let limit = context.parse_optional(layout.cell(row, Role::SpeedLimit), row.line, |cell| {
            let (value, unit) = number_with_unit(cell, layout.decimal_mark)?;
            let scale = if unit.is_empty() {
                layout.units.speed_limit.unwrap_or(FileSpeedUnit::Kmh)
            } else {
                FileSpeedUnit::named(unit)?
            };
            Some(scale.to_kmh(value))
        });
        let name = context.clean_name(self.text(row, Role::Name), row.line);
        // Formats differ in which way round an outline runs, so all are stored the same way.
        let area = area.orient(Direction::Default);
        context.add_zone(Zone { name, speed_limit_kmh: limit.filter(|&kmh| kmh > 0.0), area })
    }

    fn convert_lines(
        &mut self,
        row: &TableRow,
        geometry: &RawGeometry,
        context: &mut ReadContext,
    ) -> Result<()> {
        self.mark_used(&[Role::Name, Role::Kind]);
        let name = context.clean_name(self.text(row, Role::Name), row.line);
        let is_route = match (context.options.lines_as, self.layout.cell(row, Role::Kind)) {
            (Some(chosen), _) => chosen == LinesAs::Routes,
            (None, "") => says_route(&self.layer_name) && geometry.times.is_empty(),
            (None, kind) => says_route(kind),
        };
        if is_route {
            check_length(geometry.vertex_count())?;
            let mut points = Vec::new();
            for vertex in geometry.lines.iter().flatten() {
                match vertex.trace_point() {
                    Some(TracePoint { position, altitude_m, .. }) => {
                        points.push(Waypoint { altitude_m, ..Waypoint::new("", position) })
                    }
                    None => context.diagnostics.skip(Omission::BadPosition, row.line),
                }
            }
            return context.add_item(None, Item::Route(Route { name, points }));
        }
        self.add_traces(name, row, geometry, context)
    }

    /// Adds the geometry's lines as the segments of one track.
    fn add_traces(
        &mut self,
        name: String,
        row: &TableRow,
        geometry: &RawGeometry,
        context: &mut ReadContext,
    ) -> Result<()> {
        let mut track = TraceBuilder::default();
        track.name = name;
        let vehicle = self.text(row, Role::Vehicle).to_owned();
        track.labels = TrackLabels { vehicle, folder: self.layer_name.clone() };
        let line = row.line;
        let mut sequence = TimeSequence::default();
        let mut index = 0;
        for segment in &geometry.lines {
            for vertex in segment {
                let text = geometry.times.get(index).map_or("", |text| text.trim());
                let time = match WrittenTime::parse(text, context.options.date_order) {
                    Some(time) => self.layout.resolver.instant_now(&time, None, &mut sequence)?,
                    None => None,
                };
                if time.is_none() && !geometry.times.is_empty() && !is_blank(text) {
                    context.diagnostics.skip(Omission::BadTime, line);
                }
                let speed_mps = geometry.speeds.get(index).copied().flatten();
                let point = vertex.trace_point().map(|point| TracePoint {
                    time: time.filter(|&time| time >= Timestamp::GPS_EPOCH),
                    speed_mps: speed_mps.filter(|&mps| mps >= 0.0),
                    ..point
                });
                track.push(point, line, context)?;
                index += 1;
            }
            track.end_segment();
        }
        track.finish(context)
    }

    /// Releases the fixes that still wait, and tells the user how the table was read.
    pub fn finish(mut self, headers: &[ColumnHeader], context: &mut ReadContext) -> Result<()> {
        if self.layout.is_log {
            self.mark_used(&Vec::from_iter(Role::all().filter(|&role| FixConverter::uses(role))));
        }
        let layout = &self.layout;
        let diagnostics = &mut context.diagnostics;
        if !headers.is_empty() {
            diagnostics.note(layout.describe(headers, |role| self.used_roles[role as usize]));
        }
        layout.notes.iter().for_each(|note| diagnostics.note(note));
        layout.warnings.iter().for_each(|warning| diagnostics.warn(warning));
        if self.unreadable_radii > 0 {
            diagnostics.warn(format!(
                "{} {} no readable radius, and {} stored as {} in place of a zone",
                counted(self.unreadable_radii, "place"),
                by_count(self.unreadable_radii, "has", "have"),
                by_count(self.unreadable_radii, "is", "are"),
                by_count(self.unreadable_radii, "a waypoint", "waypoints"),
            ));
        }
        let result = self.fixes.finish(layout, context);
        context.note_time_assumptions(&layout.resolver);
        result
    }
}
