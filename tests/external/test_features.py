"""The server, as GDAL, QGIS and Prometheus see it."""

import shutil
import subprocess
from urllib.request import urlopen

import pytest
from osgeo import gdal, ogr
from qgis.core import QgsExpression, QgsFeatureRequest, QgsProject, QgsRectangle, QgsVectorLayer
from qgis.PyQt.QtCore import QVariant
from sandbox import LAYERS, drive, wait_until
from test_qgis import painted
from web import TOKEN, proxy, serve

pytestmark = pytest.mark.usefixtures("qgis_app")

GDAL_TYPES = {"TEXT": "String", "DATETIME": "DateTime", "INTEGER": "Integer", "REAL": "Real"}
QGIS_TYPES = {
    "TEXT": QVariant.String,
    "DATETIME": QVariant.DateTime,
    "INTEGER": QVariant.Int,
    "REAL": QVariant.Double,
}


@pytest.fixture(scope="module")
def url(demo):
    yield serve(demo)
    demo.children[-1].kill()


def columns(box, layer):
    described = box.rows(f"SELECT name, type FROM pragma_table_info('{layer}')")
    unexported = ["id", "uid", "revision", "batch_id", "geom"]
    return {name: kind for name, kind in described if name not in unexported}


def with_gdal(url, *options):
    source = gdal.OpenEx(f"OAPIF:{url}", gdal.OF_VECTOR, open_options=["PAGE_SIZE=1000", *options])
    assert source
    return source


def with_qgis(url, name, more=""):
    uri = f"url='{url}' typename='{name}' pagingEnabled='true' restrictToRequestBBOX='1' {more}"
    layer = QgsVectorLayer(uri, name, "OAPIF")
    assert layer.isValid()
    return layer


@pytest.mark.parametrize("name", LAYERS)
def test_gdal_finds_every_layers_types_rows_and_extent(demo, url, name):
    source = with_gdal(url)
    layer = source.GetLayerByName(name)
    types = {field.name: ogr.GetFieldTypeName(field.type) for field in layer.schema}
    assert types == {column: GDAL_TYPES[kind] for column, kind in columns(demo, name).items()}
    assert layer.GetFeatureCount() == demo.count(name)
    assert [(row.GetFID(),) for row in layer] == demo.rows(f"SELECT id FROM {name} ORDER BY id")
    west, east, south, north = layer.GetExtent()
    assert (west, south, east, north) == pytest.approx(demo.extent(name))


@pytest.mark.parametrize("name", LAYERS)
def test_qgis_finds_every_layers_types_and_rows(demo, url, name):
    layer = with_qgis(url, name)
    assert layer.featureCount() == len(list(layer.getFeatures())) == demo.count(name)
    assert set(layer.fields().names()) == set(columns(demo, name))
    # QGIS ignores our schema, and takes a column that is empty in the first ten rows for text.
    first_ten = f"(SELECT * FROM {name} ORDER BY id LIMIT 10)"
    for column, kind in columns(demo, name).items():
        is_shown = demo.count(f"{first_ten} WHERE {column} NOT NULL")
        assert layer.fields().field(column).type() == QGIS_TYPES[kind if is_shown else "TEXT"]


def test_both_give_the_token_filter_and_see_new_rows(box):
    with box.live_feed("--vehicle", "van") as feed:
        url = serve(box, has_token=True)
        feed.sendall(drive(0, 10).encode())
        wait_until(lambda: box.count("fixes") == 10)
        in_qgis = with_qgis(url, "fixes", f"user='qgis' password='{TOKEN}'")
        source = with_gdal(url, f"USERPWD=gdal:{TOKEN}")
        in_gdal = source.GetLayerByName("fixes")
        assert len(list(in_qgis.getFeatures())) == len(list(in_gdal)) == 10

        feed.sendall(drive(10, 2500).encode())
        wait_until(lambda: box.count("fixes") == 2500)
    north_of_100 = 6.9, 45 + 99.5 * 0.00009, 7.1, 46
    in_qgis.reload()
    assert len(list(in_qgis.getFeatures(QgsFeatureRequest(QgsRectangle(*north_of_100))))) == 2400
    in_qgis.setSubsetString("time >= '2025-06-10T08:40:00Z'")
    assert len(list(in_qgis.getFeatures())) == 100
    in_gdal.SetSpatialFilterRect(*north_of_100)
    assert sum(1 for _ in in_gdal) == 2400
    for vehicle, count in [("van", 2400), ("bus", 0)]:
        in_gdal.SetAttributeFilter(f"vehicle = '{vehicle}'")
        assert sum(1 for _ in in_gdal) == count


