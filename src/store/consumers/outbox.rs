//! The *outbox*: the messages that wait for the `[[forward]]` targets, such as a webhook or an MQTT
//! broker. Also what each target wants, and how many messages it has had.
//!
//! A message stays in the table `outbox` until its target has accepted or rejected it, so none is
//! lost in a restart.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::set_aside::{self, IS_SET_ASIDE, SetAside};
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
    #[serde(default)]
    pub backlog: BacklogPolicy,
    /// A digest of the target's address and of the form of its messages. If a target is renamed in
    /// the settings, it is recognised by this.
    pub traits: String,
}

/// Which of the positions that could not be sent in time a target gets later.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::VariantArray,
    strum::EnumMessage,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub(crate) enum BacklogPolicy {
    #[default]
    All,
    /// Only each vehicle's last, for a target that takes every position for the present one.
    Newest,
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

/// How many messages a target has yet to get, and has had.
#[derive(Debug, PartialEq)]
pub(crate) struct Backlog {
    pub target: String,
    pub waiting: u32,
    pub set_aside: u32,
    pub deliveries: Deliveries,
}

/// Whether a message in the outbox is in line to be sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum MessageState {
    Waiting,
    /// It has kept failing while later messages arrived.
    SetAside,
}

impl MessageState {
    /// The SQL condition for the rows of `outbox` that are in this state.
    fn condition(self) -> String {
        match self {
            Self::Waiting => format!("NOT {IS_SET_ASIDE}"),
            Self::SetAside => IS_SET_ASIDE.into(),
        }
    }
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

/// What has become of messages since the outbox was last written. Recording many at once spares a
/// memory card a commit for each.
#[derive(Debug, Default)]
pub(crate) struct Receipts {
    /// The messages that were delivered or rejected, and are to be deleted.
    pub keys: BTreeSet<MessageKey>,
    pub set_aside: BTreeMap<MessageKey, SetAside>,
    pub deliveries: Deliveries,
}

impl Receipts {
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.set_aside.is_empty()
    }
}

pub(super) fn subscribers(db: &Connection) -> Result<Vec<(String, Subscriber)>> {
    SUBSCRIBERS.read_all(db)
}

fn count(db: &Connection, target: &str, state: MessageState) -> Result<u32> {
    let sql = format!("SELECT count(*) FROM outbox WHERE target = ? AND {}", state.condition());
    Ok(db.value(&sql, [target])?.unwrap_or(0))
}

/// Reads the messages that wait for the `[[forward]]` targets.
pub(crate) struct Outbox<'a> {
    pub(super) store: &'a Store,
}

impl<'a> Outbox<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }

    pub fn subscriptions(&self) -> Result<BTreeMap<String, Subscription>> {
        let all = self.store.read(subscribers)?.into_iter();
        Ok(all.map(|(target, subscriber)| (target, subscriber.subscription)).collect())
    }

    pub fn backlogs(&self) -> Result<Vec<Backlog>> {
        self.store.read(|db| {
            let mut backlogs = Vec::new();
            for (target, subscriber) in subscribers(db)? {
                backlogs.push(Backlog {
                    waiting: count(db, &target, MessageState::Waiting)?,
                    set_aside: count(db, &target, MessageState::SetAside)?,
                    deliveries: subscriber.deliveries,
                    target,
                });
            }
            Ok(backlogs)
        })
    }

    /// The target's oldest message in `state` that is later than `after`, and is not in `receipts`.
    /// A message that cannot be read is added to `receipts` as skipped, so that it does not block
    /// the queue.
    pub fn oldest_message(
        &self,
        target: &str,
        state: MessageState,
        after: Option<&MessageKey>,
        receipts: &mut Receipts,
    ) -> Result<Option<Message>> {
        let sql = format!(
            "SELECT time, uid, vehicle, content FROM outbox
             WHERE target = ? AND (time, uid) > (coalesce(?, ''), coalesce(?, '')) AND {}
             ORDER BY time, uid",
            state.condition()
        );
        let params = (target, after.map(|key| key.time), after.map(|key| &key.uid));
        self.store.read(|db| {
            let mut statement = db.prepare_cached(&sql)?;
            let mut rows = statement.query(params)?;
            while let Some(row) = rows.next()? {
                let key = MessageKey { time: row.get("time")?, uid: row.get("uid")? };
                if receipts.keys.contains(&key) || receipts.set_aside.contains_key(&key) {
                    continue;
                }
                let vehicle = row.get("vehicle").ok();
                let json = row.get::<_, String>("content").unwrap_or_default();
                let content = match state {
                    MessageState::Waiting => serde_json::from_str(&json),
                    MessageState::SetAside => set_aside::body_in(&json),
                };
                if let (Some(vehicle), Ok(content)) = (vehicle, content) {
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
    /// messages that it had yet to get.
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
            let waiting = count(self.db, &target, MessageState::Waiting)?;
            let set_aside = count(self.db, &target, MessageState::SetAside)?;
            self.writer.change_log().remove_consumer(&Consumer::Forward(target.clone()))?;
            removed.push((target, waiting + set_aside));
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

    /// Deletes the vehicle's messages that wait for the target, since a newer one replaces them.
    pub(super) fn drop_waiting(&self, target: &str, vehicle: &Vehicle) -> Result<()> {
        let sql =
            format!("DELETE FROM outbox WHERE target = ? AND vehicle = ? AND NOT {IS_SET_ASIDE}");
        self.db.run(&sql, (target, vehicle)).map(drop)
    }

    pub fn drop_message(&self, target: &str, key: &MessageKey) -> Result<()> {
        let sql = "DELETE FROM outbox WHERE target = ? AND time = ? AND uid = ?";
        self.db.run(sql, (target, key.time, &key.uid)).map(drop)
    }

    /// Takes the messages that have a receipt out of the queue.
    pub fn acknowledge(&mut self, target: &str, receipts: &Receipts) -> Result<()> {
        for key in &receipts.keys {
            self.drop_message(target, key)?;
        }
        for (key, set_aside) in &receipts.set_aside {
            self.set_aside(target, key, set_aside)?;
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
