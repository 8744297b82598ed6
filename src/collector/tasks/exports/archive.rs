//! Compares an export job's new file with an existing one, row by row.
//!
//! An existing file with rows that the database lacks, as after pruning, is an *archive*. It stays,
//! and its rows are left out of the new file, which goes beside it. Only the rows decide, never the
//! clock or a file's time of change.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use geo::CoordsIter;

use crate::error::Result;
use crate::format::{ExportedFile, ExportedRow};
use crate::layer::Layer;
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::{CONFLICT_M, Store};

/// The search for a file's further names ends after this many in a row that are free. It goes on
/// past one free name, since a user may have deleted a file.
const FREE_NAMES_AT_END: usize = 3;

/// `all` is the endless list of one file's possible names. Returns them up to the last that is in
/// use, and then one that is free.
pub(super) fn names_in_use(all: impl Iterator<Item = PathBuf>) -> Vec<PathBuf> {
    let mut names = Vec::new();
    let mut free = 0;
    for path in all {
        free = if path.exists() { 0 } else { free + 1 };
        names.push(path);
        if free == FREE_NAMES_AT_END {
            break;
        }
    }
    names.truncate(names.len() + 1 - FREE_NAMES_AT_END);
    names
}

pub(super) fn vehicle_of(layer: Layer, exported: &ExportedRow) -> Option<Vehicle> {
    exported.text(layer.vehicle_column()?)?.parse().ok()
}

/// From the row's first instant to its last, if it has a time.
pub(super) fn period_of(layer: Layer, exported: &ExportedRow) -> Option<Period> {
    let start = layer.describe().period.map_or("time", |(start, _)| start);
    let from = exported.time(start)?;
    Some(Period { from, to: exported.time("end_time").unwrap_or(from) })
}

/// What a row is compared by. Its id and its measurements may differ between two files.
#[derive(Clone, Copy)]
pub(super) struct RowKey {
    /// A hash of the vehicle and of what else tells rows of the same time apart: an event's kind
    /// and zone, or a waypoint's or a route's name.
    series: u64,
    period: Period,
    /// The last point of its geometry.
    position: Option<Position>,
    /// A hash of the series, the period and the geometry.
    pub row_hash: u64,
}

impl RowKey {
    pub fn of(layer: Layer, exported: &ExportedRow) -> Self {
        let labels: &[_] = match layer {
            Layer::Events => &["vehicle", "kind", "zone"],
            // Without the name, since a trace can be renamed on its handset.
            Layer::Traces => &["vehicle"],
            _ => &["vehicle", "name"],
        };
        let mut hasher = DefaultHasher::new();
        labels.iter().for_each(|column| exported.text(column).hash(&mut hasher));
        let series = hasher.finish();
        let period = period_of(layer, exported).unwrap_or(Period::instant(Timestamp::MIN));
        (period.from, period.to).hash(&mut hasher);
        let mut position = None;
        for vertex in exported.geometry.iter().flat_map(CoordsIter::coords_iter) {
            (vertex.x.to_bits(), vertex.y.to_bits()).hash(&mut hasher);
            position = Position::new(vertex.y, vertex.x);
        }
        Self { series, period, position, row_hash: hasher.finish() }
    }
}

/// The rows of some of a job's files, which no other file of that job is to repeat.
pub(super) struct ExistingRows {
    layer: Layer,
    /// By series, start, and [`RowKey::row_hash`].
    rows: BTreeMap<(u64, Timestamp, u64), RowKey>,
}

