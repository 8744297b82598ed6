//! The `[serve]` table: where to listen, whom to let in, and which base map to show.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use super::section::Section;
use super::values::parse_text;
use crate::error::{Error, Result};
use crate::model::Tz;

const DEFAULT_PORT: u16 = 8080;
const OPENSTREETMAP: &str = "https://tile.openstreetmap.org";

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ServeSettings {
    pub listen: SocketAddr,
    pub token_file: Option<PathBuf>,
    pub tiles: Tiles,
    pub tiles_credit: Option<String>,
    /// Where the page's days begin.
    pub time_zone: Tz,
}

/// Where a browser gets the base map.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Tiles {
    Off,
    /// The address is the two together. The origin holds nothing that means anything in a header.
    From {
        origin: String,
        path: String,
    },
}

impl ServeSettings {
    pub fn new(time_zone: Tz) -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
            token_file: None,
            tiles: Tiles::From { origin: OPENSTREETMAP.into(), path: "/{z}/{x}/{y}.png".into() },
            tiles_credit: None,
            time_zone,
        }
    }

    pub(super) fn read(mut table: Section, time_zone: Tz) -> Result<Option<Self>> {
        let default = Self::new(time_zone);
        let settings = Self {
            listen: table.get("listen", parse_listen)?.unwrap_or(default.listen),
            token_file: table.path("token_file")?,
            tiles: table.get("tiles", str::parse)?.unwrap_or(default.tiles),
            tiles_credit: table.get("tiles_credit", parse_text)?,
            time_zone,
        };
        table.finish()?;
        Ok(table.is_given().then_some(settings))
    }

    /// These are people's movements, so nothing leaves this computer without a token.
    pub fn check_exposure(&self) -> Result<()> {
        if self.token_file.is_some() || self.listen.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        let message = format!("other computers can reach {}, so it needs a token", self.listen);
        Err(Error::usage(message).with_hint(
            "make one with `openssl rand -hex 16 > token`, and name that file with --token-file, \
             or with token_file under [serve]",
        ))
    }

    /// Whom the base map is owed to, and the page with their terms if we know it.
    pub fn credit(&self) -> Option<(String, Option<&'static str>)> {
        let Tiles::From { origin, .. } = &self.tiles else { return None };
        Some(match &self.tiles_credit {
            Some(credit) => (credit.clone(), None),
            None if origin == OPENSTREETMAP => (
                "© OpenStreetMap contributors".into(),
                Some("https://www.openstreetmap.org/copyright"),
            ),
            None => (format!("Map from {}", origin.rsplit('/').next().unwrap_or(origin)), None),
        })
    }
}

impl FromStr for Tiles {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if ["off", "false"].contains(&text.to_lowercase().as_str()) {
            return Ok(Self::Off);
        }
        let parts = text.split_once("://").and_then(|(scheme, rest)| {
            let (host, path) = rest.split_at(rest.find('/')?);
            let is_plain = |letter: char| letter.is_ascii_alphanumeric() || ".-:".contains(letter);
            let is_sound = ["http", "https"].contains(&scheme)
                && !host.is_empty()
                && host.chars().all(is_plain)
                && ["{z}", "{x}", "{y}"].iter().all(|place| path.contains(place));
            is_sound.then(|| Self::From { origin: format!("{scheme}://{host}"), path: path.into() })
        });
        parts.ok_or_else(|| {
            "expected off, or one server's address like https://tiles.example.org/{z}/{x}/{y}.png"
                .into()
        })
    }
}

/// An address with a port, or either alone. A port alone is on this computer only.
pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim().replace("localhost", "127.0.0.1");
    let port_alone = text.parse().ok().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    let address_alone = text.parse().ok().map(|address| SocketAddr::new(address, DEFAULT_PORT));
    text.parse().ok().or(port_alone).or(address_alone).ok_or_else(|| {
        "expected 127.0.0.1:8080 for this computer only, or 0.0.0.0:8080 for its networks".into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_alone_stays_on_this_computer() {
        for (text, address) in [
            ("9000", "127.0.0.1:9000"),
            ("localhost:81", "127.0.0.1:81"),
            ("0.0.0.0", "0.0.0.0:8080"),
            ("[::1]:81", "[::1]:81"),
        ] {
            assert_eq!(parse_listen(text).unwrap().to_string(), address);
        }
        for wrong in ["", ":8080", "box.example.org:80", "127.0.0.1:99999"] {
            assert!(parse_listen(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_tile_address_cannot_add_to_the_security_policy() {
        assert!("http://127.0.0.1:81/t/{z}/{x}/{y}.png?key=a".parse::<Tiles>().is_ok());
        for wrong in [
            "https://a.example; script-src */{z}/{x}/{y}",
            "https://{s}.example.org/{z}/{x}/{y}.png",
            "https://example.org/{z}/{x}.png",
            "javascript://a/{z}/{x}/{y}",
        ] {
            assert!(wrong.parse::<Tiles>().is_err(), "{wrong}");
        }
    }
}
