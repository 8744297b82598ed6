-- The metadata that SpatiaLite 4 and 5 define. QGIS calls a layer invalid unless all of it is
-- there, used or not. SpatiaLite's triggers are left out: they call functions that plain SQLite
-- lacks, so the store keeps indexes and statistics itself.

PRAGMA application_id = 0x5452424B; -- "TRBK"

CREATE TABLE spatial_ref_sys (
    srid INTEGER NOT NULL PRIMARY KEY,
    auth_name TEXT NOT NULL,
    auth_srid INTEGER NOT NULL,
    ref_sys_name TEXT NOT NULL DEFAULT 'Unknown',
    proj4text TEXT NOT NULL,
    srtext TEXT NOT NULL DEFAULT 'Undefined'
);

INSERT INTO spatial_ref_sys VALUES (
    4326, 'epsg', 4326, 'WGS 84', '+proj=longlat +datum=WGS84 +no_defs',
    'GEOGCS["WGS 84",DATUM["WGS_1984",'
    || 'SPHEROID["WGS 84",6378137,298.257223563,AUTHORITY["EPSG","7030"]],'
    || 'AUTHORITY["EPSG","6326"]],PRIMEM["Greenwich",0,AUTHORITY["EPSG","8901"]],'
    || 'UNIT["degree",0.0174532925199433,AUTHORITY["EPSG","9122"]],'
    || 'AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
);

CREATE TABLE spatialite_history (
    event_id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    table_name TEXT NOT NULL,
    geometry_column TEXT,
    event TEXT NOT NULL,
    timestamp TEXT NOT NULL,
    ver_sqlite TEXT NOT NULL,
    ver_splite TEXT NOT NULL
);

-- Spatial tables.

CREATE TABLE geometry_columns (
    f_table_name TEXT NOT NULL,
    f_geometry_column TEXT NOT NULL,
    geometry_type INTEGER NOT NULL,
    coord_dimension INTEGER NOT NULL,
    srid INTEGER NOT NULL,
    spatial_index_enabled INTEGER NOT NULL,
    PRIMARY KEY (f_table_name, f_geometry_column)
);

CREATE TABLE geometry_columns_auth (
    f_table_name TEXT NOT NULL,
    f_geometry_column TEXT NOT NULL,
    read_only INTEGER NOT NULL,
    hidden INTEGER NOT NULL,
    PRIMARY KEY (f_table_name, f_geometry_column)
);

CREATE TABLE geometry_columns_statistics (
    f_table_name TEXT NOT NULL,
    f_geometry_column TEXT NOT NULL,
    last_verified TIMESTAMP,
    row_count INTEGER,
    extent_min_x DOUBLE,
    extent_min_y DOUBLE,
    extent_max_x DOUBLE,
    extent_max_y DOUBLE,
    PRIMARY KEY (f_table_name, f_geometry_column)
);

CREATE TABLE geometry_columns_field_infos (
    f_table_name TEXT NOT NULL,
    f_geometry_column TEXT NOT NULL,
    ordinal INTEGER NOT NULL,
    column_name TEXT NOT NULL,
    null_values INTEGER NOT NULL,
    integer_values INTEGER NOT NULL,
    double_values INTEGER NOT NULL,
    text_values INTEGER NOT NULL,
    blob_values INTEGER NOT NULL,
    max_size INTEGER,
    integer_min INTEGER,
    integer_max INTEGER,
    double_min DOUBLE,
    double_max DOUBLE,
    PRIMARY KEY (f_table_name, f_geometry_column, ordinal, column_name)
);

CREATE TABLE geometry_columns_time (
    f_table_name TEXT NOT NULL,
    f_geometry_column TEXT NOT NULL,
    last_insert TIMESTAMP NOT NULL DEFAULT '0000-01-01T00:00:00.000Z',
    last_update TIMESTAMP NOT NULL DEFAULT '0000-01-01T00:00:00.000Z',
    last_delete TIMESTAMP NOT NULL DEFAULT '0000-01-01T00:00:00.000Z',
    PRIMARY KEY (f_table_name, f_geometry_column)
);

-- Spatial views.

CREATE TABLE views_geometry_columns (
    view_name TEXT NOT NULL,
    view_geometry TEXT NOT NULL,
    view_rowid TEXT NOT NULL,
    f_table_name TEXT NOT NULL,
    f_geometry_column TEXT NOT NULL,
    read_only INTEGER NOT NULL,
    PRIMARY KEY (view_name, view_geometry)
);

CREATE TABLE views_geometry_columns_auth (
    view_name TEXT NOT NULL,
    view_geometry TEXT NOT NULL,
    hidden INTEGER NOT NULL,
    PRIMARY KEY (view_name, view_geometry)
);

CREATE TABLE views_geometry_columns_statistics (
    view_name TEXT NOT NULL,
    view_geometry TEXT NOT NULL,
    last_verified TIMESTAMP,
    row_count INTEGER,
    extent_min_x DOUBLE,
    extent_min_y DOUBLE,
    extent_max_x DOUBLE,
    extent_max_y DOUBLE,
    PRIMARY KEY (view_name, view_geometry)
);

