//! What the collector says and what the file says, together.

use std::path::Path;

use serde::Serialize;

use super::Status;
use super::socket::ask_collector;
use crate::collector::JobRecord;
use crate::collector::tasks::forwarding::problem_name;
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Timestamp, Vehicle};
use crate::store::{Consumer, Deliveries, Filter, Store, Topic};
use crate::sync::SyncRecord;
use crate::transfer::Pulled;

#[derive(Serialize)]
pub(crate) struct Overview {
    pub running: bool,
    /// Running, writing, and receiving from every source.
    pub healthy: bool,
    #[serde(flatten)]
    pub collector: Status,
    pub database: String,
    pub file_bytes: u64,
    pub fixes: i64,
    pub vehicles: Vec<VehicleStatus>,
    pub exports: Vec<JobRecord>,
    pub sync: Vec<SyncStatus>,
    pub forward: Vec<ForwardStatus>,
    /// Those that have yet to be finished in this file.
    pub corrections: Vec<UnfinishedCorrection>,
}

#[derive(Serialize)]
pub(crate) struct UnfinishedCorrection {
    pub number: i64,
    pub kind: &'static str,
    pub vehicle: Vehicle,
    /// `pending`, or `applied` while bytes of erased rows linger in the file.
    pub state: &'static str,
}

#[derive(Serialize)]
pub(crate) struct ForwardStatus {
    pub name: String,
    /// Messages that it has yet to get.
    pub backlog: u64,
    #[serde(flatten)]
    pub deliveries: Deliveries,
    pub problem: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct VehicleStatus {
    pub name: String,
    pub last_time: Option<Timestamp>,
    pub last_pull: Option<Pulled>,
}

#[derive(Serialize)]
pub(crate) struct SyncStatus {
    pub server: String,
    /// Rows that it has yet to get.
    pub backlog: u64,
    /// When it last had everything.
    pub last_time: Option<Timestamp>,
    /// When it last took anything, and how long ago that is.
    pub last_success: Option<Timestamp>,
    pub age_s: Option<f64>,
}

impl Overview {
    pub fn of(database: &Path) -> Result<Self> {
        Self::new(ask_collector(database)?, &Store::open_existing(database)?)
    }

    /// `answer` is the status of the file's collector, if one runs.
    pub(in crate::collector) fn new(answer: Option<Status>, store: &Store) -> Result<Self> {
        let database = store.path();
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
        for consumer in store.consumers()? {
            if let Consumer::Sync(server) = &consumer {
                let record: SyncRecord = store.recall(Topic::Sync, server)?.unwrap_or_default();
                sync.push(SyncStatus {
                    server: server.clone(),
                    backlog: store.backlog(&consumer)?,
                    last_time: record.time,
                    last_success: record.last_success(),
                    age_s: record.age().map(|age| age.as_secs_f64()),
                });
            }
        }
        let forward = store.outboxes()?.into_iter().map(|(name, backlog, deliveries)| {
            let problem = answer.as_ref().and_then(|all| all.problems.get(&problem_name(&name)));
            ForwardStatus { problem: problem.cloned(), name, backlog, deliveries }
        });
        Ok(Self {
            corrections: store
                .unfinished_corrections()?
                .into_iter()
                .map(|entry| UnfinishedCorrection {
                    number: entry.number,
                    kind: entry.correction.action.name(),
                    vehicle: entry.correction.vehicle,
                    state: entry.state.as_str(),
                })
                .collect(),
            forward: forward.collect(),
            running: answer.is_some(),
            healthy: answer.as_ref().is_some_and(Status::is_healthy),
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
