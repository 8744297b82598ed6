//! What reports, exports, the map and QGIS projects read from: a [`LayerReader`].
//!
//! A database file is one, in [`mod@file`], and a PostGIS server is the other, in `sync::read`.
//! Nothing that uses the trait knows which it has. A call may cost a round trip to a server, so the
//! methods answer for a whole fleet at once. Avoid calling one for each vehicle or row.

mod encoder_thread;
mod file;
mod fixes;

use std::collections::BTreeSet;

pub(crate) use fixes::{FixSpan, each_checked_position, fix_spans};

use crate::error::{Error, Result, quoted};
use crate::fleet::Thresholds;
use crate::layer::{Extent, Feature, Layer, Members, Sink};
use crate::model::{Period, Position, Timestamp, Vehicle, Zone};
use crate::plural::counted;
use crate::store::{Bookmark, Edge, Filter, PageRequest, Palette};

/// Read access to the layers of a file or a server.
///
/// A filter that means nothing for a layer, such as a period for routes, leaves it whole. A sink
/// may call the reader again.
pub(crate) trait LayerReader: Members {
    /// What a message calls it: "file" or "server".
    fn kind(&self) -> &'static str;

    /// Gives `sink` each row that passes `filter`. Trips, stops, events and fixes come in order of
    /// vehicle, and then of time.
    fn scan(&self, layer: Layer, filter: &Filter, sink: &mut dyn Sink) -> Result<()>;

    /// Like [`scan`](Self::scan), but a line may have only its first and its last point.
    fn scan_line_ends(&self, layer: Layer, filter: &Filter, sink: &mut dyn Sink) -> Result<()> {
        self.scan(layer, filter, sink)
    }

    /// Like [`scan`](Self::scan) for fixes, but `sink` may be called on a second thread.
    fn scan_fixes(&self, filter: &Filter, sink: &mut (dyn Sink + Send)) -> Result<()> {
        self.scan(Layer::Fixes, filter, sink)
    }

    /// Of the rows that start in `period`, gives `sink` the first or last few of `vehicle`, or else
    /// of each vehicle. They come in order from that edge. Jumps, which are fixes that the vehicle
    /// cannot have reached, are left out. A line may have only its first and its last point.
    fn scan_edge(
        &self,
        layer: Layer,
        vehicle: Option<&Vehicle>,
        period: Period,
        edge: Edge,
        sink: &mut dyn Sink,
    ) -> Result<()>;

    /// Gives `visit` the fixes of each of `tracks` in turn, in order of time and without jumps.
    fn each_position(
        &self,
        tracks: &[(Vehicle, Period)],
        visit: &mut dyn FnMut(TrackPosition),
    ) -> Result<()>;

    /// Passes a page's rows to `accept`, until it has had the page's limit or returns false. A
    /// refused row begins the next page. Returns the bookmark for that page, if there is one.
    fn page(
        &self,
        request: PageRequest,
        accept: &mut dyn FnMut(&Feature) -> Result<bool>,
    ) -> Result<Option<Bookmark>>;

    /// Gives `sink` the row that has this id in a [`page`](Self::page), if there is one.
    fn feature(&self, layer: Layer, id: i64, sink: &mut dyn Sink) -> Result<()>;

    /// How many rows the pages for `filter` have, or `None` if counting them would be slow.
    fn quick_count(&self, layer: Layer, filter: &Filter) -> Result<Option<i64>>;

    /// The narrowest box around the layer's rows, if it has any.
    fn extent(&self, layer: Layer) -> Result<Option<Extent>>;

    /// The vehicles that have any data.
    fn vehicles(&self) -> Result<Vec<Vehicle>>;

    /// What has become of a vehicle that has no data.
    fn absence_of(&self, vehicle: &Vehicle) -> Result<Absence>;

    fn zones(&self) -> Result<Vec<Zone>>;

    /// Those of the zones that were not used for the trips, stops and events of every vehicle.
    fn partial_zones(&self) -> Result<Vec<PartialZone>>;

    /// The thresholds for trips, stops and events.
    fn thresholds(&self) -> Result<Thresholds>;

    /// The time before which the vehicle's rows have been pruned.
    fn pruned_before(&self, vehicle: &Vehicle) -> Result<Option<Timestamp>>;

    /// A number that changes with each correction, such as an erasure. `None` while the trips do
    /// not yet reflect the last one.
    fn correction_number(&self) -> Result<Option<i64>>;
}

/// One fix from [`LayerReader::each_position`].
pub(crate) struct TrackPosition {
    /// The index of the track that it belongs to.
    pub track: usize,
    pub time: Timestamp,
    pub position: Position,
    pub speed_mps: Option<f64>,
}

/// Why there is no data under a vehicle's name.
pub(crate) enum Absence {
    NeverKnown,
    /// All of it was pruned or erased.
    Removed,
    RenamedTo(Vehicle),
}

/// A zone that some boxes lack. Their vehicles have no visits to it and no events in it.
pub(crate) struct PartialZone {
    pub name: String,
    pub unknown_to: BTreeSet<Vehicle>,
}

/// The problem to tell a user of, if there are any [`PartialZone`]s.
pub(crate) fn describe_partial_zones(reader: &dyn LayerReader) -> Result<Option<Error>> {
    let zones = reader.partial_zones()?;
    let Some((PartialZone { name, unknown_to }, other_zones)) = zones.split_first() else {
        return Ok(None);
    };
    let with_others = |first: &str, others: usize, noun: &str| match others {
        0 => quoted(first),
        _ => format!("{} and {}", quoted(first), counted(others, &format!("other {noun}"))),
    };
    let first_vehicle = unknown_to.first().map_or("", Vehicle::as_str);
    let vehicles = BTreeSet::from_iter(zones.iter().flat_map(|zone| &zone.unknown_to));
    let message = format!(
        "the boxes' zones differ: {} cannot be trusted in the trips, stops and events of {}",
        with_others(name, other_zones.len(), "zone"),
        with_others(first_vehicle, vehicles.len().saturating_sub(1), "vehicle")
    );
    Ok(Some(Error::new(message).with_hint("import the same zones on every box, and let it sync")))
}

/// Each vehicle's colour, which follows from its id in the layer `vehicles`.
pub(crate) fn palette(reader: &dyn LayerReader) -> Result<Palette> {
    let mut ids = Vec::new();
    reader.scan(Layer::Vehicles, &Filter::default(), &mut |vehicle: &Feature| {
        ids.push((vehicle.value("name").to_string(), vehicle.id));
        Ok(())
    })?;
    Ok(Palette::of_ids(ids))
}
