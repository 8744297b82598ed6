//! One transaction on the server: the changes of as many layers as fit, as SQL.

use std::collections::BTreeMap;

use super::corrections::Repairs;
use super::lines;
use super::pace::MOST;
use super::record::Foreign;
use super::rows::{Cell, Row, array};
use super::server::Server;
use super::tables::{Key, ServerTable, collecting};
use super::trips::Sample;
use crate::error::Result;
use crate::layer::{Layer, Shape, Type};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Consumer, Cursor, Store, digest};

/// A line counts as this many points.
const LINE_POINTS: u32 = 100;

/// What an upload is made from.
pub(super) struct Source<'a> {
    pub store: &'a Store,
    pub consumer: Consumer,
    /// The server's corrections that the file does not have.
    pub foreign: &'a [Foreign],
    /// Whether a trip or stop that is still going on is worth a repair. It changes every minute, and
    /// is repaired anyway when it ends.
    pub repairs_ongoing: bool,
}

#[derive(Default)]
pub(super) struct Upload {
    pub sql: String,
    /// New and changed fixes, which may meet others on the server.
    pub fixes: Vec<Row>,
    /// These go after the fixes that they have lost to.
    pub conflicts: Vec<Row>,
    pub counts: BTreeMap<Layer, u64>,
    /// What to note once the server has committed.
    pub cursors: Vec<(Layer, Cursor)>,
    pub digests: BTreeMap<String, String>,
    pub repairs: Repairs,
    /// The ids of the foreign corrections that may cover some of these rows.
    pub touched: Vec<String>,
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
        let (table, mut rows) = (ServerTable::of(layer), Vec::new());
        let deletion;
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
            deletion = rows.iter().map(|row| drop_if_wrong(&row.cells[0])).collect();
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

/// SQL that takes the vehicle off the map if it is there by a wrong date. Otherwise it would stay,
/// since a vehicle never goes back in time.
fn drop_if_wrong(vehicle: &Cell) -> String {
    format!(
        "DELETE FROM vehicles WHERE vehicle={name} AND (last_time>now()+'1 day' \
             OR EXISTS(SELECT FROM fixes WHERE vehicle={name} AND time=last_time AND jump=1));",
        name = vehicle.literal()
    )
}

/// One vehicle's share of a layer's changes.
#[derive(Default)]
struct Share {
    deleted: Vec<Key>,
    rows: Vec<Row>,
}

impl Upload {
    pub fn add_whole(&mut self, whole: Whole) {
        self.digests.insert(whole.layer.name().into(), whole.digest());
        self.counts.insert(whole.layer, whole.count);
        self.sql.extend([whole.deletion, whole.upsert]);
    }

    /// Whether half of the fixes are worth a second connection.
    pub fn is_bulk(&self) -> bool {
        self.fixes.len() == MOST as usize && self.sql.is_empty()
    }

    /// Adds changes to the extent of `room`, in points, and takes that off it. Returns whether that
    /// was all of them.
    pub fn add_changes(
        &mut self,
        server: &mut Server,
        source: &Source,
        layer: Layer,
        room: &mut u32,
    ) -> Result<bool> {
        let (table, mut rows) = (server.table(layer), Vec::new());
        let weight = if layer.describe().shape == Shape::Line { LINE_POINTS } else { 1 };
        let limit = room.div_ceil(weight);
        let changes = source.store.changes(
            &source.consumer,
            layer,
            &table.columns,
            limit,
            &mut collecting(&mut rows),
        )?;
        let Some(cursor) = changes.cursor else { return Ok(true) };
        let count = rows.len() + changes.deleted.len();
        *room = room.saturating_sub(count as u32 * weight);
        self.cursors.push((layer, cursor));
        self.counts.insert(layer, count as u64);

        let mut shares = BTreeMap::<Vehicle, Share>::new();
        for deletion in &changes.deleted {
            let key = table.key_of_deleted(deletion)?;
            shares.entry(key.cells[0].vehicle()?).or_default().deleted.push(key);
        }
        for row in rows {
            shares.entry(row.cells[0].vehicle()?).or_default().rows.push(row);
        }
        for (name, share) in shares.iter().filter(|_| !layer.is_derived()) {
            self.note_touched(source, &table, name, &share.rows);
        }
        if layer.is_derived() || weight == LINE_POINTS {
            self.compare(server, source, &table, &mut shares)?;
        }
        for Share { deleted, rows } in shares.into_values() {
            self.sql += &table.delete(&deleted);
            match layer {
                Layer::Fixes => self.fixes.extend(rows),
                Layer::Conflicts => self.conflicts.extend(rows),
                _ => self.sql += &table.upsert(&rows),
            }
        }
        Ok(changes.is_last)
    }

