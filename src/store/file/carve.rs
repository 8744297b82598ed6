//! *Carving* reads rows straight from the pages of a damaged file, where SQLite can no longer reach
//! them through its b-trees.
//!
//! A leaf page of a table starts with 0x0D, has its number of cells at byte 3, and their offsets
//! from byte 8 on. A cell is a length, a row id, and a record: a list of types, then the values.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use rusqlite::types::Value;

use crate::error::{Error, Result};
use crate::store::DatabaseFile;

const TABLE_LEAF: u8 = 0x0D;
const CELL_COUNT_AT: usize = 3;
const CELL_OFFSETS_AT: usize = 8;
const MIN_CELL_BYTES: usize = 4;

/// The offset of the page size, two big-endian bytes, in the file's header.
const PAGE_SIZE_AT: usize = 16;
const MIN_PAGE_BYTES: usize = 512;
/// The page sizes of the files that trackbox has written.
const OUR_PAGE_SIZES: [usize; 2] = [1024, 4096];

const WAL_HEADER_BYTES: usize = 32;
const FRAME_HEADER_BYTES: usize = 24;

/// Gives `visit` the id and the values of every row on an intact page of the file or of its
/// write-ahead log, whatever its table, deleted or not, and perhaps more than once.
pub(super) fn carve(
    path: &Path,
    mut visit: impl FnMut(i64, Vec<Value>) -> Result<()>,
) -> Result<()> {
    for page_bytes in possible_page_sizes(path)? {
        let wal = DatabaseFile::companion(path, "-wal");
        if wal.exists() {
            let layout = Layout {
                header_bytes: WAL_HEADER_BYTES,
                frame_header_bytes: FRAME_HEADER_BYTES,
                page_bytes,
            };
            carve_file(&wal, layout, &mut visit)?;
        }
        carve_file(
            path,
            Layout { header_bytes: 0, frame_header_bytes: 0, page_bytes },
            &mut visit,
        )?;
    }
    Ok(())
}

fn open(path: &Path) -> Result<File> {
    File::open(path).map_err(|cause| Error::file("read", path, cause))
}

/// The page size in the file's header or, if that is damaged, those that trackbox has used.
fn possible_page_sizes(path: &Path) -> Result<Vec<usize>> {
    let mut header = [0; PAGE_SIZE_AT + 2];
    let is_intact =
        open(path)?.read_exact(&mut header).is_ok() && header.starts_with(b"SQLite format 3\0");
    let stated = usize::from(u16::from_be_bytes([header[PAGE_SIZE_AT], header[PAGE_SIZE_AT + 1]]));
    if is_intact && stated >= MIN_PAGE_BYTES && stated.is_power_of_two() {
        Ok(vec![stated])
    } else {
        Ok(OUR_PAGE_SIZES.to_vec())
    }
}

/// Where the pages lie in a database or a write-ahead log.
struct Layout {
    /// The bytes at the start of the file that belong to no page.
    header_bytes: usize,
    /// The bytes before each page.
    frame_header_bytes: usize,
    page_bytes: usize,
}

fn carve_file(
    path: &Path,
    layout: Layout,
    visit: &mut impl FnMut(i64, Vec<Value>) -> Result<()>,
) -> Result<()> {
    let mut reader = BufReader::new(open(path)?);
    let file_bytes = reader.get_ref().metadata()?.len();
    let mut frame = vec![0; layout.frame_header_bytes + layout.page_bytes];
    let mut offset = reader.seek(SeekFrom::Start(layout.header_bytes as u64))?;
    while offset + frame.len() as u64 <= file_bytes {
        offset += frame.len() as u64;
        if reader.read_exact(&mut frame).is_err() {
            // A failing card may refuse one block and give the next.
            reader.seek(SeekFrom::Start(offset))?;
            continue;
        }
        for (id, row) in rows_of(&frame[layout.frame_header_bytes..]) {
            visit(id, row)?;
        }
    }
    Ok(())
}

/// The rows that can be read from `page`, which has none unless it is a table's leaf.
fn rows_of(page: &[u8]) -> impl Iterator<Item = (i64, Vec<Value>)> {
    let u16_at = |at: usize| Some(usize::from(u16::from_be_bytes(*page.get(at..)?.first_chunk()?)));
    let stated_cells = if page[0] == TABLE_LEAF { u16_at(CELL_COUNT_AT).unwrap_or(0) } else { 0 };
    // A count of more cells than fit into the page is damage.
    let cells = stated_cells.min(page.len() / MIN_CELL_BYTES);
    (0..cells).filter_map(move |cell| {
        let offset = u16_at(CELL_OFFSETS_AT + size_of::<u16>() * cell)?;
        row_of(page.get(offset..)?, page.len())
    })
}

