//! Taking the bytes of erased rows out of the file.

use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::platform::advice::SQLITE_TEMP;
use crate::store::spatial::rtree;
use crate::store::sql::Queries;
use crate::store::{SharedStore, Store};

const TRY_AGAIN: &str = "run the same command again";

impl SharedStore {
    /// [`Store::finish_corrections`], but other threads may write between its transactions, until the
    /// wiping begins.
    pub fn finish_corrections(&self) -> Result<()> {
        self.apply_corrections()?;
        self.lock().finish_corrections()
    }
}

impl Store {
    /// Carries out the corrections that are pending, and wipes the file if rows have been erased.
    pub fn finish_corrections(&mut self) -> Result<()> {
        if self.unfinished_corrections()?.is_empty() {
            return Ok(());
        }
        self.catch_up()?;
        let sql = "SELECT max(id) FROM corrections WHERE state = 'applied'";
        let Some(last) = self.read(|db| db.value::<i64>(sql, []))? else { return Ok(()) };
        self.wipe()?;
        let sql = "UPDATE corrections SET state = 'done' WHERE state = 'applied' AND id <= ?";
        self.write(|writer| writer.db.run(sql, [last]).map(drop))
    }

    /// Writes the file anew and empties its write-ahead log, since deleted rows linger in both.
    fn wipe(&mut self) -> Result<()> {
        let indexed = Layer::ALL.into_iter().filter(|layer| layer.is_indexed());
        for layer in indexed {
            self.write(|writer| rtree::wipe_free_cells(writer.db, layer))?;
        }
        let file = self.path.display();
        let cannot = |error: Error| error.within(format_args!("erased bytes linger in {file}"));
        self.connection.execute_batch("VACUUM").map_err(|cause| {
            cannot(cause.into()).with_hint(format!(
                "{TRY_AGAIN}; it needs twice the file's size free on its disk, \
                 and once in {SQLITE_TEMP}"
            ))
        })?;
        if self.empty_wal()? {
            return Ok(());
        }
        Err(cannot(Error::new("another program goes on reading it as it was"))
            .with_hint(format!("close QGIS or that program, and {TRY_AGAIN}")))
    }
}
