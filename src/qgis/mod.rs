//! Writes a QGIS project for a database: styled layers over OpenStreetMap, with the time slider.

mod provider;
mod summary;

use std::io::{Cursor, Write};
use std::path::{Component, Path, PathBuf};

use zip::write::{SimpleFileOptions, ZipWriter};

pub(crate) use self::provider::{PostgisTable, PostgisTables, Provider};
pub(crate) use self::summary::DataSummary;
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::format::escaped;
use crate::layer::{Layer, Shape};
use crate::platform::paths;
use crate::store::{Filter, Palette};

/// Whether a layer is switched on when the project is first opened.
#[derive(Clone, Copy)]
enum Visibility {
    Shown,
    Hidden,
}

/// The project's layers with their titles, topmost first.
const LAYERS: [(Layer, &str, Visibility); 12] = [
    (Layer::Vehicles, "Vehicles", Visibility::Shown),
    (Layer::Events, "Events", Visibility::Shown),
    (Layer::Waypoints, "Waypoints", Visibility::Shown),
    (Layer::Stops, "Stops", Visibility::Shown),
    (Layer::Conflicts, "Conflicts", Visibility::Hidden),
    (Layer::Trips, "Trips", Visibility::Shown),
    (Layer::Fixes, "Fixes", Visibility::Shown),
    (Layer::TracePoints, "Trace points", Visibility::Hidden),
    (Layer::Traces, "Traces", Visibility::Hidden),
    (Layer::RoutePoints, "Route points", Visibility::Hidden),
    (Layer::Routes, "Routes", Visibility::Hidden),
    (Layer::Zones, "Zones", Visibility::Shown),
];

/// Writes a project for the file `database` to `path`: a zipped `.qgz`, or plain XML if the name
/// ends in `.qgs`.
pub(crate) fn write_project(
    database: &Path,
    summary: &DataSummary,
    filter: &Filter,
    path: &Path,
) -> Result<()> {
    // `AtomicFile` is given the database's path so that it can refuse to overwrite the database.
    let file = AtomicFile::create(path, database)?;
    // Both paths have their symbolic links resolved, so that the way from one to the other is
    // right.
    let project = std::path::absolute(path)?;
    let folder = paths::real(project.parent().unwrap_or(&project))?;
    let provider = Provider::File(relative_path(&paths::real(database)?, &folder));
    save(project_xml(summary, filter, &provider), path, file)
}

/// Like [`write_project`], for layers on a server. `database` is the local database, which `path`
/// is not allowed to overwrite.
pub(crate) fn write_remote_project(
    provider: Provider,
    summary: &DataSummary,
    filter: &Filter,
    path: &Path,
    database: &Path,
) -> Result<()> {
    save(project_xml(summary, filter, &provider), path, AtomicFile::create(path, database)?)
}

/// Writes `xml` to `file`, zipped unless `path` ends in `.qgs`, and puts the file in place.
fn save(xml: String, path: &Path, mut file: AtomicFile) -> Result<()> {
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
    archive.start_file("trackbox.qgs", SimpleFileOptions::default()).map_err(Error::wrap)?;
    archive.write_all(xml.as_bytes())?;
    Ok(archive.finish().map_err(Error::wrap)?.into_inner())
}

/// `path` relative to `folder`, with the leading dot by which QGIS recognises a relative path. If
/// the two are on different drives, `path` stays absolute.
fn relative_path(path: &Path, folder: &Path) -> PathBuf {
    let shared = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    if shared == 0 {
        return path.to_owned();
    }
    let up = folder.components().skip(shared).map(|_| Component::ParentDir);
    [Component::CurDir].into_iter().chain(up).chain(path.components().skip(shared)).collect()
}

/// One of the project's vector layers. `source` and `style` are XML.
struct MapLayer<'a> {
    layer: Layer,
    id: &'a str,
    title: &'a str,
    source: String,
    style: String,
}

