//! `[[forward]]`: where events and positions go.

use std::path::PathBuf;
use std::time::Duration;

use super::endpoint::{Endpoint, Protocol};
use super::secret::Secret;
use super::section::Section;
use super::values::{parse_duration, parse_text};
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::names::{name_of, parse_name};
use crate::store::{Feed, Subscription, digest};
use crate::tls::{Identity, Trust};

const DEFAULT_POSITION_INTERVAL: Duration = Duration::from_secs(30);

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
    pub subscription: Subscription,
    pub endpoint: Endpoint,
    /// The MQTT topic, with `{vehicle}`, `{kind}` and `{zone}` still in it. Positions that go by
    /// HTTP name it in their body.
    pub topic: String,
    pub headers: Vec<(String, Secret)>,
    pub headers_file: Option<PathBuf>,
    pub password_file: Option<PathBuf>,
    pub trust: Trust,
}

/// A target as its own table describes it, before its name is made unique.
struct ParsedTarget {
    settings: ForwardSettings,
    /// Whether the table has no `name`, so that the name was made from the feed and the host.
    has_default_name: bool,
}

impl ForwardSettings {
    /// Reads all targets. Where a default name is not unique, a digest of the target's address and
    /// filters is appended to it.
    pub(super) fn read_all(tables: Vec<Section>) -> Result<Vec<Self>> {
        let parsed: Vec<_> = tables.into_iter().map(Self::read).collect::<Result<_>>()?;
        let mut targets: Vec<Self> = Vec::new();
        for ParsedTarget { settings, has_default_name } in &parsed {
            let mut target = settings.clone();
            let uses = parsed.iter().filter(|other| other.settings.name == target.name).count();
            if *has_default_name && uses > 1 {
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
        let check = |key: &str, is_given: bool, (is_met, requirement): (bool, &str)| {
            if is_given && !is_met {
                return Err(table.error(key, format_args!("needs {requirement}")));
            }
            Ok(())
        };
        let needs_events = (sends_events, "send = \"events\"");
        let needs_http = (!is_mqtt, "an HTTP URL");
        let needs_tls = (endpoint.uses_tls, "a URL with https or mqtts");
        check("send = \"events\"", sends_events, (!is_osmand, "an HTTP or MQTT URL, not osmand"))?;
        check("every", every.is_some(), (!sends_events, "send = \"positions\""))?;
        check("kind", !kinds.is_empty(), needs_events)?;
        check("zone", !zones.is_empty(), needs_events)?;
        check("topic", topic.is_some(), (uses_topic, "an MQTT URL"))?;
        check("topic with {kind} or {zone}", topic_names_event, needs_events)?;
        check("headers", !headers.is_empty(), needs_http)?;
        check("headers_file", headers_file.is_some(), needs_http)?;
        check(
            "password_file",
            password_file.is_some(),
            (endpoint.user.is_some(), "user@ in the URL"),
        )?;
        check("ca_file", authority_file.is_some(), needs_tls)?;
        check("cert_file", certificate_file.is_some(), needs_tls)?;
        check("key_file", key_file.is_some(), (certificate_file.is_some(), "cert_file"))?;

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
        let Endpoint { host, port, path, .. } = &endpoint;
        // The database stores this digest, and finds a renamed target by it. Six digits are too few
        // to give away a secret in the URL's path.
        let described = serde_json::to_string(&(host, port, &path.0, &topic, &vehicles, &feed))?;
        let traits = format!("{:.6}", digest(described));
        let has_default_name = name.is_none();
        let settings = Self {
            name: name.unwrap_or_else(|| format!("{} to {}", name_of(send), endpoint.host)),
            subscription: Subscription { vehicles, feed, traits },
            endpoint,
            topic: topic.unwrap_or_else(|| default_topic.into()),
            headers: headers.into_iter().map(|(name, value)| (name, Secret(value))).collect(),
            headers_file,
            password_file,
            trust: Trust { authority_file, identity, ..Trust::new("ca_file") },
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
    if text.contains(char::is_control) || text.len() > 255 {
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
