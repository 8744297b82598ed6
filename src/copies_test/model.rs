//! A plain model of what each database, export and server must hold, in sets of numbers.
//!
//! Time is counted in *slots*, and a vehicle drives on one of a few *roads* that lie far apart. A
//! *batch* is what one process stored for one vehicle. A correction, such as an erasure or a
//! rename, covers exactly the fixes of the batches that its author had. See "Copies and
//! corrections" in `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

pub type Name = &'static str;
pub type Slots = RangeInclusive<u32>;

/// An index into [`Model::batches`].
pub type BatchId = usize;

/// An index into [`Model::corrections`].
pub type CorrectionId = usize;

/// The fix that one batch has in one slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct BatchFix {
    pub batch: BatchId,
    pub slot: u32,
}

/// A fix or a conflict as a user sees it, with no batch: its vehicle, slot and road.
pub type VisibleFix = (String, u32, u32);

pub struct Batch {
    /// The [`Contents::identity`] of the database that stored it.
    pub author: usize,
    pub name: Name,
    pub road: u32,
    /// The slots of the file that it was imported from. `None` if it was logged live.
    pub file: Option<Slots>,
}

pub enum Kind {
    Erase(Slots),
    /// Lifts these erasures in these slots.
    Reopen(BTreeSet<CorrectionId>, Slots),
    Rename(Name),
    Undo,
}

pub struct Correction {
    /// Of two renames of one fix, that with the higher rank counts.
    pub rank: usize,
    pub author: usize,
    pub name: Name,
    pub kind: Kind,
    pub covers: BTreeSet<BatchFix>,
}

/// What a database, a backup or a server holds and knows.
#[derive(Clone, Default)]
pub struct Contents {
    /// Names the database. Its backups and clones have the same number.
    pub identity: usize,
    pub fixes: BTreeSet<BatchFix>,
    /// By batch: the first and last slot that it has ever had, even if pruned or erased since.
    pub extents: BTreeMap<BatchId, (u32, u32)>,
    /// The corrections that it has.
    pub known: BTreeSet<CorrectionId>,
    /// The fixes that its last erasure removed. The real file may still have them, if the process
    /// was killed before it had finished.
    pub last_erased: BTreeSet<BatchFix>,
    /// Pairs that it knows to be the same point, brought by two batches.
    pub duplicates: BTreeSet<(BatchFix, BatchFix)>,
}

#[derive(Default)]
pub struct Model {
    pub batches: Vec<Batch>,
    pub corrections: Vec<Correction>,
}

impl Contents {
    fn widen_extent(&mut self, BatchFix { batch, slot }: BatchFix) {
        let (first, last) = self.extents.entry(batch).or_insert((slot, slot));
        *first = slot.min(*first);
        *last = slot.max(*last);
    }

    /// Every slot of every batch, from the first that it has had to the last.
    pub fn ever_had(&self) -> impl Iterator<Item = BatchFix> {
        self.extents.iter().flat_map(|(&batch, &(first, last))| {
            (first..=last).map(move |slot| BatchFix { batch, slot })
        })
    }
}

