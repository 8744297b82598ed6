//! A roads file as a [`RoadMap`], with the tiles that were used last kept in memory.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::file::damaged;
use super::{RoadMap, RoadsFile, Summary, Tile, TileId};
use crate::error::{Error, Result};
use crate::threads::locked;

/// Enough for the tiles of some 100 km² of a city.
const MAX_CACHED_BYTES: usize = if cfg!(test) { 50_000 } else { 8 << 20 };

/// A tile that cannot be read is given as an empty one. So [`check`](Self::check) must be called
/// before any result is stored.
pub(crate) struct Roads {
    pub summary: Summary,
    path: PathBuf,
    cache: Mutex<Cache>,
    failure: OnceLock<Error>,
}

struct Cache {
    file: RoadsFile,
    /// Each tile, with the value of `uses` at its last use.
    tiles: HashMap<TileId, (Arc<Tile>, u64)>,
    uses: u64,
    bytes: usize,
}

impl Roads {
    pub fn open(path: &Path) -> Result<Self> {
        let file = RoadsFile::open(path)?;
        Ok(Self {
            summary: file.summary.clone(),
            path: path.into(),
            cache: Mutex::new(Cache { file, tiles: HashMap::new(), uses: 0, bytes: 0 }),
            failure: OnceLock::new(),
        })
    }

    /// Fails if any tile has been unreadable.
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }
}

impl RoadMap for Roads {
    fn tile(&self, id: TileId) -> Arc<Tile> {
        locked(&self.cache).tile(id).unwrap_or_else(|cause| {
            self.failure.get_or_init(|| damaged(&self.path, &cause));
            Arc::default()
        })
    }
}

impl Cache {
    fn tile(&mut self, id: TileId) -> Result<Arc<Tile>> {
        self.uses += 1;
        if let Some((tile, last_use)) = self.tiles.get_mut(&id) {
            *last_use = self.uses;
            return Ok(Arc::clone(tile));
        }
        let tile = Arc::new(self.file.read_tile(id)?);
        self.bytes += tile.bytes;
        if self.bytes > MAX_CACHED_BYTES {
            self.drop_oldest();
        }
        self.tiles.insert(id, (Arc::clone(&tile), self.uses));
        Ok(tile)
    }

    /// Frees an eighth of the cache at once, so that the tiles are seldom sorted.
    fn drop_oldest(&mut self) {
        let mut by_age = Vec::from_iter(self.tiles.iter().map(|(&id, &(_, used))| (used, id)));
        by_age.sort_unstable();
        for (_, id) in by_age {
            if self.bytes <= MAX_CACHED_BYTES / 8 * 7 {
                break;
            }
            self.bytes -= self.tiles.remove(&id).map_or(0, |(tile, _)| tile.bytes);
        }
    }
}
