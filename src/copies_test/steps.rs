//! The random steps of the test. Each does one thing to a real file, such as an import or a
//! restore, and the same thing to the [model](super::model).
//!
//! A `site` is an index into [`SITES`]. Time is counted in *slots*, and positions lie on *roads*:
//! see [`drive`]. Some seeds are kept as regression tests, so do not change which random numbers
//! are drawn, or their order.

use std::collections::BTreeSet;
use std::time::Duration;

use super::drive::{self, ROADS, SLOT_MS, SLOTS};
use super::model::{Batch, BatchFix, BatchId, Contents, Kind, Name, Slots};
use super::{BOXES, Database, Export, Fleet, SITES, Server, rows_of};
use crate::collector::run_job;
use crate::import::{ImportOptions, import};
use crate::layer::Layer;
use crate::model::{Origin, Vehicle};
use crate::store::{DatabaseFile, ErasureEnd, Pruned, Pruning, SharedStore, Store};
use crate::sync::Session;
use crate::threads::Shutdown;

const NAMES: [Name; 3] = ["van", "truck", "bus"];

/// How one file's rows are brought into another.
#[derive(Debug, Clone, Copy)]
pub(super) enum MergeKind {
    Merge,
    /// As from a damaged file.
    Salvage,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum SyncKind {
    Whole,
    /// It is stopped after its first upload, and then begun again.
    Interrupted,
}

#[derive(Clone, Copy, PartialEq)]
enum ImportKind {
    Import,
    Undo,
}

fn vehicle(name: Name) -> Vehicle {
    name.parse().unwrap()
}

impl Fleet {
    /// Does one thing at random, and returns the site whose file that may have changed.
    pub(super) fn step(&mut self) -> usize {
        // The boxes do most.
        let site = self.rng.choice([0, 0, 0, 1, 1, 2, 3]).unwrap();
        // The width of each range is how likely the step is. Sites that cannot log import instead.
        match self.rng.u32(0..30) {
            0..5 if site < BOXES => self.log(site),
            0..8 => self.import(site),
            8..10 => self.undo(site),
            10..12 => self.rename(site),
            12..14 => self.erase(site),
            14 => self.reopen(site),
            15..17 => self.prune(site),
            17..19 => self.back_up(&self.open(site), site),
            19 => self.restore(site),
            20 => self.salvage(site),
            21 => return self.clone_card(),
            22..26 => {
                // Mostly the depot and the office merge.
                let site = self.rng.choice([site, 2, 3, 3]).unwrap();
                let kind = if self.one_in(4) { MergeKind::Salvage } else { MergeKind::Merge };
                let source = self.rng.usize(0..SITES.len() + self.spare_files.len());
                self.merge(site, source, kind);
                return site;
            }
            26..28 => self.run_job(site),
            _ => {
                let kind = if self.one_in(4) { SyncKind::Interrupted } else { SyncKind::Whole };
                self.sync(site, kind);
            }
        }
        site
    }

    fn one_in(&mut self, chances: u32) -> bool {
        self.rng.u32(0..chances) == 0
    }

    /// The index of the last spare file, as [`merge`](Self::merge) counts its sources.
    fn last_spare_file(&self) -> usize {
        SITES.len() + self.spare_files.len() - 1
    }

    fn note(&mut self, site: usize, what: String) {
        self.history.push(format!("{}: {what}", SITES[site]));
    }

    /// From a few slots to more than a day. They begin at a multiple of ten, so that they often
    /// coincide.
    fn random_slots(&mut self) -> Slots {
        let first = self.rng.u32(0..SLOTS / 10) * 10;
        first..=(first + self.rng.choice([4, 19, 39, 120]).unwrap()).min(SLOTS - 1)
    }

    /// A vehicle that the site's file has had, if there is one.
    fn random_name(&mut self, site: usize) -> Name {
        let contents = &self.files[site].contents;
        let known =
            Vec::from_iter(contents.ever_had().map(|fix| self.model.name_of(contents, fix)));
        self.rng.choice(known).unwrap_or(NAMES[0])
    }

