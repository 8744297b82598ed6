//! Decides from a table's headers and first rows which column is what, and what the rows are.

use std::collections::HashSet;

use super::TableRow;
use super::roles::{ColumnHeading, Role};
use crate::error::quoted;
use crate::format::numbers::{is_blank, number, pair};
use crate::format::options::{ColumnChoice, ReadOptions};
use crate::format::speed::SpeedScale;
use crate::format::times::{DateOrder, WrittenTime};
use crate::model::{DAY_MS, Timestamp};
use crate::names::name_of;

/// Named points this close in time, one after the other, are a drive and no list of places.
const DRIVE_STEP_MS: i64 = 300_000;

pub(super) struct Layout {
    /// For each role its column. Only a name can have more, for features that differ in their keys.
    columns: [Vec<usize>; Role::COUNT],
    /// Whether its points with a time are fixes rather than waypoints.
    pub is_log: bool,
    pub decimal_mark: char,
    date_order: Option<DateOrder>,
    /// Whether its times are a spreadsheet's counts of days.
    pub has_serials: bool,
    /// What the headers say of their values.
    offset_s: Option<i32>,
    pub speed_scale: Option<SpeedScale>,
    pub limit_scale: SpeedScale,
    pub altitude_m: f64,
    pub radius_m: f64,
    pub degree_divisor: f64,
}

/// The column that the user means: by its header, or else by its number.
pub(super) fn chosen(choice: &ColumnChoice, headings: &[ColumnHeading]) -> Option<usize> {
    let numbered = || choice.header.parse::<usize>().ok()?.checked_sub(1);
    let called = headings.iter().position(|heading| heading.is_called(&choice.header));
    called
        .or_else(|| headings.iter().position(|heading| heading.is_roughly(&choice.header)))
        .or_else(|| numbered().filter(|&column| column < headings.len()))
        .filter(|_| !choice.header.is_empty())
}

fn cells(sample: &[TableRow], column: usize) -> impl Iterator<Item = &str> {
    sample
        .iter()
        .filter_map(move |row| row.cells.get(column))
        .map(str::trim)
        .filter(|c| !is_blank(c))
}

/// Whether over half of a column's values pass `test`.
fn mostly(sample: &[TableRow], column: usize, test: impl Fn(&str) -> bool) -> bool {
    cells(sample, column).filter(|cell| test(cell)).count() * 2 > cells(sample, column).count()
}

