//! What the collector's threads share.

use super::buffer::Buffer;
use super::live_file::LiveFile;
use super::status::Status;
use super::status::board::StatusBoard;

/// The state that all threads of one collector use. Each part does its own locking.
pub(super) struct Shared {
    pub database: LiveFile,
    /// The fixes on their way from the sources to the database.
    pub buffer: Buffer,
    /// Where each thread records its state and its problems for `trackbox status`.
    pub board: StatusBoard,
}

impl Shared {
    pub fn status(&self) -> Status {
        self.board.status(self.buffer.load())
    }
}
