//! GGA: position, height and the quality of the fix.

use super::{Fields, PositionReport, Validity};

const QUALITY_NO_FIX: u8 = 0;
const QUALITY_SIMULATED: u8 = 8;

/// The "fix data" sentence. A field that is empty or unreadable is `None`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Gga {
    pub report: PositionReport,
    pub quality: Option<u8>,
    pub satellites: Option<u8>,
    pub hdop: Option<f64>,
    pub altitude_m: Option<f64>,
    pub geoid_separation_m: Option<f64>,
    /// The age of the differential correction.
    pub correction_age_s: Option<f64>,
    /// The id of the station that sent the differential correction.
    pub station: Option<u16>,
}

impl Gga {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        let time = fields.time();
        let position = fields.position();
        let quality = fields.integer();
        let validity = match quality {
            None | Some(QUALITY_NO_FIX) => Validity::Invalid,
            Some(QUALITY_SIMULATED) => Validity::Simulated,
            Some(_) => Validity::Valid,
        };
        Self {
            report: PositionReport { time, position, validity },
            quality,
            satellites: fields.integer(),
            hdop: fields.non_negative(),
            altitude_m: fields.length_m(),
            geoid_separation_m: fields.length_m(),
            correction_age_s: fields.non_negative(),
            station: fields.integer(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let line =
            "$GPGGA, 161229.487, 3723.2475, N, 12158.3416, W, 1, 07, 1.0, 9.0, M, , , , 0000*18";
        let expected = Gga {
            report: example_report(),
            quality: Some(1),
            satellites: Some(7),
            hdop: Some(1.0),
            altitude_m: Some(9.0),
            geoid_separation_m: None,
            correction_age_s: None,
            station: Some(0),
        };
        assert_eq!(parsed(line), Sentence::Gga(expected));
    }
}
