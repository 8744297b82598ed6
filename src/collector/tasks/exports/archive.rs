//! Compares a job's new file with one that is there, row by row.
//!
//! A file with rows that the database lacks is an *archive*. It stays, and what it holds is left
//! out of the file that goes beside it. Only the rows decide, never the clock or a file's time of
//! change.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use geo::CoordsIter;

use crate::error::Result;
use crate::format::{ExportedFile, ExportedRow};
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::{CONFLICT_M, Store};

/// The search for a file's numbered names ends after this many in a row that are free.
const FREE_NAMES: usize = 3;

/// The start of the endless list `all`: up to the last name that is in use, and then one free name.
pub(super) fn names_in_use(all: impl Iterator<Item = PathBuf>) -> Vec<PathBuf> {
    let mut names = Vec::new();
    let mut free = 0;
    for path in all {
        free = if path.exists() { 0 } else { free + 1 };
        names.push(path);
        if free == FREE_NAMES {
            break;
        }
    }
    names.truncate(names.len() + 1 - FREE_NAMES);
    names
}

pub(super) fn vehicle_of(layer: Layer, record: &ExportedRow) -> Option<Vehicle> {
    record.text(layer.vehicle_column()?)?.parse().ok()
}

/// From the row's first instant to its last, if it has a time.
pub(super) fn period_of(layer: Layer, record: &ExportedRow) -> Option<Period> {
    let start = layer.describe().period.map_or("time", |(start, _)| start);
    let from = record.time(start)?;
    Some(Period { from, to: record.time("end_time").unwrap_or(from) })
}

/// What a row is compared by. Its id and its measurements may differ between two files.
#[derive(Clone, Copy)]
pub(super) struct RowKey {
    /// A hash of the vehicle and, for an event or a record, of what it is.
    series: u64,
    period: Period,
    /// The last point of its geometry.
    position: Option<Position>,
    /// A hash of the series, the period and the geometry.
    pub whole: u64,
}

impl RowKey {
    pub fn of(layer: Layer, record: &ExportedRow) -> Self {
        let labels: &[_] = match layer {
            Layer::Events => &["vehicle", "kind", "zone"],
            // Without the name, since a trace can be renamed on its handset.
            Layer::Traces => &["vehicle"],
            _ => &["vehicle", "name"],
        };
        let mut hasher = DefaultHasher::new();
        labels.iter().for_each(|column| record.text(column).hash(&mut hasher));
        let series = hasher.finish();
        let period = period_of(layer, record).unwrap_or(Period::instant(Timestamp::MIN));
        (period.from, period.to).hash(&mut hasher);
        let mut position = None;
        for vertex in record.geometry.iter().flat_map(CoordsIter::coords_iter) {
            (vertex.x.to_bits(), vertex.y.to_bits()).hash(&mut hasher);
            position = Position::new(vertex.y, vertex.x);
        }
        Self { series, period, position, whole: hasher.finish() }
    }
}

/// The rows that some of a job's files hold, and that no other file of that job is to repeat.
pub(super) struct HeldRows {
    layer: Layer,
    /// By series, start, and the hash of the whole row.
    rows: BTreeMap<(u64, Timestamp, u64), RowKey>,
}

