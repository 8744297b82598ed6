//! Looks into damage that any thread has met, and salvages the files that were set aside.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::collector::shared::Shared;
use crate::collector::status::trouble::Trouble;
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::platform::files;
use crate::store::{Salvaged, Store, Topic};
use crate::threads::Shutdown;

const TICK: Duration = Duration::from_secs(1);
/// A salvage that has failed, as for lack of room, and a check that has found nothing are not
/// repeated sooner than this, since both read the whole file.
const REST: Duration = Duration::from_secs(600);
/// A damaged file that cannot be moved, as while QGIS holds it on Windows, is tried this often.
const MOVE_EVERY: Duration = Duration::from_secs(5);
const CHORE: &str = "damage";

pub(in crate::collector) fn run(shared: &Shared, shutdown: &Shutdown) {
    let Shared { database, board, .. } = shared;
    let (mut trouble, mut rests_since, mut reported) =
        (Trouble::default(), None::<Instant>, Vec::new());
    while shutdown.sleep(TICK) {
        let has_rested = rests_since.is_none_or(|since| since.elapsed() >= REST);
        if has_rested && database.take_suspicion() {
            board.set_risk(
                CHORE,
                Some("the database seems to be damaged, and is being checked".into()),
            );
            if !is_damaged(&database.path) {
                rests_since = Some(Instant::now());
            } else {
                replace(shared, shutdown);
            }
            board.set_risk(CHORE, trouble.current());
        }
        if database.is_incomplete() || has_rested && trouble.current().is_some() {
            database.set_incomplete(true);
            let files = Store::predecessors(&database.path, Store::DAMAGED);
            match files.iter().try_for_each(|file| salvage(file, shared, shutdown)) {
                Ok(()) => trouble.resolve("the salvage is complete"),
                Err(_) if shutdown.is_requested() => return,
                Err(error) => {
                    trouble.report(&error, "the salvage is tried again");
                    rests_since = Some(Instant::now());
                }
            }
            database.set_incomplete(Store::predecessors(&database.path, Store::DAMAGED) != files);
            board.set_risk(CHORE, trouble.current());
            reported = files;
        }
        // The file is a person's to delete, and until then its story is on the board.
        for file in reported.extract_if(.., |file| !file.exists()) {
            board.set_problem(&file.display().to_string(), None);
        }
    }
}

/// Tries until the file is replaced, whether by this thread or by the writer.
fn replace(Shared { database, board, .. }: &Shared, shutdown: &Shutdown) {
    let (damaged, mut trouble) = (files::id(&database.path), Trouble::default());
    while files::id(&database.path) == damaged
        && let Err(error) = database.replace()
    {
        trouble.report(
            &error.within("the database is damaged"),
            "it stays in use until it can be moved",
        );
        board.set_risk(CHORE, trouble.current());
        if !shutdown.sleep(MOVE_EVERY) {
            return;
        }
    }
}

/// On a connection of its own, since it takes long.
fn is_damaged(path: &Path) -> bool {
    Store::open_existing(path).map_or_else(
        |error| error.kind() == crate::error::Kind::Damaged,
        |store| store.fails_sqlites_check(),
    )
}

fn salvage(file: &Path, shared: &Shared, shutdown: &Shutdown) -> Result<()> {
    let (store, shown) = (&shared.database.store, file.display().to_string());
    // With its size, since a name is used again once its file is deleted.
    let name = file.file_name().unwrap_or_default().display();
    let subject = format!("{name} {}", Store::bytes_on_disk(file));
    let story = |salvaged: &Salvaged| {
        format!(
            "{shown} was damaged; {} rows were salvaged from it, and {}",
            salvaged.rows,
            salvaged.losses()
        )
    };
    let may_go_on = || match store.lock().room()? {
        _ if shutdown.is_requested() => Err(Error::new("the collector is stopping")),
        Some(room) if room.usable_bytes() < 2 * room.disk.reserve_bytes() => Err(Error::new(
            "the rest of the disk is kept for logging",
        )
        .with_hint("move that file to another disk, and read it with `trackbox merge --salvage`")),
        _ => Ok(()),
    };
    let known = store.lock().recall(Topic::Salvage, &subject)?;
    let salvaged = known.map(Ok).unwrap_or_else(|| {
        shared.board.set_risk(CHORE, Some(format!("{shown} is damaged, and is being salvaged")));
        store.lock().succeed(file, true)?;
        let salvaged = store.salvage(file, &Vehicle::clone, &may_go_on)?;
        store.write(|writer| writer.remember(Topic::Salvage, &subject, &salvaged))?;
        tracing::warn!("{}", story(&salvaged));
        Ok(salvaged)
    });
    let salvaged =
        salvaged.map_err(|error: Error| error.within(format_args!("cannot salvage {shown}")))?;
    shared.board.set_problem(&shown, Some(story(&salvaged) + "; delete it once you have a backup"));
    Ok(())
}
