//! Two small helpers for stacking readers of bytes.

use std::io::{self, Read};

/// The bytes of a file, through any number of decoders.
pub(crate) type ByteStream<'a> = Box<dyn Read + 'a>;

/// Implements [`Read`] with a closure.
pub(crate) struct ReadWith<F>(pub F);

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for ReadWith<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0(buffer)
    }
}