impl Layout {
    pub fn new(
        headings: &[ColumnHeading],
        sample: &[TableRow],
        has_geometry: bool,
        options: &ReadOptions,
    ) -> Self {
        let mut layout = Self {
            columns: Default::default(),
            is_log: false,
            decimal_mark: '.',
            date_order: options.date_order,
            has_serials: false,
            offset_s: None,
            speed_scale: None,
            limit_scale: SpeedScale::Kmh,
            altitude_m: 1.0,
            radius_m: 1.0,
            degree_divisor: 1.0,
        };
        for choice in &options.columns {
            layout.columns[choice.role as usize] = Vec::from_iter(chosen(choice, headings));
        }
        // Another file of the same import may be the one that has the chosen column.
        let is_told = |role| {
            let holds = |c: &ColumnChoice| c.header.is_empty() || chosen(c, headings).is_some();
            options.columns.iter().any(|choice| choice.role == role && holds(choice))
        };
        for role in Role::all().filter(|&role| !(is_told(role) || has_geometry && role.is_place()))
        {
            layout.columns[role as usize] = layout.by_header(role, headings, sample, has_geometry);
        }
        if !is_told(Role::Time) {
            layout.find_time(headings, sample);
        }
        layout.read_units(headings, sample, options);
        layout.is_log = !options.is_for_handset && layout.holds_a_drive(headings, sample);
        if !is_told(Role::Name)
            && !layout.has(Role::Name)
            && !layout.is_log
            && !options.is_for_handset
        {
            layout.find_names(headings, sample);
        }
        layout
    }

    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns[role as usize].first().copied()
    }

    pub fn has(&self, role: Role) -> bool {
        self.column(role).is_some()
    }

    pub fn has_places(&self) -> bool {
        self.has(Role::Lat) && self.has(Role::Lon)
            || self.has(Role::Position)
            || self.has(Role::Wkt)
    }

    /// Empty where the row has nothing for `role`.
    pub fn cell<'a>(&self, row: &'a TableRow, role: Role) -> &'a str {
        let cells = self.columns[role as usize].iter().filter_map(|&at| row.cells.get(at));
        let padding = |letter: char| letter.is_whitespace() || letter == '\0';
        cells
            .map(|cell| cell.trim_matches(padding))
            .find(|cell| !cell.is_empty())
            .unwrap_or_default()
    }

    pub fn time(&self, row: &TableRow) -> Option<WrittenTime> {
        let (date, time) = (self.cell(row, Role::Date), self.cell(row, Role::Time));
        let time = match self.has(Role::Date) {
            _ if self.has_serials => WrittenTime::from_serial(time)?,
            true => WrittenTime::parse_apart(date, time, self.date_order)?,
            false => WrittenTime::parse(time, self.date_order)?,
        };
        Some(WrittenTime { offset_s: time.offset_s.or(self.offset_s), ..time })
    }

    fn free<'a>(&'a self, headings: &'a [ColumnHeading]) -> impl Iterator<Item = usize> + 'a {
        (0..headings.len()).filter(|at| !self.columns.iter().any(|taken| taken.contains(at)))
    }

    fn by_header(
        &self,
        role: Role,
        headings: &[ColumnHeading],
        sample: &[TableRow],
        has_geometry: bool,
    ) -> Vec<usize> {
        let is_time = |cell: &str| WrittenTime::parse_part(cell, None, true).is_some();
        let is_whole = |cell: &str| WrittenTime::parse(cell, None).is_some_and(|t| t.is_whole());
        // These headers are also used for other things, so the values must bear them out.
        let is_borne_out = |&at: &usize| match role {
            _ if sample.is_empty() => true,
            Role::Position => mostly(sample, at, |cell| pair(cell).is_some()),
            Role::Wkt => mostly(sample, at, |cell| cell.ends_with(')')),
            Role::Date => mostly(sample, at, |cell| WrittenTime::parse(cell, None).is_some()),
            Role::Quality => mostly(sample, at, |cell| matches!(cell.parse(), Ok(0..=8_u8))),
            Role::Course | Role::Satellites => {
                cells(sample, at).next().is_none()
                    || mostly(sample, at, |c| !c.contains(char::is_alphabetic))
            }
            _ => true,
        };
        let fitting = self.free(headings).filter_map(|at| Some((headings[at].fit(role)?.0, at)));
        let mut fitting = Vec::from_iter(fitting.filter(|(_, at)| is_borne_out(at)));
        fitting.sort_by_cached_key(|&(rank, at)| match role {
            // A time in UTC needs no zone, and one with its date no second column.
            Role::Time => {
                let is_utc = WrittenTime::offset_in(&headings[at].text).is_some();
                let is_clock = |cell: &str| is_whole(cell) || cell.contains(':') && is_time(cell);
                (!mostly(sample, at, is_clock), !is_utc, rank)
            }
            Role::Date => (false, WrittenTime::offset_in(&headings[at].text).is_none(), rank),
            _ => (cells(sample, at).next().is_none(), false, rank),
        });
        let is_fallback =
            |(rank, _): &((usize, usize), usize)| role == Role::Name && has_geometry && rank.0 < 3;
        let others = fitting.iter().skip(1).filter(|found| is_fallback(found));
        fitting.first().into_iter().chain(others).map(|&(_, at)| at).collect()
    }

    /// Where no header names the time, a column of dates with times is it.
    fn find_time(&mut self, headings: &[ColumnHeading], sample: &[TableRow]) {
        let is_whole = |cell: &str| WrittenTime::parse(cell, None).is_some_and(|t| t.is_whole());
        let is_clock = |cell: &str| WrittenTime::parse_part(cell, None, true).is_some();
        let is_usable = |at| self.has(Role::Date) && mostly(sample, at, is_clock);
        if self.column(Role::Time).is_some_and(|at| is_usable(at) || mostly(sample, at, is_whole)) {
            return;
        }
        let whole_date = self.column(Role::Date).filter(|&at| mostly(sample, at, is_whole));
        // A customer's number can pass for seconds since 1970, so only a colon makes a time.
        let is_spelt_out = |cell: &str| {
            cell.contains(':') && (is_whole(cell) || self.has(Role::Date) && is_clock(cell))
        };
        let found =
            whole_date.or_else(|| self.free(headings).find(|&at| mostly(sample, at, is_spelt_out)));
        if let Some(at) = found {
            self.columns[Role::Time as usize] = vec![at];
            self.columns[Role::Date as usize].retain(|&date| date != at);
        }
    }

    /// Where no header names them, the names are the column of words that differs the most.
    fn find_names(&mut self, headings: &[ColumnHeading], sample: &[TableRow]) {
        let is_words = |cell: &str| {
            cell.contains(char::is_alphabetic)
                && number(cell).is_none()
                && WrittenTime::parse(cell, None).is_none()
                && !cell.starts_with(['{', '[', '#'])
                && !["true", "false"].contains(&cell)
        };
        let variety = |&at: &usize| cells(sample, at).collect::<HashSet<_>>().len();
        let worded = self.free(headings).filter(|&at| mostly(sample, at, is_words));
        let best = worded.min_by_key(|at| std::cmp::Reverse(variety(at)));
        // A value that most rows share is a category. As a name it would replace other zones.
        let names = best.filter(|at| variety(at) * 2 > sample.len());
        self.columns[Role::Name as usize] = Vec::from_iter(names);
    }

    fn read_units(
        &mut self,
        headings: &[ColumnHeading],
        sample: &[TableRow],
        options: &ReadOptions,
    ) {
        let heading = |role| self.column(role).map(|at| &headings[at]);
        let offset_s = [Role::Time, Role::Date]
            .into_iter()
            .find_map(|role| WrittenTime::offset_in(&heading(role)?.text));
        let scale = |role| heading(role).and_then(|heading| heading.speed_scale(role));
        let metres = |role| heading(role).map_or(1.0, |heading| heading.metres(role));
        let has_commas = [Role::Lat, Role::Lon]
            .into_iter()
            .filter_map(|role| self.column(role))
            .any(|at| cells(sample, at).any(|cell| cell.contains(',')));
        // Seconds since midnight are numbers of the same size, but have few decimals.
        let has_serials = !self.has(Role::Date)
            && self.column(Role::Time).is_some_and(|at| {
                mostly(sample, at, |cell| WrittenTime::from_serial(cell).is_some())
                    && cells(sample, at)
                        .any(|cell| cell.trim_end_matches('0').len() >= "45000.00001".len())
            });
        *self = Self {
            has_serials,
            offset_s,
            speed_scale: options.speed_unit.or(scale(Role::Speed)),
            limit_scale: scale(Role::SpeedLimit).unwrap_or(SpeedScale::Kmh),
            altitude_m: metres(Role::Altitude),
            radius_m: metres(Role::Radius),
            degree_divisor: heading(Role::Lat).map_or(1.0, |heading| heading.divisor(Role::Lat)),
            decimal_mark: if has_commas { ',' } else { '.' },
            columns: self.columns.clone(),
            ..*self
        };
    }

    fn holds_a_drive(&self, headings: &[ColumnHeading], sample: &[TableRow]) -> bool {
        // Of all that trackbox exports, only waypoints have points and this column.
        let is_our_waypoints = headings.iter().any(|heading| heading.is_called("on_device"));
        let is_point = |row: &&TableRow| row.figure.is_empty() || !row.figure.points.is_empty();
        let has_time = |row: &&TableRow| !self.cell(row, Role::Time).is_empty();
        let timed = Vec::from_iter(sample.iter().filter(is_point).filter(has_time));
        if is_our_waypoints || timed.is_empty() {
            return false;
        }
        let names = timed.iter().map(|row| self.cell(row, Role::Name));
        let names: HashSet<_> = names.filter(|name| !name.is_empty()).collect();
        let has_motion = self.has(Role::Speed) || self.has(Role::Course);
        if has_motion || names.len() * 2 <= timed.len() {
            return true;
        }
        let rough = |time: WrittenTime| {
            let date = time.dates.into_iter().flatten().next()?;
            Some(Timestamp::midnight(date).unix_ms() + time.ms_of_day? % DAY_MS)
        };
        let times = Vec::from_iter(timed.iter().filter_map(|row| rough(self.time(row)?)));
        let is_step = |pair: &&[i64]| (1..=DRIVE_STEP_MS).contains(&(pair[1] - pair[0]).abs());
        let steps = times.windows(2).filter(is_step).count();
        steps >= 4 && steps * 4 > times.len() * 3 && !self.has(Role::Radius)
    }

    /// Which column is what, in the words of `--column`. `is_used` tells the roles that mattered.
    pub fn describe(&self, headings: &[ColumnHeading], is_used: impl Fn(Role) -> bool) -> String {
        let used = Vec::from_iter(
            Role::all().filter(|&role| is_used(role)).filter_map(|r| Some((r, self.column(r)?))),
        );
        let said = used
            .iter()
            .map(|&(role, at)| format!("{}={}", name_of(role), quoted(&headings[at].text)));
        let is_idle = |at: &usize| {
            !used.iter().any(|(role, _)| self.columns[*role as usize].contains(at))
                && !headings[*at].text.is_empty()
        };
        let idle = (0..headings.len()).filter(is_idle).map(|at| quoted(&headings[at].text));
        let mut idle = Vec::from_iter(idle.take(21));
        idle.iter_mut().skip(20).for_each(|rest| *rest = "…".into());
        let said = Vec::from_iter(said);
        let mut text = if said.is_empty() { "none used".into() } else { said.join(", ") };
        if !idle.is_empty() {
            text += &format!("; not used: {}", idle.join(", "));
        }
        format!("columns: {text} (--column ROLE=HEADER corrects this)")
    }
}
