-- The layers. Ids are never used twice (AUTOINCREMENT), so "all rows above this id" is a sound
-- way to find what is new. A `uid` names a record alike in every file that holds it, and a
-- `revision` counts its changes, so that a merge can tell the newer copy.

CREATE TABLE fixes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    time DATETIME NOT NULL,
    origin TEXT NOT NULL,
    altitude_m REAL,
    speed_mps REAL,
    course_deg REAL,
    quality INTEGER,
    satellites INTEGER,
    hdop REAL,
    jump INTEGER NOT NULL DEFAULT 0,
    geom POINT NOT NULL
);
CREATE UNIQUE INDEX fixes_by_time ON fixes (vehicle, time);
CREATE INDEX fixes_that_jump ON fixes (vehicle, time) WHERE jump = 1;

CREATE TABLE conflicts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    time DATETIME NOT NULL,
    origin TEXT NOT NULL,
    altitude_m REAL,
    speed_mps REAL,
    course_deg REAL,
    quality INTEGER,
    satellites INTEGER,
    hdop REAL,
    distance_m REAL NOT NULL,
    uid TEXT NOT NULL,
    geom POINT NOT NULL
);
CREATE UNIQUE INDEX conflicts_by_time ON conflicts (vehicle, time, uid);

CREATE TABLE vehicles (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    last_time DATETIME NOT NULL,
    speed_mps REAL,
    course_deg REAL,
    geom POINT NOT NULL
);

CREATE TABLE waypoints (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    name TEXT NOT NULL,
    altitude_m REAL,
    symbol TEXT,
    time DATETIME,
    on_device INTEGER NOT NULL,
    uid TEXT NOT NULL,
    revision INTEGER NOT NULL DEFAULT 0,
    geom POINT NOT NULL
);
CREATE UNIQUE INDEX waypoints_by_uid ON waypoints (vehicle, uid);

CREATE TABLE routes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    name TEXT NOT NULL,
    point_count INTEGER NOT NULL,
    on_device INTEGER NOT NULL,
    uid TEXT NOT NULL,
    revision INTEGER NOT NULL DEFAULT 0,
    geom LINESTRING
);
CREATE INDEX routes_by_name ON routes (vehicle, name);
CREATE UNIQUE INDEX routes_by_uid ON routes (vehicle, uid);

CREATE TABLE route_points (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    route_id INTEGER NOT NULL REFERENCES routes,
    seq INTEGER NOT NULL,
    waypoint_id INTEGER REFERENCES waypoints ON DELETE SET NULL,
    name TEXT NOT NULL,
    altitude_m REAL,
    symbol TEXT,
    time DATETIME,
    geom POINT NOT NULL
);
CREATE UNIQUE INDEX route_points_in_order ON route_points (route_id, seq);

CREATE TABLE traces (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    name TEXT NOT NULL,
    start_time DATETIME,
    end_time DATETIME,
    point_count INTEGER NOT NULL DEFAULT 0,
    distance_m REAL,
    max_speed_mps REAL,
    complete INTEGER NOT NULL DEFAULT 0,
    on_device INTEGER NOT NULL,
    uid TEXT NOT NULL,
    revision INTEGER NOT NULL DEFAULT 0,
    geom LINESTRING
);
CREATE UNIQUE INDEX traces_by_uid ON traces (vehicle, uid);

CREATE TABLE trace_points (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    trace_id INTEGER NOT NULL REFERENCES traces,
    seq INTEGER NOT NULL,
    time DATETIME,
    speed_mps REAL,
    altitude_m REAL,
    geom POINT NOT NULL
);
CREATE UNIQUE INDEX trace_points_in_order ON trace_points (trace_id, seq);
CREATE INDEX trace_points_by_time ON trace_points (vehicle, time);

