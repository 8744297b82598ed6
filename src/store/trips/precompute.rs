//! Computes the trips of an import's new fixes on a second thread, while the fixes are being
//! stored.
//!
//! This is only an optimisation. Normally the new fixes are read back at the end of the transaction
//! and fed to a [`Tracker`], the state machine that finds trips, which is called a [`Pass`]. Here
//! that pass is made in advance. Its result is dropped whenever the normal pass might have given
//! another.

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use super::TripWriter;
use super::cache::RunningTracker;
use super::pass::Pass;
use super::trackers::saved_before;
use crate::error::Result;
use crate::fleet::{SPARSE_S, Sample, Tracker};
use crate::model::{Erasures, Fix, Period, Timestamp, Vehicle};
use crate::store::records::outliers::outliers;
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;

/// Fewer fixes than this are not worth a thread.
const MIN_FIXES_FOR_THREAD: usize = if cfg!(test) { 50 } else { 2048 };
/// With roads, the most steps among one call's fixes that may have to be matched to them.
const MAX_SPARSE_STEPS: usize = 16;

/// A pass that runs on another thread, from the tracker `start` on. Every fix of the vehicle that
/// is later than the last one that `start` has seen was sent through `samples`.
pub(in crate::store) struct Precomputation {
    start: Tracker,
    samples: Sender<Vec<Sample>>,
    thread: JoinHandle<(RunningTracker, Pass)>,
}

impl TripWriter<'_, '_> {
    /// Sends `fixes` to the vehicle's precomputation, and starts one if that is worthwhile. The
    /// fixes must be in order, about to be inserted, and the only change to the vehicle's fixes.
    ///
    /// Noting a period as pending drops the vehicle's precomputation. So the caller keeps the
    /// returned value until it has noted the period of `fixes`, and only then puts the value into
    /// `Writer::precomputations`.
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
        // The transaction would have to wait for the matching to the roads, and a collector for it.
        let is_sparse = |step: &&[Fix]| step[1].time.seconds_since(step[0].time) > SPARSE_S;
        if self.rules()?.roads.is_some()
            && fixes.windows(2).filter(is_sparse).count() > MAX_SPARSE_STEPS
        {
            return Ok(None);
        }
        // This makes the transaction catch up on trips before it commits. Even if no thread can
        // start now, that leaves a current tracker, from which the next transaction's thread can
        // start.
        self.writer.catches_up_before_commit = true;
        let precomputation = match begun {
            Some(begun) => Some(begun),
            None => self.start_precomputation(vehicle, latest)?,
        };
        let Some(precomputation) = precomputation else { return Ok(None) };
        let is_sent = precomputation.samples.send(fixes.iter().map(Sample::of).collect()).is_ok();
        Ok(is_sent.then_some(precomputation))
    }

    /// Starts the thread, if a cached or saved tracker has seen the vehicle's `latest` fix.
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
                pass.count_fix(&mut running, 1);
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
        // Closing the channel ends the thread's loop.
        drop(samples);
        let new_times =
            Period { from: start.last_time().unwrap_or(Timestamp::MIN), to: Timestamp::MAX };
        // The thread took no account of erased periods, of fixes with implausible dates (outliers),
        // or of periods in which a parked vehicle's fixes were left out (thinned).
        let Erasures(erased) = Erasures::of(self.db, vehicle)?;
        let outliers = outliers(self.db, vehicle)?;
        let has_no_special_period =
            erased.iter().chain(&outliers).all(|period| period.overlap(new_times).is_none())
                && Thinned::of(self.db, vehicle, new_times)?.is_empty();
        match thread.join() {
            Ok((end, pass)) if has_no_special_period && start == running.tracker => {
                *running = end;
                Ok(Some(pass))
            }
            _ => Ok(None),
        }
    }
}
