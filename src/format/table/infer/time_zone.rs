//! Finds the zone of times that have no offset from UTC: in a header, in a column, or by comparing
//! them with another time in the same row. If nothing shows it, the user's zone applies.

use chrono::{Offset, TimeZone};

use super::sample::Sample;
use super::time::{MAX_SHORTEST_DELAY_MS, differences_ms, is_same_clock};
use super::time_candidates::Candidate;
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::header::ColumnHeader;
use crate::format::table::row::TableRow;
use crate::format::table::time_format::{OFFSET_STEP_MS, nearest_offset_ms};
use crate::format::table::vocabulary::LOCAL;
use crate::format::value::motion::median;
use crate::format::value::numbers::number;
use crate::format::value::time_zone::{
    Abbreviation, WrittenZone, named_zone_in, offset_in, usual_offset_s,
};
use crate::format::value::written_time::WrittenTime;
use crate::model::{DAY_MS, HOUR_MS, MINUTE_MS, Timestamp, Tz};

/// No civil time is further than this from what is usual at its longitude.
const MAX_FROM_USUAL_S: f64 = 2.75 * 3600.0;

fn is_utc(header: &ColumnHeader) -> bool {
    offset_in(&header.text) == Some(0)
}

/// Where a row has one date, and the time of day both in UTC and local, decides which of the two
/// the date goes with. If it is the local one, the UTC clock only serves to show the offset.
pub(super) fn pair_local_with_utc_clocks(sample: &Sample, all: &mut Vec<Candidate>) -> Result<()> {
    let has_own_date =
        |candidate: &Candidate| candidate.date().is_some_and(|date| is_utc(&sample.headers[date]));
    let is_dateless_utc = |candidate: &Candidate| {
        candidate.date().is_some()
            && is_utc(&sample.headers[candidate.clock])
            && !has_own_date(candidate)
    };
    let Some(utc) = all.iter().find(|candidate| is_dateless_utc(candidate)).cloned() else {
        return Ok(());
    };
    let Some(date) = utc.date() else { return Ok(()) };
    let is_date_local = sample.headers[date].mentions(LOCAL);
    let is_local_twin = |other: &Candidate| {
        other.date() == Some(date) && !other.has_offset(sample) && is_same_clock(other, &utc)
    };
    let Some(local) = all.iter_mut().find(|other| is_local_twin(other)) else {
        if is_date_local && !sample.is_chosen(Role::Date) {
            let [date_name, clock_name] = [date, utc.clock].map(|column| sample.name(column));
            return Err(Error::new(format!("{date_name} is local, but {clock_name} is in UTC")).with_hint(format!(
                "export both in one zone, or if they never fall on different days, import it with {}",
                sample.flag(Role::Date, date)
            )));
        }
        return Ok(());
    };
    // With the wrong clock, the date changes in the middle of the day.
    let is_with_local = match day_slips(local).cmp(&day_slips(&utc)) {
        std::cmp::Ordering::Equal => {
            is_date_local || local.clock.abs_diff(date) < utc.clock.abs_diff(date)
        }
        fewer_or_more => fewer_or_more.is_lt(),
    };
    if is_with_local {
        local.columns[Role::UtcTime] = Some(utc.clock);
        local.reread(sample);
        all.retain(|candidate| candidate.clock != utc.clock);
    }
    Ok(())
}

/// How often the time leaps by about a day from one row to the next.
fn day_slips(candidate: &Candidate) -> usize {
    let times = Vec::from_iter(candidate.times.iter().flatten());
    times
        .windows(2)
        .filter(|pair| (pair[1].ms_since(*pair[0]).abs() - DAY_MS).abs() < HOUR_MS)
        .count()
}

/// Gives `best` the zone that the table shows for it, and says so in `notes`. `all` are the table's
/// candidates for the time.
pub(super) fn complete(
    sample: &Sample,
    best: &mut Candidate,
    all: &[Candidate],
    notes: &mut Vec<String>,
) -> Result<()> {
    if best.has_offset(sample) || find_zone_column(sample, best)? || find_utc_clock(sample, best) {
        return Ok(());
    }
    let found = match sample.options.time_zone {
        // The user's zone settles whatever a header or another column only suggests.
        Some(zone) => utc_beside_local(best, all, zone),
        None => match zone_in_headers(sample, best)? {
            Some(zone) => Some((zone, "its header")),
            None => by_other_times(sample, best, all)
                .map(|offset_s| (WrittenZone::Offset(offset_s), "another time in its rows")),
        },
    };
    if let Some((zone, source)) = found {
        best.format.zone = Some(zone);
        notes.push(format!(
            "times: read in {}, as {source} shows (--tz corrects this)",
            describe(zone)
        ));
    }
    Ok(())
}

