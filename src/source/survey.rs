//! Lists the serial ports and finds out what each sends, for `trackbox ports`. Nothing is ever
//! written to them.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Serialize;
use serialport::{SerialPortInfo, SerialPortType};

use super::matches::belongs_to_modem;
use super::mode::COMMON_BAUDS;
use super::port::serial_error;
use super::search::BAUD_TRIAL_TIME;
use super::trial::{MIN_STANDBY, Trial, WatchedPort};
use crate::error::{Error, Result};
use crate::platform::modem::ModemPort;
use crate::platform::serial;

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
    /// Whether the user has given one of its names, rather than a pattern or nothing.
    is_named_exactly: bool,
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
                let is_named_exactly = name == serial::named(text);
                if let Some(port) = found.iter_mut().find(|port| port.has_name(&name)) {
                    port.is_named_exactly |= is_named_exactly;
                    continue;
                }
                found.push(match known.iter().find(|port| port.has_name(&name)) {
                    Some(listed) => Self { is_named_exactly, ..listed.clone() },
                    None => Self { name, stable_name: None, usb: None, is_named_exactly },
                });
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
        Self { name: port.port_name.into(), stable_name, usb, is_named_exactly: false }
    }

    /// Whether `name` is one of this port's names.
    pub fn has_name(&self, name: &Path) -> bool {
        serial::device(name) == serial::device(&self.name)
    }

    /// Tries each usual rate in turn. A port that is in use is left alone, since a second reader
    /// would change its rate and take its bytes. So is a modem's, unless the user has named it.
    pub fn listen(&self) -> Result<PortActivity> {
        let modem = ModemPort::of(&serial::device(&self.name));
        if modem == Some(ModemPort::Other) && !self.is_named_exactly {
            return Err(belongs_to_modem(&self.name));
        }
        let mut watched = WatchedPort::new(self.name.clone());
        if watched.stand_by()?.may_have_user() {
            std::thread::sleep(MIN_STANDBY);
        }
        let capture = None;
        let mut trial = watched.start_trial(COMMON_BAUDS[0], capture)?;
        try_each_baud(&mut trial).map_err(|cause| {
            serial_error(cause).within(format_args!("lost {}", self.name.display()))
        })
    }
}

fn try_each_baud(trial: &mut Trial) -> io::Result<PortActivity> {
    // After noise, every rate is tried a second time: a receiver that sends rarely may have been
    // between two bursts while its own rate was tried.
    for _round in 0..2 {
        for baud in COMMON_BAUDS {
            match trial.port.set_baud(baud) {
                Err(error) if error.kind() == ErrorKind::ResourceBusy => return Err(error),
                // Not every port can do every rate.
                Err(_) => continue,
                Ok(()) => {}
            }
            let start = Instant::now();
            while start.elapsed() < BAUD_TRIAL_TIME {
                trial.listen()?;
                if trial.has_sent_sentence() {
                    return Ok(PortActivity::Nmea { baud });
                }
                if trial.has_sent_modem_message() {
                    return Ok(PortActivity::Noise);
                }
            }
        }
        if trial.is_silent() {
            return Ok(PortActivity::Silence);
        }
    }
    Ok(PortActivity::Noise)
}
