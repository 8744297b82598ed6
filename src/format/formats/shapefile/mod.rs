//! Reads Shapefiles: the shapes in a `.shp`, and from the files of the same name their table
//! (`.dbf`), its encoding (`.cpg`) and their coordinate reference system (`.prj`).

mod dbf;

use std::fs::File;
use std::io::Cursor;

use geo::Contains;
use shapefile::{PolygonRing, Shape, ShapeReader};

use self::dbf::Dbf;
use super::interface::FileReader;
use crate::error::{Error, Result};
use crate::format::input::open::OpenedFile;
use crate::format::input::shapefile_parts::{read_part, shapefile_parts};
use crate::format::input::sniff::SHAPEFILE_MAGIC;
use crate::format::reading::context::ReadContext;
use crate::format::table::{RowReader, TableRow};
use crate::format::value::crs::Crs;
use crate::format::value::geometry::{RawGeometry, Vertex};

pub(crate) const READER: FileReader =
    FileReader { name: "Shapefile", recognises: |head, _| head.starts_with(SHAPEFILE_MAGIC), read };

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    context.diagnostics.counts_features = true;
    // A Shapefile from an archive brings its other files along. One on disk has them beside it.
    let mut parts = file.siblings;
    let mut held_bytes = 0;
    for (extension, path) in file.path.as_deref().map(shapefile_parts).unwrap_or_default() {
        if matches!(extension, "dbf" | "prj" | "cpg") {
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
    if crs.is_none() && context.options.crs.is_none() {
        context
            .diagnostics
            .warn("it has no .prj file, so it was read as WGS 84 (--crs corrects this)");
    }
    let reprojection = context.reprojection(crs);
    let dbf = parts.get("dbf").map(|bytes| Dbf::new(bytes, text("cpg"), context)).transpose()?;
    if dbf.is_none() {
        context.diagnostics.warn("it has no .dbf file, so its shapes have no names");
    }
    let mut table = RowReader::of_features(dbf.iter().flat_map(Dbf::headers));
    let mut read_rows = || {
        let mut reader = ShapeReader::new(Cursor::new(&shapes)).map_err(damaged)?;
        for (index, shape) in reader.iter_shapes().enumerate() {
            let mut geometry = raw_geometry_of(shape.map_err(damaged)?);
            let cells = match &dbf {
                Some(dbf) => dbf.row(index)?,
                None => Some(csv::StringRecord::new()),
            };
            // The row is marked as deleted.
            let Some(cells) = cells else { continue };
            reprojection.geometry(&mut geometry)?;
            table.push(&TableRow { line: index as u64 + 1, cells, geometry }, context)?;
        }
        Ok(())
    };
    read_rows().and(table.finish(context))
}

fn damaged(cause: shapefile::Error) -> Error {
    Error::new(format!("its shapes are cut short or damaged ({cause})"))
        .with_hint("copy or save it again")
        .with_cause(cause)
}

fn raw_geometry_of(shape: Shape) -> RawGeometry {
    let xy = |point: &shapefile::Point| Vertex::flat(point.x, point.y);
    let xym = |point: &shapefile::PointM| Vertex::flat(point.x, point.y);
    let xyz = |point: &shapefile::PointZ| Vertex { x: point.x, y: point.y, z: Some(point.z) };
    let mut geometry = RawGeometry::default();
    match shape {
        Shape::Point(point) => geometry.points.push(xy(&point)),
        Shape::PointM(point) => geometry.points.push(xym(&point)),
        Shape::PointZ(point) => geometry.points.push(xyz(&point)),
        Shape::Multipoint(all) => geometry.points = vertices_of(all.points(), xy),
        Shape::MultipointM(all) => geometry.points = vertices_of(all.points(), xym),
        Shape::MultipointZ(all) => geometry.points = vertices_of(all.points(), xyz),
        Shape::Polyline(line) => geometry.lines = lines_of(line.parts(), xy),
        Shape::PolylineM(line) => geometry.lines = lines_of(line.parts(), xym),
        Shape::PolylineZ(line) => geometry.lines = lines_of(line.parts(), xyz),
        Shape::Polygon(area) => geometry.polygons = polygons(area.rings(), xy),
        Shape::PolygonM(area) => geometry.polygons = polygons(area.rings(), xym),
        Shape::PolygonZ(area) => geometry.polygons = polygons(area.rings(), xyz),
        Shape::NullShape | Shape::Multipatch(_) => {}
    }
    geometry
}

fn vertices_of<P>(points: &[P], vertex: fn(&P) -> Vertex) -> Vec<Vertex> {
    points.iter().map(vertex).collect()
}

fn lines_of<P>(parts: &[Vec<P>], vertex: fn(&P) -> Vertex) -> Vec<Vec<Vertex>> {
    parts.iter().map(|part| vertices_of(part, vertex)).collect()
}

/// Groups rings into polygons. Only its direction marks a ring as a hole, and rings come in any
/// order, so each hole goes to the smallest outline around it. A hole that lies in no outline is an
/// outline that was written the wrong way round.
fn polygons<P>(rings: &[PolygonRing<P>], vertex: fn(&P) -> Vertex) -> Vec<Vec<Vec<Vertex>>> {
    let is_outline = |ring: &&PolygonRing<P>| matches!(ring, PolygonRing::Outer(_));
    let mut polygons = Vec::from_iter(
        rings.iter().filter(is_outline).map(|ring| vec![vertices_of(ring.points(), vertex)]),
    );
    let area = |rings: &Vec<Vec<Vertex>>| {
        let is_finite = |point: &&Vertex| point.x.is_finite() && point.y.is_finite();
        geo::Polygon::new(
            rings[0].iter().filter(is_finite).map(|point| (point.x, point.y)).collect(),
            vec![],
        )
    };
    let outlines = Vec::from_iter(polygons.iter().map(area));
    for ring in rings.iter().filter(|ring| !is_outline(ring)) {
        let hole = vertices_of(ring.points(), vertex);
        // Two vertices are tried, since a hole may touch its outline in one.
        let surrounds = |outline: &geo::Polygon| {
            hole.iter()
                .take(2)
                .any(|point| outline.contains(&geo::Coord { x: point.x, y: point.y }))
        };
        let around = outlines.iter().enumerate().filter(|(_, outline)| surrounds(outline));
        let size = |outline: &geo::Polygon| geo::Area::unsigned_area(outline);
        match around.min_by(|(_, one), (_, other)| size(one).total_cmp(&size(other))) {
            Some((index, _)) => polygons[index].push(hole),
            None => polygons.push(vec![hole]),
        }
    }
    polygons
}
