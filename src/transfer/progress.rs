//! What a transfer to or from a handset reports to a progress bar or to the collector's status.

/// How far a transfer has come in its current list of records or points.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress<'a> {
    /// What `done` and `total` count, such as "waypoints" or "points sent".
    pub task: &'a str,
    pub done: u32,
    pub total: u32,
}
