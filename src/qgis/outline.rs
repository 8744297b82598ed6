//! What a project takes from the data: its vehicles' colours, its times, and its first view.

use geo::{BoundingRect, Coord, Rect};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Timestamp};
use crate::store::{Filter, Store};

/// The radius of Web Mercator's sphere.
const RADIUS_M: f64 = 6_378_137.0;

/// A server tells this to `trackbox qgis --url`, which has no file to look at.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub(super) colours: Vec<(String, [u8; 3])>,
    first_and_last: Option<(Timestamp, Timestamp)>,
    /// West, south, east and north.
    bounds: Option<[f64; 4]>,
}

impl Outline {
    pub fn of(store: &Store, filter: &Filter) -> Result<Self> {
        let (mut colours, mut period) = (store.palette()?.0, None);
        colours
            .retain(|(name, _)| filter.vehicle.as_ref().is_none_or(|only| only.as_str() == name));
        for vehicle in colours.iter().filter_map(|(name, _)| name.parse().ok()) {
            let span = store.ends_of(&vehicle, filter.period)?.map(|(span, _)| span);
            period = period.into_iter().chain(span).reduce(Period::hull);
        }
        let edges = |area: Rect| [area.min().x, area.min().y, area.max().x, area.max().y];
        Ok(Self {
            colours,
            first_and_last: period.map(|period| (period.from, period.to)),
            bounds: bounds(store, filter)?.map(edges),
        })
    }

    /// The range of the time slider.
    pub(super) fn period(&self) -> Period {
        let period = self.first_and_last.map(|(from, to)| Period { from, to });
        period.unwrap_or(Period::instant(Timestamp::now())).widened(1000)
    }

    /// What the map shows at first, in Web Mercator.
    pub(super) fn view(&self) -> Rect {
        let [west, south, east, north] = self.bounds.unwrap_or([-160.0, -55.0, 160.0, 70.0]);
        let project = |longitude: f64, latitude: f64| {
            let latitude = latitude.clamp(-85.0, 85.0).to_radians();
            Coord { x: longitude.to_radians(), y: latitude.tan().asinh() } * RADIUS_M
        };
        let bounds = Rect::new(project(west, south), project(east, north));
        let margin = (0.1 * bounds.width().max(bounds.height())).max(300.0);
        let margin = Coord { x: margin, y: margin };
        Rect::new(bounds.min() - margin, bounds.max() + margin)
    }
}

/// Fixes come last, since they include the jumps.
fn bounds(store: &Store, filter: &Filter) -> Result<Option<Rect>> {
    let (mut corners, ends) = (Vec::new(), |extent: Rect| [extent.min(), extent.max()]);
    for layer in [Layer::Trips, Layer::Stops] {
        store.scan(layer, filter, &mut |feature: &Feature| {
            corners.extend(
                feature.geometry.iter().filter_map(BoundingRect::bounding_rect).flat_map(ends),
            );
            Ok(())
        })?;
    }
    if corners.is_empty() {
        for layer in [Layer::Fixes, Layer::Waypoints, Layer::Traces, Layer::Zones] {
            corners.extend(store.statistics(layer)?.1.into_iter().flat_map(ends));
        }
    }
    Ok(geo::LineString(corners).bounding_rect())
}
