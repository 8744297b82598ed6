//! How to read the rows of one table: which column has which [`Role`] (latitude, time and so on),
//! how values are written, and whether the points are fixes or places. [`super::infer`] works
//! that out.

use super::columns::Columns;
use super::header::ColumnHeader;
use super::position_format::PositionFormat;
use super::row::TableRow;
use super::time_format::{RowTime, TimeFormat};
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::role::Role;
use crate::format::value::geometry::Vertex;
use crate::format::value::length::LengthUnit;
use crate::format::value::numbers::number_with_unit;
use crate::format::value::reliability::{PositionSource, Reliability, is_valid_status};
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::time_resolver::TimeResolver;
use crate::names::name_of;

/// All that is needed to convert the rows of one table.
#[derive(Clone)]
pub(super) struct Layout {
    pub columns: Columns,
    /// Where a feature's name is if [`Role::Name`] is empty. The features of one file may have
    /// their names under different keys.
    pub other_name_columns: Vec<usize>,
    /// Whether points with a time are fixes rather than waypoints.
    pub is_log: bool,
    /// The mark that the coordinates use, which is taken to hold for all numbers.
    pub decimal_mark: char,
    pub position: PositionFormat,
    pub time: TimeFormat,
    /// Turns written times into instants. It knows the order of day and month, unless that is an
    /// open question.
    pub resolver: TimeResolver,
    /// Whether the times have lost their seconds, although they show zeros in their place.
    pub has_zeroed_seconds: bool,
    pub is_newest_first: bool,
    pub vehicle_cells: VehicleCells,
    /// A column and a value in it that marks a position as void, besides the usual words.
    pub void_marks: Vec<(usize, String)>,
    pub units: Units,
    pub open: OpenQuestions,
    /// What the user is told about this reading.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// What the cells of [`Role::Vehicle`] are to be taken for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum VehicleCells {
    #[default]
    OnEachRow,
    /// A name stands only on the first of its vehicle's rows.
    OnFirstRow,
    /// The table has one vehicle, and the user's name for it replaces the file's.
    Replaced,
}

/// The units of the values whose cells name none.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Units {
    /// `None` if neither the user, the header nor the positions show it.
    pub speed: Option<FileSpeedUnit>,
    /// `None` stands for km/h.
    pub speed_limit: Option<FileSpeedUnit>,
    pub altitude: LengthUnit,
    pub accuracy: LengthUnit,
    pub radius: LengthUnit,
    /// Whether the column of [`Role::Radius`] measures across the circle.
    pub is_diameter: bool,
}

/// What the rows so far have left undecided, and later rows may decide. The table's points are held
/// back while any question is open.
#[derive(Debug, Clone, Default)]
pub(super) struct OpenQuestions {
    /// The order of day and month.
    pub date_order: bool,
    pub speed_unit: bool,
    /// The columns that have had too few values to show whether they name several vehicles.
    pub vehicle_columns: Vec<usize>,
}

impl OpenQuestions {
    pub fn is_any(&self) -> bool {
        self.date_order || self.speed_unit || !self.vehicle_columns.is_empty()
    }
}

impl Layout {
    /// A layout in which no column has a role. `resolver` has the zone of times without one.
    pub fn empty(resolver: TimeResolver) -> Self {
        Self {
            columns: Columns::default(),
            other_name_columns: Vec::new(),
            is_log: false,
            decimal_mark: '.',
            position: PositionFormat::default(),
            time: TimeFormat::default(),
            resolver,
            has_zeroed_seconds: false,
            is_newest_first: false,
            vehicle_cells: VehicleCells::default(),
            void_marks: Vec::new(),
            units: Units::default(),
            open: OpenQuestions::default(),
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Copies from `newer` the roles that this layout lacks, if their columns have the index
    /// `first_new` or a higher one. A feature or a JSON record may bring a new key at any point of
    /// its file.
    pub fn adopt_columns_from(&mut self, first_new: usize, newer: Self) {
        for role in Role::all() {
            if self.has(role) || newer.columns[role] < Some(first_new) {
                continue;
            }
            self.columns[role] = newer.columns[role];
            match role {
                Role::Time => {
                    self.time = newer.time;
                    self.is_log = newer.is_log;
                }
                Role::Speed => self.units.speed = newer.units.speed,
                Role::SpeedLimit => self.units.speed_limit = newer.units.speed_limit,
                Role::Altitude => self.units.altitude = newer.units.altitude,
                Role::Accuracy => self.units.accuracy = newer.units.accuracy,
                Role::Radius => {
                    self.units.radius = newer.units.radius;
                    self.units.is_diameter = newer.units.is_diameter;
                }
                _ => {}
            }
        }
        let names = newer.columns[Role::Name].into_iter().chain(newer.other_name_columns);
        let own_name = self.columns[Role::Name];
        self.other_name_columns
            .extend(names.filter(|&column| column >= first_new && Some(column) != own_name));
    }

    pub fn has(&self, role: Role) -> bool {
        self.columns.has(role)
    }

    /// The row's value for `role`, trimmed. It is empty if there is none.
    pub fn cell<'a>(&self, row: &'a TableRow, role: Role) -> &'a str {
        let cell = self.columns.cell(row, role);
        if role != Role::Name || !cell.is_empty() {
            return cell;
        }
        let mut others = self.other_name_columns.iter().map(|&column| row.cell(column));
        others.find(|name| !name.is_empty()).unwrap_or_default()
    }

