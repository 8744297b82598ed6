//! Which serial ports there are, and what comes from each. Nothing is ever written to them.

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Serialize;
use serialport::SerialPortType;

use super::{Address, BAUD_TRIAL, COMMON_BAUDS, Port};
use crate::error::{Error, Result};
use crate::nmea::Decoder;
use crate::platform::{advice, serial};

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Usb {
    /// Vendor and product, as in `067b:2303`.
    pub id: String,
    pub manufacturer: Option<String>,
    pub product: Option<String>,
    pub serial_number: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Outlet {
    pub name: PathBuf,
    /// A name that stays the same whenever the device is plugged in.
    pub stable_name: Option<PathBuf>,
    pub usb: Option<Usb>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Heard {
    Nmea { baud: u32 },
    Noise,
    Silence,
}

impl Outlet {
    /// The ports that `wanted` names or matches, or else all that the system knows.
    pub fn find(wanted: &[String]) -> Result<Vec<Self>> {
        let listed = serial::list().map_err(|cause| Error::from(cause).within("cannot list ports"));
        let mut known = Vec::from_iter(listed?.into_iter().map(|port| Self {
            stable_name: serial::stable_name(port.port_name.as_ref()),
            name: port.port_name.into(),
            usb: match port.port_type {
                SerialPortType::UsbPort(usb) => Some(Usb {
                    id: format!("{:04x}:{:04x}", usb.vid, usb.pid),
                    manufacturer: usb.manufacturer,
                    product: usb.product,
                    serial_number: usb.serial_number,
                }),
                _ => None,
            },
        }));
        // COM9 before COM10.
        known.sort_by_key(|port| {
            (port.usb.is_none(), port.name.as_os_str().len(), port.name.clone())
        });
        if wanted.is_empty() {
            return Ok(known);
        }
        let mut found = Vec::<Self>::new();
        for text in wanted {
            let matches = Some(serial::matching(text)).filter(|names| !names.is_empty());
            for name in matches.unwrap_or_else(|| vec![serial::named(text)]) {
                if !found.iter().any(|port| port.is(&name)) {
                    let listed = known.iter().find(|port| port.is(&name)).cloned();
                    found.push(listed.unwrap_or(Self { name, stable_name: None, usb: None }));
                }
            }
        }
        Ok(found)
    }

    /// Whether `name` is one of this port's names.
    pub fn is(&self, name: &Path) -> bool {
        serial::device(name) == serial::device(&self.name)
    }

    /// Tries each usual rate in turn. A port that is in use is left alone, since a second reader
    /// would change its rate and take its bytes.
    pub fn listen(&self) -> Result<Heard> {
        if let Some(program) = serial::holder(&self.name) {
            let name = self.name.display();
            return Err(Error::new(format!(
                "cannot open {name}: the port is busy, held by {program}"
            ))
            .with_hint(advice::PORT_BUSY));
        }
        let mut port = Port::open(&Address::Serial(self.name.clone()), COMMON_BAUDS[0], None)?;
        let mut heard = Heard::Silence;
        // Noise earns a second round: a slow receiver may have paused just at its own rate.
        for (trial, baud) in COMMON_BAUDS.repeat(2).into_iter().enumerate() {
            if trial == COMMON_BAUDS.len() && heard == Heard::Silence {
                break;
            }
            let lost =
                |cause| Error::from(cause).within(format_args!("lost {}", self.name.display()));
            match try_baud(&mut port, baud).map_err(lost)? {
                Heard::Silence => {}
                Heard::Noise => heard = Heard::Noise,
                nmea => return Ok(nmea),
            }
        }
        Ok(heard)
    }
}

fn try_baud(port: &mut Port, baud: u32) -> io::Result<Heard> {
    // Not every port can do every rate.
    if port.set_baud(baud).is_err() {
        return Ok(Heard::Silence);
    }
    let (start, mut decoder, mut heard) = (Instant::now(), Decoder::new(), Heard::Silence);
    let mut buffer = [0; 4096];
    while start.elapsed() < BAUD_TRIAL {
        match port.read(&mut buffer) {
            Ok(length) => {
                decoder.feed(&buffer[..length]);
                heard = Heard::Noise;
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => decoder.pause(),
            Err(error) => return Err(error),
        }
        if decoder.tally().sentences > 0 {
            return Ok(Heard::Nmea { baud });
        }
    }
    Ok(heard)
}
