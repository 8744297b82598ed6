//! Changes an export file by reading it back as typed rows, and writing the rows that remain. That
//! works whether or not the database still has them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::archive::{HeldRows, RowKey, names_in_use, period_of, vehicle_of};
use super::plan::Plan;
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, copy_rows};
use crate::format::{ExportedFile, ExportedRow};
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::settings::paths_of_template;
use crate::store::{Correction, JobFile, Provenance, SharedStore, Store, digest_of_file};

/// Edits export files, and keeps their records in the database true.
pub(super) struct Editor<'a> {
    pub store: &'a SharedStore,
    pub reader: &'a Store,
}

impl Editor<'_> {
    /// Applies the plan to the file's rows, and returns whether that changed any.
    pub fn apply(&self, plan: &Plan, file: &JobFile) -> Result<bool> {
        let layer = file.layer;
        let survey = Survey::of(plan, file)?;
        survey.warn(plan.correction(), file);
        if survey.changed_rows == 0 {
            return Ok(false);
        }
        let moves = survey.moves;

        let mut provenance = file.provenance.clone();
        for (to, from) in &moves {
            let moved = file
                .provenance
                .batches
                .iter()
                .filter(|(name, _)| from.contains(name) && name != to);
            provenance.batches.extend(moved.map(|(_, span)| (to.clone(), span.clone())));
        }
        let own_vehicle = file.vehicle.as_ref().filter(|_| file.job.contains("{vehicle}"));
        // The rows reach their new file before they leave the old one.
        for to in moves.keys().filter(|to| own_vehicle.is_some_and(|own| own != *to)) {
            self.move_rows(plan, file, to, &provenance)?;
        }
        // A rename may join two vehicles that have the same rows, in this file or in one beside it.
        let mut beside = Vec::new();
        if !moves.is_empty() && file.day.is_some() {
            beside = names_of_day(file, file.vehicle.as_ref());
            beside.retain(|path| path != Path::new(&file.path));
        }
        let mut held = rows_in(layer, &beside);
        let edited = JobFile { provenance, ..file.clone() };
        self.edit(&edited, |record| {
            if let Some(owners) = plan.owners(file, record) {
                match owners.iter().find(|name| own_vehicle.is_none_or(|own| own == *name)) {
                    Some(name) => rename(layer, record, name)?,
                    None => return Ok(false),
                }
            }
            let is_joined = vehicle_of(layer, record).is_some_and(|name| moves.contains_key(&name));
            if !is_joined
                || !matches!(layer, Layer::Fixes | Layer::Trips | Layer::Stops | Layer::Events)
            {
                return Ok(true);
            }
            let row = RowKey::of(layer, record);
            let is_new = !held.repeats(&row);
            held.add(row);
            Ok(is_new)
        })?;
        Ok(true)
    }

    /// Writes those of the file's rows that now belong to the vehicle `to` into a file of that one.
    fn move_rows(
        &self,
        plan: &Plan,
        file: &JobFile,
        to: &Vehicle,
        provenance: &Provenance,
    ) -> Result<()> {
        let names = names_of_day(file, Some(to));
        let held = rows_in(file.layer, &names);
        let path: PathBuf = names.into_iter().find(|path| !path.exists()).unwrap_or_default();
        let mut draft = AtomicFile::create_with_reserve(0, &path, self.reader.path())?;
        let count = copy_rows(file.path.as_ref(), file.layer, self.reader, &mut draft, |record| {
            if !plan.owners(file, record).is_some_and(|owners| owners.contains(to)) {
                return Ok(false);
            }
            rename(file.layer, record, to)?;
            Ok(!held.repeats(&RowKey::of(file.layer, record)))
        })?;
        let batches = provenance.batches.iter().filter(|(name, _)| name == to).cloned().collect();
        let moved = JobFile {
            path: path.to_string_lossy().into_owned(),
            vehicle: Some(to.clone()),
            corrected: plan.entry.number,
            provenance: Provenance { batches, ..file.provenance.clone() },
            ..file.clone()
        };
        if count > 0 { self.commit(draft, moved, None) } else { Ok(()) }
    }

    /// Writes the file anew with the rows that `keep` lets pass. A day's or a vehicle's file that
    /// has none left is deleted.
    pub fn edit(
        &self,
        file: &JobFile,
        keep: impl FnMut(&mut ExportedRow) -> Result<bool>,
    ) -> Result<()> {
        let path = Path::new(&file.path);
        let digest = digest_of_file(path)?;
        let mut draft =
            while_mounted(path, || AtomicFile::create_with_reserve(0, path, self.reader.path()))?;
        let count = copy_rows(path, file.layer, self.reader, &mut draft, keep)?;
        if count == 0 && (file.day.is_some() || file.job.contains("{vehicle}")) {
            std::fs::remove_file(path).map_err(|cause| Error::file("delete", path, cause))?;
            return self.store.write(|writer| writer.job_files().remove(&file.path));
        }
        if file.has_digest(&digest) {
            return self.commit(draft, file.clone(), Some(digest));
        }
        // Somebody else wrote or changed it, so it does not become the job's to replace or expire.
        self.store.write(|writer| writer.job_files().save(file))?;
        draft.commit()
    }

    /// Records the draft as `file`, and puts it in place of the file with `previous_digest`.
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
    // The record has the day as a period, and not its time zone. The date in the name is the UTC
    // date of one of its ends.
    let ends = file.day.iter().flat_map(|day| [day.from, day.to]);
    let dates = Vec::from_iter(ends.map(|time| time.utc().date_naive().to_string()));
    let is_in_path = |date: &&String| {
        let mut paths = paths_of_template(&file.job, file.vehicle.as_ref(), date).take(100);
        paths.any(|path| path == Path::new(&file.path))
    };
    let date = dates.iter().find(is_in_path).or(dates.first()).map_or("", String::as_str);
    names_in_use(paths_of_template(&file.job, vehicle, date))
}

