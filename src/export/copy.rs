//! Writes an exported file anew from its own rows, for when the database no longer has them.

use std::cell::RefCell;
use std::path::Path;

use super::{AtomicFile, Stream, fill};
use crate::error::Result;
use crate::format::{OwnFile, Record};
use crate::layer::{Layer, Members, Sink};
use crate::model::{Erasures, TracePoint, Waypoint};
use crate::store::Store;

/// Answers the GPX encoder from the row that is being copied.
struct CurrentRow<'a> {
    row: RefCell<(Vec<Waypoint>, Vec<TracePoint>)>,
    store: &'a Store,
}

impl Members for CurrentRow<'_> {
    fn of_route(&self, _: i64) -> Result<Vec<Waypoint>> {
        Ok(self.row.borrow().0.clone())
    }

    fn of_trace(&self, _: i64) -> Result<Vec<TracePoint>> {
        Ok(self.row.borrow().1.clone())
    }

    fn erased(&self, vehicle: &str) -> Result<Erasures> {
        self.store.erased(vehicle)
    }
}

/// Fills `file` with those rows of the export at `source` that `keep` lets pass, in the same
/// format, and returns their number. `keep` may change a row. `store` tells where GPX must break a
/// track.
pub(crate) fn copy_rows(
    source: &Path,
    layer: Layer,
    store: &Store,
    file: &mut AtomicFile,
    mut keep: impl FnMut(&mut Record) -> Result<bool>,
) -> Result<u64> {
    let source = OwnFile::open(source)?;
    let current = CurrentRow { row: RefCell::default(), store };
    fill(file, |out| {
        Stream::run(source.format.encoder(layer, &current), out, |stream| {
            source.read(layer, |mut record| {
                if !keep(&mut record)? {
                    return Ok(());
                }
                current.row.replace((record.members.clone(), record.points.clone()));
                record.as_feature(|feature| stream.feature(feature))
            })
        })
    })
}
