//! Each thing that is done to a file, and to the model.

use std::collections::BTreeSet;
use std::time::Duration;

use super::drive::{self, SLOTS};
use super::model::{Batch, Copy, Fact, Kind, Name, Slots};
use super::{BOXES, Database, Fleet, PLACES, rows_of};
use crate::collector::run_job;
use crate::import::{ImportOptions, import};
use crate::layer::Layer;
use crate::model::{Origin, Vehicle};
use crate::store::{DatabaseFile, Pruned, Pruning, SharedStore, Store};
use crate::sync::Session;
use crate::threads::Shutdown;

const NAMES: [Name; 3] = ["van", "truck", "bus"];

fn vehicle(name: Name) -> Vehicle {
    name.parse().unwrap()
}

impl Fleet {
    /// Does one thing at random, and returns the place whose file that may have changed.
    pub(super) fn step(&mut self) -> usize {
        // The boxes do most.
        let place = self.dice.choice([0, 0, 0, 1, 1, 2, 3]).unwrap();
        match self.dice.u32(0..30) {
            0..5 if place < BOXES => self.log(place),
            0..8 => self.import(place),
            8..10 => self.undo(place),
            10..12 => self.rename(place),
            12..14 => self.erase(place),
            14 => self.reopen(place),
            15..17 => self.prune(place),
            17..19 => self.back_up(&self.open(place), place),
            19 => self.restore(place),
            20 => self.salvage(place),
            21 => return self.clone_card(),
            22..26 => {
                let (place, is_salvage) =
                    (self.dice.choice([place, 2, 3, 3]).unwrap(), self.dice.u32(0..4) == 0);
                let source = self.dice.usize(0..PLACES.len() + self.stick.len());
                self.merge(place, source, is_salvage);
                return place;
            }
            26..28 => self.run_job(place),
            _ => {
                let is_killed = self.dice.u32(0..4) == 0;
                self.sync(place, is_killed.then_some(1));
            }
        }
        place
    }

    fn tell(&mut self, place: usize, what: String) {
        self.story.push(format!("{}: {what}", PLACES[place]));
    }

    fn some_slots(&mut self) -> Slots {
        let first = self.dice.u32(0..SLOTS / 10) * 10;
        first..=(first + self.dice.choice([4, 19, 39, 120]).unwrap()).min(SLOTS - 1)
    }

    /// Mostly one that the file has had.
    fn some_name(&mut self, place: usize) -> Name {
        let copy = &self.files[place].copy;
        let known = Vec::from_iter(copy.all_had().map(|fact| self.model.name_of(copy, fact)));
        self.dice.choice(known).unwrap_or(NAMES[0])
    }

    fn new_batch(&mut self, place: usize, (name, road): (Name, u32), file: Option<Slots>) -> usize {
        self.model.batches.push(Batch {
            author: self.files[place].copy.identity,
            name,
            road,
            file,
        });
        self.model.batches.len() - 1
    }

    /// A backup may be taken while the collector runs.
    fn log(&mut self, place: usize) {
        let name = self.dice.choice([NAMES[0], NAMES[place]]).unwrap();
        let (store, batch) = (self.open(place), self.new_batch(place, (name, place as u32), None));
        for _ in 0..2 {
            let first = self.clocks[place].min(SLOTS - 1);
            let slots = first..=(first + self.dice.u32(5..40)).min(SLOTS - 1);
            self.clocks[place] = slots.end() + 1;
            self.tell(place, format!("log {slots:?} as {name}"));
            let fixes = Vec::from_iter(slots.clone().map(|slot| drive::fix_in(slot, place as u32)));
            store
                .write(|writer| writer.records().add_fixes(&vehicle(name), Origin::Live, &fixes))
                .unwrap();
            self.model.add(&mut self.files[place].copy, batch, slots);
            if self.dice.u32(0..5) == 0 {
                self.back_up(&store, place);
            }
        }
    }

    fn read_file(&self, place: usize, name: Name, (slots, road): (&Slots, u32), is_undo: bool) {
        let (store, text) = (self.open(place), drive::csv_of(slots, road));
        let options = ImportOptions { vehicle: vehicle(name), is_undo, ..ImportOptions::default() };
        for report in import(&store, text.as_bytes(), None, &options) {
            assert!(report.failure.is_none(), "{report:?}");
        }
    }

