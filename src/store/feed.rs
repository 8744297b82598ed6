//! What is new or changed in a layer since a sync target or an export job last looked.

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::sql::Queries;
use super::{Column, Feature, Layer, Sink, Store, Topic, Writer};
use crate::error::Result;
use crate::model::{Timestamp, Vehicle};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Follower {
    /// Pruning waits for a sync target.
    Sync(String),
    Export(String),
}

impl Follower {
    fn name(&self) -> String {
        match self {
            Self::Sync(target) => format!("sync {target}"),
            Self::Export(job) => format!("export {job}"),
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        let sync = name.strip_prefix("sync ").map(|target| Self::Sync(target.into()));
        sync.or_else(|| name.strip_prefix("export ").map(|job| Self::Export(job.into())))
    }
}

/// How far a follower has come in one layer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Mark {
    row: i64,
    change: i64,
}

/// One batch of news, besides the rows that went to the sink.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct News {
    /// The keys of deleted rows, as JSON arrays. Deletions come before the batch's rows.
    pub deleted: Vec<String>,
    /// The mark to advance to, once the batch is dealt with; `None` when there was no news.
    pub mark: Option<Mark>,
    /// Whether this was all, for the moment.
    pub is_last: bool,
}

fn mark_of(db: &Connection, follower: &Follower, layer: Layer) -> Result<Mark> {
    let sql = "SELECT last_row, last_change FROM followers WHERE name = ? AND layer = ?";
    let read = |row: &rusqlite::Row| Ok(Mark { row: row.get(0)?, change: row.get(1)? });
    Ok(db.first(sql, (follower.name(), layer.name()), read)?.unwrap_or_default())
}

impl Store {
    pub fn followers(&self) -> Result<Vec<Follower>> {
        let names: Vec<String> =
            self.read(|db| db.column("SELECT DISTINCT name FROM followers", []))?;
        Ok(names.iter().filter_map(|name| Follower::from_name(name)).collect())
    }

    /// Gives `sink` up to `limit` rows that the follower has not seen as they are now.
    ///
    /// New rows come only after all changes, since one may have the key of a deleted row.
    pub fn news(
        &self,
        follower: &Follower,
        layer: Layer,
        columns: &[Column],
        limit: u32,
        sink: &mut impl Sink,
    ) -> Result<News> {
        self.snapshot(|store| {
            let before = store.read(|db| mark_of(db, follower, layer))?;
            let (mut mark, mut deleted, mut seen) = (before, Vec::new(), BTreeSet::new());
            let select = Feature::select(columns);

            let sql = "SELECT id, row_id, row_key FROM changes WHERE id > ? AND +layer = ?
                       ORDER BY id LIMIT ?";
            let changes: Vec<(i64, i64, String)> = store.read(|db| {
                db.rows(sql, (before.change, layer.name(), limit), |row| row.try_into())
            })?;
            let by_id = format!("{select} FROM {layer} WHERE id = ?");
            let mut room = limit - changes.len() as u32;
            for (change, row, key) in changes {
                mark.change = change;
                let mut is_there = false;
                store.each_feature(&by_id, [row], columns, |feature| {
                    is_there = true;
                    if row <= before.row && seen.insert(row) {
                        sink.feature(feature)
                    } else {
                        Ok(())
                    }
                })?;
                if !is_there {
                    deleted.push(key);
                }
            }

            let sql = format!("{select} FROM {layer} WHERE id > ? ORDER BY id LIMIT ?");
            store.each_feature(&sql, (before.row, room), columns, |feature| {
                (mark.row, room) = (feature.id, room - 1);
                sink.feature(feature)
            })?;
            Ok(News { deleted, mark: (mark != before).then_some(mark), is_last: room > 0 })
        })
    }

    /// Gives `sink` every row of a layer that is not followed row by row.
    pub fn whole(&self, layer: Layer, columns: &[Column], sink: &mut impl Sink) -> Result<()> {
        let sql = format!("{} FROM {layer} ORDER BY id", Feature::select(columns));
        self.each_feature(&sql, [], columns, |feature| sink.feature(feature))
    }

    /// Tells `visit` the vehicle and (start) time of all that is new, changed or deleted, and
    /// returns the mark that covers it.
    pub fn touched(
        &self,
        follower: &Follower,
        layer: Layer,
        mut visit: impl FnMut(&str, Option<Timestamp>),
    ) -> Result<Mark> {
        let time = layer.start_column();
        let sql = format!(
            "SELECT vehicle, {time}, id, 0 FROM {layer} WHERE id > ?1
             UNION ALL SELECT vehicle, time, 0, id FROM changes WHERE id > ?2 AND +layer = '{layer}'
             UNION ALL SELECT vehicle, {time}, 0, 0 FROM {layer}
                 WHERE id IN (SELECT row_id FROM changes WHERE id > ?2 AND +layer = '{layer}')"
        );
        self.read(|db| {
            let mut mark = mark_of(db, follower, layer)?;
            let mut statement = db.prepare_cached(&sql)?;
            let mut rows = statement.query((mark.row, mark.change))?;
            while let Some(row) = rows.next()? {
                visit(row.get_ref(0)?.as_str().unwrap_or_default(), row.get(1)?);
                mark =
                    Mark { row: mark.row.max(row.get(2)?), change: mark.change.max(row.get(3)?) };
            }
            Ok(mark)
        })
    }

