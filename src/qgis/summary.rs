//! What a QGIS project needs to know of the data: the vehicles' colours, the range of the time
//! slider, and the area to show at first.

use geo::{Coord, Rect};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layer::{Extent, Feature, Layer, bounds_of_parts};
use crate::model::{Period, Timestamp};
use crate::read::{LayerReader, fix_spans, palette};
use crate::store::{Filter, Palette};

/// The radius of Web Mercator's sphere.
const RADIUS_M: f64 = 6_378_137.0;

/// The bounds to show when there are no rows: most of the inhabited world.
const WORLD: [f64; 4] = [-160.0, -55.0, 160.0, 70.0];
/// Web Mercator ends at about this latitude.
const MAX_LATITUDE_DEG: f64 = 85.0;
/// The margin around the rows in the first view, as a share of their extent's longer side.
const MARGIN_SHARE: f64 = 0.1;
/// The least margin, which gives a single point some surroundings.
const MIN_MARGIN_M: f64 = 300.0;
/// The time slider reaches this far beyond the first and the last fix, so that it includes both.
const SLIDER_MARGIN_MS: i64 = 1000;

/// A summary of the selected rows. A server sends it as JSON from `/outline` to
/// `trackbox qgis --url`, which has no database to read. The default stands in for a server that
/// cannot be reached.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct DataSummary {
    /// Each vehicle's name, with its red, green and blue.
    pub(super) colours: Vec<(String, [u8; 3])>,
    /// The times of the first and the last fix.
    first_and_last: Option<(Timestamp, Timestamp)>,
    /// West, south, east and north, in degrees.
    bounds: Option<[f64; 4]>,
}

impl DataSummary {
    pub fn of(reader: &dyn LayerReader, filter: &Filter) -> Result<Self> {
        let Palette(mut colours) = palette(reader)?;
        if let Some(vehicle) = &filter.vehicle {
            colours.retain(|(name, _)| name == vehicle.as_str());
        }
        let spans = fix_spans(reader, filter.vehicle.as_ref(), filter.period)?;
        let period = spans.into_values().map(|span| span.period).reduce(Period::hull);
        Ok(Self {
            colours,
            first_and_last: period.map(|period| (period.from, period.to)),
            bounds: bounds(reader, filter)?.map(|extent| extent.wider_side().edges()),
        })
    }

    /// The range of the time slider.
    pub(super) fn period(&self) -> Period {
        let period = self.first_and_last.map(|(from, to)| Period { from, to });
        period.unwrap_or(Period::instant(Timestamp::now())).widened(SLIDER_MARGIN_MS)
    }

    /// What the map shows at first, in Web Mercator.
    pub(super) fn view(&self) -> Rect {
        let [west, south, east, north] = self.bounds.unwrap_or(WORLD);
        let project = |longitude: f64, latitude: f64| {
            let latitude = latitude.clamp(-MAX_LATITUDE_DEG, MAX_LATITUDE_DEG).to_radians();
            Coord { x: longitude.to_radians(), y: latitude.tan().asinh() } * RADIUS_M
        };
        let bounds = Rect::new(project(west, south), project(east, north));
        let margin = (MARGIN_SHARE * bounds.width().max(bounds.height())).max(MIN_MARGIN_M);
        let margin = Coord { x: margin, y: margin };
        Rect::new(bounds.min() - margin, bounds.max() + margin)
    }
}

/// The extent of the selected trips and stops. If there are none, the extents of whole layers are
/// used. They come second because the extent of the fixes includes faulty positions, which may be
/// far away.
fn bounds(reader: &dyn LayerReader, filter: &Filter) -> Result<Option<Extent>> {
    let mut parts = Vec::new();
    for layer in [Layer::Trips, Layer::Stops] {
        reader.scan(layer, filter, &mut |feature: &Feature| {
            parts.extend(feature.geometry.iter().flat_map(bounds_of_parts));
            Ok(())
        })?;
    }
    if parts.is_empty() {
        for layer in [Layer::Fixes, Layer::Waypoints, Layer::Traces, Layer::Zones] {
            if let Some(extent) = reader.extent(layer)? {
                let Extent { west, south, east, north } = extent.wider_side();
                parts.push(Rect::new((west, south), (east, north)));
            }
        }
    }
    Ok(Extent::around(parts))
}
