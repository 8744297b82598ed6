"""Real QGIS on four vans: telling them apart, and finding each at a given time."""

import collections
import itertools
from datetime import timedelta

import fleet
import pytest
from qgis.core import (
    QgsCoordinateTransform,
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsMapSettings,
    QgsNetworkAccessManager,
    QgsNetworkRequestParameters,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from sandbox import LAYERS, Sandbox, drive, sentence
from test_qgis import open_layer, providers, render
from web import serve

pytestmark = pytest.mark.usefixtures("qgis_app")
DAYS = 3


@pytest.fixture(scope="module")
def vans(tmp_path_factory):
    with Sandbox(tmp_path_factory.mktemp("vans")) as box:
        fleet.fill(box, DAYS, step=5)
        yield box


def project_of(box, *flags):
    box.run("qgis", "-o", "fleet.qgz", *flags)
    project = QgsProject()
    assert project.read(str(box.folder / "fleet.qgz"))
    return project


def legend(layer):
    return {entry.label(): entry.symbol().color().name() for entry in layer.renderer().categories()}


def draw(project, extent, size, time=None):
    """What a user sees, without the base layer: tests reach no network."""
    settings = QgsMapSettings()
    shown = project.layerTreeRoot().checkedLayers()
    settings.setLayers([layer for layer in shown if layer.id() != "openstreetmap"])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(size, size))
    settings.setOutputDpi(96)
    settings.setExtent(extent)
    if time:
        end = QDateTime.fromString(f"{time.isoformat()}Z", Qt.ISODate)
        settings.setIsTemporal(True)
        settings.setTemporalRange(QgsDateTimeRange(end.addSecs(-900), end))
    context = project.createExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    return render(settings)


def around(project, place):
    """600 m of the map, with a place of the fleet's grid in the middle."""
    degrees = project.mapLayer("trackbox_trips").crs()
    to_map = QgsCoordinateTransform(degrees, project.crs(), project)
    centre = to_map.transform(QgsPointXY(*fleet.degrees(*place[:2])))
    return QgsRectangle.fromCenterAndSize(centre, 600, 600)


def has_a_disc(project, van, place, time):
    """Whether the van's colour fills much of 60 m around a place, as no line does."""
    image = draw(project, around(project, place), 200, time)
    image, middle = image.renderedImage(), range(86, 114)
    colours = collections.Counter(image.pixelColor(x, y).name() for x in middle for y in middle)
    return colours[legend(project.mapLayer("trackbox_vehicles"))[van]] > 200


@providers
def test_each_van_has_its_own_colour_in_the_project_and_dragged_in(vans, provider):
    project = project_of(vans)
    colours = legend(project.mapLayer("trackbox_vehicles"))
    assert len({colours[van] for van in fleet.VANS}) == 4
    for name in ["vehicles", "trips", "stops"]:
        dragged_in = open_layer(vans, name, provider)
        assert legend(dragged_in) == legend(project.mapLayer(f"trackbox_{name}"))
        assert set(fleet.VANS) <= set(legend(dragged_in))


