//! The thread that commits the buffer, and keeps trips, stops and events current.

use std::time::{Duration, Instant};

use super::buffer::{Batch, Parcel};
use super::shared::Shared;
use super::status::trouble::Trouble;
use super::thinning::{Sifted, Thinning};
use crate::error::{Error, Kind, Result};
use crate::model::Vehicle;
use crate::store::{Listing, Store, Topic, Writer};

/// With no fixes coming, the writer still looks for changed zones and late data this often.
const IDLE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(500);
/// Each try to empty the write-ahead log under a reader costs a wait.
const WAL_RETRY: Duration = Duration::from_secs(5);

/// The trip in progress is rewritten whole, so not at every commit: after this long, or this
/// many fixes if that is sooner.
const CATCH_UP_EVERY: Duration = Duration::from_secs(10);
const CATCH_UP_FIXES: usize = 10;

/// At shutdown, a lock is waited for this long before the fixes go to a file of their own.
const LAST_PATIENCE: Duration = Duration::from_secs(3);

struct Keeper<'a> {
    shared: &'a Shared,
    trouble: Trouble,
    thinning: Thinning,
    has_warned_of_conflicts: bool,
    /// Since the last catching up.
    unsettled: (usize, Instant),
    /// Whether trips of the past are being redone, which goes on between commits without a pause.
    is_redoing: bool,
    has_rescued_file: bool,
    wal_trouble: Trouble,
    wal_blocked_at: Option<Instant>,
}

pub(super) fn run(shared: &Shared) {
    let mut keeper = Keeper {
        shared,
        trouble: Trouble::default(),
        thinning: Thinning::default(),
        has_warned_of_conflicts: false,
        unsettled: (0, Instant::now()),
        is_redoing: false,
        wal_trouble: Trouble::default(),
        wal_blocked_at: None,
        has_rescued_file: shared.database.rescue_path().exists(),
    };
    while !shared.buffer.is_closed() {
        keeper.turn();
    }
    let start = Instant::now();
    while if keeper.turn() { !keeper.is_drained() } else { start.elapsed() < LAST_PATIENCE } {}
    if keeper.is_drained() {
        // Whatever this leaves undone is noted in the file, for the next start.
        shared.database.store.lock().catch_up_some().ok();
    } else if let Err(error) = keeper.rescue() {
        tracing::error!("{}", error.on_one_line());
    }
}

