//! A consistent copy in one file, made while logging goes on.

use std::path::Path;

use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};

use super::Store;
use super::open::uri;
use crate::error::{Error, Result};

impl Store {
    /// Copies the database into the empty file at `path`. The copy has no write-ahead log, so it
    /// can be read from a network share or a read-only stick.
    pub fn copy_to(&self, path: &Path) -> Result<()> {
        let mut copy = Connection::open(uri(path)?)?;
        // The copy is nobody else's until it is whole, so it needs neither journal nor shared
        // memory, which a share may not offer.
        copy.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
        copy.pragma_update(None, "journal_mode", "OFF")?;
        // In one step, which is one snapshot: in several, each commit would start it over.
        if Backup::new(&self.connection, &mut copy)?.step(-1)? != StepResult::Done {
            return Err(Error::new("another program holds the database").with_hint("try again"));
        }
        copy.pragma_update(None, "journal_mode", "DELETE")?;
        copy.close().map_err(|(_, cause)| cause.into())
    }
}
