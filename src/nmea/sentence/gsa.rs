//! GSA: the satellites in use, and the dilution of precision.

use super::Fields;

/// How many satellite ids the standard has room for.
const CHANNELS: usize = 12;
/// PDOP, HDOP and VDOP.
const DILUTION_FIELDS: usize = 3;

/// A GSA sentence. `satellites` holds the ids of those that the fix uses.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Gsa {
    /// Whether the receiver chooses between 2D and 3D by itself.
    pub is_automatic: Option<bool>,
    /// 1 for no fix, 2 for 2D, 3 for 3D.
    pub dimensions: Option<u8>,
    pub satellites: [Option<u16>; CHANNELS],
    pub pdop: Option<f64>,
    pub hdop: Option<f64>,
    pub vdop: Option<f64>,
}

impl Gsa {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        let is_automatic = fields.letter().map(|letter| letter == b'A');
        let dimensions = fields.integer();
        // Receivers differ in their number of channels, so the ids are all fields but the three
        // dilutions at the end, and the system number that NMEA 4.1 adds after those.
        let remaining = fields.remaining();
        let ends_in_dilution = fields.last().contains(&b'.');
        let has_system = remaining > CHANNELS + DILUTION_FIELDS && !ends_in_dilution;
        let mut satellites = [None; CHANNELS];
        for channel in 0..remaining.saturating_sub(DILUTION_FIELDS + usize::from(has_system)) {
            let id = fields.integer();
            if let Some(slot) = satellites.get_mut(channel) {
                *slot = id;
            }
        }
        let pdop = fields.non_negative();
        let hdop = fields.non_negative();
        let vdop = fields.non_negative();
        Self { is_automatic, dimensions, satellites, pdop, hdop, vdop }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_dilutions_are_found_whatever_the_number_of_channels() {
        for line in [
            // The example in the vendor's manual, without its misprinted comma.
            "$GPGSA,A,3,07,02,26,27,09,04,15, , , , , ,1.8,1.0,1.5*33",
            "$GPGSA,A,3,07,02,26,27,09,04,15, , , , , , ,1.8,1.0,1.5",
            "$GNGSA,A,3,07,02,26,27,09,04,15,,,,,,1.8,1.0,1.5,1",
        ] {
            let Sentence::Gsa(gsa) = parsed(line) else { panic!("not a GSA") };
            let used: Vec<_> = gsa.satellites.into_iter().flatten().collect();
            assert_eq!(used, [7, 2, 26, 27, 9, 4, 15]);
            assert_eq!((gsa.is_automatic, gsa.dimensions), (Some(true), Some(3)));
            assert_eq!((gsa.pdop, gsa.hdop, gsa.vdop), (Some(1.8), Some(1.0), Some(1.5)));
        }
    }
}
