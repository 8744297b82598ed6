"""Real QGIS, with both of its providers, on a file that the collector is writing."""

import shutil

import pytest
from qgis.core import (
    QgsDateTimeRange,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop, QSize, QVariant
from sandbox import LAYERS, drive, wait_until

pytestmark = pytest.mark.usefixtures("qgis_app")
providers = pytest.mark.parametrize("provider", ["spatialite", "ogr"])


def open_layer(box, name, provider):
    uris = {
        "spatialite": f"dbname='{box.database}' table=\"{name}\" (geom)",
        "ogr": f"{box.database}|layername={name}",
    }
    layer = QgsVectorLayer(uris[provider], name, provider)
    assert layer.isValid()
    return layer


def assert_true_to_the_rows(box, layer):
    extent = layer.extent()
    assert layer.featureCount() == box.count(layer.name())
    edges = extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()
    assert edges == pytest.approx(box.extent(layer.name()), abs=2e-5)


@providers
@pytest.mark.parametrize("name", LAYERS)
def test_every_layer_is_valid_and_styled_and_opening_it_writes_nothing(demo, name, provider):
    before = demo.rows("SELECT * FROM geometry_columns_statistics")
    layer = open_layer(demo, name, provider)
    assert layer.crs().authid() == "EPSG:4326"
    assert_true_to_the_rows(demo, layer)
    assert all(
        field.type() == QVariant.DateTime
        for field in layer.fields()
        if field.name().endswith("time")
    )
    assert demo.rows("SELECT * FROM geometry_columns_statistics") == before
    assert layer.maximumScale() == 0 and layer.minimumScale() == 25_000


@providers
def test_an_empty_file_is_valid(box, provider):
    box.run("import", "-", text="$GPRMC,213005,V,,,,,,,100625,,\n")
    assert [open_layer(box, name, provider).featureCount() for name in LAYERS] == [0] * len(LAYERS)


@providers
def test_counts_extents_and_boxes_are_right_after_the_collector_adds_rows(box, provider):
    with box.live_feed() as feed:
        feed.sendall(drive(0, 10).encode())
        wait_until(lambda: box.count("fixes") == 10)
        kept_open = open_layer(box, "fixes", provider)
        assert kept_open.featureCount() == 10

        feed.sendall(drive(10, 500).encode())
        wait_until(lambda: box.count("fixes") == 500 and box.count("trips WHERE duration_s = 499"))
    north_of_100 = QgsFeatureRequest(QgsRectangle(6.9, 45 + 99.5 * 0.00009, 7.1, 46))
    kept_open.reload()
    assert len(list(kept_open.getFeatures(north_of_100))) == 400
    del kept_open
    for name in ["fixes", "vehicles", "trips"]:
        assert_true_to_the_rows(box, open_layer(box, name, provider))


@providers
def test_a_zone_drawn_while_the_collector_runs_takes_effect(box, provider):
    with box.live_feed() as feed:
        feed.sendall(drive(0, 500).encode())
        wait_until(lambda: box.count("trips") == 1)
        for count, south in [(1, 45.01), (2, 45.03)]:
            zones = open_layer(box, "zones", provider)
            zone = QgsFeature(zones.fields())
            zone["name"] = f"Drawn {count}"
            zone.setGeometry(QgsGeometry.fromRect(QgsRectangle(6.9, south, 7.1, south + 0.01)))
            assert zones.startEditing() and zones.addFeature(zone) and zones.commitChanges(), (
                zones.commitErrors()
            )
            del zones
            wait_until(lambda: box.count("events WHERE kind LIKE 'zone%'") == 2 * count)
    assert_true_to_the_rows(box, open_layer(box, "zones", provider))
    box.run("db", "check")


def render(settings):
    """Returns the finished job. It runs an event loop, as QGIS's window does: in QGIS 3.44 a style
    that looks into another layer waits for the main thread."""
    job, loop = QgsMapRendererSequentialJob(settings), QEventLoop()
    job.finished.connect(loop.quit)
    job.start()
    loop.exec()
    assert not job.errors()
    return job


def painted(project, names, extent=None, times=None):
    """The colours on a map of these layers. The base layer stays off: tests reach no network."""
    settings = QgsMapSettings()
    settings.setLayers([project.mapLayer(f"trackbox_{name}") for name in names])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(400, 300))
    settings.setExtent(extent or project.viewSettings().defaultViewExtent())
    if times:
        settings.setIsTemporal(True)
        settings.setTemporalRange(times)
    image = render(settings).renderedImage()
    return {image.pixelColor(x, y).name() for x in range(400) for y in range(300)} - {"#ffffff"}


def test_the_project_moves_with_its_database_and_draws_a_styled_map(demo, tmp_path):
    demo.run("qgis", "-o", "maps/fleet.qgz")
    demo.run("db", "backup", tmp_path)
    shutil.copytree(demo.folder / "maps", tmp_path / "maps")
    project = QgsProject()
    assert project.read(str(tmp_path / "maps/fleet.qgz"))
    assert project.crs().authid() == "EPSG:3857"
    assert "tile.openstreetmap.org" in project.mapLayer("openstreetmap").source()
    for name in LAYERS:
        layer = project.mapLayer(f"trackbox_{name}")
        assert (
            layer.isValid()
            and str(tmp_path) in layer.source()
            and layer.crs().authid() == "EPSG:4326"
        )
        assert layer.hasAutoRefreshEnabled() == (
            name in ["fixes", "vehicles", "trips", "stops", "events"]
        )

    assert "#1f6fd0" in painted(project, ["vehicles"]) & painted(project, ["trips"])
    assert not painted(project, ["fixes"])
    close_up = QgsRectangle(project.viewSettings().defaultViewExtent())
    close_up.scale(0.1, close_up.center().__class__(621_160, 6_885_500))
    assert "#86c949" in painted(project, ["fixes"], close_up)

    start = project.timeSettings().temporalRange().begin()
    for name in ["trips", "fixes"]:
        assert painted(project, [name], close_up, QgsDateTimeRange(start, start.addSecs(900)))
        assert not painted(
            project, [name], close_up, QgsDateTimeRange(start.addSecs(-900), start.addSecs(-9))
        )
