-- Registers the filled spatial index of a layer, and adds the triggers by which another program
-- keeps it up to date when it edits the layer. GeoPackage's extension "RTree Spatial Indexes"
-- prescribes their names and what they do. The editing program provides the ST_ functions.
INSERT INTO gpkg_extensions VALUES (
    '{layer}', 'geom', 'gpkg_rtree_index',
    'http://www.geopackage.org/spec120/#extension_rtree', 'write-only'
);

CREATE TRIGGER {index}_insert AFTER INSERT ON {layer}
WHEN {has_geometry}
BEGIN
    {put_entry};
END;

-- A row keeps its id, and gets another geometry or none.
CREATE TRIGGER {index}_update1 AFTER UPDATE OF geom ON {layer}
WHEN OLD.id = NEW.id AND {has_geometry}
BEGIN
    {put_entry};
END;

CREATE TRIGGER {index}_update2 AFTER UPDATE OF geom ON {layer}
WHEN OLD.id = NEW.id AND NOT {has_geometry}
BEGIN
    DELETE FROM {index} WHERE id = OLD.id;
END;

-- A row gets another id, and has a geometry or none.
CREATE TRIGGER {index}_update3 AFTER UPDATE ON {layer}
WHEN OLD.id != NEW.id AND {has_geometry}
BEGIN
    DELETE FROM {index} WHERE id = OLD.id;
    {put_entry};
END;

CREATE TRIGGER {index}_update4 AFTER UPDATE ON {layer}
WHEN OLD.id != NEW.id AND NOT {has_geometry}
BEGIN
    DELETE FROM {index} WHERE id IN (OLD.id, NEW.id);
END;

CREATE TRIGGER {index}_delete AFTER DELETE ON {layer}
WHEN OLD.geom NOT NULL
BEGIN
    DELETE FROM {index} WHERE id = OLD.id;
END;
