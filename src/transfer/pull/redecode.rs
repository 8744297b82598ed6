//! Decodes a handset's stored replies again, without the handset. That is needed after a setting of
//! the [`Dialect`], such as a unit, was corrected, or after a GPS week rollover (dates that are
//! 1,024 weeks behind) was learned.

use std::collections::{HashMap, HashSet};

use super::replies::{Decoding, RecordReplies};
use super::stored_dialect::{last_dialect, save_dialect, with_learned_rollover};
use crate::error::{Error, Result};
use crate::handset::{Dialect, Reply};
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Timestamp, Vehicle};
use crate::plural::{by_count, counted};
use crate::store::{KnownTrace, ROLLOVER, RawPoint, SharedStore, Store, StoreOutcome, Writer};

/// The most that two clock offsets can differ by.
const LARGEST_CLOCK_SHIFT_MS: i64 = 2 * DAY_MS;

/// What [`redecode`] found.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct RedecodeCounts {
    /// Waypoints, routes and trace points that came out differently.
    pub corrected: u64,
    pub unreadable: u64,
}

/// Decodes all of the vehicle's raw replies with `dialect`, and corrects the rows that differ.
pub(crate) fn redecode(
    store: &SharedStore,
    vehicle: &Vehicle,
    dialect: &Dialect,
) -> Result<RedecodeCounts> {
    let decoding = Decoding { vehicle, dialect, now: Timestamp::now() };
    let mut counts = RedecodeCounts::default();
    store.catch_up()?;
    check_erasures_stay_true(&store.lock(), decoding)?;
    let path = store.lock().path().to_owned();
    // A second connection, which goes on seeing the rows as they were during the transaction below.
    let reader = Store::open_existing(&path)?;
    // `decode_anew` also logs a correction, from which export files, servers and merged files learn
    // of the change. One transaction keeps the rows from changing without that entry.
    store.write(|writer| {
        save_dialect(writer, vehicle, dialect)?;
        writer.corrections().decode_anew(vehicle, |writer| {
            let mut has_removed = false;
            for layer in [Layer::Waypoints, Layer::Routes] {
                has_removed |= redecode_records(writer, &reader, decoding, layer, &mut counts)?;
            }
            for known in reader.records().known_traces(vehicle)? {
                redecode_trace(writer, &reader, decoding, &known, &mut counts)?;
            }
            Ok(has_removed || counts.corrected > 0)
        })
    })?;
    Ok(counts)
}

