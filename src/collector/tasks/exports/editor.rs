//! Changes an export file by reading it back as typed rows, and writing the rows that remain. That
//! works whether or not the database still has those rows.
//!
//! Most edits apply a *correction*, such as an erasure or a rename, by its [`Plan`]. The database
//! keeps a *record* of each export file, a [`JobFile`], which must follow every edit.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::archive::{ExistingRows, RowKey, names_in_use, period_of, vehicle_of};
use super::plan::{Plan, RowOutcome};
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, copy_rows};
use crate::format::{ExportedFile, ExportedRow};
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::plural::{by_count, counted};
use crate::settings::paths_of_template;
use crate::store::{Correction, JobFile, Provenance, SharedStore, Store, digest_of_file};

/// The space that an edit leaves free for the database. There is none, so that an erasure reaches
/// the files even on a nearly full disk.
const RESERVE_BYTES: u64 = 0;

/// How many of a day's possible file names are searched for a given file.
const MAX_NAMES_SEARCHED: usize = 100;

/// Edits export files, and keeps their records in the database true.
pub(super) struct Editor<'a> {
    pub store: &'a SharedStore,
    pub reader: &'a Store,
}

impl Editor<'_> {
    /// Applies the plan to the file's rows, and returns whether that changed any.
    pub fn apply(&self, plan: &Plan, file: &JobFile) -> Result<bool> {
        let layer = file.layer;
        let preview = Preview::of(plan, file)?;
        preview.warn(plan.correction(), file);
        if preview.changed_rows == 0 {
            return Ok(false);
        }
        let moves = preview.moves;

        // The file's record lists, by vehicle, the batches (imports or runs) that its rows came
        // from. Renamed rows take their batches with them.
        let mut provenance = file.provenance.clone();
        for (to, from) in &moves {
            let moved = file
                .provenance
                .batches
                .iter()
                .filter(|(name, _)| from.contains(name) && name != to);
            provenance.batches.extend(moved.map(|(_, span)| (to.clone(), span.clone())));
        }
        // `None` unless the job writes a file for each vehicle. Then renamed rows change files.
        let own_vehicle = file.vehicle.as_ref().filter(|_| file.job.contains("{vehicle}"));
        // The rows reach their new file before they leave the old one.
        for to in moves.keys().filter(|to| own_vehicle.is_some_and(|own| own != *to)) {
            self.move_rows(plan, file, to, &provenance)?;
        }
        // A rename may join two vehicles that have the same rows. The duplicates may be in this
        // file, or in another file of the same day.
        let mut beside = Vec::new();
        if !moves.is_empty() && file.day.is_some() {
            beside = names_of_day(file, file.vehicle.as_ref());
            beside.retain(|path| path != Path::new(&file.path));
        }
        let mut existing = rows_in(layer, &beside);
        let edited = JobFile { provenance, ..file.clone() };
        self.edit(&edited, |row| {
            match plan.outcome_of(file, row) {
                RowOutcome::Unchanged => {}
                RowOutcome::Removed => return Ok(false),
                RowOutcome::MovedTo(owners) => {
                    match owners.iter().find(|name| own_vehicle.is_none_or(|own| own == *name)) {
                        Some(name) => rename(layer, row, name)?,
                        None => return Ok(false),
                    }
                }
            }
            let is_joined = vehicle_of(layer, row).is_some_and(|name| moves.contains_key(&name));
            if !is_joined
                || !matches!(layer, Layer::Fixes | Layer::Trips | Layer::Stops | Layer::Events)
            {
                return Ok(true);
            }
            let key = RowKey::of(layer, row);
            let is_new = !existing.repeats(&key);
            existing.add(key);
            Ok(is_new)
        })?;
        Ok(true)
    }

    /// Copies the file's rows that now belong to the vehicle `to` into a new file under that
    /// vehicle's name.
    fn move_rows(
        &self,
        plan: &Plan,
        file: &JobFile,
        to: &Vehicle,
        provenance: &Provenance,
    ) -> Result<()> {
        let names = names_of_day(file, Some(to));
        let existing = rows_in(file.layer, &names);
        let path: PathBuf = names.into_iter().find(|path| !path.exists()).unwrap_or_default();
        let mut draft = AtomicFile::create_with_reserve(RESERVE_BYTES, &path, self.reader.path())?;
        let count = copy_rows(file.path.as_ref(), file.layer, self.reader, &mut draft, |row| {
            if !matches!(plan.outcome_of(file, row), RowOutcome::MovedTo(owners) if owners.contains(to))
            {
                return Ok(false);
            }
            rename(file.layer, row, to)?;
            Ok(!existing.repeats(&RowKey::of(file.layer, row)))
        })?;
        let batches = provenance.batches.iter().filter(|(name, _)| name == to).cloned().collect();
        let moved = JobFile {
            path: path.to_string_lossy().into_owned(),
            vehicle: Some(to.clone()),
            last_correction: plan.entry.number,
            provenance: Provenance { batches, ..file.provenance.clone() },
            ..file.clone()
        };
        if count == 0 {
            return Ok(());
        }
        let previous_digest = None;
        self.commit(draft, moved, previous_digest)
    }

    /// Writes the file anew with the rows for which `keep` returns `true`. `keep` may also change a
    /// row. A day's or a vehicle's file that has no row left is deleted.
    pub fn edit(
        &self,
        file: &JobFile,
        keep: impl FnMut(&mut ExportedRow) -> Result<bool>,
    ) -> Result<()> {
        let path = Path::new(&file.path);
        let digest = digest_of_file(path)?;
        let mut draft = while_mounted(path, || {
            AtomicFile::create_with_reserve(RESERVE_BYTES, path, self.reader.path())
        })?;
        let count = copy_rows(path, file.layer, self.reader, &mut draft, keep)?;
        if count == 0 && (file.day.is_some() || file.job.contains("{vehicle}")) {
            std::fs::remove_file(path).map_err(|cause| Error::file("delete", path, cause))?;
            return self.store.write(|writer| writer.job_files().remove(&file.path));
        }
        if file.has_digest(&digest) {
            return self.commit(draft, file.clone(), Some(digest));
        }
        // Another program wrote or changed the file. Its new digest is not recorded, so the job
        // will still neither replace nor expire it.
        self.store.write(|writer| writer.job_files().save(file))?;
        draft.commit()
    }

    /// Stores `file` as the draft's record, and puts the draft in place. `previous_digest` is that
    /// of the file that it replaces.
    fn commit(
        &self,
        draft: AtomicFile,
        file: JobFile,
        previous_digest: Option<String>,
    ) -> Result<()> {
        if let Some(path) = draft.draft_path() {
            let digest = digest_of_file(path)?;
            let bytes = path.metadata()?.len();
            let file = JobFile { digest, bytes, previous_digest, ..file };
            self.store.write(|writer| writer.job_files().save(&file))?;
        }
        draft.commit()
    }
}

