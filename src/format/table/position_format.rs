//! Reads a row's position or shape from its cells, once it is known how the table writes them.

use super::columns::Columns;
use super::row::TableRow;
use crate::format::reading::role::Role;
use crate::format::value::coordinates::{AxisOrder, Hemisphere, Notation};
use crate::format::value::geometry::{RawGeometry, Vertex};
use crate::format::value::numbers::{coordinate_pair, latitude, longitude};
use crate::format::value::wkt::{Circle, parse_wkt};

/// How a table without geometry writes its positions.
#[derive(Debug, Clone, Copy)]
pub(super) struct PositionFormat {
    pub notation: Notation,
    /// The order within a cell of [`Role::Position`].
    pub pair_order: AxisOrder,
    /// The order within a cell of [`Role::Wkt`].
    pub shape_order: AxisOrder,
    /// Whether a latitude is south where its row does not say.
    pub is_south: bool,
    /// Whether a longitude is west where its row does not say.
    pub is_west: bool,
}

impl Default for PositionFormat {
    fn default() -> Self {
        Self {
            notation: Notation::Degrees,
            pair_order: AxisOrder::LatLon,
            shape_order: AxisOrder::LonLat,
            is_south: false,
            is_west: false,
        }
    }
}

impl PositionFormat {
    /// The point in the row's coordinate cells, in the table's coordinate system.
    pub fn vertex(&self, columns: &Columns, row: &TableRow) -> Option<Vertex> {
        let cell = |role| columns.cell(row, role);
        let in_one_cell = || {
            let [first, second] = coordinate_pair(cell(Role::Position))?;
            Some(match self.pair_order {
                AxisOrder::LatLon => (first, second),
                AxisOrder::LonLat => (second, first),
            })
        };
        let in_two_cells = latitude(cell(Role::Lat)).zip(longitude(cell(Role::Lon)));
        let (lat, lon) = in_two_cells.or_else(in_one_cell)?;
        let signed = |number: f64, hemisphere: &str, is_negative_by_default: bool| {
            let degrees = self.notation.to_degrees(number)?;
            let side = if hemisphere.is_empty() { None } else { Hemisphere::named(hemisphere) };
            let is_negative = side.map_or(is_negative_by_default, Hemisphere::is_negative);
            Some(if is_negative { -degrees.abs() } else { degrees })
        };
        let lat = signed(lat, cell(Role::NorthSouth), self.is_south)?;
        let lon = signed(lon, cell(Role::EastWest), self.is_west)?;
        Some(Vertex::flat(lon, lat))
    }

    /// Parses a cell of well-known text.
    pub fn shape(&self, text: &str) -> Option<RawGeometry> {
        let mut geometry = parse_wkt(text)?;
        geometry.vertices_mut().for_each(|vertex| *vertex = self.in_shape_order(*vertex));
        Some(geometry)
    }

    /// Parses a cell that holds a circle.
    pub fn circle(&self, text: &str) -> Option<Circle> {
        let circle = Circle::parse(text)?;
        Some(Circle { centre: self.in_shape_order(circle.centre), ..circle })
    }

    fn in_shape_order(&self, as_written: Vertex) -> Vertex {
        match self.shape_order {
            AxisOrder::LonLat => as_written,
            AxisOrder::LatLon => as_written.swapped(),
        }
    }
}
