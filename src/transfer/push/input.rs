//! Checks a file's records before a push (an upload to a handset), and gives them names that the
//! protocol can carry. This needs no handset.

use crate::error::{Error, Result, quoted};
use crate::format::Item;
use crate::handset::{Dialect, MAX_RECORDS};
use crate::model::{Route, Trace, Waypoint};

/// A file's records, with the names that they will have on the handset.
#[derive(Debug, Default)]
pub(crate) struct PushInput {
    pub(super) waypoints: Vec<Waypoint>,
    pub(super) routes: Vec<Route>,
    pub(super) traces: Vec<Trace>,
    /// Messages for the user about what will be left out or renamed.
    pub(super) notes: Vec<String>,
}

impl PushInput {
    pub fn new(items: Vec<Item>, dialect: &Dialect) -> Result<Self> {
        let mut input = Self::default();
        for item in items {
            match item {
                Item::Waypoint(mut waypoint) => {
                    let fallback = format!("WPT{}", input.waypoints.len() + 1);
                    input.make_sendable(&mut waypoint.name, fallback, dialect);
                    input.waypoints.push(waypoint);
                }
                Item::Route(mut route) => {
                    let fallback = format!("Route {}", input.routes.len() + 1);
                    input.make_sendable(&mut route.name, fallback, dialect);
                    // A route's unnamed points get a name later, in `PushPlan`, which knows the
                    // handset's waypoints.
                    for point in &mut route.points {
                        let no_fallback = String::new();
                        input.make_sendable(&mut point.name, no_fallback, dialect);
                    }
                    input.routes.push(route);
                }
                Item::Trace(mut trace) => {
                    let fallback = format!("Track {}", input.traces.len() + 1);
                    input.make_sendable(&mut trace.name, fallback, dialect);
                    input.traces.push(trace);
                }
                Item::Zone(zone) => input.notes.push(format!(
                    "the polygon {} is left out: a handset has none",
                    quoted(&zone.name)
                )),
            }
        }
        let members: usize = input.routes.iter().map(|route| route.points.len()).sum();
        match input.waypoints.len() + input.routes.len() + input.traces.len() {
            0 => Err(Error::new("it holds no waypoint, route or track")
                .with_hint("check that it is the right file")),
            records if records + members > MAX_RECORDS as usize => {
                Err(Error::new(format!("it holds over {MAX_RECORDS} records"))
                    .with_hint("send only what is needed"))
            }
            _ => Ok(input),
        }
    }

    /// Changes `name` to one that a request can carry, or to `fallback` if nothing of it is left.
    fn make_sendable(&mut self, name: &mut String, fallback: String, dialect: &Dialect) {
        let mut sendable = dialect.sendable_name(name);
        if sendable.is_empty() {
            sendable = fallback;
        }
        let note = format!("the name {} will change to {}", quoted(name), quoted(&sendable));
        if sendable != *name && !name.is_empty() && !self.notes.contains(&note) {
            self.notes.push(note);
        }
        // Some text in GBK, the Chinese encoding in which names are sent by default, is also valid
        // UTF-8, and is read as that unless the encoding is set.
        let misread = dialect.read_text(&dialect.write_text(&sendable));
        if misread != sendable {
            let sent = quoted(&sendable);
            let misread = quoted(&misread);
            self.notes.push(format!(
                "the name {sent} will be pulled back as {misread}, unless encoding is set to gbk"
            ));
        }
        *name = sendable;
    }
}
