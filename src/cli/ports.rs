//! `trackbox ports`

use std::path::Path;

use clap::Args;
use serde::Serialize;

use super::output::{say, say_json};
use super::{Global, Outcome};
use crate::collector::{SourceState, SourceStatus, ask_collector};
use crate::error::{Error, Result};
use crate::platform::advice;
use crate::source::{Heard, Outlet, Usb};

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

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum State {
    Nmea,
    Noise,
    Silent,
    Unavailable,
    /// The collector has it, and hears no NMEA.
    Held,
    #[default]
    Unopened,
}

#[derive(Default, Serialize)]
struct Finding {
    port: String,
    stable_name: Option<String>,
    usb: Option<Usb>,
    state: State,
    baud: Option<u32>,
    /// The vehicle for which the collector has the port.
    vehicle: Option<String>,
    problem: Option<String>,
    hint: Option<String>,
}

impl PortsCommand {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let outlets = Outlet::find(&self.ports)?;
        // This command helps to write the settings, so it must work while they are wrong.
        let status = global.settings().and_then(|settings| ask_collector(&settings.database));
        let sources = status.ok().flatten().map(|status| status.sources).unwrap_or_default();
        if !self.list && !outlets.is_empty() {
            tracing::info!("listening at each usual baud rate; a silent port takes 9 s");
        }
        let findings = std::thread::scope(|scope| {
            let (this, sources) = (&self, &sources);
            let start = |outlet| {
                std::thread::Builder::new()
                    .spawn_scoped(scope, move || this.look_at(outlet, sources))
            };
            let threads = outlets.iter().map(start).collect::<Result<Vec<_>, _>>()?;
            let stopped = |_| Error::new("a listener stopped unexpectedly");
            threads
                .into_iter()
                .map(|thread| thread.join().map_err(stopped))
                .collect::<Result<Vec<_>>>()
        })?;
        if self.json {
            say_json(&findings)?;
        } else if findings.is_empty() {
            say(format_args!("no serial port was found; {}", advice::NO_PORT))?;
        } else {
            findings.iter().flat_map(Finding::lines).try_for_each(say)?;
        }
        Ok(Outcome::Success)
    }

    fn look_at(&self, outlet: &Outlet, sources: &[SourceStatus]) -> Finding {
        let found = Finding {
            port: outlet.name.display().to_string(),
            stable_name: outlet.stable_name.as_ref().map(|name| name.display().to_string()),
            usb: outlet.usb.clone(),
            ..Finding::default()
        };
        let holds = |source: &&SourceStatus| {
            let port = source.device.as_ref().unwrap_or(&source.port);
            source.mode != SourceState::Disconnected && outlet.is(Path::new(port))
        };
        if let Some(source) = sources.iter().find(holds) {
            let is_nmea = source.mode == SourceState::Nmea;
            return Finding {
                state: if is_nmea { State::Nmea } else { State::Held },
                baud: source.baud.filter(|_| is_nmea),
                vehicle: Some(source.vehicle.clone()),
                ..found
            };
        }
        match (!self.list).then(|| outlet.listen()) {
            None => found,
            Some(Ok(Heard::Nmea { baud })) => {
                Finding { state: State::Nmea, baud: Some(baud), ..found }
            }
            Some(Ok(Heard::Noise)) => Finding { state: State::Noise, ..found },
            Some(Ok(Heard::Silence)) => Finding { state: State::Silent, ..found },
            Some(Err(error)) => Finding {
                state: State::Unavailable,
                problem: Some(error.to_string()),
                hint: error.hint().map(str::to_owned),
                ..found
            },
        }
    }
}

impl Finding {
    /// The port and its device, then what is known of it, indented.
    fn lines(&self) -> Vec<String> {
        let device = self.usb.iter().flat_map(|usb| {
            [usb.manufacturer.clone(), usb.product.clone(), Some(format!("(USB {})", usb.id))]
        });
        let title = [Some(self.port.clone())].into_iter().chain(device).flatten();
        let state = match self.state {
            State::Nmea => self.baud.map(|baud| format!("sends NMEA at {baud} baud")),
            State::Noise => Some("sends something that is not NMEA".into()),
            State::Silent => Some("is silent, as a modem is, or a handset in PC mode".into()),
            State::Unavailable | State::Held | State::Unopened => self.problem.clone(),
        };
        let details = [
            self.stable_name.as_ref().map(|name| format!("is always {name}")),
            state,
            self.vehicle.as_ref().map(|name| format!("is in use by the collector, for {name}")),
            self.hint.as_ref().map(|hint| format!("hint: {hint}")),
        ];
        let details = details.into_iter().flatten().map(|detail| format!("  {detail}"));
        [Vec::from_iter(title).join(" ")].into_iter().chain(details).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_usb_device_is_shown_by_whichever_names_it_has() {
        let (id, product) = ("067b:2303".into(), Some("USB-Serial Controller".into()));
        let finding = Finding {
            port: "/dev/ttyUSB0".into(),
            stable_name: Some("/dev/serial/by-id/usb-a".into()),
            usb: Some(Usb { id, manufacturer: None, product, serial_number: None }),
            state: State::Nmea,
            baud: Some(4800),
            ..Finding::default()
        };
        let lines = [
            "/dev/ttyUSB0 USB-Serial Controller (USB 067b:2303)",
            "  is always /dev/serial/by-id/usb-a",
            "  sends NMEA at 4800 baud",
        ];
        assert_eq!(finding.lines(), lines);
    }
}
