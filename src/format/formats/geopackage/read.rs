//! Reads every layer of features in a GeoPackage.

use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, Row, Statement};

use super::blob::parse_raw_geometry;
use crate::error::{Error, Result, quoted};
use crate::format::formats::interface::FileReader;
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::table::{RowReader, TableRow};
use crate::format::value::crs::Crs;
use crate::format::value::geometry::RawGeometry;
use crate::platform::paths::sqlite_uri;

pub(crate) const READER: FileReader =
    FileReader { name: "GeoPackage", recognises: |head, _| sniff::is_geopackage(head), read };

/// Lists the layers of features. The columns are the fields of [`FeatureTable`].
const FEATURE_TABLES: &str = "
    SELECT layer.table_name,
           layer.column_name,
           -- Views and virtual tables have no root page.
           EXISTS (
               SELECT 1
               FROM sqlite_master AS object
               WHERE object.name = layer.table_name COLLATE NOCASE AND object.rootpage > 0
           ) AS is_stored,
           iif(crs.organization LIKE 'EPSG', crs.organization_coordsys_id, NULL) AS epsg_code,
           coalesce(crs.definition, 'undefined') AS wkt
    FROM gpkg_geometry_columns AS layer
    LEFT JOIN gpkg_spatial_ref_sys AS crs USING (srs_id)
    ORDER BY layer.table_name";

/// One layer of the file.
struct FeatureTable {
    name: String,
    geometry_column: String,
    /// Whether it is an ordinary table. A view is not read, since that would run the file's own
    /// SQL.
    is_stored: bool,
    epsg_code: Option<i64>,
    /// The CRS as well-known text.
    wkt: String,
}

/// The error for a file that SQLite cannot read. `Error::from` would blame trackbox's own database.
fn unreadable(cause: rusqlite::Error) -> Error {
    Error::new(format!("it is a damaged or locked GeoPackage ({cause})"))
        .with_hint("close it in QGIS, or save it again")
        .with_cause(cause)
}

fn connect(path: &Path) -> Result<Connection> {
    // The last edits in QGIS may still be in a WAL, which must then be read. A file without one is
    // opened as immutable, so that SQLite creates none.
    let mut wal_path = path.as_os_str().to_owned();
    wal_path.push("-wal");
    let has_wal = Path::new(&wal_path).exists();
    let mode = if has_wal { "mode=ro" } else { "immutable=1" };
    let uri = format!("{}?{mode}", sqlite_uri(path)?);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let db = Connection::open_with_flags(uri, flags).map_err(unreadable)?;
    // Both are switched off, so that the file cannot make SQLite run SQL of its own.
    for setting in [DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA]
    {
        db.set_db_config(setting, false).map_err(unreadable)?;
    }
    Ok(db)
}

fn feature_tables(db: &Connection) -> rusqlite::Result<Vec<FeatureTable>> {
    let read = |row: &Row| {
        let (name, geometry_column, is_stored, epsg_code, wkt) = row.try_into()?;
        Ok(FeatureTable { name, geometry_column, is_stored, epsg_code, wkt })
    };
    db.prepare(FEATURE_TABLES)?.query_map([], read)?.collect()
}

impl FeatureTable {
    /// The names of the stored columns, and a query for them. `pragma_table_info` leaves generated
    /// columns out, which matters since reading one would run the file's own SQL.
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

    /// The CRS by its EPSG code, or failing that by its well-known text. `None` if it is undefined.
    fn crs(&self) -> Result<Option<Crs>> {
        let by_code = self.epsg_code.map(|code| Crs::named(&format!("EPSG:{code}")));
        match by_code {
            Some(Ok(crs)) => Ok(Some(crs)),
            // An undefined system has the bare word "undefined", or WKT that is named so.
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

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    context.diagnostics.counts_features = true;
    let on_disk = file.on_disk()?;
    let db = connect(on_disk.path())?;
    let layers = feature_tables(&db).map_err(unreadable)?;
    if layers.is_empty() {
        return Err(Error::new("it is a GeoPackage without a layer of features")
            .with_hint("check that it is the right file"));
    }
    let mut result = Ok(());
    // A layer that fails does not stop the others. The first error is returned.
    for layer in &layers {
        let name = format!("layer {}", quoted(&layer.name));
        if layer.is_stored {
            result =
                result.and(read_layer(&db, layer, context).map_err(|error| error.within(name)));
        } else {
            context.diagnostics.warn(format!("{name} was left out: it is a view"));
        }
    }
    result
}

fn read_layer(db: &Connection, layer: &FeatureTable, context: &mut ReadContext) -> Result<()> {
    let crs = layer.crs()?;
    if crs.is_none() && context.options.crs.is_none() {
        context.diagnostics.warn("it names no CRS, so it was read as WGS 84 (--crs corrects this)");
    }
    let reprojection = context.reprojection(crs);
    let (names, mut statement) = layer.select(db)?;
    let geometry_index = statement.column_index(&layer.geometry_column).map_err(unreadable)?;
    let attribute_indexes =
        Vec::from_iter((0..names.len()).filter(|&column| column != geometry_index));
    let headers = attribute_indexes.iter().map(|&column| names[column].as_str());
    let mut table = RowReader::of_features(headers);
    table.layer_name = layer.name.clone();
    let mut read_rows = || {
        let mut rows = statement.query([]).map_err(unreadable)?;
        let mut line = 0;
        while let Some(row) = rows.next().map_err(unreadable)? {
            line += 1;
            let value = |column| row.get_ref(column).unwrap_or(ValueRef::Null);
            let parsed = match value(geometry_index).as_blob() {
                Ok(blob) => parse_raw_geometry(blob),
                // The geometry is NULL, or no blob. The row is then skipped for having no position.
                Err(_) => Some(RawGeometry::default()),
            };
            let Some(mut geometry) = parsed else {
                context.diagnostics.skip(Omission::BadShape, line);
                continue;
            };
            reprojection.geometry(&mut geometry)?;
            let cells = attribute_indexes.iter().map(|&column| cell_text(value(column))).collect();
            table.push(&TableRow { line, cells, geometry }, context)?;
        }
        Ok(())
    };
    read_rows().and(table.finish(context))
}