fn describe(zone: WrittenZone) -> String {
    match zone {
        WrittenZone::Named(zone) => zone.to_string(),
        WrittenZone::Offset(0) => "UTC".into(),
        WrittenZone::Offset(offset_s) => {
            let sign = if offset_s < 0 { '-' } else { '+' };
            format!("UTC{sign}{:02}:{:02}", offset_s.abs() / 3600, offset_s.abs() / 60 % 60)
        }
    }
}

/// The offset that `zone` has at about `time`.
fn offset_at(zone: Tz, time: Timestamp) -> i32 {
    zone.offset_from_utc_datetime(&time.utc().naive_utc()).fix().local_minus_utc()
}

/// Takes a column of zones or offsets, if there is one. Fails if a header says that it has zones,
/// and they are unknown.
fn find_zone_column(sample: &Sample, best: &mut Candidate) -> Result<bool> {
    let longitude = best.format.longitude;
    let has_user_zone = sample.options.time_zone.is_some();
    let is_candidate = |&column: &usize| {
        // A header "Zone" has been taken for that of a place's name.
        let is_free = !best.columns.is_taken(column) || best.columns[Role::Name] == Some(column);
        // The zone of a title line holds only if the user names none.
        let is_overruled = sample.headers[column].is_from_heading && has_user_zone;
        is_free && !is_overruled && !sample.is_chosen(Role::TimeZone)
    };
    let candidates = Vec::from_iter((0..sample.headers.len()).filter(is_candidate));
    let by_values = candidates.iter().copied().find(|&column| holds_zones(sample, best, column));
    let Some(column) = best.columns[Role::TimeZone].or(by_values) else {
        let is_unreadable = |&column: &usize| {
            sample.headers[column].is_any_of("timezone tz zeitzone")
                && sample.values(column).next().is_some()
        };
        let is_zone_given = has_user_zone || sample.options.home_zone != Tz::UTC;
        return match candidates.into_iter().find(is_unreadable).filter(|_| !is_zone_given) {
            Some(column) => Err(unknown_zone(&sample.name(column))),
            None => Ok(false),
        };
    };
    // A column that says CET all year means the region's clocks, or else its winter time.
    let values = Vec::from_iter(sample.distinct_values(column));
    if let [value] = values[..]
        && let Some(abbreviation) = Abbreviation::named(&value.to_lowercase(), Some(longitude))
        && abbreviation.region().is_some()
    {
        if !has_user_zone {
            best.format.zone =
                Some(zone_of_abbreviation(abbreviation, best, &sample.name(column))?);
        }
        return Ok(!has_user_zone);
    }
    best.columns[Role::Name].take_if(|own| *own == column);
    best.columns[Role::TimeZone] = Some(column);
    if sample.nearly_always(column, |cell| number(cell).is_some()) {
        best.format.offset_unit_s = unit_of_offsets_s(sample, column, longitude);
    }
    Ok(true)
}

fn unknown_zone(column_name: &str) -> Error {
    Error::new(format!("{column_name} names a time zone that is unknown"))
        .with_hint("import it with --tz ZONE, as in --tz America/Santiago")
}

