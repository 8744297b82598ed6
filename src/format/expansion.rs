//! The limit on how far a file may expand, over all its members and layers of packing together.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use super::open::{ReadWith, Reader};

/// Logs shrink some 10 to 30 times. Past [`FREE_BYTES`], far more than that is a bomb.
const MAX_EXPANSION: u64 = 200;
const FREE_BYTES: u64 = 128 << 20;

#[derive(Clone, Default)]
pub(super) struct Expansion {
    packed_bytes: Rc<Cell<u64>>,
    unpacked_bytes: Rc<Cell<u64>>,
}

impl Expansion {
    pub fn add_packed(&self, bytes: u64) {
        self.packed_bytes.set(self.packed_bytes.get().saturating_add(bytes));
    }

    pub fn check(&self) -> io::Result<()> {
        let limit = FREE_BYTES.max(self.packed_bytes.get().saturating_mul(MAX_EXPANSION));
        if self.unpacked_bytes.get() > limit {
            let message = format!("it expands over {MAX_EXPANSION} times, which no log does");
            return Err(io::Error::other(message));
        }
        Ok(())
    }

    /// Counts the bytes of the file as it was given.
    pub fn packed<'a>(&self, mut file: impl Read + 'a) -> Reader<'a> {
        let this = self.clone();
        Box::new(ReadWith(move |buffer: &mut [u8]| {
            file.read(buffer).inspect(|&length| this.add_packed(length as u64))
        }))
    }

    /// Counts what `decoder` unpacks, and fails past the limit.
    pub fn unpacked<'a>(&self, packing: &'static str, mut decoder: impl Read + 'a) -> Reader<'a> {
        let this = self.clone();
        Box::new(ReadWith(move |buffer: &mut [u8]| {
            let read = decoder.read(buffer);
            let length = *read.as_ref().unwrap_or(&0) as u64;
            this.unpacked_bytes.set(this.unpacked_bytes.get() + length);
            this.check()?;
            read.map_err(|cause| {
                io::Error::other(format!("its {packing} data is cut short or damaged ({cause})"))
            })
        }))
    }
}
