//! Decides from a table's headers and first rows which column has which [`Role`] (latitude, time
//! and so on), which units they are in, and whether the points are fixes or waypoints.

use std::collections::HashSet;

use super::header::{ColumnHeader, Rank, metres_in};
use super::row::{Positions, TableRow};
use crate::error::quoted;
use crate::format::reading::context::ReadContext;
use crate::format::reading::options::{ColumnChoice, ReadOptions};
use crate::format::reading::role::Role;
use crate::format::value::geometry::Vertex;
use crate::format::value::numbers::{is_blank, lat_lon, number, number_with_unit};
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::written_time::{DateOrder, WrittenTime};
use crate::model::{DAY_MS, Timestamp, rounded};
use crate::names::name_of;

/// Named points that follow each other within this time are a drive, not a list of places.
const DRIVE_STEP_MS: i64 = 300_000;

/// Fewer such steps than this may be chance.
const MIN_DRIVE_STEPS: usize = 4;
/// In a drive, over this share of the points come in such steps.
const MIN_DRIVE_STEP_PERCENT: usize = 75;
/// NMEA's codes for the quality of a fix go from 0 to this.
const MAX_QUALITY: u8 = 8;
/// The first so many usual headers for a name ("name", "title" and "label") can mean nothing else.
const SURE_NAME_HEADERS: usize = 3;

/// How to read the rows of one table.
pub(super) struct Layout {
    /// The columns of each role, indexed by the role. Only [`Role::Name`] can have more than one,
    /// since the features of one file may have their names under different keys.
    columns: [Vec<usize>; Role::COUNT],
    /// Whether points with a time are fixes rather than waypoints.
    pub is_log: bool,
    /// The mark that the coordinates use, which is taken to hold for all numbers.
    pub decimal_mark: char,
    date_order: Option<DateOrder>,
    /// Whether the times are a spreadsheet's serial dates, which count days.
    pub has_serial_dates: bool,
    /// The offset from UTC that the header of the time or the date gives.
    offset_s: Option<i32>,
    /// The unit of speeds, if the user or the header gives it.
    pub speed_unit: Option<FileSpeedUnit>,
    pub speed_limit_unit: FileSpeedUnit,
    /// How many metres the unit of the altitudes is.
    pub altitude_unit_m: f64,
    /// How many metres the unit of the radii is.
    pub radius_unit_m: f64,
    /// What coordinates must be divided by to give degrees.
    pub degree_divisor: f64,
}

/// The column that `choice` means: by its exact header, by a similar one, or else by its number.
pub(super) fn chosen_column(choice: &ColumnChoice, headers: &[ColumnHeader]) -> Option<usize> {
    if choice.header.is_empty() {
        return None;
    }
    let by_number = || {
        let column = choice.header.parse::<usize>().ok()?.checked_sub(1)?;
        (column < headers.len()).then_some(column)
    };
    let exact = headers.iter().position(|header| header.is_called(&choice.header));
    exact
        .or_else(|| headers.iter().position(|header| header.is_roughly(&choice.header)))
        .or_else(by_number)
}

/// The values of a column in the sample, without the blank ones.
fn cells(sample: &[TableRow], column: usize) -> impl Iterator<Item = &str> {
    sample
        .iter()
        .filter_map(move |row| row.cells.get(column))
        .map(str::trim)
        .filter(|cell| !is_blank(cell))
}

/// Whether over half of a column's values pass `test`.
fn mostly(sample: &[TableRow], column: usize, test: impl Fn(&str) -> bool) -> bool {
    cells(sample, column).filter(|cell| test(cell)).count() * 2 > cells(sample, column).count()
}

fn is_date_and_time(cell: &str) -> bool {
    WrittenTime::parse(cell, None).is_some_and(|time| time.has_date_and_time())
}

/// Whether `cell` could stand in a time column, with or without a date.
fn is_time(cell: &str) -> bool {
    WrittenTime::parse_time_cell(cell, None).is_some()
}

/// Whether the values of a column fit `role`. This is checked for the roles whose usual headers,
/// such as "location" or "direction", are also used for other things.
fn values_fit(role: Role, sample: &[TableRow], column: usize) -> bool {
    match role {
        _ if sample.is_empty() => true,
        Role::Position => mostly(sample, column, |cell| lat_lon(cell).is_some()),
        Role::Wkt => mostly(sample, column, |cell| cell.ends_with(')')),
        Role::Date => mostly(sample, column, |cell| WrittenTime::parse(cell, None).is_some()),
        Role::Quality => mostly(sample, column, |cell| matches!(cell.parse(), Ok(0..=MAX_QUALITY))),
        Role::Course | Role::Satellites => {
            cells(sample, column).next().is_none()
                || mostly(sample, column, |cell| !cell.contains(char::is_alphabetic))
        }
        _ => true,
    }
}

