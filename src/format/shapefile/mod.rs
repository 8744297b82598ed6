//! Shapefiles: the shapes in a `.shp`, and in files of the same name their table (`.dbf`), its
//! encoding (`.cpg`) and their CRS (`.prj`).

mod dbf;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use geo::Contains;
use shapefile::{PolygonRing, Shape as Record, ShapeReader};

use self::dbf::Dbf;
use super::crs::{Crs, Reprojection};
use super::figure::{Corner, Figure};
use super::intake::Intake;
use super::open::Opened;
use super::readers::FileReader;
use super::table::{RowReader, TableRow};
use crate::error::{Error, Result};

pub(super) const READER: FileReader = FileReader {
    name: "Shapefile",
    recognises: |head, _| head.starts_with(b"\x00\x00\x27\x0A"),
    read,
};

/// Those after the first four are indexes and notes, which add nothing.
const EXTENSIONS: [&str; 12] =
    ["shp", "dbf", "prj", "cpg", "shx", "qix", "sbn", "sbx", "qpj", "qmd", "cst", "shp.xml"];
/// The parts are held in memory.
const MAX_BYTES: u64 = 128 << 20;

/// The content of a Shapefile's parts, by their extensions.
pub(super) type Parts = BTreeMap<&'static str, Vec<u8>>;

/// A part's name without its extension, and that extension in lower case.
pub(super) fn split_part(name: &str) -> Option<(&str, &'static str)> {
    EXTENSIONS.into_iter().find_map(|extension| {
        let (stem, end) = name.split_at_checked(name.len().checked_sub(extension.len())?)?;
        Some((stem.strip_suffix('.')?, extension)).filter(|_| end.eq_ignore_ascii_case(extension))
    })
}

/// All the parts on disk of the Shapefile that `path` is a part of, by their extensions.
pub(crate) fn shapefile_parts(path: &Path) -> BTreeMap<&'static str, PathBuf> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let Some((stem, own)) = split_part(&name) else { return BTreeMap::new() };
    let find = |extension: &'static str| {
        let spellings = [extension.to_owned(), extension.to_uppercase()];
        let mut paths =
            spellings.into_iter().map(|end| path.with_file_name(format!("{stem}.{end}")));
        let found =
            if extension == own { Some(path.to_owned()) } else { paths.find(|p| p.is_file()) };
        Some((extension, found?))
    };
    EXTENSIONS.into_iter().filter_map(find).collect()
}

/// `held_bytes` counts all the parts that are in memory.
pub(super) fn read_part(input: impl Read, held_bytes: &mut u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    *held_bytes +=
        input.take(MAX_BYTES.saturating_sub(*held_bytes) + 1).read_to_end(&mut bytes)? as u64;
    if *held_bytes > MAX_BYTES {
        return Err(
            Error::new("Shapefiles are read up to 128 MiB").with_hint("save it as a GeoPackage")
        );
    }
    Ok(bytes)
}

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    intake.remarks.counts_features = true;
    let (mut parts, mut held_bytes) = (file.siblings, 0);
    for (extension, path) in file.path.as_deref().map(shapefile_parts).unwrap_or_default() {
        if EXTENSIONS[1..4].contains(&extension) {
            let part = File::open(&path).map_err(|cause| Error::file("read", &path, cause))?;
            parts.insert(extension, read_part(part, &mut held_bytes)?);
        }
    }
    let shapes = read_part(file.reader, &mut held_bytes)?;
    let text = |extension| {
        let text = String::from_utf8_lossy(parts.get(extension)?);
        Some(text.trim_start_matches('\u{FEFF}').trim().to_owned()).filter(|text| !text.is_empty())
    };
    let crs = text("prj").map(|wkt| Crs::from_wkt(&wkt)).transpose()?;
    if crs.is_none() && intake.options.crs.is_none() {
        intake.remarks.warn("it has no .prj file, so it was read as WGS 84 (--crs corrects this)");
    }
    let reprojection = Reprojection::new(crs, intake);
    let dbf = parts.get("dbf").map(|bytes| Dbf::new(bytes, text("cpg"), intake)).transpose()?;
    if dbf.is_none() {
        intake.remarks.warn("it has no .dbf file, so its shapes have no names");
    }
    let mut table = RowReader::of_features(dbf.iter().flat_map(Dbf::headers));
    let mut read_rows = || {
        let mut reader = ShapeReader::new(Cursor::new(&shapes)).map_err(damaged)?;
        for (index, record) in reader.iter_shapes().enumerate() {
            let mut figure = figure_of(record.map_err(damaged)?);
            let cells = dbf.as_ref().map_or(Ok(Some(Default::default())), |dbf| dbf.row(index))?;
            let Some(cells) = cells else { continue };
            reprojection.figure(&mut figure)?;
            table.push(&TableRow { line: index as u64 + 1, cells, figure }, intake)?;
        }
        Ok(())
    };
    read_rows().and(table.finish(intake))
}

