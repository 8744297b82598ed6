//! Reads every layer of features in a GeoPackage.

use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, Row, Statement};

use super::blob::figure_of;
use crate::error::{Error, Result, quoted};
use crate::format::crs::{Crs, Reprojection};
use crate::format::intake::Intake;
use crate::format::open::Opened;
use crate::format::readers::FileReader;
use crate::format::remarks::Omission;
use crate::format::sniff::SQLITE;
use crate::format::table::{RowReader, TableRow};
use crate::platform::paths::sqlite_uri;

pub(in crate::format) const READER: FileReader =
    FileReader { name: "GeoPackage", recognises: |head, _| is_geopackage(head), read };

/// By SQLite's application id, which is `GPKG`, or `GP10` or `GP11` in older files.
pub(in crate::format) fn is_geopackage(head: &[u8]) -> bool {
    head.starts_with(SQLITE) && head.get(68..70) == Some(b"GP")
}

struct FeatureTable {
    name: String,
    geometry_column: String,
    /// A view would run the file's own SQL.
    is_plain: bool,
    epsg_code: Option<i64>,
    wkt: String,
}

/// SQLite's errors must not pass for trouble with the store.
fn unreadable(cause: rusqlite::Error) -> Error {
    Error::new(format!("it is a damaged or locked GeoPackage ({cause})"))
        .with_hint("close it in QGIS, or save it again")
}

fn connect(path: &Path) -> Result<Connection> {
    // The last edits in QGIS may still be in a WAL. Without one, none is left behind either.
    let has_wal = Path::new(&[path.as_os_str(), "-wal".as_ref()].join("".as_ref())).exists();
    let mode = if has_wal { "mode=ro" } else { "immutable=1" };
    let uri = format!("{}?{mode}", sqlite_uri(path)?);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let db = Connection::open_with_flags(uri, flags).map_err(unreadable)?;
    for feature in [DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA]
    {
        db.set_db_config(feature, false).map_err(unreadable)?;
    }
    Ok(db)
}

fn feature_tables(db: &Connection) -> rusqlite::Result<Vec<FeatureTable>> {
    let sql = "SELECT table_name, column_name,
                   EXISTS (SELECT 1 FROM sqlite_master
                           WHERE name = table_name COLLATE NOCASE AND rootpage > 0),
                   iif(organization LIKE 'EPSG', organization_coordsys_id, NULL),
                   coalesce(definition, 'undefined')
               FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
               ORDER BY table_name";
    let read = |row: &Row| {
        let (name, geometry_column, is_plain, epsg_code, wkt) = row.try_into()?;
        Ok(FeatureTable { name, geometry_column, is_plain, epsg_code, wkt })
    };
    db.prepare(sql)?.query_map([], read)?.collect()
}

impl FeatureTable {
    /// The names of the stored columns, and a query for them. A computed one is the file's own SQL.
    fn select<'a>(&self, db: &'a Connection) -> Result<(Vec<String>, Statement<'a>)> {
        let names: rusqlite::Result<Vec<String>> = db
            .prepare("SELECT name FROM pragma_table_info(?)")
            .and_then(|mut all| all.query_map([&self.name], |row| row.get(0))?.collect());
        let names = names.map_err(unreadable)?;
        let quote = |name: &String| format!("\"{}\"", name.replace('"', "\"\""));
        let list = Vec::from_iter(names.iter().map(quote)).join(", ");
        let query = db.prepare(&format!("SELECT {list} FROM {}", quote(&self.name)));
        Ok((names, query.map_err(unreadable)?))
    }

    fn crs(&self) -> Result<Option<Crs>> {
        let by_code = self.epsg_code.map(|code| Crs::named(&format!("EPSG:{code}")));
        match by_code {
            Some(Ok(crs)) => Ok(Some(crs)),
            _ if self.wkt.contains('[') && !self.wkt.contains("Undefined") => {
                Crs::from_wkt(&self.wkt).map(Some)
            }
            other => other.transpose(),
        }
    }
}

fn cell_text(value: ValueRef) -> String {
    match value {
        ValueRef::Null | ValueRef::Blob(_) => String::new(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => number.to_string(),
        ValueRef::Text(text) => String::from_utf8_lossy(text).into_owned(),
    }
}

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    intake.remarks.counts_features = true;
    let on_disk = file.on_disk()?;
    let db = connect(on_disk.path())?;
    let layers = feature_tables(&db).map_err(unreadable)?;
    if layers.is_empty() {
        return Err(Error::new("it is a GeoPackage without a layer of features")
            .with_hint("check that it is the right file"));
    }
    let mut result = Ok(());
    for layer in &layers {
        let name = format!("layer {}", quoted(&layer.name));
        if layer.is_plain {
            result = result.and(read_layer(&db, layer, intake).map_err(|error| error.within(name)));
        } else {
            intake.remarks.warn(format!("{name} was left out: it is a view"));
        }
    }
    result
}

fn read_layer(db: &Connection, layer: &FeatureTable, intake: &mut Intake) -> Result<()> {
    let crs = layer.crs()?;
    if crs.is_none() && intake.options.crs.is_none() {
        intake.remarks.warn("it names no CRS, so it was read as WGS 84 (--crs corrects this)");
    }
    let reprojection = Reprojection::new(crs, intake);
    let (names, mut statement) = layer.select(db)?;
    let shape = statement.column_index(&layer.geometry_column).map_err(unreadable)?;
    let others = Vec::from_iter((0..names.len()).filter(|&column| column != shape));
    let headers = others.iter().map(|&column| names[column].as_str());
    let mut table = RowReader::of_features(headers);
    table.layer_name = layer.name.clone();
    let mut read_rows = || {
        let (mut rows, mut line) = (statement.query([]).map_err(unreadable)?, 0);
        while let Some(row) = rows.next().map_err(unreadable)? {
            line += 1;
            let value = |column| row.get_ref(column).unwrap_or(ValueRef::Null);
            let Some(mut figure) =
                value(shape).as_blob().map_or(Some(Default::default()), figure_of)
            else {
                intake.remarks.skip(Omission::BadShape, line);
                continue;
            };
            reprojection.figure(&mut figure)?;
            let cells = others.iter().map(|&column| cell_text(value(column))).collect();
            table.push(&TableRow { line, cells, figure }, intake)?;
        }
        Ok(())
    };
    read_rows().and(table.finish(intake))
}