/// The names that the file's job has in use for `vehicle` on the file's day, and then a free one.
fn names_of_day(file: &JobFile, vehicle: Option<&Vehicle>) -> Vec<PathBuf> {
    // The record has the day as a period, but not the job's time zone. The date in the name is the
    // UTC date of one of the period's two ends, so both are tried.
    let ends = file.day.iter().flat_map(|day| [day.from, day.to]);
    let dates = Vec::from_iter(ends.map(|time| time.utc().date_naive().to_string()));
    let is_in_path = |date: &&String| {
        let mut paths =
            paths_of_template(&file.job, file.vehicle.as_ref(), date).take(MAX_NAMES_SEARCHED);
        paths.any(|path| path == Path::new(&file.path))
    };
    let date = dates.iter().find(is_in_path).or(dates.first()).map_or("", String::as_str);
    names_in_use(paths_of_template(&file.job, vehicle, date))
}

/// The rows of the files at `paths`. A file that is missing or unreadable is skipped, since nobody
/// can count its rows twice.
fn rows_in(layer: Layer, paths: &[PathBuf]) -> ExistingRows {
    let mut existing = ExistingRows::new(layer);
    for file in paths.iter().filter_map(|path| ExportedFile::open(path).ok()) {
        let add = |row: ExportedRow| {
            existing.add(RowKey::of(layer, &row));
            Ok(())
        };
        file.read(layer, add).ok();
    }
    existing
}

fn rename(layer: Layer, row: &mut ExportedRow, name: &Vehicle) -> Result<()> {
    row.set(layer.vehicle_column().unwrap_or_default(), name.as_str())
}

/// What a plan would do to one file.
#[derive(Default)]
struct Preview {
    /// How many rows the plan removes or renames.
    changed_rows: u64,
    /// By the vehicle that rows go to: the vehicles that they come from.
    moves: BTreeMap<Vehicle, BTreeSet<Vehicle>>,
    /// How many rows of the correction's vehicle and period it does not cover, and so leaves.
    left_rows: u64,
    /// The unknown vehicles with rows in an erased period, which may be former names.
    aliases: BTreeSet<Vehicle>,
}

impl Preview {
    fn of(plan: &Plan, file: &JobFile) -> Result<Self> {
        let mut preview = Self::default();
        ExportedFile::open(file.path.as_ref())?.read(file.layer, |row| {
            let vehicle = vehicle_of(file.layer, &row);
            let outcome = plan.outcome_of(file, &row);
            if let RowOutcome::MovedTo(owners) = &outcome {
                for owner in owners {
                    preview.moves.entry(owner.clone()).or_default().extend(vehicle.clone());
                }
            }
            if !matches!(outcome, RowOutcome::Unchanged) {
                preview.changed_rows += 1;
            } else if plan.is_in_force_during(period_of(file.layer, &row)) {
                preview.left_rows +=
                    u64::from(vehicle.as_ref() == Some(&plan.correction().vehicle));
                preview.aliases.extend(vehicle.filter(|name| plan.may_be_alias(name)));
            }
            Ok(())
        })?;
        Ok(preview)
    }

    /// Warns where an erasure removes more or less from the file than a person would expect. A
    /// *mirror*, a file that the database can write anew in full, needs only the warning about
    /// unknown names.
    fn warn(&self, correction: &Correction, file: &JobFile) {
        let Correction { vehicle, period: Period { from, to }, .. } = correction;
        let JobFile { path, layer, .. } = file;
        let Self { changed_rows, left_rows, .. } = *self;
        if correction.is_erasure() && !file.is_mirror {
            if changed_rows > 0 && matches!(layer, Layer::Trips | Layer::Stops | Layer::Traces) {
                tracing::warn!(
                    "{path}: {changed_rows} {layer} of \"{vehicle}\" reached into the erased period, and \
                     went whole; what is left of them is exported anew only if the database still has its fixes"
                );
            }
            if left_rows > 0 {
                tracing::warn!(
                    "{path} keeps {left_rows} of \"{vehicle}\" in an erased period, \
                     since {they_are} not known to be among those that were erased; \
                     to remove {them} too, run \
                     `trackbox erase --vehicle \"{vehicle}\" --from {from} --to {to}` here",
                    left_rows = counted(left_rows, "row"),
                    they_are = by_count(left_rows, "it is", "they are"),
                    them = by_count(left_rows, "it", "them")
                );
            }
        }
        for name in &self.aliases {
            tracing::warn!(
                "{path} keeps rows of \"{name}\" in the erased period; if that was a name of \"{vehicle}\", \
                 edit or delete the file"
            );
        }
    }
}
