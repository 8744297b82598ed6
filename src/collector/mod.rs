//! The long-running process behind `trackbox run`: a thread for each of the [`sources`], one
//! [`writer`] thread, and a thread for each of the background [`tasks`].
//!
//! A source is a GPS device on a port. Sources only fill the [`buffer`], so no disk, lock or export
//! ever stalls a port.

mod buffer;
pub(crate) mod corrections;
mod live_file;
mod reload;
mod served_file;
mod shared;
mod sources;
mod status;
mod tasks;
mod thinning;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use served_file::ServedFile;
pub(crate) use status::overview::{Overview, UnfinishedCorrection, VehicleStatus};
pub(crate) use status::socket::ask_collector;
pub(crate) use status::{SourceState, SourceStatus, Status};
#[cfg(test)]
pub(crate) use tasks::exports::run_job;
pub(crate) use tasks::exports::{JOB_STATE, correct_exports};

use self::buffer::Buffer;
use self::live_file::LiveFile;
use self::reload::ReloadTrigger;
use self::shared::Shared;
use self::status::board::StatusBoard;
use self::status::socket::StatusSocket;
use self::tasks::housekeeping::HousekeepingSettings;
use self::tasks::{exports, forwarding, housekeeping, inbox, recovery, serving, syncing};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::platform::advice::EXAMPLE_PORT;
use crate::platform::{ServiceState, process};
use crate::plural::counted;
use crate::settings::{
    ForwardSettings, InboxSettings, Job, ServeSettings, Settings, Source, SyncSettings,
};
use crate::threads::{Shutdown, Worker};

/// How long a task that is asked to stop gets to finish what it is doing.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);
/// How often the main thread looks for a reload, and for a writer that has died.
const TICK: Duration = Duration::from_millis(200);

/// The service manager's watchdog gets this many keepalives in each of its timeouts, so that one
/// late keepalive does not cause a restart.
const KEEPALIVES_PER_TIMEOUT: u32 = 4;

/// The warning for a database with large pages. A commit rewrites whole pages, which wears out an
/// SD card.
const COMPACT_ADVICE: &str = "logging to this file writes three times as much as it needs to; to \
    spare the card, stop the collector and run `trackbox db compact` once";

/// A source or a background task, with all the settings that its thread uses. A reload compares
/// these values, and restarts only the tasks that differ.
#[derive(Debug, Clone, PartialEq)]
enum Task {
    Source(Source),
    Exports(Vec<Job>),
    Inbox(InboxSettings),
    Sync(SyncSettings),
    Forward(Vec<ForwardSettings>),
    Serve(ServeSettings),
    Housekeeping(HousekeepingSettings),
    Recovery,
}

impl Task {
    /// The tasks that `settings` call for, in the order in which to start them.
    fn all_of(settings: &Settings) -> Result<Vec<Self>> {
        let mut tasks = Vec::new();
        // Forwarding starts before the sources, so that a new `[[forward]]` target misses no fix.
        // Without a settings file it does not start at all: its empty list of targets would delete
        // the messages that the database has queued for the targets of an earlier start.
        if settings.file.is_some() {
            tasks.push(Self::Forward(settings.forward.clone()));
        }
        tasks.extend(settings.sources.iter().cloned().map(Self::Source));
        tasks.push(Self::Exports(settings.jobs.clone()));
        tasks.extend(settings.inbox.clone().map(Self::Inbox));
        tasks.extend(settings.sync.clone().map(Self::Sync));
        tasks.extend(settings.serve.clone().map(Self::Serve));
        tasks.push(Self::Housekeeping(HousekeepingSettings::of(settings)?));
        tasks.push(Self::Recovery);
        Ok(tasks)
    }

