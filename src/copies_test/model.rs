//! What each copy must hold, in plain sets. Time is counted in *slots*, and a vehicle drives on one
//! of a few *roads* that lie far apart.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

pub type Name = &'static str;
pub type Slots = RangeInclusive<u32>;

/// A batch's fix in one slot.
pub type Fact = (usize, u32);

/// A fix or a conflict as a copy shows it: its vehicle, slot and road.
pub type Shown = (String, u32, u32);

pub struct Batch {
    pub author: usize,
    pub name: Name,
    pub road: u32,
    /// The slots of the file that it was imported from.
    pub file: Option<Slots>,
}

pub enum Kind {
    Erase(Slots),
    Reopen(BTreeSet<usize>, Slots),
    Rename(Name),
    Undo,
}

pub struct Correction {
    pub rank: usize,
    pub author: usize,
    pub name: Name,
    pub kind: Kind,
    pub covers: BTreeSet<Fact>,
}

/// A database, a backup, a job's folder or a server.
#[derive(Clone, Default)]
pub struct Copy {
    pub identity: usize,
    pub held: BTreeSet<Fact>,
    /// By batch: the first and last slot that it has had.
    pub had: BTreeMap<usize, (u32, u32)>,
    /// The indexes of the corrections that it has.
    pub known: BTreeSet<usize>,
    /// The facts that its last erasure took. The file may still have them, if that was killed.
    pub lingering: BTreeSet<Fact>,
    /// The facts that it knows to be one fix.
    pub twins: BTreeSet<(Fact, Fact)>,
}

#[derive(Default)]
pub struct Model {
    pub batches: Vec<Batch>,
    pub corrections: Vec<Correction>,
}

impl Copy {
    fn has_had(&mut self, (batch, slot): Fact) {
        let (first, last) = self.had.entry(batch).or_insert((slot, slot));
        (*first, *last) = (slot.min(*first), slot.max(*last));
    }

    pub fn all_had(&self) -> impl Iterator<Item = Fact> {
        self.had
            .iter()
            .flat_map(|(&batch, &(first, last))| (first..=last).map(move |slot| (batch, slot)))
    }
}

