//! Rows of fixes, copied as they are stored, so that another thread can make features of them.

use geo::Rect;
use rusqlite::Row;
use rusqlite::types::ValueRef;

use super::scan::{is_within, value_of};
use super::spatial::geometry;
use crate::error::Result;
use crate::layer::{Feature, Layer, Sink, Value};

/// The bytes of a text or a blob follow on from those of the one before.
enum Cell {
    Null,
    Integer(i64),
    Real(f64),
    Text { length: usize },
    Blob { length: usize },
}

#[derive(Default)]
pub(crate) struct Bundle {
    /// For each fix its id, its geometry and the layer's columns.
    cells: Vec<Cell>,
    bytes: Vec<u8>,
    /// If there are any, the fixes outside them are left out.
    pub(super) boxes: Vec<Rect>,
}

impl Bundle {
    /// Smaller ones would wake the other thread so often that the system ran both on one core.
    pub(super) const FIXES: usize = 4096;

    fn width() -> usize {
        2 + Layer::Fixes.describe().columns.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.cells.len() >= Self::FIXES * Self::width()
    }

    pub(super) fn push(&mut self, row: &Row) {
        let mut keep = |bytes: &[u8]| {
            self.bytes.extend_from_slice(bytes);
            bytes.len()
        };
        self.cells.extend((0..Self::width()).map(|index| match row.get_ref(index) {
            Ok(ValueRef::Integer(number)) => Cell::Integer(number),
            Ok(ValueRef::Real(number)) => Cell::Real(number),
            Ok(ValueRef::Text(text)) => Cell::Text { length: keep(text) },
            Ok(ValueRef::Blob(blob)) => Cell::Blob { length: keep(blob) },
            Ok(ValueRef::Null) | Err(_) => Cell::Null,
        }));
    }

    /// Gives the fixes to `sink`, which leaves this empty.
    pub fn unpack(&mut self, sink: &mut impl Sink) -> Result<()> {
        let mut rest = &self.bytes[..];
        let mut next = |length| rest.split_off(..length).unwrap_or_default();
        let mut stored = self.cells.drain(..).map(|cell| match cell {
            Cell::Null => ValueRef::Null,
            Cell::Integer(number) => ValueRef::Integer(number),
            Cell::Real(number) => ValueRef::Real(number),
            Cell::Text { length } => ValueRef::Text(next(length)),
            Cell::Blob { length } => ValueRef::Blob(next(length)),
        });
        let (columns, mut values) = (Layer::Fixes.describe().columns, Vec::<Value>::new());
        while let Some((id, geom)) = stored.next().zip(stored.next()) {
            values.clear();
            values.extend(stored.by_ref().take(columns.len()).map(value_of));
            let geometry = geom.as_blob().ok().and_then(geometry::read);
            let feature = Feature::new(id.as_i64().unwrap_or(0), geometry, columns, &values);
            if is_within(&feature, &self.boxes) {
                sink.feature(&feature)?;
            }
        }
        drop(stored);
        self.bytes.clear();
        sink.between_reads()
    }
}
