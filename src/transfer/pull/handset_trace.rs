//! What a pull (download) knows about one trace, or recorded track, on the handset while it reads
//! that trace.

use std::collections::HashMap;

use crate::error::Error;
use crate::handset::{Reply, RequestOutcome};
use crate::model::{Erasures, Period, Timestamp, TraceHeader, TracePoint};

/// A trace on the handset, as opposed to its row in the store.
pub(super) struct HandsetTrace {
    /// Its position in the handset's list of traces, from 1.
    pub slot: u32,
    /// The header as it was first read in this pull.
    pub header: TraceHeader,
    pub header_reply: Reply,
    /// The header as it was last read, to notice changes during the pull.
    latest_header: TraceHeader,
    /// The points that were read ahead, by index, so that they need not be requested again.
    pub peeked: HashMap<u32, RequestOutcome>,
    /// Points before this time were pruned (deleted from the store for their age) or pulled for
    /// another vehicle, and are not stored.
    cutoff: Option<Timestamp>,
    /// The periods that a user has erased, and all time before `cutoff`.
    excluded: Erasures,
    /// Whether it is a ring buffer, which drops its oldest points as it records new ones.
    pub is_ring: bool,
    /// Whether its first points were pulled for another vehicle.
    pub has_other_vehicles_points: bool,
}

/// What has happened to the trace in a slot between two readings of its header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SlotChange {
    /// Its points have kept their indexes. It may have grown.
    None,
    /// It has dropped its oldest points, so the others have lower indexes now.
    DroppedOldest,
    /// The slot holds another trace, because somebody has deleted one on the handset.
    Replaced,
}

impl HandsetTrace {
    pub fn new(
        slot: u32,
        header: TraceHeader,
        header_reply: Reply,
        pruned_before: Option<Timestamp>,
        erased: Erasures,
    ) -> Self {
        Self {
            slot,
            latest_header: header.clone(),
            header,
            header_reply,
            peeked: HashMap::new(),
            cutoff: pruned_before,
            excluded: erased.with(pruned_before.map(all_time_before)),
            is_ring: false,
            has_other_vehicles_points: false,
        }
    }

    /// Leaves out the points before `time` as well.
    pub fn exclude_before(&mut self, time: Timestamp) {
        self.cutoff = self.cutoff.max(Some(time));
        self.excluded = std::mem::take(&mut self.excluded).with([all_time_before(time)]);
    }

    /// Whether all time from `first` to `last` is erased or before the cutoff.
    pub fn is_excluded(&self, first: &TracePoint, last: &TracePoint) -> bool {
        let Some((from, to)) = first.time.zip(last.time) else { return false };
        self.excluded.covers(Period { from, to })
    }

    /// Whether the point was pruned or is another vehicle's.
    pub fn is_before_cutoff(&self, point: &TracePoint) -> bool {
        point.time.zip(self.cutoff).is_some_and(|(time, cutoff)| time < cutoff)
    }

    /// The header, without its totals if those include another vehicle's points.
    pub fn header_to_store(&self) -> TraceHeader {
        if self.has_other_vehicles_points {
            TraceHeader { distance_m: None, max_speed_mps: None, ..self.header.clone() }
        } else {
            self.header.clone()
        }
    }

    /// Takes a header that was just read from the slot, and compares it with the one before.
    pub fn update_header(&mut self, new: TraceHeader) -> SlotChange {
        let old = std::mem::replace(&mut self.latest_header, new.clone());
        let has_lost_points = new.start != old.start || new.points < old.points;
        let continues_old = new.name == old.name
            && old.start <= new.start
            && new.start < old.end
            && old.end < new.end;
        // A full ring buffer may go on stating the time at which the recording began. Then only a
        // later end with the same number of points shows that it has dropped some.
        if continues_old && (has_lost_points || new.points == old.points) {
            SlotChange::DroppedOldest
        } else if has_lost_points {
            SlotChange::Replaced
        } else {
            SlotChange::None
        }
    }
}

fn all_time_before(time: Timestamp) -> Period {
    Period { from: Timestamp::MIN, to: time.plus_ms(-1) }
}

/// The error that ends a pull after [`SlotChange::Replaced`].
pub(super) fn replaced_error() -> Error {
    Error::new("the handset's traces changed while they were read").with_hint("pull again")
}
