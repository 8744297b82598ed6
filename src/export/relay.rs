//! Hands features from the thread that reads them to one that encodes and writes them.

use std::ops::Range;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use geo::Geometry;

use crate::error::{Error, Result};
use crate::layer::{Column, Feature, Sink, Value};

/// So many features are passed on between two reads of the database. With smaller bundles, the
/// system tends to run both threads by turns on one core.
const BUNDLE: usize = 4096;
/// So many are passed on even in the middle of a read.
const MOST_FEATURES: usize = 2 * BUNDLE;

enum Cell {
    Plain(Value<'static>),
    /// Where it is in the bundle's text.
    Text(Range<usize>),
}

/// Copies of features, in a few allocations.
#[derive(Default)]
struct Bundle {
    heads: Vec<(i64, Option<Geometry>)>,
    cells: Vec<Cell>,
    text: String,
}

impl Bundle {
    /// Gives the features to `sink`, which leaves this empty.
    fn unpack(&mut self, columns: &[Column], sink: &mut impl Sink) -> Result<()> {
        let (mut cells, mut values) = (self.cells.drain(..), Vec::new());
        for (id, geometry) in self.heads.drain(..) {
            values.clear();
            values.extend(cells.by_ref().take(columns.len()).map(|cell| match cell {
                Cell::Plain(value) => value,
                Cell::Text(place) => self.text.get(place).map_or(Value::Null, Value::Text),
            }));
            sink.feature(&Feature::new(id, geometry, columns, &values))?;
        }
        self.text.clear();
        sink.between_reads()
    }
}

pub(super) struct Relay {
    bundle: Bundle,
    full: SyncSender<Bundle>,
    emptied: Receiver<Bundle>,
}

impl Sink for Relay {
    fn feature(&mut self, feature: &Feature) -> Result<()> {
        let Bundle { heads, cells, text } = &mut self.bundle;
        heads.push((feature.id, feature.geometry.clone()));
        cells.extend(feature.values().map(|(_, value)| match value {
            Value::Null => Cell::Plain(Value::Null),
            Value::Integer(number) => Cell::Plain(Value::Integer(number)),
            Value::Real(number) => Cell::Plain(Value::Real(number)),
            Value::Text(value) => {
                text.push_str(value);
                Cell::Text(text.len() - value.len()..text.len())
            }
        }));
        if heads.len() < MOST_FEATURES { Ok(()) } else { self.pass_on() }
    }

    fn between_reads(&mut self) -> Result<()> {
        if self.bundle.heads.len() < BUNDLE { Ok(()) } else { self.pass_on() }
    }
}

impl Relay {
    fn pass_on(&mut self) -> Result<()> {
        let sent = self.full.send(std::mem::take(&mut self.bundle));
        self.bundle = self.emptied.try_recv().unwrap_or_default();
        sent.map_err(|_| Error::new("the writer has stopped"))
    }
}

/// Runs `scan` on this thread, and gives its features, which have `columns`, to `sink` on another.
pub(super) fn relay(
    columns: &[Column],
    scan: impl FnOnce(&mut Relay) -> Result<()>,
    sink: &mut (impl Sink + Send),
) -> Result<()> {
    let ((full, to_unpack), (give_back, emptied)) = (sync_channel::<Bundle>(1), sync_channel(2));
    std::thread::scope(|scope| {
        let writer = std::thread::Builder::new().spawn_scoped(scope, move || {
            to_unpack.into_iter().try_for_each(|mut bundle| {
                bundle.unpack(columns, sink).map(|()| drop(give_back.try_send(bundle)))
            })
        })?;
        let mut relay = Relay { bundle: Bundle::default(), full, emptied };
        let read = scan(&mut relay).and_then(|()| relay.pass_on());
        drop(relay);
        writer.join().unwrap_or_else(|_| Err(Error::new("the writer failed"))).and(read)
    })
}
