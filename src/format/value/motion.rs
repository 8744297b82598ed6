//! Measures how a vehicle would have to move to visit timed positions. A *step* is the move from
//! one of them to the next.

use crate::model::{Position, Timestamp, Trace};

/// What a poor receiver's position may be off by, so that a step this long proves nothing.
pub(crate) const NOISE_M: f64 = 150.0;
/// About 250 km/h. No road vehicle is taken to be faster.
pub(crate) const ROAD_SPEED_LIMIT_MPS: f64 = 70.0;
/// Faster than an airliner with a tail wind.
pub(crate) const FLIGHT_SPEED_LIMIT_MPS: f64 = 350.0;

/// During a step that takes longer than this, the vehicle could have been anywhere.
const MAX_KNOWN_STEP_S: f64 = 1800.0;
/// Within a step, a vehicle is taken to stray from the straight line no faster than this.
const STRAYING_MPS: f64 = 10.0;
/// Fewer positions than this do not show that two recordings disagree.
const MIN_POSITIONS_APART: usize = 3;

/// Where something was, and when.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TimedPosition {
    pub time: Timestamp,
    pub position: Position,
}

impl TimedPosition {
    /// The points of `trace` that have a time, in the trace's order.
    pub fn along(trace: &Trace) -> impl Iterator<Item = Self> {
        let points = trace.points.iter();
        points.filter_map(|point| Some(Self { time: point.time?, position: point.position }))
    }
}

/// The move between two timed positions. Neither value is negative.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub metres: f64,
    pub seconds: f64,
}

impl Step {
    pub fn between(from: TimedPosition, to: TimedPosition) -> Self {
        Self {
            metres: from.position.rough_distance_m(to.position),
            seconds: to.time.seconds_since(from.time).abs(),
        }
    }

    /// Whether the step is faster than a standing receiver drifts.
    pub fn is_moving(self) -> bool {
        const MAX_DRIFT_MPS: f64 = 2.0;
        self.metres > MAX_DRIFT_MPS * self.seconds
    }

    /// Whether the step is too long for this speed, even allowing for noise.
    pub fn is_faster_than(self, speed_mps: f64) -> bool {
        self.metres > NOISE_M + speed_mps * self.seconds
    }
}

/// If the positions of `others` are mostly far from where `track` was at their times, returns the
/// time of the first that is. `track` is in order of time. Positions at times that `track` does not
/// cover are not compared.
pub(crate) fn first_disagreement(
    track: &[TimedPosition],
    others: impl IntoIterator<Item = TimedPosition>,
) -> Option<Timestamp> {
    let mut compared = 0;
    let mut times_apart = Vec::new();
    for other in others {
        let next = track.partition_point(|own| own.time <= other.time);
        let Some(&[before, after]) = track.get(next.saturating_sub(1)..=next) else { continue };
        let step = Step::between(before, after);
        if step.seconds > MAX_KNOWN_STEP_S {
            continue;
        }
        compared += 1;
        let is_out_of_reach = |end: TimedPosition| {
            let to_end = Step::between(end, other);
            let along_step_m = step.metres * to_end.seconds / step.seconds;
            to_end.metres > 2.0 * NOISE_M + along_step_m + STRAYING_MPS * to_end.seconds
        };
        if is_out_of_reach(before) || is_out_of_reach(after) {
            times_apart.push(other.time);
        }
    }
    let is_clear = times_apart.len() >= MIN_POSITIONS_APART && times_apart.len() * 2 > compared;
    times_apart.into_iter().min().filter(|_| is_clear)
}

/// The times at which a vehicle passes `positions`, if it leaves the first at `begin` and reaches
/// the last at `end`, at a steady speed. `None` if that speed is no vehicle's.
pub(crate) fn steady_times(
    positions: &[Position],
    begin: Timestamp,
    end: Timestamp,
) -> Option<Vec<Timestamp>> {
    /// Anything slower is no journey. The period then probably says for how long the line is valid.
    const MIN_SPEED_MPS: f64 = 0.1;
    let mut total_m = 0.0;
    let mut metres_so_far = vec![0.0];
    for pair in positions.windows(2) {
        total_m += pair[0].rough_distance_m(pair[1]);
        metres_so_far.push(total_m);
    }
    let speed_mps = total_m / end.seconds_since(begin);
    let time_at = |metres: f64| begin.plus_ms((metres / speed_mps * 1000.0).round() as i64);
    (MIN_SPEED_MPS..FLIGHT_SPEED_LIMIT_MPS)
        .contains(&speed_mps)
        .then(|| metres_so_far.into_iter().map(time_at).collect())
}

/// The value below which the fraction `share` of `values` lies. `None` if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let index = (values.len() as f64 * share) as usize;
    values.get(index).or(values.last()).copied()
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}
