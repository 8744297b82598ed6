//! The *outbox*: the messages that wait for the `[[forward]]` targets, such as a webhook or an MQTT
//! broker. Also what each target wants, and how many messages it has had.
//!
//! A message stays in the table `outbox` until its target has accepted or rejected it, so none is
//! lost in a restart.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::fleet::{Event, EventKind};
use crate::model::{Fix, Period, Position, Timestamp, Vehicle};
use crate::store::sql::{Queries, copy_rows, digest};
use crate::store::{Consumer, State, Store, Topic, Writer};

/// By the target's name.
pub(super) const SUBSCRIBERS: State<str, Subscriber> = State::new(Topic::Forward);

/// What a target wants. An empty list lets everything pass.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Subscription {
    /// The names of the vehicles whose messages are wanted.
    pub vehicles: Vec<String>,
    pub feed: Feed,
    /// A digest of the target's address and of the form of its messages. If a target is renamed in
    /// the settings, it is recognised by this.
    pub traits: String,
}

/// The kind of messages that a target gets.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Feed {
    /// The events of these kinds, in the zones with these names.
    Events { kinds: Vec<EventKind>, zones: Vec<String> },
    /// Each vehicle's position, at most once in this interval.
    Positions { every: Duration },
}

/// How many messages a target has dealt with.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Deliveries {
    pub sent: u64,
    /// Rejected for good.
    pub skipped: u64,
    /// When the target last accepted a message, by this computer's clock.
    pub last_time: Option<Timestamp>,
}

/// All that is stored of one target, besides its messages.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Subscriber {
    pub subscription: Subscription,
    pub deliveries: Deliveries,
    /// By vehicle: the time of the last position that was queued.
    #[serde(rename = "paced")]
    pub last_position_times: BTreeMap<String, Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MessageBody {
    Event(Event),
    Position(#[serde(with = "QueuedFix")] Fix),
}

/// How a [`Fix`] is stored in a message. `Fix` is a public type of the library, which is not to
/// depend on serde.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Fix")]
struct QueuedFix {
    time: Timestamp,
    position: Position,
    altitude_m: Option<f64>,
    speed_mps: Option<f64>,
    course_deg: Option<f64>,
    quality: Option<u8>,
    satellites: Option<u8>,
    hdop: Option<f64>,
}

/// A message's place in its target's queue.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MessageKey {
    pub time: Timestamp,
    /// A digest of the vehicle, the time and the kind of message. It is the same in every file that
    /// has those fixes, so the target can recognise a repeated message by it.
    pub uid: String,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Message {
    pub key: MessageKey,
    pub vehicle: Vehicle,
    pub content: MessageBody,
}

/// The messages that were delivered or rejected, and have yet to be deleted from the outbox.
/// Deleting many at once spares a memory card a commit for each.
#[derive(Debug, Default)]
pub(crate) struct Receipts {
    pub keys: BTreeSet<MessageKey>,
    pub deliveries: Deliveries,
}

pub(super) fn subscribers(db: &Connection) -> Result<Vec<(String, Subscriber)>> {
    SUBSCRIBERS.read_all(db)
}

fn count_waiting(db: &Connection, target: &str) -> Result<u32> {
    Ok(db.value("SELECT count(*) FROM outbox WHERE target = ?", [target])?.unwrap_or(0))
}

/// Reads the messages that wait for the `[[forward]]` targets.
pub(crate) struct Outbox<'a> {
    store: &'a Store,
}

impl<'a> Outbox<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }

    pub fn subscriptions(&self) -> Result<BTreeMap<String, Subscription>> {
        let all = self.store.read(subscribers)?.into_iter();
        Ok(all.map(|(target, subscriber)| (target, subscriber.subscription)).collect())
    }

    /// Each target, the number of messages that wait for it, and its deliveries so far.
    pub fn backlogs(&self) -> Result<Vec<(String, u64, Deliveries)>> {
        self.store.read(|db| {
            let mut backlogs = Vec::new();
            for (target, subscriber) in subscribers(db)? {
                let waiting = count_waiting(db, &target)?;
                backlogs.push((target, waiting.into(), subscriber.deliveries));
            }
            Ok(backlogs)
        })
    }

    /// The target's oldest message that is not in `receipts`. A message that cannot be read is
    /// added to `receipts` as skipped, so that it does not block the queue.
    pub fn next_message(&self, target: &str, receipts: &mut Receipts) -> Result<Option<Message>> {
        let sql = "SELECT time, uid, vehicle, content FROM outbox WHERE target = ?
                   ORDER BY time, uid";
        self.store.read(|db| {
            let mut statement = db.prepare_cached(sql)?;
            let mut rows = statement.query([target])?;
            while let Some(row) = rows.next()? {
                let key = MessageKey { time: row.get("time")?, uid: row.get("uid")? };
                if receipts.keys.contains(&key) {
                    continue;
                }
                let vehicle = row.get("vehicle").ok();
                let json = row.get::<_, String>("content").ok();
                let content = json.and_then(|json| serde_json::from_str(&json).ok());
                if let (Some(vehicle), Some(content)) = (vehicle, content) {
                    return Ok(Some(Message { key, vehicle, content }));
                }
                receipts.keys.insert(key);
                receipts.deliveries.skipped += 1;
            }
            Ok(None)
        })
    }
}

