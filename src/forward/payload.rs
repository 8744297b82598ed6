//! Encodes a forwarded event or position as GeoJSON, as OwnTracks JSON or as an OsmAnd query, and
//! makes its MQTT topic.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::fleet::Event;
use crate::model::{Fix, MPS_PER_KMH, MPS_PER_KNOT, Vehicle, rounded};
use crate::store::{Message, MessageBody};

/// The usual error of a plain receiver's position, for each unit of HDOP.
const METRES_PER_HDOP: f64 = 5.0;
/// For a fix without an HDOP.
const ASSUMED_HDOP: f64 = 3.0;

/// The length of the "tracker id" with which OwnTracks labels a marker on a map.
const TRACKER_ID_CHARS: usize = 2;
const KNOT_DECIMALS: i32 = 2;

/// An event as a GeoJSON Feature, or a position as an OwnTracks location.
pub(super) fn json(message: &Message) -> Value {
    match &message.content {
        MessageBody::Event(event) => feature(&message.key.uid, &message.vehicle, event),
        MessageBody::Position(fix) => owntracks(&message.vehicle, fix),
    }
}

/// A GeoJSON Feature whose properties are the columns of the layer `events`.
fn feature(id: &str, vehicle: &Vehicle, event: &Event) -> Value {
    json!({
        "type": "Feature",
        "id": id,
        "geometry": {
            "type": "Point",
            "coordinates": [event.position.lon(), event.position.lat()],
        },
        "properties": {
            "vehicle": vehicle.as_str(),
            "time": event.time,
            "kind": event.kind.as_str(),
            "zone": event.zone,
            "end_time": event.end,
            "speed_mps": event.speed_mps,
            "speed_limit_kmh": event.speed_limit_kmh,
        },
    })
}

/// A location in the JSON of the OwnTracks app, which Home Assistant reads.
fn owntracks(vehicle: &Vehicle, fix: &Fix) -> Value {
    let letters =
        Vec::from_iter(vehicle.as_str().chars().filter(|letter| letter.is_alphanumeric()));
    let hdop = fix.hdop.filter(|&hdop| hdop > 0.0).unwrap_or(ASSUMED_HDOP);
    let mut location = json!({
        "_type": "location",
        // The end of the name, since a fleet's names tend to begin alike.
        "tid": String::from_iter(&letters[letters.len().saturating_sub(TRACKER_ID_CHARS)..]),
        "tst": unix_seconds(fix),
        "lat": fix.position.lat(),
        "lon": fix.position.lon(),
        // Home Assistant drops a location whose accuracy is missing or zero.
        "acc": (hdop * METRES_PER_HDOP).ceil() as i64,
    });
    let kmh = fix.speed_mps.map(|mps| mps / MPS_PER_KMH);
    let course = fix.course_deg.map(|degrees| degrees.round() % 360.0);
    for (key, value) in [("alt", fix.altitude_m), ("vel", kmh), ("cog", course)] {
        if let Some(value) = value {
            location[key] = json!(value.round() as i64);
        }
    }
    location
}

/// The query of the OsmAnd protocol, as Traccar reads it.
pub(super) fn osmand(device: Option<&Vehicle>, fix: &Fix) -> String {
    let numbers = [
        ("timestamp", Some(unix_seconds(fix) as f64)),
        ("lat", Some(fix.position.lat())),
        ("lon", Some(fix.position.lon())),
        ("speed", fix.speed_mps.map(|mps| rounded(mps / MPS_PER_KNOT, KNOT_DECIMALS))),
        ("bearing", fix.course_deg),
        ("altitude", fix.altitude_m),
        ("hdop", fix.hdop),
    ];
    let mut query = form_urlencoded::Serializer::new(String::new());
    if let Some(vehicle) = device {
        query.append_pair("id", vehicle.as_str());
    }
    for (key, value) in numbers {
        if let Some(value) = value {
            query.append_pair(key, &value.to_string());
        }
    }
    query.finish()
}

fn unix_seconds(fix: &Fix) -> i64 {
    fix.time.unix_ms().div_euclid(1000)
}

