//! ZDA: date and time in UTC.

use chrono::NaiveDate;

use super::{Fields, TimeOfDay};
use crate::nmea::fields::calendar_date;

/// A ZDA sentence. It has no position, and does not say whether the receiver has a fix.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::nmea) struct Zda {
    pub time: Option<TimeOfDay>,
    pub date: Option<NaiveDate>,
    /// The local zone is a note for displays; it does not shift the time.
    pub zone_hours: Option<i8>,
    pub zone_minutes: Option<i8>,
}

impl Zda {
    pub(super) fn parse(fields: &mut Fields) -> Self {
        let time = fields.time();
        let day = fields.integer();
        let month = fields.integer();
        let year = fields.integer();
        let date = match (day, month, year) {
            (Some(day), Some(month), Some(year)) => calendar_date(year, month, day),
            _ => None,
        };
        Self { time, date, zone_hours: fields.integer(), zone_minutes: fields.integer() }
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;

    #[test]
    fn the_vendors_example_is_read_as_printed() {
        let expected = Zda {
            time: Some(TimeOfDay { ms: 65_893_000, is_leap_second: false }),
            date: chrono::NaiveDate::from_ymd_opt(2003, 10, 14),
            zone_hours: Some(0),
            zone_minutes: Some(0),
        };
        assert_eq!(parsed("$GPZDA, 181813,14,10,2003,00,00*4F"), Sentence::Zda(expected));
    }
}
