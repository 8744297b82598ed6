//! The coordinates of the nodes that roads and addresses need. They take most of an import's
//! memory: 8 bytes for each use of a node at first, and then 16 for each node.

use crate::error::{Error, Result};
use crate::roads::grid::Point;

/// These two limits keep an import under 2 GB.
const MAX_USES: usize = if cfg!(test) { 200_000 } else { 200_000_000 };
const MAX_NODES: usize = MAX_USES / 2;

/// Stands for a node that the extract lacks. It is off the globe.
const MISSING: Point = Point { lat: i32::MAX, lon: i32::MAX };

/// A node's id, doubled, so that its lowest bit is free to tell whether it is used more than once.
type Entry = i64;

fn entry_of(id: i64) -> Entry {
    id << 1
}

/// Each use of a node.
#[derive(Default)]
pub(super) struct WantedNodes(Vec<Entry>);

impl WantedNodes {
    pub fn add(&mut self, ids: impl Iterator<Item = i64>) -> Result<()> {
        self.0.extend(ids.map(entry_of));
        if self.0.len() > MAX_USES { Err(too_large()) } else { Ok(()) }
    }

    pub fn into_table(self) -> Result<NodeTable> {
        let Self(mut entries) = self;
        entries.sort_unstable();
        entries.dedup_by(|next, kept| {
            let is_same = *next == *kept & !1;
            *kept |= Entry::from(is_same);
            is_same
        });
        if entries.len() > MAX_NODES {
            return Err(too_large());
        }
        entries.shrink_to_fit();
        Ok(NodeTable { points: vec![MISSING; entries.len()], entries, last_index: 0 })
    }
}

fn too_large() -> Error {
    Error::new(format!("the extract's roads and addresses have over {MAX_NODES} nodes"))
        .with_hint("take a smaller region, or cut one out with `osmium extract`")
}

#[derive(Clone, Copy)]
pub(super) struct Node {
    pub point: Point,
    pub is_junction: bool,
}

pub(super) struct NodeTable {
    /// Sorted.
    entries: Vec<Entry>,
    points: Vec<Point>,
    /// Where the last search ended. The next id is most often close to it.
    last_index: usize,
}

impl NodeTable {
    /// Does nothing if the node is not wanted.
    pub fn set_point(&mut self, id: i64, point: Point) {
        if let Some(index) = self.index_of(id) {
            self.points[index] = point;
        }
    }

    /// `None` if the extract lacks the node.
    pub fn get(&mut self, id: i64) -> Option<Node> {
        let index = self.index_of(id)?;
        let node = Node { point: self.points[index], is_junction: self.entries[index] & 1 == 1 };
        (node.point != MISSING).then_some(node)
    }

    fn index_of(&mut self, id: i64) -> Option<usize> {
        const NEAR: usize = 16;
        let wanted = entry_of(id);
        let near =
            self.last_index.saturating_sub(NEAR)..self.entries.len().min(self.last_index + NEAR);
        let range = match self.entries[near.clone()] {
            [first, .., last] if (first..=last).contains(&wanted) => near,
            _ => 0..self.entries.len(),
        };
        self.last_index = range.start + self.entries[range].partition_point(|&it| it < wanted);
        (self.entries.get(self.last_index)? & !1 == wanted).then_some(self.last_index)
    }
}