/// The MQTT topic: `template` with its placeholders filled in.
pub(super) fn topic(template: &str, message: &Message) -> String {
    let (kind, zone) = match &message.content {
        MessageBody::Event(event) => (event.kind.as_str(), event.zone.as_deref()),
        MessageBody::Position(_) => ("", None),
    };
    let names = [
        ("{vehicle}", message.vehicle.as_str()),
        ("{kind}", kind),
        ("{zone}", zone.unwrap_or("-")),
    ];
    let mut topic = template.to_owned();
    for (placeholder, name) in names {
        topic = topic.replace(placeholder, &escape_topic_level(name));
    }
    topic
}

/// Percent-encodes whatever would let a name end its level of the topic, act as a wildcard or a
/// placeholder, or make a broker close the connection.
fn escape_topic_level(name: &str) -> String {
    let mut escaped = String::new();
    for letter in name.chars() {
        let code = u32::from(letter);
        // Unicode's noncharacters are this block, and the last two code points of each plane.
        let is_noncharacter = matches!(code, 0xFDD0..=0xFDEF) || code & 0xFFFE == 0xFFFE;
        if letter.is_control() || is_noncharacter || "/+#$%{}".contains(letter) {
            escaped.extend(utf8_percent_encode(&letter.to_string(), NON_ALPHANUMERIC));
        } else {
            escaped.push(letter);
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fleet::EventKind;
    use crate::layer::Layer;
    use crate::store::MessageKey;
    use crate::testing::{place, second};

    fn message(vehicle: &str, content: MessageBody) -> Message {
        let key = MessageKey { time: second(0), uid: "0123".into() };
        Message { key, vehicle: vehicle.parse().unwrap(), content }
    }

    fn entry(zone: &str) -> MessageBody {
        MessageBody::Event(Event {
            kind: EventKind::ZoneEntry,
            time: second(0),
            end: None,
            position: place(0, 0),
            zone: Some(zone.into()),
            speed_mps: Some(10.0),
            speed_limit_kmh: None,
        })
    }

    fn fix() -> Fix {
        Fix {
            altitude_m: Some(250.4),
            speed_mps: Some(10.0),
            course_deg: Some(359.7),
            hdop: Some(0.9),
            ..Fix::new(second(0.75), place(0, 0))
        }
    }

    #[test]
    fn an_event_has_the_columns_of_its_layer() {
        let feature = json(&message("van", entry("Depot")));
        assert_eq!(feature["geometry"]["coordinates"], json!([7.0, 45.0]));
        let mut columns = Vec::from_iter(Layer::Events.describe().columns.iter().map(|c| c.name));
        columns.sort_unstable();
        assert_eq!(Vec::from_iter(feature["properties"].as_object().unwrap().keys()), columns);
    }

    #[test]
    fn owntracks_gets_whole_seconds_kilometres_an_hour_and_always_an_accuracy() {
        let expected = json!({
            "_type": "location", "tid": "n1", "tst": 1_749_542_400, "lat": 45.0, "lon": 7.0,
            "acc": 5, "alt": 250, "vel": 36, "cog": 0,
        });
        assert_eq!(json(&message("van-1", MessageBody::Position(fix()))), expected);
        let bare = json(&message("-", MessageBody::Position(Fix::new(second(0), place(0, 0)))));
        assert_eq!((&bare["acc"], bare.get("vel")), (&json!(15), None));
    }

    #[test]
    fn osmand_gets_knots_and_a_name_that_stays_one_value() {
        assert_eq!(
            osmand(Some(&"a&lat=1 #北".parse().unwrap()), &fix()),
            "id=a%26lat%3D1+%23%E5%8C%97&timestamp=1749542400&lat=45&lon=7\
             &speed=19.44&bearing=359.7&altitude=250.4&hdop=0.9"
        );
    }

    #[test]
    fn a_name_stays_one_level_of_a_topic() {
        let message = message("$a/+#{zone}", entry("Süd 5%\0\u{ffff}"));
        assert_eq!(
            topic("{vehicle}/{kind}/{zone}", &message),
            "%24a%2F%2B%23%7Bzone%7D/zone_entry/Süd 5%25%00%EF%BF%BF"
        );
    }
}