    fn note_touched(&mut self, source: &Source, table: &ServerTable, name: &Vehicle, rows: &[Row]) {
        for foreign in source.foreign.iter().filter(|one| one.vehicle == *name) {
            let may_cover =
                |row| table.period(row).is_none_or(|at| at.overlap(foreign.period).is_some());
            self.touched.extend(rows.iter().any(may_cover).then(|| foreign.id.clone()));
        }
    }

    /// Asks the server what it has, in one request, and leaves out what it has already or knows better.
    fn compare(
        &mut self,
        server: &mut Server,
        source: &Source,
        table: &ServerTable,
        shares: &mut BTreeMap<Vehicle, Share>,
    ) -> Result<()> {
        let layer = table.layer;
        let is_line = layer.describe().shape == Shape::Line;
        let periods_of = |share: &Share| {
            let starts = share.deleted.iter().map(|key| match key.cells[1] {
                Cell::Time(start) => Period::instant(start),
                _ => Period::instant(Timestamp::MIN),
            });
            Vec::from_iter(
                share.rows.iter().map(|row| table.period(row).unwrap_or_default()).chain(starts),
            )
        };
        let mut sql = String::new();
        for (name, share) in shares.iter() {
            let name = &Cell::text(name.as_str());
            if is_line {
                sql += &lines::digests_query(table, name, &share.rows);
            }
            if layer.is_derived() {
                sql += &Sample::query_rows(layer, name, &periods_of(share));
            }
        }
        let mut answers = server.link.ask_each(&sql)??.into_iter();

        for (vehicle, share) in shares {
            if is_line {
                let digests = answers.next().unwrap_or_default();
                // A row that is first deleted has nothing to go on from.
                if !share
                    .rows
                    .iter()
                    .any(|row| share.deleted.iter().any(|key| key.is_of(table, row)))
                {
                    lines::shorten(&mut share.rows, &digests);
                }
            }
            if !layer.is_derived() {
                continue;
            }
            let periods = periods_of(share);
            let mut is_sent = vec![true; periods.len()];
            for (index, sample) in
                answers.next().unwrap_or_default().iter().filter_map(Sample::read)
            {
                let Some(&period) = periods.get(index) else { continue };
                let is_corrected = |one: &Foreign| {
                    one.vehicle == *vehicle && one.period.overlap(sample.period).is_some()
                };
                if !source.foreign.iter().any(is_corrected)
                    && sample.is_known_to(source.store, vehicle)?
                {
                    continue;
                }
                is_sent[index] = false;
                let is_ongoing = share
                    .rows
                    .get(index)
                    .is_some_and(|row| *table.cell(row, "ongoing") == Cell::Number(1.0));
                if source.repairs_ongoing || !is_ongoing {
                    let unsent = source.store.unsent_fixes(&source.consumer, vehicle, period)?;
                    let end = Period::instant(period.to);
                    self.repairs
                        .push((vehicle.clone(), unsent.map_or(end, |unsent| unsent.hull(end))));
                }
            }
            let mut is_sent = is_sent.into_iter();
            share.rows.retain(|_| is_sent.next() == Some(true));
            share.deleted.retain(|_| is_sent.next() == Some(true));
        }
        Ok(())
    }
}
