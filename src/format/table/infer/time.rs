//! Chooses a table's time among the [`Candidate`]s: the one at which the positions were measured.
//! A row may also have the time at which a server got it, or the same time in another zone.

use std::collections::HashSet;

use super::sample::Sample;
use super::time_candidates::{Candidate, candidates};
use super::track::{self, Point};
use super::{by_header, time_zone};
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::layout::Layout;
use crate::format::table::time_format::{OFFSET_STEP_MS, TimeNotation, nearest_offset_ms};
use crate::format::table::vocabulary::{FIX_TIME, LOCAL, OTHER_TIME};
use crate::format::value::motion::{ROAD_SPEED_LIMIT_MPS, Step, median, quantile};
use crate::format::value::numbers::number;
use crate::model::{DAY_MS, HOUR_MS, MINUTE_MS, Position};

/// Of all the positions in a sample, the fastest is taken to reach the server within this time.
pub(super) const MAX_SHORTEST_DELAY_MS: i64 = 5 * MINUTE_MS;

/// Sets the columns and the format of the time in `layout`. `positions` has one for each row of
/// the sample. Returns the chosen candidate, if the table has any.
pub(super) fn infer(
    sample: &Sample,
    layout: &mut Layout,
    positions: &[Option<Position>],
) -> Result<Option<Candidate>> {
    let mut all = candidates(sample, layout);
    all.iter_mut().for_each(|candidate| add_finer_parts(sample, candidate, positions));
    drop_unlikely_guesses(sample, &mut all);
    time_zone::pair_local_with_utc_clocks(sample, &mut all)?;
    let Some(mut best) = choose(sample, &all, positions) else {
        // A list of places may have dates alone. In a log, the rows are then skipped and counted.
        by_header::assign(sample, [Role::Time].into_iter(), &mut layout.columns);
        return Ok(None);
    };
    check_has_no_rival(sample, &best, &all)?;
    time_zone::complete(sample, &mut best, &all, &mut layout.notes)?;
    if [best.format.time_notation, best.format.date_notation].contains(&TimeNotation::Serial) {
        let year = if sample.serial_extra_days == 0.0 { 1900 } else { 1904 };
        layout.notes.push(format!("times: read as a spreadsheet's count of days since {year}"));
    }
    layout.columns = best.columns;
    layout.time = best.format;
    Ok(Some(best))
}

fn distinct_times(candidate: &Candidate) -> usize {
    candidate.times.iter().flatten().collect::<HashSet<_>>().len()
}

/// The differences between two candidates' times, in the rows that have both.
pub(super) fn differences_ms(later: &Candidate, earlier: &Candidate) -> Vec<i64> {
    let pairs = later.times.iter().zip(&earlier.times);
    pairs.filter_map(|(later, earlier)| Some(later.as_ref()?.ms_since((*earlier)?))).collect()
}

/// Whether two candidates are within two days of each other, as any two times of one row are.
fn is_near(one: &Candidate, other: &Candidate) -> bool {
    let apart_ms = median(differences_ms(one, other).iter().map(|ms| ms.abs() as f64));
    apart_ms.is_some_and(|ms| ms < 2.0 * DAY_MS as f64)
}

/// Whether two candidates give the same instants, but for their zones and their rounding.
pub(super) fn is_same_clock(one: &Candidate, other: &Candidate) -> bool {
    let rounding_ms = if one.lacks_seconds != other.lacks_seconds { MINUTE_MS } else { 1000 };
    let differences = differences_ms(one, other);
    let is_offset =
        |&ms: &i64| (ms - nearest_offset_ms(ms)).abs() < rounding_ms && ms.abs() < 2 * DAY_MS;
    // Over a change of the clocks, the offset has two values. With a date that belongs to the other
    // zone, each of those is also off by a day for some hours.
    let offsets = HashSet::<_>::from_iter(
        differences.iter().map(|&ms| nearest_offset_ms(ms).rem_euclid(DAY_MS)),
    );
    !differences.is_empty() && differences.iter().all(is_offset) && offsets.len() <= 2
}

