//! Live input: serial ports and sockets, finding the port that a device is on, and finding out
//! whether the device sends NMEA or is a handset in PC mode.

mod address;
mod capture;
mod gpsd;
mod line;
mod mode;
mod port;
mod search;
mod survey;

pub(crate) use address::Address;
pub(crate) use capture::Capture;
pub(crate) use gpsd::Choice;
pub(crate) use line::{LONGEST_SILENCE, Line, Listener, SILENCE};
pub(crate) use mode::{COMMON_BAUDS, Mode, find_mode, knock};
pub(crate) use port::Port;
pub(crate) use search::{BAUD_TRIAL, Search};
pub(crate) use survey::{Heard, Outlet, Usb};
