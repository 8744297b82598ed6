//! GSV: the satellites in view, four to a sentence.

use super::Fields;

const SATELLITES_PER_SENTENCE: usize = 4;
/// Id, elevation, azimuth and signal strength.
const FIELDS_PER_SATELLITE: usize = 4;

/// One sentence of a list of satellites, which takes several.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Gsv {
    /// How many sentences the list has.
    pub messages: Option<u8>,
    /// Which of them this is, from 1.
    pub number: Option<u8>,
    pub in_view: Option<u8>,
    pub satellites: [Option<SatelliteInView>; SATELLITES_PER_SENTENCE],
    /// The id of the signal, since NMEA 4.1 lists each frequency band on its own.
    pub signal: Option<u8>,
}

/// One satellite of a GSV.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct SatelliteInView {
    pub id: u16,
    pub elevation_deg: Option<i16>,
    pub azimuth_deg: Option<i16>,
    pub snr_dbhz: Option<u8>,
}

impl Gsv {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        let messages = fields.integer();
        let number = fields.integer();
        let in_view = fields.integer();
        let mut satellites = [None; SATELLITES_PER_SENTENCE];
        // Some receivers leave out the last satellite's last field, so allow for one more.
        let listed = (fields.remaining() + 1) / FIELDS_PER_SATELLITE;
        for slot in satellites.iter_mut().take(listed) {
            let id = fields.integer();
            let elevation_deg = fields.integer();
            let azimuth_deg = fields.integer();
            let snr_dbhz = fields.integer();
            *slot = id.map(|id| SatelliteInView { id, elevation_deg, azimuth_deg, snr_dbhz });
        }
        Self { messages, number, in_view, satellites, signal: fields.letter() }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let seen = |id, elevation, azimuth, snr| {
            let elevation_deg = Some(elevation);
            let azimuth_deg = Some(azimuth);
            Some(SatelliteInView { id, elevation_deg, azimuth_deg, snr_dbhz: Some(snr) })
        };
        let expected = Gsv {
            messages: Some(2),
            number: Some(2),
            in_view: Some(7),
            satellites: [seen(9, 23, 313, 42), seen(4, 19, 159, 41), seen(15, 12, 41, 42), None],
            signal: None,
        };
        let line = "$GPGSV,2,2,07,09,23,313,42,04,19,159,41,15,12,041,42*41";
        assert_eq!(parsed(line), Sentence::Gsv(expected));
    }
}
