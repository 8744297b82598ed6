//! Rows of fixes, copied as they are stored, so that another thread can turn them into features.

use geo::Rect;
use rusqlite::Row;
use rusqlite::types::ValueRef;

use super::rows::value_of;
use crate::error::Result;
use crate::layer::{Feature, Layer, Sink, Value};
use crate::store::spatial::geometry;

/// One column of one row. The content of a text or a blob is the next `length` of
/// [`Bundle::bytes`].
enum RawValue {
    Null,
    Integer(i64),
    Real(f64),
    Text { length: usize },
    Blob { length: usize },
}

/// Up to [`Bundle::FIXES`] rows of `fixes`, in two buffers that can be used again.
#[derive(Default)]
pub(crate) struct Bundle {
    /// Each fix's row id.
    ids: Vec<i64>,
    /// For each fix its geometry and the layer's columns.
    raw_values: Vec<RawValue>,
    /// The content of all texts and blobs, in the order of `raw_values`.
    bytes: Vec<u8>,
    /// Unless this is empty, unpacking leaves out the fixes that are in none of these boxes.
    pub(super) boxes: Vec<Rect>,
}

impl Bundle {
    /// The fixes in a full bundle. Smaller bundles would wake the other thread so often that the
    /// system ran both threads on one core.
    pub(super) const FIXES: usize = 4096;

    /// The geometry and the layer's columns.
    fn values_per_fix() -> usize {
        1 + Layer::Fixes.describe().columns.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.ids.len() >= Self::FIXES
    }

    /// Copies a row that has a fix's id, its geometry and the layer's columns.
    pub(super) fn push(&mut self, row: &Row) -> rusqlite::Result<()> {
        self.ids.push(row.get(0)?);
        let mut copy_bytes = |bytes: &[u8]| {
            self.bytes.extend_from_slice(bytes);
            bytes.len()
        };
        self.raw_values.extend((1..=Self::values_per_fix()).map(
            |index| match row.get_ref(index) {
                Ok(ValueRef::Integer(number)) => RawValue::Integer(number),
                Ok(ValueRef::Real(number)) => RawValue::Real(number),
                Ok(ValueRef::Text(text)) => RawValue::Text { length: copy_bytes(text) },
                Ok(ValueRef::Blob(blob)) => RawValue::Blob { length: copy_bytes(blob) },
                Ok(ValueRef::Null) | Err(_) => RawValue::Null,
            },
        ));
        Ok(())
    }

    /// Gives the fixes to `sink` as features, and leaves the bundle empty.
    pub fn unpack(&mut self, sink: &mut dyn Sink) -> Result<()> {
        let mut rest = &self.bytes[..];
        let mut next_bytes = |length| rest.split_off(..length).unwrap_or_default();
        let mut stored = self.raw_values.drain(..).map(|raw| match raw {
            RawValue::Null => ValueRef::Null,
            RawValue::Integer(number) => ValueRef::Integer(number),
            RawValue::Real(number) => ValueRef::Real(number),
            RawValue::Text { length } => ValueRef::Text(next_bytes(length)),
            RawValue::Blob { length } => ValueRef::Blob(next_bytes(length)),
        });
        let columns = Layer::Fixes.describe().columns;
        let mut values = Vec::<Value>::new();
        for id in self.ids.drain(..) {
            let geom = stored.next().unwrap_or(ValueRef::Null);
            values.clear();
            values.extend(stored.by_ref().take(columns.len()).map(value_of));
            let geometry = geom.as_blob().ok().and_then(geometry::read);
            let feature = Feature::new(id, geometry, columns, &values);
            if feature.is_within(&self.boxes) {
                sink.feature(&feature)?;
            }
        }
        drop(stored);
        self.bytes.clear();
        sink.between_reads()
    }
}
