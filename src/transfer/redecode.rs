//! Decodes the stored raw replies again, after a setting was corrected.

use std::collections::HashSet;

use super::raw::{Decoding, Replies};
use crate::error::Result;
use crate::handset::{Dialect, Reply};
use crate::model::{Timestamp, Vehicle};
use crate::store::{Change, KnownTrace, Layer, RawPoint, Store, Topic};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Redecoded {
    /// Waypoints, routes and trace points that came out differently.
    pub corrected: u64,
    pub unreadable: u64,
}

pub(crate) fn redecode(
    store: &mut Store,
    vehicle: &Vehicle,
    dialect: &Dialect,
) -> Result<Redecoded> {
    let (decoding, mut total) =
        (Decoding { vehicle, dialect, now: Timestamp::now() }, Redecoded::default());
    store.write(|writer| writer.remember(Topic::Dialect, vehicle.as_str(), &dialect.settings()))?;
    for layer in [Layer::Waypoints, Layer::Routes] {
        records(store, decoding, layer, &mut total)?;
    }
    for known in store.known_traces(vehicle)? {
        trace(store, decoding, &known, &mut total)?;
    }
    Ok(total)
}

fn records(
    store: &mut Store,
    decoding: Decoding,
    layer: Layer,
    total: &mut Redecoded,
) -> Result<()> {
    let raws = store.raw_records(layer, decoding.vehicle)?;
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
    store: &mut Store,
    decoding: Decoding,
    known: &KnownTrace,
    total: &mut Redecoded,
) -> Result<()> {
    let Decoding { vehicle, dialect, now } = decoding;
    let header = known.header.clone().and_then(Reply::from_payload);
    let Some(Ok(header)) = header.map(|reply| reply.trace(dialect, now)) else { return Ok(()) };
    let raws = store.raw_points(known.id)?;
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
