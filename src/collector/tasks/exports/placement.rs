//! Gives an export job's new file a name at which it replaces nothing that the database lacks.
//!
//! The new file is a *draft*, still under a temporary name. An existing file is a *mirror* if the
//! database can write all of it anew, and may then be replaced. It is an *archive* if it has rows
//! that the database lacks, as after pruning or a restore. An archive stays, and the draft goes
//! beside it under a second name, such as `2025-06-09-late.csv`.

use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use super::archive::{Detail, ExistingRows, NewRows, RowKey, names_in_use};
use super::run::JobRun;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, copy_rows};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::settings::JobOutput;
use crate::store::{JobFile, Provenance, digest_of_file};

/// What a draft holds.
pub(super) struct DraftInfo<'a> {
    pub vehicle: Option<&'a Vehicle>,
    /// The date in the file's name.
    pub date: NaiveDate,
    pub period: Period,
    /// The time before which the database had been pruned when the draft was written.
    pub horizon: Option<Timestamp>,
    /// Whether there is to be no such file: its day is empty, or its vehicle has gone.
    pub is_obsolete: bool,
    pub is_empty: bool,
    pub provenance: Provenance,
}

/// Where a draft goes, among the file's usual name and its further names.
struct Destination {
    /// The first name that is free, or whose file the draft may replace.
    chosen: PathBuf,
    /// The other files that the draft may replace. They are deleted, since they would repeat its
    /// rows.
    superseded: Vec<PathBuf>,
    /// The rows of the archives, which the draft must not repeat.
    archived: ExistingRows,
}