/// Whether `column` holds the zones of the times of `best`. A code such as CST or a number such as
/// +04 could be anything. It needs a header, a place right after the time, or to suit the
/// longitude.
fn holds_zones(sample: &Sample, best: &Candidate, column: usize) -> bool {
    const MAX_ZONES: usize = 8;
    const MAX_FROM_USUAL_WITHOUT_HEADER_S: f64 = 1.25 * 3600.0;
    let longitude = best.format.longitude;
    let header = &sample.headers[column];
    let is_named = header.suggests(Role::TimeZone);
    let is_zone = |cell: &str| {
        let Some(zone) = WrittenZone::parse(cell, Some(longitude)) else { return false };
        let is_unmistakable = cell.contains([':', '/', ' ']) || offset_in(cell).is_some();
        let suits_place = match zone {
            WrittenZone::Offset(offset_s) => {
                (f64::from(offset_s) - usual_offset_s(longitude)).abs()
                    < MAX_FROM_USUAL_WITHOUT_HEADER_S
                    && WrittenZone::parse(cell, None).is_some()
            }
            WrittenZone::Named(_) => false,
        };
        let is_negative_number = cell.starts_with('-') && number(cell).is_some();
        let is_next = column == best.clock + 1 && cell.len() > 2;
        is_named
            || is_unmistakable
            || !is_negative_number && (is_next || suits_place && number(cell).is_none())
    };
    // "Zone 2" is no offset.
    let holds_offsets = is_named
        && !header.is_any_of("zone zoneid zonename")
        && sample.nearly_always(column, |cell| number(cell).is_some())
        && unit_of_offsets_s(sample, column, longitude).is_some();
    sample.distinct_values(column).len() <= MAX_ZONES
        && (holds_offsets || sample.nearly_always(column, is_zone))
}

/// How many seconds east of UTC a 1 is, in a column of offsets. They may count hours, minutes,
/// seconds or milliseconds, and JavaScript counts its minutes to the west.
fn unit_of_offsets_s(sample: &Sample, column: usize, longitude: f64) -> Option<f64> {
    const MAX_OFFSET_S: f64 = 14.0 * 3600.0;
    let offsets = sample.numbers(column);
    let is_offset = |seconds: f64| {
        seconds.abs() <= MAX_OFFSET_S && seconds * 1000.0 % OFFSET_STEP_MS as f64 == 0.0
    };
    let fits = |&unit_s: &f64| offsets.iter().all(|offset| is_offset(offset * unit_s));
    // +0530 parses as a number too, but means hours and minutes. `None` has it read as text.
    if sample.nearly_always(column, |cell| {
        cell.len() == "+0530".len() && cell.starts_with(['+', '-']) && !cell.contains('.')
    }) && !fits(&1.0)
    {
        return None;
    }
    let unit_s = [3600.0, 60.0, 1.0, 0.001].into_iter().find(fits)?;
    let from_usual_s = |unit_s: f64| (offsets[0] * unit_s - usual_offset_s(longitude)).abs();
    let counts_west = unit_s == 60.0 && from_usual_s(-unit_s) < from_usual_s(unit_s);
    Some(if counts_west { -unit_s } else { unit_s })
}

/// Takes a column that has the same time of day in UTC, beside a full local time.
fn find_utc_clock(sample: &Sample, best: &mut Candidate) -> bool {
    let is_same_in_utc = |&column: &usize| {
        let agrees = |(row, local): (&&TableRow, &Option<Timestamp>)| {
            let utc_ms = WrittenTime::parse_time_cell(row.cell(column), None)?.ms_of_day?;
            let ahead_ms = local.as_ref()?.unix_ms() - utc_ms;
            Some((ahead_ms - nearest_offset_ms(ahead_ms)).abs() < MINUTE_MS)
        };
        let mut rows = sample.rows.iter().zip(&best.times).filter_map(agrees).peekable();
        is_utc(&sample.headers[column])
            && sample.mostly(column, |cell| cell.contains(':'))
            && rows.peek().is_some()
            && rows.all(|agrees| agrees)
    };
    let found = sample.open_to(Role::UtcTime, &best.columns).into_iter().find(is_same_in_utc);
    best.columns[Role::UtcTime] = best.columns[Role::UtcTime].or(found);
    best.columns.has(Role::UtcTime)
}

/// The zone that the header of the time or the date names. Fails if that is unknown or ambiguous.
fn zone_in_headers(sample: &Sample, best: &Candidate) -> Result<Option<WrittenZone>> {
    for column in [Some(best.clock), best.date()].into_iter().flatten() {
        let header = &sample.headers[column];
        let name = sample.name(column);
        if let Some(zone) = named_zone_in(&header.text) {
            return Ok(Some(WrittenZone::Named(zone)));
        }
        if let Some(abbreviation) =
            Abbreviation::in_header(&header.text, Some(best.format.longitude))
        {
            return zone_of_abbreviation(abbreviation, best, &name).map(Some);
        }
        let looks_like_zone = |text: &str| {
            (3..=5).contains(&text.len())
                && text.ends_with(['T', 'Z'])
                && text.bytes().all(|byte| byte.is_ascii_uppercase())
        };
        if header.bracketed().is_some_and(|text| looks_like_zone(text) && text != "GPST") {
            return Err(unknown_zone(&name));
        }
    }
    Ok(None)
}

