//! Finds out whether a handset is in PC mode or sends NMEA. A person chooses the mode in the
//! handset's menu, and no command can switch it.
//!
//! In *PC mode* the handset answers its binary protocol, whose first request is *Connect*.

use std::time::Duration;

use super::nmea_port::{FixSink, NmeaPort};
use crate::error::Result;
use crate::handset::{Client, NMEA_BAUD, PC_BAUD, Reply};
use crate::threads::Shutdown;

/// The baud rates that GPS receivers use, the most likely first.
pub(crate) const COMMON_BAUDS: [u32; 7] = [4800, 9600, 38_400, 115_200, 57_600, 19_200, 230_400];

/// Long enough for a sentence from a device that sends once a second.
const SENTENCE_TIMEOUT: Duration = Duration::from_millis(1300);
/// Long enough for at least two tries at Connect.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1200);

/// How often [`find_mode`] tries both modes before it gives up.
const MAX_ROUNDS: usize = 3;

/// The mode that a handset was found in.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Mode {
    /// It answered Connect, with this reply.
    Pc(Reply),
    Nmea,
    /// It neither answered Connect nor sent a sentence.
    Unknown,
}

/// Sends Connect at the rate of PC mode, and returns the reply if there is one.
pub(crate) fn try_pc_mode<S: FixSink>(client: &mut Client<NmeaPort<S>>) -> Result<Option<Reply>> {
    client.port().port.set_baud(PC_BAUD)?;
    client.try_connect(CONNECT_TIMEOUT)
}

/// Alternates between sending Connect and listening for NMEA, up to [`MAX_ROUNDS`] times. Connect
/// goes first, since the callers need PC mode.
pub(crate) fn find_mode<S: FixSink>(
    client: &mut Client<NmeaPort<S>>,
    shutdown: &Shutdown,
) -> Result<Mode> {
    for _ in 0..MAX_ROUNDS {
        if let Some(reply) = try_pc_mode(client)? {
            return Ok(Mode::Pc(reply));
        }
        let nmea_port = client.port();
        nmea_port.port.set_baud(NMEA_BAUD)?;
        if nmea_port.await_sentence(SENTENCE_TIMEOUT, shutdown)? {
            return Ok(Mode::Nmea);
        }
        // A shutdown cuts the listening short, and must not pass for a silent handset.
        shutdown.check()?;
    }
    Ok(Mode::Unknown)
}