CREATE TABLE trips (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    start_time DATETIME NOT NULL,
    end_time DATETIME NOT NULL,
    duration_s REAL NOT NULL,
    distance_m REAL NOT NULL,
    gap_m REAL NOT NULL,
    max_speed_mps REAL,
    mean_speed_mps REAL NOT NULL,
    ongoing INTEGER NOT NULL,
    geom LINESTRING
);
CREATE UNIQUE INDEX trips_by_time ON trips (vehicle, start_time);

CREATE TABLE stops (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    start_time DATETIME NOT NULL,
    end_time DATETIME NOT NULL,
    duration_s REAL NOT NULL,
    zone TEXT,
    ongoing INTEGER NOT NULL,
    geom POINT NOT NULL
);
CREATE UNIQUE INDEX stops_by_time ON stops (vehicle, start_time);

CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    time DATETIME NOT NULL,
    kind TEXT NOT NULL,
    zone TEXT,
    end_time DATETIME,
    speed_mps REAL,
    speed_limit_kmh REAL,
    geom POINT NOT NULL
);
CREATE INDEX events_by_time ON events (vehicle, time);

-- Users edit this one, so it has no constraints to trip over and no index to go stale.
CREATE TABLE zones (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT,
    speed_limit_kmh REAL,
    geom MULTIPOLYGON
);

CREATE VIRTUAL TABLE idx_fixes_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_conflicts_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_vehicles_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_waypoints_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_routes_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_route_points_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_traces_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_trace_points_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_trips_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_stops_geom USING rtree(pkid, xmin, xmax, ymin, ymax);
CREATE VIRTUAL TABLE idx_events_geom USING rtree(pkid, xmin, xmax, ymin, ymax);

-- An index takes its node size from its root. Four nodes of 41 entries fill a 4 KiB page, where
-- three of the usual 51 would leave a tenth of it empty.
UPDATE idx_fixes_geom_node SET data = zeroblob(min(length(data), 988));
UPDATE idx_trace_points_geom_node SET data = zeroblob(min(length(data), 988));

-- Geometry types: 1 point, 2 line, 6 multipolygon.
INSERT INTO geometry_columns VALUES
    ('fixes', 'geom', 1, 2, 4326, 1),
    ('conflicts', 'geom', 1, 2, 4326, 1),
    ('vehicles', 'geom', 1, 2, 4326, 1),
    ('waypoints', 'geom', 1, 2, 4326, 1),
    ('routes', 'geom', 2, 2, 4326, 1),
    ('route_points', 'geom', 1, 2, 4326, 1),
    ('traces', 'geom', 2, 2, 4326, 1),
    ('trace_points', 'geom', 1, 2, 4326, 1),
    ('trips', 'geom', 2, 2, 4326, 1),
    ('stops', 'geom', 1, 2, 4326, 1),
    ('events', 'geom', 1, 2, 4326, 1),
    ('zones', 'geom', 6, 2, 4326, 0);

INSERT INTO geometry_columns_auth
SELECT f_table_name, 'geom', f_table_name <> 'zones', 0 FROM geometry_columns;

INSERT INTO geometry_columns_time (f_table_name, f_geometry_column)
SELECT f_table_name, 'geom' FROM geometry_columns;

INSERT INTO geometry_columns_statistics (f_table_name, f_geometry_column, last_verified, row_count)
SELECT f_table_name, 'geom', strftime('%Y-%m-%dT%H:%M:%fZ'), 0 FROM geometry_columns;

-- Whoever edits a zone marks the statistics as unknown, and readers work them out again.
CREATE TRIGGER zones_inserted AFTER INSERT ON zones BEGIN
    DELETE FROM geometry_columns_statistics WHERE f_table_name = 'zones';
END;

CREATE TRIGGER zones_updated AFTER UPDATE ON zones BEGIN
    DELETE FROM geometry_columns_statistics WHERE f_table_name = 'zones';
END;

CREATE TRIGGER zones_deleted AFTER DELETE ON zones BEGIN
    DELETE FROM geometry_columns_statistics WHERE f_table_name = 'zones';
END;
