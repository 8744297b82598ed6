//! Lists the *candidates* for a table's time: each column, or set of columns, that could hold it.

use super::sample::Sample;
use super::track::rough_times;
use crate::format::reading::role::Role;
use crate::format::table::columns::Columns;
use crate::format::table::header::ColumnHeader;
use crate::format::table::layout::Layout;
use crate::format::table::row::TableRow;
use crate::format::table::time_format::{RowTime, TimeFormat, TimeNotation};
use crate::format::table::vocabulary::{DUTY, LOCAL, OTHER_TIME};
use crate::format::value::numbers::number;
use crate::format::value::time_zone::{WrittenZone, offset_in};
use crate::format::value::written_time::{DateOrder, HalfDay, WrittenTime};
use crate::model::{HOUR_MS, Timestamp};

/// Further candidates are ignored, since each one costs a pass over the sample.
const MAX_CANDIDATES: usize = 12;
/// Plain numbers are taken for one kind of time only if this share of them is valid as that.
const NEARLY_ALL: f64 = 0.95;

/// One way to read the time of each row.
#[derive(Clone)]
pub(super) struct Candidate {
    /// The table's roles, with those of this time added.
    pub columns: Columns,
    pub format: TimeFormat,
    /// The column with the time of day.
    pub clock: usize,
    /// Whether it rests on plain numbers under headers that say nothing. They could be ids.
    pub is_guess: bool,
    /// Whether the times are written without seconds.
    pub lacks_seconds: bool,
    /// The time of each row of the sample, by [`rough_times`].
    pub times: Vec<Option<Timestamp>>,
}

impl Candidate {
    /// Reads the times again, after `columns` or `format` has changed.
    pub fn reread(&mut self, sample: &Sample) {
        self.times = rough_times(sample, &self.columns, &self.format);
        self.lacks_seconds = self.first_time(sample).is_some_and(|time| time.written.lacks_seconds);
    }

    /// Whether the table says how the times relate to UTC.
    pub fn has_offset(&self, sample: &Sample) -> bool {
        self.first_time(sample)
            .is_some_and(|time| time.written.offset_s.is_some() || time.zone.is_some())
    }

    fn first_time(&self, sample: &Sample) -> Option<RowTime> {
        sample.rows.iter().find_map(|row| self.format.read(&self.columns, row))
    }

    /// The column with the date, or with its year.
    pub fn date(&self) -> Option<usize> {
        self.columns[Role::Date].or(self.columns[Role::Year])
    }
}

/// The columns that hold a date, a time of day, or both.
#[derive(Clone)]
struct Part {
    /// Each role with its column. The first one's header speaks for the part.
    roles: Vec<(Role, usize)>,
    notation: TimeNotation,
    is_guess: bool,
}

impl Part {
    fn column(&self) -> usize {
        self.roles[0].1
    }
}

/// The candidates in the order of the table's columns. Those whose time of day is a guess come
/// last.
pub(super) fn candidates(sample: &Sample, layout: &Layout) -> Vec<Candidate> {
    let mut base = layout.clone();
    find_am_pm(sample, &mut base.columns);
    // A column that the user has chosen is the only one that is considered for its role.
    let considered = |role| match layout.columns[role] {
        Some(column) => vec![column],
        None => sample.open_to(role, &base.columns),
    };
    let mut time_columns = if layout.has(Role::Hour) { Vec::new() } else { considered(Role::Time) };
    // "-05:00" is an offset, though it would pass for five o'clock.
    time_columns.retain(|&column| !sample.mostly(column, |cell| cell.starts_with(['+', '-'])));
    let mut date_columns = if layout.has(Role::Year) { Vec::new() } else { considered(Role::Date) };
    let is_dated_heading = |&column: &usize| {
        sample.headers[column].is_from_heading && sample.headers[column].rank(Role::Date).is_some()
    };
    if !sample.is_chosen(Role::Date) {
        date_columns.extend((0..sample.headers.len()).filter(is_dated_heading));
    }

    let mut dates =
        Vec::from_iter(date_columns.iter().filter_map(|&column| date_in(sample, &base, column)));
    // 043526 after a date is a time of day, though it would pass for a serial date.
    let first_columns = Vec::from_iter(dates.iter().map(Part::column));
    dates.retain(|date| {
        !date.is_guess || !first_columns.iter().any(|first| first + 1 == date.column())
    });
    dates.extend(date_in_parts(sample, &base.columns));
    let is_in_date =
        |column| dates.iter().any(|date| date.roles.iter().any(|&(_, own)| own == column));
    let is_after_date = |column: usize| column > 0 && is_in_date(column - 1);
    let mut clocks = Vec::from_iter(time_columns.iter().filter_map(|&column| {
        clock_in(sample, &base, column, is_after_date(column)).filter(|_| !is_in_date(column))
    }));
    clocks.extend(clock_in_parts(sample, &base.columns, &dates));

    let mut found = Vec::new();
    for clock in &clocks {
        let best_date = dates.iter().max_by_key(|date| {
            let [own, other] = [clock, date].map(|part| marks(&sample.headers[part.column()]));
            let is_before = date.column() < clock.column();
            let distance = date.column().abs_diff(clock.column());
            (
                !date.is_guess,
                own == other,
                !sample.headers[date.column()].is_from_heading,
                is_before,
                std::cmp::Reverse(distance),
            )
        });
        found.extend(best_date.map(|date| (clock.clone(), Some(date))));
    }
    for &column in &time_columns {
        // Where a spreadsheet has put 00:00:00 after each date, the clock is in another column.
        if found.is_empty() || !is_in_date(column) {
            found.extend(instant_in(sample, &base, column).map(|instant| (instant, None)));
        }
    }
    found.sort_by_key(|(clock, _)| (clock.is_guess, clock.column()));
    let found = found.into_iter().take(MAX_CANDIDATES);
    let mut all = Vec::from_iter(found.map(|(clock, date)| candidate(sample, &base, &clock, date)));
    all.retain(|candidate| candidate.times.iter().any(Option::is_some));
    all
}

