//! The task that forwards events and positions to the `[[forward]]` targets: webhooks, MQTT brokers
//! and tracking servers. The database queues each target's messages in the table `outbox`, and one
//! thread for each target sends them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::collector::status::forward_problem_key;
use crate::collector::status::problem_log::ProblemLog;
use crate::error::{Error, Result, quoted};
use crate::forward::{Failure, Sender};
use crate::model::Timestamp;
use crate::settings::ForwardSettings;
use crate::store::{Feed, Receipts};
use crate::threads::Shutdown;

/// How often an empty outbox is looked at.
const POLL_EVERY: Duration = Duration::from_millis(400);
/// While a backlog is being sent, the deliveries are committed this often. After a power cut, those
/// since the last commit are sent again.
const COMMIT_EVERY: Duration = Duration::from_secs(5);
/// How often to check that the zones by which the targets filter events exist.
const CHECK_ZONES_EVERY_S: u64 = 15;
/// The key under which the status lists a problem of the whole task. Each target has its own key.
const PROBLEM_KEY: &str = "forward";

/// Makes `targets` the ones for which the database queues messages. Writes only if they differ from
/// the stored ones.
pub(in crate::collector) fn register_targets(
    targets: &[ForwardSettings],
    shared: &Shared,
) -> Result<()> {
    let wanted: BTreeMap<_, _> =
        targets.iter().map(|target| (target.name.clone(), target.subscription.clone())).collect();
    let mut store = shared.database.store.lock();
    if store.outbox().subscriptions()? != wanted {
        let removed = store.write(|writer| writer.outbox().subscribe(&wanted))?;
        for (name, lost) in removed.iter().filter(|(_, lost)| *lost > 0) {
            tracing::warn!(
                "{name} is no longer in the settings, so its {lost} messages are dropped"
            );
        }
    }
    Ok(())
}

/// Starts a thread for each target, and returns when all have stopped at `shutdown`.
pub(in crate::collector) fn run(targets: &[ForwardSettings], shared: &Shared, shutdown: &Shutdown) {
    std::thread::scope(|scope| {
        for target in targets {
            let thread = std::thread::Builder::new().name("forward".into());
            if let Err(cause) = thread.spawn_scoped(scope, || run_target(target, shared, shutdown))
            {
                tracing::error!("cannot forward {}: {cause}", target.name);
            }
        }
        keep_registered(targets, shared, shutdown);
    });
}

/// Registers the targets every second, since a damaged database may be replaced by a new one. Also
/// checks their zones now and then.
fn keep_registered(targets: &[ForwardSettings], shared: &Shared, shutdown: &Shutdown) {
    let mut problem = ProblemLog::default();
    for second in 0_u64.. {
        if !shutdown.sleep(Duration::from_secs(1)) {
            break;
        }
        let result = register_targets(targets, shared);
        if result.is_ok() && !second.is_multiple_of(CHECK_ZONES_EVERY_S) {
            continue;
        }
        match result.and_then(|()| check_zones(targets, shared)) {
            Ok(()) => problem.resolve("the settings of [[forward]] are in force"),
            Err(error) => problem.report(&error, "[[forward]] may miss something"),
        }
        shared.board.set_problem(PROBLEM_KEY, problem.current());
    }
    shared.board.set_problem(PROBLEM_KEY, None);
}

/// Fails if a target filters by a zone that does not exist, since no event would ever match it.
fn check_zones(targets: &[ForwardSettings], shared: &Shared) -> Result<()> {
    for target in targets {
        let Feed::Events { zones: wanted, .. } = &target.subscription.feed else { continue };
        if wanted.is_empty() {
            continue;
        }
        let zones = shared.database.store.lock().records().zones()?;
        for name in wanted {
            if !zones.iter().any(|zone| zone.name == *name) {
                let message =
                    format!("forwarding {}: there is no zone {}", target.name, quoted(name));
                return Err(Error::new(message).with_hint("write it as `trackbox zone list` does"));
            }
        }
    }
    Ok(())
}

/// What a target's thread does after it has committed its deliveries.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    /// More messages may be waiting: the sending paused only for the commit.
    SendMore,
    /// The outbox is empty, or nothing can be sent just now.
    Wait,
}