/// For each other candidate with the same instants in another zone, how many seconds it is ahead of
/// `best`.
fn twins_ahead_s(best: &Candidate, all: &[Candidate]) -> Vec<i32> {
    let twins = all.iter().filter(|other| is_same_clock(other, best));
    let ahead_ms =
        twins.filter_map(|twin| median(differences_ms(twin, best).into_iter().map(|ms| ms as f64)));
    let ahead_s = ahead_ms.map(|ms| (nearest_offset_ms(ms as i64) / 1000) as i32);
    ahead_s.filter(|&seconds| seconds != 0).collect()
}

/// UTC, if the row has the same time again as the user's `zone` shows it. `best` is then not in
/// that zone itself.
fn utc_beside_local(
    best: &Candidate,
    all: &[Candidate],
    zone: Tz,
) -> Option<(WrittenZone, &'static str)> {
    let offset_s = offset_at(zone, *best.times.iter().flatten().next()?);
    twins_ahead_s(best, all)
        .contains(&offset_s)
        .then_some((WrittenZone::Offset(0), "the local time beside it"))
}

/// The offset of `best` that another time in its rows shows. It may switch `best` to that other
/// one.
fn by_other_times(sample: &Sample, best: &mut Candidate, all: &[Candidate]) -> Option<i32> {
    let from_usual_s =
        |offset_s: i32| (f64::from(offset_s) - usual_offset_s(best.format.longitude)).abs();
    // If the row has the same time in two zones, one is taken for UTC and the other for local time.
    // The longitude shows whether local time is ahead of UTC or behind it.
    if let Some(&ahead_s) = twins_ahead_s(best, all).first() {
        let is_best_utc = from_usual_s(ahead_s) < from_usual_s(-ahead_s);
        if from_usual_s(ahead_s).min(from_usual_s(-ahead_s)) > MAX_FROM_USUAL_S {
            return None;
        }
        if !is_best_utc {
            let is_twin =
                |other: &&Candidate| twins_ahead_s(best, std::slice::from_ref(other)) == [ahead_s];
            *best = all.iter().find(is_twin)?.clone();
        }
        return Some(0);
    }
    // A server's time with an offset is later than `best` by the difference of the zones and a
    // delay. The smallest difference has the least delay in it.
    let server = all
        .iter()
        .find(|other| other.has_offset(sample) && other.times.first() != other.times.last())?;
    let shortest_ms = differences_ms(server, best).into_iter().min()?;
    let offset_ms = -nearest_offset_ms(shortest_ms);
    let offset_s = i32::try_from(offset_ms / 1000).ok()?;
    let is_home =
        offset_at(sample.options.home_zone, *best.times.iter().flatten().next()?) == offset_s;
    let is_credible = (shortest_ms + offset_ms).abs() < MAX_SHORTEST_DELAY_MS
        && (offset_s == 0 || from_usual_s(offset_s) <= MAX_FROM_USUAL_S);
    // The user's own zone is better than a fixed offset, since it knows when the clocks change.
    (is_credible && !is_home).then_some(offset_s)
}

/// The zone that `abbreviation` stands for at the times of `best`. Fails for a winter time's name in
/// summer. `name` is that of the column which has it.
fn zone_of_abbreviation(
    abbreviation: Abbreviation,
    best: &Candidate,
    name: &str,
) -> Result<WrittenZone> {
    let offset_s = abbreviation.offset_s();
    let Some(region) = abbreviation.region() else {
        return Ok(WrittenZone::Offset(offset_s));
    };
    // A file that begins in winter and says CET is taken to follow the clocks into summer.
    let first = best.times.iter().flatten().min();
    if first.is_none_or(|&first| offset_at(region, first) == offset_s) {
        return Ok(WrittenZone::Named(region));
    }
    // These names of IANA count their hours to the west.
    let all_year = format!("Etc/GMT{:+}", -offset_s / 3600);
    let hint = format!("import it with --tz {region} for summer time, or with --tz {all_year}");
    Err(Error::new(format!("{name} names a winter time, but its dates are in summer"))
        .with_hint(hint))
}
