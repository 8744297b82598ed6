//! The writer thread: commits the buffer to the database, and keeps trips, stops and events up to
//! date, which the store calls *catching up*.
//!
//! What cannot be committed at shutdown goes to the *rescue file*, a second database beside the
//! first. The collector's next start merges that file.

use std::time::{Duration, Instant};

use super::buffer::Chunk;
use super::shared::Shared;
use super::thinning::{KeptByVehicle, Thinners};
use crate::error::{Error, Kind, Result};
use crate::model::Vehicle;
use crate::plural::counted;
use crate::problem_log::ProblemLog;
use crate::store::{
    Added, DatabaseFile, Priority, ROLLOVER, RecordSource, SharedStore, Store, Writer,
};

/// With no fixes coming, the writer still wakes this often, to catch up with what other
/// threads and programs have changed, such as zones and imported fixes.
const IDLE_TICK: Duration = Duration::from_secs(1);
/// The pause after a write has failed.
const RETRY_AFTER: Duration = Duration::from_millis(500);
/// The pause after a reader has blocked a checkpoint of the write-ahead log. It is long because
/// each blocked checkpoint stalls the writer.
const CHECKPOINT_RETRY_AFTER: Duration = Duration::from_secs(5);

/// Catching up rewrites the whole trip in progress, so it does not follow every commit. It is due
/// after this long, or after [`CATCH_UP_FIXES`] if that is sooner.
const CATCH_UP_EVERY: Duration = Duration::from_secs(10);
const CATCH_UP_FIXES: usize = 10;

/// At shutdown, failing writes are retried for this long. Then the fixes go to the rescue file.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(3);

/// How one pass of the writer's loop ended.
enum Tick {
    Succeeded,
    /// The error has been reported, and any fixes that were not committed are back in the buffer.
    Failed,
}

/// The state of the writer thread.
struct WriterLoop<'a> {
    shared: &'a Shared,
    /// They leave out most fixes of a parked vehicle, if the settings ask for that.
    thinners: Thinners,
    write_problem: ProblemLog,
    has_warned_of_conflicts: bool,
    /// The fixes that were committed since catching up was last due. Of each commit, only the
    /// vehicle with the most fixes counts. Set to 0 when catching up becomes due, which is the
    /// signal for [`Self::do_deferred_work`] to do it.
    fixes_behind: usize,
    /// When catching up was last due.
    caught_up_at: Instant,
    /// Whether past trips are being recomputed. The writer then does not wait for fixes.
    is_recomputing: bool,
    /// Whether an earlier collector has left a rescue file that is still to be merged.
    has_rescue_file: bool,
    checkpoint_problem: ProblemLog,
    checkpoint_blocked_at: Option<Instant>,
}

/// Runs until the buffer is closed and its fixes are in the database or in the rescue file.
pub(super) fn run(shared: &Shared) {
    let mut writer = WriterLoop {
        shared,
        thinners: Thinners::default(),
        write_problem: ProblemLog::default(),
        has_warned_of_conflicts: false,
        fixes_behind: 0,
        caught_up_at: Instant::now(),
        is_recomputing: false,
        has_rescue_file: shared.database.rescue_path().exists(),
        checkpoint_problem: ProblemLog::default(),
        checkpoint_blocked_at: None,
    };
    while !shared.buffer.is_closed() {
        writer.tick();
    }

    // Commit what is still buffered, but do not wait for ever on a locked file or a full disk.
    let deadline = Instant::now() + SHUTDOWN_TIMEOUT;
    loop {
        let is_over = match writer.tick() {
            Tick::Succeeded => writer.is_drained(),
            Tick::Failed => Instant::now() >= deadline,
        };
        if is_over {
            break;
        }
    }
    if writer.is_drained() {
        // The database records any work that this leaves undone, and the next start does it.
        shared.database.store.lock().catch_up_chunk().ok();
    } else if let Err(error) = writer.write_rescue_file() {
        tracing::error!("{}", error.on_one_line());
    }
}

