//! Finds the column that holds shapes as well-known text (WKT), and the order of its coordinates.
//! The standard has the longitude first, but Traccar's geofences have the latitude first.

use super::position::chosen_order;
use super::sample::Sample;
use crate::error::{Error, Result};
use crate::format::reading::role::Role;
use crate::format::table::layout::Layout;
use crate::format::value::coordinates::AxisOrder;
use crate::format::value::wkt::{Circle, looks_like_wkt, parse_wkt};

/// So many shapes are parsed to find the order.
const TESTED_SHAPES: usize = 50;

pub(super) fn infer(sample: &Sample, layout: &mut Layout) -> Result<()> {
    let mut found = sample.open_to(Role::Wkt, &layout.columns);
    found.retain(|&column| sample.mostly(column, looks_like_wkt));
    // Beside a column of centres, the one with the outlines says more.
    let holds_points = |&column: &usize| sample.mostly(column, |cell| cell.starts_with("POINT"));
    let Some(column) = layout.columns[Role::Wkt].or(found.into_iter().min_by_key(holds_points))
    else {
        return Ok(());
    };
    layout.columns[Role::Wkt] = Some(column);
    layout.position.shape_order = match chosen_order(sample) {
        Some(order) => order,
        None if sample.options.crs.is_some() => AxisOrder::LonLat,
        None => order(sample, column)?,
    };
    if layout.position.shape_order == AxisOrder::LatLon {
        layout.notes.push("shapes: the latitude comes first (--coordinates corrects this)".into());
    }
    Ok(())
}

fn order(sample: &Sample, column: usize) -> Result<AxisOrder> {
    let circles = Vec::from_iter(sample.values(column).filter_map(Circle::parse));
    let mut vertices = Vec::from_iter(circles.iter().map(|circle| circle.centre));
    for mut shape in sample.values(column).take(TESTED_SHAPES).filter_map(parse_wkt) {
        vertices.extend(shape.vertices_mut().map(|vertex| *vertex));
    }
    let is_valid_as_written = vertices.iter().all(|vertex| vertex.position().is_some());
    let is_valid_swapped = vertices.iter().all(|vertex| vertex.swapped().position().is_some());
    match (is_valid_as_written, is_valid_swapped) {
        (_, false) => return Ok(AxisOrder::LonLat),
        (false, true) => return Ok(AxisOrder::LatLon),
        (true, true) => {}
    }
    let has = |name: &str| sample.headers.iter().any(|header| header.is_roughly(name));
    let is_area = sample.headers[column].is_roughly("area");
    let has_traccars_columns = is_area && (has("calendarId") || has("id") && has("description"));
    if !circles.is_empty() || has_traccars_columns {
        return Ok(AxisOrder::LatLon);
    }
    // This is how Traccar's database and API spell the column.
    if sample.headers[column].text == "area" && !sample.is_chosen(Role::Wkt) && has("id") {
        return Err(Error::new("\"area\" may be from Traccar, which puts the latitude first")
            .with_hint(
                "import it with --coordinates lat-lon if so, else with --coordinates lon-lat",
            ));
    }
    Ok(AxisOrder::LonLat)
}