def test_the_project_for_a_server_is_styled_and_needs_no_file(demo, box):
    shutil.copy(demo.database, box.database)
    box.run("import", "-", "--vehicle", "Tom's \\ van", text=drive(0, 300))
    asking = "qgis", "--url", serve(box), "--db", "none.sqlite", "-o", "fleet.qgz"
    for flags, colour, trips in [
        ([], "#1f6fd0", box.count("trips")),
        (["--vehicle", "Tom's \\ van"], "#de6014", 1),
        (["--to", "2025-06-10"], "#de6014", 1),
    ]:
        assert "warning" not in box.run(*asking, *flags)
        project = QgsProject()
        assert project.read(str(box.folder / "fleet.qgz"))
        layers = {name: project.mapLayer(f"trackbox_{name}") for name in LAYERS}
        assert all(one.isValid() and one.providerType() == "OAPIF" for one in layers.values())
        assert len(list(layers["trips"].getFeatures())) == trips
        assert colour in painted(project, ["vehicles", "trips"])
    assert not (box.folder / "none.sqlite").exists()


def test_qgis_reads_names_with_quotes_and_backslashes_and_filters_by_them(box):
    names = ['a "van"', "a+b", "van\\"]
    for name in names:
        box.run("import", "-", "--vehicle", name, text=drive(0, 3))
    url = serve(box)
    assert [row["name"] for row in with_qgis(url, "vehicles").getFeatures()] == names
    fixes = with_qgis(url, "fixes")
    for name in names:
        fixes.setSubsetString(f"vehicle = {QgsExpression.quotedString(name)}")
        assert [row["vehicle"] for row in fixes.getFeatures()] == [name] * 3


def test_the_layers_and_the_project_work_through_a_proxy_with_tls_and_a_prefix(box):
    box.run("import", "-", "--vehicle", "van", text=drive(0, 2500))
    url, certificate = proxy(box, serve(box, has_token=True))
    asking, trust = ("qgis", "--url", url, "-o", "fleet.qgs"), {"SSL_CERT_FILE": certificate}
    assert "certificate" in box.run(*asking)
    assert "--token-file" in box.run(*asking, env=trust)
    assert "warning" not in box.run(*asking, "--token-file", "token", env=trust)
    project = (box.folder / "fleet.qgs").read_text()
    assert 'value="van"' in project and TOKEN not in project
    login = "-oo", f"USERPWD=gdal:{TOKEN}", "-oo", "PAGE_SIZE=1000"
    copying = "ogr2ogr", "--config", "CURL_CA_BUNDLE", certificate, *login
    assert box.spawn(*copying, "fixes.csv", f"OAPIF:{url}", "fixes").wait() == 0
    assert len((box.folder / "fixes.csv").read_text().splitlines()) == 1 + 2500


def test_promtool_accepts_the_metrics_whatever_a_vehicle_is_called(box):
    job = "[[export]]\nlayer = 'fixes'\nevery = '1h'\npath = 'all.csv'"
    (box.folder / "trackbox.toml").write_text(job)
    with box.live_feed("--vehicle", 'a "van"} \\ 北') as feed:
        feed.sendall(("$GPRMC,wrong*00\r\n" + drive(0, 10)).encode())
        wait_until(lambda: box.count("fixes") == 10)
        metrics = urlopen(serve(box) + "metrics").read()
    subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)
    names = {line.split("{")[0].split()[0] for line in metrics.decode().splitlines()}
    wanted = "source_last_fix_age_seconds source_rejected_total buffered_fixes disk_free_bytes"
    assert {f"trackbox_{name}" for name in wanted.split()} <= names
