"""What GDAL and GPSBabel write is read, and they read what trackbox writes."""

import csv
import json
import math
import subprocess

import pytest
from osgeo import gdal, ogr, osr
from osgeo_utils.samples import validate_gpkg
from sandbox import drive, wait_until

gdal.UseExceptions()

DRIVERS = {"shp": "ESRI Shapefile", "gpkg": "GPKG", "geojson": "GeoJSON", "kml": "LIBKML"}

# Each system with a place where it is used, as longitude and latitude.
SYSTEMS = {
    2056: (8.5, 47.4),
    2100: (23.7, 38.0),
    2154: (2.3, 48.9),
    2169: (6.1, 49.6),
    2180: (21.0, 52.2),
    2193: (174.8, -41.3),
    2263: (-73.9, 40.7),
    2326: (114.2, 22.3),
    2393: (25.0, 60.2),
    3003: (9.2, 45.5),
    3021: (18.0, 59.3),
    3035: (10.0, 52.5),
    3857: (-0.1, 51.5),
    4258: (10.0, 50.0),
    4314: (10.0, 50.0),
    5514: (14.4, 50.1),
    7855: (145.0, -37.8),
    21781: (7.4, 46.9),
    23700: (19.0, 47.5),
    25832: (10.0, 50.0),
    26917: (-79.4, 43.7),
    27572: (2.3, 48.9),
    27700: (-0.1, 51.5),
    28992: (4.9, 52.4),
    29903: (-6.3, 53.3),
    31256: (16.4, 48.2),
    31370: (4.4, 50.8),
    31467: (8.7, 50.1),
    32719: (-70.7, -33.4),
}


def system(code):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(code)
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def write_zone(path, code, lon, lat):
    """A triangle with its right angle at that place."""
    source = ogr.GetDriverByName(DRIVERS[path.suffix[1:]]).CreateDataSource(str(path))
    options = ["ENCODING=UTF-8"] if path.suffix == ".shp" else []
    layer = source.CreateLayer("yards", system(code), ogr.wkbPolygon25D, options)
    layer.CreateField(ogr.FieldDefn("YARD_NAME"))
    layer.CreateField(ogr.FieldDefn("speed_limit_kmh", ogr.OFTReal))
    corners = [(lon, lat), (lon + 0.01, lat), (lon, lat + 0.01), (lon, lat)]
    area = ogr.CreateGeometryFromWkt(f"POLYGON(({','.join(f'{x} {y} 0' for x, y in corners)}))")
    area.Transform(osr.CoordinateTransformation(system(4326), system(code)))
    feature = ogr.Feature(layer.GetLayerDefn())
    feature.SetGeometry(area)
    feature.SetField(0, "Höfe Süd")
    feature.SetField(1, 25)
    layer.CreateFeature(feature)


def assert_has_zone(box, lon, lat):
    [zone] = json.loads(box.run("export", "zones"))["features"]
    assert zone["properties"] == {"name": "Höfe Süd", "speed_limit_kmh": 25}
    east = math.cos(math.radians(lat))
    outline = zone["geometry"]["coordinates"][0][0]
    assert min(math.hypot((x - lon) * east, y - lat) for x, y in outline) * 111_200 < 4


@pytest.mark.parametrize("extension", ["shp", "gpkg", "geojson"])
@pytest.mark.parametrize("code", SYSTEMS)
def test_a_zone_in_any_usual_system_lands_where_proj_puts_it(box, code, extension):
    write_zone(box.folder / f"yards.{extension}", code, *SYSTEMS[code])
    box.run("import", box.folder / f"yards.{extension}")
    assert_has_zone(box, *SYSTEMS[code])


def test_a_zone_in_kml_has_its_name_and_limit(box):
    write_zone(box.folder / "yards.kml", 4326, 7, 45)
    box.run("import", box.folder / "yards.kml")
    assert_has_zone(box, 7, 45)


@pytest.mark.parametrize("extension", ["shp", "gpkg"])
@pytest.mark.parametrize(
    "code, lon, lat",
    [(23030, -3.7, 40.4), (26717, -79.4, 43.7), (28407, 37.6, 55.8), (27200, 174.8, -41.3)],
)
def test_a_system_that_cannot_be_transformed_closely_is_refused(box, code, lon, lat, extension):
    write_zone(box.folder / f"yards.{extension}", code, lon, lat)
    assert "EPSG:4326" in box.run("import", box.folder / f"yards.{extension}", code=1)
    assert not box.database.exists()


def test_the_inbox_takes_a_shapefiles_parts_together_and_a_folder_whole(box):
    inbox = box.folder / "in"
    (inbox / "monday").mkdir(parents=True)
    write_zone(inbox / "yards.shp", 25832, 10, 50)
    (inbox / "monday/a.csv").write_text("time,lat,lon\n2025-06-10 10:00:00,45,7\n")
    settings = box.folder / "trackbox.toml"
    settings.write_text(
        "time_zone = 'Europe/Rome'\n[inbox]\nfolder = 'in'\n"
        "[[export]]\nlayer = 'zones'\nevery = '1s'\npath = 'in/out/zones.gpkg'\n"
    )
    box.collector("--config", settings)
    done = {"monday", *(f"yards.{part}" for part in ["shp", "shx", "dbf", "prj", "cpg"])}
    wait_until(lambda: {path.name for path in inbox.glob("done/*")} == done)
    assert_has_zone(box, 10, 50)
    assert box.value("SELECT time FROM fixes") == "2025-06-10T08:00:00.000Z"
    exported = inbox / "out/zones.gpkg"
    wait_until(lambda: exported.exists() and "Höfe".encode() in exported.read_bytes())
    assert {path.name for path in inbox.iterdir()} == {"done", "out"}


def test_a_geopackage_passes_gdals_validator(demo):
    for layer in ["fixes", "trips", "zones"]:
        demo.run("export", layer, "-o", demo.folder / "valid.gpkg")
        validate_gpkg.check(str(demo.folder / "valid.gpkg"))


def gpsbabel(source, source_format, target, target_format):
    command = ["gpsbabel", "-t", "-i", source_format, "-f", source, "-o", target_format, "-F"]
    subprocess.run([*command, target], check=True)


def test_gpsbabel_reads_our_gpx_and_we_read_its_tables_and_kml(box):
    log = box.folder / "a.csv"
    log.write_text("time,lat,lon,sats,hdop,speed_mps\n2025-06-10T08:00:00Z,45,7,9,1.5,12\n")
    box.run("import", log)
    box.run("export", "fixes", "-o", box.folder / "a.gpx")
    gpsbabel(box.folder / "a.gpx", "gpx", log, "unicsv,utc=0")
    [row] = csv.DictReader(log.read_text().splitlines())
    assert (row["Satellites"], row["HDOP"]) == ("9", "1.50")

    (box.folder / "b.log").write_text(drive(0, 60))
    for name, target_format in [("b.csv", "unicsv,utc=0"), ("b.kml", "kml,track=1")]:
        gpsbabel(box.folder / "b.log", "nmea", box.folder / name, target_format)
        box.run("import", box.folder / name, "--vehicle", name)
        assert box.count(f"fixes WHERE vehicle = '{name}'") == 60
