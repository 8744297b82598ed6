//! Tells from what a file says about a position whether it is too unreliable to be a fix. Such a
//! position is often kilometres off, and would count as mileage.

use super::words::{begins_with_any, is_among, normalized};

/// A position whose stated accuracy is this or worse comes from a cell tower, or is a guess.
pub(crate) const MAX_ACCURACY_M: f64 = 500.0;
/// A position from Wi-Fi is kept if its stated accuracy is at least this good.
const MAX_WIFI_ACCURACY_M: f64 = 100.0;
/// No receiver measures such an HDOP: a program has put an accuracy in metres there. 9999 and above
/// stand for "unknown".
const HDOP_OF_A_GUESS: std::ops::Range<f64> = 300.0..9999.0;

/// How a device found a position.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PositionSource {
    Satellites,
    Wifi,
    CellTower,
}

impl PositionSource {
    pub fn named(text: &str) -> Option<Self> {
        let word = normalized(text);
        if begins_with_any(&word, "gps gnss agps dgps satel glonass спутник 卫星") {
            Some(Self::Satellites)
        } else if begins_with_any(&word, "wifi wlan") {
            Some(Self::Wifi)
        } else if begins_with_any(&word, "network cell lbs gsm basestation netz funkzelle 基站") {
            Some(Self::CellTower)
        } else {
            None
        }
    }
}

/// Whether a status says that the position is good (`true`) or void (`false`). `None` for a word
/// that says neither. "A" and "V" are NMEA's letters.
pub(crate) fn is_valid_status(text: &str) -> Option<bool> {
    const VOID: &str = "0 false no v void none nofix nogps nosignal nein falsch faux non nee";
    const VOID_BEGINNINGS: &str = "invalid notvalid nonvalid novalid ungult ongeld niewaz neplat ogilt ugyld недейств 无效 無効";
    const GOOD: &str = "1 true yes a active ok fix 2d 3d 2dfix 3dfix ja wahr vrai oui si";
    const GOOD_BEGINNINGS: &str = "valid gult geldig wazn platn giltig gyldig действ 有效 有効";
    let word = normalized(text);
    if is_among(&word, VOID) || begins_with_any(&word, VOID_BEGINNINGS) {
        Some(false)
    } else {
        (is_among(&word, GOOD) || begins_with_any(&word, GOOD_BEGINNINGS)).then_some(true)
    }
}

/// What a file says about how good one position is.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Reliability {
    pub accuracy_m: Option<f64>,
    pub source: Option<PositionSource>,
    pub hdop: Option<f64>,
}

impl Reliability {
    pub fn is_too_poor(self) -> bool {
        let is_poor_source = match self.source {
            Some(PositionSource::CellTower) => true,
            Some(PositionSource::Wifi) => {
                self.accuracy_m.is_none_or(|metres| metres > MAX_WIFI_ACCURACY_M)
            }
            Some(PositionSource::Satellites) | None => false,
        };
        is_poor_source
            || self.accuracy_m.is_some_and(|metres| metres >= MAX_ACCURACY_M)
            || self.hdop.is_some_and(|hdop| HDOP_OF_A_GUESS.contains(&hdop))
    }
}
