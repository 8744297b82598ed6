//! Small values that must outlast a restart, stored as JSON in the table `memos`.
//!
//! Each [`Topic`] has one [`State`] constant, which fixes the types of its keys and values. That
//! constant is declared beside the code that owns it.

use std::borrow::Borrow;
use std::marker::PhantomData;

use rusqlite::Connection;
use rusqlite::types::Value::Text;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sql::{Queries, readable_rows};
use super::{DAMAGE_HINT, Store, Writer};
use crate::error::{Error, Kind, Result};
use crate::model::Vehicle;

/// The kinds of state. Their names, as strum spells them, are in the column `topic`, and so are
/// part of the file format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Topic {
    /// The state of a vehicle's trips at the time up to which it was pruned.
    Anchor,
    /// The backups that were made.
    Backup,
    /// How a vehicle's handset speaks its protocol.
    Dialect,
    /// How an export job last ran.
    Export,
    /// The settings with which trips were worked out.
    #[strum(serialize = "fleet")]
    Parameters,
    /// What a `[[forward]]` target wants, and has had.
    Forward,
    /// The time up to which a vehicle was pruned.
    Horizon,
    /// The random name of this database.
    Identity,
    /// The highest row ids before a file was imported.
    Imported,
    /// How far an export job had got under format 3.
    Inherited,
    /// The live fixes that are yet to be queued for forwarding.
    #[strum(serialize = "heard")]
    LiveWindow,
    /// The rows that the batches' periods include.
    Measured,
    /// How far another file has been merged.
    Merged,
    /// How far the naming of trips' places after waypoints has got.
    Places,
    /// How a vehicle's last pull from its handset went.
    Pull,
    /// By how many GPS week rollovers a vehicle's stored fixes were corrected.
    Redated,
    /// A token that changes when a stored point does.
    Rewritten,
    /// The GPS week rollover of a vehicle's receiver.
    Rollover,
    /// The salvages of damaged files.
    Salvage,
    /// How the sync to a server last went.
    Sync,
    /// What was pruned before an export or a server got it.
    Undelivered,
}

impl Topic {
    fn name(self) -> &'static str {
        self.into()
    }

    /// Deletes the value under `key`, whatever its type.
    pub(super) fn remove(self, writer: &Writer, key: &str) -> Result<()> {
        let sql = "DELETE FROM memos WHERE topic = ? AND subject = ?";
        writer.db.run(sql, (self.name(), key)).map(drop)
    }

    /// Moves the value of the vehicle `old` to `new`. If `new` has a value already, it keeps that,
    /// and the value of `old` is dropped.
    pub(super) fn move_value(self, writer: &Writer, old: &Vehicle, new: &Vehicle) -> Result<()> {
        let sql = "UPDATE OR IGNORE memos SET subject = ? WHERE topic = ? AND subject = ?";
        writer.db.run(sql, (new, self.name(), old))?;
        self.remove(writer, old.as_str())
    }
}

/// What tells the values of one topic apart: a vehicle, any text, or `()` if there is only one
/// value.
pub(crate) trait StateKey: ToOwned {
    /// The key as the column `subject` has it.
    fn subject(&self) -> &str;

    fn from_subject(subject: &str) -> Result<Self::Owned, String>;
}

impl StateKey for Vehicle {
    fn subject(&self) -> &str {
        self.as_str()
    }

    fn from_subject(subject: &str) -> Result<Self, String> {
        subject.parse()
    }
}

impl StateKey for str {
    fn subject(&self) -> &str {
        self
    }

    fn from_subject(subject: &str) -> Result<String, String> {
        Ok(subject.into())
    }
}

impl StateKey for () {
    fn subject(&self) -> &str {
        ""
    }

    fn from_subject(_: &str) -> Result<(), String> {
        Ok(())
    }
}

/// A stored map from `K` to `V`.
///
/// A value that cannot be read is an error of the kind [`Kind::Damaged`]. So `V` must go on reading
/// the JSON that every release has written, and a field that is added needs `#[serde(default)]`. A
/// stored `null` counts as no value.
pub(crate) struct State<K: ?Sized, V> {
    topic: Topic,
    types: PhantomData<fn(&K) -> V>,
}

impl<K: StateKey + ?Sized, V: Serialize + DeserializeOwned> State<K, V> {
    pub const fn new(topic: Topic) -> Self {
        Self { topic, types: PhantomData }
    }

    pub fn get(&self, store: &Store, key: &K) -> Result<Option<V>> {
        store.read(|db| self.read(db, key))
    }

    /// Every key with its value, in order of key.
    pub fn get_all(&self, store: &Store) -> Result<Vec<(K::Owned, V)>> {
        store.read(|db| self.read_all(db))
    }

