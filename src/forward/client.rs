//! Chooses the HTTP or the MQTT client for a target.
//!
//! A *target* is one `[[forward]]` table of the settings: a webhook, an MQTT broker or a tracking
//! server.

use std::sync::Arc;

use super::failure::{Delivery, Failure};
use super::http::HttpClient;
use super::mqtt::MqttClient;
use crate::error::Result;
use crate::settings::{ForwardSettings, Protocol};
use crate::store::Message;
use crate::tls::client_config;

/// The client for one target. It holds the secrets and certificates as they were when it was made.
pub(super) enum Client {
    Http(HttpClient),
    Mqtt(MqttClient),
}

impl Client {
    /// Reads the secrets and certificates, but does not connect.
    pub fn new(settings: &ForwardSettings) -> Result<Self> {
        let mut tls = None;
        if settings.endpoint.uses_tls {
            tls = Some(Arc::new(client_config(&settings.trust)?));
        }
        Ok(match settings.endpoint.protocol {
            Protocol::Mqtt => Self::Mqtt(MqttClient::new(settings, tls)?),
            Protocol::Http | Protocol::OsmAnd => Self::Http(HttpClient::new(settings, tls)?),
        })
    }

    /// Connects if need be, sends `message`, and waits for the acknowledgement.
    pub fn send(
        &mut self,
        settings: &ForwardSettings,
        message: &Message,
    ) -> Result<Delivery, Failure> {
        match self {
            Self::Http(client) => client.send(settings, message),
            Self::Mqtt(client) => client.send(settings, message).map(|()| Delivery::Confirmed),
        }
    }
}

/// Checks that the target's secrets and certificates can be read.
pub(crate) fn check(settings: &ForwardSettings) -> Result<()> {
    Client::new(settings).map(drop)
}
