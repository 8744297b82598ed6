//! How long the disk will last.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::disk::is_same_disk;
use crate::error::Result;
use crate::model::{DAY_MS, Timestamp};
use crate::settings::{Age, Job};
use crate::store::{Room, Store};

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Forecast {
    pub total_bytes: u64,
    pub free_bytes: u64,
    /// Until the disk is full, at the last week's rate; `None` if it is not filling.
    pub days_left: Option<f64>,
    /// What the file still needs to reach the size that `retention` holds it at, if that can fit.
    #[serde(skip)]
    pub growth_bytes: u64,
}

impl Forecast {
    /// `retention` is `None` also while it is held back.
    pub(in crate::collector) fn of(
        store: &Store,
        room: Room,
        retention: Option<Duration>,
        jobs: &[Job],
    ) -> Result<Self> {
        let (total_bytes, free_bytes) = (room.disk.total_bytes, room.disk.free_bytes);
        let Some(newest) = store.newest_time()? else {
            return Ok(Self { total_bytes, free_bytes, ..Self::default() });
        };
        let mut oldest = Timestamp::MAX;
        for vehicle in store.vehicles()? {
            oldest = oldest.min(store.time_span(&vehicle)?.map_or(oldest, |span| span.from));
        }
        let days = |age: Duration| age.as_millis() as f64 / DAY_MS as f64;
        let days_held = newest.ms_since(oldest) as f64 / DAY_MS as f64;
        // A tenth more, since pruning comes in steps.
        let days_to_grow = retention.map_or(f64::INFINITY, |age| days(age) * 1.1 - days_held);
        let logged = store.bytes_a_day(newest)?;

        // Each thing that grows: its bytes a day, and for how many days.
        let (mut growing, mut exported) = (vec![(logged, days_to_grow.max(0.0))], 0.0);
        for job in jobs.iter().filter(|job| is_same_disk(job.name().as_ref(), store.path())) {
            let (bytes, a_day) = store.exported_bytes(&job.absolute_name())?;
            let kept = job.keep.as_ref().and_then(Age::duration).map_or(f64::INFINITY, days);
            growing.push((a_day, (kept + 1.0 - bytes / a_day).max(0.0)));
            exported += bytes;
        }
        let (usable, growth) = (room.usable_bytes() as f64, logged * growing[0].1);
        Ok(Self {
            total_bytes,
            free_bytes,
            days_left: days_until_used(usable, growing).map(|days| crate::model::rounded(days, 1)),
            growth_bytes: if growth <= usable + exported { growth as u64 } else { 0 },
        })
    }
}

fn days_until_used(mut bytes: f64, mut growing: Vec<(f64, f64)>) -> Option<f64> {
    growing.retain(|&(a_day, _)| a_day > 0.0);
    growing.sort_by(|a, b| a.1.total_cmp(&b.1));
    for (at, &(a_day, days)) in growing.iter().enumerate() {
        let days_left = bytes / growing[at..].iter().map(|(a_day, _)| a_day).sum::<f64>();
        if days_left <= days {
            return Some(days_left);
        }
        bytes -= a_day * days;
    }
    None
}

#[cfg(test)]
mod tests {
    #[test]
    fn what_has_stopped_growing_no_longer_counts() {
        let days = super::days_until_used;
        assert_eq!(days(100.0, vec![(10.0, f64::INFINITY), (10.0, 2.0)]), Some(8.0));
        assert_eq!(days(100.0, vec![(10.0, 3.0), (40.0, 5.0)]), Some(2.0));
        assert_eq!(days(100.0, vec![(10.0, 3.0), (0.0, f64::INFINITY)]), None);
    }
}