impl WriterLoop<'_> {
    /// Whether nothing is left to commit.
    fn is_drained(&self) -> bool {
        self.shared.buffer.is_empty() && self.thinners.is_empty()
    }

    /// Waits for a chunk, commits it, does the deferred work, and reports any failure.
    fn tick(&mut self) -> Tick {
        let Shared { database, buffer, board } = self.shared;
        let timeout = if self.is_recomputing { Duration::ZERO } else { IDLE_TICK };
        let chunk = buffer.take(timeout);
        let mut result = self.commit(&chunk);
        if result.is_ok() {
            buffer.acknowledge();
            // The sources may now refill the buffer, so the chunk's memory is freed at once.
            drop(chunk);
            result = self.do_deferred_work();
        } else {
            buffer.put_back(chunk);
        }

        if let Err(damage) = &result
            && damage.kind() == Kind::Damaged
        {
            match database.replace() {
                Ok(()) => tracing::warn!("the damage was: {damage}"),
                Err(error) => result = Err(error),
            }
        }
        match &result {
            Ok(()) => {
                self.write_problem.resolve("the database is being written again, and has caught up")
            }
            // Replacing the file has logged the damage.
            Err(error) if error.kind() == Kind::Damaged => {}
            Err(error) => {
                self.write_problem.report(error, "fixes are buffered until it can be written")
            }
        }
        board.set_storage_problem(self.write_problem.current());
        if result.is_err() {
            std::thread::sleep(RETRY_AFTER);
            return Tick::Failed;
        }
        Tick::Succeeded
    }

    /// Thins `chunk` and stores it in one transaction. A failure leaves `self` unchanged.
    fn commit(&mut self, chunk: &Chunk) -> Result<()> {
        let Shared { database, buffer, .. } = self.shared;
        let is_idle = chunk.is_empty() && buffer.load().buffered == 0;
        database.ensure_open()?;
        let mut store = database.store.lock();
        let (to_store, thinners) = self.thinners.thin(chunk, buffer, &mut store)?;

        let new_fixes = to_store.values().map(|kept| kept.fixes.len()).max().unwrap_or(0);
        let is_catch_up_due = is_idle
            || self.fixes_behind + new_fixes >= CATCH_UP_FIXES
            || self.caught_up_at.elapsed() >= CATCH_UP_EVERY;

        let has_other_data = chunk
            .values()
            .any(|pending| !pending.waypoints.is_empty() || pending.rollover.is_some());
        if !to_store.is_empty() || has_other_data {
            let conflicted = store.write(|writer| store_chunk(writer, &to_store, chunk))?;
            if let Some(vehicle) = conflicted
                && !self.has_warned_of_conflicts
            {
                self.has_warned_of_conflicts = true;
                tracing::warn!(
                    "{vehicle}: fixes conflict with stored ones, and go to the table conflicts; \
                     if two devices share this name, give each its own vehicle"
                );
            }
        }

        self.thinners = thinners;
        if is_catch_up_due {
            self.fixes_behind = 0;
            self.caught_up_at = Instant::now();
        } else {
            self.fixes_behind += new_fixes;
        }
        Ok(())
    }

    /// The work that waits until the fixes are on the disk.
    fn do_deferred_work(&mut self) -> Result<()> {
        let was_recomputing = std::mem::take(&mut self.is_recomputing);
        if was_recomputing || self.fixes_behind == 0 {
            let mut store = self.shared.database.store.lock();
            let had_work = store.catch_up_chunk()?;
            self.is_recomputing = had_work && store.is_recomputing_history()?;
        }
        if self.has_rescue_file {
            self.merge_rescue_file()?;
            self.has_rescue_file = false;
        }
        self.checkpoint()
    }

    /// Empties the write-ahead log if it has grown too large, and reports a reader that prevents
    /// it.
    fn checkpoint(&mut self) -> Result<()> {
        if self.checkpoint_blocked_at.is_some_and(|at| at.elapsed() < CHECKPOINT_RETRY_AFTER) {
            return Ok(());
        }
        let Shared { database, board, .. } = self.shared;
        // `limit_wal_size` returns a value only if it could not empty the log.
        let is_blocked = database.store.lock().file().limit_wal_size()?.is_some();
        self.checkpoint_blocked_at = is_blocked.then(Instant::now);
        if is_blocked {
            let cause = format!(
                "another program has been reading {} without a pause, so its write-ahead log \
                 (-wal) cannot be emptied",
                database.path.display()
            );
            let error = Error::new(cause).with_hint("close that program, or end its transaction");
            self.checkpoint_problem.report(&error, "it grows until then");
        } else {
            self.checkpoint_problem.resolve("the write-ahead log has been emptied");
        }
        board.set_risk("wal", self.checkpoint_problem.current());
        Ok(())
    }

    /// Merges and deletes the rescue file of an earlier collector. A rescue file that cannot be
    /// read is logged and left in place, since trying again would not help.
    fn merge_rescue_file(&self) -> Result<()> {
        let store = &self.shared.database.store;
        let path = self.shared.database.rescue_path();
        match Store::open(&path).and_then(|rescued| merge_rescued(store, &rescued)) {
            Ok(added) => {
                tracing::info!(
                    "took in {} that the last run had to leave in {}",
                    counted(added.fixes.new, "fix"),
                    path.display()
                );
                Ok(std::fs::remove_file(&path)?)
            }
            Err(error) if matches!(error.kind(), Kind::Locked | Kind::Unwritable) => Err(error),
            Err(error) => {
                tracing::error!("{}", error.on_one_line());
                Ok(())
            }
        }
    }

    /// Moves all uncommitted data into a second database beside the first, for the next start.
    fn write_rescue_file(&mut self) -> Result<()> {
        let Shared { database, buffer, .. } = self.shared;
        let path = database.rescue_path();
        // If the disk is full, this frees the space that was set aside for such a moment.
        DatabaseFile::delete_reserve_file(&database.path);
        let mut store = Store::open(&path)?;
        while !self.is_drained() {
            // The buffer is closed, so all that it holds is due, and there is nothing to wait for.
            let chunk = buffer.take(Duration::ZERO);
            let to_store = self.thinners.flush_with(&chunk);
            store.write(|writer| store_chunk(writer, &to_store, &chunk))?;
            buffer.acknowledge();
        }
        tracing::warn!(
            "the buffered fixes went to {}; the next start takes them in",
            path.display()
        );
        Ok(())
    }
}