fn damaged(cause: shapefile::Error) -> Error {
    Error::new(format!("its shapes are cut short or damaged ({cause})"))
        .with_hint("copy or save it again")
}

fn figure_of(record: Record) -> Figure {
    let flat = |point: &shapefile::Point| Corner::flat(point.x, point.y);
    let measured = |point: &shapefile::PointM| Corner::flat(point.x, point.y);
    let high = |point: &shapefile::PointZ| Corner { x: point.x, y: point.y, z: Some(point.z) };
    let mut figure = Figure::default();
    match record {
        Record::Point(point) => figure.points.push(flat(&point)),
        Record::PointM(point) => figure.points.push(measured(&point)),
        Record::PointZ(point) => figure.points.push(high(&point)),
        Record::Multipoint(all) => figure.points = run(all.points(), flat),
        Record::MultipointM(all) => figure.points = run(all.points(), measured),
        Record::MultipointZ(all) => figure.points = run(all.points(), high),
        Record::Polyline(line) => figure.lines = runs(line.parts(), flat),
        Record::PolylineM(line) => figure.lines = runs(line.parts(), measured),
        Record::PolylineZ(line) => figure.lines = runs(line.parts(), high),
        Record::Polygon(area) => figure.polygons = polygons(area.rings(), flat),
        Record::PolygonM(area) => figure.polygons = polygons(area.rings(), measured),
        Record::PolygonZ(area) => figure.polygons = polygons(area.rings(), high),
        Record::NullShape | Record::Multipatch(_) => {}
    }
    figure
}

fn run<P>(points: &[P], corner: fn(&P) -> Corner) -> Vec<Corner> {
    points.iter().map(corner).collect()
}

fn runs<P>(parts: &[Vec<P>], corner: fn(&P) -> Corner) -> Vec<Vec<Corner>> {
    parts.iter().map(|part| run(part, corner)).collect()
}

/// Only its direction marks a ring as a hole, and rings come in any order. A hole that lies in no
/// outline is an outline that was written the wrong way round.
fn polygons<P>(rings: &[PolygonRing<P>], corner: fn(&P) -> Corner) -> Vec<Vec<Vec<Corner>>> {
    let is_outline = |ring: &&PolygonRing<P>| matches!(ring, PolygonRing::Outer(_));
    let mut polygons = Vec::from_iter(
        rings.iter().filter(is_outline).map(|ring| vec![run(ring.points(), corner)]),
    );
    let area = |rings: &Vec<Vec<Corner>>| {
        let is_sound = |at: &&Corner| at.x.is_finite() && at.y.is_finite();
        geo::Polygon::new(rings[0].iter().filter(is_sound).map(|at| (at.x, at.y)).collect(), vec![])
    };
    let outlines = Vec::from_iter(polygons.iter().map(area));
    for hole in rings.iter().filter(|ring| !is_outline(ring)).map(|ring| run(ring.points(), corner))
    {
        // A hole may touch its outline in one corner.
        let holds = |outline: &geo::Polygon| {
            hole.iter().take(2).any(|at| outline.contains(&geo::Coord { x: at.x, y: at.y }))
        };
        let around = outlines.iter().enumerate().filter(|(_, outline)| holds(outline));
        let size = |outline: &geo::Polygon| geo::Area::unsigned_area(outline);
        match around.min_by(|a, b| size(a.1).total_cmp(&size(b.1))) {
            Some((index, _)) => polygons[index].push(hole),
            None => polygons.push(vec![hole]),
        }
    }
    polygons
}
