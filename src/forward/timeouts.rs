//! The time limits that forwarding over HTTP and over MQTT share.

use std::time::Duration;

/// For one message, from the name lookup to the acknowledgement.
pub(super) const SEND_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 30 });

/// How long an idle connection is kept. Keeping it saves a handshake, which costs as much data as
/// ten messages. After a longer time, a mobile network has often dropped it without notice.
pub(super) const MAX_IDLE: Duration = Duration::from_secs(130);
