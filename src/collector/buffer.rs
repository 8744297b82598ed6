//! The bounded buffer between the sources and the writer.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::model::{Fix, Learned, Timestamp, Vehicle, Waypoint};
use crate::threads::locked;

/// With this many fixes of one vehicle there is no reason to wait for more. Nor does a commit
/// take more, so that it fits on a disk that has little room.
const FULL_BATCH: usize = 2048;
/// Of the commit interval, this much is kept for decoding and for the disk.
const MARGIN: Duration = Duration::from_millis(500);
/// A source that outruns a working writer waits this long for room, rather than lose fixes.
const ROOM_PATIENCE: Duration = Duration::from_secs(2);
const MAX_WAYPOINTS: usize = 10_000;

/// What one vehicle has waiting.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Parcel {
    pub fixes: Vec<Fix>,
    pub waypoints: Vec<Waypoint>,
    pub rollover: Option<Learned>,
}

impl Parcel {
    /// Fixes that were waiting when a week rollover became known are corrected with it.
    fn correct_dates(&mut self, learned: Option<Learned>) {
        let Some(learned) = learned else { return };
        for fix in self.fixes.iter_mut().filter(|fix| learned.uncorrected().contains(fix.time)) {
            fix.time = learned.correct(fix.time);
        }
    }
}

pub(super) type Batch = BTreeMap<Vehicle, Parcel>;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Load {
    /// Fixes that are not on the disk yet.
    pub buffered: usize,
    /// Fixes that found the buffer full.
    pub dropped: u64,
}

#[derive(Default)]
struct State {
    waiting: Batch,
    /// The number of each vehicle's fixes that the writer has in hand.
    in_hand: BTreeMap<Vehicle, usize>,
    due: Option<Instant>,
    delay: Duration,
    limit: usize,
    parked_interval: Option<Duration>,
    dropped: u64,
    /// The time of the fix that came last.
    newest: Option<Timestamp>,
    is_stalled: bool,
    is_closed: bool,
    has_heartbeat: bool,
}

impl State {
    fn room_for(&self, vehicle: &Vehicle) -> usize {
        let waiting = self.waiting.get(vehicle).map_or(0, |parcel| parcel.fixes.len());
        self.limit.saturating_sub(waiting + self.in_hand.get(vehicle).unwrap_or(&0))
    }
}

#[derive(Default)]
pub(super) struct Buffer {
    state: Mutex<State>,
    changed: Condvar,
}

impl Buffer {
    pub fn configure(&self, commit_interval: Duration, limit: usize) {
        let mut state = locked(&self.state);
        (state.delay, state.limit) = (commit_interval - MARGIN.min(commit_interval / 2), limit);
    }

    pub fn set_parked_interval(&self, interval: Option<Duration>) {
        locked(&self.state).parked_interval = interval;
    }

    pub fn parked_interval(&self) -> Option<Duration> {
        locked(&self.state).parked_interval
    }

    pub fn has_waiting(&self, vehicle: &Vehicle) -> bool {
        locked(&self.state).waiting.contains_key(vehicle)
    }

    pub fn push(&self, vehicle: &Vehicle, mut parcel: Parcel) {
        parcel.correct_dates(parcel.rollover);
        // A burst that is larger than the buffer goes in as the writer makes room.
        let rest = parcel.fixes.split_off(parcel.fixes.len().min(FULL_BATCH));
        self.push_piece(vehicle, parcel);
        for fixes in rest.chunks(FULL_BATCH) {
            self.push_piece(vehicle, Parcel { fixes: fixes.to_vec(), ..Parcel::default() });
        }
    }

    fn push_piece(&self, vehicle: &Vehicle, parcel: Parcel) {
        if parcel == Parcel::default() {
            return;
        }
        let must_wait = |state: &mut State| {
            state.room_for(vehicle) < parcel.fixes.len().min(state.limit) && !state.is_stalled
        };
        let mut state = self.wait_while(locked(&self.state), ROOM_PATIENCE, must_wait);
        let (mut room, had_dropped, was_idle) =
            (state.room_for(vehicle), state.dropped > 0, state.due.is_none());
        let State { waiting, dropped, due, delay, newest, .. } = &mut *state;
        let queue = waiting.entry(vehicle.clone()).or_default();
        *newest = parcel.fixes.last().map(|fix| fix.time).or(*newest);
        for fix in parcel.fixes {
            match queue.fixes.last_mut() {
                // The same instant again, now that more of its sentences are in.
                Some(last)
                    if last.time == fix.time
                        && last.position.rough_distance_m(fix.position) < 10.0 =>
                {
                    let earlier = std::mem::replace(last, fix);
                    last.fill_from(&earlier);
                }
                _ if room == 0 => *dropped += 1,
                _ => {
                    queue.fixes.push(fix);
                    room -= 1;
                }
            }
        }
        queue.waypoints.extend(parcel.waypoints);
        queue.waypoints.truncate(MAX_WAYPOINTS);
        queue.rollover = parcel.rollover.or(queue.rollover);
        queue.correct_dates(parcel.rollover);

        let is_full = queue.fixes.len() >= FULL_BATCH || room == 0;
        let deadline = Instant::now() + if is_full { Duration::ZERO } else { *delay };
        *due = Some(due.map_or(deadline, |due| due.min(deadline)));
        if was_idle || is_full {
            self.changed.notify_all();
        }
        if state.dropped > 0 && !had_dropped {
            tracing::error!(
                "{vehicle}: the buffer of {} fixes is full, so newer fixes are dropped and counted",
                state.limit
            );
        }
    }

