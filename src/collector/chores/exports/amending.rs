//! Does to a job's files what a person has done to the database, where news of rows cannot.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::files::JobRun;
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::format::{self, Format, is_gzip, redact};
use crate::model::{Period, Timestamp};
use crate::report::Subject;
use crate::settings::Product;
use crate::store::{Amendment, Coverage, ExportedFile, Topic, digest_of_file};

impl JobRun<'_> {
    pub(super) fn amend(&mut self, amendment: &Amendment) -> Result<()> {
        let job = self.job;
        if !self.is_wanted(amendment.vehicle.as_str()) {
            return Ok(());
        }
        let to_redact = match job.product {
            Product::Features(format) if amendment.is_erasure => Some(format),
            _ => None,
        };
        for file in self.files_that_may_show(amendment)? {
            let path = Path::new(&file.path);
            if let Some(format) = to_redact {
                let cannot =
                    |error: Error| error.within(format_args!("cannot erase from {}", file.path));
                self.redact(&file, format, amendment).map_err(cannot)?;
            }
            let is_whole =
                self.reader.coverage_of(&digest_of_file(path)?)? == Some(Coverage::Whole);
            let is_rewritten = is_whole && self.rewrite(&file)?;
            if amendment.is_erasure && to_redact.is_none() && !is_rewritten {
                tracing::warn!(
                    "{} may show an erased period of {}, and cannot be written anew; \
                     edit or delete it",
                    file.path,
                    amendment.vehicle
                );
            }
        }
        Ok(())
    }

    fn files_that_may_show(&self, amendment: &Amendment) -> Result<Vec<ExportedFile>> {
        let (job, Amendment { vehicle, period, .. }) = (self.job, amendment);
        let mut files = self.reader.exported_by(&job.absolute_name(), job.layer)?;
        // What an earlier version wrote is not on record, but has the usual names.
        if let Some(until) = self.reader.recall::<Timestamp>(Topic::Inherited, &job.name())? {
            let first = period.from.max(Timestamp::from_unix_ms(0)).date_in(job.zone);
            let days =
                first.iter_days().take_while(|&day| day <= until.date_in(job.zone).max(first));
            for day in days {
                let path: PathBuf = std::path::absolute(job.path(Some(vehicle), &day.to_string()))?;
                files.extend(path.exists().then(|| ExportedFile {
                    path: path.to_string_lossy().into_owned(),
                    digest: String::new(),
                    bytes: 0,
                    job: job.absolute_name(),
                    layer: job.layer,
                    vehicle: job.is_per_vehicle().then(|| vehicle.clone()),
                    day: job.is_per_date().then(|| Period::day(day, &job.zone)),
                    coverage: Coverage::Doubtful,
                }));
            }
        }
        let lasts = job.layer.describe().period.is_some_and(|(start, end)| start != end);
        let may_show = |day: Period| match job.is_by_day() {
            true => day.from <= period.to && (day.to >= period.from || lasts),
            false => day.to >= period.from,
        };
        files.retain(|file| {
            file.vehicle.as_ref().is_none_or(|own| own == vehicle)
                && file.day.is_none_or(may_show)
                && Path::new(&file.path).is_file()
        });
        files.sort_by(|a, b| a.path.cmp(&b.path));
        files.dedup_by(|a, b| a.path == b.path);
        Ok(files)
    }

    fn redact(&self, old: &ExportedFile, format: Format, erasure: &Amendment) -> Result<()> {
        let (path, vehicle) = (Path::new(&old.path), erasure.vehicle.as_str());
        let mut input = BufReader::new(format::open(File::open(path)?)?.reader);
        let mut file = AtomicFile::create_keeping(0, path, self.reader.path())?;
        let removed = if is_gzip(path) {
            let mut packer = GzEncoder::new(&mut file, Compression::default());
            let removed = redact(format, &mut input, &mut packer, vehicle, erasure.period)?;
            packer.try_finish().map(|()| removed)?
        } else {
            redact(format, &mut input, &mut file, vehicle, erasure.period)?
        };
        let Some(draft) = file.draft_path().filter(|_| removed > 0) else { return Ok(()) };
        let replaced = digest_of_file(path)?;
        if let Some(coverage) = self.reader.coverage_of(&replaced)? {
            let (digest, bytes) = (digest_of_file(draft)?, draft.metadata()?.len());
            let new = ExportedFile { digest, bytes, coverage, ..old.clone() };
            self.store.write(|writer| writer.note_export(&new, Some(&replaced)))?;
        }
        file.commit()
    }

    /// Tells whether the database can still say what the file should hold.
    fn rewrite(&mut self, file: &ExportedFile) -> Result<bool> {
        let (job, mut now) = (self.job, self.now);
        if let Some(day) = file.day.filter(|day| !job.is_by_day() && day.to < now) {
            now = day.to;
            let is_history = matches!(job.product, Product::Report { subject, .. } if subject != Subject::Vehicles);
            let horizon = self.reader.latest_horizon(file.vehicle.as_ref())?;
            if !is_history || horizon > Some(job.span.period(job.zone, now).from) {
                return Ok(false);
            }
        }
        let day = file.day.filter(|_| job.is_by_day()).map(|day| day.from.date_in(job.zone));
        let part = (file.vehicle.clone().filter(|_| job.is_per_vehicle()), day);
        // A day that a moving `from` has left behind is written as when it was the latest.
        let last_run = std::mem::replace(&mut self.last_run, file.day.map_or(now, |day| day.from));
        let result = self.write_part(&part, now);
        self.last_run = last_run;
        result.map(|()| true)
    }
}
