//! The task that forwards events and positions to the `[[forward]]` targets: webhooks, MQTT brokers
//! and tracking servers. The database queues each target's messages in the table `outbox`, and one
//! thread for each target sends them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::collector::status::forward_problem_key;
use crate::error::{Error, Result, quoted};
use crate::forward::{Delivery, Queue, Schedule, Sender, Verdict};
use crate::model::Timestamp;
use crate::plural::{by_count, counted};
use crate::problem_log::ProblemLog;
use crate::settings::ForwardSettings;
use crate::store::{Feed, Message, MessageKey, MessageState, Receipts, SetAside};
use crate::threads::Shutdown;

/// How often an empty outbox is looked at.
const POLL_EVERY: Duration = Duration::from_millis(400);
/// While a backlog is being sent, the deliveries are committed this often. After a power cut, those
/// since the last commit are sent again.
const COMMIT_EVERY: Duration = Duration::from_secs(5);
/// How often secrets or certificates that cannot be read are tried again, if no file changes.
const PREPARE_EVERY: Duration = Duration::from_secs(15);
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
                "{name} is no longer in the settings, so its {lost} {are} dropped",
                lost = counted(lost, "message"),
                are = by_count(lost, "is", "are")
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

/// One target's messages in the database.
struct StoredQueue<'a> {
    name: &'a str,
    shared: &'a Shared,
    /// What has become of messages since the last commit.
    receipts: Receipts,
}

impl Queue for StoredQueue<'_> {
    /// Messages are read one at a time, so that one that is erased meanwhile is not sent.
    fn oldest(
        &mut self,
        state: MessageState,
        after: Option<&MessageKey>,
    ) -> Result<Option<Message>> {
        let store = self.shared.database.store.lock();
        store.outbox().oldest_message(self.name, state, after, &mut self.receipts)
    }
}

impl StoredQueue<'_> {
    /// Writes the receipts to the outbox, in one commit. If that fails, they are kept, so this
    /// thread does not send those messages again.
    fn commit_receipts(&mut self) -> Result<()> {
        if !self.receipts.is_empty() {
            let store = &self.shared.database.store;
            store.write(|writer| writer.outbox().acknowledge(self.name, &self.receipts))?;
            self.receipts = Receipts::default();
        }
        Ok(())
    }
}

/// The state of the thread that sends one target's outbox.
struct OutboxLoop<'a> {
    queue: StoredQueue<'a>,
    schedule: Schedule,
    sender: Sender,
    /// When to read the secrets and certificates. `None` once that has succeeded.
    prepare_due: Option<Instant>,
    delivery_problem: ProblemLog,
}

/// Sends one target's messages until `shutdown`.
fn run_target(target: &ForwardSettings, shared: &Shared, shutdown: &Shutdown) {
    let mut outbox = OutboxLoop {
        queue: StoredQueue { name: &target.name, shared, receipts: Receipts::default() },
        schedule: Schedule::new(Instant::now()),
        sender: Sender::new(target.clone()),
        prepare_due: Some(Instant::now()),
        delivery_problem: ProblemLog::default(),
    };
    let problem_key = forward_problem_key(&target.name);
    let mut database_problem = ProblemLog::default();
    while !shutdown.is_requested() {
        let sent = outbox.send_some(shutdown);
        let committed = outbox.queue.commit_receipts();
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
        if self.sender.notice_changed_files() {
            self.schedule.resume(start);
            self.prepare_due = self.prepare_due.and(Some(start));
        }
        if !self.prepare() {
            return Ok(Next::Wait);
        }
        self.sender.maintain_connection();
        while !shutdown.is_requested() {
            if start.elapsed() >= COMMIT_EVERY {
                return Ok(Next::SendMore);
            }
            let Some(message) = self.schedule.next(&mut self.queue, Instant::now())? else { break };
            let key = message.key.clone();
            // `None` means that a shutdown has interrupted the delivery.
            let Some(result) = self.sender.deliver(message, shutdown) else { break };
            let verdict = self.schedule.record(&key, result, Instant::now());
            self.record(key, verdict);
        }
        Ok(Next::Wait)
    }

    /// Adds what has become of the message `key` to the receipts, the log and the status.
    fn record(&mut self, key: MessageKey, verdict: Verdict) {
        let StoredQueue { name, receipts, .. } = &mut self.queue;
        match verdict {
            Verdict::Sent(delivery) => {
                receipts.keys.insert(key);
                receipts.deliveries.sent += 1;
                receipts.deliveries.last_time = Some(Timestamp::now());
                match delivery {
                    Delivery::Confirmed => {
                        self.delivery_problem.resolve(format_args!("forwarding {name} works again"))
                    }
                    Delivery::Doubtful(error) => {
                        let error = error.within(format_args!("forwarding {name} may not work"));
                        self.delivery_problem.report(&error, "the messages count as sent");
                    }
                }
            }
            Verdict::Skipped(error) => {
                receipts.keys.insert(key);
                receipts.deliveries.skipped += 1;
                let error = error.within(format_args!("forwarding {name} skipped a message"));
                self.delivery_problem.report(&error, "the next ones are tried");
            }
            Verdict::SetAside(error) => {
                tracing::warn!(
                    "forwarding {name} has set aside the message {}, since later ones arrive: {error}",
                    key.uid
                );
                let why = SetAside { since: Timestamp::now(), reason: error.to_string() };
                receipts.set_aside.insert(key, why);
            }
            Verdict::Waits(error) => self.report(error),
            Verdict::StaysSetAside => {}
        }
    }

    /// Reads the target's secrets and certificates if that is due, so that a missing one is
    /// reported before the first message. Returns whether they have been read.
    fn prepare(&mut self) -> bool {
        let now = Instant::now();
        if self.prepare_due.take_if(|due| *due <= now).is_some() {
            let name = self.queue.name;
            match self.sender.prepare() {
                Ok(()) => {
                    self.delivery_problem.resolve(format_args!("{name} can be forwarded now"))
                }
                Err(error) => {
                    self.report(error);
                    self.prepare_due = Some(now + PREPARE_EVERY);
                }
            }
        }
        self.prepare_due.is_none()
    }

    fn report(&mut self, error: Error) {
        let error = error.within(format_args!("cannot forward {}", self.queue.name));
        self.delivery_problem.report(&error, "the messages wait in the file");
    }
}
