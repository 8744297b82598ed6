//! The database's roads file, `FILE.roads`. Whenever it is there, trips follow its roads.
//!
//! The database records which roads its trips were computed with. So it notices another file, and
//! does not mistake a lost one for the wish to have straight lines again.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::parameters::stored_roads;
use crate::error::{Error, Result};
use crate::platform::files;
use crate::roads::{Roads, RoadsFile};
use crate::store::{DatabaseFile, Store};

/// Which roads a database's trips were computed with.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum RoadsUsed {
    #[default]
    None,
    /// Those of the file with this id.
    File(String),
    /// The file has gone, or cannot be read. Finished trips keep what it gave them, and the others
    /// have straight lines.
    Lost,
}

/// A file's length and the time of its last change.
type Stamp = (u64, Option<SystemTime>);

/// Keeps the roads file open for as long as it stays the same.
#[derive(Clone, Default)]
pub(in crate::store) struct OpenRoads {
    /// A temporary store has none.
    path: Option<PathBuf>,
    /// Of the file as it was last tried, if there was one.
    stamp: Option<Stamp>,
    /// `None` also if the file cannot be read.
    pub(super) roads: Option<Arc<Roads>>,
}

impl OpenRoads {
    pub fn beside(database: &Path) -> Self {
        Self { path: Some(DatabaseFile::roads(database)), ..Self::default() }
    }

    /// Opens the file anew if it has changed, and returns whether it has.
    pub(super) fn refresh(&mut self) -> bool {
        let Some(path) = &self.path else { return false };
        let stamp = path.metadata().ok().map(|file| (file.len(), file.modified().ok()));
        if stamp == self.stamp {
            return false;
        }
        self.stamp = stamp;
        let opened = stamp.map(|_| Roads::open(path));
        self.roads = opened.and_then(|opened| {
            opened.inspect_err(|error| tracing::warn!("{}", error.on_one_line())).ok().map(Arc::new)
        });
        true
    }

    /// Fails if a part of the file has turned out to be unreadable, which spoils what was computed
    /// with it. The file then gets another name, so that every process finds it lost, and can go
    /// on.
    pub fn check(&mut self) -> Result<()> {
        let Some(Err(error)) = self.roads.as_ref().map(|roads| roads.check()) else {
            return Ok(());
        };
        self.roads = None;
        if let Some(path) = &self.path {
            // If this fails, each process finds the damage for itself.
            files::rename(path, &DatabaseFile::companion(path, ".damaged")).ok();
        }
        Err(error)
    }

    pub fn is_open(&self) -> bool {
        self.roads.is_some()
    }

    /// The roads that new trips are computed with, in a database that has so far used `stored`.
    pub(super) fn used_after(&self, stored: &RoadsUsed) -> RoadsUsed {
        match (&self.roads, stored) {
            (Some(roads), _) => RoadsUsed::File(roads.summary.id.clone()),
            (None, RoadsUsed::None) => RoadsUsed::None,
            (None, _) => RoadsUsed::Lost,
        }
    }

    pub(super) fn warn_of_loss(&self) {
        if let Some(path) = &self.path {
            tracing::warn!("{}", loss(path).on_one_line());
        }
    }
}

fn loss(path: &Path) -> Error {
    let state = if path.exists() { "cannot be read" } else { "is missing" };
    Error::new(format!(
        "the roads file {} {state}, so new and changed trips have straight lines and no addresses",
        path.display()
    ))
    .with_hint("put it back, or run `trackbox roads import`; `trackbox roads remove` gives it up")
}

/// Sums over all of a database's trips.
pub(crate) struct TripTotals {
    pub count: u64,
    /// How many have an address or a route, and so are within the map.
    pub on_map: u64,
    pub mileage_m: f64,
}

impl Store {
    pub fn trip_totals(&self) -> Result<TripTotals> {
        let sql = "SELECT count(*), count(coalesce(from_address, to_address, nullif(routed_m, 0))),
                       total(distance_m + gap_m)
                   FROM trips";
        let (count, on_map, mileage_m): (u32, u32, f64) =
            self.read(|db| Ok(db.query_row(sql, [], |row| row.try_into())?))?;
        Ok(TripTotals { count: count.into(), on_map: on_map.into(), mileage_m })
    }

    /// Whether the trips were computed with roads, even if their file is now lost.
    pub fn has_used_roads(&self) -> Result<bool> {
        Ok(self.read(stored_roads)? != RoadsUsed::None)
    }

    /// Why trips cannot follow the roads that they should, if that is so.
    pub fn roads_problem(&self) -> Result<Option<Error>> {
        let path = DatabaseFile::roads(&self.path);
        Ok(match (self.read(stored_roads)?, RoadsFile::open(&path)) {
            (RoadsUsed::None, Err(error)) if path.exists() => Some(error),
            (RoadsUsed::Lost, _) | (RoadsUsed::File(_), Err(_)) => Some(loss(&path)),
            _ => None,
        })
    }
}
