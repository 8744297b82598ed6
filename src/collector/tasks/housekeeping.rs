//! Keeps room on the disk: the reserve, retention, and warnings in good time.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use super::retention::{Present, Retention, Round};
use crate::collector::shared::Shared;
use crate::collector::status::forecast::Forecast;
use crate::collector::status::trouble::Trouble;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{DAY_MS, Timestamp};
use crate::settings::{Age, Job, Settings};
use crate::store::{Claim, Consumer, Store, Topic, Undelivered};
use crate::sync::Target;
use crate::threads::Shutdown;
use crate::transfer::redate;

const TICK: Duration = Duration::from_secs(1);
const FORECAST_EVERY: Duration = Duration::from_secs(5);
/// Pruning comes when this much more data has grown old, or sooner with a short `retention`.
const STEP: Duration = Duration::from_secs(3600);
/// While it is held back or has failed, it looks again this often.
const RETRY: Duration = Duration::from_secs(10);
/// A disk that fills sooner than this is a problem.
const WARNING_DAYS: f64 = 30.0;
/// `status` tells of rows that went undelivered until they are this much older than `retention`.
const UNDELIVERED_SHOWN_MS: i64 = 30 * DAY_MS;

/// The settings that housekeeping goes by.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::collector) struct Household {
    retention: Option<Duration>,
    jobs: Vec<Job>,
    claims: Vec<Claim>,
}

/// What pruning must leave for the configured jobs and targets.
pub(crate) fn claims_of(settings: &Settings) -> Result<Vec<Claim>> {
    let target = settings.sync.as_ref().map(Target::new).transpose()?;
    let sync = target.map(|target| Claim::of_sync(target.name()));
    let forward = settings.forward.iter().map(|target| Claim::of_forward(target.name.clone()));
    Ok(settings.jobs.iter().map(Job::claim).chain(sync).chain(forward).collect())
}

impl Household {
    pub fn of(settings: &Settings) -> Result<Self> {
        let retention = settings.retention.as_ref().and_then(Age::duration);
        Ok(Self { retention, jobs: settings.jobs.clone(), claims: claims_of(settings)? })
    }
}

struct Housekeeper<'a> {
    household: &'a Household,
    shared: &'a Shared,
    shutdown: &'a Shutdown,
    /// When pruning last ran, what it pruned before, and whether it was held back.
    last_round: Option<(Instant, Timestamp, bool)>,
    last_forecast: Option<Instant>,
    disk_trouble: Trouble,
}

pub(in crate::collector) fn run(household: &Household, shared: &Shared, shutdown: &Shutdown) {
    let mut keeper = Housekeeper {
        household,
        shared,
        shutdown,
        last_round: None,
        last_forecast: None,
        disk_trouble: Trouble::default(),
    };
    // A command that was cut off may have left erased bytes in the file.
    let store = &shared.database.store;
    if let Err(error) = store.finish_corrections() {
        tracing::warn!("{}", error.on_one_line());
    }
    let mut trouble = Trouble::default();
    loop {
        Store::keep_reserve(&shared.database.path);
        match keeper.turn() {
            Ok(()) => trouble.resolve("pruning works again"),
            Err(error) => {
                shared.database.heed(&error);
                trouble.report(&error, "pruning is tried again");
            }
        }
        shared.board.set_problem("pruning", trouble.current());
        if !shutdown.sleep(if trouble.current().is_some() { 3 * TICK } else { TICK }) {
            break;
        }
    }
    for chore in ["pruning", "retention", "undelivered", "unconfigured", "disk"] {
        shared.board.set_problem(chore, None);
    }
}