impl MapLayer<'_> {
    fn xml(&self, provider: &Provider) -> String {
        let layer = self.layer;
        // QGIS reloads the layers that change while fixes are being logged. The derived layers are
        // the trips, stops and events.
        let is_live = layer.is_derived() || matches!(layer, Layer::Vehicles | Layer::Fixes);
        format!(
            include_str!("layer.xml"),
            id = self.id,
            title = self.title,
            source = self.source,
            provider = provider.key(),
            geometry = match layer.describe().shape {
                Shape::Point => "Point",
                Shape::Line => "Line",
                Shape::Area => "Polygon",
            },
            is_live = u8::from(is_live),
            refresh_ms = provider.refresh_ms(layer),
            refresh_mode = if is_live { "ReloadData" } else { "Disabled" },
            attributes = layer.style_attributes(),
            elements = self.style,
        )
    }
}

/// The project as XML, from the templates in this folder.
fn project_xml(summary: &DataSummary, filter: &Filter, provider: &Provider) -> String {
    let palette = Palette(summary.colours.clone());
    let is_web = matches!(provider, Provider::Web(_));
    let mut tree = String::new();
    let mut layers = String::new();
    for (layer, title, visibility) in LAYERS {
        let source = escaped(provider.source(layer, filter));
        let checked = match visibility {
            // From a web server, QGIS downloads all fixes in view, whatever the time slider shows.
            Visibility::Shown if is_web && layer == Layer::Fixes => "Qt::Unchecked",
            Visibility::Shown => "Qt::Checked",
            Visibility::Hidden => "Qt::Unchecked",
        };
        tree += &format!(
            include_str!("tree_entry.xml"),
            layer = layer,
            title = title,
            source = source,
            provider = provider.key(),
            checked = checked,
            is_expanded = u8::from(layer == Layer::Vehicles),
        );
        let style = layer.style_elements(&palette, provider.id_expression());
        layers += &MapLayer { layer, id: layer.name(), title, source, style }.xml(provider);
    }
    if is_web {
        // The style of the trips asks this layer, by its id, where a vehicle was. It is not in the
        // tree, so it is never drawn. It has no filter, since QGIS cannot combine one with a query.
        let positions = MapLayer {
            layer: Layer::Fixes,
            id: "positions",
            title: "Positions under the time slider",
            source: escaped(provider.source(Layer::Fixes, &Filter::default())),
            style: String::new(),
        };
        layers += &positions.xml(provider);
    }

    let period = summary.period();
    let view = summary.view();
    format!(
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
    )
}

#[cfg(test)]
mod tests {
    use quick_xml::events::Event;

    use super::*;

    #[test]
    fn the_database_is_named_relative_to_the_project() {
        let seen_from = |folder| {
            paths::with_slashes(&relative_path(
                Path::new("/data/fleet/a.sqlite"),
                Path::new(folder),
            ))
        };
        assert_eq!(seen_from("/data/fleet"), "./a.sqlite");
        assert_eq!(seen_from("/data/maps/2025"), "./../../fleet/a.sqlite");
    }

    #[test]
    fn the_project_is_well_formed_whatever_the_database_is_called() {
        let xml = project_xml(
            &DataSummary::of(&*crate::store::tests::TestStore::new(), &Filter::default()).unwrap(),
            &Filter::default(),
            &Provider::File("./Tom's <&> \"van\".sqlite".into()),
        );
        let mut reader = quick_xml::Reader::from_str(&xml);
        let events = std::iter::from_fn(|| {
            Some(reader.read_event().unwrap()).filter(|event| *event != Event::Eof)
        });
        let layers = events.filter(|event| match event {
            Event::Start(tag) => tag.name().as_ref() == "maplayer",
            _ => false,
        });
        // The one extra layer is the base map.
        assert_eq!(layers.count(), Layer::ALL.len() + 1);
    }
}
