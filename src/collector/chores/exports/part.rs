//! Writing one of a job's files, and finding it a place where it replaces nothing better.

use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use super::files::JobRun;
use super::replacing::{Draft, Vacancy};
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export, sweep};
use crate::model::{Period, Timestamp, Vehicle};
use crate::platform::names;
use crate::report::Question;
use crate::settings::Product;
use crate::store::{Coverage, ExportedFile, Filter};

/// One of a job's files. Each half is `None` where the path does not split by it.
pub(super) type Part = (Option<Vehicle>, Option<NaiveDate>);

/// What a draft holds.
struct Drafted<'a> {
    vehicle: Option<&'a Vehicle>,
    date: NaiveDate,
    period: Period,
    /// Up to where the database was pruned before it was read.
    horizon: Option<Timestamp>,
    /// Whether there is to be no such file: its day is empty, or its vehicle has gone.
    is_obsolete: bool,
    is_empty: bool,
}

impl JobRun<'_> {
    /// Writes the file as a run at `now` would.
    pub(super) fn write_part(&mut self, (own_vehicle, day): &Part, now: Timestamp) -> Result<()> {
        let (job, date) = (self.job, day.unwrap_or(now.date_in(self.job.zone)));
        let Some(period) = self.period_of(*day, now) else { return Ok(()) };
        let vehicle = own_vehicle.as_ref().or(job.vehicle.as_ref());
        let usual = job.path(vehicle, &date.to_string());
        usual.parent().filter(|folder| self.swept.insert(folder.to_path_buf())).map(sweep);

        own_vehicle.iter().try_for_each(|vehicle| self.check_namesakes(vehicle))?;
        let reader = &self.reader;
        let horizon = reader.latest_horizon(vehicle)?;
        let kept = reader.room()?.map_or(0, |room| room.kept_from_exports(self.growth_bytes));
        let create = || AtomicFile::create_keeping(kept, &usual, reader.path());
        let mut file = while_mounted(job.name().as_ref(), create)?;
        let filter =
            Filter { vehicle: vehicle.cloned(), period, by_start: day.is_some(), area: job.area };
        let features = match job.product.clone() {
            Product::Features(format) => {
                Export { layer: job.layer, filter, format }.write_file(reader, &mut file)?
            }
            Product::Report { subject, style, zone, kind } => {
                let question = Question { subject, filter, zone, kind, time_zone: job.zone, now };
                question.answer(reader)?.save(style, &mut file)?
            }
        };
        let has_gone = match own_vehicle {
            Some(vehicle) => !reader.vehicles()?.contains(vehicle) && horizon.is_none(),
            None => false,
        };
        let (is_empty, is_obsolete) = (features == 0, has_gone || features == 0 && day.is_some());
        self.place(file, &Drafted { vehicle, date, period, horizon, is_obsolete, is_empty })
    }

    /// Fails where two vehicles' files would take each other's place.
    fn check_namesakes(&self, vehicle: &Vehicle) -> Result<()> {
        let folded = |name: &Vehicle| name.as_str().to_lowercase();
        let all = if names::IGNORE_CASE { self.reader.vehicles()? } else { return Ok(()) };
        let is_namesake = |other: &&Vehicle| *other != vehicle && folded(other) == folded(vehicle);
        match all.iter().find(is_namesake).filter(|_| all.contains(vehicle)) {
            None => Ok(()),
            Some(other) => Err(Error::new(format!(
                "the vehicles \"{vehicle}\" and \"{other}\" would share the files of {}",
                self.job.name()
            ))
            .with_hint("this system ignores case in file names; use `trackbox vehicle rename`")),
        }
    }

    /// `None` for a day that the job leaves out.
    fn period_of(&self, day: Option<NaiveDate>, now: Timestamp) -> Option<Period> {
        let Self { job, last_run, .. } = self;
        let mut period = job.span.period(job.zone, now);
        let Some(whole_day) = day.map(|day| Period::day(day, &job.zone)) else {
            return Some(if now < self.now {
                Period { to: period.to.min(now), ..period }
            } else {
                period
            });
        };
        // The days that failed or missed runs would have written are still owed.
        period.from = period.from.min(job.span.period(job.zone, *last_run).from);
        let common = period.overlap(whole_day).filter(|_| whole_day.to >= self.expiry)?;
        // A moving `from` chooses days, and must not eat into a file that was whole.
        Some(if job.span.is_relative() {
            Period { from: whole_day.from, ..common }
        } else {
            common
        })
    }

    fn place(&mut self, mut file: AtomicFile, content: &Drafted) -> Result<()> {
        let (job, usual) = (self.job, file.path().to_owned());
        let Some(draft) = file.draft_path().map(Path::to_owned) else {
            self.written.files += 1;
            return file.commit();
        };
        // A file that is not split by day mirrors the database, and follows it when that is pruned.
        let floor = content.horizon.unwrap_or(Timestamp::MIN).max(content.period.from);
        let floor = if job.is_by_day() { Timestamp::MIN } else { floor };
        let draft = Draft::new(draft, job, content.vehicle, floor)?;
        let (path, replaced) = self.find_place(&draft, content)?;
        if replaced.is_none() && (content.is_obsolete || content.is_empty && path != usual) {
            return Ok(());
        }
        if content.is_obsolete {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
            let path = std::path::absolute(&path)?;
            return self.store.write(|writer| writer.forget_export(&path.to_string_lossy()));
        }
        if path != usual {
            if replaced.is_none() {
                tracing::warn!(
                    "{} holds data that this database lacks, so it stays; the export goes to {}",
                    usual.display(),
                    path.display()
                );
            }
            self.written.beside = Some(path.clone());
        }
        let is_unchanged = replaced.as_ref() == Some(&draft.digest);
        if !is_unchanged || self.reader.coverage_of(&draft.digest)? != Some(Coverage::Whole) {
            self.record(&path, &draft, content, replaced.as_deref())?;
        }
        if !is_unchanged {
            self.written.files += 1;
            file.rename(&path)?;
            file.commit()?;
        }
        Ok(())
    }

    /// The first of the file's names that it may take, and the digest of the file that is there.
    fn find_place(&self, draft: &Draft, content: &Drafted) -> Result<(PathBuf, Option<String>)> {
        for path in self.job.paths(content.vehicle, &content.date.to_string()) {
            match draft.against(&path, &self.reader)? {
                Vacancy::Taken => {}
                Vacancy::Free => return Ok((path, None)),
                Vacancy::Replaceable(digest) => return Ok((path, Some(digest))),
            }
        }
        Err(Error::new("every name for the file is taken"))
    }

    fn record(
        &self,
        path: &Path,
        draft: &Draft,
        content: &Drafted,
        replaced: Option<&str>,
    ) -> Result<()> {
        let (job, mut store) = (self.job, self.store.lock());
        let read_from = content.horizon.max(Some(content.period.from));
        let is_overtaken = job.is_by_day() && store.latest_horizon(content.vehicle)? > read_from;
        let record = ExportedFile {
            path: std::path::absolute(path)?.to_string_lossy().into_owned(),
            digest: draft.digest.clone(),
            bytes: draft.bytes,
            job: job.absolute_name(),
            layer: job.layer,
            vehicle: content.vehicle.cloned(),
            day: job.is_per_date().then(|| Period::day(content.date, &job.zone)),
            coverage: if is_overtaken { Coverage::Doubtful } else { Coverage::Whole },
        };
        store.write(|writer| writer.note_export(&record, replaced))
    }
}
