//! The long-running process: a thread for each source, one writer, and the chores around them.
//!
//! Sources only fill the [`buffer`], so no disk, lock or export ever stalls a port.

mod buffer;
mod live_file;
mod reload;
mod shared;
mod sources;
mod status;
mod tasks;
mod thinning;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use live_file::report_damage;
pub(crate) use status::overview::{Overview, VehicleStatus};
pub(crate) use status::socket::ask_collector;
pub(crate) use status::{SourceState, SourceStatus, Status};
#[cfg(test)]
pub(crate) use tasks::exports::run_job;
pub(crate) use tasks::exports::{JobRecord, correct_exports};
pub(crate) use tasks::housekeeping::claims_of;
pub(crate) use tasks::serving::ServedFile;

use self::buffer::Buffer;
use self::live_file::LiveFile;
use self::reload::Reload;
use self::shared::Shared;
use self::status::board::Board;
use self::tasks::housekeeping::Household;
use self::tasks::{exports, forwarding, housekeeping, inbox, recovery, serving, syncing};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::platform::advice::EXAMPLE_PORT;
use crate::platform::{Stage, process};
use crate::settings::{ForwardSettings, Inbox, Job, ServeSettings, Settings, Source, SyncSettings};
use crate::threads::{Shutdown, Worker};

/// How long a thread gets to finish what it is doing.
const PATIENCE: Duration = Duration::from_secs(3);
const TICK: Duration = Duration::from_millis(200);

/// For a file that an earlier version created with large pages.
const COMPACT_ADVICE: &str = "logging to this file writes three times as much as it needs to; to \
    spare the card, stop the collector and run `trackbox db compact` once";

/// Something that has a thread of its own. A reload restarts only those that differ.
#[derive(Debug, Clone, PartialEq)]
enum Task {
    Source(Source),
    Exports(Vec<Job>),
    Inbox(Inbox),
    Sync(SyncSettings),
    Forward(Vec<ForwardSettings>),
    Serve(ServeSettings),
    Housekeeping(Household),
    Recovery,
}

impl Task {
    fn all_of(settings: &Settings) -> Result<Vec<Self>> {
        let chores = [
            Some(Self::Exports(settings.jobs.clone())),
            settings.inbox.clone().map(Self::Inbox),
            settings.sync.clone().map(Self::Sync),
            settings.serve.clone().map(Self::Serve),
            Some(Self::Housekeeping(Household::of(settings)?)),
            Some(Self::Recovery),
        ];
        let sources = settings.sources.iter().cloned().map(Self::Source);
        // Ahead of the sources, so that a new target misses nothing. Without a configuration, the
        // file keeps the targets that it has.
        let forward = settings.file.as_ref().map(|_| Self::Forward(settings.forward.clone()));
        Ok(forward.into_iter().chain(sources).chain(chores.into_iter().flatten()).collect())
    }

