//! *Catching up* is finishing the work that changes have left pending. First come the corrections,
//! such as an erasure or a rename that is stored but not yet carried out. Then trips, stops and
//! events are worked out from new or changed fixes. Any process that can write may catch up, a
//! short transaction at a time.

use super::lock_yield::LockYielder;
use super::{SharedStore, Store, Writer, trips};
use crate::error::Result;
use crate::fleet::Thresholds;

impl Store {
    /// Whether a correction is pending, or fixes, zones or thresholds have changed since the last
    /// catching up.
    pub fn is_behind(&mut self) -> Result<bool> {
        Ok(self.corrections().has_pending()? || self.trips().has_pending_work()?)
    }

    /// Brings trips, stops and events up to date, in as many transactions as it takes.
    pub fn catch_up(&mut self) -> Result<()> {
        let mut yielder = LockYielder::default();
        while self.catch_up_chunk()? {
            yielder.yield_if_due(&self.path);
        }
        Ok(())
    }

    /// Does one transaction of [`catch_up`](Self::catch_up), and returns whether there was any
    /// work.
    pub fn catch_up_chunk(&mut self) -> Result<bool> {
        let is_behind = self.is_behind()?;
        if is_behind {
            let had_roads = self.trip_cache.roads.is_open();
            match self.write(|writer| writer.catch_up()) {
                // The roads file has turned out to be damaged. The next transaction does without
                // it.
                Err(error) if had_roads && !self.trip_cache.roads.is_open() => {
                    tracing::warn!("{error}")
                }
                result => result?,
            }
        }
        Ok(is_behind)
    }

    /// The thresholds with which the file's trips were computed.
    pub fn stored_thresholds(&self) -> Result<Thresholds> {
        self.read(trips::stored_thresholds)
    }

    /// Whether trips of the past are still to be worked out, and not just those of the latest live
    /// fixes.
    pub fn is_recomputing_history(&self) -> Result<bool> {
        self.read(trips::is_recomputing_history)
    }
}

impl Writer<'_> {
    /// Does one transaction's share of the pending work.
    pub fn catch_up(&mut self) -> Result<()> {
        let had_correction = self.corrections().apply_chunk()?;
        if had_correction { Ok(()) } else { self.trips().replay_chunk() }
    }
}

impl SharedStore {
    /// Like [`Store::catch_up`], but unlocks the store between transactions.
    pub fn catch_up(&self) -> Result<()> {
        while self.lock().catch_up_chunk()? {
            self.yield_if_due();
        }
        Ok(())
    }
}
