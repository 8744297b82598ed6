//! A `[[forward]]` table of the settings. It describes a *target*: a webhook, an MQTT broker or a
//! tracking server, to which the collector sends a *feed* of either live events or live positions.

use std::path::PathBuf;
use std::time::Duration;

use super::endpoint::{Endpoint, Protocol};
use super::secret::Secret;
use super::section::Section;
use super::values::{parse_duration, parse_text};
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::names::{name_of, parse_name};
use crate::store::{BacklogPolicy, Feed, Subscription, digest};
use crate::tls::{Identity, Trust};

const DEFAULT_POSITION_INTERVAL: Duration = Duration::from_secs(30);
/// The length of a target's digest. It is shown in messages, and so few hex digits cannot give away
/// a secret in the URL's path.
const DIGEST_DIGITS: usize = 6;
/// The limit for a target's name and for a topic.
const MAX_LABEL_BYTES: usize = 255;

/// The values of the key `send`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
enum FeedKind {
    Events,
    Positions,
}

/// One `[[forward]]` target. Every key that it was given applies to its protocol and its feed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ForwardSettings {
    /// Identifies the target in messages and in the database. It is unique among the targets, and
    /// holds no secret.
    pub name: String,
    /// Which vehicles and which feed the target gets.
    pub subscription: Subscription,
    pub endpoint: Endpoint,
    /// The MQTT topic, with `{vehicle}`, `{kind}` and `{zone}` still in it. A position that is sent
    /// by HTTP has the topic in its body, as OwnTracks does.
    pub topic: String,
    pub headers: Vec<(String, Secret)>,
    pub headers_file: Option<PathBuf>,
    pub password_file: Option<PathBuf>,
    /// The TLS settings: which certificates to accept, and which to present.
    pub trust: Trust,
}

/// A target as its own table describes it, before its name is made unique.
struct ParsedTarget {
    settings: ForwardSettings,
    /// Whether the table has no `name`, so that the name was made from the feed and the host.
    has_default_name: bool,
}

/// What must hold of a target for one of its keys to have any effect.
#[derive(Clone, Copy)]
struct Requirement {
    is_met: bool,
    /// Completes the message "KEY needs …".
    text: &'static str,
}

impl ForwardSettings {
    /// Reads all targets. Where a default name is not unique, a digest of the target's address and
    /// filters is appended to it.
    pub(super) fn read_all(tables: Vec<Section>) -> Result<Vec<Self>> {
        let parsed: Vec<_> = tables.into_iter().map(Self::read).collect::<Result<_>>()?;
        let mut targets: Vec<Self> = Vec::new();
        for ParsedTarget { settings, has_default_name } in &parsed {
            let mut target = settings.clone();
            let same_name_count =
                parsed.iter().filter(|other| other.settings.name == target.name).count();
            if *has_default_name && same_name_count > 1 {
                target.name += &format!(" ({})", target.subscription.traits);
            }
            if let Some(index) = targets.iter().position(|other| other.name == target.name) {
                let earlier = index + 1;
                let later = targets.len() + 1;
                let message =
                    format!("forward[{earlier}] and forward[{later}] cannot be told apart");
                return Err(Error::new(message).with_hint("give each its own name = \"…\""));
            }
            targets.push(target);
        }
        Ok(targets)
    }

