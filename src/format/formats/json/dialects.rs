//! What the documentation of some programs says about their records, and the records do not: the
//! unit of speed, the meaning of a short key, and which messages are positions.

use serde_json::Value as Json;

use super::records::Values;
use crate::format::value::words::is_among;

/// One program's records.
struct Dialect {
    /// The keys that all its records have, and those of other programs do not. `key=value` also
    /// demands that value.
    marks: &'static [&'static str],
    /// Keys, and the headers that say what they hold. An empty header drops the value.
    headers: &'static [(&'static str, &'static str)],
}

const DIALECTS: [Dialect; 5] = [
    // Traccar's API.
    Dialect { marks: &["deviceId", "fixTime", "protocol"], headers: &[("speed", "speed (knots)")] },
    // gpsd. Its `device` is a serial port, and its `status` is the kind of fix, not its validity.
    Dialect {
        marks: &["class=TPV", "mode"],
        headers: &[
            ("speed", "speed (m/s)"),
            ("track", "course"),
            ("altMSL", "altitude"),
            ("alt", "altitude"),
            ("altHAE", ""),
            ("eph", "accuracy"),
            ("epx", "accuracy"),
            ("device", ""),
            ("status", ""),
        ],
    },
    // The regions that the OwnTracks app exports. Their `tst` is only an id.
    Dialect {
        marks: &["_type", "rad", "desc"],
        headers: &[("desc", "name"), ("rad", "radius (m)"), ("tst", "")],
    },
    // OwnTracks' positions. Their `tid` is two letters that label the tracker on a map.
    Dialect {
        marks: &["_type", "tst"],
        headers: &[("tst", "fix time"), ("vel", "speed (km/h)"), ("tid", "tracker label")],
    },
    // Google's Records.json.
    Dialect { marks: &["latitudeE7", "longitudeE7"], headers: &[("velocity", "speed (m/s)")] },
];

/// Replaces the keys of a known program's record by headers that say more.
pub(super) fn spell_out(values: &mut Values) {
    let has = |mark: &&str| {
        values.iter().any(|(key, value)| key == mark || mark.split_once('=') == Some((key, value)))
    };
    let Some(dialect) = DIALECTS.iter().find(|dialect| dialect.marks.iter().all(has)) else {
        return;
    };
    for (key, _) in values.iter_mut() {
        if let Some((_, header)) = dialect.headers.iter().find(|(known, _)| known == key) {
            *key = (*header).to_owned();
        }
    }
    values.retain(|(key, _)| !key.is_empty());
}

/// Whether `record` is a message of gpsd or OwnTracks that is no position of the vehicle. Some have
/// a position all the same, such as that of a region which it has entered.
pub(super) fn is_other_message(record: &Json) -> bool {
    /// gpsd's modes 2 and 3 are a fix in two and in three dimensions.
    const FIRST_MODE_WITH_FIX: u64 = 2;
    const OTHER_GPSD_CLASSES: &str = "VERSION DEVICES DEVICE WATCH SKY GST ATT IMU PPS TOFF OSC RAW AIS RTCM2 RTCM3 SUBFRAME ERROR";
    match (record["class"].as_str(), record["_type"].as_str()) {
        (Some("TPV"), _) => record["mode"].as_u64() < Some(FIRST_MODE_WITH_FIX),
        (Some(class), _) => is_among(class, OTHER_GPSD_CLASSES),
        (_, Some(kind)) => {
            kind != "location"
                && (record.get("tst").is_some()
                    || record.get("lat").is_none() && record.get("latitude").is_none())
        }
        _ => false,
    }
}

/// Whether the arrays in `record` hold no further records. In Google's `Records.json` they hold
/// details, such as guesses at the means of travel.
pub(super) fn has_only_details_in_arrays(record: &Json) -> bool {
    record.get("latitudeE7").is_some()
}
