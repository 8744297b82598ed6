//! A simulated handset on a pseudo-terminal or a socket, for tests, `trackbox simulate` and the
//! demo.
//!
//! It follows our reading of the vendor's document, like the client, so it cannot show that a real
//! handset behaves the same. Its data is made up.

mod device;
mod faults;
mod handset;
mod sentences;
mod tcp_cable;
mod tour;

#[cfg(any(fuzzing, test))]
pub(crate) use device::Device;
#[cfg(test)]
pub(crate) use device::{DeviceRoute, DeviceTrace};
#[cfg(test)]
pub(crate) use faults::FaultInjector;
pub(crate) use faults::{Fault, FaultKind};
pub(crate) use handset::{Menu, Simulator, SimulatorOptions};
pub(crate) use tour::{DAY_SECONDS, TUNNEL_SECONDS, Tour, zones};
