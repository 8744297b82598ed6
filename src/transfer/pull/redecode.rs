//! Decodes the stored raw replies again, after a setting was corrected.

use std::collections::HashSet;

use super::memory::{last_dialect, with_learned_rollover};
use super::replies::{Decoding, Replies};
use crate::error::Result;
use crate::handset::{Dialect, Reply};
use crate::layer::Layer;
use crate::model::{Learned, Timestamp, Vehicle};
use crate::store::{Change, KnownTrace, RawPoint, SharedStore, Store, Topic, Writer};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Redecoded {
    /// Waypoints, routes and trace points that came out differently.
    pub corrected: u64,
    pub unreadable: u64,
}

pub(crate) fn redecode(
    store: &SharedStore,
    vehicle: &Vehicle,
    dialect: &Dialect,
) -> Result<Redecoded> {
    let decoding = Decoding { vehicle, dialect, now: Timestamp::now() };
    let mut total = Redecoded::default();
    store.catch_up()?;
    let path = store.lock().path().to_owned();
    let reader = Store::open_existing(&path)?;
    // One transaction, so that the rows and the record of their correction cannot part.
    store.write(|writer| {
        writer.remember(Topic::Dialect, vehicle.as_str(), &dialect.settings())?;
        writer.decode_anew(vehicle, |writer| {
            let mut has_removed = false;
            for layer in [Layer::Waypoints, Layer::Routes] {
                has_removed |= records(writer, &reader, decoding, layer, &mut total)?;
            }
            for known in reader.known_traces(vehicle)? {
                trace(writer, &reader, decoding, &known, &mut total)?;
            }
            Ok(has_removed || total.corrected > 0)
        })
    })?;
    Ok(total)
}

/// Corrects what was stored under wrong dates before a week rollover was known, live or pulled.
pub(crate) fn redate(store: &SharedStore) -> Result<()> {
    let known = store.lock().recall_all::<Learned>(Topic::Rollover)?;
    for vehicle in known.iter().filter_map(|(name, _)| name.parse::<Vehicle>().ok()) {
        let Some(learned) = store.lock().rollover_to_redate(&vehicle)? else { continue };
        if store.lock().pulled_vehicles()?.contains(&vehicle) {
            let dialect = last_dialect(&store.lock(), &vehicle)?;
            let dialect = with_learned_rollover(&store.lock(), &vehicle, dialect)?;
            redecode(store, &vehicle, &dialect)?;
        }
        let mut fixes = 0;
        while let some @ 1.. = store.write(|writer| writer.redate_some(&vehicle, learned))? {
            fixes += some;
        }
        if fixes > 0 {
            tracing::warn!(
                "{vehicle}: corrected the dates of {fixes} fixes that were stored earlier"
            );
        }
    }
    Ok(())
}

/// Tells whether a misread one was removed.
fn records(
    writer: &mut Writer,
    reader: &Store,
    decoding: Decoding,
    layer: Layer,
    total: &mut Redecoded,
) -> Result<bool> {
    let raws = reader.raw_records(layer, decoding.vehicle)?;
    let mut misread: HashSet<i64> =
        raws.iter().filter_map(|raw| raw.decoded.clone().ok()).collect();
    for raw in &raws {
        match decoding.store(writer, layer, &Replies::from_frames(&raw.frames), raw.on_device)? {
            Ok((id, change)) => {
                misread.remove(&id);
                total.corrected += u64::from(change != Change::Known);
            }
            Err(_) => total.unreadable += 1,
        }
    }
    misread.iter().try_for_each(|&id| writer.delete_misread(layer, id))?;
    Ok(!misread.is_empty())
}

fn trace(
    writer: &mut Writer,
    reader: &Store,
    decoding: Decoding,
    known: &KnownTrace,
    total: &mut Redecoded,
) -> Result<()> {
    let Decoding { vehicle, dialect, now } = decoding;
    let header = known.header.clone().and_then(Reply::from_payload);
    let Some(Ok(header)) = header.map(|reply| reply.trace(dialect, now)) else { return Ok(()) };
    let mut decoded = Vec::new();
    for raw in reader.raw_points(known.id)?.into_iter().filter(|raw| raw.is_answered) {
        let Some(reply) = Reply::from_payload(raw.reply.clone()) else { continue };
        let point = reply.point(dialect, now);
        total.unreadable += u64::from(point.is_err());
        decoded.push((raw.seq, point.clone().ok()));
        if point.as_ref().err() != raw.problem.as_ref() {
            writer.keep_raw_point(known.id, &RawPoint { problem: point.err(), ..raw })?;
        }
    }
    if let Some(last) = decoded.iter().rev().find_map(|(_, point)| point.as_ref()) {
        writer.note_pulled(vehicle, header.start, last)?;
    }
    total.corrected += writer.correct_trace_points(vehicle, known.id, &decoded)?;
    writer.correct_trace_name(known.id, &header.name)?;
    writer.close_trace(known.id, Some(&header), known.is_complete).map(drop)
}
