//! Feeds an import's new fixes to a tracker on a thread of its own, while they are being stored.
//!
//! This is only an optimisation: it saves the replay at the end of the same transaction its pass
//! over those fixes. Whenever that pass might have gone differently, the precomputed one is
//! dropped.

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use super::TripWriter;
use super::cache::RunningTracker;
use super::pass::Pass;
use super::trackers::saved_before;
use crate::error::Result;
use crate::fleet::{Sample, Tracker};
use crate::model::{Erasures, Fix, Period, Timestamp, Vehicle};
use crate::store::records::outliers::outliers;
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;

/// Fewer fixes than this are not worth a thread.
const MIN_FIXES_FOR_THREAD: usize = if cfg!(test) { 50 } else { 2048 };

/// A pass on another thread. It has been sent all of a vehicle's fixes after those that the tracker
/// `start` has seen.
pub(in crate::store) struct Precomputation {
    start: Tracker,
    samples: Sender<Vec<Sample>>,
    thread: JoinHandle<(RunningTracker, Pass)>,
}

impl TripWriter<'_, '_> {
    /// Sends `fixes` to the vehicle's precomputation, and starts one if that is worthwhile. They
    /// must be in order, about to be inserted, and the only change to the vehicle's fixes.
    ///
    /// Noting a period as pending drops the vehicle's precomputation. So the caller holds the one
    /// returned until it has noted these fixes, and then puts it into `precomputations`.
    pub(in crate::store) fn precompute(
        &mut self,
        vehicle: &Vehicle,
        fixes: &[Fix],
    ) -> Result<Option<Precomputation>> {
        let begun = self.writer.precomputations.remove(vehicle);
        if begun.is_none()
            && (!self.writer.trip_cache.precomputes || fixes.len() < MIN_FIXES_FOR_THREAD)
        {
            return Ok(None);
        }
        let latest = self.db.value("SELECT max(time) FROM fixes WHERE vehicle = ?", [vehicle])?;
        if fixes.first().is_some_and(|first| Some(first.time) <= latest) {
            return Ok(None);
        }
        // Even if no thread can start yet, catching up before the commit leaves a tracker from
        // which the next transaction's can.
        self.writer.is_appending = true;
        let precomputation = match begun {
            Some(begun) => Some(begun),
            None => self.start_precomputation(vehicle, latest)?,
        };
        let Some(precomputation) = precomputation else { return Ok(None) };
        let is_sent = precomputation.samples.send(fixes.iter().map(Sample::of).collect()).is_ok();
        Ok(is_sent.then_some(precomputation))
    }

    /// Starts the thread, if a tracker is at hand that has seen the vehicle's `latest` fix.
    fn start_precomputation(
        &mut self,
        vehicle: &Vehicle,
        latest: Option<Timestamp>,
    ) -> Result<Option<Precomputation>> {
        let rules = self.rules()?;
        let mut running = match self.writer.trip_cache.latest_trackers.get(vehicle) {
            Some(cached) => cached.clone(),
            None => saved_before(self.db, vehicle, Timestamp::MAX)?.into(),
        };
        if running.tracker.last_time() != latest {
            return Ok(None);
        }
        let start = running.tracker.clone();
        let (samples, chunks) = channel::<Vec<Sample>>();
        let thread = std::thread::Builder::new().name("trips".into()).spawn(move || {
            let mut pass = Pass::default();
            for sample in chunks.into_iter().flatten() {
                running.tracker.push(sample, &rules, &mut pass.results);
                pass.count_fix(&mut running);
            }
            (running, pass)
        });
        Ok(thread.ok().map(|thread| Precomputation { start, samples, thread }))
    }

    /// The precomputed pass from `running` to the vehicle's last fix, if there is a valid one.
    /// `running` is then moved to that fix.
    pub(super) fn take_precomputed(
        &mut self,
        vehicle: &Vehicle,
        running: &mut RunningTracker,
    ) -> Result<Option<Pass>> {
        let Some(Precomputation { start, samples, thread }) =
            self.writer.precomputations.remove(vehicle)
        else {
            return Ok(None);
        };
        drop(samples);
        let rest = Period { from: start.last_time().unwrap_or(Timestamp::MIN), to: Timestamp::MAX };
        // The thread knew nothing of erasures, outliers and thinned periods.
        let Erasures(erased) = Erasures::of(self.db, vehicle)?;
        let outliers = outliers(self.db, vehicle)?;
        let is_plain = erased.iter().chain(&outliers).all(|period| period.overlap(rest).is_none())
            && Thinned::of(self.db, vehicle, rest)?.is_empty();
        match thread.join() {
            Ok((end, pass)) if is_plain && start == running.tracker => {
                *running = end;
                Ok(Some(pass))
            }
            _ => Ok(None),
        }
    }
}