    fn new_batch(&mut self, site: usize, name: Name, road: u32, file: Option<Slots>) -> BatchId {
        self.model.batches.push(Batch {
            author: self.files[site].contents.identity,
            name,
            road,
            file,
        });
        self.model.batches.len() - 1
    }

    /// Stores live fixes in two commits, as a collector does. A backup may be taken after each,
    /// while the batch is still open.
    fn log(&mut self, site: usize) {
        let name = self.rng.choice([NAMES[0], NAMES[site]]).unwrap();
        // Each box drives on a road of its own.
        let road = site as u32;
        let store = self.open(site);
        let batch = self.new_batch(site, name, road, None);
        for _ in 0..2 {
            let first = self.next_live_slots[site].min(SLOTS - 1);
            let slots = first..=(first + self.rng.u32(5..40)).min(SLOTS - 1);
            self.next_live_slots[site] = slots.end() + 1;
            self.note(site, format!("log {slots:?} as {name}"));
            let fixes = Vec::from_iter(slots.clone().map(|slot| drive::fix_in(slot, road)));
            store
                .write(|writer| writer.records().add_fixes(&vehicle(name), Origin::Live, &fixes))
                .unwrap();
            self.model.add(&mut self.files[site].contents, batch, slots);
            if self.one_in(5) {
                self.back_up(&store, site);
            }
        }
    }

    fn run_import(&self, site: usize, name: Name, slots: &Slots, road: u32, kind: ImportKind) {
        let store = self.open(site);
        let text = drive::csv_of(slots, road);
        let is_undo = kind == ImportKind::Undo;
        let options = ImportOptions { vehicle: vehicle(name), is_undo, ..ImportOptions::default() };
        for report in import(&store, text.as_bytes(), None, &options) {
            assert!(report.failure.is_none(), "{report:?}");
        }
    }

    fn import(&mut self, site: usize) {
        let slots = self.random_slots();
        let road = self.rng.u32(0..ROADS);
        let name = self.rng.choice(NAMES).unwrap();
        self.note(site, format!("import {slots:?} on road {road} as {name}"));
        self.run_import(site, name, &slots, road, ImportKind::Import);
        let batch = self.new_batch(site, name, road, Some(slots.clone()));
        self.model.add(&mut self.files[site].contents, batch, slots);
    }

    fn undo(&mut self, site: usize) {
        let contents = &self.files[site].contents;
        let batches = &self.model.batches;
        let imported =
            Vec::from_iter(contents.ever_had().filter(|fix| batches[fix.batch].file.is_some()));
        let Some(fix) = self.rng.choice(imported) else { return };
        let name = self.model.name_of(contents, fix);
        let Batch { road, file, .. } = &batches[fix.batch];
        let road = *road;
        let slots = file.clone().unwrap();
        // The undo covers the vehicle's batches from an equal file that are not undone yet. If this
        // database has imported the file itself, it covers only its own.
        let mut same =
            BTreeSet::from_iter(self.model.fixes_of(contents, name).iter().map(|fix| fix.batch));
        same.retain(|&other| (batches[other].road, &batches[other].file) == (road, file));
        if same.iter().any(|&batch| batches[batch].author == contents.identity) {
            same.retain(|&batch| batches[batch].author == contents.identity);
        }
        let is_undone = |batch: &usize| {
            let mut known = contents.known.iter().map(|&id| &self.model.corrections[id]);
            known.any(|correction| {
                matches!(correction.kind, Kind::Undo)
                    && correction.covers.iter().any(|fix| fix.batch == *batch)
            })
        };
        same.retain(|batch| !is_undone(batch));
        let covers = BTreeSet::from_iter(
            same.iter().flat_map(|&batch| slots.clone().map(move |slot| BatchFix { batch, slot })),
        );

        self.note(site, format!("undo {slots:?} on road {road} as {name}"));
        self.run_import(site, name, &slots, road, ImportKind::Undo);
        if !covers.is_empty() {
            self.model.correct(&mut self.files[site].contents, name, Kind::Undo, covers);
        }
    }