    fn start(&self, shared: &Arc<Shared>) -> Result<Worker> {
        let shared = Arc::clone(shared);
        match self.clone() {
            Self::Source(source) => {
                let handle = shared.board.add_source(&source);
                Worker::spawn("source", move |shutdown| {
                    sources::run(&source, handle, &shared, &shutdown)
                })
            }
            Self::Exports(jobs) => {
                Worker::spawn("exports", move |shutdown| exports::run(&jobs, &shared, &shutdown))
            }
            Self::Inbox(inbox) => {
                Worker::spawn("inbox", move |shutdown| inbox::run(&inbox, &shared, &shutdown))
            }
            Self::Sync(sync) => {
                Worker::spawn("sync", move |shutdown| syncing::run(&sync, &shared, &shutdown))
            }
            Self::Forward(targets) => {
                // The targets are registered on this thread, so before any source starts. If that
                // fails, the task's own thread tries again and reports the error.
                forwarding::register_targets(&targets, &shared).ok();
                Worker::spawn("forward", move |shutdown| {
                    forwarding::run(&targets, &shared, &shutdown)
                })
            }
            Self::Serve(serve) => {
                Worker::spawn("serve", move |shutdown| serving::run(&serve, &shared, &shutdown))
            }
            Self::Housekeeping(settings) => Worker::spawn("housekeeping", move |shutdown| {
                housekeeping::run(&settings, &shared, &shutdown)
            }),
            Self::Recovery => {
                Worker::spawn("recovery", move |shutdown| recovery::run(&shared, &shutdown))
            }
        }
    }
}

/// A running collector. End it with [`stop`](Self::stop), or buffered fixes may be lost.
pub(crate) struct Collector {
    shared: Arc<Shared>,
    settings: Settings,
    tasks: Vec<(Task, Worker)>,
    writer: Worker,
    /// `None` if the socket could not be created.
    status_socket: Option<StatusSocket>,
}

impl Collector {
    /// Opens the database and starts all threads.
    pub fn start(settings: Settings) -> Result<Self> {
        check(&settings)?;
        let database = LiveFile::open(&settings.database)?;
        let shared =
            Arc::new(Shared { database, buffer: Buffer::default(), board: StatusBoard::default() });
        let for_writer = Arc::clone(&shared);
        let for_socket = Arc::clone(&shared);
        configure(&shared, &settings);
        let mut collector = Self {
            writer: Worker::spawn("writer", move |_| writer::run(&for_writer))?,
            status_socket: StatusSocket::serve(&settings.database, move || for_socket.status())?,
            tasks: Vec::new(),
            settings,
            shared,
        };
        tracing::info!("logging to {}", collector.settings.database.display());
        if collector.shared.database.store.lock().file().has_large_pages()? {
            tracing::warn!("{COMPACT_ADVICE}");
        }
        collector.update_tasks()?;
        Ok(collector)
    }

    /// Runs a collector until `shutdown`. On SIGHUP, or when the settings file is saved, it calls
    /// `load` and applies the new settings.
    pub fn run(
        settings: Settings,
        load: impl Fn() -> Result<Settings>,
        shutdown: &Shutdown,
    ) -> Result<()> {
        let mut reload = ReloadTrigger::watch(settings.file.as_deref())?;
        let mut collector = Self::start(settings)?;
        notify_service_manager(ServiceState::Ready);
        let keepalive_every =
            process::watchdog_timeout().map(|timeout| timeout / KEEPALIVES_PER_TIMEOUT);
        let mut last_keepalive = Instant::now();
        while shutdown.sleep(TICK) && !collector.writer.is_finished() {
            if reload.is_due() {
                let failure = load().and_then(|settings| collector.apply_settings(settings)).err();
                if let Some(error) = &failure {
                    tracing::error!("keeping the old settings: {}", error.on_one_line());
                }
                let problem = failure.as_ref().map(status::invalid_settings_problem);
                collector.shared.board.set_problem(status::INVALID_SETTINGS_KEY, problem);
            }
            // If the writer is stuck, no keepalive is sent, and the service manager restarts us.
            if keepalive_every.is_some_and(|every| last_keepalive.elapsed() >= every)
                && collector.shared.buffer.take_heartbeat()
            {
                notify_service_manager(ServiceState::Alive);
                last_keepalive = Instant::now();
            }
        }
        notify_service_manager(ServiceState::Stopping);
        let has_failed = collector.writer.is_finished();
        collector.stop()?;
        if has_failed { Err(Error::new("the writer stopped unexpectedly")) } else { Ok(()) }
    }