impl Model {
    fn known<'a>(
        &'a self,
        contents: &'a Contents,
    ) -> impl Iterator<Item = (CorrectionId, &'a Correction)> {
        contents.known.iter().map(|&id| (id, &self.corrections[id]))
    }

    pub fn name_of(&self, contents: &Contents, fix: BatchFix) -> Name {
        let renames = self.known(contents).filter_map(|(id, correction)| match correction.kind {
            Kind::Rename(to) if correction.covers.contains(&fix) => Some((correction.rank, id, to)),
            _ => None,
        });
        renames.max().map_or(self.batches[fix.batch].name, |(.., to)| to)
    }

    fn is_reopened(&self, contents: &Contents, erasure: CorrectionId, slot: u32) -> bool {
        self.known(contents).any(|(_, correction)| {
            matches!(&correction.kind, Kind::Reopen(ids, slots) if ids.contains(&erasure) && slots.contains(&slot))
        })
    }

    pub fn is_removed(&self, contents: &Contents, fix: BatchFix) -> bool {
        self.known(contents).any(|(id, correction)| {
            matches!(correction.kind, Kind::Erase(_) | Kind::Undo)
                && correction.covers.contains(&fix)
                && !self.is_reopened(contents, id, fix.slot)
        })
    }

    pub fn was_ever_erased(&self, fix: BatchFix) -> bool {
        self.corrections.iter().any(|correction| {
            matches!(correction.kind, Kind::Erase(_)) && correction.covers.contains(&fix)
        })
    }

    /// The vehicles for which an erasure *bars* its period, which is to keep new rows out of it.
    /// They are those that the erased rows would belong to now.
    fn barred_names(&self, contents: &Contents, erasure: &Correction) -> BTreeSet<Name> {
        // The first fix of each stretch of consecutive slots decides.
        let starts = erasure.covers.iter().filter(|&&BatchFix { batch, slot }| {
            slot.checked_sub(1)
                .is_none_or(|before| !erasure.covers.contains(&BatchFix { batch, slot: before }))
        });
        let mut names = BTreeSet::from_iter(starts.map(|&fix| self.name_of(contents, fix)));
        // An erasure that covered nothing follows later renames by name.
        if names.is_empty() {
            let mut later = Vec::from_iter(
                self.known(contents).filter(|(_, correction)| correction.rank > erasure.rank),
            );
            later.sort_by_key(|(id, correction)| (correction.rank, *id));
            names.insert(later.iter().fold(erasure.name, |name, (_, correction)| {
                match correction.kind {
                    Kind::Rename(to) if correction.name == name => to,
                    _ => name,
                }
            }));
        }
        names
    }

    /// The erasures that bar the vehicle's slot.
    fn bars<'a>(
        &'a self,
        contents: &'a Contents,
        name: Name,
        slot: u32,
    ) -> impl Iterator<Item = &'a Correction> {
        let bars = move |&(id, correction): &(CorrectionId, &Correction)| {
            matches!(&correction.kind, Kind::Erase(slots) if slots.contains(&slot))
                && !self.is_reopened(contents, id, slot)
                && self.barred_names(contents, correction).contains(name)
        };
        self.known(contents).filter(bars).map(|(_, correction)| correction)
    }

    pub fn visible(&self, contents: &Contents, fix: BatchFix) -> VisibleFix {
        (self.name_of(contents, fix).into(), fix.slot, self.batches[fix.batch].road)
    }

    pub fn all_visible(&self, contents: &Contents) -> BTreeSet<VisibleFix> {
        contents.fixes.iter().map(|&fix| self.visible(contents, fix)).collect()
    }

    /// Drops the fixes that corrections have removed. A point that two batches have brought stays
    /// as long as one of them keeps it.
    pub fn apply_corrections(&self, contents: &mut Contents) {
        // First, whoever has one of two duplicates has the other too.
        loop {
            let pairs = contents.duplicates.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
            let more = Vec::from_iter(pairs.filter(|(a, b)| {
                contents.fixes.contains(a)
                    && !contents.fixes.contains(b)
                    && !self.is_kept_out(contents, *b)
            }));
            if more.is_empty() {
                break;
            }
            contents.fixes.extend(more.into_iter().map(|(_, duplicate)| duplicate));
        }
        contents.fixes =
            contents.fixes.iter().copied().filter(|&fix| !self.is_removed(contents, fix)).collect();
        // Fixes that now look the same have become duplicates.
        let mut first = BTreeMap::new();
        for fix in contents.fixes.clone() {
            contents.widen_extent(fix);
            let duplicate = *first.entry(self.visible(contents, fix)).or_insert(fix);
            contents.duplicates.extend((duplicate != fix).then_some((duplicate, fix)));
        }
    }

    /// Stores a batch's fixes in these slots, unless an erasure bars them.
    pub fn add(&self, contents: &mut Contents, batch: BatchId, slots: Slots) {
        let name = self.batches[batch].name;
        let free =
            Vec::from_iter(slots.filter(|&slot| self.bars(contents, name, slot).next().is_none()));
        contents.fixes.extend(free.into_iter().map(|slot| BatchFix { batch, slot }));
        self.apply_corrections(contents);
    }

    /// Takes over the corrections and duplicates that `source` knows, and none of its fixes.
    pub fn adopt(&self, contents: &mut Contents, source: &Contents) {
        contents.known.extend(&source.known);
        contents.duplicates.extend(&source.duplicates);
        let identity = contents.identity;
        let own = source.ever_had().filter(|fix| self.batches[fix.batch].author == identity);
        own.chain(source.duplicates.iter().flat_map(|&(a, b)| [a, b]))
            .for_each(|fix| contents.widen_extent(fix));
        self.apply_corrections(contents);
    }

    /// Whether an erasure that this database made itself keeps a merge from bringing the fix. It
    /// does so for fixes by this database and by the authors of the erased fixes, or by anyone if
    /// it erased none.
    fn is_kept_out(&self, contents: &Contents, fix: BatchFix) -> bool {
        let author = self.batches[fix.batch].author;
        self.bars(contents, self.name_of(contents, fix), fix.slot).any(|erasure| {
            let mut authors =
                erasure.covers.iter().map(|covered| self.batches[covered.batch].author);
            erasure.author == contents.identity
                && (erasure.covers.is_empty()
                    || author == contents.identity
                    || authors.any(|covered| covered == author))
        })
    }

    pub fn merge(&self, contents: &mut Contents, source: &Contents) {
        self.adopt(contents, source);
        let arriving = source.fixes.iter().copied().filter(|&fix| !self.is_kept_out(contents, fix));
        let arriving = Vec::from_iter(arriving);
        contents.fixes.extend(arriving);
        self.apply_corrections(contents);
    }

    /// The fixes that `contents` has ever had, and that now belong to the vehicle `name`.
    pub fn fixes_of(&self, contents: &Contents, name: Name) -> BTreeSet<BatchFix> {
        contents.ever_had().filter(|&fix| self.name_of(contents, fix) == name).collect()
    }

    /// The erasures that a reopening of the vehicle's `slots` would lift.
    pub fn erasures_in(
        &self,
        contents: &Contents,
        name: Name,
        slots: &Slots,
    ) -> BTreeSet<CorrectionId> {
        let own = self.fixes_of(contents, name).into_iter().filter(|fix| slots.contains(&fix.slot));
        let batches = BTreeSet::from_iter(own.map(|fix| fix.batch));
        let is_meant = |&(id, correction): &(CorrectionId, &Correction)| {
            let Kind::Erase(erased) = &correction.kind else { return false };
            slots
                .clone()
                .any(|slot| erased.contains(&slot) && !self.is_reopened(contents, id, slot))
                && (correction.covers.iter().any(|fix| batches.contains(&fix.batch))
                    || self.barred_names(contents, correction).contains(name))
        };
        self.known(contents).filter(is_meant).map(|(id, _)| id).collect()
    }

    /// Makes a correction in the database with these `contents`, and carries it out there.
    pub fn correct(
        &mut self,
        contents: &mut Contents,
        name: Name,
        kind: Kind,
        covers: BTreeSet<BatchFix>,
    ) {
        let rank =
            self.known(contents).map(|(_, correction)| correction.rank).max().unwrap_or(0) + 1;
        contents.known.insert(self.corrections.len());
        self.corrections.push(Correction { rank, author: contents.identity, name, kind, covers });
        self.apply_corrections(contents);
    }
}
