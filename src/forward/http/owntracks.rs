//! What the OwnTracks Recorder and Home Assistant expect and answer, when a position is sent to
//! them over HTTP.

use percent_encoding::{CONTROLS, utf8_percent_encode};
use ureq::http::Uri;

use super::answer::{Answer, BodyKind};
use crate::error::Error;
use crate::forward::failure::Delivery;
use crate::forward::payload;
use crate::store::Message;

/// The path of each of Home Assistant's webhooks, up to its id.
const HOME_ASSISTANT_WEBHOOKS: &str = "/api/webhook/";

/// A header by which the Recorder files a position.
pub(super) struct DeviceHeader {
    pub name: &'static str,
    /// The parameter of the URL's query that means the same.
    pub parameter: &'static str,
    pub value: String,
}

/// The headers for the *user* and the *device*, which are OwnTracks's words for the two halves of a
/// vehicle's name. They are taken from a topic of the form `owntracks/USER/DEVICE`, as the Recorder
/// does over MQTT. For any other topic they are those of the default one.
pub(super) fn device_headers(template: &str, message: &Message) -> [DeviceHeader; 2] {
    let (user, device) = match Vec::from_iter(template.split('/'))[..] {
        [_, user, device] if !user.is_empty() && !device.is_empty() => (user, device),
        _ => ("trackbox", "{vehicle}"),
    };
    let header = |name, parameter, level| {
        // This encodes all but ASCII. The Recorder would turn each such byte into a hyphen, and so
        // give two vehicles with names in another script the same folder.
        let value = utf8_percent_encode(&payload::topic(level, message), CONTROLS).to_string();
        DeviceHeader { name, parameter, value }
    };
    [header("x-limit-u", "u", user), header("x-limit-d", "d", device)]
}

/// Judges a successful `answer`. Home Assistant's OwnTracks webhook answers with JSON, and one that
/// does not exist with an empty 200. But so does the webhook of an automation, which does take the
/// position. So the position counts as sent, and the user is told.
pub(super) fn delivery(url: &Uri, answer: &Answer) -> Delivery {
    let id = url.path().strip_prefix(HOME_ASSISTANT_WEBHOOKS);
    let is_home_assistant = id.is_some_and(|id| !id.contains('/'));
    if is_home_assistant && answer.status == 200 && answer.body == BodyKind::Empty {
        let error = Error::new("it answers as Home Assistant does to an unknown webhook id")
            .with_hint("set url to the webhook of its OwnTracks integration");
        return Delivery::Doubtful(error);
    }
    Delivery::Confirmed
}
