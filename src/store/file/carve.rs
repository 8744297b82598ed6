//! Reads rows straight from the pages of a damaged file, where SQLite can no longer find its way
//! to them.
//!
//! A leaf page of a table starts with 0x0D, has its number of cells at byte 3, and their offsets
//! from byte 8 on. A cell is a length, a row id, and a record: a list of types, then the values.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use rusqlite::types::Value;

use crate::error::{Error, Result};
use crate::store::Store;

const TABLE_LEAF: u8 = 0x0D;
const WAL_HEADER_BYTES: usize = 32;
const FRAME_HEADER_BYTES: usize = 24;

/// Gives `visit` the id and the values of every row on an intact page of the file or of its
/// write-ahead log, whatever its table, deleted or not, and perhaps more than once.
pub(super) fn carve(
    path: &Path,
    mut visit: impl FnMut(i64, Vec<Value>) -> Result<()>,
) -> Result<()> {
    let open = |path: &Path| File::open(path).map_err(|cause| Error::file("read", path, cause));
    let mut header = [0; 18];
    let is_intact =
        open(path)?.read_exact(&mut header).is_ok() && header.starts_with(b"SQLite format 3\0");
    let stated = usize::from(u16::from_be_bytes([header[16], header[17]]));
    let is_believed = is_intact && stated >= 512 && stated.is_power_of_two();
    let wal = Some(Store::companion(path, "-wal")).filter(|wal| wal.exists());
    for size in if is_believed { vec![stated] } else { vec![1024, 4096] } {
        let files = wal.iter().map(|wal| (wal.as_path(), WAL_HEADER_BYTES, FRAME_HEADER_BYTES));
        for (file, start, between) in files.chain([(path, 0, 0)]) {
            let (mut reader, mut frame) = (BufReader::new(open(file)?), vec![0; between + size]);
            let (mut at, length) = (start as u64, reader.get_ref().metadata()?.len());
            reader.seek_relative(start as i64)?;
            while at + frame.len() as u64 <= length {
                at += frame.len() as u64;
                match reader.read_exact(&mut frame) {
                    Ok(()) => {
                        rows_of(&frame[between..]).try_for_each(|(id, row)| visit(id, row))?
                    }
                    // A card may refuse one block and give the next.
                    Err(_) => drop(std::io::Seek::seek(&mut reader, std::io::SeekFrom::Start(at))?),
                }
            }
        }
    }
    Ok(())
}

fn rows_of(page: &[u8]) -> impl Iterator<Item = (i64, Vec<Value>)> {
    let number = |at: usize| Some(usize::from(u16::from_be_bytes(*page.get(at..)?.first_chunk()?)));
    let cells = number(3).filter(|_| page[0] == TABLE_LEAF).unwrap_or(0).min(page.len() / 4);
    (0..cells).filter_map(move |cell| row_of(page.get(number(8 + 2 * cell)?..)?, page.len()))
}

/// Values that go on in other pages are NULL.
fn row_of(mut cell: &[u8], page_bytes: usize) -> Option<(i64, Vec<Value>)> {
    let (length, id) = (usize::try_from(varint(&mut cell)?).ok()?, varint(&mut cell)? as i64);
    let (most, least) = (page_bytes - 35, (page_bytes - 12) * 32 / 255 - 23);
    let here = match length {
        _ if length <= most => length,
        _ => Some(least + (length - least) % (page_bytes - 4))
            .filter(|&n| n <= most)
            .unwrap_or(least),
    };
    let record = cell.get(..here)?;
    let mut types = record;
    let header_bytes = usize::try_from(varint(&mut types)?).ok()?;
    let (mut types, mut body) =
        (record.get(here - types.len()..header_bytes)?, &record[header_bytes..]);
    let (mut values, mut total) = (Vec::new(), header_bytes);
    while !types.is_empty() {
        let kind = usize::try_from(varint(&mut types)?).ok()?;
        let bytes = [0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0]
            .get(kind)
            .copied()
            .unwrap_or_else(|| (kind - 12) / 2);
        total = total.checked_add(bytes)?;
        let (value, rest) =
            body.split_at_checked(bytes).map_or((None, &[][..]), |(v, rest)| (Some(v), rest));
        values.push(value.map_or(Some(Value::Null), |value| decode(kind, value))?);
        body = rest;
    }
    (total == length).then_some((id, values))
}

fn decode(kind: usize, bytes: &[u8]) -> Option<Value> {
    Some(match kind {
        0 => Value::Null,
        1..=6 => {
            let sign = i64::from(*bytes.first()? as i8 >> 7);
            Value::Integer(bytes.iter().fold(sign, |sum, &byte| sum << 8 | i64::from(byte)))
        }
        7 => Value::Real(f64::from_be_bytes(*bytes.first_chunk()?)),
        8 | 9 => Value::Integer(kind as i64 - 8),
        10 | 11 => return None,
        _ if kind.is_multiple_of(2) => Value::Blob(bytes.to_vec()),
        _ => Value::Text(String::from_utf8(bytes.to_vec()).ok()?),
    })
}

/// Seven bits a byte, while the top bit is set; the ninth byte gives all eight.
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

        let (page, mut random) =
            (&std::fs::read(path).unwrap()[4096..8192], fastrand::Rng::with_seed(1));
        let start = usize::from(u16::from_be_bytes([page[8], page[9]]));
        for _ in 0..2000 {
            let mut page = page.to_vec();
            (0..3).for_each(|_| page[start + random.usize(..16)] = random.u8(..));
            assert!(rows_of(&page).count() <= 1);
        }
    }
}
