//! What the collector's threads share.

use super::buffer::Buffer;
use super::live_file::LiveFile;
use super::status::Status;
use super::status::board::Board;

pub(super) struct Shared {
    pub database: LiveFile,
    pub buffer: Buffer,
    pub board: Board,
}

impl Shared {
    pub fn status(&self) -> Status {
        self.board.status(self.buffer.load())
    }
}
