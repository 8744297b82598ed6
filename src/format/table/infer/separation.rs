//! Measures whether a *label* on each point, such as its row's value in one column, splits one
//! unlikely track into several likely ones. It does if the labels are vehicles, or if one of them
//! marks bad positions.
//!
//! A *change* is a step of the track, in order of time, at which the label changes. It is a
//! *return* if the new label has been there before. It is a *leap* if it is long, and no part of a
//! drive that goes on through it.

use std::collections::HashMap;
use std::hash::Hash;

use super::track::{Point, is_driving, leads_onward};
use crate::format::value::motion::{NOISE_M, ROAD_SPEED_LIMIT_MPS, Step};

/// A leap is at least this many times as long as a step next to it.
const LEAP_RATIO: f64 = 1.5;
/// Returns are detours if they are this many times as long as the steps from their label's own last
/// point.
const DETOUR_RATIO: f64 = 1.25;
/// Labels that follow one another are apart if each begins at least this far from the last one's
/// end.
const MIN_HANDOVER_M: f64 = 1000.0;

/// What the positions say about a label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Evidence {
    /// The track goes on as usual where the label changes.
    None,
    /// The labels follow one another, and each begins far from where the last one ended. Trips do
    /// that too, if the logger is off between them.
    FarApart,
    /// The track leaps to and fro with the label, though at a possible speed.
    Detours,
    /// No vehicle could make the changes.
    ImpossibleSpeeds,
}

/// How a label splits a track.
#[derive(Debug, Clone, Copy)]
pub(super) struct Separation {
    pub evidence: Evidence,
    /// The length of all the labels' tracks together, with a charge for each label. Of several
    /// labels that split a track, the true one has the lowest.
    pub cost_m: f64,
    /// Whether each label's own points make a drive, as opposed to standing or being scattered.
    pub is_each_driving: bool,
    /// The share of the changes that are longer than noise.
    pub far_share: f64,
    /// How often a label comes back, on average.
    pub returns_per_label: f64,
}

/// One step at which the label changes.
struct Change {
    step: Step,
    is_leap: bool,
    /// For a return, the step to the same point from its label's last one.
    own_step: Option<Step>,
}

/// Whether the step that ends at `track[end]` is a leap. `is_change(index)` says whether the label
/// changes at the step that ends at `track[index]`.
fn is_leap(track: &[Point], end: usize, is_change: impl Fn(usize) -> bool) -> bool {
    let [from, to] = [&track[end - 1], &track[end]];
    let metres = from.step_to(to).metres;
    let before = end.checked_sub(2).map(|index| &track[index]);
    let after = track.get(end + 1);
    let goes_on = before.is_some_and(|before| leads_onward([before, from, to]))
        || after.is_some_and(|after| leads_onward([from, to, after]));
    // Where a vehicle turns round, the steps on both sides are as long as the one between them.
    let is_like = |neighbour: Step| neighbour.metres * LEAP_RATIO > metres;
    let is_turn = before.is_some_and(|before| !is_change(end - 1) && is_like(before.step_to(from)))
        && after.is_some_and(|after| !is_change(end + 1) && is_like(to.step_to(after)));
    metres > NOISE_M && !goes_on && !is_turn
}

/// Measures how the labels that `label_of` gives split `track`, which is in order of time.
pub(super) fn separation<L: Eq + Hash>(
    track: &[Point],
    label_of: impl Fn(&Point) -> L,
) -> Separation {
    let is_change = |end: usize| label_of(&track[end - 1]) != label_of(&track[end]);
    let mut own_tracks = HashMap::<L, Vec<Point>>::new();
    let mut changes = Vec::new();
    let mut own_steps = Vec::new();
    for (index, point) in track.iter().enumerate() {
        let own_track = own_tracks.entry(label_of(point)).or_default();
        let own_step = own_track.last().map(|last| last.step_to(point));
        own_track.push(*point);
        own_steps.extend(own_step);
        if index > 0 && is_change(index) {
            let step = track[index - 1].step_to(point);
            changes.push(Change { step, is_leap: is_leap(track, index, is_change), own_step });
        }
    }
    let whole_m: f64 = track.windows(2).map(|pair| pair[0].step_to(&pair[1]).metres).sum();
    // Each label removes one step from the total, so a column with many labels would always win.
    // Each is therefore charged a little more than an average step.
    let charge_m = LEAP_RATIO * whole_m / track.len().max(1) as f64 * own_tracks.len() as f64;
    let far_changes = changes.iter().filter(|change| change.step.metres > NOISE_M).count();
    let returns = changes.iter().filter(|change| change.own_step.is_some()).count();
    Separation {
        evidence: evidence(&changes, &own_steps, track.len()),
        cost_m: own_steps.iter().map(|step| step.metres).sum::<f64>() + charge_m,
        is_each_driving: own_tracks.values().all(|points| is_driving(points)),
        far_share: far_changes as f64 / changes.len().max(1) as f64,
        returns_per_label: returns as f64 / own_tracks.len().max(1) as f64,
    }
}

/// `own_steps` are the steps within each label's own track, and `points` is the number of points in
/// the whole track.
fn evidence(changes: &[Change], own_steps: &[Step], points: usize) -> Evidence {
    let count =
        |test: &dyn Fn(&Change) -> bool| changes.iter().filter(|change| test(change)).count();
    let far_changes = count(&|change| change.step.metres > NOISE_M);
    let is_impossible = |step: Step| step.is_faster_than(ROAD_SPEED_LIMIT_MPS);
    let impossible_changes = count(&|change| is_impossible(change.step));
    let impossible_own_steps = own_steps.iter().filter(|&&step| is_impossible(step)).count();
    // One wild position makes an impossible change of any label that changes often. So a quarter of
    // the long changes must be impossible, and the labels' own tracks must have far fewer such
    // steps.
    if impossible_changes * 4 >= far_changes.max(1)
        && impossible_changes >= 4 * impossible_own_steps
    {
        return Evidence::ImpossibleSpeeds;
    }
    let returns =
        || changes.iter().filter_map(|change| Some((change.step.metres, change.own_step?.metres)));
    let returns_m: f64 = returns().map(|(metres, _)| metres).sum();
    let own_returns_m: f64 = returns().map(|(_, own_metres)| own_metres).sum();
    // Labels that take turns row by row need no leaps. If they were one vehicle, each label's own
    // steps would be twice as long as the changes, and the test below would fail.
    let is_alternating = far_changes * 2 > points;
    let are_changes_leaps = count(&|change| change.is_leap) * 3 > far_changes * 2;
    if returns_m > DETOUR_RATIO * own_returns_m + NOISE_M && (are_changes_leaps || is_alternating) {
        return Evidence::Detours;
    }
    let is_handover = |change: &Change| {
        change.own_step.is_none() && change.is_leap && change.step.metres > MIN_HANDOVER_M
    };
    if !changes.is_empty() && changes.iter().all(is_handover) {
        Evidence::FarApart
    } else {
        Evidence::None
    }
}
