//! Each layer's default style in QGIS.
//!
//! Each layer has an XML file of its name, with two parts. The first says how its features are
//! drawn. For a layer that is coloured by vehicle, that part is one symbol, which is repeated for
//! each vehicle. The second part has the labels.

use rusqlite::Connection;

use super::Spatial;
use crate::error::Result;
use crate::format::escaped;
use crate::layer::Layer;
use crate::store::Writer;
use crate::store::sql::Queries;

/// Single fixes and trace points are drawn only at map scales larger than 1 to this number.
const DETAIL_SCALE: u32 = 25_000;

/// Marks the styles that are ours to replace. One that a user saves gets another description.
const DESCRIPTION: &str = "The default style of trackbox";

/// The vehicles' colours: far apart in hue, and dark enough for a white arrow.
const COLOURS: [[u8; 3]; 10] = [
    [31, 111, 208],
    [222, 96, 20],
    [16, 140, 90],
    [200, 40, 130],
    [0, 150, 175],
    [170, 130, 0],
    [110, 70, 190],
    [190, 35, 40],
    [100, 140, 20],
    [120, 80, 55],
];
const OTHER_VEHICLES_COLOUR: [u8; 3] = [110, 110, 110];

/// Sets layer ?1's style to the QML ?2, if its description is ours (?3).
const UPDATE_OWN_STYLE: &str = "
    UPDATE layer_styles SET styleQML = ?2
    WHERE f_table_name = ?1 AND description = ?3 AND styleQML <> ?2";

/// Gives layer ?1 the QML ?2 with the description ?3, if it has no style. That takes two rows,
/// since QGIS looks for an empty schema with one of its two providers for such files (SpatiaLite
/// and OGR), and for NULL with the other.
const INSERT_MISSING_STYLE: &str = "
    INSERT INTO layer_styles (
        f_table_catalog, f_table_schema, f_table_name, f_geometry_column,
        styleName, styleQML, useAsDefault, description
    )
    SELECT '', column1, ?1, 'geom', ?1, ?2, 1, ?3
    FROM (VALUES (''), (NULL))
    WHERE NOT EXISTS (SELECT * FROM layer_styles WHERE f_table_name = ?1)";

/// Each vehicle's name and its colour as red, green and blue.
#[derive(Debug, Clone, Default)]
pub(crate) struct Palette(pub Vec<(String, [u8; 3])>);

/// The colour of the vehicle with this row id. Ids count from 1 and never change, so neither does
/// the colour.
///
/// Once [`COLOURS`] are used up, they repeat in rounds, mixed with black and with white by turns.
/// The share of black or white is 0 in the first round, and grows towards a half.
fn vehicle_colour(id: i64) -> [u8; 3] {
    const WHITE: f64 = 255.0;
    const BLACK: f64 = 0.0;
    let round = (id - 1).div_euclid(COLOURS.len() as i64);
    let hue = (id - 1).rem_euclid(COLOURS.len() as i64) as usize;
    let mixed_with = if round % 2 == 0 { WHITE } else { BLACK };
    let share = 0.5 - 0.5 / (1 + round) as f64;
    COLOURS[hue].map(|channel| (f64::from(channel) * (1.0 - share) + mixed_with * share) as u8)
}

impl Palette {
    fn of(db: &Connection) -> Result<Self> {
        let sql = "SELECT name, id FROM vehicles ORDER BY name";
        db.rows(sql, [], |row| Ok((row.get(0)?, vehicle_colour(row.get(1)?)))).map(Self)
    }
}

impl Spatial<'_> {
    pub fn palette(&self) -> Result<Palette> {
        self.store.read(Palette::of)
    }
}

/// Writes the styles again if the transaction has added or removed a vehicle, since they list each
/// vehicle's colour.
pub(in crate::store) fn restyle_for_new_vehicles(writer: &Writer) -> Result<()> {
    if writer.has_changed_row_count(Layer::Vehicles) { put_styles(writer.db) } else { Ok(()) }
}

/// Gives each layer its default style, unless a user has saved their own.
pub(in crate::store) fn put_styles(db: &Connection) -> Result<()> {
    let palette = Palette::of(db)?;
    for layer in Layer::ALL {
        let attributes = layer.style_attributes();
        let elements = layer.style_elements(&palette);
        let qml = format!(include_str!("style.qml"), attributes = attributes, elements = elements);
        for sql in [UPDATE_OWN_STYLE, INSERT_MISSING_STYLE] {
            db.execute(sql, (layer.name(), &qml, DESCRIPTION))?;
        }
    }
    Ok(())
}

impl Layer {
    /// The attributes of the style's root element.
    pub fn style_attributes(self) -> String {
        let is_detail = u8::from(matches!(self, Self::Fixes | Self::TracePoints));
        let has_labels = u8::from(self.style_xml().contains("<labeling"));
        let is_read_only = u8::from(self != Self::Zones);
        format!(
            r#"hasScaleBasedVisibilityFlag="{is_detail}" minScale="{DETAIL_SCALE}" maxScale="0"
               labelsEnabled="{has_labels}" readOnly="{is_read_only}""#
        )
    }

    /// The style's elements: how the layer is drawn, and how the time slider filters it.
    pub fn style_elements(self, palette: &Palette) -> String {
        // Waypoints are shown whatever the time. The layer `vehicles` has only each vehicle's last
        // fix, so that is shown from its time on ("accumulates").
        let time_columns = self.describe().period.filter(|_| self != Self::Waypoints);
        let temporal = time_columns.map(|(start, end)| {
            // QGIS's temporal modes: 1 is an instant in one field, 2 a start and an end in two.
            let mode = if start == end { 1 } else { 2 };
            let accumulates = u8::from(self == Self::Vehicles);
            format!(
                include_str!("temporal.xml"),
                mode = mode,
                start = start,
                end = end,
                accumulates = accumulates
            )
        });
        let style_xml = self.style_xml();
        let (symbol, labels) =
            style_xml.split_at(style_xml.find("<labeling").unwrap_or(style_xml.len()));
        let renderer = if symbol.starts_with("<symbol") {
            self.renderer_by_vehicle(symbol, palette)
        } else {
            symbol.into()
        };
        format!("{renderer}{labels}{}", temporal.unwrap_or_default())
    }

    /// A renderer with `symbol` in each vehicle's colour, and in grey for vehicles not in
    /// `palette`.
    fn renderer_by_vehicle(self, symbol: &str, palette: &Palette) -> String {
        // The QGIS expression for the angle of a vehicle's arrow.
        let heading = escaped(include_str!("heading.txt"));
        let mut categories = String::new();
        let mut symbols = String::new();
        // In QGIS, the category with an empty value matches all other values.
        let others = (String::new(), OTHER_VEHICLES_COLOUR);
        let Palette(vehicles) = palette;
        for (number, (name, [red, green, blue])) in vehicles.iter().chain([&others]).enumerate() {
            let label = if name.is_empty() { "others".into() } else { escaped(name) };
            categories += &format!(
                include_str!("category.xml"),
                number = number,
                name = escaped(name),
                label = label
            );
            symbols += &symbol
                .replace("{number}", &number.to_string())
                .replace("{colour}", &format!("{red},{green},{blue}"))
                .replace("{heading}", &heading);
        }
        let column = self.vehicle_column().unwrap_or_default();
        format!(
            include_str!("by_vehicle.xml"),
            column = column,
            categories = categories,
            symbols = symbols
        )
    }

    fn style_xml(self) -> &'static str {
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