impl HeldRows {
    pub fn new(layer: Layer) -> Self {
        Self { layer, rows: BTreeMap::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn add(&mut self, row: RowKey) {
        self.rows.insert((row.series, row.period.from, row.whole), row);
    }

    /// Whether `new` would say again what one of these rows says. Fixes that are far apart at one
    /// time are both kept.
    pub fn repeats(&self, new: &RowKey) -> bool {
        let earlier = (new.series, Timestamp::MIN, 0)..=(new.series, new.period.to, u64::MAX);
        let mut earlier = self.rows.range(earlier).rev().map(|(_, row)| row);
        let is_near = |old: &RowKey| {
            old.position.zip(new.position).is_none_or(|(a, b)| a.distance_m(b) <= CONFLICT_M)
        };
        match self.layer {
            // One vehicle is on one trip at a time, and these only touch at their ends.
            Layer::Trips | Layer::Stops => earlier.take(2).any(|old| {
                old.period.from == new.period.from
                    || old.period.from < new.period.to && new.period.from < old.period.to
            }),
            // Pruning shortens a trace from its start.
            Layer::Traces => earlier.any(|old| {
                old.period.from <= new.period.from && old.period.to == new.period.to && is_near(old)
            }),
            Layer::Events => earlier.any(|old| old.period.from == new.period.from),
            _ => earlier.take_while(|old| old.period.from == new.period.from).any(is_near),
        }
    }
}

/// The rows of a job's new file.
pub(super) struct NewRows<'a> {
    layer: Layer,
    store: &'a Store,
    /// Rows that start before this time are left out on purpose, so lacking them is no loss.
    floor: Timestamp,
    /// The [`RowKey::whole`] of each row.
    wholes: HashSet<u64>,
    /// The end of each row that has a duration, by its series and start.
    ends: HashMap<(u64, Timestamp), Timestamp>,
}

/// How a file that is there compares with the new one.
#[derive(Default)]
pub(super) struct Comparison {
    /// Whether it has rows that neither the new file nor the database has.
    pub is_archive: bool,
    /// Its rows that the database has since worked out anew, by the hash of the whole row.
    pub outdated: HashSet<u64>,
    /// Its other rows, if they were asked for.
    pub others: Vec<RowKey>,
}

impl<'a> NewRows<'a> {
    pub fn read(draft: &Path, layer: Layer, store: &'a Store, floor: Timestamp) -> Result<Self> {
        let mut new = Self { layer, store, floor, wholes: HashSet::new(), ends: HashMap::new() };
        ExportedFile::open(draft)?.read(layer, |record| {
            let row = RowKey::of(layer, &record);
            new.wholes.insert(row.whole);
            if row.period.from < row.period.to {
                new.ends.insert((row.series, row.period.from), row.period.to);
            }
            Ok(())
        })?;
        Ok(new)
    }

    /// Compares the file at `old` with these rows. Fails if it cannot be read to its end.
    pub fn compare(&self, old: &Path, wants_others: bool) -> Result<Comparison> {
        let mut comparison = Comparison::default();
        ExportedFile::open(old)?.read(self.layer, |record| {
            let row = RowKey::of(self.layer, &record);
            let is_dropped = period_of(self.layer, &record).is_some_and(|at| at.from < self.floor);
            let is_known = is_dropped || self.wholes.contains(&row.whole);
            if !is_known && self.is_outdated(&record, &row)? {
                comparison.outdated.insert(row.whole);
                return Ok(());
            }
            comparison.is_archive |= !is_known;
            comparison.others.extend(wants_others.then_some(row));
            Ok(())
        })?;
        Ok(comparison)
    }

    /// Whether an old row is merely out of date: the new file has a longer state of it, or it was
    /// worked out from fixes that the database still has.
    fn is_outdated(&self, record: &ExportedRow, row: &RowKey) -> Result<bool> {
        let Period { from, to } = row.period;
        let may_go_on = record.is_ongoing() || self.layer == Layer::Traces;
        if may_go_on && self.ends.get(&(row.series, from)).is_some_and(|end| *end >= to) {
            return Ok(true);
        }
        let is_worked_out = self.layer.is_derived()
            || self.layer == Layer::Vehicles
            || self.layer == Layer::Fixes && record.text("origin") == Some("trace");
        let Some(vehicle) = vehicle_of(self.layer, record).filter(|_| is_worked_out) else {
            return Ok(false);
        };
        Ok(self.store.horizons().of(&vehicle)? <= Some(from)
            && self.store.records().has_fix_near(Some(&vehicle), from)?
            && self.store.records().has_fix_near(Some(&vehicle), to)?)
    }
}
