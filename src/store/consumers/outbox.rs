//! The targets of `[[forward]]`: what each wants, the messages that wait for it, and how many it
//! has taken.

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
    pub vehicles: Vec<String>,
    pub feed: Feed,
    /// A digest of the target's address and of the form of its messages. If a target is renamed in
    /// the settings, it is recognised by this.
    pub traits: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Feed {
    Events { kinds: Vec<EventKind>, zones: Vec<String> },
    Positions { every: Duration },
}

/// How many messages a target has dealt with.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Deliveries {
    pub sent: u64,
    /// Rejected for good.
    pub skipped: u64,
    /// When a message was last taken, by this computer's clock.
    pub last_time: Option<Timestamp>,
}

/// All that is stored of one target, besides its messages.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Subscriber {
    pub subscription: Subscription,
    pub deliveries: Deliveries,
    /// By vehicle: the time of the last position that was queued.
    pub paced: BTreeMap<String, Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MessageBody {
    Event(Event),
    Position(#[serde(with = "QueuedFix")] Fix),
}

/// Keeps serde out of the library's public type.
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
    /// A digest of the vehicle, the time and the kind of message. So it is the same in every file
    /// that has those fixes, and a receiver can tell a repeated message by it.
    pub uid: String,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Message {
    pub key: MessageKey,
    pub vehicle: Vehicle,
    pub content: MessageBody,
}

/// The messages that were delivered or rejected, and have yet to be deleted from the outbox.
/// Deleting them in bulk saves the card a commit for each.
#[derive(Debug, Default)]
pub(crate) struct Receipts {
    pub keys: BTreeSet<MessageKey>,
    pub deliveries: Deliveries,
}

pub(super) fn subscribers(db: &Connection) -> Result<Vec<(String, Subscriber)>> {
    SUBSCRIBERS.read_all(db)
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
            let counted = |(target, subscriber): (String, Subscriber)| {
                let sql = "SELECT count(*) FROM outbox WHERE target = ?";
                let backlog = db.value::<u32>(sql, [&target])?.unwrap_or(0);
                Ok((target, backlog.into(), subscriber.deliveries))
            };
            subscribers(db)?.into_iter().map(counted).collect()
        })
    }

    /// The target's oldest message that has no receipt. One that cannot be read counts as skipped.
    pub fn next_message(&self, target: &str, receipts: &mut Receipts) -> Result<Option<Message>> {
        let sql = "SELECT time, uid, vehicle, content FROM outbox WHERE target = ?
                   ORDER BY time, uid";
        self.store.read(|db| {
            let mut statement = db.prepare_cached(sql)?;
            let mut rows = statement.query([target])?;
            while let Some(row) = rows.next()? {
                let ticket = MessageKey { time: row.get(0)?, uid: row.get(1)? };
                if receipts.keys.contains(&ticket) {
                    continue;
                }
                let content = row.get::<_, String>(3).ok();
                let content = content.and_then(|json| serde_json::from_str(&json).ok());
                if let Some((vehicle, content)) = row.get(2).ok().zip(content) {
                    return Ok(Some(Message { key: ticket, vehicle, content }));
                }
                receipts.keys.insert(ticket);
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
            let is_former = |(name, old): &(&String, &Subscriber)| {
                !wanted.contains_key(*name) && old.subscription == *subscription
            };
            let former = known.iter().find(is_former).map(|(name, _)| name.clone());
            let former = former.filter(|_| !known.contains_key(target));
            if let Some(former) = &former {
                let sql = "UPDATE OR IGNORE outbox SET target = ? WHERE target = ?";
                self.db.run(sql, (target, former))?;
                self.unsubscribe(former)?;
            }
            let old = known.remove(former.as_ref().unwrap_or(target));
            let (deliveries, paced) =
                old.map(|old| (old.deliveries, old.paced)).unwrap_or_default();
            let subscriber = Subscriber { subscription: subscription.clone(), deliveries, paced };
            SUBSCRIBERS.set(self.writer, target, &subscriber)?;
        }
        let remove = |target: String| {
            let lost = self.db.value("SELECT count(*) FROM outbox WHERE target = ?", [&target])?;
            self.writer.change_log().remove_consumer(&Consumer::Forward(target.clone()))?;
            Ok((target, lost.unwrap_or(0)))
        };
        known.into_keys().map(remove).collect()
    }

    pub(super) fn unsubscribe(&mut self, target: &str) -> Result<()> {
        self.db.run("DELETE FROM outbox WHERE target = ?", [target])?;
        SUBSCRIBERS.remove(self.writer, target)
    }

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

    /// Takes over the targets and messages of the file that this one replaces. With
    /// `replaces_queue`, this file's own messages are dropped first.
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

    /// Drops the messages that tell anything of the vehicle's `period`.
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
