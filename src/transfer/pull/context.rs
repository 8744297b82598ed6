//! The state of a running *pull*, a download from a handset. The handset has numbered *lists* of
//! waypoints, routes, traces and each trace's points, in which a position is called a *slot*. These
//! are the steps that all lists share: reporting progress, timing commits, giving up on a list, and
//! marking the records that have left the handset.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use super::replies::Decoding;
use super::report::PullReport;
use crate::error::{Error, Kind, Result};
use crate::handset::{Client, Command, Dialect, Request};
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::SharedStore;
use crate::transfer::progress::Progress;

/// What has been read is committed this often, or sooner at [`MAX_UNCOMMITTED_RECORDS`].
const COMMIT_INTERVAL: Duration = Duration::from_secs(1);
const MAX_UNCOMMITTED_RECORDS: usize = 256;

/// After this many refused records in a row, a pull considers giving up on the list.
pub(super) const MAX_REFUSALS_IN_A_ROW: u32 = 8;

/// One pull from a handset that is connected.
pub(crate) struct Pull<'a, P> {
    pub(super) client: &'a mut Client<P>,
    pub(super) store: &'a SharedStore,
    pub(super) decoding: Decoding<'a>,
    pub(super) report: PullReport,
    /// Why a list was given up. The pull still reads the other lists, and then fails with this.
    pub(super) deferred_error: Option<Error>,
    progress: &'a mut dyn FnMut(Progress),
    position: ListPosition,
    last_commit: Instant,
}

/// The record or point that is being read.
#[derive(Default)]
struct ListPosition {
    /// What the list holds, such as "waypoints".
    list_name: String,
    /// Counts from 1. It is 0 before a list's first record.
    index: u32,
    total: u32,
}

/// The records of one layer that this pull has found on the handset.
#[derive(Default)]
pub(super) struct FoundRecords {
    pub row_ids: HashSet<i64>,
    /// The bytes that identify each waypoint or route, whether or not it could be decoded.
    pub contents: HashSet<Vec<u8>>,
    /// Whether some record was unreadable. It may be any stored one, so none is marked as absent.
    pub has_unreadable: bool,
}

impl<'a, P: Read + Write> Pull<'a, P> {
    pub fn new(
        client: &'a mut Client<P>,
        store: &'a SharedStore,
        vehicle: &'a Vehicle,
        dialect: &'a Dialect,
        progress: &'a mut dyn FnMut(Progress),
    ) -> Self {
        let now = Timestamp::now();
        Self {
            client,
            store,
            decoding: Decoding { vehicle, dialect, now },
            report: PullReport { time: Some(now), ..PullReport::default() },
            deferred_error: None,
            progress,
            position: ListPosition::default(),
            last_commit: Instant::now(),
        }
    }

    /// Starts on the list that `count_command` counts, and returns its length.
    pub(super) fn begin_list(&mut self, count_command: Command) -> Result<u32> {
        self.position.index = 0;
        self.client.count(count_command)
    }

    /// Marks the stored records of `layer` that were not `found` as no longer on the handset.
    ///
    /// Does nothing if the list's length is no longer `total`, because the slots may then have
    /// shifted while they were read.
    pub(super) fn end_list(
        &mut self,
        layer: Layer,
        count_command: Command,
        total: u32,
        found: FoundRecords,
    ) -> Result<()> {
        if self.client.count(count_command)? != total {
            return Ok(());
        }
        let vehicle = self.decoding.vehicle;
        self.report.gone += self.store.write(|writer| {
            // A reply that cannot be decoded yet still shows that its record is there.
            if found.contents.len() == total as usize {
                writer.records().mark_raw_absent(layer, vehicle, &found.contents)?;
            }
            if found.has_unreadable {
                return Ok(0);
            }
            writer.records().mark_absent(layer, vehicle, &found.row_ids)
        })?;
        Ok(())
    }

    /// Notes which record is read next, and reports that as progress.
    pub(super) fn set_position(&mut self, list_name: &str, index: u32, total: u32) {
        list_name.clone_into(&mut self.position.list_name);
        self.position.index = index;
        self.position.total = total;
        (self.progress)(Progress { task: list_name, done: index, total });
    }

    /// Puts the record that was being read in front of the error's message.
    pub(super) fn with_position(&self, error: Error) -> Error {
        let ListPosition { list_name, index, total } = &self.position;
        if *index == 0 {
            return error;
        }
        error.within(format_args!("stopped at {index} of {total} {list_name}"))
    }

    /// Whether to read on in the current list, after `failures` records in a row have failed.
    ///
    /// After a record that got `no_reply`, and after every [`MAX_REFUSALS_IN_A_ROW`] refusals, this
    /// tries the next record and the last one. If the handset gives neither, the list is given up:
    /// with an error if there was no reply, and otherwise with `false` and a deferred error.
    /// `request_prefix` is the list's read request without the record's index.
    pub(super) fn should_continue(
        &mut self,
        request_prefix: &Request,
        failures: u32,
        no_reply: bool,
    ) -> Result<bool> {
        let ListPosition { index, total, .. } = self.position;
        let is_check_due =
            failures > 0 && (no_reply || failures.is_multiple_of(MAX_REFUSALS_IN_A_ROW));
        if !is_check_due || index >= total {
            return Ok(true);
        }
        for later_index in [index + 1, total] {
            if self.client.is_answered(&request_prefix.clone().with(later_index))? {
                return Ok(true);
            }
        }
        let error = Error::new("the handset gives no more of them")
            .with_hint("`trackbox handset probe` shows what it sends");
        if no_reply {
            return Err(error.of_kind(Kind::Unanswered));
        }
        if self.deferred_error.is_none() {
            self.deferred_error = Some(self.with_position(error));
        }
        Ok(false)
    }

    /// Whether the caller should now commit its `uncommitted` records. If so, the interval to the
    /// next commit starts over.
    pub(super) fn is_commit_due(&mut self, uncommitted: usize) -> bool {
        let is_due =
            uncommitted >= MAX_UNCOMMITTED_RECORDS || self.last_commit.elapsed() >= COMMIT_INTERVAL;
        if is_due {
            self.last_commit = Instant::now();
        }
        is_due
    }
}