    fn apply_settings(&mut self, mut settings: Settings) -> Result<()> {
        check(&settings)?;
        if settings.database != self.settings.database {
            tracing::warn!("a new database takes effect only after a restart");
            settings.database.clone_from(&self.settings.database);
        }
        configure(&self.shared, &settings);
        self.settings = settings;
        self.update_tasks()?;
        tracing::info!("reloaded the settings");
        Ok(())
    }

    /// Stops the tasks that the settings no longer call for, and starts those that are missing.
    fn update_tasks(&mut self) -> Result<()> {
        let mut missing = Task::all_of(&self.settings)?;
        let mut outdated = Vec::new();
        for (task, worker) in std::mem::take(&mut self.tasks) {
            if let Some(index) = missing.iter().position(|wanted| *wanted == task) {
                missing.remove(index);
                self.tasks.push((task, worker));
            } else {
                outdated.push(worker);
            }
        }
        Worker::stop_all(outdated, STOP_TIMEOUT);
        for task in missing {
            let worker = task.start(&self.shared)?;
            self.tasks.push((task, worker));
        }
        Ok(())
    }

    pub fn status(&self) -> Status {
        self.shared.status()
    }

    /// Disconnects from handsets, commits what is left, and returns when that is on the disk.
    pub fn stop(self) -> Result<()> {
        Worker::stop_all(self.tasks.into_iter().map(|(_, worker)| worker), STOP_TIMEOUT);
        self.shared.buffer.close();
        // The writer limits its own retries, so it is waited for without a timeout.
        Worker::stop_all([self.writer], Duration::MAX);
        if let Some(socket) = self.status_socket {
            socket.close();
        }
        match self.shared.buffer.load().buffered {
            0 if self.shared.buffer.is_empty() => Ok(()),
            0 => Err(Error::new("waypoints or a week rollover could not be written anywhere")),
            lost => Err(Error::new(format!(
                "{lost} could not be written anywhere",
                lost = counted(lost, "fix")
            ))),
        }
    }
}

/// Refuses settings that leave the collector nothing to do, or with which a task could not start.
fn check(settings: &Settings) -> Result<()> {
    let has_task = !settings.jobs.is_empty()
        || settings.inbox.is_some()
        || settings.sync.is_some()
        || !settings.forward.is_empty()
        || settings.serve.is_some();
    if settings.sources.is_empty() && !has_task {
        return Err(Error::usage("there is no source to read").with_hint(format!(
            "give --port {EXAMPLE_PORT}, or --config with a [[source]]; \
             `trackbox config init` writes one"
        )));
    }
    if let Some(serve) = &settings.serve {
        serve.check_exposure()?;
    }
    if let Some(sync) = &settings.sync {
        // Built only to check the URL.
        crate::sync::Target::new(sync)?;
    }
    Ok(())
}

/// Applies the settings that need no thread to be restarted. Also shows any warning about the
/// settings in the log and in the status.
fn configure(shared: &Shared, settings: &Settings) {
    shared.buffer.configure(settings.commit_interval, settings.buffer_fixes);
    shared.buffer.set_parked_interval(settings.parked_interval);
    shared.database.set_thresholds(settings.thresholds);
    let mut warnings = settings.age_warnings();
    warnings.extend(settings.warnings(Timestamp::now()));
    for warning in &warnings {
        tracing::warn!("{warning}");
    }
    shared.board.set_problems("settings", &warnings);
}

fn notify_service_manager(state: ServiceState) {
    if let Err(cause) = process::notify_service_manager(state) {
        tracing::debug!("cannot tell the service manager: {cause}");
    }
}
