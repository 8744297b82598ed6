//! Writes one of an export job's files from the database, as a *draft*: a new file under a
//! temporary name. [`placement`](super::placement) then gives the draft its name.
//!
//! A *job* is one `[[export]]` table of the settings.

use chrono::NaiveDate;

use super::placement::DraftInfo;
use super::run::{FileKey, JobRun, location_of};
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export, remove_stale_drafts};
use crate::model::{Period, Timestamp, Vehicle};
use crate::platform::names;
use crate::report::ReportQuery;
use crate::settings::JobOutput;
use crate::store::{Filter, Provenance};

impl JobRun<'_> {
    /// Writes the file for `key`, as a run at the time `now` would.
    pub(super) fn write_file(&mut self, key: &FileKey, now: Timestamp) -> Result<()> {
        let FileKey { vehicle: own_vehicle, day } = key;
        let job = self.job;
        let date = day.unwrap_or(now.date_in(job.time_zone));
        let Some(period) = self.period_of(*day, now) else { return Ok(()) };
        let vehicle = own_vehicle.as_ref().or(job.vehicle.as_ref());
        let usual_path = job.path(vehicle, &date.to_string());
        if let Some(folder) = usual_path.parent()
            && self.cleaned_folders.insert(folder.to_owned())
        {
            remove_stale_drafts(folder);
        }
        if let Some(vehicle) = own_vehicle {
            self.check_case_collision(vehicle)?;
        }

        let reader = &self.reader;
        // The time before which the database's rows have been pruned, if any were.
        let horizon = reader.horizons().latest(vehicle)?;
        let reserve_bytes = reader
            .file()
            .disk_space()?
            .map_or(0, |space| space.min_free_bytes_for_exports(self.growth_bytes));
        let create = || AtomicFile::create_with_reserve(reserve_bytes, &usual_path, reader.path());
        let mut file = while_mounted(job.name().as_ref(), create)?;
        let filter =
            Filter { vehicle: vehicle.cloned(), period, by_start: day.is_some(), area: job.area };
        let mut provenance =
            Provenance { database: Some(location_of(reader)), ..Provenance::default() };
        let row_count = match job.output.clone() {
            JobOutput::Features(format) => {
                let export = Export { layer: job.layer, filters: vec![filter.clone()], format };
                let count = export.write_file(reader, &mut file)?;
                // A later erasure or rename finds a file's rows by their *batches*, the imports or
                // runs that stored them. A file without a date in its name is always written anew,
                // so it needs none.
                if job.has_date_in_path() {
                    provenance.batches = reader.job_files().batches_in(job.layer, &filter)?;
                }
                count
            }
            JobOutput::Report { subject, format, zone, kind, units } => {
                provenance.newest_fix = reader.records().newest_plausible_time()?;
                let unfiltered = ReportQuery::new(subject, filter, job.time_zone);
                let query = ReportQuery { zone, kind, units, now, ..unfiltered };
                query.run(reader)?.save(format, &mut file)?
            }
        };
        // A vehicle whose rows were only pruned has not gone.
        let has_gone = match own_vehicle {
            Some(vehicle) => !reader.layers().vehicles()?.contains(vehicle) && horizon.is_none(),
            None => false,
        };
        let is_empty = row_count == 0;
        let is_obsolete = has_gone || is_empty && day.is_some();
        self.place(
            file,
            DraftInfo { vehicle, date, period, horizon, is_obsolete, is_empty, provenance },
        )
    }

    /// Fails if another vehicle's name differs only in case, on a system whose file names ignore
    /// that.
    fn check_case_collision(&self, vehicle: &Vehicle) -> Result<()> {
        let lowercase = |name: &Vehicle| name.as_str().to_lowercase();
        if !names::IGNORE_CASE {
            return Ok(());
        }
        let all = self.reader.layers().vehicles()?;
        let collides =
            |other: &&Vehicle| *other != vehicle && lowercase(other) == lowercase(vehicle);
        match all.iter().find(collides).filter(|_| all.contains(vehicle)) {
            None => Ok(()),
            Some(other) => Err(Error::new(format!(
                "the vehicles \"{vehicle}\" and \"{other}\" would share the files of {}",
                self.job.name()
            ))
            .with_hint("this system ignores case in file names; use `trackbox vehicle rename`")),
        }
    }

    /// The period whose rows go into the file of this `day`, or into a file that is not split by
    /// day. `None` for a day that the job leaves out.
    fn period_of(&self, day: Option<NaiveDate>, now: Timestamp) -> Option<Period> {
        let Self { job, last_run, .. } = self;
        let mut period = job.time_range.period(job.time_zone, now);
        let Some(whole_day) = day.map(|day| Period::day(day, &job.time_zone)) else {
            // An old report that is written anew must not show what came after its time.
            if now < self.now {
                period.to = period.to.min(now);
            }
            return Some(period);
        };
        // The days that failed or missed runs would have written are included.
        period.from = period.from.min(job.time_range.period(job.time_zone, *last_run).from);
        let common = period.overlap(whole_day).filter(|_| whole_day.to >= self.expiry)?;
        // A relative `from`, such as `24h`, only chooses the days. It must not shorten a day's
        // file.
        Some(if job.time_range.is_relative() {
            Period { from: whole_day.from, ..common }
        } else {
            common
        })
    }
}
