//! Leads a tracker through an import's new fixes on a thread of its own, while they are stored.
//!
//! This only spares the replay at the end of the same transaction its pass over them. Whenever that
//! pass might have gone otherwise, the work done ahead is dropped.

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use super::replay::Pass;
use super::trackers::saved_before;
use crate::error::Result;
use crate::fleet::{Sample, Tracker};
use crate::model::{Erasures, Fix, Period, Timestamp, Vehicle};
use crate::store::Writer;
use crate::store::records::outliers::outliers;
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::trip_cache::Cursor;

/// Fewer fixes than this are not worth a thread.
const WORTH_A_THREAD: usize = if cfg!(test) { 50 } else { 2048 };

/// A pass that has been given all of a vehicle's fixes after those that `start` has seen.
pub(in crate::store) struct Ahead {
    start: Tracker,
    samples: Sender<Vec<Sample>>,
    thread: JoinHandle<(Cursor, Pass)>,
}

impl Writer<'_> {
    /// To be called with fixes in order that are about to be inserted, and are the only change to
    /// the vehicle's. What it returns belongs in `ahead` once they are noted as pending.
    pub(in crate::store) fn work_ahead(
        &mut self,
        vehicle: &Vehicle,
        fixes: &[Fix],
    ) -> Result<Option<Ahead>> {
        let begun = self.ahead.remove(vehicle);
        if begun.is_none() && (!self.trip_cache.works_ahead || fixes.len() < WORTH_A_THREAD) {
            return Ok(None);
        }
        let latest = self.db.value("SELECT max(time) FROM fixes WHERE vehicle = ?", [vehicle])?;
        if fixes.first().is_some_and(|first| Some(first.time) <= latest) {
            return Ok(None);
        }
        // Even if none can begin yet, catching up leaves a tracker for the next transaction.
        self.is_appending = true;
        let ahead = if begun.is_some() { begun } else { self.begin_ahead(vehicle, latest)? };
        let samples = || Vec::from_iter(fixes.iter().map(Sample::of));
        Ok(ahead.filter(|ahead| ahead.samples.send(samples()).is_ok()))
    }

    fn begin_ahead(
        &mut self,
        vehicle: &Vehicle,
        latest: Option<Timestamp>,
    ) -> Result<Option<Ahead>> {
        let rules = self.rules()?;
        let mut cursor = match self.trip_cache.tails.get(vehicle) {
            Some(tail) => tail.clone(),
            None => saved_before(self.db, vehicle, Timestamp::MAX)?.into(),
        };
        if cursor.tracker.seen() != latest {
            return Ok(None);
        }
        let (start, (samples, batches)) = (cursor.tracker.clone(), channel::<Vec<Sample>>());
        let thread = std::thread::Builder::new().name("trips".into()).spawn(move || {
            let mut pass = Pass::default();
            for sample in batches.into_iter().flatten() {
                cursor.tracker.push(sample, &rules, &mut pass.findings);
                pass.count_fix(&mut cursor);
            }
            (cursor, pass)
        });
        Ok(thread.ok().map(|thread| Ahead { start, samples, thread }))
    }

    /// The pass from `cursor` to the end of the vehicle's fixes, if it was made ahead.
    pub(super) fn pass_made_ahead(
        &mut self,
        vehicle: &Vehicle,
        cursor: &mut Cursor,
    ) -> Result<Option<Pass>> {
        let Some(Ahead { start, samples, thread }) = self.ahead.remove(vehicle) else {
            return Ok(None);
        };
        drop(samples);
        let rest = Period { from: start.seen().unwrap_or(Timestamp::MIN), to: Timestamp::MAX };
        let (Erasures(erased), outliers) =
            (Erasures::of(self.db, vehicle)?, outliers(self.db, vehicle)?);
        let is_plain = erased.iter().chain(&outliers).all(|period| period.overlap(rest).is_none())
            && Thinned::of(self.db, vehicle, rest)?.is_empty();
        let made = thread.join().ok().filter(|_| is_plain && start == cursor.tracker);
        Ok(made.map(|(end, pass)| {
            *cursor = end;
            pass
        }))
    }
}
