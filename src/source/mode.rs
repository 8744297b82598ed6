//! Finding out which mode a device is in. A person chooses it in a menu; no command does.

use std::time::Duration;

use super::{Line, Listener};
use crate::error::Result;
use crate::handset::{Client, NMEA_BAUD, PC_BAUD, Reply};
use crate::threads::Shutdown;

/// The most likely first.
pub(crate) const COMMON_BAUDS: [u32; 7] = [4800, 9600, 38_400, 115_200, 57_600, 19_200, 230_400];

/// Long enough for a device that sends once a second, and for two tries at Connect.
const LISTEN: Duration = Duration::from_millis(1300);
const KNOCK: Duration = Duration::from_millis(1200);

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Mode {
    /// With the reply to Connect.
    Pc(Reply),
    Nmea,
    Unknown,
}

/// Sends Connect at the rate of PC mode, and returns the reply if there is one.
pub(crate) fn knock<L: Listener>(client: &mut Client<Line<L>>) -> Result<Option<Reply>> {
    client.port().port.set_baud(PC_BAUD)?;
    client.try_connect(KNOCK)
}

/// For a command that needs PC mode: tries for that, and failing it listens for NMEA.
pub(crate) fn find_mode<L: Listener>(
    client: &mut Client<Line<L>>,
    shutdown: &Shutdown,
) -> Result<Mode> {
    for _ in 0..3 {
        if let Some(reply) = knock(client)? {
            return Ok(Mode::Pc(reply));
        }
        let line = client.port();
        line.port.set_baud(NMEA_BAUD)?;
        if line.await_sentence(LISTEN, shutdown)? {
            return Ok(Mode::Nmea);
        }
    }
    Ok(Mode::Unknown)
}