    fn start(&self, shared: &Arc<Shared>) -> Result<Worker> {
        let shared = Arc::clone(shared);
        match self.clone() {
            Self::Source(source) => {
                let entry = shared.board.add_source(&source);
                Worker::spawn("source", move |shutdown| {
                    sources::run(&source, entry, &shared, &shutdown)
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
                // The chore tries again, and says what is wrong.
                forwarding::enrol(&targets, &shared).ok();
                Worker::spawn("forward", move |shutdown| {
                    forwarding::run(&targets, &shared, &shutdown)
                })
            }
            Self::Serve(serve) => {
                Worker::spawn("serve", move |shutdown| serving::run(&serve, &shared, &shutdown))
            }
            Self::Housekeeping(household) => Worker::spawn("housekeeping", move |shutdown| {
                housekeeping::run(&household, &shared, &shutdown)
            }),
            Self::Recovery => {
                Worker::spawn("recovery", move |shutdown| recovery::run(&shared, &shutdown))
            }
        }
    }
}

pub(crate) struct Collector {
    shared: Arc<Shared>,
    settings: Settings,
    tasks: Vec<(Task, Worker)>,
    writer: Worker,
    status_socket: Option<Worker>,
}

impl Collector {
    pub fn start(settings: Settings) -> Result<Self> {
        check(&settings)?;
        let database = LiveFile::open(&settings.database)?;
        let shared =
            Arc::new(Shared { database, buffer: Buffer::default(), board: Board::default() });
        let for_writer = Arc::clone(&shared);
        configure(&shared, &settings);
        let mut collector = Self {
            writer: Worker::spawn("writer", move |_| writer::run(&for_writer))?,
            status_socket: status::socket::serve(&shared)?,
            tasks: Vec::new(),
            settings,
            shared,
        };
        tracing::info!("logging to {}", collector.settings.database.display());
        if collector.shared.database.store.lock().has_large_pages()? {
            tracing::warn!("{COMPACT_ADVICE}");
        }
        collector.fit_tasks()?;
        Ok(collector)
    }

    /// Runs until `shutdown`, and takes up what `load` gives on SIGHUP or when the file is saved.
    pub fn run(
        settings: Settings,
        load: impl Fn() -> Result<Settings>,
        shutdown: &Shutdown,
    ) -> Result<()> {
        let mut reload = Reload::watch(settings.file.as_deref())?;
        let mut collector = Self::start(settings)?;
        announce(Stage::Ready);
        let (watchdog, mut fed) = (process::watchdog(), Instant::now());
        while shutdown.sleep(TICK) && !collector.writer.is_finished() {
            if reload.is_due()
                && let Err(error) = load().and_then(|settings| collector.adopt(settings))
            {
                tracing::error!("keeping the old settings: {}", error.on_one_line());
            }
            // Only a writer that still comes round is worth keeping alive.
            if watchdog.is_some_and(|limit| fed.elapsed() >= limit / 4)
                && collector.shared.buffer.take_heartbeat()
            {
                announce(Stage::Alive);
                fed = Instant::now();
            }
        }
        announce(Stage::Stopping);
        let has_failed = collector.writer.is_finished();
        collector.stop()?;
        if has_failed { Err(Error::new("the writer stopped unexpectedly")) } else { Ok(()) }
    }

    fn adopt(&mut self, mut settings: Settings) -> Result<()> {
        check(&settings)?;
        if settings.database != self.settings.database {
            tracing::warn!("a new database takes effect only after a restart");
            settings.database.clone_from(&self.settings.database);
        }
        configure(&self.shared, &settings);
        self.settings = settings;
        self.fit_tasks()?;
        tracing::info!("reloaded the settings");
        Ok(())
    }

    fn fit_tasks(&mut self) -> Result<()> {
        let mut wanted = Task::all_of(&self.settings)?;
        let mut is_unwanted = |task: &Task| {
            wanted.iter().position(|other| other == task).map(|at| wanted.remove(at)).is_none()
        };
        let outdated = self.tasks.extract_if(.., |(task, _)| is_unwanted(task));
        Worker::stop_all(outdated.map(|(_, worker)| worker), PATIENCE);
        for task in wanted {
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
        Worker::stop_all(self.tasks.into_iter().map(|(_, worker)| worker), PATIENCE);
        self.shared.buffer.close();
        Worker::stop_all([self.writer], Duration::MAX);
        status::socket::close(self.status_socket, &self.shared);
        match self.shared.buffer.load().buffered {
            0 => Ok(()),
            lost => Err(Error::new(format!("{lost} fixes could not be written anywhere"))),
        }
    }
}

fn check(settings: &Settings) -> Result<()> {
    let has_chore = !settings.jobs.is_empty()
        || settings.inbox.is_some()
        || settings.sync.is_some()
        || !settings.forward.is_empty()
        || settings.serve.is_some();
    if settings.sources.is_empty() && !has_chore {
        return Err(Error::usage("there is no source to read").with_hint(format!(
            "give --port {EXAMPLE_PORT}, or --config with a [[source]]; \
             `trackbox config init` writes one"
        )));
    }
    settings.serve.iter().try_for_each(ServeSettings::check_exposure)?;
    settings.sync.iter().try_for_each(|sync| crate::sync::Target::new(sync).map(drop))
}

fn configure(shared: &Shared, settings: &Settings) {
    shared.buffer.configure(settings.commit_interval, settings.buffer_fixes);
    shared.buffer.set_parked_interval(settings.parked_interval);
    shared.database.set_thresholds(settings.thresholds);
    let doubts = [settings.unclear_ages(), settings.doubts(Timestamp::now())].concat();
    doubts.iter().for_each(|doubt| tracing::warn!("{doubt}"));
    shared.board.set_problem("settings", (!doubts.is_empty()).then(|| doubts.join("; ")));
}

fn announce(stage: Stage) {
    if let Err(cause) = process::announce(stage) {
        tracing::debug!("cannot tell the service manager: {cause}");
    }
}
