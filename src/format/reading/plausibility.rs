//! The test that every import passes, whatever its format: could a vehicle have driven this? It
//! looks at a *chunk* (some thousands of positions) at a time, before that is stored.
//!
//! A *step* is the move from one position of a vehicle to its next. It is *impossible* if it is
//! faster than an airliner, or if the track quickly goes to and fro between two places.
//!
//! Single wild positions pass, since every receiver has them, and the trips leave them out. What
//! fails is the mark of a wrong reading, such as two vehicles that were taken for one.

use std::collections::{BTreeMap, HashMap};

use super::diagnostics::Diagnostics;
use crate::error::{Error, Result, quoted};
use crate::format::value::motion::{
    FLIGHT_SPEED_LIMIT_MPS, NOISE_M, Step, TimedPosition, first_disagreement,
};
use crate::model::{Timestamp, Vehicle};
use crate::plural::counted;

/// A chunk fails if at least this many of its steps are impossible, and over this share of them.
const MIN_IMPOSSIBLE_STEPS: usize = 4;
const MAX_IMPOSSIBLE_SHARE: f64 = 0.3;
/// A file that passes gets a warning if it has at least so many impossible steps.
const NOTABLE_IMPOSSIBLE_STEPS: usize = 10;
/// They must also be this share of all its steps, since a long log has many wild positions.
const NOTABLE_IMPOSSIBLE_SHARE: f64 = 0.01;
/// A receiver's wild positions come back within so many points.
const MAX_WILD_POINTS: usize = 60;
/// A step this long is notable by itself, if it is impossible and the track does not come back.
const NOTABLE_LEAP_M: f64 = 1000.0;
/// A track that goes to and fro between two places is impossible if its steps take at most this
/// long.
const MAX_SHUTTLE_STEP_S: f64 = 180.0;
/// 360 km/h. Over this, a drive is a flight or a misreading.
const NOTABLE_SPEED_MPS: f64 = 100.0;

/// Of the positions that have passed, one is remembered for each period of this length, up to the
/// limit. That is enough to notice a later part of the file that has the same times elsewhere.
const REMEMBERED_PERIOD_MS: i64 = 120_000;
const MAX_REMEMBERED: usize = 100_000;

/// A step that no vehicle could have made.
#[derive(Clone)]
struct Finding {
    vehicle: Option<Vehicle>,
    time: Timestamp,
    step: Step,
}

/// How many steps of each kind there have been.
#[derive(Default)]
struct Counts {
    all: usize,
    impossible: usize,
    /// Those that are more than drift, and those among them that are over [`NOTABLE_SPEED_MPS`].
    moving: usize,
    very_fast: usize,
}

/// Checks the timed positions of one file, a chunk at a time.
#[derive(Default)]
pub(super) struct PlausibilityCheck {
    /// By vehicle, and then by the number of the period.
    remembered: HashMap<Option<Vehicle>, BTreeMap<i64, TimedPosition>>,
    remembered_count: usize,
    counts: Counts,
    first_impossible: Option<Finding>,
    has_notable_leap: bool,
}

impl PlausibilityCheck {
    /// Fails if no vehicles could have driven `chunk`, which has each vehicle's positions in the
    /// file's order.
    pub fn check(&mut self, chunk: BTreeMap<Option<Vehicle>, Vec<TimedPosition>>) -> Result<()> {
        let all_before = self.counts.all;
        let impossible_before = self.counts.impossible;
        let mut first_in_chunk = None;
        for (vehicle, mut points) in chunk {
            self.check_times_are_new(&vehicle, &points)?;
            points.sort_by_key(|point| point.time);
            let first = self.count_steps(&points);
            first_in_chunk =
                first_in_chunk.or(first.map(|(time, step)| Finding { vehicle, time, step }));
        }
        let steps = self.counts.all - all_before;
        let impossible = self.counts.impossible - impossible_before;
        let Some(first) = first_in_chunk else { return Ok(()) };
        if impossible >= MIN_IMPOSSIBLE_STEPS
            && impossible as f64 > MAX_IMPOSSIBLE_SHARE * steps as f64
        {
            return Err(refusal(format!(
                "{impossible} of {steps} steps are impossible, {}",
                first.describe()
            )));
        }
        self.first_impossible.get_or_insert(first);
        Ok(())
    }

    /// Counts the steps of one vehicle's `points`, which are in order of time. Returns the first
    /// that is impossible, and the time at its end.
    fn count_steps(&mut self, points: &[TimedPosition]) -> Option<(Timestamp, Step)> {
        let mut first = None;
        for end in 1..points.len() {
            let step = Step::between(points[end - 1], points[end]);
            self.counts.all += 1;
            self.counts.moving += usize::from(step.is_moving());
            if step.metres <= NOISE_M {
                continue;
            }
            self.counts.very_fast += usize::from(step.is_faster_than(NOTABLE_SPEED_MPS));
            // Whether the points on both sides of the one at `middle` are much nearer to each other
            // than this step is long.
            let turns_back_at = |middle: usize| {
                let around =
                    middle.checked_sub(1).map(|before| points[before]).zip(points.get(middle + 1));
                around.is_some_and(|(before, after)| {
                    Step::between(before, *after).metres < step.metres / 3.0
                })
            };
            let is_too_fast = step.is_faster_than(FLIGHT_SPEED_LIMIT_MPS);
            let is_shuttling = step.metres > 2.0 * NOISE_M
                && step.seconds <= MAX_SHUTTLE_STEP_S
                && turns_back_at(end - 1)
                && turns_back_at(end);
            if is_too_fast || is_shuttling {
                self.counts.impossible += 1;
                first.get_or_insert((points[end].time, step));
            }
            // A receiver's first position is often its last one from another place.
            let is_inside = end > 1 && end + 1 < points.len();
            let is_long_leap = is_too_fast && step.metres > NOTABLE_LEAP_M && is_inside;
            self.has_notable_leap =
                self.has_notable_leap || (is_long_leap && !is_part_of_excursion(points, end));
        }
        first
    }