/// Keeps a *guess* (a candidate of plain numbers under a header that says nothing) only if its
/// times advance like those of a log, and agree roughly with a time that is no guess, if there is
/// one.
fn drop_unlikely_guesses(sample: &Sample, all: &mut Vec<Candidate>) {
    const MIN_TIMES: usize = 3;
    const MAX_USUAL_STEP_MS: f64 = 6.0 * HOUR_MS as f64;
    let sure = all.iter().find(|sure| !sure.is_guess && distinct_times(sure) > 1).cloned();
    all.retain(|candidate| {
        if !candidate.is_guess {
            return true;
        }
        let mut times = Vec::from_iter(candidate.times.iter().flatten());
        times.sort();
        times.dedup();
        let usual_step_ms = median(times.windows(2).map(|pair| pair[1].ms_since(*pair[0]) as f64));
        let advances = times.len() >= MIN_TIMES && usual_step_ms < Some(MAX_USUAL_STEP_MS);
        // The middle half of the differences must lie within 15 minutes. A server's delay does, and
        // that of unrelated numbers which were read as a time of day does not.
        let agrees_with = |sure: &Candidate| {
            let differences = differences_ms(candidate, sure);
            let [low, high] =
                [0.25, 0.75].map(|share| quantile(differences.iter().map(|&ms| ms as f64), share));
            low.zip(high).is_some_and(|(low, high)| {
                low.abs() < DAY_MS as f64 && high - low < OFFSET_STEP_MS as f64
            })
        };
        advances && sure.as_ref().is_none_or(agrees_with)
    });
    // A number of ten digits that goes up by one on each row may be a Unix time or a row's id. It
    // is dropped as an id if the table has other candidates, and all are days away from it.
    let counts_rows = |candidate: &Candidate| {
        let times = Vec::from_iter(candidate.times.iter().flatten());
        let steps_of_one =
            times.windows(2).filter(|pair| pair[1].ms_since(*pair[0]) == 1000).count();
        candidate.is_guess
            && candidate.date().is_none()
            && sample.mostly(candidate.clock, |cell| cell.len() == "1700000000".len())
            && steps_of_one + 1 == times.len()
    };
    let is_redundant = |counter: &Candidate| {
        counts_rows(counter)
            && !all.iter().any(|other| !counts_rows(other) && is_near(counter, other))
    };
    if !all.iter().all(counts_rows) {
        *all = all.iter().filter(|candidate| !is_redundant(candidate)).cloned().collect();
    }
}

/// Fails if `best` is a guess, and another guess is days away from it. One of the two is an id.
fn check_has_no_rival(sample: &Sample, best: &Candidate, all: &[Candidate]) -> Result<()> {
    let is_rival = |other: &&Candidate| best.is_guess && other.is_guess && !is_near(other, best);
    let Some(rival) = all.iter().find(is_rival) else { return Ok(()) };
    let [one, other] = [best.clock, rival.clock];
    Err(Error::new(format!(
        "either {} or {} could hold the time",
        sample.name(one),
        sample.name(other)
    ))
    .with_hint(format!(
        "import it with {} or {}",
        sample.flag(Role::Time, one),
        sample.flag(Role::Time, other)
    )))
}

/// Adds the column of seconds to a time that has only minutes, and that of milliseconds to one that
/// has only seconds. Without a header, such a column must rise wherever rows share their time.
fn add_finer_parts(sample: &Sample, candidate: &mut Candidate, positions: &[Option<Position>]) {
    for (role, whole_ms) in [(Role::Second, MINUTE_MS), (Role::Millisecond, 1000)] {
        let is_whole = candidate.times.iter().flatten().all(|time| time.unix_ms() % whole_ms == 0);
        let tracks = track::by_vehicle(
            sample,
            &candidate.columns,
            &track::points(positions, &candidate.times),
        );
        let is_valid = |value: &f64| match role {
            Role::Second => (0.0..=60.0).contains(value),
            _ => (0.0..1e9).contains(value) && value.fract() == 0.0,
        };
        let is_named = |column: usize| sample.headers[column].rank(role).is_some();
        let follows_minute = |column: usize| {
            role == Role::Second
                && candidate.columns[Role::Minute].is_some_and(|minute| column == minute + 1)
        };
        // The numbers of vehicles that take turns count like this too, but make no even drive.
        let evens_the_drive = |column: usize| {
            let finer = with_finer_part(sample, candidate, role, column);
            let drives =
                track::drives(sample, &finer.columns, &track::points(positions, &finer.times));
            let spacing = Vec::from_iter(track::steps(&drives).map(|step| step.seconds));
            let [short, long] = [0.25, 0.9].map(|share| quantile(spacing.iter().copied(), share));
            short.zip(long).is_some_and(|(short, long)| long <= 2.0 * short)
                && !track::steps(&drives).any(|step| step.is_faster_than(ROAD_SPEED_LIMIT_MPS))
        };
        let mut found = sample.open_to(role, &candidate.columns);
        found.retain(|&column| {
            is_whole
                && sample.nearly_always(column, |cell| number(cell).as_ref().is_some_and(is_valid))
                && (is_named(column)
                    || follows_minute(column)
                    || counts_within_times(sample, column, &tracks) && evens_the_drive(column))
        });
        let best = found.into_iter().max_by_key(|&column| is_named(column));
        if let Some(column) = candidate.columns[role].or(best) {
            *candidate = with_finer_part(sample, candidate, role, column);
        }
    }
}

