//! GLL: position and time.

use super::{Fields, FixMode, PositionReport, Validity};

/// Four for the position, and one for the time.
const FIELDS_BEFORE_STATUS: usize = 5;

/// The "geographic latitude and longitude" sentence.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Gll {
    pub report: PositionReport,
    pub mode: Option<FixMode>,
    /// Whether the time field is empty or absent, as from some boats' instruments.
    pub is_untimed: bool,
}

impl Gll {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        // The oldest receivers end the sentence after the time.
        let has_status = fields.remaining() > FIELDS_BEFORE_STATUS;
        let position = fields.position();
        let is_untimed = fields.is_next_empty();
        let time = fields.time();
        let status = fields.letter();
        let mode = FixMode::read(fields);
        let validity = if has_status {
            Validity::of_status_and_mode(status, mode)
        } else {
            Validity::of_mode(mode)
        };
        Self { report: PositionReport { time, position, validity }, mode, is_untimed }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let line = "$GPGLL,3723.2475,N,12158.3416,W,161229.487,A,A*41";
        let expected =
            Gll { report: example_report(), mode: Some(FixMode::Autonomous), is_untimed: false };
        assert_eq!(parsed(line), Sentence::Gll(expected));
    }
}