/// Changes the table `outbox`, and the state of the `[[forward]]` targets.
pub(crate) struct OutboxWriter<'a, 'db> {
    pub(super) db: &'db Connection,
    pub(super) writer: &'a mut Writer<'db>,
}

impl<'a, 'db> OutboxWriter<'a, 'db> {
    pub(in crate::store) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }

    /// Makes these the only targets. Returns the targets that were removed, each with the number of
    /// messages that were still waiting for it.
    pub fn subscribe(
        &mut self,
        wanted: &BTreeMap<String, Subscription>,
    ) -> Result<Vec<(String, u32)>> {
        let mut known = BTreeMap::from_iter(subscribers(self.db)?);
        for (target, subscription) in wanted {
            // A target that has a new name, and the same subscription, keeps its messages.
            let is_former_name = |(name, old): &(&String, &Subscriber)| {
                !wanted.contains_key(*name) && old.subscription == *subscription
            };
            let former_name = known.iter().find(is_former_name).map(|(name, _)| name.clone());
            let former_name = former_name.filter(|_| !known.contains_key(target));
            if let Some(former_name) = &former_name {
                let sql = "UPDATE OR IGNORE outbox SET target = ? WHERE target = ?";
                self.db.run(sql, (target, former_name))?;
                self.unsubscribe(former_name)?;
            }
            let old = known.remove(former_name.as_ref().unwrap_or(target));
            let (deliveries, last_position_times) =
                old.map(|old| (old.deliveries, old.last_position_times)).unwrap_or_default();
            let subscriber =
                Subscriber { subscription: subscription.clone(), deliveries, last_position_times };
            SUBSCRIBERS.set(self.writer, target, &subscriber)?;
        }
        // The targets that are left in `known` are no longer wanted.
        let mut removed = Vec::new();
        for target in known.into_keys() {
            let waiting = count_waiting(self.db, &target)?;
            self.writer.change_log().remove_consumer(&Consumer::Forward(target.clone()))?;
            removed.push((target, waiting));
        }
        Ok(removed)
    }

    pub(super) fn unsubscribe(&mut self, target: &str) -> Result<()> {
        self.db.run("DELETE FROM outbox WHERE target = ?", [target])?;
        SUBSCRIBERS.remove(self.writer, target)
    }

    /// Adds a message for the target, unless the same one is waiting already.
    pub(super) fn queue(
        &self,
        target: &str,
        vehicle: &Vehicle,
        content: &MessageBody,
    ) -> Result<()> {
        let (time, end, kind, zone) = match content {
            MessageBody::Event(event) => {
                (event.time, event.end, event.kind.as_str(), event.zone.as_deref())
            }
            MessageBody::Position(fix) => (fix.time, None, "position", None),
        };
        let uid = digest(format!("{vehicle}\n{time}\n{kind}\n{}", zone.unwrap_or_default()));
        let row =
            (target, time, uid, vehicle, end.unwrap_or(time), serde_json::to_string(content)?);
        self.db.run("INSERT OR IGNORE INTO outbox VALUES (?, ?, ?, ?, ?, ?)", row).map(drop)
    }

    /// Takes the messages that have a receipt out of the queue.
    pub fn acknowledge(&mut self, target: &str, receipts: &Receipts) -> Result<()> {
        for MessageKey { time, uid } in &receipts.keys {
            let sql = "DELETE FROM outbox WHERE target = ? AND time = ? AND uid = ?";
            self.db.run(sql, (target, time, uid))?;
        }
        let Some(mut subscriber) = SUBSCRIBERS.read(self.db, target)? else {
            return Ok(());
        };
        let total = &mut subscriber.deliveries;
        let more = &receipts.deliveries;
        total.sent = total.sent.saturating_add(more.sent);
        total.skipped = total.skipped.saturating_add(more.skipped);
        total.last_time = more.last_time.or(total.last_time);
        SUBSCRIBERS.set(self.writer, target, &subscriber)
    }

    /// Copies the targets and messages from `earlier`, the file that this one replaces in a restore
    /// or after damage. With `replaces_queue`, this file's own messages are dropped first.
    pub(in crate::store) fn take_over(
        &mut self,
        earlier: &Connection,
        replaces_queue: bool,
    ) -> Result<()> {
        SUBSCRIBERS.take_over(self.writer, earlier)?;
        if replaces_queue {
            self.db.run("DELETE FROM outbox", [])?;
        }
        copy_rows(earlier, "SELECT * FROM outbox", self.db, "outbox").map(drop)
    }

    /// Deletes the vehicle's messages that touch `period`, which is being erased or pruned.
    pub(in crate::store) fn drop_messages(&self, vehicle: &Vehicle, period: Period) -> Result<()> {
        let sql = "DELETE FROM outbox WHERE vehicle = ? AND end_time >= ? AND time <= ?";
        self.db.run(sql, (vehicle, period.from, period.to)).map(drop)
    }

    /// Moves the queued messages to a vehicle's new name. They keep their uids, since one of them
    /// may have arrived already.
    pub(in crate::store) fn rename_queued(&self, old: &Vehicle, new: &Vehicle) -> Result<()> {
        self.db.run("UPDATE outbox SET vehicle = ? WHERE vehicle = ?", (new, old)).map(drop)
    }
}
