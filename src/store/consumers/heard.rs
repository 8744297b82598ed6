//! Tells what is happening from what is history, and queues only the first for `[[forward]]`.
//!
//! The collector notes the fixes that it *hears* from a receiver. The replay that first gets to
//! them queues what they bring about, in the same transaction, and takes the note away. No import,
//! pull, merge, rename or change of the rules leaves such a note, so none of them sends anything.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::outbox::{Content, Feed, Subscriber, subscribers};
use crate::error::Result;
use crate::fleet::{Event, EventKind};
use crate::model::{Fix, Origin, Period, Timestamp, Vehicle};
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix};
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{FixCounts, Topic, Writer};

/// A note reaches this far past its last fix, so that not every commit has to rewrite it.
const AHEAD_MS: i64 = 30_000;

/// A vehicle's fixes that were heard, and that no replay has got to yet.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(in crate::store) struct Heard {
    pub from: Timestamp,
    to: Timestamp,
    /// The highest id before them, since a wild date may stretch the period over older fixes.
    after_id: i64,
}

impl Heard {
    pub fn of(db: &Connection, vehicle: &Vehicle) -> Result<Option<Self>> {
        recall(db, Topic::Heard, vehicle.as_str())
    }
}

fn admits<T: PartialEq>(list: &[T], value: Option<&T>) -> bool {
    list.is_empty() || value.is_some_and(|value| list.contains(value))
}

impl Writer<'_> {
    /// Adds fixes that a receiver has just sent.
    pub fn hear(&mut self, vehicle: &Vehicle, fixes: &[Fix]) -> Result<FixCounts> {
        if subscribers(self.db)?.is_empty() {
            return self.add_fixes(vehicle, Origin::Live, fixes);
        }
        let after_id = self.db.value("SELECT max(id) FROM fixes", [])?.unwrap_or(0);
        let counts = self.add_fixes(vehicle, Origin::Live, fixes)?;
        let period = fixes.iter().map(|fix| Period::instant(fix.time)).reduce(Period::hull);
        if let Some(Period { from, to }) = period.filter(|_| counts.new > 0) {
            let ahead = to.plus_ms(AHEAD_MS);
            let mut heard =
                Heard::of(self.db, vehicle)?.unwrap_or(Heard { from, to: ahead, after_id });
            heard.from = heard.from.min(from);
            heard.to = if heard.to < to { ahead } else { heard.to };
            self.remember(Topic::Heard, vehicle.as_str(), &heard)?;
        }
        Ok(counts)
    }

    /// Queues what a replay up to `reached` has made of the heard fixes. `events` are those that it
    /// has added, and that were not yet decided when it got to the first of these fixes.
    pub(in crate::store) fn queue_heard(
        &mut self,
        vehicle: &Vehicle,
        heard: Heard,
        reached: Timestamp,
        events: &[Event],
    ) -> Result<()> {
        let name = vehicle.to_string();
        for (target, mut subscriber) in subscribers(self.db)? {
            let Subscriber { subscription, paced, .. } = &mut subscriber;
            match &subscription.feed {
                _ if !admits(&subscription.vehicles, Some(&name)) => {}
                Feed::Events { kinds, zones } => {
                    let is_wanted = |event: &&Event| {
                        // A gap that ends at a stray fix in the future has not happened.
                        let end = event.end.filter(|_| event.kind == EventKind::SignalGap);
                        end.unwrap_or(event.time) <= heard.to
                            && admits(kinds, Some(&event.kind))
                            && admits(zones, event.zone.as_ref())
                    };
                    for event in events.iter().filter(is_wanted) {
                        self.queue(&target, vehicle, &Content::Event(event.clone()))?;
                    }
                }
                Feed::Positions { every } => {
                    for fix in self.sound_fixes(vehicle, heard, reached)? {
                        // In either direction, or one wild date would silence the vehicle for good.
                        let is_near = |last: &Timestamp| {
                            u128::from(fix.time.ms_since(*last).unsigned_abs()) < every.as_millis()
                        };
                        if !paced.get(&name).is_some_and(is_near) {
                            paced.insert(name.clone(), fix.time);
                            self.queue(&target, vehicle, &Content::Position(fix))?;
                        }
                    }
                    self.remember(Topic::Forward, &target, &subscriber)?;
                }
            }
        }
        match reached < heard.to {
            true => {
                self.remember(Topic::Heard, &name, &Heard { from: reached.plus_ms(1), ..heard })
            }
            false => self.forget(Topic::Heard, &name),
        }
    }

    fn sound_fixes(&self, vehicle: &Vehicle, heard: Heard, reached: Timestamp) -> Result<Vec<Fix>> {
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM fixes
             WHERE id > ? AND +vehicle = ? AND +time BETWEEN ? AND ?
                 AND origin = 'live' AND NOT jump
             ORDER BY +time"
        );
        let params = (heard.after_id, vehicle, heard.from, heard.to.min(reached));
        self.db.rows(&sql, params, |row| Ok(StoredFix::read(row)?.fix))
    }
}