CREATE TABLE views_geometry_columns_field_infos (
    view_name TEXT NOT NULL,
    view_geometry TEXT NOT NULL,
    ordinal INTEGER NOT NULL,
    column_name TEXT NOT NULL,
    null_values INTEGER NOT NULL,
    integer_values INTEGER NOT NULL,
    double_values INTEGER NOT NULL,
    text_values INTEGER NOT NULL,
    blob_values INTEGER NOT NULL,
    max_size INTEGER,
    integer_min INTEGER,
    integer_max INTEGER,
    double_min DOUBLE,
    double_max DOUBLE,
    PRIMARY KEY (view_name, view_geometry, ordinal, column_name)
);

-- Spatial virtual tables.

CREATE TABLE virts_geometry_columns (
    virt_name TEXT NOT NULL,
    virt_geometry TEXT NOT NULL,
    geometry_type INTEGER NOT NULL,
    coord_dimension INTEGER NOT NULL,
    srid INTEGER NOT NULL,
    PRIMARY KEY (virt_name, virt_geometry)
);

CREATE TABLE virts_geometry_columns_auth (
    virt_name TEXT NOT NULL,
    virt_geometry TEXT NOT NULL,
    hidden INTEGER NOT NULL,
    PRIMARY KEY (virt_name, virt_geometry)
);

CREATE TABLE virts_geometry_columns_statistics (
    virt_name TEXT NOT NULL,
    virt_geometry TEXT NOT NULL,
    last_verified TIMESTAMP,
    row_count INTEGER,
    extent_min_x DOUBLE,
    extent_min_y DOUBLE,
    extent_max_x DOUBLE,
    extent_max_y DOUBLE,
    PRIMARY KEY (virt_name, virt_geometry)
);

CREATE TABLE virts_geometry_columns_field_infos (
    virt_name TEXT NOT NULL,
    virt_geometry TEXT NOT NULL,
    ordinal INTEGER NOT NULL,
    column_name TEXT NOT NULL,
    null_values INTEGER NOT NULL,
    integer_values INTEGER NOT NULL,
    double_values INTEGER NOT NULL,
    text_values INTEGER NOT NULL,
    blob_values INTEGER NOT NULL,
    max_size INTEGER,
    integer_min INTEGER,
    integer_max INTEGER,
    double_min DOUBLE,
    double_max DOUBLE,
    PRIMARY KEY (virt_name, virt_geometry, ordinal, column_name)
);

-- All three kinds together.

CREATE VIEW vector_layers (
    layer_type, table_name, geometry_column, geometry_type, coord_dimension, srid,
    spatial_index_enabled
) AS
SELECT 'SpatialTable', * FROM geometry_columns
UNION
SELECT 'SpatialView', view_name, view_geometry,
    geometry_type, coord_dimension, srid, spatial_index_enabled
FROM views_geometry_columns
LEFT JOIN geometry_columns USING (f_table_name, f_geometry_column)
UNION
SELECT 'VirtualShape', *, 0 FROM virts_geometry_columns;

CREATE VIEW vector_layers_auth (
    layer_type, table_name, geometry_column, read_only, hidden
) AS
SELECT 'SpatialTable', * FROM geometry_columns_auth
UNION
SELECT 'SpatialView', view_name, view_geometry, read_only, hidden
FROM views_geometry_columns_auth
JOIN views_geometry_columns USING (view_name, view_geometry)
UNION
SELECT 'VirtualShape', virt_name, virt_geometry, 1, hidden FROM virts_geometry_columns_auth;

CREATE VIEW vector_layers_statistics (
    layer_type, table_name, geometry_column, last_verified, row_count, extent_min_x,
    extent_min_y, extent_max_x, extent_max_y
) AS
SELECT 'SpatialTable', * FROM geometry_columns_statistics
UNION
SELECT 'SpatialView', * FROM views_geometry_columns_statistics
UNION
SELECT 'VirtualShape', * FROM virts_geometry_columns_statistics;

CREATE VIEW vector_layers_field_infos (
    layer_type, table_name, geometry_column, ordinal, column_name, null_values, integer_values,
    double_values, text_values, blob_values, max_size, integer_min, integer_max, double_min,
    double_max
) AS
SELECT 'SpatialTable', * FROM geometry_columns_field_infos
UNION
SELECT 'SpatialView', * FROM views_geometry_columns_field_infos
UNION
SELECT 'VirtualShape', * FROM virts_geometry_columns_field_infos;

CREATE VIEW geom_cols_ref_sys AS
SELECT f_table_name, f_geometry_column, geometry_type, coord_dimension,
    srid, auth_name, auth_srid, ref_sys_name, proj4text, srtext
FROM geometry_columns
JOIN spatial_ref_sys USING (srid);

-- Where QGIS looks for default styles.
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    f_table_catalog VARCHAR(256),
    f_table_schema VARCHAR(256),
    f_table_name VARCHAR(256),
    f_geometry_column VARCHAR(256),
    styleName VARCHAR(30),
    styleQML TEXT,
    styleSLD TEXT,
    useAsDefault BOOLEAN,
    description TEXT,
    owner VARCHAR(30),
    ui TEXT,
    update_time TIMESTAMP DEFAULT CURRENT_TIMESTAMP
);

-- SQL that uses SpatialIndex needs it declared, and without its module only this can declare it.
PRAGMA writable_schema = ON;
INSERT INTO sqlite_master (type, name, tbl_name, rootpage, sql) VALUES (
    'table', 'SpatialIndex', 'SpatialIndex', 0,
    'CREATE VIRTUAL TABLE SpatialIndex USING VirtualSpatialIndex()'
);
PRAGMA writable_schema = OFF;
