//! What a project takes from the data: its vehicles' colours, its times, and its first view.

use geo::{BoundingRect, Coord, Rect};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Timestamp};
use crate::store::{Filter, Store};

/// The radius of Web Mercator's sphere.
const RADIUS_M: f64 = 6_378_137.0;

/// The bounds to show when there are no rows: most of the inhabited world.
const WORLD: [f64; 4] = [-160.0, -55.0, 160.0, 70.0];
const MIN_MARGIN_M: f64 = 300.0;

/// A summary of the selected rows. A server sends it as JSON from `/outline` to
/// `trackbox qgis --url`, which has no database to read. The default stands in for a server that
/// cannot be reached.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    /// Each vehicle's name, with its red, green and blue.
    pub(super) colours: Vec<(String, [u8; 3])>,
    /// The times of the first and the last fix.
    first_and_last: Option<(Timestamp, Timestamp)>,
    /// West, south, east and north, in degrees.
    bounds: Option<[f64; 4]>,
}

impl Outline {
    pub fn of(store: &Store, filter: &Filter) -> Result<Self> {
        let mut colours = store.spatial().palette()?.0;
        if let Some(vehicle) = &filter.vehicle {
            colours.retain(|(name, _)| name == vehicle.as_str());
        }
        let mut period: Option<Period> = None;
        for vehicle in colours.iter().filter_map(|(name, _)| name.parse().ok()) {
            if let Some((span, _)) =
                store.records().span_and_start_position(&vehicle, filter.period)?
            {
                period = Some(period.map_or(span, |period| period.hull(span)));
            }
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
        let [west, south, east, north] = self.bounds.unwrap_or(WORLD);
        let project = |longitude: f64, latitude: f64| {
            let latitude = latitude.clamp(-85.0, 85.0).to_radians();
            Coord { x: longitude.to_radians(), y: latitude.tan().asinh() } * RADIUS_M
        };
        let bounds = Rect::new(project(west, south), project(east, north));
        let margin = (0.1 * bounds.width().max(bounds.height())).max(MIN_MARGIN_M);
        let margin = Coord { x: margin, y: margin };
        Rect::new(bounds.min() - margin, bounds.max() + margin)
    }
}

/// The extent of the selected trips and stops. Only if there are none does it fall back on the
/// extents of whole layers, since that of the fixes includes jumps, which may be far away.
fn bounds(store: &Store, filter: &Filter) -> Result<Option<Rect>> {
    let mut corners = Vec::new();
    for layer in [Layer::Trips, Layer::Stops] {
        store.layers().scan(layer, filter, &mut |feature: &Feature| {
            if let Some(extent) = feature.geometry.as_ref().and_then(BoundingRect::bounding_rect) {
                corners.extend([extent.min(), extent.max()]);
            }
            Ok(())
        })?;
    }
    if corners.is_empty() {
        for layer in [Layer::Fixes, Layer::Waypoints, Layer::Traces, Layer::Zones] {
            if let (_, Some(extent)) = store.spatial().statistics(layer)? {
                corners.extend([extent.min(), extent.max()]);
            }
        }
    }
    Ok(geo::LineString(corners).bounding_rect())
}
