//! `trackbox status`

use std::io::IsTerminal;
use std::path::Path;
use std::time::Duration;

use clap::Args;
use serde::Serialize;

use super::output::{say_json, stream};
use super::status_text::describe;
use super::{Global, Outcome};
use crate::collector::{self, JobRecord, ask_collector};
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::Timestamp;
use crate::report::printable;
use crate::store::{Filter, Follower, Store, Topic};
use crate::sync::SyncRecord;
use crate::threads::Shutdown;
use crate::transfer::PullReport;

const REFRESH: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1B[H\x1B[2J";

#[derive(Args)]
pub(super) struct Status {
    /// Print JSON; with --watch, a line of it each second
    #[arg(long)]
    json: bool,
    /// Refresh every second until stopped
    #[arg(long)]
    watch: bool,
}

/// What the collector says, and what the file says.
#[derive(Serialize)]
pub(super) struct Overview {
    pub running: bool,
    /// Running, writing, and receiving from every source.
    pub healthy: bool,
    #[serde(flatten)]
    pub collector: collector::Status,
    pub database: String,
    pub file_bytes: u64,
    pub fixes: i64,
    pub vehicles: Vec<VehicleStatus>,
    pub exports: Vec<JobRecord>,
    pub sync: Vec<SyncStatus>,
}

#[derive(Serialize)]
pub(super) struct VehicleStatus {
    pub name: String,
    pub last_time: Option<Timestamp>,
    pub last_pull: Option<PullReport>,
}

#[derive(Serialize)]
pub(super) struct SyncStatus {
    pub server: String,
    /// Rows that it has yet to get.
    pub backlog: u64,
    pub last_time: Option<Timestamp>,
}

impl Status {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let database = global.settings()?.database;
        let shutdown = if self.watch { Shutdown::on_signals()? } else { Shutdown::default() };
        loop {
            let overview = Overview::of(&database)?;
            let is_read = match (self.json, self.watch) {
                (true, false) => say_json(&overview).map(|()| true)?,
                (true, true) => {
                    stream(|out| Ok(writeln!(out, "{}", serde_json::to_string(&overview)?)?))?
                }
                (false, _) => stream(|out| {
                    if self.watch {
                        write!(
                            out,
                            "{}",
                            if std::io::stdout().is_terminal() { CLEAR_SCREEN } else { "\n" }
                        )?;
                    }
                    describe(&overview)
                        .iter()
                        .try_for_each(|line| Ok(writeln!(out, "{}", printable(line))?))
                })?,
            };
            if !self.watch || !is_read || !shutdown.sleep(REFRESH) {
                return Ok(Outcome::of(overview.healthy || self.watch));
            }
        }
    }
}

impl Overview {
    fn of(database: &Path) -> Result<Self> {
        let (answer, store) = (ask_collector(database)?, Store::open_existing(database)?);
        let mut last_times = std::collections::BTreeMap::new();
        store.scan(Layer::Vehicles, &Filter::default(), &mut |vehicle: &Feature| {
            last_times.insert(vehicle.value("name").to_string(), vehicle.time("last_time"));
            Ok(())
        })?;
        let vehicles = store.vehicles()?.into_iter().map(|vehicle| {
            let (name, last_pull) =
                (vehicle.to_string(), store.recall(Topic::Pull, vehicle.as_str())?);
            Ok(VehicleStatus {
                last_time: last_times.get(&name).copied().flatten(),
                name,
                last_pull,
            })
        });
        let mut sync = Vec::new();
        for follower in store.followers()? {
            if let Follower::Sync(server) = &follower {
                let last_time =
                    store.recall::<SyncRecord>(Topic::Sync, server)?.and_then(|record| record.time);
                sync.push(SyncStatus {
                    server: server.clone(),
                    backlog: store.backlog(&follower)?,
                    last_time,
                });
            }
        }
        Ok(Self {
            running: answer.is_some(),
            healthy: answer.as_ref().is_some_and(collector::Status::is_healthy),
            collector: answer.unwrap_or_default(),
            database: database.display().to_string(),
            file_bytes: Store::bytes_on_disk(database),
            fixes: store.statistics(Layer::Fixes)?.0,
            vehicles: vehicles.collect::<Result<_>>()?,
            exports: store
                .recall_all(Topic::Export)?
                .into_iter()
                .map(|(_, record)| record)
                .collect(),
            sync,
        })
    }
}