/// The state of the thread that sends one target's outbox.
struct OutboxLoop<'a> {
    name: &'a str,
    shared: &'a Shared,
    sender: Sender,
    /// The messages that were sent or rejected, and are still in the outbox until the next commit.
    receipts: Receipts,
    delivery_problem: ProblemLog,
}

/// Sends one target's messages until `shutdown`.
fn run_target(target: &ForwardSettings, shared: &Shared, shutdown: &Shutdown) {
    let mut outbox = OutboxLoop {
        name: &target.name,
        shared,
        sender: Sender::new(target.clone()),
        receipts: Receipts::default(),
        delivery_problem: ProblemLog::default(),
    };
    let problem_key = forward_problem_key(&target.name);
    let mut database_problem = ProblemLog::default();
    let mut is_prepared = false;
    while !shutdown.is_requested() {
        // A missing password or certificate should be reported now, not when the first message is
        // due.
        if !is_prepared {
            is_prepared = outbox.prepare();
        }
        let sent = if is_prepared { outbox.send_some(shutdown) } else { Ok(Next::Wait) };
        let committed = outbox.commit_receipts();
        let next = match committed.and(sent) {
            Ok(next) => {
                database_problem.resolve(format_args!("{} can use the file again", target.name));
                next
            }
            Err(error) => {
                shared.database.request_check_if_damaged(&error);
                database_problem.report(&error, "some messages may arrive late, or twice");
                Next::Wait
            }
        };
        let problem = outbox.delivery_problem.current().or(database_problem.current());
        shared.board.set_problem(&problem_key, problem);
        if next == Next::Wait {
            shutdown.sleep(POLL_EVERY);
        }
    }
    shared.board.set_problem(&problem_key, None);
}

impl OutboxLoop<'_> {
    /// Sends messages until none is left, the target fails, or a commit is due. An `Err` comes from
    /// the database. A failure of the target goes to `delivery_problem`.
    fn send_some(&mut self, shutdown: &Shutdown) -> Result<Next> {
        let start = Instant::now();
        while self.sender.is_ready() && !shutdown.is_requested() {
            if start.elapsed() >= COMMIT_EVERY {
                return Ok(Next::SendMore);
            }
            // Messages are read one at a time, so that one that is erased meanwhile is not sent.
            let next = self
                .shared
                .database
                .store
                .lock()
                .outbox()
                .next_message(self.name, &mut self.receipts);
            let Some(message) = next? else { break };
            let key = message.key.clone();
            // `None` means that a shutdown has interrupted the delivery.
            let Some(result) = self.sender.deliver(message, shutdown) else { break };
            let deliveries = &mut self.receipts.deliveries;
            match result {
                Ok(()) => {
                    deliveries.sent += 1;
                    deliveries.last_time = Some(Timestamp::now());
                    self.delivery_problem
                        .resolve(format_args!("forwarding {} works again", self.name));
                }
                Err(Failure::Undeliverable(error)) => {
                    deliveries.skipped += 1;
                    let error =
                        error.within(format_args!("forwarding {} skipped a message", self.name));
                    self.delivery_problem.report(&error, "the next ones are tried");
                }
                Err(Failure::Unreachable(error) | Failure::RetryLater(error, _)) => {
                    self.report(error);
                    break;
                }
            }
            self.receipts.keys.insert(key);
        }
        Ok(Next::Wait)
    }

    /// Reads the target's secrets and certificates unless the sender is pausing after a
    /// failure. Returns whether they were read.
    fn prepare(&mut self) -> bool {
        if !self.sender.is_ready() {
            return false;
        }
        if let Err(error) = self.sender.prepare() {
            self.report(error);
            return false;
        }
        self.delivery_problem.resolve(format_args!("{} can be forwarded now", self.name));
        true
    }

    fn report(&mut self, error: Error) {
        let error = error.within(format_args!("cannot forward {}", self.name));
        self.delivery_problem.report(&error, "the messages wait in the file");
    }

    /// Removes the messages that were sent or rejected from the outbox, in one commit. If that
    /// fails, the receipts are kept, so this thread does not send those messages again.
    fn commit_receipts(&mut self) -> Result<()> {
        if !self.receipts.keys.is_empty() {
            self.shared
                .database
                .store
                .write(|writer| writer.outbox().acknowledge(self.name, &self.receipts))?;
            self.receipts = Receipts::default();
        }
        Ok(())
    }
}