    fn import(&mut self, place: usize) {
        let (slots, road) = (self.some_slots(), self.dice.u32(0..3));
        let name = self.dice.choice(NAMES).unwrap();
        self.tell(place, format!("import {slots:?} on road {road} as {name}"));
        self.read_file(place, name, (&slots, road), false);
        let batch = self.new_batch(place, (name, road), Some(slots.clone()));
        self.model.add(&mut self.files[place].copy, batch, slots);
    }

    fn undo(&mut self, place: usize) {
        let (copy, batches) = (&self.files[place].copy, &self.model.batches);
        let imported = Vec::from_iter(copy.all_had().filter(|fact| batches[fact.0].file.is_some()));
        let Some(fact) = self.dice.choice(imported) else { return };
        let (name, Batch { road, file, .. }) = (self.model.name_of(copy, fact), &batches[fact.0]);
        let (road, slots) = (*road, file.clone().unwrap());
        let mut same =
            BTreeSet::from_iter(self.model.facts_of(copy, name).iter().map(|fact| fact.0));
        same.retain(|&other| (batches[other].road, &batches[other].file) == (road, file));
        if same.iter().any(|&batch| batches[batch].author == copy.identity) {
            same.retain(|&batch| batches[batch].author == copy.identity);
        }
        let is_undone = |batch: &usize| {
            let mut known = copy.known.iter().map(|&id| &self.model.corrections[id]);
            known.any(|one| {
                matches!(one.kind, Kind::Undo) && one.covers.iter().any(|fact| fact.0 == *batch)
            })
        };
        same.retain(|batch| !is_undone(batch));
        let covers = BTreeSet::from_iter(
            same.iter().flat_map(|&batch| slots.clone().map(move |slot| (batch, slot))),
        );

        self.tell(place, format!("undo {slots:?} on road {road} as {name}"));
        self.read_file(place, name, (&slots, road), true);
        if !covers.is_empty() {
            self.model.correct(&mut self.files[place].copy, name, Kind::Undo, covers);
        }
    }

    /// Takes a few steps of the correction that has just been stored, or all of them.
    fn carry_out_or_die(&mut self, store: SharedStore) {
        if self.dice.bool() {
            return store.corrector().finish().unwrap();
        }
        self.story.push("  and is killed".into());
        for _ in 0..self.dice.u32(0..4) {
            store.lock().catch_up_chunk().unwrap();
        }
    }

    fn rename(&mut self, place: usize) {
        let (old, new) = (self.some_name(place), self.dice.choice(NAMES).unwrap());
        if old == new {
            return;
        }
        self.tell(place, format!("rename {old} to {new}"));
        // Of two renames that did not know of each other, the later one counts.
        std::thread::sleep(Duration::from_millis(2));
        let store = self.open(place);
        store.catch_up().unwrap();
        store.lock().log_rename(&vehicle(old), &vehicle(new));
        self.carry_out_or_die(store);
        let copy = &mut self.files[place].copy;
        let covers = self.model.facts_of(copy, old);
        self.model.correct(copy, old, Kind::Rename(new), covers);
    }

    fn erase(&mut self, place: usize) {
        let (name, slots) = (self.some_name(place), self.some_slots());
        self.tell(place, format!("erase {slots:?} of {name}"));
        let store = self.open(place);
        store
            .write(|writer| {
                writer.corrections().log_erasure(&vehicle(name), drive::period_of(&slots), true)
            })
            .unwrap();
        self.carry_out_or_die(store);
        let copy = &mut self.files[place].copy;
        let mut covers = self.model.facts_of(copy, name);
        covers.retain(|fact| slots.contains(&fact.1));
        copy.lingering = covers.intersection(&copy.held).copied().collect();
        self.model.correct(copy, name, Kind::Erase(slots), covers);
    }

