//! Rewrites an exported file from its own rows, since the database may no longer have them.

use std::cell::RefCell;
use std::path::Path;

use super::atomic::AtomicFile;
use super::stream::{Stream, fill_file};
use crate::error::Result;
use crate::format::{ExportedFile, ExportedRow};
use crate::layer::{Feature, Layer, Members, Sink};
use crate::model::{Erasures, TracePoint, Waypoint};
use crate::store::Store;

/// Gives the GPX encoder the points of the route or trace that is being copied. The row that the
/// encoder passes is ignored, since it only ever asks about the current row.
struct CurrentRowPoints<'a> {
    route_points: RefCell<Vec<Waypoint>>,
    trace_points: RefCell<Vec<TracePoint>>,
    store: &'a Store,
}

impl Members for CurrentRowPoints<'_> {
    fn of_route(&self, _: &Feature) -> Result<Vec<Waypoint>> {
        Ok(self.route_points.borrow().clone())
    }

    fn of_trace(&self, _: &Feature) -> Result<Vec<TracePoint>> {
        Ok(self.trace_points.borrow().clone())
    }

    fn erased(&self, vehicle: &str) -> Result<Erasures> {
        self.store.erased(vehicle)
    }
}

/// Fills `file` with those rows of the export at `source` that `keep` lets pass, in the same
/// format, and returns their number. `keep` may change a row. `store` gives the periods that a user
/// has erased, across which GPX must draw no line.
pub(crate) fn copy_rows(
    source: &Path,
    layer: Layer,
    store: &Store,
    file: &mut AtomicFile,
    mut keep: impl FnMut(&mut ExportedRow) -> Result<bool>,
) -> Result<u64> {
    let source = ExportedFile::open(source)?;
    let current = CurrentRowPoints {
        route_points: RefCell::default(),
        trace_points: RefCell::default(),
        store,
    };
    fill_file(file, |out| {
        Stream::run(source.format.encoder(layer, &current), out, |stream| {
            source.read(layer, |mut row| {
                if !keep(&mut row)? {
                    return Ok(());
                }
                current.route_points.replace(row.members.clone());
                current.trace_points.replace(row.points.clone());
                row.as_feature(|feature| stream.feature(feature))
            })
        })
    })
}