    /// `mark`, moved back so that all rows and changes after `time` are still news.
    pub fn mark_before(
        &self,
        follower: &Follower,
        layer: Layer,
        time: Timestamp,
        mark: Mark,
    ) -> Result<Mark> {
        let start = layer.start_column();
        let rows = format!("SELECT min(id) - 1 FROM {layer} WHERE id > ? AND {start} > ?");
        let changes = format!(
            "SELECT min(id) - 1 FROM changes WHERE id > ? AND +layer = '{layer}' AND time > ?"
        );
        self.read(|db| {
            let before = mark_of(db, follower, layer)?;
            Ok(Mark {
                row: db.value(&rows, (before.row, time))?.unwrap_or(mark.row).min(mark.row),
                change: db
                    .value(&changes, (before.change, time))?
                    .unwrap_or(mark.change)
                    .min(mark.change),
            })
        })
    }

    /// How many rows the follower has yet to hear of.
    pub fn backlog(&self, follower: &Follower) -> Result<u64> {
        self.read(|db| {
            let mut rows = 0;
            for layer in Layer::ALL.into_iter().filter(|layer| layer.is_followed()) {
                let mark = mark_of(db, follower, layer)?;
                // Ids are dense enough to be counted by subtraction, however many there are.
                let sql = format!(
                    "SELECT coalesce((SELECT max(id) FROM {layer}) + 1
                             - (SELECT min(id) FROM {layer} WHERE id > ?1), 0)
                         + (SELECT count(*) FROM changes
                            WHERE id > ?2 AND +layer = '{layer}' AND row_id <= ?1)"
                );
                rows += db.value::<i64>(&sql, (mark.row, mark.change))?.unwrap_or(0).unsigned_abs();
            }
            Ok(rows)
        })
    }
}

impl Writer<'_> {
    /// Starts noting changes for `follower`, from the next transaction on.
    pub fn follow(&mut self, follower: &Follower, layers: &[Layer]) -> Result<()> {
        for layer in layers.iter().filter(|layer| layer.is_followed()) {
            let sql = "INSERT OR IGNORE INTO followers (name, layer) VALUES (?, ?)";
            self.db.run(sql, (follower.name(), layer.name()))?;
        }
        Ok(())
    }

    /// Forgets how far `follower` has come, and that it exists.
    pub fn unfollow(&mut self, follower: &Follower) -> Result<()> {
        self.db.run("DELETE FROM followers WHERE name = ?", [follower.name()])?;
        match follower {
            Follower::Sync(target) => self.forget(Topic::Sync, target)?,
            Follower::Export(job) => self.forget(Topic::Export, job)?,
        }
        Layer::ALL.into_iter().try_for_each(|layer| self.drop_spent_changes(layer))
    }

    pub fn advance(&mut self, follower: &Follower, layer: Layer, mark: Mark) -> Result<()> {
        let sql = "UPDATE followers SET last_row = ?, last_change = ? WHERE name = ? AND layer = ?";
        self.db.run(sql, (mark.row, mark.change, follower.name(), layer.name()))?;
        self.drop_spent_changes(layer)
    }

    fn drop_spent_changes(&mut self, layer: Layer) -> Result<()> {
        let sql = "DELETE FROM changes WHERE +layer = ?1
                   AND id <= (SELECT coalesce(min(last_change), ?2)
                              FROM followers WHERE layer = ?1)";
        self.db.run(sql, (layer.name(), i64::MAX)).map(drop)
    }

    /// The end of the vehicle's oldest row in `layer` that some sync target has yet to get.
    pub(super) fn oldest_unsent(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
    ) -> Result<Option<Timestamp>> {
        let Some((_, end)) = layer.describe().period else { return Ok(None) };
        let sql = format!(
            "WITH mark AS (
                 SELECT min(last_row) AS row, min(last_change) AS change FROM followers
                 WHERE layer = '{layer}' AND name LIKE 'sync %')
             SELECT min(time) FROM (
                 SELECT {end} AS time FROM {layer}
                 WHERE +vehicle = ?1 AND id > (SELECT row FROM mark)
                 UNION ALL SELECT {end} FROM {layer} WHERE +vehicle = ?1 AND id IN (
                     SELECT row_id FROM changes
                     WHERE +layer = '{layer}' AND id > (SELECT change FROM mark)))"
        );
        self.db.value(&sql, [vehicle])
    }
}
