//! The bounded buffer between the sources' threads, which push fixes, and the writer thread, which
//! commits them to the database.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::model::{Fix, LearnedRollover, Timestamp, Vehicle, Waypoint};
use crate::plural::counted;
use crate::threads::locked;

/// The most fixes of one vehicle in one commit, so that the commit fits on a disk that has little
/// room. Once this many are waiting, the commit is due at once.
const MAX_COMMIT_FIXES: usize = 2048;
/// A commit starts this long before the commit interval ends, to allow for decoding and the disk.
const COMMIT_MARGIN: Duration = Duration::from_millis(500);
/// A source that is faster than a working writer waits this long for room, rather than lose fixes.
const ROOM_TIMEOUT: Duration = Duration::from_secs(2);
/// The most waypoints that one vehicle can have waiting. Later ones are dropped and counted.
const MAX_WAYPOINTS: usize = 10_000;
/// Two fixes of the same time that are closer than this are one fix, reported twice.
const SAME_FIX_M: f64 = 10.0;

/// What one vehicle's receiver has sent and the database does not have yet, in order of arrival.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Pending {
    pub fixes: Vec<Fix>,
    pub waypoints: Vec<Waypoint>,
    /// A GPS week rollover that the receiver's dates have just shown.
    pub rollover: Option<LearnedRollover>,
}

impl Pending {
    fn of_fixes(fixes: Vec<Fix>) -> Self {
        Self { fixes, ..Self::default() }
    }

    /// Drops the waypoints beyond [`MAX_WAYPOINTS`], and adds their number to `dropped`. The first
    /// such loss is logged.
    fn limit_waypoints(&mut self, vehicle: &Vehicle, dropped: &mut u64) {
        let excess = self.waypoints.len().saturating_sub(MAX_WAYPOINTS);
        if excess > 0 && *dropped == 0 {
            tracing::error!(
                "{vehicle}: the buffer of {MAX_WAYPOINTS} waypoints is full, so newer waypoints \
                 are dropped and counted"
            );
        }
        self.waypoints.truncate(MAX_WAYPOINTS);
        *dropped += excess as u64;
    }

    /// Corrects the dates of the fixes that arrived before `rollover` was known.
    fn correct_dates(&mut self, rollover: Option<LearnedRollover>) {
        let Some(rollover) = rollover else { return };
        for fix in &mut self.fixes {
            if rollover.wrongly_dated_period().contains(fix.time) {
                fix.time = rollover.correct(fix.time);
            }
        }
    }
}

/// What the writer takes from the buffer for one commit.
pub(super) type Chunk = BTreeMap<Vehicle, Pending>;

/// How full the buffer is, and what it has lost, over all vehicles.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Load {
    /// Fixes that are not on the disk yet.
    pub buffered: usize,
    /// Fixes that found the buffer full.
    pub dropped: u64,
    /// Waypoints that found the buffer full. An older collector does not send this count.
    #[serde(default)]
    pub dropped_waypoints: u64,
}

/// All that the buffer's mutex guards.
#[derive(Default)]
struct State {
    waiting: BTreeMap<Vehicle, Pending>,
    /// How many of each vehicle's fixes the writer has taken and not yet committed. They count
    /// against `limit`, since a failed commit puts them back.
    in_flight: BTreeMap<Vehicle, usize>,
    /// When the next commit is due. `None` while nothing is waiting.
    due: Option<Instant>,
    /// How long a fix waits for others to share its commit.
    commit_delay: Duration,
    /// The most fixes that one vehicle may have waiting and in flight.
    limit: usize,
    /// If set, a parked vehicle stores only one fix in each such interval. The buffer does not use
    /// this setting. It only hands it from the thread that reloads the settings to the writer.
    parked_interval: Option<Duration>,
    dropped_fixes: u64,
    dropped_waypoints: u64,
    /// The time of the fix that was pushed last.
    last_fix_time: Option<Timestamp>,
    /// Whether the last commit failed. Sources then do not wait for room.
    is_stalled: bool,
    /// Whether the sources have stopped, so that nothing more will be pushed.
    is_closed: bool,
    /// The writer's sign of life: set by [`Buffer::take`], cleared by [`Buffer::take_heartbeat`].
    has_heartbeat: bool,
}

