//! Estimates when the database and its exports will have filled the database's disk.
//!
//! The setting `retention` is the age at which rows are deleted from the database, and an export
//! job's `keep` is the same for its files. Without them, the growth never ends.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::disk::is_same_disk;
use crate::error::Result;
use crate::model::{DAY_MS, Timestamp};
use crate::settings::{Age, Job};
use crate::store::{DiskSpace, Store};

/// The database is assumed to hold this many times `retention`, since expired rows are deleted only
/// from time to time.
const RETENTION_MARGIN: f64 = 1.1;

/// The size of the database's disk, and how long its free space will last.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Forecast {
    pub total_bytes: u64,
    pub free_bytes: u64,
    /// The days until the disk is full, at the last week's rate; `None` if it is not filling.
    pub days_left: Option<f64>,
    /// How much the database will grow before `retention` keeps its size steady. 0 if that much
    /// would not fit on the disk, even without the exports.
    #[serde(skip)]
    pub growth_bytes: u64,
}

/// Something that takes up more of the disk each day: the database, or an export job's files.
struct Growth {
    bytes_per_day: f64,
    /// How long the growth lasts: until old data is deleted as fast as new data comes. Infinite if
    /// none is ever deleted.
    days: f64,
}

impl Forecast {
    /// `retention` is `None` if it is not set, and also while expired rows cannot be deleted, as
    /// when a server has yet to get them.
    pub(in crate::collector) fn of(
        store: &Store,
        space: DiskSpace,
        retention: Option<Duration>,
        jobs: &[Job],
    ) -> Result<Self> {
        let total_bytes = space.disk.total_bytes;
        let free_bytes = space.disk.free_bytes;
        let Some(newest) = store.records().newest_plausible_time()? else {
            return Ok(Self { total_bytes, free_bytes, ..Self::default() });
        };
        let mut oldest = Timestamp::MAX;
        for vehicle in store.layers().vehicles()? {
            if let Some(span) = store.records().time_span(&vehicle)? {
                oldest = oldest.min(span.from);
            }
        }
        let in_days = |age: Duration| age.as_millis() as f64 / DAY_MS as f64;
        let days_stored = newest.ms_since(oldest) as f64 / DAY_MS as f64;
        let days_kept = retention.map_or(f64::INFINITY, |age| in_days(age) * RETENTION_MARGIN);
        let database = Growth {
            bytes_per_day: store.file().growth_bytes_per_day(newest)?,
            days: (days_kept - days_stored).max(0.0),
        };
        let growth_bytes = database.bytes_per_day * database.days;

        let mut growths = vec![database];
        let mut exported_bytes = 0.0;
        for job in jobs.iter().filter(|job| is_same_disk(job.name().as_ref(), store.path())) {
            let (bytes, bytes_per_day) = store.job_files().exported_bytes(&job.absolute_name())?;
            let keep = job.keep.as_ref().and_then(Age::duration);
            // The extra day is for the file that is still being written.
            let days_kept = keep.map_or(f64::INFINITY, in_days) + 1.0;
            // NaN for a job without files, which `max` below turns into 0 days of growth.
            let days_stored = bytes / bytes_per_day;
            growths.push(Growth { bytes_per_day, days: (days_kept - days_stored).max(0.0) });
            exported_bytes += bytes;
        }

        let usable_bytes = space.usable_bytes() as f64;
        let days_left = days_until_full(usable_bytes, growths);
        let growth_fits = growth_bytes <= usable_bytes + exported_bytes;
        let decimals = 1;
        Ok(Self {
            total_bytes,
            free_bytes,
            days_left: days_left.map(|days| crate::model::rounded(days, decimals)),
            growth_bytes: if growth_fits { growth_bytes as u64 } else { 0 },
        })
    }
}

/// The days until `growths` together have used `free_bytes`. `None` if they all stop before that.
fn days_until_full(mut free_bytes: f64, mut growths: Vec<Growth>) -> Option<f64> {
    growths.retain(|growth| growth.bytes_per_day > 0.0);
    growths.sort_by(|a, b| a.days.total_cmp(&b.days));
    for (index, next_to_stop) in growths.iter().enumerate() {
        let bytes_per_day: f64 = growths[index..].iter().map(|growth| growth.bytes_per_day).sum();
        let days_left = free_bytes / bytes_per_day;
        if days_left <= next_to_stop.days {
            return Some(days_left);
        }
        // This growth ends before the disk is full. Its total is taken off the free space, and the
        // next pass works with the remaining growths.
        free_bytes -= next_to_stop.bytes_per_day * next_to_stop.days;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each growth is given as its bytes a day, and its days.
    fn days(free_bytes: f64, growths: Vec<(f64, f64)>) -> Option<f64> {
        let growths =
            growths.into_iter().map(|(bytes_per_day, days)| Growth { bytes_per_day, days });
        days_until_full(free_bytes, growths.collect())
    }

    #[test]
    fn a_growth_that_has_ended_uses_no_more_of_the_disk() {
        assert_eq!(days(100.0, vec![(10.0, f64::INFINITY), (10.0, 2.0)]), Some(8.0));
        assert_eq!(days(100.0, vec![(10.0, 3.0), (40.0, 5.0)]), Some(2.0));
        assert_eq!(days(100.0, vec![(10.0, 3.0), (0.0, f64::INFINITY)]), None);
    }
}
