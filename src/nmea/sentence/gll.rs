//! GLL: position and time.

use super::{Fields, FixMode, Reading, Validity};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Gll {
    pub report: Reading,
    pub mode: Option<FixMode>,
    /// Whether it leaves the time to other sentences, as boats' instruments do.
    pub is_timeless: bool,
}

impl Gll {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        // The oldest receivers end the sentence after the time.
        let has_status = fields.remaining() > 5;
        let (position, is_timeless, time) =
            (fields.position(), fields.is_next_empty(), fields.time());
        let (status, mode) = (fields.letter(), FixMode::read(fields));
        let validity = Validity::of(!has_status || matches!(status, Some(b'A' | b'D')), mode);
        Self { report: Reading { time, position, validity }, mode, is_timeless }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let line = "$GPGLL,3723.2475,N,12158.3416,W,161229.487,A,A*41";
        let expected =
            Gll { report: vendor_report(), mode: Some(FixMode::Autonomous), is_timeless: false };
        assert_eq!(parsed(line), Sentence::Gll(expected));
    }
}
