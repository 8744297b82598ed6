//! Sends what is new in the file to PostGIS whenever the server can be reached.

use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::collector::status::trouble::Trouble;
use crate::error::Result;
use crate::layer::Layer;
use crate::settings::SyncSettings;
use crate::sync::{Session, Target};
use crate::threads::Shutdown;

/// A box may have the network for only a minute or two, so it is looked for at least this often.
const RETRY: Duration = Duration::from_secs(15);

pub(in crate::collector) fn run(settings: &SyncSettings, shared: &Shared, shutdown: &Shutdown) {
    // The collector has refused any settings in which the URL is wrong.
    let Ok(target) = Target::new(settings) else { return };
    let mut session = Session::new(target.clone(), shutdown.clone());
    let (mut trouble, mut progressed) = (Trouble::default(), None);
    let started = Instant::now();
    loop {
        while shared.database.is_incomplete() && shutdown.sleep(Duration::from_secs(1)) {}
        let outcome = once(&target, &mut session, shared, &mut progressed);
        let pause = match outcome {
            _ if shutdown.is_requested() => break,
            Ok(()) => {
                trouble.resolve("the sync works again");
                settings.every
            }
            Err(error) => {
                shared.database.heed(&error);
                trouble.report(&error, "the data waits in the file");
                settings.every.min(RETRY)
            }
        };
        // A box that is off every night needs the file's record, and one without a clock our own.
        let waited = || match progressed {
            Some(at) => Instant::elapsed(&at),
            None => {
                let record = session.record(&shared.database.store.lock()).unwrap_or_default();
                record.age().unwrap_or_default().max(started.elapsed())
            }
        };
        if settings.overdue.is_some_and(|overdue| waited() > overdue) {
            shared.board.set_risk("sync", trouble.current());
        } else {
            shared.board.set_problem("sync", trouble.current());
        }
        session.rest(pause);
        if !shutdown.sleep(pause) {
            break;
        }
    }
    shared.board.set_problem("sync", None);
}

fn once(
    target: &Target,
    session: &mut Session,
    shared: &Shared,
    progressed: &mut Option<Instant>,
) -> Result<()> {
    let store = &shared.database.store;
    // Before the first connection, so that `status` and `db prune` know of the backlog.
    store.write(|writer| writer.add_consumer(&target.consumer(), &Layer::ALL))?;
    if session.has_changes(store)? {
        session.send(store, &mut |_, _| *progressed = Some(Instant::now()))?;
    }
    *progressed = Some(Instant::now());
    Ok(())
}