/// The rows of those of the files that are there and can be read. The rows of any other cannot be
/// counted twice.
fn rows_in(layer: Layer, paths: &[PathBuf]) -> HeldRows {
    let mut held = HeldRows::new(layer);
    for file in paths.iter().filter_map(|path| ExportedFile::open(path).ok()) {
        let add = |row: ExportedRow| {
            held.add(RowKey::of(layer, &row));
            Ok(())
        };
        file.read(layer, add).ok();
    }
    held
}

fn rename(layer: Layer, record: &mut ExportedRow, name: &Vehicle) -> Result<()> {
    record.set(layer.vehicle_column().unwrap_or_default(), name.as_str())
}

/// What a plan would do to one file.
#[derive(Default)]
struct Survey {
    /// The rows that it removes or renames.
    changed_rows: u64,
    /// By the vehicle that rows go to: the vehicles that they come from.
    moves: BTreeMap<Vehicle, BTreeSet<Vehicle>>,
    /// The rows of the correction's vehicle and period that it does not cover.
    left_rows: u64,
    /// The unknown vehicles with rows in an erased period, which may be former names.
    aliases: BTreeSet<Vehicle>,
}

impl Survey {
    fn of(plan: &Plan, file: &JobFile) -> Result<Self> {
        let mut survey = Self::default();
        ExportedFile::open(file.path.as_ref())?.read(file.layer, |record| {
            let vehicle = vehicle_of(file.layer, &record);
            if let Some(owners) = plan.owners(file, &record) {
                survey.changed_rows += 1;
                for owner in owners {
                    survey.moves.entry(owner).or_default().extend(vehicle.clone());
                }
            } else if plan.is_in_closed_period(period_of(file.layer, &record)) {
                survey.left_rows += u64::from(vehicle.as_ref() == Some(&plan.correction().vehicle));
                survey.aliases.extend(vehicle.filter(|name| plan.may_be_alias(name)));
            }
            Ok(())
        })?;
        Ok(survey)
    }

    /// Warns where an erasure takes more or less from the file than a person would expect.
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
                    "{path} keeps {left_rows} rows of \"{vehicle}\" in an erased period, since they are not \
                     known to be the ones that were erased; to remove them too, run \
                     `trackbox erase --vehicle \"{vehicle}\" --from {from} --to {to}` here"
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
