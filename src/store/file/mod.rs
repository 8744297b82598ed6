//! The file as a whole: opening it, its write-ahead log (WAL) and its space on the disk, checking
//! it, backing it up, and salvaging it.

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
