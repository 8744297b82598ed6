//! Decodes the stored raw replies again, after a setting was corrected.

use std::collections::HashSet;

use super::memory::{last_dialect, with_learned_rollover};
use super::replies::{Decoding, Replies};
use crate::error::Result;
use crate::handset::{Dialect, Reply};
use crate::layer::Layer;
use crate::model::{Learned, Timestamp, Vehicle};
use crate::store::{Change, KnownTrace, RawPoint, SharedStore, Topic};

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
    let (decoding, mut total) =
        (Decoding { vehicle, dialect, now: Timestamp::now() }, Redecoded::default());
    store.write(|writer| writer.remember(Topic::Dialect, vehicle.as_str(), &dialect.settings()))?;
    for layer in [Layer::Waypoints, Layer::Routes] {
        records(store, decoding, layer, &mut total)?;
    }
    let traces = store.lock().known_traces(vehicle)?;
    for known in traces {
        trace(store, decoding, &known, &mut total)?;
    }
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

fn records(
    store: &SharedStore,
    decoding: Decoding,
    layer: Layer,
    total: &mut Redecoded,
) -> Result<()> {
    let raws = store.lock().raw_records(layer, decoding.vehicle)?;
    store.write(|writer| {
        let mut misread: HashSet<i64> =
            raws.iter().filter_map(|raw| raw.decoded.clone().ok()).collect();
        for raw in &raws {
            match decoding.store(
                writer,
                layer,
                &Replies::from_frames(&raw.frames),
                raw.on_device,
            )? {
                Ok((id, change)) => {
                    misread.remove(&id);
                    total.corrected += u64::from(change != Change::Known);
                }
                Err(_) => total.unreadable += 1,
            }
        }
        misread.into_iter().try_for_each(|id| writer.delete_misread(layer, id))
    })
}

fn trace(
    store: &SharedStore,
    decoding: Decoding,
    known: &KnownTrace,
    total: &mut Redecoded,
) -> Result<()> {
    let Decoding { vehicle, dialect, now } = decoding;
    let header = known.header.clone().and_then(Reply::from_payload);
    let Some(Ok(header)) = header.map(|reply| reply.trace(dialect, now)) else { return Ok(()) };
    let raws = store.lock().raw_points(known.id)?;
    store.write(|writer| {
        let mut decoded = Vec::new();
        for raw in raws.into_iter().filter(|raw| raw.is_answered) {
            let Some(reply) = Reply::from_payload(raw.reply.clone()) else { continue };
            let point = reply.point(dialect, now);
            total.unreadable += u64::from(point.is_err());
            decoded.push((raw.seq, point.clone().ok()));
            if point.as_ref().err() != raw.problem.as_ref() {
                writer.keep_raw_point(known.id, &RawPoint { problem: point.err(), ..raw })?;
            }
        }
        total.corrected += writer.correct_trace_points(vehicle, known.id, &decoded)?;
        writer.correct_trace_name(known.id, &header.name)?;
        writer.close_trace(known.id, Some(&header), known.is_complete).map(drop)
    })
}
