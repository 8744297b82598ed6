//! Brings files into the store: one thread reads and parses, the other writes.

mod fingerprint;
mod paths;

use std::collections::VecDeque;
use std::io::Read;
use std::path::Path;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use serde::Serialize;

use self::fingerprint::Fingerprint;
pub(crate) use self::paths::files_in;
use crate::error::{Error, Kind, Result};
use crate::format::{self, BATCH, Haul, Item, Opened, ReadOptions, Remarks, Unpacked};
use crate::model::{Rollover, Timestamp, Vehicle};
use crate::store::{Added, Listing, SharedStore, Store, Undone, Writer};

/// Rows in one transaction, about, so that a collector gets its turn and the WAL stays small.
const TRANSACTION: usize = 32_768;
/// The batches that may wait for the writer.
const QUEUE: usize = TRANSACTION / BATCH;
/// A transaction waits no longer than this for more input, which may be a slow pipe.
const INPUT_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Default)]
pub(crate) struct ImportOptions {
    /// For whatever does not name its own.
    pub vehicle: Vehicle,
    pub reading: ReadOptions,
    pub week_rollovers: u8,
    /// Whether to take back what the file brought when it was imported with these options.
    pub is_undo: bool,
}

/// What came of one file, or of one member of an archive. Whatever could be read is stored, even
/// if there is a failure too.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Imported {
    #[serde(skip)]
    pub member: Option<String>,
    #[serde(flatten)]
    pub added: Added,
    #[serde(flatten)]
    pub remarks: Remarks,
    /// Why a member was passed over, which is no failure.
    pub left_out: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undone: Option<Undone>,
    #[serde(skip)]
    pub failure: Option<Error>,
}

impl Imported {
    pub fn failed(error: Error) -> Self {
        Self { failure: Some(error), ..Self::default() }
    }

    /// Whether the store failed rather than the file, so that no other file would fare better.
    pub fn is_hopeless(&self) -> bool {
        self.failure.as_ref().is_some_and(|error| error.kind() != Kind::Other)
    }

    /// For messages, given the name of the file on disk.
    pub fn name_in(&self, file: &str) -> String {
        self.member.as_ref().map_or_else(|| file.to_owned(), |member| format!("{file}/{member}"))
    }
}

/// Imports a file, or each member of an archive. `path` is where `input` is on disk. The trips
/// that this touches are left for [`SharedStore::catch_up`].
pub(crate) fn import(
    store: &SharedStore,
    input: impl Read,
    path: Option<&Path>,
    options: &ImportOptions,
) -> Vec<Imported> {
    let mut reports = Vec::new();
    format::unpack(input, path, &mut |member, found| {
        let mut report = match found {
            Unpacked::File(file) if options.is_undo => {
                let name = path.and_then(Path::file_name).map(|name| name.to_string_lossy());
                let name = member.or(name.as_deref()).unwrap_or("standard input");
                undo_one(store, file, name, options).unwrap_or_else(Imported::failed)
            }
            Unpacked::File(file) => {
                import_one(store, file, options).unwrap_or_else(Imported::failed)
            }
            Unpacked::Failed(error) => Imported::failed(error),
            Unpacked::Skipped(why) => {
                Imported { left_out: Some(why.into()), ..Imported::default() }
            }
        };
        // Archives come with pictures and notes.
        if member.is_some() && report.remarks.is_foreign {
            report.left_out = report.failure.take().map(|error| error.to_string());
        }
        let goes_on = !report.is_hopeless();
        reports.push(Imported { member: member.map(str::to_owned), ..report });
        goes_on
    });
    if reports.iter().all(|report| report.left_out.is_some()) {
        let error = Error::new("the archive has no file that can be imported");
        reports.push(Imported::failed(error.with_hint("check that it is the right file")));
    }
    reports
}

fn import_one(store: &SharedStore, file: Opened, options: &ImportOptions) -> Result<Imported> {
    let before = store.lock().watermark()?;
    let (mut report, fingerprint) = read_into(store, file, options);
    if report.added != Added::default() && !report.is_hopeless() {
        let noted = store.note_import(&fingerprint, &before);
        report.failure = report.failure.or(noted.err());
    }
    Ok(report)
}

