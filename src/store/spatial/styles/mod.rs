//! Each layer's default look in QGIS. The XML files hold a style's renderer and labels.

use crate::layer::Layer;

/// Single fixes are shown only closer than 1 to this.
const DETAIL_SCALE: u32 = 25_000;

impl Layer {
    /// The attributes of the style's root element.
    pub fn style_attributes(self) -> String {
        let is_detail = u8::from(matches!(self, Self::Fixes | Self::TracePoints));
        let has_labels = u8::from(self.drawing().contains("<labeling"));
        let scale = format!(r#"minScale="{DETAIL_SCALE}" maxScale="0""#);
        format!(r#"hasScaleBasedVisibilityFlag="{is_detail}" {scale} labelsEnabled="{has_labels}""#)
    }

    /// The style's elements: how the layer is drawn, and how the time slider filters it.
    pub fn style_elements(self) -> String {
        // A vehicle and a waypoint are there whatever the time.
        let period = self.describe().period.filter(|_| Self::HISTORY.contains(&self));
        let temporal = period.map(|(start, end)| {
            let mode = if start == end { 1 } else { 2 };
            format!(include_str!("temporal.xml"), mode = mode, start = start, end = end)
        });
        format!("{}{}", self.drawing(), temporal.unwrap_or_default())
    }

    pub(in crate::store) fn qml(self) -> String {
        format!(
            include_str!("style.qml"),
            attributes = self.style_attributes(),
            elements = self.style_elements()
        )
    }

    fn drawing(self) -> &'static str {
        match self {
            Self::Fixes => include_str!("fixes.xml"),
            Self::Conflicts => include_str!("conflicts.xml"),
            Self::Vehicles => include_str!("vehicles.xml"),
            Self::Waypoints => include_str!("waypoints.xml"),
            Self::Routes => include_str!("routes.xml"),
            Self::RoutePoints => include_str!("route_points.xml"),
            Self::Traces => include_str!("traces.xml"),
            Self::TracePoints => include_str!("trace_points.xml"),
            Self::Trips => include_str!("trips.xml"),
            Self::Stops => include_str!("stops.xml"),
            Self::Events => include_str!("events.xml"),
            Self::Zones => include_str!("zones.xml"),
        }
    }
}