fn with_finer_part(sample: &Sample, candidate: &Candidate, role: Role, column: usize) -> Candidate {
    let mut finer = candidate.clone();
    finer.columns[role] = Some(column);
    if role == Role::Millisecond {
        // The column may also count microseconds or nanoseconds.
        finer.format.fraction_unit_ms = match sample.numbers(column).into_iter().fold(0.0, f64::max)
        {
            ..1e3 => 1.0,
            ..1e6 => 1e-3,
            _ => 1e-6,
        };
    }
    finer.reread(sample);
    finer
}

/// Whether the numbers in `column` move one way among rows that share a time, and start again with
/// the next time. A counter of rows does not start again.
fn counts_within_times(sample: &Sample, column: usize, tracks: &[Vec<Point>]) -> bool {
    const MIN_SHARE: f64 = 0.9;
    let mut changes_within = Vec::new();
    let mut changes_between = Vec::new();
    for pair in tracks.iter().flat_map(|track| track.windows(2)) {
        let [from, to] =
            [pair[0], pair[1]].map(|point| number(sample.rows[point.row].cell(column)));
        let Some((from, to)) = from.zip(to) else { continue };
        let is_same_time = pair[0].at.time == pair[1].at.time;
        if is_same_time { &mut changes_within } else { &mut changes_between }.push(to - from);
    }
    let Some(direction) = median(changes_within.iter().copied()) else { return false };
    let mostly = |changes: &[f64], sign: f64| {
        let count = changes.iter().filter(|&change| change * sign > 0.0).count();
        changes.len() > 1 && count as f64 >= MIN_SHARE * changes.len() as f64
    };
    mostly(&changes_within, direction) && mostly(&changes_between, -direction)
}

/// How much the speed that a candidate implies changes from one step to the next, on average, in
/// m/s. The times at which a server got positions in batches make it leap about. An impossible
/// step counts as the largest change.
fn unevenness_mps(sample: &Sample, candidate: &Candidate, positions: &[Option<Position>]) -> f64 {
    let drives =
        track::drives(sample, &candidate.columns, &track::points(positions, &candidate.times));
    let steps = Vec::from_iter(track::steps(&drives));
    // A single wild position must not outweigh all other steps.
    let speed = |step: &Step| (step.metres / step.seconds.max(1.0)).min(ROAD_SPEED_LIMIT_MPS);
    let changes: f64 = steps.windows(2).map(|pair| (speed(&pair[1]) - speed(&pair[0])).abs()).sum();
    let impossible = steps.iter().filter(|step| step.is_faster_than(ROAD_SPEED_LIMIT_MPS)).count();
    (changes + impossible as f64 * ROAD_SPEED_LIMIT_MPS) / steps.len().max(1) as f64
}

/// Keeps the candidates that pass `test`, unless none does.
fn prefer(all: &mut Vec<&Candidate>, test: impl Fn(&Candidate) -> bool) {
    if all.iter().any(|candidate| test(candidate)) {
        all.retain(|candidate| test(candidate));
    }
}

/// Narrows the candidates down: first by what their values show, and then by their headers.
fn choose(sample: &Sample, all: &[Candidate], positions: &[Option<Position>]) -> Option<Candidate> {
    /// A candidate is dropped if it is this many times as uneven as the best, plus the margin.
    const UNEVENNESS_RATIO: f64 = 2.0;
    const UNEVENNESS_MARGIN_MPS: f64 = 1.0;
    let header = |candidate: &Candidate| &sample.headers[candidate.clock];
    let mut left = Vec::from_iter(all);
    let readable = |candidate: &Candidate| candidate.times.iter().flatten().count();
    let most_readable = all.iter().map(readable).max()?;
    prefer(&mut left, |candidate| readable(candidate) * 2 > most_readable);
    // The time at which a trip began stays the same for many rows.
    let most_distinct = left.iter().map(|candidate| distinct_times(candidate)).max()?;
    prefer(&mut left, |candidate| distinct_times(candidate) > (most_distinct / 10).max(1));
    if left.len() > 1 {
        let unevenness = |candidate: &Candidate| unevenness_mps(sample, candidate, positions);
        let least = left.iter().map(|candidate| unevenness(candidate)).fold(f64::MAX, f64::min);
        prefer(&mut left, |candidate| {
            unevenness(candidate) <= least * UNEVENNESS_RATIO + UNEVENNESS_MARGIN_MPS
        });
    }
    let plausible = left.clone();
    prefer(&mut left, |candidate| !header(candidate).mentions(OTHER_TIME));
    prefer(&mut left, |candidate| header(candidate).is_any_of(FIX_TIME));
    let by_header = |candidate: &&Candidate| {
        let rank = header(candidate).rank(Role::Time);
        (rank.is_none(), rank)
    };
    left.sort_by_key(by_header);
    // Nothing can arrive before it is measured.
    let earliest = left
        .into_iter()
        .reduce(|best, other| if is_earlier(sample, other, best) { other } else { best })?;
    // The same instants may be there again, with their offset or with more digits.
    let mut twins = plausible;
    twins.retain(|twin| is_same_clock(twin, earliest));
    prefer(&mut twins, |twin| !twin.lacks_seconds);
    prefer(&mut twins, |twin| twin.has_offset(sample));
    prefer(&mut twins, |twin| !header(twin).mentions(LOCAL));
    prefer(&mut twins, |twin| !header(twin).mentions(OTHER_TIME));
    Some(twins.into_iter().min_by_key(by_header).unwrap_or(earliest).clone())
}