/// The row in the cell at the start of `cell`, if its lengths add up. Values that continue on
/// overflow pages are NULL.
fn row_of(mut cell: &[u8], page_bytes: usize) -> Option<(i64, Vec<Value>)> {
    let record_bytes = usize::try_from(varint(&mut cell)?).ok()?;
    let id = varint(&mut cell)? as i64;
    let record = cell.get(..local_bytes(record_bytes, page_bytes))?;

    // The record's header is its own length, and then one serial type for each value.
    let mut after_length = record;
    let header_bytes = usize::try_from(varint(&mut after_length)?).ok()?;
    let mut types = record.get(record.len() - after_length.len()..header_bytes)?;
    let mut body = &record[header_bytes..];

    let mut values = Vec::new();
    let mut total_bytes = header_bytes;
    while !types.is_empty() {
        let serial_type = usize::try_from(varint(&mut types)?).ok()?;
        let length = value_bytes(serial_type);
        total_bytes = total_bytes.checked_add(length)?;
        if let Some((value, rest)) = body.split_at_checked(length) {
            values.push(decode(serial_type, value)?);
            body = rest;
        } else {
            values.push(Value::Null);
            body = &[];
        }
    }
    (total_bytes == record_bytes).then_some((id, values))
}

/// How many of a record's bytes are on its leaf page, by the formula in SQLite's "Database File
/// Format", under "B-tree Pages", which all these numbers come from. The rest are on overflow
/// pages.
fn local_bytes(record_bytes: usize, page_bytes: usize) -> usize {
    let max_local = page_bytes - 35;
    let min_local = (page_bytes - 12) * 32 / 255 - 23;
    if record_bytes <= max_local {
        return record_bytes;
    }
    let filling_overflow_pages = min_local + (record_bytes - min_local) % (page_bytes - 4);
    if filling_overflow_pages <= max_local { filling_overflow_pages } else { min_local }
}

/// The length of a value of this *serial type*, SQLite's code for a type and a size. 0 is NULL, 1
/// to 6 are integers, 7 is a float, and 8 and 9 are the constants 0 and 1. From 12 on, even codes
/// are blobs and odd ones text.
fn value_bytes(serial_type: usize) -> usize {
    match serial_type {
        0..=4 => serial_type,
        5 => 6,
        6 | 7 => 8,
        8..=11 => 0,
        _ => (serial_type - 12) / 2,
    }
}

fn decode(serial_type: usize, bytes: &[u8]) -> Option<Value> {
    Some(match serial_type {
        0 => Value::Null,
        // Big-endian two's complement, so the first bit is extended to the left.
        1..=6 => {
            let sign = i64::from(*bytes.first()? as i8 >> 7);
            Value::Integer(bytes.iter().fold(sign, |sum, &byte| sum << 8 | i64::from(byte)))
        }
        7 => Value::Real(f64::from_be_bytes(*bytes.first_chunk()?)),
        8 => Value::Integer(0),
        9 => Value::Integer(1),
        // Reserved, and never in a sound file.
        10 | 11 => return None,
        _ if serial_type.is_multiple_of(2) => Value::Blob(bytes.to_vec()),
        _ => Value::Text(String::from_utf8(bytes.to_vec()).ok()?),
    })
}

/// Takes one of SQLite's variable-length integers off the front of `bytes`. It has seven bits a
/// byte while the top bit is set, and a ninth byte gives all eight.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0_u64;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 0x7F);
        if byte < 0x80 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_is_read_and_no_damage_to_a_page_is_fatal() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("any.sqlite");
        let sql = "CREATE TABLE t (a, b, c, d, e, f);
                   INSERT INTO t (rowid, a, b, c, d, e, f)
                   VALUES (300, NULL, -70000, 1, 2.5, 'né', zeroblob(9000))";
        rusqlite::Connection::open(&path).unwrap().execute_batch(sql).unwrap();
        let mut rows = Vec::new();
        carve(&path, |id, row| {
            rows.push((id, row));
            Ok(())
        })
        .unwrap();
        let text = Value::Text("né".into());
        assert_eq!(
            rows,
            [(300, vec![Value::Null, (-70000).into(), 1.into(), 2.5.into(), text, Value::Null])]
        );

        let page = &std::fs::read(path).unwrap()[4096..8192];
        let mut random = fastrand::Rng::with_seed(1);
        let start = usize::from(u16::from_be_bytes([page[8], page[9]]));
        for _ in 0..2000 {
            let mut page = page.to_vec();
            (0..3).for_each(|_| page[start + random.usize(..16)] = random.u8(..));
            assert!(rows_of(&page).count() <= 1);
        }
    }
}
