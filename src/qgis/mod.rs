//! Writes a QGIS project for a database: styled layers over OpenStreetMap, with the time slider.

use std::io::{Cursor, Write};
use std::path::{Component, Path, PathBuf};

use geo::{BoundingRect, Coord, Rect};
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::format::escaped;
use crate::layer::{Feature, Layer, Shape};
use crate::model::{Period, Timestamp};
use crate::store::{Filter, Store};

/// From the top of the map down, each with its title and whether it is shown at first.
const LAYERS: [(Layer, &str, bool); 12] = [
    (Layer::Vehicles, "Vehicles", true),
    (Layer::Events, "Events", true),
    (Layer::Waypoints, "Waypoints", true),
    (Layer::Stops, "Stops", true),
    (Layer::Conflicts, "Conflicts", false),
    (Layer::Trips, "Trips", true),
    (Layer::Fixes, "Fixes", true),
    (Layer::TracePoints, "Trace points", false),
    (Layer::Traces, "Traces", false),
    (Layer::RoutePoints, "Route points", false),
    (Layer::Routes, "Routes", false),
    (Layer::Zones, "Zones", true),
];

/// The radius of Web Mercator's sphere.
const RADIUS_M: f64 = 6_378_137.0;

/// Writes a `.qgz`, or plain XML if the name ends in `.qgs`.
pub(crate) fn write_project(store: &Store, filter: &Filter, path: &Path) -> Result<()> {
    let mut file = AtomicFile::create(path, store.path())?;
    let folder = std::path::absolute(path)?.with_file_name("").canonicalize()?;
    let xml = project(store, filter, &relative(&store.path().canonicalize()?, &folder))?;
    let bytes = if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("qgs")) {
        xml.into_bytes()
    } else {
        zipped(&xml)?
    };
    file.write_all(&bytes).map_err(|cause| Error::file("write", path, cause))?;
    file.commit()
}

fn zipped(xml: &str) -> Result<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("trackbox.qgs", SimpleFileOptions::default()).map_err(Error::new)?;
    archive.write_all(xml.as_bytes())?;
    Ok(archive.finish().map_err(Error::new)?.into_inner())
}

/// `path` as seen from `folder`. QGIS knows a relative path by its leading dot.
fn relative(path: &Path, folder: &Path) -> PathBuf {
    let shared = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    let up = folder.components().skip(shared).map(|_| Component::ParentDir);
    [Component::CurDir].into_iter().chain(up).chain(path.components().skip(shared)).collect()
}

/// The test, in SQL, for the layer's rows that pass `filter`.
fn subset(layer: Layer, filter: &Filter) -> String {
    let mut tests = Vec::new();
    if let Some((column, vehicle)) = layer.vehicle_column().zip(filter.vehicle.as_ref()) {
        tests.push(format!("{column} = '{}'", vehicle.as_str().replace('\'', "''")));
    }
    // Waypoints are landmarks, whenever they were marked.
    if let Some((start, end)) = layer.describe().period.filter(|_| layer != Layer::Waypoints) {
        let Period { from, to } = filter.period;
        tests.extend((from > Timestamp::MIN).then(|| format!("{end} >= '{from}'")));
        tests.extend((to < Timestamp::MAX).then(|| format!("{start} <= '{to}'")));
    }
    tests.join(" AND ")
}

fn project(store: &Store, filter: &Filter, database: &Path) -> Result<String> {
    let mut palette = store.palette()?;
    palette.0.retain(|(name, _)| filter.vehicle.as_ref().is_none_or(|only| only.as_str() == name));
    let database = database.to_string_lossy().replace('\\', "\\\\").replace('\'', "\\'");
    let (mut tree, mut layers) = (String::new(), String::new());
    for (layer, title, is_shown) in LAYERS {
        let sql = Some(subset(layer, filter)).filter(|tests| !tests.is_empty());
        let sql = sql.map(|tests| format!(" sql={tests}")).unwrap_or_default();
        let source = escaped(format_args!("dbname='{database}' table=\"{layer}\" (geom){sql}"));
        let checked = if is_shown { "Qt::Checked" } else { "Qt::Unchecked" };
        tree += &format!(
            include_str!("tree_entry.xml"),
            layer = layer,
            title = title,
            source = source,
            checked = checked,
            is_expanded = u8::from(layer == Layer::Vehicles),
        );
        let is_live = layer.is_derived() || matches!(layer, Layer::Vehicles | Layer::Fixes);
        layers += &format!(
            include_str!("layer.xml"),
            layer = layer,
            title = title,
            source = source,
            geometry = match layer.describe().shape {
                Shape::Point => "Point",
                Shape::Line => "Line",
                Shape::Area => "Polygon",
            },
            is_live = u8::from(is_live),
            refresh_mode = if is_live { "ReloadData" } else { "Disabled" },
            attributes = layer.style_attributes(),
            elements = layer.style_elements(&palette),
        );
    }

    let mut period = None;
    for vehicle in palette.0.iter().filter_map(|(name, _)| name.parse().ok()) {
        let span = store.ends_of(&vehicle, filter.period)?.map(|(span, _)| span);
        period = period.into_iter().chain(span).reduce(Period::hull);
    }
    let (period, view) =
        (period.unwrap_or(Period::instant(Timestamp::now())).widened(1000), view(store, filter)?);
    Ok(format!(
        include_str!("project.xml"),
        crs = include_str!("web_mercator.xml"),
        tree = tree,
        layers = layers,
        start = period.from,
        end = period.to,
        xmin = view.min().x,
        ymin = view.min().y,
        xmax = view.max().x,
        ymax = view.max().y,
    ))
}

/// What the map shows at first, in Web Mercator. Fixes come last, since they include the jumps.
fn view(store: &Store, filter: &Filter) -> Result<Rect> {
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
    let bounds = geo::LineString(corners)
        .bounding_rect()
        .unwrap_or(Rect::new((-160.0, -55.0), (160.0, 70.0)));
    let project = |corner: Coord| {
        let latitude = corner.y.clamp(-85.0, 85.0).to_radians();
        Coord { x: corner.x.to_radians(), y: latitude.tan().asinh() } * RADIUS_M
    };
    let bounds = Rect::new(project(bounds.min()), project(bounds.max()));
    let margin = (0.1 * bounds.width().max(bounds.height())).max(300.0);
    let margin = Coord { x: margin, y: margin };
    Ok(Rect::new(bounds.min() - margin, bounds.max() + margin))
}

#[cfg(test)]
mod tests {
    use quick_xml::events::Event;

    use super::*;

    #[test]
    fn the_database_is_named_relative_to_the_project() {
        let seen_from = |folder| relative(Path::new("/data/fleet/a.sqlite"), Path::new(folder));
        assert_eq!(seen_from("/data/fleet").to_str(), Some("./a.sqlite"));
        assert_eq!(seen_from("/data/maps/2025").to_str(), Some("./../../fleet/a.sqlite"));
    }

    #[test]
    fn the_project_is_well_formed_whatever_the_database_is_called() {
        let xml = project(
            &crate::store::tests::Scratch::new(),
            &Filter::default(),
            Path::new("./Tom's <&> \"van\".sqlite"),
        )
        .unwrap();
        let mut reader = quick_xml::Reader::from_str(&xml);
        let events = std::iter::from_fn(|| {
            Some(reader.read_event().unwrap()).filter(|event| *event != Event::Eof)
        });
        let layers = events.filter(|event| match event {
            Event::Start(tag) => tag.name().as_ref() == "maplayer",
            _ => false,
        });
        assert_eq!(layers.count(), Layer::ALL.len() + 1);
    }
}