/// A column whose header fits a role. The lowest is the best, and the fields are compared in order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Whether it is empty or, for the time, has mostly values that do not look like times.
    has_poor_values: bool,
    /// Whether it is a time or a date whose header does not say UTC, so that it needs a zone.
    is_local: bool,
    rank: Rank,
    column: usize,
}

impl Layout {
    /// `sample` is the table's first rows.
    pub fn new(
        headers: &[ColumnHeader],
        sample: &[TableRow],
        positions: Positions,
        options: &ReadOptions,
    ) -> Self {
        let mut layout = Self {
            columns: Default::default(),
            is_log: false,
            decimal_mark: '.',
            date_order: options.date_order,
            has_serial_dates: false,
            offset_s: None,
            speed_unit: None,
            speed_limit_unit: FileSpeedUnit::Kmh,
            altitude_unit_m: 1.0,
            radius_unit_m: 1.0,
            degree_divisor: 1.0,
        };
        for choice in &options.columns {
            layout.columns[choice.role as usize] = Vec::from_iter(chosen_column(choice, headers));
        }
        // A choice of a column that this table lacks is ignored: it may be meant for another file
        // of the same import.
        let is_chosen = |role| {
            options.columns.iter().any(|choice| {
                choice.role == role
                    && (choice.header.is_empty() || chosen_column(choice, headers).is_some())
            })
        };
        for role in Role::all() {
            let is_needless = positions == Positions::InGeometry && role.is_position();
            if !is_chosen(role) && !is_needless {
                layout.columns[role as usize] = layout.by_header(role, headers, sample, positions);
            }
        }
        if !is_chosen(Role::Time) {
            layout.find_time(headers, sample);
        }
        layout.read_units(headers, sample, options);
        layout.is_log = !options.is_for_handset && layout.looks_like_log(headers, sample);
        if !is_chosen(Role::Name)
            && !layout.has(Role::Name)
            && !layout.is_log
            && !options.is_for_handset
        {
            layout.find_names(headers, sample);
        }
        layout
    }

    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns[role as usize].first().copied()
    }

    pub fn has(&self, role: Role) -> bool {
        self.column(role).is_some()
    }

    pub fn has_positions(&self) -> bool {
        (self.has(Role::Lat) && self.has(Role::Lon))
            || self.has(Role::Position)
            || self.has(Role::Wkt)
    }

    /// The row's value for `role`, trimmed. It is empty if there is none.
    pub fn cell<'a>(&self, row: &'a TableRow, role: Role) -> &'a str {
        let cells = self.columns[role as usize].iter().filter_map(|&column| row.cells.get(column));
        let padding = |letter: char| letter.is_whitespace() || letter == '\0';
        cells
            .map(|cell| cell.trim_matches(padding))
            .find(|cell| !cell.is_empty())
            .unwrap_or_default()
    }

    /// The row's time, from its one or two cells.
    pub fn time(&self, row: &TableRow) -> Option<WrittenTime> {
        let cell = self.cell(row, Role::Time);
        let time = if self.has_serial_dates {
            WrittenTime::from_serial(cell)?
        } else if self.has(Role::Date) {
            WrittenTime::parse_apart(self.cell(row, Role::Date), cell, self.date_order)?
        } else {
            WrittenTime::parse(cell, self.date_order)?
        };
        Some(WrittenTime { offset_s: time.offset_s.or(self.offset_s), ..time })
    }

    /// Parses a length, and converts it to metres. A cell without a unit is in units of `unit_m`.
    pub fn length_m(&self, cell: &str, unit_m: f64) -> Option<f64> {
        let (value, unit) = number_with_unit(cell, self.decimal_mark)?;
        let unit_m = if unit.is_empty() { unit_m } else { metres_in(unit)? };
        // A converted length is rounded to millimetres.
        Some(if unit_m == 1.0 { value } else { rounded(value * unit_m, 3) })
    }

    /// The altitude in metres: from the row's cell, or else from `vertex`.
    pub fn altitude(
        &self,
        row: &TableRow,
        vertex: Vertex,
        context: &mut ReadContext,
    ) -> Option<f64> {
        let cell = self.cell(row, Role::Altitude);
        let given = context
            .parse_optional(cell, row.line, |cell| self.length_m(cell, self.altitude_unit_m));
        given.or(vertex.z.filter(|z| z.is_finite()))
    }

    /// The columns that have no role yet.
    fn unassigned<'a>(&'a self, headers: &'a [ColumnHeader]) -> impl Iterator<Item = usize> + 'a {
        (0..headers.len()).filter(|column| !self.columns.iter().any(|taken| taken.contains(column)))
    }

    /// The best of the unassigned columns whose headers fit `role`. For the name of a feature,
    /// further columns follow, which are used where the best one is empty.
    fn by_header(
        &self,
        role: Role,
        headers: &[ColumnHeader],
        sample: &[TableRow],
        positions: Positions,
    ) -> Vec<usize> {
        let mut candidates = Vec::new();
        for column in self.unassigned(headers) {
            let Some((rank, _)) = headers[column].fit(role) else { continue };
            if !values_fit(role, sample, column) {
                continue;
            }
            let has_poor_values = match role {
                Role::Time => !mostly(sample, column, |cell| {
                    is_date_and_time(cell) || (cell.contains(':') && is_time(cell))
                }),
                Role::Date => false,
                _ => cells(sample, column).next().is_none(),
            };
            let is_local = matches!(role, Role::Time | Role::Date)
                && WrittenTime::offset_in(&headers[column].text).is_none();
            candidates.push(Candidate { has_poor_values, is_local, rank, column });
        }
        candidates.sort();
        let Some((best, others)) = candidates.split_first() else { return Vec::new() };
        let mut columns = vec![best.column];
        if role == Role::Name && positions == Positions::InGeometry {
            let fallbacks = others.iter().filter(|other| other.rank.word < SURE_NAME_HEADERS);
            columns.extend(fallbacks.map(|other| other.column));
        }
        columns
    }

    /// Finds the time column by its values, if no header has named a usable one.
    fn find_time(&mut self, headers: &[ColumnHeader], sample: &[TableRow]) {
        let is_usable = |column| self.has(Role::Date) && mostly(sample, column, is_time);
        if self
            .column(Role::Time)
            .is_some_and(|column| is_usable(column) || mostly(sample, column, is_date_and_time))
        {
            return;
        }
        let whole_date =
            self.column(Role::Date).filter(|&column| mostly(sample, column, is_date_and_time));
        // A customer's number can pass for seconds since 1970, so only a colon makes a time.
        let is_spelt_out = |cell: &str| {
            cell.contains(':')
                && (is_date_and_time(cell) || (self.has(Role::Date) && is_time(cell)))
        };
        let found = whole_date.or_else(|| {
            self.unassigned(headers).find(|&column| mostly(sample, column, is_spelt_out))
        });
        if let Some(column) = found {
            self.columns[Role::Time as usize] = vec![column];
            self.columns[Role::Date as usize].retain(|&date| date != column);
        }
    }

    /// Finds the name column by its values, if no header has shown it: takes the column of words
    /// that has the most distinct values.
    fn find_names(&mut self, headers: &[ColumnHeader], sample: &[TableRow]) {
        let is_words = |cell: &str| {
            cell.contains(char::is_alphabetic)
                && number(cell).is_none()
                && WrittenTime::parse(cell, None).is_none()
                && !cell.starts_with(['{', '[', '#'])
                && !["true", "false"].contains(&cell)
        };
        let distinct_values = |&column: &usize| cells(sample, column).collect::<HashSet<_>>().len();
        let text_columns =
            self.unassigned(headers).filter(|&column| mostly(sample, column, is_words));
        let best = text_columns.min_by_key(|column| std::cmp::Reverse(distinct_values(column)));
        // A column with few distinct values is a category. Taken for names, it would make zones
        // replace others of the same category.
        let is_mostly_distinct = |column: &usize| distinct_values(column) * 2 > sample.len();
        let names = best.filter(is_mostly_distinct);
        self.columns[Role::Name as usize] = Vec::from_iter(names);
    }

    /// Sets the units, the offset from UTC and the way in which numbers are written.
    fn read_units(&mut self, headers: &[ColumnHeader], sample: &[TableRow], options: &ReadOptions) {
        let header = |role| self.column(role).map(|column| &headers[column]);
        let offset_s = [Role::Time, Role::Date]
            .into_iter()
            .find_map(|role| WrittenTime::offset_in(&header(role)?.text));
        let speed_unit_of = |role| header(role).and_then(|header| header.speed_unit(role));
        let unit_m_of = |role| header(role).map_or(1.0, |header| header.unit_m(role));
        let has_commas = [Role::Lat, Role::Lon]
            .into_iter()
            .filter_map(|role| self.column(role))
            .any(|column| cells(sample, column).any(|cell| cell.contains(',')));
        // Seconds since midnight are numbers of the same size as serial dates, but have few
        // decimals.
        let has_serial_dates = !self.has(Role::Date)
            && self.column(Role::Time).is_some_and(|column| {
                mostly(sample, column, |cell| WrittenTime::from_serial(cell).is_some())
                    && cells(sample, column)
                        .any(|cell| cell.trim_end_matches('0').len() >= "45000.00001".len())
            });
        *self = Self {
            has_serial_dates,
            offset_s,
            speed_unit: options.speed_unit.or(speed_unit_of(Role::Speed)),
            speed_limit_unit: speed_unit_of(Role::SpeedLimit).unwrap_or(FileSpeedUnit::Kmh),
            altitude_unit_m: unit_m_of(Role::Altitude),
            radius_unit_m: unit_m_of(Role::Radius),
            degree_divisor: header(Role::Lat).map_or(1.0, |header| header.divisor(Role::Lat)),
            decimal_mark: if has_commas { ',' } else { '.' },
            columns: self.columns.clone(),
            ..*self
        };
    }

    /// Whether the points are a vehicle's fixes. They are if they have times, and also have a speed
    /// or course, or few distinct names, or times in quick succession.
    fn looks_like_log(&self, headers: &[ColumnHeader], sample: &[TableRow]) -> bool {
        // Of all that trackbox exports, only waypoints have points and this column.
        let is_our_waypoints = headers.iter().any(|header| header.is_called("on_device"));
        // A row of CSV has no geometry, since its position is in cells.
        let is_point = |row: &&TableRow| row.geometry.is_empty() || !row.geometry.points.is_empty();
        let has_time = |row: &&TableRow| !self.cell(row, Role::Time).is_empty();
        let timed = Vec::from_iter(sample.iter().filter(is_point).filter(has_time));
        if is_our_waypoints || timed.is_empty() {
            return false;
        }
        let names = timed.iter().map(|row| self.cell(row, Role::Name));
        let names: HashSet<_> = names.filter(|name| !name.is_empty()).collect();
        let has_motion = self.has(Role::Speed) || self.has(Role::Course);
        let has_few_names = names.len() * 2 <= timed.len();
        if has_motion || has_few_names {
            return true;
        }
        // Only the steps between times matter here, so any reading of the date will do.
        let rough_ms = |time: WrittenTime| {
            let date = time.dates.into_iter().flatten().next()?;
            Some(Timestamp::midnight(date).unix_ms() + time.ms_of_day? % DAY_MS)
        };
        let times = Vec::from_iter(timed.iter().filter_map(|row| rough_ms(self.time(row)?)));
        let is_step = |pair: &&[i64]| (1..=DRIVE_STEP_MS).contains(&(pair[1] - pair[0]).abs());
        let steps = times.windows(2).filter(is_step).count();
        steps >= MIN_DRIVE_STEPS
            && steps * 100 > times.len() * MIN_DRIVE_STEP_PERCENT
            && !self.has(Role::Radius)
    }

    /// A note for the user on which column had which role, in the words of `--column`. `is_used`
    /// says whether a role mattered for this table.
    pub fn describe(&self, headers: &[ColumnHeader], is_used: impl Fn(Role) -> bool) -> String {
        const MAX_LISTED_UNUSED: usize = 20;
        let mut assignments = Vec::new();
        let mut used_columns: Vec<usize> = Vec::new();
        for role in Role::all().filter(|&role| is_used(role)) {
            let Some(column) = self.column(role) else { continue };
            assignments.push(format!("{}={}", name_of(role), quoted(&headers[column].text)));
            used_columns.extend(&self.columns[role as usize]);
        }
        let mut unused = Vec::new();
        for (column, header) in headers.iter().enumerate() {
            if used_columns.contains(&column) || header.text.is_empty() {
                continue;
            }
            if unused.len() == MAX_LISTED_UNUSED {
                unused.push("…".to_owned());
                break;
            }
            unused.push(quoted(&header.text));
        }
        let mut text =
            if assignments.is_empty() { "none used".into() } else { assignments.join(", ") };
        if !unused.is_empty() {
            text += &format!("; not used: {}", unused.join(", "));
        }
        format!("columns: {text} (--column ROLE=HEADER corrects this)")
    }
}
