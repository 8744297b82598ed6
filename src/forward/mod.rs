//! Takes events and positions to a webhook, an MQTT broker or a tracking server.
//!
//! The store decides what is sent, and keeps it until it has arrived. Here a [`Courier`] carries
//! one message at a time, and knows when it is worth trying again.

mod courier;
mod http;
mod mqtt;
mod payload;
mod secrets;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use courier::Courier;

use self::http::Web;
use self::mqtt::Broker;
use crate::error::{Error, Result};
use crate::settings::{ForwardSettings, Protocol};
use crate::store::Message;
use crate::tls::{Trust, client_config};

/// For one message, from looking up the name to the receipt.
const PATIENCE: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 30 });
/// A connection is kept this long between messages, since a handshake costs as much data as ten of
/// them. One that is idle for longer has often been dropped by the mobile network, without a word.
const IDLE: Duration = Duration::from_secs(130);

/// Why a message has not arrived.
#[derive(Debug)]
pub(crate) enum Failure {
    /// No answer came. Trying again costs next to nothing.
    Unreached(Error),
    /// The receiver takes nothing just now, or not from us. It may have said for how long.
    Refused(Error, Option<Duration>),
    /// The fault lies with this message, so it will never be taken.
    Rejected(Error),
}

impl Failure {
    /// A peer that TLS finds fault with has answered, and is not worth asking again soon.
    fn of_line(cause: &io::Error, trust: &Trust) -> Self {
        match trust.explain(cause) {
            Some(error) => Self::Refused(error, None),
            None => Self::Unreached(crate::net::explain(cause)),
        }
    }
}

/// A way to one target.
enum Link {
    Web(Web),
    Broker(Broker),
}

impl Link {
    /// Reads the secrets and certificates, but does not connect.
    fn new(settings: &ForwardSettings) -> Result<Self> {
        let tls = settings.endpoint.is_secure.then(|| client_config(&settings.trust));
        let tls = tls.transpose()?.map(Arc::new);
        Ok(match settings.endpoint.protocol {
            Protocol::Mqtt => Self::Broker(Broker::new(settings, tls)?),
            Protocol::Http | Protocol::OsmAnd => Self::Web(Web::new(settings, tls)?),
        })
    }

    fn send(&mut self, settings: &ForwardSettings, message: &Message) -> Result<(), Failure> {
        match self {
            Self::Web(web) => web.send(settings, message),
            Self::Broker(broker) => broker.send(settings, message),
        }
    }
}

/// Whether the target's secrets and certificates can be read.
pub(crate) fn check(settings: &ForwardSettings) -> Result<()> {
    Link::new(settings).map(drop)
}
