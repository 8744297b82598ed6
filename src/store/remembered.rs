//! Small facts that must outlast a restart.

use rusqlite::Connection;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sql::Queries;
use super::{Store, Writer};
use crate::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    /// By vehicle: the week rollover that the clock confirmed.
    Rollover,
    /// By vehicle: the handset settings that its records were last decoded with.
    Dialect,
    /// By vehicle: how the last pull went.
    Pull,
    /// By vehicle: the time before which its data was pruned.
    Horizon,
    /// By vehicle: the time of the saved tracker that stands in for its pruned fixes.
    Anchor,
    /// By job: how the last export went.
    Export,
    /// By target: how the last sync went.
    Sync,
    /// The thresholds and zones that trips, stops and events were worked out with.
    Fleet,
    /// What tells this database's backups from those of another.
    Identity,
    /// By job: the time up to which it wrote files that are not on record.
    Inherited,
    /// By vehicle: the number of rollovers that its earlier fixes have been corrected by.
    Redated,
    /// The trip after which places are still to be named anew.
    Places,
    /// By a file's fingerprint: the highest ids before it was first imported.
    Imported,
    /// By damaged file: what was salvaged from it.
    Salvage,
    /// By job or target: what was pruned before it got it.
    Undelivered,
    /// By target of `[[forward]]`: what it wants, and how it has fared.
    Forward,
    /// By vehicle: the live fixes whose events and positions are still to be queued for those.
    Heard,
    /// By layer: the last row that the batches' extents take in.
    Measured,
    /// A random text that changes whenever a stored point does, so that merges read them all again.
    Rewritten,
    /// By merged file: how far it has been read.
    Merged,
    /// By path: what a backup has.
    Backup,
}

impl Topic {
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Rollover => "rollover",
            Self::Dialect => "dialect",
            Self::Pull => "pull",
            Self::Horizon => "horizon",
            Self::Anchor => "anchor",
            Self::Export => "export",
            Self::Sync => "sync",
            Self::Fleet => "fleet",
            Self::Identity => "identity",
            Self::Inherited => "inherited",
            Self::Redated => "redated",
            Self::Places => "places",
            Self::Imported => "imported",
            Self::Salvage => "salvage",
            Self::Undelivered => "undelivered",
            Self::Forward => "forward",
            Self::Heard => "heard",
            Self::Measured => "measured",
            Self::Rewritten => "rewritten",
            Self::Merged => "merged",
            Self::Backup => "backup",
        }
    }
}

pub(super) fn recall<T: DeserializeOwned>(
    db: &Connection,
    topic: Topic,
    subject: &str,
) -> Result<Option<T>> {
    let sql = "SELECT value FROM memos WHERE topic = ? AND subject = ?";
    let json: Option<String> = db.value(sql, (topic.as_str(), subject))?;
    Ok(json.and_then(|json| serde_json::from_str(&json).ok()))
}

pub(super) fn recall_all<T: DeserializeOwned>(
    db: &Connection,
    topic: Topic,
) -> Result<Vec<(String, T)>> {
    let sql = "SELECT subject, value FROM memos WHERE topic = ? ORDER BY subject";
    let rows: Vec<(String, String)> = db.rows(sql, [topic.as_str()], |row| row.try_into())?;
    let parsed =
        |(subject, json): (String, String)| Some((subject, serde_json::from_str(&json).ok()?));
    Ok(rows.into_iter().filter_map(parsed).collect())
}

impl Store {
    pub fn recall<T: DeserializeOwned>(&self, topic: Topic, subject: &str) -> Result<Option<T>> {
        self.read(|db| recall(db, topic, subject))
    }

    /// Every subject of `topic`, in order.
    pub fn recall_all<T: DeserializeOwned>(&self, topic: Topic) -> Result<Vec<(String, T)>> {
        self.read(|db| recall_all(db, topic))
    }
}

impl Writer<'_> {
    pub fn remember(&mut self, topic: Topic, subject: &str, value: &impl Serialize) -> Result<()> {
        let sql = "INSERT INTO memos VALUES (?1, ?2, ?3)
                   ON CONFLICT DO UPDATE SET value = ?3 WHERE value <> ?3";
        self.db.run(sql, (topic.as_str(), subject, serde_json::to_string(value)?)).map(drop)
    }

    pub(super) fn forget_all(&mut self, topic: Topic) -> Result<()> {
        self.db.run("DELETE FROM memos WHERE topic = ?", [topic.as_str()]).map(drop)
    }

    pub(super) fn forget(&mut self, topic: Topic, subject: &str) -> Result<()> {
        let sql = "DELETE FROM memos WHERE topic = ? AND subject = ?";
        self.db.run(sql, (topic.as_str(), subject)).map(drop)
    }
}