    /// The row's cell with the time of day, or with its hours.
    pub fn clock_cell<'a>(&self, row: &'a TableRow) -> &'a str {
        self.columns.clock().map_or("", |column| row.cell(column))
    }

    pub fn time(&self, row: &TableRow) -> Option<RowTime> {
        self.time.read(&self.columns, row)
    }

    /// Parses a number that may be followed by a unit, which is ignored.
    pub fn number(&self, cell: &str) -> Option<f64> {
        number_with_unit(cell, self.decimal_mark).map(|(value, _)| value)
    }

    /// Parses a length, and converts it to metres. `unit` is for a cell that names none.
    pub fn length_m(&self, cell: &str, unit: LengthUnit) -> Option<f64> {
        let (value, own_unit) = number_with_unit(cell, self.decimal_mark)?;
        let unit = if own_unit.is_empty() { unit } else { LengthUnit::named(own_unit)? };
        Some(unit.to_metres(value))
    }

    /// Parses an accuracy such as `12`, `±2 km` or `>1000`, and converts it to metres.
    pub fn accuracy_m(&self, cell: &str) -> Option<f64> {
        self.length_m(cell.trim_start_matches(['±', '<', '>', '~', '≈', ' ']), self.units.accuracy)
    }

    /// The altitude in metres: from the row's cell, or else from `vertex`.
    pub fn altitude(
        &self,
        row: &TableRow,
        vertex: Vertex,
        context: &mut ReadContext,
    ) -> Option<f64> {
        let cell = self.cell(row, Role::Altitude);
        let given =
            context.parse_optional(cell, row.line, |cell| self.length_m(cell, self.units.altitude));
        given.or(vertex.z.filter(|z| z.is_finite()))
    }

    /// Why the row's position makes no fix, if the row itself says that it is bad.
    pub fn objection(&self, row: &TableRow) -> Option<Omission> {
        let filled = |role| Some(self.cell(row, role)).filter(|cell| !cell.is_empty());
        let is_void = filled(Role::Valid).and_then(is_valid_status) == Some(false)
            || self.void_marks.iter().any(|(column, mark)| row.cell(*column) == mark);
        if is_void {
            return Some(Omission::NO_FIX);
        }
        let reliability = Reliability {
            accuracy_m: filled(Role::Accuracy).and_then(|cell| self.accuracy_m(cell)),
            source: filled(Role::Source).and_then(PositionSource::named),
            hdop: filled(Role::Hdop).and_then(|cell| self.number(cell)),
        };
        reliability.is_too_poor().then_some(Omission::Unreliable)
    }

    /// A note for the user on which column had which role, in the words of `--column`. `is_used`
    /// says whether a role mattered for this table.
    pub fn describe(&self, headers: &[ColumnHeader], is_used: impl Fn(Role) -> bool) -> String {
        const MAX_LISTED_UNUSED: usize = 20;
        let mut assignments = Vec::new();
        let mut used_columns = Vec::from_iter(self.void_marks.iter().map(|(column, _)| *column));
        for role in Role::all().filter(|&role| is_used(role)) {
            let Some(column) = self.columns[role] else { continue };
            assignments.push(format!("{}={}", name_of(role), headers[column].quoted()));
            used_columns.push(column);
            if role == Role::Name {
                used_columns.extend(&self.other_name_columns);
            }
        }
        let mut unused = Vec::new();
        for (column, header) in headers.iter().enumerate() {
            if used_columns.contains(&column) || header.text.is_empty() || header.is_from_heading {
                continue;
            }
            if unused.len() == MAX_LISTED_UNUSED {
                unused.push("…".to_owned());
                break;
            }
            unused.push(header.quoted());
        }
        let mut text =
            if assignments.is_empty() { "none used".into() } else { assignments.join(", ") };
        if !unused.is_empty() {
            text += &format!("; not used: {}", unused.join(", "));
        }
        format!("columns: {text} (--column ROLE=HEADER corrects this)")
    }
}