    /// Either carries out the correction that has just been stored, or stops after a few
    /// transactions, as if the process were killed.
    fn finish_or_kill(&mut self, store: SharedStore) {
        if self.rng.bool() {
            return store.corrector().finish().unwrap();
        }
        self.history.push("  and is killed".into());
        for _ in 0..self.rng.u32(0..4) {
            store.lock().catch_up_chunk().unwrap();
        }
    }

    fn rename(&mut self, site: usize) {
        let old = self.random_name(site);
        let new = self.rng.choice(NAMES).unwrap();
        if old == new {
            return;
        }
        self.note(site, format!("rename {old} to {new}"));
        // Of two renames with one rank, the later by the clock counts. So no two may share a
        // millisecond.
        std::thread::sleep(Duration::from_millis(2));
        let store = self.open(site);
        store.catch_up().unwrap();
        store.lock().log_rename(&vehicle(old), &vehicle(new));
        self.finish_or_kill(store);
        let contents = &mut self.files[site].contents;
        let covers = self.model.fixes_of(contents, old);
        self.model.correct(contents, old, Kind::Rename(new), covers);
    }

    fn erase(&mut self, site: usize) {
        let name = self.random_name(site);
        let slots = self.random_slots();
        self.note(site, format!("erase {slots:?} of {name}"));
        let store = self.open(site);
        store
            .write(|writer| {
                writer.corrections().log_erasure(
                    &vehicle(name),
                    drive::period_of(&slots),
                    ErasureEnd::Chosen,
                )
            })
            .unwrap();
        self.finish_or_kill(store);
        let contents = &mut self.files[site].contents;
        let mut covers = self.model.fixes_of(contents, name);
        covers.retain(|fix| slots.contains(&fix.slot));
        contents.last_erased = covers.intersection(&contents.fixes).copied().collect();
        self.model.correct(contents, name, Kind::Erase(slots), covers);
    }

    fn reopen(&mut self, site: usize) {
        let name = self.random_name(site);
        let slots = if self.rng.bool() { self.random_slots() } else { 0..=SLOTS };
        self.note(site, format!("reopen {slots:?} of {name}"));
        // The period reaches halfway to the slots around it. Otherwise the time between two
        // reopened slots would stay erased.
        let period = drive::period_of(&slots).widened(SLOT_MS / 2);
        let was_erased = self.open(site).corrector().reopen(&vehicle(name), period).unwrap();
        let contents = &mut self.files[site].contents;
        let erasures = self.model.erasures_in(contents, name, &slots);
        if was_erased || !erasures.is_empty() {
            self.model.correct(contents, name, Kind::Reopen(erasures, slots), BTreeSet::new());
        }
    }

    /// Real pruning waits until the export job and the server have the rows, so those are run
    /// first.
    fn prune(&mut self, site: usize) {
        self.run_job(site);
        self.sync(site, SyncKind::Whole);
        let before = self.rng.u32(1..SLOTS / 50) * 50;
        self.note(site, format!("prune before {before}"));
        let store = self.open(site);
        let pruning = Pruning::before(drive::time_of(before), &[]);
        let mut store = store.lock();
        for vehicle in store.layers().vehicles().unwrap() {
            while store.pruner().prune_chunk(&vehicle, pruning, &mut Pruned::default()).unwrap() {}
        }
        self.files[site].contents.fixes.retain(|fix| fix.slot >= before);
    }