/// What could be read of a broken file was imported, so that much is taken back.
fn undo_one(
    store: &SharedStore,
    file: Opened,
    name: &str,
    options: &ImportOptions,
) -> Result<Imported> {
    let scratch = SharedStore::new(Store::open_scratch(Path::new("a temporary file"))?);
    let (report, fingerprint) = read_into(&scratch, file, options);
    if report.is_hopeless() || report.added == Added::default() {
        return Ok(report);
    }
    let undone = Some(store.undo(&scratch.lock(), name, &fingerprint)?);
    Ok(Imported { undone, ..Imported::default() })
}

fn read_into(store: &SharedStore, file: Opened, options: &ImportOptions) -> (Imported, String) {
    let (sender, receiver) = sync_channel(QUEUE);
    let (mut added, mut fingerprint) = (Added::default(), Fingerprint::default());
    let (remarks, result) = std::thread::scope(|scope| {
        let (writer, fingerprint) =
            (scope.spawn(|| write(store, receiver, options, &mut added)), &mut fingerprint);
        let (remarks, read) = format::read(file, &options.reading, &mut move |batch| {
            fingerprint.add(&batch, &options.vehicle);
            sender.send(batch).map_err(|_| Error::new("the writer has stopped"))
        });
        let written = writer.join().unwrap_or_else(|_| Err(Error::new("the writer failed")));
        (remarks, written.and(read))
    });
    let rollovers = options.week_rollovers;
    let ended = store.lock().end_import(|vehicle| fingerprint.of_vehicle(vehicle, rollovers));
    let report =
        Imported { added, remarks, failure: result.and(ended).err(), ..Imported::default() };
    (report, fingerprint.of_file(rollovers))
}

fn write(
    store: &SharedStore,
    batches: Receiver<Haul>,
    options: &ImportOptions,
    total: &mut Added,
) -> Result<()> {
    let mut at_hand = VecDeque::new();
    while let Some(first) = at_hand.pop_front().or_else(|| batches.recv().ok()) {
        *total += store.write_in_turn(|writer| {
            let (mut added, mut next, mut rows) = (Added::default(), Some(first), 0);
            while let Some(batch) = next {
                rows += writer.importing(|writer| add(writer, batch, options, &mut added))?;
                let take =
                    || at_hand.pop_front().or_else(|| batches.recv_timeout(INPUT_PATIENCE).ok());
                next = (rows < TRANSACTION).then(take).flatten();
            }
            // Making room only now has the reader work during the commit, when a core is free.
            // While rows are inserted, that core is needed for trips and for folding the WAL.
            at_hand.extend(batches.try_iter().take(QUEUE - at_hand.len()));
            Ok(added)
        })?;
    }
    Ok(())
}

/// All that an import writes passes through here. Returns about how many rows that was.
fn add(
    writer: &mut Writer,
    batch: Haul,
    options: &ImportOptions,
    added: &mut Added,
) -> Result<usize> {
    let owner = |named: Option<Vehicle>| named.unwrap_or_else(|| options.vehicle.clone());
    let correct = |time: &mut Timestamp| {
        *time = Rollover::Fixed(options.week_rollovers).correct(*time, *time)
    };
    let items = match batch {
        Haul::Fixes(vehicle, origin, mut fixes) => {
            fixes.iter_mut().for_each(|fix| correct(&mut fix.time));
            added.fixes += writer.add_fixes(&owner(vehicle), origin, &fixes)?;
            return Ok(fixes.len());
        }
        Haul::Items(items) => items,
    };
    let (mut zones, rows) = (Vec::new(), items.iter().map(|(_, item)| item.points()).sum());
    for (vehicle, item) in items {
        let vehicle = &owner(vehicle);
        match item {
            Item::Waypoint(mut waypoint) => {
                waypoint.time.iter_mut().for_each(correct);
                added.waypoints.add(writer.add_waypoint(vehicle, &waypoint, Listing::File)?.1);
            }
            Item::Route(mut route) => {
                route.points.iter_mut().filter_map(|point| point.time.as_mut()).for_each(correct);
                added.routes.add(writer.add_route(vehicle, &route, Listing::File)?.1);
            }
            Item::Trace(mut trace) => {
                trace.points.iter_mut().filter_map(|point| point.time.as_mut()).for_each(correct);
                let (change, fixes) = writer.add_track(vehicle, trace)?;
                added.traces.add(change);
                added.fixes += fixes;
            }
            Item::Zone(zone) => zones.push(zone),
        }
    }
    if !zones.is_empty() {
        writer.put_zones(&zones)?.into_iter().for_each(|change| added.zones.add(change));
    }
    Ok(rows)
}
