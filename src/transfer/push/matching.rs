//! Whether a *remote* value, read from the handset, is what sending a *local* one from the file
//! would have left there. A handset may round positions and truncate names.

use crate::handset::Dialect;
use crate::model::{Position, Waypoint};

/// A handset may keep as few as five decimals of a degree.
const POSITION_TOLERANCE_M: f64 = 1.5;
/// We assume that no handset truncates a name to fewer bytes than this.
const MIN_TRUNCATED_NAME_BYTES: usize = 6;

pub(super) fn is_same_place(a: Position, b: Position) -> bool {
    a.rough_distance_m(b) <= POSITION_TOLERANCE_M
}

pub(super) fn is_same_name(dialect: &Dialect, remote: &str, local: &str) -> bool {
    if remote == local {
        return true;
    }
    let sent = dialect.write_text(local);
    let min_length = MIN_TRUNCATED_NAME_BYTES.min(sent.len());
    (min_length..=sent.len()).rev().any(|length| dialect.read_text(&sent[..length]) == remote)
}

/// `remote` is `None` for a waypoint that cannot be read, which matches nothing.
pub(super) fn is_same_waypoint(
    dialect: &Dialect,
    remote: Option<&Waypoint>,
    local: &Waypoint,
) -> bool {
    remote.is_some_and(|remote| {
        is_same_place(remote.position, local.position)
            && is_same_name(dialect, &remote.name, &local.name)
    })
}