    /// Makes a backup. Also checks that it claims to supersede an older backup only if no fix of
    /// that backup would be lost.
    fn back_up(&mut self, store: &SharedStore, site: usize) {
        let path = self.folder.path().join(format!("backup-{}", self.spare_files.len()));
        self.note(site, format!("back up as spare file {}", self.spare_files.len()));
        store.lock().file().copy_to(&path).unwrap();
        let new = Store::open_backup(&path).unwrap();
        let contents = self.files[site].contents.clone();
        // Backups are in the top folder, and files that were set aside are in their site's.
        for old in self.spare_files.iter().filter(|old| old.path.parent() == path.parent()) {
            let extents = BTreeSet::from_iter(contents.ever_had());
            let visible = self.model.all_visible(&contents);
            let is_safe = |fix: &BatchFix| {
                extents.contains(fix)
                    || self.model.is_removed(&contents, *fix)
                    || visible.contains(&self.model.visible(&old.contents, *fix))
                    || visible.contains(&self.model.visible(&contents, *fix))
                    || old.contents.duplicates.iter().any(|(a, b)| a == fix || b == fix)
            };
            let may_replace = old.contents.identity == contents.identity
                && old.contents.fixes.iter().all(is_safe);
            assert!(
                may_replace
                    || !new.file().supersedes(&Store::open_backup(&old.path).unwrap()).unwrap()
            );
        }
        self.spare_files.push(Database { path, contents });
    }

    fn restore(&mut self, site: usize) {
        let is_backup = |index: &usize| {
            let Database { path, contents } = &self.spare_files[*index];
            path.parent() == Some(self.folder.path())
                && contents.identity == self.files[site].contents.identity
        };
        let backups = Vec::from_iter((0..self.spare_files.len()).filter(is_backup));
        let Some(index) = self.rng.choice(backups) else { return };
        self.note(
            site,
            format!(
                "restore spare file {index}; the old file is spare file {}",
                self.spare_files.len()
            ),
        );
        let (aside, _) =
            DatabaseFile::restore(&self.spare_files[index].path, &self.files[site].path).unwrap();
        let replaced = std::mem::replace(
            &mut self.files[site].contents,
            self.spare_files[index].contents.clone(),
        );
        self.model.adopt(&mut self.files[site].contents, &replaced);
        self.spare_files.push(Database { path: aside.unwrap(), contents: replaced });
        if self.rng.bool() {
            self.merge(site, self.last_spare_file(), MergeKind::Salvage);
        }
    }

    /// Sets the site's file aside as damaged, and salvages it into a new one. A collector does that
    /// by itself, and keeps the database's identity. A person who does it by hand gets a new
    /// identity, which is only tried at sites without an export job.
    fn salvage(&mut self, site: usize) {
        let is_collector = self.jobs.contains_key(&site) || self.rng.bool();
        self.note(
            site,
            format!(
                "start anew (collector: {is_collector}); the old file is spare file {}",
                self.spare_files.len()
            ),
        );
        let aside = DatabaseFile::set_aside(&self.files[site].path, DatabaseFile::DAMAGED).unwrap();
        let mut store = Store::open(&self.files[site].path).unwrap();
        let mut identity = self.files[site].contents.identity;
        if is_collector {
            let is_new = true;
            store.file_mut().take_over_from(&aside, is_new).unwrap();
        } else {
            identity = self.next_identity;
            self.next_identity += 1;
        }
        drop(store);
        let damaged = std::mem::replace(
            &mut self.files[site].contents,
            Contents { identity, ..Contents::default() },
        );
        self.spare_files.push(Database { path: aside, contents: damaged });
        self.merge(site, self.last_spare_file(), MergeKind::Salvage);
    }

    /// The second box gets a copy of the first one's memory card. Its own file is set aside.
    /// Returns the second box's site.
    fn clone_card(&mut self) -> usize {
        let first = 0;
        let second = 1;
        self.note(
            second,
            format!(
                "becomes a clone of box-0; the old file is spare file {}",
                self.spare_files.len()
            ),
        );
        let aside =
            DatabaseFile::set_aside(&self.files[second].path, DatabaseFile::REPLACED).unwrap();
        std::fs::copy(&self.files[first].path, &self.files[second].path).unwrap();
        let clone = self.files[first].contents.clone();
        let contents = std::mem::replace(&mut self.files[second].contents, clone);
        self.spare_files.push(Database { path: aside, contents });
        self.next_live_slots[second] = self.next_live_slots[first];
        second
    }