impl Keeper<'_> {
    fn is_drained(&self) -> bool {
        self.shared.buffer.load().buffered == 0 && self.thinning.is_idle()
    }

    /// Tells whether all went well.
    fn turn(&mut self) -> bool {
        let Shared { database, buffer, board } = self.shared;
        let batch = buffer.take(if self.is_redoing { Duration::ZERO } else { IDLE });
        let is_idle = batch.is_empty() && buffer.load().buffered == 0;
        let committed = self.commit(&batch, is_idle);
        buffer.settle(committed.is_err().then_some(batch));

        let result = committed.and_then(|()| self.tidy()).or_else(|error| match error.kind() {
            Kind::Damaged => database.replace().and(Err(error)),
            _ => Err(error),
        });
        match &result {
            Ok(()) => {
                self.trouble.resolve("the database is being written again, and has caught up")
            }
            Err(error) if error.kind() == Kind::Damaged => {}
            Err(error) => self.trouble.report(error, "fixes are buffered until it can be written"),
        }
        board.set_storage_problem(self.trouble.current());
        if result.is_err() {
            std::thread::sleep(RETRY);
        }
        result.is_ok()
    }

    fn commit(&mut self, batch: &Batch, is_idle: bool) -> Result<()> {
        let database = &self.shared.database;
        database.keep_open()?;
        let mut store = database.store.lock();
        let (sifted, thinning) = self.thinning.sift(batch, &self.shared.buffer, &mut store)?;
        let fixes =
            self.unsettled.0 + sifted.values().map(|kept| kept.fixes.len()).max().unwrap_or(0);
        let is_due =
            is_idle || fixes >= CATCH_UP_FIXES || self.unsettled.1.elapsed() >= CATCH_UP_EVERY;
        let has_more = |parcel: &Parcel| !parcel.waypoints.is_empty() || parcel.rollover.is_some();
        if !sifted.is_empty() || batch.values().any(has_more) {
            let conflicts = store.write(|writer| add(writer, &sifted, batch))?;
            if let Some(vehicle) =
                conflicts.filter(|_| !std::mem::replace(&mut self.has_warned_of_conflicts, true))
            {
                tracing::warn!(
                    "{vehicle}: fixes conflict with stored ones, and go to the table conflicts; \
                     if two devices share this name, give each its own vehicle"
                );
            }
        }
        self.thinning = thinning;
        self.unsettled = if is_due { (0, Instant::now()) } else { (fixes, self.unsettled.1) };
        Ok(())
    }

    /// The work that can wait, done after the fixes are safe.
    fn tidy(&mut self) -> Result<()> {
        let database = &self.shared.database;
        if std::mem::take(&mut self.is_redoing) || self.unsettled.0 == 0 {
            let mut store = database.store.lock();
            self.is_redoing = store.catch_up_some()? && store.is_redoing_the_past()?;
        }
        if self.has_rescued_file {
            self.take_in_rescued()?;
            self.has_rescued_file = false;
        }
        self.restrain_wal()
    }

    fn restrain_wal(&mut self) -> Result<()> {
        if self.wal_blocked_at.is_some_and(|at| at.elapsed() < WAL_RETRY) {
            return Ok(());
        }
        let Shared { database, board, .. } = self.shared;
        let blocked = database.store.lock().restrain_wal()?;
        self.wal_blocked_at = blocked.map(|_| Instant::now());
        match blocked {
            None => self.wal_trouble.resolve("the write-ahead log has been emptied"),
            Some(_) => {
                let cause = format!(
                    "another program has been reading {} without a pause, so its write-ahead log \
                     (-wal) cannot be emptied",
                    database.path.display()
                );
                let error =
                    Error::new(cause).with_hint("close that program, or end its transaction");
                self.wal_trouble.report(&error, "it grows until then");
            }
        }
        board.set_risk("wal", self.wal_trouble.current());
        Ok(())
    }

    fn take_in_rescued(&self) -> Result<()> {
        let (store, path) = (&self.shared.database.store, self.shared.database.rescue_path());
        match Store::open(&path).and_then(|rescued| store.merge(&rescued, Vehicle::clone)) {
            Ok(added) => {
                tracing::info!(
                    "took in {} fixes that the last run had to leave in {}",
                    added.fixes.new,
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

    fn rescue(&mut self) -> Result<()> {
        let (path, buffer) = (self.shared.database.rescue_path(), &self.shared.buffer);
        Store::give_up_reserve(&self.shared.database.path);
        let mut store = Store::open(&path)?;
        while let batch = buffer.take(Duration::ZERO)
            && let sifted = self.thinning.give_up(&batch)
            && !sifted.is_empty()
        {
            store.write(|writer| add(writer, &sifted, &batch))?;
            buffer.settle(None);
        }
        tracing::warn!(
            "the buffered fixes went to {}; the next start takes them in",
            path.display()
        );
        Ok(())
    }
}

/// Stores the fixes of `sifted` and the rest of `batch`. Returns a vehicle that had conflicts, if
/// any had.
fn add(writer: &mut Writer, sifted: &Sifted, batch: &Batch) -> Result<Option<Vehicle>> {
    let mut conflicted = None;
    for (vehicle, kept) in sifted {
        if writer.hear(vehicle, &kept.fixes)?.conflicting > 0 {
            conflicted = Some(vehicle.clone());
        }
        kept.thinned.iter().try_for_each(|&period| writer.note_thinned(vehicle, period, true))?;
    }
    for (vehicle, parcel) in batch {
        for waypoint in &parcel.waypoints {
            writer.add_waypoint(vehicle, waypoint, Listing::File)?;
        }
        if let Some(learned) = &parcel.rollover {
            writer.remember(Topic::Rollover, vehicle.as_str(), learned)?;
        }
    }
    Ok(conflicted)
}