/// Copies the rows of a rescue file into `store`, and also its week rollovers, which a merge alone
/// leaves out.
fn merge_rescued(store: &SharedStore, rescued: &Store) -> Result<Added> {
    let keep_name = Vehicle::clone;
    let added = store.merge(rescued, keep_name)?;
    for (vehicle, learned) in ROLLOVER.get_all(rescued)? {
        // This collector may already have stored a later finding of its own.
        let stored = ROLLOVER.get(&store.lock(), &vehicle)?;
        if stored.is_none_or(|stored| stored.at < learned.at) {
            store.write(|writer| ROLLOVER.set(writer, &vehicle, &learned))?;
        }
    }
    Ok(added)
}

/// Stores the fixes of `to_store`, and the waypoints and week rollovers of `chunk`. Returns one of
/// the vehicles that had a conflict, if any had: a fix far from the stored one of the same time.
fn store_chunk(
    writer: &mut Writer,
    to_store: &KeptByVehicle,
    chunk: &Chunk,
) -> Result<Option<Vehicle>> {
    let mut conflicted = None;
    for (vehicle, kept) in to_store {
        if writer.records().add_live_fixes(vehicle, &kept.fixes)?.conflicting > 0 {
            conflicted = Some(vehicle.clone());
        }
        for &period in &kept.thinned {
            writer.records().note_thinned(vehicle, period, Priority::Live)?;
        }
    }
    for (vehicle, pending) in chunk {
        for waypoint in &pending.waypoints {
            // Like a waypoint from a file, this one is not known to be in a handset's memory.
            writer.records().add_waypoint(vehicle, waypoint, RecordSource::File)?;
        }
        if let Some(learned) = &pending.rollover {
            ROLLOVER.set(writer, vehicle, learned)?;
        }
    }
    Ok(conflicted)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collector::buffer::{Buffer, Pending};
    use crate::collector::live_file::LiveFile;
    use crate::collector::status::board::StatusBoard;
    use crate::model::{LearnedRollover, Waypoint};
    use crate::store::tests::fix;
    use crate::testing::second;

    #[test]
    fn a_waypoint_and_a_rollover_without_fixes_survive_a_lock_at_shutdown() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("box.sqlite");
        let database = LiveFile::open(&path).unwrap();
        let shared = Shared { database, buffer: Buffer::default(), board: StatusBoard::default() };
        let van = Vehicle::default();
        let rollover = Some(LearnedRollover { rollovers: 1, at: second(0) });
        let waypoints = vec![Waypoint::new("Yard", fix(0).position)];
        shared.buffer.push(&van, Pending { fixes: Vec::new(), waypoints, rollover });
        shared.buffer.close();

        let rival = rusqlite::Connection::open(&path).unwrap();
        rival.execute_batch("BEGIN IMMEDIATE").unwrap();
        run(&shared);
        drop(rival);
        assert!(shared.database.rescue_path().exists());

        // The next start.
        run(&shared);
        let store = shared.database.store.lock();
        assert_eq!(store.query_lines("SELECT name FROM waypoints"), ["Yard"]);
        assert_eq!(ROLLOVER.get(&store, &van).unwrap(), rollover);
    }
}
