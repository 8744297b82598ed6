//! A handset on a pseudo-terminal or a socket, as we read the vendor's document. Its data is made up.

mod device;
mod faults;
mod handset;
mod sentences;
mod socket;
mod tour;

#[cfg(any(fuzzing, test))]
pub(crate) use device::Device;
#[cfg(test)]
pub(crate) use faults::Faults;
pub(crate) use faults::{Fault, FaultKind};
pub(crate) use handset::{Menu, Options, Simulator};
pub(crate) use tour::{DAY_SECONDS, TUNNEL_SECONDS, Tour, zones};