    fn reopen(&mut self, place: usize) {
        let name = self.some_name(place);
        let slots = if self.dice.bool() { self.some_slots() } else { 0..=SLOTS };
        self.tell(place, format!("reopen {slots:?} of {name}"));
        // It reaches halfway to the slots around it, so that no erased sliver is left between two.
        let period = drive::period_of(&slots).widened(15_000);
        let was_erased = self.open(place).corrector().reopen(&vehicle(name), period).unwrap();
        let copy = &mut self.files[place].copy;
        let erasures = self.model.erasures_in(copy, name, &slots);
        if was_erased || !erasures.is_empty() {
            self.model.correct(copy, name, Kind::Reopen(erasures, slots), BTreeSet::new());
        }
    }

    /// Pruning waits for the job and the server, so they go first.
    fn prune(&mut self, place: usize) {
        self.run_job(place);
        self.sync(place, None);
        let before = self.dice.u32(1..SLOTS / 50) * 50;
        self.tell(place, format!("prune before {before}"));
        let (store, pruning) = (self.open(place), Pruning::before(drive::time_of(before), &[]));
        let mut store = store.lock();
        for vehicle in store.layers().vehicles().unwrap() {
            while store.pruner().prune_chunk(&vehicle, pruning, &mut Pruned::default()).unwrap() {}
        }
        self.files[place].copy.held.retain(|fact| fact.1 >= before);
    }

    /// Also checks that the backup would take the place of no other that has more.
    fn back_up(&mut self, store: &SharedStore, place: usize) {
        let path = self.folder.path().join(format!("backup-{}", self.stick.len()));
        self.tell(place, format!("back up as stick {}", self.stick.len()));
        store.lock().file().copy_to(&path).unwrap();
        let (new, copy) = (Store::open_backup(&path).unwrap(), self.files[place].copy.clone());
        for old in self.stick.iter().filter(|old| old.path.parent() == path.parent()) {
            let had = BTreeSet::from_iter(copy.all_had());
            let shown = self.model.all_shown(&copy);
            let is_safe = |fact: &Fact| {
                had.contains(fact)
                    || self.model.is_removed(&copy, *fact)
                    || shown.contains(&self.model.shown(&old.copy, *fact))
                    || shown.contains(&self.model.shown(&copy, *fact))
                    || old.copy.twins.iter().any(|(a, b)| a == fact || b == fact)
            };
            let may_replace =
                old.copy.identity == copy.identity && old.copy.held.iter().all(is_safe);
            assert!(
                may_replace
                    || !new.file().supersedes(&Store::open_backup(&old.path).unwrap()).unwrap()
            );
        }
        self.stick.push(Database { path, copy });
    }

    fn restore(&mut self, place: usize) {
        let is_backup = |index: &usize| {
            let Database { path, copy } = &self.stick[*index];
            path.parent() == Some(self.folder.path())
                && copy.identity == self.files[place].copy.identity
        };
        let backups = Vec::from_iter((0..self.stick.len()).filter(is_backup));
        let Some(index) = self.dice.choice(backups) else { return };
        self.tell(
            place,
            format!("restore stick {index}; the old file is stick {}", self.stick.len()),
        );
        let (aside, _) =
            DatabaseFile::restore(&self.stick[index].path, &self.files[place].path).unwrap();
        let replaced =
            std::mem::replace(&mut self.files[place].copy, self.stick[index].copy.clone());
        self.model.adopt(&mut self.files[place].copy, &replaced);
        self.stick.push(Database { path: aside.unwrap(), copy: replaced });
        if self.dice.bool() {
            self.merge(place, PLACES.len() + self.stick.len() - 1, true);
        }
    }

    /// Starts a new file, as a collector does after damage, or as a person does where there is no
    /// job.
    fn salvage(&mut self, place: usize) {
        let is_collector = self.jobs.contains_key(&place) || self.dice.bool();
        self.tell(
            place,
            format!(
                "start anew (collector: {is_collector}); the old file is stick {}",
                self.stick.len()
            ),
        );
        let aside =
            DatabaseFile::set_aside(&self.files[place].path, DatabaseFile::DAMAGED).unwrap();
        let mut store = Store::open(&self.files[place].path).unwrap();
        let mut identity = self.files[place].copy.identity;
        if is_collector {
            store.file_mut().take_over_from(&aside, true).unwrap();
        } else {
            identity = self.identities;
            self.identities += 1;
        }
        drop(store);
        let damaged =
            std::mem::replace(&mut self.files[place].copy, Copy { identity, ..Copy::default() });
        self.stick.push(Database { path: aside, copy: damaged });
        self.merge(place, PLACES.len() + self.stick.len() - 1, true);
    }

