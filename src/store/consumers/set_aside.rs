//! The messages that are *set aside*: those on which a `[[forward]]` target keeps failing, while it
//! accepts later ones.
//!
//! Such a message stays in its row of the table `outbox`, so erasures, renames, pruning and
//! restores treat it like any other. Only its `content` changes, which is wrapped as
//! [`WrappedContent`].

use serde::{Deserialize, Serialize};

use super::outbox::{Message, MessageBody, MessageKey, Outbox, OutboxWriter};
use crate::error::{Error, Kind, Result};
use crate::model::{Timestamp, Vehicle};
use crate::store::DAMAGE_HINT;
use crate::store::sql::Queries;

/// The SQL condition for a row of `outbox` whose `content` is wrapped. It parses no JSON, so it
/// cannot fail on a damaged row.
pub(super) const IS_SET_ASIDE: &str = r#"(content GLOB '{"set_aside":*')"#;

/// When and why a message was set aside.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SetAside {
    /// By this computer's clock.
    pub since: Timestamp,
    /// The last failure, worded for the user. It holds no secret.
    pub reason: String,
}

/// The JSON in the column `content` of a message that is set aside.
#[derive(Deserialize)]
struct WrappedContent {
    set_aside: SetAside,
    body: MessageBody,
}

#[derive(Debug)]
pub(crate) struct SetAsideMessage {
    pub target: String,
    pub message: Message,
    pub set_aside: SetAside,
}

/// The message in the wrapped `content`.
pub(super) fn body_in(content: &str) -> serde_json::Result<MessageBody> {
    serde_json::from_str(content).map(|wrapped: WrappedContent| wrapped.body)
}

impl Outbox<'_> {
    /// All messages that are set aside, by target and then oldest first.
    pub fn set_aside_messages(&self) -> Result<Vec<SetAsideMessage>> {
        let sql = format!(
            "SELECT target, time, uid, vehicle, content FROM outbox
             WHERE {IS_SET_ASIDE}
             ORDER BY target, time, uid"
        );
        let rows: Vec<(String, Timestamp, String, Vehicle, String)> =
            self.store.read(|db| db.rows(&sql, [], |row| row.try_into()))?;
        let mut messages = Vec::new();
        for (target, time, uid, vehicle, content) in rows {
            let WrappedContent { set_aside, body } =
                serde_json::from_str(&content).map_err(|cause| {
                    Error::new(format!("the table outbox holds the damaged message {uid}"))
                        .with_hint(DAMAGE_HINT)
                        .of_kind(Kind::Damaged)
                        .with_cause(cause)
                })?;
            let message = Message { key: MessageKey { time, uid }, vehicle, content: body };
            messages.push(SetAsideMessage { target, message, set_aside });
        }
        Ok(messages)
    }
}

impl OutboxWriter<'_, '_> {
    /// Sets a waiting message aside. Does nothing if it has been erased meanwhile.
    pub(super) fn set_aside(&self, target: &str, key: &MessageKey, why: &SetAside) -> Result<()> {
        let sql = format!(
            "UPDATE outbox SET content = json_object('set_aside', json(?), 'body', json(content))
             WHERE target = ? AND time = ? AND uid = ? AND NOT {IS_SET_ASIDE}"
        );
        self.db.run(&sql, (serde_json::to_string(why)?, target, key.time, &key.uid)).map(drop)
    }

    /// Lets a message that is set aside wait again, at the place in the queue that its time gives
    /// it.
    pub fn put_back(&self, target: &str, key: &MessageKey) -> Result<()> {
        let sql = format!(
            "UPDATE outbox SET content = content -> 'body'
             WHERE target = ? AND time = ? AND uid = ? AND {IS_SET_ASIDE}"
        );
        self.db.run(&sql, (target, key.time, &key.uid)).map(drop)
    }
}
