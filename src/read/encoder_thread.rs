//! Hands fixes from the thread that reads them to one that encodes and writes them. They travel in
//! [`Bundle`]s, which are reusable buffers of many rows.

use std::sync::mpsc::sync_channel;

use crate::error::{Error, Result};
use crate::layer::Sink;
use crate::store::{Bundle, Filter, Store};

/// Scans the fixes that pass `filter` on this thread, and gives them to `sink` on a second one.
pub(super) fn scan_fixes_to_thread(
    store: &Store,
    filter: &Filter,
    sink: &mut (dyn Sink + Send),
) -> Result<()> {
    // One bundle may wait while the writer works on another, so up to two come back empty.
    const WAITING_BUNDLES: usize = 1;
    let (full_sender, full_receiver) = sync_channel::<Bundle>(WAITING_BUNDLES);
    // Emptied bundles go back to the reader, which reuses their memory.
    let (empty_sender, empty_receiver) = sync_channel(WAITING_BUNDLES + 1);
    std::thread::scope(|scope| {
        let writer = std::thread::Builder::new().spawn_scoped(scope, move || {
            for mut bundle in full_receiver {
                bundle.unpack(sink)?;
                empty_sender.try_send(bundle).ok();
            }
            Ok(())
        })?;
        let read = store.layers().scan_fixes(filter, move |bundle| {
            full_sender.send(bundle).map_err(|_| Error::new("the writer has stopped"))?;
            Ok(empty_receiver.try_recv().unwrap_or_default())
        });
        // The writer's error comes first, since it is the cause of "the writer has stopped".
        let written = writer.join().unwrap_or_else(|_| Err(Error::new("the writer failed")));
        written.and(read)
    })
}