impl Model {
    fn known<'a>(&'a self, copy: &'a Copy) -> impl Iterator<Item = (usize, &'a Correction)> {
        copy.known.iter().map(|&id| (id, &self.corrections[id]))
    }

    pub fn name_of(&self, copy: &Copy, fact: Fact) -> Name {
        let renames = self.known(copy).filter_map(|(id, one)| match one.kind {
            Kind::Rename(to) if one.covers.contains(&fact) => Some((one.rank, id, to)),
            _ => None,
        });
        renames.max().map_or(self.batches[fact.0].name, |(.., to)| to)
    }

    fn is_reopened(&self, copy: &Copy, erasure: usize, slot: u32) -> bool {
        self.known(copy).any(|(_, one)| {
            matches!(&one.kind, Kind::Reopen(ids, slots) if ids.contains(&erasure) && slots.contains(&slot))
        })
    }

    pub fn is_removed(&self, copy: &Copy, fact: Fact) -> bool {
        self.known(copy).any(|(id, one)| {
            matches!(one.kind, Kind::Erase(_) | Kind::Undo)
                && one.covers.contains(&fact)
                && !self.is_reopened(copy, id, fact.1)
        })
    }

    pub fn was_ever_erased(&self, fact: Fact) -> bool {
        self.corrections
            .iter()
            .any(|one| matches!(one.kind, Kind::Erase(_)) && one.covers.contains(&fact))
    }

    /// The vehicles whose period an erasure bars: those that its rows belong to now.
    fn barred_names(&self, copy: &Copy, erasure: &Correction) -> BTreeSet<Name> {
        let starts = erasure.covers.iter().filter(|(batch, slot)| {
            slot.checked_sub(1).is_none_or(|before| !erasure.covers.contains(&(*batch, before)))
        });
        let mut names = BTreeSet::from_iter(starts.map(|&fact| self.name_of(copy, fact)));
        if names.is_empty() {
            let mut later =
                Vec::from_iter(self.known(copy).filter(|(_, one)| one.rank > erasure.rank));
            later.sort_by_key(|(id, one)| (one.rank, *id));
            names.insert(later.iter().fold(erasure.name, |name, (_, one)| match one.kind {
                Kind::Rename(to) if one.name == name => to,
                _ => name,
            }));
        }
        names
    }

    /// The erasures that bar the vehicle's slot.
    fn bars<'a>(
        &'a self,
        copy: &'a Copy,
        name: Name,
        slot: u32,
    ) -> impl Iterator<Item = &'a Correction> {
        let bars = move |&(id, one): &(usize, &Correction)| {
            matches!(&one.kind, Kind::Erase(slots) if slots.contains(&slot))
                && !self.is_reopened(copy, id, slot)
                && self.barred_names(copy, one).contains(name)
        };
        self.known(copy).filter(bars).map(|(_, one)| one)
    }

    pub fn shown(&self, copy: &Copy, fact: Fact) -> Shown {
        (self.name_of(copy, fact).into(), fact.1, self.batches[fact.0].road)
    }

    pub fn all_shown(&self, copy: &Copy) -> BTreeSet<Shown> {
        copy.held.iter().map(|&fact| self.shown(copy, fact)).collect()
    }

    /// Drops what is removed. A fix that several batches have brought stays while one of them has
    /// it.
    pub fn settle(&self, copy: &mut Copy) {
        loop {
            let pairs = copy.twins.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
            let more = Vec::from_iter(pairs.filter(|(a, b)| {
                copy.held.contains(a) && !copy.held.contains(b) && !self.is_kept_out(copy, *b)
            }));
            if more.is_empty() {
                break;
            }
            copy.held.extend(more.into_iter().map(|(_, twin)| twin));
        }
        copy.held =
            copy.held.iter().copied().filter(|&fact| !self.is_removed(copy, fact)).collect();
        let mut first = BTreeMap::new();
        for fact in copy.held.clone() {
            copy.has_had(fact);
            let twin = *first.entry(self.shown(copy, fact)).or_insert(fact);
            copy.twins.extend((twin != fact).then_some((twin, fact)));
        }
    }

    pub fn add(&self, copy: &mut Copy, batch: usize, slots: Slots) {
        let name = self.batches[batch].name;
        let free =
            Vec::from_iter(slots.filter(|&slot| self.bars(copy, name, slot).next().is_none()));
        copy.held.extend(free.into_iter().map(|slot| (batch, slot)));
        self.settle(copy);
    }

    /// Takes over all that `source` knows, and none of its rows.
    pub fn adopt(&self, copy: &mut Copy, source: &Copy) {
        copy.known.extend(&source.known);
        copy.twins.extend(&source.twins);
        let identity = copy.identity;
        let own = source.all_had().filter(|fact| self.batches[fact.0].author == identity);
        own.chain(source.twins.iter().flat_map(|&(a, b)| [a, b]))
            .for_each(|fact| copy.has_had(fact));
        self.settle(copy);
    }

    /// Whether an erasure that the copy has made itself keeps out a fact from another file.
    fn is_kept_out(&self, copy: &Copy, fact: Fact) -> bool {
        let author = self.batches[fact.0].author;
        self.bars(copy, self.name_of(copy, fact), fact.1).any(|erasure| {
            let mut authors = erasure.covers.iter().map(|covered| self.batches[covered.0].author);
            erasure.author == copy.identity
                && (erasure.covers.is_empty()
                    || author == copy.identity
                    || authors.any(|one| one == author))
        })
    }

    pub fn merge(&self, copy: &mut Copy, source: &Copy) {
        self.adopt(copy, source);
        let arriving = source.held.iter().copied().filter(|&fact| !self.is_kept_out(copy, fact));
        let arriving = Vec::from_iter(arriving);
        copy.held.extend(arriving);
        self.settle(copy);
    }

    /// The vehicle's facts that the copy has had.
    pub fn facts_of(&self, copy: &Copy, name: Name) -> BTreeSet<Fact> {
        copy.all_had().filter(|&fact| self.name_of(copy, fact) == name).collect()
    }

    /// The erasures that reopening the vehicle's slots would be about.
    pub fn erasures_in(&self, copy: &Copy, name: Name, slots: &Slots) -> BTreeSet<usize> {
        let own = self.facts_of(copy, name).into_iter().filter(|fact| slots.contains(&fact.1));
        let batches = BTreeSet::from_iter(own.map(|fact| fact.0));
        let is_meant = |&(id, one): &(usize, &Correction)| {
            let Kind::Erase(erased) = &one.kind else { return false };
            slots.clone().any(|slot| erased.contains(&slot) && !self.is_reopened(copy, id, slot))
                && (one.covers.iter().any(|fact| batches.contains(&fact.0))
                    || self.barred_names(copy, one).contains(name))
        };
        self.known(copy).filter(is_meant).map(|(id, _)| id).collect()
    }

    pub fn correct(&mut self, copy: &mut Copy, name: Name, kind: Kind, covers: BTreeSet<Fact>) {
        let rank = self.known(copy).map(|(_, one)| one.rank).max().unwrap_or(0) + 1;
        copy.known.insert(self.corrections.len());
        self.corrections.push(Correction { rank, author: copy.identity, name, kind, covers });
        self.settle(copy);
    }
}
