//! Forwards the file to PostGIS whenever the server can be reached.

use std::time::Duration;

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
    let (mut trouble, mut session) = (Trouble::default(), None);
    loop {
        while shared.database.is_incomplete() && shutdown.sleep(Duration::from_secs(1)) {}
        let wait = match once(settings, &mut session, shared, shutdown) {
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
        shared.board.set_problem("sync", trouble.current());
        if !shutdown.sleep(wait) {
            return shared.board.set_problem("sync", None);
        }
    }
}

/// The connection is kept from one turn to the next, unless it fails.
fn once(
    settings: &SyncSettings,
    kept: &mut Option<Session>,
    shared: &Shared,
    shutdown: &Shutdown,
) -> Result<()> {
    if shutdown.is_requested() {
        return Ok(());
    }
    let (target, store) = (Target::new(settings)?, &shared.database.store);
    // Before the first connection, so that `status` and `db prune` know of the backlog.
    store.write(|writer| writer.follow(&target.follower(), &Layer::ALL))?;
    let mut session = kept.take().map_or_else(|| Session::connect(&target), Ok)?;
    session.forward(store, shutdown, &mut |_| {})?;
    *kept = Some(session);
    Ok(())
}
