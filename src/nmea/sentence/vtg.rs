//! VTG: course and speed, with no time of its own.

use super::{Fields, FixMode, Validity};
use crate::model::{MPS_PER_KMH, MPS_PER_KNOT};

/// Two courses, two speeds and the mode letter.
const MAX_FIELDS_WITHOUT_UNITS: usize = 5;

/// The "course over ground and ground speed" sentence. `course_deg` is from true north.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Vtg {
    pub course_deg: Option<f64>,
    pub magnetic_course_deg: Option<f64>,
    pub speed_knots: Option<f64>,
    pub speed_kmh: Option<f64>,
    pub mode: Option<FixMode>,
}

impl Vtg {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        // Before NMEA 3 the four values could come without their unit letters.
        let has_units = fields.remaining() > MAX_FIELDS_WITHOUT_UNITS;
        let mut next_value = || {
            let value = fields.non_negative();
            if has_units {
                fields.letter();
            }
            value
        };
        let course_deg = next_value();
        let magnetic_course_deg = next_value();
        let speed_knots = next_value();
        let speed_kmh = next_value();
        Self {
            course_deg: course_deg.filter(|&degrees| degrees <= 360.0),
            magnetic_course_deg,
            speed_knots,
            speed_kmh,
            mode: FixMode::read(fields),
        }
    }

    /// VTG has no status letter, so only its mode letter can mark it as invalid or simulated.
    pub fn is_valid(&self) -> bool {
        Validity::of_mode(self.mode) == Validity::Valid
    }

    pub fn speed_mps(&self) -> Option<f64> {
        let from_knots = self.speed_knots.map(|knots| knots * MPS_PER_KNOT);
        from_knots.or(self.speed_kmh.map(|kmh| kmh * MPS_PER_KMH))
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let expected = Vtg {
            course_deg: Some(309.62),
            magnetic_course_deg: None,
            speed_knots: Some(0.13),
            speed_kmh: Some(0.2),
            mode: Some(FixMode::Autonomous),
        };
        assert_eq!(parsed("$GPVTG, 309.62,T,, M, 0.13,N, 0.2,K, A*23"), Sentence::Vtg(expected));
    }
}