    fn read(mut table: Section) -> Result<ParsedTarget> {
        let name = table.get("name", parse_label)?;
        let url = table.get("url", parse_text)?;
        let send = table.get("send", parse_name)?;
        let every = table.get("every", parse_duration)?;
        let backlog: Option<BacklogPolicy> = table.get("backlog", parse_name)?;
        let vehicles = table.list("vehicle", |name| Ok(name.parse::<Vehicle>()?.to_string()))?;
        let kinds = table.list("kind", parse_name)?;
        let zones = table.list("zone", parse_text)?;
        let topic = table.get("topic", parse_topic)?;
        let headers = table.pairs("headers")?;
        let headers_file = table.path("headers_file")?;
        let password_file = table.path("password_file")?;
        let authority_file = table.path("ca_file")?;
        let key_file = table.path("key_file")?;
        let certificate_file = table.path("cert_file")?;
        table.finish()?;
        let url = table.require("url", url)?;
        let endpoint = Endpoint::parse(&url).map_err(|problem| table.error("url", problem))?;

        let is_osmand = endpoint.protocol == Protocol::OsmAnd;
        let is_mqtt = endpoint.protocol == Protocol::Mqtt;
        let send = send.unwrap_or(if is_osmand { FeedKind::Positions } else { FeedKind::Events });
        let sends_events = send == FeedKind::Events;
        let uses_topic = is_mqtt || (!is_osmand && !sends_events);
        let topic_names_event = topic
            .as_ref()
            .is_some_and(|topic| topic.contains("{kind}") || topic.contains("{zone}"));

        // A key that would have no effect on this target is an error.
        let check = |key: &str, is_given: bool, requirement: Requirement| {
            if is_given && !requirement.is_met {
                return Err(table.error(key, format_args!("needs {}", requirement.text)));
            }
            Ok(())
        };
        let needs_events = Requirement { is_met: sends_events, text: "send = \"events\"" };
        let needs_positions = Requirement { is_met: !sends_events, text: "send = \"positions\"" };
        let needs_http = Requirement { is_met: !is_mqtt, text: "an HTTP URL" };
        let needs_http_or_mqtt =
            Requirement { is_met: !is_osmand, text: "an HTTP or MQTT URL, not osmand" };
        let needs_topic = Requirement { is_met: uses_topic, text: "an MQTT URL" };
        let needs_user = Requirement { is_met: endpoint.user.is_some(), text: "user@ in the URL" };
        let needs_tls =
            Requirement { is_met: endpoint.uses_tls, text: "a URL with https or mqtts" };
        let needs_certificate =
            Requirement { is_met: certificate_file.is_some(), text: "cert_file" };
        check("send = \"events\"", sends_events, needs_http_or_mqtt)?;
        check("every", every.is_some(), needs_positions)?;
        check("backlog", backlog.is_some(), needs_positions)?;
        check("kind", !kinds.is_empty(), needs_events)?;
        check("zone", !zones.is_empty(), needs_events)?;
        check("topic", topic.is_some(), needs_topic)?;
        check("topic with {kind} or {zone}", topic_names_event, needs_events)?;
        check("headers", !headers.is_empty(), needs_http)?;
        check("headers_file", headers_file.is_some(), needs_http)?;
        check("password_file", password_file.is_some(), needs_user)?;
        check("ca_file", authority_file.is_some(), needs_tls)?;
        check("cert_file", certificate_file.is_some(), needs_tls)?;
        check("key_file", key_file.is_some(), needs_certificate)?;

        let (feed, default_topic) = match send {
            FeedKind::Events => (Feed::Events { kinds, zones }, "trackbox/{vehicle}/events"),
            FeedKind::Positions => (
                Feed::Positions { every: every.unwrap_or(DEFAULT_POSITION_INTERVAL) },
                "owntracks/trackbox/{vehicle}",
            ),
        };
        let identity = certificate_file.map(|certificate_file| Identity {
            key_file: key_file.unwrap_or_else(|| certificate_file.clone()),
            certificate_file,
        });
        // The database stores this digest, and recognises a renamed target by it. So the JSON that
        // is hashed must never change, and a test pins it.
        let Endpoint { host, port, path: Secret(path), .. } = &endpoint;
        let json = serde_json::to_string(&(host, port, path, &topic, &vehicles, &feed))?;
        let target_digest = digest(json).chars().take(DIGEST_DIGITS).collect();
        let authority_setting = "ca_file";
        let has_default_name = name.is_none();
        let settings = Self {
            name: name.unwrap_or_else(|| format!("{} to {}", name_of(send), endpoint.host)),
            subscription: Subscription {
                vehicles,
                feed,
                backlog: backlog.unwrap_or_default(),
                traits: target_digest,
            },
            endpoint,
            topic: topic.unwrap_or_else(|| default_topic.into()),
            headers: headers.into_iter().map(|(name, value)| (name, Secret(value))).collect(),
            headers_file,
            password_file,
            trust: Trust { authority_file, identity, ..Trust::new(authority_setting) },
        };
        Ok(ParsedTarget { settings, has_default_name })
    }

    /// The files that this target reads, each with the key that names it.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let identity = self.trust.identity.as_ref();
        let files = [
            ("headers_file", self.headers_file.as_ref()),
            ("password_file", self.password_file.as_ref()),
            ("ca_file", self.trust.authority_file.as_ref()),
            ("cert_file", identity.map(|identity| &identity.certificate_file)),
            ("key_file", identity.map(|identity| &identity.key_file)),
        ];
        files.into_iter().filter_map(|(key, file)| Some((key, file?)))
    }
}

/// One short line of text.
fn parse_label(text: &str) -> Result<String, String> {
    if text.contains(char::is_control) || text.len() > MAX_LABEL_BYTES {
        return Err("expected one short line".into());
    }
    parse_text(text)
}

fn parse_topic(text: &str) -> Result<String, String> {
    let literal_part = text.replace("{vehicle}", "").replace("{kind}", "").replace("{zone}", "");
    if literal_part.contains(['{', '}']) {
        Err("the placeholders are {vehicle}, {kind} and {zone}".into())
    } else if literal_part.contains(['+', '#']) {
        Err("+ and # are for subscribing; a message has one topic".into())
    } else {
        parse_label(text)
    }
}
