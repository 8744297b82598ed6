//! Sends a large backlog of new fixes, as in a first sync.
//!
//! A server spends most of its time on its indexes, and uses one core for each connection. So two
//! connections take *uploads*, of one transaction each, by turns, while the next is read from the
//! file. The file's cursor still advances in order.

use std::collections::VecDeque;
use std::thread::{self, ScopedJoinHandle};
use std::time::Instant;

use super::{Round, save_progress};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::store::{Cursor, Store};
use crate::sync::fixes;
use crate::sync::rows::{Row, collecting};
use crate::sync::server::Server;
use crate::sync::tables::ServerTable;
use crate::sync::upload_limit::{MAX_UPLOAD_POINTS, Outcome};

/// An upload that a thread is sending. The thread gives its connection back.
struct InFlight<'scope, 'server> {
    thread: ScopedJoinHandle<'scope, Result<&'server mut Server>>,
    start: Instant,
    /// The cursor after its last fix.
    cursor: Cursor,
}

impl Round<'_> {
    /// Sends full uploads for as long as the file has them, and the network carries them in time.
    pub(super) fn send_backlog(&mut self) -> Result<()> {
        let table = self.server.table(Layer::Fixes);
        let start = self.reader.change_log().cursor(&self.target.consumer(), Layer::Fixes)?;
        let last_correction = self.state.last_correction;
        let read_after = |cursor| full_upload(&self.reader, &table, cursor, last_correction);
        let mut next = read_after(start)?;
        if next.is_none() {
            return Ok(());
        }
        // Any of the server's corrections may cover some of these fixes.
        self.state.foreign.iter_mut().for_each(|foreign| foreign.is_due = true);
        let mut second = self.server.connect_again(self.target, self.shutdown);
        let mut idle = Vec::from_iter(second.iter_mut().chain([&mut *self.server]));

        thread::scope(|scope| {
            let mut in_flight = VecDeque::new();
            loop {
                while let Some(server) = idle.pop_if(|_| next.is_some())
                    && let Some((rows, cursor)) = next.take()
                {
                    let thread =
                        scope.spawn(move || fixes::add_many(server, rows).map(|()| server));
                    in_flight.push_back(InFlight { thread, start: Instant::now(), cursor });
                    next = read_after(cursor)?;
                }
                let Some(InFlight { thread, start, cursor }) = in_flight.pop_front() else {
                    return Ok::<_, Error>(());
                };
                let sent = thread.join().unwrap_or_else(|_| Err(Error::new("a connection failed")));
                self.upload_limit.adapt(match sent {
                    Ok(_) => Outcome::SentFull(start.elapsed()),
                    Err(_) => Outcome::Failed,
                });
                idle.push(sent?);
                save_progress(self.store, self.target, &mut self.state, &[(Layer::Fixes, cursor)])?;
                (self.progress)(Layer::Fixes, MAX_UPLOAD_POINTS.into());
                if !self.upload_limit.is_highest() || self.shutdown.is_requested() {
                    next = None;
                }
            }
        })?;
        if let Some(second) = second {
            second.connection.close();
        }
        Ok(())
    }
}

/// The fixes after `cursor` that fill one upload, with the cursor after them. `None` if there are
/// too few, or if a correction or a changed fix must reach the server first.
fn full_upload(
    store: &Store,
    table: &ServerTable,
    cursor: Cursor,
    last_correction: i64,
) -> Result<Option<(Vec<Row>, Cursor)>> {
    let mut rows = Vec::new();
    let changes = store.change_log().changes_after(
        cursor,
        Layer::Fixes,
        &table.columns,
        MAX_UPLOAD_POINTS,
        &mut collecting(&mut rows),
    )?;
    let is_full = !changes.is_last && !store.corrections().has_any_after(last_correction)?;
    let after = changes.cursor.filter(|after| is_full && after.has_only_new_rows_since(cursor));
    Ok(after.map(|after| (rows, after)))
}