impl State {
    /// How many more fixes the vehicle may push.
    fn room_for(&self, vehicle: &Vehicle) -> usize {
        let waiting = self.waiting.get(vehicle).map_or(0, |pending| pending.fixes.len());
        let in_flight = self.in_flight.get(vehicle).copied().unwrap_or(0);
        self.limit.saturating_sub(waiting + in_flight)
    }
}

/// A bounded queue for each vehicle, with any number of producers and one consumer, the writer.
///
/// The writer follows each [`take`](Self::take) with [`acknowledge`](Self::acknowledge) or
/// [`put_back`](Self::put_back). A fix that finds its queue full is dropped and counted.
#[derive(Default)]
pub(super) struct Buffer {
    state: Mutex<State>,
    changed: Condvar,
}

impl Buffer {
    /// `limit` is the most fixes that are buffered for one vehicle.
    pub fn configure(&self, commit_interval: Duration, limit: usize) {
        let mut state = locked(&self.state);
        state.commit_delay = commit_interval - COMMIT_MARGIN.min(commit_interval / 2);
        state.limit = limit;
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

    /// Appends to the vehicle's queue. May block while the queue is full: see [`ROOM_TIMEOUT`].
    pub fn push(&self, vehicle: &Vehicle, mut incoming: Pending) {
        incoming.correct_dates(incoming.rollover);
        // A burst that is larger than the buffer goes in as the writer makes room.
        let rest = incoming.fixes.split_off(incoming.fixes.len().min(MAX_COMMIT_FIXES));
        self.push_piece(vehicle, incoming);
        for fixes in rest.chunks(MAX_COMMIT_FIXES) {
            self.push_piece(vehicle, Pending::of_fixes(fixes.to_vec()));
        }
    }

    /// `incoming` has at most [`MAX_COMMIT_FIXES`] fixes.
    fn push_piece(&self, vehicle: &Vehicle, incoming: Pending) {
        if incoming == Pending::default() {
            return;
        }
        let must_wait = |state: &mut State| {
            state.room_for(vehicle) < incoming.fixes.len().min(state.limit) && !state.is_stalled
        };
        let mut guard = self.wait_while(locked(&self.state), ROOM_TIMEOUT, must_wait);
        let state = &mut *guard;
        let mut room = state.room_for(vehicle);
        let had_dropped = state.dropped_fixes > 0;
        let was_idle = state.due.is_none();
        if let Some(last) = incoming.fixes.last() {
            state.last_fix_time = Some(last.time);
        }

        let queue = state.waiting.entry(vehicle.clone()).or_default();
        for fix in incoming.fixes {
            if let Some(last) = queue.fixes.last_mut()
                && last.time == fix.time
                && last.position.rough_distance_m(fix.position) < SAME_FIX_M
            {
                // The decoder yields a fix again when more of its NMEA sentences have arrived.
                let earlier = std::mem::replace(last, fix);
                last.fill_from(&earlier);
            } else if room == 0 {
                state.dropped_fixes += 1;
            } else {
                queue.fixes.push(fix);
                room -= 1;
            }
        }
        queue.waypoints.extend(incoming.waypoints);
        queue.limit_waypoints(vehicle, &mut state.dropped_waypoints);
        queue.rollover = incoming.rollover.or(queue.rollover);
        queue.correct_dates(incoming.rollover);

        let is_full = queue.fixes.len() >= MAX_COMMIT_FIXES || room == 0;
        let delay = if is_full { Duration::ZERO } else { state.commit_delay };
        let deadline = Instant::now() + delay;
        state.due = Some(state.due.map_or(deadline, |due| due.min(deadline)));
        if was_idle || is_full {
            self.changed.notify_all();
        }
        if state.dropped_fixes > 0 && !had_dropped {
            tracing::error!(
                "{vehicle}: the buffer of {} is full, so newer fixes are dropped and counted",
                counted(state.limit, "fix")
            );
        }
    }

    fn wait_while<'a>(
        &self,
        state: MutexGuard<'a, State>,
        timeout: Duration,
        condition: impl FnMut(&mut State) -> bool,
    ) -> MutexGuard<'a, State> {
        let waited = self.changed.wait_timeout_while(state, timeout, condition);
        let (state, _timed_out) = waited.unwrap_or_else(PoisonError::into_inner);
        state
    }

    /// Waits until a commit is due, and takes the data for it. Returns an empty chunk if no commit
    /// is due in time, so that the writer can do its other work.
    ///
    /// An empty buffer is watched for up to `timeout`. Data that is waiting gets up to twice
    /// `timeout` to become due: with the writer's timeout of 1 s, that covers the default commit
    /// interval of 2 s in one call.
    pub fn take(&self, timeout: Duration) -> Chunk {
        let due_timeout = 2 * timeout;
        let mut state = self.wait_while(locked(&self.state), timeout, |state| {
            state.due.is_none() && !state.is_closed
        });
        state.has_heartbeat = true;
        if let Some(due) = state.due {
            let until_due = due.saturating_duration_since(Instant::now());
            state = self.wait_while(state, until_due.min(due_timeout), |state| {
                state.due == Some(due) && !state.is_closed
            });
        }
        if !state.is_closed && state.due.is_some_and(|due| due > Instant::now()) {
            return Chunk::new();
        }

        let mut chunk = std::mem::take(&mut state.waiting);
        state.in_flight.clear();
        for (vehicle, pending) in &mut chunk {
            if pending.fixes.len() > MAX_COMMIT_FIXES {
                // The long queue keeps its allocation, which `split_off` would duplicate.
                let mut rest = std::mem::take(&mut pending.fixes);
                pending.fixes = rest.drain(..MAX_COMMIT_FIXES).collect();
                state.waiting.insert(vehicle.clone(), Pending::of_fixes(rest));
            }
            state.in_flight.insert(vehicle.clone(), pending.fixes.len());
        }
        state.due = if state.waiting.is_empty() { None } else { Some(Instant::now()) };
        chunk
    }

    /// Frees the room of the chunk that was taken last, which is now committed.
    pub fn acknowledge(&self) {
        let mut state = locked(&self.state);
        state.in_flight.clear();
        state.is_stalled = false;
        self.changed.notify_all();
    }

    /// Returns a chunk whose commit has failed to the front of the queues.
    pub fn put_back(&self, chunk: Chunk) {
        let mut state = locked(&self.state);
        state.in_flight.clear();
        state.is_stalled = true;
        for (vehicle, mut older) in chunk {
            let newer = state.waiting.remove(&vehicle).unwrap_or_default();
            older.fixes.extend(newer.fixes);
            older.waypoints.extend(newer.waypoints);
            older.limit_waypoints(&vehicle, &mut state.dropped_waypoints);
            older.rollover = newer.rollover.or(older.rollover);
            older.correct_dates(newer.rollover);
            state.waiting.insert(vehicle, older);
            state.due = Some(Instant::now());
        }
        self.changed.notify_all();
    }

    /// Declares that the sources have stopped. From now on [`take`](Self::take) does not wait.
    pub fn close(&self) {
        locked(&self.state).is_closed = true;
        self.changed.notify_all();
    }

    /// The time of the fix that was pushed last. `None` unless commits are failing.
    pub fn newest_while_stalled(&self) -> Option<Timestamp> {
        let state = locked(&self.state);
        if state.is_stalled { state.last_fix_time } else { None }
    }

    /// Whether all that was pushed has been committed: fixes, waypoints and week rollovers.
    pub fn is_empty(&self) -> bool {
        let state = locked(&self.state);
        state.waiting.is_empty() && state.in_flight.is_empty()
    }

    pub fn is_closed(&self) -> bool {
        locked(&self.state).is_closed
    }

    /// Whether the writer has called [`take`](Self::take) since this was last asked, which shows
    /// that it is not stuck.
    pub fn take_heartbeat(&self) -> bool {
        std::mem::take(&mut locked(&self.state).has_heartbeat)
    }

    pub fn load(&self) -> Load {
        let state = locked(&self.state);
        let waiting: usize = state.waiting.values().map(|pending| pending.fixes.len()).sum();
        let in_flight: usize = state.in_flight.values().sum();
        Load {
            buffered: waiting + in_flight,
            dropped: state.dropped_fixes,
            dropped_waypoints: state.dropped_waypoints,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::tests::fix;

    fn pending(fixes: impl IntoIterator<Item = Fix>) -> Pending {
        Pending::of_fixes(fixes.into_iter().collect())
    }

    #[test]
    fn a_stalled_writer_loses_nothing_up_to_the_bound_and_the_rest_is_counted() {
        let buffer = Buffer::default();
        let van = Vehicle::default();
        let other = "other".parse().unwrap();
        buffer.configure(Duration::ZERO, 5);
        buffer.push(&van, pending((0..3).map(fix)));
        buffer.put_back(buffer.take(Duration::ZERO));
        buffer.push(&van, pending((3..9).map(fix)));
        buffer.push(&other, pending([fix(0)]));
        assert_eq!(buffer.load(), Load { buffered: 6, dropped: 4, dropped_waypoints: 0 });
        assert_eq!(buffer.take(Duration::ZERO)[&van], pending((0..5).map(fix)));
        buffer.acknowledge();
        assert_eq!(buffer.load().buffered, 0);
    }

    #[test]
    fn waypoints_beyond_the_bound_are_counted_also_when_a_commit_fails() {
        let buffer = Buffer::default();
        let van = Vehicle::default();
        let waypoints = |count| Pending {
            waypoints: vec![Waypoint::new("Yard", fix(0).position); count],
            ..Pending::default()
        };
        buffer.push(&van, waypoints(MAX_WAYPOINTS + 2));
        assert_eq!(buffer.load().dropped_waypoints, 2);
        let chunk = buffer.take(Duration::ZERO);
        buffer.push(&van, waypoints(3));
        buffer.put_back(chunk);
        assert_eq!(buffer.load().dropped_waypoints, 5);
        assert_eq!(buffer.take(Duration::ZERO)[&van].waypoints.len(), MAX_WAYPOINTS);
    }

    #[test]
    fn a_long_queue_is_taken_in_order_a_commit_at_a_time() {
        let buffer = Buffer::default();
        let van = Vehicle::default();
        buffer.configure(Duration::ZERO, 100_000);
        buffer.push(&van, pending((0..3000).map(fix)));
        for expected in [0..2048, 2048..3000] {
            assert_eq!(buffer.take(Duration::ZERO)[&van], pending(expected.map(fix)));
            buffer.acknowledge();
        }
    }

    #[test]
    fn fixes_wait_for_their_commit_and_a_fix_that_is_reported_twice_is_buffered_once() {
        let buffer = Buffer::default();
        let van = Vehicle::default();
        buffer.configure(Duration::from_secs(3600), 5);
        buffer.push(&van, pending([Fix { hdop: Some(1.0), ..fix(0) }]));
        buffer.push(&van, pending([Fix { speed_mps: Some(2.0), ..fix(0) }]));
        assert_eq!(buffer.take(Duration::ZERO), Chunk::new());
        buffer.close();
        assert_eq!(
            buffer.take(Duration::ZERO)[&van].fixes,
            [Fix { hdop: Some(1.0), speed_mps: Some(2.0), ..fix(0) }]
        );
    }
}