    /// Fails if the file goes back to times that it has had already, and has the vehicle elsewhere
    /// then. A file that is sorted by vehicle does that with each new one.
    fn check_times_are_new(
        &mut self,
        vehicle: &Option<Vehicle>,
        points: &[TimedPosition],
    ) -> Result<()> {
        let period_of =
            |point: &TimedPosition| point.time.unix_ms().div_euclid(REMEMBERED_PERIOD_MS);
        let remembered = self.remembered.entry(vehicle.clone()).or_default();
        for run in runs(points) {
            let mut run = run.to_vec();
            run.sort_by_key(|point| point.time);
            let Some((first, last)) = run.first().zip(run.last()) else { continue };
            let earlier =
                remembered.range(period_of(first)..=period_of(last)).map(|(_, point)| *point);
            if let Some(time) = first_disagreement(&run, earlier) {
                return Err(refusal(format!(
                    "{} in two places at once from {time} on",
                    subject(vehicle)
                )));
            }
            for period in run.chunk_by(|one, next| period_of(one) == period_of(next)) {
                if self.remembered_count < MAX_REMEMBERED {
                    let is_new = remembered.insert(period_of(&period[0]), period[0]).is_none();
                    self.remembered_count += usize::from(is_new);
                }
            }
        }
        Ok(())
    }

    /// Warns of what was impossible or unlikely, and too little of the file to refuse it.
    pub fn warn(&self, diagnostics: &mut Diagnostics) {
        let Counts { all, impossible, moving, very_fast } = self.counts;
        let are_many = impossible >= NOTABLE_IMPOSSIBLE_STEPS
            && impossible as f64 >= NOTABLE_IMPOSSIBLE_SHARE * all as f64;
        if let Some(first) = &self.first_impossible
            && (are_many || self.has_notable_leap)
        {
            diagnostics.warn(format!(
                "it has {} that no vehicle could have made, {}; check that it has no second vehicle",
                counted(impossible, "step"),
                first.describe()
            ));
        } else if very_fast >= MIN_IMPOSSIBLE_STEPS && very_fast * 2 > moving {
            diagnostics.warn("most of it is faster than 360 km/h; unless it is a flight, check its times and positions");
        }
    }
}

/// Whether the step that ends at `points[end]` leads to wild positions or back from them: the track
/// soon returns to near its start, or has just been near its end. Near the edge of a long chunk,
/// where the rest of that is in another chunk, it is assumed.
fn is_part_of_excursion(points: &[TimedPosition], end: usize) -> bool {
    let [from, to] = [points[end - 1], points[end]];
    let near_m = Step::between(from, to).metres / 2.0;
    let comes_near = |target: TimedPosition, others: &[TimedPosition]| {
        others.iter().any(|&other| Step::between(target, other).metres < near_m)
    };
    let before = &points[end.saturating_sub(MAX_WILD_POINTS)..end];
    let after = &points[end..points.len().min(end + MAX_WILD_POINTS)];
    let is_at_edge_of_chunk =
        points.len() > 10 * MAX_WILD_POINTS && before.len().min(after.len()) < MAX_WILD_POINTS;
    is_at_edge_of_chunk || comes_near(from, after) || comes_near(to, before)
}

/// Splits `points` wherever their times go two minutes or more against the usual direction of the
/// file. A smaller reversal is only a logger's disorder.
fn runs(points: &[TimedPosition]) -> impl Iterator<Item = &[TimedPosition]> {
    let backward = points.windows(2).filter(|pair| pair[1].time < pair[0].time).count();
    let direction = if backward * 2 > points.len() { -1 } else { 1 };
    points
        .chunk_by(move |one, next| direction * next.time.ms_since(one.time) > -REMEMBERED_PERIOD_MS)
}

fn subject(vehicle: &Option<Vehicle>) -> String {
    match vehicle {
        Some(vehicle) => format!("{} is", quoted(vehicle.as_str())),
        None => "it is".into(),
    }
}

impl Finding {
    fn describe(&self) -> String {
        let whose =
            self.vehicle.as_ref().map(|vehicle| format!(" by {}", quoted(vehicle.as_str())));
        let Step { metres, seconds } = self.step;
        let km = metres / 1000.0;
        format!(
            "such as {km:.1} km in {seconds:.0} s{} at {}",
            whose.unwrap_or_default(),
            self.time
        )
    }
}

/// The error for positions that no vehicle could have driven.
pub(super) fn refusal(finding: String) -> Error {
    Error::new(format!("no vehicle could have driven this: {finding}")).with_hint(
        "if it has several vehicles, name their column with --column vehicle=HEADER, or split it; \
         else check --column time=HEADER and --tz; --force stores it as it is",
    )
}
