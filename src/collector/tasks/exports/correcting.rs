//! Brings corrections to the files that jobs have written, whether or not the database still has
//! their rows, and whether or not the job is still configured.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::archive::{HeldRows, RowKey, names_in_use, period_of, vehicle_of};
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, copy_rows};
use crate::format::{OwnFile, Record};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::settings::paths_of_template;
use crate::store::{
    Action, Contents, Correction, Entry, JobFile, Relocation, SharedStore, Store, digest_of_file,
};

/// What one correction means for exported rows.
pub(super) struct Plan {
    pub entry: Entry,
    /// Every name under which a file may have such rows.
    pub names: BTreeSet<Vehicle>,
    /// By a batch's uid.
    relocations: BTreeMap<String, Vec<Relocation>>,
    /// What has not been reopened of its period.
    closed: Vec<Period>,
    /// Whether it was made in this database. A job's files hold only what that database has had, so
    /// it then covers their unattributed rows too.
    is_own: bool,
    /// Every name that the database has or has had.
    known: BTreeSet<Vehicle>,
}

impl Plan {
    /// One for each applied correction after the one numbered `cursor`.
    pub fn all_after(store: &Store, cursor: i64) -> Result<Vec<Self>> {
        let (ledger, identity) = (store.ledger()?, store.identity()?);
        let known = store.names_ever(&ledger)?;
        let plan = |entry: Entry| {
            let correction = &entry.correction;
            let mut relocations = BTreeMap::<_, Vec<_>>::new();
            for relocation in store.relocations(&ledger, correction)? {
                relocations.entry(relocation.batch.clone()).or_default().push(relocation);
            }
            Ok(Self {
                names: store.names_touched(&ledger, correction)?,
                closed: ledger.still_closed(correction, correction.period),
                is_own: correction.author == identity,
                known: known.clone(),
                relocations,
                entry,
            })
        };
        store.corrections_after(cursor)?.into_iter().map(plan).collect()
    }

    pub fn correction(&self) -> &Correction {
        &self.entry.correction
    }

    /// Whether the file's vehicle and day allow for a row that this covers. `is_by_day` tells whether
    /// it has the rows of that day, and not all that there were on that day.
    pub fn may_touch(&self, file: &JobFile, is_by_day: bool) -> bool {
        let period = self.correction().period;
        let lasts = file.layer.describe().columns.iter().any(|column| column.name == "end_time");
        let is_in_time = |day: Period| match is_by_day {
            true => day.from <= period.to && (day.to >= period.from || lasts),
            false => day.to >= period.from,
        };
        file.layer != Layer::Zones
            && file
                .vehicle
                .as_ref()
                .is_none_or(|own| self.names.contains(own) || self.may_be_alias(own))
            && file.day.is_none_or(is_in_time)
    }

    /// Whether an erasure may mean this name, which the database knows nothing of. Format 8 did not
    /// record renames, and a restored backup has missed some.
    fn may_be_alias(&self, name: &Vehicle) -> bool {
        self.correction().is_erasure() && !self.known.contains(name)
    }

    /// The vehicles that the file's row belongs to now, if that is not just the one that it names.
    fn owners(&self, file: &JobFile, record: &Record) -> Option<Vec<Vehicle>> {
        let vehicle = vehicle_of(file.layer, record).filter(|name| self.names.contains(name))?;
        let correction = self.correction();
        let times = record.members.iter().filter_map(|member| member.time).map(Period::instant);
        let period = period_of(file.layer, record).or(times.reduce(Period::hull));
        let start = period.map(|period| period.from).filter(|_| file.layer != Layer::Routes);
        let spans = file.contents.batches.iter().filter(|(name, _)| *name == vehicle);
        let relocations_of = |batch: &String| self.relocations.get(batch).into_iter().flatten();

        // An erasure takes a row that only reaches into it, whichever batch the row starts in.
        let is_erased = |period: Period| {
            let mut relocations = spans.clone().flat_map(|(_, span)| relocations_of(&span.batch));
            relocations.any(|one| {
                one.owners.is_empty()
                    && one.period.is_some_and(|gone| gone.overlap(period).is_some())
            })
        };
        let lasting =
            period.filter(|period| period.from < period.to || file.layer == Layer::Routes);
        if correction.is_erasure() && lasting.is_some_and(is_erased) {
            return Some(Vec::new());
        }

        let mut spans = spans;
        let span = spans.find(|(_, span)| span.period.contains(start.unwrap_or(Timestamp::MIN)));
        let owners = match (span, &correction.action) {
            (Some((_, span)), _) => {
                let fits = |one: &&Relocation| match one.period.zip(start) {
                    Some((period, start)) => period.contains(start),
                    None => one.period.is_none() && start.is_none(),
                };
                let relocation = relocations_of(&span.batch).find(fits)?;
                relocation.owners.iter().map(|(name, _)| name.clone()).collect()
            }
            (None, _) if !self.is_own || vehicle != correction.vehicle => return None,
            (None, Action::Rename { to }) => vec![to.clone()],
            (None, Action::Erase { .. }) if self.is_in_closed_period(period) => Vec::new(),
            (None, _) => return None,
        };
        (owners != [vehicle]).then_some(owners)
    }

