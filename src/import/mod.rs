//! Imports files into the store, and undoes imports. The calling thread reads and parses a file,
//! while a second thread writes its chunks.

mod destination;
mod fingerprint;
mod paths;
mod preview;

use std::collections::VecDeque;
use std::io::Read;
use std::path::Path;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use serde::Serialize;

pub(crate) use self::destination::{Destination, LazyStore};
use self::fingerprint::Fingerprint;
pub(crate) use self::paths::files_in;
pub(crate) use self::preview::{PreviewRow, VehiclePreview, vehicles_in};
use crate::error::{Error, Kind, Result};
use crate::format::{
    self, CHUNK_POINTS, Chunk, Diagnostics, Item, OpenedFile, ReadOptions, Unpacked,
};
use crate::model::{Rollover, Timestamp, Vehicle};
use crate::store::{
    Added, RecordSource, SharedStore, Store, Undone, Watermark, Writer, end_import,
};

/// About how many rows one transaction writes. It is short enough for a collector to get the write
/// lock in between, and for the WAL to stay small.
const TRANSACTION_ROWS: usize = 32_768;
/// How many chunks may wait for the writer thread.
const QUEUE_CHUNKS: usize = TRANSACTION_ROWS / CHUNK_POINTS;
/// An open transaction waits no longer than this for the next chunk, since the input may be a slow
/// pipe.
const INPUT_TIMEOUT: Duration = Duration::from_millis(100);

/// What the user says about an import.
#[derive(Debug, Clone, Default)]
pub(crate) struct ImportOptions {
    /// The vehicle of everything for which the file names none.
    pub vehicle: Vehicle,
    pub reading: ReadOptions,
    /// How many times 1024 weeks are added to each time, for a receiver whose GPS week has wrapped.
    pub week_rollovers: u8,
    /// Whether to remove what an earlier import of the file with these options added.
    pub is_undo: bool,
}

/// What came of one file, or of one member of an archive. Whatever could be read is stored, even
/// if there is a failure too.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Imported {
    /// The member's name, if the file is an archive.
    #[serde(skip)]
    pub member: Option<String>,
    #[serde(flatten)]
    pub added: Added,
    #[serde(flatten)]
    pub diagnostics: Diagnostics,
    /// Why a member was skipped, which is not a failure.
    pub left_out: Option<String>,
    /// What an undo removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undone: Option<Undone>,
    /// The first rows as they were read, which a dry run shows.
    #[serde(skip)]
    pub first_rows: Vec<PreviewRow>,
    #[serde(skip)]
    pub failure: Option<Error>,
}

impl Imported {
    pub fn failed(error: Error) -> Self {
        Self { failure: Some(error), ..Self::default() }
    }

    /// Whether the store failed rather than the file, so that no other file would fare better. A
    /// fault in a file always has [`Kind::Other`].
    pub fn is_store_failure(&self) -> bool {
        self.failure.as_ref().is_some_and(|error| error.kind() != Kind::Other)
    }

    /// The name for messages. `file` is the name of the file on disk.
    pub fn name_in(&self, file: &str) -> String {
        self.member.as_ref().map_or_else(|| file.to_owned(), |member| format!("{file}/{member}"))
    }
}

/// Imports a file, or each member of an archive. `path` is where `input` is on disk. The trips are
/// not updated: the caller does that with [`SharedStore::catch_up`].
pub(crate) fn import(
    store: &dyn Destination,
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
        // A member in no known format is no failure, since archives come with pictures and notes.
        if member.is_some() && report.diagnostics.is_unknown_format {
            report.left_out = report.failure.take().map(|error| error.to_string());
        }
        let should_continue = !report.is_store_failure();
        reports.push(Imported { member: member.map(str::to_owned), ..report });
        should_continue
    });
    if reports.iter().all(|report| report.left_out.is_some()) {
        let error = Error::new("the archive has no file that can be imported");
        reports.push(Imported::failed(error.with_hint("check that it is the right file")));
    }
    reports
}

/// An empty store that vanishes when it is dropped.
pub(crate) fn scratch_store() -> Result<Store> {
    // The path is only what messages call it.
    Store::open_scratch(Path::new("a temporary file"))
}

/// Imports one file that is no archive.
fn import_one(
    store: &dyn Destination,
    file: OpenedFile,
    options: &ImportOptions,
) -> Result<Imported> {
    let Stored { mut report, fingerprint, before } = read_into(store, file, options);
    if let Some(before) =
        before.filter(|_| report.added != Added::default() && !report.is_store_failure())
    {
        let noted = store.store()?.corrector().note_import(&fingerprint, &before);
        report.failure = report.failure.or(noted.err());
    }
    Ok(report)
}

/// Imports the file into a scratch store, to learn which rows it brings, and removes those from
/// `store`. An import stores the readable part of a broken file, so an undo removes that part.
fn undo_one(
    store: &dyn Destination,
    file: OpenedFile,
    name: &str,
    options: &ImportOptions,
) -> Result<Imported> {
    let scratch = SharedStore::new(scratch_store()?);
    let Stored { report, fingerprint, .. } = read_into(&scratch, file, options);
    if report.is_store_failure() || report.added == Added::default() {
        return Ok(report);
    }
    let undone = Some(store.store()?.corrector().undo(&scratch.lock(), name, &fingerprint)?);
    Ok(Imported { undone, ..Imported::default() })
}

