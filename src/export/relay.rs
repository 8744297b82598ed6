//! Hands fixes from the thread that reads them to one that encodes and writes them.

use std::sync::mpsc::sync_channel;

use crate::error::{Error, Result};
use crate::layer::Sink;
use crate::store::{Bundle, Filter, Store};

pub(super) fn relay(store: &Store, filter: &Filter, sink: &mut (impl Sink + Send)) -> Result<()> {
    let ((full, to_unpack), (give_back, emptied)) = (sync_channel::<Bundle>(1), sync_channel(2));
    std::thread::scope(|scope| {
        let writer = std::thread::Builder::new().spawn_scoped(scope, move || {
            to_unpack.into_iter().try_for_each(|mut bundle| {
                bundle.unpack(sink).map(|()| drop(give_back.try_send(bundle)))
            })
        })?;
        let read = store.scan_fixes(filter, move |bundle| {
            full.send(bundle).map_err(|_| Error::new("the writer has stopped"))?;
            Ok(emptied.try_recv().unwrap_or_default())
        });
        writer.join().unwrap_or_else(|_| Err(Error::new("the writer failed"))).and(read)
    })
}
