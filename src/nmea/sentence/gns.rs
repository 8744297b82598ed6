//! GNS: GGA's counterpart for receivers of several satellite systems.

use super::{Fields, FixMode, Gga, PositionReport, Validity};

/// The same facts as in GGA. The quality is that of the first system that has a fix.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Gns(pub Gga);

impl Gns {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        let time = fields.time();
        let position = fields.position();
        // The field has one mode letter for each satellite system.
        let mut modes = fields.text().iter().filter_map(|&letter| FixMode::from_letter(letter));
        let mode = modes.find(|&mode| mode != FixMode::NoFix);
        let validity = if mode.is_some() { Validity::of_mode(mode) } else { Validity::Invalid };
        Self(Gga {
            report: PositionReport { time, position, validity },
            quality: mode.map(FixMode::gga_quality),
            satellites: fields.integer(),
            hdop: fields.non_negative(),
            altitude_m: fields.number(),
            geoid_separation_m: fields.number(),
            correction_age_s: fields.non_negative(),
            station: fields.integer(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn one_system_with_a_fix_is_enough() {
        let line = "$GNGNS,161229.487,3723.2475,N,12158.3416,W,NDN,14,0.8,9.5,-25.1,2.0,0031,V";
        let expected = Gga {
            report: example_report(),
            quality: Some(2),
            satellites: Some(14),
            hdop: Some(0.8),
            altitude_m: Some(9.5),
            geoid_separation_m: Some(-25.1),
            correction_age_s: Some(2.0),
            station: Some(31),
        };
        assert_eq!(parsed(line), Sentence::Gns(Gns(expected)));
    }
}