/// Whether a header says that its time is in UTC, is local, or is the server's. A date goes with
/// the time of day that has the same marks.
fn marks(header: &ColumnHeader) -> [bool; 3] {
    [offset_in(&header.text).is_some(), header.mentions(LOCAL), header.mentions(OTHER_TIME)]
}

fn candidate(sample: &Sample, base: &Layout, clock: &Part, date: Option<&Part>) -> Candidate {
    let mut columns = base.columns;
    let mut format = TimeFormat { time_notation: clock.notation, ..base.time };
    let parts = || [Some(clock), date].into_iter().flatten();
    for &(role, column) in parts().flat_map(|part| &part.roles) {
        columns[role] = Some(column);
    }
    let headers = || parts().map(|part| &sample.headers[part.column()]);
    format.zone = headers().find_map(|header| offset_in(&header.text)).map(WrittenZone::Offset);
    // In China, Japan and Korea, a year of two digits comes first too.
    let is_year_first = |part: &Part| {
        sample.headers[part.column()].is_east_asian()
            && sample.mostly(part.column(), |cell| {
                WrittenTime::parse(cell, Some(DateOrder::Ymd)).is_some()
            })
    };
    let by_script = is_year_first(date.unwrap_or(clock)).then_some(DateOrder::Ymd);
    format.date_order = format.date_order.or(headers().find_map(date_order_in)).or(by_script);
    if let Some(date) = date {
        format.date_notation = date.notation;
        let begins_with_year =
            columns[Role::Year].is_some_and(|year| Some(year) < columns[Role::Month]);
        if columns.has(Role::Year) && (begins_with_year || !date.is_guess) {
            // The parts are read as day/month/year.
            format.date_order = Some(DateOrder::Dmy);
        }
    }
    // AM and PM belong to one time only. Another in the same row has 24 hours, or an offset.
    let has_12_hours = |row: &&TableRow| {
        let bare_format = TimeFormat { zone: None, ..format };
        let mut bare_columns = columns;
        bare_columns[Role::AmPm] = None;
        bare_format.read(&bare_columns, row).is_none_or(|time| {
            time.written.offset_s.is_none() && time.written.ms_of_day < Some(13 * HOUR_MS)
        })
    };
    let is_utc_apart = format.zone == Some(WrittenZone::Offset(0))
        && columns[Role::AmPm].is_some_and(|column| column.abs_diff(clock.column()) > 1);
    if columns.has(Role::AmPm) && (is_utc_apart || !sample.rows.iter().all(has_12_hours)) {
        columns[Role::AmPm] = None;
    }
    let is_guess = parts().any(|part| part.is_guess);
    let mut candidate = Candidate {
        columns,
        format,
        clock: clock.column(),
        is_guess,
        lacks_seconds: false,
        times: Vec::new(),
    };
    candidate.reread(sample);
    candidate
}

/// The order that a pattern in a header gives, as in `Date (dd/mm/yyyy)` or `Datum TT.MM.JJ`.
fn date_order_in(header: &ColumnHeader) -> Option<DateOrder> {
    let letters = Vec::from_iter(header.text.to_lowercase().chars());
    let runs = letters.chunk_by(|one, next| one == next);
    let doubled = String::from_iter(
        runs.filter(|run| run.len() > 1 && run[0].is_alphabetic()).map(|run| run[0]),
    );
    // In English, German, French and Spanish.
    let patterns = [
        (DateOrder::Dmy, ["dmy", "tmj", "jma", "dma"]),
        (DateOrder::Mdy, ["mdy", "mtj", "mja", "mda"]),
        (DateOrder::Ymd, ["ymd", "jmt", "amj", "amd"]),
    ];
    let found =
        patterns.into_iter().find(|(_, all)| all.iter().any(|pattern| doubled.contains(pattern)));
    found.map(|(order, _)| order)
}

