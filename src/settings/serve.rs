//! The `[serve]` table: where to listen, whom to let in, and which base map to show.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use super::section::Section;
use super::values::parse_text;
use crate::error::{Error, Result};
use crate::model::{Tz, Units};

const DEFAULT_PORT: u16 = 8080;
const OPENSTREETMAP: &str = "https://tile.openstreetmap.org";

/// The `[serve]` table, or the same from the command line.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ServeSettings {
    pub listen: SocketAddr,
    /// The file that holds the secret which clients must give. Without one, only this computer is
    /// served.
    pub token_file: Option<PathBuf>,
    pub tiles: Tiles,
    /// The attribution to show for the base map, in place of the default one.
    pub tiles_credit: Option<String>,
    /// The time zone of the map page's days and times.
    pub time_zone: Tz,
    /// The units of the map page and of its workbooks.
    pub units: Units,
}

/// Where a browser gets the base map.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Tiles {
    Off,
    /// A tile server. The URL template is `origin` followed by `path`, which has `{z}`, `{x}` and
    /// `{y}`. `origin` goes into the Content-Security-Policy, so it has only a scheme, a plain host
    /// and a port.
    From {
        origin: String,
        path: String,
    },
}

/// The credit for the base map, which the map page shows in its corner.
pub(crate) struct Attribution {
    pub text: String,
    /// The provider's terms of use, where we know them.
    pub terms_url: Option<&'static str>,
}

impl ServeSettings {
    /// The defaults: loopback only, no token, and tiles from OpenStreetMap.
    pub fn new(time_zone: Tz) -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
            token_file: None,
            tiles: Tiles::From { origin: OPENSTREETMAP.into(), path: "/{z}/{x}/{y}.png".into() },
            tiles_credit: None,
            time_zone,
            units: Units::Metric,
        }
    }

    pub(super) fn read(mut table: Section, time_zone: Tz, units: Units) -> Result<Option<Self>> {
        let default = Self::new(time_zone);
        let settings = Self {
            listen: table.get("listen", parse_listen)?.unwrap_or(default.listen),
            token_file: table.path("token_file")?,
            tiles: table.get("tiles", str::parse)?.unwrap_or(default.tiles),
            tiles_credit: table.get("tiles_credit", parse_text)?,
            time_zone,
            units,
        };
        table.finish()?;
        Ok(table.is_given().then_some(settings))
    }

    /// Fails if other computers could connect and there is no token, since the data shows people's
    /// movements.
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

    /// `None` if the base map is off.
    pub fn attribution(&self) -> Option<Attribution> {
        let Tiles::From { origin, .. } = &self.tiles else { return None };
        Some(match &self.tiles_credit {
            Some(credit) => Attribution { text: credit.clone(), terms_url: None },
            None if origin == OPENSTREETMAP => Attribution {
                text: "© OpenStreetMap contributors".into(),
                terms_url: Some("https://www.openstreetmap.org/copyright"),
            },
            None => {
                let host = origin.rsplit('/').next().unwrap_or(origin);
                Attribution { text: format!("Map from {host}"), terms_url: None }
            }
        })
    }
}

impl FromStr for Tiles {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if ["off", "false"].contains(&text.to_lowercase().as_str()) {
            return Ok(Self::Off);
        }
        parse_tile_url(text).ok_or_else(|| {
            "expected off, or one server's address like https://tiles.example.org/{z}/{x}/{y}.png"
                .into()
        })
    }
}

fn parse_tile_url(url: &str) -> Option<Tiles> {
    let (scheme, rest) = url.split_once("://")?;
    let (host, path) = rest.split_at(rest.find('/')?);
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || ".-:".contains(letter);
    let is_valid = ["http", "https"].contains(&scheme)
        && !host.is_empty()
        && host.chars().all(is_plain)
        && ["{z}", "{x}", "{y}"].iter().all(|placeholder| path.contains(placeholder));
    is_valid.then(|| Tiles::From { origin: format!("{scheme}://{host}"), path: path.into() })
}

/// An address with a port, or either alone. A port alone listens on loopback.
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
