//! Finishes erasures by *wiping* the file. SQLite leaves the bytes of deleted rows in free pages,
//! in index nodes and in the write-ahead log, from where they could be recovered.
//!
//! A correction's state is `pending` until its rows are changed. An erasure that has removed rows
//! is then `applied` until the file is wiped. After that it is `done`, as any other correction is
//! at once.

use super::Corrector;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::platform::advice::SQLITE_TEMP;
use crate::store::Store;
use crate::store::spatial::rtree;
use crate::store::sql::Queries;

const TRY_AGAIN: &str = "run the same command again";

impl Corrector<'_> {
    /// Like [`finish_corrections`], but lets other threads write between its transactions. The
    /// wiping itself keeps the store locked.
    pub fn finish(&self) -> Result<()> {
        self.apply_pending()?;
        finish_corrections(&mut self.store.lock())
    }
}

/// Carries out the corrections that are pending, and wipes the file if rows have been erased.
pub(crate) fn finish_corrections(store: &mut Store) -> Result<()> {
    if store.corrections().unfinished()?.is_empty() {
        return Ok(());
    }
    // Applies the pending corrections, and then replaces the trips that still show erased places.
    store.catch_up()?;
    let sql = "SELECT max(id) FROM corrections WHERE state = 'applied'";
    let Some(last_applied) = store.read(|db| db.value::<i64>(sql, []))? else { return Ok(()) };
    wipe(store)?;
    // An erasure that another process has applied meanwhile needs a wipe of its own.
    let sql = "UPDATE corrections SET state = 'done' WHERE state = 'applied' AND id <= ?";
    store.write(|writer| writer.db.run(sql, [last_applied]).map(drop))
}

/// Writes the file anew and empties its write-ahead log, since deleted rows linger in both.
fn wipe(store: &mut Store) -> Result<()> {
    let indexed = Layer::ALL.into_iter().filter(|layer| layer.is_indexed());
    for layer in indexed {
        store.write(|writer| rtree::wipe_free_cells(writer.db, layer))?;
    }
    let file = store.path.display();
    let not_wiped = |error: Error| error.within(format_args!("erased bytes linger in {file}"));
    store.connection.execute_batch("VACUUM").map_err(|cause| {
        not_wiped(cause.into()).with_hint(format!(
            "{TRY_AGAIN}; it needs twice the file's size free on its disk, \
             and its size again in {SQLITE_TEMP}"
        ))
    })?;
    if store.file().empty_wal()? {
        return Ok(());
    }
    Err(not_wiped(Error::new("another program goes on reading it as it was"))
        .with_hint(format!("close QGIS or that program, and {TRY_AGAIN}")))
}