/// Takes the column that holds nothing but AM and PM, under any header.
fn find_am_pm(sample: &Sample, columns: &mut Columns) {
    let holds_halves = |&column: &usize| {
        sample.nearly_always(column, |cell| HalfDay::after_clock(cell).is_some() && cell.len() > 1)
            && !sample.headers[column].mentions(DUTY)
            || sample.headers[column].rank(Role::AmPm).is_some()
    };
    // "NM" is short for the afternoon in German and Dutch, but also for New Mexico. So a column
    // with other words than AM and PM must have a header, or stand beside a time of day.
    let is_placed = |&column: &usize| {
        let has_clock = |column: usize| {
            column < sample.headers.len() && sample.mostly(column, |cell| cell.contains(':'))
        };
        sample.mostly(column, |cell| ["am", "pm"].contains(&&*cell.to_lowercase()))
            || sample.headers[column].suggests(Role::AmPm)
            || column > 0 && has_clock(column - 1)
            || has_clock(column + 1)
    };
    if let Some(column) =
        sample.open_to(Role::AmPm, columns).into_iter().filter(holds_halves).find(is_placed)
    {
        columns[Role::AmPm] = Some(column);
    }
}

/// Whether the user or the header says that `column` is about time.
fn is_hinted(sample: &Sample, layout: &Layout, column: usize) -> bool {
    [Role::Time, Role::Date]
        .into_iter()
        .any(|role| layout.columns[role] == Some(column) || sample.headers[column].suggests(role))
}

fn is_numeric(sample: &Sample, column: usize) -> bool {
    sample.mostly(column, |cell| number(cell).is_some())
}

/// The column as a date with its time of day, if it is one.
fn instant_in(sample: &Sample, layout: &Layout, column: usize) -> Option<Part> {
    /// 2000-01-01. An unnamed number that would be an earlier Unix time is something else.
    const EARLIEST_GUESS_MS: i64 = 946_684_800_000;
    let is_guess = is_numeric(sample, column) && !is_hinted(sample, layout, column);
    let is_written = |cell: &str| {
        let time = layout.time.date(cell, TimeNotation::Written);
        let is_recent =
            |date: &chrono::NaiveDate| Timestamp::midnight(*date).unix_ms() >= EARLIEST_GUESS_MS;
        time.is_some_and(|time| {
            time.has_date_and_time()
                && time.has_real_date()
                && (!is_guess || time.dates.iter().flatten().any(is_recent))
        })
    };
    // Seconds since midnight are numbers of the same size as serial dates, but have few decimals.
    let is_serial = sample
        .mostly(column, |cell| layout.time.date(cell, TimeNotation::Serial).is_some())
        && sample
            .values(column)
            .any(|cell| cell.trim_end_matches('0').len() >= "45000.00001".len());
    let notation = if is_serial {
        TimeNotation::Serial
    } else if sample.mostly(column, is_written) {
        TimeNotation::Written
    } else {
        return None;
    };
    Some(Part { roles: vec![(Role::Time, column)], notation, is_guess })
}

/// The column as a date without a time of day, if it is one.
fn date_in(sample: &Sample, layout: &Layout, column: usize) -> Option<Part> {
    let header = &sample.headers[column];
    let is_chosen = layout.columns[Role::Date] == Some(column);
    let is_named = is_chosen || header.suggests(Role::Date);
    let is_date = |notation| {
        let is_bare_date = |cell: &str| {
            let time = layout.time.date(cell, notation).filter(WrittenTime::has_real_date);
            time.is_some_and(|time| is_chosen || time.ms_of_day.unwrap_or(0) == 0)
        };
        let is_plain_number = is_numeric(sample, column) && !is_named;
        sample.share(column, is_bare_date) > if is_plain_number { NEARLY_ALL } else { 0.5 }
    };
    let notation = [TimeNotation::Written, TimeNotation::Serial]
        .into_iter()
        .find(|&notation| is_date(notation))?;
    let is_guess = is_numeric(sample, column) && !is_named;
    // An odometer's readings would be dates too, but a new one on nearly every row.
    let changes_too_often = sample.distinct_values(column).len() * 2 > sample.rows.len();
    (!is_guess || !changes_too_often).then(|| Part {
        roles: vec![(Role::Date, column)],
        notation,
        is_guess,
    })
}