    /// Merges a file into the site's. `source` is an index into the sites' files followed by the
    /// spare files.
    pub(super) fn merge(&mut self, site: usize, source: usize, kind: MergeKind) {
        if source == site {
            return;
        }
        let name = SITES.get(source).map_or_else(
            || format!("spare file {}", source - SITES.len()),
            |name| name.to_string(),
        );
        self.note(site, format!("merge {name} ({kind:?})"));
        let Database { path, contents } =
            self.files.iter().chain(&self.spare_files).nth(source).unwrap();
        let store = self.open(site);
        let mut contents = contents.clone();
        // If an erasure in the source was killed, the source still has some of the erased rows. A
        // merge brings those if the target has reopened their period.
        let other = Store::open_unchanged(path).unwrap();
        if other.corrections().has_pending().unwrap() {
            let rows = rows_of(&other, &[Layer::Fixes, Layer::Conflicts]);
            let is_there = |fix: &&BatchFix| rows.contains(&self.model.visible(&contents, **fix));
            let last_erased = Vec::from_iter(contents.last_erased.iter().filter(is_there).copied());
            contents.fixes.extend(last_erased);
        }
        let same_names = Vehicle::clone;
        match kind {
            MergeKind::Salvage => {
                let never_cancelled = || Ok(());
                store.salvage(path, &same_names, &never_cancelled).unwrap();
            }
            MergeKind::Merge => {
                store.merge(&other, same_names).unwrap();
            }
        }
        self.model.merge(&mut self.files[site].contents, &contents);
    }

    pub(super) fn run_job(&mut self, site: usize) {
        if !self.jobs.contains_key(&site) {
            return;
        }
        self.note(site, "job".into());
        run_job(&self.jobs[&site].job, &self.open(site)).unwrap();
        let contents = &self.files[site].contents;
        let Export { consumer, .. } = self.jobs.get_mut(&site).unwrap();
        consumer.given.extend(&contents.fixes);
        let rivals = |fix: &&BatchFix| {
            consumer.given.iter().any(|other| other.slot == fix.slot && other != *fix)
        };
        let contested = Vec::from_iter(consumer.given.iter().filter(rivals).copied());
        consumer.contested.extend(contested);
        self.check_job(site);
    }

    /// Syncs the site with the server, if the test has one.
    pub(super) fn sync(&mut self, site: usize, kind: SyncKind) {
        let Some(Server { target, .. }) = &self.server else { return };
        let target = target.clone();
        self.note(site, format!("sync ({kind:?})"));
        let store = self.open(site);
        if kind == SyncKind::Interrupted {
            let shutdown = Shutdown::default();
            let mut stop_after_upload = |_, _| shutdown.request();
            Session::new(target.clone(), shutdown.clone())
                .send(&store, &mut stop_after_upload)
                .ok();
        }
        Session::new(target, Shutdown::default()).send(&store, &mut |_, _| {}).unwrap();

        let Some(Server { contents: server_contents, consumer, .. }) = &mut self.server else {
            return;
        };
        let contents = &self.files[site].contents;
        server_contents.known.extend(&contents.known);
        consumer.given.extend(&contents.fixes);
        let same = |a: &BatchFix, b: &BatchFix| {
            a != b
                && a.slot == b.slot
                && self.model.batches[a.batch].road == self.model.batches[b.batch].road
        };
        let has_duplicate = |fix: &&BatchFix| consumer.given.iter().any(|other| same(fix, other));
        let contested = Vec::from_iter(consumer.given.iter().filter(has_duplicate).copied());
        consumer.contested.extend(contested);
    }
}
