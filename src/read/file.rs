//! A database file as a [`LayerReader`].

use super::encoder_thread::scan_fixes_to_thread;
use super::{Absence, LayerReader, PartialZone, TrackPosition};
use crate::error::Result;
use crate::fleet::Thresholds;
use crate::layer::{Extent, Feature, Layer, Members, Sink};
use crate::model::{Erasures, Period, Timestamp, TracePoint, Vehicle, Waypoint, Zone};
use crate::store::{Bookmark, Edge, Filter, PageRequest, Store};

impl Members for Store {
    fn erased(&self, vehicle: &str) -> Result<Erasures> {
        match vehicle.parse() {
            Ok(vehicle) => self.corrections().erasures(&vehicle),
            // No erasure can have been made under a name that is not valid.
            Err(_) => Ok(Erasures::default()),
        }
    }

    fn of_route(&self, route: &Feature) -> Result<Vec<Waypoint>> {
        self.records().route_members(route.id)
    }

    fn of_trace(&self, trace: &Feature) -> Result<Vec<TracePoint>> {
        Ok(self.records().trace_points(trace.id)?.into_iter().map(|(_, point)| point).collect())
    }
}

impl LayerReader for Store {
    fn kind(&self) -> &'static str {
        "file"
    }

    fn scan(&self, layer: Layer, filter: &Filter, sink: &mut dyn Sink) -> Result<()> {
        self.layers().scan(layer, filter, sink)
    }

    fn scan_fixes(&self, filter: &Filter, sink: &mut (dyn Sink + Send)) -> Result<()> {
        scan_fixes_to_thread(self, filter, sink)
    }

    fn scan_edge(
        &self,
        layer: Layer,
        vehicle: Option<&Vehicle>,
        period: Period,
        edge: Edge,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let vehicles = match vehicle {
            Some(vehicle) => vec![vehicle.clone()],
            None => self.layers().vehicles_in(layer)?,
        };
        for vehicle in &vehicles {
            self.layers().scan_edge(layer, vehicle, period, edge, sink)?;
        }
        Ok(())
    }

    fn each_position(
        &self,
        tracks: &[(Vehicle, Period)],
        visit: &mut dyn FnMut(TrackPosition),
    ) -> Result<()> {
        for (track, (vehicle, period)) in tracks.iter().enumerate() {
            self.layers().each_position(vehicle, *period, |time, position, speed_mps| {
                visit(TrackPosition { track, time, position, speed_mps });
            })?;
        }
        Ok(())
    }

    fn page(
        &self,
        request: PageRequest,
        accept: &mut dyn FnMut(&Feature) -> Result<bool>,
    ) -> Result<Option<Bookmark>> {
        self.layers().page(request, accept)
    }

    fn feature(&self, layer: Layer, id: i64, sink: &mut dyn Sink) -> Result<()> {
        self.layers().feature(layer, id, |feature| sink.feature(feature))
    }

    fn quick_count(&self, layer: Layer, filter: &Filter) -> Result<Option<i64>> {
        self.layers().quick_count(layer, filter)
    }

    fn extent(&self, layer: Layer) -> Result<Option<Extent>> {
        self.spatial().narrowest_extent(layer)
    }

    fn vehicles(&self) -> Result<Vec<Vehicle>> {
        self.layers().vehicles()
    }

    fn absence_of(&self, vehicle: &Vehicle) -> Result<Absence> {
        if self.corrections().history_of(vehicle)?.is_some() {
            return Ok(Absence::Removed);
        }
        let new_name = self.corrections().ledger()?.present_name(vehicle);
        Ok(new_name.map_or(Absence::NeverKnown, Absence::RenamedTo))
    }

    fn zones(&self) -> Result<Vec<Zone>> {
        self.records().zones()
    }

    /// A file uses all its zones for all its vehicles.
    fn partial_zones(&self) -> Result<Vec<PartialZone>> {
        Ok(Vec::new())
    }

    fn thresholds(&self) -> Result<Thresholds> {
        self.stored_thresholds()
    }

    fn pruned_before(&self, vehicle: &Vehicle) -> Result<Option<Timestamp>> {
        self.horizons().of(vehicle)
    }

    fn correction_number(&self) -> Result<Option<i64>> {
        let number = self.corrections().last_applied()?;
        Ok((!self.is_recomputing_history()?).then_some(number))
    }
}
