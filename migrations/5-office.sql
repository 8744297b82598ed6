-- Where a trip began and ended: a zone's name, else that of a waypoint within 100 m.
ALTER TABLE trips ADD COLUMN from_place TEXT;
ALTER TABLE trips ADD COLUMN to_place TEXT;

-- The periods from which a person has removed a vehicle's rows, in milliseconds since 1970.
CREATE TABLE amendments (
    id INTEGER PRIMARY KEY,
    vehicle TEXT NOT NULL,
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    is_erasure INTEGER NOT NULL, -- all of it went, and nothing is stored in it again
    done INTEGER -- counts up as amendments are completed, which is when followers act on them
);

-- What ST_Transform is most often asked for: Web Mercator, and UTM on WGS 84 and on ETRS89.
INSERT OR IGNORE INTO spatial_ref_sys (srid, auth_name, auth_srid, ref_sys_name, proj4text)
WITH RECURSIVE zones (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM zones WHERE n < 60)
SELECT 3857, 'epsg', 3857, 'WGS 84 / Pseudo-Mercator',
    '+proj=merc +a=6378137 +b=6378137 +units=m +nadgrids=@null +no_defs'
UNION ALL SELECT 32600 + n, 'epsg', 32600 + n, 'WGS 84 / UTM zone ' || n || 'N',
    '+proj=utm +zone=' || n || ' +datum=WGS84 +units=m +no_defs' FROM zones
UNION ALL SELECT 32700 + n, 'epsg', 32700 + n, 'WGS 84 / UTM zone ' || n || 'S',
    '+proj=utm +zone=' || n || ' +south +datum=WGS84 +units=m +no_defs' FROM zones
UNION ALL SELECT 25800 + n, 'epsg', 25800 + n, 'ETRS89 / UTM zone ' || n || 'N',
    '+proj=utm +zone=' || n || ' +ellps=GRS80 +units=m +no_defs' FROM zones WHERE n BETWEEN 28 AND 37;