    /// The second box gets a copy of the first one's card. Its own file goes to the office.
    fn clone_card(&mut self) -> usize {
        self.tell(
            1,
            format!("becomes a clone of box-0; the old file is stick {}", self.stick.len()),
        );
        let aside = DatabaseFile::set_aside(&self.files[1].path, DatabaseFile::REPLACED).unwrap();
        std::fs::copy(&self.files[0].path, &self.files[1].path).unwrap();
        let clone = self.files[0].copy.clone();
        let copy = std::mem::replace(&mut self.files[1].copy, clone);
        self.stick.push(Database { path: aside, copy });
        self.clocks[1] = self.clocks[0];
        1
    }

    /// `source` counts the places, and then the stick.
    pub(super) fn merge(&mut self, place: usize, source: usize, is_salvage: bool) {
        if source == place {
            return;
        }
        let name = PLACES
            .get(source)
            .map_or_else(|| format!("stick {}", source - PLACES.len()), |name| name.to_string());
        self.tell(place, format!("merge {name} (salvage: {is_salvage})"));
        let Database { path, copy } = self.files.iter().chain(&self.stick).nth(source).unwrap();
        let store = self.open(place);
        let mut copy = copy.clone();
        // The rows that a killed erasure has left in the source come along if they have been
        // reopened.
        let other = Store::open_unchanged(path).unwrap();
        if other.corrections().has_pending().unwrap() {
            let rows = rows_of(&other, &[Layer::Fixes, Layer::Conflicts]);
            let is_there = |fact: &&Fact| rows.contains(&self.model.shown(&copy, **fact));
            let lingering = Vec::from_iter(copy.lingering.iter().filter(is_there).copied());
            copy.held.extend(lingering);
        }
        if is_salvage {
            store.salvage(path, &Vehicle::clone, &|| Ok(())).unwrap();
        } else {
            store.merge(&other, Vehicle::clone).unwrap();
        }
        self.model.merge(&mut self.files[place].copy, &copy);
    }

    pub(super) fn run_job(&mut self, place: usize) {
        if !self.jobs.contains_key(&place) {
            return;
        }
        self.tell(place, "job".into());
        run_job(&self.jobs[&place].0, &self.open(place)).unwrap();
        let (copy, consumer) = (&self.files[place].copy, &mut self.jobs.get_mut(&place).unwrap().1);
        consumer.given.extend(&copy.held);
        let rivals =
            |fact: &&Fact| consumer.given.iter().any(|other| other.1 == fact.1 && other != *fact);
        let contested = Vec::from_iter(consumer.given.iter().filter(rivals).copied());
        consumer.contested.extend(contested);
        self.check_job(place);
    }

    /// With `uploads`, it is first cut off after so many.
    pub(super) fn sync(&mut self, place: usize, uploads: Option<u32>) {
        let Some((target, ..)) = &self.server else { return };
        let target = target.clone();
        self.tell(place, format!("sync (first killed after: {uploads:?})"));
        let store = self.open(place);
        if let Some(mut uploads) = uploads {
            let shutdown = Shutdown::default();
            let mut count = |_, _| {
                uploads = uploads.saturating_sub(1);
                (uploads == 0).then(|| shutdown.request());
            };
            Session::new(target.clone(), shutdown.clone()).send(&store, &mut count).ok();
        }
        Session::new(target, Shutdown::default()).send(&store, &mut |_, _| {}).unwrap();

        let Some((_, view, consumer)) = &mut self.server else { return };
        let copy = &self.files[place].copy;
        view.known.extend(&copy.known);
        consumer.given.extend(&copy.held);
        let same = |a: &Fact, b: &Fact| {
            a != b && a.1 == b.1 && self.model.batches[a.0].road == self.model.batches[b.0].road
        };
        let has_twin = |fact: &&Fact| consumer.given.iter().any(|other| same(fact, other));
        let contested = Vec::from_iter(consumer.given.iter().filter(has_twin).copied());
        consumer.contested.extend(contested);
    }
}
