//! Empties the outbox of each `[[forward]]` target, on a thread for each.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::collector::status::trouble::Trouble;
use crate::error::{Error, Result, quoted};
use crate::forward::{Courier, Failure};
use crate::model::Timestamp;
use crate::settings::ForwardSettings;
use crate::store::{Feed, Receipts};
use crate::threads::Shutdown;

const TICK: Duration = Duration::from_millis(400);
/// While a backlog goes out, what has arrived is noted this often. A power cut repeats no more.
const SETTLE_EVERY: Duration = Duration::from_secs(5);
const ZONES_EVERY_S: u64 = 15;
const CHORE: &str = "forward";

/// The name of a target's problem in the status.
pub(in crate::collector) fn problem_name(target: &str) -> String {
    format!("{CHORE} {target}")
}

/// Makes these the file's targets, which costs no commit if they are.
pub(in crate::collector) fn enrol(targets: &[ForwardSettings], shared: &Shared) -> Result<()> {
    let wanted = targets.iter().map(|target| (target.name.clone(), target.subscription.clone()));
    let (wanted, mut store) = (BTreeMap::from_iter(wanted), shared.database.store.lock());
    if store.subscriptions()? != wanted {
        let removed = store.write(|writer| writer.subscribe(&wanted))?;
        for (name, lost) in removed.iter().filter(|(_, lost)| *lost > 0) {
            tracing::warn!(
                "{name} is no longer in the settings, so its {lost} messages are dropped"
            );
        }
    }
    Ok(())
}

pub(in crate::collector) fn run(targets: &[ForwardSettings], shared: &Shared, shutdown: &Shutdown) {
    std::thread::scope(|scope| {
        for target in targets {
            let thread = std::thread::Builder::new().name(CHORE.into());
            if let Err(cause) = thread.spawn_scoped(scope, || serve(target, shared, shutdown)) {
                tracing::error!("cannot forward {}: {cause}", target.name);
            }
        }
        watch(targets, shared, shutdown);
    });
}

/// Enrols again and again, since a new file may take the place of a damaged one.
fn watch(targets: &[ForwardSettings], shared: &Shared, shutdown: &Shutdown) {
    let mut trouble = Trouble::default();
    for second in (0_u64..).take_while(|_| shutdown.sleep(Duration::from_secs(1))) {
        let result = enrol(targets, shared);
        if result.is_ok() && !second.is_multiple_of(ZONES_EVERY_S) {
            continue;
        }
        match result.and_then(|()| check_zones(targets, shared)) {
            Ok(()) => trouble.resolve("the settings of [[forward]] are in force"),
            Err(error) => trouble.report(&error, "[[forward]] may miss something"),
        }
        shared.board.set_problem(CHORE, trouble.current());
    }
    shared.board.set_problem(CHORE, None);
}

/// A misspelt zone would let nothing pass, without a word.
fn check_zones(targets: &[ForwardSettings], shared: &Shared) -> Result<()> {
    for target in targets {
        if let Feed::Events { zones: wanted, .. } = &target.subscription.feed
            && !wanted.is_empty()
            && let zones = shared.database.store.lock().zones()?
            && let Some(name) = wanted.iter().find(|&name| zones.iter().all(|z| z.name != *name))
        {
            let message = format!("forwarding {}: there is no zone {}", target.name, quoted(name));
            return Err(Error::new(message).with_hint("write it as `trackbox zone list` does"));
        }
    }
    Ok(())
}

struct Sender<'a> {
    name: &'a str,
    shared: &'a Shared,
    courier: Courier,
    receipts: Receipts,
    trouble: Trouble,
}

fn serve(target: &ForwardSettings, shared: &Shared, shutdown: &Shutdown) {
    let mut sender = Sender {
        name: &target.name,
        shared,
        courier: Courier::new(target.clone()),
        receipts: Receipts::default(),
        trouble: Trouble::default(),
    };
    // A secret that is missing should show now, and not with the first alert.
    let (mut is_unfit, mut file_trouble) = (true, Trouble::default());
    while !shutdown.is_requested() {
        is_unfit = is_unfit && !sender.prepare();
        let sent = if is_unfit { Ok(false) } else { sender.send_some(shutdown) };
        let result = sender.settle().and(sent);
        match &result {
            Ok(_) => file_trouble.resolve(format_args!("{} can use the file again", target.name)),
            Err(error) => {
                shared.database.heed(error);
                file_trouble.report(error, "some messages may arrive late, or twice");
            }
        }
        let problem = sender.trouble.current().or(file_trouble.current());
        shared.board.set_problem(&problem_name(&target.name), problem);
        if !matches!(result, Ok(true)) {
            shutdown.sleep(TICK);
        }
    }
    shared.board.set_problem(&problem_name(&target.name), None);
}

impl Sender<'_> {
    /// Tells whether more may be waiting.
    fn send_some(&mut self, shutdown: &Shutdown) -> Result<bool> {
        let start = Instant::now();
        while self.courier.is_ready() && !shutdown.is_requested() {
            if start.elapsed() >= SETTLE_EVERY {
                return Ok(true);
            }
            // One at a time, so that what is erased meanwhile is not sent.
            let next =
                self.shared.database.store.lock().next_message(self.name, &mut self.receipts);
            let Some(message) = next? else { break };
            let ticket = message.ticket.clone();
            let Some(result) = self.courier.deliver(message, shutdown) else { break };
            let deliveries = &mut self.receipts.deliveries;
            match result {
                Ok(()) => {
                    (deliveries.sent, deliveries.last_time) =
                        (deliveries.sent + 1, Some(Timestamp::now()));
                    self.trouble.resolve(format_args!("forwarding {} works again", self.name));
                }
                Err(Failure::Rejected(error)) => {
                    deliveries.skipped += 1;
                    let error =
                        error.within(format_args!("forwarding {} skipped a message", self.name));
                    self.trouble.report(&error, "the next ones are tried");
                }
                Err(Failure::Unreached(error) | Failure::Refused(error, _)) => {
                    self.report(error);
                    break;
                }
            }
            self.receipts.tickets.insert(ticket);
        }
        Ok(false)
    }

    /// Tells whether the secrets and certificates can be read.
    fn prepare(&mut self) -> bool {
        let Some(result) = self.courier.is_ready().then(|| self.courier.prepare()) else {
            return false;
        };
        match &result {
            Ok(()) => self.trouble.resolve(format_args!("{} can be forwarded now", self.name)),
            Err(error) => self.report(error.clone()),
        }
        result.is_ok()
    }

    fn report(&mut self, error: Error) {
        let error = error.within(format_args!("cannot forward {}", self.name));
        self.trouble.report(&error, "the messages wait in the file");
    }

    /// One commit for all that has arrived. If it fails, they are still not sent again.
    fn settle(&mut self) -> Result<()> {
        if !self.receipts.tickets.is_empty() {
            self.shared.database.store.write(|writer| writer.settle(self.name, &self.receipts))?;
            self.receipts = Receipts::default();
        }
        Ok(())
    }
}