impl Housekeeper<'_> {
    fn turn(&mut self) -> Result<()> {
        let database = &self.shared.database;
        let mut pruned = Ok(());
        if !database.is_incomplete() {
            pruned = redate(&database.store).and_then(|()| self.prune());
        }
        if self.last_forecast.is_none_or(|last| last.elapsed() >= FORECAST_EVERY) {
            self.last_forecast = Some(Instant::now());
            self.forecast()?;
            self.show_what_is_not_delivered()?;
        }
        pruned
    }

    fn prune(&mut self) -> Result<()> {
        let Some(age) = self.household.retention else { return Ok(()) };
        let store = &self.shared.database.store;
        let Some(stored) = store.lock().newest_time()? else { return Ok(()) };
        // On a full disk the newest fixes are still in the buffer. Only the clock vouches for them.
        let (clock, buffered) = (Timestamp::now(), self.shared.buffer.newest_while_stalled());
        let newest = buffered.map_or(stored, |buffered| buffered.min(clock).max(stored));
        let (present, step) = (Present { clock, newest }, STEP.min(age));
        let is_due = self.last_round.is_none_or(|(at, before, was_held)| {
            at.elapsed() >= if was_held { RETRY } else { step } || present.ago(age + step) >= before
        });
        let is_tight = store.lock().room()?.is_some_and(|room| room.is_tight());
        if !is_due && !is_tight {
            return Ok(());
        }

        if is_tight {
            delete_expired_damage(&self.shared.database.path, age);
        }
        let claims = &self.household.claims;
        let (retention, mut round) =
            (Retention { store, age, claims, shutdown: self.shutdown }, Round::default());
        let result = retention.prune(present, &mut round).and_then(|()| match is_tight {
            true => retention.make_room(present, &mut round),
            false => Ok(()),
        });
        let is_held = !round.pruned.held_back.is_empty() || result.is_err();
        self.last_round = Some((Instant::now(), present.ago(age), is_held));
        self.tell(&round);
        result
    }

    fn tell(&mut self, Round { pruned, rolled_over }: &Round) {
        if let Some(fixes) = pruned.rows.get(&Layer::Fixes) {
            tracing::info!("pruned {fixes} old fixes");
            self.last_forecast = None;
        }
        for (name, rows) in &pruned.undelivered {
            tracing::error!(
                "the disk is about to fill, so {rows} rows past retention were deleted \
                 before {name} got them"
            );
        }
        let waits = pruned.held_back.iter().map(|(vehicle, (since, claim))| {
            format!("retention keeps {vehicle} from {since} on, until {} has it", claim.name)
        });
        let doubts = BTreeSet::from_iter(rolled_over).into_iter().map(|vehicle| {
            format!(
                "retention keeps fixes of {vehicle} whose dates look 1024 weeks early; \
                 set the clock, or week_rollover = 1"
            )
        });
        self.shared.board.set_problem("retention", joined(waits.chain(doubts)));
    }

    fn forecast(&mut self) -> Result<()> {
        let (store, board) = (self.shared.database.store.lock(), &self.shared.board);
        let Some(room) = store.room()? else { return Ok(()) };
        let is_held = self.last_round.is_some_and(|(.., is_held)| is_held);
        let retention = self.household.retention.filter(|_| !is_held);
        let forecast = Forecast::of(&store, room, retention, &self.household.jobs)?;
        board.set_forecast(forecast);

        let warning = match forecast.days_left {
            _ if room.is_tight() => Some("the disk is about to fill".to_owned()),
            Some(..1.0) => Some("the disk will be full within a day".into()),
            Some(days @ ..WARNING_DAYS) => {
                Some(format!("the disk will be full in about {days:.0} days"))
            }
            _ => None,
        };
        let hint = match self.household.retention {
            None => "set retention, and keep for exports on this disk, or free some space",
            Some(_) if is_held => "mend what retention waits for, or free some space",
            Some(_) => "shorten retention, set keep for exports on this disk, or free some space",
        };
        match warning {
            Some(warning) => self
                .disk_trouble
                .report(&Error::new(warning).with_hint(hint), "logging comes first"),
            None => self.disk_trouble.resolve("the disk has room again"),
        }
        match room.is_tight() || is_held && forecast.days_left.is_some_and(|days| days < 1.0) {
            true => board.set_risk("disk", self.disk_trouble.current()),
            false => board.set_problem("disk", self.disk_trouble.current()),
        }
        Ok(())
    }

    fn show_what_is_not_delivered(&self) -> Result<()> {
        let Some(age) = self.household.retention else { return Ok(()) };
        let (store, board) = (self.shared.database.store.lock(), &self.shared.board);
        let shown_from = store
            .newest_time()?
            .map(|time| time.plus_ms(-(age.as_millis() as i64) - UNDELIVERED_SHOWN_MS));
        let counts = store.recall_all::<Undelivered>(Topic::Undelivered)?.into_iter();
        let losses = counts.filter(|(_, lost)| Some(lost.before) > shown_from).map(|(_, lost)| {
            let Undelivered { name, rows, before } = lost;
            format!(
                "{rows} rows from before {before} were deleted undelivered: {name} never got them"
            )
        });
        board.set_problem("undelivered", joined(losses));

        let is_claimed =
            |consumer: &Consumer| self.household.claims.iter().any(|c| c.consumer == *consumer);
        let others = store.consumers()?.into_iter().filter(|consumer| !is_claimed(consumer));
        let notes = others.filter_map(|consumer| match consumer {
            Consumer::Sync(server) => Some(format!(
                "retention does not wait for {server}, which is not under [sync]; \
                 if it is gone for good, run `trackbox sync --forget {server}`"
            )),
            Consumer::Export(_) | Consumer::Forward(_) => None,
        });
        board.set_problem("unconfigured", joined(notes));
        Ok(())
    }
}

/// A damaged file that was last written longer ago than `age` holds nothing that retention keeps.
fn delete_expired_damage(database: &Path, age: Duration) {
    for file in Store::predecessors(database, Store::DAMAGED) {
        let since = file.metadata().and_then(|file| file.modified()).map(|time| time.elapsed());
        if matches!(since, Ok(Ok(since)) if since > age) {
            tracing::error!(
                "the disk is about to fill, so {}, which is past retention, is deleted",
                file.display()
            );
            for suffix in ["-wal", "-shm", ""] {
                std::fs::remove_file(Store::companion(&file, suffix)).ok();
            }
        }
    }
}

fn joined(sentences: impl Iterator<Item = String>) -> Option<String> {
    Some(Vec::from_iter(sentences).join("; ")).filter(|text| !text.is_empty())
}
