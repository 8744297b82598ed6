"""The file is real SpatiaLite, and GDAL reads every export back with the same features."""

import sqlite3
from contextlib import closing

import pytest
from osgeo import gdal, ogr
from sandbox import LAYERS, drive

gdal.UseExceptions()


def spatial_sql(box, sql):
    with closing(sqlite3.connect(box.database)) as connection:
        connection.enable_load_extension(True)
        connection.load_extension("mod_spatialite")
        return connection.execute(sql).fetchone()


def features(path, layer=0):
    source = ogr.Open(str(path))
    return [feature.Clone() for feature in source.GetLayer(layer)]


def corners(geometry):
    parts = [geometry.GetGeometryRef(n) for n in range(geometry.GetGeometryCount())]
    own = (
        {(round(x, 8), round(y, 8)) for x, y, *_ in geometry.GetPoints() or []}
        if not parts
        else set()
    )
    return own.union(*map(corners, parts))


@pytest.mark.parametrize("layer", LAYERS)
def test_spatialite_accepts_every_geometry_and_index(demo, layer):
    rows, valid = spatial_sql(
        demo, f"SELECT count(*), sum(IsValid(geom) AND Srid(geom) = 4326) FROM {layer}"
    )
    assert rows == valid > 0
    if layer != "zones":
        checks = f"SELECT CheckSpatialIndex('{layer}', 'geom'), rtreecheck('idx_{layer}_geom')"
        assert spatial_sql(demo, checks) == (1, "ok")


@pytest.mark.parametrize(
    "srid, x, y",
    [(3857, 779_236, 5_621_521), (32632, 342_369, 4_984_896), (25832, 342_369, 4_984_896)],
)
def test_spatial_sql_can_transform_to_metres(box, srid, x, y):
    box.run("import", "-", text=drive(0, 1))
    sql = f"SELECT X(place), Y(place) FROM (SELECT ST_Transform(geom, {srid}) AS place FROM fixes)"
    assert spatial_sql(box, sql) == pytest.approx((x, y), abs=1)


def test_gdal_lists_the_layers_and_no_other_table(demo):
    assert sorted(layer.GetName() for layer in ogr.Open(str(demo.database))) == sorted(LAYERS)


def test_a_packed_index_passes_both_checks_and_serves_spatial_sql(box):
    for first, end in [(20_000, 90_000), (0, 20_000), (90_000, 90_010)]:
        box.run("import", "-", text=drive(first, end))
    assert spatial_sql(
        box, "SELECT CheckSpatialIndex('fixes', 'geom'), rtreecheck('idx_fixes_geom')"
    ) == (1, "ok")
    frame = "BuildMbr(6.9, 45.1, 7.1, 45.2)"
    inside = f"SELECT count(*) FROM fixes WHERE MbrIntersects(geom, {frame})"
    indexed = f"""{inside} AND id IN (
        SELECT rowid FROM SpatialIndex WHERE f_table_name = 'fixes' AND search_frame = {frame})"""
    assert spatial_sql(box, indexed) == spatial_sql(box, inside) > (10_000,)


@pytest.mark.parametrize("extension", ["geojson", "geojsonl", "gpx", "kml", "csv", "gpkg"])
@pytest.mark.parametrize("layer", LAYERS)
def test_an_export_reads_back_with_the_same_features(demo, layer, extension):
    path = demo.folder / f"read-back-{layer}.{extension}"
    demo.run("export", layer, "-o", path)
    stored = features(demo.database, layer)
    in_gpx = {"fixes": "track_points", "trace_points": "track_points", "routes": "routes"}
    is_point = stored[0].geometry().GetGeometryName() == "POINT"
    exported = features(
        path, in_gpx.get(layer, "waypoints" if is_point else "tracks") if extension == "gpx" else 0
    )

    def shapes(found):
        return sorted(sorted(corners(feature.geometry())) for feature in found)

    assert shapes(exported) == shapes(stored)
    if stored[0].GetFieldIndex("name") >= 0:

        def names(found):
            return sorted((feature["name"] or "").removeprefix("'") for feature in found)

        assert names(exported) == names(stored)


@pytest.mark.parametrize("name", ["fixes", "trips"])
def test_a_geopackages_index_follows_gdals_edits(box, name):
    for van in ["a", "b", "c"]:
        box.run("import", "-", "--vehicle", van, text=drive(0, 1000))
    path = box.folder / "edited.gpkg"
    box.run("export", name, "-o", path)
    source = ogr.Open(str(path), update=True)
    layer = source.GetLayer(0)
    assert layer.TestCapability(ogr.OLCFastSpatialFilter)
    moved, emptied, deleted = [layer.GetNextFeature() for _ in range(3)]
    far = "POINT (50 50)" if name == "fixes" else "LINESTRING (50 50, 51 51)"
    moved.SetGeometry(ogr.CreateGeometryFromWkt(far))
    emptied.SetGeometry(None)
    layer.SetFeature(moved)
    layer.SetFeature(emptied)
    layer.DeleteFeature(deleted.GetFID())
    added = moved.Clone()
    added.SetFID(9000)
    layer.CreateFeature(added)
    source.ExecuteSQL(f"UPDATE {name} SET id = 9001 WHERE id = 9000")
    source.ExecuteSQL(f"DELETE FROM {name} WHERE id BETWEEN 100 AND 2900")

    layer.SetSpatialFilterRect(49, 49, 52, 52)
    assert {feature.GetFID() for feature in layer} == {moved.GetFID(), 9001}
    del layer, source
    with closing(sqlite3.connect(path)) as file:
        assert file.execute(f"SELECT rtreecheck('rtree_{name}_geom')").fetchall() == [("ok",)]
        indexed = set(file.execute(f"SELECT id FROM rtree_{name}_geom"))
        assert indexed == set(file.execute(f"SELECT id FROM {name} WHERE geom NOT NULL"))