    fn wait_while<'a>(
        &self,
        state: MutexGuard<'a, State>,
        patience: Duration,
        condition: impl FnMut(&mut State) -> bool,
    ) -> MutexGuard<'a, State> {
        self.changed
            .wait_timeout_while(state, patience, condition)
            .unwrap_or_else(PoisonError::into_inner)
            .0
    }

    /// Waits until a commit is due, and takes what is waiting. Gives an empty batch if nothing has
    /// come within `patience`.
    pub fn take(&self, patience: Duration) -> Batch {
        let mut state = self.wait_while(locked(&self.state), patience, |state| {
            state.due.is_none() && !state.is_closed
        });
        state.has_heartbeat = true;
        if let Some(due) = state.due {
            let wait = due.saturating_duration_since(Instant::now());
            state = self.wait_while(state, wait.min(2 * patience), |state| {
                state.due == Some(due) && !state.is_closed
            });
        }
        if !state.is_closed && state.due.is_some_and(|due| due > Instant::now()) {
            return Batch::new();
        }
        let mut batch = std::mem::take(&mut state.waiting);
        for (vehicle, parcel) in
            batch.iter_mut().filter(|(_, parcel)| parcel.fixes.len() > FULL_BATCH)
        {
            let mut fixes = std::mem::take(&mut parcel.fixes);
            parcel.fixes = fixes.drain(..FULL_BATCH).collect();
            state.waiting.insert(vehicle.clone(), Parcel { fixes, ..Parcel::default() });
        }
        state.due = (!state.waiting.is_empty()).then(Instant::now);
        state.in_hand =
            batch.iter().map(|(vehicle, parcel)| (vehicle.clone(), parcel.fixes.len())).collect();
        batch
    }

    /// Ends the writer's turn. What it could not write goes back to the front.
    pub fn settle(&self, unwritten: Option<Batch>) {
        let mut state = locked(&self.state);
        state.in_hand.clear();
        state.is_stalled = unwritten.is_some();
        for (vehicle, mut older) in unwritten.unwrap_or_default() {
            let newer = state.waiting.remove(&vehicle).unwrap_or_default();
            older.fixes.extend(newer.fixes);
            older.waypoints.extend(newer.waypoints);
            older.rollover = newer.rollover.or(older.rollover);
            older.correct_dates(newer.rollover);
            state.waiting.insert(vehicle, older);
            state.due = Some(Instant::now());
        }
        self.changed.notify_all();
    }

    /// No more will come: from now on the writer takes at once.
    pub fn close(&self) {
        locked(&self.state).is_closed = true;
        self.changed.notify_all();
    }

    /// The time of the fix that came last, if the writer cannot store it.
    pub fn newest_while_stalled(&self) -> Option<Timestamp> {
        let state = locked(&self.state);
        state.newest.filter(|_| state.is_stalled)
    }

    pub fn is_closed(&self) -> bool {
        locked(&self.state).is_closed
    }

    /// Whether the writer has come by since the last call.
    pub fn take_heartbeat(&self) -> bool {
        std::mem::take(&mut locked(&self.state).has_heartbeat)
    }

    pub fn load(&self) -> Load {
        let state = locked(&self.state);
        let waiting = state.waiting.values().map(|parcel| parcel.fixes.len());
        Load {
            buffered: waiting.chain(state.in_hand.values().copied()).sum(),
            dropped: state.dropped,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::tests::fix;

    fn parcel(fixes: impl IntoIterator<Item = Fix>) -> Parcel {
        Parcel { fixes: fixes.into_iter().collect(), ..Parcel::default() }
    }

    #[test]
    fn a_stalled_writer_loses_nothing_up_to_the_bound_and_the_rest_is_counted() {
        let (buffer, van, other) =
            (Buffer::default(), Vehicle::default(), "other".parse().unwrap());
        buffer.configure(Duration::ZERO, 5);
        buffer.push(&van, parcel((0..3).map(fix)));
        buffer.settle(Some(buffer.take(Duration::ZERO)));
        buffer.push(&van, parcel((3..9).map(fix)));
        buffer.push(&other, parcel([fix(0)]));
        assert_eq!(buffer.load(), Load { buffered: 6, dropped: 4 });
        assert_eq!(buffer.take(Duration::ZERO)[&van], parcel((0..5).map(fix)));
        buffer.settle(None);
        assert_eq!(buffer.load().buffered, 0);
    }

    #[test]
    fn a_long_queue_is_taken_in_order_a_commit_at_a_time() {
        let (buffer, van) = (Buffer::default(), Vehicle::default());
        buffer.configure(Duration::ZERO, 100_000);
        buffer.push(&van, parcel((0..3000).map(fix)));
        for expected in [0..2048, 2048..3000] {
            assert_eq!(buffer.take(Duration::ZERO)[&van], parcel(expected.map(fix)));
            buffer.settle(None);
        }
    }

    #[test]
    fn fixes_wait_for_their_commit_and_an_instant_that_comes_again_takes_no_room() {
        let (buffer, van) = (Buffer::default(), Vehicle::default());
        buffer.configure(Duration::from_secs(3600), 5);
        buffer.push(&van, parcel([Fix { hdop: Some(1.0), ..fix(0) }]));
        buffer.push(&van, parcel([Fix { speed_mps: Some(2.0), ..fix(0) }]));
        assert_eq!(buffer.take(Duration::ZERO), Batch::new());
        buffer.close();
        assert_eq!(
            buffer.take(Duration::ZERO)[&van].fixes,
            [Fix { hdop: Some(1.0), speed_mps: Some(2.0), ..fix(0) }]
        );
    }
}
