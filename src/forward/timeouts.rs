//! The time limits that HTTP and MQTT share.

use std::time::Duration;

/// For one message, from the name lookup to the acknowledgement.
pub(super) const SEND_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 30 });

/// How long a connection is kept between messages, since a handshake costs as much data as ten of
/// them. A mobile network has often dropped a connection that was idle for longer, without notice.
pub(super) const MAX_IDLE: Duration = Duration::from_secs(130);