impl ExistingRows {
    pub fn new(layer: Layer) -> Self {
        Self { layer, rows: BTreeMap::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn add(&mut self, row: RowKey) {
        self.rows.insert((row.series, row.period.from, row.row_hash), row);
    }

    /// Whether `new` describes the same thing as one of these rows. Two fixes of one time that are
    /// far apart do not.
    pub fn repeats(&self, new: &RowKey) -> bool {
        // The rows of the same series that start no later than `new` ends, with any hash, latest
        // first.
        let earlier =
            (new.series, Timestamp::MIN, u64::MIN)..=(new.series, new.period.to, u64::MAX);
        let mut earlier = self.rows.range(earlier).rev().map(|(_, row)| row);
        let is_near = |old: &RowKey| {
            old.position.zip(new.position).is_none_or(|(a, b)| a.distance_m(b) <= CONFLICT_M)
        };
        match self.layer {
            // A vehicle's trips do not overlap each other, nor do its stops. The latest row may
            // start just where `new` ends, so the one before it is tested too.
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
    dropped_before: Timestamp,
    /// The [`RowKey::row_hash`] of each row.
    row_hashes: HashSet<u64>,
    /// The end of each row that has a duration, by its series and start.
    ends: HashMap<(u64, Timestamp), Timestamp>,
}

/// Whether a comparison fills in [`Comparison::current`], which takes memory for each row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Detail {
    WithRows,
    WithoutRows,
}

/// How an existing file compares with the new one.
#[derive(Default)]
pub(super) struct Comparison {
    /// Whether the existing file has rows that neither the new file nor the database has.
    pub is_archive: bool,
    /// The [`RowKey::row_hash`] of each of its rows that the database has since computed anew.
    pub outdated: HashSet<u64>,
    /// Its rows that are not outdated.
    pub current: Vec<RowKey>,
}

impl<'a> NewRows<'a> {
    /// Reads the rows of the new file, which is at `draft`.
    pub fn read(
        draft: &Path,
        layer: Layer,
        store: &'a Store,
        dropped_before: Timestamp,
    ) -> Result<Self> {
        let mut new =
            Self { layer, store, dropped_before, row_hashes: HashSet::new(), ends: HashMap::new() };
        ExportedFile::open(draft)?.read(layer, |exported| {
            let row = RowKey::of(layer, &exported);
            new.row_hashes.insert(row.row_hash);
            if row.period.from < row.period.to {
                new.ends.insert((row.series, row.period.from), row.period.to);
            }
            Ok(())
        })?;
        Ok(new)
    }

    /// Compares the file at `old` with these rows. Fails if it cannot be read to its end.
    pub fn compare(&self, old: &Path, detail: Detail) -> Result<Comparison> {
        let mut comparison = Comparison::default();
        ExportedFile::open(old)?.read(self.layer, |exported| {
            let row = RowKey::of(self.layer, &exported);
            let is_dropped =
                period_of(self.layer, &exported).is_some_and(|at| at.from < self.dropped_before);
            let is_known = is_dropped || self.row_hashes.contains(&row.row_hash);
            if !is_known && self.is_outdated(&exported, &row)? {
                comparison.outdated.insert(row.row_hash);
                return Ok(());
            }
            comparison.is_archive |= !is_known;
            if detail == Detail::WithRows {
                comparison.current.push(row);
            }
            Ok(())
        })?;
        Ok(comparison)
    }

    /// Whether an old row is merely out of date: the new file has a longer version of it, or it was
    /// computed from fixes that the database still has.
    fn is_outdated(&self, exported: &ExportedRow, row: &RowKey) -> Result<bool> {
        let Period { from, to } = row.period;
        let may_go_on = exported.is_ongoing() || self.layer == Layer::Traces;
        if may_go_on && self.ends.get(&(row.series, from)).is_some_and(|end| *end >= to) {
            return Ok(true);
        }
        let is_computed = self.layer.is_derived()
            || self.layer == Layer::Vehicles
            || self.layer == Layer::Fixes && exported.text("origin") == Some("trace");
        let Some(vehicle) = vehicle_of(self.layer, exported).filter(|_| is_computed) else {
            return Ok(false);
        };
        // The fixes are still there if pruning has not reached the row, and there is one at each
        // end.
        Ok(self.store.horizons().of(&vehicle)? <= Some(from)
            && self.store.records().has_fix_near(Some(&vehicle), from)?
            && self.store.records().has_fix_near(Some(&vehicle), to)?)
    }
}