@pytest.mark.parametrize("number", [0, 3])
def test_under_the_time_slider_a_van_is_where_it_was(vans, number):
    project, van = project_of(vans), fleet.VANS[number]
    places = list(fleet.week(number, DAYS))
    away = [second for second in range(86_400, 172_800, 5) if abs(places[second][0]) > 400]
    moving = [second for second in away if places[second][2]]
    standing = [second for second in away if not any(p[2] for p in places[second - 60:second + 60])]
    for second in itertools.chain(moving[:: len(moving) // 3], standing[:: len(standing) // 2]):
        time = fleet.MONDAY + timedelta(seconds=second)
        assert has_a_disc(project, van, places[second], time), time
        assert not has_a_disc(project, van, places[-1], time), time


@pytest.mark.parametrize("is_remote", [False, True])
def test_under_the_time_slider_each_van_has_its_name_beside_it(vans, is_remote):
    project = project_of(vans, *(["--url", serve(vans)] if is_remote else []))
    second = 86_400 + 7 * 3600 + 25 * 60
    time = fleet.MONDAY + timedelta(seconds=second)
    places = [list(fleet.week(number, 2))[second] for number in range(4)]
    assert {bool(speed) for _, _, speed, _ in places} == {True, False}
    results = draw(project, project.viewSettings().defaultViewExtent(), 900, time)
    results = results.takeLabelingResults()
    labels = [label for label in results.allLabels() if label.labelText in fleet.VANS]
    assert sorted(label.labelText for label in labels) == sorted(fleet.VANS)
    for label in labels:
        place = places[fleet.VANS.index(label.labelText)]
        assert label.labelRect.intersects(around(project, place).buffered(200)), label.labelText


def test_a_frame_from_a_server_asks_for_no_fixes_but_those_of_its_time(vans, qgis_app):
    project = project_of(vans, "--url", serve(vans), "--vehicle", "van-3", "--from", "2025-06-10")
    asked = []

    def note(request):
        asked.append(request.request().url().toString())

    qgis_app.processEvents()
    manager = QgsNetworkAccessManager.instance()
    requests = manager.requestAboutToBeCreated[QgsNetworkRequestParameters]
    requests.connect(note)
    draw(project, around(project, (0, 0)), 200, fleet.MONDAY + timedelta(hours=31, minutes=25))
    qgis_app.processEvents()
    requests.disconnect(note)
    assert any("/trips/items" in url for url in asked)
    assert all("&datetime=2025-06-10T07:19" in url for url in asked if "/fixes/" in url)

    # Whoever ticks the fixes gets only those that the style shows.
    moving = vans.count("fixes WHERE vehicle = 'van-3' AND time > '2025-06-10' AND speed_mps > 0.5")
    assert len(list(project.mapLayer("trackbox_fixes").getFeatures())) == moving


@pytest.mark.parametrize(
    "knots, course, points", [("20", "0", True), ("20", "", False), ("0", "0", False)]
)
def test_only_a_van_that_moves_on_a_course_has_an_arrow(box, knots, course, points):
    place = "4500.0,N,00700.0,E"
    box.run("import", "-", text=sentence(f"GPRMC,080000,A,{place},{knots},{course},100625,,"))
    project = project_of(box)
    project.mapLayer("trackbox_vehicles").setLabelsEnabled(False)
    image = draw(project, around(project, (0, 0)), 200).renderedImage()
    # An arrow to the north is 16 pixels long. The square and the dot are 10.
    white = sum(image.pixelColor(100, y).red() > 200 for y in range(90, 110))
    assert white > 6 and (white > 12) == points


def test_zone_names_are_drawn_and_no_labels_overlap(vans):
    project = project_of(vans)
    extent = project.viewSettings().defaultViewExtent()
    job = draw(project, extent, 900)
    results = job.takeLabelingResults()
    labels = [label for label in results.allLabels() if not label.isUnplaced]
    assert {"Depot", "Old town"} <= {label.labelText for label in labels}
    assert sum(label.layerID == "trackbox_stops" for label in labels) > 10
    for one, other in itertools.combinations(labels, 2):
        assert not one.labelRect.intersects(other.labelRect), (one.labelText, other.labelText)


def test_a_project_can_show_one_van_and_one_day(vans):
    van = fleet.VANS[3]
    project = project_of(vans, "--vehicle", van, "--from", "2025-06-10", "--to", "2025-06-10")
    assert project.mapLayer("trackbox_fixes").featureCount() == 86_400 // 5
    trips = list(project.mapLayer("trackbox_trips").getFeatures())
    assert [(trip["vehicle"], trip["start_time"].date().day()) for trip in trips] == [(van, 10)] * 5
    assert project.mapLayer("trackbox_zones").featureCount() == 2


@providers
def test_only_zones_can_be_edited(vans, provider):
    assert [name for name in LAYERS if not open_layer(vans, name, provider).readOnly()] == ["zones"]


def test_a_style_that_a_user_saved_outlasts_a_new_van(box):
    box.run("import", "-", "--vehicle", "first", text=drive(0, 500))
    trips = open_layer(box, "trips", "spatialite")
    trips.setOpacity(0.25)
    assert not trips.saveStyleToDatabase("mine", "", True, "")
    del trips
    box.run("import", "-", "--vehicle", "second", text=drive(0, 500))
    assert open_layer(box, "trips", "spatialite").opacity() == 0.25
    assert "second" in legend(open_layer(box, "stops", "spatialite"))


def test_a_renamed_van_keeps_a_colour_when_it_is_dragged_in(box):
    box.run("import", "-", "--vehicle", "first", text=drive(0, 500))
    box.run("vehicle", "rename", "first", "second")
    assert set(legend(open_layer(box, "trips", "spatialite"))) == {"second", "others"}
