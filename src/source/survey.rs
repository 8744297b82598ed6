//! Lists the serial ports and finds out what each sends, for `trackbox ports`. Nothing is ever
//! written to them.

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Serialize;
use serialport::{SerialPortInfo, SerialPortType};

use super::address::Address;
use super::mode::COMMON_BAUDS;
use super::port::Port;
use super::search::BAUD_TRIAL_TIME;
use crate::error::{Error, Result};
use crate::nmea::Decoder;
use crate::platform::{advice, serial};

/// What a USB device says about itself. The field names are keys of the command's JSON output.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct UsbInfo {
    /// Vendor and product, as in `067b:2303`.
    pub id: String,
    pub manufacturer: Option<String>,
    pub product: Option<String>,
    pub serial_number: Option<String>,
}

/// A serial port that the system lists or the user has named. It is not open, and may not exist.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PortInfo {
    pub name: PathBuf,
    /// A name that stays the same whenever the device is plugged in.
    pub stable_name: Option<PathBuf>,
    pub usb: Option<UsbInfo>,
}

/// What a port sent while it was listened to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PortActivity {
    Nmea {
        baud: u32,
    },
    /// Bytes, but no valid sentence.
    Noise,
    Silence,
}

impl PortInfo {
    /// The ports that the names and patterns in `wanted` stand for. If `wanted` is empty, all that
    /// the system lists.
    pub fn find(wanted: &[String]) -> Result<Vec<Self>> {
        let listed =
            serial::list().map_err(|cause| Error::from(cause).within("cannot list ports"))?;
        let mut known = Vec::from_iter(listed.into_iter().map(Self::from_listed));
        // USB ports first. Shorter names first, so that COM9 comes before COM10.
        known.sort_by_key(|port| {
            (port.usb.is_none(), port.name.as_os_str().len(), port.name.clone())
        });
        if wanted.is_empty() {
            return Ok(known);
        }
        let mut found = Vec::<Self>::new();
        for text in wanted {
            let mut names = serial::matching(text);
            if names.is_empty() {
                names.push(serial::named(text));
            }
            for name in names {
                if !found.iter().any(|port| port.has_name(&name)) {
                    let listed = known.iter().find(|port| port.has_name(&name)).cloned();
                    found.push(listed.unwrap_or(Self { name, stable_name: None, usb: None }));
                }
            }
        }
        Ok(found)
    }

    fn from_listed(port: SerialPortInfo) -> Self {
        let usb = match port.port_type {
            SerialPortType::UsbPort(usb) => Some(UsbInfo {
                id: format!("{:04x}:{:04x}", usb.vid, usb.pid),
                manufacturer: usb.manufacturer,
                product: usb.product,
                serial_number: usb.serial_number,
            }),
            _ => None,
        };
        let stable_name = serial::stable_name(port.port_name.as_ref());
        Self { name: port.port_name.into(), stable_name, usb }
    }

    /// Whether `name` is one of this port's names.
    pub fn has_name(&self, name: &Path) -> bool {
        serial::device(name) == serial::device(&self.name)
    }

    /// Tries each usual rate in turn. A port that is in use is left alone, since a second reader
    /// would change its rate and take its bytes.
    pub fn listen(&self) -> Result<PortActivity> {
        if let Some(program) = serial::holder(&self.name) {
            let name = self.name.display();
            return Err(Error::new(format!(
                "cannot open {name}: the port is busy, held by {program}"
            ))
            .with_hint(advice::PORT_BUSY));
        }
        let capture = None;
        let mut port = Port::open(&Address::Serial(self.name.clone()), COMMON_BAUDS[0], capture)?;
        let lost = |cause| Error::from(cause).within(format_args!("lost {}", self.name.display()));
        let mut activity = PortActivity::Silence;
        // After noise, every rate is tried a second time: a receiver that sends rarely may have
        // been between two bursts while its own rate was tried.
        for _round in 0..2 {
            for baud in COMMON_BAUDS {
                match try_baud(&mut port, baud).map_err(lost)? {
                    PortActivity::Silence => {}
                    PortActivity::Noise => activity = PortActivity::Noise,
                    nmea => return Ok(nmea),
                }
            }
            if activity == PortActivity::Silence {
                break;
            }
        }
        Ok(activity)
    }
}

/// Listens at one baud rate, until a sentence comes or [`BAUD_TRIAL_TIME`] has passed.
fn try_baud(port: &mut Port, baud: u32) -> io::Result<PortActivity> {
    // Not every port can do every rate.
    if port.set_baud(baud).is_err() {
        return Ok(PortActivity::Silence);
    }
    let start = Instant::now();
    let mut decoder = Decoder::new();
    let mut activity = PortActivity::Silence;
    let mut buffer = [0; 4096];
    while start.elapsed() < BAUD_TRIAL_TIME {
        match port.read(&mut buffer) {
            Ok(length) => {
                decoder.feed(&buffer[..length]);
                activity = PortActivity::Noise;
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => decoder.pause(),
            Err(error) => return Err(error),
        }
        if decoder.stats().sentences > 0 {
            return Ok(PortActivity::Nmea { baud });
        }
    }
    Ok(activity)
}