    pub fn set(&self, writer: &Writer, key: &K, value: &V) -> Result<()> {
        // An unchanged value is not written, which spares a memory card the wear.
        let sql = "INSERT INTO memos VALUES (?1, ?2, ?3)
                   ON CONFLICT DO UPDATE SET value = ?3 WHERE value <> ?3";
        writer
            .db
            .run(sql, (self.topic.name(), key.subject(), serde_json::to_string(value)?))
            .map(drop)
    }

    pub(super) fn remove(&self, writer: &Writer, key: &K) -> Result<()> {
        self.topic.remove(writer, key.subject())
    }

    pub(super) fn clear(&self, writer: &Writer) -> Result<()> {
        writer.db.run("DELETE FROM memos WHERE topic = ?", [self.topic.name()]).map(drop)
    }

    /// Like [`get`](Self::get), on a bare connection.
    pub(super) fn read(&self, db: &Connection, key: &K) -> Result<Option<V>> {
        let sql = "SELECT value FROM memos WHERE topic = ? AND subject = ?";
        let json: Option<String> = db.value(sql, (self.topic.name(), key.subject()))?;
        json.map_or(Ok(None), |json| self.parse_value(key.subject(), &json))
    }

    /// Like [`get_all`](Self::get_all), on a bare connection.
    pub(super) fn read_all(&self, db: &Connection) -> Result<Vec<(K::Owned, V)>> {
        let rows: Vec<(String, String)> =
            db.rows(ALL_OF_TOPIC, [self.topic.name()], |row| row.try_into())?;
        let mut all = Vec::new();
        for (subject, json) in rows {
            all.extend(self.parse_entry(&subject, &json)?);
        }
        Ok(all)
    }

    /// Like [`read_all`](Self::read_all) for a file that may be damaged: it leaves out what cannot
    /// be read.
    pub(super) fn salvage(&self, damaged: &Connection) -> Vec<(K::Owned, V)> {
        let mut all = Vec::new();
        let (rows, _is_complete) = readable_rows(damaged, ALL_OF_TOPIC, [self.topic.name()]);
        for row in rows {
            if let [Text(subject), Text(json)] = &row[..] {
                all.extend(self.parse_entry(subject, json).unwrap_or_default());
            }
        }
        all
    }

    /// Copies the values that can be read in `damaged`, the file that this one replaces. Keys that
    /// have a value here keep it.
    pub(super) fn take_over(&self, writer: &Writer, damaged: &Connection) -> Result<()> {
        for (key, value) in self.salvage(damaged) {
            if self.read(writer.db, key.borrow())?.is_none() {
                self.set(writer, key.borrow(), &value)?;
            }
        }
        Ok(())
    }

    fn parse_entry(&self, subject: &str, json: &str) -> Result<Option<(K::Owned, V)>> {
        let key = K::from_subject(subject).map_err(|cause| self.unreadable(subject, cause))?;
        Ok(self.parse_value(subject, json)?.map(|value| (key, value)))
    }

    fn parse_value(&self, subject: &str, json: &str) -> Result<Option<V>> {
        serde_json::from_str(json)
            .map_err(|cause| self.unreadable(subject, &cause).with_cause(cause))
    }

    fn unreadable(&self, subject: &str, cause: impl std::fmt::Display) -> Error {
        let topic = self.topic.name();
        Error::new(format!(
            "the table memos holds a damaged value for the topic {topic} and the subject {subject:?} \
             ({cause})"
        ))
        .with_hint(DAMAGE_HINT)
        .of_kind(Kind::Damaged)
    }
}

const ALL_OF_TOPIC: &str = "SELECT subject, value FROM memos WHERE topic = ? ORDER BY subject";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::horizons::HORIZON;
    use crate::store::tests::TestStore;
    use crate::testing::second;

    #[test]
    fn a_value_that_cannot_be_read_is_an_error_and_a_salvage_leaves_it_out() {
        let mut store = TestStore::new();
        let van = Vehicle::default();
        store.write(|writer| HORIZON.set(writer, &van, &second(1))).unwrap();
        let sql = "INSERT INTO memos VALUES ('horizon', 'bus', '17'), ('horizon', 'car', 'null')";
        store.connection.execute(sql, []).unwrap();

        assert_eq!(HORIZON.get(&store, &van).unwrap(), Some(second(1)));
        assert_eq!(HORIZON.get(&store, &"car".parse().unwrap()).unwrap(), None);
        let error = HORIZON.get_all(&store).unwrap_err();
        assert_eq!(error.kind(), Kind::Damaged);
        assert!(error.to_string().contains("topic horizon and the subject \"bus\""), "{error}");
        assert_eq!(HORIZON.salvage(&store.connection), [(van, second(1))]);
    }
}
