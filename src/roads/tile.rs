//! The records of one tile in memory, with what is needed to search them.

use super::grid::{Bounds, Plane, Point};
use super::records::{Address, Record, Segment, Town};

/// What the allocator adds to each text and each line.
const ALLOCATION_BYTES: usize = 24;

/// A segment is in every tile that its bounds touch, so also in those of both its ends.
#[derive(Default)]
pub(crate) struct Tile {
    pub segments: Vec<Segment>,
    pub towns: Vec<Town>,
    pub(super) addresses: Vec<Address>,
    /// The bounds and the length of each segment.
    extents: Vec<(Bounds, f32)>,
    /// Where each segment can be entered, with its index, and whether that is at its last point.
    /// They are sorted.
    entrances: Vec<(Point, u32, bool)>,
    /// About how much memory the tile takes.
    pub(super) bytes: usize,
}

impl Tile {
    pub(super) fn of(records: Vec<Record>, encoded_bytes: usize) -> Self {
        let mut tile = Self::default();
        let record_bytes = size_of::<Record>() + 4 * ALLOCATION_BYTES;
        tile.bytes = size_of::<Self>() + records.len() * record_bytes + encoded_bytes;
        for record in records {
            match record {
                Record::Segment(segment) => tile.add_segment(segment),
                Record::Address(address) => tile.addresses.push(address),
                Record::Town(town) => tile.towns.push(town),
            }
        }
        tile.segments.shrink_to_fit();
        tile.addresses.shrink_to_fit();
        tile.entrances.sort_unstable();
        tile
    }

    fn add_segment(&mut self, segment: Segment) {
        let ([first, .., last], Some(bounds)) =
            (&*segment.points, Bounds::of_line(&segment.points))
        else {
            return;
        };
        let index = self.segments.len() as u32;
        self.entrances.push((*first, index, false));
        if !segment.is_one_way {
            self.entrances.push((*last, index, true));
        }
        self.extents.push((bounds, Plane::at(*first).length_m(&segment.points) as f32));
        self.segments.push(segment);
    }

    pub(super) fn length_m(&self, index: usize) -> f64 {
        self.extents[index].1.into()
    }

    /// The segments whose bounds touch `area`, with their indexes.
    pub fn segments_in(&self, area: Bounds) -> impl Iterator<Item = (usize, &Segment)> {
        let indexes = self.extents.iter().enumerate();
        let near = indexes.filter(move |(_, (bounds, _))| bounds.intersects(area));
        near.map(|(index, _)| (index, &self.segments[index]))
    }

    /// The index of each segment that can be entered at `point`, and whether it is then driven
    /// against the order of its points.
    pub(super) fn entrances_at(&self, point: Point) -> impl Iterator<Item = (usize, bool)> {
        let first = self.entrances.partition_point(|&(at, ..)| at < point);
        let here = self.entrances[first..].iter().take_while(move |&&(at, ..)| at == point);
        here.map(|&(_, index, is_reversed)| (index as usize, is_reversed))
    }
}