impl JobRun<'_> {
    /// Puts the draft in place without the rows that archives hold, and deletes the files that it
    /// supersedes.
    pub(super) fn place(&mut self, mut file: AtomicFile, mut info: DraftInfo) -> Result<()> {
        let job = self.job;
        let usual_path = file.path().to_owned();
        // A pipe or a device is written directly, and has no draft.
        let Some(draft) = file.draft_path().map(Path::to_owned) else {
            self.written.files += 1;
            return file.commit();
        };
        let Destination { chosen, mut superseded, archived } =
            self.find_destination(&draft, &info)?;
        if !archived.is_empty() {
            // The first draft has already been checked against the free space.
            let reserve_bytes = 0;
            let mut rest =
                AtomicFile::create_with_reserve(reserve_bytes, &usual_path, self.reader.path())?;
            let count = copy_rows(&draft, job.layer, &self.reader, &mut rest, |row| {
                Ok(!archived.repeats(&RowKey::of(job.layer, row)))
            })?;
            info.is_obsolete |= count == 0;
            file = rest;
        }
        let is_new_beside_archive = chosen != usual_path && !chosen.exists();
        if info.is_obsolete || (info.is_empty && is_new_beside_archive) {
            // The draft is dropped, and so is the file that it would have replaced.
            if chosen.exists() {
                superseded.push(chosen);
            }
        } else {
            if chosen != usual_path {
                if !chosen.exists() {
                    tracing::warn!(
                        "{} holds data that this database lacks, so it stays; the export goes to {}",
                        usual_path.display(),
                        chosen.display()
                    );
                }
                self.written.beside = Some(chosen.clone());
            }
            file.rename(&chosen)?;
            self.commit(file, info)?;
        }
        for path in superseded {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
            let path = std::path::absolute(&path)?;
            self.store.write(|writer| writer.job_files().remove(&path.to_string_lossy()))?;
        }
        Ok(())
    }

    fn find_destination(&self, draft: &Path, info: &DraftInfo) -> Result<Destination> {
        let job = self.job;
        // A file that is not split by day follows the database. Rows that were pruned, or that have
        // left the job's period, may vanish from it, and do not make it an archive.
        let follows_database = !job.splits_rows_by_day() && Layer::HISTORY.contains(&job.layer);
        let dropped_before = if follows_database {
            info.horizon.unwrap_or(Timestamp::MIN).max(info.period.from)
        } else {
            Timestamp::MIN
        };
        // The draft is read back only if some file must be compared with it.
        let mut new_rows = None;
        let mut archived = ExistingRows::new(job.layer);
        let mut usable = Vec::new();
        for path in names_in_use(job.paths(info.vehicle, &info.date.to_string())) {
            let is_usable = if !path.exists() {
                true
            } else if !matches!(job.output, JobOutput::Features(_)) {
                self.may_replace_report(&path)? || digest_of_file(&path)? == digest_of_file(draft)?
            } else if self.record_of(&path)?.is_some_and(|file| file.is_mirror) {
                true
            } else {
                let new_rows = match &mut new_rows {
                    Some(rows) => rows,
                    none => {
                        none.insert(NewRows::read(draft, job.layer, &self.reader, dropped_before)?)
                    }
                };
                !self.keep_if_archive(&path, new_rows, info, &mut archived)?
            };
            if is_usable {
                usable.push(path);
            }
        }
        // `names_in_use` ends with a free name, so there is at least one.
        let chosen = usable.remove(0);
        usable.retain(|path| path.exists());
        Ok(Destination { chosen, superseded: usable, archived })
    }

    /// Returns whether the file at `path` is an archive, and so must stay. If the job writes a file
    /// for each day, an archive's rows are also added to `archived`. Its outdated rows, such as a
    /// trip that the database has since extended, are removed from the file.
    fn keep_if_archive(
        &self,
        path: &Path,
        new_rows: &NewRows,
        info: &DraftInfo,
        archived: &mut ExistingRows,
    ) -> Result<bool> {
        let detail =
            if self.job.splits_rows_by_day() { Detail::WithRows } else { Detail::WithoutRows };
        // A file that cannot be read may hold anything, so it stays.
        let Ok(old) = new_rows.compare(path, detail) else {
            return Ok(true);
        };
        if old.is_archive && self.job.splits_rows_by_day() {
            for row in old.current {
                archived.add(row);
            }
            if !old.outdated.is_empty() {
                let blank = self.blank_record(path, info.vehicle, info.date)?;
                let file = self.reader.job_files().at_path(&blank.path)?.unwrap_or(blank);
                self.editor().edit(&file, |row| {
                    Ok(!old.outdated.contains(&RowKey::of(file.layer, row).row_hash))
                })?;
            }
        }
        Ok(old.is_archive)
    }

    /// Stores the draft's record in the database, and puts the draft in place. A file that already
    /// has the same bytes is left alone.
    fn commit(&mut self, file: AtomicFile, info: DraftInfo) -> Result<()> {
        let Some(draft) = file.draft_path() else { return file.commit() };
        let digest = digest_of_file(draft)?;
        let bytes = draft.metadata()?.len();
        let blank = self.blank_record(file.path(), info.vehicle, info.date)?;
        let replaced = digest_of_file(file.path()).ok();
        let is_unchanged = replaced.as_ref() == Some(&digest);
        let previous_digest = replaced.filter(|_| !is_unchanged);
        let mut record =
            JobFile { digest, bytes, previous_digest, provenance: info.provenance, ..blank };

        let mut store = self.store.lock();
        // Rows may have been pruned while the draft was written. The database then no longer has
        // all of the file, which is an archive from the start.
        let read_from = info.horizon.max(Some(info.period.from));
        record.is_mirror =
            !self.job.splits_rows_by_day() || store.horizons().latest(info.vehicle)? <= read_from;
        let known = store.job_files().at_path(&record.path)?;
        let is_on_record =
            known.is_some_and(|known| known.is_mirror && known.digest == record.digest);
        if !is_unchanged || !is_on_record {
            store.write(|writer| writer.job_files().save(&record))?;
        }
        drop(store);
        if is_unchanged {
            return Ok(());
        }
        self.written.files += 1;
        file.commit()
    }
}
