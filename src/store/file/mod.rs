//! The file as a whole: opening it, its write-ahead log and its room on the disk, checking it,
//! backing it up, and salvaging it.

mod backup;
mod carve;
pub(super) mod check;
mod compact;
pub(super) mod companions;
pub(super) mod comparison;
pub(super) mod open;
pub(super) mod room;
pub(super) mod salvage;
mod succession;
pub(super) mod wal;
