//! The file as a whole: opening it, its write-ahead log (WAL) and its space on the disk, checking
//! it, backing it up, and salvaging what can be read of a damaged one.

mod backup;
mod carve;
pub(super) mod check;
mod compact;
pub(super) mod companions;
pub(super) mod comparison;
mod damaged;
pub(super) mod disk_space;
mod open;
pub(super) mod salvage;
pub(super) mod schema;
mod takeover;
pub(super) mod wal;

use crate::store::Store;

/// The file as a whole: its size, its soundness, its backups and the files beside it.
pub(crate) struct DatabaseFile<'a> {
    store: &'a Store,
}

impl<'a> DatabaseFile<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }
}

/// Rewrites the file as a whole.
pub(crate) struct DatabaseFileMut<'a> {
    store: &'a mut Store,
}

impl<'a> DatabaseFileMut<'a> {
    pub(in crate::store) fn new(store: &'a mut Store) -> Self {
        Self { store }
    }
}
