//! Each layer's default style in QGIS.
//!
//! Each layer has an XML file of its name, with two parts. The first says how its features are
//! drawn. For a layer that is coloured by vehicle, that part is one symbol, which is repeated for
//! each vehicle. The second part has the labels, in which `name_label.xml` names a vehicle.

use rusqlite::{Connection, TransactionBehavior};

use crate::error::Result;
use crate::format::escaped;
use crate::layer::Layer;
use crate::store::Writer;
use crate::store::sql::Queries;

/// Single fixes and trace points are drawn only at map scales larger than 1 to this number.
const DETAIL_SCALE: u32 = 25_000;

/// The description of the styles that trackbox writes.
const DESCRIPTION: &str = "The default style of trackbox";

/// The condition for the styles of layer ?1 that are ours (?3), and differ from the QML ?2. A style
/// that QGIS saves over one of ours has another document type, even if it keeps the description.
const IS_OUTDATED: &str = "
    f_table_name = ?1 AND description = ?3 AND styleQML LIKE '<!DOCTYPE qgis>%' AND styleQML <> ?2";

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
    /// From each vehicle's name and its id in the layer `vehicles`.
    pub fn of_ids(ids: Vec<(String, i64)>) -> Self {
        Self(ids.into_iter().map(|(name, id)| (name, vehicle_colour(id))).collect())
    }

    fn of(db: &Connection) -> Result<Self> {
        let sql = "SELECT name, id FROM vehicles ORDER BY name";
        db.rows(sql, [], |row| row.try_into()).map(Self::of_ids)
    }
}

/// Writes the styles again if the transaction has added or removed a vehicle, since they list each
/// vehicle's colour.
pub(in crate::store) fn restyle_for_new_vehicles(writer: &Writer) -> Result<()> {
    if writer.has_added_or_removed_rows(Layer::Vehicles) { put_styles(writer.db) } else { Ok(()) }
}

/// Gives each layer its default style, unless a user has saved their own.
pub(in crate::store) fn put_styles(db: &Connection) -> Result<()> {
    let palette = Palette::of(db)?;
    let update = format!("UPDATE layer_styles SET styleQML = ?2 WHERE {IS_OUTDATED}");
    for layer in Layer::ALL {
        let qml = default_style(layer, &palette);
        for sql in [&update, INSERT_MISSING_STYLE] {
            db.execute(sql, (layer.name(), &qml, DESCRIPTION))?;
        }
    }
    Ok(())
}

/// Replaces the default styles that another release wrote. If there are none, this only reads.
pub(in crate::store) fn update_styles(db: &mut Connection) -> Result<()> {
    let palette = Palette::of(db)?;
    let sql = format!("SELECT id FROM layer_styles WHERE {IS_OUTDATED}");
    for layer in Layer::ALL {
        let qml = default_style(layer, &palette);
        if db.value::<i64>(&sql, (layer.name(), qml, DESCRIPTION))?.is_some() {
            let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            put_styles(&transaction)?;
            return Ok(transaction.commit()?);
        }
    }
    Ok(())
}

/// The layer's style as a QML document.
fn default_style(layer: Layer, palette: &Palette) -> String {
    let attributes = layer.style_attributes();
    let elements = layer.style_elements(palette, "id");
    format!(include_str!("style.qml"), attributes = attributes, elements = elements)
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

    /// The style's elements: how the layer is drawn, and how the time slider filters it. `id` is
    /// the QGIS expression for a row's id.
    pub fn style_elements(self, palette: &Palette, id: &str) -> String {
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
        // The expression for a short line from a trip's vehicle, along its course.
        let heading = escaped(include_str!("heading.txt"));
        let name_label = format!(
            include_str!("name_label.xml"),
            column = self.vehicle_column().unwrap_or_default(),
            place = if self == Self::Trips { "start_point({heading})" } else { "$geometry" },
        );
        let style_xml = self
            .style_xml()
            .replace("{name_label}", &name_label)
            .replace("{heading}", &heading)
            .replace("{id}", id);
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
                .replace("{colour}", &format!("{red},{green},{blue}"));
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

#[cfg(test)]
mod tests {
    use crate::store::Store;
    use crate::store::tests::TestStore;

    #[test]
    fn opening_a_file_updates_our_styles_and_no_others() {
        let store = TestStore::new();
        let styles = "SELECT f_table_name, styleQML FROM layer_styles ORDER BY id";
        // A user saves over two styles in QGIS, and keeps the description of one.
        store.query_lines(
            "UPDATE layer_styles SET styleQML = '<!DOCTYPE qgis PUBLIC>' WHERE f_table_name = 'stops'",
        );
        store.query_lines(
            "UPDATE layer_styles SET styleQML = styleQML || ' ', description = 'Mine'
             WHERE f_table_name = 'zones'",
        );
        let expected = store.query_lines(styles);
        store.query_lines(
            "UPDATE layer_styles SET styleQML = '<!DOCTYPE qgis>older' WHERE f_table_name = 'trips'",
        );
        assert_ne!(store.query_lines(styles), expected);
        drop(Store::open(store.path()).unwrap());
        assert_eq!(store.query_lines(styles), expected);
        assert_eq!(Store::open(store.path()).unwrap().connection.total_changes(), 0);
    }
}
