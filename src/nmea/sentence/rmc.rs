//! RMC: position, speed, course and date.

use chrono::NaiveDate;

use super::{Fields, FixMode, PositionReport, Validity};

/// The "recommended minimum" sentence. A field that is empty or unreadable is `None`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Rmc {
    pub report: PositionReport,
    pub speed_knots: Option<f64>,
    pub course_deg: Option<f64>,
    pub date: Option<NaiveDate>,
    /// The magnetic variation. East is positive.
    pub variation_deg: Option<f64>,
    pub mode: Option<FixMode>,
}

impl Rmc {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        let time = fields.time();
        let status = fields.letter();
        let position = fields.position();
        let speed_knots = fields.non_negative();
        let course_deg = fields.angle();
        let date = fields.date();
        let variation = fields.number();
        let side = fields.letter();
        let mode = FixMode::read(fields);
        let validity = Validity::of_status_and_mode(status, mode);
        Self {
            report: PositionReport { time, position, validity },
            speed_knots,
            course_deg,
            date,
            variation_deg: variation.map(|value| if side == Some(b'W') { -value } else { value }),
            mode,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let line = "$GPRMC, 161229.487,A, 3723.2475,N,12158.3416,W,0.13,309.62,120598, ,*10";
        let expected = Rmc {
            report: example_report(),
            speed_knots: Some(0.13),
            course_deg: Some(309.62),
            date: chrono::NaiveDate::from_ymd_opt(1998, 5, 12),
            variation_deg: None,
            mode: None,
        };
        assert_eq!(parsed(line), Sentence::Rmc(expected));
    }

    #[test]
    fn a_westerly_variation_is_negative() {
        let line = "$GPRMC,161229.487,A,3723.2475,N,12158.3416,W,0.13,309.62,120598,02.6,W";
        assert!(matches!(parsed(line), Sentence::Rmc(rmc) if rmc.variation_deg == Some(-2.6)));
    }
}
