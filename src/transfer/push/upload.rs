//! Checks a file for a push, before the handset is so much as asked.

use crate::error::{Error, Result, quoted};
use crate::format::Item;
use crate::handset::{Dialect, MAX_RECORDS};
use crate::model::{Route, Trace, Waypoint};

/// A file's records, with the names that they will have on the handset.
#[derive(Debug, Default)]
pub(crate) struct Upload {
    pub(super) waypoints: Vec<Waypoint>,
    pub(super) routes: Vec<Route>,
    pub(super) traces: Vec<Trace>,
    /// What will be different on the handset.
    pub(super) notes: Vec<String>,
}

impl Upload {
    pub fn new(items: Vec<Item>, dialect: &Dialect) -> Result<Self> {
        let mut upload = Self::default();
        for item in items {
            match item {
                Item::Waypoint(mut waypoint) => {
                    upload.rename(
                        &mut waypoint.name,
                        format!("WPT{}", upload.waypoints.len() + 1),
                        dialect,
                    );
                    upload.waypoints.push(waypoint);
                }
                Item::Route(mut route) => {
                    upload.rename(
                        &mut route.name,
                        format!("Route {}", upload.routes.len() + 1),
                        dialect,
                    );
                    // Members without a name get one when it is known what the handset has.
                    for point in &mut route.points {
                        upload.rename(&mut point.name, String::new(), dialect);
                    }
                    upload.routes.push(route);
                }
                Item::Trace(mut trace) => {
                    upload.rename(
                        &mut trace.name,
                        format!("Track {}", upload.traces.len() + 1),
                        dialect,
                    );
                    upload.traces.push(trace);
                }
                Item::Zone(zone) => upload.notes.push(format!(
                    "the polygon {} is left out: a handset has none",
                    quoted(&zone.name)
                )),
            }
        }
        let members: usize = upload.routes.iter().map(|route| route.points.len()).sum();
        match upload.waypoints.len() + upload.routes.len() + upload.traces.len() {
            0 => Err(Error::new("it holds no waypoint, route or track")
                .with_hint("check that it is the right file")),
            records if records + members > MAX_RECORDS as usize => {
                Err(Error::new(format!("it holds over {MAX_RECORDS} records"))
                    .with_hint("send only what is needed"))
            }
            _ => Ok(upload),
        }
    }

    fn rename(&mut self, name: &mut String, fallback: String, dialect: &Dialect) {
        let sendable =
            Some(dialect.sendable(name)).filter(|name| !name.is_empty()).unwrap_or(fallback);
        let note = format!("the name {} will change to {}", quoted(name), quoted(&sendable));
        if sendable != *name && !name.is_empty() && !self.notes.contains(&note) {
            self.notes.push(note);
        }
        let misread = dialect.read_text(&dialect.write_text(&sendable));
        if misread != sendable {
            let (sent, misread) = (quoted(&sendable), quoted(&misread));
            self.notes.push(format!(
                "the name {sent} will be pulled back as {misread}, unless encoding is set to gbk"
            ));
        }
        *name = sendable;
    }
}