/// The column as a time of day without a date, if it is one. Plain numbers need a header, or a
/// place right after a date.
fn clock_in(sample: &Sample, layout: &Layout, column: usize, is_after_date: bool) -> Option<Part> {
    let is_clock = |cell: &str| {
        WrittenTime::parse_time_cell(cell, None)
            .is_some_and(|time| time.ms_of_day.is_some() && !time.has_real_date())
    };
    let is_named = is_hinted(sample, layout, column);
    let is_below = |limit: f64| {
        move |cell: &str| number(cell).is_some_and(|value| (0.0..limit).contains(&value))
    };
    let notation = if !is_numeric(sample, column) {
        sample.mostly(column, is_clock).then_some(TimeNotation::Written)?
    } else if !is_named && !is_after_date {
        return None;
    } else if sample.nearly_always(column, is_below(1.0))
        && sample.distinct_values(column).len() > 1
    {
        TimeNotation::Serial
    } else if sample.nearly_always(column, is_below(60.0)) && sample.rows.len() > 1 {
        // These are hours, or the seconds that go with another column.
        return None;
    } else if sample.share(column, is_clock) > NEARLY_ALL {
        TimeNotation::Written
    } else if is_named && sample.mostly(column, is_below(2.0 * 86_400.0)) {
        TimeNotation::SecondsSinceMidnight
    } else {
        return None;
    };
    let is_guess = is_numeric(sample, column) && !is_named;
    Some(Part { roles: vec![(Role::Time, column)], notation, is_guess })
}

/// Whether the column exists, and holds only numbers in `range`.
fn holds(sample: &Sample, column: usize, range: std::ops::RangeInclusive<f64>) -> bool {
    column < sample.headers.len()
        && sample.share(column, |cell| number(cell).is_some_and(|value| range.contains(&value)))
            > NEARLY_ALL
}

/// The columns of `roles`, if the user or the headers name each one of them.
fn named_parts<const N: usize>(
    sample: &Sample,
    columns: &Columns,
    roles: [Role; N],
) -> Option<Part> {
    let column_of = |role| {
        let is_short =
            |&column: &usize| sample.mostly(column, |cell| !cell.contains([':', '/', '-']));
        let free = sample.open_to(role, columns).into_iter().filter(is_short);
        let named =
            free.filter_map(|column| Some((sample.headers[column].rank(role)?, column))).min();
        Some((role, columns[role].or(named.map(|(_, column)| column))?))
    };
    let roles = roles.into_iter().map(column_of).collect::<Option<_>>()?;
    Some(Part { roles, notation: TimeNotation::Written, is_guess: false })
}

/// A year, a month and a day in a column each: under their headers, or else side by side.
fn date_in_parts(sample: &Sample, columns: &Columns) -> Option<Part> {
    if columns.has(Role::Date) || sample.is_chosen(Role::Date) {
        return None;
    }
    let by_values = || {
        let is_free = |column: usize| !columns.is_taken(column);
        let is_small = |column: usize| is_free(column) && holds(sample, column, 1.0..=31.0);
        let mut years = sample.open_to(Role::Year, columns);
        years.retain(|&column| holds(sample, column, 1990.0..=2099.0));
        let roles = years.into_iter().find_map(|year| {
            // A year that comes last may be followed by an hour and a minute, which would pass for
            // a month and a day. So the columns before the year are tried first.
            let is_last = year >= 2 && is_small(year - 2) && is_small(year - 1);
            let is_first = holds(sample, year + 1, 1.0..=12.0) && is_small(year + 2);
            match (is_last, is_first) {
                (true, _) => {
                    Some(vec![(Role::Year, year), (Role::Day, year - 2), (Role::Month, year - 1)])
                }
                (_, true) => {
                    Some(vec![(Role::Year, year), (Role::Month, year + 1), (Role::Day, year + 2)])
                }
                _ => None,
            }
        })?;
        Some(Part { roles, notation: TimeNotation::Written, is_guess: true })
    };
    named_parts(sample, columns, [Role::Year, Role::Month, Role::Day]).or_else(by_values)
}

/// An hour and a minute in a column each: under their headers, or else right after a date. The
/// seconds are added later, like any finer part of a time.
fn clock_in_parts(sample: &Sample, columns: &Columns, dates: &[Part]) -> Option<Part> {
    if sample.is_chosen(Role::Time) {
        return None;
    }
    let after = |date: &Part| {
        let hour = date.roles.iter().map(|&(_, column)| column).max()? + 1;
        let is_free = !columns.is_taken(hour) && !columns.is_taken(hour + 1);
        (is_free && holds(sample, hour, 0.0..=24.0) && holds(sample, hour + 1, 0.0..=59.0)).then(
            || Part {
                roles: vec![(Role::Hour, hour), (Role::Minute, hour + 1)],
                notation: TimeNotation::Written,
                is_guess: true,
            },
        )
    };
    named_parts(sample, columns, [Role::Hour, Role::Minute])
        .or_else(|| dates.iter().find_map(after))
}
