//! `trackbox ports`: lists the serial ports, and what each one sends.

use std::path::Path;

use clap::Args;
use serde::Serialize;

use super::output::{print_json, print_line};
use super::{GlobalFlags, Outcome};
use crate::collector::{SourceState, SourceStatus, ask_collector};
use crate::error::{Error, Result};
use crate::platform::advice;
use crate::source::{PortActivity, PortInfo, UsbInfo};

#[derive(Args)]
pub(super) struct PortsCommand {
    /// Look only at these ports or patterns [default: every serial port]
    #[arg(value_name = "PORT")]
    ports: Vec<String>,
    /// Only name the ports, and open none
    #[arg(long)]
    list: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// What a port was found to send. The variants' names appear in the JSON output.
#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum PortState {
    Nmea,
    /// Bytes arrive, but no NMEA at any common baud rate.
    Noise,
    Silent,
    /// The port cannot be opened or read.
    Unavailable,
    /// The collector has the port open, and gets no NMEA from it.
    Held,
    /// The port was not tried, because of `--list`.
    #[default]
    Unopened,
}

/// What is known of one port. The fields' names are the keys of the JSON output.
#[derive(Default, Serialize)]
struct PortReport {
    port: String,
    /// A name that stays the same when the device is plugged in again.
    stable_name: Option<String>,
    usb: Option<UsbInfo>,
    state: PortState,
    baud: Option<u32>,
    /// The vehicle for which the collector has the port open.
    vehicle: Option<String>,
    problem: Option<String>,
    hint: Option<String>,
}

impl PortsCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let ports = PortInfo::find(&self.ports)?;
        // This command helps to write the settings, so it must work while they are wrong.
        let status = global.settings().and_then(|settings| ask_collector(&settings.database));
        let sources = status.ok().flatten().map(|status| status.sources).unwrap_or_default();
        if !self.list && !ports.is_empty() {
            tracing::info!("listening at each usual baud rate; a silent port takes 9 s");
        }
        let reports = self.examine_all(&ports, &sources)?;
        if self.json {
            print_json(&reports)?;
        } else if reports.is_empty() {
            print_line(format_args!("no serial port was found; {}", advice::NO_PORT))?;
        } else {
            reports.iter().flat_map(PortReport::lines).try_for_each(print_line)?;
        }
        Ok(Outcome::Success)
    }

    /// Examines the ports in parallel, since each may take several seconds.
    fn examine_all(&self, ports: &[PortInfo], sources: &[SourceStatus]) -> Result<Vec<PortReport>> {
        std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for port in ports {
                let examine = move || self.examine(port, sources);
                threads.push(std::thread::Builder::new().spawn_scoped(scope, examine)?);
            }
            let mut reports = Vec::new();
            for thread in threads {
                let joined = thread.join();
                reports.push(joined.map_err(|_| Error::new("a listener stopped unexpectedly"))?);
            }
            Ok(reports)
        })
    }

    /// Listens on a port. A port that the running collector has open is left alone, and its state
    /// is taken from the collector's `sources`.
    fn examine(&self, info: &PortInfo, sources: &[SourceStatus]) -> PortReport {
        let unopened = PortReport {
            port: info.name.display().to_string(),
            stable_name: info.stable_name.as_ref().map(|name| name.display().to_string()),
            usb: info.usb.clone(),
            ..PortReport::default()
        };
        let has_port_open = |source: &&SourceStatus| {
            // `device` is set if the configured port has wildcards.
            let port = source.device.as_ref().unwrap_or(&source.port);
            source.mode != SourceState::Disconnected && info.has_name(Path::new(port))
        };
        if let Some(source) = sources.iter().find(has_port_open) {
            let is_nmea = source.mode == SourceState::Nmea;
            return PortReport {
                state: if is_nmea { PortState::Nmea } else { PortState::Held },
                baud: source.baud.filter(|_| is_nmea),
                vehicle: Some(source.vehicle.clone()),
                ..unopened
            };
        }
        if self.list {
            return unopened;
        }
        match info.listen() {
            Ok(PortActivity::Nmea { baud }) => {
                PortReport { state: PortState::Nmea, baud: Some(baud), ..unopened }
            }
            Ok(PortActivity::Noise) => PortReport { state: PortState::Noise, ..unopened },
            Ok(PortActivity::Silence) => PortReport { state: PortState::Silent, ..unopened },
            Err(error) => PortReport {
                state: PortState::Unavailable,
                problem: Some(error.to_string()),
                hint: error.hint().map(str::to_owned),
                ..unopened
            },
        }
    }
}

impl PortReport {
    /// The port and its device, then what is known of it, indented.
    fn lines(&self) -> Vec<String> {
        let mut title = vec![self.port.clone()];
        if let Some(usb) = &self.usb {
            title.extend(usb.manufacturer.clone());
            title.extend(usb.product.clone());
            title.push(format!("(USB {})", usb.id));
        }
        let state = match self.state {
            PortState::Nmea => self.baud.map(|baud| format!("sends NMEA at {baud} baud")),
            PortState::Noise => Some("sends something that is not NMEA".into()),
            PortState::Silent => Some("is silent, as a modem is, or a handset in PC mode".into()),
            PortState::Unavailable | PortState::Held | PortState::Unopened => self.problem.clone(),
        };
        let details = [
            self.stable_name.as_ref().map(|name| format!("is always {name}")),
            state,
            self.vehicle.as_ref().map(|name| format!("is in use by the collector, for {name}")),
            self.hint.as_ref().map(|hint| format!("hint: {hint}")),
        ];
        let mut lines = vec![title.join(" ")];
        lines.extend(details.into_iter().flatten().map(|detail| format!("  {detail}")));
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_usb_device_is_shown_by_whichever_names_it_has() {
        let id = "067b:2303".into();
        let product = Some("USB-Serial Controller".into());
        let report = PortReport {
            port: "/dev/ttyUSB0".into(),
            stable_name: Some("/dev/serial/by-id/usb-a".into()),
            usb: Some(UsbInfo { id, manufacturer: None, product, serial_number: None }),
            state: PortState::Nmea,
            baud: Some(4800),
            ..PortReport::default()
        };
        let lines = [
            "/dev/ttyUSB0 USB-Serial Controller (USB 067b:2303)",
            "  is always /dev/serial/by-id/usb-a",
            "  sends NMEA at 4800 baud",
        ];
        assert_eq!(report.lines(), lines);
    }
}