/// What [`read_into`] has done.
struct Stored {
    report: Imported,
    fingerprint: String,
    /// The highest row ids before the import, by which an undo tells its rows from older ones.
    /// `None` if the file gave nothing to store.
    before: Option<Watermark>,
}

/// Stores the content of `file`.
fn read_into(store: &dyn Destination, file: OpenedFile, options: &ImportOptions) -> Stored {
    let (sender, receiver) = sync_channel(QUEUE_CHUNKS);
    let mut added = Added::default();
    let mut before = None;
    let mut fingerprint = Fingerprint::default();
    let mut first_rows = Vec::new();
    let (diagnostics, result) = std::thread::scope(|scope| {
        let write = || {
            let Ok(first) = receiver.recv() else { return Ok(()) };
            let store = store.store()?;
            before = Some(store.lock().corrections().watermark()?);
            write_chunks(store, first, receiver, options, &mut added)
        };
        let writer = scope.spawn(write);
        let fingerprint = &mut fingerprint;
        let first_rows = &mut first_rows;
        // The closure owns `sender`, so the writer thread ends when the reading does.
        let (diagnostics, read) = format::read(file, &options.reading, &mut move |chunk| {
            fingerprint.add(&chunk, &options.vehicle);
            preview::add_first_rows(first_rows, &chunk, &options.vehicle);
            sender.send(chunk).map_err(|_| Error::new("the writer has stopped"))
        });
        let written = writer.join().unwrap_or_else(|_| Err(Error::new("the writer failed")));
        // The writer's error comes first, since it is the cause of "the writer has stopped".
        (diagnostics, written.and(read))
    });
    let rollovers = options.week_rollovers;
    // Store each vehicle's fingerprint with the rows that it got, for an undo to find them by.
    let end = || {
        end_import(&mut store.store()?.lock(), |vehicle| fingerprint.of_vehicle(vehicle, rollovers))
    };
    let ended = if before.is_some() { end() } else { Ok(()) };
    let failure = result.and(ended).err();
    let report = Imported { added, diagnostics, first_rows, failure, ..Imported::default() };
    Stored { report, fingerprint: fingerprint.of_file(rollovers), before }
}

/// The writer thread. It stores chunks, several in a transaction, until the reader has ended.
fn write_chunks(
    store: &SharedStore,
    first: Chunk,
    chunks: Receiver<Chunk>,
    options: &ImportOptions,
    total: &mut Added,
) -> Result<()> {
    // Chunks that were taken out of the channel early, and are not stored yet.
    let mut received = VecDeque::from([first]);
    while let Some(first) = received.pop_front().or_else(|| chunks.recv().ok()) {
        *total += store.write_yielding(|writer| {
            let mut added = Added::default();
            let mut rows = 0;
            let mut next = Some(first);
            while let Some(chunk) = next {
                rows +=
                    writer.importing(|writer| store_chunk(writer, chunk, options, &mut added))?;
                if rows >= TRANSACTION_ROWS {
                    break;
                }
                next = received.pop_front().or_else(|| chunks.recv_timeout(INPUT_TIMEOUT).ok());
            }
            // Empty the channel only now, so that the reader refills it during the commit, when a
            // core is free. While rows are inserted, that core computes trips and checkpoints the
            // WAL.
            received.extend(chunks.try_iter().take(QUEUE_CHUNKS - received.len()));
            Ok(added)
        })?;
    }
    Ok(())
}

/// Stores one chunk, and counts it in `added`. Returns about how many rows that was.
fn store_chunk(
    writer: &mut Writer,
    chunk: Chunk,
    options: &ImportOptions,
    added: &mut Added,
) -> Result<usize> {
    let owner = |named: Option<Vehicle>| named.unwrap_or_else(|| options.vehicle.clone());
    let add_rollovers = |time: &mut Timestamp| {
        // A fixed count ignores the second argument, which is the current time.
        *time = Rollover::Fixed(options.week_rollovers).correct(*time, *time)
    };
    let items = match chunk {
        Chunk::Fixes(vehicle, origin, mut fixes) => {
            fixes.iter_mut().for_each(|fix| add_rollovers(&mut fix.time));
            added.fixes += writer.records().add_fixes(&owner(vehicle), origin, &fixes)?;
            return Ok(fixes.len());
        }
        Chunk::Items(items) => items,
    };
    let rows = items.iter().map(|(_, item)| item.points()).sum();
    let mut zones = Vec::new();
    for (vehicle, item) in items {
        let vehicle = &owner(vehicle);
        match item {
            Item::Waypoint(mut waypoint) => {
                waypoint.time.iter_mut().for_each(add_rollovers);
                let (_id, change) =
                    writer.records().add_waypoint(vehicle, &waypoint, RecordSource::File)?;
                added.waypoints.add(change);
            }
            Item::Route(mut route) => {
                for point in &mut route.points {
                    point.time.iter_mut().for_each(add_rollovers);
                }
                let (_id, change) =
                    writer.records().add_route(vehicle, &route, RecordSource::File)?;
                added.routes.add(change);
            }
            Item::Trace(mut trace) => {
                for point in &mut trace.points {
                    point.time.iter_mut().for_each(add_rollovers);
                }
                let (change, fixes) = writer.records().add_track(vehicle, trace)?;
                added.traces.add(change);
                added.fixes += fixes;
            }
            Item::Zone(zone) => zones.push(zone),
        }
    }
    if !zones.is_empty() {
        for change in writer.records().put_zones(&zones)? {
            added.zones.add(change);
        }
    }
    Ok(rows)
}
