//! MSS: the signal of a radio beacon that sends corrections.

use serde::{Deserialize, Serialize};

use super::Fields;

/// The reception of a differential GPS beacon. The field names are keys in the JSON of `status`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mss {
    pub strength_db: Option<f64>,
    pub snr_db: Option<f64>,
    pub frequency_khz: Option<f64>,
    pub bits_per_s: Option<u16>,
    pub channel: Option<u8>,
}

impl Mss {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        Self {
            strength_db: fields.number(),
            snr_db: fields.number(),
            frequency_khz: fields.non_negative(),
            bits_per_s: fields.integer(),
            channel: fields.integer(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_less_its_misprinted_comma() {
        let expected = Mss {
            strength_db: Some(55.0),
            snr_db: Some(27.0),
            frequency_khz: Some(318.0),
            bits_per_s: Some(100),
            channel: Some(1),
        };
        assert_eq!(parsed("$GPMSS,55,27,318.0,100,1*57"), Sentence::Mss(expected));
    }
}
