//! One transaction on the server: the news of as many layers as fit, as SQL.

use std::collections::BTreeMap;

use super::pace::MOST;
use super::rows::{Cell, Row, array};
use super::server::Server;
use super::tables::{Key, ServerTable};
use super::{holdings, sparing};
use crate::error::Result;
use crate::layer::{Feature, Layer, Shape, Type};
use crate::store::{Consumer, Cursor, Store, digest};

/// A line counts as this many points.
const LINE_POINTS: u32 = 100;

#[derive(Default)]
pub(super) struct Batch {
    pub sql: String,
    /// Half of a large backlog, which may go over a second connection at the same time.
    pub aside: String,
    pub counts: BTreeMap<Layer, u64>,
    /// What to note once the server has committed.
    pub marks: Vec<(Layer, Cursor)>,
    pub digests: BTreeMap<String, String>,
}

/// A layer that is sent whole, as the vehicles and the zones are.
pub(super) struct Whole {
    layer: Layer,
    deletion: String,
    upsert: String,
    count: u64,
}

impl Whole {
    /// `None` if it is as it was when it had the digest in `sent`.
    pub fn if_changed(
        layer: Layer,
        store: &Store,
        sent: &BTreeMap<String, String>,
    ) -> Result<Option<Self>> {
        let (table, mut rows, mut deletion) = (ServerTable::of(layer), Vec::new(), String::new());
        if layer == Layer::Zones {
            let owners = store.vehicles()?;
            let owners = Vec::from_iter(owners.iter().map(|owner| Cell::text(owner.as_str())));
            deletion =
                format!("DELETE FROM zones WHERE vehicle=ANY({});", array(Type::Text, &owners));
            let mut counts = BTreeMap::new();
            for zone in store.zones()? {
                let seq = *counts.entry(zone.name.clone()).and_modify(|seq| *seq += 1).or_insert(1);
                let limit = zone.speed_limit_kmh.map_or(Cell::Null, Cell::Number);
                let cells = [Cell::text(&zone.name), Cell::Number(f64::from(seq)), limit];
                let area = zone.area.into();
                for owner in &owners {
                    let cells = [owner].into_iter().chain(&cells).cloned();
                    rows.push(Row::new(cells.collect(), Some(&area))?);
                }
            }
        } else {
            store.whole(layer, &table.columns, &mut collecting(&mut rows))?;
        }
        let whole = Self { layer, deletion, upsert: table.upsert(&rows), count: rows.len() as u64 };
        // A file that has never had zones leaves those that others have sent for its vehicles.
        let is_same = sent.get(layer.name()).map_or(rows.is_empty(), |old| *old == whole.digest());
        Ok((!is_same).then_some(whole))
    }

    fn digest(&self) -> String {
        digest(&self.upsert)
    }
}

fn collecting(rows: &mut Vec<Row>) -> impl FnMut(&Feature) -> Result<()> {
    |feature| Row::of(feature).map(|row| rows.push(row))
}

impl Batch {
    pub fn add_whole(&mut self, whole: Whole) {
        self.digests.insert(whole.layer.name().into(), whole.digest());
        self.counts.insert(whole.layer, whole.count);
        self.sql.extend([whole.deletion, whole.upsert]);
    }

    /// Adds news to the extent of `room`, in points, and takes that off it. Returns whether that
    /// was all of them.
    pub fn add_news(
        &mut self,
        server: &mut Server,
        (store, consumer): (&Store, &Consumer),
        layer: Layer,
        room: &mut u32,
    ) -> Result<bool> {
        let (table, mut rows) = (server.table(layer), Vec::new());
        let is_line = layer.describe().shape == Shape::Line;
        let weight = if is_line { LINE_POINTS } else { 1 };
        let limit = room.div_ceil(weight);
        let news =
            store.changes(consumer, layer, &table.columns, limit, &mut collecting(&mut rows))?;
        let Some(mark) = news.cursor else { return Ok(true) };
        let count = rows.len() + news.deleted.len();
        *room = room.saturating_sub(count as u32 * weight);
        self.marks.push((layer, mark));
        self.counts.insert(layer, count as u64);

        let mut deleted =
            news.deleted.iter().map(|key| table.parse_key(key)).collect::<Result<_>>()?;
        if is_line || layer.is_derived() {
            compare(server, &table, &mut deleted, &mut rows, store)?;
        } else if rows.len() == MOST as usize && deleted.is_empty() {
            self.aside = table.upsert(&rows.split_off(rows.len() / 2));
        }
        self.sql.extend([table.delete(&deleted), table.upsert(&rows)]);
        Ok(news.is_last)
    }
}

/// Leaves out what the server has already, or has better.
fn compare(
    server: &mut Server,
    table: &ServerTable,
    deleted: &mut Vec<Key>,
    rows: &mut Vec<Row>,
    store: &Store,
) -> Result<()> {
    let keys = rows.iter().map(|row| table.key_of(row)).chain(deleted.iter().map(Vec::as_slice));
    let keys = Vec::from_iter(keys);
    let held = holdings::ask(&mut server.link, table, &keys)?;
    let doubtful = keys.iter().zip(&held).enumerate().filter_map(|(at, (key, old))| {
        let old = old.as_ref().filter(|_| table.layer.is_derived())?;
        let is_doubtful = rows.get(at).is_none_or(|new| sparing::is_doubtful(table, old, new));
        is_doubtful.then_some((at, *key, old))
    });
    let spared = sparing::richer(&mut server.link, table, &Vec::from_iter(doubtful), store)?;

    for (row, old) in rows.iter_mut().zip(&held) {
        // A row that is first deleted has nothing to go on from.
        if let Some(old) = old.as_ref().filter(|_| table.layer.describe().shape == Shape::Line)
            && !deleted.iter().any(|key| key == table.key_of(row))
        {
            old.shorten(row);
        }
    }
    let mut is_kept = (0..).map(|at| spared.binary_search(&at).is_err());
    rows.retain(|_| is_kept.next() == Some(true));
    deleted.retain(|_| is_kept.next() == Some(true));
    Ok(())
}
