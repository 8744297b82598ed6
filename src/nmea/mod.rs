//! NMEA 0183: bytes become sentences, and sentences become fixes. No I/O and no clock.
//!
//! A [`Decoder`] works in three stages. The scanner finds sentences in the bytes. The assembler
//! groups them into *epochs*: the sentences that a receiver sends about one instant. The date
//! resolver then gives each epoch's fix its date, which most sentences lack.
//!
//! ```
//! let mut decoder = trackbox::nmea::Decoder::new();
//! decoder.feed(b"$GPGGA,161229.487,3723.2475,N,12158.3416,W,1,07,1.0,9.0,M,,,,0000*18\r\n");
//! decoder.feed(b"$GPRMC,161229.487,A,3723.2475,N,12158.3416,W,0.13,309.62,120598,,*10\r\n");
//! decoder.finish();
//!
//! let fixes = decoder.take_fixes();
//! assert_eq!(fixes[0].time.to_string(), "1998-05-12T16:12:29.487Z");
//! assert_eq!(fixes[0].altitude_m, Some(9.0));
//! ```

mod assembler;
mod dates;
mod decoder;
mod epoch;
mod fields;
mod local_gll;
mod receiver;
mod scanner;
mod sentence;
mod stats;
#[cfg(test)]
mod tests;

pub(crate) use dates::MAX_UNDATED;
pub use decoder::Decoder;
pub(crate) use receiver::ReceiverStatus;
pub(crate) use scanner::with_checksum;
pub(crate) use stats::{SkipCount, SkipReason};