/// Whether decoding anew gives a stored trace point another time, as another clock offset does. A
/// week rollover does not count, since it takes all points far away from any erased period.
fn shifts_points(store: &Store, decoding: Decoding) -> Result<bool> {
    let Decoding { vehicle, dialect, now } = decoding;
    for known in store.records().known_traces(vehicle)? {
        let stored = HashMap::<_, _>::from_iter(store.records().trace_points(known.id)?);
        for raw in store.records().raw_points(known.id)? {
            let old_time = stored.get(&raw.seq).and_then(|point| point.time);
            let reply = Reply::from_payload(raw.reply);
            let new_time = reply.and_then(|reply| reply.point(dialect, now).ok()?.time);
            if let Some((old, new)) = old_time.zip(new_time)
                && (1..=LARGEST_CLOCK_SHIFT_MS).contains(&new.ms_since(old).abs())
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Fails if points of the handset have been erased, and `decoding` would shift the others. The
/// erased period would not move with them, so it would swallow some for good.
fn check_erasures_stay_true(store: &Store, decoding: Decoding) -> Result<()> {
    let vehicle = decoding.vehicle;
    let bars = store.corrections().bars_over_trace_points(vehicle)?;
    let Some(Period { from, to }) = bars.first() else { return Ok(()) };
    if !shifts_points(store, decoding)? {
        return Ok(());
    }
    Err(Error::new(format!(
        "another clock offset would move points of \"{vehicle}\" into the period from {from} to {to}, \
         which was erased by the old times"
    ))
    .with_hint(format!(
        "run `trackbox erase --reopen --vehicle \"{vehicle}\" --from {from} --to {to}`, which brings \
         nothing back by itself; then rebuild, and erase that period again at its new times"
    )))
}

/// Corrects the dates of the live fixes and pulled records that were stored before their vehicle's
/// week rollover was learned.
pub(crate) fn correct_rollover_dates(store: &SharedStore) -> Result<()> {
    let rollovers = ROLLOVER.get_all(&store.lock())?;
    for (vehicle, _) in rollovers {
        let Some(learned) = store.lock().records().rollover_to_redate(&vehicle)? else { continue };
        if store.lock().records().pulled_vehicles()?.contains(&vehicle) {
            let dialect = last_dialect(&store.lock(), &vehicle)?;
            let dialect = with_learned_rollover(&store.lock(), &vehicle, dialect)?;
            redecode(store, &vehicle, &dialect)?;
        }
        let mut fixes = 0;
        loop {
            let corrected =
                store.write(|writer| writer.records().redate_chunk(&vehicle, learned))?;
            if corrected == 0 {
                break;
            }
            fixes += corrected;
        }
        if fixes > 0 {
            tracing::warn!(
                "{vehicle}: corrected the dates of {fixes} that {were} stored earlier",
                fixes = counted(fixes, "fix"),
                were = by_count(fixes, "was", "were")
            );
        }
    }
    Ok(())
}

/// Decodes the waypoints or the routes again, and deletes the rows that no reply gives any more.
/// Returns whether there was such a row.
fn redecode_records(
    writer: &mut Writer,
    reader: &Store,
    decoding: Decoding,
    layer: Layer,
    counts: &mut RedecodeCounts,
) -> Result<bool> {
    let raw_records = reader.records().raw_records(layer, decoding.vehicle)?;
    // The rows that the replies gave before. Each that a reply gives again is taken off.
    let mut misread: HashSet<i64> =
        raw_records.iter().filter_map(|raw| raw.decoded.clone().ok()).collect();
    for raw in &raw_records {
        match decoding.store(
            writer,
            layer,
            &RecordReplies::from_frames(&raw.frames),
            raw.on_device,
        )? {
            Ok((id, change)) => {
                misread.remove(&id);
                counts.corrected += u64::from(change != StoreOutcome::Known);
            }
            Err(_) => counts.unreadable += 1,
        }
    }
    for &id in &misread {
        writer.records().delete_misread(layer, id)?;
    }
    Ok(!misread.is_empty())
}

/// Decodes a trace's header and points again. A trace without a raw header came from a file, and
/// is left as it is. So is one whose header cannot be decoded with this dialect.
fn redecode_trace(
    writer: &mut Writer,
    reader: &Store,
    decoding: Decoding,
    known: &KnownTrace,
    counts: &mut RedecodeCounts,
) -> Result<()> {
    let Decoding { vehicle, dialect, now } = decoding;
    let header = known.header.clone().and_then(Reply::from_payload);
    let Some(Ok(header)) = header.map(|reply| reply.trace(dialect, now)) else { return Ok(()) };
    let mut decoded = Vec::new();
    for raw in reader.records().raw_points(known.id)?.into_iter().filter(|raw| raw.is_answered) {
        // The reply for an erased point is stored empty.
        let Some(reply) = Reply::from_payload(raw.reply.clone()) else { continue };
        let point = reply.point(dialect, now);
        counts.unreadable += u64::from(point.is_err());
        decoded.push((raw.seq, point.clone().ok()));
        if point.as_ref().err() != raw.problem.as_ref() {
            writer.records().keep_raw_point(known.id, &RawPoint { problem: point.err(), ..raw })?;
        }
    }
    if let Some(last) = decoded.iter().rev().find_map(|(_, point)| point.as_ref()) {
        writer.records().note_pulled(vehicle, header.start, last)?;
    }
    counts.corrected += writer.records().correct_trace_points(vehicle, known.id, &decoded)?;
    writer.records().correct_trace_name(known.id, &header.name)?;
    writer.records().update_trace_summary(known.id, Some(&header), known.is_complete).map(drop)
}
