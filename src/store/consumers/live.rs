//! Queues live events and positions for the `[[forward]]` targets, and keeps history out of the
//! queue.
//!
//! Events are found by a *replay*, which reads a vehicle's stored fixes in order, whether they are
//! new or old. So when the collector stores a receiver's fixes, it also stores a *live window*, the
//! period of those fixes. The first replay that reaches the window queues its events and positions,
//! and removes the window in the same transaction. An import, a pull, a merge, a rename or a change
//! of the settings stores no window, so none of them sends anything.

use std::time::Duration;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::outbox::{BacklogPolicy, Feed, MessageBody, OutboxWriter, Subscriber, subscribers};
use crate::error::Result;
use crate::fleet::{Event, EventKind};
use crate::model::{Fix, Period, Timestamp, Vehicle};
use crate::store::consumers::outbox::SUBSCRIBERS;
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix};
use crate::store::sql::Queries;
use crate::store::{State, Topic};

/// Each vehicle's live window, while it has one.
const LIVE_WINDOW: State<Vehicle, LiveWindow> = State::new(Topic::LiveWindow);

/// A window reaches this far past its last fix, so that not every commit has to rewrite it.
const MARGIN_MS: i64 = 30_000;

/// A vehicle's live fixes that no replay has reached yet.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(in crate::store) struct LiveWindow {
    pub from: Timestamp,
    to: Timestamp,
    /// The highest id in `fixes` before the window's fixes were stored. A fix with a wrong date may
    /// stretch the window over older fixes, which this id keeps out.
    after_id: i64,
}

impl LiveWindow {
    pub fn of(db: &Connection, vehicle: &Vehicle) -> Result<Option<Self>> {
        LIVE_WINDOW.read(db, vehicle)
    }
}

/// Whether a subscription's `list` lets `value` pass. An empty list lets everything pass.
fn admits<T: PartialEq>(list: &[T], value: Option<&T>) -> bool {
    list.is_empty() || value.is_some_and(|value| list.contains(value))
}

impl OutboxWriter<'_, '_> {
    /// Opens or widens the vehicle's live window around `fixes`, whose ids are above `after_id`.
    pub(in crate::store) fn widen_live_window(
        &mut self,
        vehicle: &Vehicle,
        fixes: &[Fix],
        after_id: i64,
    ) -> Result<()> {
        let period = fixes.iter().map(|fix| Period::instant(fix.time)).reduce(Period::hull);
        let Some(Period { from, to }) = period else { return Ok(()) };
        if subscribers(self.db)?.is_empty() {
            return Ok(());
        }
        let with_margin = to.plus_ms(MARGIN_MS);
        let new = LiveWindow { from, to: with_margin, after_id };
        let mut window = LiveWindow::of(self.db, vehicle)?.unwrap_or(new);
        window.from = window.from.min(from);
        if window.to < to {
            window.to = with_margin;
        }
        LIVE_WINDOW.set(self.writer, vehicle, &window)
    }

    /// Queues the messages of a replay that has read the fixes up to the time `reached`, and takes
    /// that part off the window. `events` are the events that the replay has added, without those
    /// that were settled before the window began.
    pub(in crate::store) fn queue_live_messages(
        &mut self,
        vehicle: &Vehicle,
        window: LiveWindow,
        reached: Timestamp,
        events: &[Event],
    ) -> Result<()> {
        let name = vehicle.to_string();
        for (target, mut subscriber) in subscribers(self.db)? {
            let Subscriber { subscription, last_position_times, .. } = &mut subscriber;
            match &subscription.feed {
                _ if !admits(&subscription.vehicles, Some(&name)) => {}
                Feed::Events { kinds, zones } => {
                    let is_wanted = |event: &&Event| {
                        // A loss of signal that ends after the window ends at a fix with a stray
                        // future date, and has not really happened.
                        let end = event.end.filter(|_| event.kind == EventKind::SignalGap);
                        end.unwrap_or(event.time) <= window.to
                            && admits(kinds, Some(&event.kind))
                            && admits(zones, event.zone.as_ref())
                    };
                    for event in events.iter().filter(is_wanted) {
                        self.queue(&target, vehicle, &MessageBody::Event(event.clone()))?;
                    }
                }
                Feed::Positions { every } => {
                    for fix in self.live_fixes_in(vehicle, window, reached)? {
                        // The interval counts backwards too. Otherwise one fix with a future date
                        // would hold back all later positions.
                        let is_too_soon = last_position_times.get(&name).is_some_and(|&last| {
                            Duration::from_millis(fix.time.ms_since(last).unsigned_abs()) < *every
                        });
                        if !is_too_soon {
                            last_position_times.insert(name.clone(), fix.time);
                            if subscription.backlog == BacklogPolicy::Newest {
                                self.drop_waiting(&target, vehicle)?;
                            }
                            self.queue(&target, vehicle, &MessageBody::Position(fix))?;
                        }
                    }
                    SUBSCRIBERS.set(self.writer, &target, &subscriber)?;
                }
            }
        }
        if reached < window.to {
            let rest = LiveWindow { from: reached.plus_ms(1), ..window };
            LIVE_WINDOW.set(self.writer, vehicle, &rest)
        } else {
            LIVE_WINDOW.remove(self.writer, vehicle)
        }
    }

    /// The window's fixes up to `reached`, without the *jumps*, which the vehicle cannot have
    /// reached.
    fn live_fixes_in(
        &self,
        vehicle: &Vehicle,
        window: LiveWindow,
        reached: Timestamp,
    ) -> Result<Vec<Fix>> {
        // Each `+` keeps SQLite from an index, since the range of ids is far shorter.
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM fixes
             WHERE id > ? AND +vehicle = ? AND +time BETWEEN ? AND ?
                 AND origin = 'live' AND NOT jump
             ORDER BY +time"
        );
        let params = (window.after_id, vehicle, window.from, window.to.min(reached));
        self.db.rows(&sql, params, |row| Ok(StoredFix::read(row)?.fix))
    }
}
