//! All that `trackbox status` shows: the running collector's status, and what the database records
//! of vehicles, exports, syncs and corrections. The fields' names are the keys of its JSON.
//!
//! A *correction* is an erasure, a rename or an undone import. A *pull* reads a handset's stored
//! records.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::socket::ask_collector;
use super::{INVALID_SETTINGS_KEY, Status, forward_problem_key, invalid_settings_problem};
use crate::collector::JOB_STATE;
use crate::collector::tasks::exports::JobState;
use crate::error::{Error, Kind, Result};
use crate::layer::{Feature, Layer};
use crate::model::{Timestamp, Vehicle};
use crate::names::in_natural_order;
use crate::plural::counted;
use crate::store::{Backlog, Consumer, DatabaseFile, Deliveries, Filter, Store};
use crate::sync::{SYNC_STATE, SyncState};
use crate::transfer::{LAST_PULL, PullReport};

/// The key under which the status lists a stored value that cannot be read.
const UNREADABLE_KEY: &str = "unreadable";
/// The key under which it lists a roads file that is lost.
const ROADS_KEY: &str = "roads";

/// The state of a database and of its collector. If no collector runs, `collector` has no
/// sources, and only the problems that the database itself shows.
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
    pub exports: Vec<JobState>,
    pub sync: Vec<SyncStatus>,
    pub forward: Vec<ForwardStatus>,
    pub corrections: Vec<UnfinishedCorrection>,
}

/// A correction that is recorded in the database, but not fully carried out.
#[derive(Serialize)]
pub(crate) struct UnfinishedCorrection {
    pub number: i64,
    pub kind: &'static str,
    pub vehicle: Vehicle,
    /// `pending`, or `applied` while bytes of erased rows linger in the file.
    pub state: &'static str,
}

/// The deliveries to one `[[forward]]` target.
#[derive(Serialize)]
pub(crate) struct ForwardStatus {
    pub name: String,
    /// Messages that wait for the target.
    pub backlog: u64,
    /// Messages on which the target keeps failing. They are kept, and are not in `backlog`.
    pub set_aside: u64,
    #[serde(flatten)]
    pub deliveries: Deliveries,
    pub problem: Option<String>,
}

/// What the database has of a vehicle, whether or not a source is logging it now.
#[derive(Serialize)]
pub(crate) struct VehicleStatus {
    pub name: String,
    /// The time of the vehicle's newest fix.
    pub last_time: Option<Timestamp>,
    pub last_pull: Option<PullReport>,
}

/// The progress of the sync to one PostGIS server.
#[derive(Serialize)]
pub(crate) struct SyncStatus {
    pub server: String,
    /// Rows that the server has yet to get.
    pub backlog: u64,
    /// When the server last had everything.
    pub last_time: Option<Timestamp>,
    /// When the server last took rows, or was found to lack none.
    pub last_success: Option<Timestamp>,
    /// The time since `last_success`.
    pub age_s: Option<f64>,
}

impl Overview {
    /// Reads the database, and asks its collector over the status socket.
    pub fn of(database: &Path) -> Result<Self> {
        Self::new(ask_collector(database)?, &Store::open_existing(database)?)
    }

    /// Like [`Self::of`], while the settings cannot be loaded because of `error`. That is listed as
    /// a problem of the running collector. If none runs, it is returned: it is then the likely
    /// reason, and `database` may be a wrong guess.
    pub fn despite_invalid_settings(database: &Path, error: Error) -> Result<Self> {
        let Ok(Some(mut status)) = ask_collector(database) else { return Err(error) };
        status.problems.insert(INVALID_SETTINGS_KEY.into(), invalid_settings_problem(&error));
        Self::new(Some(status), &Store::open_existing(database)?)
    }

