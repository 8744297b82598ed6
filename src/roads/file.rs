//! Writes and reads a roads file.
//!
//! | part | what it holds |
//! |---|---|
//! | blocks | records of one tile each, compressed with zlib; a tile may have several blocks |
//! | index | for each block, in order of tile: the tile's key, the block's offset and its length |
//! | summary | a [`Summary`], as JSON |
//! | trailer | the offsets of the index and of the summary, and [`MAGIC`] |
//!
//! The trailer and each entry of the index are three numbers of 64 bits and their CRC-32, all
//! little-endian. So damage is noticed in whichever part is read, and since the trailer is last, a
//! file that was copied only in part is not taken for a whole one.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use flate2::{Compression, Crc};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::grid::{Bounds, Theme, TileId};
use super::records::Record;
use super::tile::Tile;
use crate::error::{Error, Result};

/// It ends in the format's version.
const MAGIC: [u8; 8] = *b"TBROADS1";
/// The size of an entry of the index, and of the trailer.
const ENTRY_BYTES: u64 = 28;
/// The records that are gathered before they are written. The more, the fewer blocks a tile has.
const MAX_BUFFERED_BYTES: usize = if cfg!(test) { 2000 } else { 64 << 20 };
/// No real tile comes near this.
const MAX_TILE_BYTES: u64 = 256 << 20;

/// What a roads file has.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    /// A digest of the contents, so the same extract always gives the same id.
    pub id: String,
    /// The name of the extract's file.
    pub extract: String,
    pub roads: u64,
    pub turn_restrictions: u64,
    pub addresses: u64,
    pub towns: u64,
    /// The box around the roads: west, south, east and north.
    pub bbox: [f64; 4],
}

pub(super) struct RoadsWriter<'a> {
    out: BufWriter<&'a mut dyn Write>,
    offset: u64,
    buffers: BTreeMap<TileId, Vec<u8>>,
    buffered_bytes: usize,
    index: Vec<[u64; 3]>,
    digest: Sha256,
}

impl<'a> RoadsWriter<'a> {
    pub fn new(file: &'a mut dyn Write) -> Self {
        Self {
            out: BufWriter::new(file),
            offset: 0,
            buffers: BTreeMap::new(),
            buffered_bytes: 0,
            index: Vec::new(),
            digest: Sha256::new(),
        }
    }

    /// Adds `record` to each tile of `theme` that touches `bounds`.
    pub fn add(&mut self, theme: Theme, bounds: Bounds, record: &Record) -> Result<()> {
        let bytes = postcard::to_stdvec(record).map_err(Error::wrap)?;
        for tile in bounds.tiles(theme) {
            self.buffers.entry(tile).or_default().extend(&bytes);
            self.buffered_bytes += bytes.len();
        }
        if self.buffered_bytes > MAX_BUFFERED_BYTES { self.write_blocks() } else { Ok(()) }
    }

    fn write_blocks(&mut self) -> Result<()> {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
        for (tile, records) in std::mem::take(&mut self.buffers) {
            self.digest.update(&records);
            encoder.write_all(&records)?;
            let block = encoder.reset(Vec::new())?;
            self.out.write_all(&block)?;
            self.index.push([tile.key(), self.offset, block.len() as u64]);
            self.offset += block.len() as u64;
        }
        self.buffered_bytes = 0;
        Ok(())
    }

    /// Ends the file, and returns `summary` with its id.
    pub fn finish(mut self, mut summary: Summary) -> Result<Summary> {
        self.write_blocks()?;
        self.index.sort_unstable();
        for &entry in &self.index {
            self.out.write_all(&encode_entry(entry))?;
        }
        let digest = self.digest.finalize();
        summary.id = digest.iter().take(8).map(|byte| format!("{byte:02x}")).collect();
        serde_json::to_writer(&mut self.out, &summary)?;
        let summary_offset = self.offset + ENTRY_BYTES * self.index.len() as u64;
        let trailer = [self.offset, summary_offset, u64::from_le_bytes(MAGIC)];
        self.out.write_all(&encode_entry(trailer))?;
        self.out.flush()?;
        Ok(summary)
    }
}

/// An open roads file.
pub(crate) struct RoadsFile {
    file: File,
    pub summary: Summary,
    index_offset: u64,
    blocks: u64,
}

impl RoadsFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::file("read", path, cause))?;
        Self::read_summary(file).map_err(|error| damaged(path, &error))
    }

    fn read_summary(file: File) -> Result<Self> {
        let not_whole = || Error::new("it is not a whole roads file of this release");
        let trailer_offset =
            file.metadata()?.len().checked_sub(ENTRY_BYTES).ok_or_else(not_whole)?;
        let [index_offset, summary_offset, magic] =
            read_entry(&file, trailer_offset).map_err(|_| not_whole())?;
        if magic.to_le_bytes() != MAGIC
            || ![index_offset, summary_offset, trailer_offset].is_sorted()
        {
            return Err(not_whole());
        }
        let json = read_at(&file, summary_offset, trailer_offset - summary_offset)?;
        let blocks = (summary_offset - index_offset) / ENTRY_BYTES;
        Ok(Self { summary: serde_json::from_slice(&json)?, file, index_offset, blocks })
    }

    /// Reads a tile from the disk. The borrow is mutable because that moves the file's position.
    pub fn read_tile(&mut self, id: TileId) -> Result<Tile> {
        let entry = |number: u64| read_entry(&self.file, self.index_offset + number * ENTRY_BYTES);
        // A binary search for the tile's first block.
        let (mut first, mut end) = (0, self.blocks);
        while first < end {
            let middle = first.midpoint(end);
            let [key, ..] = entry(middle)?;
            if key < id.key() { first = middle + 1 } else { end = middle }
        }
        let mut bytes = Vec::new();
        for number in first..self.blocks {
            let [key, offset, length] = entry(number)?;
            if key != id.key() {
                break;
            }
            let block = read_at(&self.file, offset, length)?;
            let room = MAX_TILE_BYTES - bytes.len() as u64;
            ZlibDecoder::new(&block[..]).take(room).read_to_end(&mut bytes)?;
        }
        let mut records = Vec::new();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let record;
            (record, rest) = postcard::take_from_bytes(rest).map_err(Error::wrap)?;
            records.push(record);
        }
        Ok(Tile::of(records, bytes.len()))
    }
}

/// The error for a roads file at `path` that cannot be used because of `cause`.
pub(super) fn damaged(path: &Path, cause: &Error) -> Error {
    Error::new(format!("cannot read {}: {cause}", path.display()))
        .with_hint("make it anew with `trackbox roads import EXTRACT.osm.pbf`")
}

fn read_at(mut file: &File, offset: u64, length: u64) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length.min(MAX_TILE_BYTES) as usize];
    file.seek(SeekFrom::Start(offset))?;
    file.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn read_entry(file: &File, offset: u64) -> Result<[u64; 3]> {
    let bytes = read_at(file, offset, ENTRY_BYTES)?;
    let (numbers, _) = bytes.as_chunks();
    let entry = std::array::from_fn(|index| u64::from_le_bytes(numbers[index]));
    if encode_entry(entry) == bytes { Ok(entry) } else { Err(Error::new("its index is damaged")) }
}

fn encode_entry(numbers: [u64; 3]) -> Vec<u8> {
    let bytes = numbers.map(u64::to_le_bytes).concat();
    let mut crc = Crc::new();
    crc.update(&bytes);
    [bytes, crc.sum().to_le_bytes().into()].concat()
}