/// Whether `one` comes before `other` by a delay, as a device's time comes before a server's. The
/// two may also be in different zones.
fn is_earlier(sample: &Sample, one: &Candidate, other: &Candidate) -> bool {
    let delays = differences_ms(other, one);
    let usual_ms = median(delays.iter().map(|&ms| ms as f64)).unwrap_or(0.0);
    if usual_ms.abs() < OFFSET_STEP_MS as f64 || one.has_offset(sample) && other.has_offset(sample)
    {
        return usual_ms > 0.0;
    }
    // Zones differ by a multiple of half an hour. If `one` is earlier, the smallest difference lies
    // just above such a multiple, since the shortest delay is a few seconds.
    let shortest_ms = delays.into_iter().min();
    shortest_ms
        .is_some_and(|ms| (1..MAX_SHORTEST_DELAY_MS).contains(&ms.rem_euclid(2 * OFFSET_STEP_MS)))
}

/// Fails if the rows show a clock that starts again while the drive goes on: one of 12 hours whose
/// AM and PM were not found, or one whose date does not change at midnight. `tracks` are in the
/// file's order.
pub(super) fn check_clock(sample: &Sample, layout: &Layout, tracks: &[Vec<Point>]) -> Result<()> {
    let Some(clock) = layout.columns.clock() else { return Ok(()) };
    let direction = if layout.is_newest_first { -1 } else { 1 };
    let hour_of = |point: &Point| point.at.time.unix_ms().rem_euclid(DAY_MS) / HOUR_MS;
    // Whether a step goes from the hour `from` back to the hour `to`, and would be an ordinary step
    // if it went on by `period_ms`.
    let starts_again = |pair: &[Point], [from, to]: [i64; 2], period_ms: i64| {
        let [before, after] = if direction == 1 { [pair[0], pair[1]] } else { [pair[1], pair[0]] };
        let step_ms = after.at.time.ms_since(before.at.time) + period_ms;
        [hour_of(&before), hour_of(&after)] == [from, to]
            && (0..HOUR_MS).contains(&step_ms)
            && before.step_to(&after).metres < ROAD_SPEED_LIMIT_MPS * step_ms as f64 / 1000.0
    };
    let steps = || tracks.iter().flat_map(|track| track.windows(2));
    let name = sample.name(clock);
    if steps().any(|pair| starts_again(pair, [23, 0], DAY_MS)) {
        return Err(Error::new(format!("{name} passes midnight, but the date stays the same"))
            .with_hint("name the right columns with --column date=HEADER --column time=HEADER"));
    }
    let has_12_hours = tracks.iter().flatten().all(|point| (1..=12).contains(&hour_of(point)));
    if layout.has(Role::AmPm) || !has_12_hours {
        return Ok(());
    }
    // A header such as "vm/nm" lists the column's own values.
    let may_be_half_day = |&column: &usize| {
        let header = sample.headers[column].text.to_lowercase();
        let is_listed =
            |cell: &str| header.split('/').any(|half| half.trim() == cell.to_lowercase());
        let is_abbreviation =
            |cell: &str| cell.ends_with('.') && cell.chars().count() <= "vorm.".len();
        column.abs_diff(clock) == 1
            && !sample.is_chosen(Role::AmPm)
            && sample.distinct_values(column).len() <= 2
            && !header.contains("on/off")
            && sample.nearly_always(column, |cell| {
                header.contains('/') && is_listed(cell) || is_abbreviation(cell)
            })
    };
    if let Some(column) = sample.free_columns(&layout.columns).into_iter().find(may_be_half_day) {
        return Err(Error::new(format!(
            "{} may say AM or PM, in words that are unknown",
            sample.name(column)
        ))
        .with_hint(
            "write AM and PM in it, or if it is something else, import it with --column am_pm=",
        ));
    }
    if steps().any(|pair| starts_again(pair, [12, 1], DAY_MS / 2)) {
        return Err(Error::new(format!("{name} has a 12-hour clock, and no column says AM or PM"))
            .with_hint(
                "export it with a 24-hour clock, or name that column with --column am_pm=HEADER",
            ));
    }
    Ok(())
}
