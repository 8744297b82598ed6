//! Live input: serial ports and sockets, finding the port that a device is on, and finding out
//! whether the device sends NMEA or is a handset in PC mode.

mod address;
mod capture;
mod gpsd;
mod matches;
mod mode;
mod nmea_port;
mod port;
mod schedule;
mod search;
mod survey;
mod trial;

pub(crate) use address::Address;
pub(crate) use capture::Capture;
pub(crate) use gpsd::ReceiverChoice;
pub(crate) use matches::MatchedPorts;
pub(crate) use mode::{COMMON_BAUDS, Mode, find_mode, try_pc_mode};
pub(crate) use nmea_port::{FixSink, MAX_SILENCE_TIMEOUT, MIN_SILENCE_TIMEOUT, NmeaPort};
pub(crate) use port::Port;
pub(crate) use search::{BAUD_TRIAL_TIME, PortSearch};
pub(crate) use survey::{PortActivity, PortInfo, UsbInfo};
