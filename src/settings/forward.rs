//! `[[forward]]`: where events and positions go.

use std::path::PathBuf;
use std::time::Duration;

use super::Secret;
use super::endpoint::{Endpoint, Protocol};
use super::section::Section;
use super::values::{parse_duration, parse_text};
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::names::{name_of, parse_name};
use crate::store::{Feed, Subscription, digest};
use crate::tls::{Identity, Trust};

const EVERY: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
enum Cargo {
    Events,
    Positions,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ForwardSettings {
    /// What people and the file know the target by. It holds no secret, and outlasts a new one.
    pub name: String,
    pub subscription: Subscription,
    pub endpoint: Endpoint,
    /// With its placeholders.
    pub topic: String,
    pub headers: Vec<(String, Secret)>,
    pub headers_file: Option<PathBuf>,
    pub password_file: Option<PathBuf>,
    pub trust: Trust,
}

impl ForwardSettings {
    /// Targets that would have the same name are told apart by their traits.
    pub(super) fn read_all(tables: Vec<Section>) -> Result<Vec<Self>> {
        let read: Vec<_> = tables.into_iter().map(Self::read).collect::<Result<_>>()?;
        let mut all: Vec<Self> = Vec::new();
        for (target, is_named) in &read {
            let mut target = target.clone();
            if !is_named && read.iter().filter(|(other, _)| other.name == target.name).count() > 1 {
                target.name += &format!(" ({})", target.subscription.traits);
            }
            if let Some(earlier) = all.iter().position(|other| other.name == target.name) {
                let (earlier, later) = (earlier + 1, all.len() + 1);
                let message =
                    format!("forward[{earlier}] and forward[{later}] cannot be told apart");
                return Err(Error::new(message).with_hint("give each its own name = \"…\""));
            }
            all.push(target);
        }
        Ok(all)
    }

    /// With whether it has a name of its own.
    fn read(mut table: Section) -> Result<(Self, bool)> {
        let (name, url) = (table.get("name", parse_label)?, table.get("url", parse_text)?);
        let (send, every) = (table.get("send", parse_name)?, table.get("every", parse_duration)?);
        let vehicles = table.list("vehicle", |name| Ok(name.parse::<Vehicle>()?.to_string()))?;
        let (kinds, zones) = (table.list("kind", parse_name)?, table.list("zone", parse_text)?);
        let (topic, headers) = (table.get("topic", parse_topic)?, table.pairs("headers")?);
        let (headers_file, password_file) =
            (table.path("headers_file")?, table.path("password_file")?);
        let (authority_file, key_file) = (table.path("ca_file")?, table.path("key_file")?);
        let certificate_file = table.path("cert_file")?;
        table.finish()?;
        let url = table.require("url", url)?;
        let endpoint = Endpoint::parse(&url).map_err(|problem| table.error("url", problem))?;

        let [is_osmand, is_mqtt] =
            [Protocol::OsmAnd, Protocol::Mqtt].map(|p| p == endpoint.protocol);
        let send = send.unwrap_or(if is_osmand { Cargo::Positions } else { Cargo::Events });
        let is_events = send == Cargo::Events;
        let has_topic = is_mqtt || !is_osmand && !is_events;
        let names_events = |topic: &String| topic.contains("{kind}") || topic.contains("{zone}");
        let (events, web) = ("send = \"events\"", "an HTTP URL");
        let secure = "a URL with https or mqtts";
        let needs = [
            ("send = \"events\"", is_events, !is_osmand, "an HTTP or MQTT URL, not osmand"),
            ("every", every.is_some(), !is_events, "send = \"positions\""),
            ("kind", !kinds.is_empty(), is_events, events),
            ("zone", !zones.is_empty(), is_events, events),
            ("topic", topic.is_some(), has_topic, "an MQTT URL"),
            ("topic with {kind} or {zone}", topic.iter().any(names_events), is_events, events),
            ("headers", !headers.is_empty(), !is_mqtt, web),
            ("headers_file", headers_file.is_some(), !is_mqtt, web),
            ("password_file", password_file.is_some(), endpoint.user.is_some(), "user@ in the URL"),
            ("ca_file", authority_file.is_some(), endpoint.is_secure, secure),
            ("cert_file", certificate_file.is_some(), endpoint.is_secure, secure),
            ("key_file", key_file.is_some(), certificate_file.is_some(), "cert_file"),
        ];
        if let Some((key, .., need)) =
            needs.iter().find(|(_, is_given, fits, _)| *is_given && !fits)
        {
            return Err(table.error(key, format_args!("needs {need}")));
        }

        let (feed, usual_topic) = match send {
            Cargo::Events => (Feed::Events { kinds, zones }, "trackbox/{vehicle}/events"),
            Cargo::Positions => {
                (Feed::Positions { every: every.unwrap_or(EVERY) }, "owntracks/trackbox/{vehicle}")
            }
        };
        let identity = certificate_file.map(|certificate_file| Identity {
            key_file: key_file.unwrap_or_else(|| certificate_file.clone()),
            certificate_file,
        });
        let Endpoint { host, port, path, .. } = &endpoint;
        let traits = serde_json::to_string(&(host, port, &path.0, &topic, &vehicles, &feed))?;
        // Too short to give away a secret in the path.
        let (traits, is_named) = (format!("{:.6}", digest(traits)), name.is_some());
        let settings = Self {
            name: name.unwrap_or_else(|| format!("{} to {}", name_of(send), endpoint.host)),
            subscription: Subscription { vehicles, feed, traits },
            endpoint,
            topic: topic.unwrap_or_else(|| usual_topic.into()),
            headers: headers.into_iter().map(|(name, value)| (name, Secret(value))).collect(),
            headers_file,
            password_file,
            trust: Trust { authority_file, identity, ..Trust::new("ca_file") },
        };
        Ok((settings, is_named))
    }

    /// The files that it reads, each with its key.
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

fn parse_label(text: &str) -> Result<String, String> {
    match text.contains(char::is_control) || text.len() > 255 {
        true => Err("expected one short line".into()),
        false => parse_text(text),
    }
}

fn parse_topic(text: &str) -> Result<String, String> {
    let bare =
        ["{vehicle}", "{kind}", "{zone}"].iter().fold(text.to_owned(), |t, p| t.replace(p, ""));
    if bare.contains(['{', '}']) {
        Err("the placeholders are {vehicle}, {kind} and {zone}".into())
    } else if bare.contains(['+', '#']) {
        Err("+ and # are for subscribing; a message has one topic".into())
    } else {
        parse_label(text)
    }
}
