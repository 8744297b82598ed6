//! The web server's access to a PostGIS server, and to the status of the boxes that sync to it.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Instant;

use serde_json::json;

use super::DataSource;
use super::exposition::{Exposition, label, unix_seconds};
use crate::error::{Kind, Result};
use crate::problem_log::ProblemLog;
use crate::read::{LayerReader, describe_partial_zones};
use crate::sync::{ReadOnlyServer, ServerReader, SyncedBox};
use crate::threads::locked;

pub(crate) struct ServedPostgis {
    server: ReadOnlyServer,
    outage: Mutex<ProblemLog>,
}

impl ServedPostgis {
    /// Fails if the server refuses the login or has no tables. One that cannot be reached may only
    /// be starting, so that is a warning.
    pub fn open(server: ReadOnlyServer) -> Result<Self> {
        let served = Self { server, outage: Mutex::default() };
        match served.with_reader(None, |reader| reader.vehicles()) {
            Err(error) if error.kind() != Kind::Unreachable => Err(error),
            _ => Ok(served),
        }
    }

    /// Runs `work`, and logs when an outage begins or ends.
    fn with_reader<T>(
        &self,
        deadline: Option<Instant>,
        work: impl FnOnce(&ServerReader) -> Result<T>,
    ) -> Result<T> {
        let result = self.server.read(deadline, work);
        let mut outage = locked(&self.outage);
        match &result {
            Ok(_) => outage.resolve(format_args!("{} answers again", self.server.target().name())),
            Err(error) if error.kind() == Kind::Unreachable => {
                outage.report(error, "the page says so, and each request tries again");
            }
            Err(_) => {}
        }
        result
    }
}

impl DataSource for ServedPostgis {
    fn read(
        &self,
        deadline: Instant,
        work: &mut dyn FnMut(&dyn LayerReader) -> Result<()>,
    ) -> Result<()> {
        self.with_reader(Some(deadline), |reader| work(reader))
    }

    /// What `page/api.js` calls `ServerStatus`.
    fn status(&self, deadline: Instant) -> Result<Vec<u8>> {
        self.with_reader(Some(deadline), |reader| {
            let zones = describe_partial_zones(reader)?.map(|it| ("zones", it.on_one_line()));
            Ok(serde_json::to_vec(&json!({
                "server": self.server.target().name(),
                "boxes": reader.boxes()?,
                "problems": BTreeMap::from_iter(zones),
            }))?)
        })
    }

    fn metrics(&self, deadline: Instant) -> Result<String> {
        let boxes = match self.with_reader(Some(deadline), |reader| reader.boxes()) {
            Err(error) if error.kind() == Kind::Unreachable => None,
            boxes => Some(boxes?),
        };
        let last_sync = |synced: &SyncedBox| {
            let id = label("box", synced.id.as_deref()?);
            let name = label("name", synced.name.as_deref().unwrap_or_default());
            Some((format!("{id},{name}"), unix_seconds(synced.last_sync?)))
        };
        let mut out = Exposition::default();
        out.add_one("server_up", "Whether the PostGIS server answers.", f64::from(boxes.is_some()));
        out.add(
            "box_last_sync_timestamp_seconds",
            "When the box last synced, by the server's clock.",
            boxes.iter().flatten().filter_map(last_sync),
        );
        Ok(out.0)
    }
}
