//! Brings files into the store: one thread reads and parses, the other writes.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use chrono::NaiveDate;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::format::{self, BATCH, Content, Item, Opened, Parsed, judge, parse_nmea};
use crate::model::{Rollover, Timestamp, TraceHeader, Vehicle};
use crate::nmea::{Decoder, Skip, Skipped, Tally};
use crate::store::{Added, Listing, Origin, SharedStore, Writer};

/// Rows in one transaction, about, so that a collector gets its turn and the WAL stays small.
const TRANSACTION: usize = 65_536;
/// A transaction waits no longer than this for more input, which may be a slow pipe.
const INPUT_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ImportOptions {
    pub vehicle: Vehicle,
    /// The date of the first fix, for a log that names none.
    pub date: Option<NaiveDate>,
    pub week_rollovers: u8,
}

/// What came of one file. Whatever could be read is stored, even if there is a failure too.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Imported {
    #[serde(flatten)]
    pub added: Added,
    pub skipped: BTreeMap<Skip, Skipped>,
    #[serde(skip)]
    pub failure: Option<Error>,
}

/// The trips that the file touches are left for [`SharedStore::catch_up`].
pub(crate) fn import(
    store: &SharedStore,
    input: impl Read + Send,
    options: &ImportOptions,
) -> Imported {
    let (sender, receiver) = sync_channel(TRANSACTION / BATCH);
    let mut report = Imported::default();
    let mut tally = Tally::default();
    let (read, written) = std::thread::scope(|scope| {
        let reader = scope.spawn(|| parse(input, options, sender, &mut tally));
        let written = write(store, receiver, options, &mut report.added);
        (reader.join().unwrap_or_else(|_| Err(Error::new("the reader failed"))), written)
    });
    Imported { skipped: tally.skipped, failure: written.and(read).err(), ..report }
}

fn parse(
    input: impl Read,
    options: &ImportOptions,
    sender: SyncSender<Parsed>,
    tally: &mut Tally,
) -> Result<()> {
    let send = |batch| sender.send(batch).map_err(|_| Error::new("the writer has stopped"));
    let Opened { content, reader } = format::open(input)?;
    match content {
        Content::Gpx => {
            let mut items = Vec::new();
            let result = format::read_gpx(reader, |item| {
                let is_large = !matches!(item, Item::Waypoint(_));
                items.push(item);
                if is_large || items.len() == BATCH {
                    send(Parsed::Items(std::mem::take(&mut items)))
                } else {
                    Ok(())
                }
            });
            send(Parsed::Items(items)).and(result)
        }
        Content::GeoJson => {
            let mut items = format::read_geojson(reader, None)?;
            let others = items.extract_if(.., |item| !matches!(item, Item::Zone(_))).count();
            if items.is_empty() {
                return Err(Error::new("it is GeoJSON without polygons")
                    .with_hint("GeoJSON is imported as zones; save points and lines as GPX"));
            }
            if others > 0 {
                tracing::warn!("{others} features are not polygons, so they make no zones");
            }
            send(Parsed::Items(items))
        }
        Content::Sqlite => Err(Error::new("it looks like an SQLite database")
            .with_hint("`trackbox merge` reads another trackbox file")),
        Content::Other(_) => {
            let mut decoder = Decoder::with_fallback_date(options.date);
            let result = parse_nmea(reader, &mut decoder, send);
            *tally = decoder.tally().clone();
            result.and_then(|()| judge(tally, content))
        }
    }
}

fn write(
    store: &SharedStore,
    batches: Receiver<Parsed>,
    options: &ImportOptions,
    total: &mut Added,
) -> Result<()> {
    while let Ok(first) = batches.recv() {
        *total += store.write(|writer| {
            let (mut added, mut next, mut rows) = (Added::default(), Some(first), 0);
            while let Some(batch) = next {
                rows += add(writer, batch, options, &mut added)?;
                next = (rows < TRANSACTION)
                    .then(|| batches.recv_timeout(INPUT_PATIENCE).ok())
                    .flatten();
            }
            Ok(added)
        })?;
    }
    Ok(())
}

/// Returns about how many rows that was.
fn add(
    writer: &mut Writer,
    batch: Parsed,
    options: &ImportOptions,
    added: &mut Added,
) -> Result<usize> {
    let vehicle = &options.vehicle;
    let correct = |time: &mut Timestamp| {
        *time = Rollover::Fixed(options.week_rollovers).correct(*time, *time)
    };
    let items = match batch {
        Parsed::Fixes(mut fixes) => {
            fixes.iter_mut().for_each(|fix| correct(&mut fix.time));
            added.fixes += writer.add_fixes(vehicle, Origin::Import, &fixes)?;
            return Ok(fixes.len());
        }
        Parsed::Items(items) => items,
    };
    let (mut zones, rows) = (Vec::new(), items.iter().map(Item::points).sum());
    for item in items {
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
                let header = TraceHeader::of(&trace);
                let points: Vec<_> = (1..).zip(trace.points).collect();
                let (change, fixes) =
                    writer.add_trace(vehicle, &header, &points, true, Listing::File)?;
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