    /// `status` is that of the database's collector, if one runs.
    pub(in crate::collector) fn new(status: Option<Status>, store: &Store) -> Result<Self> {
        let running = status.is_some();
        let mut collector = status.unwrap_or_default();
        let vehicles = list_unless_damaged(vehicles(store), &mut collector)?;
        let sync = list_unless_damaged(sync_servers(store), &mut collector)?;
        let forward = list_unless_damaged(forward_targets(store, &collector), &mut collector)?;
        collector.problems.extend(forward.iter().filter_map(set_aside_problem));
        let roads = list_unless_damaged(store.roads_problem().map(Vec::from_iter), &mut collector)?;
        collector.problems.extend(roads.iter().map(|it| (ROADS_KEY.into(), it.on_one_line())));
        let exports = list_unless_damaged(JOB_STATE.get_all(store), &mut collector)?;
        let fixes = store.spatial().row_count(Layer::Fixes)?;
        Ok(Self {
            running,
            healthy: running && collector.is_healthy(),
            vehicles,
            sync,
            forward,
            corrections: unfinished_corrections(store)?,
            database: store.path().display().to_string(),
            file_bytes: DatabaseFile::bytes_on_disk(store.path()),
            fixes,
            exports: exports.into_iter().map(|(_job, state)| state).collect(),
            collector,
        })
    }
}

/// Turns a list that damage has made unreadable into an empty one, and adds the damage to `status`
/// as a risk. The rest of the status is needed most just when something is damaged.
fn list_unless_damaged<T>(list: Result<Vec<T>>, status: &mut Status) -> Result<Vec<T>> {
    match list {
        Err(error) if error.kind() == Kind::Damaged => {
            status.problems.insert(UNREADABLE_KEY.into(), error.on_one_line());
            status.risks.insert(UNREADABLE_KEY.into());
            Ok(Vec::new())
        }
        other => other,
    }
}

fn vehicles(store: &Store) -> Result<Vec<VehicleStatus>> {
    let mut last_times = BTreeMap::new();
    store.layers().scan(Layer::Vehicles, &Filter::default(), &mut |vehicle: &Feature| {
        last_times.insert(vehicle.value("name").to_string(), vehicle.time("last_time"));
        Ok(())
    })?;
    let mut vehicles = Vec::new();
    for vehicle in in_natural_order(store.layers().vehicles()?) {
        vehicles.push(VehicleStatus {
            name: vehicle.to_string(),
            last_time: last_times.get(vehicle.as_str()).copied().flatten(),
            last_pull: LAST_PULL.get(store, &vehicle)?,
        });
    }
    Ok(vehicles)
}

fn sync_servers(store: &Store) -> Result<Vec<SyncStatus>> {
    let mut servers = Vec::new();
    for consumer in store.change_log().consumers()? {
        let Consumer::Sync(server) = &consumer else { continue };
        let state: SyncState = SYNC_STATE.get(store, server)?.unwrap_or_default();
        servers.push(SyncStatus {
            server: server.clone(),
            backlog: store.change_log().backlog(&consumer)?,
            last_time: state.last_completed,
            last_success: state.last_success(),
            age_s: state.age().map(|age| age.as_secs_f64()),
        });
    }
    Ok(servers)
}

fn forward_targets(store: &Store, collector: &Status) -> Result<Vec<ForwardStatus>> {
    let mut targets = Vec::new();
    for Backlog { target: name, waiting, set_aside, deliveries } in store.outbox().backlogs()? {
        let problem = collector.problems.get(&forward_problem_key(&name)).cloned();
        targets.push(ForwardStatus {
            name,
            backlog: waiting.into(),
            set_aside: set_aside.into(),
            deliveries,
            problem,
        });
    }
    Ok(targets)
}

/// The key and the text of the problem that `target` has messages set aside, if it has.
fn set_aside_problem(target: &ForwardStatus) -> Option<(String, String)> {
    if target.set_aside == 0 {
        return None;
    }
    let messages = counted(target.set_aside, "message");
    let text = format!(
        "forwarding {} has set aside {messages}, on which the target keeps failing \
         (hint: see `trackbox outbox list`)",
        target.name
    );
    Some((format!("set aside {}", target.name), text))
}

fn unfinished_corrections(store: &Store) -> Result<Vec<UnfinishedCorrection>> {
    let mut corrections = Vec::new();
    for entry in store.corrections().unfinished()? {
        corrections.push(UnfinishedCorrection {
            number: entry.number,
            kind: entry.correction.action.name(),
            vehicle: entry.correction.vehicle,
            state: entry.state.as_str(),
        });
    }
    Ok(corrections)
}