    fn is_in_closed_period(&self, period: Option<Period>) -> bool {
        period.is_some_and(|period| self.closed.iter().any(|part| part.overlap(period).is_some()))
    }
}

/// Writes the files of jobs from other files.
pub(super) struct Editor<'a> {
    pub store: &'a SharedStore,
    pub reader: &'a Store,
}

impl Editor<'_> {
    /// Applies the plan to the file's rows, and tells whether that changed any.
    pub fn apply(&self, plan: &Plan, file: &JobFile) -> Result<bool> {
        let (path, layer) = (Path::new(&file.path), file.layer);
        // By the vehicle that rows go to: the vehicles that they come from.
        let mut moves = BTreeMap::<Vehicle, BTreeSet<Vehicle>>::new();
        let (mut changed, mut left, mut aliases) = (0, 0, BTreeSet::new());
        OwnFile::open(path)?.read(layer, |record| {
            let vehicle = vehicle_of(layer, &record);
            let Some(owners) = plan.owners(file, &record) else {
                if plan.is_in_closed_period(period_of(layer, &record)) {
                    left += u64::from(vehicle.as_ref() == Some(&plan.correction().vehicle));
                    aliases.extend(vehicle.filter(|name| plan.may_be_alias(name)));
                }
                return Ok(());
            };
            changed += 1;
            owners
                .into_iter()
                .for_each(|owner| moves.entry(owner).or_default().extend(vehicle.clone()));
            Ok(())
        })?;
        if plan.correction().is_erasure() && !file.is_mirror {
            warn_of_archive(plan.correction(), file, (changed, left));
        }
        for name in aliases {
            tracing::warn!(
                "{} keeps rows of \"{name}\" in the erased period; if that was a name of \"{}\", edit or \
                 delete the file",
                file.path,
                plan.correction().vehicle
            );
        }
        if changed == 0 {
            return Ok(false);
        }

        let mut contents = file.contents.clone();
        for (to, from) in &moves {
            let moved =
                file.contents.batches.iter().filter(|(name, _)| from.contains(name) && name != to);
            contents.batches.extend(moved.map(|(_, span)| (to.clone(), span.clone())));
        }
        let own_vehicle = file.vehicle.as_ref().filter(|_| file.job.contains("{vehicle}"));
        // The rows reach their new file before they leave the old one.
        for to in moves.keys().filter(|to| own_vehicle.is_some_and(|own| own != *to)) {
            self.move_rows(plan, file, to, &contents)?;
        }
        // A rename may join two vehicles that have the same rows.
        let mut held = HeldRows::new(layer);
        let edited = JobFile { contents, ..file.clone() };
        self.edit(&edited, |record| {
            let mut owners = plan.owners(file, record);
            owners
                .iter_mut()
                .for_each(|all| all.retain(|name| own_vehicle.is_none_or(|own| own == name)));
            match owners.as_deref() {
                Some([]) => return Ok(false),
                Some([name, ..]) => rename(layer, record, name)?,
                None => {}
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
        contents: &Contents,
    ) -> Result<()> {
        let dates =
            file.day.iter().flat_map(|day| [day.from, day.to]).map(|time| time.utc().date_naive());
        let dates = Vec::from_iter(dates.map(|date| date.to_string()));
        let is_in_path = |date: &&String| {
            let mut paths = paths_of_template(&file.job, file.vehicle.as_ref(), date).take(100);
            paths.any(|path| path == Path::new(&file.path))
        };
        let date = dates.iter().find(is_in_path).or(dates.first()).map_or("", String::as_str);
        let names = names_in_use(paths_of_template(&file.job, Some(to), date));

        let mut held = HeldRows::new(file.layer);
        for existing in names.iter().filter(|path| path.exists()) {
            let add = |record: Record| {
                held.add(RowKey::of(file.layer, &record));
                Ok(())
            };
            // One that cannot be read holds nothing that anybody could count twice.
            OwnFile::open(existing).and_then(|existing| existing.read(file.layer, add)).ok();
        }
        let path: PathBuf = names.into_iter().find(|path| !path.exists()).unwrap_or_default();
        let mut draft = AtomicFile::create_keeping(0, &path, self.reader.path())?;
        let count = copy_rows(file.path.as_ref(), file.layer, self.reader, &mut draft, |record| {
            if !plan.owners(file, record).is_some_and(|owners| owners.contains(to)) {
                return Ok(false);
            }
            rename(file.layer, record, to)?;
            Ok(!held.repeats(&RowKey::of(file.layer, record)))
        })?;
        let batches = contents.batches.iter().filter(|(name, _)| name == to).cloned().collect();
        let moved = JobFile {
            path: path.to_string_lossy().into_owned(),
            vehicle: Some(to.clone()),
            corrected: plan.entry.number,
            contents: Contents { batches, ..file.contents.clone() },
            ..file.clone()
        };
        if count > 0 { self.commit(draft, moved, None) } else { Ok(()) }
    }

    /// Writes the file anew with the rows that `keep` lets pass. A day's or a vehicle's file that has
    /// none left is deleted.
    pub fn edit(
        &self,
        file: &JobFile,
        keep: impl FnMut(&mut Record) -> Result<bool>,
    ) -> Result<()> {
        let path = Path::new(&file.path);
        let digest = digest_of_file(path)?;
        let mut draft =
            while_mounted(path, || AtomicFile::create_keeping(0, path, self.reader.path()))?;
        let count = copy_rows(path, file.layer, self.reader, &mut draft, keep)?;
        if count == 0 && (file.day.is_some() || file.job.contains("{vehicle}")) {
            std::fs::remove_file(path).map_err(|cause| Error::file("delete", path, cause))?;
            return self.store.write(|writer| writer.forget_job_file(&file.path));
        }
        if file.has_digest(&digest) {
            return self.commit(draft, file.clone(), Some(digest));
        }
        // Somebody else wrote or changed it, so it does not become the job's to replace or expire.
        self.store.write(|writer| writer.note_job_file(file))?;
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
            let (digest, bytes) = (digest_of_file(path)?, path.metadata()?.len());
            let file = JobFile { digest, bytes, previous_digest, ..file };
            self.store.write(|writer| writer.note_job_file(&file))?;
        }
        draft.commit()
    }
}

fn rename(layer: Layer, record: &mut Record, name: &Vehicle) -> Result<()> {
    record.set(layer.vehicle_column().unwrap_or_default(), name.as_str())
}

fn warn_of_archive(erasure: &Correction, file: &JobFile, (removed, left): (u64, u64)) {
    let (path, vehicle) = (&file.path, &erasure.vehicle);
    if removed > 0 && matches!(file.layer, Layer::Trips | Layer::Stops | Layer::Traces) {
        tracing::warn!(
            "{path}: {removed} {} of \"{vehicle}\" reached into the erased period, and went whole; \
             what is left of them is exported anew only if the database still has its fixes",
            file.layer
        );
    }
    if left > 0 {
        let Period { from, to } = erasure.period;
        tracing::warn!(
            "{path} keeps {left} rows of \"{vehicle}\" in an erased period, since they are not known \
             to be the ones that were erased; to remove them too, run \
             `trackbox erase --vehicle \"{vehicle}\" --from {from} --to {to}` here"
        );
    }
}
