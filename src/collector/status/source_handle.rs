//! The status of one source, which is a GPS device on a port. The source's own thread updates the
//! status, and any other thread may read it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use super::{LastFix, SourceState, SourceStatus};
use crate::model::Fix;
use crate::nmea::{Decoder, SkipReason};
use crate::settings::Source;
use crate::source::Address;
use crate::threads::locked;
use crate::transfer::{Progress, PullReport};

/// A source counts as receiving for this long after its last sentence.
const RECEIVING_FOR: Duration = Duration::from_secs(10);
/// A receiver may send the date in a sentence of its own, every few fixes. It counts as sending
/// no date once more fixes than this wait for a date, or they have waited for [`UNDATED_TIMEOUT`].
const MAX_UNDATED_FIXES: usize = 60;
const UNDATED_TIMEOUT: Duration = Duration::from_secs(15);
/// A stream that comes and goes is logged as "receiving NMEA" again only if this long has passed
/// since it last came back.
const LOG_AGAIN_AFTER: Duration = Duration::from_secs(300);

/// A source's status, and what is needed to keep it up to date.
#[derive(Default)]
struct SourceRecord {
    /// `receiving` and `last_fix.age_s` are not kept up to date here: [`SourceView::status`] works
    /// them out.
    status: SourceStatus,
    /// The totals from before the port was last opened, since each new decoder counts from 0.
    earlier_sentences: u64,
    earlier_rejected: BTreeMap<SkipReason, u64>,
    last_sentence_at: Option<Instant>,
    last_fix_at: Option<Instant>,
    /// Since when fixes have been waiting for a date.
    undated_since: Option<Instant>,
    /// The state that [`SourceHandle::should_log`] was last asked about, and when.
    last_offered_to_log: Option<(SourceState, Instant)>,
}

/// The means by which a source's thread updates its status. Dropping this takes the source out of
/// the collector's status.
pub(in crate::collector) struct SourceHandle(Arc<Mutex<SourceRecord>>);

impl SourceHandle {
    pub(super) fn new(source: &Source) -> Self {
        let status = SourceStatus {
            vehicle: source.vehicle.to_string(),
            port: source.port.to_string(),
            ..SourceStatus::default()
        };
        Self(Arc::new(Mutex::new(SourceRecord { status, ..SourceRecord::default() })))
    }

    pub(super) fn view(&self) -> SourceView {
        SourceView(Arc::downgrade(&self.0))
    }

    /// Copies the decoder's counts and the newest fix into the status.
    pub fn update(&self, decoder: &Decoder, newest_fix: Option<&Fix>) {
        let record = &mut *locked(&self.0);
        let stats = decoder.stats();
        let sentences = record.earlier_sentences + stats.sentences;
        if sentences > record.status.sentences {
            record.last_sentence_at = Some(Instant::now());
            record.status.receiver = decoder.receiver_status();
        }
        record.status.sentences = sentences;
        for (reason, skipped) in &stats.skipped {
            let earlier = record.earlier_rejected.get(reason).unwrap_or(&0);
            record.status.rejected.insert(*reason, earlier + skipped.count);
        }
        if let Some(&Fix { time, position, speed_mps, .. }) = newest_fix {
            record.status.last_fix = Some(LastFix {
                time,
                age_s: 0.0,
                lat: position.lat(),
                lon: position.lon(),
                speed_mps,
            });
            record.last_fix_at = Some(Instant::now());
        }
    }

    /// Records that `waiting` fixes have no date yet. Returns `true` when it has just become clear
    /// that the receiver sends no date.
    pub fn update_undated(&self, waiting: usize) -> bool {
        let record = &mut *locked(&self.0);
        if waiting == 0 {
            record.undated_since = None;
            record.status.undated = 0;
            return false;
        }
        let since = *record.undated_since.get_or_insert_with(Instant::now);
        let was_missing = record.status.undated > 0;
        let is_missing = waiting > MAX_UNDATED_FIXES || since.elapsed() >= UNDATED_TIMEOUT;
        record.status.undated = if is_missing { waiting } else { 0 };
        is_missing && !was_missing
    }

    /// Records that the port is closed, and keeps the totals for the next decoder to add to.
    pub fn end_stream(&self) {
        let record = &mut *locked(&self.0);
        record.earlier_sentences = record.status.sentences;
        record.earlier_rejected = record.status.rejected.clone();
        record.status.device = None;
    }

    /// Records which port a name with wildcards has led to. [`Self::end_stream`] clears it.
    pub fn set_device(&self, device: &Address) {
        locked(&self.0).status.device = Some(device.to_string());
    }

    /// Sets the state of an open port, and returns whether it differs from the previous one.
    pub fn set_state(&self, state: SourceState, baud: Option<u32>) -> bool {
        let record = &mut *locked(&self.0);
        if state == SourceState::Searching {
            record.status.baud = None;
        } else {
            record.status.baud = baud;
            record.status.problem = None;
        }
        if state == SourceState::Nmea {
            record.last_sentence_at = Some(Instant::now());
        }
        let previous = std::mem::replace(&mut record.status.mode, state);
        previous != state
    }

    /// Whether to log that the source has entered `state`. `false` if the previous call was about
    /// the same state, except as [`LOG_AGAIN_AFTER`] allows.
    pub fn should_log(&self, state: SourceState) -> bool {
        let previous = locked(&self.0).last_offered_to_log.replace((state, Instant::now()));
        let Some((previous, at)) = previous else { return true };
        previous != state || (state == SourceState::Nmea && at.elapsed() >= LOG_AGAIN_AFTER)
    }

    /// Sets the state of a port that was given up, and the reason.
    pub fn set_problem(&self, state: SourceState, problem: Option<String>) {
        let status = &mut locked(&self.0).status;
        status.mode = state;
        status.problem = problem;
        status.baud = None;
    }

    /// Shows how far the current pull, a reading of the handset's stored records, has got.
    pub fn set_progress(&self, Progress { task, done, total }: Progress) {
        locked(&self.0).status.progress = Some(format!("{done} of {total} {task}"));
    }

    /// Records a pull that has ended, whether or not it was complete.
    pub fn record_pull(&self, report: PullReport) {
        let status = &mut locked(&self.0).status;
        status.pulls += 1;
        status.last_pull = Some(report);
        status.progress = None;
    }
}

/// Read access to a source's status, for as long as its [`SourceHandle`] exists.
pub(super) struct SourceView(Weak<Mutex<SourceRecord>>);

impl SourceView {
    pub fn is_running(&self) -> bool {
        self.0.strong_count() > 0
    }

    /// The status as of now. `None` if the source has stopped.
    pub fn status(&self) -> Option<SourceStatus> {
        let record = self.0.upgrade()?;
        let record = locked(&record);
        let mut status = record.status.clone();
        status.receiving = match status.mode {
            SourceState::Pc | SourceState::Pulling => true,
            SourceState::Nmea | SourceState::Searching => {
                record.last_sentence_at.is_some_and(|at| at.elapsed() < RECEIVING_FOR)
            }
            SourceState::Disconnected => false,
        };
        if let Some(fix) = &mut status.last_fix
            && let Some(arrival) = record.last_fix_at
        {
            fix.age_s = arrival.elapsed().as_millis() as f64 / 1000.0;
        }
        Some(status)
    }
}
