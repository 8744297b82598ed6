//! Guards against decompression bombs: limits how far a file may expand, over all its members and
//! nested archives together.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use super::stream::{ByteStream, ReadWith};
use crate::error::Error;

/// The most unpacked bytes for each packed one. Real logs compress some 10 to 30 times.
const MAX_RATIO: u64 = 200;
/// Any file may expand to this size, whatever the ratio.
const ALWAYS_ALLOWED_BYTES: u64 = 128 << 20;

/// Counts the packed and the unpacked bytes of one file. Clones share the counts.
#[derive(Clone, Default)]
pub(crate) struct ExpansionLimit {
    packed_bytes: Rc<Cell<u64>>,
    unpacked_bytes: Rc<Cell<u64>>,
}

impl ExpansionLimit {
    /// Counts packed bytes that are read straight from the disk, not through
    /// [`Self::count_packed`].
    pub fn add_packed(&self, bytes: u64) {
        self.packed_bytes.set(self.packed_bytes.get().saturating_add(bytes));
    }

    /// Fails if the file has expanded past the limit.
    pub fn check(&self) -> io::Result<()> {
        let limit = ALWAYS_ALLOWED_BYTES.max(self.packed_bytes.get().saturating_mul(MAX_RATIO));
        if self.unpacked_bytes.get() > limit {
            let message = format!("it expands over {MAX_RATIO} times, which no log does");
            return Err(io::Error::other(message));
        }
        Ok(())
    }

    /// Wraps the outermost file, to count its bytes as they are read.
    pub fn count_packed<'a>(&self, mut file: impl Read + 'a) -> ByteStream<'a> {
        let counts = self.clone();
        Box::new(ReadWith(move |buffer: &mut [u8]| {
            file.read(buffer).inspect(|&length| counts.add_packed(length as u64))
        }))
    }

    /// Wraps `decoder`, to count what it unpacks and fail past the limit. `packing` names the
    /// compression in errors.
    pub fn count_unpacked<'a>(
        &self,
        packing: &'static str,
        mut decoder: impl Read + 'a,
    ) -> ByteStream<'a> {
        let counts = self.clone();
        Box::new(ReadWith(move |buffer: &mut [u8]| {
            let read = decoder.read(buffer);
            let length = *read.as_ref().unwrap_or(&0) as u64;
            counts.unpacked_bytes.set(counts.unpacked_bytes.get() + length);
            counts.check()?;
            read.map_err(|cause| {
                let message = format!("its {packing} data is cut short or damaged ({cause})");
                io::Error::other(Error::new(message).with_cause(cause))
            })
        }))
    }
}
