//! Writes a QGIS project for a database: styled layers over OpenStreetMap, with the time slider.

mod outline;

use std::io::{Cursor, Write};
use std::path::{Component, Path, PathBuf};

use zip::write::{SimpleFileOptions, ZipWriter};

pub(crate) use self::outline::Outline;
use crate::error::{Error, Result};
use crate::export::AtomicFile;
use crate::format::escaped;
use crate::layer::{Layer, Shape};
use crate::model::{Period, Timestamp};
use crate::platform::paths;
use crate::store::{Filter, Palette, Store};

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

/// Where the project finds its layers.
enum Provider<'a> {
    /// By its path from the project's folder.
    File(&'a Path),
    /// By the address of its landing page.
    Server(&'a str),
}

impl Provider<'_> {
    fn key(&self) -> &'static str {
        if let Self::File(_) = self { "spatialite" } else { "OAPIF" }
    }

    fn source(&self, layer: Layer, filter: &Filter) -> String {
        let quoted = |text: &str| format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"));
        let tests = Some(subset(layer, filter)).filter(|tests| !tests.is_empty());
        match self {
            Self::File(path) => {
                let sql = tests.map(|tests| format!(" sql={tests}")).unwrap_or_default();
                format!(
                    "dbname={} table=\"{layer}\" (geom){sql}",
                    quoted(&paths::with_slashes(path))
                )
            }
            Self::Server(url) => {
                // Here the tests are one of QGIS's expressions, in which a backslash escapes.
                let tests =
                    tests.map(|tests| format!(" filter={}", quoted(&tests.replace('\\', "\\\\"))));
                format!(
                    "url={} typename='{layer}' pagingEnabled='true' pageSize='5000' \
                     restrictToRequestBBOX='1' hideDownloadProgressDialog='1'{}",
                    quoted(url),
                    tests.unwrap_or_default()
                )
            }
        }
    }

    /// Over a network each reload fetches all that is in view.
    fn refresh_ms(&self, layer: Layer) -> u32 {
        if matches!(self, Self::File(_)) || layer == Layer::Vehicles { 5000 } else { 60_000 }
    }
}

/// Writes a `.qgz`, or plain XML if the name ends in `.qgs`.
pub(crate) fn write_project(store: &Store, filter: &Filter, path: &Path) -> Result<()> {
    let file = AtomicFile::create(path, store.path())?;
    let folder = paths::real(&std::path::absolute(path)?.with_file_name(""))?;
    let database = relative(&paths::real(store.path())?, &folder);
    save(project(&Outline::of(store, filter)?, filter, &Provider::File(&database)), path, file)
}

/// The same for the layers of the server at `url`. It will not replace `database`.
pub(crate) fn write_remote_project(
    (url, outline): (&str, &Outline),
    filter: &Filter,
    path: &Path,
    database: &Path,
) -> Result<()> {
    save(
        project(outline, filter, &Provider::Server(url)),
        path,
        AtomicFile::create(path, database)?,
    )
}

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
    archive.start_file("trackbox.qgs", SimpleFileOptions::default()).map_err(Error::new)?;
    archive.write_all(xml.as_bytes())?;
    Ok(archive.finish().map_err(Error::new)?.into_inner())
}

/// `path` as seen from `folder`. QGIS knows a relative path by its leading dot. From another drive
/// there is none.
fn relative(path: &Path, folder: &Path) -> PathBuf {
    let shared = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    if shared == 0 {
        return path.to_owned();
    }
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

fn project(outline: &Outline, filter: &Filter, provider: &Provider) -> String {
    let palette = Palette(outline.colours.clone());
    let (mut tree, mut layers) = (String::new(), String::new());
    for (layer, title, is_shown) in LAYERS {
        let source = escaped(provider.source(layer, filter));
        let checked = if is_shown { "Qt::Checked" } else { "Qt::Unchecked" };
        tree += &format!(
            include_str!("tree_entry.xml"),
            layer = layer,
            title = title,
            source = source,
            provider = provider.key(),
            checked = checked,
            is_expanded = u8::from(layer == Layer::Vehicles),
        );
        let is_live = layer.is_derived() || matches!(layer, Layer::Vehicles | Layer::Fixes);
        layers += &format!(
            include_str!("layer.xml"),
            layer = layer,
            title = title,
            source = source,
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
            elements = layer.style_elements(&palette),
        );
    }

    let (period, view) = (outline.period(), outline.view());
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
            paths::with_slashes(&relative(Path::new("/data/fleet/a.sqlite"), Path::new(folder)))
        };
        assert_eq!(seen_from("/data/fleet"), "./a.sqlite");
        assert_eq!(seen_from("/data/maps/2025"), "./../../fleet/a.sqlite");
    }

    #[test]
    fn the_project_is_well_formed_whatever_the_database_is_called() {
        let xml = project(
            &Outline::of(&crate::store::tests::Scratch::new(), &Filter::default()).unwrap(),
            &Filter::default(),
            &Provider::File(Path::new("./Tom's <&> \"van\".sqlite")),
        );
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
