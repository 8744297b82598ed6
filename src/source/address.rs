//! Parses and prints the address of a live GPS source: a serial port, a TCP server or gpsd.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::platform::advice::EXAMPLE_PORT;
use crate::platform::serial;

const GPSD_PORT: u16 = 2947;

/// The value of `--port`: where a source's bytes come from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Address {
    /// A device, a link to one, or a glob that is matched anew at each opening.
    Serial(PathBuf),
    /// `host:port` of a server that sends raw NMEA.
    Tcp(String),
    /// `host:port` of gpsd, and which of its devices to read.
    Gpsd(String, Option<String>),
}

impl Address {
    pub fn is_serial(&self) -> bool {
        matches!(self, Self::Serial(_))
    }

    /// Whether this is a glob, which may match several devices. The name of an existing file is
    /// no glob, whatever characters it holds.
    pub fn is_pattern(&self) -> bool {
        let Self::Serial(path) = self else { return false };
        path.to_string_lossy().contains(['*', '?', '[']) && !path.exists()
    }

    /// The address that is meant when this one is written in a settings file in `folder`.
    pub fn relative_to(self, folder: &Path) -> Self {
        match self {
            Self::Serial(path) => Self::Serial(serial::resolve_from(folder, &path)),
            network => network,
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.is_empty() {
            return Err("a port cannot be empty".into());
        }
        let Some((scheme, rest)) = text.split_once("://") else {
            return Ok(Self::Serial(serial::named(text)));
        };
        let rest = rest.trim_end_matches('/');
        let (host, device) = match rest.find('/') {
            Some(slash) => (&rest[..slash], Some(rest[slash..].to_owned())),
            None => (rest, None),
        };
        // gpsd's own clients put a colon in front of the device.
        let host = host.trim_end_matches(':');
        // The colons of a bracketed IPv6 address do not introduce a port.
        let port = match host.rsplit_once(':') {
            Some((_, port)) if !host.ends_with(']') => Some(port),
            _ => None,
        };
        match (scheme.to_ascii_lowercase().as_str(), port.map(str::parse::<u16>)) {
            ("tcp", Some(Ok(_))) if device.is_none() => Ok(Self::Tcp(host.into())),
            ("gpsd", Some(Ok(_))) => Ok(Self::Gpsd(host.into(), device)),
            ("gpsd", None) if host.is_empty() => {
                Ok(Self::Gpsd(format!("localhost:{GPSD_PORT}"), device))
            }
            ("gpsd", None) => Ok(Self::Gpsd(format!("{host}:{GPSD_PORT}"), device)),
            _ => Err(format!(
                "expected a device such as {EXAMPLE_PORT}, tcp://host:port or gpsd://host:port"
            )),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(out),
            Self::Tcp(host) => write!(out, "tcp://{host}"),
            Self::Gpsd(host, device) => {
                write!(out, "gpsd://{host}{}", device.as_deref().unwrap_or_default())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gpsd_has_a_default_port_and_tcp_has_none() {
        let shown = |text: &str| text.parse::<Address>().map(|address| address.to_string());
        assert_eq!(shown("gpsd://box/").unwrap(), "gpsd://box:2947");
        assert_eq!(shown("gpsd://[::1]").unwrap(), "gpsd://[::1]:2947");
        assert_eq!(shown("gpsd://box/dev/ttyUSB0").unwrap(), "gpsd://box:2947/dev/ttyUSB0");
        assert_eq!(shown("gpsd://box:1:/dev/ttyS0").unwrap(), "gpsd://box:1/dev/ttyS0");
        assert_eq!(shown("TCP://[::1]:10110").unwrap(), "tcp://[::1]:10110");
        for wrong in ["tcp://box", "tcp://box:99999", "udp://box:1", " "] {
            assert!(shown(wrong).is_err(), "{wrong}");
        }
    }
}
